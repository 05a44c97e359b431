"""Keys and columns in a plot: what it calls their values, and how they lie along an axis."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cachecast.experiments.reports.selection import choose_fields, split_entry
from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import KEYS
from cachecast.experiments.study.values import value_text
from cachecast.experiments.tables.curves import (
    Rows,
    as_spelled,
    distinct,
    frozen,
    grouped,
    varying_keys,
)
from cachecast.experiments.tables.description import Description, Field, for_each, in_decibels
from cachecast.phy.input_errors import InputError

#: The columns that give a point's power in dB. Along one curve they differ by constants.
POWER_DB_COLUMNS = ("power_db", "margin_db", "ebn0_db")
POWER_COLUMNS = (*POWER_DB_COLUMNS, "power", "measured_power", "layer_powers")

#: A column with an entry for each user or layer is drawn with one of these as a further key.
ENTRY_KEYS = ("user", "layer")
#: Where several columns share the y axis, this further key says which of them a row stands for.
QUANTITY = "quantity"

_ALWAYS_LOGARITHMIC = ("blocklength", "list_size", "target_error")
_MOST_CATEGORIES = 60
_FORMS = {name: key.label for name, key in KEYS.items() if key.label} | {
    "user": "user {}",
    "layer": "layer {}",
    "margin_db": "margin {} dB",
    "power_db": "power {} dB",
    "ebn0_db": "$E_b/N_0$ = {} dB",
    "study": "{}",
    QUANTITY: "{}",
}
_WORDS = {
    (name, value): text for name, key in KEYS.items() for value, text in key.value_labels.items()
} | {
    ("superseded", True): "superseded",
    ("superseded", False): "current",
    ("user", None): "any user",
    (QUANTITY, "error_rate"): "FER",
    (QUANTITY, "user_error_rate"): "user's FER",
    (QUANTITY, "bit_error_rate"): "BER",
}
_AXIS_LABELS = {
    "blocklength": "blocklength $n$",
    "cache": "cache size $M$ (bits per channel use)",
    "target_error": "target error rate",
    "power_db": "power (dB)",
    "margin_db": "power over the asymptote (dB)",
    "ebn0_db": "$E_b/N_0$ (dB)",
    "users": "number of users $K$",
    "files": "number of files $N$",
    "file_rate": "file rate $R$ (bits per channel use)",
    "common_fraction": "common fraction of each file",
    "fractions_#": r"fraction $\alpha_{#}$ common to # files",
    "gains_db_#": "gain of user # (dB)",
    "noise_#": "noise of user #",
    "layer_powers_#": "power of layer #",
}
#: On an axis, the last of these columns that tells a vector's values apart stands for it.
_STAND_INS = {
    "subfile_rates": "file_rate,fractions_*,files",
    "fractions": "fractions_*,files",
    "user_caches": "user_caches_*",
    **{name: f"{name}_*,users" for name in ("noise", "gains", "gains_db")},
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
    if name in _STAND_INS and len(values) > 1:
        plain = {column: Field(column) for column in rows[0]}
        firsts = [group[0] for group in grouped(rows, [name]) if group[0][name] is not None]
        for field in reversed(choose_fields(plain, rows, _STAND_INS[name])):
            if len(set(map(field.of, firsts)) - {None}) == len(values):
                return axis_for([row | {field.name: field.of(row)} for row in rows], field.name)
    if name == "seed" or not all(type(value) in (int, float) for value in values):
        return _categories(rows, name), list(rows)
    placed = [row for row in rows if as_spelled(name, row) is not None]
    if len(placed) < len(rows):
        print(f"Left out {len(rows) - len(placed)} rows that have no {name}.", file=sys.stderr)
    if any(row[name] is None for row in placed):
        in_order = sorted(placed, key=lambda row: (row[name] is None, row[name]))
        return _categories(in_order, name), placed
    return _numbers(name, values), placed


def y_axis(table: Description, names: Sequence[str]) -> tuple[Field, Rows]:
    """The field to draw, and its rows. Several error rates become one, told apart by `QUANTITY`."""
    parts = {name: _entries(table, name) for name in names}
    if len(parts) == 1:
        return parts[names[0]]
    fields = {name: field for name, (field, _) in parts.items()}
    if any(field.scale != "rate" for field in fields.values()):
        raise InputError(f"y = {','.join(names)}: only error rates can share an axis; choose one")
    rate = Field(
        "error_rate" if "error_rate" in names else names[0],
        label="error rate",
        derive=lambda row: fields[row[QUANTITY]].of(row),
        interval=lambda row: fields[row[QUANTITY]].ends(row),
        scale="rate",
    )
    return rate, [row | {QUANTITY: name} for name, (_, rows) in parts.items() for row in rows]


def _entries(table: Description, name: str) -> tuple[Field, Rows]:
    """The field as one number a row, and the rows to draw: one for each of its users or layers."""
    vector, entry = split_entry(name)
    y, rows, column = table.field(vector), table.rows, COLUMNS.get(vector)
    dimensions = column.dimensions if column else ()
    if (column and column.kind not in (int, float)) or not set(dimensions) <= set(ENTRY_KEYS):
        raise InputError(f"y = {name} is not a number, nor one for each user or layer; try another")
    if y.interval or in_decibels(name):
        rows = [row for row in rows if row.get("power") != 0]
        if not rows:
            raise InputError("there is nothing to draw: nothing is sent, so every power is 0")
    # An old search without an answer holds the last design that it tried.
    answer = table.field(table.value)
    if answer.edge and vector in ("power", "ebn0_db", "layer_powers"):
        rows = [row for row in rows if answer.of(row) is not None]
    if entry:
        y, dimensions = replace(y.entry(int(entry)), name=name, label=axis_label(name)), ()
    for dimension in dimensions:
        rows = for_each(dimension, rows, partial(_value_or_limit, y))
        y = y.entry(dimension)
    if all(y.of(row) is None for row in rows) and not (y.scale == "rate" and rows):
        if y.edge:
            raise InputError(f"no search has an answer to draw; show --{table.name} says why")
        raise InputError(f"y = {name} has no value in these rows; try another")
    # A row without a value still has its references, and may have a marker.
    return y, rows if y.label else [row for row in rows if y.of(row) is not None]


def _value_or_limit(y: Field, row: Row) -> Any:
    """Under rare-event sampling every user has an upper limit, though none need have a rate."""
    return y.of(row) or y.ends(row)[1]


def curve_keys(table: Description, rows: Rows, x: str, by: str | None) -> list[str]:
    """The keys that tell apart the curves along `x`.

    Each power is a curve, named by the key that the study gave it by. A key that only says in
    another form what `x` and `by` say, as `noise` does beside `noise_2`, is left out.
    """
    given = [name for name in (x, by) if name]
    keys = varying_keys(rows, along=table.along, within=given[1:])
    keys += (key for key in (*ENTRY_KEYS, QUANTITY) if len(distinct(rows, key)) > 1)
    if table.along:
        typed = list(filter(None, distinct(rows, "power_key"))) or ["power"]
        keys += ("power_db" if key == "power" else key for key in typed)
    others = [key for key in keys if normal_form(key) not in map(normal_form, given)]
    for key in (key for key in keys if key not in others):
        if len(grouped(rows, [*others, *given, key])) > len(grouped(rows, [*others, *given])):
            others.append(key)
    return [key for key in dict.fromkeys(keys) if key in others]


def normal_form(name: str) -> str:
    """The key of which this column is another form, or an entry."""
    name = split_entry(name)[0]
    return "power" if name in POWER_COLUMNS else (name in KEYS and KEYS[name].form_of) or name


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

    return Axis(name, axis_label(name), lambda row: places[frozen(row[name])], prepare, True)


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


def literal(value: Any) -> str:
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
            parts.append((form if formulas else form.replace("$", "")).format(literal(value)))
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
        return ",".join(f"{e:.3g}" if isinstance(e, float) else literal(e) for e in value)
    return _WORDS.get((key, value)) or literal(value)


def axis_label(name: str) -> str:
    """The label of an axis along this column, with its unit."""
    vector, entry = split_entry(name)
    if known := _AXIS_LABELS.get(f"{vector}_#" if entry else name):
        return known.replace("#", entry)
    unit = COLUMNS[vector].units if vector in COLUMNS else "dB" if in_decibels(name) else "1"
    words = f"{vector.removesuffix('_db').replace('_', ' ')} {entry}".strip()
    return words if unit == "1" else f"{words} ({unit})"
