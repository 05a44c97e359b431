"""The stages of `run`, `gap` and `solve`: check the settings, simulate, and save checkpoints."""

import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

from cachecast.experiments.design.demand_ranking import has_one_contender
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.identity import (
    Identity,
    point_identity,
    search_identity,
    setting_key,
)
from cachecast.experiments.interrupts import held, until
from cachecast.experiments.progress import Progress
from cachecast.experiments.runner.batches import tiny_cases
from cachecast.experiments.runner.dispatcher import Dispatcher, Job
from cachecast.experiments.runner.slow_work import SlowWork
from cachecast.experiments.runner.workers import Workers
from cachecast.experiments.searches.demands import points_for, search_for
from cachecast.experiments.storage.results import Results
from cachecast.experiments.storage.schema import RowKey, split_key
from cachecast.experiments.storage.store import Store
from cachecast.experiments.study.keys import Setting
from cachecast.experiments.study.notes import Skips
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
        solved_for: str | None,
    ) -> None:
        self._purpose, self._solved_for = purpose, solved_for
        self._table = "solutions" if solved_for else "gaps"
        self._settings = settings
        self._store = store
        self._deadline = deadline
        self._progress = progress
        self._skips = Skips(settings)
        self._jobs: list[Job] = []
        #: The settings that are not finished, each with the time that one design of it takes.
        self._unfinished: list[tuple[Setting, float]] = []

    def carry_out(self, workers: Workers) -> None:
        """Work until all is done or the time is up, and say which it was."""
        output = self._store.output
        if (checked := self._check_settings()) < len(self._settings):
            with held():
                self._store.save()
            _say_stopped(f"after checking {checked:,} of the settings. Give a longer limit.")
            return
        slow_work = SlowWork(self._settings, workers)
        dispatcher = Dispatcher(self._jobs, self._store, workers, self._skips.ended, slow_work)
        if self._unfinished:
            slow_work.designs(self._unfinished)
            if type(workers) is not Workers:
                cases = tiny_cases(each for each, _ in self._unfinished)
                for code in dict.fromkeys(case.code for case in cases):
                    dispatcher.warm_up(code, [case for case in cases if case.code == code])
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
        points, gaps, solutions = self._store.study_tables(*self._row_keys())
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
        if self._purpose != "run":
            given = setting_key(setting, self._solved_for)
            if answer := self._store.finished_search(self._table, given, setting):
                self._jobs.append(Job(setting, None, table=self._table, key=answer))
                return
        designer = Designer(setting)
        designer.check()
        job = (self._run_job if self._purpose == "run" else self._search_job)(setting, designer)
        self._jobs.append(job)
        if job.search:
            self._unfinished.append((setting, designer.design_seconds()))

    def _run_job(self, setting: Setting, designer: Designer) -> Job:
        is_open = setting.chooses_mix or (
            setting.demand == "hardest" and not has_one_contender(setting)
        )
        if setting.power_key is None or is_open:
            # Which points it has is known only once it has run.
            return Job(setting, points_for(setting))
        identity = point_identity(designer)
        if answer := self._store.answer("points", identity, designer.setting):
            return Job(setting, None, {answer: 0.0})
        key = identity.key, "", split_key(designer.setting.cache_split)
        return Job(setting, points_for(setting), {key: 0.0})

    def _search_job(self, setting: Setting, designer: Designer) -> Job:
        search = search_for(setting, self._solved_for)
        identity = search_identity(designer, setting, self._solved_for)
        table, split = self._table, split_key(designer.setting.cache_split)
        key: RowKey = (identity.key,) if self._solved_for else (identity.key, split)
        formers = self._former_identities(setting, designer)
        if answer := self._store.answer(table, identity, designer.setting, formers):
            return Job(setting, None, table=table, key=answer)
        hashes = identity.columns() | {"setting_key": setting_key(setting, self._solved_for)}
        return Job(setting, search, table=table, key=key, hashes=hashes)

    def _former_identities(self, setting: Setting, designer: Designer) -> Iterator[Identity]:
        """The same search in releases that had one mix, and the worst demand as their default."""
        setting = replace(setting, mix=designer.setting.mix)
        yield search_identity(designer, setting, self._solved_for)
        # On the way to a solution the plans change. Only piggyback's keep their order.
        is_fixed = not self._solved_for or setting.scheme == "piggyback"
        if setting.demand == "hardest" and is_fixed and has_one_contender(setting):
            yield search_identity(designer, replace(setting, demand="worst"), self._solved_for)

    def _row_keys(self) -> tuple[list[RowKey], list[RowKey]]:
        """The keys of the jobs' points, and of their gaps or solutions, in the jobs' order."""
        of_search: defaultdict[RowKey, list[RowKey]] = defaultdict(list)
        for key in self._store.points:
            _, gap_id, split = key
            of_search[gap_id, split].append(key)
            of_search[gap_id,].append(key)
        points = []
        for job in self._jobs:
            by_power = sorted(job.points, key=job.points.__getitem__)
            points += of_search[job.key] if job.gap_id else by_power
        return points, [job.key for job in self._jobs]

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
                    self._store.claim(*self._row_keys())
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
