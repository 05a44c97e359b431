"""The entry point of the `cachecast` command: the process's settings, and its exit status."""

import atexit
import gc
import glob
import io
import os
import signal
import sys
from collections.abc import Sequence

from cachecast.experiments.footprint import THREAD_COUNTS

BAD_INPUT = 2
# What a shell reports for a process that SIGINT ended.
INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        # Imported only here, where Ctrl-C no longer prints a traceback.
        from cachecast.experiments.interrupts import stopping_on_signals

        with stopping_on_signals():
            # Workers are processes, so BLAS threads would only fight them.
            if not any(name in os.environ for name in THREAD_COUNTS):
                os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))
            if arguments is None:
                _collect_garbage_rarely()
            _allow_any_character()
            return _dispatch(_typed_arguments() if arguments is None else list(arguments))
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        if arguments is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            # While Python shuts down, it would print a KeyboardInterrupt and then exit with 0.
            signal.signal(signal.SIGINT, signal.SIG_DFL)


def _collect_garbage_rarely() -> None:
    """Python looks for cycles after every 700 new objects and at exit, and a table has millions."""
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)


def _allow_any_character() -> None:
    """Reports use the paper's symbols, such as ℓ and ⊕, which not every encoding has."""
    # Windows writes pipes and files in a local code page, though study files must be UTF-8.
    use_utf8 = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if use_utf8 else None, errors="backslashreplace")


def _typed_arguments() -> list[str]:
    """The command line. The shells of Windows leave ``merge part*.h5`` for us to expand."""
    words = sys.argv[1:]
    if sys.platform == "win32" and words[:1] == ["merge"]:
        return [
            name for word in words for name in ("*" in word and sorted(glob.glob(word))) or [word]
        ]
    return words


def _dispatch(arguments: list[str]) -> int:
    import typer

    from cachecast.commands import app
    from cachecast.experiments.interrupts import stopping_on_signals
    from cachecast.phy.input_errors import InputError

    try:
        # An error that Ctrl-C caused, as in reading a file, must not reach the message below.
        with stopping_on_signals():
            status = app(arguments or ["--help"], prog_name="cachecast", standalone_mode=False)
        return int(status or 0)
    except InputError as error:
        message = str(error)
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "cachecast"
        message = f"{error.format_message()} (see {command} --help)"
    print("cachecast:", *message.splitlines(), file=sys.stderr)
    return BAD_INPUT


if __name__ == "__main__":
    sys.exit(main())
