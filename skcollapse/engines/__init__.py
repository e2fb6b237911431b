"""Books larger than memory, summed by Polars, DuckDB, Dask or Spark."""

from skcollapse.core.aggregated import AggregatedBook
from skcollapse.engines.aggregation import aggregate

__all__ = ["AggregatedBook", "aggregate"]
