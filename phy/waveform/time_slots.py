"""TDMA on the waveform link: the layers follow one another in time, and nothing is cancelled."""

from collections.abc import Sequence

import numpy as np

from cachecast.phy.broadcast import Slot
from cachecast.phy.code_interface import Codec
from cachecast.phy.kernels.arrays import Samples, Words
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.waveform.superposition import IndependentLayers, Transmitter


class SlotCodec:
    """A `Codec` for whole frames, made from one for the symbols of a slot."""

    def __init__(self, codec: Codec, slot: Slot) -> None:
        self.codec, self.symbols = codec, slot.symbols
        self._buffer = aligned_zeros(np.float32, 0, slot.length, TILE)

    def buffer(self, tiles: int) -> Samples:
        """Room for the slot alone: kernels need their samples to be contiguous."""
        if len(self._buffer) != tiles:
            self._buffer = aligned_zeros(np.float32, tiles, *self._buffer.shape[1:])
        return self._buffer

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        if clear:
            signal.fill(0)
        self.codec.superpose(message, gain, self.buffer(len(signal)), clear=True)
        signal[:, self.symbols] += self._buffer

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        self.buffer(len(residual))[...] = residual[:, self.symbols]
        if inverse_noise is not None and inverse_noise.shape[1] > 1:
            inverse_noise = np.ascontiguousarray(inverse_noise[:, self.symbols])
        self.codec.decode(listener, self._buffer, message, inverse_noise)


class SlottedLayers:
    """`Layers` that are each alone in a slot. A slot that exceeds its limit is scaled down."""

    def __init__(
        self,
        codecs: Sequence[Codec],
        powers: Sequence[float],
        slots: Sequence[Slot],
        limits: Sequence[float | None],
    ) -> None:
        self.codecs = list(map(SlotCodec, codecs, slots))
        self._alone = [IndependentLayers([c], [p]) for c, p in zip(codecs, powers, strict=True)]
        self._limits = limits

    def superpose(self, messages: Sequence[Words], signal: Samples) -> None:
        for layer, message in enumerate(messages):
            signal[:, self.codecs[layer].symbols] = self._slot(layer, message, len(signal))

    def cancel(self, layer: int, message: Words, residual: Samples) -> None:
        residual[:, self.codecs[layer].symbols] -= self._slot(layer, message, len(residual))

    def _slot(self, layer: int, message: Words, tiles: int) -> Samples:
        slot, alone = self.codecs[layer].buffer(tiles), self._alone[layer]
        if self._limits[layer] is None:
            alone.superpose([message], slot)
        else:
            Transmitter(alone, self._limits[layer]).send([message], slot, np.empty((tiles, TILE)))
        return slot
