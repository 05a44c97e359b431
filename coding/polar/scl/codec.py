"""A polar code with checks, decoded by SC and then by ever longer lists, until one is sure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cachecast.coding.polar.checks import SYNDROME_BITS, precode
from cachecast.coding.polar.construction import NO_SLOT, PolarCode
from cachecast.coding.polar.encoder import sent_bits
from cachecast.coding.polar.low_weight import low_weight_words
from cachecast.coding.polar.precision import list_precision
from cachecast.coding.polar.sc.codec import PolarCodec
from cachecast.coding.polar.scl.decoder import ListDecoder
from cachecast.coding.polar.scl.shaping import Shaper
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.kernels.arrays import Bits, Samples, Words
from cachecast.phy.kernels.tile import scratch, slice_bits, unslice_bits


class Attempt(NamedTuple):
    """A decoding with `list_size` paths, where 1 is SC.

    Its answer stands if its *margin* exceeds `least_margin`. The margin is about ln of the odds
    that no path that it dropped was the sent one: the probability of the answer over that of the
    dropped paths together. Each check halves those, and a static frozen bit leaves the odds alone.
    """

    list_size: int
    least_margin: float = 0.0


class ListPolarCodec:
    """A `Scrambled` codec. Listener k makes `attempts[k]` in turn, and the last always stands.

    `precisions[k]` says how its lists hold their LLRs.
    """

    def __init__(
        self, code: PolarCode, setting: LayerSetting, attempts: Sequence[Sequence[Attempt]]
    ) -> None:
        self.code, self.attempts = code, attempts
        self.sc_codec = PolarCodec(code, replace(setting, outer_share=code.outer_share))
        self._knows_row = [user.knows_row and code.row_bits > 0 for user in setting.listeners]
        self.precisions = [
            list_precision(demapper.magnitudes, code.unfrozen(knows_row))
            for demapper, knows_row in zip(self.sc_codec.demappers, self._knows_row, strict=True)
        ]
        self._decoders: dict[tuple[bool, int, type], ListDecoder] = {}
        self._checks = np.argsort(code.positions), code.keys, code.slots
        self._is_systematic = (code.slots[code.message] == NO_SLOT).all()
        self._shaper = Shaper(code.blocklength) if code.shaping_bits else None

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        """Add `gain` times the unit-power codewords to `signal`, which `clear` zeroes first.

        The message may be followed by its shaping bits. The encoder is then linear.
        """
        words = self._precoded(message)
        if self._shaper and message.shape[1] < words.shape[1] - self.code.check_bits:
            self._shape(words, self._shaper)
        self.sc_codec.superpose(words, gain, signal, clear=clear)

    def with_shaping_bits(self, message: Words) -> Words:
        """`message`, followed by any shaping bits that it has under the present scrambler."""
        words = self._precoded(message)
        if self._shaper:
            self._shape(words, self._shaper)
        return np.hstack([message, words[:, self.code.message.stop :]])

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        """Fill `message` from `residual`. If the listener knows the row, `message` holds it."""
        known = self.code.row_bits if self._knows_row[listener] else 0
        words = self._precoded(message[:, :known])
        self.sc_codec.check_shapes(words, residual)
        frames = np.full(len(message), 0xFFFFFFFF, np.uint32)
        for size, least_margin in self.attempts[listener]:
            if size == 1:
                margins = self.sc_codec.weigh(listener, residual, words, inverse_noise)
            elif frames.any():
                decoder, demapper = self._decoder(listener, size), self.sc_codec.demappers[listener]
                gains, faded = self.precisions[listener].gains, self.sc_codec.faded(inverse_noise)
                margins = decoder.decode(
                    demapper, gains, residual, self.scrambler, words, frames, faded
                )
            else:
                break
            frames &= ~np.packbits(margins > least_margin, bitorder="little").view(np.uint32)
        if not known and not self._is_systematic:
            self._precode(words, undo=True)
        message[:, known:] = words[:, self.code.message][:, known:]

    def low_weight_words(self, knows_row: bool) -> list[Bits]:
        """The codewords that make the error floor, in a group for each level.

        Each is given as its message, and then its shaping bits.
        """
        groups = []
        for bits in low_weight_words(self.code, knows_row):
            words = slice_bits(bits)
            self._precode(words, undo=True)
            bits = unslice_bits(words)[: len(bits)]
            # Words that differ only in their shaping bits are one error, or none.
            messages, firsts = np.unique(bits[:, self.code.message], axis=0, return_index=True)
            if messages.any():
                groups.append(bits[np.sort(firsts[messages.any(axis=1)]), self.code.check_bits :])
        return groups

    @property
    def scrambler(self) -> Words:
        """That of `sc_codec`, which encodes."""
        return self.sc_codec.scrambler

    @scrambler.setter
    def scrambler(self, words: Words) -> None:
        self.sc_codec.scrambler = words

    def _precoded(self, first_bits: Words) -> Words:
        """``[tiles, positions]``: the bits u of messages that start so, and are then 0."""
        words = scratch("precoded", np.uint32, len(first_bits), len(self.code.positions))
        words.fill(0)
        if first_bits.size:
            words[:, self.code.check_bits :][:, : first_bits.shape[1]] = first_bits
            self._precode(words, undo=False)
        return words

    def _precode(self, words: Words, *, undo: bool) -> None:
        precode(*self._checks, undo, words, scratch("syndrome", np.uint32, SYNDROME_BITS))

    def _shape(self, words: Words, shaper: Shaper) -> None:
        """Fill in the shaping bits of precoded `words`."""
        code = self.code
        sent = scratch("sent bits", np.uint32, len(words), code.levels, code.length)
        sent_bits(words, code.positions, code.message.stop, code.first_sent, self.scrambler, sent)
        weaker = sent[:, -2, code.first_sent[-2] :][:, : code.blocklength]
        words[:, code.message.stop :] = shaper.choose(sent[:, -1, : code.blocklength] ^ weaker)

    def _decoder(self, listener: int, size: int) -> ListDecoder:
        """Built at first need: a strong listener may never get past SC."""
        key = self._knows_row[listener], size, self.precisions[listener].llr_type
        if key not in self._decoders:
            self._decoders[key] = ListDecoder(self.code, *key)
        return self._decoders[key]
