"""What another program has added to a results file, or changed in its text.

A run writes the whole file anew from what it has read, and so would lose both without a word.
"""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import h5py

from cachecast.experiments.storage.hdf5_reader import Reader
from cachecast.experiments.storage.schema import TABLES
from cachecast.experiments.storage.upgrade import stored_name

#: What we write, and what HDF5 adds for dimension scales.
_ATTRIBUTES = {"long_name", "units", "_FillValue", "dtype"}
_ATTRIBUTES |= {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}


def additions_and_edits(reader: Reader) -> Iterator[str]:
    """A phrase for each, such as "/notes was added". `reader.contents` must have been called."""
    yield from _additions(reader.file, _our_paths(reader.version))
    for path, texts in reader.texts.items():
        dataset = reader.file.get(path)
        if dataset is None:
            yield f"{path} was removed"
        elif dataset.dtype.kind != "S" or reader.version > 1:
            shown = _shown_texts(dataset, reader.stream)
            if shown != texts:
                yield f"{path} was edited{_first_difference(texts, shown)}"


def _our_paths(format_version: int) -> set[str]:
    paths = {"/studies", "/study", "/text", "/text/json"}
    for table, (row_dimension, schema) in TABLES.items():
        paths |= {f"/{table}", f"/{row_dimension}"}
        for name, column in schema.items():
            stored = stored_name(name, format_version)
            paths |= {f"/{table}/{each}" for each in (stored, *column.dimensions)}
            if format_version == 1:
                paths |= {f"/text/{table}_{name}", *(f"/{each}" for each in column.dimensions)}
    return paths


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


def _first_difference(texts: list[str], shown: list[str] | None) -> str:
    for row, (ours, theirs) in enumerate(zip(texts, shown or (), strict=False)):
        if ours != theirs:
            return f" (row {row} is now {theirs[:40]!r})"
    return ""


def _shown_texts(dataset: Any, stream: BinaryIO) -> list[str] | None:
    """The variable-length texts that other programs see, or None if they cannot be read.

    We follow the file's bytes ourselves, since HDF5 can loop for ever on a damaged heap. For each
    text the dataset holds its length, the address of its heap, and its number in that heap (HDF5
    File Format Specification 3.0, section III.E).
    """
    if not dataset.size:
        return []
    if not h5py.check_string_dtype(dataset.dtype) or (start := dataset.id.get_offset()) is None:
        return None
    stream.seek(start)
    try:
        places = list(struct.iter_unpack("<IQI", stream.read(16 * dataset.size)))
        heaps = {address: _heap(stream, address) for address in {place[1] for place in places}}
        return [heaps[heap][number][:length].decode() for length, heap, number in places]
    except (struct.error, KeyError, ValueError, OverflowError, OSError):
        return None


def _heap(stream: BinaryIO, address: int) -> dict[int, bytes]:
    """The objects of one global heap, by their numbers."""
    stream.seek(address)
    signature, size = struct.unpack("<4s4xQ", stream.read(16))
    if signature != b"GCOL" or not 16 <= size < 2**31:
        raise ValueError("this is not a heap")
    data, position, objects = stream.read(size - 16), 0, {}
    while position + 16 <= len(data):
        number, length = struct.unpack_from("<H6xQ", data, position)
        if number == 0:  # The rest is free space.
            break
        objects[number] = data[position + 16 : position + 16 + length]
        position += 16 + (length + 7) // 8 * 8
    return objects
