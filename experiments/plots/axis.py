"""An x axis for any key or column: its scale, its ticks, its label, and each row's place on it."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cachecast.experiments.plots.labels import axis_label, tick_label
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.sweep import file_rate
from cachecast.experiments.tables.cells import in_decibels
from cachecast.experiments.tables.curves import Rows, as_spelled, distinct, frozen, grouped
from cachecast.phy.input_errors import InputError

#: The columns that give a point's power in dB. Along one curve they differ by constants.
POWER_DB_COLUMNS = ("power_db", "margin_db", "ebn0_db")
POWER_COLUMNS = (*POWER_DB_COLUMNS, "power", "measured_power")

_ALWAYS_LOGARITHMIC = ("blocklength", "list_size", "target_error")
_MOST_CATEGORIES = 60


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
            return _measured(name, label, places), [row for row in rows if row[name] is not None]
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


def _measured(name: str, label: str, places: dict[Any, float]) -> Axis:
    axis = _numbers(name, list(places.values()))
    return replace(axis, label=label, of=lambda row: places[frozen(row[name])])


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
    ticks = [tick_label(row, name) for row in firsts]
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
