"""Signals and deadlines get through, wherever they come. Nothing here is timed."""

import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from cachecast import InputError
from cachecast.__main__ import main
from cachecast.experiments import interrupts
from cachecast.experiments.interrupts import held, stopping_on_signals, until


@pytest.fixture(autouse=True)
def default_signals():
    """A test runner that was started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def never_ends():
    for _ in range(6000):
        time.sleep(0.01)
    pytest.exit("it was not interrupted", returncode=1)


def in_a_finaliser():
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    Finalised()


def swallowed():
    with suppress(BaseException):
        signal.raise_signal(signal.SIGINT)


def taken_for_damage():
    swallowed()
    raise InputError("the file is damaged")


@pytest.mark.parametrize("ctrl_c", [in_a_finaliser, swallowed])
def test_a_dropped_ctrl_c_is_raised_again(monkeypatch, ctrl_c):
    reported, went_on = [], []
    monkeypatch.setattr(sys, "unraisablehook", reported.append)
    with pytest.raises(KeyboardInterrupt), stopping_on_signals():
        ctrl_c()
        with suppress(Exception):
            never_ends()
        went_on.append(True)
    assert reported == went_on == []


@pytest.mark.parametrize("ctrl_c", [in_a_finaliser, swallowed, taken_for_damage])
def test_a_command_ends_with_130_whatever_became_of_the_exception(monkeypatch, capsys, ctrl_c):
    monkeypatch.setattr("cachecast.commands._print_output", lambda text: ctrl_c())
    assert main(["--version"]) == 130
    assert capsys.readouterr().err == ""
    monkeypatch.undo()
    assert main(["--version"]) == 0


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has its own status for a signal")
def test_ctrl_c_while_python_shuts_down_is_neither_printed_nor_dropped():
    script = (
        "import atexit, signal, sys; from cachecast.__main__ import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "atexit.register(signal.raise_signal, signal.SIGINT); sys.exit(main())"
    )
    done = subprocess.run([sys.executable, "-c", script, "--version"], capture_output=True)
    # A shell reports this as 130.
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")


def test_the_clean_up_after_ctrl_c_is_not_interrupted():
    steps = []
    with pytest.raises(KeyboardInterrupt), stopping_on_signals():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            for step in range(3):
                time.sleep(0.05)
                steps.append(step)
    assert steps == [0, 1, 2]


def test_a_held_block_runs_to_its_end(monkeypatch):
    steps = []
    monkeypatch.setattr(time, "monotonic", lambda: len(steps))
    with stopping_on_signals(), until(0.5):
        with held():
            for step in range(3):
                steps.append(step)
                time.sleep(0.05)
        never_ends()
    assert steps == [0, 1, 2]


def test_numba_may_finish_loading_a_kernel_but_not_compiling_one(monkeypatch):
    from numba.core.compiler_lock import global_compiler_lock

    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    with pytest.raises(KeyboardInterrupt), stopping_on_signals(), global_compiler_lock:
        signal.raise_signal(signal.SIGINT)
        time.sleep(0.1)
        clock[0] = interrupts._LOADING_SECONDS
        never_ends()
    assert clock[0] == interrupts._LOADING_SECONDS


def test_a_signal_that_the_caller_ignores_stays_ignored():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with stopping_on_signals():
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN
