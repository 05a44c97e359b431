"""From a residual to the LLRs of one level, ln P(0)/P(1).

Once the weaker levels are subtracted, a level's LLR is an odd function of the residual alone,
however many levels and layers interfere. So it is a table, or a straight line if none does.
"""

import math

import numpy as np

from cachecast.coding.polar.construction import PolarCode
from cachecast.coding.polar.encoder import SIGN
from cachecast.coding.polar.reliability import level_channels
from cachecast.phy.arrays import Floats, Samples
from cachecast.phy.codes import LayerSetting
from cachecast.phy.constellation import exact_llrs, resolved_variance
from cachecast.phy.jit import inline
from cachecast.phy.vector import Vector, absolute, convert, gather, minimum, view

#: The LLR of a shortened position. A million of them add up without overflow.
CERTAIN = np.float32(1e25)
#: Cells of a table in one standard deviation. Rounding to a cell costs under 0.006 dB.
_CELLS_PER_DEVIATION = 8
#: Tables reach this many standard deviations past the outermost point, and are level beyond.
_REACH_DEVIATIONS = 8


class Demapper:
    """What `level_llr` needs for each level of a layer, as one listener sees it."""

    def __init__(self, setting: LayerSetting, code: PolarCode, listener: int) -> None:
        amplitudes, gaussian = level_channels(setting, code.levels)
        variance = setting.listeners[listener].noise + gaussian
        made = [
            _tabulate(amplitudes[level], amplitudes[level + 1 :], variance)
            for level in range(code.levels)
        ]
        #: The levels' amplitudes at the layer's power.
        self.amplitudes = amplitudes[: code.levels].astype(np.float32)
        #: Cells per unit of the residual; or, for a level of size 0, the LLR's slope.
        self.scales = np.array([scale for scale, _ in made], np.float32)
        self.sizes = np.array([len(table) for _, table in made], np.int64)
        self.tables = np.zeros((code.levels, self.sizes.max()), np.float32)
        for row, (_, table) in zip(self.tables, made, strict=True):
            row[: len(table)] = table


def _tabulate(amplitude: float, interferers: Floats, variance: float) -> tuple[float, Floats]:
    """One level's scale and table."""
    variance = resolved_variance(amplitude, interferers, variance)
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
    return 1 / cell, exact_llrs(amplitude, interferers, variance, centres)


@inline
def level_llr(residual: Vector, tables: Samples, level: int, scale: float, size: int) -> Vector:
    """The LLRs of a level's bits as sent, from a residual without the weaker levels."""
    if size == 0:
        return residual * scale
    # In this order, `minimum` also keeps a NaN from a user's channel inside the table.
    cells = convert(minimum(absolute(residual) * scale, size - 1), np.int32)
    llrs = gather(tables, level * tables.shape[1], cells)
    return view(view(llrs, np.uint32) ^ (view(residual, np.uint32) & SIGN), np.float32)
