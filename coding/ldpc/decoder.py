"""Layered belief propagation in 16-bit integers, with the 32 frames of a tile in the lanes.

The checks are visited in order, and each updates its bits' LLRs at once. A check sends each bit
the box-plus of its other bits' LLRs, as in sum-product, with a piecewise linear box-plus. A frame's
bits are taken from the first iteration after which they meet every check, so what it decodes to
does not depend on the other frames of its tile.

A tile would iterate for as long as its slowest frame. So it stops when only a few stragglers are
left, and those of all the tiles are pooled and decoded again.

The graph of a tiny block has too many short cycles for this, so `try_every_word` decodes it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.kernels.arrays import Integers, Words
from cachecast.phy.kernels.jit import inline, jit
from cachecast.phy.kernels.tile import TILE, scratch
from cachecast.phy.kernels.vector import (
    Vector,
    absolute,
    convert,
    count_ones,
    less,
    load,
    maximum,
    minimum,
    put_row,
    row,
    saturating_subtract,
    select,
    splat,
    store,
    view,
)

#: ``[…, 32]`` LLRs in fixed point.
FixedPoint = NDArray[np.int16]

#: Unsigned, so that a kernel need not allow for negative indices.
Indices = NDArray[np.uint32]
#: Where each group's diagonals start; each diagonal's position in the group's first row, plus
#: `_GROUP`; and the mask of the rows that have a 1 on it.
_Diagonals = tuple[Indices, Indices, NDArray[np.uint16]]
#: The `starts`, `positions` and `diagonals` of the checks.
_Graph = tuple[Indices, Indices, _Diagonals]
#: Each bit's LLR; each edge's message; one check's partial sums; and the bits' padded signs.
_State = tuple[FixedPoint, FixedPoint, FixedPoint, Words]
#: Each edge's position, each bit's LLR and each edge's message.
_Edges = tuple[Indices, FixedPoint, FixedPoint]
#: Stands for a filler bit, or another bit that is known to be zero, in an array of positions.
ABSENT = -1

#: A block with at most this many unknown bits is decoded by `try_every_word`.
EXHAUSTIVE_BITS = 12
#: An LLR of 1 in fixed point.
LLR_UNIT = 32
#: With these limits, the LLR of a bit in up to 30 checks cannot overflow. 5G has no more.
_MAX_MESSAGE = 25 * LLR_UNIT
_MAX_CHANNEL = 250 * LLR_UNIT
#: The c of `_box_plus`: about 0.6, a little under the ln 2 by which large, equal LLRs fall short.
_SHORTFALL = 20
#: The stragglers that a tile may leave, if there are enough tiles to pay for one more.
_STRAGGLERS, _FEWEST_TILES = 2, 4
#: Checks that are tested at a time, as the lanes of a vector of sliced bits.
_GROUP = 16


@dataclass(frozen=True)
class SparseRows:
    """A binary matrix, whose row i has its ones at ``positions[starts[i] : starts[i + 1]]``."""

    starts: Indices
    positions: Indices

    @cached_property
    def max_degree(self) -> int:
        """The most ones in a row."""
        return int(np.diff(self.starts).max(initial=0))

    @cached_property
    def diagonals(self) -> _Diagonals:
        """The ones of each `_GROUP` rows, by diagonals, of which a quasi-cyclic matrix has few."""
        rows = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        groups, lanes = np.divmod(rows, _GROUP)
        firsts = self.positions + _GROUP - lanes
        keys, of_ones = np.unique(groups << 32 | firsts, return_inverse=True)
        starts = np.append(0, np.cumsum(np.bincount(keys >> 32))).astype(np.uint32)
        return starts, keys.astype(np.uint32), np.bincount(of_ones, 1 << lanes).astype(np.uint16)

    @classmethod
    def stack(cls, parts: Sequence[Integers]) -> "SparseRows":
        """From arrays ``[rows, entries]`` of positions. `ABSENT` entries and empty rows go."""
        degrees = np.concatenate([(part != ABSENT).sum(axis=1) for part in parts])
        positions = np.concatenate([part[part != ABSENT] for part in parts])
        starts = np.append(0, np.cumsum(degrees[degrees > 0]))
        return cls(starts.astype(np.uint32), positions.astype(np.uint32))


def decode(checks: SparseRows, iterations: int, llrs: FixedPoint, decided: Words) -> None:
    """Decode from `llrs`, ``[tiles, length, 32]``, in at most this many iterations.

    `decided`, ``[tiles, bits]``, gets the first bits of the codewords.
    """
    tiles, length, _ = llrs.shape
    state = (
        scratch("ldpc beliefs", np.int16, length, TILE),
        scratch("ldpc messages", np.int16, len(checks.positions), TILE),
        scratch("ldpc check", np.int16, 2 * checks.max_degree, TILE),
        scratch("ldpc signs", np.uint32, _GROUP + length + _GROUP),
    )
    graph = checks.starts, checks.positions, checks.diagonals
    stragglers = _STRAGGLERS if tiles >= _FEWEST_TILES else 0
    pool = (
        scratch("ldpc pool", np.int16, length if stragglers else 0, TILE),
        scratch("ldpc pooled bits", np.uint32, decided.shape[1]),
        scratch("ldpc pooled frames", np.int64, TILE),
    )
    _decode_tiles(graph, state, iterations, stragglers, llrs, decided, *pool)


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
def _receive(edge: int, edges: _Edges) -> Vector:
    """What a bit tells a check: its LLR, without what that check last told it."""
    positions, beliefs, messages = edges
    return row(beliefs, positions[np.uint64(edge)]) - row(messages, edge)


@inline
def _reply(edge: int, received: Vector, magnitude: Vector, parity: Vector, edges: _Edges) -> None:
    """Send a bit this magnitude, with the product of the signs of the check's other bits."""
    positions, beliefs, messages = edges
    message = select(less(parity ^ received, 0), splat(np.int16(0), TILE) - magnitude, magnitude)
    put_row(messages, edge, message)
    put_row(beliefs, positions[np.uint64(edge)], received + message)


@inline
def _update_check(first: int, degree: int, edges: _Edges, saved: FixedPoint) -> None:
    """One pass forms the box-plus of the edges before each edge, and one that of those after it."""
    from_first, last = _receive(first, edges), degree - 1
    parity, before = from_first, minimum(absolute(from_first), _MAX_MESSAGE)
    for edge in range(1, last):
        received = _receive(first + edge, edges)
        put_row(saved, 2 * edge, received)
        put_row(saved, 2 * edge + 1, before)
        parity ^= received
        before = _box_plus(before, absolute(received))

    received = _receive(first + last, edges)
    parity ^= received
    _reply(first + last, received, before, parity, edges)
    after = minimum(absolute(received), _MAX_MESSAGE)
    for edge in range(last - 1, 0, -1):
        received, before = row(saved, 2 * edge), row(saved, 2 * edge + 1)
        _reply(first + edge, received, _box_plus(before, after), parity, edges)
        after = _box_plus(after, absolute(received))
    _reply(first, from_first, after, parity, edges)


@inline
def _failing(diagonals: _Diagonals, signs: Words) -> np.uint32:
    """The mask of the frames in which some check is not met. It overwrites the first padding."""
    starts, positions, masks = diagonals
    unmet = splat(np.uint32(0), _GROUP)
    for group in range(len(starts) - 1):
        sums = splat(np.uint32(0), _GROUP)
        for diagonal in range(starts[group], starts[group + 1]):
            sums ^= select(masks[diagonal], load(signs, positions[diagonal], _GROUP), 0)
        unmet |= sums
    store(signs, 0, unmet)
    failing = np.uint32(0)
    for lane in range(_GROUP):
        failing |= signs[lane]
    return np.uint32(failing)


@jit
def _decode_tile(
    graph: _Graph,
    state: _State,
    iterations: int,
    frames: np.int64,
    stragglers: int | np.int64,
    llrs: FixedPoint,
    bits: Words,
) -> np.uint32:
    """Decode a tile's first so many `frames`. Return the mask of the `stragglers` that it left."""
    (starts, positions, diagonals), (beliefs, messages, saved, signs) = graph, state
    for bit in range(len(llrs)):
        put_row(beliefs, bit, maximum(minimum(row(llrs, bit), _MAX_CHANNEL), -_MAX_CHANNEL))
    for edge in range(len(messages)):
        put_row(messages, edge, splat(np.int16(0), TILE))
    unfinished = np.uint32((1 << frames) - 1)
    for _ in range(iterations):
        for check in range(len(starts) - 1):
            first, end = int(starts[check]), int(starts[check + 1])
            _update_check(first, end - first, (positions, beliefs, messages), saved)
        for bit in range(len(llrs)):
            signs[_GROUP + bit] = less(row(beliefs, bit), 0)
        for bit in range(len(bits)):
            bits[bit] ^= (bits[bit] ^ signs[_GROUP + bit]) & unfinished
        unfinished = np.uint32(unfinished & _failing(diagonals, signs))
        if count_ones(unfinished) <= stragglers:
            return unfinished
    return np.uint32(0)


@jit
def _decode_tiles(
    graph: _Graph,
    state: _State,
    iterations: int,
    stragglers: int,
    llrs: FixedPoint,
    decided: Words,
    pool: FixedPoint,
    pooled_bits: Words,
    pooled_frames: Integers,
) -> None:
    # With constants as arguments, `_decode_tile` would be compiled twice.
    pooled, whole, none = 0, np.int64(TILE), np.int64(0)
    for tile in range(len(llrs)):
        left = _decode_tile(graph, state, iterations, whole, stragglers, llrs[tile], decided[tile])
        for frame in range(TILE):
            if left >> frame & 1:
                for bit in range(len(pool)):
                    pool[bit, pooled] = llrs[tile, bit, frame]
                pooled_frames[pooled] = tile * TILE + frame
                pooled += 1
        if pooled > TILE - stragglers or (pooled and tile == len(llrs) - 1):
            _decode_tile(graph, state, iterations, np.int64(pooled), none, pool, pooled_bits)
            for lane in range(pooled):
                bits, frame = decided[pooled_frames[lane] // TILE], pooled_frames[lane] % TILE
                for bit in range(len(bits)):
                    bits[bit] ^= ((bits[bit] >> frame ^ pooled_bits[bit] >> lane) & 1) << frame
            pooled = 0


def try_every_word(generator: Words, unknown: Integers, llrs: FixedPoint, decided: Words) -> None:
    """Fill the `unknown` positions of `decided` with those of the likeliest codeword.

    `generator` is that of `Encoder.generator` for those positions. The rest is as in `decode`.
    """
    scores = scratch("ldpc scores", np.int32, 1 << len(unknown), TILE)
    _try_every_word(generator, unknown, llrs, decided, scores)


@jit
def _try_every_word(
    generator: Words, unknown: Integers, llrs: FixedPoint, decided: Words, scores: NDArray[np.int32]
) -> None:
    """A word's score is Σ ±LLR. A fast Hadamard transform gives those of all the words."""
    for tile in range(len(llrs)):
        scores.fill(0)
        for bit in range(len(generator)):
            llr = convert(load(llrs, (tile * len(generator) + bit) * TILE, TILE), np.int32)
            at = generator[bit] * TILE
            store(scores, at, load(scores, at, TILE) + llr)
        for stage in range(len(unknown)):
            half = TILE << stage
            for start in range(0, scores.size, 2 * half):
                for at in range(start, start + half, TILE):
                    zero, one = load(scores, at, TILE), load(scores, at + half, TILE)
                    store(scores, at, zero + one)
                    store(scores, at + half, zero - one)
        best, bits = splat(np.int32(-(2**31)), TILE), decided[tile]
        for word in range(len(scores)):
            score = load(scores, word * TILE, TILE)
            better = less(best, score)
            if better:
                best = maximum(best, score)
                for digit in range(len(unknown)):
                    position = unknown[digit]
                    bits[position] ^= (bits[position] ^ -(word >> digit & 1)) & better
