"""Rare errors under fading: a sampler that only draws deep fades, and fades for annealing to move.

Neither needs anything of the code, so they serve them all.
"""

import math

import numpy as np

from cachecast.phy.channel.fade_sampler import CHUNK_FRAMES
from cachecast.phy.channel.fading import SCORES
from cachecast.phy.design.block_fading import BlockFading
from cachecast.phy.kernels.arrays import Floats, Samples
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.rare.sampler import Draw, HeldNoise, LinkParts, Offer
from cachecast.phy.tally import Flags


class DeepFades:
    """A `Sampler` that steers only the fades (phy/channel/fade_sampler.py)."""

    tiles, steers_signal = CHUNK_FRAMES // TILE, False

    def __init__(self, parts: LinkParts) -> None:
        design, model = parts.design, parts.design.channel
        assert isinstance(model, BlockFading)
        length = design.broadcast.frame_length
        self._fades = model.fades(design, parts.code, length, parts.stream, deep=True)
        self._channel = model.open(design, length, parts.stream, self._fades)

    def steer(self, draw: Draw) -> None:
        draw.channel = self._channel

    def weights(self, first_tile: int, failed: Flags) -> Floats:
        return self._fades.draw(first_tile * TILE, first_tile * TILE + len(failed))[1]


class HeldFades(HeldNoise):
    """`HeldNoise` under fading, where the receivers know their fades exactly."""

    def __init__(self, parts: LinkParts, model: BlockFading) -> None:
        from scipy.interpolate import CubicSpline

        super().__init__(parts)
        users, length, _ = self.noise.shape
        self._stream, self._faded = parts.sampler_stream, model.open(parts.design, length, 0)
        self._log_gains = CubicSpline(SCORES, model.fading.log_gains())
        self.scores = np.zeros((users, math.ceil(model.fading.blocks(length)), TILE), np.float32)
        self.block_of = self._faded.block_of

    def take(self, draw: Draw) -> None:
        super().take(draw)
        random = np.random.default_rng([self._stream, draw.first_tile, 1])
        self.scores[...] = random.standard_normal(self.scores.shape)

    def gains(self, scores: Floats | Samples) -> Samples:
        """|g|² at these scores."""
        return np.exp(self._log_gains(np.clip(scores, SCORES[0], SCORES[-1])), dtype=np.float32)

    def equalise(self, user: int, noise: Samples, scores: Samples) -> Samples:
        unfaded = self._faded.unfaded_inverse_noise[user, :, None]
        gains = self.gains(scores)[self.block_of[: len(unfaded)]]
        noise /= np.sqrt(gains)
        return (gains * unfaded)[None]


DEEP_FADES = Offer("deep-fades", DeepFades, cost=4.0, plain_above=2e-3, needs_trial=True)
