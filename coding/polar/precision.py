"""The rules that choose between int16 and float32 LLRs for a polar decoder.

int16 is used wherever its error rates match float32's, which takes steps that are fine enough and
a range that is wide enough. `validation/precision.py` measures both limits. The rules look only at
the code and the study's channel, so a frame's result never depends on its batch.

A level's *magnitude* is the root mean square of its LLRs, in nats.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.kernels.arrays import Floats, Samples
from cachecast.phy.kernels.llrs import MOST_STEPS, STEPS_PER_NAT

#: The magnitude of a level that carries bits must span this many steps.
_FEWEST_STEPS = 24
#: However strong most LLRs are, the few doubtful ones need this many steps in a nat.
_FEWEST_STEPS_PER_NAT = 16
#: The range must hold this many magnitudes of the weakest level. Saturation is harmless on the
#: study's channel, but on a noisier one of the user's it would leave only hard decisions.
_LEAST_HEADROOM = 8
#: SC's range is at least this many nats, and this many magnitudes where the steps allow.
_SC_RANGE, _SC_HEADROOM = 128, 32
#: In a list decoder the rounding of every check node and every metric adds up along the code.
#: This is the greatest length at which that has been measured to be harmless.
_LONGEST_LIST_CODE = 2**16


class Precision(NamedTuple):
    """The type of a decoder's LLRs, and for each level the factor from nats to their unit."""

    llr_type: type[np.generic]
    gains: Samples


def float_precision(levels: int) -> Precision:
    """float32 LLRs, in nats."""
    return Precision(np.float32, np.ones(levels, np.float32))


def sc_precision(magnitudes: Floats, unfrozen: NDArray[np.bool_]) -> Precision:
    """For SC, from the levels' magnitudes and their unfrozen bits, ``[levels, N]``.

    Min-sum decisions do not depend on the scale, so each level has its own. Min-sum overstates weak
    LLRs, and more so in a deeper tree, so the range grows slowly with the length.
    """
    least_range = max(_SC_RANGE, 16 * unfrozen.shape[1] ** 0.2)
    gains = MOST_STEPS / np.maximum(least_range, _SC_HEADROOM * magnitudes)
    return _int16_if_enough(gains, magnitudes, unfrozen)


def list_precision(magnitudes: Floats, unfrozen: NDArray[np.bool_]) -> Precision:
    """As `sc_precision`, for lists. Metrics add up over the levels, so all levels share a unit.

    The check node's correction fixes that unit, so large LLRs cannot be scaled down to fit: the few
    doubtful ones among them would be corrected away to nothing.
    """
    levels, length = unfrozen.shape
    if length > _LONGEST_LIST_CODE:
        return float_precision(levels)
    return _int16_if_enough(np.full(levels, STEPS_PER_NAT), magnitudes, unfrozen)


def _int16_if_enough(gains: Floats, magnitudes: Floats, unfrozen: NDArray[np.bool_]) -> Precision:
    gains = np.maximum(gains, _FEWEST_STEPS_PER_NAT)
    steps = (gains * magnitudes)[unfrozen.any(axis=1)]
    fits = not len(steps) or _FEWEST_STEPS <= steps.min() <= MOST_STEPS / _LEAST_HEADROOM
    if fits and np.isfinite(steps).all():
        return Precision(np.int16, gains.astype(np.float32))
    return float_precision(len(gains))
