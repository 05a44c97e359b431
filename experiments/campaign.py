"""`run` and `gap`: check a study, simulate what its file lacks, and save as it goes."""

import math
import numbers
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

from cachecast.experiments.catalog import name_of
from cachecast.experiments.coordinator import Coordinator
from cachecast.experiments.interrupts import Interrupts
from cachecast.experiments.jobs import Job, gap_job, row_keys, run_job
from cachecast.experiments.point import check, warm_up
from cachecast.experiments.progress import Bar, Skips
from cachecast.experiments.results import Results
from cachecast.experiments.setting import Setting
from cachecast.experiments.store import Store, writing
from cachecast.experiments.study import Study, as_study
from cachecast.experiments.workers import Inline, Workers
from cachecast.phy.errors import Impossible, InputError

_CHECKPOINT_SECONDS = 3.0
#: Checkpoints are spaced out wherever they would take more than this share of the time.
_CHECKPOINT_SHARE = 0.015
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
    one. `progress` shows or hides the bar, which by default appears on a terminal.

    Returns this study's rows in the order of its sweep. The counts do not depend on the workers,
    on interruptions or on the study's other points.
    """
    options = _Options(output, workers, scheduler, time_limit, channel, progress)
    return _campaign("run", study, options)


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
    options = _Options(output, workers, scheduler, time_limit, channel, progress)
    return _campaign("gap", study, options)


@dataclass(frozen=True)
class _Options:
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
        if limit is not None and not (isinstance(limit, numbers.Real) and float(limit) > 0):
            raise InputError(f"time_limit = {limit!r}: give a positive number of seconds")


def _campaign(purpose: str, source: Study | str | PathLike[str], options: _Options) -> Results:
    deadline = time.monotonic() + (options.time_limit or math.inf)
    study = as_study(source)
    settings = study.settings(purpose)
    if options.channel is not None:
        settings = [replace(setting, channel=options.channel) for setting in settings]
    with Interrupts() as interrupts, writing(options.output) as store:
        skips = Skips(settings)
        jobs = _checked_jobs(settings, gap_job if purpose == "gap" else run_job, skips)
        skips.say()
        store.add_study(study.text)
        if unfinished := [job for job in jobs if not job.is_finished(store)]:
            unit = "gaps" if purpose == "gap" else "settings"
            with (
                closing(_workers(options)) as workers,
                closing(Bar(unit, len(jobs), options.progress)) as bar,
            ):
                workers.prepare(partial(_compile, _kinds(unfinished)))
                coordinator = Coordinator(unfinished, store, workers, skips.ended)
                _work(coordinator, jobs, store, deadline, bar, interrupts)
            skips.say()
            if coordinator.jobs_left:
                advice = " Run it again to go on." if store.output else ""
                print(f"Stopped at the time limit, with work left.{advice}", file=sys.stderr)
        points, gaps = row_keys(jobs, store)
        return Results(store.points.table(points), store.gaps.table(gaps), (study.text,))


def _work(
    coordinator: Coordinator,
    jobs: Sequence[Job],
    store: Store,
    deadline: float,
    bar: Bar,
    interrupts: Interrupts,
) -> None:
    """Take the coordinator's steps, with checkpoints between them and however they end."""
    checkpoint = time.monotonic() + _CHECKPOINT_SECONDS
    undisturbed = False
    try:
        while coordinator.jobs_left and (now := time.monotonic()) < deadline:
            with interrupts.held():
                store.tidy()
                if now > checkpoint:
                    coordinator.record("unfinished")
                    if store.changed:
                        store.save()
                    seconds = time.monotonic() - now
                    checkpoint = now + max(_CHECKPOINT_SECONDS, seconds / _CHECKPOINT_SHARE)
            interrupts.check()
            coordinator.step()
            bar.update(coordinator.jobs_left, coordinator.measuring)
        undisturbed = True
    finally:
        with interrupts.held():
            coordinator.record("time_limit" if undisturbed else "unfinished")
            if undisturbed or store.changed:
                # Rows arrive in the order that the workers' timing gives them.
                points, gaps = row_keys(jobs, store)
                store.points.arrange(points)
                store.gaps.arrange(gaps)
                store.save()


def _checked_jobs(
    settings: Sequence[Setting], make_job: Callable[[Setting], Job], skips: Skips
) -> list[Job]:
    jobs = []
    for setting in settings:
        try:
            check(setting)
            jobs.append(make_job(setting))
        except Impossible as reason:
            skips.add(setting, reason)
    return jobs


def _workers(options: _Options) -> Workers:
    if options.scheduler is not None:
        from cachecast.experiments.cluster import Cluster

        return Cluster(options.scheduler)
    if options.workers == 1:
        return Inline()
    from cachecast.experiments.processes import Processes, usable_cores, usable_memory

    if options.workers is not None:
        return Processes(int(options.workers))
    cores = usable_cores()
    return Processes(cores, usable_memory()) if cores > 1 else Inline()


def _kinds(jobs: Sequence[Job]) -> list[Setting]:
    """One setting for each set of kernels that the jobs may need."""
    kinds = {
        (name_of(s.code), s.list_size, s.levels, s.sampling, s.power_constraint): s
        for s in (job.setting for job in jobs)
    }
    return list(kinds.values())


def _compile(settings: Sequence[Setting]) -> None:
    for setting in settings:
        warm_up(setting)
