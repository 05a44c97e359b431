"""Polar codes made for lists.

SC wants the positions whose first decision is safest. A list can undo a wrong first decision, and
is then limited by the code's distance, so it wants positions whose rows are heavy. The ranking
here is a geometric mean of the two.
fitting/list_design.py fits the constants.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from cachecast.coding.crc import Crc
from cachecast.coding.polar.checks import SYNDROME_BITS
from cachecast.coding.polar.construction import (
    NO_SLOT,
    PolarCode,
    best_positions,
    construct,
    design_means,
    mother_length,
    position_means,
    shortened_levels,
)
from cachecast.coding.polar.scl.error_model import ListModel
from cachecast.coding.polar.scl.shaping import count_shaping_bits, shaping_code
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import UNSHAPED, LayerSetting, Variant
from cachecast.phy.kernels.arrays import Floats, Integers

#: Each level's scores are this much of the weaker level's. An unsure decision costs less in a weak
#: level, because the list can still correct it while it decodes the stronger ones.
LEVEL_DISCOUNT = 0.81
#: The a, b and c of `distance_share`.
SHARE_RULE = (0.97, 0.23, 0.73)
#: A list is near ML on a first-order Reed–Muller code of up to a + b·log₂ `list_size` bits.
BIORTHOGONAL_RULE = (5.0, 1.7)
#: So many of a listener's frozen bits are dynamic: its most reliable ones.
DYNAMIC_BITS = 64
#: A list's predicted losses weigh a·e^(−b·`distance_share`) against competing words. Near ML, that
#: prediction is mostly of errors that no list avoids. fitting/list_dynamic.py compares such rules.
LOSS_RULE = (5.0, 12.0)


def with_overhead(setting: LayerSetting, variant: Variant) -> LayerSetting:
    """The layer as the polar code sees it: the CRC and any shaping bits are more column bits."""
    shape, overhead = setting.shape, variant.crc_bits
    if variant.outer_share != UNSHAPED:
        overhead += count_shaping_bits(shape.blocklength)
    shape = replace(shape, column_bits=shape.column_bits + overhead)
    return replace(setting, shape=shape, outer_share=variant.outer_share)


def is_biorthogonal(shape: LayerShape, list_size: int) -> bool:
    """Whether the layer fits in a first-order Reed–Muller code, and the list is near ML on it.

    No CRC can improve on that code's distance, so such a layer goes without.
    """
    a, b = BIORTHOGONAL_RULE
    return shape.bits <= min(shape.blocklength.bit_length(), a + b * math.log2(list_size))


def can_shape(shape: LayerShape, variant: Variant, list_size: int) -> bool:
    """Whether a constellation has room for shaping bits, and bits enough to gain by them."""
    spare = variant.levels * shape.blocklength - shape.bits - variant.crc_bits
    has_room = variant.levels > 1 and 0 < count_shaping_bits(shape.blocklength) <= spare
    # The shaping bits' positions are those of a shortened level.
    return has_room and shortened_levels(shape, 1)[0] and not is_biorthogonal(shape, list_size)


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
    setting: LayerSetting, variant: Variant, list_size: int, *, dynamic: bool = False
) -> PolarCode:
    """The code of one layer, with a CRC, or else with `dynamic` frozen bits."""
    shape, levels = setting.shape, variant.levels
    shares = [distance_share(bits, list_size) for bits in (shape.column_bits, shape.bits)]
    if variant.crc_bits == 0 and is_biorthogonal(shape, list_size):
        shares, dynamic = [1.0, 1.0], False
    if dynamic:
        variant = replace(variant, crc_bits=0)
    shaping = np.zeros(0, np.int64)
    if variant.outer_share != UNSHAPED:
        top_level = (levels - 1) * mother_length(shape.blocklength)
        shaping = top_level + shaping_code(shape.blocklength).positions
    taken = shaping

    def rank(setting: LayerSetting, levels: int, listener: int) -> Floats:
        nonlocal taken
        scores = list_scores(setting, levels, listener, shares[listener])
        scores.ravel()[taken] = np.inf
        count = setting.shape.bits if listener else setting.shape.column_bits
        if dynamic and count:
            noise = setting.listeners[listener].noise / setting.design_scale
            later = setting.interference / (setting.interference + noise)
            model = ListModel(list_size, count, 0, shape.blocklength, levels, later)
            means = position_means(setting, levels, listener)
            taken = _guarded_positions(scores.ravel(), means.ravel(), model)
            scores.ravel()[taken] = np.inf
        return scores

    setting = with_overhead(setting, variant)
    ranked = construct(setting, levels, rank=rank)
    chosen = np.setdiff1d(ranked.positions, shaping)
    columns = np.intersect1d(ranked.positions[shape.row_bits :], chosen)
    # A CRC must follow the whole message. If that takes positions of the row, the row gets the
    # column's last ones instead, with slots, so that the owner still has its checks there.
    columns, last_columns = np.split(columns, [shape.column_bits])
    rows = np.setdiff1d(chosen[: shape.bits], columns)
    if not dynamic:
        slotted = np.union1d(chosen[shape.bits :], last_columns)
        period = max(variant.crc_bits, 1)
        keys = Crc(shape.bits, variant.crc_bits).syndromes[: shape.bits]
    else:
        slotted, period = _dynamic_positions(setting, ranked), SYNDROME_BITS
        keys = np.random.PCG64(0).random_raw(shape.bits).astype(np.uint32)
    checks = np.setdiff1d(slotted, rows)
    positions = np.concatenate([checks, rows, columns, shaping])
    later_slots = len(slotted) - 1 - np.searchsorted(slotted, positions)
    return replace(
        ranked,
        positions=positions,
        check_bits=len(checks),
        # Shaping bits have no keys, since the encoder chooses them last.
        keys=np.pad(keys, (len(checks), len(shaping))),
        slots=np.where(np.isin(positions, slotted), later_slots % period, NO_SLOT),
        shaping_bits=len(shaping),
        outer_share=variant.outer_share,
    )


def _guarded_positions(scores: Floats, means: Floats, model: ListModel) -> Integers:
    """The positions of the best `scores`, but for those that serve better as checks.

    A competing word that begins at a position outdoes the sent one about as often as SC errs there,
    and it passes each later dynamic frozen bit half the time. The last positions have few of those.
    So they are frozen in turn, each time the one that helps most. Worse positions take their place,
    and the list loses the sent path more often. The code with the least sum of both errors is kept.
    """
    scores, (intercept, slope), (a, b) = scores.copy(), model.loss_line(), LOSS_RULE
    intercept += math.log(a) - b * distance_share(model.bits, model.list_size)
    best, least = best_positions(scores, model.bits), math.inf
    for _ in range(SYNDROME_BITS):
        chosen, is_frozen = best_positions(scores, model.bits), means >= 0
        is_frozen[chosen] = False
        later_frozen = is_frozen.sum() - is_frozen.cumsum()[chosen]
        log_sc_errors = log_ndtr(-np.sqrt(means[chosen] / 2))
        log_risks = log_sc_errors - later_frozen * math.log(2)
        log_loss = intercept + slope * np.logaddexp.reduce(log_sc_errors)
        if (log_error := np.logaddexp.reduce(log_risks, initial=log_loss)) < least:
            best, least = chosen, log_error
        # Freezing a position ends its own risk, and halves those before it.
        risks = np.exp(log_risks - log_risks.max())
        gains = np.where(np.isfinite(scores[chosen]), risks + risks.cumsum(), 0)
        if log_loss >= least or not gains.any():
            break
        scores[chosen[np.argmax(gains >= 0.999 * gains.max())]] = 0
    return best


def _dynamic_positions(setting: LayerSetting, ranked: PolarCode) -> Integers:
    """The most reliable frozen positions of the owner, which include the row, and of the others."""
    found, means = [], position_means(setting, ranked.levels, 0).ravel()
    for knows_row in (True, False):
        unknown = ranked.unfrozen(knows_row).ravel()
        useful = ~unknown & (unknown.cumsum() > 0) & (means >= 0)
        found.append(best_positions(np.where(useful, means, -1), min(DYNAMIC_BITS, useful.sum())))
    return np.union1d(*found)
