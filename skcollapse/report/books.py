"""The books that a report judges a tariff on."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skcollapse.autotariff import PREMIUM_FAMILY
from skcollapse.core import (
    Family,
    Response,
    check_row_order,
    get_family,
    read_claim_costs,
    read_offset,
    read_response,
)
from skcollapse.inputs import Frame
from skcollapse.metrics import Experience, Sample, read_kept, read_rate, summarise_performance
from skcollapse.tariff import Tariff, predicted
from skcollapse.utils import FloatArray, FrameLike, warn

#: The basis of figures that come from a twin model, and not from the tariff itself.
TWIN = "hold-out, twin model"

#: The bases of a book that the tariff was fitted on, of one that it was not, and of a hold-out
#: that it was fitted on all the same.
IN_SAMPLE = "in-sample"
OTHER_BOOK = "given book"
SEEN = "hold-out, seen in the fit"

#: A book whose mean is further than this factor from the tariff's is likely in another unit.
MAX_IMBALANCE = 20


class ReportRows(NamedTuple):
    """A book as the user gives it."""

    X: FrameLike
    y: ArrayLike
    sample_weight: ArrayLike | None = None
    offset: ArrayLike | None = None
    severity: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class PricedBook:
    """A book with a rate for each row.

    Attributes
    ----------
    basis : str
        What heads its figures, such as ``"in-sample"``.
    frame : Frame
    response : Response
        With severity, that of the pure premium.
    sample : Sample
        The rows with weight, and their rates.
    offset : array or None
    claims : ndarray or None
        Each row's number of claims, if the book came with severity.
    parts : dict of str to Experience
        The frequency and the severity against their own rates, if both are known.
    predicts : str or None
        What the tariff says that its rate is.
    uncapped_cost : ndarray or None
        The cost of each row with weight before large losses were capped, if they were.
    """

    basis: str
    frame: Frame
    response: Response
    sample: Sample
    offset: ArrayLike | None
    claims: FloatArray | None
    parts: dict[str, Experience]
    predicts: str | None
    uncapped_cost: FloatArray | None = None

    @property
    def experience(self) -> Experience:
        """What charts read of it."""
        return Experience(self.frame, self.sample, self.response.family)

    @property
    def counted(self) -> str | None:
        """What weight times y counts, unless it is an amount."""
        family = self.response.family
        if family.link_name == "logit":
            return "events"
        if self.predicts in ("claim frequency", "severity", "pure premium"):
            return "claims" if self.predicts == "claim frequency" else None
        # The Poisson family is fitted to costs too, which are neither whole nor small.
        totals = self.sample.weight * self.sample.actual
        is_count = np.allclose(totals, totals.round(), atol=0.01) or totals.sum() < 10 * len(totals)
        return "claims" if family.power == 1 and self.claims is None and is_count else None

    @property
    def weight_name(self) -> str:
        """What the weights are: the claims for a severity, and unknown for another mean amount."""
        if self.predicts is not None:
            return "Claims" if self.predicts == "severity" else "Exposure"
        power = self.response.family.power
        return "Weight" if power is not None and power >= 2 and self.claims is None else "Exposure"

    @property
    def kept_offset(self) -> FloatArray | None:
        """The offset of the rows with weight, if there is one."""
        offset = read_offset(self.offset, len(self.sample.kept), self.sample.kept)
        return None if offset is None else offset[self.sample.kept]

    @property
    def full_offset(self) -> ArrayLike:
        """`offset`, or else zero, so that its lack is warned of only when the book is read."""
        return 0 if self.offset is None else self.offset

    def explained(self, sample: Sample) -> float:
        """The deviance explained by the rates of `sample`, which has this book's rows."""
        figures = summarise_performance(sample, self.response.family.name, self.kept_offset)
        return figures["deviance_explained"]

    def with_uncapped_cost(self, cost: ArrayLike) -> "PricedBook":
        """This book, given each row's `cost` before a cap."""
        if self.counted is not None:
            raise ValueError(f"uncapped_cost needs a tariff of costs, not one of {self.counted}.")
        return replace(self, uncapped_cost=read_kept(cost, self.sample.kept, "uncapped_cost"))

    def read_rate(self, rate: ArrayLike, name: str) -> FloatArray:
        """Another model's rates for the rows of `sample`, given one for every row."""
        return read_rate(rate, self.sample.kept, self.response.family, name)[self.sample.kept]


def part_tariffs(model: Any) -> dict[str, Tariff]:
    """The frequency and severity tariffs of a model, if it was fitted with severity."""
    if not hasattr(model, "severity_tariff_"):
        return {}
    return {"Frequency": model.frequency_tariff_, "Severity": model.severity_tariff_}


def read_training(tariff: Tariff, model: Any, family: Family, rows: ReportRows) -> PricedBook:
    """The rows that the tariff was fitted on."""
    book = _read(IN_SAMPLE, tariff, part_tariffs(model), family, rows)
    actual = book.sample.mean(book.sample.actual)
    expected = book.sample.mean(book.sample.expected)
    if max(actual / expected, expected / actual) > MAX_IMBALANCE:
        warn(
            f"The book's mean is {actual:,.4g}, but the tariff's mean rate is {expected:,.4g}. For "
            "a tariff of pure premium, pass the cost per unit of exposure as y, or pass severity."
        )
    return book


def read_holdout(
    tariff: Tariff,
    model: Any,
    training: PricedBook,
    holdout: Any,
    *,
    severity: ArrayLike | None,
    rate: ArrayLike | None,
    twin: Any,
) -> PricedBook | None:
    """The held-out rows, if any, priced by the tariff, by its `twin`, or at a twin's `rate`."""
    if holdout is None:
        for name, given in {
            "holdout_rate": rate,
            "holdout_severity": severity,
            "twin": twin,
        }.items():
            if given is not None:
                raise ValueError(f"{name} needs holdout, the rows that it is for.")
        return None
    if not isinstance(holdout, tuple | list) or len(holdout) not in (2, 3, 4):
        raise ValueError(
            "holdout must be (X, y, sample_weight), (X, y) or (X, y, sample_weight, offset)."
        )
    rows = ReportRows(*holdout)._replace(severity=severity)
    if rate is not None and twin is not None:
        raise ValueError("Pass twin or holdout_rate, which is a twin's rates, but not both.")
    if rate is None and (rows.offset is None) != (training.offset is None):
        raise ValueError(
            "The two books must both have an offset, or neither. Pass offset=, and holdout as "
            "(X, y, sample_weight, offset)."
        )
    if (severity is None) != (training.claims is None):
        raise ValueError("Pass both severity and holdout_severity, or neither.")
    family = training.response.family
    try:
        if twin is not None:
            return _read(TWIN, twin.tariff_, part_tariffs(twin), family, rows)
        if rate is not None:
            return _read(TWIN, tariff, {}, family, rows, rate)
        return _read("hold-out", tariff, part_tariffs(model), family, rows)
    except ValueError as error:
        raise ValueError(f"In holdout: {error}") from error


def _read(
    basis: str,
    tariff: Tariff,
    parts: dict[str, Tariff],
    family: Family,
    rows: ReportRows,
    rate: ArrayLike | None = None,
) -> PricedBook:
    check_row_order(**rows._asdict(), holdout_rate=rate)
    frame = Frame(rows.X)
    y_family = family if rows.severity is None else get_family("poisson")
    response = read_response(y_family, frame.n_rows, rows.y, rows.sample_weight)
    claims = None
    priced_parts = {}
    if rows.severity is not None:
        claims = response.weight * response.y
        cost = read_claim_costs(response, rows.severity)
        if parts:
            priced_parts = _price_parts(parts, frame, response, cost, rows.offset)
        response = replace(response, family=family, y=response.y * cost)
    if rate is None:
        rate = tariff.predict(frame, rows.offset)
    else:
        rate = read_rate(rate, response.kept, response.family, "holdout_rate")
    sample = Sample.read(response.y, rate, response.weight)
    return PricedBook(
        basis, frame, response, sample, rows.offset, claims, priced_parts, predicted(tariff)
    )


def _price_parts(
    parts: dict[str, Tariff],
    frame: Frame,
    frequency: Response,
    cost: FloatArray,
    offset: ArrayLike | None,
) -> dict[str, Experience]:
    claims = frequency.weight * frequency.y
    counts = Sample.read(frequency.y, parts["Frequency"].predict(frame, offset), frequency.weight)
    costs = Sample.read(cost, parts["Severity"].predict(frame), claims)
    # A claim closed without payment has no gamma deviance.
    cost_family = get_family("gamma" if costs.actual.all() else PREMIUM_FAMILY)
    return {
        "Frequency": Experience(frame, counts, frequency.family),
        "Severity": Experience(frame, costs, cost_family),
    }
