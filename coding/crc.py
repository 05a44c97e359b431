"""Cyclic redundancy checks of 0 to 32 bits, on sliced messages.

The check bits are the remainder of m(x)·x^c modulo a generator g(x) of degree c, highest power
first, with no preset and no final inversion. So the check is linear.
"""

import numpy as np

from cachecast.phy.kernels.arrays import Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.vector import select, splat, store

#: g(x) by degree. A polar decoder's errors are products of a few factors 1 + x^a, and a primitive
#: polynomial divides the fewest of those. Each is the first primitive one from the leading bits of
#: the golden ratio, which makes it dense; the last is Ethernet's.
GENERATORS = (
    0x1,
    0x3, 0x7, 0xB, 0x13, 0x29, 0x5B, 0xA7, 0x14D, 0x27D, 0x4F3, 0x9E5, 0x1407, 0x2791, 0x4F1D,
    0x9E39, 0x13C6F, 0x278E1, 0x4F1CD, 0x9E381, 0x13C70B, 0x278DE9, 0x4F1BC5, 0x9E3791,
    0x13C6F1D, 0x278DDF9, 0x4F1BBDF, 0x9E377B1, 0x13C6EF3B, 0x278DDE79, 0x4F1BBD33, 0x9E3779BB,
    0x104C11DB7,
)  # fmt: skip
MAX_CRC_BITS = len(GENERATORS) - 1


class Crc:
    """A check of `crc_bits` bits, which follow a message of `message_bits` bits.

    `generator` is g(x), with its leading term. The default is the one in `GENERATORS`.
    """

    def __init__(self, message_bits: int, crc_bits: int, generator: int | None = None) -> None:
        self.message_bits, self.crc_bits = message_bits, crc_bits
        generator, power, powers = generator or GENERATORS[crc_bits], min(1, crc_bits), []
        for _ in range(message_bits + crc_bits):
            powers.append(power)
            power <<= 1
            if power >> crc_bits:
                power ^= generator
        #: Per bit, message then check: what a 1 there adds to the syndrome. A good frame's is 0.
        self.syndromes: Words = np.array(powers[::-1], np.uint32)

    def attach(self, checked: Words) -> None:
        """Fill the last `crc_bits` columns of `checked`, ``[tiles, message + check]``."""
        sums = np.empty((len(checked), MAX_CRC_BITS), np.uint32)
        _sum_syndromes(self.syndromes[: self.message_bits], checked, sums)
        # A syndrome's bits start from x^0, and the check's from the highest power.
        checked[:, self.message_bits :] = sums[:, : self.crc_bits][:, ::-1]


@jit
def _sum_syndromes(syndromes: Words, checked: Words, sums: Words) -> None:
    for tile in range(len(checked)):
        total = splat(np.uint32(0), MAX_CRC_BITS)
        for bit in range(len(syndromes)):
            total ^= select(syndromes[bit], splat(checked[tile, bit], MAX_CRC_BITS), 0)
        store(sums, tile * MAX_CRC_BITS, total)
