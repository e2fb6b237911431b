"""Storing results in a form that skops can read as well as pickle."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class PlainState:
    """A dataclass that stores its frames, and its dicts with tuples as keys, as plain lists.

    skops can store neither. A pickled frame also depends on the internals of its pandas version.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {name: _pack(value) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _unpack(value) for name, value in state.items()})


class StoredItems(NamedTuple):
    """A dict's keys and values."""

    keys: list[Any]
    values: list[Any]


class StoredFrame(NamedTuple):
    """A frame with one level of index, which is the first of the `columns`."""

    names: list[Any]
    dtypes: list[str]
    columns: list[np.ndarray]


def _pack(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        columns = [value.index, *(column for _, column in value.items())]
        return StoredFrame(
            [column.name for column in columns],
            [str(column.dtype) for column in columns],
            [column.to_numpy() for column in columns],
        )
    if type(value) is dict:
        return StoredItems(list(value), list(map(_pack, value.values())))
    return value


def _unpack(value: Any) -> Any:
    if isinstance(value, StoredFrame):
        index, *columns = (
            pd.Series(values, dtype=dtype, name=name)
            for name, dtype, values in zip(*value, strict=True)
        )
        frame = pd.DataFrame({column.name: column for column in columns})
        return frame.set_axis(pd.Index(index, dtype=index.dtype))
    if isinstance(value, StoredItems):
        return dict(zip(value.keys, map(_unpack, value.values), strict=True))
    return value
