"""Keys and columns in a plot: what it calls their values, and how they lie along an axis."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.forms import file_rate
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import KEYS
from cachecast.experiments.study.values import value_text
from cachecast.experiments.tables.curves import Rows, as_spelled, distinct, frozen, grouped
from cachecast.experiments.tables.description import in_decibels
from cachecast.phy.input_errors import InputError

#: The columns that give a point's power in dB. Along one curve they differ by constants.
POWER_DB_COLUMNS = ("power_db", "margin_db", "ebn0_db")
POWER_COLUMNS = (*POWER_DB_COLUMNS, "power", "measured_power")

_ALWAYS_LOGARITHMIC = ("blocklength", "list_size", "target_error")
_MOST_CATEGORIES = 60
_FORMS = {name: key.label for name, key in KEYS.items() if key.label} | {
    "user": "user {}",
    "layer": "layer {}",
    "margin_db": "margin {} dB",
    "power_db": "power {} dB",
    "ebn0_db": "$E_b/N_0$ = {} dB",
    "study": "{}",
}
_WORDS = {
    (name, value): text for name, key in KEYS.items() for value, text in key.value_labels.items()
} | {("superseded", True): "superseded", ("superseded", False): "current"}
_AXIS_LABELS = {
    "blocklength": "blocklength $n$",
    "cache": "cache size $M$ (bits per channel use)",
    "target_error": "target error rate",
    "power_db": "power (dB)",
    "margin_db": "power over the asymptote (dB)",
    "ebn0_db": "$E_b/N_0$ (dB)",
}


@dataclass(frozen=True)
class Axis:
    """`of` gives a row's place along the column `name`, and `prepare` sets an Axes up for it."""

    name: str
    label: str
    of: Callable[[Row], float]
    prepare: Callable[[Axes], None] = lambda ax: None
    #: Its values are words or vectors, so no line joins them.
    categorical: bool = False


def axis_for(rows: Rows, name: str) -> tuple[Axis, list[Row]]:
    """The axis along the column `name`, and the rows that have a place on it."""
    values = distinct(rows, name)
    if not values:
        hint = f"choose a y with a value for each {name}" if name not in rows[0] else "try another"
        raise InputError(f"x = {name} has no value in these rows; {hint}")
    for label, measure in _measures(name, values):
        places = {value: measure(value) for value in values}
        if len({round(place, 12) for place in places.values()}) == len(values) > 1:
            axis = _numbers(name, list(places.values()))
            axis = replace(axis, label=label, of=partial(_place, name, places))
            return axis, [row for row in rows if row[name] is not None]
    if name == "seed" or not all(type(value) in (int, float) for value in values):
        return _categories(rows, name), list(rows)
    placed = [row for row in rows if as_spelled(name, row) is not None]
    if len(placed) < len(rows):
        print(f"Left out {len(rows) - len(placed)} rows that have no {name}.", file=sys.stderr)
    if any(row[name] is None for row in placed):
        in_order = sorted(placed, key=lambda row: (row[name] is None, row[name]))
        return _categories(in_order, name), placed
    return _numbers(name, values), placed


def is_logarithmic(name: str, values: Sequence[float], scale: str | None = None) -> bool:
    """Whether these values of the column are best read on a logarithmic scale."""
    if min(values) <= 0 or in_decibels(name):
        return False
    return scale == "log" or name in _ALWAYS_LOGARITHMIC or max(values) > 100 * min(values)


def _numbers(name: str, values: Sequence[float]) -> Axis:
    def prepare(ax: Axes) -> None:
        whole = all(isinstance(value, int) for value in values)
        if is_logarithmic(name, values):
            ax.set_xscale("log")
            if whole:
                _tick_the_values(ax, sorted(values))
        elif whole:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    return Axis(name, axis_label(name), itemgetter(name), prepare)


def _place(name: str, places: dict[Any, Any], row: Row) -> Any:
    return places[frozen(row[name])]


def _measures(name: str, vectors: Sequence[Any]) -> Iterator[tuple[str, Callable[[Any], float]]]:
    """Numbers that may stand for the vectors of a network on an axis, the most telling first."""
    unit = "(bits per channel use)"
    if name == "subfile_rates":
        yield "files $N$", len
        files = len(vectors[0])
        if all(len(rates) == files and file_rate(rates) for rates in vectors):
            for level in range(files, 1, -1):
                label = rf"fraction $\alpha_{{{level}}}$ common to {level} files"
                yield label, partial(_fraction, level)
        yield f"file rate $R$ {unit}", file_rate
    elif name == "noise":
        yield "users $K$", len
        yield "noise of the strongest user", min
        yield "noise of the weakest user", max
    elif name == "user_caches":
        yield f"total cache {unit}", sum
        yield f"user 1's cache {unit}", itemgetter(0)


def _fraction(level: int, rates: Sequence[float]) -> float:
    """The share of a file that is common to `level` files."""
    return math.comb(len(rates) - 1, level - 1) * rates[level - 1] / file_rate(rates)


def _categories(rows: Rows, name: str) -> Axis:
    firsts = [group[0] for group in grouped(rows, [name])]
    if all(isinstance(row[name], list) for row in firsts):
        firsts.sort(key=itemgetter(name))
    if len(firsts) > _MOST_CATEGORIES:
        raise InputError(
            f"{len(firsts)} values of {name} are too many to read; choose with --where"
        )
    places = {frozen(row[name]): place for place, row in enumerate(firsts)}
    ticks = [_tick_label(row, name) for row in firsts]
    # Longer ticks would leave no room for the curves.
    ticks = [tick if len(tick) <= 24 else f"{tick[:11]}…{tick[-11:]}" for tick in ticks]

    def prepare(ax: Axes) -> None:
        ax.set_xticks(range(len(ticks)), ticks)
        ax.set_xlim(-0.5, len(ticks) - 0.5)
        if len(ticks) * (max(map(len, ticks)) + 2) > 60:
            ax.tick_params("x", labelrotation=90, labelsize=7 if len(ticks) <= 25 else 4)

    return Axis(name, axis_label(name), partial(_place, name, places), prepare, True)


def _tick_the_values(ax: Axes, values: Sequence[float]) -> None:
    """Over few decades, the values themselves say more than powers of ten."""
    if values[-1] > 300 * values[0]:
        return
    least_ratio = (values[-1] / values[0]) ** (1 / 6.5)
    ticks = [values[0]]
    for value in values[1:]:
        if value >= least_ratio * ticks[-1]:
            ticks.append(value)
    ax.set_xticks(ticks, map(str, ticks))
    ax.set_xticks([], minor=True)


def _literal(value: Any) -> str:
    """`value` as Matplotlib will print it unchanged: a user's $ starts no formula."""
    return value_text(value).replace("$", r"\$")


def label(row: Row, keys: Sequence[str]) -> str:
    """The values that `row` has for `keys`, in a few words."""
    # Matplotlib's formulas cannot fall back on another font, so such a label has none.
    formulas = all(value_text(row.get(key)).isascii() for key in keys)
    parts = []
    for key in dict.fromkeys(_deciding_key(key, row) for key in keys):
        value, form = row.get(key), _FORMS.get(key, f"{key} = {{}}")
        if not isinstance(value, list) and (key, value) in _WORDS:
            parts.append(_WORDS[key, value])
        elif value is not None:
            parts.append((form if formulas else form.replace("$", "")).format(_literal(value)))
    # A null stands for a word such as "auto", or for the lack of what the key sets.
    nulls = (f"{key} = {_null_word(key)}" if _null_word(key) else f"no {key}" for key in keys)
    return ", ".join(parts or nulls)


def _null_word(key: str) -> str | None:
    words = (KEYS[key].reader.words if key in KEYS else None) or {}
    return next((word for word, value in words.items() if value is None), None)


def _deciding_key(name: str, row: Row) -> str:
    """The key `name`, or the one that rules it out in this row, as no fading does a coherence."""
    key = KEYS.get(name)
    if key and key.only_with and not key.applies_to(row):
        return _deciding_key(key.only_with[0], row)
    if key and row.get(name) is None and not _null_word(name):
        return "code" if key.scope is Scope.CODE else key.replaces or name
    return name


def _tick_label(row: Row, key: str) -> str:
    """The value alone, for an axis that already names the key."""
    value = as_spelled(key, row)
    if isinstance(value, list):
        return ",".join(f"{e:.3g}" if isinstance(e, float) else _literal(e) for e in value)
    return _WORDS.get((key, value)) or _literal(value)


def axis_label(name: str) -> str:
    """The label of an axis along this column, with its unit."""
    column = COLUMNS.get(name)
    unit = column.units if column else "dB" if name.endswith("_db") else "1"
    words = name.removesuffix("_db").replace("_", " ")
    return _AXIS_LABELS.get(name) or (words if unit == "1" else f"{words} ({unit})")
