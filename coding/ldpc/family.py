"""The LDPC codes of 5G NR on Gray-labelled PAM, as a code family."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cachecast.coding.ldpc.codec import NrLdpcCodec
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.coding.ldpc.predictor import log_error
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import Interferer, LayerSetting, Variant
from cachecast.phy.constellation import pam_amplitudes
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.tile import TILE

MAX_BLOCKLENGTH = 2**20
#: 256-QAM.
MAX_LEVELS = 4
#: A 5G receiver need not decode a code of a higher rate.
MAX_CODE_RATE = 0.95
#: Under this code rate, a denser constellation only needs more power.
_SPARSE_CODE_RATE = 0.6


@dataclass(frozen=True)
class NrLdpcFamily:
    """A `CodeFamily`. `levels` fixes the bits per real symbol; None lets each layer choose."""

    iterations: int
    levels: int | None = None

    name = "ldpc-5g"

    def variants(self, shape: LayerShape, log_error: float) -> list[Variant]:
        """The constellations worth trying for a layer."""
        return [Variant(levels) for levels in _level_choices(shape, self.levels)]

    def interferer(self, power: float, variant: Variant) -> Interferer:
        """A layer as interference: its constellation, with every point equally likely."""
        gain = math.sqrt(power)
        return Interferer(power, tuple(gain * a for a in pam_amplitudes(variant.levels)))

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        """Approximate ln P(wrong layer), per listener."""
        listeners, levels = setting.listeners, variant.levels
        return np.array([log_error(setting, user, levels, self.iterations) for user in listeners])

    def build(
        self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int
    ) -> NrLdpcCodec:
        """Construct the code. It depends neither on `seed` nor on the powers."""
        return NrLdpcCodec(setting, variant.levels, self.iterations)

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
