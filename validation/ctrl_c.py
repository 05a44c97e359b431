"""Press Ctrl-C at random moments of each command: status 130, no traceback and nothing damaged.

python -m validation.ctrl_c [--only COMMAND] [--quick]
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import cachecast
from validation.checks import main

STUDY = "three-user --set blocklength=64 --set margin_db=[2,3]"
COMMANDS = {
    "merge": f"merge {'a.h5 ' * 3} -o out.h5",
    "show": "show a.h5",
    "plot": "plot a.h5 -o a.png",
    "run": f"run {STUDY} --workers 1 -o out.h5",
    "workers": f"run {STUDY} --workers 2 -o out.h5",
    "predict": "predict three-user",
}
#: What a shell reports as 130: our own status, and a death by the signal as Python shuts down.
INTERRUPTED = 130, -signal.SIGINT
_PATIENCE_SECONDS = 3


def start(command, folder):
    """The command, once Python has started it. Its second thread shows that."""
    Path(folder, "out.h5").unlink(missing_ok=True)
    process = psutil.Popen(
        [sys.executable, "-m", "cachecast", *command.split()],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    )
    while process.poll() is None and process.num_threads() < 2:
        time.sleep(0.001)
    return process


def press(command, folder, seconds):
    """Press Ctrl-C after `seconds`. Returns the seconds to the end, or None if that came first."""
    process = start(command, folder)
    time.sleep(seconds)
    if process.poll() is not None:
        return None
    os.killpg(process.pid, signal.SIGINT)
    # A process that is already exiting cannot answer, and has no memory left.
    exiting, began = not process.memory_info().rss, time.monotonic()
    _, printed = process.communicate(timeout=120)
    assert process.returncode in INTERRUPTED or exiting, (process.returncode, printed)
    assert not any(word in printed for word in ("Traceback", "Warning", "cachecast:")), printed
    assert set(os.listdir(folder)) <= {"a.h5", "a.png", "out.h5"}, os.listdir(folder)
    if Path(folder, "out.h5").exists():
        cachecast.load(Path(folder, "out.h5"))
    return time.monotonic() - began


def trial(checks, name, folder):
    presses, rng = checks.size(100, 3), random.Random(1)
    for _ in range(2):  # The first time may compile.
        process, began = start(COMMANDS[name], folder), time.monotonic()
        _, printed = process.communicate()
        assert process.returncode == 0, printed
    whole = time.monotonic() - began
    waits = []
    while len(waits) < presses:
        if (wait := press(COMMANDS[name], folder, rng.uniform(0, whole))) is not None:
            waits.append(wait)
    checks.require(
        max(waits) < _PATIENCE_SECONDS,
        f"{name}: {presses} presses in its {whole:.1f} s, each obeyed within {max(waits):.1f} s",
    )


def commands(checks):
    """Every press ends the command at once and cleanly."""
    # A shell starts a background job with Ctrl-C ignored, and the commands would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        study = cachecast.Study(subfile_rates=[0.5], noise=[1], blocklength=64, margin_db=[2, 3])
        cachecast.run(study, output=Path(folder, "a.h5"), workers=1)
        for name, _ in checks.cases(COMMANDS):
            trial(checks, name, folder)


if __name__ == "__main__":
    main(__doc__, commands)
