"""The unbanded model of each response: which terms it has, and in which order they enter."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skcollapse.credibility.averaging import Evidence
from skcollapse.credibility.blocks import Block, Candidate
from skcollapse.credibility.discontinuities import search_corners, search_discontinuities
from skcollapse.credibility.interactions import InteractionSearch
from skcollapse.credibility.joint import MAX_JOINT_COLUMNS
from skcollapse.credibility.model import SETTLED, JointModel
from skcollapse.credibility.nesting import Nesting
from skcollapse.credibility.plan import Plan
from skcollapse.credibility.priors import CHANGE, COLUMN, Kind, Prior
from skcollapse.credibility.scales import is_unround, positions
from skcollapse.credibility.search_axes import MainEffect
from skcollapse.credibility.side_terms import MapTerm
from skcollapse.credibility.terms import Grid, Term, mean_by
from skcollapse.engines import Rows
from skcollapse.utils import FloatArray

#: A nominal column with more levels than this has no basis, and so no spikes.
MAX_NARROW_LEVELS = 150

#: A control with up to this many levels is hardly shrunk, so that it leaves nothing to others.
MAX_FREE_CONTROL_LEVELS = 24

#: How often the residuals are searched for further terms.
N_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Modeller:
    """Fits the models of a plan.

    Attributes
    ----------
    exposure : dict of str to ndarray
        By level of each column.
    are_prices, is_exact : bool
        As in `Settings`.
    """

    plan: Plan
    nesting: Nesting
    exposure: Mapping[str, FloatArray]
    smoothing: float
    max_order: int
    are_prices: bool = False
    is_exact: bool = False

    def fit(
        self,
        rows: Rows,
        fixed: Sequence[Term],
        prior: Sequence[Term],
        shared: Sequence[Grid],
        is_priced: bool,
    ) -> JointModel:
        """One response's model around the `fixed` and `prior` terms.

        The interactions `shared` were found for another response, and are tried as they are.
        Only a response that `is_priced` brings interactions of its own.
        """
        model = JointModel(rows, [*fixed, *prior], self.smoothing, self.are_prices)
        self._add_given(model, prior, shared)
        self._add_columns(model)
        taken = [*self.plan.given, *(grid.names for grid in shared), *(t.grid.names for t in fixed)]
        search = None
        for n_done in range(N_ROUNDS):
            model.settle(2 * SETTLED)
            model.retire()
            self._search_columns(model)
            search_discontinuities(model, self._breakable(model))
            if is_priced and n_done:
                search = search or InteractionSearch(model, self._main_effects(model), taken)
                self._search_interactions(search, n_done)
        model.settle()
        if search_corners(model):
            model.settle()
        return model

    @cached_property
    def _priors(self) -> dict[Grid, Prior]:
        """The prior of each fitted column but the mapped one, the largest first."""
        plan = self.plan
        columns = {*plan.rated, *plan.controls} - self.nesting.copies.keys() - {self._mapped}
        grids = [plan.given.get((column,)) or plan.level_grid(column) for column in sorted(columns)]
        grids.sort(key=lambda grid: -grid.size)
        return {grid: self._prior(grid) for grid in grids if grid.size > 1}

    @property
    def _kind(self) -> Kind:
        return CHANGE if self.plan.prior else COLUMN

    @property
    def _mapped(self) -> str | None:
        """The column that is smoothed over a map, if there is one."""
        plan = self.plan
        is_fitted = plan.area in plan.rated or plan.area in plan.controls
        is_free = is_fitted and (plan.area,) not in plan.given
        return plan.area if is_free and plan.map_edges is not None else None

    def _prior(self, grid: Grid) -> Prior:
        (axis,) = grid.axes
        exposure = np.bincount(grid.cell_array[axis.classes], self.exposure[axis.column])
        if axis.n_ordered > 2 and grid.joined is None:
            prior = Prior.curve(self._positions(grid), exposure)
        elif grid.size > MAX_NARROW_LEVELS:
            prior = Prior.wide(grid.size)
        else:
            prior = Prior.independent(exposure)
        return replace(prior, kind=self._kind)

    def _positions(self, grid: Grid) -> FloatArray:
        """Where each ordered class of a one-way grid lies."""
        (axis,) = grid.axes
        if not axis.n_ordered:
            return np.empty(0)
        levels = self.plan.levels[axis.column]
        exposure = self.exposure[axis.column]
        n = levels.n_present
        return mean_by(axis.classes[:n], exposure[:n]) @ positions(levels, exposure)

    def _add_given(self, model: JointModel, prior: Sequence[Term], shared: Sequence[Grid]) -> None:
        """The terms on the groups of the prior tariff, and the interactions that are given."""
        plan = self.plan
        fitted = {grid.names for grid in self._priors} | {(self._mapped,)}
        # A whole group of the prior tariff may move as one, and each level from its group.
        for grid in (term.grid for term in prior):
            if grid.names in fitted and grid.names not in plan.given and grid.size > 1:
                model.add(Block.new(grid, self._prior(grid), is_required=True))
        given = [grid for grid in plan.given.values() if len(grid.axes) > 1 and grid.size > 1]
        grids = [*given, *shared]
        for grid, (_, information) in zip(
            grids, model.scores(grids, is_observed=False), strict=True
        ):
            own = Prior.independent(information, Kind("interaction", len(grid.axes)))
            model.add(Block.new(grid, own, is_required=grid in given))

    def _add_columns(self, model: JointModel) -> None:
        """All columns if the joint posterior has room for them, and else the most promising."""
        plan = self.plan
        # Columns such as longitude would take the map's effect, so they wait for it.
        waiting = self.nesting.of_area - plan.controls.keys() if self._mapped else set()
        is_wide = len(self._priors) > MAX_JOINT_COLUMNS
        for grid, prior in self._priors.items():
            is_control = grid.names[0] in plan.controls
            if is_control and grid.size <= MAX_FREE_CONTROL_LEVELS:
                free = Prior.independent(self.exposure[grid.names[0]])
                model.add(Block.new(grid, free, size=1.0, is_learnt=False))
            elif is_control or grid.names in plan.given:
                model.add(Block.new(grid, prior, is_required=True))
            elif not is_wide and grid.names[0] not in waiting:
                model.add(Block.new(grid, prior))
        if is_wide:
            self._search_columns(model, waiting)
        if self._mapped and plan.map_edges is not None:
            model.map = MapTerm(plan.level_grid(self._mapped), plan.map_edges)

    def _search_columns(self, model: JointModel, waiting: Iterable[str] = ()) -> None:
        """One pass for the columns outside the model, as in the strong rules of the lasso."""
        present = {block.grid for block in model.blocks if block.prior.kind == self._kind}
        grids = [g for g in self._priors if g not in present and g.names[0] not in waiting]
        candidates = []
        for grid, (score, information) in zip(grids, model.scores(grids), strict=True):
            prior = self._priors[grid]
            evidence = Evidence.of_uncorrelated(*prior.project(score, information), prior.spectra)
            candidates.append(Candidate(evidence, partial(Block.of_variances, grid, prior)))
        averages = model.admit(self._kind, candidates, MAX_JOINT_COLUMNS)
        for grid, average in zip(grids, averages, strict=True):
            model.left_out[grid.names] = average

    def _breakable(self, model: JointModel) -> dict[Grid, Prior]:
        """The grids that may have steps or spikes: in a wide book, only those that matter.

        The others were admitted as the luckiest of many, and their luck would pass for jumps.
        """
        likely = {b.grid for b in model.joint.blocks if b.average and b.average.probability > 0.5}
        is_wide = len(self._priors) > MAX_JOINT_COLUMNS
        free = {block.grid for block in model.blocks if not block.is_learnt}
        return {
            grid: prior
            for grid, prior in self._priors.items()
            if prior.basis is not None and grid.size > 3 and grid.joined is None
            if grid not in free and (grid in likely or not is_wide)
        }

    def _search_interactions(self, search: InteractionSearch, n_done: int) -> None:
        if self.plan.listed:
            search.try_listed([tuple(sorted(names)) for names in self.plan.listed])
        elif self.plan.searches:
            for order in range(2, (self.max_order if n_done > 1 else 2) + 1):
                search.search(order)

    def _main_effects(self, model: JointModel) -> dict[str, MainEffect]:
        """Those of the columns that may enter an interaction."""
        plan = self.plan
        columns = {name for names in plan.listed for name in names}
        columns = columns or set(plan.rated) - {plan.area, *self.nesting.copies}
        grids = [Grid((plan.given.get((c,)) or plan.level_grid(c)).axes) for c in sorted(columns)]
        terms = [term for term in model.predictor.terms if len(term.grid.axes) == 1]
        found = {}
        for grid, (_, information) in zip(
            grids, model.scores(grids, is_observed=False), strict=True
        ):
            (axis,) = grid.axes
            own = (t.effect[grid.within(t.grid)] for t in terms if t.grid.names == grid.names)
            effect = sum(own, np.zeros(grid.size))
            first_levels = np.unique(axis.classes, return_index=True)[1][: axis.n_ordered]
            unround = is_unround(plan.levels[axis.column])[first_levels]
            found[axis.column] = MainEffect(
                axis, effect, information, self._positions(grid), unround, self.is_exact
            )
        return found
