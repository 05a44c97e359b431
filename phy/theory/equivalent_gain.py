"""A frame's fades as one constant gain of the same mutual information (an approximation).

A code that is interleaved over several blocks fails about as often as on the Gaussian channel that
carries as much as the blocks do on average. That channel's gain is random, and this module gives
its quantiles. Over a few blocks the average is convolved. Over many, its distribution is
Barndorff-Nielsen's saddlepoint approximation r*.
"""

import functools
import math

import numpy as np

from cachecast.phy.channel.fading import SCORES, Fading
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.constellation import equivocation, level_channels, resolved_variance
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.theory.few_fades import convolved_log_gains

FEW_BLOCKS = 16
#: In symbols. It leaves the quantiles a slope, which the searches over scores need.
_SHORTEST_BLOCK = 0.1
#: The probability of each of `SCORES`, by the trapezoidal rule.
_SHARES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
#: Saddlepoints, in units of 1/√(blocks·variance). The deep fades of few blocks need huge ones.
_TILTS = np.concatenate([-np.geomspace(1e8, 40, 20), -np.geomspace(30, 0.2, 20), [0.2, 1, 2, 3, 5]])
#: A PAM is tabulated until its weakest level's amplitude is this many standard deviations.
_OPEN_EYE = 8.0
#: The step of that table in ln(noise): 2 dB.
_STEP = 0.46


def layer_information(setting: LayerSetting, levels: int, noise: Floats) -> Floats:
    """Nats per real symbol at each `noise`: a row for the layer, then one for each of its levels.

    The layer is a PAM of `levels` bits, or Gaussian if that is 0. A single level has no own row.
    """
    if not levels:
        return np.log1p(setting.power / (noise + setting.interference))[None] / 2
    amplitudes, gaussian = level_channels(setting, levels)
    # One table serves all the layers that differ only in scale.
    ratios = (float(f"{ratio:.9g}") for ratio in amplitudes / amplitudes[0])
    log_snrs, log_odds = _level_table(tuple(ratios), levels)
    asked = np.log(amplitudes[0] ** 2 / (noise + gaussian))
    # Below the table, information is in proportion to the SNR.
    beyond = np.minimum(asked - log_snrs[0], 0)
    odds = np.exp([np.interp(asked, log_snrs, level) + beyond for level in log_odds])
    nats: Floats = math.log(2) * odds / (1 + odds)
    return nats if levels == 1 else np.vstack([nats.sum(axis=0), nats])


def independent_blocks(blocks: float, length: int, levels: int) -> float:
    """The blocks to average over, so that a layer of `length` symbols has its true dispersion.

    The dispersion V of a Gaussian channel is concave in its information I. So the equivalent
    channel overstates the mean V of the symbols, by −V″/2 times the variance of I. That factor is
    about 2 for a binary level and 1 for Gaussian symbols. The fades add the same variance times
    the symbols in a block, so a block counts as that much shorter. Long blocks need no correction.
    """
    if blocks <= FEW_BLOCKS:
        return blocks
    return length / max(length / blocks - (2 if levels else 1), _SHORTEST_BLOCK)


def log_equivalent_gains(fading: Fading, blocks: float, nats: Floats) -> Floats:
    """The quantiles of ln(equivalent gain) at `SCORES`, over this many blocks.

    `nats` is the information at each of `fading.log_gains()`.
    """
    log_gains = fading.log_gains()
    # The last term keeps it rising where the constellation or the interference makes it flat.
    nats = nats / nats[-1] + 1e-6 * np.log1p(np.exp(log_gains))
    if blocks == 1 or log_gains[-1] - log_gains[0] < 1e-6:
        return log_gains
    if blocks <= FEW_BLOCKS:
        return convolved_log_gains(log_gains, nats, blocks)

    deviation = math.sqrt(_SHARES @ (nats - _SHARES @ nats) ** 2)
    if deviation < 1e-9:
        return log_gains
    tilts = _TILTS / (deviation * math.sqrt(blocks))
    exponents = tilts[:, None] * nats
    peaks = exponents.max(axis=1)
    tilted = np.exp(np.maximum(exponents - peaks[:, None], -500)) * _SHARES
    totals = tilted.sum(axis=1)
    means = tilted @ nats / totals
    variances = (tilted * (nats - means[:, None]) ** 2).sum(axis=1) / totals
    divergences = np.maximum(tilts * means - peaks - np.log(totals), 1e-300)
    roots = np.sign(tilts) * np.sqrt(2 * blocks * divergences)
    scores = roots + np.log(np.maximum(tilts * np.sqrt(blocks * variances) / roots, 0.3)) / roots
    # Where the information saturates, r* can fall back a little. A quantile cannot.
    scores = np.maximum.accumulate(scores)
    quantiles = np.interp(np.log(means), np.log(nats), log_gains)
    return np.asarray(np.interp(SCORES, scores, quantiles))


def without_plateaus(fading: Fading, blocks: float, log_gains: Floats, critical: float) -> Floats:
    """`log_gains`, made to rise at least as fast as the mean gain above the `critical` score.

    Where k blocks are lost and the others carry all their bits, the information stays the same at
    any power, and so does the code's predicted error rate. That is the mean over all interleavers,
    and it falls only as SNR^−k. But a link has one interleaver, under which each of the 2^blocks
    patterns always fails or never does. So above the score at which the code's error rate is
    2^−blocks, none is taken to fail. The diversity order is then the fewest lost blocks that do.
    """
    means = _log_mean_gains(fading, blocks)
    least = means + np.interp(critical, SCORES, log_gains - means)
    return np.where(critical < SCORES, np.maximum(log_gains, least), log_gains)


@functools.lru_cache(maxsize=64)
def _log_mean_gains(fading: Fading, blocks: float) -> Floats:
    return log_equivalent_gains(fading, blocks, np.exp(fading.log_gains()))


@functools.lru_cache(maxsize=64)
def _level_table(amplitudes: tuple[float, ...], levels: int) -> tuple[Floats, Floats]:
    """Values of −ln(noise), and for each level ln(what it conveys over what it fails to)."""
    sizes = np.array(amplitudes)
    log_snrs = np.arange(-math.log(10 * sizes @ sizes), 2 * math.log(_OPEN_EYE / sizes[0]), _STEP)
    channels = [(sizes[level], sizes[level + 1 :]) for level in range(levels)]
    variances = np.exp(-log_snrs).tolist()
    lost = [[equivocation(*c, resolved_variance(*c, v)) for v in variances] for c in channels]
    lost_share = np.clip(np.array(lost) / math.log(2), 1e-12, 1 - 1e-12)
    return log_snrs, np.maximum.accumulate(np.log(1 / lost_share - 1), axis=1)
