"""Books from files: delimited text, workbooks and Parquet, as people save them."""

from skcollapse.io.book import read_book
from skcollapse.io.columns import (
    holds_dates,
    holds_numbers,
    look_like_dates,
    read_amounts,
    read_as_in,
    read_column,
    read_dates,
    read_like,
    read_numbers,
    telltale_code,
)
from skcollapse.io.folders import find_path, list_files, outdated_files
from skcollapse.io.numbers import evident_mark, parse_numbers
from skcollapse.io.parquet import ParquetBook, gather_batches, is_parquet, read_dataset
from skcollapse.io.readers import read_batches, read_table
from skcollapse.io.sheets import describe_uncalculated
from skcollapse.io.table import RawTable, as_table, name_key
from skcollapse.io.writers import Batch, check_size, choose_writer

__all__ = ["read_book"]
