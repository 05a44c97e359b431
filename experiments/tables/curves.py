"""Rows of results as curves: which keys vary between them, and which they all share."""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from cachecast.experiments.column import Row
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import KEYS, Setting, keys_in, untyped

Rows = Sequence[Row]

#: These say how a result was measured and not what was, so they are named only where needed.
_INCIDENTAL = ("precision_db", "seed")


def _keys_with(role: str) -> tuple[str, ...]:
    names = (name for name in keys_in(*Scope) if name not in _INCIDENTAL)
    return tuple(name for name in names if KEYS[name].curves == role)


_CHOSEN = (*_keys_with("chosen"), "solved_for", "superseded")
_RESOLVED = (*_keys_with("resolved"), *_INCIDENTAL)
_ALONG_CURVE = (*_keys_with("along"), "version")
_ALL = _CHOSEN + _RESOLVED + _ALONG_CURVE
_REPLACES = {name: key.replaces for name, key in KEYS.items() if key.replaces}
#: Columns that may tell curves apart, but are too much for a heading.
_UNSAID = ("version", "solved_for", "superseded", "layer_powers", "precision_db")
_SHAPE_THE_BOUNDS = keys_in(*set(Scope) - {Scope.POWER, Scope.STOP, Scope.SEED, Scope.CODE})


def frozen(value: Any) -> Any:
    """A cell in a form that hashes."""
    return tuple(map(frozen, value)) if isinstance(value, (list, tuple)) else value


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> list[list[Row]]:
    """`rows`, split by their values of `keys`, in the order in which these first appear."""
    rows = list(rows)
    columns = [list(map(frozen, cells)) for key in keys if _varies(cells := _column(rows, key))]
    if not columns:
        return [rows] if rows else []
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for values, row in zip(zip(*columns, strict=True), rows, strict=True):
        groups.setdefault(values, []).append(row)
    return list(groups.values())


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    """The values that `key` takes, nulls apart."""
    return _distinct(_column(rows, key))


def _distinct(cells: Sequence[Any]) -> list[Any]:
    values = dict.fromkeys(map(frozen, cells if _varies(cells) else cells[:1]))
    return [value for value in values if value is not None]


def varying_keys(
    rows: Rows, *, along: Sequence[str] = ("power",), within: Sequence[str] = ()
) -> list[str]:
    """The keys that tell apart the curves of `rows`, which run along the columns `along`.

    A key that is null just because of another, as `list_size` is for an ensemble, is not one. Nor
    is a key that only tells apart what the columns `within` already do, unless it was swept.
    """
    columns = _given_columns(rows) | {name: _column(rows, name) for name in (*along, *within)}
    varying = {key: list(map(frozen, cells)) for key, cells in columns.items() if _varies(cells)}
    keys: list[str] = []

    def count(*names: str) -> int:
        return len(set(zip(*(varying[name] for name in names if name in varying), strict=True)))

    for key in filter(varying.__contains__, _ALL):
        known = [*keys, *within, *(along if key in _ALONG_CURVE else ())]
        swept = key in _CHOSEN and len(set(varying[key]) - {None}) > 1
        if swept or count(*known, key) > max(count(*known), 1):
            keys.append(key)
    return keys


def shared_keys(rows: Rows, varying: Sequence[str]) -> tuple[Row, Row]:
    """What `rows` have in common, but for what goes without saying.

    First come the keys that all rows have, and then those that are null in some.
    """
    everywhere: Row = {}
    partly: Row = {}
    for key, cells in _given_columns(rows).items():
        values = _distinct(cells) if key not in (*varying, *_UNSAID) else []
        if len(values) == 1 and values[0] != KEYS[key].usual:
            (partly if None in cells else everywhere)[key] = values[0]
    return everywhere, partly


def solved_columns(solution: Row) -> list[str]:
    """The study keys that hold a solution's answer or follow from it, and so were not given."""
    if solution["solved_for"] == "cache":
        return ["cache", "cache_size_bits", "user_caches", "cache_split"]
    if solution["solved_for"] == "file_rate":
        return ["subfile_rates", "subfile_bits", "subfiles", "file_rate", "cache_split"]
    # A size that is given in bits fixes its rate only together with the blocklength.
    rates = {"subfile_bits": "subfile_rates", "cache_size_bits": "cache"}
    return ["blocklength", "cache_split", *(rates[bits] for bits in rates if solution.get(bits))]


def as_spelled(key: str, row: Row) -> Any:
    """The row's value for `key`. A null may be a value, as a `coherence` of "frame" is."""
    if row.get(key) is not None or key not in KEYS:
        return row.get(key)
    is_value = None in KEYS[key].value_labels and KEYS[key].applies_to(row)
    return next(iter(KEYS[key].reader.words or ()), None) if is_value else None


def setting_of(row: Row) -> Setting:
    """The keys of `row` that its bounds depend on. A user's own objects are only names in it."""
    known = (key for key in _SHAPE_THE_BOUNDS if row.get(key) is not None)
    return Setting(**{key: frozen(row[key]) for key in known})


def _column(rows: Iterable[Row], key: str) -> list[Any]:
    return [row.get(key) for row in rows]


def _varies(cells: Sequence[Any]) -> bool:
    """Most keys have one value in all rows, and this finds that out without hashing any."""
    return bool(cells) and cells.count(cells[0]) < len(cells)


def _given_columns(rows: Rows) -> dict[str, Sequence[Any]]:
    """The keys' columns, without the values that follow from other keys or from a search."""
    if not rows:
        return {}
    if any(distinct(rows, name) for name in (*_REPLACES, "demands_compared", "solved_for")):
        rows = list(map(_as_given, rows))
    shown = rows[0].keys() - untyped(_column(rows, "typed_as"))
    # Tuning can give a run and a search other layer powers at one power, yet they are one curve.
    if "power_key" in shown and "layer_powers" not in _column(rows, "power_key"):
        shown.discard("layer_powers")
    names = [name for name in _ALL if name in shown]
    # One pass over the rows is several times quicker than a pass for each key.
    return dict(zip(names, zip(*map(itemgetter(*names), rows), strict=True), strict=True))


def _as_given(row: Row) -> Row:
    derived: Row = {old: None for new, old in _REPLACES.items() if row.get(new) is not None}
    if row.get("demands_compared"):
        derived["demand"] = "hardest"
    if row.get("solved_for"):
        derived |= dict.fromkeys(solved_columns(row))
    return row | derived
