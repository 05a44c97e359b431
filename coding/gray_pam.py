"""Gray-labelled PAM: one axis of the QPSK to 256-QAM of 3GPP TS 38.211, section 5.1.

With s_l = ±1 for the bit of level l, 8-PAM is s_0·(4 − s_1·(2 − s_2)), and the others likewise.
Level 0 is the sign. The points are those of natural PAM, so other layers see no difference.
"""

import functools
import itertools

import numpy as np

from cachecast.coding.demapper import LevelChannel, LlrTables, level_llr, tabulate
from cachecast.coding.fading_demapper import (
    Faded,
    FadingTables,
    faded_level,
    faded_llr,
    fading_tables,
    inverse_noise_at,
)
from cachecast.phy.constellation import log_likelihoods, pam_amplitudes
from cachecast.phy.kernels.arrays import Floats, Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.llrs import Llrs, quantize
from cachecast.phy.kernels.tile import TILE, scratch
from cachecast.phy.kernels.vector import absolute, flip, load, splat, store


def gray_terms(levels: int) -> Floats:
    """The t_l for which a unit-power symbol is t_0·s_0 + t_1·s_0·s_1 + t_2·s_0·s_1·s_2 + …"""
    return np.array([a * (-1) ** level for level, a in enumerate(pam_amplitudes(levels)[::-1])])


def _log_likelihoods(
    terms: Floats, later: Floats, level: int, _a: float, _b: Floats, variance: float, y: Floats
) -> tuple[Floats, Floats]:
    """A level's `Likelihoods`, where y = symbol + Σ ±later + N(0, variance)."""
    given: tuple[list[Floats], list[Floats]] = ([], [])
    for rest in itertools.product((0, 1), repeat=len(terms) - 1):
        bits = np.array((0, *rest))
        point = float(terms @ np.cumprod(1 - 2 * bits))
        positive, negative = log_likelihoods(point, later, variance, y)
        # A point and its mirror image differ in level 0 alone.
        given[bits[level]].append(positive)
        given[bits[level] if level else 1].append(negative)
    zero, one = (np.logaddexp.reduce(points) - np.log(len(points)) for points in given)
    return zero, one


class GrayDemapper(LlrTables):
    """The LLRs of all the levels, each without knowledge of the others, for one listener.

    An LLR of 1 comes out as `unit`, which suits a decoder in fixed point.
    """

    def __init__(self, terms: Floats, later: Floats, variance: float, unit: int = 1) -> None:
        self._unit = np.float32(unit)
        # The table of every level must reach as far as that of the weakest natural one.
        others = np.append(np.abs(terms[:-1]), later)
        self._channels: list[LevelChannel] = [
            (abs(terms[-1]), others, functools.partial(_log_likelihoods, terms, later, level))
            for level in range(len(terms))
        ]
        super().__init__([tabulate(a, rest, variance, model) for a, rest, model in self._channels])

    @functools.cached_property
    def _fading_tables(self) -> FadingTables:
        return fading_tables(self._channels)

    def demap(
        self,
        residual: Samples,
        start: int,
        positions: Integers,
        scrambler: Words,
        offsets: Words,
        llrs: Llrs,
        inverse_noise: Samples | None = None,
    ) -> None:
        """Undo `modulate`: fill `llrs`, ``[tiles, length, 32]``, for the codewords XOR `offsets`.

        The LLRs of a repeated bit add up, and a bit that was not sent gets 0.
        """
        sums = scratch("gray llrs", np.float32, *llrs.shape[1:])
        tables = self.tables, self.scales, self.sizes
        faded = None if inverse_noise is None else (inverse_noise, self._fading_tables)
        _demap(
            residual, start, positions, scrambler, offsets, *tables, faded, self._unit, sums, llrs
        )


@jit
def _demap(
    residual: Samples,
    start: int,
    positions: Integers,
    scrambler: Words,
    offsets: Words,
    tables: Samples,
    scales: Samples,
    sizes: Integers,
    faded: Faded | None,
    unit: np.float32,
    sums: Samples,
    llrs: Llrs,
) -> None:
    for tile in range(len(residual)):
        samples = residual[tile, start:]
        sums.fill(0)
        scrambling = scrambler[min(tile, len(scrambler) - 1)]
        for level in range(len(scales)):
            scale, size = scales[level], sizes[level]
            if faded is not None:
                table = faded_level(faded, level)
            for symbol in range(len(positions)):
                y, position = load(samples, symbol * TILE, TILE), positions[symbol, level]
                # The sign's LLR is odd in y, and the other levels' are even.
                y = absolute(y) if level else y
                if faded is None:
                    llr = level_llr(y, tables, level, scale, size)
                else:
                    llr = faded_llr(y, inverse_noise_at(faded, tile, start + symbol), table)
                llr = flip(
                    llr, scrambling[level, np.uint64(start + symbol)] ^ offsets[tile, position]
                )
                store(sums, position * TILE, load(sums, position * TILE, TILE) + llr)
        for at in range(0, sums.size, TILE):
            store(llrs, tile * sums.size + at, quantize(load(sums, at, TILE), unit, llrs))


@jit
def modulate(
    codewords: Words,
    positions: Integers,
    scrambler: Words,
    terms: Samples,
    clear: bool,
    signal: Samples,
    start: int,
) -> None:
    """Add each tile's symbols to `signal` from symbol `start` on, or with `clear` write them.

    `positions` is ``[symbols, levels]``, and `scrambler` is that of a `Scrambled` codec.
    """
    for tile in range(len(signal)):
        words, samples = codewords[tile], signal[tile, start:]
        scrambling = scrambler[min(tile, len(scrambler) - 1)]
        for symbol in range(len(positions)):
            total = splat(np.float32(0), TILE) if clear else load(samples, symbol * TILE, TILE)
            product = np.uint32(0)
            for level in range(len(terms)):
                product ^= (
                    words[positions[symbol, level]] ^ scrambling[level, np.uint64(start + symbol)]
                )
                total += flip(splat(terms[level], TILE), product)
            store(samples, symbol * TILE, total)
