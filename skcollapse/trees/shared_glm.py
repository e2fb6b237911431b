"""The GLM of all columns in their present groups, and one column with the others held fixed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skcollapse.core import (
    Cells,
    GLMFit,
    fit_glm,
    group_floor,
    profiles,
)
from skcollapse.trees.sums import LevelSums
from skcollapse.utils import FloatArray, IntArray

#: An estimated dispersion is at least this share of y's mean square, which is all it resolves.
LEAST_DISPERSION = 1e-14


class SharedGLM:
    """A GLM in which the columns to bin are grouped, and any others keep their levels.

    Changing one column's groups costs one pass over the cells, as the other effects stay put.
    `refit` then lets them all move.

    Parameters
    ----------
    rows, cells : Cells
        The book, ungrouped: by row, and merged over the model's columns.
    names : list of str
        The columns to bin. Each starts as one group.
    ridge : dict of str to float
    dispersion_rule : float, "auto" or "pearson"
        "auto" is the family's own: 1 for counts, and else Pearson's estimate.
    min_weight : float or None

    Attributes
    ----------
    assignments : dict of str to ndarray
        The present groups of each column to bin.
    fit : GLMFit
        The GLM at the last `refit`.
    dispersion, residual_df : float
        From that fit. The degrees of freedom are infinite if the dispersion is not Pearson's.
    """

    fit: GLMFit

    def __init__(
        self,
        rows: Cells,
        cells: Cells,
        names: Sequence[str],
        ridge: Mapping[str, float],
        dispersion_rule: float | str,
        min_weight: float | None,
    ) -> None:
        self.rows = rows
        self.cells = cells
        self.ridge = ridge
        self.min_weight = min_weight
        self.dispersion_rule = dispersion_rule
        if dispersion_rule == "auto":
            self.dispersion_rule = "pearson" if cells.family.has_dispersion else 1.0
        self.assignments = {name: np.zeros(cells.sizes[name], dtype=np.intp) for name in names}
        self._intercept = 0.0
        self._level_effects: dict[str, FloatArray] = {}

    def refit(self, *, adjusted: bool = True) -> None:
        """Fit all effects together; with `adjusted` false, only those of the columns to bin."""
        cells = self.cells if adjusted else self.cells.only(self.assignments)
        start = {
            name: self._by_group(name, effects) for name, effects in self._level_effects.items()
        }
        self.fit = fit_glm(cells.regroup(self.assignments), self.ridge, start)
        self._intercept = self.fit.intercept
        self._level_effects = {
            name: effects[self.assignments.get(name, slice(None))]
            for name, effects in self.fit.effects.items()
        }
        self._eta = self.cells.predictor(self._intercept, self._level_effects)
        self.dispersion, self.residual_df = self._estimate_dispersion()

    def regroup(self, column: "AdjustedColumn", assignment: IntArray) -> None:
        """Give a column other groups, with the effects that are best beside the others'."""
        sums = column.sums
        weight = np.bincount(assignment, sums.weight)
        weighted_y = np.bincount(assignment, sums.weighted_y)
        effects = sums.predictor(weight, weighted_y)[assignment]
        if sums.family.link_name == "logit":  # its sums depart from the mean probability
            mean = sums.family.mean(column.eta + self.cells.offset)
            effects -= sums.family.link(np.average(mean, weights=self.cells.weight))
        self.assignments[column.name] = assignment
        self._level_effects[column.name] = effects
        self._eta = column.eta + effects[self.cells.codes[column.name]]

    def column(self, name: str) -> "AdjustedColumn":
        """A column as its tree sees it now."""
        own = self._level_effects[name][self.cells.codes[name]]
        return AdjustedColumn(self, name, self._eta - own)

    @cached_property
    def cell_of_row(self) -> IntArray:
        """For each row, a cell with the same levels."""
        both = (self.cells, self.rows)
        keys = [
            (np.concatenate([part.codes[name] for part in both]), size)
            for name, size in self.cells.sizes.items()
        ]
        profile, _ = profiles(keys, len(self.cells) + len(self.rows))
        cell = np.empty(profile.max() + 1, dtype=np.intp)
        cell[profile[: len(self.cells)]] = np.arange(len(self.cells))
        return cell[profile[len(self.cells) :]]

    def _by_group(self, name: str, level_effects: FloatArray) -> FloatArray:
        if (assignment := self.assignments.get(name)) is None:
            return level_effects
        return np.bincount(assignment, level_effects) / np.bincount(assignment)

    def _estimate_dispersion(self) -> tuple[float, float]:
        if not isinstance(self.dispersion_rule, str):
            return float(self.dispersion_rule), np.inf
        n_parameters = self.fit.degrees_of_freedom.sum()
        return self.fit.pearson_dispersion(), max(self.cells.count.sum() - n_parameters, 1.0)


@dataclass(frozen=True, eq=False)
class AdjustedColumn:
    """The column `name` of a `model`, given `eta`, each cell's linear predictor without it."""

    model: SharedGLM
    name: str
    eta: FloatArray

    @cached_property
    def sums(self) -> LevelSums:
        """The column's sums by level."""
        model = self.model
        cells = model.cells
        weight, weighted_y = cells.level_sums(self.name, self.eta)
        raw_weight = cells.by_level(self.name, cells.raw_weight)
        sums = LevelSums(
            cells.family, weight, weighted_y, raw_weight, model.dispersion, model.residual_df
        )
        if model.dispersion_rule == "pearson":
            sums = self._with_resolvable_dispersion(self._with_variance_within_levels(sums))
        floor = group_floor(cells, weight, weighted_y, sums.dispersion, model.min_weight)
        return replace(sums, floor=floor)

    @property
    def sample_size(self) -> float:
        """BIC's n. Where the dispersion is known, it must not depend on how rows are summed."""
        cells = self.model.cells
        if cells.family.has_dispersion or self.model.dispersion_rule == "pearson":
            return float(cells.count.sum())
        return float(max(cells.raw_weight.sum(), cells.raw_weighted_y.sum()))

    def folds(self, n_folds: int | None, seed: int, fold: IntArray | None = None) -> FloatArray:
        """The three sums of each fold and level. `fold` is by row, or random."""
        sums = self.sums
        rng = np.random.default_rng(seed)
        claims = np.round(sums.weighted_y)
        is_poisson = sums.family.power == 1 and self.model.dispersion == 1
        if n_folds and is_poisson and np.allclose(sums.weighted_y, claims, rtol=1e-6, atol=1e-6):
            # Cut every policy's time into equal parts. A Poisson claim is as likely to fall in any
            # of them, so these folds are independent however the rows were summed.
            dealt = rng.multinomial(claims.astype(np.int64), np.full(n_folds, 1 / n_folds)).T
            parts = (sums.weight / n_folds, dealt, sums.raw_weight / n_folds)
            return np.array(np.broadcast_arrays(*parts))

        rows = self.model.rows
        if fold is None:
            assert n_folds is not None
            fold = rng.permutation(len(rows)) % n_folds
        else:
            n_folds = int(fold.max()) + 1
        codes = fold * len(sums) + rows.codes[self.name]
        rows = rows.with_factor(self.name, codes, n_folds * len(sums))
        weight, weighted_y = rows.level_sums(self.name, self.eta[self.model.cell_of_row])
        raw_weight = rows.by_level(self.name, rows.raw_weight)
        return np.reshape([weight, weighted_y, raw_weight], (3, n_folds, len(sums)))

    def _with_variance_within_levels(self, sums: LevelSums) -> LevelSums:
        """The F test wants the variance within groups. Until there are some, levels serve."""
        is_split = self.model.assignments[self.name].any()
        if is_split or sums.family.power != 0 or sums.residual_df < 2 * len(sums):
            return sums
        squares = sums.dispersion * sums.residual_df - sums.gain(sums.weight, sums.weighted_y)
        residual_df = sums.residual_df - (len(sums) - 1)
        return replace(sums, dispersion=squares / residual_df, residual_df=residual_df)

    def _with_resolvable_dispersion(self, sums: LevelSums) -> LevelSums:
        cells = self.model.cells
        variance = cells.family.variance(cells.weighted_y.sum() / cells.weight.sum())
        mean_square = cells.weighted_y_squared.sum() / cells.count.sum() / variance
        least = LEAST_DISPERSION * mean_square or 1.0
        return replace(sums, dispersion=float(max(sums.dispersion, least)))
