"""The transmitter: x = Σ √P_j·c_j(message_j), under a power constraint."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from cachecast.phy.code_interface import Codec
from cachecast.phy.kernels.arrays import Floats, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.kernels.vector import convert, less, load, select, splat, square_root, store

#: Symbols whose squares are summed in float32 before the sum moves to float64.
_RUN = 64
#: A frame that exceeds the limit by less than this share does so only by float32's rounding.
_ROUNDING = 1e-6


class Layers(Protocol):
    """How the layers' messages become waveforms. The transmitter and the receivers agree on it."""

    @property
    def codecs(self) -> Sequence[Codec]:
        """The layers' codecs, for whole frames."""

    def superpose(self, messages: Sequence[Words], signal: Samples) -> None:
        """Fill `signal` with the sum of all the layers."""

    def cancel(self, layer: int, message: Words, residual: Samples) -> None:
        """Subtract one layer from `residual`. Layers are cancelled in order, from layer 0."""


class IndependentLayers:
    """Each layer is its codeword, at its power."""

    def __init__(self, codecs: Sequence[Codec], powers: Sequence[float]) -> None:
        self.codecs, self._gains = codecs, [math.sqrt(power) for power in powers]

    def superpose(self, messages: Sequence[Words], signal: Samples) -> None:
        if not messages:
            signal.fill(0)
        for layer, message in enumerate(messages):
            self.codecs[layer].superpose(message, self._gains[layer], signal, clear=layer == 0)

    def cancel(self, layer: int, message: Words, residual: Samples) -> None:
        self.codecs[layer].superpose(message, -self._gains[layer], residual, clear=False)


class Transmitter:
    """Superposes the layers. A frame whose mean x² exceeds `limit` is scaled down to it.

    With `exact`, a frame that is under the limit is also scaled up to it.
    """

    def __init__(self, layers: Layers, limit: float | None, *, exact: bool = False) -> None:
        self.layers, self._limit = layers, limit
        self._threshold = 0.0 if exact or limit is None else limit * (1 + _ROUNDING)

    def send(self, messages: Sequence[Words], signal: Samples, frame_powers: Floats) -> None:
        """Fill `signal`, and `frame_powers`, ``[tiles, 32]``, with each frame's mean x²."""
        self.layers.superpose(messages, signal)
        _measure_power(signal, frame_powers)
        if self._limit is not None:
            _rescale(signal, frame_powers, self._threshold, self._limit)


@jit
def _rescale(signal: Samples, frame_powers: Floats, threshold: float, limit: float) -> None:
    """Scale every frame whose mean x² is above `threshold` to the mean x² `limit`."""
    tiles, length, _ = signal.shape
    for tile in range(tiles):
        powers = load(frame_powers, tile * TILE, TILE)
        over = less(threshold, powers)
        if over:
            scales = convert(select(over, square_root(limit / powers), 1.0), np.float32)
            for at in range(tile * length * TILE, (tile + 1) * length * TILE, TILE):
                store(signal, at, load(signal, at, TILE) * scales)
            store(frame_powers, tile * TILE, select(over, limit, powers))


@jit
def _measure_power(signal: Samples, frame_powers: Floats) -> None:
    tiles, length, _ = signal.shape
    for tile in range(tiles):
        total = splat(np.float64(0), TILE)
        for start in range(0, length, _RUN):
            run = splat(np.float32(0), TILE)
            for position in range(start, min(start + _RUN, length)):
                symbols = load(signal, (tile * length + position) * TILE, TILE)
                run = run + symbols * symbols
            total = total + convert(run, np.float64)
        store(frame_powers, tile * TILE, total / length)
