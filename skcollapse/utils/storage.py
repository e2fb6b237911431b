"""Storing results in a form that skops can read as well as pickle."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class PlainState:
    """An object that stores its frames and series, and its dicts, as plain lists and arrays.

    skops can store neither pandas' objects nor tuples as keys. A pickled frame also depends on the
    internals of its pandas version.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {name: _pack(value) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _unpack(value) for name, value in state.items()})


class StoredItems(NamedTuple):
    """A dict's keys and values."""

    keys: list[Any]
    values: list[Any]


class StoredColumn(NamedTuple):
    """A column, or a level of an index. A categorical one has codes for its `values`."""

    name: Any
    dtype: str
    values: np.ndarray
    categories: Any = None
    ordered: bool = False


class StoredFrame(NamedTuple):
    """The levels of a frame's index, and its columns. A series has one."""

    levels: list[StoredColumn]
    columns: list[StoredColumn]
    is_series: bool


def _pack(value: Any) -> Any:
    if type(value) is dict:
        return StoredItems(list(value), list(map(_pack, value.values())))
    if type(value) not in (pd.DataFrame, pd.Series):
        return value
    is_series = value.ndim == 1
    levels = [value.index.get_level_values(k) for k in range(value.index.nlevels)]
    columns = [value] if is_series else [column for _, column in value.items()]
    if not all(_has_plain_name(column.dtype) for column in [*levels, *columns]):
        return value  # such as polygons, which pickle can still store
    return StoredFrame(list(map(_pack_column, levels)), list(map(_pack_column, columns)), is_series)


def _has_plain_name(dtype: Any) -> bool:
    """Whether pandas alone can rebuild `dtype` from its text."""
    if isinstance(dtype, pd.CategoricalDtype):
        return _has_plain_name(dtype.categories.dtype)
    try:
        return type(dtype).__module__.startswith(("numpy", "pandas")) and dtype == str(dtype)
    except (TypeError, NotImplementedError):
        return False


def _pack_column(column: pd.Series | pd.Index) -> StoredColumn:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categories = _pack_column(dtype.categories)
        return StoredColumn(column.name, "category", column.array.codes, categories, dtype.ordered)
    if isinstance(dtype, np.dtype):
        return StoredColumn(column.name, str(dtype), column.to_numpy())
    values = np.where(column.isna(), np.array(None), column.to_numpy(dtype=object))
    return StoredColumn(column.name, str(dtype), values)


def _unpack(value: Any) -> Any:
    if isinstance(value, StoredItems):
        return dict(zip(value.keys, map(_unpack, value.values), strict=True))
    if not isinstance(value, StoredFrame):
        return value
    levels = [pd.Index(level, dtype=level.dtype) for level in map(_unpack_column, value.levels)]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    columns = list(map(_unpack_column, value.columns))
    if value.is_series:
        return columns[0].set_axis(index)
    frame = pd.DataFrame(dict(enumerate(columns)), index=range(len(index)))
    return frame.set_axis([column.name for column in columns], axis=1).set_axis(index)


def _unpack_column(column: StoredColumn) -> pd.Series:
    if column.categories is None:
        return pd.Series(column.values, dtype=column.dtype, name=column.name)
    categories = _unpack_column(column.categories)
    values = pd.Categorical.from_codes(column.values, categories, ordered=column.ordered)
    return pd.Series(values, name=column.name)
