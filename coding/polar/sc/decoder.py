"""Successive-cancellation decoding with min-sum check nodes, 32 frames at a time.

The decoding tree is cut short at nodes whose answer is known in closed form (Sarkis, Giard,
Vardy, Thibeault and Gross, 2014). With min-sum check nodes, that changes no decision.

LLRs are rows of one ``[2N, 32]`` array, laid out by the `schedule`. They are int16 or float32, as
`precision` chooses. Decisions are sliced codeword bits, by position.

In a code for a list, SC also follows the checks, and finds each frame's margin (see `Attempt`).
"""

import math

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.demapper import level_llr
from cachecast.coding.fading_demapper import FadedLevels, faded_llrs
from cachecast.coding.polar.checks import SYNDROME_BITS, add_key
from cachecast.coding.polar.encoder import encode, transform
from cachecast.phy.kernels.arrays import Integers, Samples, Words
from cachecast.phy.kernels.jit import inline, jit, splice
from cachecast.phy.kernels.llrs import (
    Llrs,
    certain,
    check_node,
    correction,
    either,
    negate,
    quantize,
    variable_node,
)
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.kernels.vector import (
    Vector,
    absolute,
    bits_of,
    convert,
    equal,
    filled,
    flip,
    less,
    maximum,
    minimum,
    put_row,
    row,
    saturating_add,
    select,
    select_by_word,
    splat,
    store,
)

Steps = NDArray[np.int32]

#: Steps of an inner node, whose `size` is half its length: the LLRs of its left child, and of its
#: right one; then its codeword from theirs. The last two serve when the left child is all frozen.
LEFT, RIGHT, COMBINE, RIGHT_ALONE, COMBINE_ALONE = range(5)
#: `LEFT` or `RIGHT`, and that child's own `LEFT`, in one pass that reads its LLRs only once.
LEFT_THEN_LEFT, RIGHT_THEN_LEFT = range(5, 7)
#: Leaves of `size` positions: none unfrozen, all, only the last, all but the first.
FROZEN, FREE, REPETITION, PARITY = range(7, 11)
#: Only with checks: a leaf that is one check, and the step that follows any leaf with unknown bits.
CHECK, WEIGH = range(11, 13)

#: A level's keys and slots; a tile's syndrome and margins; and the nats in a unit of the LLRs.
Weighing = tuple[Words, Integers, Words, Samples, float]


def schedule(unfrozen: NDArray[np.bool_], is_check: NDArray[np.bool_]) -> Steps:
    """``[steps, 4]``: each step's operation, size, first position, and its node's first LLR.

    LLRs live in 2N rows, with the channel's in the upper half. A left child of length s has rows
    s … 2s − 1. A right child overwrites its parent, whose rows are spent and still in the cache.
    `is_check` is empty unless the code is for a list.
    """
    before = np.concatenate([[0], np.cumsum(unfrozen)]).tolist()
    checks = [0, *np.cumsum(is_check).tolist()]
    steps: list[int] = []

    def visit(start: int, size: int, row: int) -> None:
        stop, half = start + size, size // 2
        count = before[stop] - before[start]
        has_checks = len(is_check) and checks[stop] > checks[start]
        leaf = None
        if has_checks:
            leaf = CHECK if size == 1 else None
        elif count in (0, size):
            leaf = FREE if count else FROZEN
        elif before[stop - 1] == before[start]:
            leaf = REPETITION
        elif before[stop] - before[start + 1] == size - 1:
            leaf = PARITY
        if leaf is not None:
            steps.extend((leaf, size, start, row))
            if count and len(is_check):
                steps.extend((WEIGH, size, start, row))
        elif before[start + half] == before[start] and not (
            has_checks and checks[start + half] > checks[start]
        ):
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
    del before[:], checks[:], steps[:]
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


@inline
def _follow_check(llrs: Vector, position: int, weighing: Weighing) -> np.uint32:
    """A check's bit. The margin gains ln(2·P(that bit)), since on a wrong path it is a coin."""
    keys, slots, syndrome, margins, unit = weighing
    bit = syndrome[slots[position]]
    add_key(syndrome, keys[position], bit)
    nats = flip(convert(llrs, np.float32) * unit, bit)
    put_row(margins, 0, row(margins, 0) + minimum(nats, 0) - correction(nats) + math.log(2))
    return np.uint32(bit)


@inline
def _weigh(leaf: int, llrs: Llrs, bits: Words, start: int, weighing: Weighing) -> None:
    """Add a leaf's `bits` to the syndrome, and its next best word to the paths that are dropped."""
    keys, _, syndrome, margins, unit = weighing
    weakest = second = certain(row(llrs, 0))
    total, odd = filled(weakest, 0), np.uint32(0)
    for i in range(len(bits)):
        add_key(syndrome, keys[start + i], bits[i])
        llr = row(llrs, i)
        total, odd = saturating_add(total, llr), np.uint32(odd ^ less(llr, 0))
        second = minimum(second, maximum(weakest, maximum(llr, negate(llr))))
        weakest = minimum(weakest, maximum(llr, negate(llr)))
    lead = weakest
    if leaf == REPETITION:
        lead = maximum(total, negate(total))
    elif leaf == PARITY:
        lead = saturating_add(second, select_by_word(odd, negate(weakest), weakest))
    nats = convert(lead, np.float32) * unit
    put_row(margins, 0, either(row(margins, 0) - correction(nats), nats))


@splice
def decode_codeword(steps: Steps, llrs: Llrs, codeword: Words, weighing: Weighing) -> None:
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
        elif operation == CHECK:
            bits[0] = _follow_check(row(llrs, node), steps[step, 2], weighing)
        elif operation == WEIGH:
            _weigh(steps[step - 1, 0], llrs[node:], bits[:size], steps[step, 2], weighing)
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
    keys: Words,
    slots: Integers,
    amplitudes: Samples,
    priors: Samples,
    scales: Samples,
    sizes: Integers,
    tables: Samples,
    faded: FadedLevels | None,
    gains: Samples,
    residual: Samples,
    message: Words,
    margins: Samples,
    syndrome: Words,
    cleaned: Samples,
    llrs: Llrs,
    words: Words,
) -> None:
    """Decode the levels in turn, for each tile. The first `known` bits of `message` are given.

    Level l has the steps from `first_steps[l]` to `first_steps[l + 1]`. Its LLRs are multiplied
    by `gains[l]` as they go into `llrs`. `margins` is ``[tiles, 32]``. The rest is scratch:
    `cleaned` holds a few rows of the residual without the weaker levels, and
    `words` is ``[2, levels, N]``.
    """
    codewords, sent = words[0], words[1]
    (levels, length), blocklength = sent.shape, residual.shape[1]
    for tile in range(len(residual)):
        # Until a level is decoded, `sent` holds what it would be if the unknown bits were zero.
        if known:
            encode(message[tile], positions, known, sent)
        store(syndrome, 0, splat(np.uint32(0), SYNDROME_BITS))
        put_row(margins, tile, splat(np.float32(np.inf), TILE))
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
                if priors[level]:
                    prior = splat(priors[level], TILE)
                    bits = sent[level - 1, first_sent[level - 1] + start :]
                    for j in range(count):
                        put_row(cleaned, j, row(y, j) * (factor / gain) - flip(prior, bits[j]))
                    y, factor = cleaned, gain
                flips, root = offsets[first + start :], llrs[length + first + start :]
                for j in range(count):
                    llr = quantize(row(y, j), factor, llrs)
                    put_row(root, j, select_by_word(flips[j], negate(llr), llr))

            weighing = keys[level], slots[level], syndrome, margins[tile:], np.float32(1) / gain
            of_level = steps[first_steps[level] : first_steps[level + 1]]
            decode_codeword(of_level, llrs, codeword, weighing)
            for i in range(length):
                offsets[i] ^= codeword[i]
            transform(codeword)

        # A position counts on through the levels, past the end of the first.
        decided, bits = codewords[0], message[tile]
        for i in range(known, len(positions)):
            bits[np.uint64(i)] = decided[np.uint64(positions[np.uint64(i)])]
