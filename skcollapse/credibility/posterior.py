"""The joint posterior of the terms, and what the data say of each given the others.

Around the present fit the log-likelihood of the coefficients b is ``z'b - b'Hb / 2``. With the
prior variances D, and the coefficients scaled to unit prior variance, the posterior has

    covariance C = (I + D^½ H D^½)^-1,    mean a = C D^½ z.

This is the penalised quasi-likelihood of Breslow and Clayton (1993). One *wide* term may have
thousands of levels. Its block of H is diagonal, so it is eliminated first, by the Schur complement.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from skcollapse.utils import FloatArray

#: A coefficient with less credibility than this is held at zero, which saves most of the algebra.
LEAST_CREDIBILITY = 0.01


@dataclass(frozen=True, eq=False)
class Hessian:
    """H in three blocks. Without a wide term, the last two are empty.

    Attributes
    ----------
    narrow : ndarray of shape (n_coefficients, n_coefficients)
    coupling : ndarray of shape (n_coefficients, n_wide_levels)
    wide : ndarray of shape (n_wide_levels,)
        The diagonal.
    """

    narrow: FloatArray
    coupling: FloatArray
    wide: FloatArray

    def __matmul__(self, vector: FloatArray) -> FloatArray:
        narrow, wide = np.split(vector, [len(self.narrow)])
        top = self.narrow @ narrow + self.coupling @ wide
        return np.concatenate([top, narrow @ self.coupling + self.wide * wide])

    def scaled(self, factor: float) -> "Hessian":
        """H times a number."""
        return Hessian(factor * self.narrow, factor * self.coupling, factor * self.wide)


class Posterior:
    """The posterior at given prior `variances`. In every vector the wide term's part comes last.

    Attributes
    ----------
    mean : ndarray
        Of the coefficients.
    """

    def __init__(self, hessian: Hessian, z: FloatArray, variances: FloatArray) -> None:
        self._hessian = hessian
        n_narrow = len(hessian.narrow)
        variances, self._wide_variances = np.split(variances, [n_narrow])
        z, wide_z = np.split(z, [n_narrow])
        self._live = live = np.flatnonzero(
            variances * hessian.narrow.diagonal() > LEAST_CREDIBILITY
        )
        self._scale = scale = np.sqrt(variances[live])
        self._wide_complement = 1 / (1 + self._wide_variances * hessian.wide)
        # The variance of a wide effect if all other terms were known.
        self._wide_error = self._wide_variances * self._wide_complement

        # H and z of the live coefficients, once the wide term may adapt.
        self._taken = hessian.coupling[live] * np.sqrt(self._wide_error) * scale[:, None]
        self._z = z - hessian.coupling @ (self._wide_error * wide_z)
        precision = hessian.narrow[live][:, live] * scale * scale[:, None]
        if len(wide_z):
            precision -= self._taken @ self._taken.T
        precision[np.diag_indices_from(precision)] += 1
        self._factor = linalg.cholesky(
            precision.T, lower=True, overwrite_a=True, check_finite=False
        )
        self._scaled_mean = linalg.cho_solve((self._factor, True), scale * self._z[live])

        narrow = np.zeros(n_narrow)
        narrow[live] = scale * self._scaled_mean
        self._wide_score = wide_z - narrow @ hessian.coupling
        self.mean = np.concatenate([narrow, self._wide_error * self._wide_score])

    def cavities(self, terms: Sequence[slice]) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Each narrow term's score at zero and its information, once all other terms may adapt.

        These are the cavities of expectation propagation (Minka 2001). They are what is left when
        every term adapts, plus what the term's own coefficients had taken of that.
        """
        hessian = self._hessian
        rows = self._live_rows()
        whitened = self._whiten(rows)
        score = self._z - self._scaled_mean @ rows
        for term in terms:
            coupling = hessian.coupling[term]
            information = hessian.narrow[term, term] - coupling * self._wide_error @ coupling.T
            information -= whitened[:, term].T @ whitened[:, term]
            own = self._own(term)
            root = self._root[own.start :, own]
            taken = whitened[own.start :, term].T @ root
            returned = np.linalg.solve(root.T @ root, taken.T).T
            yield score[term] + returned @ self._scaled_mean[own], information + returned @ taken.T

    def wide_cavities(self) -> tuple[FloatArray, FloatArray]:
        """The same for each level of the wide term, given its other levels too."""
        taken = self._wide_complement * (self._wide_whitened**2).sum(axis=0)
        divisor = 1 + self._wide_variances * taken
        return self._wide_score / divisor, (self._hessian.wide - taken) / divisor

    def loadings(self, term: slice) -> FloatArray:
        """The errors of a term's coefficients, as multiples of standard normals that all share."""
        own = self._own(term)
        loadings = np.zeros((term.stop - term.start, len(self._live)))
        loadings[self._live[own] - term.start] = (self._root[:, own] * self._scale[own]).T
        return loadings

    def normals_of(self, term: slice, move: FloatArray) -> FloatArray:
        """The likeliest shared normals with which a term's coefficients `move` by so much.

        Through their own `loadings`, the other terms then make up for what they can of the move.
        """
        own = self._own(term)
        root = self._root[:, own]
        scaled = move[self._live[own] - term.start] / self._scale[own]
        return root @ np.linalg.solve(root.T @ root, scaled)

    def wide_errors(self) -> tuple[FloatArray, FloatArray]:
        """The wide term's `loadings`, and the variance of each level's own error."""
        return -(self._wide_whitened * self._wide_error).T, self._wide_error

    @cached_property
    def degrees_of_freedom(self) -> FloatArray:
        """The share of each coefficient's prior variance that the data remove."""
        narrow = np.zeros(len(self._z))
        narrow[self._live] = 1 - np.einsum("ij,ij->j", self._root, self._root)
        score_taken = self._wide_complement * (self._wide_whitened**2).sum(axis=0)
        wide = self._wide_error * (self._hessian.wide - score_taken)
        return np.maximum(np.concatenate([narrow, wide]), 0)

    @cached_property
    def _root(self) -> FloatArray:
        """The covariance of the live coefficients, scaled, is ``root' root``."""
        return linalg.lapack.dtrtri(self._factor, lower=1)[0]

    def _live_rows(self) -> FloatArray:
        """The live coefficients' scaled rows of H, once the wide term may adapt."""
        hessian = self._hessian
        rows = hessian.narrow[self._live] * self._scale[:, None]
        if len(hessian.wide):
            rows -= self._taken * np.sqrt(self._wide_error) @ hessian.coupling.T
        return rows

    @cached_property
    def _wide_whitened(self) -> FloatArray:
        return self._whiten(self._hessian.coupling[self._live] * self._scale[:, None])

    def _whiten(self, rows: FloatArray) -> FloatArray:
        """``root @ rows``, in half the time of a full product."""
        if not rows.size:
            return rows
        return linalg.blas.dtrmm(1.0, self._root, rows.T, side=1, lower=1, trans_a=1).T

    def _own(self, term: slice) -> slice:
        """A term's place among the live coefficients."""
        return slice(*np.searchsorted(self._live, [term.start, term.stop]))
