"""The joint posterior of all terms, and the strengths that the data support.

Around the present fit the log-likelihood of the effects ``e`` is ``z'e - e'He / 2``. With each
term's ``e = B b``, prior variances ``D``, and the coefficients scaled to unit prior variance,

    covariance C = (I + D^½ B'HB D^½)^-1,    mean a = C D^½ B'z.

The last term may have thousands of levels. Its effects are independent and its block of ``H`` is
diagonal, so it is eliminated first, by the Schur complement.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from skcollapse.autotariff.passes import NewtonSums
from skcollapse.autotariff.priors import Prior
from skcollapse.autotariff.terms import slices_of
from skcollapse.utils import FloatArray


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The log-likelihood's approximation, over the dispersion.

    Attributes
    ----------
    hessian : ndarray
        ``H`` among the cells of the *narrow* terms, which are all but the wide one.
    coupling : ndarray of shape (n_wide_cells, n_narrow_cells)
    wide_information : ndarray
        The diagonal of the wide term's own block. It is empty without such a term.
    z, wide_z : ndarray
    """

    hessian: FloatArray
    coupling: FloatArray
    wide_information: FloatArray
    z: FloatArray
    wide_z: FloatArray

    @classmethod
    def from_sums(
        cls, sums: NewtonSums, effects: FloatArray, n_wide: int, dispersion: float
    ) -> Self:
        """From the sums of a pass at the present `effects`, of which the last `n_wide` are wide."""
        n_narrow = len(effects) - n_wide
        hessian = full_hessian(sums, n_narrow) / dispersion
        coupling = sums.crossed[:, n_narrow:].T / dispersion if n_wide else np.empty((0, n_narrow))
        wide_information = sums.information[n_narrow:] / dispersion
        narrow, wide = np.split(effects, [n_narrow])
        score, wide_score = np.split(sums.score / dispersion, [n_narrow])
        z = score + hessian @ narrow + wide @ coupling
        wide_z = wide_score + coupling @ narrow + wide_information * wide
        return cls(hessian, coupling, wide_information, z, wide_z)


def full_hessian(sums: NewtonSums, n_cells: int) -> FloatArray:
    """The symmetric Hessian of the first `n_cells` cells."""
    upper = np.zeros((n_cells, n_cells))
    upper[: len(sums.crossed)] = sums.crossed[:, :n_cells]
    hessian = upper + upper.T
    np.fill_diagonal(hessian, sums.information[:n_cells])
    return hessian


class Projected:
    """A `Quadratic` in the coefficients of some priors' bases. It serves any of their strengths."""

    def __init__(self, quadratic: Quadratic, priors: Sequence[Prior]) -> None:
        self.quadratic = quadratic
        self.bases = [prior.basis for prior in priors]
        self.cells = slices_of(len(basis) for basis in self.bases)
        self.coefficients = slices_of(basis.shape[1] for basis in self.bases)
        self.hessian_basis = self._times_bases(quadratic.hessian)
        self.gram = self._times_bases(self.hessian_basis.T)
        self.coupling = self._times_bases(quadratic.coupling)
        self.z = self._times_bases(quadratic.z)

    def _times_bases(self, matrix: FloatArray) -> FloatArray:
        blocks = zip(self.cells, self.bases, strict=True)
        return np.hstack([matrix[..., cells] @ basis for cells, basis in blocks])


class JointPosterior:
    """The posterior at given strengths. Terms are known by their position among the `priors`.

    Attributes
    ----------
    mean, covariance : ndarray
        Of the scaled coefficients that have any prior variance, which are the `live` ones.
    wide_effect : ndarray
    """

    def __init__(self, projected: Projected, priors: Sequence[Prior], wide_strength: float) -> None:
        self.projected = projected
        self.priors = priors
        self.wide_strength = wide_strength
        quadratic = projected.quadratic
        variances = np.concatenate([prior.variances for prior in priors])
        self.live = np.flatnonzero(variances > 0)
        self.scale = np.sqrt(variances[self.live])
        # The variance of a wide effect if all other terms were known.
        self.wide_variance = wide_strength / (1 + wide_strength * quadratic.wide_information)

        precision = projected.gram[np.ix_(self.live, self.live)]
        z = projected.z[self.live]
        self._coupling = projected.coupling[:, self.live]
        if wide_strength > 0:
            half = self._coupling * np.sqrt(self.wide_variance)[:, None]
            precision -= half.T @ half
            z -= (self.wide_variance * quadratic.wide_z) @ self._coupling
        precision *= np.outer(self.scale, self.scale)
        precision[np.diag_indices_from(precision)] += 1
        factor = linalg.cholesky(precision, lower=True, overwrite_a=True, check_finite=False)
        # The covariance is root' root.
        self.root = linalg.lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        self.mean = self.root.T @ (self.root @ (self.scale * z))
        wide_score = quadratic.wide_z - self._coupling @ (self.scale * self.mean)
        self.wide_effect = self.wide_variance * wide_score

    def effect(self, term: int) -> FloatArray:
        """A narrow term's posterior mean in each cell."""
        coefficients = self._spread(self.scale * self.mean)[self.projected.coefficients[term]]
        return self.priors[term].basis @ coefficients

    def loadings(self, term: int) -> FloatArray:
        """The errors of a term's effects, as multiples of standard normals that all terms share.

        The last stands for the error in the strengths. Scaling a term's variances by e^t moves
        its coefficients by ``t C a``, and t has a variance of about 2 over its degrees of freedom.
        """
        own = self._own(term)
        basis = self.priors[term].basis[:, self.live[own] - self.projected.coefficients[term].start]
        errors = self.root[:, own].T
        drift = (
            errors @ (errors.T @ self.mean[own]) * _strength_error(self.degrees_of_freedom(term))
        )
        return (basis * self.scale[own]) @ np.column_stack([errors, drift])

    @property
    def wide_loadings(self) -> FloatArray:
        """The same for the wide term, whose effects also have errors of their own."""
        shrinkage = self.wide_variance / self.wide_strength
        # Thin levels say little about the strength: each counts as its credibility squared.
        drift = shrinkage * self.wide_effect * _strength_error(((1 - shrinkage) ** 2).sum())
        return np.column_stack([self._wide_errors, drift])

    @cached_property
    def _wide_errors(self) -> FloatArray:
        """The part of the wide effects' errors that comes from the other terms' errors."""
        scaled = self._coupling * self.scale
        whitened = linalg.blas.dtrmm(1.0, self.root, scaled.T, lower=1).T
        return -self.wide_variance[:, None] * whitened

    def degrees_of_freedom(self, term: int) -> float:
        """A narrow term's effective number of parameters."""
        return float(self._determined[self.projected.coefficients[term]].sum())

    @cached_property
    def wide_degrees_of_freedom(self) -> float:
        """The sum of the wide levels' credibilities, less what the other terms take of it."""
        if self.wide_strength == 0:
            return 0.0
        own = self.wide_variance @ self.projected.quadratic.wide_information
        return max(float(own - (self._wide_errors**2).sum() / self.wide_strength), 0.0)

    def evidence(self, term: int) -> float:
        """Twice the log Bayes factor for a narrow term, given the others.

        It is the ratio of the prior to the posterior density at zero: ``a'C^-1 a + log det C``.
        """
        own = self._own(term)
        covariance = self.root[:, own].T @ self.root[:, own]
        squares = self.mean[own] @ np.linalg.solve(covariance, self.mean[own])
        return float(squares + np.linalg.slogdet(covariance)[1])

    def feature_evidence(self, term: int) -> FloatArray:
        """The `evidence` for each of a term's steps and spikes."""
        end = self.projected.coefficients[term].stop
        features = slice(end - self.priors[term].n_features, end)
        variance = 1 - self._determined[features]
        return self._spread(self.mean)[features] ** 2 / variance + np.log(variance)

    @property
    def log_marginal(self) -> float:
        """Twice the log marginal likelihood, up to a constant of the data."""
        quadratic = self.projected.quadratic
        z = self.projected.z[self.live]
        fit = (self.scale * self.mean) @ z + self.wide_effect @ quadratic.wide_z
        wide_log_det = np.log1p(self.wide_strength * quadratic.wide_information).sum()
        return float(fit + 2 * np.log(self.root.diagonal()).sum() - wide_log_det)

    def residual(self, term: int) -> tuple[FloatArray, FloatArray]:
        """The score left in a term's cells, and its information once every term may adapt."""
        projected = self.projected
        cells = self.projected.cells[term]
        quadratic = projected.quadratic
        to_coefficients = projected.hessian_basis[cells][:, self.live]
        to_wide = quadratic.coupling[:, cells]
        score = quadratic.z[cells] - to_coefficients @ (self.scale * self.mean)
        information = quadratic.hessian[cells, cells].copy()
        if self.wide_strength > 0:
            score -= self.wide_effect @ to_wide
            taken_by_wide = to_wide.T * self.wide_variance
            information -= taken_by_wide @ to_wide
            to_coefficients -= taken_by_wide @ self._coupling
        taken = (to_coefficients * self.scale) @ self.root.T
        return score, information - taken @ taken.T

    def supported_priors(self) -> list[Prior]:
        """The priors after one step towards the most likely strengths.

        Each strength is multiplied by the sum of its coefficients' squared means over the sum of
        their degrees of freedom, both weighted by its share of their variance. The marginal
        likelihood is stationary where every such ratio is 1.
        """
        squares = self._spread(self.mean) ** 2
        updated = []
        for prior, own in zip(self.priors, self.projected.coefficients, strict=True):
            share = prior.spectra / np.maximum(prior.variances, 1e-300)
            ratio = (share @ squares[own]) / np.maximum(share @ self._determined[own], 1e-300)
            updated.append(replace(prior, strengths=prior.strengths * ratio))
        return updated

    def supported_wide_strength(self) -> float:
        """The wide term's strength after the same step."""
        return float(
            self.wide_effect @ self.wide_effect / max(self.wide_degrees_of_freedom, 1e-300)
        )

    @cached_property
    def _determined(self) -> FloatArray:
        """The share of each coefficient's prior variance that the data remove."""
        return self._spread(np.maximum(1 - np.einsum("ij,ij->j", self.root, self.root), 0))

    def _spread(self, of_live: FloatArray) -> FloatArray:
        values = np.zeros(len(self.projected.z))
        values[self.live] = of_live
        return values

    def _own(self, term: int) -> slice:
        """A term's place among the live coefficients."""
        own = self.projected.coefficients[term]
        return slice(*np.searchsorted(self.live, [own.start, own.stop]))


def _strength_error(degrees_of_freedom: float) -> float:
    """The standard deviation of the log of a variance that was estimated from so many effects."""
    return float(np.sqrt(2 / max(degrees_of_freedom, 2)))
