"""The hashes by which a results file knows a point or a search again.

A hash covers the setting's keys, the plan in whole bits, and the setting's revision (revisions.py).
The first 64 bits of a point's hash also seed all its random numbers. Only the other 64 depend on
the fingerprint of a plug-in, so its counts repeat under every version of Python, and on `tune` and
`design`, so that one design gives the same counts however it was arrived at.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from cachecast.experiments.design.designer import Designer
from cachecast.experiments.revisions import revisions_of
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import DEFAULTS, FIRST_KEYS, KEYS, MIXES, Setting
from cachecast.experiments.version import VERSION
from cachecast.phy.design.design import Design


@dataclass(frozen=True)
class Identity:
    """What one point or search is, from which follows its hash in each of its revisions."""

    #: Its hashed keys, and what else decides it, both as JSON holds them.
    inputs: dict[str, Any]
    rest: list[Any]
    #: The numbers of its revisions, from 1 to the current one.
    revisions: tuple[int, ...]
    #: What sets it apart from others that have the same random numbers, if anything does.
    fingerprint: str

    @cached_property
    def key(self) -> str:
        """Its hash in the current revision."""
        return self._key_in(self.revisions[-1])

    @property
    def base_key(self) -> str:
        """The hash that ties its rows of all revisions together: its hash in revision 1."""
        return self._key_in(1)

    def columns(self) -> dict[str, Any]:
        """The result columns that tie a new row to the rows of earlier revisions."""
        return {"revision": self.revisions[-1], "base_key": self.base_key}

    def earlier_keys(self, zipfs: Iterable[float] = ()) -> Iterator[str]:
        """The other hashes that its row may have in a file, the newest revision first.

        Formats 1 and 2 hashed `zipf`, of which `zipfs` are the values to try, and had a second
        word for an ensemble's rare sampling.
        """
        inputs = [self.inputs | {"zipf": _plain(zipf)} for zipf in zipfs if zipf]
        if self.inputs["sampling"] == "rare":
            inputs += [each | {"sampling": "importance"} for each in (*inputs, self.inputs)]
        formers = [replace(self, inputs=each) for each in inputs]
        for revision in reversed(self.revisions):
            for identity in formers if revision == self.revisions[-1] else (self, *formers):
                yield identity._key_in(revision)

    @cached_property
    def _first_hash(self) -> str:
        return _hash([self.inputs, *self.rest])

    def _key_in(self, revision: int) -> str:
        key = self._first_hash if revision == 1 else _hash([self._first_hash, revision])
        return key[:16] + _hash([key, self.fingerprint])[:16] if self.fingerprint else key


def point_identity(designer: Designer) -> Identity:
    """The identity of the setting's point."""
    return _identity(designer, without=(Scope.TARGET,))


def search_identity(designer: Designer, setting: Setting, key: str | None = None) -> Identity:
    """The identity of a gap search, or of one for `key`. `setting` is the designer's, as given."""
    extra: Any = "hardest" if setting.demand == "hardest" else None
    if key:
        # The plan changes on the way, so a demand or a split counts as given, not as resolved.
        extra = [key, setting.demand, setting.cache_split]
    if setting.chooses_mix:
        extra = [extra, "best mix"]
    return _identity(designer, without=() if key else (Scope.POWER,), extra=extra)


def setting_key(setting: Setting, solved_for: str | None) -> str:
    """A search's hash from its keys alone. In one version of cachecast, those decide its plan."""
    keys = vars(setting)
    inputs = {
        name: _plain(value)
        for name, value in keys.items()
        if KEYS[name].scope is not Scope.STOP and name != "zipf" and value is not None
    }
    return _hash([inputs, solved_for, VERSION, [each.number for each in revisions_of(keys)]])


def point_key(designer: Designer) -> str:
    """Counts that have the same point key come from the same frames."""
    return point_identity(designer).key


def pool_key(designer: Designer, design: Design) -> str:
    """Counts that have the same pool key come from one design and revision, with any seed."""
    powers = [f"{power:.4g}" for power in design.powers]
    chosen = [design.starts, repr(design.variants), powers]
    identity = _identity(designer, without=(Scope.TARGET, Scope.SEED), extra=chosen)
    return replace(identity, fingerprint=_what_is_sent(designer.setting)).key


def pilot_stream(designer: Designer, name: int | str) -> int:
    """The key of the random numbers of a setting's pilot, at any power and with any seed."""
    without = Scope.TARGET, Scope.SEED, Scope.POWER
    return int(_identity(designer, without=without, extra=["pilot", name]).key[:16], 16)


def _identity(designer: Designer, *, without: tuple[Scope, ...], extra: Any = None) -> Identity:
    # A hybrid that takes up another scheme has that scheme's random numbers, and so its results.
    keys = vars(designer.setting) | {"scheme": designer.setting.placed_as}
    inputs = {
        name: _plain(value)
        for name, value in keys.items()
        if KEYS[name].hashed and KEYS[name].scope not in without and value is not None
        # So adding a key does not change the hashes of the points that were stored before it.
        if name in FIRST_KEYS or value != DEFAULTS[name]
    }
    plan = [designer.bit_plan.digest(), f"{designer.asymptotic_power:.5g}"]
    # The two numbers stand where release 1 hashed its revisions of the code and of the link.
    rest = [plan, int(designer.code.has_waveform), 1, extra]
    revisions = 1, *(revision.number for revision in revisions_of(keys))
    setting = designer.setting
    apart = _what_is_sent(setting), setting.design, None if setting.tune else "untuned"
    return Identity(inputs, rest, revisions, " ".join(filter(None, apart)))


def _what_is_sent(setting: Setting) -> str:
    """What the hashed keys leave out: plug-ins' fingerprints, and a hybrid's other mixes."""
    taken_up = setting.mix if setting.mix in MIXES[1:] else None
    return " ".join(filter(None, (setting.fingerprint, taken_up)))


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    """JSON in which 1 and 1.0 are the same, and a user's object is its name and revision."""
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return value if isinstance(value, int | str) else [str(value.name), str(value.revision)]
