"""A polar code with a CRC, decoded by ever longer lists until the check passes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cachecast.coding.crc import Crc
from cachecast.coding.polar.construction import PolarCode
from cachecast.coding.polar.low_weight import low_weight_words
from cachecast.coding.polar.precision import list_precision
from cachecast.coding.polar.sc.codec import PolarCodec
from cachecast.coding.polar.scl.decoder import ListDecoder
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.kernels.arrays import Bits, Samples, Words
from cachecast.phy.kernels.tile import scratch


class Attempt(NamedTuple):
    """A decoding with `list_size` paths, of which the best `candidates` are checked. 1 is SC."""

    list_size: int
    candidates: int


class ListPolarCodec:
    """A `Scrambled` codec. The code's positions beyond the layer's bits carry the CRC.

    Listener k makes `attempts[k]` in turn. A frame goes on to the next only if no path passed.
    `precisions[k]` says how its lists hold their LLRs.
    """

    def __init__(
        self, code: PolarCode, setting: LayerSetting, attempts: Sequence[Sequence[Attempt]]
    ) -> None:
        self.code, self.attempts = code, attempts
        self._bits = setting.shape.bits
        self._crc = Crc(self._bits, len(code.positions) - self._bits)
        self.sc_codec = PolarCodec(code, setting)
        self._knows_row = [user.knows_row and code.row_bits > 0 for user in setting.listeners]
        self.precisions = [
            list_precision(demapper.magnitudes, code.unfrozen(knows_row))
            for demapper, knows_row in zip(self.sc_codec.demappers, self._knows_row, strict=True)
        ]
        self._decoders: dict[tuple[bool, int, type], ListDecoder] = {}

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        """Add `gain` times the unit-power codewords to `signal`, which `clear` zeroes first."""
        checked = scratch("encoded", np.uint32, len(message), len(self.code.positions))
        checked[:, : self._bits] = message
        self._crc.attach(checked)
        self.sc_codec.superpose(checked, gain, signal, clear=clear)

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        """Fill `message` from `residual`. If the listener knows the row, `message` holds it."""
        checked = scratch("decoded", np.uint32, len(message), len(self.code.positions))
        self.sc_codec.check_shapes(checked, residual)
        knows_row = self._knows_row[listener]
        if knows_row:
            checked[:, : self.code.row_bits] = message[:, : self.code.row_bits]
        frames = np.full(len(message), 0xFFFFFFFF, np.uint32)
        for size, candidates in self.attempts[listener]:
            if size == 1:
                self.sc_codec.decode(listener, residual, checked, inverse_noise)
                frames = self._crc.failures(checked)
            elif frames.any():
                decoder, demapper = self._decoder(listener, size), self.sc_codec.demappers[listener]
                gains, faded = self.precisions[listener].gains, self.sc_codec.faded(inverse_noise)
                frames = decoder.decode(
                    demapper, gains, residual, self.scrambler, checked, frames, candidates, faded
                )
        message[:] = checked[:, : self._bits]

    def low_weight_words(self, knows_row: bool) -> list[Bits]:
        """The messages of the codewords that make the error floor, in a group for each level."""
        return low_weight_words(self.code, self._bits, knows_row)

    @property
    def scrambler(self) -> Words:
        """That of `sc_codec`, which encodes."""
        return self.sc_codec.scrambler

    @scrambler.setter
    def scrambler(self, words: Words) -> None:
        self.sc_codec.scrambler = words

    def _decoder(self, listener: int, size: int) -> ListDecoder:
        """Built at first need: a strong listener may never get past SC."""
        key = self._knows_row[listener], size, self.precisions[listener].llr_type
        if key not in self._decoders:
            self._decoders[key] = ListDecoder(self.code, self._crc, *key)
        return self._decoders[key]
