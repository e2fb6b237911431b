"""Terms that are too large for the joint posterior, and are fitted in turn with it."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize

from skcollapse.autotariff.passes import CellSums
from skcollapse.autotariff.priors import MAX_STRENGTH
from skcollapse.autotariff.strengths import EVEN_ODDS_EVIDENCE, MIN_STRENGTH
from skcollapse.autotariff.terms import Grid, mean_by
from skcollapse.core import Family, get_family
from skcollapse.spatial import AreaSums, LatentModel, SpatialPosterior, build_model, fit_posterior
from skcollapse.utils import FloatArray, IntArray

#: Areas share their errors within this many equal steps of their effect.
N_SLICES = 24


class SideTerm(ABC):
    """One column's effects, which the other terms take as an offset.

    Attributes
    ----------
    effect, variance : ndarray
        Each level's posterior mean and variance, given the other terms.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.effect = np.zeros(grid.size)
        self.variance = np.zeros(grid.size)

    @abstractmethod
    def update(self, sums: CellSums, family: Family, dispersion: float) -> None:
        """Fit the effects again, from the sums by level at the present ones."""

    def errors(self) -> tuple[FloatArray, FloatArray]:
        """The levels' loadings on errors that they share, and the variances of their own."""
        return np.zeros((self.grid.size, 0)), self.variance


class CredibilityTerm(SideTerm):
    """Independent effects with one variance v: each is ``v z / (1 + v h)``, Bühlmann-Straub's."""

    def update(self, sums: CellSums, family: Family, dispersion: float) -> None:
        information = sums.information / dispersion
        z = sums.score / dispersion + information * self.effect

        def evidence(log_strength: float) -> float:
            signal = np.exp(log_strength) * information
            return float((z**2 * np.exp(log_strength) / (1 + signal) - np.log1p(signal)).sum())

        def slope(log_strength: float) -> float:
            spread = 1 + np.exp(log_strength) * information
            return float(((z / spread) ** 2 - information / spread).sum())

        low, high = np.log([MIN_STRENGTH, MAX_STRENGTH])
        best = low if slope(low) <= 0 else high
        if slope(low) > 0 > slope(high):
            best = optimize.brentq(slope, low, high, xtol=1e-12)
        strength = np.exp(best) if evidence(best) >= EVEN_ODDS_EVIDENCE else 0.0
        self.variance = strength / (1 + strength * information)
        # A level with one large claim would overshoot, so none moves by more than a large effect.
        self.effect = self.effect + (self.variance * z - self.effect).clip(-1, 1)


class MapTerm(SideTerm):
    """Areas, smoothed over their map by BYM2 as in `SpatialZoner`."""

    def __init__(self, grid: Grid, edges: IntArray) -> None:
        super().__init__(grid)
        self.edges = edges
        self._information = np.zeros(grid.size)
        self._model: LatentModel | None = None
        self._posterior: SpatialPosterior | None = None

    def update(self, sums: CellSums, family: Family, dispersion: float) -> None:
        area_sums = self._without_own_effect(sums, family, dispersion)
        if self._model is None:
            self._model = build_model("bym2", area_sums, edges=self.edges)
        posterior = fit_posterior(self._model, area_sums, integrate=False, start=self._posterior)
        marginals = posterior.marginals
        self._posterior = posterior
        self._information = sums.information
        self.variance = marginals.moments(marginals.grid.points)[1]
        effect = posterior.effect - np.average(posterior.effect, weights=sums.information)
        # Twice the log Bayes factor is at most z'effect less the degrees of freedom.
        z = (sums.score + sums.information * self.effect) / dispersion
        evidence = z @ effect - sums.information @ self.variance / dispersion
        self.effect = effect if evidence >= EVEN_ODDS_EVIDENCE else np.zeros(len(effect))

    def errors(self) -> tuple[FloatArray, FloatArray]:
        """Neighbours' errors go together, so a zone's mean is less sure than its areas suggest.

        Zones are close to unions of slices of the areas by effect. With M the slices' means, C the
        posterior covariance and D its diagonal, the shared errors have the covariance M (C - D) M'.
        """
        if self._posterior is None or not self.effect.any():
            return super().errors()
        step = (self.effect - self.effect.min()) / (np.ptp(self.effect) + 1e-9) * N_SLICES
        slices = np.unique(step.astype(np.intp), return_inverse=True)[1]
        means = mean_by(slices, self._information).toarray()
        excess = self._posterior.covariance_of(means) - np.diag(means**2 @ self.variance)
        variances, directions = np.linalg.eigh(excess)
        loadings = (directions * np.sqrt(variances.clip(0)))[slices]
        return loadings, np.maximum(self.variance - (loadings**2).sum(axis=1), 0)

    def _without_own_effect(self, sums: CellSums, family: Family, dispersion: float) -> AreaSums:
        """Under a log link, information and information plus score are expected and observed."""
        weight: FloatArray = sums.information
        if family.link_name != "log":
            working = sums.score + weight * self.effect
            return AreaSums(get_family("normal"), weight, working, dispersion)
        observed = np.where(weight + sums.score > 1e-9 * weight, weight + sums.score, 0)
        return AreaSums(family, *family.absorb_offset(weight, observed, -self.effect), dispersion)
