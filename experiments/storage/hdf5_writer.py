"""Writing the results file: a group for each table and a dataset for each column, as netCDF has it.

Variable-length text is the one kind that every other program reads, but it has no checksum, and
HDF5 can loop for ever on it if it is damaged. So the text columns are written that way for other
programs, and once more in /text/json, which is all that we read. That JSON also holds a checksum of
each column of numbers, so a file that others have added to can still be read right.

/text/checksum covers every other byte of the file. While it holds, writing it anew loses nothing.
"""

import io
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cachecast.experiments import revisions
from cachecast.experiments.storage.schema import TABLES
from cachecast.experiments.storage.table import Column, Table

FORMAT_VERSION = 3
STUDIES = Column(str, "text of a study")

_CHUNK_BYTES = 2**20


@dataclass(frozen=True)
class Contents:
    """What a results file holds: the text of its studies, and each of `TABLES`."""

    studies: Sequence[str]
    tables: Mapping[str, Table]


def checksum(array: NDArray[Any]) -> int:
    """The CRC-32 of a column of numbers, as it is stored."""
    return zlib.crc32(array.tobytes())


def file_checksum(data: bytes, offset: int) -> bytes:
    """The CRC-32 of a file, as the four bytes that belong at `offset` and are left out of it."""
    view = memoryview(data)
    return zlib.crc32(view[offset + 4 :], zlib.crc32(view[:offset])).to_bytes(4, "little")


def encode(contents: Contents) -> bytes:
    """The bytes of the file. It is built in memory, since HDF5 does not survive a full disk."""
    buffer = io.BytesIO()
    # Under the path of each dataset: its texts, or the checksum of its numbers.
    copies: dict[str, Any] = {}
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        studies = np.array(contents.studies, object)
        scale = _scale(file, "study", len(studies))
        copies["/studies"] = _write(file, "studies", studies, STUDIES, [scale])
        for name, (row_dimension, schema) in TABLES.items():
            table = contents.tables[name]
            if name == "solutions" and not len(table):
                continue  # Few files have any, and even an empty column slows each checkpoint.
            group = file.create_group(name, track_order=True)
            # xarray takes coordinates from a table's own group alone. The rows are to have none,
            # so that they count from 0 as they do in `Results`.
            scales = {row_dimension: _scale(file, row_dimension, len(table))}
            for dimension, width in table.widths().items():
                scales[dimension] = _scale(group, dimension, max(width, 1))
            for key, column in schema.items():
                axes = [scales[dimension] for dimension in (row_dimension, *column.dimensions)]
                copies[f"/{name}/{key}"] = _write(group, key, table[key], column, axes)
        # The rows have their errata up to this revision. Only a later one can add to them.
        copies["revisions"] = revisions.latest()
        text = np.frombuffer(json.dumps(copies).encode(), np.uint8)
        file.create_dataset("text/json", data=text, **_checksummed(text)).make_scale("json")
        seal = file.create_dataset("text/checksum", data=np.zeros(1, "<u4"))
        seal.make_scale("checksum")
        offset = seal.id.get_offset()
    buffer.seek(offset)
    buffer.write(file_checksum(buffer.getvalue(), offset))
    return buffer.getvalue()


def _scale(group: Any, name: str, size: int) -> Any:
    """A dimension, whose entries are numbered from 1 as users and layers are."""
    scale = group.create_dataset(name, data=np.arange(1, size + 1))
    scale.make_scale(name)
    return scale


def _write(group: Any, name: str, array: NDArray[Any], column: Column, axes: list[Any]) -> Any:
    """Write one column. Returns its texts, or the checksum of its numbers."""
    array = column.resize(array, [len(axis) for axis in axes])
    attributes: dict[str, Any] = {"long_name": column.long_name, "units": column.units}
    copy: list[str] | int
    if column.kind is str:
        copy = array.tolist()
        dataset = group.create_dataset(name, data=array.astype(object), dtype=h5py.string_dtype())
    else:
        copy = checksum(array)
        dataset = group.create_dataset(
            name, data=array, fillvalue=column.fill, **_checksummed(array)
        )
        if column.kind is bool:
            # netCDF has no booleans. By this attribute xarray makes them again from bytes.
            attributes["dtype"] = "bool"
        elif column.filled(array).any():
            # Only where it occurs: xarray turns every column that has this attribute into floats.
            attributes["_FillValue"] = array.dtype.type(column.fill)
    dataset.attrs.update(attributes)
    for index, axis in enumerate(axes):
        h5py.h5ds.attach_scale(dataset.id, axis.id, index)
    return copy


def _checksummed(array: NDArray[Any]) -> dict[str, Any]:
    """The options that give a dataset Fletcher's sum, which HDF5 keeps only for chunks."""
    if not array.size:
        return {}
    rows = min(len(array), max(_CHUNK_BYTES * len(array) // array.nbytes, 1))
    return {"chunks": (rows, *array.shape[1:]), "fletcher32": True}
