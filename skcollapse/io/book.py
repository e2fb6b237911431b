"""A file as a frame of numbers, dates and levels."""

import os
from collections.abc import Sequence

import pandas as pd

from skcollapse.inputs import plain
from skcollapse.io.columns import Rated, has_long_digits, read_as_in, read_column
from skcollapse.io.readers import read_table
from skcollapse.io.sheets import cell_name
from skcollapse.io.table import RawTable
from skcollapse.utils import PathLike, preview, warn

#: Up to here a float holds every whole number.
_MAX_EXACT = 2**53


def read_book(
    path: PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    nominal: str | Sequence[str] = (),
    numeric: str | Sequence[str] = (),
    tariff: Rated | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a book of policies or claims as the command line does.

    The format, delimiter, encoding, decimal mark and header row are recognised. What is ambiguous
    is refused, with its row as a spreadsheet numbers it. ``docs/preparing.md`` has the cases.

    Parameters
    ----------
    path : str or path
        Delimited text, a workbook, or Parquet, compressed or not; or a folder of Parquet files.
    columns : list of str, optional
        The only columns to read, in any letter case. They also show which sheet holds the book.
    nominal : list of str, optional
        Columns of codes. They become categoricals, so that a fit ignores their order.
    numeric : list of str, optional
        Columns of numbers, even if they are written with leading zeros.
    tariff : Tariff, optional
        A tariff that is to price the book. Its columns get the names, types and spellings of
        levels that it knows.
    decimal : {"point", "comma"}, optional
        The decimal mark, where the file's numbers leave it open.
    encoding : str, optional
        The code page of text that is not Unicode, such as "cp1250".
    sheet : str, optional
        The workbook's sheet, if several could hold the book.

    Returns
    -------
    pandas.DataFrame
        Without titles, empty rows, a row of totals or unnamed columns. Codes such as ``01000``
        stay text.
    """
    chosen, nominal, numeric = map(_listed, (columns, nominal, numeric))
    rated = [] if tariff is None else tariff.columns
    wanted = [*chosen, *nominal, *numeric, *rated]
    table = read_table(os.fspath(path), wanted, decimal=decimal, encoding=encoding, sheet=sheet)
    for name in [*chosen, *rated]:
        table.rename(table.find(name, "the tariff" if name in rated else "columns="), name)
    nominal = [table.find(name, "nominal=") for name in nominal]
    numeric = [table.find(name, "numeric=") for name in numeric]
    if both := set(nominal) & set(numeric):
        raise ValueError(f"Column {min(both)!r} cannot be in nominal= and numeric=.")

    book = {}
    for name in table.named_columns() if columns is None else chosen:
        table.find(name, "its header")  # refuses a name that repeats
        if tariff is not None and name in rated:
            values = read_as_in(tariff, table, name)
        else:
            values = _read_exactly(table, name, name in nominal, name in numeric)
        book[name] = values.astype("category") if name in nominal else values
    return pd.DataFrame(book)


def _listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(names)


def _read_exactly(table: RawTable, name: str, nominal: bool, numeric: bool) -> pd.Series:
    """A column in its narrowest type. It may be an id, whose every digit counts."""
    column = table.column(name)
    if not numeric and has_long_digits(column.values):
        return pd.Series(table.values(name)).infer_objects()
    values = read_column(table, name, nominal=nominal, numeric=numeric)
    if isinstance(values.dtype, pd.CategoricalDtype):
        is_flag = isinstance(plain(values.iloc[0]), bool) and values.notna().all()
        return values.astype(bool) if is_flag else values
    if not pd.api.types.is_float_dtype(values):
        return values if nominal else values.infer_objects()
    if merged := table.in_column(name, table.merged):
        warn(
            f"Column {name!r} has merged cells at {preview(map(cell_name, merged))}, whose number "
            "is repeated in each row. If it is their sum, give each row its own."
        )
    is_whole = (values % 1 == 0) & (values.abs() < _MAX_EXACT)
    return values.astype("int64") if is_whole.all() else values
