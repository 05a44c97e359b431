"""One layer at one user, as the black box that annealing (phy/rare/annealing.py) works on."""

import math

import numpy as np
from scipy.special import log_ndtr

from cachecast.coding.caching.library import apply_xors
from cachecast.experiments.link.steered_link import SteeredLink, differing_frames
from cachecast.phy.kernels.arrays import Bits, Integers, Samples, Words
from cachecast.phy.rare.annealing import Lanes, Particles, random_words


class LayerDecoding:
    """A `Decoding` of one layer, given that the earlier ones were right.

    A frame's bits are the link's `bits`: the library, and then the scramblers.
    """

    def __init__(self, link: SteeredLink, user: int, layer: int) -> None:
        self._link, self.user, self.layer = link, user, layer
        #: The symbols of the frame that the layer is sent in, and the deviation of their noise.
        self.slot, self.deviation = link.slots[layer], math.sqrt(link.broadcast.noise[user])
        self.first_means = np.zeros((self.slot.stop - self.slot.start, 1), np.float32)
        self.bit_count = len(link.bits)
        # A scrambled linear code sends any signs, and decodes alike, whatever its message is.
        self.needs_new_files = not np.diff(link.first_rows).all()
        #: For each layer whose message can change what this decoder sees, its bits of the library.
        layers = link.broadcast.access.sharing(layer, len(link.codecs))
        sources = [_sources(link.link.plan.messages[each].ranges) for each in layers]
        self._sources = [bits for bits in sources if len(bits)]

    def choose_error(self, random: np.random.Generator) -> int:
        """Pick the error that the next run aims at. Return how many there were to pick from."""
        return 1

    def channel_noise(self, particles: Particles) -> Samples:
        """``[symbols, 32]``: what the channel adds in the slot, in the units of y/h."""
        return particles.noise * self.deviation

    def errors(self, particles: Particles) -> Words:
        """``[1, bits]``: the decoded message XOR the one that was sent."""
        link, space, noise = self._link, self._link.space, self.channel_noise(particles)
        link.send(particles.bits)
        space.residual[:] = space.signal
        space.residual[0, self.slot] += noise
        link.link.decode_layer(self.user, self.layer, space.residual, space)
        return space.messages[self.layer] ^ space.decoded[self.layer]

    def fails(self, particles: Particles) -> Lanes:
        """``[32]``: the frames in which the layer is decoded wrongly."""
        errors = self.errors(particles)
        return differing_frames(errors, np.zeros_like(errors))

    def with_new_scramblers(
        self, bits: Words, symbols: Integers, random: np.random.Generator
    ) -> Words:
        """A copy of `bits`, with the scramblers of these symbols of the slot redrawn."""
        link, bits = self._link, bits.copy()
        # Under a per-frame limit, the energy of the other time slots sets the gain of this one.
        chosen = random.random((link.blocklength,)) < len(symbols) / len(self.first_means)
        chosen[self.slot] = False
        chosen[self.slot.start + symbols] = True
        scramblers = bits[len(bits) - link.scramblers.size :].reshape(link.scramblers.shape)
        scramblers[:, chosen] = random_words(random, len(scramblers), int(chosen.sum()))
        return bits

    def with_new_files(self, particles: Particles, random: np.random.Generator) -> Particles:
        """Flip a few of the bits that one layer carries, or redraw them all.

        The noise changes its sign wherever this layer's codeword does. For a linear code that turns
        an error on the old codeword into the same error on the new one.
        """
        sources, bits = self._sources[random.integers(len(self._sources))], particles.bits.copy()
        if random.random() < 0.5:
            bits[random.choice(sources, random.geometric(0.5))] ^= np.uint32(2**32 - 1)
        else:
            bits[sources] = random_words(random, len(sources))
        new, old = (self._codewords(self._message(each)) for each in (bits, particles.bits))
        flipped = (new < 0) != (old < 0)
        return Particles(np.where(flipped, -particles.noise, particles.noise), bits)

    def _message(self, bits: Words) -> Words:
        """``[1, bits]``: the layer's message, in a frame with these bits."""
        message = np.empty_like(self._link.space.messages[self.layer])
        apply_xors(self._link.link.plan.messages[self.layer].ranges, bits[None], message)
        return message

    def _codewords(self, message: Words) -> Samples:
        """``[symbols, 32]``: the layer's codewords at unit power, under the present scramblers."""
        residual = self._link.space.residual
        self._link.link.codecs[self.layer].superpose(message, 1.0, residual, clear=True)
        return residual[0, self.slot].copy()


class WordDecoding(LayerDecoding):
    """A `Decoding` that fails only if it is off by one given word of a scrambled linear code.

    That word is picked for each run from `messages`, ``[words, bits]``. A particle's noise counts
    as positive towards the wrong codeword, and starts halfway there.
    """

    def __init__(self, link: SteeredLink, user: int, layer: int, messages: Bits) -> None:
        super().__init__(link, user, layer)
        self._messages = messages
        self._aim_at(0)

    def choose_error(self, random: np.random.Generator) -> int:
        """Pick the word that the next run aims at. Return how many there were to pick from."""
        self._aim_at(int(random.integers(len(self._messages))))
        return len(self._messages)

    def rough_log_rate(self) -> float:
        """ln of the words' union bound, if the later layers were Gaussian noise."""
        link = self._link
        later = sum(link.link.powers[j] for j in link.broadcast.interferers(self.layer))
        distance = np.linalg.norm(self.first_means) / math.sqrt(1 + later / self.deviation**2)
        return float(log_ndtr(-distance)) + math.log(len(self._messages))

    def _aim_at(self, word: int) -> None:
        self._error = self._messages[word, None] * np.uint32(2**32 - 1)
        gain = math.sqrt(self._link.link.powers[self.layer]) / self.deviation
        self.first_means = np.abs(self._towards_word()[:, :1]) * (gain / 2)

    def _towards_word(self) -> Samples:
        """``[symbols, 32]``: the wrong codeword less the one that was last sent."""
        sent = self._link.space.messages[self.layer]
        return self._codewords(sent ^ self._error) - self._codewords(sent)

    def channel_noise(self, particles: Particles) -> Samples:
        """``[symbols, 32]``: what the channel adds in the slot, in the units of y/h."""
        self._link.send(particles.bits)
        return particles.noise * np.copysign(np.float32(self.deviation), self._towards_word())

    def fails(self, particles: Particles) -> Lanes:
        """``[32]``: the frames in which the layer is off by exactly this word."""
        return ~differing_frames(self.errors(particles), self._error)


def _sources(ranges: Integers) -> Integers:
    """The bits that an `XorMap` with these ranges reads."""
    spans = [np.arange(source, source + length) for _, source, length in ranges.tolist()]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *spans]))
