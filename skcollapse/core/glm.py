"""A GLM of main effects on cells, by damped Newton steps.

The objective is ``deviance / 2 + sum(ridge * coef ** 2) / 2``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcollapse.core.cells import Cells
from skcollapse.core.design import Design, InverseHessian
from skcollapse.utils import BoolArray, FloatArray, IntArray, warn

MAX_ITER = 100
MAX_HALVINGS = 40

#: A step is halved until it gains this share of what its slope promises (Armijo's rule).
SUFFICIENT_DECREASE = 1e-4

#: The largest change of a coefficient in one step. Full steps overshoot on small cells.
MAX_STEP = 3.0

#: Newton's method stops once a step would gain less than this share of the loss's scale.
TOLERANCE = 1e-13

#: A Hessian costs the square of the number of factors, and a gradient only that number. So with
#: this many, the last Hessian serves again while each step's gain is this share of the one before.
MIN_FACTORS_TO_REUSE = 12
REUSE_CONTRACTION = 0.02

#: A level without claims has no finite estimate, so it is shrunk to the base level as if by a
#: normal prior with this precision.
CLAIMLESS_PRECISION = 1.0

#: Several factors can also isolate a cell without claims between them. Its linear predictor then
#: runs further than this from the flat rate, and the effects that took it there are shrunk too.
RUNAWAY = 12.0


@dataclass(frozen=True, eq=False)
class GLMFit:
    """A fitted GLM.

    Attributes
    ----------
    cells : Cells
    design : Design
    index : ndarray
        The design matrix of `cells`.
    coef : ndarray
        The coefficients, as `design` lays them out.
    free : ndarray
        False for each unpenalised factor's base level, whose coefficient is zero.
    ridge : ndarray
        The loss is charged ``ridge * coef ** 2 / 2``.
    """

    cells: Cells
    design: Design
    index: IntArray
    coef: FloatArray
    free: BoolArray
    ridge: FloatArray

    @property
    def intercept(self) -> float:
        """The linear predictor where every effect is zero."""
        return float(self.coef[0])

    @property
    def effects(self) -> dict[str, FloatArray]:
        """Each factor's effects by level, on the link scale."""
        return {name: self.coef[block] for name, block in self.design.slices.items()}

    @cached_property
    def eta(self) -> FloatArray:
        """Each cell's linear predictor, without the offset."""
        return self.design.predict(self.index, self.coef)

    def eta_without(self, name: str) -> FloatArray:
        """Each cell's linear predictor with one factor left out."""
        return self.eta - self.effects[name][self.cells.codes[name]]

    @cached_property
    def deviance(self) -> float:
        """The deviance of the rows."""
        return self.cells.deviance(self.eta)

    @cached_property
    def information(self) -> FloatArray:
        """Each cell's Fisher information, at unit dispersion."""
        return self.cells.family.information(self.cells.weight, self.eta + self.cells.offset)

    @cached_property
    def degrees_of_freedom(self) -> FloatArray:
        """What each coefficient counts for: 1, 0 if fixed, or its credibility under a ridge."""
        own = self.design.gradient(self.index, self.information)
        return self.free * own / np.maximum(own + self.ridge, np.finfo(float).tiny)

    def pearson_dispersion(self) -> float:
        """Pearson's estimate of the dispersion, as R's ``summary.glm`` gives it."""
        residual = self.cells.count.sum() - self.degrees_of_freedom.sum()
        return self.cells.pearson(self.eta) / max(residual, 1.0)

    def covariance(self) -> InverseHessian:
        """The covariance of the coefficients, at unit dispersion."""
        return self.design.hessian(self.index, self.information, self.ridge).inverse(self.free)


def fit_glm(
    cells: Cells,
    ridge: Mapping[str, float] | None = None,
    start: Mapping[str, FloatArray] | None = None,
) -> GLMFit:
    """Fit an intercept and an effect for every level of every factor of `cells`.

    Parameters
    ----------
    cells : Cells
    ridge : dict of str to float, optional
        Factors whose effects are shrunk to zero, each with its penalty.
    start : dict of str to ndarray, optional
        Effects to start from, for any of the factors.
    """
    ridge = {name: value for name, value in (ridge or {}).items() if name in cells.sizes}
    design = Design(cells.sizes, wide=max(ridge, key=cells.sizes.__getitem__, default=None))
    index = design.index(cells.codes, len(cells))
    free, penalty = _identify(cells, design, ridge)
    coef = np.zeros(design.size)
    for name, effects in (start or {}).items():
        block = design.slices[name]
        coef[block] = effects - effects[~free[block]].sum()  # from the base level, if any
    coef[0] = cells.flat_predictor() - np.average(design.predict(index, coef), weights=cells.weight)
    coef = _newton(cells, design, index, coef, free, penalty)
    while (runaway := _runaway_effects(cells, design, index, coef) & (penalty == 0)).any():
        penalty[runaway] = CLAIMLESS_PRECISION * null_dispersion(cells)
        coef[runaway] = 0
        coef[0] = cells.flat_predictor()
        coef = _newton(cells, design, index, coef, free, penalty)
    return GLMFit(cells, design, index, coef, free, penalty)


def null_dispersion(cells: Cells) -> float:
    """The scale of a prior, or a start for the model of noise, where there is no fit yet.

    It is 1 for counts. Else it is the rows' squared scores over their information, around one flat
    rate, so that a claim on one day's exposure counts no more than on a year's.
    """
    family = cells.family
    if not family.has_dispersion:
        return 1.0
    flat = cells.flat_predictor()
    share = cells.weight / cells.count / cells.weight.sum()
    if family.link_name == "log":  # at most as if all of a cell's claims were on an average row
        most = cells.weighted_y**2 * cells.count / cells.weight
        cells = replace(cells, weighted_y_squared=np.minimum(cells.weighted_y_squared, most))
    estimate = cells.pearson_by_cell(np.full(len(cells), flat)) @ share
    mean_square = cells.weighted_y_squared @ share / family.variance(family.mean(flat))
    return float(max(estimate, 1e-10 * mean_square, 1e-100))


def credibility_ridge(cells: Cells, name: str, dispersion: float | None = None) -> float:
    """The ridge penalty that gives a factor's levels their Bühlmann-Straub credibility.

    The penalty is the dispersion over the variance between levels. With each level's score ``U``
    and information ``I`` at one flat rate, the moment estimate of that ratio is::

        sum(I) / (sum(U ** 2 / I) / dispersion - (n_levels - 1))

    This variance also holds what correlated factors explain, which errs towards adjusting fully.
    Pure noise keeps 1% credibility. The `dispersion` is by default the `null_dispersion`.
    """
    eta = np.full(len(cells), cells.flat_predictor())
    score = cells.by_level(name, cells.derivatives(eta)[1])
    information = cells.by_level(name, cells.family.information(cells.weight, eta + cells.offset))
    seen = information > 0
    chi_squared = (score[seen] ** 2 / information[seen]).sum()
    chi_squared /= dispersion or null_dispersion(cells)
    excess = chi_squared - (seen.sum() - 1)
    return float(information.sum() / max(excess, 0.01 * seen.sum()))


def _identify(
    cells: Cells, design: Design, ridge: Mapping[str, float]
) -> tuple[BoolArray, FloatArray]:
    """Which coefficients are free, and the penalties that keep all of those finite."""
    free = np.ones(design.size, dtype=bool)
    penalty = np.zeros(design.size)
    for name, block in design.slices.items():
        if name in ridge:
            penalty[block] = ridge[name]
            continue
        estimable = cells.family.is_estimable(
            cells.by_level(name, cells.weight), cells.by_level(name, cells.weighted_y)
        )
        if not estimable.all():
            penalty[block] = ~estimable * CLAIMLESS_PRECISION * null_dispersion(cells)
        exposure = cells.by_level(name, cells.raw_weight)
        base = np.lexsort((-exposure, ~estimable))[0]  # the most exposed level with claims
        free[block.start + base] = False
    return free, penalty


def _runaway_effects(cells: Cells, design: Design, index: IntArray, coef: FloatArray) -> BoolArray:
    """The effects that are on their way to infinity."""
    large = np.abs(coef) > RUNAWAY / 3
    large[0] = False
    if large.any():
        far = np.abs(design.predict(index, coef) - cells.flat_predictor()) > RUNAWAY
        large &= (far & ~cells.family.is_estimable(cells.weight, cells.weighted_y)).any()
    return large


def _newton(
    cells: Cells,
    design: Design,
    index: IntArray,
    coef: FloatArray,
    free: BoolArray,
    ridge: FloatArray,
) -> FloatArray:
    """The optimum from the start `coef`, or the first point at which an effect runs away."""

    def evaluate(coef: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        loss, gradient, curvature = design.evaluate(cells, index, coef)
        return loss + ridge @ coef**2 / 2, gradient + ridge * coef, curvature

    loss, gradient, curvature = evaluate(coef)
    # Only the identity link puts the coefficients in the units of y.
    linear = cells.family.link_name == "identity"
    tolerance = TOLERANCE * (cells.weighted_y_squared.sum() if linear else curvature.sum())
    inverse = None
    last_gain = np.inf
    for _ in range(MAX_ITER):
        if (_runaway_effects(cells, design, index, coef) & (ridge == 0)).any():
            return coef
        step = None if inverse is None else inverse.solve(gradient)
        if step is None or gradient @ step > REUSE_CONTRACTION * last_gain:
            inverse = design.hessian(index, curvature, ridge).inverse(free)
            step = inverse.solve(gradient)
        if len(design.slices) < MIN_FACTORS_TO_REUSE:
            inverse = None
        last_gain = float(gradient @ step)
        if last_gain <= tolerance:
            return coef - step
        if not linear:
            step *= min(1.0, MAX_STEP / np.abs(step).max())
        for _ in range(MAX_HALVINGS):
            new_loss, new_gradient, curvature = evaluate(coef - step)
            rounding = 1e-14 * abs(loss)
            if new_loss <= loss - SUFFICIENT_DECREASE * (gradient @ step) + rounding:
                break
            step /= 2
        coef = coef - step
        loss = new_loss
        gradient = new_gradient
    warn(
        f"The GLM did not converge in {MAX_ITER} Newton steps. Check y and the offset for extreme "
        "values, raise min_weight, or adjust for fewer columns.",
        ConvergenceWarning,
    )
    return coef
