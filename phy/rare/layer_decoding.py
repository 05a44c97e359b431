"""One layer at one user, as the black box that annealing (phy/rare/annealing.py) works on."""

import math
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np
from scipy.special import log_ndtr

from cachecast.phy.channel.fading import SCORES
from cachecast.phy.code_interface import UNSHAPED
from cachecast.phy.design.block_fading import BlockFading
from cachecast.phy.design.power_limit import Average
from cachecast.phy.kernels.arrays import Bits, Integers, Samples, Words
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.rare.deep_fades import HeldFades
from cachecast.phy.rare.sampler import Draw, HeldNoise, LinkParts, Shaped
from cachecast.phy.tally import Flags
from cachecast.phy.waveform.sent_power import Scrambled


class Particles(NamedTuple):
    """A tile of frames."""

    #: ``[symbols + blocks, 32]``: the noise over its true deviation, then the fades' scores.
    noise: Samples
    #: All that fixes the signal, as sliced bits. Under the true law they are uniform.
    bits: Words
    #: `LayerDecoding.noiseless` of those bits, if it is known. Most moves leave it as it is.
    noiseless: Samples | None = None


class TrialSender:
    """A link's transmitter, for tiles whose signal follows from a string of sliced bits.

    The bits are the library, and then a scrambler of the frame's length for each level of each
    layer. A layer uses the part that lies in its slot. Several `tiles` take ``[tiles, …]`` arrays,
    and serve only `load` and a `LayerDecoding`'s `errors` and `fails`.
    """

    def __init__(self, parts: LinkParts, tiles: int = 1) -> None:
        self.parts, self.broadcast, self.tiles = parts, parts.design.broadcast, tiles
        self._scrambled = [codec for codec in parts.codecs if isinstance(codec, Scrambled)]
        self._rows = np.cumsum([0, *(codec.scrambler.shape[1] for codec in self._scrambled)])
        variants = zip(self._rows[1:], parts.design.variants, strict=False)
        #: The scramblers of the shaped layers' strongest levels.
        self.shaped_rows = [stop - 1 for stop, each in variants if each.outer_share != UNSHAPED]
        self._slots = [self.broadcast.symbols(layer) for layer in range(len(parts.codecs))]
        self.length = self.broadcast.frame_length
        model = parts.design.channel
        self.channel = (
            HeldFades(parts, model) if isinstance(model, BlockFading) else HeldNoise(parts)
        )
        #: The bits that were last loaded, and their messages.
        size = parts.library_bits + self._rows[-1] * self.length
        self.bits: Words = np.zeros((tiles, size) if tiles > 1 else size, np.uint32)
        self.messages: list[Words] = []
        self.scratch = aligned_zeros(np.float32, tiles, self.length, TILE)

    def scramblers(self, bits: Words) -> Words:
        """``[levels of all layers, n]``: a view of that part of `bits`."""
        return bits[..., self.parts.library_bits :].reshape(*bits.shape[:-1], -1, self.length)

    def interfering_rows(self, layer: int) -> list[int]:
        """The scramblers of the layers that add to this one, if each sets its own symbol alone."""
        if not self._scrambled or self.parts.design.limit != Average():
            return []
        later = self.broadcast.interferers(layer)
        rows = [row for j in later for row in range(self._rows[j], self._rows[j + 1])]
        return [] if set(rows) & set(self.shaped_rows) else rows

    def take(self, draw: Draw) -> None:
        """Load the bits of a draw, and hold its channel."""
        self.channel.take(draw)
        bits, self.messages = np.zeros_like(self.bits), []
        for ours, theirs in self._pairs(bits, draw):
            ours[...] = theirs
        self.load(bits)

    def give(self, bits: Words, draw: Draw) -> None:
        """Put `bits` in place of those of a draw."""
        for ours, theirs in self._pairs(bits, draw):
            theirs[...] = ours

    def load(self, bits: Words) -> None:
        """Fill `messages`, and hand the codecs their scramblers."""
        parts, library = self.parts, np.s_[..., : self.parts.library_bits]
        if not self.messages or not np.array_equal(bits[library], self.bits[library]):
            self.messages = [
                parts.message(j, np.atleast_2d(bits)) for j in range(len(parts.codecs))
            ]
        self.bits[:] = bits
        for codec, scrambler in zip(self._scrambled, self._of_layers(bits), strict=True):
            codec.scrambler = np.array(scrambler, order="C", ndmin=3)

    def _of_layers(self, bits: Words) -> list[Words]:
        rows = zip(pairwise(self._rows), self._slots, strict=False)
        return [self.scramblers(bits)[..., first:last, slot] for (first, last), slot in rows]

    def _pairs(self, bits: Words, draw: Draw) -> list[tuple[Words, Words]]:
        """Each part of `bits`, with the same part of the draw."""
        library, theirs = slice(self.parts.library_bits), (each[0] for each in draw.scramblers)
        scramblers = zip(self._of_layers(bits), theirs, strict=True)
        return [(bits[library], draw.subfiles[0, library]), *scramblers]


class LayerDecoding:
    """One user's decoder of one layer, given that the earlier layers were right."""

    def __init__(self, sender: TrialSender, user: int, layer: int) -> None:
        self._sender, self.user, self.layer = sender, user, layer
        broadcast, self._layers = sender.broadcast, sender.parts.transmitter.layers
        #: The symbols of the frame that the layer is sent in, and the deviation of their noise.
        self.slot, self.deviation = broadcast.symbols(layer), math.sqrt(broadcast.noise[user])
        self.symbols, blocks = self.slot.stop - self.slot.start, sender.channel.scores.shape[1]
        #: ``[symbols + blocks, 1]``: the shift of the first noise, and what that gains for each
        #: unit of ln(first scale).
        self.first_means, self.fade_shifts = np.zeros((2, self.symbols + blocks, 1), np.float32)
        if isinstance(sender.channel, HeldFades):
            # This blend of deeper fades and stronger noise lowers the SNR by the shortest path.
            weak, strong = sender.channel.gains(np.array([-1.0, 1.0]))
            self.fade_shifts[self.symbols :] = math.log(weak / strong) / 2 * self.symbols / blocks
        self.bit_count = len(sender.bits)
        #: A scrambled linear code sends any signs, and decodes alike, whatever its message is. The
        #: signal of any other can only be explored by changing the files.
        self.needs_new_files = not sender.scramblers(sender.bits).size
        self._powers = sender.parts.design.sent_powers
        self._listener = broadcast.users(layer).index(user)
        self._known = broadcast.shapes[layer].row_bits * broadcast.listener(layer, user).knows_row
        #: For each layer whose message can change what this decoder sees, its bits of the library.
        sources = map(sender.parts.sources, broadcast.access.sharing(layer, len(broadcast.shapes)))
        self._sources = [bits for bits in sources if len(bits)]

    def choose_error(self, random: np.random.Generator) -> int:
        """Pick the error that the next run aims at. Return how many there were to pick from."""
        return 1

    def channel_noise(self, particles: Particles) -> Samples:
        """``[symbols, 32]``: what the channel adds in the slot, in the units of y/h, unfaded."""
        return particles.noise[..., : self.symbols, :] * self.deviation

    def noiseless(self, bits: Words) -> Samples:
        """``[tiles, n, 32]``: the signal less the earlier layers as they were sent."""
        sender, signal = self._sender, np.zeros_like(self._sender.scratch)
        sender.load(bits)
        if sender.parts.design.limit == Average():
            # The layers then simply add up, so the earlier ones need not be sent at all.
            for j in self.layer, *sender.broadcast.interferers(self.layer):
                gain = math.sqrt(self._powers[j])
                self._layers.codecs[j].superpose(sender.messages[j], gain, signal, clear=False)
            return signal
        sender.parts.transmitter.send(sender.messages, signal, np.empty((len(signal), TILE)))
        for earlier in sender.broadcast.earlier_layers(self.layer):
            self._layers.cancel(earlier, sender.messages[earlier], signal)
        return signal

    def errors(self, particles: Particles) -> Words:
        """``[1, bits]``: the decoded message XOR the one that was sent.

        It cancels the layers that were sent, and gives the owner the true row, as no receiver can.
        """
        sender, residual = self._sender, self._sender.scratch
        sender.load(particles.bits)
        residual[:, self.slot] = self.channel_noise(particles)
        residual[:, : self.slot.start] = residual[:, self.slot.stop :] = 0
        scores = particles.noise[..., self.symbols :, :]
        inverse_noise = sender.channel.equalise(self.user, residual, scores)
        known = particles.noiseless
        residual += self.noiseless(particles.bits) if known is None else known
        sent = sender.messages[self.layer]
        decoded = np.zeros_like(sent)
        decoded[:, : self._known] = sent[:, : self._known]
        self._layers.codecs[self.layer].decode(self._listener, residual, decoded, inverse_noise)
        return sent ^ decoded

    def fails(self, particles: Particles) -> Flags:
        """``[32]``: the frames in which the layer is decoded wrongly."""
        return _any_set(self.errors(particles))

    def with_new_scramblers(
        self, bits: Words, symbols: Integers, random: np.random.Generator
    ) -> Words:
        """A copy of `bits`, with the scramblers of these rows of `Particles.noise` redrawn."""
        bits, symbols = bits.copy(), symbols[symbols < self.symbols]
        # Under a per-frame limit, the energy of the other time slots sets the gain of this one.
        chosen = random.random((self._sender.length,)) < len(symbols) / self.symbols
        chosen[self.slot] = False
        chosen[self.slot.start + symbols] = True
        scramblers = self._sender.scramblers(bits)
        old, new = scramblers[:, chosen], random_words(random, len(scramblers), int(chosen.sum()))
        # A shaped layer's two strongest levels flip together. Else all its symbols would change.
        for row in self._sender.shaped_rows:
            new[row] = old[row] ^ old[row - 1] ^ new[row - 1]
        scramblers[:, chosen] = new
        return bits

    def trade_interference(
        self, particles: Particles, scale: float, random: np.random.Generator
    ) -> None:
        """Redraw the later layers' symbols in place, and change the noise so that y stays the same.

        The decoder cannot tell, so it need not run. Each symbol takes its own Metropolis step, for
        unfaded noise of mean 0 and of `scale` times the true deviation.
        """
        if not (rows := self._sender.interfering_rows(self.layer)):
            return
        noise, bits, noiseless = particles
        assert noiseless is not None
        flips, proposed = random_words(random, len(rows), self.symbols), bits.copy()
        self._sender.scramblers(proposed)[rows, self.slot] ^= flips
        change = (self.noiseless(proposed) - noiseless)[0, self.slot]
        traded = noise - change / np.float32(self.deviation)
        allowed = random.standard_exponential(noise.shape, np.float32) * np.float32(2 * scale**2)
        taken = traded**2 - noise**2 < allowed
        lanes = np.packbits(taken, bitorder="little").view(np.uint32)
        self._sender.scramblers(bits)[rows, self.slot] ^= flips & lanes
        change *= taken
        noiseless[0, self.slot] += change
        noise -= change / np.float32(self.deviation)

    def with_new_files(self, particles: Particles, random: np.random.Generator) -> Particles:
        """Flip a few of the bits that one layer carries, or redraw them all.

        The noise changes its sign wherever this layer's codeword does. For a linear code that turns
        an error on the old codeword into the same error on the new one. The move is as likely as
        its reverse, and keeps the noise's law.
        """
        sources, bits = self._sources[random.integers(len(self._sources))], particles.bits.copy()
        if random.random() < 0.5:
            bits[random.choice(sources, random.geometric(0.5))] ^= np.uint32(2**32 - 1)
        else:
            bits[sources] = random_words(random, len(sources))
        messages = (self._sender.parts.message(self.layer, b[None]) for b in (bits, particles.bits))
        new, old = map(self._codewords, messages)
        noise = particles.noise.copy()
        noise[: self.symbols][(new < 0) != (old < 0)] *= -1
        return Particles(noise, bits)

    def _codewords(self, message: Words) -> Samples:
        """``[symbols, 32]``: the layer's codewords at unit power, under the present scramblers."""
        residual = self._sender.scratch
        self._layers.codecs[self.layer].superpose(message, 1.0, residual, clear=True)
        return residual[0, self.slot].copy()


class WordDecoding(LayerDecoding):
    """A decoder that fails only if it is off by one given word of a scrambled linear code.

    That word is picked for each run from `messages`, ``[words, bits]``. A particle's noise counts
    as positive towards the wrong codeword, and starts halfway there.
    """

    def __init__(self, sender: TrialSender, user: int, layer: int, messages: Bits) -> None:
        super().__init__(sender, user, layer)
        self._messages = messages
        self._aim_at(0)

    def choose_error(self, random: np.random.Generator) -> int:
        """Pick the word that the next run aims at. Return how many there were to pick from."""
        self._aim_at(int(random.integers(len(self._messages))))
        return len(self._messages)

    def rough_log_rate(self) -> float:
        """ln of the words' union bound, if the later layers were Gaussian noise."""
        later = sum(self._powers[j] for j in self._sender.broadcast.interferers(self.layer))
        distance = np.linalg.norm(self.first_means) / math.sqrt(1 + later / self.deviation**2)
        return float(log_ndtr(-distance)) + math.log(len(self._messages))

    def _aim_at(self, word: int) -> None:
        self._error = self._messages[word, None] * np.uint32(2**32 - 1)
        gain = math.sqrt(self._powers[self.layer]) / self.deviation
        means, channel = np.abs(self._towards_word()[:, 0]) * (gain / 2), self._sender.channel
        if isinstance(channel, HeldFades):
            # The likeliest way to this word: each block has the score z of least z² + |g|²·Σ mean².
            blocks = channel.block_of[self.slot]
            energies = np.bincount(blocks, means**2, len(channel.scores[0]))
            scores = SCORES[(SCORES**2 + np.outer(energies, channel.gains(SCORES))).argmin(axis=1)]
            means = np.append(means * np.sqrt(channel.gains(scores))[blocks], scores)
        self.first_means = means[:, None].astype(np.float32)

    def _towards_word(self) -> Samples:
        """``[symbols, 32]``: the wrong codeword less the one that was last loaded."""
        sent, codec = self._sender.messages[self.layer], self._sender.parts.codecs[self.layer]
        if sent.shape < self._error.shape:
            sent = cast(Shaped, codec).with_shaping_bits(sent)
        return self._codewords(sent ^ self._error) - self._codewords(sent)

    def channel_noise(self, particles: Particles) -> Samples:
        self._sender.load(particles.bits)
        return super().channel_noise(particles) * np.copysign(np.float32(1), self._towards_word())

    def fails(self, particles: Particles) -> Flags:
        """``[32]``: the frames in which the layer is off by exactly this word."""
        errors = self.errors(particles)
        return ~_any_set(errors ^ self._error[:, : errors.shape[1]])


def random_words(random: np.random.Generator, *shape: int) -> Words:
    """Uniform sliced bits."""
    return random.integers(2**32, size=shape, dtype=np.uint32)


def _any_set(words: Words) -> Flags:
    """``[32]``: the frames in which a tile of sliced bits has a 1."""
    mask = np.bitwise_or.reduce(words, axis=1)
    return np.unpackbits(mask.view(np.uint8), bitorder="little").view(np.bool_)
