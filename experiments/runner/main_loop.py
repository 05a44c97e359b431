"""The stages of `run`, `gap` and `solve`: check the settings, simulate, and save checkpoints."""

import sys
import time
from collections.abc import Sequence
from typing import Literal

from cachecast.experiments.design.designer import Designer
from cachecast.experiments.interrupts import held, until
from cachecast.experiments.progress import Progress
from cachecast.experiments.runner.dispatcher import Dispatcher
from cachecast.experiments.runner.jobs import Job, row_keys, run_job, search_job
from cachecast.experiments.runner.slow_work import SlowWork
from cachecast.experiments.runner.warm_up import tiny_cases, warm_up
from cachecast.experiments.runner.workers import Workers
from cachecast.experiments.storage.results import Results
from cachecast.experiments.storage.store import Store
from cachecast.experiments.study.keys import Setting
from cachecast.experiments.study.skipped import Skips
from cachecast.phy.input_errors import Impossible

_CHECKPOINT_SECONDS = 3.0
#: Checkpoints are spaced out wherever they would take more than this share of the time.
_CHECKPOINT_SHARE = 0.018
#: The time limit is checked between settings and between tasks. One that is still being worked on
#: in this process this long after it, such as a design for a hundred users, is abandoned.
_GRACE_SECONDS = 3.0
#: Whatever the time limit, the checks are allowed this long. A small study then always gives its
#: errors and its stored rows.
_LEAST_SECONDS_TO_CHECK = 1.0


class MainLoop:
    """The jobs of `settings`, and the store that they fill by the `time.monotonic` `deadline`."""

    def __init__(
        self,
        purpose: Literal["run", "gap", "solve"],
        settings: Sequence[Setting],
        store: Store,
        deadline: float,
        progress: bool | None,
        solved_for: str = "",
    ) -> None:
        self._purpose, self._solved_for = purpose, solved_for
        self._settings = settings
        self._store = store
        self._deadline = deadline
        self._progress = progress
        self._skips = Skips(settings)
        self._jobs: list[Job] = []
        self._design_seconds: dict[Job, float] = {}

    def carry_out(self, workers: Workers) -> None:
        """Work until all is done or the time is up, and say which it was."""
        output = self._store.output
        if (checked := self._check_settings()) < len(self._settings):
            with held():
                self._store.save()
            _say_stopped(f"after checking {checked:,} of the settings. Give a longer limit.")
            return
        unfinished = [job for job in self._jobs if not job.finished]
        slow_work = SlowWork(self._settings, workers)
        dispatcher = Dispatcher(unfinished, self._store, workers, self._skips.ended, slow_work)
        if unfinished:
            slow_work.designs([(job.setting, self._design_seconds[job]) for job in unfinished])
            if type(workers) is not Workers:
                # One worker compiles, and the others then find its kernels on the disk.
                dispatcher.begin_with(warm_up, tiny_cases(job.setting for job in unfinished))
            self._work_and_save(dispatcher)
            self._skips.say()
        if dispatcher.jobs_left and dispatcher.has_simulated:
            _say_stopped("with work left." + " Run it again to go on." * bool(output))
        elif dispatcher.jobs_left:
            _say_stopped("before any new frames were counted. Give a longer limit.")
        elif output and not dispatcher.has_simulated:
            print("Nothing was simulated: this study is already finished.", file=sys.stderr)

    def results(self, study_text: str) -> Results:
        """The jobs' points, gaps and solutions."""
        points, gaps, solutions = self._store.claim(*row_keys(self._jobs, self._store))
        return Results(points, gaps, (study_text,), solutions)

    def _check_settings(self) -> int:
        """Make a job of each setting, or say why it is skipped. Returns how many had their turn."""
        deadline = max(self._deadline, time.monotonic() + _LEAST_SECONDS_TO_CHECK)
        progress = Progress("settings checked", len(self._settings), self._progress)
        with progress, until(deadline + _GRACE_SECONDS):
            for setting in self._settings:
                if time.monotonic() > deadline:
                    break
                try:
                    self._add_job(setting)
                except Impossible as reason:
                    self._skips.add(setting, reason)
                progress.done += 1
            self._skips.say()
        return progress.done

    def _add_job(self, setting: Setting) -> None:
        designer = Designer(setting)
        designer.check()
        if self._purpose == "run":
            job = run_job(setting, designer, self._store)
        else:
            job = search_job(setting, designer, self._store, self._solved_for or None)
        self._design_seconds[job] = designer.design_seconds()
        self._jobs.append(job)

    @held()
    def _work_and_save(self, dispatcher: Dispatcher) -> None:
        """Save however the work ends. Only the work itself can be interrupted."""
        unit = {"run": "settings", "gap": "gaps", "solve": "solutions"}[self._purpose]
        progress, undisturbed = Progress(unit, len(self._jobs), self._progress), False
        try:
            with progress, until(self._deadline + _GRACE_SECONDS):
                self._work(dispatcher, progress)
            undisturbed = True
        finally:
            with Progress("files saved", 1, self._progress):
                dispatcher.record("time_limit" if undisturbed else "unfinished")
                if undisturbed or self._store.changed:
                    self._store.claim(*row_keys(self._jobs, self._store))
                    self._store.save()

    def _work(self, dispatcher: Dispatcher, progress: Progress) -> None:
        checkpoint = time.monotonic() + _CHECKPOINT_SECONDS
        while True:
            progress.done = len(self._jobs) - dispatcher.jobs_left
            progress.note = dispatcher.activity()
            if not dispatcher.jobs_left or (now := time.monotonic()) >= self._deadline:
                return
            if now > checkpoint:
                with held():
                    dispatcher.record("unfinished")
                    if self._store.changed:
                        self._store.checkpoint()
                seconds = time.monotonic() - now
                checkpoint = now + max(_CHECKPOINT_SECONDS, seconds / _CHECKPOINT_SHARE)
            dispatcher.step()


def _say_stopped(when: str) -> None:
    print(f"Stopped at the time limit, {when}", file=sys.stderr)
