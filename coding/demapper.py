"""From a residual to the LLRs of one level, ln P(0)/P(1).

Once the weaker levels are subtracted, a level's LLR is an odd function of the residual alone,
however many levels and layers interfere. It takes the fastest of three forms that loses next
to nothing: a straight line, a broken line with a few knots, or a table.
"""

import functools
import math
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from cachecast.coding.broken_line import broken_lines
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.constellation import (
    level_channels,
    log_likelihoods,
    resolved_variance,
    shaped_channels,
)
from cachecast.phy.kernels.arrays import Floats, Samples
from cachecast.phy.kernels.jit import inline
from cachecast.phy.kernels.vector import SIGN, Vector, absolute, convert, gather, minimum, view

#: Cells of a table in one standard deviation. Rounding to a cell costs under 0.006 dB.
_CELLS_PER_DEVIATION = 8
#: Tables reach this many standard deviations past the outermost point, and are level beyond.
_REACH_DEVIATIONS = 8
_MOST_KNOTS = 7
#: A row of `LlrTables.tables` with more entries than this is a table, and not a line.
LINE_SIZE = 1 + 2 * _MOST_KNOTS
#: The share of the Bhattacharyya exponent, and so of the SNR, that a faster form may lose.
_TOLERANCE = 0.0015


#: (amplitude, interferers, variance, y) → ln p(y | 0) and ln p(y | 1).
Likelihoods = Callable[[float, Floats, float, Floats], tuple[Floats, Floats]]
#: A level as `tabulate` takes it, without the noise: its amplitude, interferers and likelihoods.
LevelChannel = tuple[float, Floats, Likelihoods]


class LlrTables:
    """What `level_llr` needs for each level, from the results of `tabulate`."""

    def __init__(self, made: Sequence[tuple[float, Floats]]) -> None:
        #: A line's last slope, or a table's cells in one unit of the residual.
        self.scales = np.array([scale for scale, _ in made], np.float32)
        #: The entries of each row of `tables`: none for a straight line; the intercept, and then
        #: each knot and its bend, for a broken line; and more than those for a table.
        self.sizes = np.array([len(table) for _, table in made], np.int64)
        self.tables = np.zeros((len(made), self.sizes.max()), np.float32)
        for row, (_, table) in zip(self.tables, made, strict=True):
            row[: len(table)] = table


class Demapper(LlrTables):
    """The LLR tables of a polar layer's levels, as one listener sees them."""

    def __init__(self, setting: LayerSetting, levels: int, listener: int) -> None:
        amplitudes, agreements = shaped_channels(setting, levels)
        variance = setting.listeners[listener].noise + level_channels(setting, levels)[1]
        #: The levels, which are the same for all listeners.
        self.channels: list[LevelChannel] = [
            (
                amplitudes[i],
                amplitudes[i + 1 :],
                functools.partial(log_likelihoods, agreements=agreements[i:]),
            )
            for i in range(levels)
        ]
        noisy = [(a, others, variance, likelihoods) for a, others, likelihoods in self.channels]
        super().__init__([tabulate(*channel) for channel in noisy])
        #: The root mean square of each level's LLRs.
        self.magnitudes = np.array([_root_mean_square(*channel) for channel in noisy])
        #: The levels' amplitudes at the layer's power.
        self.amplitudes = amplitudes[:levels].astype(np.float32)
        #: What each level's LLR gains where the level before it is −, and loses where that is +.
        self.priors = np.zeros(levels, np.float32)
        self.priors[-1] = math.log(1 / setting.outer_share - 1)


def _root_mean_square(
    amplitude: float, interferers: Floats, noise: float, likelihoods: Likelihoods
) -> float:
    """The root mean square of a level's exact LLRs, by quadrature.

    It is infinite where the model is coarser than the channel: a tiny LLR may then be a sure one.
    """
    if resolved_variance(amplitude, interferers, noise) > noise:
        return math.inf
    deviation = math.sqrt(noise)
    reach = amplitude + interferers.sum() + _REACH_DEVIATIONS * deviation
    zero, one = likelihoods(amplitude, interferers, noise, np.arange(-reach, reach, deviation))
    return math.sqrt(np.average((zero - one) ** 2, weights=np.exp(zero - zero.max())))


def tabulate(
    amplitude: float, interferers: Floats, noise: float, likelihoods: Likelihoods = log_likelihoods
) -> tuple[float, Floats]:
    """One level's scale and table."""
    variance = resolved_variance(amplitude, interferers, noise)
    if len(interferers) == 0:
        return 2 * amplitude / variance, np.zeros(0)
    deviation = math.sqrt(variance)
    cell = deviation / _CELLS_PER_DEVIATION
    if amplitude > cell:
        # Far above the noise, the LLR changes sign at even multiples of the amplitude. With those
        # on the edges of cells, the sign is right however fine the later layers are.
        cell = amplitude / math.ceil(amplitude / cell)
    reach = amplitude + interferers.sum() + _REACH_DEVIATIONS * deviation
    centres = (np.arange(int(reach / cell)) + 0.5) * cell
    zero, one = likelihoods(amplitude, interferers, variance, centres)
    llrs = zero - one
    if variance > noise:
        # The model is coarser than the channel, so it cannot vouch for a faster form.
        return 1 / cell, llrs
    log_mass = np.logaddexp.reduce(np.logaddexp(zero, one))
    return _faster_form(cell, llrs, (zero + one) / 2 + math.log(2) - log_mass)


def _faster_form(cell: float, llrs: Floats, log_overlap: Floats) -> tuple[float, Floats]:
    """A straight or a broken line for a table of LLRs, if one will do; or else the table.

    `log_overlap` is ln √(P(cell | 0)·P(cell | 1)), for a cell and its mirror image together.
    """
    centres = (np.arange(len(llrs)) + 0.5) * cell

    def exponent(guess: Floats) -> float:
        """−ln E[e^(−guess/2) | 0], the Chernoff exponent of a decoder that uses `guess`."""
        log_cosh = np.logaddexp((guess - llrs) / 2, (llrs - guess) / 2) - math.log(2)
        return -float(np.logaddexp.reduce(log_overlap + log_cosh))

    # Least squares with these weights maximises the exponent, to second order.
    weights = np.exp(log_overlap - log_overlap.max()) + 1e-9
    exact = exponent(llrs)
    slope = float((weights * centres * llrs).sum() / (weights * centres**2).sum())
    if exponent(slope * centres) >= exact * (1 - _TOLERANCE):
        return slope, np.zeros(0)
    for line in islice(broken_lines(centres, llrs, weights), _MOST_KNOTS):
        # One more knot costs little, but a table costs much.
        tolerance = _TOLERANCE if len(line.knots) == _MOST_KNOTS else _TOLERANCE / 3
        if line.slope * llrs[-1] > 0 and exponent(line.at(centres)) >= exact * (1 - tolerance):
            return line.slope, np.append(line.intercept, np.column_stack([line.knots, line.bends]))
    return 1 / cell, llrs


@inline
def level_llr(residual: Vector, tables: Samples, level: int, scale: float, size: int) -> Vector:
    """The LLRs of a level's bits as sent, from a residual without the weaker levels."""
    if size == 0:
        return residual * scale
    table, distance = tables[level], absolute(residual)
    if size <= LINE_SIZE:
        llrs = distance * scale + table[0]
        for at in range(1, size, 2):
            llrs += minimum(distance, table[np.uint64(at)]) * table[np.uint64(at + 1)]
    else:
        # In this order, `minimum` also keeps a NaN from a user's channel inside the table.
        llrs = gather(table, 0, convert(minimum(distance * scale, size - 1), np.int32))
    return view(view(llrs, np.uint32) ^ (view(residual, np.uint32) & SIGN), np.float32)
