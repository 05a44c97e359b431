"""Naturally labelled PAM as a sum of binary levels, and the channel that each level sees.

A symbol is Σ ±a_l, with bit 0 sent as +a_l. Levels are decoded from the weakest, and each is
subtracted in turn. So level l meets y = ±a_l + Σ ±b + N(0, σ²), where the b are the stronger
levels and the levels of all later layers: a binary channel with discrete interference.

The signs are independent, except in a shaped layer. Its two strongest levels have the same sign in
only a share of the symbols, `outer_share`.
"""

import functools
import math

import numpy as np

from cachecast.phy.code_interface import UNSHAPED, LayerSetting
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.jit import jit, jit_allocating

#: The noise is taken as no less than the largest noiseless |y| over this. It bounds the size of
#: the grids below, and keeps LLRs finite at any power.
RESOLUTION = 400.0
#: Grid points in one standard deviation, when integrating. Weaker interferers count as Gaussian.
_POINTS_PER_DEVIATION = 3.0
_TAIL_DEVIATIONS = 12.0


@functools.cache
def pam_amplitudes(levels: int, outer_share: float = UNSHAPED) -> tuple[float, ...]:
    """The a_l of unit-power 2^levels-PAM, from the weakest."""
    weakest = math.sqrt(3 / (4**levels - 1 + 3 * 4 ** (levels - 1) * (2 * outer_share - 1)))
    return tuple(weakest * 2**level for level in range(levels))


def level_channels(setting: LayerSetting, levels: int) -> tuple[Floats, float]:
    """The amplitudes of a layer's levels and then of the later layers', at their true powers.

    Beside them, the power of those later layers that are Gaussian.
    """
    gain = math.sqrt(setting.power)
    amplitudes = [gain * amplitude for amplitude in pam_amplitudes(levels, setting.outer_share)]
    gaussian = 0.0
    for layer in setting.later:
        amplitudes += layer.amplitudes
        gaussian += 0.0 if layer.amplitudes else layer.power
    return np.array(amplitudes), gaussian


def shaped_channels(setting: LayerSetting, levels: int) -> tuple[Floats, Floats]:
    """The amplitudes of `level_channels`, with the later layers' shaping too.

    Beside them, for each, the probability that the next has the same sign.
    """
    layers = [(setting.power, levels, setting.outer_share)]
    layers += [(each.power, len(each.amplitudes), each.outer_share) for each in setting.later]
    amplitudes = level_channels(setting, levels)[0]
    agreements, stop = np.full(len(amplitudes), UNSHAPED), 0
    for power, count, share in layers:
        stop += count
        if share != UNSHAPED:
            amplitudes[stop - count : stop] = math.sqrt(power) * np.array(
                pam_amplitudes(count, share)
            )
            agreements[stop - 2] = share
    return amplitudes, agreements


@jit
def resolved_variance(amplitude: float, interferers: Floats, variance: float) -> float:
    """σ² as a receiver models it: floored by `RESOLUTION`."""
    reach = amplitude
    for interferer in interferers:
        reach += interferer
    finest = reach / RESOLUTION
    return max(variance, finest * finest)


@jit_allocating
def level_density(
    amplitude: float, interferers: Floats, variance: float, agreement: float = UNSHAPED
) -> Floats:
    """The density of y = amplitude + Σ ±interferers + N(0, variance), up to a factor.

    Its points are σ/3 apart, and the middle one is at y = 0. The time grows as Σ interferers/σ, so
    pass a `resolved_variance`. The first interferer is + with the probability `agreement`.
    """
    step = math.sqrt(variance) / _POINTS_PER_DEVIATION
    half = int(amplitude / step + _TAIL_DEVIATIONS * _POINTS_PER_DEVIATION) + 2
    # A shift between grid points spreads the density a little; the Gaussian gives that back.
    spread = variance
    for interferer in interferers:
        if interferer < step:
            spread += interferer * interferer
        else:
            fraction = interferer / step - int(interferer / step)
            spread -= fraction * (1 - fraction) * (step * step)
            half += int(interferer / step) + 1
    spread = max(spread, variance / 3)

    # The density of y given bit 0, at (i − half)·step, is nonzero for low ≤ i < high.
    density, shifted = np.zeros(2 * half + 1), np.zeros(2 * half + 1)
    low = half + int(amplitude / step) - int(_TAIL_DEVIATIONS * _POINTS_PER_DEVIATION)
    high = low + 2 * int(_TAIL_DEVIATIONS * _POINTS_PER_DEVIATION) + 2
    for i in range(low, high):
        distance = (i - half) * step - amplitude
        density[i] = math.exp(-(distance * distance) / (2 * spread))
    plus = 2 * agreement
    for interferer in interferers:
        if interferer >= step:
            whole = int(interferer / step)
            fraction = interferer / step - whole
            for i in range(low, high):
                near, far = density[i] * (1 - fraction), density[i] * fraction
                density[i] = 0.0
                shifted[i - whole - 1] += far * (2 - plus)
                shifted[i - whole] += near * (2 - plus)
                shifted[i + whole] += near * plus
                shifted[i + whole + 1] += far * plus
            density, shifted = shifted, density
            low, high = low - whole - 1, high + whole + 1
        plus = 1.0
    return density


@jit_allocating
def equivocation(
    amplitude: float,
    interferers: Floats,
    variance: float,
    agreement: float = UNSHAPED,
    prior: float = UNSHAPED,
) -> float:
    """H(bit | y) in nats, for y = ±amplitude + Σ ±interferers + N(0, variance).

    The sign is + with the probability `prior`. It is a quadrature over `level_density`, good to
    about 1% of H or of ln 2 − H, whichever is less, while H > 1e-9.
    """
    density = level_density(amplitude, interferers, variance, agreement)
    half = len(density) // 2
    # The density given bit 1 is the mirror image, so without a prior y > 0 stands for all.
    mass = entropy = 0.0
    for i in range(0 if prior == UNSHAPED else -half, half + 1):
        weight = 1.0 if i == 0 and prior == UNSHAPED else 2.0
        zero, one = weight * prior * density[half + i], weight * (1 - prior) * density[half - i]
        rarer, both = min(zero, one), zero + one
        mass += both
        if rarer > 0:
            share = rarer / both
            entropy -= rarer * math.log(share) + (both - rarer) * math.log1p(-share)
    return float(entropy / mass)


def log_likelihoods(
    amplitude: float,
    interferers: Floats,
    variance: float,
    y: Floats,
    agreements: Floats | None = None,
) -> tuple[Floats, Floats]:
    """ln p(y | 0) and ln p(y | 1), for y = ±amplitude + Σ ±interferers + N(0, variance).

    The density is built on a grid of σ/8, an interferer at a time, so the cost is linear in their
    number. Each adds an error of about 0.002. `agreements` are as `shaped_channels` gives them, for
    the level and its interferers.
    """
    step = math.sqrt(variance) / 8
    # Each shift reads beyond the points that it writes.
    half = int((np.abs(y).max() + amplitude + interferers.sum()) / step) + len(interferers) + 1
    grid: Floats = np.arange(-half, half + 1, dtype=np.float64) * step
    log_density = -(grid**2) / (2 * variance) - math.log(2 * math.pi * variance) / 2
    # Each group is a level or a shaped pair. It is ±one of its sums, each with its ln(probability).
    groups = [[(each, 0.0)] for each in (amplitude, *interferers)]
    shares = np.array(() if agreements is None else agreements)
    for at in np.flatnonzero(shares != UNSHAPED)[::-1]:
        ((first, _),), ((second, _),), share = groups[at], groups.pop(at + 1), shares[at]
        groups[at] = [(first + second, math.log(share)), (first - second, math.log(1 - share))]

    def added(group: list[tuple[float, float]], points: Floats) -> Floats:
        terms = [np.interp(points - shift, grid, log_density) + weight for shift, weight in group]
        return np.asarray(np.logaddexp.reduce(terms))

    for group in groups[1:]:
        shifted = added(group, grid)
        log_density = np.logaddexp(shifted, shifted[::-1]) - math.log(2)
    return added(groups[0], y), added([(-shift, weight) for shift, weight in groups[0]], y)
