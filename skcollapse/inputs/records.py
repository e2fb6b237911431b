"""Quotes as a service receives them: a dict, a list of dicts, or a dict of columns."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd
from scipy import sparse

Records: TypeAlias = Sequence[Mapping[Any, Any]]


def is_dict(X: object) -> bool:
    """Whether `X` is a mapping, other than the kind of sparse matrix that is one."""
    return isinstance(X, Mapping) and not sparse.issparse(X)


def as_records(X: Any) -> Records | None:
    """The rows of `X`, if it is one record or a list of them.

    >>> as_records({"age": 30}), as_records({"age": [30, 40]}), as_records([[30], [40]])
    ([{'age': 30}], None, None)
    """
    if is_dict(X):
        return None if X and all(map(_is_column, X.values())) else [X]
    if not isinstance(X, list | tuple) or (X and not isinstance(X[0], Mapping)):
        return None
    for position, record in enumerate(X):
        if not isinstance(record, Mapping):
            raise ValueError(f"X is a list of records, but item {position} is {record!r:.60}.")
    return X


def frame_of_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """A dict with a list of values for each column, as a frame."""
    first, *others = columns
    for name in others:
        if len(columns[name]) != len(columns[first]):
            raise ValueError(
                f"The columns of X differ in length: {first!r} has {len(columns[first])} values, "
                f"and {name!r} has {len(columns[name])}."
            )
    return pd.DataFrame(dict(columns))


def _is_column(value: object) -> bool:
    return pd.api.types.is_list_like(value, allow_sets=False) and not isinstance(value, Mapping)
