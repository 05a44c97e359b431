"""How time and memory grow with the blocklength, and how long it takes to start."""

import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import cachecast
from benchmarks.timing import best_seconds
from cachecast.experiments.link.point import design_point


def command(*arguments, **environment):
    """Run the command line in an empty folder. Returns its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(
            [sys.executable, "-m", "cachecast", *arguments],
            cwd=folder,
            env=os.environ | environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"cachecast {' '.join(arguments)} failed")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def run(*keys, **environment):
    """One tile of the three-user setting, on one worker."""
    keys = ("margin_db=4", "blocklength=1024", "max_frames=32", *keys)
    options = [word for key in keys for word in ("--set", key)]
    return command("run", "three-user", "--workers", "1", *options, **environment)


def start_up():
    seconds = best_seconds({"--help": lambda: command("--help"), "a warm run of 32 frames": run})
    with tempfile.TemporaryDirectory() as empty:
        for keys in (), ("list_size=32",), ("code=gaussian-ensemble",):
            start = time.perf_counter()
            run(*keys, NUMBA_CACHE_DIR=empty)
            seconds[f"first run, {' '.join(keys) or 'SC'}"] = time.perf_counter() - start
    for name, taken in seconds.items():
        print(f"{name:36}{taken:6.2f} s")


def design():
    (five_users,) = cachecast.Study(
        subfile_rates=[1 / 16] * 5, noise=[2, 1.6, 1.2, 0.8, 0.4], cache=1 / 32, margin_db=4
    ).settings("run")
    for keys in {}, {"list_size": 32}, {"layering": "best"}, {"blocklength": 65536}:
        setting = replace(five_users, **keys)
        taken = best_seconds({"": lambda setting=setting: design_point(setting).simulator()}, 3)
        print(f"design and build five users {keys or ''}: {taken['']:.2f} s")


def growth():
    study = cachecast.Study(subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache=0.125, margin_db=4)
    print(f"{'n':>8}{'frames/s':>12}{'ns/(n·log₂n)':>14}{'peak MB':>9}")
    for exponent in range(10, 21, 2):
        blocklength, frames = 2**exponent, max(32, 2 ** (23 - exponent))
        peak = run(f"blocklength={blocklength}")
        link = design_point(study.replace(blocklength=blocklength).settings("run")[0]).simulator()
        seconds = best_seconds({"": lambda link=link, frames=frames: link.tally(0, frames)}, 3)[""]
        each = 1e9 * seconds / frames / (blocklength * math.log2(blocklength))
        print(f"{blocklength:8}{frames / seconds:12,.1f}{each:14.2f}{peak:9.0f}")
        del link


if __name__ == "__main__":
    start_up()
    growth()
    design()
