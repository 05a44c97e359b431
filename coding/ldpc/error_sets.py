"""A 5G code block's low-weight codewords and small trapping sets, which make its error floor.

A trapping set here is a word that leaves one check of the core unmet. Sets that leave an extension
check unmet need no search: that check's own parity bit completes them to a word that meets it.

The search is information-set decoding, as a random walk: each step pivots a generator matrix on one
more position, and notes its lightest new rows. A word shows up when only one of its ones is in the
information set. The code is quasi-cyclic, so each find also stands for its Z rotations. The work is
fixed, so the longer a block is, the more of its words are missed.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.ldpc.decoder import EXHAUSTIVE_BITS
from cachecast.coding.ldpc.nr_code import CORE, CodeBlock, Encoder, Segmentation
from cachecast.phy.kernels.arrays import Bits, Floats, Integers
from cachecast.phy.kernels.jit import inline, jit
from cachecast.phy.kernels.vector import count_ones

#: Longer blocks are not searched.
MOST_SEARCHED_BITS = 2048
#: A search updates this many 64-bit words, unless it takes this many steps for each row first.
_WORK, _STEPS_PER_ROW = 2 * 10**7, 16
#: The most codewords that are kept, and the most trapping sets.
_MOST_SETS = 1024

#: ``[words, rows]``: the rows of a binary matrix, side by side, 64 columns to a word.
Packed = NDArray[np.uint64]


class ErrorSets(NamedTuple):
    """Codewords and trapping sets."""

    #: ``[sets, length]``: the bits that are wrong, as a sparse array of SciPy's.
    bits: Any
    is_codeword: NDArray[np.bool_]

    def weights(self, code: Segmentation) -> Integers:
        """``[sets, levels]``: each set's ones among the bits that are sent on each level."""
        return np.asarray(self.bits @ code.times_sent)


def codeword_weights(code: Segmentation, known: Integers) -> Integers:
    """``[words, levels]``: `ErrorSets.weights` of the codewords alone. A tiny block gives all."""
    unknown = np.delete(np.arange(code.block.bits), known)
    if len(unknown) > EXHAUSTIVE_BITS:
        sets = error_sets(code.block, tuple(known.tolist()))
        return sets.weights(code)[sets.is_codeword]
    # A Hadamard transform gives each word's zeros less its ones.
    sums = np.zeros((2 ** len(unknown), code.levels), np.int64)
    np.add.at(sums, Encoder(code.block).generator(unknown), code.times_sent)
    for digit in range(len(unknown)):
        zero, one = sums.reshape(2**digit, 2, -1).swapaxes(0, 1)
        zero[:], one[:] = zero + one, zero - one
    return np.asarray((sums[0] - sums[1:]) // 2)


@functools.lru_cache(maxsize=16)
def error_sets(block: CodeBlock, known: tuple[int, ...], effort: int = 1) -> ErrorSets:
    """The lightest sets that avoid the positions `known`; or all the words, if all are tried.

    `effort` multiplies the number of sets, and its square the length of the search.
    """
    from scipy.sparse import csr_array

    size, systematic = block.lifting_size, block.graph.systematic_columns
    unknown = np.setdiff1d(np.arange(block.bits), known)
    if block.bits > MOST_SEARCHED_BITS:
        return ErrorSets(csr_array((0, block.length), dtype=np.uint8), np.zeros(0, bool))
    if len(unknown) <= EXHAUSTIVE_BITS:
        messages = np.arange(1, 2 ** len(unknown), dtype=np.uint16)
        generator = Encoder(block).generator(unknown).astype(np.uint16)
        words = np.bitwise_count(np.c_[messages] & generator) & 1
        return ErrorSets(csr_array(words), np.ones(len(words), bool))
    # The search keeps the filler bits in their places, so that every column has Z bits.
    width = (systematic + block.rows) * size
    places = np.arange(block.length)
    places[block.bits :] += systematic * size - block.bits
    sent = np.bincount(places[block.rate_matching()], minlength=width)
    is_free = np.arange(width) >= systematic * size
    is_free[unknown] = True

    found = _search(block, is_free, sent > 0, effort)
    sets, ones = np.divmod(np.flatnonzero(found[:, :width] != 0), width)
    turns = np.arange(size)[:, np.newaxis]
    cells = (sets * size + turns).ravel(), (ones - ones % size + (ones - turns) % size).ravel()
    rotated = csr_array((np.ones(len(cells[0]), np.uint8), cells), (len(found) * size, width))
    # A set may be its own rotation.
    kept = _first_of_each(rotated @ np.random.default_rng(0).integers(2**48, size=(width, 1)))
    kept = kept[(rotated @ (1 - is_free))[kept] == 0]
    return ErrorSets(rotated[kept][:, places], found[kept // size, width:].sum(axis=1) == 0)


def _search(
    block: CodeBlock, is_free: NDArray[np.bool_], is_sent: NDArray[np.bool_], effort: int
) -> Bits:
    """One rotation of each of the lightest sets: its bits, and then its sums in the core checks."""
    size, width = block.lifting_size, len(is_free)
    core_bits = (block.graph.systematic_columns + CORE) * size
    # Each bit of the core makes a row, with the checks that it is in. For an extension check, the
    # entry is that check's parity bit.
    matrix = np.eye(core_bits, -(-(width + CORE * size) // 64) * 64, dtype=np.uint8)
    for row in range(block.rows):
        columns, shifts = block.graph.row(row, size)
        checks = np.arange(size)[:, np.newaxis]
        members = (columns * size + (checks + shifts) % size)[:, columns * size < core_bits]
        matrix[
            members, (width if row < CORE else core_bits - CORE * size) + row * size + checks
        ] = 1
    rows = np.ascontiguousarray(_packed(matrix[is_free[:core_bits]]).T)
    counted = _packed(np.append(is_sent, np.zeros(matrix.shape[1] - width, bool)))
    steps = effort**2 * min(_WORK // rows.size, _STEPS_PER_ROW * rows.shape[1])
    found, ranks = np.zeros((2, steps, len(rows)), np.uint64), np.zeros((2, steps), np.int64)
    work = np.zeros((2, rows.shape[1]), np.uint64)
    uniforms = np.random.default_rng(0).random((steps, 2))
    _walk(rows, counted, width, CORE * size, uniforms, found, ranks, *work)
    kept = []
    for words, order in zip(found, np.argsort(ranks, kind="stable"), strict=True):
        lightest = words[order[_first_of_each(words[order])[: effort * _MOST_SETS]]]
        bits = np.unpackbits(lightest.view(np.uint8), axis=1, bitorder="little")
        # Rotations of one set have the same weight in each column.
        by_column = bits[:, :width].reshape(len(bits), -1, size).sum(axis=2, dtype=np.uint8)
        kept.append(bits[_first_of_each(by_column)[: effort * _MOST_SETS // size]])
    return np.vstack(kept)


def _packed(bits: Bits) -> Packed:
    return np.packbits(bits, axis=-1, bitorder="little").view(np.uint64)


def _first_of_each(rows: NDArray[Any]) -> Integers:
    """The rows that equal no earlier one. As single items, they are sorted far sooner."""
    return np.sort(np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True)[1])


@jit
def _pivot(
    rows: Packed, row: int, column: int, counted: Packed, hit: Packed, weights: Packed
) -> None:
    """Add `row` to the other rows that have a 1 in `column`. Mark those in `hit`, and weigh all."""
    holders, shift = rows[column // 64], np.uint64(column % 64)
    for other in range(len(hit)):
        hit[other], weights[other] = -(holders[other] >> shift & np.uint64(1)), 0
    hit[row] = 0
    for word in range(len(rows)):
        part, added, mask = rows[word], rows[word, row], counted[word]
        for other in range(len(hit)):
            part[other] ^= added & hit[other]
            weights[other] += np.uint64(count_ones(part[other] & mask))


@inline
def _has(rows: Packed, row: int, column: int) -> bool:
    return bool(rows[column // 64, row] >> np.uint64(column % 64) & np.uint64(1))


@jit
def _walk(
    rows: Packed,
    counted: Packed,
    width: int,
    checks: int,
    uniforms: Floats,
    found: Packed,
    ranks: Integers,
    hit: Packed,
    weights: Packed,
) -> None:
    """Take a step for each pair of `uniforms`.

    Its lightest new codeword and trapping set go to `found` and `ranks`, ``[2, steps, …]``.
    """
    # The last rows are the core's parity bits. Once pivoted, each leaves one check unmet, and the
    # other rows are codewords. Only codewords are added to a row after that.
    codewords = len(hit) - checks
    for check in range(checks):
        row = other = codewords + check
        while not _has(rows, other, width + check):
            other += 1
        for word in range(len(rows)):
            rows[word, row], rows[word, other] = rows[word, other], rows[word, row]
        _pivot(rows, row, width + check, counted, hit, weights)
    for step in range(len(uniforms)):
        row, column = int(uniforms[step, 0] * codewords), int(uniforms[step, 1] * width)
        while not _has(rows, row, column):
            column = (column + 1) % width
        _pivot(rows, row, column, counted, hit, weights)
        for kind in range(2):
            best, least = 0, np.int64(3 * width)
            for other in range(kind * codewords, len(hit) if kind else codewords):
                rank = np.int64(weights[other]) + (0 if hit[other] else width)
                if rank < least:
                    best, least = other, rank
            ranks[kind, step] = least
            for word in range(len(rows)):
                found[kind, step, word] = rows[word, best]
