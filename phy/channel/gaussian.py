"""The Gaussian broadcast channel, y_k = h_k·x + N(0, 1), in real channel uses.

Receivers work on y_k/h_k = x + N(0, ν_k), with ν_k = 1/h_k², so that is what the kernel makes.
"""

from typing import Protocol

import numpy as np

from cachecast.phy.kernels.arrays import Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.kernels.vector import load, store
from cachecast.phy.noise import BLOCK, advance_generators, fill_blocks, normal_pair

#: Purpose 0 of a stream is the library; the users' noise follows.
_FIRST_PURPOSE = 1
#: Samples drawn at a time. Two short loops keep their vectors in registers; one long one spills.
_CHUNK = 16 * BLOCK


class Channel(Protocol):
    """What lies between the transmitter and the receivers."""

    def carry(
        self, user: int, first_tile: int, signal: Samples, received: Samples
    ) -> Samples | None:
        """Fill `received` with y/h for `signal`, whose tiles are numbered from `first_tile`.

        It is called for each user in turn, from user 0. The two arrays may be the same. Where the
        gain varies, h is the receiver's estimate, and the result is `Codec.decode`'s
        `inverse_noise`, which is valid until the next call.
        """


class GaussianChannel:
    """Independent noise for each user, of variance `noise[user]`, from one random stream."""

    def __init__(self, noise: tuple[float, ...], stream: int) -> None:
        self._deviations = [variance**0.5 for variance in noise]
        self._stream = np.uint64(stream)
        self._words = aligned_zeros(np.uint32, BLOCK + _CHUNK)

    def carry(self, user: int, first_tile: int, signal: Samples, received: Samples) -> None:
        purpose, deviation = _FIRST_PURPOSE + user, self._deviations[user]
        _add_noise(self._stream, purpose, first_tile, deviation, signal, received, self._words)


@jit
def _add_noise(
    stream: np.uint64,
    purpose: int,
    first_tile: int,
    deviation: float,
    signal: Samples,
    received: Samples,
    scratch: Words,
) -> None:
    states, words = scratch[:BLOCK], scratch[BLOCK:]
    samples = signal.shape[1] * TILE
    for tile in range(len(signal)):
        fill_blocks(stream, purpose, first_tile + tile, 0, states)
        for start in range(0, samples, _CHUNK):
            count = min(_CHUNK, samples - start)
            # Samples come in pairs of rows. An odd blocklength leaves the last row unused.
            advance_generators(states, words[: count + count % (2 * TILE)])
            for at in range(0, count, 2 * TILE):
                even, odd = normal_pair(load(words, at, TILE), load(words, at + TILE, TILE))
                here = tile * samples + start + at
                store(received, here, even * deviation + load(signal, here, TILE))
                if at + TILE < count:
                    store(received, here + TILE, odd * deviation + load(signal, here + TILE, TILE))
