"""The shape of an LDPC code's waterfall, with constants fitted to measurements (an approximation).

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

from cachecast.phy.kernels.arrays import Floats

#: The fit saw no larger tail gain than this.
_MAX_TAIL_GAIN = 0.3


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
