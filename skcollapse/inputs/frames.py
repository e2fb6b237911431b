"""The boundary with dataframes and arrays: columns in, transformed columns out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from numbers import Integral
from typing import Any, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils import check_array

from skcollapse.inputs.columns import Column
from skcollapse.inputs.records import Records, as_records, frame_of_columns, is_dict
from skcollapse.utils import ColumnKey, FloatArray, FrameLike, IntArray, preview, suggest

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Labelled:
    """An output column of categories: a code a row, and a label a code."""

    codes: IntArray
    labels: Sequence[str]
    ordered: bool


@dataclass(frozen=True, eq=False, repr=False)
class PreBinned:
    """A frame `X` in which some numeric columns have already been cut at `edges`."""

    X: pd.DataFrame
    edges: dict[str, FloatArray]


class ByColumn(dict[Any, T]):
    """Results by column name. For arrays, ``[0]`` finds ``"x0"``."""

    def __missing__(self, key: ColumnKey) -> T:
        if isinstance(key, Integral):
            for name in (str(key), f"x{key}"):
                if name in self:
                    return self[name]
        raise KeyError(f"No column {key!r}; there are {preview(self)}.{suggest(str(key), self)}")


class Frame:
    """``X``, whichever library it comes from.

    Attributes
    ----------
    names : list of str
        Column names as text; ``x0, x1, ...`` for an array.
    is_array : bool
    has_names : bool
        Whether scikit-learn would take the names as feature names.
    n_rows : int
    records : list of dict or None
        The rows, if X is a record or a list of them. They become a frame when a column is read.
    """

    is_array: bool
    records: Records | None

    def __init__(self, X: FrameLike) -> None:
        if isinstance(X, Frame):  # share what has been read already
            vars(self).update(vars(X))
            return
        self._cuts = X.edges if isinstance(X, PreBinned) else {}
        self.records = as_records(X)
        if self.records is None:
            self._data = _read(X.X if isinstance(X, PreBinned) else X)
            self.is_array = isinstance(self._data, np.ndarray)
            self.n_rows = len(self._data)
            keys = range(self._data.shape[1]) if self.is_array else self._data.columns
        else:
            self.is_array = False
            self.n_rows = len(self.records)
            keys = dict.fromkeys(chain.from_iterable(self.records))
        self._keys: list[Any] = list(keys)
        if self.n_rows == 0 or not self._keys:
            raise ValueError(f"X is empty: it has {self.n_rows} rows and {len(keys)} columns.")
        self.has_names = all(isinstance(key, str) for key in self._keys)
        self.names = [f"x{key}" if self.is_array else str(key) for key in self._keys]
        self._columns: dict[str, Column] = {}

    @cached_property
    def _data(self) -> Any:
        return _read(pd.DataFrame([dict(record) for record in self.records or ()]))

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            key = self._key(self.resolve(name))
            if self.is_array:
                self._columns[name] = Column.from_array(name, self._data[:, key])
            else:
                column = Column.from_series(name, self._data.get_column(key))
                self._columns[name] = replace(column, cuts=self._cuts.get(name))
        return self._columns[name]

    def resolve(self, key: ColumnKey, parameter: str | None = None) -> str:
        """The name of the column that `key` gives by name or position."""
        if str(key) in self.names and (isinstance(key, str) or not self.has_names):
            return str(key)
        if isinstance(key, int | np.integer) and -len(self.names) <= key < len(self.names):
            return self.names[key]
        source = f", which {parameter} names" if parameter else ""
        raise ValueError(
            f"X has no column {key!r}{source}. Its columns are {preview(self.names)}."
            + suggest(str(key), self.names)
        )

    def resolve_all(
        self, keys: ColumnKey | Iterable[ColumnKey] | None, parameter: str
    ) -> list[str]:
        """The names of several columns, each once."""
        if keys is None:
            return []
        listed = [keys] if isinstance(keys, str | int | np.integer) else keys
        return list(dict.fromkeys(self.resolve(key, parameter) for key in listed))

    def resolve_keys(self, settings: Mapping[Any, T] | None, parameter: str) -> dict[str, T]:
        """A ``{column: setting}`` parameter, keyed by column name."""
        if settings is None:
            return {}
        if not isinstance(settings, Mapping):
            raise ValueError(f"{parameter} must be a dict keyed by column, not {settings!r}.")
        return {self.resolve(key, parameter): value for key, value in settings.items()}

    def take(self, rows: IntArray) -> "Frame":
        """Some rows, by their positions."""
        part = Frame(self)
        part.n_rows = len(rows)
        part._columns = {}
        if self.records is None:
            part._data = self._data[rows]
        else:
            part.records = [dict.fromkeys(self._keys) | dict(self.records[row]) for row in rows]
            vars(part).pop("_data", None)
        return part

    def rename(self, names: Sequence[str]) -> None:
        """Read the columns, by position, under other names."""
        self._data, self.records = self._data, None  # records would keep their own names
        self.names = list(names)
        self._columns = {}

    def assemble(
        self,
        names: Sequence[str],
        new: Mapping[str, Labelled | NDArray[Any]],
        *,
        as_pandas: bool = False,
    ) -> FrameLike:
        """The columns `names` in the input's container: from `new`, or else passed through."""
        if self.is_array:
            return self._assemble_array(names, new)
        data = self._data
        if as_pandas and not data.implementation.is_pandas():
            data = nw.from_native(data.to_pandas())
        keys = {name: self._key(name) if name in self.names else name for name in names}
        if data.implementation.is_pandas():
            native = data.to_native()
            columns = {keys[n]: _to_pandas(new[n]) if n in new else native[keys[n]] for n in names}
            return pd.DataFrame(columns, index=native.index)
        added = [_to_series(keys[name], column, data) for name, column in new.items()]
        return data.with_columns(added).select(keys.values()).to_native()

    def _key(self, name: str) -> Any:
        return self._keys[self.names.index(name)]

    def _assemble_array(
        self, names: Sequence[str], new: Mapping[str, Labelled | NDArray[Any]]
    ) -> NDArray[Any]:
        columns = [new[name] if name in new else self._data[:, self._key(name)] for name in names]
        arrays = [column.codes if isinstance(column, Labelled) else column for column in columns]
        if any(array.dtype.kind not in "biuf" for array in arrays):
            arrays = [array.astype(object) for array in arrays]
        return np.column_stack(arrays)


def _read(X: Any) -> Any:
    """`X` as a frame of narwhals, or else as an array."""
    data = nw.from_native(frame_of_columns(X) if is_dict(X) else X, pass_through=True)
    if isinstance(data, nw.LazyFrame):
        raise TypeError(
            "X is a lazy frame. Collect it first, or fit on skcollapse.aggregate(X, ...) "
            "and price it with Tariff.with_rate."
        )
    return data if isinstance(data, nw.DataFrame) else _as_array(X)


def _as_array(X: Any) -> NDArray[Any]:
    array = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
    # numpy turns the numbers of a mixed list into text.
    return np.array(X, dtype=object) if isinstance(X, list) and array.dtype.kind == "U" else array


def _to_pandas(column: Labelled | NDArray[Any]) -> Any:
    if isinstance(column, Labelled):
        return pd.Categorical.from_codes(column.codes, column.labels, ordered=column.ordered)
    return column


def _to_series(name: str, column: Labelled | NDArray[Any], like: Any) -> nw.Series[Any]:
    backend = like.implementation
    if not isinstance(column, Labelled):
        return nw.new_series(name, column, backend=backend)
    labels = nw.new_series(name, list(column.labels), nw.String(), backend=backend)
    if backend.is_polars():  # only an Enum keeps its categories apart from other columns'
        return labels.cast(nw.Enum(column.labels))[column.codes]
    return labels.cast(nw.Categorical())[column.codes]
