"""The Gaussian approximation: every LLR in the decoder is taken as N(μ, 2μ), and μ is tracked.

A level's channel is replaced by the BPSK channel of equal capacity. Through a check node,
t(μ) = −ln E tanh(LLR/2) adds; through a variable node, μ does. Both t and the capacity are
tabulated by quadrature, because the usual closed forms misrank long codes of low rate.
"""

import math

import numpy as np

from cachecast.phy.code_interface import UNSHAPED
from cachecast.phy.constellation import equivocation, resolved_variance
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.jit import inline, jit, jit_allocating

#: Tables run over μ = LEAST_MEAN·2^(i/OCTAVE), for i < MEANS.
LEAST_MEAN = 2.0**-26
OCTAVE = 16
MEANS = 36 * OCTAVE + 1
_GREATEST_MEAN = LEAST_MEAN * 2.0 ** ((MEANS - 1) / OCTAVE)
#: An eye that is open by more standard deviations than this is extrapolated, not integrated.
_OPEN_EYE = 6.0


def _tabulate() -> tuple[Floats, Floats]:
    """−ln t(μ), and ln(capacity/equivocation): both rise with μ, and are smooth in ln μ.

    The density of N(μ, 2μ) is e^(−μ/4)·e^(l/2) times that of N(0, 2μ), which leaves even
    integrands that neither cancel nor underflow.
    """
    means = LEAST_MEAN * 2.0 ** (np.arange(MEANS)[:, None] / OCTAVE)
    step = np.minimum(np.sqrt(means / 2), 0.7)
    llrs = step * (np.arange(80) + 0.5)
    weights = step * np.exp(-(llrs**2) / (4 * means) - means / 4) / np.sqrt(np.pi * means)
    odds = np.exp(llrs / 2)
    uncertainty = (weights * 2 / (odds + 1 / odds)).sum(axis=1)
    entropy = (weights * ((odds + 1 / odds) * np.log1p(odds**-2) + llrs / odds)).sum(axis=1) / 2
    return -np.log(-np.log1p(-uncertainty)), np.log((np.log(2) - entropy) / entropy)


_CHECK_TABLE, _CAPACITY_TABLE = _tabulate()


@inline
def table_place(mean: float) -> float:
    """The fractional index of a mean in the tables; it may lie beyond them."""
    return OCTAVE * math.log2(max(mean, 1e-300) / LEAST_MEAN)


@inline
def _invert(table: Floats, value: float) -> float:
    low, high = 0, MEANS - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if table[middle] <= value else (low, middle)
    place = low + (value - table[low]) / (table[high] - table[low])
    return float(LEAST_MEAN * 2.0 ** (place / OCTAVE))


@inline
def _check_weight(mean: float) -> float:
    """t(μ)."""
    if mean < LEAST_MEAN:
        return -math.log(mean / 2)
    place = table_place(min(mean, _GREATEST_MEAN))
    low = min(int(place), MEANS - 2)
    return math.exp(
        -_CHECK_TABLE[low] - (place - low) * (_CHECK_TABLE[low + 1] - _CHECK_TABLE[low])
    )


@jit
def check_mean(first: float, second: float) -> float:
    """The mean LLR of the XOR of two bits. 0 is an erasure, and infinity a known bit."""
    worse, better = min(first, second), max(first, second)
    if worse == 0 or better == math.inf:
        return worse
    if worse > _GREATEST_MEAN / 2:
        return worse - 4 * math.log1p(math.exp((worse - better) / 4))
    weight = _check_weight(worse) + _check_weight(better)
    if weight > -math.log(LEAST_MEAN / 2):
        return 2 * math.exp(-weight)
    return _invert(_CHECK_TABLE, -math.log(weight))


@jit
def polarize(means: Floats) -> None:
    """Turn the mean LLRs of a codeword's positions into those of the bits u, in place."""
    half = len(means) // 2
    first = second = checked = -1.0
    while half:
        for start in range(0, len(means), 2 * half):
            for i in range(start, start + half):
                # Equal inputs come in long runs, so there are about 2N check nodes to work out.
                if means[i] != first or means[i + half] != second:
                    first, second = means[i], means[i + half]
                    checked = check_mean(first, second)
                means[i], means[i + half] = checked, first + second
        half //= 2


@jit_allocating
def level_means(amplitudes: Floats, variance: float, outer_share: float, means: Floats) -> None:
    """Fill `means` with each level's μ: that of the BPSK channel of the same equivocation."""
    later = 0.0
    for amplitude in amplitudes[len(means) :]:
        later += amplitude
    for level in range(len(means)):
        amplitude, interferers = amplitudes[level], amplitudes[level + 1 :]
        agreement = outer_share if level == len(means) - 2 else UNSHAPED
        prior = outer_share if level == len(means) - 1 else UNSHAPED
        if len(interferers) == 0 and prior == UNSHAPED:
            means[level] = min(2 * (amplitude * amplitude) / variance, 1e200)
            continue
        eye = max(amplitude - later, 0.0)
        finest = eye / _OPEN_EYE
        floor = max(resolved_variance(amplitude, interferers, variance), finest * finest)
        entropy = max(equivocation(amplitude, interferers, floor, agreement, prior), 1e-30)
        capacity = max(math.log(2.0) - entropy, 1e-30)
        mean = _invert(_CAPACITY_TABLE, math.log(capacity / entropy))
        # With less noise than the floor, errors fall as those between the two nearest points.
        means[level] = min(mean + 2 * (eye * eye) * (1 / variance - 1 / floor), 1e200)
