"""Shaping: the encoder spends spare bits on making a layer's outer points rare.

A symbol is an outer point where its two strongest levels have the same sign. The strongest level
reserves its most reliable positions as *shaping bits*. The encoder chooses them by list decoding
that level towards the opposite of the next level's word, which is how a polar code quantises a
source (Korada and Urbanke, 2010). Receivers decode these bits like any others, and drop them.
"""

import functools
import math

import numpy as np

from cachecast.coding.demapper import Demapper
from cachecast.coding.polar.construction import NO_SLOT, PolarCode, best_positions, position_means
from cachecast.coding.polar.encoder import sent_bits
from cachecast.coding.polar.scl.decoder import ListDecoder
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.kernels.arrays import Words
from cachecast.phy.kernels.llrs import STEPS_PER_NAT
from cachecast.phy.kernels.tile import TILE, count_tiles

#: Shaping bits a symbol. The gain is flat from about 0.16 to 0.3.
_SHAPING_RATE = 7 / 32
#: The encoder's list. A list of 32 would gain 0.01 dB, and SC would lose 0.13 dB.
_LIST_SIZE = 8
#: The encoder takes its target as the output of a binary symmetric channel with this crossover.
_CROSSOVER = 0.2
#: The SNR at which BPSK has the capacity of that channel, 0.278 bit.
_EQUIVALENT_SNR = 0.475
#: The symbols that measure the share of outer points, and so the power, to about 0.003 dB.
_MEASURED_SYMBOLS = 2**20


def count_shaping_bits(blocklength: int) -> int:
    """The shaping bits of a shaped layer."""
    return int(_SHAPING_RATE * blocklength)


def shaping_code(blocklength: int) -> PolarCode:
    """The shaping bits' positions in their level, which is shortened, as a code of their own."""
    shape = LayerShape(blocklength, 0, blocklength)
    means = position_means(LayerSetting(shape, _EQUIVALENT_SNR, (Listener(1.0, False),)), 1, 0)
    positions = best_positions(means, count_shaping_bits(blocklength))
    no_checks = np.zeros(len(positions), np.uint32), np.full(len(positions), NO_SLOT)
    return PolarCode(blocklength, 0, positions, np.zeros(1, np.int64), 0, *no_checks)


class Shaper:
    """Chooses the shaping bits, as a function of a frame's other bits alone."""

    def __init__(self, blocklength: int) -> None:
        self.code = shaping_code(blocklength)
        self._decoder = ListDecoder(self.code, False, _LIST_SIZE, np.int16)
        # To the decoder, every sample is −1: that the levels differ, at the crossover's odds.
        listener = Listener(2 / math.log(1 / _CROSSOVER - 1), False)
        setting = LayerSetting(LayerShape(blocklength, 0, 0), 1.0, (listener,))
        self._demapper = Demapper(setting, 1, 0)
        self._gains = np.array([STEPS_PER_NAT], np.float32)
        self._differences = self._bits = np.zeros((0, 0), np.uint32)

    def choose(self, differences: Words) -> Words:
        """``[tiles, shaping bits]``, from ``[tiles, n]``: where the levels differ if those are 0.

        A receiver encodes again to cancel a layer. Frames whose input is as in the last call have
        the same answer, so only the others are searched.
        """
        tiles = len(differences)
        if tiles == len(self._differences):
            frames = np.bitwise_or.reduce(differences ^ self._differences, axis=1)
        else:
            frames = np.full(tiles, 0xFFFFFFFF, np.uint32)
            self._bits = np.zeros((tiles, len(self.code.positions)), np.uint32)
        self._differences = differences
        if frames.any():
            target = np.full((tiles, 1, TILE), -1, np.float32)
            scrambler = differences.reshape(tiles, 1, -1)
            self._decoder.decode(self._demapper, self._gains, target, scrambler, self._bits, frames)
        return self._bits


@functools.cache
def outer_share(blocklength: int) -> float:
    """The measured share of outer points. Scrambling makes it the same for every message."""
    shaper, tiles = Shaper(blocklength), count_tiles(-(-_MEASURED_SYMBOLS // blocklength))
    random = np.random.PCG64(0).random_raw((tiles, 1, blocklength)).astype(np.uint32)
    bits, code = shaper.choose(random[:, 0]), shaper.code
    differences = np.empty((tiles, 1, code.length), np.uint32)
    sent_bits(bits, code.positions, len(code.positions), code.first_sent, random, differences)
    return 1 - float(np.bitwise_count(differences[..., :blocklength]).mean()) / TILE
