"""The values of a column with their exposure, in a form that adds up over batches."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcollapse.engines.sources.pooling import find_pools
from skcollapse.inputs import Column, Frame
from skcollapse.utils import Flagged, FloatArray, preview, sum_by

#: A column with more distinct values is pooled if they are numbers, and refused if labels.
MAX_VALUES = 200_000


@dataclass(frozen=True, eq=False)
class Tally:
    """A column reduced to one row for each value that occurs, or for each pool of numbers.

    Attributes
    ----------
    column : Column
    exposure : ndarray
        Of each of its rows.
    is_labels : bool
        Whether the user says that its values are labels, even if they are numbers.
    n_bits : int
        The binary digits that pooling has dropped. Each pool is shown by its least number.
    """

    column: Column
    exposure: FloatArray
    is_labels: bool
    n_bits: int = 0

    @classmethod
    def of(cls, column: Column, exposure: FloatArray, is_labels: bool, n_bits: int = 0) -> Self:
        """From the `exposure` of each of a column's rows."""
        n_values = len(column.uniques)
        codes = column.codes.astype(np.intp, copy=False)
        occurs = np.zeros(n_values + 1, dtype=bool)
        occurs[codes] = True
        by_value = sum_by(codes, exposure, n_values + 1)[occurs]
        if column.kind != "ordinal":  # whose unused categories help to tell its order
            column = replace(column, uniques=column.uniques[occurs[:-1]])
            occurs = np.append(np.ones(len(column.uniques), dtype=bool), occurs[-1])
        codes = np.append(np.arange(len(column.uniques)), -1)[occurs]
        tally = cls(replace(column, codes=codes), by_value, is_labels, n_bits)
        return tally._bounded() if n_bits or np.sum(codes >= 0) > MAX_VALUES else tally

    def __add__(self, other: Self) -> Self:
        column = _concatenate(self.column, other.column)
        exposure = np.append(self.exposure, other.exposure)
        return self.of(column, exposure, self.is_labels, max(self.n_bits, other.n_bits))

    def _bounded(self) -> Self:
        column = self.column
        if self.is_labels or column.kind != "numeric":
            raise ValueError(
                f"Column {column.name!r} looks like an id: it has more than {MAX_VALUES:,} "
                "different labels. Drop it from X, or if it holds areas, use coarser ones."
            )
        is_float = column.uniques.dtype.kind == "f"  # an infinite one is reported with its rows
        numbers = column.uniques.astype(np.float64) if is_float else column.numbers[:-1]
        # Numbers without exposure make no band, so they must not cost the others any digits.
        used = np.flatnonzero(self.exposure[: len(numbers)] > 0)
        order = used[np.argsort(numbers[used])]
        starts, n_bits = find_pools(numbers[order], MAX_VALUES, self.n_bits)
        is_missing = column.codes < 0
        pooled = replace(
            column,
            codes=np.append(np.arange(len(starts)), column.codes[is_missing]),
            uniques=column.uniques[order[starts]],
        )
        exposure = np.add.reduceat(self.exposure[order], starts)
        exposure = np.append(exposure, self.exposure[is_missing])
        return replace(self, column=pooled, exposure=exposure, n_bits=n_bits)


class TalliedFrame(Frame):
    """A frame in which some columns are replaced by their tallies, and so differ in length."""

    def __init__(self, frame: Frame, tallies: Mapping[str, Tally]) -> None:
        super().__init__(frame)
        self.tallies = tallies

    def __getitem__(self, name: str) -> Column:
        return self.tallies[name].column if name in self.tallies else super().__getitem__(name)


def label_columns(frame: Frame, nominal: Any, area: Any) -> set[str]:
    """The columns that the user says hold labels."""
    return {*frame.resolve_all(nominal, "nominal"), *frame.resolve_all(area, "area")}


def infinite_rows(column: Column, is_labels: bool) -> Flagged:
    """The rows in which a column of numbers is infinite. Its tally no longer knows them."""
    if is_labels or column.uniques.dtype.kind != "f" or not np.isinf(column.uniques).any():
        return Flagged(0, (), len(column.codes))
    return Flagged.of(np.append(np.isinf(column.uniques), False)[column.codes])


def _concatenate(first: Column, second: Column) -> Column:
    """The rows of both, of the kind that they would have been read as together."""
    if not len(first.uniques):  # missing values say nothing of a column's kind
        return replace(second, codes=np.append(first.codes, second.codes))
    if not len(second.uniques):
        return replace(first, codes=np.append(first.codes, second.codes))
    kind = first.kind if first.kind == second.kind else "nominal"
    dtypes = {first.uniques.dtype.kind, second.uniques.dtype.kind}
    is_alike = len(dtypes) == 1 or dtypes <= set("iuf")
    values = np.concatenate([first.uniques, second.uniques], dtype=None if is_alike else object)
    if kind == "ordinal":
        uniques = _common_order(first.name, first.uniques, second.uniques)
        position = pd.Index(uniques, dtype=object).get_indexer(values.astype(object))
    else:
        position, uniques = pd.factorize(values)
    shifted = np.where(second.codes < 0, -1, second.codes + len(first.uniques))
    codes = np.append(position, -1)[np.append(first.codes, shifted)]
    return Column(first.name, kind, codes, uniques)


def _common_order(name: str, first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """The list of categories that holds the other; or both sorted, if they are booleans, say."""
    shorter, longer = sorted([first, second], key=len)
    remaining = iter(longer)
    if all(value in remaining for value in shorter):
        return longer
    together = Column.from_values(name, [*first, *second])
    if together.kind != "ordinal":
        raise ValueError(
            f"Column {name!r} has ordered categories that differ within the book: "
            f"{preview(first)} in one part, and {preview(second)} in another. Give all parts the "
            "same categories."
        )
    return together.uniques
