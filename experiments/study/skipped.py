"""What a sweep says on standard error about the settings that it cannot simulate."""

import sys
from collections.abc import Sequence
from functools import cached_property

from cachecast.experiments.study.keys import Setting, swept_keys
from cachecast.experiments.study.values import value_text
from cachecast.phy.input_errors import Impossible


class Skips:
    """Says why settings are skipped. If all of them are, it raises the first reason."""

    def __init__(self, settings: Sequence[Setting]) -> None:
        self._settings = settings
        self._left = len(settings)
        self._unsaid: list[tuple[Setting, Impossible]] = []

    def add(self, setting: Setting, reason: Impossible) -> None:
        """Skip `setting`."""
        self._unsaid.append((setting, reason))
        self._left -= 1
        if not self._left:
            raise self._unsaid[0][1]

    def ended(self, setting: Setting, reason: Impossible | None) -> None:
        """Note the end of a setting's work. Skips wait until it is clear that some work is left."""
        if reason is None:
            self.say()
        else:
            self.add(setting, reason)

    def say(self) -> None:
        """Print a line for each reason to skip since the last call, with the keys that it hit."""
        skipped: dict[str, list[Setting]] = {}
        for setting, reason in self._unsaid:
            skipped.setdefault(str(reason), []).append(setting)
        for why, settings in skipped.items():
            texts = {name: {value_text(getattr(s, name)) for s in settings} for name in self._swept}
            shared = [f"{name} = {min(found)}" for name, found in texts.items() if len(found) == 1]
            which = ", ".join(key for key in shared if not key.endswith(" = -"))
            if len(settings) > 1:
                which = f"{len(settings)} settings" + (which and f" with {which}")
            print(f"Skipped {which}: {why}", file=sys.stderr)
        self._unsaid.clear()

    @cached_property
    def _swept(self) -> list[str]:
        return swept_keys(self._settings)
