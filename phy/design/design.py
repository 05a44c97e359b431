"""A design: the layers that are sent, with the power and the variant of each.

It holds three values, each of which knows its own part of predicting and of transmitting: its
broadcast's access (broadcast.py), the power limit (power_limit.py) and the channel model, which is
here for fixed gains and in block_fading.py for fading.
"""

import functools
import json
import math
import operator
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from cachecast.phy.broadcast import Broadcast
from cachecast.phy.code_interface import LayerSetting, Predictor, Variant
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.error_curves import ErrorCurve, Errors
from cachecast.phy.design.fixed_gains import layer_curves
from cachecast.phy.design.power_limit import Average, BackOff, Orthogonalised, PowerLimit
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.theory.distortion import FrameEnergy

if TYPE_CHECKING:
    from cachecast.phy.channel.fading import Fading
    from cachecast.phy.channel.gaussian import Channel
    from cachecast.phy.code_interface import Codec
    from cachecast.phy.waveform.superposition import Transmitter


class ChannelModel(Protocol):
    """What the transmitter knows of the channel."""

    @property
    def fading(self) -> "Fading | None":
        """The statistics of the fades; None if the gains are fixed."""

    def settings(self, design: "Design", code: Predictor) -> tuple[LayerSetting, ...]:
        """Each layer as its code is built."""

    def log_errors(self, design: "Design", code: Predictor) -> Floats:
        """``[users, layers]``: predicted ln P(wrong layer | earlier ones right), or −inf."""

    def errors(self, design: "Design", code: Predictor) -> Errors:
        """The users' errors, from the code's predictions around the design's powers."""

    def open(self, design: "Design", blocklength: int, stream: int) -> "Channel":
        """The channel itself, with the random numbers of `stream`."""


@dataclass(frozen=True)
class Awgn:
    """The paper's `ChannelModel`: fixed, known gains and Gaussian noise."""

    @property
    def fading(self) -> None:
        return None

    def settings(self, design: "Design", code: Predictor) -> tuple[LayerSetting, ...]:
        return design.unfaded_settings(code)

    def log_errors(self, design: "Design", code: Predictor) -> Floats:
        errors = np.full((len(design.broadcast.noise), len(design.powers)), -np.inf)
        layers = design.limited(code), design.unfaded_settings(code), design.variants
        for j, (limited, setting, variant) in enumerate(zip(*layers, strict=True)):
            errors[list(design.broadcast.users(j)), j] = limited.log_errors(setting, variant)
        return errors

    def errors(self, design: "Design", code: Predictor) -> Errors:
        sent, limited = design.broadcast, design.limited(code)
        curves: list[list[ErrorCurve]] = [[] for _ in sent.noise]
        for j, setting in enumerate(design.unfaded_settings(code)):
            found = layer_curves(limited[j], j, setting, design.variants[j])
            for user, curve in zip(sent.users(j), found, strict=True):
                curves[user] += [curve] if curve else []
        return Errors(curves, design.exposure)

    def open(self, design: "Design", blocklength: int, stream: int) -> "Channel":
        from cachecast.phy.channel.gaussian import GaussianChannel

        return GaussianChannel(design.broadcast.noise, stream)


@dataclass(frozen=True)
class OwnChannel(Awgn):
    """A user's own channel. Nothing is known of it, so it is designed for as if it were `Awgn`."""

    function: object

    def open(self, design: "Design", blocklength: int, stream: int) -> "Channel":
        from cachecast.phy.channel.custom_channel import CustomChannel

        return CustomChannel(self.function, design.broadcast.noise, stream)


@dataclass(frozen=True)
class Design:
    """All that was chosen for one point."""

    #: The layers that are sent, each with the length of its slot.
    broadcast: Broadcast
    #: The per-user layers at which they begin (see `Broadcast.merged`).
    starts: tuple[int, ...]
    #: The layers' shares of the total power. See also `sent_powers`.
    powers: tuple[float, ...]
    variants: tuple[Variant, ...]
    #: The codes are constructed for powers this many times as large.
    design_scale: float = 1.0
    limit: PowerLimit = Average()
    channel: ChannelModel = Awgn()

    @property
    def power(self) -> float:
        """The total power: E[x²], or the limit on each frame's mean x²."""
        return math.fsum(self.powers)

    @property
    def levels(self) -> int:
        """The binary levels of all the layers' constellations."""
        return sum(variant.levels for variant in self.variants)

    @property
    def symbol_powers(self) -> tuple[float, ...]:
        """Each layer's share of the power, over the symbols of its slot."""
        length, shapes = self.broadcast.frame_length, self.broadcast.shapes
        return tuple(
            power if shape.blocklength == length else power * length / shape.blocklength
            for power, shape in zip(self.powers, shapes, strict=True)
        )

    @property
    def sent_powers(self) -> tuple[float, ...]:
        """The mean power of each layer's codewords, over the symbols of its slot."""
        return tuple(map(operator.truediv, self.symbol_powers, self._backoffs))

    @property
    def backoff(self) -> float | None:
        """The per-frame limit over the mean power of all the codewords, if they are backed off."""
        if not self.limit.backoffs:
            return None
        return max(self.power / math.fsum(map(operator.truediv, self.powers, self._backoffs)), 1.0)

    @property
    def _backoffs(self) -> Sequence[float]:
        return self.limit.backoffs or (1.0,) * len(self.powers)

    @property
    def exposure(self) -> Floats:
        """``[layers, layers]``: what a unit of each power adds to the x² in each layer's slot."""
        shared = np.zeros((len(self.powers),) * 2)
        for slot in self.broadcast.slots:
            shared[np.ix_(slot.layers, slot.layers)] = 1
        return np.asarray(shared * (np.array(self.sent_powers) / self.powers))

    @property
    def choices(self) -> Hashable:
        """All that was chosen besides the powers."""
        return self.starts, self.variants, self.broadcast.slot_lengths, type(self.limit).__name__

    def scaled_to(self, power: float) -> "Design":
        """The same codes and power ratios, at another total power."""
        factor = power / self.power
        powers = tuple(layer_power * factor for layer_power in self.powers)
        return replace(self, powers=powers, design_scale=self.design_scale / factor)

    def backed_off(self, code: Predictor, deviate: float) -> "Design":
        """With a back-off that leaves room for so many standard deviations of a slot's energy."""
        backoffs = tuple(energy.backoff(deviate) for energy in self.energies(code))
        return replace(self, limit=BackOff(backoffs))

    def energies(self, code: Predictor) -> list[FrameEnergy]:
        """For each layer, how the energy of its slot varies."""
        layers = list(map(code.interferer, self.powers, self.variants))
        return [
            FrameEnergy.of([layers[j] for j in slot.layers], slot.length)
            for slot in self.broadcast.slots
            for _ in slot.layers
        ]

    def unfaded_settings(self, code: Predictor) -> tuple[LayerSetting, ...]:
        """Each layer as its decoders see it where the gains are fixed."""
        broadcast, powers = self.broadcast, self.sent_powers
        layers = list(map(code.interferer, powers, self.variants))
        return tuple(
            LayerSetting(
                shape,
                powers[j],
                broadcast.listeners(j),
                tuple(layers[later] for later in broadcast.interferers(j)),
                self.design_scale,
                len(broadcast.earlier_layers(j)),
                owner=broadcast.owners[j],
            )
            for j, shape in enumerate(broadcast.shapes)
        )

    def settings(self, code: Predictor) -> tuple[LayerSetting, ...]:
        """Each layer as its code is built."""
        log_errors, sent = functools.cache(lambda: self.log_errors(code)), self.broadcast

        def error_rates(layer: int) -> Floats:
            errors = np.exp(np.minimum(log_errors(), 0))
            means = [errors[k].sum() / len(sent.layers(k)) for k in sent.users(layer)]
            return np.asarray(0.8 * errors[list(sent.users(layer)), layer] + 0.2 * np.array(means))

        return tuple(
            replace(setting, error_rates=functools.partial(error_rates, layer))
            for layer, setting in enumerate(self.channel.settings(self, code))
        )

    def limited(self, code: Predictor) -> Sequence[Predictor]:
        """For each layer, the code as the power limit distorts it."""
        return self.limit.predictors(
            code, self.broadcast, self.sent_powers, lambda: self.energies(code)
        )

    def log_errors(self, code: Predictor) -> Floats:
        """``[users, layers]``: predicted ln P(wrong layer | earlier ones right), or −inf."""
        return self.channel.log_errors(self, code)

    def log_error(self, code: Predictor, criterion: Criterion) -> float:
        """ln of the predicted rate of the criterion's error event (a union bound)."""
        return criterion.log_error(self.log_errors(code))

    def predicted_error(self, code: Predictor) -> float:
        """P(some user fails), approximately: all the layers' errors are taken as independent."""
        errors = np.exp(np.minimum(self.log_errors(code), 0))
        return 1.0 if (errors == 1).any() else abs(math.expm1(np.log1p(-errors).sum()))

    def transmitter(self, codecs: "Sequence[Codec]") -> "Transmitter":
        """What turns the layers' messages into frames that keep to the power limit."""
        return self.limit.transmitter(codecs, self.broadcast, self.sent_powers, self.power)

    def to_json(self) -> str:
        """Text from which `from_json` restores it exactly, for the same setting."""
        stored = {
            "starts": self.starts,
            "powers": self.powers,
            "variants": [vars(variant) for variant in self.variants],
            "design_scale": self.design_scale,
            "orthogonal": self.limit == Orthogonalised(),
            "backoffs": self.limit.backoffs,
            "slots": self.broadcast.slot_lengths,
        }
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: str, per_user: Broadcast, channel: ChannelModel) -> "Design":
        stored = json.loads(text)
        limit: PowerLimit = Average()
        if stored.get("orthogonal"):
            limit = Orthogonalised()
        elif stored.get("backoffs"):
            limit = BackOff(tuple(map(float, stored["backoffs"])))
        return cls(
            per_user.merged(stored["starts"]).in_slots(stored.get("slots")),
            starts=tuple(stored["starts"]),
            powers=tuple(map(float, stored["powers"])),
            variants=tuple(Variant(**variant) for variant in stored["variants"]),
            design_scale=float(stored["design_scale"]),
            limit=limit,
            channel=channel,
        )
