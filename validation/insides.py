"""What the checks of a decoder take from inside cachecast: a link's codecs, and the same frames."""

import math

import numpy as np

import cachecast
from cachecast.experiments.link.point import design_point
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.channel.gaussian import GaussianChannel
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.kernels.tile import TILE, aligned_zeros, unslice_bits


def designed(keys):
    """The point that `cachecast.run` would simulate for these keys."""
    (setting,) = cachecast.Study(**keys).settings("run")
    return design_point(setting)


def lone_layer(blocklength, bits, power_db):
    """A layer with no row and one listener, whose noise is 1."""
    shape = LayerShape(blocklength, 0, bits)
    return LayerSetting(shape, 10 ** (power_db / 10), (Listener(1.0, False),))


def wrong_frames(setting, codec, frames):
    """For each frame, whether it was decoded wrongly. Codecs of one code meet the same frames."""
    random, channel, wrong = np.random.default_rng(1), GaussianChannel((1.0,), 1), []
    signal, received = aligned_zeros(np.float32, 2, 1, setting.shape.blocklength, TILE)
    for tile in range(frames // TILE):
        message = random.integers(0, 2**32, (1, setting.shape.bits), dtype=np.uint32)
        decoded = np.zeros_like(message)
        codec.superpose(message, math.sqrt(setting.power), signal, clear=True)
        channel.carry(0, tile, signal, received)
        codec.decode(0, received, decoded)
        wrong.append(np.bitwise_or.reduce(message ^ decoded, axis=1))
    return unslice_bits(np.array(wrong)).ravel().astype(bool)
