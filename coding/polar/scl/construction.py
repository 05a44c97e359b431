"""Polar codes made for lists.

SC wants the positions whose first decision is safest. A list can undo a wrong first decision, and
is then limited by the code's distance, so it wants positions whose rows are heavy. The ranking
here is a geometric mean of the two.
fitting/list_design.py fits the constants.
"""

import dataclasses
import math

import numpy as np

from cachecast.coding.polar.construction import (
    PolarCode,
    construct,
    design_means,
    position_means,
)
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.kernels.arrays import Floats

#: Each level's scores are this much of the weaker level's. An unsure decision costs less in a weak
#: level, because the list can still correct it while it decodes the stronger ones.
LEVEL_DISCOUNT = 0.81
#: The a, b and c of `distance_share`.
SHARE_RULE = (0.97, 0.23, 0.73)
#: A list is near ML on a first-order Reed–Muller code of up to a + b·log₂ `list_size` bits.
BIORTHOGONAL_RULE = (5.0, 1.7)


def with_crc(setting: LayerSetting, crc_bits: int) -> LayerSetting:
    """The layer as the polar code sees it: the CRC is more column bits."""
    shape = dataclasses.replace(setting.shape, column_bits=setting.shape.column_bits + crc_bits)
    return dataclasses.replace(setting, shape=shape)


def is_biorthogonal(shape: LayerShape, list_size: int) -> bool:
    """Whether the layer fits in a first-order Reed–Muller code, and the list is near ML on it.

    No CRC can improve on that code's distance, so such a layer goes without.
    """
    a, b = BIORTHOGONAL_RULE
    return shape.bits <= min(shape.blocklength.bit_length(), a + b * math.log2(list_size))


def distance_share(bits: int, list_size: int, rule: tuple[float, ...] = SHARE_RULE) -> float:
    """The exponent of a row's weight in its score: more where the list is nearer to ML.

    It is a·bits^−b·(log₃₂ list_size)^c, and at most 1.
    """
    a, b, c = rule
    return min(a * math.pow(max(bits, 1), -b) * math.pow(math.log(list_size, 32), c), 1.0)


def list_scores(
    setting: LayerSetting,
    levels: int,
    listener: int,
    share: float,
    discount: float = LEVEL_DISCOUNT,
) -> Floats:
    """``[levels, N]``: μ^(1 − share)·d^share for each bit u, or −1 where it can carry nothing.

    μ is the bit's mean LLR under SC, and d the mean LLR of its row against the zero word.
    """
    means = position_means(setting, levels, listener)
    usable = means >= 0
    # A bit is usable if its own position is sent. Its row covers the indices within its own.
    weights = usable.astype(np.float64)
    for stage in range(means.shape[1].bit_length() - 1):
        pairs = weights.reshape(-1, 2, 1 << stage)
        pairs[:, 1] += pairs[:, 0]
    distances = weights * design_means(setting, levels, listener)[:, None]
    scores = np.maximum(means, 0) ** (1 - share) * distances**share
    return np.where(usable, scores * discount ** np.arange(levels)[:, None], -1.0)


def construct_for_list(
    setting: LayerSetting, levels: int, crc_bits: int, list_size: int
) -> PolarCode:
    """The code of one layer, with `crc_bits` more column positions than its shape."""
    shape = setting.shape
    shares = [distance_share(bits, list_size) for bits in (shape.column_bits, shape.bits)]
    if crc_bits == 0 and is_biorthogonal(shape, list_size):
        shares = [1.0, 1.0]

    def rank(checked: LayerSetting, levels: int, listener: int) -> Floats:
        return list_scores(checked, levels, listener, shares[listener])

    return construct(with_crc(setting, crc_bits), levels, rank=rank)
