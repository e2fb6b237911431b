"""A term's prior: the patterns that its effects may follow, and how large each may be.

The effects are ``basis @ b``. Given a *size* s and a *shape*, the coefficients b are independent
normals with mean zero and the variances ``s² spectra[shape]``. The size may be zero, and is
averaged over as ``averaging.py`` describes.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from skcollapse.core import constants
from skcollapse.utils import FloatArray

#: A curve has this many bends. Anything finer must be a step, a spike or roughness.
N_BENDS = 20


class Kind(NamedTuple):
    """Terms of one kind learn from each other how often they matter, and how much."""

    name: str
    n_columns: int = 1


COLUMN = Kind("column")
CHANGE = Kind("change")  # of a column, from the prior tariff
JUMP = Kind("jump")
CORNER = Kind("jump", 2)
ROUGHNESS = Kind("roughness")


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior of one term.

    Attributes
    ----------
    kind : Kind
    basis : ndarray of shape (n_cells, n_coefficients), or None
        Its columns are nearly uncorrelated over the book. None stands for the identity, in a term
        of too many cells to hold one.
    spectra : ndarray of shape (n_shapes, n_coefficients)
    handicap : float
        Added to its log Bayes factors, if the data chose its basis from many.
    """

    kind: Kind
    basis: FloatArray | None
    spectra: FloatArray
    handicap: float = 0.0

    @classmethod
    def single(cls, kind: Kind, pattern: FloatArray) -> Self:
        """One coefficient times a `pattern`."""
        return cls(kind, pattern[:, None], np.ones((1, 1)))

    @classmethod
    def independent(cls, exposure: FloatArray, kind: Kind = COLUMN) -> Self:
        """An independent effect for each cell, as in Bühlmann and Straub (1970).

        What all cells have in common is left to the intercept.
        """
        share = untied(_shares(exposure))
        contrasts = linalg.null_space(np.ones((1, len(share))))
        covariance = np.diag(share) - np.outer(share, share)
        basis = contrasts @ np.linalg.eigh(contrasts.T @ covariance @ contrasts)[1]
        return cls(kind, basis, np.ones((1, len(share) - 1)))

    @classmethod
    def wide(cls, n_cells: int) -> Self:
        """The same for a column with too many levels to hold a basis."""
        return cls(COLUMN, None, np.ones((1, n_cells)))

    @classmethod
    def curve(cls, position: FloatArray, exposure: FloatArray) -> Self:
        """A trend and ever finer bends along `position`; and an effect for a last, missing level.

        The bends are the eigenfunctions of a cubic spline's prior, which are orthonormal over the
        book (Demmler and Reinsch 1975). On cosines of frequency k that prior has variances of
        1 / k⁴. A power of its eigenvalues gives a smoother or a rougher curve.
        """
        n_ordered = len(position)
        share = _shares(exposure[:n_ordered])
        trend = position - share @ position
        trend /= np.sqrt(share @ trend**2)
        # The cosines run past each end, where they would else force a flat curve.
        frequency = np.arange(1.0, 2 * N_BENDS + 1)
        cosines = np.cos(np.pi * np.outer((1 + 4 * position) / 6, frequency)) / frequency**2
        cosines -= share @ cosines + np.outer(trend, (share * trend) @ cosines)
        _, roots, vectors = np.linalg.svd(cosines * np.sqrt(share)[:, None], full_matrices=False)
        n_bends = min(N_BENDS, n_ordered - 2)
        bends = cosines @ vectors[:n_bends].T / roots[:n_bends]
        fading = (roots[:n_bends] / roots[0]) ** 2
        spectra = np.array([[1, *first * fading**power] for first, power in constants.CURVE_SHAPES])
        spectra /= spectra.sum(axis=1, keepdims=True)

        # Missing values lie outside the curve, and are shrunk to its average.
        n_missing = len(exposure) - n_ordered
        basis = linalg.block_diag(np.column_stack([trend, bends]), np.eye(n_missing))
        return cls(COLUMN, basis, np.pad(spectra, [(0, 0), (0, n_missing)], constant_values=1))

    @property
    def n_coefficients(self) -> int:
        """The number of coefficients."""
        return int(self.spectra.shape[1])

    def effect(self, coefficients: FloatArray) -> FloatArray:
        """Each cell's effect."""
        return coefficients if self.basis is None else self.basis @ coefficients

    def project(self, score: FloatArray, information: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each coefficient's score and information, from those of the cells."""
        if self.basis is None:
            return score, information
        return score @ self.basis, information @ self.basis**2


def untied(share: FloatArray) -> FloatArray:
    """Shares of which no two are equal. Rounding would else decide between tied eigenvectors."""
    share = share * np.linspace(1, 1.001, len(share))
    return share / share.sum()


def _shares(exposure: FloatArray) -> FloatArray:
    """Each cell's share of the book. A little is spread evenly, so that no cell has none."""
    share = exposure / max(exposure.sum(), 1e-300) + 0.01 / len(exposure)
    return share / share.sum()
