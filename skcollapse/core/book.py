"""A book of policies as the methods see it: levels, cells and a likelihood."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcollapse.core.aggregated import AggregatedBook
from skcollapse.core.backfitting import backfit
from skcollapse.core.cells import Cells, profiles
from skcollapse.core.checks import LARGE_LOSS_SHARE
from skcollapse.core.families import Family
from skcollapse.core.floors import group_floor
from skcollapse.core.glm import GLMFit, credibility_ridge, fit_glm, null_dispersion
from skcollapse.core.grouping import Grouping
from skcollapse.core.likelihood import Likelihood
from skcollapse.core.response import Response, read_response
from skcollapse.core.weighing import Weighing, weigh_rows
from skcollapse.inputs import Categories, Cross, Factor, Frame, Levels
from skcollapse.utils import FloatArray, FrameLike, IntArray, check_number

#: A numeric column that is only adjusted for enters as at most this many quantile bands.
ADJUSTMENT_BINS = 32

#: Any other such column is shrunk by a ridge penalty if it has more levels than this.
MAX_UNPENALISED_LEVELS = 50

#: The most labelled levels that a method groups without a neighbour graph.
MAX_LEVELS = 2000

#: A column with more levels than this, and nearly one a row, is taken for an id.
MAX_ID_LEVELS = 500
ID_SHARE = 0.9

#: A row with this many times the book's mean y is an outlier, and no mere cell of high risk.
OUTLIER_MULTIPLE = 10.0

#: The fit around which the noise is measured is shrunk by a guess at the dispersion. It is
#: repeated, at most this often, while that guess proves wrong by more than a factor of two.
MAX_PILOTS = 4

#: That fit must not follow a few large claims, or the noise would seem small. So it takes each
#: factor's variance this many standard errors below its estimate.
PILOT_CAUTION = 2.0

#: A book with fewer rows than this for each level is thin: a search can fit its noise.
MIN_ROWS_A_LEVEL = 10


@dataclass(frozen=True, eq=False)
class Book:
    """The training data, read once. It lives only as long as a fit.

    Attributes
    ----------
    frame : Frame
    response : Response
    grouped : dict of str to Factor
        The levels of the columns that the method works on.
    adjusters : dict of str to Factor
        The levels of the columns that are only adjusted for.
    policy : ndarray or None
        The policy of each row with weight, if ``groups`` was given.
    weighing : Weighing or None
        What `rows` and `cells` are weighted by, beside the user's weights: see `weighed`.
    """

    frame: Frame
    response: Response
    grouped: dict[str, Factor]
    adjusters: dict[str, Factor]
    policy: IntArray | None = None
    weighing: Weighing | None = None

    @property
    def family(self) -> Family:
        """The response's family."""
        return self.response.family

    @property
    def levels(self) -> dict[str, Factor]:
        """The levels of every column in the model, the grouped ones first."""
        return self.grouped | self.adjusters

    @cached_property
    def rows(self) -> Cells:
        """A cell for each row with weight, to cut folds from."""
        rows = self.response.cells(
            {name: levels.encode(self.frame) for name, levels in self.levels.items()},
            {name: len(levels) for name, levels in self.levels.items()},
        )
        return rows if self.weighing is None else self.weighing.apply(rows)

    @cached_property
    def cells(self) -> Cells:
        """The sums over each distinct risk profile."""
        return self.rows.merge()

    @cached_property
    def likelihood(self) -> Likelihood:
        """What turns a deviance into a log-likelihood."""
        return self.response.likelihood()

    @cached_property
    def ridge(self) -> dict[str, float]:
        """The penalty on each adjustment column that has many levels."""
        dispersion = None if self.weighing is None else self.weighing.dispersion
        return {
            name: credibility_ridge(self.cells, name, dispersion)
            for name, levels in self.adjusters.items()
            if len(levels) > MAX_UNPENALISED_LEVELS
        }

    @property
    def is_thin(self) -> bool:
        """Whether it has few rows for its levels."""
        return self.response.n_rows < MIN_ROWS_A_LEVEL * sum(map(len, self.levels.values()))

    def measure_noise(self, *, exact: bool = False) -> Weighing:
        """The model of noise, around the credibility estimates of all levels.

        Its units are the policies, or else the rows that are alike in every column of the model.
        With `exact`, the textbook's dispersion is that of maximum likelihood, and not Pearson's.
        """
        rows = self.rows
        profile = None
        if self.policy is None:
            keys = zip(rows.codes.values(), rows.sizes.values(), strict=True)
            profile, _ = profiles(keys, len(rows))
        guess = null_dispersion(self.cells)
        for _ in range(MAX_PILOTS):
            pilot = backfit(self.cells, guess, caution=PILOT_CAUTION)
            eta = rows.predictor(pilot.intercept, pilot.effects)
            found = weigh_rows(
                rows,
                eta,
                pilot.n_parameters,
                policy=self.policy,
                profile=profile,
                products=self.response.products,
                textbook=self.likelihood.dispersion(rows.deviance(eta)) if exact else None,
            )
            if guess / 2 < found.dispersion < 2 * guess:
                break
            guess = found.dispersion
        return found

    def weighed(self, *, exact: bool = False) -> "Book":
        """The book with its rows weighted by `measure_noise`; itself if it needs no weights."""
        weighing = self.measure_noise(exact=exact)
        is_skewed = self.family.has_dispersion and self.family.link_name == "log"
        if weighing.weights is None and is_skewed and self.is_thin:
            # A dispersion that followed the search would fall with each split, and invite more.
            weighing = Weighing(self.measure_noise().dispersion, np.ones(len(self.rows)))
        return self if weighing.weights is None else replace(self, weighing=weighing)

    def dispersion(self, setting: str | float) -> str | float:
        """The dispersion that goes with the weights of the model of noise, or else `setting`."""
        return setting if self.weighing is None else self.weighing.dispersion

    def least_weight(self, dispersion: float) -> float:
        """The least of ``cells.weight`` that a group needs by default, were it of average risk."""
        cells = self.cells
        floor = group_floor(cells, cells.weight, cells.weighted_y, dispersion, None)
        absorbed = cells.weight.sum() / cells.raw_weight.sum()
        return max(floor.weight, absorbed * floor.raw_weight, self._weight_of_largest_loss)

    @cached_property
    def _weight_of_largest_loss(self) -> float:
        """The weight that brings as much y on average as the largest loss of one light row.

        That row can then at most double the rate of a group.
        """
        if self.family.link_name != "log":
            return 0.0
        rows = self.rows
        equivalent = rows.weighted_y * (rows.weight.sum() / rows.weighted_y.sum())
        largest = equivalent[equivalent > OUTLIER_MULTIPLE * rows.weight].max(initial=0)
        return float(min(largest, LARGE_LOSS_SHARE * rows.weight.sum()))

    def fit(self, assignments: Mapping[str, IntArray]) -> GLMFit:
        """The GLM in which some factors are grouped, and the others keep all their levels."""
        return fit_glm(self.cells.regroup(assignments), self.ridge)

    def grouping(self, levels: Levels, assignment: IntArray, effect: FloatArray) -> Grouping:
        """A method's result for one of the book's factors, or for a `Cross` of them."""
        cells = self.cells if "cells" in vars(self) else self.rows  # either gives the same sums
        codes = [cells.codes[factor.name] for factor in levels.factors]
        level = levels.combine(codes) if isinstance(levels, Cross) else codes[0]
        weight = np.bincount(level, cells.raw_weight, minlength=len(levels))
        weighted_y = np.bincount(level, cells.raw_weighted_y, minlength=len(levels))
        return Grouping.from_levels(levels, assignment, effect, weight, weighted_y)


def read_training(
    family: Family,
    X: FrameLike,
    y: ArrayLike | None,
    sample_weight: ArrayLike | None,
    offset: ArrayLike | None,
) -> tuple[Frame, Response]:
    """The arguments of ``fit``: rows, or the cells of `aggregate`, which then act as rows."""
    frame = Frame(X)
    if not isinstance(X, AggregatedBook):
        return frame, read_response(family, frame.n_rows, y, sample_weight, offset)
    if not (y is None and sample_weight is None and offset is None):
        raise ValueError("Aggregated cells hold their own y, weight and offset. Call fit(cells).")
    if (summed := X.response.cells.family).power != family.power:
        raise ValueError(
            f"The cells were aggregated for family={summed.name!r}, but the estimator has "
            f"family={family.name!r}. Give both the same."
        )
    return frame, Response(family, X.y, X.weight, X.offset, X)


def check_level_count(levels: Factor, n_rows: int, *, grouped: bool) -> None:
    """Refuse ids, and factors with more levels than can be grouped one by one."""
    if not isinstance(levels, Categories):
        return
    name = levels.name
    n_levels = len(levels)
    if n_levels > max(MAX_ID_LEVELS, ID_SHARE * n_rows):
        parameter = "columns and adjust_for" if grouped else "adjust_for"
        raise ValueError(
            f"Column {name!r} looks like an id: it has {n_levels} levels in {n_rows} rows, and "
            f"the limit is {MAX_ID_LEVELS} levels when nearly every row has its own. Drop it "
            f"from X, or leave it out of a grouper's {parameter}."
        )
    if grouped and n_levels > MAX_LEVELS:
        raise ValueError(
            f"Column {name!r} has {n_levels} levels, and the limit is {MAX_LEVELS}. If it is an "
            "id, drop it from X or leave it out of columns; if it holds areas, use SpatialZoner; "
            "otherwise pool its rarest levels first."
        )


def read_directions(book: Book, monotonic_cst: Mapping[Any, Any] | None) -> dict[str, int]:
    """Each constrained column's direction."""
    return check_directions(book.frame.resolve_keys(monotonic_cst, "monotonic_cst"), book.grouped)


def check_directions(directions: dict[str, Any], grouped: Mapping[str, Factor]) -> dict[str, int]:
    """`directions`, if they suit the `grouped` columns. One that is all missing has any order."""
    for name, direction in directions.items():
        if not np.isscalar(direction) or direction not in (-1, 0, 1):
            raise ValueError(
                f"monotonic_cst for column {name!r} must be 1 (rising), -1 (falling) or 0, not "
                f"{direction!r}."
            )
        if direction and name not in grouped:
            raise ValueError(
                f"monotonic_cst names column {name!r}, which is not grouped: it is not among "
                "columns."
            )
        if direction and grouped[name].n_present and not grouped[name].ordered:
            raise ValueError(
                f"monotonic_cst names column {name!r}, whose levels have no order. Make it numeric "
                "or an ordered categorical, and leave it out of nominal and graphs."
            )
    return directions


def read_max_groups(
    max_groups: Any, frame: Frame, grouped: Collection[str]
) -> dict[str, int | None]:
    """The most groups of each grouped column, from one number or a dict by column."""
    if not isinstance(max_groups, Mapping):
        check_number("max_groups", max_groups, low=1, integer=True, also=[None])
        return dict.fromkeys(grouped, max_groups)
    limits = frame.resolve_keys(max_groups, "max_groups")
    for name, limit in limits.items():
        if name not in grouped:
            raise ValueError(f"max_groups names {name!r}, which is not in columns.")
        check_number(f"max_groups[{name!r}]", limit, low=1, integer=True, also=[None])
    return {name: limits.get(name) for name in grouped}
