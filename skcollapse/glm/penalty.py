"""The penalty on the coefficients b: ``lasso @ |b| + b @ ridge @ b / 2``, beside half the deviance.

By default it is a prior whose variances are learnt as `CredibilityRegressor` learns them: each
column is shrunk by how likely it is to matter, and how much. A ridge of the dispersion over a
variance gives a level its Bühlmann-Straub credibility.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcollapse.core import CLAIMLESS_PRECISION, JITTER, MAX_STEP
from skcollapse.credibility import COLUMN, Evidence, Hessian, Posterior, SizePrior
from skcollapse.glm.terms import Design, has_claims
from skcollapse.utils import FloatArray

MAX_ROUNDS = 50

#: The variances have settled once a round moves the fit by less than this much deviance.
TOLERANCE = 1e-3

#: A term with more levels than this is eliminated from the Hessian, and judged level by level.
MAX_NARROW_LEVELS = 100

#: The prior variance of the intercept, and the least of any other coefficient.
_FLAT = 1e8
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Penalty:
    """The penalty on each coefficient, the intercept first."""

    lasso: FloatArray
    ridge: FloatArray

    @classmethod
    def of_variances(
        cls, design: Design, variances: FloatArray, dispersion: float, l1_ratio: float
    ) -> Self:
        """A mix of the Laplace and the normal prior that have these `variances`."""
        lasso = np.append(0, dispersion * np.sqrt(2 / variances))
        ridge = np.append(0, dispersion / variances)
        return cls(l1_ratio * lasso, np.diag((1 - l1_ratio) * ridge + _trace(design)))

    @classmethod
    def of_alpha(cls, design: Design, alpha: float, l1_ratio: float, dispersion: float) -> Self:
        """glum's penalty, and what keeps the coefficients finite however small that is.

        As in the groupers, a level without claims is shrunk to the base level.
        """
        cells = design.cells
        strength = np.full(design.size, alpha * cells.raw_weight.sum())
        strength[0] = 0
        ridge = np.diag((1 - l1_ratio) * strength + _trace(design))
        for term, own in zip(design.terms, design.slices, strict=True):
            if term.levels is not None:
                contrasts = term.contrasts(np.flatnonzero(~has_claims(cells, term.name)))
                ridge[own, own] += CLAIMLESS_PRECISION * dispersion * contrasts.T @ contrasts
        return cls(l1_ratio * strength, ridge)


def _trace(design: Design) -> FloatArray:
    """A ridge too small to move a price, which shares an effect out among columns that repeat."""
    cells = design.cells
    information = cells.family.information(cells.weight, design.flat + cells.offset)
    return np.append(0, JITTER * (information @ design.matrix.power(2))[1:])


def learn_variances(
    design: Design, dispersion: float, coef: FloatArray, variances: FloatArray
) -> tuple[FloatArray, FloatArray, float]:
    """From a start, the coefficients, their prior variances, and the parameters they count for."""
    for _ in range(MAX_ROUNDS):
        score, information = design.quadratic(coef)
        start = coef - design.start
        z = (score + information @ start) / dispersion
        hessian = _split(design, information / dispersion)
        posterior, variances = _settle(design, hessian, z, variances)
        step = posterior.mean - start
        largest = np.abs(design.predictor(design.cells, step)).max() / design.unit
        coef = coef + step / max(largest / MAX_STEP, 1)
        if step @ information @ step < dispersion:
            break
    return coef, variances, float(posterior.degrees_of_freedom.sum())


def _split(design: Design, information: FloatArray) -> Hessian:
    last = design.terms[-1]
    is_wide = last.is_one_hot and last.size > MAX_NARROW_LEVELS
    n = design.size - is_wide * last.size
    return Hessian(information[:n, :n], information[:n, n:], information.diagonal()[n:])


def _settle(
    design: Design, hessian: Hessian, z: FloatArray, variances: FloatArray
) -> tuple[Posterior, FloatArray]:
    """The posterior on one quadratic, once the terms' variances agree with it."""
    terms = [(t, own) for t, own in zip(design.terms, design.slices, strict=True) if t.size]
    spectra = [design.unit**2 * term.spectra for term, _ in terms]
    narrow = [own for _, own in terms if own.stop <= len(hessian.narrow)]
    prior = SizePrior(COLUMN)
    posterior = Posterior(hessian, z, np.append(_FLAT * design.unit**2, variances))
    for _ in range(MAX_ROUNDS):
        cavities = zip(posterior.cavities(narrow), spectra, strict=False)
        evidence = [Evidence.of(*cavity, spectrum) for cavity, spectrum in cavities]
        if len(hessian.wide):
            evidence.append(Evidence.of_uncorrelated(*posterior.wide_cavities(), spectra[-1]))
        sizes = prior.posteriors(np.array([own.by_size for own in evidence]))
        found = [own.average(size).variances for own, size in zip(evidence, sizes, strict=True)]
        least = _LEAST_VARIANCE * np.hstack([own[0] for own in spectra])
        # Halfway, or columns that repeat each other would hand their effect back and forth.
        variances = np.sqrt(variances * np.maximum(np.concatenate(found), least))
        before = posterior.mean
        posterior = Posterior(hessian, z, np.append(_FLAT * design.unit**2, variances))
        move = posterior.mean - before
        if move @ (hessian @ move) < TOLERANCE:
            break
    return posterior, variances
