"""What a list decoder does at a leaf: charge each path, and keep the best ways to extend them.

Each path first takes the leaf's best codeword. The list is then offered each path with its least
reliable bit flipped, then with the next one, and so on, until it takes no offer (Hashemi, Condo and
Gross, 2017). A flip changes one bit and that bit's *partner*: nothing at rate 1, the least reliable
bit under a parity check, and all the other bits of a repetition.

A path's metric is −ln P(its bits | the residual), up to a constant, so the least is the best. Each
bit adds ln(1 + e^−|LLR|), and |LLR| more if it goes against the LLR's sign. Metrics have the type
and the unit of the LLRs. They are never negative, so their bits are ordered as they are.

A leaf's frozen bits come before its others, so a path knows its checks (checks.py) when the leaf
begins. Their codeword is the path's *offset*, which is taken out of its LLRs and put back after.

A *sort key* is a magnitude or a metric whose last bits are replaced by an index. The least then
says both how small the value is and whose it is.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.polar.construction import NO_SLOT
from cachecast.phy.kernels.arrays import Integers, Words
from cachecast.phy.kernels.groups import (
    GROUP,
    get,
    group_highest,
    group_lowest,
    permute_groups,
    places,
    put,
)
from cachecast.phy.kernels.jit import inline, splice
from cachecast.phy.kernels.llrs import Llrs, certain, correction, either, negate
from cachecast.phy.kernels.vector import (
    Vector,
    absolute,
    bits_of,
    equal,
    filled,
    from_bits,
    less,
    maximum,
    minimum,
    ones_in_lanes,
    saturating_add,
    saturating_subtract,
    select,
    view,
)

#: Paths of one frame in a vector. A longer list is several *blocks* of them.
LANES = GROUP
#: The widest leaf that carries bits: a path's decision on it is one word.
WORD = 16
#: The kinds of leaf: with no unknown bit, with only the last, with all but the first, and with all.
FROZEN, REPETITION, PARITY, RATE_ONE = range(4)

#: ``[rows, blocks, lanes]`` of unsigned integers that are as wide as the LLRs.
Rows = NDArray[Any]

#: The rows of `paths`. A new path inherits the first six from its parent.
ORIGIN, CODEWORD, _PARTNER, _PARTNER_COST, _FLIP, _OFFER = range(6)
METRIC, _WEAKEST, _PARENT, _PATH_KEY, _OFFER_KEY, OFFSET, _SPARE = range(6, 13)
#: Each path's margin, which has the type of the LLRs, and two rows for the halves of its syndrome.
MARGIN, SYNDROME, PATH_ROWS = 13, 14, 16

#: For each u of a leaf, its codeword: the positions whose ones are within its own.
_GENERATOR = np.array([sum(1 << i for i in range(WORD) if i & j == i) for j in range(WORD)])

_LANE_BITS = LANES - 1
_POSITION_BITS = WORD - 1


@inline
def no_path(like: Vector) -> Vector:
    """The bits of the metric of a lane that holds no path."""
    return bits_of(certain(like))


@inline
def charge(metrics: Vector, costs: Vector) -> Vector:
    """The bits of `metrics`, given as bits, plus `costs`.

    A path stops short of `no_path`, however much it is charged, and an empty lane stays empty.
    """
    total = bits_of(saturating_add(from_bits(metrics, costs), costs))
    return maximum(metrics, minimum(total, no_path(costs) - 16))


@inline
def follow(rows: Rows, row: int, origins: Vector, blocks: int) -> Vector:
    """What a row holds for the paths whose numbers are `origins`."""
    found = permute_groups(get(rows, row, 0), origins)
    for block in range(1, blocks):
        here = equal(origins >> 3, block)
        found = select(here, permute_groups(get(rows, row, block), origins), found)
    return found


@inline
def take_out_checks(keys: Words, slots: Integers, blocks: int, llrs: Llrs, paths: Rows) -> None:
    """Find each path's offset in a leaf with these keys and slots, and flip its LLRs by it."""
    size = len(slots)
    for block in range(blocks):
        low, high = get(paths, SYNDROME, block), get(paths, SYNDROME + 1, block)
        offset = filled(low, 0)
        for j in range(size):
            if slots[j] != NO_SLOT:
                half = low if slots[j] < WORD else high
                is_zero = equal(half & (1 << (slots[j] & _POSITION_BITS)), 0)
                offset = select(is_zero, offset, offset ^ _GENERATOR[j])
                low = select(is_zero, low, low ^ (keys[j] & 0xFFFF))
                high = select(is_zero, high, high ^ (keys[j] >> WORD))
        for j in range(size):
            llr = get(llrs, size + j, block)
            put(llrs, size + j, block, select(equal(offset & (1 << j), 0), llr, negate(llr)))
        put(paths, SYNDROME, block, low)
        put(paths, SYNDROME + 1, block, high)
        put(paths, OFFSET, block, offset)


@inline
def extend_syndromes(keys: Words, first: int, halves: int, blocks: int, paths: Rows) -> None:
    """Give each path its origin's syndrome, plus the `keys` of the ones in its leaf's codeword.

    The positions before `first` are frozen. A short CRC needs only one of the syndrome's `halves`.
    """
    for half in range(halves):
        for block in range(blocks):
            syndrome = follow(paths, SYNDROME + half, get(paths, ORIGIN, block), blocks)
            word = get(paths, CODEWORD, block)
            for j in range(first, len(keys)):
                key = filled(word, (keys[j] >> (WORD * half)) & 0xFFFF)
                syndrome ^= select(equal(word & (1 << j), 0), 0, key)
            put(paths, _SPARE, block, syndrome)
        for block in range(blocks):
            put(paths, SYNDROME + half, block, get(paths, _SPARE, block))


@inline
def charge_frozen(size: int, checks: int, blocks: int, llrs: Llrs, paths: Rows) -> None:
    """Charge each path for the zero word, a few positions at a time so that no sum saturates."""
    for first in range(size, 2 * size, WORD):
        for block in range(blocks):
            cost = filled(get(llrs, 0, 0), 0)
            for row in range(first, min(first + WORD, 2 * size)):
                llr = get(llrs, row, block)
                cost = saturating_add(cost, saturating_subtract(correction(llr), minimum(llr, 0)))
            put(paths, METRIC, block, charge(get(paths, METRIC, block), cost))
            if checks:
                _weigh_cost(checks, cost, block, paths)
        _subtract_best(blocks, llrs, paths)


@splice
def decode_leaf(
    kind: int, size: int, checks: int, list_size: int, blocks: int, llrs: Llrs, paths: Rows
) -> None:
    """Fill `ORIGIN`, `CODEWORD`, `METRIC` and `MARGIN` for the paths that survive the leaf."""
    _take_best_words(kind, size, checks, blocks, llrs, paths)
    _subtract_best(blocks, llrs, paths)
    dropped = no_path(get(llrs, 0, 0))
    for block in range(blocks):
        metrics = view(get(paths, METRIC, block), llrs.dtype)
        margins = view(get(paths, MARGIN, block), llrs.dtype)
        put(paths, _SPARE, block, saturating_add(margins, metrics))
    # Under a parity check the least reliable bit is the partner, so flips start at the next.
    for rank in range(1 if kind == PARITY else 0, 1 if kind == REPETITION else size):
        if rank:
            _next_weakest(size, blocks, llrs, paths)
        _make_offers(list_size, blocks, llrs, paths)
        is_taken, dropped = _match_offers(dropped, blocks, paths)
        # Later flips cost more, so once none enters the list, none will.
        if not is_taken:
            break
        _copy_parents(blocks, llrs, paths)
    for block in range(blocks):
        earlier = view(follow(paths, _SPARE, get(paths, ORIGIN, block), blocks), llrs.dtype)
        rest = either(earlier, view(dropped, llrs.dtype))
        metrics = view(get(paths, METRIC, block), llrs.dtype)
        put(paths, MARGIN, block, saturating_subtract(rest, metrics))


@inline
def _weigh_cost(checks: int, costs: Vector, block: int, paths: Rows) -> None:
    """Take a leaf's `costs` off the margins. To a dropped path, each check is a coin: ln 2."""
    gains = correction(filled(costs, 0)) * checks - costs
    put(paths, MARGIN, block, saturating_add(from_bits(get(paths, MARGIN, block), costs), gains))


@inline
def _subtract_best(blocks: int, llrs: Llrs, paths: Rows) -> None:
    """Make each frame's best metric 0, which keeps the others in range and precise."""
    least = empty = no_path(get(llrs, 0, 0))
    for block in range(blocks):
        least = minimum(least, get(paths, METRIC, block))
    best = view(group_lowest(least), llrs.dtype)
    for block in range(blocks):
        metrics = get(paths, METRIC, block)
        lowered = bits_of(view(metrics, llrs.dtype) - best)
        put(paths, METRIC, block, select(equal(metrics, empty), empty, lowered))


@inline
def _position_key(llrs: Vector, position: int) -> Vector:
    return (bits_of(absolute(llrs)) & ~_POSITION_BITS) | position


@inline
def _magnitude(keys: Vector, llrs: Llrs) -> Vector:
    """The |LLR| in a `_position_key`: the middle of the values that it may have had."""
    middle = (keys & ~_POSITION_BITS) | WORD // 2
    return view(minimum(middle, no_path(get(llrs, 0, 0))), llrs.dtype)


@inline
def _take_best_words(
    kind: int, size: int, checks: int, blocks: int, llrs: Llrs, paths: Rows
) -> None:
    """Give each path the leaf's best codeword, and note its weakest bit and that bit's partner."""
    for block in range(blocks):
        word = partner = filled(places(paths), 0)
        cost = partner_cost = if_zeros = if_ones = view(word, llrs.dtype)
        weakest = word - 1
        for position in range(size - 1, -1, -1):
            llr = get(llrs, size + position, block)
            cost = cost + correction(llr)
            if kind == REPETITION:
                if_zeros = saturating_subtract(if_zeros, minimum(llr, 0))
                if_ones = saturating_add(if_ones, maximum(llr, 0))
            else:
                word = select(less(llr, 0), (word << 1) | 1, word << 1)
                weakest = minimum(weakest, _position_key(llr, position))
        if kind == REPETITION:
            ones = word + ((1 << size) - 1)
            word, partner = select(less(if_ones, if_zeros), ones, word), ones ^ 1
            weakest = _position_key(if_ones - if_zeros, 0)
            cost = saturating_add(cost, minimum(if_zeros, if_ones))
        elif kind == PARITY:
            odd = equal(ones_in_lanes(word) & 1, 1)
            partner, magnitude = 1 << (weakest & _POSITION_BITS), _magnitude(weakest, llrs)
            word = select(odd, word ^ partner, word)
            cost = select(odd, saturating_add(cost, magnitude), cost)
            partner_cost = select(odd, negate(magnitude), magnitude)
        put(paths, ORIGIN, block, places(paths) + block * LANES)
        put(paths, CODEWORD, block, word)
        put(paths, _PARTNER, block, partner)
        put(paths, _PARTNER_COST, block, partner_cost)
        put(paths, METRIC, block, charge(get(paths, METRIC, block), cost))
        put(paths, _WEAKEST, block, weakest)
        # Static frozen bits are taken to cost a dropped path as much as they cost this one.
        if checks or kind == RATE_ONE:
            _weigh_cost(checks, cost, block, paths)


@inline
def _next_weakest(size: int, blocks: int, llrs: Llrs, paths: Rows) -> None:
    """Move each origin on to its next least reliable bit."""
    for block in range(blocks):
        floor = get(paths, _WEAKEST, block) + 1
        least = filled(floor, -1)
        for position in range(size):
            # The keys already taken lie below the floor, and wrap round to the top.
            key = _position_key(get(llrs, size + position, block), position)
            least = minimum(least, key - floor)
        put(paths, _WEAKEST, block, least + floor)


@inline
def _make_offers(list_size: int, blocks: int, llrs: Llrs, paths: Rows) -> None:
    """Work out what flipping its weakest bit would change in each path, and the metric after it."""
    for block in range(blocks):
        weakest = follow(paths, _WEAKEST, get(paths, ORIGIN, block), blocks)
        partner_cost = view(get(paths, _PARTNER_COST, block), llrs.dtype)
        metrics, numbers = get(paths, METRIC, block), places(paths) + block * LANES
        offers = charge(metrics, saturating_add(_magnitude(weakest, llrs), partner_cost))
        put(paths, _FLIP, block, get(paths, _PARTNER, block) ^ (1 << (weakest & _POSITION_BITS)))
        put(paths, _OFFER, block, offers)
        put(paths, _PARENT, block, numbers)
        # Lanes beyond the list's size pose as the best of paths, so that nothing is put there.
        path_keys = (metrics & ~_LANE_BITS) | places(paths)
        put(paths, _PATH_KEY, block, select(less(numbers, list_size), path_keys, 0))
        put(paths, _OFFER_KEY, block, (offers & ~_LANE_BITS) | places(paths))


@inline
def _match_offers(dropped: Vector, blocks: int, paths: Rows) -> tuple[bool, Vector]:
    """Give the worst path's lane to the best offer, until it is no better.

    Only the row `_PARENT` records it. An offer is never better than the path that makes it, so no
    parent loses its own lane. Returns whether any was taken, and the least metric `dropped` so far.
    """
    nobody = child = parent = filled(places(paths), -1)
    taken = False
    while True:
        worst = worst_number = best_number = filled(nobody, 0)
        best = nobody
        for block in range(blocks):
            numbers = places(paths) + block * LANES
            is_child = equal(numbers, child)
            path_keys = select(is_child, 0, get(paths, _PATH_KEY, block))
            offer_keys = select(equal(numbers, parent), nobody, get(paths, _OFFER_KEY, block))
            put(paths, _PARENT, block, select(is_child, parent, get(paths, _PARENT, block)))
            put(paths, _PATH_KEY, block, path_keys)
            put(paths, _OFFER_KEY, block, offer_keys)
            worst_number = select(less(worst, path_keys), numbers, worst_number)
            best_number = select(less(offer_keys, best), numbers, best_number)
            worst, best = maximum(worst, path_keys), minimum(best, offer_keys)
        worst, best = group_highest(worst), group_lowest(best)
        better = less(best | _LANE_BITS, worst & ~_LANE_BITS)
        dropped = minimum(dropped, select(better, worst, best))
        if not better:
            return taken, dropped
        taken = True
        child = select(better, permute_groups(worst_number, worst), nobody)
        parent = select(better, permute_groups(best_number, best), nobody)


@inline
def _copy_parents(blocks: int, llrs: Llrs, paths: Rows) -> None:
    """Make each lane that took an offer a copy of its parent, with the flip applied."""
    for block in range(blocks):
        parents = get(paths, _PARENT, block)
        for row in range(METRIC):
            put(paths, row, block, follow(paths, row, parents, blocks))
        kept = equal(parents, places(paths) + block * LANES)
        word, cost = get(paths, CODEWORD, block), view(get(paths, _PARTNER_COST, block), llrs.dtype)
        put(paths, CODEWORD, block, select(kept, word, word ^ get(paths, _FLIP, block)))
        put(paths, _PARTNER_COST, block, select(kept, cost, negate(cost)))
        put(
            paths, METRIC, block, select(kept, get(paths, METRIC, block), get(paths, _OFFER, block))
        )
