"""Kill `run` and `gap` at random moments, resume them, and compare with unbroken runs.

The runs save as often as they can, so that many kills land inside a checkpoint. Most are SIGKILL
to the main process alone, which its workers must notice; the rest are Ctrl-C and SIGTERM to all.
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

import cachecast
from validation.checks import main

NETWORK = {"subfile_rates": [0.25] * 3, "noise": [2, 1, 0.5], "cache": 0.125, "blocklength": 128}
CODES = ["polar", "gaussian-ensemble"]
STUDIES = {
    "run": dict(NETWORK, code=CODES, margin_db=[2, 4, 6], max_errors=5000, max_frames=150_001),
    "gap": dict(NETWORK, code=CODES, target_error=[0.03, 0.01], precision_db=0.04),
}
VICTIM = """
import cachecast
from cachecast.experiments.runner import main_loop
main_loop._CHECKPOINT_SECONDS, main_loop._CHECKPOINT_SHARE = 0.0, 0.5
try:
    cachecast.{purpose}(cachecast.Study(**{keys}), output="results.h5", workers={workers})
except KeyboardInterrupt:
    raise SystemExit(130)
"""


def counts(results):
    """Every cell but the times."""
    return [{**row, "seconds": 0} for row in results.points.rows()], results.gaps.rows()


def version_of(path):
    with suppress(FileNotFoundError):
        return path.stat().st_mtime_ns
    return None


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def kill_once(purpose, path, workers, rng):
    """Start a run and end it. Returns the signal, or None if the run finished first."""
    code = VICTIM.format(purpose=purpose, keys=STUDIES[purpose], workers=workers)
    before = version_of(path)
    victim = subprocess.Popen([sys.executable, "-c", code], cwd=path.parent, process_group=0)
    number = signal.SIGKILL
    if rng.random() < 0.2:
        time.sleep(rng.uniform(0, 1.5))
    else:
        while victim.poll() is None and version_of(path) == before:
            time.sleep(0.01)
        time.sleep(rng.uniform(0, 0.5))
        number = rng.choice([signal.SIGKILL] * 4 + [signal.SIGINT, signal.SIGTERM])
    if victim.poll() is not None:
        assert victim.returncode == 0, "the run failed by itself"
        return None
    children = psutil.Process(victim.pid).children(recursive=True)
    (os.kill if number == signal.SIGKILL else os.killpg)(victim.pid, number)
    victim.wait()
    deadline = time.monotonic() + 30
    while any(map(alive, children)):
        assert time.monotonic() < deadline, "a worker outlived its dispatcher"
        time.sleep(0.02)
    return number if victim.returncode else None


def trial(checks, purpose):
    kills, rng = checks.size(50, 2), random.Random(1)
    study, simulate = cachecast.Study(**STUDIES[purpose]), getattr(cachecast, purpose)
    unbroken = counts(simulate(study, workers=1, progress=False))
    sent, files, same = Counter(), 0, 0
    while sent.total() < kills:
        with tempfile.TemporaryDirectory() as folder:
            path, frames = Path(folder, "results.h5"), 0
            while sent.total() < kills:
                number = kill_once(purpose, path, 2 - sent.total() % 2, rng)
                if number is None:
                    break
                sent[number.name] += 1
                if path.exists():
                    before, frames = frames, cachecast.load(path).points["frames"].sum()
                    assert frames >= before, "saved frames were lost"
            simulate(study, output=path, workers=1, progress=False)
            same += counts(cachecast.load(path)) == unbroken
            assert os.listdir(folder) == [path.name], "files were left behind"
            files += 1
    checks.require(same == files, f"{kills} kills {dict(sent)}: {same} of {files} files agree")


def run(checks):
    """A run that is killed and resumed ends with the same counts."""
    trial(checks, "run")


def gap(checks):
    """So does a search."""
    trial(checks, "gap")


if __name__ == "__main__":
    main(__doc__, run, gap)
