"""The LDPC codes of 5G NR on Gray-labelled PAM: the family, and the codec that it builds."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cachecast.coding.crc import Crc
from cachecast.coding.gray_pam import GrayDemapper, gray_terms, modulate
from cachecast.coding.ldpc.decoder import (
    EXHAUSTIVE_BITS,
    LLR_UNIT,
    FixedPoint,
    decode,
    try_every_word,
)
from cachecast.coding.ldpc.error_sets import ErrorSets, error_sets
from cachecast.coding.ldpc.nr_code import BLOCK_CRC_GENERATOR, Encoder, Segmentation
from cachecast.coding.ldpc.predictor import log_errors, owners_block
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import Codec, Interferer, LayerSetting, Variant
from cachecast.phy.constellation import level_channels, pam_amplitudes
from cachecast.phy.design.design import Design
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Bits, Floats, Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, scratch
from cachecast.phy.rare.sampler import Offer

MAX_BLOCKLENGTH = 2**20
#: 256-QAM.
MAX_LEVELS = 4
#: A 5G receiver need not decode a code of a higher rate.
MAX_CODE_RATE = 0.95
#: Under this code rate, a denser constellation only needs more power.
_SPARSE_CODE_RATE = 0.6
#: Annealing aims at the codewords of this many weights.
_OFFERED_WEIGHTS = 3
#: A set that a sampler misses gives it rare, large weights, so it searches harder than a predictor.
_SAMPLING_EFFORT = 4


@dataclass(frozen=True)
class NrLdpcFamily:
    """A `CodeFamily`. `levels` fixes the bits per real symbol; None lets each layer choose."""

    iterations: int
    levels: int | None = None

    def variants(self, shape: LayerShape, log_error: float) -> list[Variant]:
        """The constellations worth trying for a layer."""
        return [Variant(levels) for levels in _level_choices(shape, self.levels)]

    def interferer(self, power: float, variant: Variant) -> Interferer:
        """A layer as interference: its constellation, with every point equally likely."""
        gain = math.sqrt(power)
        return Interferer(power, tuple(gain * a for a in pam_amplitudes(variant.levels)))

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        """Approximate ln P(wrong layer), per listener."""
        return log_errors(setting, variant.levels, self.iterations)

    def build(self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int) -> Codec:
        """Construct the code. The powers choose the place of its row, and nothing else."""
        known = owners_block(setting, variant.levels, self.iterations)[0].known
        return NrLdpcCodec(setting, variant.levels, self.iterations, known)

    def sampler(self, design: Design) -> Offer | None:
        """Tilting, where it is sound and quicker than annealing."""
        from cachecast.coding.ldpc.tilting import tilting

        return tilting(design, self)

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        """Rough time for all the listeners to decode one frame, in the waterfall."""
        code = Segmentation(setting.shape.blocklength, setting.shape.bits, variant.levels)
        iterations = min(self.iterations, 15 + self.iterations / 4)
        decoding = 5e-10 * code.blocks * code.block.length * iterations
        return len(setting.listeners) * (decoding + 5e-10 * code.blocklength * code.levels)

    def codec_bytes(self, setting: LayerSetting, variant: Variant) -> int:
        """Rough memory of a built codec. Only one block is decoded at a time."""
        code = Segmentation(setting.shape.blocklength, setting.shape.bits, variant.levels)
        return 20 * TILE * code.block.length + 64 * code.blocklength * code.levels


@functools.lru_cache(maxsize=1024)
def _level_choices(shape: LayerShape, levels: int | None) -> tuple[int, ...]:
    """The numbers of levels worth trying for a layer: only `levels`, if that is given."""
    if shape.blocklength > MAX_BLOCKLENGTH:
        raise Impossible(
            f'blocklength = {shape.blocklength} is above the limit of code = "ldpc-5g", '
            f'{MAX_BLOCKLENGTH}; lower it, or use code = "gaussian-ensemble"'
        )
    if levels is not None and not 1 <= levels <= MAX_LEVELS:
        raise Impossible(
            f'levels = {levels} is out of range for code = "ldpc-5g"; use 1 (QPSK) to '
            f"{MAX_LEVELS} (256-QAM)"
        )
    usable = [count for count in range(1, MAX_LEVELS + 1) if _is_usable(shape, count)]
    load = f"a layer has {shape.bits} bits in {shape.blocklength} symbols"
    if not usable:
        raise Impossible(
            f'{load}, more than code = "ldpc-5g" carries with 256-QAM; lower subfile_rates, '
            'or use code = "polar"'
        )
    if levels is None:
        is_sparse = shape.bits <= _SPARSE_CODE_RATE * shape.blocklength * usable[0]
        return tuple(usable[: 1 if is_sparse else 2])
    if levels not in usable:
        raise Impossible(
            f'levels = {levels} is too few for code = "ldpc-5g": {load}; use {usable[0]}, '
            "or leave levels out"
        )
    return (levels,)


def _is_usable(shape: LayerShape, levels: int) -> bool:
    code = Segmentation(shape.blocklength, shape.bits, levels)
    return code.code_rate <= MAX_CODE_RATE and code.block.decodes_without_noise()


class NrLdpcCodec:
    """A `Scrambled` codec. The owner knows the row as the bits at `known` of each block."""

    def __init__(
        self, setting: LayerSetting, levels: int, iterations: int, known: Integers
    ) -> None:
        shape = setting.shape
        self._setting, self._iterations = setting, iterations
        self.segmentation = segmentation = Segmentation(shape.blocklength, shape.bits, levels)
        self._symbols = [slice(*edges) for edges in pairwise(segmentation.symbol_edges.tolist())]
        self._positions = [segmentation.interleaved(r) for r in range(segmentation.blocks)]
        self._known, self._sources = known, _message_indices(segmentation, known)
        self._crc = Crc(segmentation.payload_bits, segmentation.crc_bits, BLOCK_CRC_GENERATOR)
        self._encoder = Encoder(segmentation.block)

        self.scrambler: Words = np.zeros((1, levels, shape.blocklength), np.uint32)
        self._terms = gray_terms(levels)

        amplitudes, gaussian = level_channels(setting, levels)
        terms = math.sqrt(setting.power) * self._terms
        self._demappers = [
            GrayDemapper(terms, amplitudes[levels:], listener.noise + gaussian, LLR_UNIT)
            for listener in setting.listeners
        ]
        self._decoder = functools.cache(self._new_decoder)

    def _new_decoder(self, knows_row: bool) -> Callable[[FixedPoint, Words], None]:
        block, known = self.segmentation.block, self._known if knows_row else self._known[:0]
        unknown = np.delete(np.arange(block.bits), known)
        if len(unknown) <= EXHAUSTIVE_BITS:
            return functools.partial(try_every_word, self._encoder.generator(unknown), unknown)
        return functools.partial(decode, block.parity_checks(known), self._iterations)

    def error_sets(self, knows_row: bool) -> ErrorSets:
        """The likeliest errors of a block, for a listener who knows the row or does not."""
        known = tuple(self._known.tolist() if knows_row else ())
        return error_sets(self.segmentation.block, known, _SAMPLING_EFFORT)

    def low_weight_words(self, knows_row: bool) -> list[Bits]:
        """The messages of the codewords of the least few weights, if the layer is one block."""
        if self.segmentation.blocks > 1:
            return []
        sets = self.error_sets(knows_row)
        weights = sets.weights(self.segmentation).sum(axis=1)[sets.is_codeword]
        messages = sets.bits[:, np.argsort(self._sources[0])].toarray()[sets.is_codeword]
        return [messages[weights == weight] for weight in np.unique(weights)[:_OFFERED_WEIGHTS]]

    def encode(self, message: Words) -> Words:
        """``[tiles, n, levels]``: the bits of each symbol, before they are scrambled."""
        blocks = enumerate(self._positions)
        return np.hstack([self._codewords(message, r)[:, positions] for r, positions in blocks])

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        """Add `gain` times the unit-power codewords to `signal`, which `clear` zeroes first."""
        self._check_shapes(message, signal)
        terms = (gain * self._terms).astype(np.float32)
        for block, symbols in enumerate(self._symbols):
            layout = self._positions[block], self.scrambler
            modulate(self._codewords(message, block), *layout, terms, clear, signal, symbols.start)

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        """Fill `message` from `residual`. If the listener knows the row, `message` holds it."""
        self._check_shapes(message, residual)
        shape, knows_row = self._setting.shape, self._setting.listeners[listener].knows_row
        given, length = shape.row_bits if knows_row else 0, self.segmentation.block.length
        if given == shape.bits:
            return
        demapper, decoder = self._demappers[listener], self._decoder(knows_row)
        llrs = scratch("ldpc llrs", np.int16, len(message), length, TILE)
        for symbols, positions, sources in zip(
            self._symbols, self._positions, self._sources, strict=True
        ):
            # Taking away the codeword of the row alone leaves a codeword whose known bits are zero.
            # Like filler bits, those drop out of the checks.
            offsets = np.zeros((len(message), length), np.uint32)
            if given:
                _copy_bits(message, sources[self._known], offsets, self._known)
                self._encoder.add_parity(offsets)
            decided = np.empty((len(message), len(sources)), np.uint32)
            demapper.demap(
                residual, symbols.start, positions, self.scrambler, offsets, llrs, inverse_noise
            )
            decoder(llrs, decided)
            unknown = np.flatnonzero(sources >= given)
            _copy_bits(decided, unknown, message, sources[unknown])

    def _codewords(self, message: Words, block: int) -> Words:
        """``[tiles, length]``: the codewords of one block."""
        code, sources = self.segmentation.block, self._sources[block]
        codewords = np.zeros((len(message), code.length), np.uint32)
        _copy_bits(message, sources, codewords, np.arange(len(sources)))
        if self._crc.crc_bits:
            self._crc.attach(codewords[:, : code.bits])
        self._encoder.add_parity(codewords)
        return codewords

    def _check_shapes(self, message: Words, signal: Samples) -> None:
        """The kernels check no bounds."""
        shape = self._setting.shape
        fits = message.shape[1] == shape.bits and signal.flags.c_contiguous
        fits = fits and len(self.scrambler) in (1, len(message))
        if not fits or signal.shape != (len(message), shape.blocklength, TILE):
            raise ValueError(f"message {message.shape} and signal {signal.shape} fit no such code")


def _message_indices(segmentation: Segmentation, known: Integers) -> list[Integers]:
    """For each block, the bit of the message at each position. The first bits go to `known`."""
    is_known = np.isin(np.arange(segmentation.bits) % segmentation.payload_bits, known)
    indices = np.empty(segmentation.bits, np.int64)
    indices[np.argsort(~is_known, kind="stable")] = np.arange(segmentation.bits)
    return np.split(indices, segmentation.payload_bits * np.arange(1, segmentation.blocks))


@jit
def _copy_bits(source: Words, origins: Integers, target: Words, places: Integers) -> None:
    """``target[:, places] = source[:, origins]``, several times as fast."""
    for tile in range(len(source)):
        for bit in range(len(places)):
            target[tile, np.uint64(places[bit])] = source[tile, np.uint64(origins[bit])]
