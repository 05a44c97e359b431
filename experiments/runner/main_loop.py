"""The stages of `run`, `gap` and `solve`: check the settings, simulate, and save checkpoints."""

import sys
import time
from collections.abc import Sequence
from functools import partial
from typing import Literal

from cachecast.experiments.code_registry import name_of
from cachecast.experiments.link.designer import Designer
from cachecast.experiments.progress import Progress
from cachecast.experiments.runner.dispatcher import Dispatcher
from cachecast.experiments.runner.interrupts import Interrupts
from cachecast.experiments.runner.jobs import Job, gap_job, row_keys, run_job, solve_job
from cachecast.experiments.runner.slow_work import SlowWork
from cachecast.experiments.runner.warm_up import warm_up
from cachecast.experiments.runner.workers.tasks import Inline, Workers
from cachecast.experiments.storage.store import Store
from cachecast.experiments.storage.table import Table
from cachecast.experiments.study.keys import Setting
from cachecast.experiments.study.skipped import Skips
from cachecast.phy.input_errors import Impossible

_CHECKPOINT_SECONDS = 3.0
#: Checkpoints are spaced out wherever they would take more than this share of the time.
_CHECKPOINT_SHARE = 0.018
#: At the time limit, a task that runs in this process has this long to end before it is abandoned.
_GRACE_SECONDS = 0.5


class MainLoop:
    """The jobs of `settings`, and the store that they fill. Deadlines are `time.monotonic` times.

    `settings` is empty if the time ran out before they could be listed.
    """

    def __init__(
        self,
        purpose: Literal["run", "gap", "solve"],
        settings: Sequence[Setting],
        store: Store,
        interrupts: Interrupts,
        progress: bool | None,
        solved_for: str = "",
    ) -> None:
        self._purpose, self._solved_for = purpose, solved_for
        self._settings = settings
        self._store = store
        self._interrupts = interrupts
        self._progress = progress
        self._skips = Skips(settings)
        self._jobs: list[Job] = []
        self._design_seconds: dict[Job, float] = {}
        self._checked = 0

    def check(self, deadline: float) -> None:
        """Make a job of each setting that can be simulated, and say why the others are skipped."""
        progress = Progress("settings checked", len(self._settings), self._progress)
        with progress, self._interrupts.until(deadline):
            for setting in self._settings:
                try:
                    self._add_job(setting)
                except Impossible as reason:
                    self._skips.add(setting, reason)
                progress.done = self._checked = self._checked + 1
            self._skips.say()

    def carry_out(self, workers: Workers, deadline: float) -> None:
        """Work until all is done or `deadline` has passed. Save however that ends."""
        if not self._settings or self._checked < len(self._settings):
            with self._interrupts.held():
                self._store.save()
            _say_stopped(
                f"after checking {self._checked:,} of the settings, and before simulating any. "
                "Give a longer limit."
            )
            return
        unfinished = [job for job in self._jobs if not job.finished]
        if not unfinished:
            return
        slow_work = SlowWork(self._settings, workers)
        slow_work.designs([(job.setting, self._design_seconds[job]) for job in unfinished])
        dispatcher = Dispatcher(unfinished, self._store, workers, self._skips.ended, slow_work)
        undisturbed = False
        try:
            if not isinstance(workers, Inline):
                # One worker compiles, and the others then find its kernels on the disk.
                dispatcher.begin_with(partial(_compile, _kinds(unfinished)))
            self._work(dispatcher, deadline)
            undisturbed = True
        finally:
            with self._interrupts.held(), Progress("files saved", 1, self._progress):
                dispatcher.record("time_limit" if undisturbed else "unfinished")
                if undisturbed or self._store.changed:
                    self._save_in_order()
        self._skips.say()
        if dispatcher.jobs_left and not dispatcher.has_simulated:
            _say_stopped("before any new frames were counted. Give a longer limit.")
        elif dispatcher.jobs_left:
            _say_stopped("with work left." + " Run it again to go on." * bool(self._store.output))

    def tables(self) -> tuple[Table, Table, Table]:
        """The jobs' points, gaps and solutions."""
        points, gaps, solutions = self._store.claim(*row_keys(self._jobs, self._store))
        return points, gaps, solutions

    def _add_job(self, setting: Setting) -> None:
        designer = Designer(setting)
        designer.check()
        if self._purpose == "solve":
            job = solve_job(setting, designer, self._store, key=self._solved_for)
        else:
            job = (gap_job if self._purpose == "gap" else run_job)(setting, designer, self._store)
        self._design_seconds[job] = designer.design_seconds()
        self._jobs.append(job)

    def _work(self, dispatcher: Dispatcher, deadline: float) -> None:
        unit = {"run": "settings", "gap": "gaps", "solve": "solutions"}[self._purpose]
        progress = Progress(unit, len(self._jobs), self._progress)
        checkpoint = time.monotonic() + _CHECKPOINT_SECONDS
        with progress, self._interrupts.until(deadline + _GRACE_SECONDS):
            while True:
                progress.done = len(self._jobs) - dispatcher.jobs_left
                progress.note = dispatcher.activity()
                if not dispatcher.jobs_left or (now := time.monotonic()) >= deadline:
                    return
                if now > checkpoint:
                    self._save_checkpoint(dispatcher)
                    seconds = time.monotonic() - now
                    checkpoint = now + max(_CHECKPOINT_SECONDS, seconds / _CHECKPOINT_SHARE)
                self._interrupts.check()
                dispatcher.step()

    def _save_checkpoint(self, dispatcher: Dispatcher) -> None:
        with self._interrupts.held():
            dispatcher.record("unfinished")
            if self._store.changed:
                self._store.checkpoint()

    def _save_in_order(self) -> None:
        self._store.claim(*row_keys(self._jobs, self._store))
        self._store.save()


def _say_stopped(when: str) -> None:
    print(f"Stopped at the time limit, {when}", file=sys.stderr)


def _compile(settings: Sequence[Setting]) -> None:
    for setting in settings:
        warm_up(setting)


def _kinds(jobs: Sequence[Job]) -> list[Setting]:
    """One setting for each set of kernels that the jobs may need."""
    settings = (job.setting for job in jobs)
    return list({(name_of(s.code), s.list_size, s.sampling): s for s in settings}.values())
