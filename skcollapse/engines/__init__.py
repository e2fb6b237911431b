"""Books as sums over their parts: in memory, in batches, or on Polars, DuckDB, Dask or Spark."""

from skcollapse.core import AggregatedBook
from skcollapse.engines.aggregation import aggregate
from skcollapse.engines.coding import PREMIUM_FAMILY, Coder, Scale, code_dtype
from skcollapse.engines.rows import LocalRows, Partition, Rows
from skcollapse.engines.sources import open_source
from skcollapse.engines.sources.base import Census, Source, SourceSettings

__all__ = ["AggregatedBook", "aggregate"]
