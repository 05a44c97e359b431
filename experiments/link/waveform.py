"""The waveform link: real subfiles, codewords and noise, from the library to the users' files."""

import functools
import operator
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from cachecast.coding.caching.library import Library, apply_xors
from cachecast.coding.caching.plan.bit_plan import BitPlan, XorMap
from cachecast.phy.channel.gaussian import Channel
from cachecast.phy.code_interface import Codec
from cachecast.phy.design.design import Design
from cachecast.phy.design.power_limit import Orthogonalised
from cachecast.phy.error_counter import SPAN, ErrorCounter
from cachecast.phy.kernels.arrays import Floats, Samples, Words
from cachecast.phy.kernels.tile import TILE, aligned_zeros, count_tiles, unslice_bits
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
    """Sends frames through a channel and counts what comes out wrong."""

    def __init__(
        self,
        plan: BitPlan,
        codecs: Sequence[Codec],
        design: Design,
        channel: Channel,
        *,
        blocklength: int,
        stream: int,
        step_tiles: int,
    ) -> None:
        self.plan, self.design, self.channel = plan, design, channel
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
        self.codecs, self.powers = self.layers.codecs, design.sent_powers
        self._receivers = [Receiver(plan.broadcast, k, self.layers) for k in self._users]
        self._step_tiles = step_tiles
        #: Arrays for a number of tiles. Two are kept: a whole step's, and a shorter last one's.
        self.workspace: Callable[[int], Workspace] = functools.lru_cache(2)(
            lambda tiles: Workspace(plan, self.scrambled, blocklength, tiles, stream)
        )

    def transmit(self, first_tile: int, space: Workspace, frame_powers: Floats) -> None:
        """Draw a library and scramblers; fill the files, caches, messages and signal of `space`."""
        for codec, scramblers in zip(self.scrambled, space.scramblers, strict=False):
            codec.scrambler = scramblers.draw(first_tile)
        plan, library = self.plan, space.library.draw(first_tile, space.tiles)
        maps = plan.files + plan.caches + plan.messages
        for part, output in zip(maps, space.files + space.caches + space.messages, strict=True):
            if part.size:
                apply_xors(part.ranges, library, output)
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

    def decode_layer(self, user: int, layer: int, residual: Samples, space: Workspace) -> None:
        """Decode one layer from y/h into `space.decoded`, as if the earlier ones had been right.

        It cancels the layers that were sent, and gives the owner the true row. Rare-event samplers
        may know those; no receiver does.
        """
        broadcast = self.plan.broadcast
        for earlier in broadcast.earlier_layers(layer):
            self.layers.cancel(earlier, space.messages[earlier], residual)
        if broadcast.listener(layer, user).knows_row:
            row_bits = broadcast.shapes[layer].row_bits
            space.decoded[layer][:, :row_bits] = space.messages[layer][:, :row_bits]
        listener = broadcast.users(layer).index(user)
        self.codecs[layer].decode(listener, residual, space.decoded[layer])

    def tally(self, start: int, stop: int) -> Tally:
        """Simulate frames start … stop − 1."""
        edges = [*range(start, stop, SPAN * TILE), stop] if stop > start else [start, start]
        tallies = (self.outcomes(*span).tally() for span in pairwise(edges))
        return functools.reduce(operator.add, tallies)

    def outcomes(self, start: int, stop: int) -> ErrorCounter:
        """Simulate frames start … stop − 1, which may fill `SPAN` tiles."""
        broadcast = self.plan.broadcast
        counter = ErrorCounter(len(self._users), len(self.plan.messages), start, stop)
        for at in range(0, counter.tiles, self._step_tiles):
            tile, frame_powers = counter.first_tile + at, counter.frame_powers[at:]
            space = self.workspace(min(self._step_tiles, counter.tiles - at))
            self.transmit(tile, space, frame_powers[: space.tiles])
            for user in self._users:
                # Nobody needs the signal after the last user, and one array less stays in cache.
                residual = space.signal if user == self._users[-1] else space.residual
                inverse_noise = self.channel.carry(user, tile, space.signal, residual)
                self.receive(user, residual, space, inverse_noise=inverse_noise)
                for layer in broadcast.layers(user):
                    counter.compare(user, layer, tile, space.messages[layer], space.decoded[layer])
                counter.compare(user, -1, tile, space.files[user], space.recovered[user])
        return counter


def _scale_words(plan: BitPlan, codecs: Sequence[Codec], design: Design, blocklength: int) -> None:
    """Make codes with fixed words send the design's power."""
    tiles, messages = count_tiles(probe_frames(blocklength)), []
    library = Library(plan.library_bits, tiles, stream=0).draw(0, tiles)
    for part in plan.messages:
        message = np.empty((tiles, part.size), np.uint32)
        apply_xors(part.ranges, library, message)
        messages.append(unslice_bits(message))
    for slot in design.broadcast.slots:
        own = slice(slot.layers.start, slot.layers.stop)
        scale_to_power(codecs[own], design.sent_powers[own], messages[own], slot.length)
