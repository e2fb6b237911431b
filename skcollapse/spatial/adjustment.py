"""What is expected of each area, given the other rating factors of its policies.

A GLM without geography would credit those factors with the risk of the places where their
levels are common. So the GLM and the spatial model take turns, each with the other as its
offset, until they agree.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skcollapse.core import Cells, GLMFit, fit_glm
from skcollapse.spatial.inla import SpatialPosterior, fit_posterior
from skcollapse.spatial.models import LatentModel
from skcollapse.spatial.sums import AreaSums
from skcollapse.utils import FloatArray, preview, warn

MAX_ROUNDS = 30

#: The rounds stop once the areas' effects move by less than this share of a large effect, and
#: the dispersion by less than ten times this share of itself.
TOLERANCE = 3e-4

#: Each round extrapolates from this many earlier ones.
MEMORY = 4

#: A column describes the area if it varies within areas less than this share of its variation.
MIN_WITHIN_SHARE = 0.05

#: With fewer degrees of freedom within areas, noise cannot be told from geography.
MIN_WITHIN_ROWS = 10


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The fitted effects of all but the area."""

    area: str
    intercept: float
    effects: dict[str, FloatArray]
    dispersion: float

    def predictor(self, cells: Cells) -> FloatArray:
        """Each cell's linear predictor, without geography."""
        return cells.predictor(self.intercept, self.effects)

    def sums(self, cells: Cells) -> AreaSums:
        """The areas' sums over `cells`, with these effects absorbed."""
        weight, weighted_y = cells.level_sums(self.area, self.predictor(cells))
        sums = AreaSums(cells.family, weight, weighted_y, self.dispersion)
        if cells.family.link_name == "logit":
            return sums
        # Other links absorb the book's level too. With it back, the intercept has y's scale.
        shift = np.array(sums.centre - cells.flat_predictor())
        weight, weighted_y = cells.family.absorb_offset(weight, weighted_y, shift)
        return replace(sums, weight=weight, weighted_y=weighted_y)


def describes_area(cells: Cells, area: str, name: str, n_named: int) -> bool:
    """Whether two rows of one area, among the first `n_named`, hardly ever differ in a factor."""
    codes = cells.codes[area], cells.codes[name]
    table = sparse.csr_array((cells.count, codes), (cells.sizes[area], cells.sizes[name]))[:n_named]
    by_area = table.sum(axis=1)
    by_level = table.sum(axis=0)
    n_rows = table.sum()
    # Ordered pairs of rows, in the whole book and within areas; and those that differ in level.
    pairs = n_rows**2 - n_rows
    pairs_within = by_area @ by_area - n_rows
    unlike = n_rows**2 - by_level @ by_level
    unlike_within = by_area @ by_area - table.data @ table.data
    return bool(unlike_within * pairs <= MIN_WITHIN_SHARE * unlike * pairs_within)


def adjust(
    rows: Cells,
    cells: Cells,
    area: str,
    make_model: Callable[[AreaSums], LatentModel],
    *,
    ridge: Mapping[str, float] | None = None,
    dispersion: float | str = "auto",
) -> tuple[Adjustment, LatentModel]:
    """Fit the other factors jointly with a latent model of the `area`.

    `cells` are the `rows`, merged. The `dispersion` is as for `SpatialZoner`, and any estimate of
    it has geography in the model.
    """
    others = [name for name in cells.codes if name != area]
    factors = cells.only(others)
    glm = fit_glm(factors, ridge)
    if dispersion == "auto" and not cells.family.has_dispersion:
        dispersion = 1.0
    if isinstance(dispersion, str) and not _has_replicates(cells, area, glm):
        dispersion = _dispersion(dispersion, rows, glm)
    adjustment = Adjustment(area, glm.intercept, glm.effects, _dispersion(dispersion, rows, glm))
    sums = adjustment.sums(cells)
    model = make_model(sums)
    if not (others or isinstance(dispersion, str)):
        return adjustment, model

    posterior = None
    effect = np.zeros(cells.sizes[area])
    history = []
    for _ in range(MAX_ROUNDS):
        posterior = fit_posterior(model, sums, integrate=False, start=posterior)
        smoothed = posterior.peaks[0].effect
        share = sums.weight / sums.weight.sum()
        # A common shift is the intercept's, and so no move.
        moved = np.sqrt(share) * (smoothed - effect - share @ (smoothed - effect))
        history.append((smoothed, moved))
        effect = _extrapolate(history[-MEMORY - 1 :])
        offset = cells.offset + effect[cells.codes[area]]
        glm = fit_glm(replace(factors, offset=offset), ridge, start=glm.effects)
        estimate = _dispersion(dispersion, rows, glm, {area: effect}, _n_effective(posterior))
        change = max(np.linalg.norm(moved) / model.unit, abs(estimate / sums.dispersion - 1) / 10)
        adjustment = Adjustment(area, glm.intercept, glm.effects, estimate)
        sums = adjustment.sums(cells)
        if change < TOLERANCE:
            return adjustment, model
    warn(
        f"The effects of {area!r} and of the other columns ({preview(others)}) did not settle in "
        f"{MAX_ROUNDS} rounds. Leave columns that follow geography out of adjust_for.",
        ConvergenceWarning,
    )
    return adjustment, model


def _extrapolate(history: list[tuple[FloatArray, FloatArray]]) -> FloatArray:
    """Anderson's mixing of the rounds' results, which are slow to settle under confounding.

    It is the combination of the results, with weights that sum to one, whose move is least.
    """
    results, moves = map(np.array, zip(*history, strict=True))
    mixing = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-6)[0]
    return results[-1] - mixing @ np.diff(results, axis=0)


def _n_effective(posterior: SpatialPosterior) -> float:
    """The latent model's effective parameters, less the intercept that it shares with the GLM."""
    given = posterior.conditionals
    return float((1 - given.variance / given.cavity_variance).sum()) - 1


def _dispersion(
    setting: float | str,
    rows: Cells,
    glm: GLMFit,
    geography: Mapping[str, FloatArray] | None = None,
    n_spatial: float = 0.0,
) -> float:
    """The dispersion that `setting` gives or asks for. An estimate is never quite zero.

    The model is the `glm` plus the effects of `geography`, which count as `n_spatial` parameters.
    """
    if not isinstance(setting, str):
        return float(setting)
    eta = rows.predictor(glm.intercept, {**glm.effects, **(geography or {})})
    n_parameters = glm.degrees_of_freedom.sum() + n_spatial
    least = 1e-9 * rows.pearson(np.full(len(rows), rows.flat_predictor())) or 1.0
    n_rows = rows.count.sum()
    # Each row counts by its information, or a claim on one day's exposure would count 365 times.
    information = rows.family.information(rows.weight, eta + rows.offset)
    pearson = rows.pearson_by_cell(eta) @ (information / rows.count) / information.sum()
    return max(float(pearson * n_rows / max(n_rows - n_parameters, 1)), least / n_rows)


def _has_replicates(cells: Cells, area: str, glm: GLMFit) -> bool:
    n_seen = np.count_nonzero(cells.by_level(area, cells.count))
    if cells.count.sum() - n_seen - glm.degrees_of_freedom.sum() >= MIN_WITHIN_ROWS:
        return True
    warn(
        f"Column {area!r} has too few rows in each area to tell noise from geography, so all "
        "variation is taken for noise and the risks are smoothed too much. Pass the rows of "
        "single policies, or set dispersion."
    )
    return False
