"""The error rates of both LDPC codes, by a curve fitted to measurements (an approximation).

A 5G block's rate is the sum of that curve and the `ErrorFloor` of its low-weight codewords. If it
is decoded by trying every word, the floor of all its words is its whole rate.

By the curve, a block of k unknown bits fails with probability Q(z) at the SNR for which

    √(SNR/threshold) = 1 + shift + (offset + slope·z + bend·max(z, 0)²)/√k.

The bend stands for the way in which the curve flattens towards an error floor. The shift, the
offset, ln slope and ln bend are each a weighted sum of the code's features, some of them multiplied
by the channel's `tail_gain`. The script `fitting/ldpc_fit.py` finds the weights.
"""

import functools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cachecast.coding.ldpc.channel_quality import (
    OPEN_EYE,
    EquivalentChannel,
    bpsk_snr,
    equivalent_channel,
    mean_bit_snr,
    pairwise_snrs,
)
from cachecast.coding.ldpc.decoder import EXHAUSTIVE_BITS
from cachecast.coding.ldpc.error_sets import codeword_weights
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.coding.ldpc.row_placement import row_placements
from cachecast.coding.ldpc.threshold import threshold_snr
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.constellation import level_channels
from cachecast.phy.kernels.arrays import Floats, Integers

#: The fit saw no larger tail gain than this.
_MAX_TAIL_GAIN = 0.3
#: The fit saw no fewer iterations than this.
_FEWEST_ITERATIONS = 4
#: A floor is tabulated where its lightest word has about these SNRs.
_FLOOR_SNRS = np.geomspace(1e-2, 1e3, 50)
#: Values of the noise along the word that was sent, in deviations.
_RADIAL_NOISE = np.linspace(-4, 7, 16)
#: The short cycles of so small a graph set its error floor, and differ from one size to the next.
#: So each of these lifting sizes, and each of these numbers of bits, has features of its own.
_SMALL_LIFTING_SIZES = (*range(2, 17), 18, 20, 22, 24)
_FEW_BITS = (16, 24, 32, 40, 48)


@dataclass(frozen=True)
class CodeSummary:
    """What the fit knows of a code block. Its `threshold` is an SNR of BPSK, not in dB."""

    threshold: float
    unknown_bits: float
    features: tuple[float, ...]
    tail_features: tuple[float, ...] = ()

    def features_at(self, tail_gain: float) -> Floats:
        """All the features, on a channel with this `tail_gain`."""
        gain = _gain_share(tail_gain)
        return np.array([*self.features, *(gain * feature for feature in self.tail_features)])


def curve_terms(sums: Floats, unknown_bits: Floats | float) -> Floats:
    """The a, b and c of √(SNR/threshold) = a + b·z + c·max(z, 0)².

    `sums` holds the four weighted sums of features, as ``[4]`` or ``[4, codes]``.
    """
    shift, offset, log_slope, log_bend = sums
    width = unknown_bits**-0.5
    return np.array(
        [1 + shift + width * offset, width * np.exp(log_slope), width * np.exp(log_bend)]
    )


class ErrorCurve:
    """One code block's error rate against the SNR of BPSK."""

    def __init__(self, fit: str, code: CodeSummary) -> None:
        self._code = code
        self._gaussian, self._bounded = (
            _weights(fit) @ code.features_at(gain) for gain in (0.0, _MAX_TAIL_GAIN)
        )

    def log_error(self, snr: float, tail_gain: float = 0.0) -> float:
        """ln P(the block is wrong)."""
        from scipy.special import log_ndtr

        sums = self._gaussian + _gain_share(tail_gain) * (self._bounded - self._gaussian)
        a, b, c = curve_terms(sums, self._code.unknown_bits).tolist()
        excess = math.sqrt(snr / self._code.threshold) - a
        z = 2 * excess / (b + math.sqrt(b * b + 4 * c * max(excess, 0.0)))
        return float(log_ndtr(-z))


class ErrorFloor:
    """The rate at which the likeliest word is one of some wrong ones, against the SNR of PAM.

    `weights`, ``[words, levels]``, counts each word's ones among the `symbols` that are sent. Given
    the noise along the word that was sent, which helps or harms against all the others alike, they
    are taken to win independently. At low rates that is the union bound.
    """

    def __init__(self, weights: Integers, symbols: int) -> None:
        from scipy.special import log_ndtr

        groups, counts = np.unique(weights, axis=0, return_counts=True)
        levels = weights.shape[1]
        snrs = _FLOOR_SNRS / (groups @ pairwise_snrs(levels, np.array([4.0**levels]))).min()
        snrs *= 4**levels
        of_levels = pairwise_snrs(levels, snrs)
        squares = groups @ of_levels
        union = np.logaddexp.reduce(np.log(counts)[:, None] + log_ndtr(-np.sqrt(squares)))
        shares = np.minimum(squares / (symbols * of_levels.sum(axis=0)), 0.999)[..., None]
        margins = (np.sqrt(squares)[..., None] - np.sqrt(shares) * _RADIAL_NOISE) / np.sqrt(
            1 - shares
        )
        losing, density = log_ndtr(margins), np.exp(-(_RADIAL_NOISE**2) / 2)
        some = -np.expm1(np.tensordot(counts, losing, 1)) @ density
        each = -np.tensordot(counts, np.expm1(losing), 1) @ density
        log_errors = np.minimum(union + np.log((some + 1e-99) / (each + 1e-99)), -1e-9)
        # ln(−ln P) is nearly straight in ln SNR.
        self._table = np.log(snrs), np.log(-np.minimum.accumulate(log_errors))

    def log_error(self, snr: float) -> float:
        """ln P(one of the words is likelier than the one that was sent)."""
        log_snr, (log_snrs, exponents) = math.log(max(snr, 1e-300)), self._table
        return -math.exp(np.interp(log_snr, log_snrs, exponents) + max(log_snr - log_snrs[-1], 0))


def _gain_share(tail_gain: float) -> float:
    return min(max(tail_gain / _MAX_TAIL_GAIN, 0.0), 1.0)


def weights_path(fit: str) -> Path:
    """The file that holds the weights of the fit "5g" or "baseline"."""
    return Path(__file__).with_name(f"fit_{fit}.txt")


@functools.cache
def _weights(fit: str) -> Floats:
    return np.loadtxt(weights_path(fit), encoding="utf-8").T


class BlockPredictor:
    """One code block of a 5G layer, for a listener who knows its bits at the positions `known`."""

    def __init__(self, code: Segmentation, known: Integers, iterations: int) -> None:
        self.code, self.known = code, known
        is_tiny = code.block.bits - len(known) <= EXHAUSTIVE_BITS
        #: None if every word is tried.
        self.summary = None if is_tiny else _summarize_5g(code, known, iterations)

    @functools.cached_property
    def _curve(self) -> ErrorCurve | None:
        return ErrorCurve("5g", self.summary) if self.summary else None

    @functools.cached_property
    def _floor(self) -> ErrorFloor | None:
        weights = codeword_weights(self.code, self.known)
        return ErrorFloor(weights, len(self.code.interleaved(0))) if len(weights) else None

    def log_curve(self, channel: EquivalentChannel) -> float:
        """ln of the fitted part of the error rate."""
        snr = mean_bit_snr(self.code.levels, channel.snr)
        return self._curve.log_error(snr, channel.tail_gain) if self._curve else -math.inf

    def log_floor(self, channel: EquivalentChannel) -> float:
        """ln of the part that is due to the codewords that were found."""
        snr = channel.snr * math.exp(channel.tail_gain)
        return self._floor.log_error(snr) if self._floor else -math.inf

    def log_error(self, channel: EquivalentChannel) -> float:
        """ln P(the block is wrong)."""
        return float(np.logaddexp(self.log_curve(channel), self.log_floor(channel)))


@functools.lru_cache(maxsize=1024)
def _block_predictors(
    blocklength: int, bits: int, row_bits: int, levels: int, iterations: int
) -> list[BlockPredictor]:
    """One for each place of the row, from the lowest threshold."""
    code = Segmentation(blocklength, bits, levels)
    blocks = [BlockPredictor(code, known, iterations) for known in row_placements(code, row_bits)]
    return sorted(blocks, key=lambda block: block.summary.threshold if block.summary else 0)


def _channel(setting: LayerSetting, levels: int, noise: float) -> EquivalentChannel:
    amplitudes, gaussian = level_channels(setting, levels)
    return equivalent_channel(levels, setting.power, amplitudes[levels:], noise + gaussian)


def owners_block(
    setting: LayerSetting, levels: int, iterations: int
) -> tuple[BlockPredictor, float]:
    """The place of the row with which the owner errs least at the powers of the design.

    With it comes ln of that error rate, for one block.
    """
    shape, noise = setting.shape, setting.listeners[0].noise / setting.design_scale
    best, *others = _block_predictors(
        shape.blocklength, shape.bits, shape.row_bits, levels, iterations
    )
    channel = _channel(setting, levels, noise)
    least = best.log_error(channel)
    for other in others:
        # Those whose curve alone is too high need no search for their error sets.
        if other.log_curve(channel) >= least:
            break
        if (log_error := other.log_error(channel)) < least:
            best, least = other, log_error
    return best, least


def log_errors(setting: LayerSetting, levels: int, iterations: int) -> Floats:
    """ln P(wrong 5G layer) of each listener, as a union bound over the code blocks.

    A listener's channel becomes the SNR of a BPSK channel with the same information per bit.
    Density evolution gives the code's threshold, and the curve gives the error rate at that
    distance from it, allowing for the lighter tails of such a channel.
    """
    shape, errors = setting.shape, np.full(len(setting.listeners), -math.inf)
    for number, listener in enumerate(setting.listeners):
        if not listener.unknown_bits(shape):
            continue
        if listener.knows_row:
            block, log_error = owners_block(setting, levels, iterations)
        else:
            (block,) = _block_predictors(shape.blocklength, shape.bits, 0, levels, iterations)
        if not listener.knows_row or number or setting.design_scale != 1:
            log_error = block.log_error(_channel(setting, levels, listener.noise))
        errors[number] = math.log(block.code.blocks) + log_error
    return errors


def _summarize_5g(code: Segmentation, known: Integers, iterations: int) -> CodeSummary:
    """One code block, for a listener who knows its bits at the positions `known`."""
    unknown, levels = code.block.bits - len(known), code.levels
    rate, known_share = code.code_rate, len(known) / code.block.bits
    size = math.log(unknown / 256) / 3
    few_iterations = _FEWEST_ITERATIONS / max(iterations, _FEWEST_ITERATIONS)
    is_graph_1 = float(code.block.graph.number == 1)
    lifting_size, checks_used = code.block.lifting_size, code.block.rows / code.block.graph.rows
    # Each is at most about 1. Error floors come with large rows, very high rates and tiny Z.
    features = (
        *(1.0, unknown**-0.5, 1 / unknown, size, float(levels > 1), is_graph_1),
        *(4 / lifting_size**2, min(unknown / lifting_size / 6, 1.0) * 2 / lifting_size),
        *(rate, rate**6, rate**6 * (1 - is_graph_1), max(1 / 3 - rate * (1 - known_share), 0.0)),
        *(known_share, known_share**2, known_share**2 * size),
        *(few_iterations, few_iterations**2, few_iterations**2 * size),
        *(checks_used, checks_used * unknown**-0.5),
        *(checks_used * (lifting_size == z) * (1 - is_graph_1) for z in _SMALL_LIFTING_SIZES),
        *(checks_used * (unknown == few) for few in _FEW_BITS),
    )
    tail_features = (1.0, rate, float(levels > 1), size)
    threshold = mean_bit_snr(levels, threshold_snr(code, known, iterations))
    return CodeSummary(threshold, unknown, features, tail_features)


def level_snr(amplitudes: Floats, level: int, levels: int, variance: float) -> float:
    """The SNR of BPSK with the capacity of a baseline's level, once the weaker ones are subtracted.

    `amplitudes` holds those of the layer's own `levels`, and then those of the later layers.
    """
    snr = equivalent_channel(1, amplitudes[level] ** 2, amplitudes[level + 1 :], variance).snr
    # The layer's stronger levels never bring two points closer together. Only later layers do.
    eye = float(amplitudes[level] - amplitudes[levels:].sum()) / math.sqrt(variance)
    return max(snr, eye**2) if eye > OPEN_EYE else snr


def level_log_error(length: int, bits: int, snr: float) -> float:
    """ln P(wrong word) for a baseline code of `bits` bits in `length`, sent as BPSK at this SNR."""
    from scipy.special import log_ndtr

    if bits == 0:
        return -math.inf
    if bits == 1:
        # Every check meets the one bit, and the accumulator repeats it in every second position.
        return float(log_ndtr(-math.sqrt(snr * (length // 2 + 1))))
    uncoded = math.log(bits) + float(log_ndtr(-math.sqrt(snr)))
    return uncoded if bits == length else min(_curve_baseline(length, bits).log_error(snr), uncoded)


def summarize_baseline(length: int, bits: int) -> CodeSummary:
    """A code, with the SNR at which its rate is the capacity of BPSK as its threshold."""
    rate = bits / length
    features = (
        1.0,
        bits**-0.5,
        1 / bits,
        (length - bits) ** -0.5,
        rate,
        rate**6,
        max(1 / 3 - rate, 0.0),
        # From here on, the matrix has heavy columns.
        float(length - bits >= max(100, bits / 3)),
    )
    return CodeSummary(float(bpsk_snr(np.array(rate))), bits, features)


@functools.lru_cache(maxsize=1024)
def _curve_baseline(length: int, bits: int) -> ErrorCurve:
    return ErrorCurve("baseline", summarize_baseline(length, bits))
