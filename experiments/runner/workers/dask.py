"""Workers of a Dask cluster. They return tallies, and never see the results file.

The client's own futures serve here. Its `concurrent.futures` executor wraps the same ones, but
waits for the scheduler to cancel each, and a point that ends leaves hundreds to cancel.
"""

import logging
import math
import pickle
import queue
import sys
import time
import uuid
from typing import Any

from cachecast.experiments.footprint import IDLE_BYTES
from cachecast.experiments.interrupts import held
from cachecast.experiments.runner.workers import Outcome, Task, Workers, execute
from cachecast.experiments.version import VERSION
from cachecast.phy.input_errors import InputError

#: A task lasts this long for each worker. Dask and the dispatcher spend a few milliseconds on it.
_TASK_SECONDS_PER_WORKER = 0.01
_LEAST_TASK_SECONDS = 0.5
#: By default, an adaptive cluster asks for a thread for every 5 s of work that it has been given.
#: Keeping this much for each thread therefore makes it grow by half, again and again.
_BACKLOG_SECONDS = 7.5
_MOST_TASKS_PER_THREAD = 100
#: By default, Dask pauses a worker that has filled this share of its memory limit.
_PAUSE_SHARE = 0.8
#: The run ends if every worker stays paused for this long.
_PAUSED_SECONDS = 30.0
_CENSUS_SECONDS = 1.0
_CONNECT_SECONDS = 10.0


class DaskWorkers(Workers):
    """The workers of `scheduler`: an address, a Dask cluster or a client. They may come and go.

    It waits at most `seconds` for the scheduler to answer.
    """

    def __init__(self, scheduler: Any, seconds: float = math.inf) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError("a scheduler needs Dask: pip install 'cachecast[cluster]'") from error
        super().__init__()
        self._borrowed = isinstance(scheduler, distributed.Client)
        self._client = scheduler if self._borrowed else _connect(distributed, scheduler, seconds)
        self._ended = distributed.as_completed(
            loop=self._client.loop, with_results=True, raise_errors=False
        )
        #: What the scheduler last said of each worker, by address; None before it is first asked.
        self._census: dict[str, Any] | None = None
        self._next_census = 0.0
        self._last_seen_running = time.monotonic()
        self._worker_bytes = 0
        self.task_seconds = self._mean_task_seconds = _LEAST_TASK_SECONDS

    def have_room(self) -> bool:
        per_thread = min(_BACKLOG_SECONDS / self._mean_task_seconds, _MOST_TASKS_PER_THREAD)
        return not self.all_busy() or len(self._tasks) < per_thread * self.count

    def all_busy(self) -> bool:
        # The spare tasks hide the round trip to the scheduler.
        return len(self._tasks) > self.count + self.count // 4

    def fit(self, worker_bytes: int) -> None:
        """Refuse a point that would make Dask pause a worker, which would then never finish it."""
        if worker_bytes > self._worker_bytes:
            self._worker_bytes, self._next_census = worker_bytes, 0.0
            self._take_census()

    @held()
    def submit(self, task: Task) -> None:
        call, key = task.packed(), f"cachecast-{uuid.uuid4().hex}"
        future = self._client.submit(_execute, VERSION, call, key=key, fifo_timeout="0 ms")
        self._tasks[future] = task
        self._ended.add(future)

    @held()
    def cancel(self, tasks: set[Task]) -> None:
        futures = [future for future, task in self._tasks.items() if task in tasks]
        for future in futures:
            del self._tasks[future]
            future.release()

    def collect(self, timeout: float) -> tuple[Task, Outcome] | None:
        self._take_census()
        try:
            with held():
                future, reply = self._ended.queue.get(timeout=timeout)
        except queue.Empty:
            return None
        if future not in self._tasks:
            return None  # It was cancelled.
        task = self._tasks.pop(future)
        future.release()
        # Only the reply tells. The future's status turns to "lost" if its worker dies after this.
        match reply:
            case bytes(outcome), float(seconds):
                self._mean_task_seconds += (seconds - self._mean_task_seconds) / 4
                return task, pickle.loads(outcome)
        # Dask has already tried again on other workers.
        cause = reply[1] if isinstance(reply, tuple) else reply
        raise InputError(f"the cluster could not run a task: {cause}")

    def close(self) -> None:
        if self._borrowed:
            self.cancel(set(self._tasks.values()))
            return
        # A client that is trying to reconnect logs a traceback when it is closed.
        logger = logging.getLogger("distributed.client")
        was_disabled, logger.disabled = logger.disabled, True
        try:
            self._client.close(timeout=1)
        finally:
            logger.disabled = was_disabled

    def _take_census(self) -> None:
        """Follow the cluster's size, its memory limits and its paused workers."""
        if time.monotonic() < self._next_census:
            return
        try:
            # Unlike `scheduler_info`, this fails if the scheduler is gone.
            self._client.nthreads()
            census = self._client.scheduler_info(n_workers=-1).get("workers", {})
        except Exception as error:
            raise InputError(f"lost the Dask scheduler ({error}); run again to go on") from error
        if not census and self._census != {}:
            print("The cluster has no workers; waiting for some.", file=sys.stderr)
        for address, worker in census.items():
            _check_memory(address, worker, self._worker_bytes)
        self._avoid_paused(census)
        self._census = census
        self.count = max(sum(worker["nthreads"] for worker in census.values()), 1)
        self.task_seconds = max(_LEAST_TASK_SECONDS, _TASK_SECONDS_PER_WORKER * self.count)
        self._next_census = time.monotonic() + max(_CENSUS_SECONDS, self.task_seconds)

    def _avoid_paused(self, census: dict[str, Any]) -> None:
        paused = _paused(census)
        if newly := paused - _paused(self._census or {}):
            print(
                f"Dask has paused the worker {min(newly)}, which is short of memory.",
                file=sys.stderr,
            )
        if paused and len(paused) == len(census):
            if time.monotonic() - self._last_seen_running > _PAUSED_SECONDS:
                raise InputError(
                    "Dask has paused every worker for lack of memory; restart them with a higher "
                    "memory limit, and run again to go on"
                )
            return
        self._last_seen_running = time.monotonic()
        if paused:
            # A paused worker keeps the tasks that it was given, but it is given no new ones.
            keys = set().union(*self._client.processing(workers=list(paused)).values())
            stuck = {task for future, task in self._tasks.items() if future.key in keys}
            self.cancel(stuck)
            for task in stuck:
                self.submit(task)


def _paused(census: dict[str, Any]) -> set[str]:
    return {address for address, worker in census.items() if worker.get("status") == "paused"}


def _check_memory(address: str, worker: dict[str, Any], worker_bytes: int) -> None:
    limit, threads = worker["memory_limit"], worker["nthreads"]
    # Each thread builds a simulator of its own.
    needed = (IDLE_BYTES + threads * (worker_bytes - IDLE_BYTES)) / _PAUSE_SHARE
    if worker_bytes and limit and needed > limit:
        raise InputError(
            f"the Dask worker {address} has a memory limit of {limit / 1e9:.2g} GB, too little for "
            f"this study; give each worker {math.ceil(needed / 1e8) / 10:g} GB"
            + (f", or fewer than {threads} threads" if threads > 1 else "")
        )


def _connect(distributed: Any, scheduler: Any, seconds: float) -> Any:
    cause, timeout = "it is empty", max(min(seconds, _CONNECT_SECONDS), 2.0)
    if scheduler != "":
        try:
            return distributed.Client(scheduler, timeout=timeout, set_as_default=False)
        except (OSError, TypeError, ValueError) as error:
            cause = str(error)
    raise InputError(
        f"cannot reach the scheduler {scheduler!r} ({cause}); "
        "give the address of a running one, such as tcp://node:8786"
    )


def _execute(version: str, call: bytes) -> tuple[bytes, float]:
    """On a worker: the pickled outcome of `call`, and the seconds that it took.

    A worker of another release looks this function up by its name, so it must not move.
    """
    if version != VERSION:
        raise InputError(f"a worker has cachecast {VERSION}, and this machine has {version}")
    began = time.perf_counter()
    return execute(call), time.perf_counter() - began
