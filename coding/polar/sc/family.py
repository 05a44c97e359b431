"""Nested multilevel polar codes with SC decoding, as a code family."""

import math
from dataclasses import dataclass

from cachecast.coding.polar.construction import construct, mother_length
from cachecast.coding.polar.rare.tilting import tilting
from cachecast.coding.polar.sc.codec import PolarCodec
from cachecast.coding.polar.sc.predictor import code_log_union_bounds, log_union_bounds
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import Interferer, LayerSetting, Variant
from cachecast.phy.constellation import pam_amplitudes
from cachecast.phy.design.design import Design
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.rare.sampler import Offer

MAX_BLOCKLENGTH = 2**20
MAX_LEVELS = 6
#: With this many bits a symbol to spare, another level would stay empty.
_SPARE_LEVELS = 1.6
#: Farther than this from its design power, a code's positions are no longer the best ones.
_NEAR_DESIGN_DB = 0.1


def level_choices(shape: LayerShape, levels: int | None, crc_bits: int = 0) -> list[int]:
    """The numbers of levels worth trying for a layer: only `levels`, if that is given."""
    if shape.blocklength > MAX_BLOCKLENGTH:
        raise Impossible(
            f"blocklength = {shape.blocklength} is above the polar code's limit of "
            f'{MAX_BLOCKLENGTH}; lower it, or use code = "gaussian-ensemble"'
        )
    if levels is not None and not 1 <= levels <= MAX_LEVELS:
        raise Impossible(f"levels = {levels} is out of range; use 1 to {MAX_LEVELS}")
    bits = shape.bits + crc_bits
    rate = bits / shape.blocklength
    least = max(math.ceil(rate), 1)
    load = f"a layer has {bits} bits in {shape.blocklength} symbols"
    if least > MAX_LEVELS:
        raise Impossible(
            f"{load}, and polar codes carry at most {MAX_LEVELS} a symbol; lower "
            'subfile_rates, or use code = "gaussian-ensemble"'
        )
    if levels is None:
        return list(range(least, min(int(rate + _SPARE_LEVELS), MAX_LEVELS) + 1))
    if levels < least:
        raise Impossible(f"levels = {levels} is too few: {load}; use {least}, or leave levels out")
    return [levels]


@dataclass(frozen=True)
class PolarFamily:
    """A `CodeFamily`. `levels` fixes the bits per symbol; None lets each layer choose."""

    levels: int | None = None

    def variants(self, shape: LayerShape, log_error: float) -> list[Variant]:
        """The constellations worth trying for a layer."""
        return [Variant(levels) for levels in level_choices(shape, self.levels)]

    def interferer(self, power: float, variant: Variant) -> Interferer:
        """A layer as interference: its constellation, with every point equally likely."""
        gain = math.sqrt(power)
        return Interferer(power, tuple(gain * a for a in pam_amplitudes(variant.levels)))

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        """Approximate ln P(wrong layer), per listener: the union bound over positions."""
        if abs(10 * math.log10(setting.design_scale)) < _NEAR_DESIGN_DB:
            return log_union_bounds(setting, variant.levels)
        return code_log_union_bounds(construct(setting, variant.levels), setting)

    def build(
        self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int
    ) -> PolarCodec:
        """Construct the code. It does not depend on `seed`."""
        return PolarCodec(construct(setting, variant.levels), setting)

    def sampler(self, design: Design) -> Offer | None:
        """Tilting, where it is sound."""
        return tilting(design)

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        """Rough time for all the listeners to decode one frame."""
        length = mother_length(setting.shape.blocklength)
        return 5e-11 * len(setting.listeners) * variant.levels * length * length.bit_length()

    def codec_bytes(self, setting: LayerSetting, variant: Variant) -> int:
        """Rough memory of a built codec. The scratch is shared, so over layers this errs high."""
        return mother_length(setting.shape.blocklength) * (2 * TILE * 4 + 48 * variant.levels)
