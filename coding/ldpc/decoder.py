"""Layered belief propagation in 16-bit integers, with the 32 frames of a tile in the lanes.

The checks are visited in order, and each updates its bits' LLRs at once. A check sends each bit
the box-plus of its other bits' LLRs, as in sum-product, with a piecewise linear box-plus. A frame's
bits are taken from the first iteration after which they meet every check, so what it decodes to
does not depend on the other frames of its tile.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.kernels.arrays import Integers, Samples, Words
from cachecast.phy.kernels.jit import inline, jit
from cachecast.phy.kernels.llrs import quantize
from cachecast.phy.kernels.tile import TILE, scratch
from cachecast.phy.kernels.vector import (
    Vector,
    absolute,
    convert,
    less,
    load,
    maximum,
    minimum,
    saturating_subtract,
    splat,
    store,
    view,
)

#: ``[…, 32]`` LLRs in fixed point.
FixedPoint = NDArray[np.int16]

#: Unsigned, so that a kernel need not allow for negative indices.
Indices = NDArray[np.uint32]
#: Stands for a filler bit, or another bit that is known to be zero, in an array of positions.
ABSENT = -1

#: An LLR of 1 in fixed point.
_UNIT = 32
#: With these limits, the LLR of a bit in up to 30 checks cannot overflow. 5G has no more.
_MAX_MESSAGE = 25 * _UNIT
_MAX_CHANNEL = 250 * _UNIT
#: The c of `_box_plus`: about 0.6, a little under the ln 2 by which large, equal LLRs fall short.
_SHORTFALL = 20
_ALL_FRAMES = np.uint32(0xFFFFFFFF)


@dataclass(frozen=True)
class SparseRows:
    """A binary matrix, whose row i has its ones at ``positions[starts[i] : starts[i + 1]]``."""

    starts: Indices
    positions: Indices

    @cached_property
    def max_degree(self) -> int:
        """The most ones in a row."""
        return int(np.diff(self.starts).max(initial=0))

    @classmethod
    def stack(cls, parts: Sequence[Integers]) -> "SparseRows":
        """From arrays ``[rows, entries]`` of positions. `ABSENT` entries and empty rows go."""
        degrees = np.concatenate([(part != ABSENT).sum(axis=1) for part in parts])
        positions = np.concatenate([part[part != ABSENT] for part in parts])
        starts = np.append(0, np.cumsum(degrees[degrees > 0]))
        return cls(starts.astype(np.uint32), positions.astype(np.uint32))


def decode(checks: SparseRows, iterations: int, llrs: Samples, decided: Words) -> None:
    """Decode from `llrs`, ``[tiles, length, 32]``, in at most this many iterations.

    `decided`, ``[tiles, bits]``, gets the first bits of the codewords.
    """
    length = llrs.shape[1]
    _decode_tiles(
        checks.starts,
        checks.positions,
        iterations,
        llrs,
        decided,
        scratch("ldpc beliefs", np.int16, length, TILE),
        scratch("ldpc messages", np.int16, len(checks.positions), TILE),
        scratch("ldpc check", np.int16, checks.max_degree, 2, TILE),
        scratch("ldpc signs", np.uint32, length),
    )


@inline
def _mean(first: Vector, second: Vector) -> Vector:
    """(a + b + 1)//2 in uint16. Written so, it compiles to one instruction."""
    return convert((convert(first, np.uint32) + convert(second, np.uint32) + 1) >> 1, np.uint16)


@inline
def _box_plus(first: Vector, second: Vector) -> Vector:
    """2·atanh(tanh(a/2)·tanh(b/2)) for a, b ≥ 0, to within 0.25.

    It is taken as min(a, b) − max(c − |a − b|/4, 0), or as 0 if that is negative.
    """
    a, b = view(first, np.uint16), view(second, np.uint16)
    least = minimum(a, b)
    # The mean of the lesser and the mean is min(a, b) + |a − b|/4.
    corrected = saturating_subtract(_mean(least, _mean(a, b)), _SHORTFALL)
    return view(minimum(least, corrected), np.int16)


@inline
def _receive(edge: int, positions: Indices, beliefs: FixedPoint, messages: FixedPoint) -> Vector:
    """What a bit tells a check: its LLR, without what that check last told it."""
    return load(beliefs, positions[np.uint64(edge)] * TILE, TILE) - load(
        messages, edge * TILE, TILE
    )


@inline
def _reply(
    edge: int,
    received: Vector,
    magnitude: Vector,
    parity: Vector,
    positions: Indices,
    beliefs: FixedPoint,
    messages: FixedPoint,
) -> None:
    """Send a bit this magnitude, with the product of the signs of the check's other bits."""
    negative = (parity ^ received) >> 15
    message = (magnitude ^ negative) - negative
    store(messages, edge * TILE, message)
    store(beliefs, positions[np.uint64(edge)] * TILE, received + message)


@inline
def _update_check(
    first: int,
    last: int,
    positions: Indices,
    beliefs: FixedPoint,
    messages: FixedPoint,
    saved: FixedPoint,
) -> None:
    """One pass forms the box-plus of the edges before each edge, and one that of those after it."""
    from_first = _receive(first, positions, beliefs, messages)
    parity, before = from_first, minimum(absolute(from_first), _MAX_MESSAGE)
    for edge in range(first + 1, last):
        received = _receive(edge, positions, beliefs, messages)
        store(saved, (edge - first) * 2 * TILE, received)
        store(saved, (edge - first) * 2 * TILE + TILE, before)
        parity ^= received
        before = _box_plus(before, absolute(received))

    received = _receive(last, positions, beliefs, messages)
    parity ^= received
    _reply(last, received, before, parity, positions, beliefs, messages)
    after = minimum(absolute(received), _MAX_MESSAGE)
    for edge in range(last - 1, first, -1):
        received = load(saved, (edge - first) * 2 * TILE, TILE)
        before = load(saved, (edge - first) * 2 * TILE + TILE, TILE)
        _reply(edge, received, _box_plus(before, after), parity, positions, beliefs, messages)
        after = _box_plus(after, absolute(received))
    _reply(first, from_first, after, parity, positions, beliefs, messages)


@inline
def _failing(starts: Indices, positions: Indices, signs: Words, frames: np.uint32) -> np.uint32:
    """The mask of those `frames` in which some check is not met."""
    failing = np.uint32(0)
    for check in range(len(starts) - 1):
        total = np.uint32(0)
        for edge in range(starts[check], starts[check + 1]):
            total ^= signs[positions[edge]]
        failing |= total & frames
        if failing == frames:
            break
    return np.uint32(failing)


@inline
def _start(llrs: Samples, beliefs: FixedPoint, messages: FixedPoint) -> None:
    for bit in range(len(llrs)):
        llr = quantize(load(llrs, bit * TILE, TILE), _UNIT, beliefs)
        store(beliefs, bit * TILE, maximum(minimum(llr, _MAX_CHANNEL), -_MAX_CHANNEL))
    for edge in range(len(messages)):
        store(messages, edge * TILE, splat(np.int16(0), TILE))


@jit
def _iterate(
    starts: Indices,
    positions: Indices,
    beliefs: FixedPoint,
    messages: FixedPoint,
    saved: FixedPoint,
    signs: Words,
) -> None:
    """Update every check once, and then fill `signs` with each bit's decision."""
    for check in range(len(starts) - 1):
        first, last = int(starts[check]), int(starts[check + 1]) - 1
        _update_check(first, last, positions, beliefs, messages, saved)
    for bit in range(len(signs)):
        signs[bit] = less(load(beliefs, bit * TILE, TILE), 0)


@jit
def _decode_tiles(
    starts: Indices,
    positions: Indices,
    iterations: int,
    llrs: Samples,
    decided: Words,
    beliefs: FixedPoint,
    messages: FixedPoint,
    saved: FixedPoint,
    signs: Words,
) -> None:
    for tile in range(len(llrs)):
        _start(llrs[tile], beliefs, messages)
        bits, unfinished = decided[tile], _ALL_FRAMES
        for _ in range(iterations):
            _iterate(starts, positions, beliefs, messages, saved, signs)
            for bit in range(len(bits)):
                bits[bit] ^= (bits[bit] ^ signs[bit]) & unfinished
            unfinished = _failing(starts, positions, signs, unfinished)
            if not unfinished:
                break
