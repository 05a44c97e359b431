"""What a column of results holds, and how its nulls and ragged rows lie in an array."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: One row of a table: plain Python values under the columns' names, and None for a null.
Row = dict[str, Any]

_FILLS = {float: np.nan, int: -1, bool: False, str: ""}


@dataclass(frozen=True)
class Column:
    """What a column holds. `dimensions` names its axes after the first, which is the row."""

    kind: type
    long_name: str = ""
    units: str = "1"
    dimensions: tuple[str, ...] = ()
    nullable: bool = False
    #: Its value in a file that was written before the column existed. Without one, a nullable
    #: column is null in such a file, and any other column must be there.
    if_absent: Any = None

    @property
    def fill(self) -> Any:
        """The value that stands for a null and for padding: NaN, −1 or the empty string."""
        return _FILLS[self.kind]

    def filled(self, array: NDArray[Any]) -> NDArray[np.bool_]:
        """Where `array` holds a null or padding."""
        if self.kind is float:
            return np.asarray(np.isnan(array))
        if self.kind is bool or not (self.nullable or self.dimensions):
            return np.zeros(array.shape, bool)
        return np.asarray(array == array.dtype.type(self.fill))

    def pack(self, values: Sequence[Any]) -> NDArray[Any]:
        """One array for `values`, each a scalar, a nested list or None."""
        missing = self.fill if self.nullable or self.if_absent is None else self.if_absent
        return np.array(_padded(values, len(self.dimensions), missing), self.kind).reshape(
            len(values), *_widths(values, len(self.dimensions))
        )

    def resize(self, array: NDArray[Any], shape: Sequence[int]) -> NDArray[Any]:
        """`array`, cut or padded to `shape`."""
        if array.shape == tuple(shape):
            return array
        shared = tuple(map(slice, map(min, array.shape, shape)))
        resized = np.full(shape, self.fill, array.dtype)
        resized[shared] = array[shared]
        return resized


def _items(vectors: Sequence[Any]) -> list[Any]:
    return [item for vector in vectors if vector is not None for item in vector]


def _widths(values: Sequence[Any], depth: int) -> tuple[int, ...]:
    if depth == 0:
        return ()
    width = max((len(value) for value in values if value is not None), default=0)
    return (width, *_widths(_items(values), depth - 1))


def _padded(values: Sequence[Any], depth: int, fill: Any) -> list[Any]:
    """The scalars of `values` in row-major order, with `fill` for what is missing."""
    for width in _widths(values, depth):
        vectors = (() if value is None else value for value in values)
        values = _items([[*vector, *[None] * (width - len(vector))] for vector in vectors])
    return [fill if value is None else value for value in values]
