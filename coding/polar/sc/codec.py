"""A built polar code: its encoder, and an SC decoder for each listener."""

import functools

import numpy as np

from cachecast.coding.demapper import Demapper
from cachecast.coding.fading_demapper import (
    Faded,
    FadedLevels,
    FadedLines,
    FadingTables,
    faded_lines,
    fading_tables,
    no_lines,
)
from cachecast.coding.polar.checks import SYNDROME_BITS, Checks
from cachecast.coding.polar.construction import NO_SLOT, PolarCode
from cachecast.coding.polar.encoder import superpose
from cachecast.coding.polar.precision import sc_precision
from cachecast.coding.polar.sc.decoder import WEIGH, Steps, decode_tiles, schedule
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.kernels.arrays import Integers, Samples, Words
from cachecast.phy.kernels.tile import TILE, scratch

#: Positions that are demapped at a time, so that they stay in the fastest cache.
_CLEANED_ROWS = 64


class PolarCodec:
    """A `Scrambled` codec whose message has a word for each of the code's positions.

    `precisions[k]` says how listener k's decoder holds its LLRs.
    """

    def __init__(self, code: PolarCode, setting: LayerSetting) -> None:
        self.code = code
        self.demappers = [Demapper(setting, code.levels, k) for k in range(len(setting.listeners))]
        self._knows_row = [user.knows_row and code.row_bits > 0 for user in setting.listeners]
        self._plans = {knows_row: _plan(code, knows_row) for knows_row in set(self._knows_row)}
        self.precisions = [
            sc_precision(demapper.magnitudes, code.unfrozen(knows_row))
            for demapper, knows_row in zip(self.demappers, self._knows_row, strict=True)
        ]
        self._layout = code.positions, code.first_sent
        self._words_shape = code.levels, code.length
        self.scrambler: Words = np.zeros((1, code.levels, code.blocklength), np.uint32)
        self._no_lines = no_lines(code.levels)
        self._amplitudes = code.amplitudes.astype(np.float32)

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        """Add `gain` times the unit-power codewords to `signal`, which `clear` zeroes first."""
        self.check_shapes(message, signal)
        codewords = scratch("words", np.uint32, *self._words_shape)
        layout = *self._layout, self.scrambler
        superpose(message, *layout, self._amplitudes, float(gain), clear, signal, codewords)

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        """Fill `message` from `residual`. If the listener knows the row, `message` holds it."""
        self.weigh(listener, residual, message, inverse_noise)

    def weigh(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None
    ) -> Samples:
        """`decode`, and return ``[tiles, 32]``: the frames' margins, if the code is for a list."""
        self.check_shapes(message, residual)
        plan, demapper = self._plans[self._knows_row[listener]], self.demappers[listener]
        margins = scratch("margins", np.float32, len(message), TILE)
        precision, (levels, length) = self.precisions[listener], self._words_shape
        decode_tiles(
            self.code.positions,
            self.code.first_sent,
            self.scrambler,
            *plan,
            demapper.amplitudes,
            demapper.priors,
            demapper.scales,
            demapper.sizes,
            demapper.tables,
            None if inverse_noise is None else self._faded_levels(inverse_noise),
            precision.gains,
            residual,
            message,
            margins,
            scratch("syndrome", np.uint32, SYNDROME_BITS),
            scratch("samples", np.float32, _CLEANED_ROWS, TILE),
            scratch("llrs", precision.llr_type, 2 * length, TILE),
            scratch("words", np.uint32, 2, levels, length),
        )
        return margins

    def faded(self, inverse_noise: Samples | None) -> Faded | None:
        """What the kernels need in order to demap with this noise."""
        return None if inverse_noise is None else (inverse_noise, self._fading_tables)

    @functools.cached_property
    def _fading_tables(self) -> FadingTables:
        return fading_tables(self.demappers[0].channels)

    @functools.cached_property
    def _faded_lines(self) -> FadedLines:
        return faded_lines(self.demappers[0].channels, self._fading_tables)

    def _faded_levels(self, inverse_noise: Samples) -> FadedLevels:
        lines = self._faded_lines if inverse_noise.shape[1] == 1 else self._no_lines
        return (inverse_noise, self._fading_tables), lines

    def check_shapes(self, message: Words, signal: Samples) -> None:
        """The kernels check no bounds."""
        tiles, bits = message.shape
        fits = bits == len(self.code.positions) and signal.flags.c_contiguous
        fits = fits and len(self.scrambler) in (1, tiles)
        if not fits or signal.shape != (tiles, self.code.blocklength, TILE):
            raise ValueError(f"message {message.shape} and signal {signal.shape} fit no such code")


def _plan(code: PolarCode, knows_row: bool) -> tuple[int, Steps, Integers, Words, Integers]:
    """The bits to take out, all levels' steps and where each level's begin, and the checks."""
    checks, unfrozen = Checks.of(code, knows_row), code.unfrozen(knows_row)
    parts = list(map(schedule, unfrozen, checks.slots != NO_SLOT))
    leaves = [
        steps[steps[:, 0] == WEIGH][:, [2, 1]] + [level * code.length, 0]
        for level, steps in enumerate(parts)
    ]
    known = code.given_bits(knows_row) if knows_row else 0
    steps = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
    return known, *steps, *checks.for_leaves(np.concatenate(leaves))
