"""Irregular repeat-accumulate codes of any length and rate, as CommPy's `LDPCCode`."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from cachecast.phy.input_errors import InputError
from cachecast.phy.kernels.arrays import Bits, Integers
from cachecast.phy.kernels.jit import jit, jit_allocating

#: Most information bits meet this many checks. At moderate rates, some meet many more.
_LIGHT_DEGREE = 3
_HEAVY_DEGREE = 10
_HEAVY_SHARE = 0.3
#: Edge growth avoids 4-cycles until about this share of all the pairs of checks is in use.
_PAIR_SHARE = 0.35
_NONE = -1
_UNREACHED = 2**30
#: Where each column's edges start; each edge's column and check; each check's newest edge; and for
#: each edge, the next older one of its check.
_Graph = tuple[Integers, Integers, Integers, Integers, Integers]


@functools.cache
def ldpc_class() -> Any:
    """CommPy's `LDPCCode`, which another distribution with the same import name lacks."""
    try:
        from commpy import LDPCCode
    except ImportError:
        raise InputError(
            'code = "ldpc" needs the distribution commpy, which is missing or is shadowed by '
            "scikit-commpy; uninstall that, then run: pip install --force-reinstall commpy"
        ) from None
    return LDPCCode


def parity_checks(length: int, bits: int, rng: np.random.Generator) -> Bits:
    """``[length − bits, length]``: an accumulator's staircase, then the information columns."""
    checks = length - bits
    matrix = np.zeros((checks, length), np.uint8)
    if not checks:
        return matrix
    degrees = np.full(bits, _LIGHT_DEGREE)
    if checks >= max(100, bits / 3):
        # A heavy column uses 45 pairs of checks, and a pair that is used twice is a 4-cycle.
        room = (_PAIR_SHARE * math.comb(checks, 2) - 3 * bits) / math.comb(_HEAVY_DEGREE, 2)
        degrees[: max(int(min(_HEAVY_SHARE * bits, room)), 0)] = _HEAVY_DEGREE
    # At low rates, repeat more: a check that meets no information bit is wasted.
    degrees = np.minimum(np.maximum(degrees, -(-checks // max(bits, 1))), checks)
    staircase = np.arange(1, 2 * checks) // 2
    degrees = np.concatenate([np.full(checks - 1, 2), [1], degrees])
    rows = grow_edges(degrees, staircase, rng.permutation(checks))
    # The heavy columns grew first. Shuffled, they fall on the row and on the column alike.
    columns = np.append(np.arange(checks), checks + rng.permutation(bits))
    matrix[rows, np.repeat(columns, degrees)] = 1
    return matrix


def commpy_code(length: int, bits: int, rng: np.random.Generator) -> Any:
    """CommPy's code with `bits` information bits in `length`."""
    from scipy.sparse import csr_array

    if bits == length:
        return _Uncoded(np.arange(length))
    matrix = parity_checks(length, bits, rng)
    code = ldpc_class()(matrix)
    # CommPy multiplies by these two for every frame. The same products are far quicker so.
    code.G = np.asfortranarray(code.G)
    if hasattr(code, "_tanner"):
        code._tanner = dataclasses.replace(code._tanner, H=csr_array(matrix))
    return code


@dataclasses.dataclass(frozen=True)
class _Uncoded:
    """A level with no checks, which CommPy's decoder does not take."""

    info_positions: Integers

    def encode(self, message: Bits) -> Bits:
        return message

    def decode(self, llrs: Any) -> tuple[Bits]:
        return ((llrs < 0).astype(np.uint8),)


@jit_allocating
def grow_edges(degrees: Integers, given: Integers, order: Integers) -> Integers:
    """The check of each edge, column by column, for columns of these `degrees`.

    This is progressive edge growth. Each new edge joins its column to a check that is as far from
    it as any in the graph so far, so the cycle that it closes is as long as it can be.

    The first edges have the checks `given`. `order` lists all the checks, and breaks ties.
    """
    starts = np.append(0, np.cumsum(degrees))
    column_of, check_of = np.repeat(np.arange(len(degrees)), degrees), np.full(starts[-1], _NONE)
    newest, older = np.full(len(order), _NONE), np.full(starts[-1], _NONE)
    graph = starts, column_of, check_of, newest, older
    load, distance, paths, queue = np.zeros((4, len(order)), np.int64)
    visits = np.zeros(len(degrees), np.int64)
    for edge, column in enumerate(column_of):
        if edge < len(given):
            check = given[edge]
        else:
            own = check_of[starts[column] : edge]
            _search(graph, own, distance, paths, queue, visits)
            if edge + 1 == starts[column + 1]:
                _mark_copies(graph, own, distance, visits)
            check = order[0]
            for other in order:
                rank = -distance[other], paths[other], load[other]
                if rank < (-distance[check], paths[check], load[check]):
                    check = other
        check_of[edge], older[edge], newest[check] = check, newest[check], edge
        load[check] += 1
    return check_of


@jit
def _search(
    graph: _Graph,
    own: Integers,
    distance: Integers,
    paths: Integers,
    queue: Integers,
    seen: Integers,
) -> None:
    """Breadth first, fill each check's `distance` from the checks `own`, and its shortest `paths`.

    Those checks get −1, their neighbours 1, and so on, which leaves 0 for `_mark_copies`.
    """
    starts, column_of, check_of, newest, older = graph
    distance[:], paths[:], seen[:] = _UNREACHED, 0, 0
    for index, check in enumerate(own):
        distance[check], queue[index] = -1, check
    head, tail = 0, len(own)
    while head < tail:
        check = queue[head]
        step, edge = max(distance[check], 0) + 1, newest[check]
        if tail == len(queue) and step > distance[queue[-1]]:
            break
        while edge != _NONE:
            column = column_of[edge]
            if not seen[column]:
                seen[column] = 1
                for other in check_of[starts[column] : starts[column + 1]]:
                    if other != _NONE and distance[other] == _UNREACHED:
                        distance[other], queue[tail] = step, other
                        tail += 1
                    if other != _NONE and distance[other] == step:
                        paths[other] += 1
            edge = older[edge]
        head += 1


@jit
def _mark_copies(graph: _Graph, own: Integers, distance: Integers, shared: Integers) -> None:
    """Give the distance 0 to each check that, added to `own`, would copy an earlier column."""
    starts, column_of, check_of, newest, older = graph
    shared[:] = 0
    for check in own:
        edge = newest[check]
        while edge != _NONE:
            column = column_of[edge]
            shared[column] += 1
            if shared[column] == len(own) == starts[column + 1] - starts[column] - 1:
                for other in check_of[starts[column] : starts[column + 1]]:
                    if other != _NONE:
                        distance[other] = min(distance[other], 0)
            edge = older[edge]
