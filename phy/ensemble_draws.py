"""Random numbers one at a time, for kernels that cannot tell how many they will need.

Each tile of frames reads its own sequence from the start, so it can be drawn on any worker.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.arrays import Integers, Words
from cachecast.phy.jit import inline, jit
from cachecast.phy.noise import BLOCK, normal_pair, random_block
from cachecast.phy.tile import aligned_zeros
from cachecast.phy.vector import store

#: The logarithm of a number below any that `uniform` returns.
LOG_LEAST_UNIFORM = -37.0

_TILE, _BLOCK, _NORMAL, _WORD = range(4)


class Draws(NamedTuple):
    """Blocks of random numbers, and how far each has been read."""

    stream: np.uint64
    normals: NDArray[np.float32]
    words: Words
    place: Integers


def new_draws(stream: int) -> Draws:
    """The sequences of the 64-bit key `stream`."""
    blocks = aligned_zeros(np.float32, BLOCK), aligned_zeros(np.uint32, BLOCK)
    return Draws(np.uint64(stream), *blocks, np.zeros(4, np.int64))


@inline
def start_tile(draws: Draws, tile: int) -> None:
    """Go to the start of a tile's sequence."""
    place = draws.place
    place[_TILE], place[_BLOCK], place[_NORMAL], place[_WORD] = tile, 0, BLOCK, BLOCK


@jit
def _refill(draws: Draws, which: int) -> None:
    low, high = random_block(draws.stream, 0, draws.place[_TILE], draws.place[_BLOCK])
    draws.place[_BLOCK] += 1
    draws.place[which] = 0
    if which == _WORD:
        store(draws.words, 0, low)
        store(draws.words, BLOCK // 2, high)
    else:
        even, odd = normal_pair(low, high)
        store(draws.normals, 0, even)
        store(draws.normals, BLOCK // 2, odd)


@inline
def _advance(draws: Draws, which: int, count: int) -> np.uint64:
    if draws.place[which] == BLOCK:
        _refill(draws, which)
    draws.place[which] += count
    return np.uint64(draws.place[which] - count)


@inline
def normal(draws: Draws) -> float:
    """N(0, 1), and never exactly 0: a vector of length one must have a direction."""
    return np.float64(draws.normals[_advance(draws, _NORMAL, 1)]) + 1e-30


@inline
def uniform(draws: Draws) -> float:
    """Uniform on (0, 1), with 52 bits."""
    at = _advance(draws, _WORD, 2)
    high, low = np.int64(draws.words[at]), np.int64(draws.words[at + np.uint64(1)])
    return float(((high << 20 | low >> 12) + 0.5) * 2.0**-52)


@inline
def chi(draws: Draws, degrees: int) -> float:
    """The length of `degrees` ≥ 1 normal samples. Exact (Marsaglia and Tsang, 2000)."""
    if degrees == 1:
        return abs(normal(draws))
    mode = degrees / 2 - 1 / 3
    spread = 1 / math.sqrt(9 * mode)
    while True:
        deviate, height = normal(draws), uniform(draws)
        step, square = spread * deviate, deviate * deviate
        cube = (1 + step) * (1 + step) * (1 + step)
        if cube > 0 and (
            height < 1 - 0.0331 * square * square
            or math.log(height) < square / 2 + mode * (1 - cube + math.log(cube))
        ):
            return math.sqrt(2 * mode * cube)
