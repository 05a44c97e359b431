"""Successive-cancellation list decoding of one binary polar code, with the paths in the lanes.

The algorithm is Tal and Vardy's, on LLRs. A vector holds eight paths of each of its frames, and a
longer list is several *blocks* of vectors. The frames of a vector do not affect one another.
Subtrees that are frozen, repetition, single-parity-check or rate-1 codes are decoded whole: the
list keeps the best of all the ways to extend its paths by a codeword of the subtree.

No path is ever copied. Each node hands its parent a codeword per lane, and the lane's *origin*:
the number that this path had when the node began. The parent reads its own data through the
origins. Three arrays hold the state, each ``[rows, blocks, lanes]``:

- `llrs`: a node of `size` positions has the rows size … 2·size − 1.
- `nodes`: from `node_row`, a row of origins, then the codewords, with position j in bit j mod 16
  of word j div 16.
- `paths`: the metrics, and the working rows of a leaf (see `leaves`).
"""

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.polar.scl.leaves import (
    CODEWORD,
    FROZEN,
    LANES,
    OFFSET,
    ORIGIN,
    PARITY,
    RATE_ONE,
    REPETITION,
    WORD,
    Rows,
    charge_frozen,
    decode_leaf,
    extend_syndromes,
    follow,
    take_out_checks,
)
from cachecast.phy.kernels.arrays import Integers, Words
from cachecast.phy.kernels.groups import get, lanes_of, permute_groups, places, put
from cachecast.phy.kernels.jit import inline, splice
from cachecast.phy.kernels.llrs import Llrs, check_node, correction, variable_node
from cachecast.phy.kernels.vector import (
    equal,
    filled,
    load,
    saturating_add,
    saturating_subtract,
    select,
    store,
)

#: A step decodes a leaf, computes the LLRs of a left or a right child, or joins two children.
#: A leaf is `SKIPPED` if it is frozen and there is only one path, so that its cost is of no use.
LEFT, RIGHT, JOIN, SKIPPED = range(RATE_ONE + 1, RATE_ONE + 5)

#: Rows of (kind, stage, side, blocks, start, checks). The step's node has 2^stage positions from
#: `start`, and is the left (0) or right (1) child of its parent; `blocks` blocks hold all the paths
#: alive after the step. If some frozen bits of a leaf are checks, all count as `checks`.
Steps = NDArray[np.int32]


def count_blocks(paths: int) -> int:
    """The blocks that hold `paths` paths."""
    return -(-paths // LANES)


def list_steps(
    unknown: NDArray[np.bool_], is_check: NDArray[np.bool_], list_size: int, earlier_bits: int
) -> Steps:
    """The steps for one binary code, whose unfrozen positions are set in `unknown`.

    The list enters with the paths that `earlier_bits` bits of lower levels have made.
    """
    before = [0, *np.cumsum(unknown).tolist()]
    checks_before = [0, *np.cumsum(is_check).tolist()]
    blocks = [count_blocks(min(list_size, 1 << bits)) for bits in range(list_size.bit_length() + 1)]
    steps: list[int] = []

    def add(
        kind: int, stage: int, side: int, decided: int, start: int = 0, checks: int = 0
    ) -> None:
        bits = min(earlier_bits + before[decided], len(blocks) - 1)
        steps.extend((kind, stage, side, blocks[bits], start, checks))

    def visit(start: int, stage: int, side: int) -> None:
        size = 1 << stage
        stop, middle = start + size, start + size // 2
        bits = before[stop] - before[start]
        checks = size - bits if checks_before[stop] > checks_before[start] else 0
        if bits == 0 and checks <= WORD:
            kind = FROZEN if earlier_bits + before[stop] else SKIPPED
        elif size <= WORD and bits == 1 and unknown[stop - 1]:
            kind = REPETITION
        elif size <= WORD and bits == size:
            kind = RATE_ONE
        elif size <= WORD and bits == size - 1 and not unknown[start]:
            kind = PARITY
        else:
            if earlier_bits + before[middle]:
                add(LEFT, stage - 1, 0, start)
            visit(start, stage - 1, 0)
            add(RIGHT, stage - 1, 1, middle)
            visit(middle, stage - 1, 1)
            kind, checks = JOIN, 0
        add(kind, stage, side, stop, start, checks)

    visit(0, len(unknown).bit_length() - 1, 0)
    table = np.array(steps, np.int32).reshape(-1, 6)
    # `visit` refers to itself, and would keep these long lists until Python looks for cycles.
    del before[:], checks_before[:], steps[:]
    return table


def node_rows(length: int) -> int:
    """The rows of `nodes` for a code of `length` positions."""
    return 4 * (length.bit_length() + length // WORD)


@inline
def node_row(stage: int, side: int) -> int:
    """Where the result of a left (0) or right (1) node of 2^stage positions starts in `nodes`."""
    words = (1 << stage) >> 4
    return 4 * stage + 2 * words + side * (words + 2)


@splice
def search(
    steps: Steps,
    list_size: int,
    keys: Words,
    slots: Integers,
    halves: int,
    llrs: Llrs,
    nodes: Rows,
    paths: Rows,
) -> None:
    """Extend the paths through one code, from the root's LLRs to the root's origins and words."""
    for step in range(len(steps)):
        kind, stage = steps[step, 0], steps[step, 1]
        size, blocks = 1 << stage, steps[step, 3]
        result = node_row(stage, steps[step, 2])
        leaf, checks = slice(steps[step, 4], steps[step, 4] + size), steps[step, 5]
        if checks:
            take_out_checks(keys[leaf], slots[leaf], blocks, llrs, paths)
        if kind == LEFT:
            _left_llrs(size, blocks, llrs)
        elif kind == RIGHT:
            _right_llrs(size, blocks, llrs, nodes, node_row(stage, 0))
        elif kind == JOIN:
            _join(size >> 1, blocks, nodes, node_row(stage - 1, 0), node_row(stage - 1, 1), result)
        elif kind in (FROZEN, SKIPPED):
            if kind == FROZEN:
                charge_frozen(size, checks, blocks, llrs, paths)
            for block in range(blocks):
                numbers = places(nodes) + block * LANES
                put(nodes, result, block, numbers)
                for word in range((size + WORD - 1) >> 4):
                    put(nodes, result + 1 + word, block, filled(numbers, 0))
                if checks:
                    put(nodes, result + 1, block, get(paths, OFFSET, block))
        else:
            decode_leaf(kind, size, checks, list_size, blocks, llrs, paths)
            first = size - 1 if kind == REPETITION else 1 if kind == PARITY else 0
            extend_syndromes(keys[leaf], first, halves, blocks, paths)
            for block in range(blocks):
                origins, word = get(paths, ORIGIN, block), get(paths, CODEWORD, block)
                if checks:
                    word ^= follow(paths, OFFSET, origins, blocks)
                put(nodes, result, block, origins)
                put(nodes, result + 1, block, word)


@inline
def _left_llrs(size: int, blocks: int, llrs: Llrs) -> None:
    """The LLRs of a ⊕ b, for the halves a and b of the parent: min-sum, and its correction."""
    for block in range(blocks):
        for row in range(size, 2 * size):
            a, b = get(llrs, row + size, block), get(llrs, row + 2 * size, block)
            change = correction(saturating_add(a, b)) - correction(saturating_subtract(a, b))
            put(llrs, row, block, saturating_add(check_node(a, b), change))


@inline
def _right_llrs(size: int, blocks: int, llrs: Llrs, nodes: Rows, left: int) -> None:
    """b ± a, by the left child's codeword, for the halves a and b of each path's origin."""
    # This is `follow` for both halves at once, on flat offsets, which keeps the loop short.
    lanes = lanes_of(llrs)
    stride = llrs.shape[1] * lanes
    half = size * stride
    for block in range(blocks):
        origins, at = get(nodes, left, block), half
        word = origins
        for position in range(size):
            if not position & (WORD - 1):
                word = get(nodes, left + 1 + (position >> 4), block)
            a = permute_groups(load(llrs, at + half, lanes), origins)
            b = permute_groups(load(llrs, at + 2 * half, lanes), origins)
            for other in range(1, blocks):
                here, there = equal(origins >> 3, other), at + other * lanes
                a = select(here, permute_groups(load(llrs, there + half, lanes), origins), a)
                b = select(here, permute_groups(load(llrs, there + 2 * half, lanes), origins), b)
            if_different, if_equal = variable_node(a, b)
            store(llrs, at + block * lanes, select(equal(word & 1, 0), if_equal, if_different))
            word, at = word >> 1, at + stride


@inline
def _join(half: int, blocks: int, nodes: Rows, left: int, right: int, result: int) -> None:
    """The codeword (left ⊕ right, right), and the origins through both children."""
    words = half >> 4
    for block in range(blocks):
        origins = get(nodes, right, block)
        put(nodes, result, block, follow(nodes, left, origins, blocks))
        for row in range(1, 1 + max(1, words)):
            second = get(nodes, right + row, block)
            first = follow(nodes, left + row, origins, blocks) ^ second
            if half < WORD:
                first = first | (second << half)
            else:
                put(nodes, result + words + row, block, second)
            put(nodes, result + row, block, first)
