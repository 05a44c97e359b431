"""The fixed rule that cuts a point's frames into batches, and the work that a worker does on them.

A point stops only at the end of a batch, and its tally is the sum of its batches in order. Neither
depends on a clock or on who simulated what, so the counts do not, to the last bit of a float sum.
"""

import gc
import math
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from cachecast.experiments.footprint import IDLE_BYTES
from cachecast.experiments.link.intervals import event_estimate
from cachecast.experiments.link.point import Point, design_point
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import Setting, keys_in
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.tally import Simulator, Tally

_LARGEST_BATCH_SECONDS = 0.2
#: The largest batch is this many times the first, which thus takes about a millisecond.
_GROWTH = 128
#: A worker keeps this many simulators if each needs no more memory than this, and otherwise one.
_KEPT_SIMULATORS = 4
_SMALL_WORKER_BYTES = IDLE_BYTES + 10_000_000


#: The warm-up runs this setting, with the choices of a study.
_TINY = Setting(subfile_rates=(0.25, 0.25), noise=(2.0, 1.0), cache=0.125, blocklength=16)
#: A rare-event sampler takes over only where errors are rare, which one of these margins makes so.
_MARGINS_DB = (0.0, 12.0, 18.0, 40.0)

_kept = threading.local()


@dataclass(frozen=True)
class Subtotal:
    """How far a point has come: the tally of its first `frames` frames."""

    tally: Tally | None = None
    #: The count that `max_errors` is compared with, and its highest value after any earlier batch.
    errors: float = 0.0
    earlier_errors: float = 0.0
    seconds: float = 0.0

    @property
    def frames(self) -> int:
        """Frames simulated."""
        return 0 if self.tally is None else self.tally.frames


@dataclass(frozen=True)
class Batch:
    """One batch's counts, and the time that they took."""

    tally: Tally
    seconds: float


@dataclass(frozen=True)
class BatchRule:
    """Where the batches of `setting` end, and at which of them it stops."""

    setting: Setting
    largest: int

    @property
    def max_frames(self) -> int:
        """The setting's limit on frames, or the default one."""
        return self.setting.point_max_frames

    def end(self, frame: int) -> int:
        """The end of the batch that holds frame number `frame`."""
        return min(self._whole_end(frame), self.max_frames)

    def after(self, subtotal: Subtotal, batch: Batch) -> Subtotal:
        """The subtotal one batch later."""
        tally = batch.tally if subtotal.tally is None else subtotal.tally + batch.tally
        earlier_errors = max(subtotal.errors, subtotal.earlier_errors)
        errors = event_estimate(tally, self.setting).errors
        return Subtotal(tally, errors, earlier_errors, subtotal.seconds + batch.seconds)

    def stop_reason(self, subtotal: Subtotal) -> str | None:
        """The limit that `subtotal` has reached, if any."""
        if max(subtotal.errors, subtotal.earlier_errors) >= self.setting.max_errors:
            return "max_errors"
        return "max_frames" if subtotal.frames >= self.max_frames else None

    def overshoots(self, subtotal: Subtotal) -> bool:
        """Whether a fresh run stops before `subtotal`."""
        return (
            subtotal.frames > self.max_frames or subtotal.earlier_errors >= self.setting.max_errors
        )

    def visits(self, subtotal: Subtotal) -> bool:
        """Whether a fresh run reaches `subtotal`, and ends a batch exactly there."""
        return not self.overshoots(subtotal) and self.end(subtotal.frames - 1) == subtotal.frames

    def is_whole(self, subtotal: Subtotal) -> bool:
        """Whether the last batch before `subtotal` had its full size."""
        return self._whole_end(subtotal.frames - 1) == subtotal.frames

    def _whole_end(self, frame: int) -> int:
        if frame >= self.largest:
            return (frame // self.largest + 1) * self.largest
        return max(TILE, self.largest // _GROWTH, 1 << frame.bit_length())


def largest_batch(point: Point) -> int:
    """Frames in the point's largest batch: a power of two, from a formula for its speed."""
    frames = _LARGEST_BATCH_SECONDS / max(point.frame_seconds, 1e-8)
    return 1 << int(math.log2(max(frames, TILE)))


def simulate(
    token: str,
    point: Point,
    rule: BatchRule,
    frames: range,
    subtotal: Subtotal | None,
    seconds: float,
) -> list[Batch]:
    """The batches of `frames`, or as many as `seconds` allows, and at least one.

    Given the `subtotal` at the first frame, it also ends where the point stops. Calls with the same
    `token` share a simulator.
    """
    simulator = _simulator(token, point)
    deadline = time.perf_counter() + seconds
    batches = []
    start = frames.start
    while start < frames.stop:
        began, stop = time.perf_counter(), rule.end(start)
        batches.append(Batch(simulator.tally(start, stop), time.perf_counter() - began))
        subtotal = subtotal and rule.after(subtotal, batches[-1])
        if time.perf_counter() > deadline or (subtotal and rule.stop_reason(subtotal)):
            break
        start = stop
    return batches


def forget_simulators() -> None:
    """Free the simulators that this thread has kept."""
    vars(_kept).clear()


def _simulator(token: str, point: Point) -> Simulator:
    # Simulators own their buffers, so the threads of a Dask worker must not share one.
    kept: dict[str, tuple[Simulator, int]] = vars(_kept)
    if token not in kept:
        while kept and (
            len(kept) >= _KEPT_SIMULATORS
            or max(point.worker_bytes, *(size for _, size in kept.values())) > _SMALL_WORKER_BYTES
        ):
            if kept.pop(next(iter(kept)))[1] > _SMALL_WORKER_BYTES:
                # A link's parts refer to each other, so its buffers would outlive it.
                gc.collect()
        kept[token] = point.simulator(), point.worker_bytes
    kept[token] = kept.pop(token)
    return kept[token][0]


def kernels_of(setting: Setting) -> str:
    """The code whose kernels a setting needs. A user's own has only those of the link."""
    return setting.code if isinstance(setting.code, str) else "gaussian"


def tiny_cases(settings: Iterable[Setting]) -> list[Setting]:
    """A few tiny settings that together need the kernels of `settings`.

    Keys that are words or switches choose among kernels, so they are kept. Sizes are not.
    """
    ignored = {*keys_in(Scope.PLAN), "fingerprint", "design", "typed_as", "subfiles"}
    cases: dict[object, dict[str, Any]] = {}
    for setting in settings:
        choices = {
            key: value
            for key, value in vars(setting).items()
            if isinstance(value, str | bool) and key not in ignored
        }
        choices["code"] = kernels_of(setting)
        # Longer list codes try plain SC first, which the tiny one is too short for.
        for list_size in setting.list_size, setting.list_size and 1:
            keys = choices | {
                "list_size": list_size,
                "iterations": setting.iterations and 1,
                "coherence": setting.coherence and 2,
            }
            cases[tuple(keys.items())] = keys
    return [replace(_TINY, **keys) for keys in cases.values()]


def warm_up(cases: Iterable[Setting]) -> None:
    """Compile the kernels of the `tiny_cases`, before other workers would each compile them."""
    for case in cases:
        with suppress(Impossible):
            for margin_db in _MARGINS_DB:
                point = design_point(replace(case, margin_db=margin_db))
                point.simulator().tally(0, TILE)
                if case.sampling == "plain" or point.sampler != "plain":
                    break
