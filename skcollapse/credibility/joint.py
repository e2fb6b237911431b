"""The terms that share one posterior, and the quadratic approximation on which it rests."""

from collections.abc import Collection

import numpy as np

from skcollapse.credibility import passes
from skcollapse.credibility.averaging import Evidence
from skcollapse.credibility.blocks import Block
from skcollapse.credibility.passes import Predictor
from skcollapse.credibility.posterior import Hessian, Posterior
from skcollapse.credibility.tables import Estimate
from skcollapse.credibility.terms import Grid, slices_of
from skcollapse.engines import Rows
from skcollapse.utils import FloatArray

#: The work of a joint posterior grows with the square of its one-way grids, so it takes this many.
MAX_JOINT_COLUMNS = 40

#: It also takes one term without a basis, of up to this many levels.
MAX_WIDE_LEVELS = 5000

#: No cell's effect moves further in one step, since the quadratic holds only nearby.
MAX_MOVE = 2.0

#: The Hessian is the costliest sum. It is kept until a cell's information drifts by this share.
MAX_DRIFT = 0.3


class JointTerms:
    """Blocks with a joint normal posterior, the `intercept` first."""

    def __init__(self, intercept: Block) -> None:
        self._narrow: dict[Grid, list[Block]] = {intercept.grid: [intercept]}
        self._wide: list[Block] = []
        self._summed: tuple[Hessian, FloatArray] | None = None
        self.degrees_of_freedom = 1.0

    @property
    def blocks(self) -> list[Block]:
        """In the order of their coefficients."""
        return [*(block for own in self._narrow.values() for block in own), *self._wide]

    @property
    def grids(self) -> list[Grid]:
        """The blocks' distinct grids."""
        return [*self._narrow, *(block.grid for block in self._wide)]

    def has_room(self, block: Block) -> bool:
        """Whether it can take one more block."""
        if block.prior.basis is None:
            return not self._wide and block.grid.size <= MAX_WIDE_LEVELS
        if block.grid in self._narrow or len(block.grid.axes) > 1:
            return True
        return sum(len(grid.axes) == 1 for grid in self._narrow) < MAX_JOINT_COLUMNS

    def add(self, block: Block) -> None:
        """Take a block for which it `has_room`."""
        is_wide = block.prior.basis is None
        (self._wide if is_wide else self._narrow.setdefault(block.grid, [])).append(block)
        self._summed = None

    def remove(self, blocks: Collection[Block]) -> None:
        """Give up any of `blocks` that it has. The others take over what they can of them."""
        leaving = [block for block in self.blocks if block in blocks]
        if not leaving:
            return
        for block in leaving:
            block.variances = 0 * block.variances
        self.solve()
        self.step(is_exact=False)
        kept = {grid: [b for b in own if b not in leaving] for grid, own in self._narrow.items()}
        self._narrow = {grid: own for grid, own in kept.items() if own}
        self._wide = [block for block in self._wide if block not in leaving]
        self._summed = None

    def approximate(
        self,
        rows: Rows,
        predictor: Predictor,
        score: FloatArray,
        information: FloatArray,
        factor: float,
    ) -> None:
        """Set the quadratic at `predictor`, from the sums of the grids' cells times `factor`."""
        cells = slices_of(grid.size for grid in self.grids)
        bases = [_basis(own) for own in self._narrow.values()]
        wide = slice(cells[len(bases) - 1].stop, None)
        if self._summed is None or _has_drifted(self._summed[1], information * factor):
            narrow, coupling = rows.sum(passes.hessian_sums, predictor, self.grids, bases)
            self._summed = Hessian(narrow, coupling, information[wide]), information
        hessian, then = self._summed
        self._hessian = hessian.scaled(factor * information[0] / then[0])
        projected = [score[own] @ basis for own, basis in zip(cells, bases, strict=False)]
        self._mean = np.concatenate([block.coefficients for block in self.blocks])
        self._z = factor * np.concatenate([*projected, score[wide]]) + self._hessian @ self._mean
        self.solve()

    def solve(self) -> float:
        """Find the posterior at the blocks' variances. Returns the square of its mean's move."""
        variances = np.concatenate([block.variances for block in self.blocks])
        self._posterior = Posterior(self._hessian, self._z, variances)
        move = self._posterior.mean - self._mean
        self._mean = self._posterior.mean
        return float(move @ (self._hessian @ move))

    def weigh_evidence(self) -> dict[Block, Evidence]:
        """The evidence on each block whose variances are learnt."""
        self.degrees_of_freedom = float(self._posterior.degrees_of_freedom.sum())
        places = {b: place for b, place in self._places().items() if b.is_learnt}
        narrow = [block for block in places if block not in self._wide]
        cavities = self._posterior.cavities([places[block] for block in narrow])
        found = {
            block: Evidence.of(*cavity, block.prior.spectra)
            for block, cavity in zip(narrow, cavities, strict=True)
        }
        for block in places.keys() - found.keys():
            cavity = self._posterior.wide_cavities()
            found[block] = Evidence.of_uncorrelated(*cavity, block.prior.spectra)
        return found

    def step(self, is_exact: bool) -> float:
        """Move the blocks to the posterior mean. Returns the square of the move."""
        move = self._mean - np.concatenate([block.coefficients for block in self.blocks])
        places = self._places()
        largest = max(np.abs(b.prior.effect(move[own])).max() for b, own in places.items())
        length = 1.0 if is_exact or largest <= MAX_MOVE else MAX_MOVE / largest
        for block, own in places.items():
            block.coefficients = block.coefficients + length * move[own]
        return float(move @ (self._hessian @ move)) if length == 1 else np.inf

    def estimates(self) -> list[Estimate]:
        """Each block's posterior. The last loadings stand for the doubts about the terms' sizes."""
        posterior = self._posterior
        places = self._places()
        normals = [
            posterior.normals_of(own, block.doubt)
            for block, own in places.items()
            if block not in self._wide
        ]
        doubts = np.column_stack(normals)
        found = []
        for block, own in places.items():
            if block in self._wide:
                loadings, variance = posterior.wide_errors()
                variance = variance + block.doubt**2
            else:
                loadings, variance = posterior.loadings(own), np.zeros(block.grid.size)
            loadings = block.prior.effect(np.hstack([loadings, loadings @ doubts]))
            size = float(posterior.degrees_of_freedom[own].sum())
            found.append(Estimate(block.grid, block.effect, loadings, variance, size))
        return found

    def _places(self) -> dict[Block, slice]:
        places = slices_of(block.prior.n_coefficients for block in self.blocks)
        return dict(zip(self.blocks, places, strict=True))


def _basis(blocks: list[Block]) -> FloatArray:
    """The bases of one grid's narrow `blocks`, side by side."""
    bases = [block.prior.basis for block in blocks if block.prior.basis is not None]
    return np.ascontiguousarray(np.hstack(bases))


def _has_drifted(then: FloatArray, now: FloatArray) -> bool:
    """Whether the cells' information has changed its proportions.

    A cell with less of it than a usual prior, which has about 10, is steadied by its prior.
    """
    then = then * now[0] / then[0]
    return bool((np.abs(now - then) > MAX_DRIFT * (then + 10)).any())
