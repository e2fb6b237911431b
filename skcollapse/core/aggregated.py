"""A book that an engine has summed, which estimators take in place of its rows."""

from dataclasses import dataclass

import numpy as np

from skcollapse.core.cells import Cells
from skcollapse.core.likelihood import Likelihood
from skcollapse.inputs import PreBinned
from skcollapse.utils import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Summed:
    """One response's sums, for the cells in which it has weight, and its likelihood.

    `products` has each cell's sums of ``weight²``, ``weight * weighted_y`` and ``weighted_y²``,
    which give the variance of its score. The cells of the first release lack them.
    """

    cells: Cells
    likelihood: Likelihood
    products: FloatArray | None = None

    @property
    def known_products(self) -> FloatArray:
        """`products`, or else what they would be if a cell's rows had equal weights."""
        if self.products is not None:
            return self.products
        cells = self.cells
        sums = np.column_stack([cells.weight, cells.weighted_y, cells.weighted_y_squared])
        return sums * (cells.weight / cells.count)[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class AggregatedBook(PreBinned):
    """The cells that `aggregate` returns. Pass them to ``fit`` as X, or pickle them.

    Attributes
    ----------
    X : pandas.DataFrame
        Each cell's risk profile. A pre-binned column holds the lower end of the band.
    edges : dict of str to ndarray
        Where each pre-binned column was cut.
    weight, y : ndarray
        Each cell's weight, and its weighted mean of y.
    offset : ndarray or None
        Under a log link, the offset that gives each cell the premium of its rows.
    folds : ndarray or None
        Each cell's cross-validation fold.
    """

    weight: FloatArray
    y: FloatArray
    offset: FloatArray | None
    folds: IntArray | None
    response: Summed
    severity: Summed | None

    def __repr__(self) -> str:
        n_rows = self.response.likelihood.n_rows
        family = self.response.cells.family.name
        return f"<AggregatedBook: {n_rows} rows with weight in {len(self.X)} {family} cells>"
