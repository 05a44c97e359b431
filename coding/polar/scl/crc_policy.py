"""How long a layer's CRC is, and how far it is trusted to cut decoding short.

A cheap attempt (SC, or a short list) settles a frame whenever one of its paths passes the check.
If it has lost the sent path, each path that it checks passes with probability 2^−c, and makes an
error that the full list might not. Attempts are planned so that those errors do not show.
"""

import math
import operator
from dataclasses import replace

import numpy as np

from cachecast.coding.crc import MAX_CRC_BITS
from cachecast.coding.polar.scl.codec import Attempt
from cachecast.coding.polar.scl.construction import is_biorthogonal
from cachecast.coding.polar.scl.predictor import ListModel
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.kernels.arrays import Floats

#: Errors that the cheap attempts may add, as a share of the full list's: about 0.003 dB.
EXTRA_SHARE = 0.02
#: Or, to a listener who hardly errs, this share of the errors of the layer's worst listener,
#: whose rate counts as at most `_WORST_RATE`. Both are shares, so they put no floor under a curve.
EXTRA_SHARE_OF_WORST = 3e-4
_WORST_RATE = 1e-2
#: Whatever is predicted, a wrong attempt passes no more often than this. The prediction knows
#: nothing of a user's own channel.
_MOST_PASSES = 1 / 64
_SHORT_LISTS = (8, 32)
#: A code made for a long list errs up to about this much more under SC, or under a short list, than
#: the code made for that decoder. fitting/list_fit.py and list_design.py measure them.
SC_MISFIT = 1.4
LIST_MISFIT = 1.15
#: Under fading, SC is taken to need this much more ln SNR than the list: 1.5 dB, on the high side.
_SC_LOSS = 0.35
#: CRC bits that may be added, per message bit, to let SC go first: at most 0.1 dB.
_SPEED_SHARE = 1 / 64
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
    best = max(min(round(sum(map(operator.mul, CRC_RULE, terms))), most), 0)

    # Where SC seldom fails, a few bits more make decoding many times faster.
    intercept, slope = ListModel(list_size, shape.bits, best, shape.blocklength, levels).loss_line()
    log_sc_error = (log_error - intercept) / slope + math.log(SC_MISFIT)
    if log_sc_error > math.log(0.3):
        return best
    trusted = math.ceil((log_sc_error - log_error - math.log(EXTRA_SHARE / 2)) / math.log(2))
    return trusted if best < trusted <= min(best + _SPEED_SHARE * shape.bits, most) else best


def allowed_extra(log_errors: Floats) -> Floats:
    """The errors a frame that cheap attempts may add, per listener of a layer."""
    errors = np.exp(np.minimum(log_errors, 0))
    floor = EXTRA_SHARE_OF_WORST * np.clip(errors.max(), _LEAST_ERROR**2, _WORST_RATE)
    return np.asarray(np.maximum(EXTRA_SHARE * errors, floor))


def plan_attempts(
    model: ListModel, log_union: float, log_sc_error: float, allowed: float
) -> dict[Attempt, float]:
    """A listener's attempts in order, each with the rough share of the frames that reach it."""
    error, passes = math.exp(min(model.log_error(log_union), 0)), 2.0**-model.crc_bits
    attempts, reach = {}, 1.0
    for size in (1, *(size for size in _SHORT_LISTS if size < model.list_size)):
        log_wrong = log_sc_error
        if size > 1:
            log_wrong = replace(model, list_size=size).log_error(log_union) + math.log(LIST_MISFIT)
        wrong = math.exp(min(log_wrong, 0))
        # Passing a wrong path adds no error in a frame that the full list gets wrong too.
        extra = max(wrong - error, wrong / 2, 1e-300) * passes
        candidates = int(min(size, allowed / extra, _MOST_PASSES / passes))
        if candidates and wrong < 0.75:
            attempts[Attempt(size, candidates)] = reach
            allowed, reach = max(allowed - candidates * extra, 0), wrong
    return attempts | {Attempt(model.list_size, model.list_size): reach}


def fades_favour_sc(diversity: float, crc_bits: int) -> bool:
    """Whether the wrong words of SC that pass the CRC add at most `EXTRA_SHARE` to the errors.

    A code is built for a deep fade, at which SC would mostly fail, but nearly all frames are far
    better. The error rate falls as SNR^−`diversity`, so SC errs e^(loss·diversity) times as often.
    """
    return diversity * _SC_LOSS <= math.log1p(EXTRA_SHARE * 2**crc_bits)
