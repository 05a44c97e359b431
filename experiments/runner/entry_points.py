"""`run`, `gap` and `solve`: simulate what a study's results file lacks."""

import math
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

from cachecast.experiments.progress import Progress
from cachecast.experiments.runner.interrupts import Interrupts
from cachecast.experiments.runner.options import Options, checked_channels, start_workers
from cachecast.experiments.storage.results import Results
from cachecast.experiments.storage.store import writing
from cachecast.experiments.study.fingerprint import fingerprinted
from cachecast.experiments.study.keys import Setting
from cachecast.experiments.study.study import Study, as_study
from cachecast.experiments.study.unused_keys import settings_for
from cachecast.experiments.study.values import plain_name, quoted
from cachecast.phy.input_errors import InputError

#: Whatever the time limit, expanding the sweep is allowed this long, and so is checking it. A small
#: study then always gives its errors and its stored rows.
_LEAST_SECONDS_TO_PREPARE = 1.0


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
    return _simulate(
        "run", study, Options(output, workers, scheduler, time_limit, channel, progress)
    )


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
    return _simulate(
        "gap", study, Options(output, workers, scheduler, time_limit, channel, progress)
    )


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
    options = Options(output, workers, scheduler, time_limit, channel, progress)
    return _simulate("solve", study, options, name)


def _simulate(
    purpose: Literal["run", "gap", "solve"],
    source: Study | str | PathLike[str],
    options: Options,
    solved_for: str = "",
) -> Results:
    deadline = time.monotonic() + (options.time_limit or math.inf)
    study = as_study(source)
    if options.channel is None and study.needed_channel:
        raise InputError(
            f"this study comes from a row that ran on your channel {study.needed_channel!r}, of "
            "which the file holds only the name; give it again with channel="
        )

    with Interrupts() as interrupts, ExitStack() as stack:
        settings: list[Setting] = []
        with interrupts.until(_time_to_prepare(deadline)):
            settings = _settings(study, purpose, options.channel)
        settings = stack.enter_context(fingerprinted(settings))
        with Progress("files read", 1, options.progress):
            store = stack.enter_context(writing(options.output))
        workers = stack.enter_context(closing(start_workers(options)))
        # Imported only now, so that the workers load Numba at the same time as we do.
        from cachecast.experiments.runner.main_loop import MainLoop

        store.add_study(study)
        main_loop = MainLoop(purpose, settings, store, interrupts, options.progress, solved_for)
        main_loop.check(_time_to_prepare(deadline))
        main_loop.carry_out(workers, deadline)
        points, gaps, solutions = main_loop.tables()
        return Results(points, gaps, (study.text,), solutions)


def _time_to_prepare(deadline: float) -> float:
    return max(deadline, time.monotonic() + _LEAST_SECONDS_TO_PREPARE)


def _settings(study: Study, purpose: Literal["run", "gap", "solve"], channel: Any) -> list[Setting]:
    settings = settings_for(study, purpose)
    # The store repeats each row for the other values of zipf, which changes no frame.
    settings = [each for each in settings if each.zipf == settings[0].zipf]
    if channel is None:
        return settings
    return [replace(each, channel=own) for own in checked_channels(channel) for each in settings]
