"""An x axis for any key or column: its scale, its ticks, its label, and each row's place on it."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cachecast.experiments.plots.labels import axis_label, tick_label
from cachecast.experiments.reports.rows import has_value, is_point, is_solution
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.curves import distinct, frozen, grouped
from cachecast.phy.input_errors import InputError

#: The columns that give a point's power in dB. Along one curve they differ by constants.
POWER_DB_COLUMNS = ("power_db", "margin_db", "ebn0_db")
POWER_COLUMNS = (*POWER_DB_COLUMNS, "power", "measured_power")

_ALWAYS_LOGARITHMIC = ("blocklength", "list_size", "target_error", "bit_error_rate")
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


def axis_for(rows: Sequence[Row], name: str) -> tuple[Axis, list[Row]]:
    """The axis along the column `name`, and the rows that have a place on it."""
    values = distinct(rows, name)
    if not values:
        hint = f"choose a y with a value for each {name}" if name not in rows[0] else "try another"
        raise InputError(f"x = {name} has no value in these rows; {hint}")
    if name == "seed" or not all(type(value) in (int, float) for value in values):
        return _categories(rows, name), list(rows)
    placed = [row for row in rows if has_value(name, row)]
    if len(placed) < len(rows):
        print(f"Left out {len(rows) - len(placed)} rows that have no {name}.", file=sys.stderr)
    if any(row[name] is None for row in placed):
        in_order = sorted(placed, key=lambda row: (row[name] is None, row[name]))
        return _categories(in_order, name), placed

    def prepare(ax: Axes) -> None:
        whole = all(isinstance(value, int) for value in values)
        if is_logarithmic(name, values):
            ax.set_xscale("log")
            if whole:
                _tick_the_values(ax, sorted(values))
        elif whole:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    return Axis(name, axis_label(name), itemgetter(name), prepare), placed


def is_logarithmic(name: str, values: Sequence[float]) -> bool:
    """Whether these values of the column are best read on a logarithmic scale."""
    if min(values) <= 0 or "db" in name.split("_"):
        return False
    return name in _ALWAYS_LOGARITHMIC or max(values) > 100 * min(values)


def power_keys(rows: Sequence[Row]) -> list[str]:
    """The columns by which the power of these rows was set, if it takes several values."""
    keys = filter(None, distinct(rows, "power_key"))
    given = ["power_db" if key == "power" else key for key in keys] or ["power_db"]
    return (
        given
        if (is_point(rows[0]) or is_solution(rows[0])) and len(grouped(rows, given)) > 1
        else []
    )


def _categories(rows: Sequence[Row], name: str) -> Axis:
    firsts = [group[0] for group in grouped(rows, [name])]
    if all(isinstance(row[name], list) for row in firsts):
        firsts.sort(key=itemgetter(name))
    if len(firsts) > _MOST_CATEGORIES:
        raise InputError(
            f"{len(firsts)} values of {name} are too many to read; choose with --where"
        )
    places = {frozen(row[name]): place for place, row in enumerate(firsts)}
    ticks = [tick_label(row, name) for row in firsts]

    def prepare(ax: Axes) -> None:
        ax.set_xticks(range(len(ticks)), ticks)
        ax.set_xlim(-0.5, len(ticks) - 0.5)
        if len(ticks) * (max(map(len, ticks)) + 2) > 50:
            ax.tick_params("x", labelrotation=90, labelsize=7 if len(ticks) <= 25 else 4)

    return Axis(name, axis_label(name), lambda row: places[frozen(row[name])], prepare, True)


def _tick_the_values(ax: Axes, values: Sequence[int]) -> None:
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
