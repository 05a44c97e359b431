"""The waveform link: real subfiles, codewords and noise, from the library to the users' files."""

import functools
import operator
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise, starmap

import numpy as np

from cachecast.coding.caching.library import Library, apply_xors
from cachecast.coding.caching.plan.bit_plan import BitPlan, XorMap
from cachecast.phy.code_interface import Codec, CodeFamily
from cachecast.phy.design.design import Design
from cachecast.phy.design.power_limit import Orthogonalised
from cachecast.phy.error_counter import SPAN, ErrorCounter
from cachecast.phy.kernels.arrays import Floats, Integers, Samples, Words
from cachecast.phy.kernels.tile import TILE, aligned_zeros, count_tiles, unslice_bits
from cachecast.phy.rare.sampler import Draw, LinkParts, Sampler
from cachecast.phy.tally import Tally
from cachecast.phy.waveform.receiver import Receiver
from cachecast.phy.waveform.sent_power import Scrambled, Scramblers, probe_frames, scale_to_power

#: Symbols a frame times tiles a step: enough to hide Python, and few enough to stay in the cache.
_STEP_SYMBOLS = 16384


def tiles_per_step(blocklength: int, frame_seconds: float) -> int:
    """The tiles that go through the stages together; a step is short enough to interrupt."""
    return max(1, min(_STEP_SYMBOLS // blocklength, int(0.2 / (TILE * frame_seconds)), 256))


def frame_bytes(plan: BitPlan, blocklength: int) -> int:
    """What a `Workspace` takes for each frame."""
    layer_bits = sum(part.size for part in plan.messages)
    user_bits = sum(part.size for part in plan.files + plan.caches)
    bits = plan.library_bits + (len(plan.files) + 3) * layer_bits + 2 * user_bits
    return bits // 8 + 2 * 4 * blocklength


class Workspace:
    """The arrays for some tiles, which every step reuses."""

    def __init__(
        self,
        plan: BitPlan,
        scrambled: Sequence[Scrambled],
        blocklength: int,
        tiles: int,
        stream: int,
    ) -> None:
        def outputs(maps: Sequence[XorMap]) -> list[Words]:
            return [aligned_zeros(np.uint32, tiles, part.size) for part in maps]

        self.tiles = tiles
        self.library = Library(plan.library_bits, tiles, stream)
        self.scramblers = [Scramblers(c, layer, tiles, stream) for layer, c in enumerate(scrambled)]
        self.files, self.recovered = outputs(plan.files), outputs(plan.files)
        self.messages, self.decoded = outputs(plan.messages), outputs(plan.messages)
        self.caches, self.rows = outputs(plan.caches), outputs(plan.rows)
        self.signal = aligned_zeros(np.float32, tiles, blocklength, TILE)
        self.residual = aligned_zeros(np.float32, tiles, blocklength, TILE)
        #: Per user: its knowledge, and the views of it that hold its cache and each layer.
        self.knowledge: list[tuple[Words, list[Words]]] = []
        for cache in plan.caches:
            edges = [0, *accumulate(part.size for part in (cache, *plan.messages))]
            whole = aligned_zeros(np.uint32, tiles, edges[-1])
            self.knowledge.append((whole, [whole[:, a:b] for a, b in pairwise(edges)]))


class WaveformLink:
    """A `Simulator` that sends frames through a channel, and counts what comes out wrong.

    `sampler` builds a rare-event sampler, which then steers and weighs every frame.
    """

    def __init__(
        self,
        plan: BitPlan,
        design: Design,
        code: CodeFamily,
        *,
        blocklength: int,
        seed: int,
        stream: int,
        step_tiles: int,
        sampler: Callable[[LinkParts], Sampler] | None = None,
    ) -> None:
        self.plan, self.channel = plan, design.channel.open(design, blocklength, stream)
        #: Each layer's codec, for the symbols of its slot.
        self.codecs = codecs = [
            code.build(layer, design.variants[number], layer=number, seed=seed)
            for number, layer in enumerate(design.settings(code))
        ]
        self._users = range(len(plan.files))
        #: The layers' codecs, if they have scramblers.
        self.scrambled = [codec for codec in codecs if isinstance(codec, Scrambled)]
        # Orthogonalising sets each word's energy itself.
        if not self.scrambled and (
            design.limit != Orthogonalised() or design.broadcast.slot_lengths
        ):
            _scale_words(plan, codecs, design, blocklength)
        self.transmitter = design.transmitter(codecs)
        self.layers = self.transmitter.layers
        self._receivers = [Receiver(plan.broadcast, k, self.layers) for k in self._users]
        self._step_tiles = step_tiles
        #: Arrays for a number of tiles. Two are kept: a whole step's, and a shorter last one's.
        self.workspace: Callable[[int], Workspace] = functools.lru_cache(2)(
            lambda tiles: Workspace(plan, self.scrambled, blocklength, tiles, stream)
        )
        library = (
            plan.library_bits,
            functools.partial(_message, plan),
            functools.partial(_sources, plan),
        )
        parts = LinkParts(design, code, codecs, self.transmitter, *library, stream)
        self._sampler = None if sampler is None else sampler(parts)

    def draw(self, first_tile: int, space: Workspace) -> Draw:
        """The frames of these tiles under their true law, valid until `space` is next drawn in."""
        scramblers = [each.draw(first_tile) for each in space.scramblers]
        subfiles = space.library.draw(first_tile, space.tiles)
        return Draw(first_tile, subfiles, scramblers, self.channel)

    def transmit(self, draw: Draw, space: Workspace, frame_powers: Floats) -> None:
        """Fill the files, caches, messages and signal of `space`, and each frame's mean x²."""
        for codec, scrambler in zip(self.scrambled, draw.scramblers, strict=True):
            codec.scrambler = scrambler
        plan = self.plan
        maps = plan.files + plan.caches + plan.messages
        for part, output in zip(maps, space.files + space.caches + space.messages, strict=True):
            if part.size:
                apply_xors(part.ranges, draw.subfiles, output)
        self.transmitter.send(space.messages, space.signal, frame_powers)

    def receive(
        self,
        user: int,
        residual: Samples,
        space: Workspace,
        stages: list[Samples] | None = None,
        inverse_noise: Samples | None = None,
    ) -> None:
        """From y/h and the user's cache alone, fill `space.decoded` and its `space.recovered`.

        `stages` gets a copy of the residual from which each layer is decoded.
        """
        plan, (knowledge, parts) = self.plan, space.knowledge[user]
        parts[0][...] = space.caches[user]
        last = None
        for layer in self._receivers[user].decode(residual, space.decoded, inverse_noise):
            if last is not None:
                parts[1 + last][...] = space.decoded[last]
            last = layer
            row = plan.rows[layer]
            if row.size and plan.broadcast.listener(layer, user).knows_row:
                apply_xors(row.ranges, knowledge, space.rows[layer])
                space.decoded[layer][:, : row.size] = space.rows[layer]
            if stages is not None:
                stages.append(residual.copy())
        if last is not None:
            parts[1 + last][...] = space.decoded[last]
        apply_xors(plan.recovery[user].ranges, knowledge, space.recovered[user])

    def tally(self, start: int, stop: int) -> Tally:
        """Simulate frames start … stop − 1."""
        span = TILE * (self._sampler.tiles if self._sampler else SPAN)
        edges = [start, *range(start - start % span + span, stop, span), stop]
        return functools.reduce(operator.add, starmap(self._count, pairwise(edges)))

    def _count(self, start: int, stop: int) -> Tally:
        counter = ErrorCounter(len(self._users), len(self.plan.messages), start, stop)
        for at in range(0, counter.tiles, self._step_tiles):
            space = self.workspace(min(self._step_tiles, counter.tiles - at))
            draw = self.draw(counter.first_tile + at, space)
            self.transmit(draw, space, counter.frame_powers[at : at + space.tiles])
            if self._sampler:
                self._sampler.steer(draw)
                if self._sampler.steers_signal:
                    # The power that is reported stays that of the true law.
                    self.transmit(draw, space, np.empty((space.tiles, TILE)))
            self._deliver(draw, space, counter)
        if self._sampler is None:
            return counter.tally()
        return counter.tally(self._sampler.weights(counter.first_tile, counter.failed()))

    def _deliver(self, draw: Draw, space: Workspace, counter: ErrorCounter) -> None:
        """Carry the signal to each user, and count the layers and the files that it gets wrong."""
        tile = draw.first_tile
        for user in self._users:
            # Nobody needs the signal after the last user, and one array less stays in cache.
            residual = space.signal if user == self._users[-1] else space.residual
            inverse_noise = draw.channel.carry(user, tile, space.signal, residual)
            self.receive(user, residual, space, inverse_noise=inverse_noise)
            for layer in self.plan.broadcast.layers(user):
                counter.compare(user, layer, tile, space.messages[layer], space.decoded[layer])
            counter.compare(user, -1, tile, space.files[user], space.recovered[user])


def _message(plan: BitPlan, layer: int, subfiles: Words) -> Words:
    """``[tiles, bits]``: the message of a layer, for this library."""
    message = np.empty((len(subfiles), plan.messages[layer].size), np.uint32)
    apply_xors(plan.messages[layer].ranges, subfiles, message)
    return message


def _sources(plan: BitPlan, layer: int) -> Integers:
    """The bits of the library that a layer's message depends on."""
    ranges = plan.messages[layer].ranges.tolist()
    spans = [np.arange(source, source + length) for _, source, length in ranges]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *spans]))


def _scale_words(plan: BitPlan, codecs: Sequence[Codec], design: Design, blocklength: int) -> None:
    """Make codes with fixed words send the design's power."""
    tiles = count_tiles(probe_frames(blocklength))
    subfiles = Library(plan.library_bits, tiles, stream=0).draw(0, tiles)
    messages = [unslice_bits(_message(plan, layer, subfiles)) for layer in range(len(codecs))]
    for slot in design.broadcast.slots:
        own = slice(slot.layers.start, slot.layers.stop)
        scale_to_power(codecs[own], design.sent_powers[own], messages[own], slot.length)
