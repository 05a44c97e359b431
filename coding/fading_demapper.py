"""The LLRs of one level where each sample has a noise variance of its own, as under fading.

A level's LLR then depends on two numbers: the equalised residual y, and w, the inverse of its noise
variance. Without interference it is 2·a·y·w. Otherwise LLR/w comes from a table, which has a row
for each step of about 1.5 dB in w, and a column for each cell of |y|.

With one fade a frame, each lane of a tile keeps its noise. SC then gives it a broken line of its
own, as on the Gaussian channel, which is several times faster than the table. A level uses lines
only if one fits at every noise.
"""

import math
from collections.abc import Sequence

import numpy as np

from cachecast.coding.demapper import LINE_SIZE, LevelChannel, Likelihoods, tabulate
from cachecast.phy.constellation import resolved_variance
from cachecast.phy.kernels.arrays import Floats, Integers, Samples
from cachecast.phy.kernels.jit import inline, jit
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.kernels.vector import (
    SIGN,
    Vector,
    absolute,
    convert,
    gather,
    load,
    maximum,
    minimum,
    put_row,
    row,
    view,
)

#: Cells in a level's amplitude. The last row is for a standard deviation of one cell.
_CELLS_PER_AMPLITUDE = 16
#: A table reaches this many times as far as the outermost point. Beyond, LLRs grow in proportion.
_REACH = 3
#: The first row is for a standard deviation of this many times the outermost point.
_NOISIEST = 4
#: A float32's bits from this one up, its exponent and one more, are the number of its row.
_ROW_SHIFT = 22

#: Per level: the slope or the cells in a unit of y, and the largest w; the number of the first row,
#: and the cells in a row, or 0 for a line; and the rows, one after another.
FadingTables = tuple[Samples, Integers, Samples]
#: What a kernel is given under fading: the `inverse_noise` of `Codec.decode`, and the tables.
Faded = tuple[Samples, FadingTables]
#: One level's part of the `FadingTables`.
_Level = tuple[float, float, int, int, Samples]
#: Per level, the numbers in its longest line, or 0 if it has none; ``[levels, rows, numbers]``: the
#: slope and intercept of LLR/w, then each knot and its bend; and room for those of a tile's lanes.
FadedLines = tuple[Integers, Samples, Samples]
#: What the SC kernel is given under fading.
FadedLevels = tuple[Faded, FadedLines]


def fading_tables(channels: Sequence[LevelChannel]) -> FadingTables:
    """What `faded_level` needs for each level. One set serves all the listeners."""
    made = [_tabulate(*channel) for channel in channels]
    tables = np.zeros((len(made), max(table.size for *_, table in made)), np.float32)
    for rows, (*_, table) in zip(tables, made, strict=True):
        rows[: table.size] = table.ravel()
    scales = np.array([(scale, largest) for scale, largest, _, _ in made], np.float32)
    return scales, np.array([(first, table.shape[1]) for *_, first, table in made]), tables


def _middles(first: int, last: int) -> list[float]:
    """The w for which each of these rows is made."""
    numbers = np.arange(first, last + 1, dtype=np.int32)
    return list(((2 * numbers + 1) << (_ROW_SHIFT - 1)).view(np.float32).tolist())


def _row_number(inverse_noise: float) -> int:
    return int(np.float32(inverse_noise).view(np.int32)) >> _ROW_SHIFT


def _tabulate(
    amplitude: float, interferers: Floats, likelihoods: Likelihoods
) -> tuple[float, float, int, Floats]:
    if len(interferers) == 0:
        return 2 * amplitude, math.inf, 0, np.zeros((0, 0))
    outermost = amplitude + interferers.sum()
    finest = resolved_variance(amplitude, interferers, (amplitude / _CELLS_PER_AMPLITUDE) ** 2)
    # Far above the noise, the LLR changes sign at multiples of the amplitude: on edges of cells.
    cell = amplitude / math.ceil(amplitude / math.sqrt(finest) - 1e-6)
    cell = max(cell, math.sqrt(finest) / 8)
    centres = (np.arange(math.ceil(_REACH * outermost / cell)) + 0.5) * cell
    first, last = _row_number((_NOISIEST * outermost) ** -2), _row_number(1 / finest)
    middles = _middles(first, last)
    rows = [np.subtract(*likelihoods(amplitude, interferers, 1 / w, centres)) / w for w in middles]
    return 1 / cell, middles[-1], first, np.array(rows)


@inline
def faded_level(faded: Faded, level: int) -> _Level:
    """One level's part of the tables, to be taken out once, before a loop over `faded_llr`."""
    scales, sizes, rows = faded[1]
    return scales[level, 0], scales[level, 1], sizes[level, 0], sizes[level, 1], rows[level]


@inline
def inverse_noise_at(faded: Faded, tile: int, symbol: int) -> Vector:
    """One symbol's w in a tile's frames. The array has a row for each symbol, or one for all."""
    rows = faded[0].shape[1]
    return load(faded[0], (tile * rows + min(symbol, rows - 1)) * TILE, TILE)


@inline
def _table_row(inverse_noise: Vector, level: _Level) -> tuple[Vector, Vector]:
    """The factor on a table's entries, and the number of their row."""
    # A table cannot vouch for less noise than that of its last row.
    weight = minimum(inverse_noise, level[1])
    return weight, maximum((view(weight, np.int32) >> _ROW_SHIFT) - level[2], 0)


@inline
def faded_llr(residual: Vector, inverse_noise: Vector, level: _Level) -> Vector:
    """The LLRs of a level's bits as sent, from a residual without the weaker levels."""
    scale, _, _, cells, table = level
    if cells == 0:
        return residual * inverse_noise * scale
    (weight, number), place = _table_row(inverse_noise, level), absolute(residual) * scale
    llrs = gather(table, 0, number * cells + convert(minimum(place, cells - 1), np.int32))
    llrs = llrs * weight * maximum(place * (1 / cells), 1.0)
    return view(view(llrs, np.uint32) ^ (view(residual, np.uint32) & SIGN), np.float32)


def no_lines(levels: int) -> FadedLines:
    """For a noise that varies within the frame."""
    empty = np.zeros((levels, 0, 0), np.float32)
    return np.zeros(levels, np.int64), empty, aligned_zeros(np.float32, 1 + LINE_SIZE, TILE)


def faded_lines(channels: Sequence[LevelChannel], tables: FadingTables) -> FadedLines:
    """A line for each row of the `tables` of these `channels`."""
    middles = [
        _middles(first, _row_number(largest)) if cells else []
        for (_, largest), (first, cells) in zip(*tables[:2], strict=True)
    ]
    sizes, _, room = no_lines(len(middles))
    lines = np.zeros((len(middles), max(map(len, middles)), len(room)), np.float32)
    for level, (amplitude, interferers, likelihoods) in enumerate(channels):
        # The least noise leaves the finest detail, so a level that fails does so at once.
        for number, w in reversed(list(enumerate(middles[level]))):
            slope, rest = tabulate(amplitude, interferers, 1 / w, likelihoods)
            if len(rest) > LINE_SIZE:
                sizes[level] = 0
                break
            line = lines[level, number]
            line[0], line[1 : 1 + len(rest)] = slope, rest
            line[0] /= w
            line[1::2] /= w
            sizes[level] = max(sizes[level], 1 + len(rest), 2)
    return sizes, lines, room


@jit
def faded_llrs(
    levels: FadedLevels, level: int, tile: int, start: int, residual: Samples, llrs: Samples
) -> None:
    """Fill `llrs` for the symbols from `start`, whose `residual` is without the weaker levels.

    For each level of each tile, the first call must have a `start` of 0.
    """
    faded, (sizes, lines, lanes) = levels
    table, size = faded_level(faded, level), sizes[level]
    if size == 0:
        for j in range(len(llrs)):
            inverse_noise = inverse_noise_at(faded, tile, start + j)
            put_row(llrs, j, faded_llr(row(residual, j), inverse_noise, table))
        return
    if start == 0:
        weight, number = _table_row(inverse_noise_at(faded, tile, 0), table)
        for at in range(size):
            found = gather(lines[level], at, number * lines.shape[2])
            is_knot = at > 0 and at % 2 == 0
            put_row(lanes, at, found if is_knot else found * weight)
    for j in range(len(llrs)):
        distance = absolute(row(residual, j))
        llr = distance * row(lanes, 0) + row(lanes, 1)
        for at in range(2, size, 2):
            llr += minimum(distance, row(lanes, at)) * row(lanes, at + 1)
        sign = view(row(residual, j), np.uint32) & SIGN
        put_row(llrs, j, view(view(llr, np.uint32) ^ sign, np.float32))
