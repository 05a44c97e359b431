"""The arguments that `run`, `gap` and `solve` share, checked, and the workers that they ask for."""

import math
import numbers
from dataclasses import dataclass
from os import PathLike
from typing import Any

from cachecast.experiments.runner.workers.tasks import Inline, Workers
from cachecast.experiments.study.values import check_name
from cachecast.phy.input_errors import InputError

_MOST_WORKERS = 1024


@dataclass(frozen=True)
class Options:
    """See `run` for their meanings."""

    output: str | PathLike[str] | None
    workers: int | None
    scheduler: Any
    time_limit: float | None
    channel: Any
    progress: bool | None

    def __post_init__(self) -> None:
        workers, limit = self.workers, self.time_limit
        if workers is not None:
            if not isinstance(workers, numbers.Integral) or not 1 <= int(workers) <= _MOST_WORKERS:
                raise InputError(f"workers = {workers!r}: give a count from 1 to {_MOST_WORKERS}")
            if self.scheduler is not None:
                raise InputError("give workers or a scheduler, not both: a cluster has its own")
        checked_channels(self.channel)
        if limit is not None and not (isinstance(limit, numbers.Real) and float(limit) > 0):
            raise InputError(f"time_limit = {limit!r}: give a positive number of seconds")


def checked_channels(given: Any) -> list[Any]:
    """The channels that the argument `channel` sweeps, checked. None is the study's own."""
    channels = list(given) if isinstance(given, list | tuple) and not callable(given) else [given]
    if not channels:
        raise InputError("channel = []: give at least one channel, or leave channel out")
    names = []
    for channel in (each for each in channels if each is not None):
        named = isinstance(getattr(channel, "name", None), str) and hasattr(channel, "revision")
        if not (named and callable(channel)):
            raise InputError(
                f"channel = {channel!r}: give a callable (signal, gains, rng) with the attributes "
                "name (a string) and revision, which keep its counts apart from others'"
            )
        check_name(channel.name)
        if channel.name in names:
            raise InputError(f"two channels are named {channel.name!r}; give each its own name")
        names.append(channel.name)
    return channels


def start_workers(options: Options) -> Workers:
    """A cluster, local processes, or this process alone."""
    if options.scheduler is not None:
        from cachecast.experiments.runner.workers.dask import DaskWorkers

        return DaskWorkers(options.scheduler, options.time_limit or math.inf)
    if options.workers == 1:
        return Inline()
    from cachecast.experiments.runner.workers.local import LocalWorkers
    from cachecast.experiments.runner.workers.machine import usable_cores, usable_memory

    if options.workers is not None:
        return LocalWorkers(int(options.workers))
    cores = usable_cores()
    return LocalWorkers(cores, usable_memory()) if cores > 1 else Inline()
