"""The paper's codebooks: random words in rows and columns, decoded to the nearest one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cachecast.coding.codebook.nearest_word import NearestWord
from cachecast.coding.codebook.weighted_search import weighted_nearest
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import Codec, LayerSetting, Variant
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, untile_signal
from cachecast.phy.theory.random_coding import SaddlepointApproximation

#: A layer's codebook holds at most 2^this samples, at 6 bytes each.
MAX_SAMPLE_BITS = 28
#: ... and at most 2^this words.
MAX_BITS = 24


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


def _numbers(message: Words) -> Integers:
    numbers = np.zeros(len(message) * TILE, np.int64)
    _unslice_numbers(message, numbers)
    return numbers


@jit
def _unslice_numbers(message: Words, numbers: Integers) -> None:
    for tile in range(len(message)):
        frames = numbers[tile * TILE :]
        for word in message[tile]:
            for frame in range(TILE):
                frames[frame] = 2 * frames[frame] + ((np.int64(word) >> frame) & 1)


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
