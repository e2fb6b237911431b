"""The book that a tariff is balanced, compared or refitted on, wherever it is held."""

from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import pyarrow.dataset as ds

from skcollapse.inputs import Frame, collect, read_lazy
from skcollapse.tariff.base import BaseTariff


def in_memory(tariff: BaseTariff, X: Any, **arguments: Any) -> Any:
    """`X`; or of a lazy frame, only the columns that `tariff` reads and the `arguments` name."""
    is_dataset = isinstance(X, ds.Dataset)
    if not is_dataset and not isinstance(nw.from_native(X, pass_through=True), nw.LazyFrame):
        return X
    own = X.schema.names if is_dataset else nw.from_native(X).collect_schema().names()
    named = [name for role, value in arguments.items() for name in _columns_of(role, value)]
    # A flat tariff reads no column, but still needs the rows.
    needed = list(dict.fromkeys([*tariff.columns, *named])) or own[:1]
    if is_dataset:
        return X.to_table([name for name in needed if name in own] or own[:1])
    data, keys = read_lazy(X, needed)
    rows = collect(data.select(keys[name] for name in needed))
    return rows.rename({keys[name]: name for name in needed}).to_native()


def by_name(frame: Frame, argument: Any, role: str) -> Any:
    """The numbers of the column that `argument` names, or else `argument` itself."""
    if not isinstance(argument, str):
        return argument
    column = frame[frame.resolve(argument, role)]
    return column.amounts[column.codes]


def _columns_of(role: str, argument: Any) -> list[str]:
    """An engine may return its rows in any order, so no array can be matched to them."""
    if argument is None or isinstance(argument, Real):
        return []
    if isinstance(argument, BaseTariff):
        return argument.columns
    if isinstance(argument, str):
        return [argument]
    if isinstance(argument, list | tuple) and all(isinstance(name, str) for name in argument):
        return list(argument)
    raise TypeError(
        f"X is not in memory, so {role} must be the name of one of its columns. It is of type "
        f"{type(argument).__name__}."
    )
