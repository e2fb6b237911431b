"""What a fit leaves behind: its tariffs, and the means to make smaller ones without the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skcollapse.autotariff.banding import standard_price
from skcollapse.autotariff.draft import Banded, Draft, coarsen_all, highest_price
from skcollapse.autotariff.knots import n_rows
from skcollapse.autotariff.printing import Printer
from skcollapse.tariff import Tariff
from skcollapse.utils import FloatArray

#: Along the frontier, the price of a rate rises by this factor.
PRICE_STEP = 1.25

#: What each tariff of a fit with severity predicts. Of a lone response, the fit cannot tell.
_PREDICTS = {"price": "pure premium", "frequency": "claim frequency", "severity": "severity"}


@dataclass(frozen=True, eq=False)
class Result:
    """A finished fit.

    Attributes
    ----------
    banded : Banded
        The tables at full size.
    mixes : dict of str to ndarray
    intercepts : dict of str to float
        Those that balance each mix.
    template : Tariff
        Without tables. It has the link and the other settings of every tariff.
    banding_loss : float
        The deviance expected from banding the estimate at full size.
    price, price_step : float
        The price of a rate from which the frontier starts, by default the standard one, and the
        factor by which it rises. They are stored, so that a later release finds the same tariffs.
    """

    draft: Draft
    banded: Banded
    mixes: Mapping[str, FloatArray]
    intercepts: Mapping[str, float]
    printer: Printer
    template: Tariff
    banding_loss: float
    price: float = 0.0
    price_step: float = PRICE_STEP

    def __post_init__(self) -> None:
        if not self.price and self.banded.tables:
            price = standard_price(self.banded.tables[0].book_information)
            object.__setattr__(self, "price", price)

    def tariff(self, part: str = "price", banded: Banded | None = None) -> Tariff:
        """The tariff of one of the `mixes`, at full size unless `banded` is given."""
        banded = banded or self.banded
        mix = self.mixes[part]
        is_severity = part == "severity"
        tables, base = self.printer.tables(banded, mix, self.mixes["price"], by_claims=is_severity)
        intercept = self.intercepts[part] + (banded.intercepts - self.banded.intercepts) @ mix
        if self.template.link == "log":
            # Merging keeps the mean log price, and so raises the mean price by half its variance.
            intercept -= (banded.losses - self.banded.losses) @ np.abs(mix)
        metadata = self.template.metadata
        if "severity" in self.mixes:
            metadata = {"predicts": _PREDICTS[part]} | metadata
        return Tariff(
            np.exp(intercept + base),
            tables if is_severity else [*tables, *self.printer.fixed],
            handle_unknown=self.template.handle_unknown,
            metadata=metadata,
            link=self.template.link,
            needs_offset=self.template.needs_offset and not is_severity,
        )

    @cached_property
    def frontier(self) -> Sequence[tuple[Tariff, float]]:
        """Ever smaller tariffs, each with the deviance that it is expected to lose."""
        draft = self.draft
        found = [(self.tariff(), self.banding_loss)]
        tables = self.banded.tables
        if not tables:
            return found
        banding = draft.banding.without_minimum()
        information = tables[0].book_information
        price = self.price
        highest = highest_price(banding, tables)
        sizes = [n_rows(table.grid) for table in tables]
        while price < highest * self.price_step:
            price *= self.price_step
            grids = banding.band(tables, price)
            if sizes == (sizes := [n_rows(grid) for grid in grids]):
                continue
            banded = draft.finish(coarsen_all(tables, grids, banding))
            extra = 2 * information * (banded.losses - self.banded.losses)[: banding.n_priced].sum()
            found.append((self.tariff("price", banded), self.banding_loss + max(extra, 0)))
        return _undominated(found)

    def frontier_frame(self) -> pd.DataFrame:
        """The frontier's sizes and losses."""
        rows = [(tariff.n_rates, tariff.n_parameters, loss) for tariff, loss in self.frontier]
        frame = pd.DataFrame(rows, columns=["n_rates", "n_parameters", "loss"])
        return frame.assign(share_lost=frame["loss"] / (frame["loss"].max() or 1))


def _undominated(points: list[tuple[Tariff, float]]) -> list[tuple[Tariff, float]]:
    """The points that no smaller tariff matches."""
    kept: list[tuple[Tariff, float]] = []
    for tariff, loss in sorted(points, key=lambda point: point[1]):
        if not kept or tariff.n_rates < kept[-1][0].n_rates:
            kept.append((tariff, loss))
    return kept
