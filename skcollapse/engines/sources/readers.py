"""Reading a lazy book as a series of eager frames. No engine is imported here."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import pyarrow as pa
from pyarrow.fs import LocalFileSystem

from skcollapse.engines.rows import PARTITION_ROWS
from skcollapse.io import gather_batches, outdated_files, read_dataset

#: Each call reads the book again from its start.
Reader: TypeAlias = Callable[[], Iterable[Any]]


def is_dask_frame(X: Any) -> bool:
    """Whether X is a Dask dataframe."""
    return _is_instance(X, "dask.dataframe", "DataFrame")


def find_reader(X: Any) -> Reader | None:
    """The reader of a book that is not in memory; None for one that is."""
    if _is_instance(X, "polars", "LazyFrame"):
        return partial(_read_polars, X)
    if _is_instance(X, "duckdb", "DuckDBPyRelation"):
        return partial(_read_duckdb, X)
    if _is_instance(X, "pyarrow.dataset", "Dataset"):
        _refuse_old_rows(X)
        return partial(read_dataset, X, PARTITION_ROWS)
    if _is_instance(X, "pyarrow.dataset", "Scanner"):
        return lambda: gather_batches(X.to_batches(), PARTITION_ROWS)
    if isinstance(X, pa.RecordBatchReader | Iterator):
        raise TypeError(
            "X can be read only once, and the fit reads it twice. Pass a function that returns "
            "its batches afresh, or a pyarrow.dataset.Dataset."
        )
    return X if callable(X) else None


def _is_instance(X: Any, module: str, name: str) -> bool:
    """An object cannot come from a module that nobody has imported."""
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


def _refuse_old_rows(dataset: Any) -> None:
    """Arrow takes all the files of a Delta table's folder, those of earlier versions too."""
    if not isinstance(getattr(dataset, "filesystem", None), LocalFileSystem) or not dataset.files:
        return
    files = [Path(file).absolute() for file in dataset.files]
    folder = Path(os.path.commonpath([file.parent for file in files]))
    if outdated := outdated_files(folder, files):
        raise ValueError(
            f"X has files that their Delta table has replaced, such as {outdated[0].name}. Pass "
            "its current version, as polars.scan_delta gives it."
        )


def _read_polars(query: Any) -> Iterable[Any]:
    if hasattr(query, "collect_batches"):
        return query.collect_batches(chunk_size=PARTITION_ROWS)
    return query.collect(engine="streaming").iter_slices(PARTITION_ROWS)  # before Polars 1.34


def _read_duckdb(relation: Any) -> Iterator[pa.Table]:
    """An ENUM has an order, which DuckDB does not hand to Arrow."""
    dtypes = nw.from_native(relation).collect_schema().dtypes()
    enums = [position for position, dtype in enumerate(dtypes) if dtype == nw.Enum]
    # A relation that has been read to its end stays there, so each reading takes a new one.
    batches = pa.RecordBatchReader.from_stream(relation.project("*"))
    for table in gather_batches(batches, PARTITION_ROWS):
        for position in enums:
            field = table.field(position)
            ordered = pa.dictionary(field.type.index_type, field.type.value_type, ordered=True)
            table = table.set_column(position, field.name, table.column(position).cast(ordered))
        yield table
