"""Nested multilevel polar codes with list decoding, as a code family."""

from dataclasses import dataclass, replace

import numpy as np

from cachecast.coding.crc import MAX_CRC_BITS
from cachecast.coding.polar.construction import mother_length
from cachecast.coding.polar.sc.family import PolarFamily, level_choices
from cachecast.coding.polar.scl.codec import ListPolarCodec
from cachecast.coding.polar.scl.construction import can_shape, construct_for_list
from cachecast.coding.polar.scl.crc_policy import crc_length, plan_attempts
from cachecast.coding.polar.scl.leaves import LANES
from cachecast.coding.polar.scl.path_search import count_blocks
from cachecast.coding.polar.scl.predictor import log_list_errors, log_unions
from cachecast.coding.polar.scl.shaping import outer_share
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import UNSHAPED, Interferer, LayerSetting, Variant
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats

MAX_LIST_SIZE = 128
#: The most positions times paths. That bounds the memory, and the time of one frame.
MAX_PATH_POSITIONS = 2**24


@dataclass(frozen=True)
class ListPolarFamily:
    """A `CodeFamily`. `levels` and `crc_length` hold for every layer; None lets each choose.

    With `dynamic` frozen bits no CRC is sent, and a variant's `crc_bits` only serve to predict.
    With `shaping`, each constellation is also offered shaped.
    """

    list_size: int
    levels: int | None = None
    crc_length: int | None = None
    dynamic: bool = False
    shaping: bool = False

    def variants(self, shape: LayerShape, log_error: float) -> list[Variant]:
        """The constellations worth trying for a layer, each with its CRC."""
        if not 2 <= self.list_size <= MAX_LIST_SIZE:
            raise Impossible(
                f"list_size = {self.list_size} is out of range; use 1 to {MAX_LIST_SIZE}"
            )
        if self.crc_length is not None and not 0 <= self.crc_length <= MAX_CRC_BITS:
            raise Impossible(
                f"crc_length = {self.crc_length} is out of range; use 0 to {MAX_CRC_BITS}"
            )
        if self.crc_length is not None and self.dynamic:
            raise Impossible(
                f'crc_length = {self.crc_length} does not go with frozen_bits = "dynamic", which '
                "has no CRC; leave one of them out"
            )
        choices = level_choices(shape, self.levels, self.crc_length or 0)
        longest = MAX_PATH_POSITIONS // mother_length(shape.blocklength)
        if self.list_size > longest:
            raise Impossible(
                f"list_size = {self.list_size} is above the limit of {longest} at "
                f"blocklength = {shape.blocklength}; lower one of them"
            )
        variants = [
            Variant(levels, crc_length(shape, levels, self.list_size, log_error))
            if self.crc_length is None
            else Variant(levels, self.crc_length)
            for levels in choices
        ]
        if self.shaping:
            variants += [
                replace(variant, outer_share=outer_share(shape.blocklength))
                for variant in variants
                if can_shape(shape, variant, self.list_size)
            ]
        return variants

    def interferer(self, power: float, variant: Variant) -> Interferer:
        """A layer as interference: its constellation, and how often its outer points are sent."""
        return replace(PolarFamily().interferer(power, variant), outer_share=variant.outer_share)

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        """Approximate ln P(wrong layer), per listener."""
        return log_list_errors(setting, variant, self.list_size, self.dynamic)

    def build(
        self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int
    ) -> ListPolarCodec:
        """Construct the code, and plan each listener's attempts. Neither depends on `seed`."""
        code = construct_for_list(setting, variant, self.list_size, dynamic=self.dynamic)
        if setting.error_rates:
            error_rates = setting.error_rates()
        else:
            error_rates = np.exp(np.minimum(self.log_errors(setting, variant), 0))
        attempts = [plan_attempts(self.list_size, rate) for rate in error_rates]
        return ListPolarCodec(code, setting, attempts)

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        """Rough time to encode one frame, and for all the listeners to decode it."""
        plain = PolarFamily().decode_seconds(setting, variant) / len(setting.listeners)
        # An attempt is unsure of a few times as many frames as it gets wrong.
        unsure_of_sc, unsure_of_lists = (
            np.minimum(3 * np.exp(np.minimum(log_errors, 0)), 1).sum()
            for log_errors in (log_unions(setting, variant), self.log_errors(setting, variant))
        )
        blocks = unsure_of_sc + unsure_of_lists * (count_blocks(self.list_size) - 1)
        blocks += (variant.outer_share != UNSHAPED) / variant.levels
        return float(plain * (len(setting.listeners) + 16 * blocks))

    def codec_bytes(self, setting: LayerSetting, variant: Variant) -> int:
        """Rough memory of a built codec. The LLRs are shared, so over layers this errs high."""
        lanes = count_blocks(self.list_size) * LANES
        per_position = 20 * lanes + 48 * variant.levels
        lists = mother_length(setting.shape.blocklength) * per_position
        return PolarFamily().codec_bytes(setting, variant) + lists
