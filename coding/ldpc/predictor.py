"""The error rates of both LDPC codes, by a curve fitted to measurements (an approximation).

A block of k unknown bits fails with probability Q(z) at the SNR for which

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
    bpsk_snr,
    equivalent_channel,
    mean_bit_snr,
)
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.coding.ldpc.threshold import row_positions, threshold_snr
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.constellation import level_channels
from cachecast.phy.kernels.arrays import Floats

#: The fit saw no larger tail gain than this.
_MAX_TAIL_GAIN = 0.3
#: The fit saw no fewer iterations than this.
_FEWEST_ITERATIONS = 4
#: The short cycles of so small a graph set its error floor, and differ from one size to the next.
#: So each of these lifting sizes, and each of these numbers of bits, has features of its own.
_SMALL_LIFTING_SIZES = (*range(2, 17), 18, 20, 22, 24)
_FEW_BITS = (*range(1, 13), 16, 24, 32, 40, 48)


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


def _gain_share(tail_gain: float) -> float:
    return min(max(tail_gain / _MAX_TAIL_GAIN, 0.0), 1.0)


def weights_path(fit: str) -> Path:
    """The file that holds the weights of the fit "5g" or "baseline"."""
    return Path(__file__).with_name(f"fit_{fit}.txt")


@functools.cache
def _weights(fit: str) -> Floats:
    return np.loadtxt(weights_path(fit), encoding="utf-8").T


def log_error(setting: LayerSetting, listener: Listener, levels: int, iterations: int) -> float:
    """ln P(wrong 5G layer), as a union bound over the code blocks; −inf if nothing is unknown.

    The listener's channel becomes the SNR of a BPSK channel with the same information per bit.
    Density evolution gives the code's threshold, and the curve gives the error rate at that
    distance from it, allowing for the lighter tails of such a channel.
    """
    shape = setting.shape
    if not listener.unknown_bits(shape):
        return -math.inf
    amplitudes, gaussian = level_channels(setting, levels)
    later, variance = amplitudes[levels:], listener.noise + gaussian
    snr, tail_gain = equivalent_channel(levels, setting.power, later, variance)
    row_bits = shape.row_bits if listener.knows_row else 0
    seen = LayerShape(shape.blocklength, row_bits, shape.bits - row_bits)
    curve, blocks = _curve_5g(seen, levels, iterations)
    return math.log(blocks) + curve.log_error(mean_bit_snr(levels, snr), tail_gain)


def summarize_5g(shape: LayerShape, levels: int, iterations: int) -> CodeSummary:
    """One code block of a layer, for a listener who knows the row."""
    code = Segmentation(shape.blocklength, shape.bits, levels)
    known = row_positions(code, shape.row_bits)
    unknown = code.block.bits - len(known)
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


@functools.lru_cache(maxsize=1024)
def _curve_5g(shape: LayerShape, levels: int, iterations: int) -> tuple[ErrorCurve, int]:
    blocks = Segmentation(shape.blocklength, shape.bits, levels).blocks
    return ErrorCurve("5g", summarize_5g(shape, levels, iterations)), blocks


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
