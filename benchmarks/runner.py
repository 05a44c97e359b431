"""What the runner adds to the simulation: workers, checkpoints, the dispatcher and memory.

python -m benchmarks.runner [start interrupt workers checkpoints dispatcher dask memory]
"""

import copy
import itertools
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

import cachecast
from benchmarks.timing import best_seconds
from cachecast.experiments.footprint import THREAD_COUNTS
from cachecast.experiments.runner.batches import Batch, simulate
from cachecast.experiments.runner.dispatcher import Dispatcher, Job
from cachecast.experiments.runner.slow_work import SlowWork
from cachecast.experiments.runner.workers import Outcome, Task, Workers
from cachecast.experiments.runner.workers.dask import DaskWorkers
from cachecast.experiments.searches.demands import points_for
from cachecast.experiments.storage.store import Store, writing

THREE_USERS = {"subfile_rates": [0.25] * 3, "noise": [2, 1, 0.5], "cache": 0.125}
NO_LIMIT = 10**12
ONE_THREAD = os.environ | dict.fromkeys(THREAD_COUNTS, "1")


def start_run(keys, workers, then="", output=None):
    code = f"""
import cachecast, contextlib, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
with contextlib.suppress(KeyboardInterrupt):
    cachecast.run(cachecast.Study(**{keys}), workers={workers}, output={output!r})
{then}
"""
    return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, env=ONE_THREAD)


def finish(*processes):
    outputs = [process.communicate()[0] for process in processes]
    assert not any(process.returncode for process in processes)
    return outputs


def workers(frames=2_000_000):
    """Whole commands, start-up included, with the same frames on both sides."""
    base = dict(THREE_USERS, margin_db=4, max_errors=NO_LIMIT)
    seeds = list(range(200))
    cases = {
        "one point": (
            dict(base, max_frames=frames),
            [dict(base, max_frames=frames // 2, seed=seed) for seed in (1, 2)],
        ),
        "200 points": (
            dict(base, max_frames=frames // 200, seed=seeds),
            [dict(base, max_frames=frames // 200, seed=seeds[half::2]) for half in (0, 1)],
        ),
    }
    for name, (whole, halves) in cases.items():
        calls = {
            "shared": lambda whole=whole: finish(start_run(whole, 2)),
            "apart": lambda halves=halves: finish(*[start_run(half, 1) for half in halves]),
        }
        shared, apart = best_seconds(calls, rounds=2).values()
        print(
            f"{name}: two workers {shared:.1f} s, two independent processes {apart:.1f} s, "
            f"ratio {shared / apart:.3f}"
        )


def checkpoints(seconds=150):
    """A real run on a file that already holds 10,000 points."""
    study = cachecast.Study(**THREE_USERS, margin_db=4, max_frames=32)
    row = cachecast.run(study, workers=1).points.rows()[0]
    with tempfile.TemporaryDirectory(dir=".") as folder:
        path = Path(folder, "results.h5")
        with writing(path) as store:
            for number in range(10_000):
                store.put("points", row | {"point_key": f"{number:032x}"})
            store.save()
        loading = best_seconds({"load": lambda: cachecast.load(path)}, rounds=3)["load"]
        spans, save = [], Store.checkpoint

        def timed_save(store):
            began = time.perf_counter()
            save(store)
            spans.append((began, time.perf_counter() - began))

        Store.checkpoint = timed_save
        long_study = study.replace(max_frames=NO_LIMIT, max_errors=NO_LIMIT)
        cachecast.run(long_study, output=path, workers=1, time_limit=seconds, progress=False)
        Store.checkpoint = save
        starts, costs = np.array(spans[:-1]).T
        print(
            f"10,000 points ({path.stat().st_size / 1e6:.0f} MB, loaded in {loading:.2f} s): a "
            f"checkpoint takes {costs.mean() * 1e3:.0f} ms every {np.diff(starts).mean():.1f} s, "
            f"{costs[:-1].sum() / (starts[-1] - starts[0]):.1%} of the time"
        )


class InstantWorkers(Workers):
    """1,000 workers that answer at once with a stock tally, through pickles as real ones do."""

    def __init__(self, task_seconds):
        self.task_seconds, self._tasks = task_seconds, deque()
        self._stock, self.count = {}, 1000

    def submit(self, task):
        task.packed()
        self._tasks.append(task)

    def collect(self, timeout):
        task = self._tasks.popleft()
        if task.function is not simulate:
            return task, Outcome(task.function(*task.arguments))
        _, point, rule, frames, *_ = task.arguments
        ends = [frames.start]
        while ends[-1] < frames.stop:
            ends.append(rule.end(ends[-1]))
        sizes = tuple(stop - start for start, stop in itertools.pairwise(ends))
        if sizes not in self._stock:
            tally = point.simulator().tally(0, 32)
            self._stock[sizes] = pickle.dumps(
                [
                    Batch(replace(copy.deepcopy(tally), frames=size), size * point.frame_seconds)
                    for size in sizes
                ]
            )
        return task, Outcome(pickle.loads(self._stock[sizes]))


def dispatcher():
    """Its own time per task, at the length that tasks have on 1,000 workers."""
    study = cachecast.Study(**THREE_USERS, margin_db=5, max_errors=NO_LIMIT, max_frames=NO_LIMIT)
    for task_seconds in (0.25, 10):
        jobs = [Job(each, points_for(each)) for each in study.settings("run")]
        pool = InstantWorkers(task_seconds)
        steps = Dispatcher(jobs, Store(), pool, lambda *_: None, SlowWork(study.settings(), pool))
        for _ in range(2):  # The first round fills the queue, and makes the stock tallies.
            began = time.process_time()
            for _ in range(500):
                steps.step()
            cost = (time.process_time() - began) / 500
        print(
            f"dispatcher: {cost * 1e3:.2f} ms per task of {task_seconds} s, "
            f"enough for {task_seconds / cost:,.0f} workers"
        )


def dask(tasks=2000):
    """Processor time of the client and the scheduler together, per task of a typical size."""
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs=quiet, **local) as cluster,
        Client(cluster) as client,
    ):
        pool = DaskWorkers(client)
        for count in (20, tasks):
            began = time.process_time()
            for _ in range(count):
                pool.submit(Task(bytes, (bytes(20_000),), print))
            while count:
                count -= pool.collect(1) is not None
        cost = (time.process_time() - began) / tasks
        pool.close()
        while cluster.scheduler.tasks:
            time.sleep(0.1)
    print(f"Dask: {cost * 1e3:.2f} ms per task, enough for {10 / cost:,.0f} workers at 10 s a task")


def memory():
    peak = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    base = dict(THREE_USERS, margin_db=4, max_errors=NO_LIMIT)
    cases = {
        "1e4 frames": dict(base, max_frames=10**4),
        "1e6 frames": dict(base, max_frames=10**6),
        "500 points": dict(base, max_frames=1000, seed=list(range(500))),
    }
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    for name, keys in cases.items():
        print(f"peak memory, {name}: {int(*finish(start_run(keys, 1, peak))) / unit:.0f} MB")


def interrupt():
    """From Ctrl-C to the end of every process, in a run at n = 65536."""
    keys = dict(THREE_USERS, margin_db=3, blocklength=65536, max_errors=NO_LIMIT)
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "results.h5")
            process = start_run(keys, count, output=str(path))
            while process.poll() is None and not path.exists():
                time.sleep(0.1)
            began = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.communicate()
            print(f"Ctrl-C, workers={count}: out in {time.perf_counter() - began:.2f} s")


def start():
    """A whole warm command that simulates 32 frames."""
    keys = dict(THREE_USERS, margin_db=4, max_frames=32)
    calls = {count: lambda count=count: finish(start_run(keys, count)) for count in (1, 2)}
    for count, seconds in best_seconds(calls, rounds=3).items():
        print(f"start to end of a run of 32 frames, workers={count}: {seconds:.2f} s")


if __name__ == "__main__":
    # Memory goes first: a child inherits the peak of its parent, which the other parts raise.
    parts = {
        part.__name__: part
        for part in (memory, start, interrupt, workers, checkpoints, dispatcher, dask)
    }
    # Compile here, so that no part times it.
    cachecast.run(cachecast.Study(**THREE_USERS, margin_db=4, max_frames=32), workers=1)
    for name in sys.argv[1:] or parts:
        parts[name]()
