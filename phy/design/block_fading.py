"""The channel model for fading: the noise that its codes are built for, and its predicted errors.

Both come from the code's own predictor for the Gaussian channel, which is asked about the noise
that is equivalent to a frame's fades (theory/equivalent_gain.py).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cachecast.phy.broadcast import Listener
from cachecast.phy.channel.fade_sampler import FadeSampler, UserAtRisk
from cachecast.phy.channel.fading import SCORES, Fading
from cachecast.phy.code_interface import LayerSetting, Predictor, Variant
from cachecast.phy.design.design import Design
from cachecast.phy.design.error_curves import (
    RESOLVED,
    Audience,
    ErrorCurve,
    FadedErrors,
    from_union_bound,
    refined,
    smoothed,
)
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.roots import linearised, rising_root
from cachecast.phy.theory.equivalent_gain import (
    FEW_BLOCKS,
    independent_blocks,
    layer_information,
    log_equivalent_gains,
    without_plateaus,
)

if TYPE_CHECKING:
    from cachecast.phy.channel.fading_channel import FadingChannel

#: A code is built for the fade at which it has this error rate, since most errors happen near it.
_DESIGN_ERROR = 0.1
#: That fade is kept between these scores. In mild fading, the code is thus built as for AWGN.
_DESIGN_SCORES = (-7.0, 0.0)
#: A sampler of deep fades sees too few errors where the error rate is below the first number, or
#: where the score is above the second.
_SELDOM, _ORDINARY_SCORE = 1e-4, -2.0
#: A noise of this many times a whole codeword's energy leaves nothing of it.
_HOPELESS = 100
#: A table reaches this far in ln SINR beyond the best fade, and the last of them below the worst.
_BEYOND = (0.2, 0.6, 1.5)


def equivalent_gains(
    fading: Fading, blocks: float, setting: LayerSetting, variant: Variant, noise: float
) -> list[Floats]:
    """ln of the equivalent gain at `SCORES`: the layer's, then any that its levels have."""
    log_gains = fading.log_gains()
    if blocks == 1:
        return [log_gains]
    nats = layer_information(setting, variant.levels, noise / np.exp(log_gains))
    blocks = independent_blocks(blocks, setting.shape.blocklength, variant.levels)
    return [log_equivalent_gains(fading, blocks, row) for row in nats]


def equivalent_listeners(
    setting: LayerSetting, listener: Listener, log_gains: list[Floats], scores: ArrayLike
) -> list[Listener]:
    """`listener` with the equivalent noise of each score."""
    hopeless = max(_HOPELESS * setting.shape.blocklength * setting.power, listener.noise)
    gains = np.exp([np.interp(np.asarray(scores), SCORES, row) for row in log_gains])
    noises = np.minimum(listener.noise / gains, hopeless).T.tolist()
    return [Listener(noise, listener.knows_row, tuple(levels)) for noise, *levels in noises]


@dataclass(frozen=True)
class BlockFading:
    """A `ChannelModel` whose predictions are averaged over the fades (an approximation)."""

    fading: Fading

    def open(
        self, design: Design, blocklength: int, stream: int, fades: FadeSampler | None = None
    ) -> "FadingChannel":
        from cachecast.phy.channel.fading_channel import FadingChannel

        slots = design.broadcast.slots
        powers = (design.exposure @ design.powers).tolist()
        # A frame without layers still passes through the channel.
        each = [(slot.length, powers[slot.layers[0]]) for slot in slots] or [(blocklength, 0.0)]
        lengths, means = zip(*each, strict=True)
        return FadingChannel(design.broadcast.noise, stream, self.fading, lengths, means, fades)

    def fades(
        self, design: Design, code: Predictor, blocklength: int, stream: int, *, deep: bool
    ) -> FadeSampler:
        """A sampler that favours `deep` fades, or else keeps to their true law."""
        at_risk = self.users_at_risk(design, code) if deep else []
        users, blocks = len(design.broadcast.noise), math.ceil(self.fading.blocks(blocklength))
        return FadeSampler(self.fading, users, blocks, stream, at_risk)

    def settings(self, design: Design, code: Predictor) -> tuple[LayerSetting, ...]:
        """Each layer as its code is built: every listener has the noise of its critical fade."""
        return tuple(layer.as_built(design.design_scale) for layer in self._layers(design, code))

    def log_errors(self, design: Design, code: Predictor) -> Floats:
        """A user's layers share its fades, so a deep fade counts only against the first of them."""
        faded, powers = self.errors(design, code), np.array(design.powers)
        errors = np.zeros((len(faded.curves), len(powers)))
        for user, curves in enumerate(faded.curves):
            errors[user, [curve.layer for curve in curves]] = faded.layer_errors(user, powers)
        with np.errstate(divide="ignore"):
            return np.log(errors)

    def errors(self, design: Design, code: Predictor) -> FadedErrors:
        """The users' errors, from the code's predictions around the design's powers."""
        sent, layers = design.broadcast, self._layers(design, code)
        # A code is constructed for its first two listeners.
        built = [layer.as_built(design.design_scale, listeners=2) for layer in layers]
        curves = [
            [
                layers[j].error_curve(j, user, built[j], sent.listener(j, user))
                for j in sent.layers(user)
                if sent.listener(j, user).unknown_bits(sent.shapes[j])
            ]
            for user in range(len(sent.noise))
        ]
        return FadedErrors(curves, design.exposure, self.fading.csi_error)

    def users_at_risk(self, design: Design, code: Predictor) -> list[UserAtRisk]:
        """What a `FadeSampler` needs in order to aim at every user's errors."""
        sent, gains = design.broadcast, np.zeros(len(design.broadcast.noise))
        for j, layer in enumerate(self._layers(design, code)):
            for user, built in zip(sent.users(j), layer.as_built(1.0).listeners, strict=True):
                noise = self.fading.effective_noise(sent.noise[user], layer.signal_power)
                gains[user] = max(gains[user], noise / built.noise)
        errors = np.exp(self.log_errors(design, code)).sum(axis=1)
        return [UserAtRisk(k, gains[k], errors[k]) for k in np.flatnonzero(gains).tolist()]

    def share_of_hidden_errors(self, design: Design, code: Predictor) -> float:
        """The share of the errors that occur at ordinary fades, or where few frames fail.

        Those come from the noise or from the later layers, and deeper fades do not bring them out.
        """
        rates = self._error_rates(design, code)
        shares = rates * np.exp(-(SCORES**2) / 2)
        return float(shares[_is_hidden(rates)].sum() / max(shares.sum(), 1e-300))

    def gains_of_hidden_errors(self, design: Design, code: Predictor) -> Floats:
        """``[users]``: with one fade a frame, the |ĝ|² at which most of those errors occur."""
        rates = self._error_rates(design, code)
        shares = np.where(_is_hidden(rates), rates + 1e-300, 0) * np.exp(-(SCORES**2) / 2)
        return np.asarray(np.exp(self.fading.log_gains()[shares.argmax(axis=1)]))

    def _error_rates(self, design: Design, code: Predictor) -> Floats:
        """``[users, scores]``: each user's error rate where its fades have each of `SCORES`."""
        faded, powers = self.errors(design, code), np.array(design.powers)
        return np.array([faded.rates(user, powers, SCORES) for user in range(len(faded.curves))])

    def _layers(self, design: Design, code: Predictor) -> list["_Layer"]:
        limited, powers = design.limited(code), design.exposure @ design.powers
        return [
            _Layer(
                code,
                limited[j],
                replace(setting, design_scale=1.0),
                design.variants[j],
                self.fading,
                self.fading.blocks(design.broadcast.frame_length, setting.shape.blocklength),
                float(powers[j]),
            )
            for j, setting in enumerate(design.unfaded_settings(code))
        ]


@dataclass(frozen=True)
class _Layer:
    """One layer over `blocks` fades. `signal_power` is the mean x² of the symbols that it uses."""

    code: Predictor
    #: The code as a per-frame limit distorts it, or else `code` itself.
    distorted: Predictor
    setting: LayerSetting
    variant: Variant
    fading: Fading
    blocks: float
    signal_power: float

    def as_built(self, design_scale: float, listeners: int | None = None) -> LayerSetting:
        """The setting, with the first so many listeners at their critical fades."""
        critical = (
            self._at_critical_fade(replace(listener, noise=listener.noise / design_scale))
            for listener in self.setting.listeners[:listeners]
        )
        return replace(self.setting, listeners=tuple(critical))

    def error_curve(
        self, layer: int, user: int, built: LayerSetting, listener: Listener
    ) -> ErrorCurve:
        """One listener's error rate, with the code that is constructed for `built`."""
        from scipy.special import ndtri

        log_gains, faded = self._equivalents(listener)
        designed_for = built.listeners[0], built.listeners[-1]
        drowned = Listener(_HOPELESS * built.shape.blocklength * built.power, listener.knows_row)
        floor = functools.cache(lambda setting: self._distortion_floor(setting, faded([0.0])[0]))

        def entries(scores: Floats, boost: float = 0.0) -> Floats:
            """ln SINR and the deviates at these scores, with ln P_j raised by `boost`."""
            boosted, listeners = replace(built, power=built.power * math.exp(boost)), faded(scores)
            setting = replace(boosted, listeners=(*designed_for, drowned, *listeners))
            most, *rates = np.exp(np.minimum(self.code.log_errors(setting, self.variant)[2:], 50))
            raised = np.array(rates) + floor(boosted)
            noises = np.array([each.noise for each in listeners])
            log_sinrs = np.log(boosted.power / (noises + built.interference))
            raised = from_union_bound(raised) if most > 1.5 else raised
            return np.array([log_sinrs, -ndtri(np.clip(raised, 1e-40, 1 - 1e-9))])

        scores = np.arange(SCORES[0], SCORES[-1] + 1, 2.0)
        table = refined(scores, entries(scores), entries)
        for boost in _BEYOND:
            if table[1, -1] < RESOLVED[1]:
                table = np.hstack([table, entries(scores[-1:], boost)])
            if table[1, 0] > 0:
                table = np.hstack([entries(scores[:1], -boost), table])
        log_sinrs, deviates = smoothed(*table)
        noise = self.fading.effective_noise(listener.noise, self.signal_power)
        if self._saturates(noise):
            at_scores = np.log(built.power / (noise / np.exp(log_gains) + built.interference))
            rising = np.maximum.accumulate(np.interp(at_scores, log_sinrs, deviates))
            critical = float(np.interp(-ndtri(2**-self.blocks), rising, SCORES))
            log_gains = without_plateaus(self.fading, self.blocks, log_gains, critical)
        audience = Audience(built.owner, user == built.owner)
        return ErrorCurve(layer, audience, listener.noise, log_sinrs, deviates, log_gains=log_gains)

    def _saturates(self, noise: float) -> bool:
        """Whether there are a few blocks, and a strong one carries all a constellation's bits."""
        if not 1 < self.blocks <= FEW_BLOCKS or not (levels := self.variant.levels):
            return False
        best = layer_information(self.setting, levels, noise / np.exp(self.fading.log_gains()[-1:]))
        return bool(best[0, 0] > 0.99 * levels * math.log(2))

    def _distortion_floor(self, built: LayerSetting, listener: Listener) -> float:
        """What a per-frame limit adds to the errors at the median fade, and so at nearly all."""
        if self.distorted is self.code:
            return 0.0
        setting = replace(built, listeners=(replace(listener, level_noises=()),))
        limited, free = (
            math.exp(min(code.log_errors(setting, self.variant)[0], 0))
            for code in (self.distorted, self.code)
        )
        return max(limited - free, 0.0)

    def _equivalents(
        self, listener: Listener
    ) -> tuple[Floats, Callable[[ArrayLike], list[Listener]]]:
        """The layer's equivalent ln gains, and the function from scores to equivalent listeners."""
        noise = self.fading.effective_noise(listener.noise, self.signal_power)
        log_gains = equivalent_gains(self.fading, self.blocks, self.setting, self.variant, noise)
        listener = replace(listener, noise=noise)
        return log_gains[0], functools.partial(
            equivalent_listeners, self.setting, listener, log_gains
        )

    def _at_critical_fade(self, listener: Listener) -> Listener:
        faded = self._equivalents(listener)[1]

        def surplus(score: float) -> float:
            setting = replace(self.setting, listeners=(*faded([score]),))
            log_error = self.code.log_errors(setting, self.variant)[0]
            return linearised(log_error) - linearised(math.log(_DESIGN_ERROR))

        score = rising_root(surplus, -2.5, step=0.5, bounds=_DESIGN_SCORES, tolerance=2e-3)
        return faded([score])[0]


def _is_hidden(rates: Floats) -> NDArray[np.bool_]:
    return np.asarray((rates < _SELDOM) | (SCORES > _ORDINARY_SCORE))
