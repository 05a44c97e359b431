"""What a sweep says on standard error about the settings that it cannot simulate."""

import re
import sys
from collections.abc import Sequence
from functools import cached_property

from cachecast.experiments.study.keys import Setting, swept_keys
from cachecast.phy.input_errors import Impossible


class Skips:
    """Says why settings are skipped. If all of them are, it raises the first reason."""

    def __init__(self, settings: Sequence[Setting]) -> None:
        self._settings = settings
        self._left = len(settings)
        self._unsaid: list[tuple[Setting, Impossible]] = []

    def add(self, setting: Setting, reason: Impossible) -> None:
        """Skip `setting`."""
        self._unsaid.append((setting, Impossible(_in_typed_keys(str(reason), setting))))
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
            texts = ({setting.assignment(name) for setting in settings} for name in self._swept)
            shared = dict.fromkeys(min(found) for found in texts if len(found) == 1)
            which = ", ".join(key for key in shared if not key.endswith(" = -"))
            if len(settings) > 1:
                which = f"{len(settings)} settings" + (which and f" with {which}")
            print(f"Skipped {which}: {why}", file=sys.stderr)
        self._unsaid.clear()

    @cached_property
    def _swept(self) -> list[str]:
        return swept_keys(self._settings)


def _in_typed_keys(message: str, setting: Setting) -> str:
    """A message of the plans or the codes, which know only normal forms, in the study's keys."""
    library, channel = setting.typed("subfile_rates")[0], setting.typed("noise")[0]
    message = re.sub(r"\bcache = [-+.e\d]*\d", setting.assignment("cache"), message)
    message = message.replace("subfile_rates and noise", f"{library} and {channel}")
    return message.replace("subfile_rates", library).replace("lower fractions", "lower file_rate")
