"""Many searches at once on one set of workers.

A free worker takes what a started search is waiting for, or else starts the next search, or else
helps with a point that others are simulating. So workers share a point only when points run out.
Tasks that must queue on a cluster go to the points under way first, since every further point would
make the workers build another simulator.
"""

import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cachecast.experiments.column import Row
from cachecast.experiments.link.point import Point, design_point
from cachecast.experiments.runner.batches import kernels_of, simulate, warm_up
from cachecast.experiments.runner.point_progress import PointProgress, PointRow
from cachecast.experiments.runner.slow_work import SlowWork
from cachecast.experiments.runner.workers import Outcome, Task, Workers
from cachecast.experiments.searches.requests import (
    Answer,
    Asking,
    Call,
    Cost,
    Design,
    IsNew,
    Pilot,
    Request,
    Search,
)
from cachecast.experiments.searches.sampling import choose_sampler
from cachecast.experiments.storage.schema import RowKey
from cachecast.experiments.storage.store import Store
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import Setting, keys_in
from cachecast.phy.input_errors import Impossible

_POLL_SECONDS = 0.1
#: A worker hands back the rest of a range that takes this many times longer than was planned.
_OVERRUN = 3

#: A job's work. It yields a call for a worker or a point to simulate, and is sent the result.
_Steps = Generator[Call | PointProgress, Any, Any]


@dataclass(eq=False)
class Job:
    """The work for one setting: a single point, a waterfall or a search."""

    setting: Setting
    #: None if the store shows at a glance that it is done. Any other job is replayed from the
    #: stored counts, and simulates only what they lack.
    search: Search | None
    #: For `run`: the keys of its points, as far as they are known, and their powers.
    points: dict[RowKey, float] = field(default_factory=dict)
    #: For a search: the table and the key of its answer's row, and that row's hashes.
    table: str = "gaps"
    key: RowKey = ("",)
    hashes: Row = field(default_factory=dict)
    #: The points whose designs it has chosen.
    tuned: set[str] = field(default_factory=set)
    #: The point that it has asked about last, which is the one that any pilots are for.
    latest: Setting | None = None

    @property
    def gap_id(self) -> str:
        """The hash of its search, or "" if it is not one."""
        return str(self.key[0])

    def row(self, answer: Answer) -> Row:
        """The search's row of the gaps or the solutions."""
        of_search = ("sampling", "max_frames", *keys_in(Scope.TARGET))
        keys = {name: getattr(self.setting, name) for name in of_search}
        return answer.columns() | keys | self.hashes | {"gap_id": self.gap_id}


class Dispatcher:
    """Takes `jobs` to their ends, step by step. `ended` is told of each, and why it was skipped."""

    def __init__(
        self,
        jobs: Iterable[Job],
        store: Store,
        workers: Workers,
        ended: Callable[[Setting, Impossible | None], None],
        slow_work: SlowWork,
    ) -> None:
        self._unstarted = deque(job for job in jobs if job.search)
        self._store = store
        self._workers = workers
        self._ended = ended
        self._slow_work = slow_work
        self._started: dict[Job, _Steps] = {}
        #: Whether any batch has come back.
        self.has_simulated = False
        #: The points that are being simulated, each with its job and its tasks by their frames.
        self.under_way: dict[PointProgress, tuple[Job, dict[range, Task]]] = {}
        self._urgent: deque[Task] = deque()
        self._may_want_help: dict[PointProgress, None] = {}
        self._held: dict[str, list[Job]] = {}
        # Workers of a cluster outlive a run, and a user may edit a code without revising it.
        self._token = uuid.uuid4().hex

    @property
    def jobs_left(self) -> int:
        """How many jobs have not ended."""
        return len(self._unstarted) + len(self._started) + sum(map(len, self._held.values()))

    def warm_up(self, code: str, cases: list[Setting]) -> None:
        """Have one worker compile a code's kernels. Its jobs wait, and then find them on disk."""
        held = [job for job in self._unstarted if kernels_of(job.setting) == code]
        self._unstarted = deque(job for job in self._unstarted if kernels_of(job.setting) != code)

        def release(outcome: Outcome) -> None:
            if outcome.error is not None:
                raise outcome.error
            self._unstarted.extend(self._held.pop(code))

        self._held[code] = held
        self._urgent.append(Task(warm_up, (cases,), release))

    def step(self) -> None:
        """Give the workers work, and take one outcome if it comes soon."""
        workers = self._workers
        while workers.have_room() and (task := self._next_task()):
            workers.submit(task)
        if self.jobs_left and (ended := workers.collect(_POLL_SECONDS)):
            task, outcome = ended
            task.then(outcome)

    def record(self, stop_reason: str) -> None:
        """Write the rows of the points and the gap searches that are under way."""
        for progress in self.under_way:
            progress.record(stop_reason)
        for job in self._started:
            row = getattr(self._store, job.table).get(job.key)
            if row and row["stop_reason"] == "unfinished" != stop_reason:
                self._store.put(job.table, {**row, "stop_reason": stop_reason}, final=True)

    def activity(self) -> str:
        """A few words for the progress bar: the counts of the oldest point, if there is one."""
        if self._held and not self._started:
            return "waiting for a worker to load the kernels"
        oldest = next(iter(self.under_way), None)
        if oldest is None:
            return "designing" if self.jobs_left else ""
        errors, frames = oldest.subtotal.errors, oldest.subtotal.frames
        if not frames:
            return "starting a point"
        return f"{errors:.0f}/{oldest.rule.setting.max_errors} errors in {frames:,} frames"

    def _next_task(self) -> Task | None:
        if not self._urgent and self._workers.all_busy() and (task := self._help()):
            return task
        while self._unstarted and not self._urgent:
            job = self._unstarted.popleft()
            assert job.search is not None
            self._started[job] = self._steps(job, job.search)
            self._advance(job, Outcome())
        return self._urgent.popleft() if self._urgent else self._help()

    def _help(self) -> Task | None:
        """More frames of a point that is under way, if any is likely to need them."""
        while self._may_want_help:
            # In turn, so that the spare workers spread over the points that are left.
            progress = next(iter(self._may_want_help))
            del self._may_want_help[progress]
            if progress.wants_help():
                self._may_want_help[progress] = None
                return self._simulation(progress)
        return None

    def _advance(self, job: Job, outcome: Outcome) -> None:
        """Send a job an outcome, and queue the work that it needs next."""
        steps = self._started[job]
        try:
            work = steps.throw(outcome.error) if outcome.error else steps.send(outcome.value)
        except (StopIteration, Impossible) as end:
            del self._started[job]
            self._ended(job.setting, end if isinstance(end, Impossible) else None)
            return
        if isinstance(work, Call):
            self._urgent.append(Task(work.function, work.arguments, partial(self._advance, job)))
        else:
            self.under_way[work] = job, {}
            self._go_on(work)

    def _steps(self, job: Job, search: Asking[Any]) -> _Steps:
        """Serve the requests of a search of this job, one after another, and return its result."""
        reply = Outcome()
        points: dict[str, Point] = {}
        while True:
            try:
                request = search.throw(reply.error) if reply.error else search.send(reply.value)
            except StopIteration as end:
                return end.value
            try:
                reply = Outcome((yield from self._serve(job, request, points)))
            except Impossible as error:
                reply = Outcome(error=error)

    def _serve(self, job: Job, request: Request, points: dict[str, Point]) -> _Steps:
        """Returns the reply to `request`. `points` has the search's designs so far, by key."""
        if isinstance(request, Answer):
            return self._store.put(job.table, job.row(request), final=request.final)
        if isinstance(request, Cost):
            return self._slow_work.simulation("The search", job.setting, request)
        if isinstance(request, Call):
            return (yield request)
        if isinstance(request, Pilot):
            progress = PointProgress(request.point, request.setting, self._store)
        else:
            row, job.latest = PointRow(request.setting, job.gap_id, self._store), request.setting
            key = row.identity.key
            if isinstance(request, IsNew):
                return key not in job.tuned and not (row.accepts_longer and row.keeps_design())
            wanted = request if isinstance(request, Design) else Design(request.setting)
            if wanted.design:
                job.tuned.add(key)
            if wanted.design or key not in points:
                points[key] = yield from self._designed(job, wanted, row)
            if isinstance(request, Design):
                return points[key]
            progress = PointProgress(points[key], request.setting, self._store, row)
            job.points[row.key] = points[key].power
        point = progress.point
        if not progress.stop_reason:
            self._workers.fit(point.worker_bytes)
            # A gap search has already given its cost as a whole.
            limits = None if job.gap_id else job.latest
            # A pilot's plain frames say nothing of a point that may yet get a sampler.
            is_open = (
                isinstance(request, Pilot) and point.setting.sampling != "plain" and point.offers
            )
            if limits and not is_open and (cost := progress.remaining_cost(limits)):
                self._slow_work.simulation("The point", limits, cost)
            yield progress
        return progress.finish()

    def _designed(self, job: Job, wanted: Design, row: PointRow) -> _Steps:
        """Returns the point as it is stored, if its design stands, and else as it is `wanted`."""
        if (stored := row.stored) is None or not row.keeps_design(wanted.tuning_frames):
            stored = {"design": wanted.design, "tuning_frames": wanted.tuning_frames}
        design = stored["design"], stored["tuning_frames"] or 0
        point = yield Call(design_point, (wanted.setting, *design))
        if sampler := stored.get("sampler"):
            return point.drawn_by(sampler)
        return (yield from self._steps(job, choose_sampler(point)))

    def _go_on(self, progress: PointProgress) -> None:
        self._may_want_help[progress] = None
        _, tasks = self.under_way[progress]
        if not tasks:
            # At the front: the worker that is free now is the one that has its simulator.
            self._urgent.appendleft(self._simulation(progress))

    def _simulation(self, progress: PointProgress) -> Task:
        seconds = self._workers.task_seconds
        frames = progress.claim(seconds)
        subtotal = progress.subtotal if frames.start == progress.subtotal.frames else None
        token = self._token + progress.run_key
        arguments = token, progress.point, progress.rule, frames, subtotal, _OVERRUN * seconds
        task = Task(simulate, arguments, partial(self._simulated, progress, frames))
        _, tasks = self.under_way[progress]
        tasks[frames] = task
        return task

    def _simulated(self, progress: PointProgress, frames: range, outcome: Outcome) -> None:
        if progress not in self.under_way:
            return
        job, tasks = self.under_way[progress]
        del tasks[frames]
        if outcome.error is None:
            self.has_simulated = True
            progress.receive(frames, outcome.value)
            if not progress.stop_reason:
                self._go_on(progress)
                return
        else:
            progress.record()
        self._may_want_help.pop(progress, None)
        self._workers.cancel(set(tasks.values()))
        self._advance(job, outcome)
        # Only now, so that Ctrl-C cannot come between here and the writing of the point's row.
        del self.under_way[progress]
