"""One point by hand: look at a frame's waveforms, or put them through a channel of your own."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.design.demand_ranking import resolved
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import swept_keys
from cachecast.experiments.study.study import Study, as_study
from cachecast.phy.channel.custom_channel import checked_samples, equalise, split_estimates
from cachecast.phy.channel.fading_channel import FadingChannel
from cachecast.phy.input_errors import InputError
from cachecast.phy.kernels.arrays import Bits, Samples
from cachecast.phy.kernels.tile import (
    TILE,
    count_tiles,
    slice_bits,
    tile_signal,
    unslice_bits,
    untile_signal,
)


class _Caches(list[Bits]):
    """The users' caches in some frames, with those frames' scramblers, which receivers know too."""

    scramblers: list[Bits]


@dataclass(frozen=True, eq=False)
class Sent:
    """Some frames at the server. Users, in the study's order, and layers count from 0."""

    #: ``[users, frames, file_bits]``: the file that each user asks for.
    files: Bits
    #: Per user, ``[frames, its cache's bits]``.
    caches: list[Bits]
    #: Per layer, ``[frames, bits]``: the row, then the column.
    messages: list[Bits]
    #: ``[layers, frames, n]``: each layer's codewords at its power, after any orthogonalising.
    layers: Samples
    #: ``[frames, n]``: x, the layers' sum, scaled to a per-frame limit where that is needed.
    signal: Samples
    #: Per layer, ``[frames, levels, n]``. It is empty for a code that has no scramblers.
    scramblers: list[Bits]


@dataclass(frozen=True, eq=False)
class Received:
    """Some frames at the users."""

    #: ``[users, frames, file_bits]``: the file that each user rebuilt.
    files: Bits
    #: Per user and layer that it decodes, ``[frames, bits]``: the message that it decided on.
    messages: list[list[Bits]]
    #: Per user and layer that it decodes, ``[frames, n]``: y/h less the earlier layers as decoded.
    residuals: list[list[Samples]]


class Link:
    """The link of one point of a study, on the kernels that `run` uses.

    `keys` replace the study's, and must leave one setting with a power. Each call of `transmit`
    and of `channel` draws new frames; the first calls draw the frames that `run` begins with.
    """

    def __init__(self, study: Study | str | os.PathLike[str], /, **keys: Any) -> None:
        settings = as_study(study).replace(**keys).settings("run")
        if len(settings) != 1:
            raise InputError(
                f"a Link is one point, but the study has {len(settings)}; give one value for "
                + ", ".join(swept_keys(settings))
            )
        if not code_record(settings[0].code).has_waveform:
            raise InputError(f'code = "{settings[0].code}" makes no waveform; choose another code')
        point = design_point(resolved(settings[0]))
        self._link, self._blocklength = point.waveform_link(), point.setting.blocklength
        self._sent_tiles = self._carried_tiles = 0
        self._last_scramblers: list[Bits] = []
        #: Per user, the layers that it decodes. `Received` lists them in this order.
        self.decoded_layers = [
            list(point.broadcast.layers(k)) for k in range(len(point.setting.noise))
        ]
        #: ``[users]``: h_k.
        self.gains = np.array(point.setting.noise) ** -0.5
        #: The point's design, under the names of the result columns: `layer_powers`, `owners`, …
        self.design = point.columns()

    def transmit(self, frames: int = 1) -> Sent:
        """Draw a library for each frame, fill the caches, and encode the delivery."""
        if not isinstance(frames, int | np.integer) or frames < 1:
            raise InputError(f"frames = {frames!r} is not a count; give a whole number from 1")
        space = self._link.workspace(count_tiles(frames))
        draw = self._link.draw(self._sent_tiles, space)
        self._link.transmit(draw, space, np.zeros((space.tiles, TILE)))
        self._sent_tiles += space.tiles
        layers = np.zeros((len(space.messages), frames, self._blocklength), np.float32)
        for number, layer in enumerate(layers):
            space.residual.fill(0)
            self._link.layers.cancel(number, space.messages[number], space.residual)
            layer[...] -= untile_signal(space.residual)[:frames]
        caches = _Caches(unslice_bits(cache)[:frames] for cache in space.caches)
        caches.scramblers = self._last_scramblers = [
            unslice_bits(words.reshape(len(words), -1))[:frames].reshape(frames, *words.shape[1:])
            for words in (codec.scrambler for codec in self._link.scrambled)
        ]
        return Sent(
            files=np.array([unslice_bits(file)[:frames] for file in space.files]),
            caches=caches,
            messages=[unslice_bits(message)[:frames] for message in space.messages],
            layers=layers,
            signal=untile_signal(space.signal)[:frames],
            scramblers=caches.scramblers,
        )

    def channel(self, signal: ArrayLike) -> Any:
        """``[frames, n]`` → ``[users, frames, n]``: y_k = h_k·x + N(0, 1).

        Under fading it returns a pair of that shape: y with the estimate's phase taken out and in
        the order of x, and each sample's estimated gain, h_k·|ĝ|.
        """
        frames, channel = len(np.atleast_2d(signal)), self._link.channel
        tiles = tile_signal(checked_samples(signal, (frames, self._blocklength), "signal"))
        carried = np.empty_like(tiles)
        outputs, estimates = np.empty((2, len(self.gains), frames, self._blocklength), np.float32)
        for user, gain in enumerate(self.gains.tolist()):
            inverse_noise = channel.carry(user, self._carried_tiles, tiles, carried)
            estimates[user] = gain
            if inverse_noise is not None:
                fades = untile_signal(inverse_noise)[:frames] / self._unfaded_inverse_noise(user)
                estimates[user] *= np.sqrt(fades)
            outputs[user] = estimates[user] * untile_signal(carried)[:frames]
        self._carried_tiles += len(tiles)
        return (outputs, estimates) if isinstance(channel, FadingChannel) else outputs

    def _unfaded_inverse_noise(self, user: int) -> Samples:
        """1/(noise variance) of the samples of y/h, where the estimate is h."""
        if isinstance(self._link.channel, FadingChannel):
            return np.asarray(self._link.channel.unfaded_inverse_noise[user])
        return np.array([self.gains[user] ** 2], np.float32)

    def receive(
        self,
        received: Any,
        caches: Sequence[ArrayLike],
        scramblers: Sequence[ArrayLike] | None = None,
    ) -> Received:
        """Decode y, ``[users, frames, n]``. Each user has its own y_k and cache, and no more.

        `received` may be the pair (y, estimates of the gains), and under fading it must be.
        `scramblers` are by default those that were sent with `caches` or, if that is a list of
        your own making, those of the last call of `transmit`.
        """
        received, estimates = split_estimates(received)
        users, frames = len(self.gains), np.atleast_3d(received).shape[1]
        outputs = checked_samples(received, (users, frames, self._blocklength), "received")
        if estimates is not None:
            estimates = checked_samples(estimates, outputs.shape, "the estimate of the gains")
        elif isinstance(self._link.channel, FadingChannel):
            raise InputError(
                "received has no estimates of the gains, which receivers need under fading; give "
                "the pair (y, estimates), as channel returns it"
            )
        space = self._link.workspace(count_tiles(frames))
        shapes = [(frames, cache.shape[1]) for cache in space.caches]
        bits = [np.asarray(cache) for cache in caches]
        if [cache.shape for cache in bits] != shapes:
            raise InputError(f"caches do not fit these frames; give bits of the shapes {shapes}")
        if not all(np.isin(cache, (0, 1)).all() for cache in bits):
            raise InputError("caches hold values that are not bits; give only 0 and 1")
        if scramblers is None:
            scramblers = caches.scramblers if isinstance(caches, _Caches) else self._last_scramblers
        self._use_scramblers([np.asarray(each) for each in scramblers], frames)
        files, messages, residuals = [], [], []
        for user, gain in enumerate(self.gains.tolist()):
            space.caches[user][...] = slice_bits(bits[user])
            stages: list[Samples] = []
            residual, inverse_noise = outputs[user] / gain, None
            if estimates is not None:
                residual, squares = equalise(outputs[user], estimates[user], gain)
                inverse_noise = tile_signal(squares / gain**2 * self._unfaded_inverse_noise(user))
            self._link.receive(user, tile_signal(residual), space, stages, inverse_noise)
            files.append(unslice_bits(space.recovered[user])[:frames])
            decoded = self._link.plan.broadcast.layers(user)
            messages.append([unslice_bits(space.decoded[layer])[:frames] for layer in decoded])
            residuals.append([untile_signal(stage)[:frames] for stage in stages])
        return Received(np.array(files), messages, residuals)

    def _use_scramblers(self, scramblers: Sequence[Bits], frames: int) -> None:
        shapes = [(frames, *codec.scrambler.shape[1:]) for codec in self._link.scrambled]
        if [bits.shape for bits in scramblers] != shapes:
            raise InputError(
                "every frame has its own scramblers, and those of these frames are not known; give "
                f"scramblers=, cut from sent.scramblers as the caches are, in the shapes {shapes}"
            )
        if not all(np.isin(bits, (0, 1)).all() for bits in scramblers):
            raise InputError("scramblers hold values that are not bits; give only 0 and 1")
        for codec, bits in zip(self._link.scrambled, scramblers, strict=True):
            codec.scrambler = slice_bits(bits.reshape(frames, -1)).reshape(-1, *bits.shape[1:])
