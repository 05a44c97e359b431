"""The error rate of list decoding, predicted from the union bound U of SC decoding.

A list fails by losing the sent path, or by keeping it beside a likelier one that also passes the
CRC. Both are fitted as powers of U. That is an approximation; docs/codes.md gives its range.
"""

import math
import operator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from cachecast.coding.polar.construction import design_means
from cachecast.coding.polar.sc.family import PolarFamily
from cachecast.coding.polar.scl.construction import is_biorthogonal, with_overhead
from cachecast.phy.code_interface import UNSHAPED, LayerSetting, Variant
from cachecast.phy.kernels.arrays import Floats

#: Nodes of the integral over the sent word's correlation, in standard deviations.
_STEP = 0.25
_NODES = np.arange(_STEP / 2, 14, _STEP)


class Fit(NamedTuple):
    """The fitted constants. `ListModel` shows what each multiplies."""

    intercept: tuple[float, ...]
    intercept_per_list_bit: tuple[float, ...]
    slope: tuple[float, ...]
    outvoted: tuple[float, ...]
    #: Below the knee, ln P falls faster than the two powers of U do: by this share for lists of 8
    #: or more, and not at all for a list of 2.
    steepening: float


#: fitting/list_fit.py fits these to a table of measured error rates.
FITTED = Fit(
    intercept=(-0.23, -0.128, -0.952),
    intercept_per_list_bit=(-1.047, 0.059, -0.144, 0.339),
    slope=(1.016, -0.023, 0.279, -0.08),
    outvoted=(-3.124, -0.717, 2.897, 0.634, 1.14),
    steepening=0.114,
)
_LOG_KNEE = math.log(1e-3)
#: Factors on the errors that are predicted for a CRC, with dynamic frozen bits in its place, and
#: with shaping. fitting/list_dynamic.py measures them.
DYNAMIC_FACTOR, SHAPING_FACTOR = 0.73, 1.56


def _weighted_sum(weights: tuple[float, ...], *terms: float) -> float:
    return float(sum(map(operator.mul, weights, terms)))


@dataclass(frozen=True)
class ListModel:
    """A decoder of `list_size` paths that finds `bits` bits and a CRC."""

    list_size: int
    bits: int
    crc_bits: int
    blocklength: int
    levels: int
    #: The later layers' share of the noise and interference. Being discrete, they make a channel
    #: on which lists do better than on a Gaussian one of the same U.
    interference_share: float = 0.0
    fit: Fit = FITTED

    def log_error(self, log_union: float) -> float:
        """ln P(wrong message), given ln U. Like U, it exceeds 0 below the waterfall."""
        intercept, slope = self.loss_line()
        size, rate = self._size_and_rate()
        outvoted = _weighted_sum(self.fit.outvoted, 1, size, rate, self.levels > 1, log_union)
        outvoted -= self.crc_bits * math.log(2)
        log_error = float(np.logaddexp(intercept + slope * log_union, outvoted))
        steepening = self.fit.steepening * min(math.log(self.list_size / 2, 4), 1)
        return log_error + steepening * min(log_error - _LOG_KNEE, 0.0)

    def loss_line(self) -> tuple[float, float]:
        """The intercept and slope of ln P(the list loses the sent path) against ln U."""
        list_bits, unknown = math.log2(self.list_size), self.bits + self.crc_bits
        fit, (size, rate) = self.fit, self._size_and_rate()
        intercept = _weighted_sum(fit.intercept, 1, size, self.interference_share)
        intercept += list_bits * _weighted_sum(fit.intercept_per_list_bit, 1, list_bits, size, rate)
        # A list that holds every word loses none.
        intercept += math.log(1 - list_bits / unknown) if list_bits < unknown else -math.inf
        slope = _weighted_sum(fit.slope, 1, size, list_bits, list_bits / math.sqrt(unknown))
        return intercept, slope

    def _size_and_rate(self) -> tuple[float, float]:
        unknown = self.bits + self.crc_bits
        return math.log(unknown / 256), unknown / (self.levels * self.blocklength)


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
    return errors + math.log(factor * (DYNAMIC_FACTOR if dynamic else 1))
