"""Nested multilevel polar codes with CRC-aided list decoding, as a code family."""

import math
from dataclasses import dataclass

from cachecast.coding.crc import MAX_CRC_BITS
from cachecast.coding.polar.construction import mother_length
from cachecast.coding.polar.sc.family import PolarFamily, level_choices
from cachecast.coding.polar.sc.predictor import code_log_union_bounds
from cachecast.coding.polar.scl.codec import Attempt, ListPolarCodec
from cachecast.coding.polar.scl.construction import construct_for_list
from cachecast.coding.polar.scl.crc_policy import (
    SC_MISFIT,
    allowed_extra,
    crc_length,
    fades_favour_sc,
    plan_attempts,
)
from cachecast.coding.polar.scl.leaves import LANES
from cachecast.coding.polar.scl.path_search import count_blocks
from cachecast.coding.polar.scl.predictor import list_model, log_list_errors, log_unions
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import Interferer, LayerSetting, Variant
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats

MAX_LIST_SIZE = 128
#: The most positions times paths. That bounds the memory, and the time of one frame.
MAX_PATH_POSITIONS = 2**24


@dataclass(frozen=True)
class ListPolarFamily:
    """A `CodeFamily`. `levels` and `crc_length` hold for every layer; None lets each choose."""

    list_size: int
    levels: int | None = None
    crc_length: int | None = None

    name = "polar"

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
        choices = level_choices(shape, self.levels, self.crc_length or 0)
        longest = MAX_PATH_POSITIONS // mother_length(shape.blocklength)
        if self.list_size > longest:
            raise Impossible(
                f"list_size = {self.list_size} is above the limit of {longest} at "
                f"blocklength = {shape.blocklength}; lower one of them"
            )
        if self.crc_length is not None:
            return [Variant(levels, self.crc_length) for levels in choices]
        return [
            Variant(levels, crc_length(shape, levels, self.list_size, log_error))
            for levels in choices
        ]

    def interferer(self, power: float, variant: Variant) -> Interferer:
        """A layer as interference: its constellation, with every point equally likely."""
        return PolarFamily().interferer(power, variant)

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        """Approximate ln P(wrong layer), per listener."""
        return log_list_errors(setting, variant, self.list_size)

    def build(
        self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int
    ) -> ListPolarCodec:
        """Construct the code, and plan each listener's attempts. Neither depends on `seed`."""
        code = construct_for_list(setting, variant.levels, variant.crc_bits, self.list_size)
        plans = self._plans(setting, variant, code_log_union_bounds(code, setting))
        return ListPolarCodec(code, setting, [list(plan) for plan in plans])

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        """Rough time for all the listeners to decode one frame."""
        plain = PolarFamily().decode_seconds(setting, variant) / len(setting.listeners)
        plans = self._plans(setting, variant, log_unions(setting, variant) + math.log(SC_MISFIT))
        return plain * sum(
            reach * (1 if size == 1 else 16 * count_blocks(size))
            for plan in plans
            for (size, _), reach in plan.items()
        )

    def codec_bytes(self, setting: LayerSetting, variant: Variant) -> int:
        """Rough memory of a built codec. The LLRs are shared, so over layers this errs high."""
        lanes = count_blocks(self.list_size) * LANES
        per_position = 20 * lanes + 48 * variant.levels
        lists = mother_length(setting.shape.blocklength) * per_position
        return PolarFamily().codec_bytes(setting, variant) + lists

    def _plans(
        self, setting: LayerSetting, variant: Variant, log_sc_errors: Floats
    ) -> list[dict[Attempt, float]]:
        unions, plans = log_unions(setting, variant), []
        for k, allowed in enumerate(allowed_extra(self.log_errors(setting, variant))):
            model = list_model(setting, variant, self.list_size, k)
            plan = plan_attempts(model, unions[k], log_sc_errors[k], allowed) if model.bits else {}
            if plan and fades_favour_sc(setting.listeners[k].diversity, variant.crc_bits):
                plan = {Attempt(1, 1): 1.0, Attempt(self.list_size, self.list_size): 0.1}
            plans.append(plan)
        return plans
