"""A Parquet file, or a folder of them, read a batch of rows at a time."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from skcollapse.io.folders import list_files
from skcollapse.io.table import SAVED_INDEX, RawTable
from skcollapse.utils import IntArray

#: How many rows are in memory at a time.
BATCH_ROWS = 250_000

_SIGNATURE = b"PAR1"

#: A subfolder's value that a number holds as it is written, or the one that stands for missing.
_PLAIN_NUMBER = re.compile(r"0|-?[1-9]\d{0,8}|__HIVE_DEFAULT_PARTITION__", re.ASCII)


def is_parquet(path: str) -> bool:
    """Whether a book is a folder or a plain Parquet file. A pipe is left unread."""
    source = Path(path).expanduser()
    if not source.is_file():
        return source.is_dir()
    with source.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def read_dataset(dataset: Any, n_rows: int, *, keep_index: bool = False) -> Iterator[pa.Table]:
    """An Arrow data set, `n_rows` at a time. A pandas index without a name is no rating factor."""
    names = [n for n in dataset.schema.names if keep_index or not n.startswith(SAVED_INDEX)]
    scanner = dataset.scanner(columns=names, batch_readahead=1, fragment_readahead=1)
    return gather_batches(scanner.to_batches(), n_rows)


def gather_batches(batches: Iterable[pa.RecordBatch], n_rows: int) -> Iterator[pa.Table]:
    """Tables of `n_rows` rows, but for the last, whatever the size of the `batches`."""
    waiting: list[pa.RecordBatch] = []
    n_waiting = 0
    for batch in batches:
        while n_waiting + len(batch) >= n_rows:
            n_taken = n_rows - n_waiting
            yield pa.Table.from_batches([*waiting, batch.slice(0, n_taken)])
            batch = batch.slice(n_taken)
            waiting = []
            n_waiting = 0
        if len(batch):
            waiting.append(batch)
            n_waiting += len(batch)
    if waiting:
        yield pa.Table.from_batches(waiting)


def unpack_parquet(data: bytes, path: str) -> RawTable:
    """The table in the bytes of a Parquet file, which came from an archive or a pipe."""
    with _naming_damage(path):
        return _raw_table(path, pq.ParquetFile(pa.BufferReader(data)).read())


class ParquetBook:
    """The rows of a file, or of a folder's files in the order of their names.

    A subfolder such as ``year=2024`` gives its files a column.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        source = Path(path).expanduser()
        self._files = list_files(source) if source.is_dir() else [source]
        if not self._files:
            raise ValueError(f"The folder {path} has no Parquet files.")
        schemas = []
        self.n_rows = 0
        for file in self._files:
            if not is_parquet(str(file)):
                raise ValueError(
                    f"{file} is not Parquet, as every file of a book's folder must be."
                )
            with _naming_damage(file), pq.ParquetFile(file) as reader:
                schemas.append(reader.schema_arrow)
                self.n_rows += reader.metadata.num_rows
        if not self.n_rows:
            raise ValueError(f"{path} has a header, but no rows.")
        self._dataset = self._open(source, self._common_schema(schemas))

    def batches(self) -> Iterator[RawTable]:
        """Consecutive rows, numbered through the whole book."""
        for piece, positions in self._pieces():
            yield _raw_table(self.path, piece, positions)

    def read(self, max_rows: int | None = None) -> RawTable:
        """All rows; or about `max_rows` of them, drawn at random but always alike."""
        if max_rows is None or self.n_rows <= max_rows:
            return _raw_table(self.path, pa.concat_tables(piece for piece, _ in self._pieces()))
        drawn = np.random.default_rng(0)
        pieces = []
        sampled = []
        for piece, positions in self._pieces():
            rows = np.flatnonzero(drawn.random(len(piece)) < max_rows / self.n_rows)
            pieces.append(piece.take(rows))
            sampled.append(positions[rows])
        return _raw_table(self.path, pa.concat_tables(pieces), np.concatenate(sampled))

    def _pieces(self) -> Iterator[tuple[pa.Table, IntArray]]:
        n_read = 0
        with _naming_damage(self.path):
            for piece in read_dataset(self._dataset, BATCH_ROWS, keep_index=True):
                yield piece, n_read + np.arange(len(piece))
                n_read += len(piece)

    def _common_schema(self, schemas: list[Any]) -> Any:
        if len(schemas) == 1:
            return schemas[0]
        for file, schema in zip(self._files, schemas, strict=True):
            if odd := set(schema.names) ^ set(schemas[0].names):
                raise ValueError(
                    f"Only one of {self._files[0]} and {file} has the column {min(odd)!r}."
                )
        try:
            return pa.unify_schemas(schemas, promote_options="permissive")
        except pa.ArrowException as error:
            raise ValueError(f"The files of {self.path} differ in their types: {error}") from error

    def _open(self, source: Path, schema: Any) -> Any:
        """The files as one data set, with the columns that only the subfolders' names give."""
        if repeated := [name for name in schema.names if schema.names.count(name) > 1]:
            raise ValueError(f"{self.path} has several columns named {repeated[0]!r}. Rename one.")
        files = [file.absolute().as_posix() for file in self._files]
        parquet = ds.ParquetFileFormat(pre_buffer=False)  # which would hold whole row groups
        if not source.is_dir():
            return ds.dataset(files, schema, parquet)
        added = [
            field
            for field in _subfolder_columns(source, self._files)
            if field.name not in schema.names
        ]
        return ds.dataset(
            files,
            pa.schema([*schema, *added]),
            parquet,
            partitioning=ds.partitioning(pa.schema(added), flavor="hive"),
            partition_base_dir=source.absolute().as_posix(),
        )


def _subfolder_columns(folder: Path, files: list[Path]) -> list[pa.Field]:
    """The columns of subfolders such as ``year=2024``. Arrow would take ``zip=01234`` for 1234."""
    are_numbers: dict[str, bool] = {}
    for file in files:
        for part in file.relative_to(folder).parts[:-1]:
            name, is_column, value = map(unquote, part.partition("="))
            if is_column:
                is_number = _PLAIN_NUMBER.fullmatch(value) is not None
                are_numbers[name] = are_numbers.get(name, True) and is_number
    return [pa.field(name, pa.int32() if x else pa.string()) for name, x in are_numbers.items()]


def _raw_table(path: str, arrow: pa.Table, positions: IntArray | None = None) -> RawTable:
    """An Arrow table's cells, which keep their types, in rows that are numbered from 1."""
    cells = pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowExtensionArray, arrow.columns))))
    numbers = 1 + (cells.index if positions is None else positions)
    return RawTable(path, arrow.column_names, cells.set_axis(numbers), positions=positions)


@contextmanager
def _naming_damage(path: object) -> Iterator[None]:
    """Turn Arrow's errors into one that names the file."""
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} is a damaged Parquet file: {error}") from error
