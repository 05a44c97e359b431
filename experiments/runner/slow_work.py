"""Warnings, before it starts, of work that is going to take minutes or hours."""

import sys
from collections.abc import Sequence
from functools import cached_property

from cachecast.experiments.progress import rough_duration
from cachecast.experiments.runner.workers import Workers
from cachecast.experiments.searches.requests import Cost
from cachecast.experiments.study.keys import Setting, swept_keys
from cachecast.experiments.study.values import value_text

#: Work that is expected to take less than this is not announced.
_SLOW_SECONDS = 120.0
#: After this many warnings, only work that is `_MUCH_SLOWER` than all of theirs gets another.
_MOST_WARNINGS = 3
_MUCH_SLOWER = 3
#: A waterfall or a gap search designs about this many points, one after another.
_DESIGNS_PER_SEARCH = 12


class SlowWork:
    """Prints a line on standard error for the slowest work that `settings` give to `workers`.

    The times come from formulas, and may be off by a factor of a few.
    """

    def __init__(self, settings: Sequence[Setting], workers: Workers) -> None:
        self._settings = settings
        self._workers = workers
        self._announced: list[float] = []
        self._last: Setting | None = None

    def designs(self, designs: Sequence[tuple[Setting, float]]) -> None:
        """Announce the designing, given each setting with the seconds that one design takes."""
        each = [s if setting.power_key else s * _DESIGNS_PER_SEARCH for setting, s in designs]
        seconds = max(sum(each) / self._workers.count, *each)
        if seconds >= _SLOW_SECONDS:
            print(
                f"Designing the layers and their powers will take roughly {rough_duration(seconds)}"
                '. It is quicker with fewer settings or users, and without layering = "best".',
                file=sys.stderr,
            )

    def simulation(self, work: str, setting: Setting, cost: Cost) -> None:
        """Announce `work`, such as "The search", for `setting`."""
        count = self._workers.count
        seconds = cost.seconds / count
        enough = len(self._announced) >= _MOST_WARNINGS
        least = _MUCH_SLOWER * max(self._announced) if enough else _SLOW_SECONDS
        # A point is announced before its pilots, and not again after them.
        if seconds < least or setting is self._last:
            return
        self._last = setting
        self._announced.append(seconds)
        values = {key: getattr(setting, key) for key in (*self._swept, setting.power_key) if key}
        where = ", ".join(
            f"{key} = {value_text(value)}" for key, value in values.items() if value is not None
        )
        print(
            f"{work}{where and f' at {where}'} will need about {cost.frames:.1g} frames, roughly "
            f"{rough_duration(seconds)} on {count} worker{'s' * (count > 1)}. {cost.advice}",
            file=sys.stderr,
        )

    @cached_property
    def _swept(self) -> list[str]:
        return swept_keys(self._settings)
