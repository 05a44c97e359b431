"""The paper's codebooks: random words in rows and columns, decoded to the nearest one.

The nearest word c to y has the largest score ⟨y, c⟩ − |c|²/2. All words are screened in 16-bit
integers, which multiply twice as fast as floats. Rounding moves a score by at most a known
slack, so only a word within that slack of the best so far can win, and those few are measured
again in float64. The answer is that of a float64 search.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import Codec, LayerSetting, Variant
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats, Integers, Samples, Words
from cachecast.phy.kernels.jit import inline, jit, jit_allocating
from cachecast.phy.kernels.tile import TILE, aligned_zeros, untile_signal
from cachecast.phy.kernels.vector import Vector, convert, less, load, maximum, multiply_pairs, splat
from cachecast.phy.theory.random_coding import SaddlepointApproximation

#: A layer's codebook holds at most 2^this samples, at 6 bytes each.
MAX_SAMPLE_BITS = 28
#: ... and at most 2^this words.
MAX_BITS = 24
#: Two 16-bit samples of a word or a frame, in one 32-bit lane.
Pairs = NDArray[np.int32]

#: Words in a vector, and frames that share each load of one. Their sums fill the registers.
_LANES = 16
_GROUP = 4
#: Samples of the codebook that all frames meet before the next ones are fetched.
_CACHED_SAMPLES = 1 << 16
#: Multiplications in one kernel call, so that Ctrl-C is soon heard.
_CALL_PRODUCTS = 1 << 32
#: Rounded vectors are no longer than this, so that no inner product overflows 32 bits.
_NORM = 45_000.0
#: Words that `weighted_nearest` scores at a time.
_WEIGHTED_RUN = 2048


@dataclass(frozen=True)
class CodebookFamily(SaddlepointApproximation):
    """One stored codebook per seed and layer: i.i.d. N(0, 1) words, or words on the sphere."""

    @property
    def name(self) -> str:
        return "spherical" if self.spherical else "gaussian"

    def variants(self, shape: LayerShape, log_error: float) -> Sequence[Variant]:
        limit = min(MAX_BITS, MAX_SAMPLE_BITS - (shape.blocklength - 1).bit_length())
        if shape.bits > limit:
            raise Impossible(
                f'code = "{self.name}" would store 2^{shape.bits} words at blocklength = '
                f'{shape.blocklength}, past the limit of 2^{limit}; use "{self.name}-ensemble"'
            )
        return (Variant(),)

    def build(self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int) -> Codec:
        return Codebook(draw_words(setting.shape, self.spherical, layer, seed), setting)

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        shape = setting.shape
        words = sum(2.0 ** user.unknown_bits(shape) + 64 for user in setting.listeners)
        return 2e-11 * words * (shape.blocklength + 8)

    def codec_bytes(self, setting: LayerSetting, variant: Variant) -> int:
        return (6 * setting.shape.blocklength + 4) << setting.shape.bits


def draw_words(shape: LayerShape, spherical: bool, layer: int, seed: int) -> Samples:
    """``[2^bits, n]`` words of unit power, on average or (on the sphere) each. A row is a run."""
    rng = np.random.default_rng([seed, layer])
    words = rng.standard_normal((1 << shape.bits, shape.blocklength), np.float32)
    if spherical:
        # float32 draws an exact 0 now and then, which has no direction at n = 1.
        words[:, 0][words[:, 0] == 0] = 1e-7
        words /= np.sqrt(np.einsum("wn,wn->w", words, words) / shape.blocklength)[:, np.newaxis]
    return words


class Codebook:
    """A codec with `FixedWords`. A message, as a binary number led by the row, is its index."""

    def __init__(self, words: Samples, setting: LayerSetting) -> None:
        self._words, self._setting = words, setting
        self._nearest = NearestWord(words)
        self.scale = 1 / math.sqrt(self._nearest.mean_square)

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        if clear:
            signal.fill(0)
        _add_words(self._words, _numbers(message), np.float32(gain * self.scale), signal)

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        shape = self._setting.shape
        unknown_bits = self._setting.listeners[listener].unknown_bits(shape)
        # The owner's search starts at its row; the others' starts at 0 and takes in every row.
        firsts = _numbers(message) >> unknown_bits << unknown_bits
        gain = math.sqrt(self._setting.power) * self.scale
        if inverse_noise is None or inverse_noise.shape[1] == 1:
            numbers = self._nearest.search(residual, gain, firsts, 1 << unknown_bits)
        else:
            weights = 1 / (1 / untile_signal(inverse_noise) + self._setting.interference)
            frames = untile_signal(residual) / gain
            numbers = weighted_nearest(self._words, frames, weights, firsts, 1 << unknown_bits)
        _slice_numbers(numbers, message)


@jit_allocating
def _numbers(message: Words) -> Integers:
    """Each frame's message as a binary number."""
    numbers = np.zeros(len(message) * TILE, np.int64)
    for tile in range(len(message)):
        frames = numbers[tile * TILE :]
        for word in message[tile]:
            for frame in range(TILE):
                frames[frame] = 2 * frames[frame] + ((np.int64(word) >> frame) & 1)
    return numbers


@jit
def _slice_numbers(numbers: Integers, message: Words) -> None:
    tiles, bits = message.shape
    for tile in range(tiles):
        frames = numbers[tile * TILE :]
        for position in range(bits):
            word = 0
            for frame in range(TILE):
                word |= ((frames[frame] >> (bits - 1 - position)) & 1) << frame
            message[tile, position] = word


@jit
def _add_words(words: Samples, numbers: Integers, gain: np.float32, signal: Samples) -> None:
    for tile in range(len(signal)):
        for frame in range(TILE):
            word = words[numbers[tile * TILE + frame]]
            for position in range(len(word)):
                signal[tile, position, frame] += gain * word[position]


def _rounding_scale(largest: Floats, norm: Floats, length: int) -> Floats:
    """The largest factor after which samples still fit 16 bits, and their norm `_NORM`."""
    room = _NORM - math.sqrt(length) / 2
    scale: Floats = 1 / np.maximum(np.maximum(largest / 32_000, norm / room), 1e-30)
    return scale


def _pairs(rows: NDArray[np.floating], scale: Floats) -> Pairs:
    """``[rows, n]`` → ``[rows, ⌈n/2⌉]``, scaled and rounded."""
    rounded = np.zeros((len(rows), rows.shape[1] + rows.shape[1] % 2), np.int16)
    rounded[:, : rows.shape[1]] = np.rint(rows * scale)
    return rounded.view(np.int32)


class NearestWord:
    """Searches `words`, ``[a power of two, n]``."""

    def __init__(self, words: Samples) -> None:
        count, length = words.shape
        self._words = words
        blocks = -(-count // _LANES)
        self._half_energies = aligned_zeros(np.float32, blocks * _LANES)
        self._screen = aligned_zeros(np.int32, blocks, (length + 1) // 2, _LANES)
        self._run = _LANES << max(0, (_CACHED_SAMPLES // (_LANES * length)).bit_length() - 1)
        runs = [slice(first, min(first + self._run, count)) for first in range(0, count, self._run)]
        for run in runs:
            self._half_energies[run] = np.square(words[run], dtype=np.float64).sum(axis=1) / 2
        self.mean_square = 2 * float(self._half_energies.sum(dtype=np.float64)) / words.size
        self._norm = math.sqrt(2 * float(self._half_energies.max()))
        largest = np.array(max(words.max(), -words.min()), float)
        self._scale = _rounding_scale(largest, np.array(self._norm), length)
        for run in runs:
            pairs = _pairs(words[run].astype(float), self._scale)
            pairs = pairs.reshape(-1, min(count, _LANES), pairs.shape[1]).transpose(0, 2, 1)
            self._screen[run.start // _LANES : -(-run.stop // _LANES), :, : pairs.shape[2]] = pairs

    def search(self, residual: Samples, gain: float, firsts: Integers, count: int) -> Integers:
        """For each frame, the index of the word nearest to residual/gain.

        Frame f is sought among words firsts[f] … firsts[f] + count − 1. `count` is a power of
        two that divides each first.
        """
        # Frames that seek in one row come together, to share its words.
        order = np.argsort(firsts, kind="stable")
        frames, firsts = untile_signal(residual)[order].astype(float) / gain, firsts[order]
        length, norms = frames.shape[1], np.linalg.norm(frames, axis=1)
        scales = _rounding_scale(np.abs(frames).max(axis=1), norms, length)
        units = 1 / (scales * self._scale)
        # Rounding moves each vector by at most √n/2. The last term is for float32's share.
        slacks = math.sqrt(length) / 2 * (norms / self._scale + self._norm / scales)
        slacks += length / 4 * units + 1e-6 * self._norm * (norms + self._norm)
        unbeaten = np.full(len(frames), -np.inf)
        best = np.stack([unbeaten, slacks], axis=1)
        bars = np.stack([unbeaten, units], axis=1).astype(np.float32)
        pairs, nearest = _pairs(frames, scales[:, np.newaxis]), firsts.copy()
        run = min(self._run, count)
        span = run * max(1, _CALL_PRODUCTS // (run * frames.size))
        codebook = (self._words, self._screen, self._half_energies)
        for start in range(0, count, span):
            stop = min(start + span, count)
            _search(*codebook, frames, pairs, firsts, start, stop, run, best, bars, nearest)
        nearest[order] = nearest.copy()
        return nearest


@inline
def _inner_products(
    screen: Pairs, block: int, pairs: Pairs, frame: int, last: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """A block of words against `_GROUP` frames from `frame`; those past `last` repeat it."""
    pair_count = pairs.shape[1]
    y0, y1 = pairs[frame], pairs[min(frame + 1, last)]
    y2, y3 = pairs[min(frame + 2, last)], pairs[min(frame + 3, last)]
    sum0 = sum1 = sum2 = sum3 = splat(np.int32(0), _LANES)
    for pair in range(pair_count):
        words = load(screen, (block * pair_count + pair) * _LANES, _LANES)
        sum0 = sum0 + multiply_pairs(words, y0[pair])
        sum1 = sum1 + multiply_pairs(words, y1[pair])
        sum2 = sum2 + multiply_pairs(words, y2[pair])
        sum3 = sum3 + multiply_pairs(words, y3[pair])
    return sum0, sum1, sum2, sum3


@inline
def _lead(products: Vector, half_energies: Vector, bars: Samples, frame: int) -> Vector:
    """How far each word's screened score is above the frame's bar."""
    return convert(products, np.float32) * bars[frame, 1] - half_energies - bars[frame, 0]


@jit
def _search(
    words: Samples,
    screen: Pairs,
    half_energies: Samples,
    frames: Floats,
    pairs: Pairs,
    firsts: Integers,
    start: int,
    stop: int,
    run: int,
    best: Floats,
    bars: Samples,
    nearest: Integers,
) -> None:
    """Try words start … stop − 1 after each frame's first.

    Per frame, `best` holds the best score so far and the slack, and `bars` holds that score less
    the slack, and the score of one unit of an integer product.
    """
    for offset in range(start, stop, run):
        frame = 0
        while frame < len(frames):
            last = frame
            while last + 1 < min(frame + _GROUP, len(frames)) and firsts[last + 1] == firsts[frame]:
                last += 1
            low, high = firsts[frame] + offset, firsts[frame] + offset + run
            for block in range(low // _LANES, (high + _LANES - 1) // _LANES):
                sums = _inner_products(screen, block, pairs, frame, last)
                energies = load(half_energies, block * _LANES, _LANES)
                leads = (
                    _lead(sums[0], energies, bars, frame),
                    _lead(sums[1], energies, bars, min(frame + 1, last)),
                    _lead(sums[2], energies, bars, min(frame + 2, last)),
                    _lead(sums[3], energies, bars, min(frame + 3, last)),
                )
                if not less(0, maximum(maximum(leads[0], leads[1]), maximum(leads[2], leads[3]))):
                    continue
                for member in range(frame, last + 1):
                    contenders = less(0, leads[member - frame])
                    for word in range(max(low, block * _LANES), min(high, (block + 1) * _LANES)):
                        if (contenders >> (word % _LANES)) & 1:
                            score = _score(words[word], frames[member])
                            if score > best[member, 0]:
                                best[member, 0], nearest[member] = score, word
                                bars[member, 0] = score - best[member, 1]
            frame = last + 1


@inline
def _score(word: Samples, frame: Floats) -> float:
    score = 0.0
    for position in range(len(word)):
        sample = np.float64(word[position])
        score += sample * (frame[position] - sample / 2)
    return score


def weighted_nearest(
    words: Samples, frames: Samples, weights: Floats, firsts: Integers, count: int
) -> Integers:
    """For each frame y, the word c with the least Σ w·(y − c)², among `count` from its first.

    `frames` and `weights` are ``[frames, n]``. The weights allow for fades within a frame.
    """
    nearest, best = firsts.copy(), np.full(len(frames), -np.inf)
    for first in np.unique(firsts).tolist():
        own = np.flatnonzero(firsts == first)
        w = weights[own]
        for start in range(first, first + count, _WEIGHTED_RUN):
            run = words[start : min(start + _WEIGHTED_RUN, first + count)].astype(float).T
            scores = (w * frames[own]) @ run - w @ run**2 / 2
            better = scores.max(axis=1) > best[own]
            best[own[better]] = scores.max(axis=1)[better]
            nearest[own[better]] = start + scores.argmax(axis=1)[better]
    return nearest
