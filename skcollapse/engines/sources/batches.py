"""One batch of a book: its rating factors, and the columns that hold the other arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import pyarrow as pa

from skcollapse.core import (
    Family,
    Groups,
    Response,
    Rule,
    book_rules,
    groups_rules,
    number_groups,
    read_vector,
)
from skcollapse.inputs import Frame
from skcollapse.utils import FloatArray, preview, suggest


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rows of a book, with their numbers as the user gave them: not yet checked.

    `table` is an eager frame of all their columns, and `frame` holds the rating factors.
    """

    table: Any
    frame: Frame
    y: FloatArray
    weight: FloatArray
    offset: FloatArray | None
    severity: FloatArray | None
    groups: Groups | None
    has_weight: bool

    def rules(self, family: Family) -> list[Rule]:
        """What the rows must satisfy."""
        rules = book_rules(family, self.y, self.weight, self.offset, self.severity, self.has_weight)
        return rules if self.groups is None else rules + groups_rules(self.groups.codes)

    def response(self, family: Family) -> Response:
        """The response, with zeros in the rows without weight."""
        kept = self.weight > 0
        offset = None if self.offset is None else np.where(kept, self.offset, 0.0)
        return Response(family, np.where(kept, self.y, 0.0), self.weight, offset)

    def costs(self, response: Response) -> FloatArray | None:
        """The severity, with zeros in the rows without claims."""
        if self.severity is None:
            return None
        return np.where(response.weight * response.y > 0, self.severity, 0.0)


@dataclass(frozen=True)
class Roles:
    """The arguments of ``fit`` other than X. Text names a column."""

    arguments: Mapping[str, Any]

    @classmethod
    def by_name(cls, arguments: Mapping[str, Any]) -> Self:
        """The roles in a book that is not in memory, where no array could be matched to rows."""
        if arguments["y"] is None:
            raise ValueError("This estimator requires y to be passed, but the target y is None.")
        for role, value in arguments.items():
            is_constant = isinstance(value, Real) and role in ("sample_weight", "offset")
            if not (value is None or isinstance(value, str) or is_constant):
                raise TypeError(
                    f"X is not in memory, so {role} must be the name of one of its columns, or "
                    f"for a Dask frame a Dask series. It is of type {type(value).__name__}."
                )
        return cls(arguments)

    @property
    def columns(self) -> dict[str, str]:
        """The column of each argument that names one."""
        return {role: value for role, value in self.arguments.items() if isinstance(value, str)}

    def separate(self, table: Any) -> tuple[Any, dict[str, Any]]:
        """An eager frame without the named columns, and the arguments with those as arrays."""
        data = nw.from_native(table, eager_only=True)
        arguments = dict(self.arguments)
        for role, name in self.columns.items():
            if name not in data.columns:
                raise ValueError(
                    f"X has no column {name!r}, which {role} names. Its columns are "
                    f"{preview(data.columns)}." + suggest(name, map(str, data.columns))
                )
            arguments[role] = data.get_column(name).to_numpy()
        return data.drop(*set(self.columns.values())).to_native(), arguments

    def read(self, table: Any) -> Batch:
        """The batch that an eager frame holds."""
        if isinstance(table, pa.Table | pa.RecordBatch):
            # Column by column, every label of every row would become a Python string.
            table = _with_signed_codes(pa.table(table)).to_pandas(
                strings_to_categorical=True, ignore_metadata=True, use_threads=False
            )
        X, arguments = self.separate(table)
        frame = Frame(X)
        labels = arguments.pop("groups")
        groups = None if labels is None else number_groups(labels, frame.n_rows)
        numbers = {
            role: read_vector(value, frame.n_rows, role, scalar=True)
            for role, value in arguments.items()
            if value is not None
        }
        weight = numbers.get("sample_weight", np.ones(frame.n_rows))
        offset = numbers.get("offset")
        severity = numbers.get("severity")
        has_weight = "sample_weight" in numbers
        return Batch(table, frame, numbers["y"], weight, offset, severity, groups, has_weight)


def _with_signed_codes(table: pa.Table) -> pa.Table:
    """Older versions of pyarrow cannot hand pandas the unsigned codes of an Enum."""
    for position, field in enumerate(table.schema):
        kind = field.type
        if pa.types.is_dictionary(kind) and pa.types.is_unsigned_integer(kind.index_type):
            signed = pa.dictionary(pa.int32(), kind.value_type, kind.ordered)
            table = table.set_column(position, field.name, table.column(position).cast(signed))
    return table
