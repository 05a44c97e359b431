"""Any column against any key, for the columns that have no interval and no reference."""

from collections.abc import Sequence
from dataclasses import replace

from cachecast.experiments.plots.arrangement import arrange
from cachecast.experiments.plots.axis import POWER_COLUMNS, axis_for, is_logarithmic, power_keys
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.labels import axis_label
from cachecast.experiments.plots.measurements import draw_measurements, mark_on_edge
from cachecast.experiments.plots.request import ENTRY_KEYS
from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.curves import distinct
from cachecast.phy.input_errors import InputError

#: Where the entries of a vector are drawn from. The vector itself may tell curves apart.
_VALUE = "value"


def draw(canvas: Canvas, rows: Sequence[Row], along: str, name: str) -> None:
    """The column `name` against `along`, with a curve for each user or layer if it has them."""
    column = COLUMNS.get(name)
    dimensions = column.dimensions if column else ()
    if (column and column.kind not in (int, float)) or not set(dimensions) <= set(ENTRY_KEYS):
        raise InputError(f"y = {name} is not a number, nor one for each user or layer; try another")
    # The design of a search without an answer is only the last one that it tried.
    if name in ("power", "ebn0_db", "layer_powers"):
        rows = [row for row in rows if row.get("gap_db", 0) is not None]
    entries = [row | {_VALUE: row[name]} for row in rows if row[name] is not None]
    for dimension in dimensions:
        entries = [
            row | {dimension: number, _VALUE: value}
            for row in entries
            for number, value in enumerate(row[_VALUE], 1)
            if value is not None
        ]
    if not entries:
        raise InputError(f"y = {name} has no value in these rows; try another")

    x, entries = axis_for(entries, along)
    by_power = [] if {along, name} & set(POWER_COLUMNS) else power_keys(entries)
    arrangement = arrange(canvas, entries, along=[along, name], more=[*dimensions, *by_power])
    legend = list(arrangement.legend)
    nonzero = [value for value in distinct(entries, _VALUE) if value]
    logarithmic = bool(nonzero) and is_logarithmic(name, nonzero)
    for ax, curves in arrangement.panels:
        x.prepare(ax)
        if logarithmic:
            ax.set_yscale("log")
        for curve in curves:
            placed = [row for row in curve.rows if row[_VALUE] or not logarithmic]
            zeros = [row for row in curve.rows if logarithmic and not row[_VALUE]]
            legend += draw_measurements(ax, replace(curve, rows=placed), x, _VALUE)
            legend += mark_on_edge(ax, zeros, x, "zero", curve.style["color"], top=False)
    canvas.label(x.label, axis_label(name), legend)
