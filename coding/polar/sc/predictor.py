"""The error rate of SC decoding, predicted without constructing a code.

The prediction is U = Σ Q(√(μ/2)) over the positions in use: a union bound under the Gaussian
approximation. It needs only how many positions reach each μ, the *spectrum*, which depends on
nothing but the length and the channel's mean LLR. Spectra are kept on a grid of those means, each
worked out when first needed, so a prediction is a few look-ups whatever the length.
"""

import functools
import math
import mmap
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.polar.construction import (
    PolarCode,
    design_means,
    listener_means,
    mother_length,
    position_means,
    shortened_levels,
)
from cachecast.coding.polar.reliability import (
    LEAST_MEAN,
    MEANS,
    OCTAVE,
    check_mean,
    polarize,
    table_place,
)
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.constellation import level_channels
from cachecast.phy.kernels.arrays import Floats, Integers
from cachecast.phy.kernels.jit import inline, jit, jit_allocating, splice
from cachecast.phy.kernels.logarithms import log_add

#: The first stages are followed position by position, up to this length; the rest as a histogram.
_EXACT_LENGTH = 1024
#: Bin i of a spectrum is at μ = LEAST_MEAN·2^(i/OCTAVE). There is room for 20 doublings.
_BINS = MEANS + 21 * OCTAVE
#: A spectrum's two rows: the positions in bin i or above, and the ln U that they add up to.
_COUNT, _LOG_UNION = 0, 1


def log_union_bounds(setting: LayerSetting, levels: int) -> Floats:
    """ln U for each listener; −inf for one who has nothing to decide.

    The design point fixes how many bits each level carries, as in `construct`. Within a level,
    each listener is credited with the positions best for it, which is optimistic for one who is
    far from the design point.
    """
    shape, listeners = setting.shape, setting.listeners
    amplitudes, gaussian = level_channels(setting, levels)
    means = np.empty((len(listeners), levels))
    for listener, row in zip(listeners, means, strict=True):
        listener_means(amplitudes, gaussian, setting.outer_share, listener, 1.0, row)
    design = means[:2]
    if setting.design_scale != 1:
        design = np.array([design_means(setting, levels, k) for k in range(len(design))])

    bounds = np.empty(len(listeners))
    _predict(
        _spectra(shape.blocklength),
        shape.blocklength,
        mother_length(shape.blocklength),
        np.array(shortened_levels(shape, levels), np.int64),
        design,
        means,
        shape.row_bits,
        shape.column_bits,
        np.array([listener.knows_row for listener in listeners]),
        bounds,
    )
    return bounds


def code_log_union_bounds(code: PolarCode, setting: LayerSetting) -> Floats:
    """ln U for each listener, summed over the positions of a code. The time grows as n·log n."""
    actual = replace(setting, design_scale=1.0)
    bounds = []
    for index, listener in enumerate(setting.listeners):
        means = position_means(actual, code.levels, index)
        bounds.append(_log_sum_errors(means[code.unfrozen(listener.knows_row)]))
    return np.array(bounds)


@functools.lru_cache(maxsize=16)
def _spectra(blocklength: int) -> Floats:
    """``[shortened, channel's mean, row, bin]``; zeros, and so no memory, until worked out."""
    # Not np.zeros, which asks for huge pages: each of those is cleared whole at its first use.
    shape = 2, MEANS, 2, _BINS
    pages = mmap.mmap(-1, 8 * math.prod(shape), access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, np.float64).reshape(shape)


@inline
def _bin_mean(place: float) -> float:
    return float(LEAST_MEAN * 2.0 ** (place / OCTAVE))


@inline
def _deposit(histogram: Floats, place: float, count: float) -> None:
    place = max(place, 0.0)
    low = int(place)
    histogram[low] += count * (1 - (place - low))
    histogram[low + 1] += count * (place - low)


@inline
def _log_error(mean: float) -> float:
    """ln Q(√(μ/2))."""
    if mean < 2000:
        return math.log(math.erfc(math.sqrt(mean) / 2) / 2)
    return -mean / 4 - math.log(math.pi * mean) / 2


@jit
def _log_sum_errors(means: Floats) -> float:
    total = -math.inf
    for mean in means:
        total = log_add(total, _log_error(mean))
    return total


@splice
def _fill_spectrum(
    spectrum: Floats, mean: float, blocklength: int, length: int, shortened: int
) -> None:
    # A long code starts as a short one that sends the same share of its positions.
    short = min(length, _EXACT_LENGTH)
    sent = -(-blocklength * short // length)
    first = 0 if shortened else short - sent
    means = np.zeros(short)
    for i in range(short):
        means[i] = mean if first <= i < first + sent else math.inf if shortened else 0.0
    polarize(means)
    histogram = spectrum[_COUNT]
    for i in range(first, first + sent):
        _deposit(histogram, table_place(means[i]), blocklength * short / (sent * length))

    checked, before = np.zeros(_BINS), np.zeros(_BINS)
    while short < length:
        short *= 2
        for i in range(_BINS):
            before[i], histogram[i] = histogram[i], 0.0
        for i in range(_BINS):
            if before[i] > 0:
                if checked[i] == 0:
                    checked[i] = table_place(check_mean(_bin_mean(i), _bin_mean(i)))
                _deposit(histogram, checked[i], before[i])
                histogram[i + OCTAVE] += before[i]

    count, log_union = 0.0, -math.inf
    for i in range(_BINS - 1, -1, -1):
        if histogram[i] > 0:
            count += histogram[i]
            log_union = log_add(log_union, math.log(histogram[i]) + _log_error(_bin_mean(i)))
        spectrum[_COUNT, i], spectrum[_LOG_UNION, i] = count, log_union


@inline
def _neighbours(mean: float) -> tuple[int, float, float]:
    """The spectrum below a channel's mean, the weight of the next, and the bins beyond the grid."""
    place = table_place(mean)
    within = min(max(place, 0.0), MEANS - 1.0)
    low = min(int(within), MEANS - 2)
    return low, within - low, place - within


@inline
def _count_above(spectrum: Floats, place: float) -> float:
    if place < 0:
        return float(spectrum[_COUNT, 0])
    place = min(place, _BINS - 1.0)
    low = min(int(place), _BINS - 2)
    return float(
        spectrum[_COUNT, low] + (place - low) * (spectrum[_COUNT, low + 1] - spectrum[_COUNT, low])
    )


@inline
def _share_bits(
    spectra: Floats, shortened: Integers, means: Floats, total: int, least: Floats, bits: Floats
) -> None:
    """Fill `bits`, per level, with the best `total` positions, given that `least` are taken."""
    below, above = -2e4, 2e4
    for _ in range(40):
        threshold, found = (below + above) / 2, 0.0
        for level in range(len(means)):
            low, weight, beyond = _neighbours(means[level])
            count = (1 - weight) * _count_above(spectra[shortened[level], low], threshold - beyond)
            count += weight * _count_above(spectra[shortened[level], low + 1], threshold - beyond)
            bits[level] = max(count, least[level])
            found += bits[level]
        below, above = (threshold, above) if found >= total * (1 - 1e-9) else (below, threshold)


@inline
def _log_union(spectrum: Floats, bits: float) -> float:
    """ln U of the best `bits` positions, which need not be whole."""
    # Rounding must not tip a sliver of the count into a far worse bin.
    bits = min(bits, spectrum[_COUNT, 0]) * (1 - 1e-7)
    low, high = 0, _BINS - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if spectrum[_COUNT, middle] >= bits else (low, middle)
    last = math.log(bits - spectrum[_COUNT, high]) + _log_error(_bin_mean(low))
    return log_add(spectrum[_LOG_UNION, high], last)


@jit_allocating
def _predict(
    spectra: Floats,
    blocklength: int,
    length: int,
    shortened: Integers,
    design: Floats,
    means: Floats,
    row_bits: int,
    column_bits: int,
    knows_row: NDArray[np.bool_],
    bounds: Floats,
) -> None:
    levels = len(shortened)
    for channels in (design, means):
        for listener in range(len(channels)):
            for level in range(levels):
                low = _neighbours(channels[listener, level])[0]
                for place in range(low, low + 2):
                    spectrum = spectra[shortened[level], place]
                    if spectrum[_COUNT, 0] == 0:
                        mean = _bin_mean(place)
                        _fill_spectrum(spectrum, mean, blocklength, length, shortened[level])

    columns, both = np.zeros(levels), np.zeros(levels)
    if column_bits:
        _share_bits(spectra, shortened, design[0], column_bits, both, columns)
    if column_bits + row_bits:
        _share_bits(spectra, shortened, design[-1], column_bits + row_bits, columns, both)

    for listener in range(len(means)):
        bounds[listener] = -math.inf
        for level in range(levels):
            bits = columns[level] if knows_row[listener] else both[level]
            if bits > 0:
                low, weight, beyond = _neighbours(means[listener, level])
                bound = (1 - weight) * _log_union(spectra[shortened[level], low], bits)
                bound += weight * _log_union(spectra[shortened[level], low + 1], bits)
                # Above the grid, ln U is proportional to the mean.
                bounds[listener] = log_add(
                    bounds[listener], bound * 2.0 ** (max(beyond, 0.0) / OCTAVE)
                )
