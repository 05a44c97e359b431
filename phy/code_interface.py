"""What the link asks of a layer code: a family predicts and builds, a codec encodes and decodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.kernels.arrays import Floats, Samples, Words

#: The `outer_share` of a constellation whose points are equally likely.
UNSHAPED = 0.5


@dataclass(frozen=True)
class Variant:
    """A family's discrete choices for one layer. `levels` is 0 where there is no constellation."""

    levels: int = 0
    crc_bits: int = 0
    #: How often the two strongest levels have the same sign, which makes an outer point. It is
    #: less for a shaped layer. The repr is hashed in stored results, and so stays without it.
    outer_share: float = field(default=UNSHAPED, repr=False)


@dataclass(frozen=True)
class Interferer:
    """A later layer, as the decoders of the earlier ones meet it.

    Its symbols are Σ ±a over `amplitudes`, with independent signs, so that Σ a² = `power`.
    Without amplitudes, decoders take them as Gaussian.
    """

    power: float
    amplitudes: tuple[float, ...] = ()
    #: For a layer without amplitudes: whether all its words have the same energy.
    spherical: bool = False
    #: As in `Variant`. Demappers use it, and predictions take the points as equally likely.
    outer_share: float = UNSHAPED

    @property
    def is_gaussian(self) -> bool:
        """Whether its words are Gaussian in their energy too, and so can be of any loudness."""
        return not self.amplitudes and not self.spherical

    def times(self, factor: float) -> "Interferer":
        """The same layer with so many times the power."""
        amplitudes = tuple(amplitude * factor**0.5 for amplitude in self.amplitudes)
        return replace(self, power=self.power * factor, amplitudes=amplitudes)


@dataclass(frozen=True)
class LayerSetting:
    """One layer as its decoders see it: y/h = codeword + later layers + N(0, listener.noise).

    The owner is the first listener. The code is constructed as if every power were
    `design_scale` times as large, and is decoded at the true powers.
    """

    shape: LayerShape
    power: float
    listeners: tuple[Listener, ...]
    later: tuple[Interferer, ...] = ()
    design_scale: float = 1.0
    #: How many layers are decoded before this one.
    earlier_layers: int = 0
    #: Whether the later layers are orthogonal to this one's word, and to each other.
    orthogonal: bool = False
    #: That of the layer's own `Variant`. A family that shapes fills it in.
    outer_share: float = UNSHAPED
    #: In a whole design, this gives each listener a part of its predicted error rate: mostly the
    #: layer's own, but never none. It tells a decoder which shortcuts are harmless.
    error_rates: Callable[[], Floats] | None = field(default=None, compare=False)
    #: The user who owns the layer, by which its measured corrections are found.
    owner: int = field(default=0, compare=False)

    @property
    def interference(self) -> float:
        """Total power of the later layers."""
        return sum(layer.power for layer in self.later)


class Predictor(Protocol):
    """What power allocation needs of a code. It builds nothing, and is called often."""

    def variants(self, shape: LayerShape, log_error: float) -> Sequence[Variant]:
        """The variants worth trying for a layer that is to fail with probability e^log_error.

        Raises `Impossible` if the code cannot carry this shape.
        """

    def interferer(self, power: float, variant: Variant) -> Interferer:
        """A layer of this code as interference."""

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        """ln P(wrong layer | earlier layers cancelled), per listener; −inf if nothing is unknown.

        It may exceed 0 (a union bound), and need not be monotonic in the power.
        """


@dataclass(frozen=True)
class WrappedCode:
    """The base of a `Predictor` that has another's variants, and changes only its errors."""

    code: Predictor

    def variants(self, shape: LayerShape, log_error: float) -> Sequence[Variant]:
        return self.code.variants(shape, log_error)

    def interferer(self, power: float, variant: Variant) -> Interferer:
        return self.code.interferer(power, variant)


class Codec(Protocol):
    """A built layer code, on tiles. A message is ``[tiles, bits]``: the row, then the column."""

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        """Add `gain` times the unit-power codewords to `signal`, which `clear` zeroes first."""

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        """Fill `message` from `residual`, for `setting.listeners[listener]`.

        If that listener knows the row, `message` holds it on entry. Under fading, `inverse_noise`
        is 1/(noise variance) of each sample, ``[tiles, n, 32]``, or of each frame,
        ``[tiles, 1, 32]``. It takes the place of the listener's noise.
        """


class CodeFamily(Predictor, Protocol):
    """A kind of layer code."""

    def build(self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int) -> Codec:
        """Construct the code of layer number `layer`. Only random codebooks depend on `seed`."""

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        """Rough time to decode one frame. A formula, never a clock: it sets the batch sizes."""

    def codec_bytes(self, setting: LayerSetting, variant: Variant) -> int:
        """Rough memory of the built codec, with its share of any scratch arrays."""
