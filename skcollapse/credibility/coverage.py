"""Whether the tables that the user gives fit the book: in their levels, their bands and units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from skcollapse.core import size_beyond
from skcollapse.credibility import passes
from skcollapse.credibility.given_tables import slots_of
from skcollapse.credibility.passes import CellSums, Predictor
from skcollapse.credibility.plan import Plan
from skcollapse.credibility.settings import Settings
from skcollapse.credibility.terms import INTERCEPT, Term
from skcollapse.engines import Rows
from skcollapse.inputs import UNKNOWN, Bands, Factor, Frame
from skcollapse.tariff import RatingTable, Slope, Tariff, recorded_ranges
from skcollapse.utils import FloatArray, IntArray, preview, warn

#: New levels are normal in a review. Beyond this share of the book, their spelling has changed.
MAX_NEW_SHARE = 0.2

#: A level of prices that is this many times above or below another is in another unit.
MAX_LEVEL_RATIO = 5

#: No one column makes prices differ by this multiple.
MAX_SLOPE_RATIO = 1000

_OUTCOMES = {
    "fixed": "They get its relativity for unknown values",
    "structure": "They join its group for unknown values",
    "prior": "They start from its relativity for unknown values",
}


@dataclass(frozen=True, eq=False)
class Coverage:
    """How a given table's levels of one column cover those of the book.

    Attributes
    ----------
    factor, levels : Factor
        The table's, and the fit's.
    weight : ndarray
        Of each of `levels`.
    """

    factor: Factor
    levels: Factor
    weight: FloatArray

    @property
    def lacking(self) -> IntArray:
        """The levels that have weight, but no place in the table."""
        slots = slots_of(self.factor, self.levels)
        is_unlisted = (slots == UNKNOWN) | (slots == len(self.factor))
        return np.flatnonzero(is_unlisted & (self.weight > 0))

    @property
    def share_lacking(self) -> float:
        """Their share of the weight."""
        return float(self.weight[self.lacking].sum() / self.weight.sum())

    @property
    def empty(self) -> IntArray:
        """The table's levels that have no weight."""
        used = slots_of(self.factor, self.levels)[self.weight > 0]
        return np.setdiff1d(np.arange(len(self.factor)), used)


def check_given_tables(
    settings: Settings, plan: Plan, frame: Frame, level_sums: Mapping[str, CellSums]
) -> None:
    """One warning for each column of `fixed`, `structure` and `prior` that does not fit."""
    steering = plan.steering
    # A prior's table that is fixed or a control no longer sets any price.
    in_use = {term.grid.names for term in plan.prior}
    prior = [table for table in steering.prior or [] if tuple(sorted(table.columns)) in in_use]
    given = {"fixed": steering.fixed_tables, "structure": steering.structure, "prior": prior}
    for parameter, tables in given.items():
        tariff = getattr(settings, parameter)
        ranges = recorded_ranges(tariff) if isinstance(tariff, Tariff) else {}
        messages: dict[str, str] = {}
        for table in sorted(tables, key=lambda table: len(table.columns)):
            for factor in table.factors:
                name = factor.name
                coverage = Coverage(factor, plan.levels[name], level_sums[name].raw_weight)
                misfits = _misfits(parameter, table, coverage, frame, ranges)
                if name not in messages and (message := next(misfits, None)):
                    messages[name] = message
        for message in messages.values():
            warn(message)
        if parameter != "fixed":
            _check_beside_fixed(parameter, tables, plan)
    for slope in steering.fixed:
        if isinstance(slope, Slope):
            _check_slope(slope, frame)


def check_prior_rate(prior: Tariff, plan: Plan, rows: Rows, has_offset: bool) -> None:
    """Warn if the prior tariff prices something else than the `rows` hold."""
    if prior.needs_offset and not has_offset:
        warn(
            "prior was fitted with an offset, and this fit has none. Its relativities leave out "
            "what the offset held, so pass the offset again."
        )
    # A base rate of 1 is that of a tariff of relativities alone.
    if prior.base_rate == 1:
        return
    base = Term(INTERCEPT, np.log([prior.base_rate]))
    premium = rows.sum(passes.premium, Predictor([base, *plan.old])).total
    ratio = rows.sum(passes.totals, Predictor([])).raw_weighted_y / premium
    if not 1 / MAX_LEVEL_RATIO < ratio < MAX_LEVEL_RATIO:
        warn(
            f"The new rates add up to {100 * ratio:.4g}% of the prior tariff's, so their units "
            "seem to differ, as a frequency does from an amount, or a day from a year. The fit "
            "starts from the prior's relativities, so they must be those of the same rate."
        )


def _check_beside_fixed(parameter: str, tables: list[RatingTable], plan: Plan) -> None:
    """An interaction would move the prices that a fixed table of one of its columns has set."""
    fixed = {term.columns[0] for term in plan.steering.fixed_tables if len(term.columns) == 1}
    listed = list(map(set, plan.listed))
    for table in tables:
        if (shared := fixed & set(table.columns)) and set(table.columns) not in listed:
            warn(
                f"{parameter} has the table {table.name!r}, which stays, so prices along column "
                f"{min(shared)!r} are not those of fixed alone. Drop that table, or list it in "
                "interactions to keep it."
            )


def _check_slope(slope: Slope, frame: Frame) -> None:
    effects = slope.coefficient * np.unique(slope.distance(frame))
    if np.ptp(np.quantile(effects, [0.1, 0.9])) > np.log(MAX_SLOPE_RATIO):
        warn(
            f"The given slope on column {slope.name!r} seems to be for other units: it makes "
            f"prices differ over {MAX_SLOPE_RATIO}-fold among the book's usual values."
        )


def _misfits(
    parameter: str,
    table: RatingTable,
    coverage: Coverage,
    frame: Frame,
    ranges: Mapping[str, list[float]],
) -> Iterator[str]:
    """What is wrong with one column of a table, the likeliest cause first."""
    factor = coverage.factor
    name = factor.name
    usual = ranges.get(name) or _range_of_edges(coverage)
    if usual and isinstance(factor, Bands) and (size := size_beyond(frame[name], usual)):
        yield (
            f"{parameter} seems to have column {name!r} in other units: its table is for values "
            f"from {usual[0]:,.10g} to {usual[1]:,.10g}, and the book's lie around {size:,.6g}."
        )
    if coverage.share_lacking > (MAX_NEW_SHARE if parameter == "prior" else 0):
        unused = preview(factor.members[k] for k in coverage.empty if k < factor.n_present)
        is_respelled = unused and not isinstance(factor, Bands)
        advice = f" It has {unused}, which the book lacks: check the spelling." * bool(is_respelled)
        yield (
            f"{parameter} lacks levels of column {name!r} that have "
            f"{100 * coverage.share_lacking:.3g}% of the weight: "
            f"{coverage.levels.describe(coverage.lacking)}. {_OUTCOMES[parameter]}.{advice}"
        )
    if parameter == "structure" and len(table.columns) == 1:
        used = np.delete(table.assignment, coverage.empty)
        if len(empty := np.setdiff1d(np.arange(table.n_groups), used)):
            yield (
                f"structure has groups of column {name!r} without any weight: "
                f"{preview(table.labels[k] for k in empty)}. No experience of their own supports "
                "their relativities. Join them to other groups, or set them by hand."
            )


def _range_of_edges(coverage: Coverage) -> list[float] | None:
    """Outer bands are open, so edges say little of the units unless half the bands are empty."""
    factor = coverage.factor
    if not isinstance(factor, Bands) or not any(factor.edges):
        return None
    sizes = [abs(edge) for edge in factor.edges if edge]
    n_empty = np.count_nonzero(coverage.empty < factor.n_present)
    return [min(sizes), max(sizes)] if n_empty >= factor.n_present / 2 else None
