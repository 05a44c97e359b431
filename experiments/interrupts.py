"""Ctrl-C, SIGTERM and the time limit, as exceptions that cannot get lost.

Python raises KeyboardInterrupt wherever it happens to be. A finaliser or a callback from C then
drops it, and h5py or Numba may turn it into an error of their own. So the signal is also noted
here, and its exception is raised again until it gets through.
"""

import _thread
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

#: A signal that nothing else sends. It makes the main thread look again at whether to stop.
_REMINDER: int = getattr(signal, "SIGURG", signal.SIGABRT)
_REMINDER_SECONDS = 0.05
#: The signals that we take, with Python's handler for each. Windows has no SIGHUP, and only
#: Windows has SIGBREAK.
_DEFAULTS: dict[int, Any] = {signal.SIGINT: signal.default_int_handler} | {
    number: signal.SIG_DFL
    for number in signal.Signals
    if number.name in ("SIGTERM", "SIGHUP", "SIGBREAK") or number == _REMINDER
}
#: An exception while Numba loads a kernel can crash the process. Loading takes less than this.
_LOADING_SECONDS = 1.0


class _TimeIsUp(BaseException):
    """Like KeyboardInterrupt, it passes through every ``except Exception``."""


_STOPS = KeyboardInterrupt, SystemExit, _TimeIsUp


@dataclass
class _State:
    #: The signal that has come, and the `time.monotonic` time at which it did.
    received: int | None = None
    received_at: float = math.inf
    deadline: float = math.inf
    held: bool = False

    @property
    def overdue_seconds(self) -> float:
        """For how long the thread should have been stopped; negative if it should go on."""
        return -math.inf if self.held else time.monotonic() - min(self.received_at, self.deadline)

    def raise_for_signal(self) -> None:
        if self.received == signal.SIGINT:
            raise KeyboardInterrupt from None
        if self.received is not None:
            raise SystemExit(128 + self.received) from None

    def forget_signal(self) -> None:
        self.received, self.received_at = None, math.inf


_main = _State()


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """End the block with KeyboardInterrupt after Ctrl-C, and with SystemExit after SIGTERM.

    A signal that the caller handles or ignores, as under nohup, is left alone. Python delivers
    signals to the main thread only, so in any other thread nothing is interrupted.
    """
    state = _state()
    with ExitStack() as stack:
        if state is _main and signal.getsignal(_REMINDER) is not _handle:
            _take_signals(stack)
        try:
            yield
        finally:
            state.raise_for_signal()


@contextmanager
def held() -> Iterator[None]:
    """Let nothing interrupt the block. An error of its own, such as a full disk, beats a signal."""
    state = _state()
    before, state.held = state.held, True
    try:
        yield
    except Exception:
        state.forget_signal()
        raise
    finally:
        state.held = before
    if not before:
        state.raise_for_signal()


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Abandon the block, and go on after it, when `time.monotonic` passes `deadline`.

    Signals interrupt the block too, even inside one that is `held`.
    """
    state = _state()
    before = state.held
    try:
        try:
            state.held, state.deadline = False, deadline
            yield
        finally:
            state.held, state.deadline = before, math.inf
    except (Exception, _TimeIsUp):
        # Compiled code may have turned our exception into any other.
        state.raise_for_signal()
        if state is not _main or time.monotonic() < deadline:
            raise


def _state() -> _State:
    return _main if threading.current_thread() is threading.main_thread() else _State()


def _take_signals(stack: ExitStack) -> None:
    """Until `stack` is closed: handle the signals, and repeat an exception that was dropped."""
    report, ended = sys.unraisablehook, threading.Event()

    def report_unless_repeated(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, _STOPS):
            report(dropped)

    def remind() -> None:
        while not ended.wait(_REMINDER_SECONDS):
            if _main.overdue_seconds >= 0:
                _thread.interrupt_main(signal.Signals(_REMINDER))

    _main.held, _main.deadline = False, math.inf
    stack.callback(_main.forget_signal)
    stack.callback(setattr, sys, "unraisablehook", report)
    sys.unraisablehook = report_unless_repeated
    for number, default in _DEFAULTS.items():
        if signal.getsignal(number) == default:
            stack.callback(signal.signal, number, default)
            signal.signal(number, _handle)
    stack.callback(ended.set)
    threading.Thread(target=remind, daemon=True).start()


def _handle(number: int, _frame: object) -> None:
    if number != _REMINDER:
        _main.received, _main.received_at = number, min(_main.received_at, time.monotonic())
    elif isinstance(sys.exception(), _STOPS):
        return  # It got through, and this is the clean-up.
    lock = getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None)
    if _main.overdue_seconds >= (_LOADING_SECONDS if lock and lock.is_locked() else 0):
        _main.raise_for_signal()
        raise _TimeIsUp
