"""A point: one setting at one power, designed and ready to simulate."""

import math
from dataclasses import dataclass
from typing import Any

from cachecast.coding.caching.bounds import lower_bound
from cachecast.coding.caching.demands import demand_weight
from cachecast.experiments.code_registry import code_record, name_of
from cachecast.experiments.link.cost import simulation_cost
from cachecast.experiments.link.deep_fade_link import DeepFadeLink
from cachecast.experiments.link.designer import Designer, criterion_of
from cachecast.experiments.link.fade_sampling import can_sample, ensemble_fading, fade_sampler
from cachecast.experiments.link.identity import point_key, pool_key
from cachecast.experiments.link.samplers import choose_sampler, relative_cost, waveform_simulator
from cachecast.experiments.link.waveform import WaveformLink, tiles_per_step
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import Setting, keys_in
from cachecast.experiments.version import VERSION
from cachecast.phy.allocation.allocation import Allocation
from cachecast.phy.allocation.faded_allocation import FadedAllocation
from cachecast.phy.broadcast import Broadcast
from cachecast.phy.channel import Channel, GaussianChannel
from cachecast.phy.custom_channel import CustomChannel
from cachecast.phy.fading_channel import FadingChannel
from cachecast.phy.input_errors import InputError
from cachecast.phy.tally import Simulator


@dataclass(frozen=True)
class Point:
    """Small enough to send to a worker, which builds the plan and the codes for itself."""

    #: With the demand and the cache split resolved.
    setting: Setting
    #: Counts under one key come from the same frames; those under one `pool_key`, the same design.
    key: str
    pool_key: str
    allocation: Allocation
    #: The layers that are sent.
    broadcast: Broadcast
    asymptotic_power: float
    #: Predicted P(some user's file is wrong).
    predicted_error: float
    #: How its frames are drawn: one of the results of `choose_sampler`.
    sampler: str
    #: Rough cost of a frame, by formula, and of a worker that simulates the point.
    frame_seconds: float
    worker_bytes: int
    #: The result columns that follow from the plan.
    _plan_columns: tuple[tuple[str, Any], ...]

    @property
    def layer_powers(self) -> tuple[float, ...]:
        return self.allocation.powers

    @property
    def power(self) -> float:
        asked = self.setting.power
        return asked if asked is not None and self.layer_powers else self.allocation.power

    @property
    def margin_db(self) -> float | None:
        if self.asymptotic_power == 0 or self.power == 0:
            return None
        if self.setting.margin_db is not None:
            return self.setting.margin_db
        return 10 * math.log10(self.power / self.asymptotic_power)

    @property
    def stream(self) -> int:
        """The 64-bit key of all the point's random numbers."""
        return int(self.key[:16], 16)

    def simulator(self) -> Simulator:
        """Build the link. That takes a while, so keep it."""
        setting, allocation, code = self.setting, self.allocation, code_record(self.setting.code)
        if code.has_waveform:
            link = self.waveform_link()
            if not isinstance(allocation, FadedAllocation):
                return waveform_simulator(link, setting, self.predicted_error, self.stream)
            if self.sampler == "plain":
                return link
            fades = fade_sampler(Designer(setting), allocation, self.stream, deep=True)
            return DeepFadeLink(link, fades)
        from cachecast.phy.ensemble.link import EnsembleLink
        from cachecast.phy.ensemble.time_slots import SlottedEnsembleLink

        options: dict[str, Any] = {
            "spherical": code.spherical,
            "stream": self.stream,
            "importance": self.sampler != "plain",
            "criterion": criterion_of(setting),
        }
        if isinstance(allocation, FadedAllocation):
            deep = options["importance"]
            options["fading"] = ensemble_fading(
                Designer(setting), allocation, self.stream, deep=deep
            )
        if allocation.slots is not None:
            return SlottedEnsembleLink(self.broadcast, allocation, **options)
        options |= {"orthogonal": allocation.orthogonal, "limit": allocation.frame_limit}
        return EnsembleLink(self.broadcast, allocation.sent_powers, **options)

    def waveform_link(self) -> WaveformLink:
        setting, allocation = self.setting, self.allocation
        designer = Designer(setting)
        family = designer.family
        if point_key(designer) != self.key:
            raise InputError(
                "a worker built another plan or code than the one that was designed; give all "
                "nodes the same cachecast, SciPy and class of CPU, and keep schemes deterministic"
            )
        codecs = [
            family.build(layer, allocation.variants[number], layer=number, seed=setting.seed)
            for number, layer in enumerate(allocation.settings(designer.broadcast, family))
        ]
        channel: Channel = GaussianChannel(setting.noise, self.stream)
        if setting.channel is not None:
            channel = CustomChannel(setting.channel, setting.noise, self.stream)
        elif (fading := setting.fading_model) is not None:
            slots = allocation.slots or (setting.blocklength,)
            powers = allocation.sent_powers if allocation.slots else (self.power,)
            channel = FadingChannel(setting.noise, self.stream, fading, slots, powers)
        return WaveformLink(
            designer.bit_plan.merged(allocation.starts),
            codecs,
            allocation,
            channel,
            blocklength=setting.blocklength,
            stream=self.stream,
            step_tiles=tiles_per_step(setting.blocklength, self.frame_seconds),
        )

    def columns(self) -> dict[str, Any]:
        """The point's inputs and design, as result columns."""
        setting, shapes, variants = self.setting, self.broadcast.shapes, self.allocation.variants
        levels = [variant.levels for variant in variants]
        backoff = self.allocation.backoff
        hidden = "forms", *keys_in(Scope.STOP, Scope.TARGET)
        columns = {name: value for name, value in vars(setting).items() if name not in hidden}
        columns |= dict(self._plan_columns)
        columns |= {
            "scheme": name_of(setting.scheme),
            "code": name_of(setting.code),
            "channel": None if setting.channel is None else name_of(setting.channel),
            "version": VERSION,
            "asymptotic_power": self.asymptotic_power,
            "owners": [owner + 1 for owner in self.broadcast.owners],
            "row_bits": [shape.row_bits for shape in shapes],
            "column_bits": [shape.column_bits for shape in shapes],
            "layer_powers": self.layer_powers,
            "layer_levels": levels if any(levels) else None,
            "crc_bits": [variant.crc_bits for variant in variants],
            "power": self.power,
            "power_db": 10 * math.log10(self.power) if self.power else None,
            "slot_lengths": self.allocation.slots,
            "backoff_db": None if backoff is None else 10 * math.log10(backoff),
            "margin_db": self.margin_db,
            "predicted_error": self.predicted_error,
            "sampler": self.sampler,
        }
        return {name: list(v) if isinstance(v, tuple) else v for name, v in columns.items()}


def design_point(setting: Setting, stored: str | None = None) -> Point:
    """Allocate the setting's power, or take up the `stored` design of an earlier run."""
    designer = Designer(setting)
    designer.check()
    predictor = designer.predictor
    allocation = designer.allocate(predictor) if stored is None else designer.restore(stored)
    predicted_error = allocation.predicted_error(designer.broadcast, predictor)
    frame_seconds, worker_bytes = simulation_cost(designer, allocation)
    sampler = choose_sampler(setting, predicted_error, allocation.levels)
    if sampler != "plain" and isinstance(allocation, FadedAllocation):
        sampler = sampler if can_sample(designer, allocation, predicted_error) else "plain"
    frame_seconds *= relative_cost(sampler, setting.blocklength)
    return Point(
        setting=designer.setting,
        key=point_key(designer),
        pool_key=pool_key(designer, allocation),
        allocation=allocation,
        broadcast=allocation.sent(designer.broadcast),
        asymptotic_power=designer.asymptotic_power,
        predicted_error=predicted_error,
        sampler=sampler,
        frame_seconds=frame_seconds,
        worker_bytes=worker_bytes,
        _plan_columns=tuple(_plan_columns(designer, allocation).items()),
    )


def _plan_columns(designer: Designer, allocation: Allocation) -> dict[str, Any]:
    setting, network, plan = designer.setting, designer.network, designer.bit_plan
    ebn0_db = setting.ebn0_db
    if ebn0_db is None and allocation.power:
        ebn0_db = 10 * math.log10(allocation.power / designer.power_per_ebn0)
    caches = zip(plan.caches, network.user_caches, strict=True)
    zipf = setting.zipf
    return {
        "rounding_db": designer.rounding_db(),
        "lower_bound": lower_bound(network),
        "file_bits": max(part.size for part in plan.files),
        # Like `cache`, it describes the smallest cache.
        "cache_bits": max(part.size for part, size in caches if size == network.cache),
        "demand_weight": demand_weight(designer.demand, len(setting.subfile_rates), zipf),
        "ebn0_db": ebn0_db,
        "tdma_power": designer.tdma_power,
    }
