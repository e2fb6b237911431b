"""Zones from a part of the rows: to choose their number, and to cross-fit them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skcollapse.core import Cells, Split, paired_standard_errors, simplest_within_error
from skcollapse.spatial.adjustment import Adjustment
from skcollapse.spatial.inla import fit_posterior
from skcollapse.spatial.models import LatentModel
from skcollapse.spatial.sums import AreaSums
from skcollapse.spatial.zones import Zones
from skcollapse.utils import FloatArray, IntArray

#: Every number of zones up to this one is tried.
MAX_ZONES = 15


@dataclass(frozen=True, eq=False)
class FoldZoner:
    """Redoes the smoothing and the breaks on some of the `rows`.

    `draw` takes sums, risks, exposures and a number of zones. The other factors keep the effects
    fitted on all rows, which favours no number of zones.
    """

    rows: Cells
    adjustment: Adjustment
    model: LatentModel
    draw: Callable[[AreaSums, FloatArray, FloatArray, int], Zones]

    def deviances(self, split: Split) -> FloatArray:
        """The held-out deviance of each number of zones."""
        train, test = map(self.rows.take, split)
        area = self.adjustment.area
        if not _has_claims(train):
            raise ValueError(
                "A training fold has no claims, so n_zones='cv' cannot be used. Set n_zones."
            )
        sums, risk, exposure = self._smooth(train)
        train_eta = self.adjustment.predictor(train)
        test_eta = self.adjustment.predictor(test)
        deviances = []
        for n_zones in range(1, MAX_ZONES + 1):
            zones = self.draw(sums, risk, exposure, n_zones)
            effect = zones.effect[zones.assignment]
            # One Newton step balances the tariff on the training rows.
            _, slope, curvature = train.derivatives(train_eta + effect[train.codes[area]])
            effect -= slope.sum() / curvature.sum()
            deviances.append(test.deviance(test_eta + effect[test.codes[area]]))
        return np.array(deviances)

    def held_out_zones(self, zone: IntArray, fold: IntArray) -> IntArray:
        """Each row's zone by the other folds' claims, where `zone` is that by all claims.

        A fold's areas are ranked by risk, and fill the zones in turn with the exposure that each
        has in the whole book. So a zone's number means the same in every fold.
        """
        rows = self.rows
        area = rows.codes[self.adjustment.area]
        size = np.bincount(zone, rows.raw_weight)
        if len(size) == 1 or not self._has_replicates(fold):
            return zone
        exposure = rows.by_level(self.adjustment.area, rows.raw_weight)
        held_out = zone.copy()
        for k in np.unique(fold):
            if _has_claims(train := rows.take(fold != k)):
                sums, risk, own_exposure = self._smooth(train)
                # Territories must be ranked whole. Other zones are in the order of risk anyway.
                order = np.lexsort(
                    (risk, self.draw(sums, risk, own_exposure, len(size)).assignment)
                )
                middle = np.empty(len(order))
                middle[order] = np.cumsum(exposure[order]) - exposure[order] / 2
                held_out[fold == k] = np.searchsorted(size.cumsum()[:-1], middle)[area[fold == k]]
        return _with_claims(rows, held_out, zone)

    def _smooth(self, train: Cells) -> tuple[AreaSums, FloatArray, FloatArray]:
        """The areas' sums, smoothed risks and exposures on the rows `train`."""
        sums = self.adjustment.sums(train)
        risk = fit_posterior(self.model, sums, integrate=False).risk
        # At the whole book's scale, min_weight means here what it will mean in the final fit.
        exposure = train.by_level(self.adjustment.area, train.raw_weight)
        return sums, risk, exposure * self.rows.raw_weight.sum() / exposure.sum()

    def _has_replicates(self, fold: IntArray) -> bool:
        """Whether most of the book lies in areas that keep some rows when a fold is left out."""
        rows = self.rows
        area = self.adjustment.area
        weight = np.zeros((rows.sizes[area], fold.max() + 1))
        np.add.at(weight, (rows.codes[area], fold), rows.raw_weight)
        is_split = np.count_nonzero(weight, axis=1) > 1
        return bool(weight[is_split].sum() > weight.sum() / 2)


def _has_claims(cells: Cells) -> bool:
    return bool(cells.family.is_estimable(cells.weight.sum(), cells.weighted_y.sum()))


def _with_claims(rows: Cells, held_out: IntArray, zone: IntArray) -> IntArray:
    """`held_out`, but a zone that it leaves without claims gets its own rows back.

    The next step would else price that zone at nothing, or not know it.
    """
    n_zones = zone.max() + 1
    for _ in range(n_zones):
        sums = (np.bincount(held_out, own, n_zones) for own in (rows.weight, rows.weighted_y))
        held_out = np.where(rows.family.is_estimable(*sums)[zone], held_out, zone)
    return held_out


def choose_zones(deviances: FloatArray) -> tuple[int, dict[str, np.ndarray]]:
    """The fewest zones within one standard error of the best, given a row for each fold."""
    mean = deviances.mean(axis=0)
    best = int(mean.argmin())
    error = paired_standard_errors(deviances, best)
    chosen = simplest_within_error(mean, error, best) + 1
    n_zones = np.arange(1, len(mean) + 1)
    return chosen, {"n_zones": n_zones, "deviance": mean, "std_error": error}
