"""A term while it is estimated, and one that is a candidate for that."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skcollapse.credibility.averaging import Average, Evidence, SizePrior
from skcollapse.credibility.priors import Kind, Prior
from skcollapse.credibility.terms import Grid
from skcollapse.utils import FloatArray

#: A term that has not yet been judged starts at this size.
FIRST_SIZE = 0.1

#: No variance changes by more than the exponential of this at a time.
MAX_CHANGE = 3.0


@dataclass(eq=False)
class Block:
    """One term in the model. Several may share a grid, as a curve and its steps do.

    Attributes
    ----------
    grid : Grid
    prior : Prior
    variances : ndarray
        The equivalent prior variance of each coefficient.
    coefficients : ndarray
        The present estimate.
    is_required : bool
        Whether it stays in the model however weak it is.
    is_learnt : bool
        Whether its variances are learnt, rather than given.
    evidence, average : Evidence, Average or None
        From when it was last judged.
    """

    grid: Grid
    prior: Prior
    variances: FloatArray
    coefficients: FloatArray
    is_required: bool = False
    is_learnt: bool = True
    evidence: Evidence | None = None
    average: Average | None = None
    _pace: float = field(default=1.0, init=False)
    _last_change: float = field(default=0.0, init=False)

    @classmethod
    def of_variances(cls, grid: Grid, prior: Prior, variances: FloatArray) -> Self:
        """A block that has no effect yet."""
        return cls(grid, prior, variances + 1e-300, np.zeros(prior.n_coefficients))

    @classmethod
    def new(
        cls,
        grid: Grid,
        prior: Prior,
        size: float = FIRST_SIZE,
        is_required: bool = False,
        is_learnt: bool = True,
    ) -> Self:
        """The same at a given `size`."""
        block = cls.of_variances(grid, prior, size**2 * prior.spectra.mean(axis=0))
        return replace(block, is_required=is_required, is_learnt=is_learnt)

    @property
    def effect(self) -> FloatArray:
        """The present estimate in each cell."""
        return self.prior.effect(self.coefficients)

    @property
    def doubt(self) -> FloatArray:
        """How far each coefficient depends on the term's size, as in `Average`."""
        return 0 * self.coefficients if self.average is None else self.average.doubt

    @property
    def worth(self) -> float:
        """The deviance that it is expected to save, or saves at present if that is more."""
        if self.is_required or self.evidence is None or self.average is None:
            return math.inf
        return max(self.average.gain, float(self.evidence.information @ self.coefficients**2))

    def adopt(self, average: Average) -> None:
        """Move the variances towards those of `average`.

        Two terms that stand in for each other would leave and return together for ever. So a term
        slows down whenever it turns back.
        """
        self.average = average
        change = np.log((average.variances + 1e-300) / self.variances).clip(-MAX_CHANGE, MAX_CHANGE)
        overall = float(np.average(change, weights=self.variances))
        is_turning = overall * self._last_change < 0
        self._pace = self._pace / 2 if is_turning else min(1.5 * self._pace, 1)
        self._last_change = overall
        self.variances = self.variances * np.exp(self._pace * change)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A term outside the model, judged on the residuals. `make` turns variances into its block."""

    evidence: Evidence
    make: Callable[[FloatArray], Block]


def judge(
    blocks: Iterable[Block], size_priors: Mapping[Kind, SizePrior]
) -> dict[Block, FloatArray]:
    """The posterior on the size of each of `blocks` that has evidence."""
    by_kind: dict[Kind, dict[Block, FloatArray]] = {}
    for block in blocks:
        if block.evidence is not None:
            by_kind.setdefault(block.prior.kind, {})[block] = (
                block.evidence.by_size + block.prior.handicap
            )
    found: dict[Block, FloatArray] = {}
    for kind, by_size in by_kind.items():
        size_prior = size_priors.get(kind) or SizePrior(kind)
        found.update(
            zip(by_size, size_prior.posteriors(np.array([*by_size.values()])), strict=True)
        )
    return found
