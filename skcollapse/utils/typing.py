"""Type aliases used across the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The names tell the reader the dtype. The checker is not told, because numpy's stubs get some
# results wrong (a weighted bincount is "integer") and change between versions.
FloatArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]

#: The value of one level of a factor. ``None`` is the missing level.
Value: TypeAlias = str | int | float | bool | None

#: A column, by name or (for arrays) by position.
ColumnKey: TypeAlias = str | int

#: Anything accepted as ``X``: an eager frame that narwhals knows, a 2-D array, or records.
FrameLike: TypeAlias = Any
