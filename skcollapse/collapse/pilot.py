"""The pilot fit: a quick grouping of every factor, by backfitting.

The factors take turns. Each is segmented exactly, with the others' effects as an offset, so a
sweep costs one pass over the cells for each factor, however many levels there are. The pilot
tells the search which criterion and dispersion suit the book, which levels are worth telling
apart, and where to start.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from skcollapse.collapse.constraints import Constraints
from skcollapse.collapse.one_way import OneWay
from skcollapse.collapse.space import ModelSpace
from skcollapse.core import Book, Cells
from skcollapse.utils import FloatArray, IntArray

N_SWEEPS = 3

#: The pilot gives a factor at most this many groups.
MAX_GROUPS = 64

#: With fewer residual degrees of freedom than this, Pearson's estimate would mislead the pilot.
MIN_RESIDUAL_DF = 30


@dataclass(frozen=True, eq=False)
class PilotFactor:
    """One factor after the last sweep.

    Attributes
    ----------
    constraints : Constraints
        With the default floor, if that applies.
    sums : OneWay
        Its units' sums, given the other factors.
    partition : ndarray
        Each unit's group. It meets the constraints.
    """

    constraints: Constraints
    sums: OneWay
    partition: IntArray

    @property
    def group_of_level(self) -> IntArray:
        """Each level's group."""
        return self.partition[self.constraints.unit]

    @property
    def gain(self) -> float:
        """The deviance that its groups remove, given the other factors."""
        flat = np.zeros_like(self.partition)
        before, after = self.sums.deviances(np.array([flat, self.partition]))
        return max(float(before - after), 0.0)


@dataclass(frozen=True, eq=False)
class Pilot:
    """The pilot fit.

    Attributes
    ----------
    factors : list of PilotFactor
    dispersion : float
        What its deviances were divided by.
    """

    factors: list[PilotFactor]
    dispersion: float

    @property
    def chi_squared(self) -> float:
        """The factors' gains together, over the dispersion."""
        return sum(factor.gain for factor in self.factors) / self.dispersion


def fit_pilot(
    book: Book,
    factors: Sequence[Constraints],
    *,
    per_parameter: float,
    multiplicity: float,
    dispersion: str | float,
    default_floor: bool,
) -> Pilot:
    """Lower ``deviance / dispersion + per_parameter n_groups - 2 log prior``, factor by factor."""
    predictor = _Predictor(book.cells)
    n_parameters = 1
    fitted: list[PilotFactor] = []
    for sweep in range(N_SWEEPS):
        if fitted and book.adjusters:
            # An adjuster goes first, and turns alone would leave it much of a correlated factor's
            # effect. That factor's groups would then seem to lack fit.
            predictor.refit(book, {f.constraints.name: f.group_of_level for f in fitted})
        for name in book.adjusters:
            levels = np.arange(book.cells.sizes[name])
            predictor.put_back(name, predictor.take_out(name, levels), levels, book.ridge.get(name))
        # Before the first sweep, the factors' own effects would pass for overdispersion.
        setting = "exact" if sweep == 0 and dispersion == "pearson" else dispersion
        scale = _dispersion(book, predictor, n_parameters, setting)
        floor = book.least_weight(scale) if default_floor else 0.0
        fitted = []
        for factor in factors:
            constraints = factor.with_default_floor(book.cells, floor)
            sums = predictor.take_out(factor.name, factor.unit)
            charge = per_parameter * np.arange(factor.n_units)
            charge += 2 * multiplicity * factor.log_n_partitions[1:]
            best = _regroup(constraints, sums, scale * charge)
            predictor.put_back(factor.name, sums.merged(best.partition), best.group_of_level)
            fitted.append(best)
        n_parameters = 1 + sum(int(factor.partition.max()) for factor in fitted)
    return Pilot(fitted, scale)


def _regroup(constraints: Constraints, sums: OneWay, charge: FloatArray) -> PilotFactor:
    """The partition with the least deviance plus `charge`, which is listed from one group up."""
    space = ModelSpace([constraints])

    def score(partitions: IntArray) -> FloatArray:
        return sums.deviances(partitions) + charge[partitions.max(axis=1)]

    best = sums.best_partitions(space, score, space.simplest, MAX_GROUPS)[0]
    return PilotFactor(space.factors[0], sums, best)


def _dispersion(
    book: Book, predictor: "_Predictor", n_parameters: int, setting: str | float
) -> float:
    """The dispersion that `setting` asks for at this stage."""
    if not isinstance(setting, str):
        return float(setting)
    deviance = book.cells.deviance(predictor.eta)
    residual_df = book.likelihood.n_rows - n_parameters
    if setting == "r" and book.family.power >= 2:
        return max(deviance / book.likelihood.total_weight, 1e-100)
    if setting == "pearson" and residual_df >= MIN_RESIDUAL_DF:
        return max(book.cells.pearson(predictor.eta) / residual_df, 1e-100)
    return book.likelihood.dispersion(deviance)


class _Predictor:
    """The cells' linear predictor, in which one factor's effects are replaced at a time."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._intercept = cells.flat_predictor()
        self.eta = np.full(len(cells), self._intercept)
        self._effects = {name: np.zeros(size) for name, size in cells.sizes.items()}

    def of(self, rows: Cells) -> FloatArray:
        """The linear predictor of other cells with the same factors."""
        return rows.predictor(self._intercept, self._effects)

    def refit(self, book: Book, groups: Mapping[str, IntArray]) -> None:
        """Replace all effects by those of one GLM, in which these factors have these groups."""
        fit = book.fit(groups)
        self._intercept = fit.intercept
        self._effects = fit.effects | {name: fit.effects[name][groups[name]] for name in groups}
        self.eta = self.of(self.cells)

    def take_out(self, name: str, unit: IntArray) -> OneWay:
        """Remove a factor's effects, and sum by each level's `unit` given all that remains."""
        self.eta -= self._effects[name].take(self.cells.codes[name])
        return OneWay(self.cells.family, *self.cells.level_sums(name, self.eta)).merged(unit)

    def put_back(
        self, name: str, sums: OneWay, group: IntArray, ridge: float | None = None
    ) -> None:
        """Add the effects of each level's `group`, from the groups' `sums`."""
        family = self.cells.family
        mean = sums.weighted_y.sum() / sums.weight.sum()
        # A ridge acts as so much weight at the mean. A little keeps a group without claims finite.
        information = family.information(np.ones(1), family.link([mean]))[0]
        prior = max((ridge or 0) / information, 1e-6 * sums.weight.sum() / len(sums.weight))
        effect = family.link((sums.weighted_y + prior * mean) / (sums.weight + prior))
        if family.link_name == "logit":  # these sums are centred on the book's mean probability
            fitted = family.mean(self.eta + self.cells.offset)
            effect -= family.link(np.average(fitted, weights=self.cells.weight))
        self._effects[name] = effect[group]
        self.eta += self._effects[name].take(self.cells.codes[name])
