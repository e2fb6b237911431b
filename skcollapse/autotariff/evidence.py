"""What a fitted `TariffRegressor` shows beside its tariff."""

from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skcollapse.autotariff.exhibits import Exhibits
from skcollapse.autotariff.result import Result
from skcollapse.core import Family
from skcollapse.engines import Scale
from skcollapse.inputs import ByColumn
from skcollapse.tariff import Tariff
from skcollapse.utils import ColumnKey, check_number

_EFFECTS = ["observed", "indicated", "lower", "upper", "relativity"]


class EvidenceMixin:
    """The evidence for each table, and the smaller tariffs of the same fit."""

    max_change: float | None
    _family: Family
    _scale: Scale
    _tariff: Tariff
    _exhibits: Exhibits
    _result: Result

    def indicated(self, column: ColumnKey) -> pd.DataFrame:
        """The evidence on each level of a column, or on each cell of an interaction ``"a:b"``.

        Returns
        -------
        pandas.DataFrame
            With the ``level`` and its ``weight``; the ``observed`` relativity, at which its
            premiums would equal its claims; the unbanded ``indicated`` one, with its 95% interval
            from ``lower`` to ``upper``; its ``credibility``, the share of its own experience in
            that; and the tariff's ``relativity`` and ``group``, a row of its table counted from 1.
            Under the normal family, relativities are differences.
        """
        try:
            frame = ByColumn(self._fitted("_exhibits").by_level)[column].copy()
        except KeyError as error:
            raise ValueError(f"Only fitted columns have evidence. {error.args[0]}") from None
        frame[_EFFECTS] = self._family.relativity(self._scale.unit * frame[_EFFECTS])
        return frame

    @property
    def factors_(self) -> pd.DataFrame:
        """A row for each column of X.

        It has the column's ``importance``, its share of the deviance that the tables explain; the
        ``degrees_of_freedom`` of its estimate; whether it was ``kept``; and its ``role`` and the
        ``reason`` for that.
        """
        return self._fitted("_exhibits").factors

    @property
    def interactions_(self) -> pd.DataFrame:
        """A row for each interaction that was estimated, with the ``deviance`` that it explains."""
        return self._fitted("_exhibits").interactions

    @property
    def areas_(self) -> pd.DataFrame:
        """What `indicated` gives for the `area`, indexed by area, with each one's ``zone``."""
        exhibits = self._fitted("_exhibits")
        if exhibits.area not in exhibits.by_level:
            raise AttributeError("Only a fit that zones an area has areas_.")
        frame = self.indicated(exhibits.area)
        return frame.rename(columns={"level": "area", "group": "zone"}).set_index("area")

    @property
    def controls_(self) -> dict[str, pd.DataFrame]:
        """What `indicated` gives for each control, against the level priced at or most exposed."""
        names = self.factors_.index[self.factors_["role"] == "control"]
        return ByColumn({n: self.indicated(n).drop(columns=["relativity", "group"]) for n in names})

    @property
    def frontier_(self) -> pd.DataFrame:
        """The fitted tariff and ever smaller ones, which `smaller_tariff` gives.

        Each has its ``n_rates`` and ``n_parameters``, and the ``loss`` in deviance, over the
        dispersion, that is expected of it against the unbanded estimate on a book of this size.
        ``share_lost`` is that as a share of the smallest tariff's.
        """
        return self._fitted("_result").frontier_frame()

    def smaller_tariff(self, max_rates: int) -> Tariff:
        """The best tariff on `frontier_` with at most `max_rates` printed rates, without a refit.

        Its groups are unions of those of `tariff_`. Without the rows its total premium is only
        close to the observed one: `Tariff.rebalance` makes it exact.
        """
        check_number("max_rates", max_rates, low=1, integer=True)
        frontier = self._fitted("_result").frontier
        if self.max_change is not None:
            raise ValueError(
                "Without the rows, a smaller tariff cannot be held to max_change. Fit again with "
                "max_parameters."
            )
        if self._family.link_name == "identity":
            raise ValueError("family='normal' has effects that add, and so has no tariff.")
        for tariff, _ in frontier:
            if tariff.n_rates <= max_rates:
                return tariff
        raise ValueError(
            f"max_rates={max_rates} is less than the {tariff.n_rates} rates that fixed, structure "
            "or prior keep."
        )

    def _fitted(self, name: str) -> Any:
        check_is_fitted(self)
        if name not in vars(self):
            raise AttributeError("This model was fitted by a release that kept no such evidence.")
        return vars(self)[name]
