"""A listener's channel as an SNR, by equal mutual information (an approximation).

An SNR is a ratio of powers here, and not in dB. BPSK of amplitude a in noise ν has the SNR a²/ν.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from cachecast.phy.constellation import level_density, pam_amplitudes, resolved_variance
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.jit import jit_allocating

#: The ln SNR at which BPSK is tabulated: from a capacity of 1e-9 to within 1e-9 of 1.
LOG_SNRS = np.linspace(-20.0, 3.65, 474)
#: A PAM is tabulated until its weakest level's amplitude is this many standard deviations.
OPEN_EYE = 5.5
#: Values of ln SNR, and the two `_log_odds` at each. Then, divided by the SNR: `level_snrs` with
#: `mean_bit_snr` as a last row, and `pairwise_snrs`.
_PamTable = tuple[Floats, Floats, Floats, Floats, Floats]


class EquivalentChannel(NamedTuple):
    """PAM in Gaussian noise alone, which stands for the same PAM under later layers."""

    #: The SNR at which its bits carry the same information.
    snr: float
    #: ln of the SNR at which they have the same Bhattacharyya parameter, over `snr`. Later layers
    #: are bounded, so they make bits unsure more often than wrong, and short codes gain by that.
    tail_gain: float = 0.0


def bpsk_capacity(snrs: Floats) -> Floats:
    """The capacities of BPSK, in bits."""
    odds = np.exp(np.interp(np.log(np.maximum(snrs, 1e-300)), LOG_SNRS, _bpsk_log_odds()))
    return np.asarray(odds / (1 + odds))


def bpsk_snr(capacities: Floats) -> Floats:
    """The inverse of `bpsk_capacity`."""
    inside = np.clip(capacities, 1e-12, 1 - 1e-12)
    return np.asarray(np.exp(np.interp(np.log(inside / (1 - inside)), _bpsk_log_odds(), LOG_SNRS)))


def level_snrs(levels: int, snr: float) -> Floats:
    """For each level of Gray PAM at this SNR, the SNR at which BPSK has that level's capacity."""
    log_snrs, *_, ratios, _ = _pam_table(levels)
    return np.array([snr * np.interp(math.log(snr), log_snrs, ratio) for ratio in ratios[:-1]])


def mean_bit_snr(levels: int, snr: float) -> float:
    """The SNR at which BPSK has the mean capacity of the levels of Gray PAM at this SNR."""
    log_snrs, *_, ratios, _ = _pam_table(levels)
    return snr * float(np.interp(math.log(max(snr, 1e-300)), log_snrs, ratios[-1]))


def pairwise_snrs(levels: int, snrs: Floats) -> Floats:
    """``[levels, snrs]``: the SNR at which BPSK has each level's Bhattacharyya parameter.

    Their sum over the bits in which two words differ is about the SNR of telling those apart.
    """
    log_snrs, *_, ratios = _pam_table(levels)
    return np.array([snrs * np.interp(np.log(snrs), log_snrs, ratio) for ratio in ratios])


def equivalent_channel(
    levels: int, power: float, later: Floats, variance: float
) -> EquivalentChannel:
    """The channel of Gray PAM whose bits are demapped one by one.

    `later` holds the amplitudes of the later layers' levels, and `variance` is that of all that is
    Gaussian.
    """
    if not len(later):
        return EquivalentChannel(power / variance)
    weakest = math.sqrt(power) * pam_amplitudes(levels)[0]
    resolved = resolved_variance(weakest * (2**levels - 1), later, variance)
    information, overlap = _log_odds(_bit_losses(levels, weakest, later, resolved))
    log_snrs, informations, overlaps, *_ = _pam_table(levels)
    if information < informations[0]:
        return EquivalentChannel(power / (variance + float(later @ later)))
    log_snr = float(np.interp(information, informations, log_snrs))
    # Past the table's end, the errors are those of the later layers' worst combination.
    eye = max(1 - float(later.sum()) / weakest, 0.0)
    snr = max(math.exp(log_snr), eye**2 * power / variance)
    return EquivalentChannel(snr, float(np.interp(overlap, overlaps, log_snrs)) - log_snr)


@jit_allocating
def _bit_losses(levels: int, weakest: float, later: Floats, variance: float) -> Floats:
    """``[2, levels]``: H(bit | y) in bits, and the Bhattacharyya parameter, of each Gray bit.

    The points are the odd multiples of `weakest`.
    """
    points = 1 << levels
    size = len(level_density(weakest * (points - 1), later, variance))
    given = np.zeros((levels, 2, size))
    for point in range(points // 2):
        density = level_density(weakest * (points - 1 - 2 * point), later, variance)
        start, mirror = (size - len(density)) // 2, points - 1 - point
        for level in range(levels):
            bit = (point ^ point >> 1) >> (levels - 1 - level) & 1
            mirror_bit = (mirror ^ mirror >> 1) >> (levels - 1 - level) & 1
            for i in range(len(density)):
                given[level, bit, start + i] += density[i]
                given[level, mirror_bit, size - 1 - start - i] += density[i]

    losses = np.zeros((2, levels))
    for level in range(levels):
        mass = 0.0
        # Both sums are even in y.
        for i in range(size // 2, size):
            weight = 1.0 if i > size // 2 else 0.5
            zero, one = weight * given[level, 0, i], weight * given[level, 1, i]
            rarer, both = min(zero, one), zero + one
            mass += both
            if rarer > 0:
                share = rarer / both
                losses[0, level] -= rarer * math.log(share) + (both - rarer) * math.log1p(-share)
                losses[1, level] += 2 * math.sqrt(zero * one)
        losses[0, level] /= mass * math.log(2.0)
        losses[1, level] /= mass
    return losses


def _log_odds(losses: Floats) -> list[float]:
    """ln((1 − x)/x) for the mean x of each row of `_bit_losses`. Both rise with the SNR."""
    means = (sum(row) / len(row) for row in losses.tolist())
    return [math.log(max(1 - mean, 1e-30) / max(mean, 1e-30)) for mean in means]


def _gaussian_losses(levels: int, log_snrs: Floats) -> list[Floats]:
    weakest = pam_amplitudes(levels)[0]
    return [_bit_losses(levels, weakest, np.zeros(0), v) for v in np.exp(-log_snrs)]


@functools.cache
def _bpsk_log_odds() -> Floats:
    return np.array([_log_odds(losses)[0] for losses in _gaussian_losses(1, LOG_SNRS)])


@functools.cache
def _pam_table(levels: int) -> _PamTable:
    log_snrs = np.linspace(math.log(1e-2), 2 * math.log(OPEN_EYE / pam_amplitudes(levels)[0]), 80)
    losses = _gaussian_losses(levels, log_snrs)
    informations, overlaps = np.array([_log_odds(each) for each in losses]).T.copy()
    lost, overlap = np.transpose(losses, (1, 2, 0))
    ratios = bpsk_snr(1 - np.vstack([lost, lost.mean(axis=0)])) / np.exp(log_snrs)
    pairwise = -2 * np.log(overlap) / np.exp(log_snrs)
    return (
        log_snrs,
        informations,
        overlaps,
        ratios if levels > 1 else np.ones_like(ratios),
        pairwise,
    )
