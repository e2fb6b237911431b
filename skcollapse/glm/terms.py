"""The design of `TariffGLM`: each column's coefficients, and the cells that they are fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np
from scipy import sparse

from skcollapse.core import MAX_DENSE, Cells, Response
from skcollapse.glm.columns import are_bands, count_in_order
from skcollapse.inputs import Factor, Frame
from skcollapse.utils import BoolArray, FloatArray, IntArray

#: The shares of an ordered factor's variance that its trend may have, all equally likely.
TREND_SHARES = (0.99, 0.8, 0.1)


@dataclass(frozen=True, eq=False)
class Term:
    """One column's part of the linear predictor. Its effects by level are ``basis @ coef``.

    Attributes
    ----------
    name : str
    levels : Factor or None
        None for a slope, whose levels are the column's distinct values.
    basis : sparse array of shape (n_levels, n_coefficients)
    spectra : ndarray of shape (n_shapes, n_coefficients)
        For each shape that the effects may have, the variances at which they vary by about 1.
    signs : ndarray
        1 for a coefficient that may not be negative, -1 for one that may not be positive, or 0.
    base : int
        The level from which the effects are measured.
    origin : float
        For a slope, the value of that level.
    """

    name: str
    levels: Factor | None
    basis: sparse.csr_array
    spectra: FloatArray
    signs: FloatArray
    base: int
    origin: float = 0.0

    @classmethod
    def of_slope(cls, name: str, values: FloatArray, weight: FloatArray, direction: int) -> Self:
        """One coefficient, times the distance of the sorted `values` from their median."""
        base = int(np.searchsorted(np.cumsum(weight), weight.sum() / 2))
        distance = values - values[base]
        variance = np.cov(distance, aweights=weight, bias=True)
        basis = sparse.csr_array(distance[:, None])
        signs = np.full(1, float(direction))
        return cls(name, None, basis, 1 / variance[None, None], signs, base, float(values[base]))

    @classmethod
    def of_levels(cls, levels: Factor, base: int, *, drop_base: bool) -> Self:
        """A coefficient for each level, or for each but the `base`."""
        is_free = (np.arange(len(levels)) != base) | (not drop_base and len(levels) > 1)
        basis = sparse.eye_array(len(levels), format="csr")[:, np.flatnonzero(is_free)]
        size = basis.shape[1]
        return cls(levels.name, levels, basis, np.ones((1, size)), np.zeros(size), base)

    @classmethod
    def of_steps(cls, levels: Factor, base: int, weight: FloatArray, direction: int) -> Self:
        """A coefficient for each step between neighbours, and one for each level off the order.

        Independent steps make the effects a random walk, so neighbours lend each other weight.
        """
        n_ordered = count_in_order(levels)
        anchor = int(np.argmax(weight[:n_ordered]))
        is_above = np.tri(n_ordered, n_ordered - 1, k=-1)
        steps = is_above - is_above[anchor]
        share = weight[:n_ordered] @ is_above / weight[:n_ordered].sum()
        n_other = len(levels) - n_ordered
        basis = sparse.block_diag([sparse.csr_array(steps), sparse.eye_array(n_other)], "csr")
        spectrum = np.append(np.full(n_ordered - 1, 1 / (share @ (1 - share))), np.ones(n_other))
        signs = np.append(np.full(n_ordered - 1, direction), np.zeros(n_other))
        return cls(levels.name, levels, sparse.csr_array(basis), spectrum[None], signs, base)

    @classmethod
    def of_ranks(cls, levels: Factor, base: int, weight: FloatArray) -> Self:
        """A trend along ordered levels, such as zones by risk, and each one's departure from it."""
        n_ordered = count_in_order(levels)
        rank = np.arange(n_ordered) - np.average(np.arange(n_ordered), weights=weight[:n_ordered])
        trend = np.zeros((len(levels), 1))
        trend[:n_ordered, 0] = rank / np.sqrt(np.average(rank**2, weights=weight[:n_ordered]))
        basis = sparse.csr_array(np.hstack([trend, np.eye(len(levels))]))
        spectra = np.array([[share, *[1 - share] * len(levels)] for share in TREND_SHARES])
        spectra[:, 1 + n_ordered :] = 1
        return cls(levels.name, levels, basis, spectra, np.zeros(1 + len(levels)), base)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.spectra.shape[1]

    @property
    def is_one_hot(self) -> bool:
        """Whether no two coefficients share a level."""
        return self.levels is not None and bool(np.diff(self.basis.indptr).max() <= 1)

    def contrasts(self, levels: IntArray) -> FloatArray:
        """What turns the coefficients into the effects of some `levels` over the base."""
        return self.basis[levels].toarray() - self.basis[[self.base]].toarray()


@dataclass(frozen=True, eq=False)
class Design:
    """The terms over a book. The intercept is the first coefficient.

    Attributes
    ----------
    terms : list of Term
        The one with the most coefficients comes last.
    rows, cells : Cells
        The book by row, and summed over the rows that are alike.
    """

    terms: list[Term]
    rows: Cells
    cells: Cells

    @classmethod
    def of_book(
        cls,
        frame: Frame,
        response: Response,
        levels: Mapping[str, Factor | None],
        directions: Mapping[str, int],
        alpha: float | None,
        *,
        has_ranks: bool,
    ) -> Self:
        """The design for glum's penalty `alpha`, or if that is None for one from the data.

        With `has_ranks`, an ordered categorical was meant to be one, and may have a trend.
        """
        codes = {}
        values = {}
        sizes = {}
        for name, own in levels.items():
            if own is None:
                column = frame[name]
                values[name], position = np.unique(column.amounts[:-1], return_inverse=True)
                codes[name] = position[column.codes]
            else:
                codes[name] = own.encode(frame)
            sizes[name] = len(values[name] if own is None else own)
        rows = response.cells(codes, sizes)
        cells = rows.merge()

        terms = []
        for name, own in levels.items():
            direction = directions.get(name, 0)
            if own is None:
                weight = cells.by_level(name, cells.raw_weight)
                terms.append(Term.of_slope(name, values[name], weight, direction))
            else:
                terms.append(_factor_term(own, cells, direction, alpha, has_ranks))
        terms.sort(key=lambda term: term.size)
        if (size := sum(term.size for term in terms)) > MAX_DENSE:
            raise ValueError(
                f"The GLM has {size} coefficients, and the limit is {MAX_DENSE}. Group the levels "
                f"of column {terms[-1].name!r} first."
            )
        return cls(terms, rows, cells)

    @cached_property
    def slices(self) -> list[slice]:
        """Each term's place among the coefficients."""
        ends = list(accumulate((term.size for term in self.terms), initial=1))
        return list(map(slice, ends, ends[1:]))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.slices[-1].stop

    @cached_property
    def flat(self) -> float:
        """The linear predictor of one rate for all."""
        return self.cells.flat_predictor()

    @property
    def start(self) -> FloatArray:
        """The coefficients of that rate."""
        return np.append(self.flat, np.zeros(self.size - 1))

    @cached_property
    def unit(self) -> float:
        """The size of a large effect: 1, but under the identity link the spread of y."""
        rows = self.rows
        if rows.family.link_name != "identity":
            return 1.0
        squares = rows.pearson(np.full(len(rows), self.flat))
        return float(np.sqrt(squares / rows.weight.sum())) or 1.0

    @cached_property
    def matrix(self) -> sparse.csc_array:
        """The design matrix of the cells."""
        columns = [term.basis[self.cells.codes[term.name]] for term in self.terms]
        intercept = sparse.csr_array(np.ones((len(self.cells), 1)))
        return sparse.hstack([intercept, *columns], format="csr").tocsc()

    def predictor(self, cells: Cells, coef: FloatArray) -> FloatArray:
        """The linear predictor of the rows or the cells, without the offset."""
        pairs = zip(self.terms, self.slices, strict=True)
        return cells.predictor(coef[0], {term.name: term.basis @ coef[own] for term, own in pairs})

    def quadratic(self, coef: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The score and the information matrix at `coef`, at unit dispersion."""
        cells = self.cells
        eta = self.predictor(cells, coef)
        information = cells.family.information(cells.weight, eta + cells.offset)
        score = -cells.derivatives(eta)[1] @ self.matrix
        return score, self._split_matrix.sandwich(information)

    @cached_property
    def _split_matrix(self) -> Any:
        import tabmat

        return tabmat.from_csc(sparse.csc_matrix(self.matrix))


def has_claims(cells: Cells, name: str) -> BoolArray:
    """Which levels of a factor would have a finite effect without a penalty."""
    sums = (cells.by_level(name, values) for values in (cells.weight, cells.weighted_y))
    return cells.family.is_estimable(*sums)


def _factor_term(
    levels: Factor, cells: Cells, direction: int, alpha: float | None, has_ranks: bool
) -> Term:
    name = levels.name
    weight = cells.by_level(name, cells.raw_weight)
    base = int(np.lexsort((-weight, ~has_claims(cells, name)))[0])  # the most exposed with claims
    in_steps = direction or (alpha is None and are_bands(levels))
    if in_steps and count_in_order(levels) > 1:
        return Term.of_steps(levels, base, weight, direction)
    if alpha is None and has_ranks and levels.ordered and count_in_order(levels) > 2:
        return Term.of_ranks(levels, base, weight)
    return Term.of_levels(levels, base, drop_base=alpha == 0)
