"""The predicted error rate of each listener of a layer, under list decoding.

It is an approximation, but for layers of so few bits that their words are biorthogonal.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from cachecast.coding.polar.construction import design_means
from cachecast.coding.polar.sc.family import PolarFamily
from cachecast.coding.polar.scl.construction import is_biorthogonal, with_overhead
from cachecast.coding.polar.scl.error_model import ListModel
from cachecast.phy.code_interface import UNSHAPED, LayerSetting, Variant
from cachecast.phy.kernels.arrays import Floats

#: Nodes of the integral over the sent word's correlation, in standard deviations.
_STEP = 0.25
_NODES = np.arange(_STEP / 2, 14, _STEP)
#: Factors on the errors that are predicted for a CRC, with dynamic frozen bits in its place, and
#: with shaping. fitting/list_dynamic.py measures them.
DYNAMIC_FACTOR, SHAPING_FACTOR = 0.76, 1.52


def list_model(setting: LayerSetting, variant: Variant, list_size: int, listener: int) -> ListModel:
    """The decoder of one listener."""
    shape, user, later = setting.shape, setting.listeners[listener], setting.interference
    bits, share = user.unknown_bits(shape), later / (later + user.noise)
    return ListModel(list_size, bits, variant.crc_bits, shape.blocklength, variant.levels, share)


def log_biorthogonal_error(bits: int, distance: float) -> float:
    """Exact ln P(error) of ML decoding among 2^bits biorthogonal words, `distance` σ from 0.

    P = Q(d) + ∫ φ(z − d)·(1 − (1 − 2Q(z))^pairs) dz over z > 0, with 2^(bits − 1) − 1 rival pairs.
    """
    opposite, pairs = float(log_ndtr(-distance)), 2 ** (bits - 1) - 1
    if pairs == 0:
        return opposite
    if distance > 14:
        return math.log(2 * pairs) + float(log_ndtr(-distance / math.sqrt(2)))
    beaten = -np.expm1(pairs * np.log1p(-2 * np.exp(log_ndtr(-_NODES))))
    density = np.exp(-((_NODES - distance) ** 2) / 2) * _STEP / math.sqrt(2 * math.pi)
    return math.log(math.exp(opposite) + float(density @ beaten))


def log_unions(setting: LayerSetting, variant: Variant) -> Floats:
    """ln U per listener, for the code that SC would choose for the message and its CRC."""
    return PolarFamily().log_errors(with_overhead(setting, variant), variant)


def log_list_errors(
    setting: LayerSetting, variant: Variant, list_size: int, dynamic: bool = False
) -> Floats:
    """Approximate ln P(wrong layer) per listener; −inf for one who has nothing to decide."""
    shape = setting.shape
    errors = np.full(len(setting.listeners), -np.inf)
    unknown = [(k, user.unknown_bits(shape)) for k, user in enumerate(setting.listeners)]
    unknown = [(k, bits) for k, bits in unknown if bits]
    if variant.crc_bits == 0 and is_biorthogonal(shape, list_size):
        actual = replace(setting, design_scale=1.0)
        for k, bits in unknown:
            mean = design_means(actual, variant.levels, k)[-1]
            errors[k] = log_biorthogonal_error(bits, math.sqrt(shape.blocklength * mean / 2))
        return errors
    unions = log_unions(setting, variant).tolist()
    for k, _ in unknown:
        errors[k] = list_model(setting, variant, list_size, k).log_error(unions[k])
    factor = SHAPING_FACTOR if variant.outer_share != UNSHAPED else 1
    errors += math.log(factor * (DYNAMIC_FACTOR if dynamic else 1))
    return errors
