"""Wald tests on a fitted GLM: of differences between levels, and of whole factors."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from skcollapse.core import JITTER, GLMFit
from skcollapse.utils import BoolArray, FloatArray, IntArray

#: A coefficient is aliased if earlier ones leave it less than this share of its information.
ALIASED = 1e-5

#: A perfect fit has no dispersion to divide by.
MIN_DISPERSION = 1e-100


@dataclass(frozen=True, eq=False)
class Estimates:
    """One factor's effects, and what is needed to test them.

    Attributes
    ----------
    effect : ndarray
        By level; zero for the base level and for aliased ones.
    covariance : ndarray
    residual_df : float
        The degrees of freedom of the estimated dispersion; infinite if it is known.
    """

    effect: FloatArray
    covariance: FloatArray
    residual_df: float

    @property
    def free(self) -> BoolArray:
        """The levels whose effect was estimated."""
        return self.covariance.diagonal() > 0

    def std_error(self, first: IntArray, second: IntArray) -> FloatArray:
        """The standard error of the difference in each pair; infinite if neither is estimated."""
        own = self.covariance.diagonal()
        variance = own[first] + own[second] - 2 * self.covariance[first, second]
        return np.sqrt(np.where(variance > 0, variance, np.inf))

    def differences(self, first: IntArray, second: IntArray) -> dict[str, FloatArray]:
        """A two-sided test of each pair of levels by itself, as columns of a table."""
        difference = self.effect[first] - self.effect[second]
        std_error = self.std_error(first, second)
        p_value = self.tail((difference / std_error) ** 2, 1)
        return {"difference": difference, "std_error": std_error, "p_value": p_value}

    def joint_p_value(self) -> float:
        """The test that all levels are alike, given the other factors (a type III test).

        The statistic is ``effect' inv(covariance) effect``.
        """
        effect = self.effect[self.free]
        if not len(effect):
            return 1.0
        statistic = effect @ np.linalg.solve(self.covariance[np.ix_(self.free, self.free)], effect)
        return float(self.tail(statistic, len(effect)))

    def tail(self, statistic: ArrayLike, df: int) -> FloatArray:
        """The chance of a larger Wald statistic: chi-squared, or F if the dispersion is fitted."""
        if math.isinf(self.residual_df):
            return special.chdtrc(df, statistic)
        return special.fdtrc(df, self.residual_df, np.divide(statistic, df))


@dataclass(frozen=True, eq=False)
class FullRankFit:
    """A GLM in which aliased coefficients are held at zero, later factors giving way to earlier.

    Without that, two identical factors would each look insignificant beside the other.

    Attributes
    ----------
    fit : GLMFit
    information : ndarray
        The information matrix at unit dispersion, less a wide factor.
    estimable : ndarray
        The positions of the coefficients that remain.
    """

    fit: GLMFit
    information: FloatArray
    estimable: IntArray

    @classmethod
    def from_fit(cls, fit: GLMFit) -> Self:
        """Find the aliased coefficients, as the vanishing pivots of a Cholesky factorisation."""
        information = fit.design.hessian(fit.index, fit.information, fit.ridge).dense
        free = np.flatnonzero(fit.free[: len(information)])
        block = information[np.ix_(free, free)]
        own = block.diagonal()
        pivots = linalg.cholesky(block + np.diag(JITTER * own)).diagonal() ** 2
        return cls(fit, information, free[pivots > ALIASED * own])

    @property
    def rank(self) -> float:
        """The number of parameters. A factor under a ridge counts for its credibility."""
        counts = self.fit.degrees_of_freedom
        return float(counts[self.estimable].sum() + counts[len(self.information) :].sum())

    def dispersion(self, setting: str | float) -> tuple[float, float]:
        """The dispersion that `setting` asks for, and its degrees of freedom."""
        cells = self.fit.cells
        if not isinstance(setting, str):
            return float(setting), math.inf
        if setting != "pearson" and not cells.family.has_dispersion:
            return 1.0, math.inf
        residual_df = max(cells.count.sum() - self.rank, 1.0)
        estimate = cells.pearson(self.fit.eta) / residual_df
        return max(estimate, MIN_DISPERSION), residual_df

    def estimates(self, dispersion: str | float) -> dict[str, Estimates]:
        """The estimates of each factor but a wide one."""
        scale, residual_df = self.dispersion(dispersion)
        n = len(self.information)
        kept = np.ix_(self.estimable, self.estimable)
        inverse = np.zeros((n, n))
        inverse[kept] = np.linalg.inv(self.information[kept])
        # The same predictions, from the estimable coefficients alone.
        coef = inverse @ (self.information @ self.fit.coef[:n])
        return {
            name: Estimates(coef[block], scale * inverse[block, block], residual_df)
            for name, block in self.fit.design.slices.items()
            if block.stop <= n
        }
