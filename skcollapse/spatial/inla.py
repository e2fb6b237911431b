"""Integrated nested Laplace approximations (INLA) on area sums.

Each effect's posterior is a mixture over a lattice of hyperparameters,

    p(x[i] | y) = sum over theta of p(x[i] | theta, y) p(theta | y),

in which `laplace` approximates both factors, and `hyperparameters` lays out the lattice. The
method is that of Rue, Martino and Chopin (2009), as given in Haringa (2016).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skcollapse.spatial.hyperparameters import Lattice, Peak, explore, find_peaks
from skcollapse.spatial.laplace import Conditional, Laplace
from skcollapse.spatial.marginals import Marginals, MixtureGrid
from skcollapse.spatial.models import LatentModel
from skcollapse.spatial.sums import AreaSums
from skcollapse.utils import FloatArray

#: The ends of every credible interval.
INTERVAL = (0.025, 0.975)

#: The log of a mean risk is held to this much above the mean of its log. Where an area has no
#: data and the variance is itself uncertain, the far tail would otherwise set the price.
MAX_UPLIFT = 1.0

_SUMMARY = ["mean", "sd", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class SpatialPosterior:
    """A fitted latent model. Each summary is computed when it is first asked for."""

    model: LatentModel
    sums: AreaSums
    peaks: list[Peak]
    lattice: Lattice

    @cached_property
    def conditionals(self) -> Conditional:
        """The posterior at each lattice point, one a row."""
        return Conditional(*map(np.array, zip(*self.lattice.conditionals.values(), strict=True)))

    @cached_property
    def marginals(self) -> Marginals:
        """The distribution of each area's effect."""
        given = self.conditionals
        weights = self.lattice.weights
        grid = MixtureGrid.around(weights, given.mean, given.variance)
        loss = self.sums.derivatives(grid.points)[0]
        return grid.mix(weights, given.cavity_mean, given.cavity_variance, -loss)

    @cached_property
    def risk(self) -> FloatArray:
        """Each area's posterior mean relativity against one rate for the whole map."""
        points = self.marginals.grid.points
        mean_risk = self.marginals.expect(self._relativity(points))
        mean_effect = self.marginals.expect(points)
        return np.minimum(mean_risk, self._relativity(mean_effect + MAX_UPLIFT * self.model.unit))

    @property
    def effect(self) -> FloatArray:
        """`risk` on the link scale."""
        return self.risk if self.sums.family.link_name == "identity" else np.log(self.risk)

    @property
    def spatial_fraction(self) -> float:
        """The spatial part's variance over the map, as a share of that and the iid variance."""
        return float(np.average(self.conditionals.spatial_fraction, weights=self.lattice.weights))

    def covariance_of(self, weights: FloatArray) -> FloatArray:
        """The covariance of the sums ``weights @ effects``, at the most probable variances."""
        peak = self.peaks[0]
        covariance = Laplace(self.model, self.sums).mode(peak.theta, peak.effect).covariance
        return weights @ np.column_stack([covariance.solve(row).effect for row in weights])

    def areas(self) -> pd.DataFrame:
        """Each area's relative risk, its uncertainty, and the chance that it is above average."""
        marginals = self.marginals
        _, variance = marginals.moments(self._relativity(marginals.grid.points))
        lower, upper = (self._relativity(marginals.quantile(level)) for level in INTERVAL)
        columns = {"relative_risk": self.risk, "sd": np.sqrt(variance)}
        return pd.DataFrame(columns).assign(
            lower=lower, upper=upper, exceedance=marginals.exceedance(0.0)
        )

    def fixed_effects(self) -> pd.DataFrame:
        """The intercept and the covariates' coefficients, on the link scale."""
        given = self.conditionals
        mixture = self.lattice.weights, given.fixed_mean, given.fixed_variance
        marginals = MixtureGrid.around(*mixture).mix(*mixture)
        mean, variance = marginals.moments(marginals.grid.points)
        columns = [mean, np.sqrt(variance), *map(marginals.quantile, INTERVAL)]
        return pd.DataFrame(np.transpose(columns), self.model.fixed.names, _SUMMARY)

    def hyperparameters(self) -> pd.DataFrame:
        """The standard deviations, precisions and spatial share that the model has."""
        theta, weights = self.lattice.refined()
        rows = {}
        for name, values in self.model.report(theta).items():
            mean = weights @ values
            ends = np.quantile(values, INTERVAL, weights=weights, method="inverted_cdf")
            rows[name] = [mean, np.sqrt(weights @ (values - mean) ** 2), *ends]
        return pd.DataFrame.from_dict(rows, orient="index", columns=_SUMMARY)

    def _relativity(self, effect: FloatArray) -> FloatArray:
        return self.sums.family.relativity(self.sums.bounded(effect))


def fit_posterior(
    model: LatentModel,
    sums: AreaSums,
    *,
    integrate: bool = True,
    start: SpatialPosterior | None = None,
) -> SpatialPosterior:
    """Smooth the areas' effects.

    Parameters
    ----------
    model : LatentModel
    sums : AreaSums
    integrate : bool, default=True
        If False, the hyperparameters are held at their mode. That is several times quicker and
        gives nearly the same risks, but too narrow intervals and no `hyperparameters`.
    start : SpatialPosterior, optional
        A fit of the same model to similar sums, to search from.

    Examples
    --------
    >>> from skcollapse.core.families import get_family
    >>> from skcollapse.spatial.models import build_model
    >>> sums = AreaSums(get_family("poisson"), np.array([90.0, 0, 90]), np.array([60.0, 0, 120]))
    >>> model = build_model("bym2", sums, edges=np.array([[0, 1], [1, 2]]))
    >>> fit_posterior(model, sums).risk.round(1)
    array([0.7, 1.1, 1.3])
    """
    if start is None:
        laplace = Laplace(model, sums)
        peaks = find_peaks(laplace, model.starts(_rough_sigma(sums)))
    else:
        laplace = Laplace(model, sums, start.peaks[0].effect)
        peaks = find_peaks(laplace, [peak.theta for peak in start.peaks])
    if integrate:
        return SpatialPosterior(model, sums, peaks, explore(laplace, peaks))
    mode = laplace.mode(peaks[0].theta, peaks[0].effect)
    origin = (0,) * len(mode.theta)
    conditionals = {origin: laplace.conditional(mode)}
    point = Lattice(mode.theta, np.eye(len(origin)), {origin: 0.0}, conditionals)
    return SpatialPosterior(model, sums, peaks, point)


def _rough_sigma(sums: AreaSums) -> float:
    """A moment estimate of the effects' standard deviation, within plausible bounds.

    At a zero effect, an area's ``slope ** 2 / information`` has mean ``1 + information sigma²``.
    """
    slope = sums.derivatives(np.zeros(len(sums.weight)))[1, sums.seen]
    information = sums.family.information(sums.weight[sums.seen], np.full(len(slope), sums.centre))
    information /= sums.dispersion
    variance = (slope**2 / information - 1).sum() / information.sum()
    return float(np.sqrt(np.clip(variance / sums.unit**2, 0.05**2, 1))) * sums.unit
