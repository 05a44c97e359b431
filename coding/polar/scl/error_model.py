"""The error rate of list decoding, predicted from the union bound U of SC decoding.

A list fails by losing the sent path, or by keeping it beside a likelier one that also passes the
CRC. Both are fitted as powers of U. That is an approximation; docs/codes.md gives its range.
"""

import math
import operator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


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
