"""The results file: a group for each table and a dataset for each column, as netCDF has it.

Every format is read. A damaged file is refused, and never misread.

Variable-length text is the one kind that every other program reads, but it has no checksum, and
HDF5 can loop for ever on it if it is damaged. So the text columns are written that way for other
programs, and once more in /text/json, which is all that we read. That JSON also holds a checksum of
each column of numbers, so a file that others have added to can still be read right.

/text/checksum covers every other byte of the file. While it holds, writing it anew loses nothing.
"""

import io
import itertools
import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from cachecast.experiments import revisions
from cachecast.experiments.interrupts import stopping_on_signals
from cachecast.experiments.storage.schema import TABLES
from cachecast.experiments.storage.table import Column, Table
from cachecast.experiments.storage.upgrade import (
    format_1_damage,
    stored_name,
    upgraded_study,
    upgraded_tables,
)
from cachecast.phy.input_errors import InputError

FORMAT_VERSION = 3

_STUDIES = Column(str, "text of a study")
_CHUNK_BYTES = 2**20
_DTYPE_KINDS = {float: "f", int: "i", bool: "b", str: "S"}
#: No compression that a user may have applied comes near this ratio. An empty dataset that claims
#: a huge shape does, and reading it would fill the memory.
_LARGEST_EXPANSION = 1000
#: The attributes that we write, and those that HDF5 adds for dimension scales.
_ATTRIBUTES = {"long_name", "units", "_FillValue", "dtype"}
_ATTRIBUTES |= {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}


@dataclass(frozen=True)
class Contents:
    """What a results file holds: the text of its studies, and each of `TABLES`."""

    studies: Sequence[str]
    tables: Mapping[str, Table]


def _checksum(array: NDArray[Any]) -> int:
    """The CRC-32 of a column of numbers, as it is stored."""
    return zlib.crc32(array.tobytes())


def _file_checksum(data: bytes, offset: int) -> bytes:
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
        copies["/studies"] = _write(file, "studies", studies, _STUDIES, [scale])
        for name, table in contents.tables.items():
            row_dimension, schema = table.row_dimension, TABLES[name].columns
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
    buffer.write(_file_checksum(buffer.getvalue(), offset))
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
        copy = _checksum(array)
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


class _Damage(Exception):
    """What is wrong with a file, as a clause."""


class Reader:
    """An open results file. Its methods raise all kinds of exceptions, which `opened` catches."""

    def __init__(self, file: Any, stream: BinaryIO, path: Path) -> None:
        self.file, self._stream = file, stream
        self.version = _format_version(file, path)
        #: The texts of each text column that `contents` has read, under its path.
        self._texts: dict[str, list[str]] = {}
        self._most_bytes = _LARGEST_EXPANSION * os.fstat(stream.fileno()).st_size
        self._copies: dict[str, Any] = {}
        if self.version > 1:
            self._copies = json.loads(self._dataset(_member(file, "text"), "json").tobytes())
        else:
            # A chunk of zeros passes its own sum, but a header in the same sector does not.
            file.visititems(lambda name, node: None)

    def contents(self) -> Contents:
        """The file's studies and tables, with every column that this release knows."""
        studies = self._column(self.file, "studies", _STUDIES).tolist()
        tables = {name: self._table(name) for name in TABLES}
        if self.version == 1 and (damage := format_1_damage(tables)):
            raise _Damage(damage)
        if self._copies.get("revisions", 0) < revisions.latest() or self.version < FORMAT_VERSION:
            tables = upgraded_tables(tables, self.version)
        return Contents([upgraded_study(text, self.version) for text in studies], tables)

    def change(self) -> str | None:
        """What another program has changed that is not in `contents`, which must have been read.

        It is a phrase such as "/notes was added". Writing the file anew would lose it.
        """
        if self.version >= 3 and "text/checksum" in self.file:
            offset = self.file["text/checksum"].id.get_offset() or 0
            self._stream.seek(0)
            data = self._stream.read()
            if data[offset : offset + 4] == _file_checksum(data, offset):
                return None
        changes = itertools.chain(_additions(self.file, self._our_paths()), self._edited_texts())
        return next(changes, "another program has written to it" if self.version >= 3 else None)

    def _our_paths(self) -> set[str]:
        paths = {"/studies", "/study", "/text", "/text/json", "/text/checksum"}
        for table, group in TABLES.items():
            paths |= {f"/{table}", f"/{group.row_dimension}"}
            for name, column in group.columns.items():
                stored = stored_name(name, self.version)
                paths |= {f"/{table}/{each}" for each in (stored, *column.dimensions)}
                if self.version == 1:
                    paths |= {f"/text/{table}_{name}", *(f"/{each}" for each in column.dimensions)}
        return paths

    def _edited_texts(self) -> Iterator[str]:
        """The columns in which other programs see a text of another length than ours."""
        for path, texts in self._texts.items():
            if path not in self.file:
                yield f"{path} was removed"
            elif self.file[path].dtype.kind == "O" and (start := self.file[path].id.get_offset()):
                # Each entry takes 16 bytes, of which the first four are its text's length.
                self._stream.seek(start)
                lengths = np.frombuffer(self._stream.read(16 * len(texts)), "<u4")[::4]
                if lengths.tolist() != [len(text.encode()) for text in texts]:
                    yield f"{path} was edited"

    def _table(self, table: str) -> Table:
        row_dimension, schema = TABLES[table].row_dimension, TABLES[table].columns
        if table == "solutions" and "/solutions/frames" not in self._copies:
            return TABLES[table].table()
        group = _member(self.file, table)
        present, rows = set(group), len(self._dataset(group, "frames"))
        arrays = {}
        for name, column in schema.items():
            optional = column.nullable or column.if_absent is not None
            stored = stored_name(name, self.version)
            if stored in present or f"/{table}/{stored}" in self._copies or not optional:
                arrays[name] = self._column(group, stored, column)
            else:
                # The file was written before this column was added.
                arrays[name] = np.repeat(column.pack([column.if_absent]), rows, axis=0)
            if len(arrays[name]) != rows:
                raise _Damage(f"{name} has the wrong length")
        return Table(arrays, schema, row_dimension).trimmed()

    def _column(self, group: Any, name: str, column: Column) -> NDArray[Any]:
        path = f"{group.name.rstrip('/')}/{name}"
        if column.kind is str:
            self._texts[path] = self._copies[path] if self.version > 1 else self._text(group, name)
            return np.array(self._texts[path], str)
        array = self._dataset(group, name, column)
        if self.version > 1 and self._copies.get(path) != _checksum(array):
            raise _Damage(f"{path} no longer holds what was simulated")
        return array.astype(column.kind, copy=False)

    def _text(self, group: Any, name: str) -> list[str]:
        """Format 1 keeps text at a fixed width: under /text for a label, and else in its place."""
        copies, copy = _member(self.file, "text"), f"{group.name[1:]}_{name}"
        place = (copies, copy) if copy in copies else (group, name)
        array = self._dataset(*place, Column(str))
        return [text.decode(errors="replace") for text in array.view(f"S{array.itemsize}").tolist()]

    def _dataset(self, group: Any, name: str, column: Column | None = None) -> NDArray[Any]:
        dataset = _member(group, name)
        if dataset.dtype.kind not in (_DTYPE_KINDS[column.kind] if column else "iu"):
            raise _Damage(f"{name} has the wrong type")
        dimensions = column.dimensions if column else ()
        if dataset.ndim != 1 + len(dimensions) or dataset.nbytes > self._most_bytes:
            raise _Damage(f"{name} has the wrong shape")
        if dataset.is_virtual or dataset.external:
            raise _Damage(f"{name} is stored elsewhere")
        return np.asarray(dataset[()])


@contextmanager
def opened(path: Path) -> Iterator[Reader]:
    """A reader of the file. Whatever its bytes, all that goes wrong is an `InputError`."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file; give the name of a results file")
        stream = path.open("rb", buffering=0)
    except OSError as error:
        hint = f"; did you mean {path}.h5?" if os.path.isfile(f"{path}.h5") else ""
        raise InputError(f"cannot read {path}: {error.strerror}{hint}") from error
    try:
        # h5py may turn Ctrl-C into an error of its own, which would read as damage below.
        # Through a Python file HDF5 takes no lock, and sees one checkpoint however long it reads.
        with stopping_on_signals(), stream, h5py.File(stream, "r") as file:
            yield Reader(file, stream, path)
    except (InputError, MemoryError):
        raise
    except _Damage as error:
        raise InputError(
            f"{path} is damaged, or has been edited: {error}; undo any edit, or use a copy"
        ) from error
    except Exception as error:  # h5py reports damage by half a dozen kinds of exception.
        raise InputError(f"{path} is not a cachecast results file, or is damaged") from error


def _format_version(file: Any, path: Path) -> int:
    version = file.attrs.get("format_version")
    if not isinstance(version, np.integer) or version < 1:
        raise InputError(f"{path} is an HDF5 file, but not a cachecast results file")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this cachecast reads up to "
            f"{FORMAT_VERSION}; upgrade cachecast"
        )
    return int(version)


def _member(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise _Damage(f"{name} is missing, or is a link to elsewhere")
    return group[name]


def _additions(node: Any, ours: set[str]) -> Iterator[str]:
    is_group = isinstance(node, h5py.Group)
    for name in node.attrs:
        if name not in (("format_version",) if is_group else _ATTRIBUTES):
            yield f"the attribute {name} was added to {node.name}"
    for name in node if is_group else ():
        path = f"{node.name.rstrip('/')}/{name}"
        if path in ours and isinstance(node.get(name, getlink=True), h5py.HardLink):
            yield from _additions(node[name], ours)
        else:
            yield f"{path} was added"
