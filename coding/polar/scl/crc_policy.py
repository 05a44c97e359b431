"""How long a layer's CRC is, and how sure SC or a short list must be to cut decoding short.

An attempt whose margin is m has dropped the sent path with a probability of about e^−m. It stands
if that is well below the user's error rate, so the errors that attempts add are a share of those
that the full list makes anyway, at any error rate.
"""

import math
import operator

import numpy as np

from cachecast.coding.crc import MAX_CRC_BITS
from cachecast.coding.polar.scl.codec import Attempt
from cachecast.coding.polar.scl.construction import is_biorthogonal
from cachecast.phy.broadcast import LayerShape

#: An attempt stands if e^−margin is under its part of this share of the listener's error rate. Most
#: margins lie far above the limit, so under a twentieth of the share is added to the errors, which
#: leaves room for a rate that is predicted too high. validation/lists.py measures it.
_DOUBT_SHARE = 0.2
#: That rate counts as lying between these.
_USER_ERRORS = (1e-30, 1e-2)
_SHORT_LISTS = (1, 8, 32)
#: Below this error rate, a longer CRC would change nothing that can be measured.
_LEAST_ERROR = 1e-12
#: A layer outside the sizes that the CRC's rule was fitted to counts as the nearest of them.
_FEWEST_BITS, _MOST_BITS = 32, 2048
#: The weights of `crc_terms`. fitting/list_fit.py fits them to the longest CRC that is predicted
#: to need at most 0.015 dB more than the best one, since a longer CRC decodes faster.
CRC_RULE = (-6.97, 2.2, 1.182, -0.326, 0.261, 0.018)


def crc_terms(bits: int, list_size: int, log_error: float) -> tuple[float, ...]:
    """The terms whose weighted sum is the CRC's length, for the error rate e^log_error."""
    octaves = math.log2(min(max(bits, _FEWEST_BITS), _MOST_BITS))
    terms = 1.0, math.sqrt(math.log2(list_size)), octaves
    halvings = math.log2(1e-2) - log_error / math.log(2)
    return *terms, *(term * halvings for term in terms)


def crc_length(shape: LayerShape, levels: int, list_size: int, log_error: float) -> int:
    """The CRC bits for a layer that is to fail with probability e^log_error."""
    if is_biorthogonal(shape, list_size):
        return 0
    log_error = min(max(log_error, math.log(_LEAST_ERROR)), math.log(0.1))
    most = min(MAX_CRC_BITS, (levels * shape.blocklength - shape.bits) // 2)
    terms = crc_terms(shape.bits, list_size, log_error)
    return max(min(round(sum(map(operator.mul, CRC_RULE, terms))), most), 0)


def plan_attempts(list_size: int, error_rate: float) -> list[Attempt]:
    """The attempts of a listener with this error rate. They add at most 2% to it."""
    sizes = [size for size in _SHORT_LISTS if 2 * size <= list_size]
    least_margin = -math.log(_DOUBT_SHARE * np.clip(error_rate, *_USER_ERRORS) / len(sizes))
    return [*(Attempt(size, least_margin) for size in sizes), Attempt(list_size)]
