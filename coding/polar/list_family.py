"""Nested multilevel polar codes with CRC-aided list decoding, as a code family."""

import math
from dataclasses import dataclass

import numpy as np

from cachecast.coding.polar.construction import construct, mother_length
from cachecast.coding.polar.family import PolarFamily, level_choices
from cachecast.coding.polar.list_codec import ListPolarCodec
from cachecast.coding.polar.list_schedule import count_blocks
from cachecast.coding.polar.predictor import log_union_bounds
from cachecast.phy.arrays import Floats
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.codes import Interferer, LayerSetting, Variant

MAX_LIST_SIZE = 128
#: The most positions times paths. The decoder keeps about 9 bytes for each.
MAX_LIST_POSITIONS = 2**24


@dataclass(frozen=True)
class ListPolarFamily:
    """A `CodeFamily`. `levels` and `crc_length` hold for every layer; None lets each choose."""

    list_size: int
    levels: int | None = None
    crc_length: int | None = None

    name = "polar"
    revision = 1

    def variants(self, shape: LayerShape, log_error: float) -> list[Variant]:
        """The constellations worth trying for a layer, with its CRC."""
        crc_bits = 6 if shape.bits <= 32 else 8 if shape.bits <= 256 else 11
        if self.crc_length is not None:
            crc_bits = self.crc_length
        return [Variant(levels, crc_bits) for levels in level_choices(shape, self.levels, crc_bits)]

    def interferer(self, power: float, variant: Variant) -> Interferer:
        """A layer as interference: its constellation, with every point equally likely."""
        return PolarFamily().interferer(power, variant)

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        """Approximate ln P(wrong layer), per listener."""
        bounds = log_union_bounds(setting, variant.levels, crc_bits=variant.crc_bits)
        bits = np.array([max(user.unknown_bits(setting.shape), 1) for user in setting.listeners])
        return np.asarray(math.log(0.027) + 1.96 * bounds - 0.57 * np.log(bits / 256))

    def build(
        self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int
    ) -> ListPolarCodec:
        """Construct the code. It does not depend on `seed`."""
        code = construct(setting, variant.levels, layer=layer, crc_bits=variant.crc_bits)
        return ListPolarCodec(code, setting, [[(self.list_size,) * 2]] * len(setting.listeners))

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        """Rough time to decode one frame."""
        length = mother_length(setting.shape.blocklength)
        return 2e-9 * count_blocks(self.list_size) * variant.levels * length * length.bit_length()
