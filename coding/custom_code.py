"""A user's own layer code, on plain arrays, and the adapter that puts it on tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cachecast.phy.broadcast import LayerShape
from cachecast.phy.channel.custom_channel import checked_samples
from cachecast.phy.code_interface import Codec, Interferer, LayerSetting, Variant
from cachecast.phy.input_errors import InputError
from cachecast.phy.kernels.arrays import Bits, Floats, Samples, Words
from cachecast.phy.kernels.tile import slice_bits, tile_signal, unslice_bits, untile_signal
from cachecast.phy.theory.random_coding import NormalApproximation
from cachecast.phy.waveform.sent_power import probe_frames


@dataclass(frozen=True, kw_only=True)
class CodeLayer:
    """What a user's code is built for: 2^row_bits × 2^column_bits words of `blocklength` symbols.

    `sinr` is the owner's: the layer's power over its noise and the later layers' power, not in
    dB. `rng` is the same on every worker and for every seed, so all build the same code from it.
    """

    blocklength: int
    row_bits: int
    column_bits: int
    sinr: float
    rng: np.random.Generator

    @property
    def bits(self) -> int:
        """Length of a message: the row, then the column."""
        return self.row_bits + self.column_bits


class PlainCodec(Protocol):
    """A built code, on arrays with a frame in each row."""

    def encode(self, bits: Bits) -> ArrayLike:
        """``[frames, bits]`` → ``[frames, n]`` symbols of mean square 1."""

    def decode(self, received: Floats, noise_variance: Any, row: Bits | None) -> ArrayLike:
        """``[frames, n]`` of codeword + noise → ``[frames, bits]``, the row included.

        The noise includes the later layers. Its variance is a float or, if the codec has the
        attribute ``per_sample_noise = True``, an array ``[frames, n]``. Only the owner gets `row`,
        ``[frames, row_bits]``.
        """


class TiledCodec:
    """A `PlainCodec` as a `Codec`. It checks all that the plain one returns."""

    def __init__(self, plain: PlainCodec, setting: LayerSetting, name: str) -> None:
        self._plain, self._setting, self._name = plain, setting, name
        #: The factor by which the plain codec's words are multiplied.
        self.scale = 1.0
        self._check_power()

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        if clear:
            signal.fill(0)
        signal += tile_signal(self._encode(unslice_bits(message)) * (gain * self.scale))

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        setting, row_bits = self._setting, self._setting.shape.row_bits
        user = setting.listeners[listener]
        row = unslice_bits(message[:, :row_bits]) if user.knows_row and row_bits else None
        power = setting.power * self.scale**2
        received = untile_signal(residual).astype(np.float64) / math.sqrt(power)
        noise: float | Floats = user.noise
        if getattr(self._plain, "per_sample_noise", False):
            if inverse_noise is not None:
                noise = 1 / untile_signal(inverse_noise).astype(np.float64)
            noise = np.broadcast_to(noise, received.shape)
        variance = (noise + setting.interference) / power
        bits = np.asarray(self._plain.decode(received, variance, row))
        shape = (len(received), setting.shape.bits)
        if bits.shape != shape or not ((bits == 0) | (bits == 1)).all():
            raise InputError(
                f"decode of code {self._name!r} returned {bits.dtype} of shape {bits.shape}; "
                f"return only 0 and 1, in shape {shape}"
            )
        known = 0 if row is None else row_bits
        message[:, known:] = slice_bits(bits[:, known:])

    def _encode(self, bits: Bits) -> Samples:
        shape = (len(bits), self._setting.shape.blocklength)
        origin = f"the output of encode of code {self._name!r}"
        return checked_samples(self._plain.encode(bits), shape, origin)

    def _check_power(self) -> None:
        """Refuse a code whose mean square is clearly not 1: its own LLRs would be wrong."""
        shape = self._setting.shape
        frames = probe_frames(shape.blocklength)
        messages = np.random.default_rng(0).integers(0, 2, (frames, shape.bits), np.uint8)
        powers = np.mean(self._encode(messages).astype(np.float64) ** 2, axis=1)
        if abs(powers.mean() - 1) > 0.002 + 6 * powers.std() / math.sqrt(frames):
            raise InputError(
                f"encode of code {self._name!r} gives symbols of mean square {powers.mean():.4g}; "
                "scale them to 1"
            )


@dataclass(frozen=True)
class CustomFamily:
    """A user's code as a `CodeFamily`: `name`, `revision`, `build` and perhaps `log_error`."""

    code: Any

    @property
    def name(self) -> str:
        return str(self.code.name)

    def variants(self, shape: LayerShape, log_error: float) -> Sequence[Variant]:
        return (Variant(),)

    def interferer(self, power: float, variant: Variant) -> Interferer:
        return Interferer(power, spherical=bool(getattr(self.code, "constant_energy", True)))

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        if not hasattr(self.code, "log_error"):
            return NormalApproximation().log_errors(setting, variant)
        shape, errors = setting.shape, np.full(len(setting.listeners), -np.inf)
        for number, user in enumerate(setting.listeners):
            if bits := user.unknown_bits(shape):
                sinr = setting.power / (user.noise + setting.interference)
                errors[number] = self.code.log_error(shape.blocklength, bits, sinr)
        if not (errors < np.inf).all():
            raise InputError(f"log_error of code {self.name!r} returned NaN or inf; return ln P")
        return errors

    def build(self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int) -> Codec:
        shape, scale = setting.shape, setting.design_scale
        built_for = CodeLayer(
            blocklength=shape.blocklength,
            row_bits=shape.row_bits,
            column_bits=shape.column_bits,
            sinr=setting.power / (setting.listeners[0].noise / scale + setting.interference),
            rng=np.random.default_rng(layer),
        )
        return TiledCodec(self.code.build(built_for), setting, self.name)

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        return 1e-7 * setting.shape.blocklength * len(setting.listeners)

    def codec_bytes(self, setting: LayerSetting, variant: Variant) -> int:
        return 1024 * setting.shape.blocklength
