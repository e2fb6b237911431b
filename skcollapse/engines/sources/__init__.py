"""Where the rows come from. A source is read twice: for a census of its values, and to be coded."""

from typing import Any

import narwhals.stable.v2 as nw

from skcollapse.core import Family
from skcollapse.engines.sources.base import Source, SourceSettings
from skcollapse.engines.sources.batches import Roles
from skcollapse.engines.sources.memory import MemorySource
from skcollapse.engines.sources.readers import find_reader, is_dask_frame
from skcollapse.engines.sources.streamed import StreamedSource


def open_source(
    settings: SourceSettings,
    family: Family,
    X: Any,
    y: Any,
    weight: Any,
    offset: Any,
    severity: Any,
    groups: Any = None,
) -> Source:
    """The source for the arguments of an estimator's ``fit``.

    Any of the last five may be the name of a column of X, which is then no rating factor. X is

    - an eager frame, an array or the cells of `aggregate`;
    - a Dask frame, with names or Dask series. Its partitions stay on their workers;
    - or, with names, a book that is read in batches and held only as codes: a lazy Polars or
      DuckDB frame, a ``pyarrow.dataset.Dataset`` or its ``Scanner``, or a function without
      arguments that returns an iterator of eager frames, the same rows at every call.

    So Parquet files and folders need only pyarrow::

        model.fit(pyarrow.dataset.dataset("policies/"), "frequency", "exposure")

    With `groups`, every policy lies wholly within one partition of each response. Rows are moved
    to make it so, except those of a Dask frame, which is refused unless it holds already.
    """
    arguments = {
        "y": y,
        "sample_weight": weight,
        "offset": offset,
        "severity": severity,
        "groups": groups,
    }
    if is_dask_frame(X):
        from skcollapse.engines.sources.cluster import DaskSource  # Dask is optional

        return DaskSource(settings, family, X, arguments)
    if (read := find_reader(X)) is not None:
        return StreamedSource(settings, family, read, Roles.by_name(arguments))
    roles = Roles(arguments)
    if roles.columns and isinstance(nw.from_native(X, pass_through=True), nw.DataFrame):
        X, arguments = roles.separate(X)
    return MemorySource(settings, family, X, arguments)
