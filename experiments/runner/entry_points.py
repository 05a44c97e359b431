"""`run`, `gap` and `solve`: simulate what a study's results file lacks."""

import math
import numbers
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

from cachecast.experiments.interrupts import stopping_on_signals
from cachecast.experiments.progress import Progress
from cachecast.experiments.runner.workers import Workers
from cachecast.experiments.storage.results import Results
from cachecast.experiments.storage.store import writing
from cachecast.experiments.study.fingerprint import fingerprinted
from cachecast.experiments.study.notes import settings_for
from cachecast.experiments.study.study import Study, as_study
from cachecast.experiments.study.values import check_name, plain_name, quoted
from cachecast.phy.input_errors import InputError

_MOST_WORKERS = 1024


def run(
    study: Study | str | PathLike[str],
    *,
    output: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    time_limit: float | None = None,
    channel: Any = None,
    progress: bool | None = None,
) -> Results:
    """Measure error rates at the study's powers, or down the waterfall if it gives none.

    `study` is a `Study`, a TOML file or a bundled study's name. `output` is the results file: a run
    goes on from what it holds, and saves to it every few seconds and on Ctrl-C. `workers` is a
    number of processes, by default as many as cores and memory allow; `scheduler` is the address
    of a Dask scheduler, or a client. `time_limit` is in seconds. `channel` replaces the Gaussian
    one. `progress` shows or hides the progress bar. By default it appears on a terminal, and a log
    gets a line now and then.

    Returns this study's rows in the order of its sweep. The counts do not depend on the workers,
    on interruptions or on the study's other points.
    """
    return _simulate("run", study, output, workers, scheduler, time_limit, channel, progress)


def gap(
    study: Study | str | PathLike[str],
    *,
    output: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    time_limit: float | None = None,
    channel: Any = None,
    progress: bool | None = None,
) -> Results:
    """Find the power at which each of the study's settings meets its `target_error`.

    The arguments are those of `run`. The answers are in ``.gaps``, and the points that were
    measured on the way are in ``.points``, tied to them by ``gap_id``.
    """
    return _simulate("gap", study, output, workers, scheduler, time_limit, channel, progress)


def solve(
    study: Study | str | PathLike[str],
    key: str,
    *,
    output: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    time_limit: float | None = None,
    channel: Any = None,
    progress: bool | None = None,
) -> Results:
    """Find the value of `key` that meets `target_error` at the study's `power` or `power_db`.

    `key` is "blocklength" or "cache", for the least that will do, or "file_rate", for the largest.
    The other arguments are those of `run`. The answers are in ``.solutions``.
    """
    name = plain_name(key, "_") if isinstance(key, str) else None
    if name not in ("blocklength", "cache", "file_rate"):
        raise InputError(f"cannot solve for {quoted(key)}; give blocklength, cache or file_rate")
    return _simulate(
        "solve", study, output, workers, scheduler, time_limit, channel, progress, solved_for=name
    )


def _simulate(
    purpose: Literal["run", "gap", "solve"],
    source: Study | str | PathLike[str],
    output: str | PathLike[str] | None,
    count: int | None,
    scheduler: Any,
    time_limit: float | None,
    channel: Any,
    progress: bool | None,
    solved_for: str | None = None,
) -> Results:
    _check_options(count, scheduler, time_limit)
    seconds = time_limit or math.inf
    deadline = time.monotonic() + seconds
    study = as_study(source)
    channels = _channels(channel, study)
    with stopping_on_signals(), ExitStack() as stack:
        settings = settings_for(study, purpose)
        # The store repeats each row for the other values of zipf, which changes no frame.
        settings = [each for each in settings if each.zipf == settings[0].zipf]
        if channel is not None:
            settings = [replace(each, channel=own) for own in channels for each in settings]
        settings = stack.enter_context(fingerprinted(settings))
        with Progress("files read", 1, progress):
            store = stack.enter_context(writing(output))
        workers = stack.enter_context(closing(_start_workers(count, scheduler, seconds)))
        # Imported only now, so that the workers load Numba at the same time as we do.
        from cachecast.experiments.runner.main_loop import MainLoop

        store.add_study(study)
        main_loop = MainLoop(purpose, settings, store, deadline, progress, solved_for)
        main_loop.carry_out(workers)
        return main_loop.results(study.text)


def _check_options(workers: int | None, scheduler: Any, limit: float | None) -> None:
    if workers is not None:
        if not isinstance(workers, numbers.Integral) or not 1 <= int(workers) <= _MOST_WORKERS:
            raise InputError(f"workers = {workers!r}: give a count from 1 to {_MOST_WORKERS}")
        if scheduler is not None:
            raise InputError("give workers or a scheduler, not both: a cluster has its own")
    if limit is not None and not (isinstance(limit, numbers.Real) and float(limit) > 0):
        raise InputError(f"time_limit = {limit!r}: give a positive number of seconds")


def _channels(given: Any, study: Study) -> list[Any]:
    """The channels that the argument `channel` sweeps, checked. None is the study's own."""
    if given is None and study.needed_channel:
        raise InputError(
            f"this study comes from a row that ran on your channel {study.needed_channel!r}, of "
            "which the file holds only the name; give it again with channel="
        )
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


def _start_workers(count: int | None, scheduler: Any, seconds: float) -> Workers:
    """A cluster that answers within `seconds`, local processes, or this process alone."""
    if scheduler is not None:
        from cachecast.experiments.runner.workers.dask import DaskWorkers

        return DaskWorkers(scheduler, seconds)
    if count == 1:
        return Workers()
    from cachecast.experiments.runner.workers.local import LocalWorkers, usable_cores, usable_memory

    if count is not None:
        return LocalWorkers(int(count))
    cores = usable_cores()
    return LocalWorkers(cores, usable_memory()) if cores > 1 else Workers()
