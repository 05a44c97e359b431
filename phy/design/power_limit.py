"""The power limit: an average power, or one of the two ways to keep every frame to the limit.

Orthogonalised layers meet the per-frame limit at almost no cost. A back-off sends the layers
somewhat under it, and scales down the rare slot that still exceeds it. theory/distortion.py
predicts what each does to a code.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cachecast.phy.broadcast import Broadcast
from cachecast.phy.code_interface import Codec, Predictor
from cachecast.phy.theory.distortion import BackedOffCode, FrameEnergy, OrthogonalisedCode

if TYPE_CHECKING:
    from cachecast.phy.waveform.superposition import Transmitter

#: Gives `Design.energies`, which only a back-off needs.
_Energies = Callable[[], Sequence[FrameEnergy]]


@dataclass(frozen=True)
class PowerLimit:
    """What the limits share. Their methods take a design's layers and its `sent_powers`."""

    #: Each layer's share of the power over the power of its codewords, if that is not 1.
    backoffs: tuple[float, ...] | None = None

    def predictors(
        self, code: Predictor, broadcast: Broadcast, powers: Sequence[float], energies: _Energies
    ) -> Sequence[Predictor]:
        """For each layer, the code as this limit distorts it."""
        return [code] * len(powers)

    def slot_limits(self, broadcast: Broadcast, powers: Sequence[float]) -> list[float | None]:
        """For each slot, the mean x² above which it is scaled down, if there is one."""
        return [None] * len(broadcast.slots)

    def transmitter(
        self, codecs: Sequence[Codec], broadcast: Broadcast, powers: Sequence[float], total: float
    ) -> "Transmitter":
        """What sends these codecs' words. `total` is the power of the whole frame."""
        from cachecast.phy.waveform.superposition import IndependentLayers, Transmitter
        from cachecast.phy.waveform.time_slots import SlottedLayers

        limit = total if self.backoffs else None
        if len(broadcast.slots) <= 1:
            return Transmitter(IndependentLayers(codecs, powers), limit)
        limits = self.slot_limits(broadcast, powers)
        return Transmitter(SlottedLayers(codecs, powers, broadcast.slots, limits), limit)

    def frame_bytes(self, broadcast: Broadcast) -> int:
        """The memory that the transmitter takes for each frame."""
        return 0


@dataclass(frozen=True)
class Average(PowerLimit):
    """E[x²] is the power, and a frame may have any energy."""


@dataclass(frozen=True)
class Orthogonalised(PowerLimit):
    """The layers are made orthogonal, and every frame has exactly the energy n·P."""

    def predictors(
        self, code: Predictor, broadcast: Broadcast, powers: Sequence[float], energies: _Energies
    ) -> Sequence[Predictor]:
        return [OrthogonalisedCode(code, broadcast.frame_length)] * len(powers)

    def transmitter(
        self, codecs: Sequence[Codec], broadcast: Broadcast, powers: Sequence[float], total: float
    ) -> "Transmitter":
        from cachecast.phy.waveform.orthogonal import OrthogonalLayers
        from cachecast.phy.waveform.superposition import Transmitter

        if len(broadcast.slots) <= 1:
            return Transmitter(OrthogonalLayers(codecs, powers), total)
        # Time slots are orthogonal as they are, so only the frame's energy is left to be set.
        slotted = super().transmitter(codecs, broadcast, powers, total)
        return Transmitter(slotted.layers, total, exact=True)

    def frame_bytes(self, broadcast: Broadcast) -> int:
        # Every layer's codeword in float32, and its coefficients in float64.
        layers = len(broadcast.shapes)
        return layers * (4 * broadcast.frame_length + 8 * layers) * (len(broadcast.slots) <= 1)


@dataclass(frozen=True)
class BackOff(PowerLimit):
    """The layers are sent under the limit. Each slot keeps to its own share of it."""

    backoffs: tuple[float, ...]

    def predictors(
        self, code: Predictor, broadcast: Broadcast, powers: Sequence[float], energies: _Energies
    ) -> Sequence[Predictor]:
        each = energies()
        return [
            BackedOffCode(
                code, math.fsum(powers[i] for i in slot.layers), self.backoffs[j], each[j]
            )
            for slot in broadcast.slots
            for j in slot.layers
        ]

    def slot_limits(self, broadcast: Broadcast, powers: Sequence[float]) -> list[float | None]:
        slots = broadcast.slots
        return [math.fsum(powers[j] * self.backoffs[j] for j in slot.layers) for slot in slots]
