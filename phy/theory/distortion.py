"""What the per-frame power limit adds to a code's errors. All of this is an approximation.

Under the limit, what is sent differs a little from the codewords that the receivers look for. In
one frame that acts as a power gain g² on the signal and an extra noise D, so that a listener
with noise ν fares as one with (ν + D)/g² would without the limit. The code's own prediction is
averaged over the distribution of (g², D).
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cachecast.phy.broadcast import Listener
from cachecast.phy.code_interface import Interferer, LayerSetting, Predictor, Variant, WrappedCode
from cachecast.phy.kernels.arrays import Floats

#: Averages run over this many standard deviations, past which a probability underflows.
MOST_DEVIATIONS = 36.0
_STEP = 0.2
_DEVIATES = np.arange(_STEP / 2, MOST_DEVIATIONS, _STEP)
#: The code is asked about distortions this many standard deviations out, and interpolated between.
_ASKED_DEVIATES = (2.5, 4.5, 7.0, 12.0, MOST_DEVIATIONS)
#: Distortions that are this much rarer than an error, in nats, are not asked about.
_NEGLIGIBLE = 7.0


class Distortions(NamedTuple):
    """A distribution on a grid: at each point ln of its probability, g² and D."""

    log_weights: Floats
    gains: Floats
    noises: Floats


@dataclass(frozen=True)
class FrameEnergy:
    """The mean x² of a frame of independent layers, over its expected value.

    It is taken as a gamma variable of the right variance, in Wilson and Hilferty's cube form. For
    Gaussian codebooks it is exactly a gamma variable, χ²_n/n.
    """

    deviation: float
    #: No frame has more energy than this.
    peak: float

    @classmethod
    def of(cls, layers: Sequence[Interferer], blocklength: int) -> "FrameEnergy":
        """The variance is 2·(1 − Σ p²)/n, over the shares p of the parts of constant energy."""
        total = sum(layer.power for layer in layers)
        constant = [a * a / total for layer in layers for a in layer.amplitudes]
        constant += [layer.power / total for layer in layers if layer.spherical]
        variance = 2 * max(1 - sum(share**2 for share in constant), 0.0) / blocklength
        bounded = not any(layer.is_gaussian for layer in layers)
        peak = max(sum(map(math.sqrt, constant)) ** 2, 1.0) if bounded else math.inf
        return cls(math.sqrt(variance), peak)

    def at(self, deviates: Floats | float) -> Floats:
        """The energy that is so many standard deviations out."""
        root = 1 - self.deviation**2 / 9 + np.asarray(deviates) * self.deviation / 3
        return np.asarray(np.clip(root**3, 1e-3, self.peak))

    def backoff(self, deviate: float) -> float:
        """The back-off that leaves room for an energy so many standard deviations out."""
        return max(float(self.at(deviate)), 1.0)

    def deviate(self, energy: float) -> float:
        """The inverse of `at`; inf for an energy that is never exceeded."""
        if energy >= self.peak * (1 - 1e-9) or self.deviation == 0:
            return math.inf
        return float(3 * (energy ** (1 / 3) - 1 + self.deviation**2 / 9) / self.deviation)


@dataclass(frozen=True)
class OrthogonalisedCode(WrappedCode):
    """A `Predictor` for a code whose layers are orthogonalised.

    A word loses the share t of its energy that lies along the earlier layers, so g² = 1 − t and
    D = t·P_j. A word whose own energy is E times the mean is also rescaled, so g² = 1/E and
    D = (1 − g)²·P_j. The errors that these two add are summed. Neither shrinks against the
    layer's power, so at short blocklengths they make an error floor.

    Projecting the later layers, of power S, off a word adds a multiple of that word to the frame.
    That changes g too, with the variance S/(n·P_j). It counts for a word of several amplitudes,
    whose points it moves off the receiver's thresholds. A word of one amplitude gains about as
    much from the projection as it loses.

    Under TDMA nothing is projected, and the whole frame of `frame_length` symbols is rescaled.
    """

    frame_length: int

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        blocklength, power = setting.shape.blocklength, setting.power
        causes = []
        if setting.earlier_layers:
            log_weights, shares = projected_shares(blocklength, setting.earlier_layers)
            causes.append(Distortions(log_weights, 1 - shares, shares * power))
        energy = FrameEnergy.of([self.interferer(power, variant)], self.frame_length)
        if energy.peak > 1 + 1e-9:
            if setting.later:
                # A variance of S/(n·P_j) in g is four times that in E.
                added = 4 * setting.interference / (blocklength * power)
                energy = FrameEnergy(math.sqrt(energy.deviation**2 + added), math.inf)
            deviates = np.concatenate([-_DEVIATES[::-1], _DEVIATES])
            gains = 1 / energy.at(deviates)
            noises = (1 - np.sqrt(gains)) ** 2 * power
            causes.append(Distortions(_log_normal_weights(deviates), gains, noises))
        return _averaged(self.code, replace(setting, orthogonal=True), variant, causes)


@dataclass(frozen=True)
class BackedOffCode(WrappedCode):
    """A `Predictor` for layers of the total `power`, under a limit `backoff` times as large.

    A frame whose mean x² is E, above the limit P, is scaled down by g = √(P/E). That moves it by
    D = (√E − √P)². The last layers lose the gain g². The first ones lose less or nothing if they
    are random codebooks, since their words are what took the frame over the limit.
    """

    power: float
    backoff: float
    energy: FrameEnergy

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        from scipy.special import log_ndtr

        limit = self.energy.deviate(self.backoff)
        if limit > 2 * MOST_DEVIATIONS:
            return self.code.log_errors(setting, variant)
        deviates = limit + _DEVIATES[_DEVIATES < 12]
        energies = np.maximum(self.energy.at(deviates), self.backoff)
        amplitudes = scales = np.sqrt(self.backoff / energies)
        if not variant.levels:
            # The mean of ⟨residual, word⟩/(n·P_j), given the frame's energy.
            earlier_share = max(1 - (setting.power + setting.interference) / self.power, 0.0)
            amplitudes = np.clip(scales * energies - earlier_share * (energies - 1), scales, 1.0)
        scaled = Distortions(
            np.append(log_ndtr(limit), _log_normal_weights(deviates)),
            np.append(1.0, amplitudes**2),
            np.append(0.0, (1 - scales) ** 2 * energies * self.power),
        )
        return _averaged(self.code, setting, variant, [scaled])


@dataclass(frozen=True)
class BackedOffSlot(WrappedCode):
    """A `Predictor` for a layer alone in a time slot, whose power is taken as the slot's limit.

    The codewords are backed off from it by so many standard deviations of their energy.
    """

    deviate: float

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        energy = FrameEnergy.of([self.interferer(1.0, variant)], setting.shape.blocklength)
        backoff = energy.backoff(self.deviate)
        sent = replace(setting, power=setting.power / backoff)
        return BackedOffCode(self.code, sent.power, backoff, energy).log_errors(sent, variant)


@functools.lru_cache(1024)
def projected_shares(blocklength: int, dimensions: int) -> tuple[Floats, Floats]:
    """The share t of a random word's energy in a subspace: a grid of ln probabilities and of t.

    With k dimensions, t is Beta(k/2, (n − k)/2). The grid is even in r, where
    (1 − t)^((n − k)/2) = e^(−r²/2).
    """
    radii = np.arange(_STEP / 2, MOST_DEVIATIONS + math.sqrt(dimensions), _STEP)
    shares = np.minimum(-np.expm1(-(radii**2) / (blocklength - dimensions)), 1 - 1e-12)
    log_weights = (dimensions / 2 - 1) * np.log(shares) + np.log(radii) - radii**2 / 2
    return log_weights - np.logaddexp.reduce(log_weights), shares


def _log_normal_weights(deviates: Floats) -> Floats:
    return -(deviates**2) / 2 + math.log(_STEP / math.sqrt(2 * math.pi))


def _averaged(
    code: Predictor, setting: LayerSetting, variant: Variant, causes: Sequence[Distortions]
) -> Floats:
    """ln P(error) per listener: that without distortion, plus what each cause adds to it."""
    clean = code.log_errors(setting, variant)
    decides = clean > -np.inf
    if not causes or not decides.any():
        return clean
    noises = np.array([listener.noise for listener in setting.listeners])
    # ``[listeners, points]``: ln of the factor by which a distortion raises the noise.
    rises = [np.log((1 + cause.noises / noises[:, None]) / cause.gains) for cause in causes]
    every_rise = np.concatenate(rises, axis=1)
    every_weight = np.concatenate([cause.log_weights for cause in causes])

    asked, answers = [np.zeros(len(noises))], [clean]
    for deviate in _ASKED_DEVIATES:
        rise = every_rise[:, every_weight > -(deviate**2) / 2 - 3].max(axis=1, initial=0.0)
        if rise.max() > asked[-1].max():
            listeners = tuple(
                Listener(listener.noise * math.exp(factor), listener.knows_row)
                for listener, factor in zip(setting.listeners, rise.tolist(), strict=True)
            )
            asked.append(rise)
            # A code that is built for less power must not be built anew for this noise too.
            scale = max(min(setting.design_scale * math.exp(rise[0]), 1.0), setting.design_scale)
            distorted = replace(setting, listeners=listeners, design_scale=scale)
            answers.append(code.log_errors(distorted, variant))
        if -(deviate**2) / 2 < clean.max() - _NEGLIGIBLE:
            break
    if len(asked) == 1:
        return clean

    # asinh(−ln P) is nearly straight in ln(noise). It is continued straight below the true noise.
    heights = np.arcsinh(-np.maximum(answers, -1e100))
    places = np.array([-1e3 * asked[1], *asked])
    heights = np.array([heights[0] + 1e3 * (heights[0] - heights[1]), *heights])
    errors = clean.copy()
    for k in np.flatnonzero(decides):
        log_errors = -np.sinh(
            np.clip(np.interp(every_rise[k], places[:, k], heights[:, k]), -50, 300)
        )
        terms = every_weight + np.minimum(log_errors, max(clean[k], 0.0))
        top = max(terms.max(), clean[k])
        # Each cause's average holds the undistorted errors, which must count only once.
        total = np.exp(terms - top).sum() - (len(causes) - 1) * math.exp(clean[k] - top)
        errors[k] = max(top + math.log(max(total, 1e-300)), clean[k])
    return errors
