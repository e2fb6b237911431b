"""The whole estimate, from a source of rows to the evidence on every table."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from skcollapse.core import get_family
from skcollapse.credibility import passes
from skcollapse.credibility.balance import balance, level_for_total
from skcollapse.credibility.coverage import check_given_tables, check_prior_rate
from skcollapse.credibility.experience import rate_experience
from skcollapse.credibility.model import JointModel
from skcollapse.credibility.modelling import Modeller
from skcollapse.credibility.nesting import Nesting, find_nesting
from skcollapse.credibility.passes import CellSums, Predictor
from skcollapse.credibility.plan import Plan, read_plan
from skcollapse.credibility.settings import Settings
from skcollapse.credibility.tables import Table, purify
from skcollapse.credibility.terms import INTERCEPT, Grid, Names, Term
from skcollapse.engines import Coder, Rows, Source
from skcollapse.inputs import Frame
from skcollapse.utils import FloatArray, progress


@dataclass(frozen=True, eq=False)
class Responses:
    """The coded rows: of y alone, or of two responses if there is a severity.

    Those are the frequency and the severity. A prior tariff is one of pure premium, so with it
    they are the pure premium and the frequency, and the second only splits the first.
    """

    rows: list[Rows]
    has_prior: bool

    @property
    def is_premium(self) -> bool:
        """Whether the first response is a pure premium that `Coder` has made."""
        return len(self.rows) == 2 and self.has_prior

    @property
    def n_priced(self) -> int:
        """How many of the responses add up to the price."""
        return 1 if self.is_premium else len(self.rows)

    @property
    def counted(self) -> int:
        """The position of y itself."""
        return int(self.is_premium)

    @property
    def mixes(self) -> dict[str, FloatArray]:
        """The price, and any frequency and severity, each as a sum of the responses."""
        if len(self.rows) == 1:
            return {"price": np.ones(1)}
        rows = [[1, 0], [0, 1], [1, -1]] if self.is_premium else [[1, 1], [1, 0], [0, 1]]
        return dict(zip(("price", "frequency", "severity"), np.array(rows, float), strict=True))

    def observed(self, part: str) -> float:
        """The total that the price or the frequency must add up to."""
        position = self.counted if part == "frequency" else self.n_priced - 1
        return self.rows[position].sum(passes.totals, Predictor([])).raw_weighted_y


@dataclass(frozen=True, eq=False)
class Estimation:
    """A finished estimate, while its rows are still at hand.

    Attributes
    ----------
    level_sums : dict of str to CellSums
        Of y, by level of each column.
    models : list of JointModel
        One for each response.
    tables : dict of tuple of str to Table
        The evidence on every fitted column and interaction, with the main effects moved out of
        the interactions.
    intercept : Table
    source : Source
    """

    plan: Plan
    nesting: Nesting
    responses: Responses
    level_sums: Mapping[str, CellSums]
    models: Sequence[JointModel]
    tables: Mapping[Names, Table]
    intercept: Table
    source: Source

    @classmethod
    def run(cls, settings: Settings, source: Source) -> Self:
        """Read the rows, and fit a model to each response."""
        plan = read_plan(settings, source.census, get_family(settings.family))
        has_prior = settings.prior is not None
        coded = source.code(Coder(plan.levels, plan.steering.multipliers, source.scale, has_prior))
        # A column that the model may not use would part alike rows by effects that it never fits.
        coded = [rows.by_profile(plan.unused) for rows in coded]
        responses = Responses(coded, has_prior)
        grids = [plan.level_grid(column) for column in plan.levels]
        by_level = coded[responses.counted].sum(passes.cell_sums, Predictor([]), grids)
        level_sums = dict(zip(plan.levels, by_level, strict=True))
        check_given_tables(settings, plan, source.census.frame, level_sums)
        if settings.prior is not None:
            check_prior_rate(settings.prior, plan, coded[0], source.has_offset)
        exposure = {column: sums.exposure for column, sums in level_sums.items()}
        nesting = find_nesting(plan, coded[0], exposure)

        if plan.fixed:  # they weigh the levels, as an offset would
            held = coded[0].sum(passes.cell_sums, Predictor(plan.fixed), grids)
            exposure = {c: sums.information for c, sums in zip(plan.levels, held, strict=True)}
        modeller = Modeller(
            plan,
            nesting,
            exposure,
            settings.smoothing,
            settings.max_order,
            settings.are_prices,
            settings.is_exact,
        )
        models: list[JointModel] = []
        for k, rows in enumerate(progress(coded, "Responses", settings.verbose)):
            fixed = _fixed_terms(plan, responses, k)
            prior = plan.prior if k == 0 else []
            shared = _found_interactions(plan, models)
            models.append(
                modeller.fit(rows, fixed, prior, shared, is_priced=k < responses.n_priced)
            )
        tables = _tabulate(plan, models, responses.counted)
        intercept = tables.pop(())
        return cls(plan, nesting, responses, level_sums, models, tables, intercept, source)

    @property
    def offset_range(self) -> list[float] | None:
        """The usual sizes of the offset, if there is one."""
        return self.source.offset_range

    @property
    def rated(self) -> list[Table]:
        """The tables that set the price: all but those of the controls."""
        tables = self.tables.items()
        return [table for names, table in tables if len(names) > 1 or names[0] in self.plan.rated]

    @cached_property
    def probabilities(self) -> dict[Names, float]:
        """The probability that each table matters to the price, in any of its responses."""
        priced = [model.probabilities for model in self.models[: self.responses.n_priced]]
        return {
            names: 1 - math.prod(1 - own.get(names, 0.0) for own in priced) for names in self.tables
        }

    def rate_experience(self, terms: Sequence[Term]) -> pd.DataFrame:
        """Each policy's experience of y, around the `terms` of its price and the controls."""
        counted = self.responses.counted
        model = self.models[counted]
        terms = [*terms, *self.held(counted)]
        level = level_for_total(model.rows, terms, 0.0, self.responses.observed("frequency"))
        price = Predictor([Term(INTERCEPT, np.array([level])), *terms])
        return rate_experience(model.rows, price, model.noise, model.degrees_of_freedom)

    def held(self, response: int) -> list[Term]:
        """The terms of a response that are not among the `rated` tables."""
        return [*_fixed_terms(self.plan, self.responses, response), *self._controls(response)]

    def balance(self, part: str, terms: Sequence[Term], level: float) -> float:
        """The intercept, near `level`, at which the `terms` of the price or frequency add up."""
        mix = self.responses.mixes[part]
        controls = [
            Term(term.grid, multiplier * term.effect)
            for response, multiplier in enumerate(mix)
            for term in self._controls(response)
        ]
        observed = self.responses.observed(part)
        return balance(self.responses.rows[0], self.plan, terms, level, controls, observed)

    def with_multipliers(self, multipliers: Sequence[Callable[[Frame], FloatArray]]) -> Self:
        """For `balance`: the book is read again, and each row's price gets these `multipliers`."""
        every = [*self.plan.steering.multipliers, *multipliers]
        coder = Coder(self.plan.levels, every, self.source.scale, self.responses.has_prior)
        return replace(self, responses=replace(self.responses, rows=self.source.code(coder)))

    def _controls(self, response: int) -> list[Term]:
        terms = self.models[response].predictor.terms
        return [term for term in terms if self.plan.controls.keys() & term.grid.names]


def _fixed_terms(plan: Plan, responses: Responses, response: int) -> list[Term]:
    """The fixed tables belong to the frequency, and so to the pure premium but not the severity."""
    return plan.fixed if response == 0 or responses.is_premium else []


def _found_interactions(plan: Plan, models: Sequence[JointModel]) -> list[Grid]:
    grids = {block.grid.names: block.grid for model in models for block in model.blocks}
    return [grid for names, grid in grids.items() if len(names) > 1 and names not in plan.given]


def _tabulate(plan: Plan, models: Sequence[JointModel], counted: int) -> dict[Names, Table]:
    given = [grid for grid in plan.given.values() if len(grid.axes) > 1]
    found = _found_interactions(plan, models)
    grids = [
        *map(plan.level_grid, sorted([*plan.rated, *plan.controls])),
        *given,
        *found,
        INTERCEPT,
    ]
    # Unweighted, so that a cell's information is what an error there costs in deviance.
    sums = [m.rows.sum(passes.cell_sums, Predictor(m.predictor.terms), grids) for m in models]
    estimates = [model.estimates(without=plan.fixed) for model in models]
    link_name = models[0].rows.family.link_name
    tables = {}
    for k, grid in enumerate(grids):
        own = sums[0][k]._replace(raw_weighted_y=sums[counted][k].raw_weighted_y)
        dispersion = own.information.sum() / models[0].information
        table = Table.from_estimates(grid, own, dispersion, estimates)
        residuals = np.column_stack([each[k].residual(link_name) for each in sums])
        tables[grid.names] = replace(table, residuals=residuals)
    return purify(tables, [grid.names for grid in grids if _may_be_pure(plan, grid, found)])


def _may_be_pure(plan: Plan, grid: Grid, found: Sequence[Grid]) -> bool:
    """A given interaction can shed its main effects only if the one-way tables can take them."""
    if grid in found:
        return True
    if len(grid.axes) <= 1 or grid.joined is not None:
        return False
    if any(term.grid.names == grid.names for term in plan.prior):
        return False
    mains = [plan.given.get((column,)) for column in grid.names]
    pairs = zip(mains, grid.axes, strict=True)
    return all(main and main.joined is None and main.axes[0].refines(axis) for main, axis in pairs)
