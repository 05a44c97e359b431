"""Reading a results file of any format. A damaged file is refused, and never misread."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from cachecast.experiments.storage.hdf5_writer import FORMAT_VERSION, STUDIES, Contents, checksum
from cachecast.experiments.storage.schema import TABLES
from cachecast.experiments.storage.table import Column, Table
from cachecast.experiments.storage.upgrade import add_errata, stored_name, upgrade, upgraded_study
from cachecast.phy.input_errors import InputError

_DTYPE_KINDS = {float: "f", int: "i", bool: "b", str: "S"}
#: No compression that a user may have applied comes near this ratio. An empty dataset that claims
#: a huge shape does, and reading it would fill the memory.
_LARGEST_EXPANSION = 1000


class _Damage(Exception):
    """What is wrong with a file, as a clause."""


class Reader:
    """An open results file. Its methods raise all kinds of exceptions, which `opened` catches."""

    def __init__(self, file: Any, stream: BinaryIO, path: Path) -> None:
        self.file, self.stream = file, stream
        self.version = _format_version(file, path)
        #: The paths of the columns of numbers that `contents` has found to be edited.
        self.edited: list[str] = []
        #: The texts of each text column that `contents` has read, under its path.
        self.texts: dict[str, list[str]] = {}
        self._most_bytes = _LARGEST_EXPANSION * os.fstat(stream.fileno()).st_size
        self._copies: dict[str, Any] = {}
        if self.version > 1:
            self._copies = json.loads(self._dataset(_member(file, "text"), "json").tobytes())

    def contents(self) -> Contents:
        """The file's studies and tables, with every column that this release knows."""
        studies = self._column(self.file, "studies", STUDIES).tolist()
        tables = {name: self._table(name) for name in TABLES}
        _check_counts(tables)
        add_errata(tables)
        if self.version == 1:
            # It has no checksums of its own, but edited counts no longer give the stored rates.
            self.edited += _counts_unlike_their_rates(tables["points"])
        return Contents([upgraded_study(text, self.version) for text in studies], tables)

    def _table(self, table: str) -> Table:
        row_dimension, schema = TABLES[table]
        if table == "solutions" and "/solutions/frames" not in self._copies:
            return Table.from_rows([], schema, row_dimension)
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
        return Table(upgrade(table, arrays, self.version), schema, row_dimension).trimmed()

    def _column(self, group: Any, name: str, column: Column) -> NDArray[Any]:
        path = f"{group.name.rstrip('/')}/{name}"
        if column.kind is str:
            self.texts[path] = self._copies[path] if self.version > 1 else self._text(group, name)
            return np.array(self.texts[path], str)
        array = self._dataset(group, name, column)
        if self.version > 1 and self._copies.get(path) != checksum(array):
            self.edited.append(path)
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
        stream = path.open("rb")
    except OSError as error:
        hint = f"; did you mean {path}.h5?" if os.path.isfile(f"{path}.h5") else ""
        raise InputError(f"cannot read {path}: {error.strerror}{hint}") from error
    try:
        # Through a Python file HDF5 takes no lock, and sees one checkpoint however long it reads.
        with stream, h5py.File(stream, "r") as file:
            yield Reader(file, stream, path)
    except InputError:
        raise
    except _Damage as error:
        raise InputError(f"{path} is damaged, or has been edited: {error}") from error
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


def _check_counts(tables: Mapping[str, Table]) -> None:
    """Refuse what an edit by hand may have left, and no run can have written."""
    for name in "points", "marks":
        frames, errors = tables[name]["frames"], tables[name]["frame_errors"]
        if not np.all((frames > 0) & (errors >= 0) & (errors <= frames)):
            raise _Damage(f"/{name}/frames or frame_errors holds an impossible count")
    largest = tables["points"]["batch_frames"]
    if np.any((largest < 32) | (largest & (largest - 1) != 0)):
        raise _Damage("/points/batch_frames holds an impossible size")


def _counts_unlike_their_rates(points: Table) -> list[str]:
    plain = points.take(points["sampling"] == "plain")
    frames, edited = plain["frames"], []
    if np.any(plain["frame_errors"] / frames != plain["error_rate"]):
        edited.append("/points/frames, frame_errors or error_rate")
    elif np.any(abs(plain["user_errors"] / frames[:, None] - plain["user_error_rate"]) > 0):
        edited.append("/points/user_errors or user_error_rate")
    return edited
