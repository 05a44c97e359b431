"""Successive-cancellation decoding with min-sum check nodes, 32 frames at a time.

LLRs are rows of one ``[2N, 32]`` array, laid out by the schedule. They are int16 or float32, as
`precision` chooses. Decisions are sliced codeword bits, by position.
"""

import numpy as np

from cachecast.coding.demapper import level_llr
from cachecast.coding.polar.encoder import encode, transform
from cachecast.coding.polar.sc.faded_levels import FadedLevels, faded_llrs
from cachecast.coding.polar.sc.schedule import (
    COMBINE,
    COMBINE_ALONE,
    FREE,
    LEFT,
    LEFT_THEN_LEFT,
    PARITY,
    REPETITION,
    RIGHT,
    RIGHT_ALONE,
    RIGHT_THEN_LEFT,
    Steps,
)
from cachecast.phy.kernels.arrays import Integers, Samples, Words
from cachecast.phy.kernels.jit import inline, jit, splice
from cachecast.phy.kernels.llrs import (
    Llrs,
    certain,
    check_node,
    negate,
    quantize,
    variable_node,
)
from cachecast.phy.kernels.signs import flip
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.kernels.vector import (
    Vector,
    absolute,
    bits_of,
    equal,
    less,
    minimum,
    put_row,
    row,
    saturating_add,
    select,
    select_by_word,
    splat,
)


@inline
def _left(llrs: Llrs, at: int, size: int) -> Vector:
    return check_node(row(llrs, at), row(llrs, at + size))


@inline
def _right(llrs: Llrs, at: int, size: int, differ: np.uint32) -> Vector:
    if_different, if_equal = variable_node(row(llrs, at), row(llrs, at + size))
    return select_by_word(differ, if_different, if_equal)


@inline
def _put_with_left_child(llrs: Llrs, node: int, half: int, i: int, a: Vector, b: Vector) -> None:
    """Store row i of each half of a node, and the row of its left child that they give."""
    put_row(llrs, node + i, a)
    put_row(llrs, node + half + i, b)
    put_row(llrs, half + i, check_node(a, b))


@splice
def decode_codeword(steps: Steps, llrs: Llrs, codeword: Words) -> None:
    """Fill `codeword` from the LLRs in the upper half of `llrs`, which it overwrites."""
    for step in range(len(steps)):
        operation, size, node = steps[step, 0], steps[step, 1], steps[step, 3]
        bits, half = codeword[steps[step, 2] :], size >> 1
        if operation == LEFT:
            for i in range(size):
                put_row(llrs, size + i, _left(llrs, node + i, size))
        elif operation == RIGHT:
            for i in range(size):
                put_row(llrs, node + i, _right(llrs, node + i, size, bits[i]))
        elif operation == LEFT_THEN_LEFT:
            for i in range(half):
                a, b = _left(llrs, node + i, size), _left(llrs, node + half + i, size)
                _put_with_left_child(llrs, size, half, i, a, b)
        elif operation == RIGHT_THEN_LEFT:
            for i in range(half):
                a = _right(llrs, node + i, size, bits[i])
                b = _right(llrs, node + half + i, size, bits[np.uint64(half + i)])
                _put_with_left_child(llrs, node, half, i, a, b)
        elif operation == COMBINE:
            for i in range(size):
                bits[i] ^= bits[np.uint64(size + i)]
        elif operation == RIGHT_ALONE:
            for i in range(node, node + size):
                put_row(llrs, i, saturating_add(row(llrs, i), row(llrs, i + size)))
        elif operation == COMBINE_ALONE:
            for i in range(size):
                bits[i] = bits[np.uint64(size + i)]
        elif operation == FREE:
            for i in range(size):
                bits[i] = less(row(llrs, node + i), 0)
        elif operation == PARITY:
            odd = np.uint32(0)
            for i in range(size):
                bits[i] = less(row(llrs, node + i), 0)
                odd = np.uint32(odd ^ bits[i])
            if not odd:
                continue
            # As unsigned bits, magnitudes keep their order in either type.
            weakest = bits_of(absolute(row(llrs, node)))
            for i in range(1, size):
                weakest = minimum(weakest, bits_of(absolute(row(llrs, node + i))))
            for i in range(size):
                wrong = odd & equal(bits_of(absolute(row(llrs, node + i))), weakest)
                bits[i] ^= wrong
                odd = np.uint32(odd ^ wrong)
        else:
            decided = np.uint32(0)
            if operation == REPETITION:
                total = row(llrs, node)
                for i in range(1, size):
                    total = saturating_add(total, row(llrs, node + i))
                decided = less(total, 0)
            for i in range(size):
                bits[i] = decided


@jit
def decode_tiles(
    positions: Integers,
    first_sent: Integers,
    scrambler: Words,
    known: int,
    steps: Steps,
    first_steps: Integers,
    amplitudes: Samples,
    scales: Samples,
    sizes: Integers,
    tables: Samples,
    faded: FadedLevels | None,
    gains: Samples,
    residual: Samples,
    message: Words,
    cleaned: Samples,
    llrs: Llrs,
    words: Words,
) -> None:
    """Decode the levels in turn, for each tile. The first `known` bits of `message` are given.

    Level l has the steps from `first_steps[l]` to `first_steps[l + 1]`. Its LLRs are multiplied
    by `gains[l]` as they go into `llrs`. The rest is scratch: `cleaned` holds a few rows of the
    residual without the weaker levels, and `words` is ``[2, levels, N]``.
    """
    codewords, sent = words[0], words[1]
    (levels, length), blocklength = sent.shape, residual.shape[1]
    for tile in range(len(residual)):
        # Until a level is decoded, `sent` holds what it would be if the unknown bits were zero.
        if known:
            encode(message[tile], positions, known, sent)
        for level in range(levels):
            offsets, codeword, first = sent[level], codewords[level], first_sent[level]
            scrambling, flips = scrambler[min(tile, len(scrambler) - 1), level], offsets[first:]
            for i in range(blocklength):
                flips[i] = scrambling[i] ^ flips[i] if known else scrambling[i]

            # Nothing is known of a punctured bit, and a shortened one is known to be 0.
            unsent = select(0 if first else -1, certain(row(llrs, 0)), 0)
            for i in range(length - blocklength):
                put_row(llrs, length + (i if first else blocklength + i), unsent)
            scale, size, gain = scales[level], sizes[level], gains[level]
            for start in range(0, blocklength, len(cleaned)):
                count = min(len(cleaned), blocklength - start)
                y = residual[tile, start:]
                for weaker in range(level):
                    amplitude = splat(amplitudes[weaker], TILE)
                    bits = sent[weaker, first_sent[weaker] + start :]
                    for j in range(count):
                        put_row(cleaned, j, row(y, j) - flip(amplitude, bits[j]))
                    y = cleaned
                # Short loops keep the processor busier than one long one. A line needs none.
                factor = gain
                if faded is not None:
                    faded_llrs(faded, level, tile, start, y, cleaned[:count])
                    y = cleaned
                elif size:
                    for j in range(count):
                        put_row(cleaned, j, level_llr(row(y, j), tables, level, scale, size))
                    y = cleaned
                else:
                    factor = gain * scale
                flips, root = offsets[first + start :], llrs[length + first + start :]
                for j in range(count):
                    llr = quantize(row(y, j), factor, llrs)
                    put_row(root, j, select_by_word(flips[j], negate(llr), llr))

            decode_codeword(steps[first_steps[level] : first_steps[level + 1]], llrs, codeword)
            for i in range(length):
                offsets[i] ^= codeword[i]
            transform(codeword)

        # A position counts on through the levels, past the end of the first.
        decided, bits = codewords[0], message[tile]
        for i in range(known, len(positions)):
            bits[np.uint64(i)] = decided[np.uint64(positions[np.uint64(i)])]
