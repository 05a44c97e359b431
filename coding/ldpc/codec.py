"""A built 5G NR LDPC code: segmentation, encoding, scrambling and Gray PAM, and their reverse."""

import math
from itertools import pairwise

import numpy as np

from cachecast.coding.crc import Crc
from cachecast.coding.ldpc.decoder import decode
from cachecast.coding.ldpc.gray_pam import GrayDemapper, gray_terms, modulate
from cachecast.coding.ldpc.nr_code import BLOCK_CRC_GENERATOR, Encoder, Segmentation
from cachecast.coding.ldpc.row_placement import row_positions
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.constellation import level_channels
from cachecast.phy.kernels.arrays import Integers, Samples, Words
from cachecast.phy.kernels.tile import TILE, scratch


class NrLdpcCodec:
    """A `Scrambled` codec. The owner knows the row as systematic bits; see `row_positions`."""

    def __init__(self, setting: LayerSetting, levels: int, iterations: int) -> None:
        shape = setting.shape
        self._setting, self._iterations = setting, iterations
        self.segmentation = segmentation = Segmentation(shape.blocklength, shape.bits, levels)
        self._symbols = [slice(*edges) for edges in pairwise(segmentation.symbol_edges.tolist())]
        self._positions = [segmentation.interleaved(r) for r in range(segmentation.blocks)]
        self._known = row_positions(segmentation, shape.row_bits)
        self._sources = _message_indices(segmentation, self._known)
        self._crc = Crc(segmentation.payload_bits, segmentation.crc_bits, BLOCK_CRC_GENERATOR)
        self._encoder = Encoder(segmentation.block)

        self.scrambler: Words = np.zeros((1, levels, shape.blocklength), np.uint32)
        self._terms = gray_terms(levels)

        amplitudes, gaussian = level_channels(setting, levels)
        terms = math.sqrt(setting.power) * self._terms
        self._demappers = [
            GrayDemapper(terms, amplitudes[levels:], listener.noise + gaussian)
            for listener in setting.listeners
        ]
        self._checks = {
            knows_row: segmentation.block.parity_checks(self._known[: None if knows_row else 0])
            for knows_row in {listener.knows_row for listener in setting.listeners}
        }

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
        demapper, checks = self._demappers[listener], self._checks[knows_row]
        llrs = scratch("ldpc llrs", np.float32, len(message), length, TILE)
        for symbols, positions, sources in zip(
            self._symbols, self._positions, self._sources, strict=True
        ):
            # Taking away the codeword of the row alone leaves a codeword whose known bits are zero.
            # Like filler bits, those drop out of the checks.
            offsets = np.zeros((len(message), length), np.uint32)
            if given:
                offsets[:, self._known] = message[:, sources[self._known]]
                self._encoder.add_parity(offsets)
            decided = np.empty((len(message), len(sources)), np.uint32)
            demapper.demap(
                residual, symbols.start, positions, self.scrambler, offsets, llrs, inverse_noise
            )
            decode(checks, self._iterations, llrs, decided)
            message[:, sources[sources >= given]] = decided[:, sources >= given]

    def _codewords(self, message: Words, block: int) -> Words:
        """``[tiles, length]``: the codewords of one block."""
        code, sources = self.segmentation.block, self._sources[block]
        codewords = np.zeros((len(message), code.length), np.uint32)
        codewords[:, : len(sources)] = message[:, sources]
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
