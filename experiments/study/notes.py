"""Notes on standard error: keys that will not do what they seem to, and skipped settings."""

import re
import sys
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import KEYS, READERS, Setting, swept_keys
from cachecast.experiments.study.study import Study
from cachecast.experiments.study.sweep import CODE_KEYS, Purpose, scopes_for
from cachecast.phy.input_errors import Impossible

#: `predict` gives every scheme, and reads these two itself.
_USED_ANYWAY = {"predict": ("scheme", "cache_split"), "explain": ("access",)}
#: A search for a target sets its own `max_errors`.
_UNUSED_ANYWAY = dict.fromkeys(("gap", "solve"), ("max_errors", "design"))


def settings_for(
    study: Study, purpose: Purpose, *, command: str | None = None, unused: Collection[str] = ()
) -> list[Setting]:
    """The settings for `purpose`, after any notes on the study's keys, on standard error.

    `command` is what the user called it, and `unused` lists any further keys that it ignores.
    """
    settings = study.settings(purpose)
    unused = {*unused, *_UNUSED_ANYWAY.get(purpose, ())}
    if reasons := list(_unused(study, purpose, command or purpose, unused, settings)):
        print(f"Note: {', and '.join(reasons)}.", file=sys.stderr)
    for note in _cache_notes(study, purpose, settings):
        print(f"Note: {note}.", file=sys.stderr)
    return settings


def _unused(
    study: Study, purpose: Purpose, command: str, unused: set[str], settings: Sequence[Setting]
) -> Iterator[str]:
    given = [name for name in READERS if study.values(name)]
    scopes = scopes_for(purpose, given)
    by_command, by_settings, by_fading = list[str](), list[str](), list[str]()
    for name, key in KEYS.items():
        if name not in given or name in _USED_ANYWAY.get(purpose, ()):
            continue
        if (name, purpose) == ("target_error", "run") and any(
            setting.demand == "hardest" for setting in settings
        ):
            continue
        if key.scope not in scopes or name in unused:
            by_command.append(name)
        elif not _applies(name, settings):
            (by_fading if key.scope is Scope.CHANNEL else by_settings).append(name)
    if by_command:
        yield f"{command} does not use {', '.join(by_command)}"
    if by_settings:
        yield f"no scheme or code in this study takes {', '.join(by_settings)}"
    if by_fading:
        yield f"this study has no fading that takes {', '.join(by_fading)}"


def _applies(name: str, settings: Sequence[Setting]) -> bool:
    return any(
        (name not in CODE_KEYS or name in code_record(setting.code).keys)
        and KEYS[name].applies_to(vars(setting))
        for setting in settings
    )


def _cache_notes(study: Study, purpose: Purpose, settings: Sequence[Setting]) -> Iterator[str]:
    from cachecast.coding.caching.schemes.registry import EQUAL_CACHE_SCHEMES

    sizes = len(study.values("cache"))
    if sizes > 1 and {len(setting.noise) for setting in settings} == {sizes}:
        yield f"cache sweeps {sizes} sizes, each for all users; user_caches gives one size per user"
    unequal = [setting for setting in settings if len(set(setting.user_caches or ())) > 1]
    schemes = [
        scheme
        for scheme in EQUAL_CACHE_SCHEMES
        if any(purpose == "predict" or setting.scheme == scheme for setting in unequal)
    ]
    if schemes:
        yield f"with {' and '.join(schemes)}, every user has the smallest of user_caches"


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
    if KEYS[library].form_of:
        message = message.replace("lower subfile_rates", "lower file_rate")
    return message.replace("subfile_rates", library)
