"""A point: one setting at one power, designed and ready to simulate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from cachecast.coding.caching.bounds import lower_bound
from cachecast.coding.caching.demands import demand_weight
from cachecast.experiments.code_registry import code_record, name_of
from cachecast.experiments.design.designer import Designer, criterion_of
from cachecast.experiments.design.identity import point_key, pool_key
from cachecast.experiments.footprint import IDLE_BYTES
from cachecast.experiments.link.samplers import offers_for, sampler_at
from cachecast.experiments.link.waveform import WaveformLink, frame_bytes, tiles_per_step
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import Setting, keys_in
from cachecast.experiments.version import VERSION
from cachecast.phy.broadcast import Broadcast
from cachecast.phy.design.design import Design
from cachecast.phy.input_errors import InputError
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.rare.sampler import LinkParts, Offer, Sampler
from cachecast.phy.tally import Simulator

#: Rough time for one user's noise and bookkeeping, per symbol.
_SYMBOL_SECONDS = 1.5e-9


@dataclass(frozen=True)
class Point:
    """Small enough to send to a worker, which builds the plan and the codes for itself."""

    #: With the demand and the cache split resolved.
    setting: Setting
    #: Counts under one key come from the same frames; those under one `pool_key`, the same design.
    key: str
    pool_key: str
    #: The 64-bit key of all its random numbers.
    stream: int
    design: Design
    #: The pilot frames that chose the design.
    tuning_frames: int
    asymptotic_power: float
    #: Predicted P(some user's file is wrong).
    predicted_error: float
    #: How its frames are drawn: one of the results of `sampler_at`.
    sampler: str
    #: What can draw a real code's frames where errors are rare, the quickest first.
    offers: tuple[Offer, ...]
    #: Rough cost of a frame, by formula, and of a worker that simulates the point.
    frame_seconds: float
    worker_bytes: int
    #: The result columns that follow from the plan.
    _plan_columns: tuple[tuple[str, Any], ...]

    @property
    def broadcast(self) -> Broadcast:
        """The layers that are sent."""
        return self.design.broadcast

    @property
    def layer_powers(self) -> tuple[float, ...]:
        return self.design.powers

    @property
    def power(self) -> float:
        asked = self.setting.power
        return asked if asked is not None and self.layer_powers else self.design.power

    @property
    def margin_db(self) -> float | None:
        if self.asymptotic_power == 0 or self.power == 0:
            return None
        if self.setting.margin_db is not None:
            return self.setting.margin_db
        return 10 * math.log10(self.power / self.asymptotic_power)

    def drawn_by(self, sampler: str) -> "Point":
        """The same point with another sampler."""
        costs = {offer.name: offer.cost for offer in self.offers}
        seconds = self.frame_seconds / costs.get(self.sampler, 1.0) * costs.get(sampler, 1.0)
        return replace(self, sampler=sampler, frame_seconds=seconds)

    def simulator(self) -> Simulator:
        """Build the link. That takes a while, so keep it."""
        setting, design, code = self.setting, self.design, code_record(self.setting.code)
        if code.has_waveform:
            builders = {offer.name: offer.build for offer in self.offers}
            return self.waveform_link(None if self.sampler == "plain" else builders[self.sampler])
        from cachecast.phy.ensemble.link import EnsembleLink

        return EnsembleLink(
            design,
            spherical=code.spherical,
            stream=self.stream,
            importance=self.sampler != "plain",
            criterion=criterion_of(setting),
        )

    def waveform_link(self, sampler: Callable[[LinkParts], Sampler] | None = None) -> WaveformLink:
        """The link of a real code, with plain frames unless a `sampler` is given."""
        setting, design = self.setting, self.design
        designer = Designer(setting)
        if point_key(designer) != self.key:
            raise InputError(
                "a worker built another plan or code than the one that was designed; give all "
                "nodes the same cachecast, SciPy and class of CPU, and keep schemes deterministic"
            )
        return WaveformLink(
            designer.bit_plan.merged(design.starts),
            design,
            designer.family,
            blocklength=setting.blocklength,
            seed=setting.seed,
            stream=self.stream,
            step_tiles=tiles_per_step(setting.blocklength, self.frame_seconds),
            sampler=sampler,
        )

    def columns(self) -> dict[str, Any]:
        """The point's inputs and design, as result columns."""
        setting, shapes, variants = self.setting, self.broadcast.shapes, self.design.variants
        levels = [variant.levels for variant in variants]
        backoff = self.design.backoff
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
            "crc_bits": [each.crc_bits * (setting.frozen_bits == "static") for each in variants],
            "outer_shares": [each.outer_share for each in variants] if setting.shaping else None,
            "power": self.power,
            "power_db": 10 * math.log10(self.power) if self.power else None,
            "slot_lengths": self.broadcast.slot_lengths,
            "backoff_db": None if backoff is None else 10 * math.log10(backoff),
            "margin_db": self.margin_db,
            "predicted_error": self.predicted_error,
            "sampler": self.sampler,
            "design": self.design.to_json(),
            "tuning_frames": self.tuning_frames,
        }
        return {name: list(v) if isinstance(v, tuple) else v for name, v in columns.items()}


def design_point(setting: Setting, chosen: str | None = None, tuning_frames: int = 0) -> Point:
    """Allocate the setting's power, or take up a design that was `chosen` before, as JSON."""
    designer = Designer(setting)
    designer.check()
    predictor = designer.predictor
    design = designer.allocate(predictor) if chosen is None else designer.restore(chosen)
    predicted_error = design.predicted_error(predictor)
    frame_seconds, worker_bytes = _cost(designer, design)
    point = Point(
        setting=designer.setting,
        key=(key := point_key(designer)),
        stream=int(key[:16], 16),
        tuning_frames=tuning_frames,
        pool_key=pool_key(designer, design),
        design=design,
        asymptotic_power=designer.asymptotic_power,
        predicted_error=predicted_error,
        sampler="plain",
        offers=offers_for(designer, design),
        frame_seconds=frame_seconds,
        worker_bytes=worker_bytes,
        _plan_columns=tuple(_plan_columns(designer, design).items()),
    )
    return point.drawn_by(sampler_at(setting, point.offers, predicted_error))


def _cost(designer: Designer, design: Design) -> tuple[float, int]:
    """Roughly, the seconds that one frame takes and the bytes that a worker needs.

    These are formulas, never clocks: they set the batch sizes.
    """
    setting = designer.setting
    if not designer.code.has_waveform:
        from cachecast.phy.ensemble.link import frame_seconds

        return frame_seconds(design.broadcast, setting.sampling != "plain"), IDLE_BYTES
    family = designer.family
    layers = list(zip(design.settings(family), design.variants, strict=True))
    seconds = len(setting.noise) * (setting.blocklength + 16) * _SYMBOL_SECONDS
    seconds += sum(family.decode_seconds(*layer) for layer in layers)
    each = frame_bytes(designer.bit_plan, setting.blocklength)
    each += design.limit.frame_bytes(design.broadcast)
    memory = TILE * tiles_per_step(setting.blocklength, seconds) * each
    return seconds, IDLE_BYTES + memory + sum(family.codec_bytes(*layer) for layer in layers)


def _plan_columns(designer: Designer, design: Design) -> dict[str, Any]:
    setting, network, plan = designer.setting, designer.network, designer.bit_plan
    ebn0_db = setting.ebn0_db
    if ebn0_db is None and design.power:
        ebn0_db = 10 * math.log10(design.power / designer.power_per_ebn0)
    caches = zip(plan.caches, network.user_caches, strict=True)
    zipf = setting.zipf
    return {
        "rounding_db": designer.rounding_db(),
        "lower_bound": lower_bound(network),
        "file_bits": max(part.size for part in plan.files),
        "user_file_bits": [part.size for part in plan.files] if network.subfiles else None,
        # Like `cache`, it describes the smallest cache.
        "cache_bits": max(part.size for part, size in caches if size == network.cache),
        "demand_weight": demand_weight(
            designer.demand, network.files, zipf, alike=not network.subfiles
        ),
        "ebn0_db": ebn0_db,
        "tdma_power": designer.tdma_power,
    }
