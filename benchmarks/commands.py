"""CPU time of whole commands on one core, as users type them, and where that time goes.

python -m benchmarks.commands [--beside CHECKOUT] [--rounds N] [JOB ...]

With `--beside`, another checkout of cachecast takes turns with this one.
"""

import argparse
import collections
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
FIGURE_4 = """
subfile_rates = ["1/16", "1/16", "1/16", "1/16", "1/16"]
noise = [2, 1.6, 1.2, 0.8, 0.4]
cache = "1/16"
blocklength = 256
"""
AT_1E_3 = FIGURE_4 + "target_error = 1e-3\nprecision_db = 0.1\n"
THREE_USERS = "subfile_rates = [0.25, 0.25, 0.25]\nnoise = [2, 1, 0.5]\ncache = 0.125\n"
SIX_USERS = """
fractions = [0.5, 0.1, 0.1, 0.1, 0.1, 0.1]
file_rate = 0.5
gains_db = [0, 2, 4, 6, 8, 10]
cache = [0, 0.25, 0.5, 0.75, 1, 1.25, 1.5]
scheme = ["superposition", "hybrid"]
code = "spherical-ensemble"
blocklength = 512
target_error = 1e-3
"""


class Job(NamedTuple):
    """A command, and the text of its study file or the name of a bundled study."""

    command: str
    study: str
    #: Whether the results file of an earlier run is there, and whether no kernel is compiled yet.
    is_finished: bool = False
    is_first: bool = False


JOBS = {
    "three-user": Job("gap", THREE_USERS),
    "figure-4": Job("gap", AT_1E_3),
    "hardest": Job("gap", AT_1E_3 + 'demand = "hardest"'),
    "tdma": Job("gap", AT_1E_3 + 'access = "tdma"\nlayering = "best"'),
    "back-off": Job("gap", AT_1E_3 + 'code = "gaussian-ensemble"\npower_constraint = "per-frame"'),
    "four-fades": Job(
        "gap",
        FIGURE_4 + 'fading = "rayleigh"\ncoherence = 64\nlayering = "best"\nprecision_db = 0.2',
    ),
    "six-users": Job("gap", SIX_USERS),
    "six-users-again": Job("gap", SIX_USERS, is_finished=True),
    "first-demo": Job("run", "demo", is_first=True),
}
#: A moment belongs to the first part that has one of these in a file or function on the stack.
PARTS = {
    "start-up": ("importlib._bootstrap",),
    "compiling": ("numba/core/dispatcher",),
    "bounds": ("compute_references",),
    "frames": ("batches.py:simulate",),
    "files": ("storage/",),
    "design": ("runner/",),
}


def profile(arguments: list[str]) -> None:
    """Run a command in this process, and print the CPU seconds of its parts as the last line."""
    seconds, last = collections.Counter[str](), 0.0

    def sample(number, frame):
        nonlocal last
        stack = ""
        while frame:
            stack += f"{frame.f_code.co_filename}:{frame.f_code.co_name} "
            frame = frame.f_back
        part = next((p for p, signs in PARTS.items() if any(s in stack for s in signs)), "start-up")
        seconds[part] += time.process_time() - last
        last = time.process_time()

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.005, 0.005)
    from cachecast.__main__ import main

    sys.argv[1:] = arguments
    try:
        main()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        print(json.dumps(seconds), flush=True)


def run(job: Job, checkout: Path, folder: Path, module: list[str]) -> tuple[float, str]:
    """The seconds that a job takes, and its output. The first run has two cores and a clock."""
    folder.mkdir(exist_ok=True)
    study, output = job.study, folder / "results.h5"
    if "=" in study:
        (folder / "study.toml").write_text(study)
        study = "study.toml"
    command = [sys.executable, "-m", *module, job.command, study, "-o", output.name]
    command += ["--workers", "2" if job.is_first and module == ["cachecast"] else "1"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    if job.is_first:
        environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
    if not job.is_finished:
        output.unlink(missing_ok=True)
    clock = time.perf_counter if job.is_first else _children_seconds
    for _ in range(2 if job.is_finished and not output.exists() else 1):
        start = clock()
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
    return clock() - start, done.stdout


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def report(name: str, checkouts: list[Path], rounds: int) -> None:
    """One job's best time in each checkout, and the shares of its parts in this one."""
    job, best = JOBS[name], [float("inf")] * len(checkouts)
    with tempfile.TemporaryDirectory() as temporary:
        folders = [Path(temporary, str(number)) for number in range(len(checkouts))]
        for _ in range(rounds):
            for k, (checkout, folder) in enumerate(zip(checkouts, folders, strict=True)):
                best[k] = min(best[k], run(job, checkout, folder, ["cachecast"])[0])
        printed = run(job, ROOT, folders[0], ["benchmarks.commands", "--profile"])[1]
    parts = json.loads(printed.splitlines()[-1])
    shares = ", ".join(f"{p} {parts[p] / sum(parts.values()):.0%}" for p in PARTS if p in parts)
    beside = "".join(
        f", {other / best[0]:.2f} times as fast as {other:.2f} s" for other in best[1:]
    )
    print(f"{name:16} {best[0]:6.2f} s{beside}; {shares}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--profile"]:
        profile(sys.argv[2:])
    else:
        parser = argparse.ArgumentParser(usage=__doc__)
        parser.add_argument("jobs", nargs="*", default=JOBS)
        parser.add_argument("--beside", type=Path, nargs=1, default=[])
        parser.add_argument("--rounds", type=int, default=3)
        given = parser.parse_args()
        for name in given.jobs:
            report(name, [ROOT, *given.beside], given.rounds)
