"""Progress of slow work, on standard error. Quick work prints nothing, and does not load Rich."""

import math
import sys
import threading
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

Item = TypeVar("Item")

#: A terminal gets a bar once the work has taken this long.
_BAR_AFTER_SECONDS = 1.0
_REDRAW_SECONDS = 0.25
#: A log gets a line after this long. The wait then doubles, up to the longest.
_FIRST_LINE_SECONDS = 10.0
_LONGEST_SILENCE_SECONDS = 600.0


class Progress:
    """Within it, shows that `done` of `total` `unit` are finished, followed by `note`.

    The work sets `done` and `note`. A thread draws them, so one long step is shown too. By default
    a terminal gets a bar and a log gets a line now and then. `shown=True` draws the bar anywhere,
    and `shown=False` prints nothing.
    """

    def __init__(self, unit: str, total: int, shown: bool | None = None) -> None:
        self.done = 0
        self.note = ""
        self._unit = unit
        self._total = total
        self._shown = shown
        self._began = time.monotonic()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> "Progress":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def _show(self) -> None:
        if self._shown is False or sys.stderr is None:
            return
        if not self._shown and not sys.stderr.isatty():
            self._print_lines()
        elif not self._ended.wait(_BAR_AFTER_SECONDS):
            self._draw_bar()

    def _text(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        elapsed = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        counts = f"{self.done:,}/{self._total:,} {self._unit} after {elapsed}"
        return f"{counts}; {self.note}" if self.note else counts

    def _print_lines(self) -> None:
        silence = _FIRST_LINE_SECONDS
        while not self._ended.wait(silence):
            sys.stderr.write(f"Progress: {self._text()}\n")
            silence = min(2 * silence, _LONGEST_SILENCE_SECONDS)

    def _draw_bar(self) -> None:
        from rich import console, progress

        with progress.Progress(
            progress.BarColumn(bar_width=20),
            progress.TextColumn("{task.description}", markup=False),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            auto_refresh=False,
        ) as bar:
            task, ended = bar.add_task(self._text(), total=self._total), False
            while not ended:
                ended = self._ended.wait(_REDRAW_SECONDS)
                bar.update(task, completed=self.done, description=self._text(), refresh=True)


def with_progress(items: Collection[Item], unit: str) -> Iterator[Item]:
    """Each of `items`, while a `Progress` counts those that the caller has finished with."""
    with Progress(unit, len(items)) as progress:
        for item in items:
            yield item
            progress.done += 1


def rough_duration(seconds: float) -> str:
    """A time that is known only roughly, in words.

    >>> rough_duration(1000), rough_duration(1e6)
    ('20 minutes', '10 days')
    """
    units = {"years": 365 * 86400, "days": 86400, "hours": 3600, "minutes": 60}
    name, size = next((unit for unit in units.items() if seconds >= 2 * unit[1]), ("seconds", 1))
    count = max(seconds / size, 2)
    return f"{round(count, -math.floor(math.log10(count))):,.0f} {name}"
