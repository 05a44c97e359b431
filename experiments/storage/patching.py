"""Checkpoints in which only some counts have changed, made by patching the last one's bytes."""

import io
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cachecast.experiments.storage.columns import TABLES
from cachecast.experiments.storage.hdf5 import Contents, encode

#: A dataset's path, the rows from the first that changed to the last, and their new values.
_Patch = tuple[str, slice, NDArray[Any]]


class Encoder:
    """Encodes one file again and again. Patching a large one is several times quicker."""

    def __init__(self) -> None:
        self._last: tuple[Contents, io.BytesIO] | None = None

    def encode(self, contents: Contents) -> memoryview:
        """The bytes of the file."""
        # Forgotten first, so that a patch that fails halfway is never built upon.
        last, self._last = self._last, None
        patches = _patches(last[0], contents) if last else None
        if last is None or patches is None:
            image = io.BytesIO(encode(contents))
            tables = {
                table: {name: array.copy() for name, array in arrays.items()}
                for table, arrays in contents.tables.items()
            }
            written = Contents(tuple(contents.studies), tables)
        else:
            written, image = last
            with h5py.File(image, "r+", libver=("v110", "v110")) as file:
                for path, rows, values in patches:
                    table, name = path.split("/")
                    file[path][(rows, *map(slice, values.shape[1:]))] = values
                    written.tables[table][name][rows] = values
        self._last = written, image
        return memoryview(image.getvalue())


def _patches(old: Contents, new: Contents) -> list[_Patch] | None:
    """What turns `old` into `new`; None if shapes, text or the presence of nulls differ."""
    if tuple(old.studies) != tuple(new.studies):
        return None
    patches = []
    for table, (_, schema) in TABLES.items():
        for name, column in schema.items():
            before, after = old.tables[table][name], new.tables[table][name]
            if (before.shape, before.dtype) != (after.shape, after.dtype):
                return None
            if before.tobytes() == after.tobytes():
                continue
            if column.kind is str or column.filled(before).any() != column.filled(after).any():
                return None
            # As bytes, since NaN differs from itself.
            octets = [np.frombuffer(array.tobytes(), np.uint8) for array in (before, after)]
            changed = np.flatnonzero(octets[0] != octets[1]) // (after.nbytes // len(after))
            rows = slice(int(changed[0]), int(changed[-1]) + 1)
            patches.append((f"{table}/{name}", rows, after[rows]))
    return patches
