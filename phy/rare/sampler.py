"""What the waveform link asks of a rare-event sampler, and what a code may offer to one.

The link draws some frames from their true law, and a sampler steers that draw so that errors are
likely. The frames then go through the transmitter and the receivers of a plain run, and the sampler
weighs those that failed. It may know what was sent; no receiver does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from cachecast.phy.channel.gaussian import Channel, GaussianChannel
from cachecast.phy.code_interface import Codec, Predictor
from cachecast.phy.design.design import Design
from cachecast.phy.kernels.arrays import Bits, Floats, Integers, Samples, Words
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.tally import Flags
from cachecast.phy.waveform.superposition import Transmitter

#: Pilot runs use the tiles from this one on, which no measurement reaches.
PILOT_TILE = 2**57


@dataclass
class Draw:
    """All that is random in some tiles of frames."""

    first_tile: int
    #: ``[tiles, at least LinkParts.library_bits]``, sliced.
    subfiles: Words
    #: Per layer, ``[tiles, levels, symbols of its slot]``; empty for a code without scramblers.
    #: They make the bits that the levels send independent and uniform, whatever the files are.
    scramblers: list[Words]
    #: It holds the noise and the fades.
    channel: Channel


class Sampler(Protocol):
    """Makes errors common, and says how much more common."""

    #: The most tiles that it takes at a time. They never straddle a multiple of this number.
    tiles: int
    #: Whether it changes the subfiles or the scramblers, and not only the channel.
    steers_signal: bool

    def steer(self, draw: Draw) -> None:
        """Change a draw from the true law, in a way that depends on its tiles' numbers alone.

        On entry the codecs hold the draw's scramblers.
        """

    def weights(self, first_tile: int, failed: Flags) -> Floats:
        """``[32·tiles]``: true over drawn density. Only that of a `failed` frame is read."""


class LinkParts(NamedTuple):
    """What a sampler is built from. It may use the codecs, and leave any scrambler in them."""

    design: Design
    code: Predictor
    #: Each layer's codec, for the symbols of its slot.
    codecs: Sequence[Codec]
    transmitter: Transmitter
    library_bits: int
    #: Gives a layer's message, ``[tiles, bits]``, from its number and `Draw.subfiles`.
    message: Callable[[int, Words], Words]
    #: Gives the bits of the library that a layer's message depends on.
    sources: Callable[[int], Integers]
    stream: int

    @property
    def sampler_stream(self) -> int:
        """The key of the sampler's own random numbers, apart from the library's and the noise."""
        return self.stream ^ 0x9E3779B97F4A7C15


@dataclass(frozen=True)
class Offer:
    """A sampler that is sound for some design, with what it costs. It is sent to workers."""

    #: For the result column `sampler`.
    name: str
    build: Callable[[LinkParts], Sampler]
    #: Rough time of a frame over that of a plain one. It sets the batch sizes.
    cost: float
    #: Above this error rate, plain frames reach a given precision sooner.
    plain_above: float
    #: A gap search keeps to plain frames while they would take less than this.
    patience_seconds: float = 10.0
    #: Whether it can fail to draw errors, so that a pilot run must first show that it works.
    needs_trial: bool = False


@runtime_checkable
class OffersSampler(Protocol):
    """A `CodeFamily` that has a better sampler than annealing."""

    def sampler(self, design: Design) -> Offer | None:
        """Its sampler for fixed gains and Gaussian noise, if that is sound for this design."""


@runtime_checkable
class OffersWords(Protocol):
    """A `Scrambled` linear codec that knows the codewords behind its error floor."""

    def low_weight_words(self, knows_row: bool) -> list[Bits]:
        """Groups of equally likely errors, each as messages, ``[words, bits]``. None is in two."""


class Shaped(Protocol):
    """An `OffersWords` codec that is linear in a message and its shaping bits together.

    Its low-weight words end in their shaping bits, and its `superpose` takes messages that do.
    """

    def with_shaping_bits(self, message: Words) -> Words:
        """`message`, followed by any shaping bits that it has under the present scrambler."""


class HeldNoise:
    """A `Channel` for one tile, whose noise is in a sampler's hands."""

    def __init__(self, parts: LinkParts) -> None:
        broadcast = parts.design.broadcast
        self._gaussian = GaussianChannel(broadcast.noise, parts.stream)
        #: ``[users, n, 32]``: what it adds to the signal, in the units of y/h.
        self.noise = aligned_zeros(np.float32, len(broadcast.noise), broadcast.frame_length, TILE)
        #: ``[users, blocks, 32]``: the score of each fade, which is a standard normal variable.
        self.scores: Samples = self.noise[:, :0]

    def take(self, draw: Draw) -> None:
        """Draw the tile's noise from its true law, and stand in for the draw's channel."""
        self.noise.fill(0)
        for user, noise in enumerate(self.noise[:, None]):
            self._gaussian.carry(user, draw.first_tile, noise, noise)
        draw.channel = self

    def equalise(self, user: int, noise: Samples, scores: Samples) -> Samples | None:
        """Divide a frame's `noise` by fades with these scores, and return its `inverse_noise`."""
        return None

    def carry(
        self, user: int, first_tile: int, signal: Samples, received: Samples
    ) -> Samples | None:
        noise = self.noise[user].copy()
        inverse_noise = self.equalise(user, noise, self.scores[user])
        np.add(signal, noise, out=received)
        return inverse_noise
