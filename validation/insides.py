"""What the checks of a decoder take from inside cachecast: a link's codecs, and the same frames."""

import math

import numpy as np

import cachecast
from cachecast.experiments.link.point import design_point
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.channel.gaussian import GaussianChannel
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.kernels.tile import TILE, aligned_zeros, unslice_bits

BATCH_TILES = 32


def designed(keys):
    """The point that `cachecast.run` would simulate for these keys."""
    (setting,) = cachecast.Study(**keys).settings("run")
    return design_point(setting)


def lone_layer(blocklength, bits, power_db):
    """A layer with no row and one listener, whose noise is 1."""
    shape = LayerShape(blocklength, 0, bits)
    return LayerSetting(shape, 10 ** (power_db / 10), (Listener(1.0, False),))


def wrong_frames(setting, codec, frames):
    """For each frame, whether the last listener erred. Codecs of one code meet the same frames."""
    shape, listener, wrong = setting.shape, len(setting.listeners) - 1, []
    random, channel = np.random.default_rng(1), GaussianChannel((setting.listeners[-1].noise,), 1)
    for first in range(0, frames // TILE, BATCH_TILES):
        tiles = min(BATCH_TILES, frames // TILE - first)
        signal, received = aligned_zeros(np.float32, 2, tiles, shape.blocklength, TILE)
        message = random.integers(0, 2**32, (tiles, shape.bits), dtype=np.uint32)
        decoded = np.zeros_like(message)
        codec.superpose(message, math.sqrt(setting.power), signal, clear=True)
        channel.carry(0, first, signal, received)
        codec.decode(listener, received, decoded)
        wrong.append(np.bitwise_or.reduce(message ^ decoded, axis=1))
    return unslice_bits(np.concatenate(wrong)[:, None]).ravel().astype(bool)
