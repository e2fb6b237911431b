"""One fit: measure the noise, set the penalty, and have glum find the coefficients."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from skcollapse.core import RUNAWAY, fit_glm, null_dispersion, weigh_rows
from skcollapse.glm.penalty import Penalty, learn_variances
from skcollapse.glm.terms import Design
from skcollapse.utils import FloatArray, IntArray, warn

#: The variances and the noise each depend on the other, and take at most this many turns.
MAX_TURNS = 4
DISPERSION_TOLERANCE = 0.05

#: Even a perfect fit keeps this share of the dispersion around one flat rate.
LEAST_DISPERSION = 1e-8

#: The variances start from effects of about this size on the link scale.
START_SIZE = 0.3

#: glum stops at this gradient for each unit of weight, once y has a mean or a spread of 1.
GRADIENT_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Estimate:
    """The coefficients of a `Design`, their covariance, and the dispersion."""

    coef: FloatArray
    covariance: FloatArray
    dispersion: float


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits a `design` whose rows have the units `policy`, or an engine's sums of `products`."""

    design: Design
    policy: IntArray | None
    products: FloatArray | None
    l1_ratio: float

    def with_alpha(self, alpha: float) -> Estimate:
        """The fit under glum's own penalty."""
        design = self.design
        cells = design.cells
        penalty = Penalty.of_alpha(design, alpha, self.l1_ratio, null_dispersion(cells))
        coef = solve(design, penalty)
        farthest = np.abs(design.predictor(cells, coef) - design.flat).max()
        if farthest > RUNAWAY and cells.family.link_name != "identity":
            warn(
                "Some prices are extreme: together, the columns single out rows without claims, or "
                "a number is far from the others. Raise alpha, or leave it at 'auto'."
            )
        information = design.quadratic(coef)[1]
        inverse = _invert(information + penalty.ridge)
        dispersion = self._dispersion(coef, float(np.sum(inverse * information)))
        return Estimate(coef, dispersion * inverse, dispersion)

    def with_learnt_penalty(self) -> Estimate:
        """The fit under the penalty that the data call for."""
        design = self.design
        if design.size == 1:
            return self.with_alpha(0.0)
        coef = design.start
        variances = (START_SIZE * design.unit) ** 2 * np.hstack(
            [t.spectra[0] for t in design.terms]
        )
        dispersion = null_dispersion(design.cells)
        for _ in range(MAX_TURNS):
            coef, variances, size = learn_variances(design, dispersion, coef, variances)
            guess, dispersion = dispersion, self._dispersion(coef, size)
            if math.isclose(guess, dispersion, rel_tol=DISPERSION_TOLERANCE):
                break
        coef = solve(design, Penalty.of_variances(design, variances, dispersion, self.l1_ratio))
        prior = Penalty.of_variances(design, variances, dispersion, l1_ratio=0.0)
        inverse = _invert(design.quadratic(coef)[1] + prior.ridge)
        return Estimate(coef, dispersion * inverse, dispersion)

    def _dispersion(self, coef: FloatArray, n_parameters: float) -> float:
        """The rows keep the user's weights, so that the prices add up to the claims."""
        rows = self.design.rows
        eta = self.design.predictor(rows, coef)
        found = weigh_rows(rows, eta, n_parameters, policy=self.policy, products=self.products)
        return max(found.dispersion, LEAST_DISPERSION * null_dispersion(self.design.cells))


def solve(design: Design, penalty: Penalty) -> FloatArray:
    """The coefficients with the least half deviance plus `penalty`, by glum."""
    import glum

    cells = design.cells
    if design.size == 1:  # glum needs a column
        return fit_glm(cells.merge([])).coef
    family = cells.family
    # glum's tolerance is absolute, so y is measured against one flat rate.
    shift = design.start * (family.link_name != "logit")
    if family.link_name != "logit":
        cells = cells.absorb_offset(np.full(len(cells), design.flat))
    matrix = design.matrix[:, 1:]
    lasso = penalty.lasso[1:]
    ridge = penalty.ridge[1:, 1:]
    signs = np.hstack([term.signs for term in design.terms])
    bounds: dict[str, Any] = {}
    if signs.any():
        bounds["lower_bounds"] = np.where(signs > 0, 0, -np.inf)
        bounds["upper_bounds"] = np.where(signs < 0, 0, np.inf)
    # glum halves each of the two penalties at this l1_ratio, and divides the loss by the weight.
    l1_ratio = 0.5 if lasso.any() else 0.0
    glm = glum.GeneralizedLinearRegressor(
        family=family.name,
        link=family.link_name,
        alpha=1 / (1 - l1_ratio) / cells.weight.sum(),
        l1_ratio=l1_ratio,
        P1=lasso,
        P2=ridge,
        gradient_tol=GRADIENT_TOLERANCE * design.unit,
        **bounds,
    )
    y = cells.weighted_y / cells.weight
    if family.link_name == "logit":
        y = y.clip(0, 1)
    offset = cells.offset if cells.offset.any() else None
    if offset is None and not np.ptp(y):  # which glum refuses, though one rate fits it exactly
        return design.start
    glm.fit(sparse.csc_matrix(matrix), y, sample_weight=cells.weight, offset=offset)
    return np.append(glm.intercept_, glm.coef_) + shift


def _invert(information: FloatArray) -> FloatArray:
    scale = np.sqrt(information.diagonal())
    factor = linalg.cho_factor(information / np.outer(scale, scale))
    return linalg.cho_solve(factor, np.diag(1 / scale)) / scale[:, None]
