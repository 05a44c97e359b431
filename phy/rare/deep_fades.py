"""Rare errors under fading, from frames whose fades are drawn deep (phy/channel/fade_sampler.py).

All else in a frame is as in a plain run. That needs nothing of the code, so it serves them all.
"""

from cachecast.phy.channel.fade_sampler import CHUNK_FRAMES
from cachecast.phy.design.block_fading import BlockFading
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.rare.sampler import Draw, LinkParts, Offer
from cachecast.phy.tally import Flags


class DeepFades:
    """A `Sampler` that steers only the fades."""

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


DEEP_FADES = Offer("deep-fades", DeepFades, cost=4.0, plain_above=2e-3)
