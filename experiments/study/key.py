"""The record that declares a study key, and how it reads one value or a sweep of values."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Any, Literal

import numpy as np

from cachecast.experiments.column import Column
from cachecast.experiments.study.values import exact_number, is_list, plain_text, quoted
from cachecast.phy.input_errors import InputError

#: The most values that one key may sweep. A vector counts for its length.
MAX_VALUES = 10_000
#: The `words` of a key whose value cachecast chooses unless the user gives one.
AUTO = {"auto": None}


class Scope(IntEnum):
    """What a key shapes. This decides which commands use it, and its place in a sweep.

    The keys of later scopes vary faster.
    """

    #: The library, the users and their caches.
    NETWORK = auto()
    #: What is cached and what is sent.
    PLAN = auto()
    #: How the layers are sent and decoded, and what counts as an error.
    LINK = auto()
    #: The power for which the codes are designed.
    DESIGN = auto()
    CHANNEL = auto()
    #: The code, and the keys that only some codes take.
    CODE = auto()
    BLOCKLENGTH = auto()
    #: When a simulation stops.
    STOP = auto()
    #: What a gap search looks for.
    TARGET = auto()
    SEED = auto()
    #: The power of a point. A setting has at most one of these keys.
    POWER = auto()
    #: The weight of a result in a mean over the demands. It changes no frame.
    WEIGHT = auto()


@dataclass(frozen=True)
class Reader:
    """How to read the values of one key."""

    #: Reads a value, or one entry of a vector. None for a key that only Python can give.
    read: Callable[[Any], Any] | None
    #: For a vector: what it has an entry for, and the most entries that it may have.
    per: tuple[str, int] | None = None
    #: Words that stand for a whole value, and that value.
    words: Mapping[str, Any] | None = None
    #: Raises `InputError` if the entries of a vector do not go together.
    check: Callable[[Any], None] | None = None
    #: Whether a table in braces is one value, which `read` takes whole, and not a range.
    takes_table: bool = False

    def values(self, given: object) -> tuple[Any, ...]:
        """The distinct values that `given` sweeps, in normal form and in the order given."""
        values = _distinct(_read_one(self, item) for item in _sweep(self, given))
        if self.check:
            for value in filter(None, values):
                self.check(value)
        return values


@dataclass(frozen=True)
class Key:
    """All that cachecast knows of one study key, apart from the code that acts on it."""

    scope: Scope
    reader: Reader
    #: The result column that records the value. None if it is not stored under its own name.
    column: Column | None = None
    #: What it means, for `help(Study)`, where its column's name does not say.
    meaning: str | None = None
    #: The key of which it is another form, as `gains` is of `noise`. See forms.py.
    form_of: str | None = None
    #: For a part of such a form, as `file_rate` is: the keys of which a study must give one too.
    goes_with: tuple[str, ...] = ()
    #: Another key, which this one takes the place of. `Setting` then derives that one's value.
    replaces: str | None = None
    #: Another key of the same scope, and the test of its value under which this key applies.
    only_with: tuple[str, Callable[[Any], bool]] | None = None
    #: What the paper or other simulators call it. A study that uses one of these is told our name.
    synonyms: tuple[str, ...] = ()
    #: False if a point stays the same point when the value changes.
    hashed: bool = True
    #: How its values tell curves apart. A "chosen" key always does. A "resolved" key follows from
    #: the others unless it was swept. An "along" key may change along one curve.
    curves: Literal["chosen", "resolved", "along"] | None = "chosen"
    #: The value that goes without saying in the heading of a table.
    usual: Any = None
    #: A shorter heading for its column in a table.
    heading: str | None = None
    #: A legend's text, with {} for the value, and whole texts for particular values.
    label: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)

    def applies_to(self, values: Mapping[str, Any]) -> bool:
        """Whether a setting or a row with these values meets `only_with`."""
        if self.only_with is None:
            return True
        other, test = self.only_with
        return values.get(other) is not None and test(values[other])


def _items(values: Any) -> list[Any]:
    if isinstance(values, Set):
        raise InputError("a set has no order; give a list")
    items = list(itertools.islice(values, MAX_VALUES + 1))
    if not items:
        raise InputError("the list is empty; give at least one value")
    if len(items) > MAX_VALUES:
        raise InputError(f"the list has more than the limit of {MAX_VALUES} values")
    return items


def _sweep(reader: Reader, given: Any) -> list[Any]:
    if isinstance(given, Mapping) and not reader.takes_table:
        if reader.per:
            raise InputError("a range cannot stand for a vector; give a list")
        return _steps(given)
    if not is_list(given):
        return [given]
    items = _items(given)
    if not reader.per:
        return items
    whole = [is_list(item) or _word(reader, item) is not None for item in items]
    if not any(whole):
        return [items]
    if not all(whole):
        raise InputError("the list mixes numbers and lists; give one vector, or a list of them")
    size = 0
    for index, item in enumerate(items):
        items[index] = _items(item) if is_list(item) else item
        size += len(items[index])
        if size > MAX_VALUES:
            raise InputError(f"the lists have more than the limit of {MAX_VALUES} values")
    return items


def _steps(given: Mapping[Any, Any]) -> list[Any]:
    """The values of ``{from = 0, to = 1, step = 0.25}``, both ends included."""
    parts = {plain_text(str(name)): value for name, value in given.items()}
    if set(parts) != {"from", "to", "step"}:
        raise InputError("write a range as {from = 0, to = 1, step = 0.25}")
    first, last, step = (exact_number(parts[name]) for name in ("from", "to", "step"))
    if step == 0 or (last - first) / step < 0:
        raise InputError(f"a step of {quoted(parts['step'])} never reaches the end of the range")
    count = math.floor((last - first) / step + exact_number("1e-9")) + 1
    if count > MAX_VALUES:
        raise InputError(f"the range has more than the limit of {MAX_VALUES} values")
    return [first + index * step for index in range(count)]


def _word(reader: Reader, value: object) -> str | None:
    if reader.words and isinstance(value, str) and plain_text(value) in reader.words:
        return plain_text(value)
    return None


def _read_one(reader: Reader, value: Any) -> Any:
    assert reader.read is not None
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if reader.words and (word := _word(reader, value)):
        return reader.words[word]
    if reader.words is AUTO and value is None:
        return None
    if not reader.per:
        if is_list(value):
            raise InputError("the list holds a list; give one value, or a flat list to sweep")
        return reader.read(value)
    entries = value if is_list(value) else [value]
    noun, limit = reader.per
    if len(entries) > limit:
        raise InputError(f"{len(entries)} {noun}s are more than the limit of {limit}")
    try:
        return tuple(reader.read(entry) for entry in entries)
    except InputError:
        if reader.words and isinstance(value, str):
            words = " or ".join(reader.words)
            raise InputError(
                f"{quoted(value)} is not known; give a list with an entry per {noun}, or {words}"
            ) from None
        raise


def _distinct(values: Iterable[Any]) -> tuple[Any, ...]:
    found: dict[Any, Any] = {}
    for value in values:
        # A user's own scheme or code need not be hashable.
        own = hasattr(value, "revision")
        first = found.setdefault((value.name, str(value.revision)) if own else value, value)
        if own and first is not value and first != value:
            raise InputError(f"two of them are named {quoted(value.name)}; give each its own name")
    return tuple(found.values())
