"""Successive-cancellation decoding with min-sum check nodes, 32 frames at a time.

The decoding tree is cut short at nodes whose answer is known in closed form (Sarkis, Giard,
Vardy, Thibeault and Gross, 2014). With min-sum check nodes, that changes no decision.

LLRs are rows of one ``[2N, 32]`` array, laid out by the `schedule`. They are int16 or float32, as
`precision` chooses. Decisions are sliced codeword bits, by position.
"""

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.demapper import level_llr
from cachecast.coding.fading_demapper import FadedLevels, faded_llrs
from cachecast.coding.polar.encoder import encode, transform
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
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.kernels.vector import (
    Vector,
    absolute,
    bits_of,
    equal,
    flip,
    less,
    minimum,
    put_row,
    row,
    saturating_add,
    select,
    select_by_word,
    splat,
)

Steps = NDArray[np.int32]

#: Steps of an inner node, whose `size` is half its length: the LLRs of its left child, and of its
#: right one; then its codeword from theirs. The last two serve when the left child is all frozen.
LEFT, RIGHT, COMBINE, RIGHT_ALONE, COMBINE_ALONE = range(5)
#: `LEFT` or `RIGHT`, and that child's own `LEFT`, in one pass that reads its LLRs only once.
LEFT_THEN_LEFT, RIGHT_THEN_LEFT = range(5, 7)
#: Leaves of `size` positions: none unfrozen, all, only the last, all but the first.
FROZEN, FREE, REPETITION, PARITY = range(7, 11)


def schedule(unfrozen: NDArray[np.bool_]) -> Steps:
    """``[steps, 4]``: each step's operation, size, first position, and its node's first LLR.

    LLRs live in 2N rows, with the channel's in the upper half. A left child of length s has rows
    s … 2s − 1. A right child overwrites its parent, whose rows are spent and still in the cache.
    """
    before = np.concatenate([[0], np.cumsum(unfrozen)]).tolist()
    steps: list[int] = []

    def visit(start: int, size: int, row: int) -> None:
        stop, half = start + size, size // 2
        count = before[stop] - before[start]
        if count == 0:
            steps.extend((FROZEN, size, start, row))
        elif count == size:
            steps.extend((FREE, size, start, row))
        elif before[stop - 1] == before[start]:
            steps.extend((REPETITION, size, start, row))
        elif before[stop] - before[start + 1] == size - 1:
            steps.extend((PARITY, size, start, row))
        elif before[start + half] == before[start]:
            steps.extend((RIGHT_ALONE, half, start, row))
            visit(start + half, half, row)
            steps.extend((COMBINE_ALONE, half, start, row))
        else:
            if steps and steps[-4] in (LEFT, RIGHT):
                steps[-4] = LEFT_THEN_LEFT if steps[-4] == LEFT else RIGHT_THEN_LEFT
            else:
                steps.extend((LEFT, half, start, row))
            visit(start, half, half)
            steps.extend((RIGHT, half, start, row))
            visit(start + half, half, row)
            steps.extend((COMBINE, half, start, row))

    visit(0, len(unfrozen), len(unfrozen))
    table = np.array(steps, np.int32).reshape(-1, 4)
    # `visit` refers to itself, and would keep these long lists until Python looks for cycles.
    del before[:], steps[:]
    return table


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
