"""The layout of the kernels' data: tiles of 32 frames, side by side.

Bits are sliced: one word per position, with a frame in each of its bits, so that one XOR serves
32 frames. Signals keep the frames on the innermost axis, so that one vector does.
"""

import functools
import math
import threading
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.kernels.arrays import Bits, Samples, Words

#: Frames in a tile.
TILE = 32

_CACHE_LINE = 64
Scalar = TypeVar("Scalar", bound=np.generic)


def aligned_zeros(dtype: type[Scalar], *shape: int) -> NDArray[Scalar]:
    """Zeros that start on a cache line: a vector that straddles two costs double."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def count_tiles(frames: int) -> int:
    """The tiles that hold `frames` frames."""
    return -(-frames // TILE)


def tile_signal(signal: NDArray[Any]) -> Samples:
    """``[frames, n]`` → ``[tiles, n, 32]``, padded with silent frames."""
    frames, length = signal.shape
    tiles = aligned_zeros(np.float32, count_tiles(frames), length, TILE)
    for tile, first in zip(tiles, range(0, frames, TILE), strict=True):
        tile[:, : frames - first] = signal[first : first + TILE].T
    return tiles


def untile_signal(tiles: Samples) -> Samples:
    """``[tiles, n, 32]`` → a new ``[frames, n]``."""
    return tiles.transpose(0, 2, 1).copy().reshape(len(tiles) * TILE, tiles.shape[1])


def slice_bits(bits: NDArray[Any]) -> Words:
    """``[frames, bits]`` of 0 and 1 → ``[tiles, bits]`` words, padded with zero frames."""
    frames, length = bits.shape
    padded = np.zeros((count_tiles(frames), TILE, length), np.uint8)
    padded.reshape(len(padded) * TILE, length)[:frames] = bits
    packed = np.packbits(padded.transpose(0, 2, 1), axis=2, bitorder="little")
    return np.ascontiguousarray(packed).view(np.uint32).reshape(len(padded), length)


def unslice_bits(words: Words) -> Bits:
    """``[tiles, bits]`` words → ``[frames, bits]`` of 0 and 1."""
    tiles, length = words.shape
    octets = np.ascontiguousarray(words).view(np.uint8).reshape(tiles, length, 4)
    bits = np.unpackbits(octets, axis=2, bitorder="little")
    return bits.transpose(0, 2, 1).reshape(tiles * TILE, length)


class _Buffers(threading.local):
    """Working memory that all the codecs of a thread share, since only one runs at a time."""

    def __init__(self) -> None:
        self.octets: dict[str, NDArray[np.uint8]] = {}
        self.view: Any = functools.lru_cache(maxsize=64)(self._view)

    def _view(self, name: str, dtype: type[Scalar], shape: tuple[int, ...]) -> NDArray[Scalar]:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self.octets or len(self.octets[name]) < size:
            self.view.cache_clear()
            self.octets[name] = aligned_zeros(np.uint8, size)
        return self.octets[name][:size].view(dtype).reshape(shape)


_BUFFERS = _Buffers()


def scratch(name: str, dtype: type[Scalar], *shape: int) -> NDArray[Scalar]:
    """An aligned array of undefined contents, yours until `name` is asked for again."""
    array: NDArray[Scalar] = _BUFFERS.view(name, dtype, shape)
    return array
