"""The waveform link with fades from a `FadeSampler`. All else in a frame is as in a plain run."""

import functools
import operator
from itertools import pairwise

from cachecast.experiments.link.waveform import WaveformLink
from cachecast.phy.channel.fade_sampler import CHUNK_FRAMES, FadeSampler
from cachecast.phy.channel.fading_channel import FadingChannel
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.rare.weights import weighted_tally
from cachecast.phy.tally import Tally


class DeepFadeLink:
    """A `Simulator` that takes over `link`. It needs nothing of the code, so it serves them all."""

    def __init__(self, link: WaveformLink, sampler: FadeSampler) -> None:
        assert isinstance(link.channel, FadingChannel)
        self._link, self._sampler = link, sampler
        link.channel.sampler = sampler

    def tally(self, start: int, stop: int) -> Tally:
        """Simulate frames start … stop − 1."""
        edges = [
            start,
            *range(start - start % CHUNK_FRAMES + CHUNK_FRAMES, stop, CHUNK_FRAMES),
            stop,
        ]
        return functools.reduce(operator.add, (self._count(*span) for span in pairwise(edges)))

    def _count(self, start: int, stop: int) -> Tally:
        counter = self._link.outcomes(start, stop)
        first, frames = counter.first_tile * TILE, counter.tiles * TILE
        weights = self._sampler.draw(first, first + frames)[1]
        return weighted_tally(counter.tally(), counter.wrong_files(), weights)
