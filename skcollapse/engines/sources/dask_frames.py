"""Two ways in which a Dask frame differs from the same book in memory. Dask is not imported."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from skcollapse.inputs import as_days
from skcollapse.utils import preview, warn

_FRACTION = re.compile(r"-?\d+\.\d+", re.ASCII)
_ADVICE = "Take both from one frame, or join them on a key and pass the column's name."


def pair_rows(X: Any, series: Mapping[str, tuple[str, Any]]) -> list[Any]:
    """The delayed partitions of X, with each argument's series added under the name given for it.

    Dask pairs collections of different origins by their index. But the index of each file that
    it reads starts at 0, and one file's claims would then go to the policies of all.
    """
    by_position = {}
    for role, (name, values) in series.items():
        joined = X.assign(**{name: values})
        if _is_aligned(joined, X, values):
            # Dask's optimiser may part a frame and its series differently, unless they are one.
            X = joined
        else:
            by_position[role] = name, values
    if not by_position:
        return X.to_delayed()

    from dask import delayed

    tables = X.to_delayed(optimize_graph=False)
    for role, (name, values) in by_position.items():
        if values.npartitions != len(tables):
            raise ValueError(
                f"X has {len(tables)} partitions and {role} has {values.npartitions}, and their "
                f"index repeats, so their rows cannot be paired. {_ADVICE}"
            )
        attach = delayed(partial(_attach, role, name))
        tables = list(map(attach, tables, values.to_delayed(optimize_graph=False)))
    return tables


def warn_of_converted_text(X: Any, values: Mapping[str, Iterable[object]]) -> None:
    """Dask turns Python's dates and decimals into text, which a fit takes for labels.

    `values` has the distinct ones of each column that the user has not called labels.
    """
    for name, distinct in values.items():
        if not isinstance(X.dtypes.get(name), pd.StringDtype):
            continue
        if not (texts := [value for value in distinct if isinstance(value, str)]):
            continue
        if all(as_days(text) is not None for text in texts):
            kind, dtype = "dates", "datetime64[s]"
        elif all(map(_FRACTION.fullmatch, texts)):
            kind, dtype = "decimals", "float64"
        else:
            continue
        warn(
            f"Column {name!r} holds {kind} as text, such as {preview(texts[:2])}, so each is a "
            f"label without an order. Dask makes such text of Python's {kind}. Cast the column to "
            f"{dtype!r} to band it, or to 'category' to keep the labels."
        )


def _is_aligned(joined: Any, X: Any, values: Any) -> bool:
    """Whether `joined`, which is X with `values` assigned, is sure to have paired them rightly."""
    has_one_origin = "Align" not in type(joined.expr).__name__
    if has_one_origin or (X.known_divisions and values.known_divisions):
        return True
    return all(each.index.to_series().nunique().compute() == len(each) for each in (X, values))


def _attach(role: str, name: str, table: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    if not table.index.equals(values.index):
        raise ValueError(
            f"A partition of X has {len(table)} rows, and that of {role} has {len(values)} with "
            f"another index, so their rows cannot be paired. {_ADVICE}"
        )
    return table.assign(**{name: values.array})
