"""The unbanded model of each response: which terms it has, and in which order they enter."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from skcollapse.autotariff import passes
from skcollapse.autotariff.banding import Banding, standard_price
from skcollapse.autotariff.estimate import JointModel
from skcollapse.autotariff.interactions import InteractionSearch
from skcollapse.autotariff.nesting import Nesting
from skcollapse.autotariff.plan import Plan
from skcollapse.autotariff.priors import Prior
from skcollapse.autotariff.search_axes import SearchAxis
from skcollapse.autotariff.side_terms import CredibilityTerm, MapTerm
from skcollapse.autotariff.strengths import Block
from skcollapse.autotariff.tables import Table
from skcollapse.autotariff.terms import Grid, Names, Term
from skcollapse.engines import Rows
from skcollapse.utils import FloatArray

#: The largest nominal term is the joint posterior's wide one, if its cells are in this range.
WIDE_CELLS = range(50, 5001)

#: Any other with more cells than this is fitted in turn with the joint posterior.
MAX_NARROW_CELLS = 400

#: A control with up to this many levels is hardly shrunk, so that it leaves nothing to others.
MAX_FREE_CONTROL_LEVELS = 24
CONTROL_STRENGTH = 1.0


@dataclass(frozen=True, eq=False)
class Modeller:
    """Fits the models of a plan.

    Attributes
    ----------
    exposure : dict of str to ndarray
        By level of each column.
    """

    plan: Plan
    nesting: Nesting
    exposure: Mapping[str, FloatArray]
    banding: Banding
    smoothing: float
    max_order: int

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
        plan = self.plan
        n_labels = max((len(f) for f in plan.levels.values() if not f.ordered), default=0)
        model = JointModel(rows, [*fixed, *prior], self.smoothing, n_labels)
        columns = [c for c in sorted([*plan.rated, *plan.controls]) if c not in self.nesting.copies]
        # Columns such as longitude would take the map's effect, so they wait for it.
        waiting = self.nesting.of_area - plan.controls.keys() if self._has_map else set()
        self._add_columns(model, [column for column in columns if column not in waiting], prior)
        for grid in (grid for grid in plan.given.values() if len(grid.axes) > 1):
            model.blocks.append(Block.new(grid, Prior.independent(grid.size), is_required=True))
        if waiting:
            model.fit(explore=False, drop=False)
            self._add_columns(model, sorted(waiting.intersection(columns)), prior)
        model.fit(explore=True)

        if shared:
            model.blocks += [Block.new(grid, Prior.independent(grid.size)) for grid in shared]
            model.fit(explore=False)
        if not is_priced:
            return model
        taken = [*plan.given, *(grid.names for grid in shared), *(t.grid.names for t in fixed)]
        if plan.listed:
            listed = [tuple(sorted(names)) for names in plan.listed]
            self._search(model, {c for names in listed for c in names}, taken).try_listed(listed)
        elif plan.searches:
            candidates = set(plan.rated) - {plan.area, *self.nesting.copies}
            self._search(model, candidates, taken).search(standard_price(model.information))
        return model

    @property
    def _has_map(self) -> bool:
        plan = self.plan
        is_fitted = plan.area in plan.rated or plan.area in plan.controls
        return plan.map_edges is not None and is_fitted and (plan.area,) not in plan.given

    def _add_columns(self, model: JointModel, columns: list[str], prior: Sequence[Term]) -> None:
        plan = self.plan
        grids = [plan.given.get((c,)) or plan.level_grid(c) for c in columns]
        # A whole group of the prior tariff may move as one, and each level from its group.
        old = [
            t.grid for t in prior if t.grid.names[0] in columns and t.grid.names not in plan.given
        ]
        for grid in old:
            model.blocks.append(Block.new(grid, self._prior(grid), is_required=True))
        has_wide = any(block.prior.is_wide for block in model.blocks)
        for grid in sorted(grids, key=lambda grid: -grid.size):
            (axis,) = grid.axes
            is_control = axis.column in plan.controls
            is_required = is_control or grid.names in plan.given
            if grid.size == 1:
                continue
            if axis.column == plan.area and self._has_map and plan.map_edges is not None:
                model.side_terms.append(MapTerm(grid, plan.map_edges))
            elif is_control and grid.size <= MAX_FREE_CONTROL_LEVELS:
                free = Prior.independent(grid.size, CONTROL_STRENGTH)
                model.blocks.append(Block.new(grid, free, is_required=True, is_learnt=False))
            elif not axis.n_ordered and grid.size in WIDE_CELLS and not has_wide:
                model.blocks.append(Block.new(grid, Prior.wide(), is_required=is_required))
                has_wide = True
            elif not axis.n_ordered and grid.size > MAX_NARROW_CELLS:
                model.side_terms.append(CredibilityTerm(grid))
            else:
                may_break = grid.size > 3 and grid.joined is None
                options = {"is_required": is_required, "may_break": may_break}
                model.blocks.append(Block.new(grid, self._prior(grid), **options))

    def _prior(self, grid: Grid) -> Prior:
        (axis,) = grid.axes
        if axis.n_ordered <= 2 or grid.joined is not None:
            return Prior.independent(grid.size)
        return Prior.curve(axis, np.bincount(axis.classes, self.exposure[axis.column]))

    def _search(
        self, model: JointModel, columns: Iterable[str], taken: Iterable[Names]
    ) -> InteractionSearch:
        grids = [self.plan.level_grid(column) for column in sorted(columns)]
        sums = model.rows.sum(passes.cell_sums, model.predictor, grids)
        estimates = [model.estimates()]
        tables = [
            Table.from_estimates(grid, own, model.dispersion, estimates)
            for grid, own in zip(grids, sums, strict=True)
        ]
        axes = {
            order: {t.grid.names[0]: SearchAxis.from_table(t, self.banding, order) for t in tables}
            for order in range(2, self.max_order + 1)
        }
        return InteractionSearch(model, axes, taken)
