"""The waveform link with its files, its scramblers and its noise in a sampler's hands.

The sampler may know what was sent. The transmitter and the receivers are those of a plain run.
"""

import functools
import operator
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.caching.library import Library
from cachecast.experiments.link.waveform import WaveformLink
from cachecast.phy.channel.gaussian import GaussianChannel
from cachecast.phy.kernels.arrays import Floats, Samples, Words
from cachecast.phy.kernels.tile import TILE, aligned_zeros, count_tiles
from cachecast.phy.rare.weights import weighted_tally
from cachecast.phy.tally import Tally
from cachecast.phy.waveform.time_slots import SlotCodec

#: Pilot runs use the tiles from this one on, which no measurement reaches.
PILOT_TILE = 2**57
#: Sets the samplers' own random numbers apart from the library's and the noise.
_SAMPLER_KEY = 0x9E3779B97F4A7C15


class _HeldLibrary(Library):
    """One tile of subfiles, which stays as a sampler leaves it."""

    def __init__(self, words: Words) -> None:
        self._words = words

    def draw(self, first_tile: int, tiles: int) -> Words:
        return self._words


class SteeredLink(ABC):
    """A `Simulator` that takes over `link`, and runs it one tile at a time.

    The scramblers make the bits that the levels send independent and uniform, so that a sampler
    can steer them like the noise.
    """

    def __init__(self, link: WaveformLink, stream: int) -> None:
        self.link, self.space = link, link.workspace(1)
        self.broadcast, self.blocklength = link.plan.broadcast, self.space.signal.shape[1]
        self.sampler_stream = stream ^ _SAMPLER_KEY
        #: ``[users, n, 32]``: what the channel adds to the signal, in the units of y/h.
        self.noise = aligned_zeros(np.float32, len(self.broadcast.noise), self.blocklength, TILE)
        self._silence = aligned_zeros(np.float32, 1, self.blocklength, TILE)
        self._gaussian = GaussianChannel(self.broadcast.noise, stream)
        link.channel = self

        #: Each layer's own codec, and the symbols of the frame that it is sent in.
        self.codecs: list[Any] = [c.codec if isinstance(c, SlotCodec) else c for c in link.codecs]
        whole = slice(0, self.blocklength)
        self.slots = [c.symbols if isinstance(c, SlotCodec) else whole for c in link.codecs]
        levels = [codec.scrambler.shape[1] for codec in link.scrambled] or [0] * len(self.codecs)
        #: Layer l has the rows from `first_rows[l]` to `first_rows[l + 1]` of `scramblers`.
        self.first_rows: list[int] = np.cumsum([0, *levels]).tolist()
        size = sum(levels) * self.blocklength
        #: All that fixes a tile's signal, as sliced bits: the library, and then the scramblers.
        self.bits: Words = np.zeros(link.plan.library_bits + size, np.uint32)
        self._subfiles, scramblers = np.split(self.bits, [link.plan.library_bits])
        #: ``[levels of all layers, n]``. A change takes effect at `rescramble`.
        self.scramblers: Words = scramblers.reshape(-1, self.blocklength)
        self._library, self.space.library = self.space.library, _HeldLibrary(self._subfiles[None])
        self._scramblers, self.space.scramblers = self.space.scramblers, []
        self.frame_powers = np.zeros((1, TILE))

    @abstractmethod
    def steer(self, tile: int) -> None:
        """Change the noise and the scramblers of a fresh tile, so that errors are likely."""

    @abstractmethod
    def weights(self, wrong: NDArray[np.bool_]) -> Floats:
        """``[32]``: the weights of the frames just run, given whose files were `wrong`."""

    def tally(self, start: int, stop: int) -> Tally:
        """Simulate frames start … stop − 1."""
        tiles = range(start // TILE, count_tiles(stop))
        return functools.reduce(operator.add, (self._tally_tile(t, start, stop) for t in tiles))

    def _tally_tile(self, tile: int, start: int, stop: int) -> Tally:
        first, last = max(start - tile * TILE, 0), min(stop - tile * TILE, TILE)
        self.draw(tile)
        # Steering changes the signal, so its power is taken before.
        power_sum = float(self.frame_powers[0, first:last].sum())
        self.steer(tile)
        counts, wrong = self.run(tile, first, last)
        return weighted_tally(replace(counts, power_sum=power_sum), wrong, self.weights(wrong))

    def draw(self, tile: int) -> None:
        """Draw a tile's files, scramblers and noise from their true laws, and transmit it."""
        self.scramblers.fill(0)
        for layer, scramblers in enumerate(self._scramblers):
            self._scramblers_of(layer)[:] = scramblers.draw(tile)[0]
        self._subfiles[:] = self._library.draw(tile, 1)[0, : len(self._subfiles)]
        self.rescramble()
        self.link.transmit(tile, self.space, self.frame_powers)
        for user in range(len(self.noise)):
            self._gaussian.carry(user, tile, self._silence, self.noise[user : user + 1])

    def rescramble(self) -> None:
        """Hand `scramblers` to the codecs, which the transmitter and the receivers share."""
        for layer, codec in enumerate(self.link.scrambled):
            codec.scrambler = self._scramblers_of(layer)[None].copy()

    def _scramblers_of(self, layer: int) -> Words:
        return self.scramblers[
            self.first_rows[layer] : self.first_rows[layer + 1], self.slots[layer]
        ]

    def send(self, bits: Words) -> None:
        """Replace the `bits` of the tile that was last drawn, and transmit it again."""
        if np.array_equal(bits, self.bits):
            return
        same_files = np.array_equal(bits[: len(self._subfiles)], self._subfiles)
        self.bits[:] = bits
        self.rescramble()
        if same_files:
            self.link.transmitter.send(self.space.messages, self.space.signal, self.frame_powers)
        else:
            self.link.transmit(0, self.space, self.frame_powers)

    def run(self, tile: int, first: int = 0, last: int = TILE) -> tuple[Tally, NDArray[np.bool_]]:
        """The counts of the tile's frames first … last − 1, and ``[users, 32]``: who was wrong."""
        counts = self.link.tally(tile * TILE + first, tile * TILE + last)
        files = zip(self.space.files, self.space.recovered, strict=True)
        wrong = np.array([differing_frames(sent, recovered) for sent, recovered in files])
        wrong[:, :first] = wrong[:, last:] = False
        return counts, wrong

    def carry(self, user: int, first_tile: int, signal: Samples, received: Samples) -> None:
        """Act as the link's channel."""
        np.add(signal, self.noise[user], out=received)


def differing_frames(sent: Words, decoded: Words) -> NDArray[np.bool_]:
    """``[32]``: the frames in which two tiles of sliced bits differ."""
    mask = np.bitwise_or.reduce(sent ^ decoded, axis=1)
    return np.unpackbits(mask.view(np.uint8), bitorder="little").view(np.bool_)
