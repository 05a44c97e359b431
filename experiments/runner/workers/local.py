"""Workers in processes of this machine, as many as its cores and memory allow.

loky runs them, so that a script needs no ``__main__`` guard. Each is an executor of its own: a
point then stays with the worker that built its simulator, and a worker's death costs its one task.
"""

import importlib
import math
import multiprocessing.resource_tracker
import os
import pickle
import queue
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from pathlib import Path

import loky
import psutil
from loky.backend import resource_tracker

from cachecast.experiments.footprint import IDLE_BYTES, THREAD_COUNTS
from cachecast.experiments.interrupts import held
from cachecast.experiments.runner.workers import Outcome, Task, Workers, execute
from cachecast.phy.input_errors import InputError

#: loky would take a large simulator for a leak, and replace the worker that has just built it.
_ENVIRONMENT = dict.fromkeys(THREAD_COUNTS, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
_ATTEMPTS = 3


class LocalWorkers(Workers):
    """`count` workers. Given `memory` in bytes, fewer wherever that many would not fit in it."""

    def __init__(self, count: int, memory: float = math.inf) -> None:
        super().__init__()
        self.count = count
        self._memory = memory
        self._idle: list[loky.Executor] = []
        #: The worker of each task, and the number of that attempt at it.
        self._busy: dict[Task, tuple[loky.Executor, int]] = {}
        self._ended: queue.SimpleQueue[Future[bytes]] = queue.SimpleQueue()
        _allow_many_pipes()
        self.fit(IDLE_BYTES)
        try:
            while len(self._idle) < self.count:
                self._start_worker()
        except BaseException:
            self.close()
            raise

    def fit(self, worker_bytes: int) -> None:
        self.count = int(min(self.count, max(self._memory / worker_bytes, 1)))
        while self._idle and len(self._idle) + len(self._busy) > self.count:
            self._idle.pop(0).shutdown(kill_workers=True)

    @held()
    def submit(self, task: Task, attempt: int = 1) -> None:
        call = task.packed()
        if not self._idle:
            self._start_worker()
        worker = self._idle.pop()
        self._busy[task] = worker, attempt
        try:
            future = worker.submit(execute, call)
        except BrokenExecutor as error:
            # It died while it was idle.
            future = Future()
            future.set_exception(error)
        self._tasks[future] = task
        future.add_done_callback(self._ended.put)

    def collect(self, timeout: float) -> tuple[Task, Outcome] | None:
        try:
            future = self._ended.get(timeout=timeout)
        except queue.Empty:
            return None
        task = self._tasks.pop(future)
        if error := future.exception():
            self._submit_again(task, error)
            return None
        with held():
            worker, _ = self._busy.pop(task)
            self._idle.append(worker)
            self.fit(IDLE_BYTES)
        return task, pickle.loads(future.result())

    @held()
    def close(self) -> None:
        for worker in *self._idle, *(worker for worker, _ in self._busy.values()):
            worker.shutdown(kill_workers=True)

    @held()
    def _submit_again(self, task: Task, death: BaseException) -> None:
        worker, attempt = self._busy.pop(task)
        worker.shutdown(kill_workers=True)
        # loky's paragraph has the exit code in braces, as in {SIGKILL(-9)}.
        code = re.search(r"\{(.+)\}", str(death))
        cause = f" with {code[1]}" if code else ""
        if attempt == _ATTEMPTS:
            raise InputError(
                f"{attempt} workers in turn died{cause} on one task. If memory ran out, run again "
                "with fewer workers"
            )
        print(f"A worker died{cause}; another takes over its task.", file=sys.stderr)
        self._start_worker()
        self.submit(task, attempt + 1)

    @held()
    def _start_worker(self) -> None:
        try:
            with _ctrl_c_blocked():
                worker = loky.ProcessPoolExecutor(
                    1, initializer=_prepare, initargs=(os.getpid(),), env=_ENVIRONMENT
                )
                self._idle.append(worker)
                # The process starts with its first task.
                worker.submit(int)
        except OSError as error:
            raise InputError(f"cannot start a worker: {error.strerror}; use fewer") from error


def usable_cores(root: Path = Path("/")) -> int:
    """The number of worker processes that can run at once. /proc and /sys are under `root`."""
    if multiprocessing.current_process().daemon:
        return 1  # A worker of the caller's own pool may not start processes.
    quotas = [
        *_cgroup_limits(root, "cpu", "cpu.max"),
        *_cgroup_limits(root, "cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    # loky knows of the cores that we are bound to, but only of the outermost group's quota.
    return min([int(loky.cpu_count()), *(math.ceil(quota / period) for quota, period in quotas)])


def usable_memory(root: Path = Path("/")) -> int:
    """The bytes that the workers may take together. /proc and /sys are under `root`."""
    limits = [int(psutil.virtual_memory().available)]
    for file in "memory.max", "memory.limit_in_bytes":
        limits += [limit for (limit,) in _cgroup_limits(root, "memory", file)]
    return max(min(limits) - IDLE_BYTES, 0)


def _cgroup_limits(root: Path, controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in `files`, for our control group and each above it, where they set a limit."""
    try:
        lines = (root / "proc/self/cgroup").read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        # Version 2 has the one line "0::/group". Version 1 has "4:memory:/group" among others.
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount, group = root / "sys/fs/cgroup" / controllers, Path(path.lstrip("/"))
        for folder in group, *group.parents:
            # Most of the files do not exist, and one that sets no limit holds "max" or -1.
            with suppress(OSError):
                words = b" ".join((mount / folder / file).read_bytes() for file in files).split()
                if words and words[0].isdigit():
                    yield [int(word) for word in words]


def _allow_many_pipes() -> None:
    """An executor keeps seven files open, so the usual limit of 1,024 would stop at 140 cores."""
    with suppress(ImportError, ValueError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. One started in here does not see it.

    Windows cannot block signals, so there a worker ignores Ctrl-C only once Python has started.
    """
    if sys.platform == "win32" or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting a resource tracker would lift the mask, so they are started first.
    resource_tracker.ensure_running()
    multiprocessing.resource_tracker.ensure_running()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _prepare(parent: int) -> None:
    """On a new worker: do ahead of the first task what it would spend most of a second on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    importlib.import_module("cachecast.experiments.runner.batches")
    importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()


def _end_with(parent: int) -> None:
    """End this process when the process `parent` has ended. loky's workers would wait for ever."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        # POSIX gives an orphan a new parent at once. Windows goes on naming the dead one.
        while os.getppid() == parent and process.is_running():
            time.sleep(0.2)
    os._exit(1)
