"""The block-fading broadcast channel, with its interleaver and each receiver's equaliser.

A receiver divides its output by h·ĝ, which leaves x + (e·x + w)/ĝ, where w is the noise over h.
Both e and w are circular and independent of ĝ, so the phase of ĝ changes nothing. The kernel
therefore makes x + (e·x + w)/|ĝ|, which has exactly the same distribution.

Cancelling a layer subtracts it from x alone. Its share of e·x stays, and harms the later layers.
"""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from cachecast.phy.channel.fade_sampler import FadeSampler
from cachecast.phy.channel.fading import Fading
from cachecast.phy.kernels.arrays import Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, aligned_zeros, scratch
from cachecast.phy.kernels.vector import load, maximum, put_row, row, square_root
from cachecast.phy.noise import BLOCK, advance_generators, fill_blocks, normal_pair

#: Purpose 0 of a stream is the library; the users' channels follow.
_FIRST_PURPOSE = 1
#: Rows of random words that are drawn at a time.
_CHUNK = 64
#: float32 can draw a gain of exactly 0, about once in 3e7 fades.
_LEAST_GAIN = 1e-19
_NO_GAINS = np.zeros((0, 0, TILE), np.float32)


def interleaver(slots: Sequence[int]) -> Integers:
    """A fixed pseudo-random order: real channel use t carries symbol ``order[t]`` of the frame.

    The frame consists of slots of these lengths; superposed layers have one. Each slot's symbols
    are shuffled and paired, and its pairs are spread evenly over the frame.
    """
    blocklength, owners = sum(slots), np.repeat(np.arange(len(slots)), slots)
    octets = hashlib.shake_128(b"interleaver").digest(8 * blocklength)
    shuffled = np.lexsort((np.frombuffer(octets, "<u8"), owners))
    paired = blocklength - blocklength % 2
    times = np.concatenate([(np.arange(length) + 1) / length for length in slots])[:paired:2]
    pairs = shuffled[:paired].reshape(-1, 2)[np.argsort(times, kind="stable")]
    return np.append(pairs, shuffled[paired:])


class FadingChannel:
    """A `Channel` with independent fades for each user.

    The frame consists of `slots` of these lengths, in which the mean x² is `powers`. The fades of
    a `sampler` take the place of those that the channel would draw.
    """

    def __init__(
        self,
        noise: tuple[float, ...],
        stream: int,
        fading: Fading,
        slots: Sequence[int],
        powers: Sequence[float],
        sampler: FadeSampler | None = None,
    ) -> None:
        self._stream, self._deviations = np.uint64(stream), [math.sqrt(each) for each in noise]
        error_deviation, blocklength = math.sqrt(fading.csi_error / 2), sum(slots)
        self._statistics = *(fading.gaussian_estimate or (0.0, 0.0)), error_deviation
        self._blocks = blocks = math.ceil(fading.blocks(blocklength))
        order = np.arange(blocklength) if blocks == 1 else interleaver(slots)
        #: ``[n]``: the block in which each symbol of the frame is sent.
        self.block_of: Integers = np.argsort(order) // (fading.coherence or blocklength)
        self._interleaver = order, self.block_of
        variances = np.array([[fading.effective_noise(v, p) for p in powers] for v in noise])
        is_constant = blocks == 1 and (variances == variances[:, :1]).all()
        variances = variances[:, :1] if is_constant else np.repeat(variances, slots, axis=1)
        #: ``[users, n]``, or ``[users, 1]`` if one serves a frame: `inverse_noise` where |ĝ| = 1.
        self.unfaded_inverse_noise: Samples = np.ascontiguousarray(1 / variances, np.float32)
        if sampler is None and fading.gaussian_estimate is None:
            sampler = FadeSampler(fading, len(noise), blocks, stream)
        self._sampler = sampler
        self._words = aligned_zeros(np.uint32, BLOCK + _CHUNK * TILE)

    def carry(self, user: int, first_tile: int, signal: Samples, received: Samples) -> Samples:
        unfaded, tiles = self.unfaded_inverse_noise[user], len(signal)
        inverse_noise = scratch("inverse noise", np.float32, tiles, len(unfaded), TILE)
        gains = _NO_GAINS
        if self._sampler is not None:
            drawn = self._sampler.draw(first_tile * TILE, (first_tile + tiles) * TILE)[0][user]
            gains = np.ascontiguousarray(drawn.reshape(-1, tiles, TILE).swapaxes(0, 1), np.float32)
        _fade(
            (self._stream, _FIRST_PURPOSE + user, first_tile),
            self._statistics,
            gains,
            (self._deviations[user], unfaded),
            self._interleaver,
            (signal, received, inverse_noise),
            scratch("fades", np.float32, 4, self._blocks, TILE),
            self._words,
        )
        return inverse_noise


@jit
def _fade(
    source: tuple[np.uint64, int, int],
    statistics: tuple[float, float, float],
    given_gains: Samples,
    noise: tuple[float, Samples],
    interleaving: tuple[Integers, Integers],
    tiles: tuple[Samples, Samples, Samples],
    fades: Samples,
    scratch: Words,
) -> None:
    """`given_gains` is ``[tiles, blocks, 32]``: each |ĝ|². If it is empty, they are drawn here.

    `interleaving` has the symbol of each channel use, and the block of each symbol. The noise is
    white, so it is added in the order of the symbols, which is much faster than that of time.
    """
    stream, purpose, first_tile = source
    line_of_sight, estimate_deviation, error_deviation = statistics
    (deviation, unfaded), (order, block_of) = noise, interleaving
    signal, received, inverse_noise = tiles
    states, words = scratch[:BLOCK], scratch[BLOCK:]
    gains, deviations, real, imaginary = fades[0], fades[1], fades[2], fades[3]
    for tile in range(len(signal)):
        fill_blocks(stream, purpose, first_tile + tile, 0, states)
        if not len(given_gains):
            _draw_complex(states, words, estimate_deviation, real, imaginary)
        for block in range(len(gains)):
            if len(given_gains):
                gain = row(given_gains[tile], block)
            else:
                x, y = row(real, block) + line_of_sight, row(imaginary, block)
                gain = x * x + y * y
            gain = maximum(gain, _LEAST_GAIN)
            put_row(gains, block, gain)
            put_row(deviations, block, deviation / square_root(gain))
        sent, inverse = signal[tile], inverse_noise[tile]
        if error_deviation:
            _draw_complex(states, words, error_deviation / deviation, real, imaginary)
            _add_estimation_error(order, block_of, fades, sent, received[tile])
            sent = received[tile]
        _add_noise(states, words, block_of, deviations, sent, received[tile])
        for symbol in range(len(inverse)):
            put_row(inverse, symbol, row(gains, block_of[symbol]) * unfaded[symbol])


@jit
def _draw_complex(
    states: Words, words: Words, deviation: float, real: Samples, imaginary: Samples
) -> None:
    for start in range(0, len(real), _CHUNK // 2):
        count = min(_CHUNK // 2, len(real) - start)
        advance_generators(states, words[: 2 * count * TILE])
        for i in range(count):
            at = 2 * i * TILE
            x, y = normal_pair(load(words, at, TILE), load(words, at + TILE, TILE))
            put_row(real, start + i, x * deviation)
            put_row(imaginary, start + i, y * deviation)


@jit
def _add_estimation_error(
    order: Integers, block_of: Integers, fades: Samples, sent: Samples, output: Samples
) -> None:
    """Make x + e·x/|ĝ|. An odd blocklength leaves the imaginary part of the last symbol silent."""
    deviations, real, imaginary = fades[1], fades[2], fades[3]
    for use in range(0, len(order), 2):
        first, second = order[use], order[min(use + 1, len(order) - 1)]
        block, x, y = block_of[first], row(sent, first), row(sent, second)
        y *= 1.0 if first != second else 0.0
        along = row(real, block) * row(deviations, block)
        across = row(imaginary, block) * row(deviations, block)
        put_row(output, second, y + along * y + across * x)
        put_row(output, first, x + along * x - across * y)


@jit
def _add_noise(
    states: Words,
    words: Words,
    block_of: Integers,
    deviations: Samples,
    sent: Samples,
    output: Samples,
) -> None:
    for start in range(0, len(sent), _CHUNK):
        count = min(_CHUNK, len(sent) - start)
        advance_generators(states, words[: (count + count % 2) * TILE])
        for i in range(0, count, 2):
            even, odd = normal_pair(load(words, i * TILE, TILE), load(words, (i + 1) * TILE, TILE))
            at = np.uint64(start + i)
            put_row(output, at, even * row(deviations, block_of[at]) + row(sent, at))
            if i + 1 < count:
                at += np.uint64(1)
                put_row(output, at, odd * row(deviations, block_of[at]) + row(sent, at))
