"""The one way to draw a field of a table: curves with intervals, markers and references."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from cachecast.experiments.column import Row
from cachecast.experiments.plots.arrangement import Curve, arrange, legend_entry
from cachecast.experiments.plots.axis import (
    POWER_COLUMNS,
    Axis,
    axis_for,
    axis_label,
    is_logarithmic,
)
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.references import CONVERSE_KEYS, draw_reference, references_of
from cachecast.experiments.plots.request import ENTRY_KEYS
from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.tables.cells import in_decibels
from cachecast.experiments.tables.curves import Rows, distinct, varying_keys
from cachecast.experiments.tables.description import (
    UNCONVERGED,
    UNTRUSTED,
    WRONG,
    Description,
    Field,
    for_each,
)
from cachecast.phy.input_errors import InputError

#: More markers than this would merge into a band, so a longer curve gets about twenty.
_MOST_MARKERS = 200
#: An arrow that hangs from the upper end of an interval.
_ARROW = [(-0.6, 0), (0.6, 0), (0, 0), (0, -2), (-0.5, -1.2), (0, -2), (0.5, -1.2), (0, -2)]
#: The markers that stand alone, under their words in the legend.
_MARKERS: dict[str, dict[str, Any]] = {
    "no errors": {"marker": _ARROW, "markersize": 13, "fillstyle": "none"},
    "not trusted": {"marker": "$?$", "markersize": 6, "markeredgewidth": 0.1},
    "not converged": {"marker": "x", "markersize": 6, "color": "black"},
    "wrong: run it again": {"marker": "o", "markersize": 9, "fillstyle": "none", "color": "red"},
}
_ALONE: dict[str, Any] = {"linestyle": "none", "markeredgewidth": 0.7, "zorder": 4}


def draw(
    canvas: Canvas,
    table: Description,
    along: str,
    name: str,
    *,
    apart: Sequence[str] = (),
    markers: bool = True,
    finish: Callable[[Axes, list[Curve]], None] | None = None,
) -> None:
    """The field `name` against the column `along`, with a curve for each user or layer it has.

    The keys in `apart` never share a panel. `finish` adds to each panel once its curves are drawn.
    """
    y, dimensions, rows = _entries(table, name)
    x, rows = axis_for(rows, along)
    by = [canvas.request.by] if canvas.request.by else []
    keys = [*varying_keys(rows, along=table.along, within=by), *dimensions]
    if table.along and not {along, name} & set(POWER_COLUMNS):
        # Each power is then a curve, named by the key that the study gave it by.
        given = list(filter(None, distinct(rows, "power_key"))) or ["power"]
        keys += ("power_db" if key == "power" else key for key in given)
    references = references_of(table, rows, x, y, canvas.request)
    first = CONVERSE_KEYS if any(field.role == "converse" for field in references) else ()
    panels, legend = arrange(
        canvas, rows, keys, axes=[along, name], apart=apart, first=first, markers=markers
    )
    values = [value for value in map(y.of, rows) if value]
    logarithmic = y.scale == "rate" or bool(values and is_logarithmic(name, values, y.scale))
    rates = _rate_range(rows, y) if y.scale == "rate" else None
    for ax, curves in panels:
        x.prepare(ax)
        if logarithmic:
            ax.set_yscale("log")
        if rates:
            ax.set_ylim(*rates)
        if name == "gap_db":
            ax.axhline(0, color="black", linewidth=0.6)
        for curve in curves:
            legend += _draw_curve(ax, curve, x, y)
        for reference in references:
            legend += draw_reference(ax, curves, x, y, reference, canvas.request)
        if finish:
            finish(ax, curves)
    canvas.label(x.label, y.label or axis_label(name), legend)


def _entries(table: Description, name: str) -> tuple[Field, Sequence[str], Rows]:
    """The field as one number a row, the dimensions that this took, and the rows to draw."""
    y, rows, column = table.field(name), table.rows, COLUMNS.get(name)
    dimensions = column.dimensions if column else ()
    if (column and column.kind not in (int, float)) or not set(dimensions) <= set(ENTRY_KEYS):
        raise InputError(f"y = {name} is not a number, nor one for each user or layer; try another")
    if y.interval or in_decibels(name):
        rows = [row for row in rows if row.get("power") != 0]
        if not rows:
            raise InputError("there is nothing to draw: nothing is sent, so every power is 0")
    # An old search without an answer holds the last design that it tried.
    answer = table.field(table.value)
    if answer.edge and name in ("power", "ebn0_db", "layer_powers"):
        rows = [row for row in rows if answer.of(row) is not None]
    for dimension in dimensions:
        # Every user has an upper limit, though none of them need have a rate.
        rows = for_each(dimension, rows, y.upper_end if y.scale == "rate" else y.of)
        y = y.entry(dimension)
    if all(y.of(row) is None for row in rows) and not (y.scale == "rate" and rows):
        if y.edge:
            raise InputError(f"no search has an answer to draw; show --{table.name} says why")
        raise InputError(f"y = {name} has no value in these rows; try another")
    # A row without a value still has its references, and may have a marker.
    return y, dimensions, rows if y.label else [row for row in rows if y.of(row) is not None]


def _rate_range(rows: Rows, rate: Field) -> tuple[float, float]:
    """The ends of the y axis. Predictions and the wide interval of a single error may leave it."""
    assert rate.interval
    ends = [(rate.of(row) or 0, *rate.interval(row)) for row in rows]
    lowest = min(max(low or 0, value / 2) or (high or 1) / 2 for value, low, high in ends)
    # A search for a rare error measures nothing near 1.
    return lowest / 2, min(1.3, 10 * max(high or 1 for _, _, high in ends))


def _draw_curve(ax: Axes, curve: Curve, x: Axis, y: Field) -> list[Line2D]:
    """The curve's values, and a marker on each that must not be quoted. Returns legend entries."""
    placed: list[Row] = []
    beyond: list[Row] = []
    logarithmic = ax.get_yscale() == "log"
    for row in sorted(curve.rows, key=x.of):
        value = y.of(row)
        (beyond if value is None or (logarithmic and not value) else placed).append(row)
    if trusted := [row for row in placed if not UNTRUSTED.holds(row)]:
        _draw_line(ax, trusted, x, y, curve.style)

    def mark(meaning: str, rows: Rows, height: Callable[[Row], Any], **more: Any) -> list[Line2D]:
        style = _ALONE | _MARKERS.get(meaning, {}) | more
        if rows:
            own = {"color": curve.style["color"]} | style
            ax.plot(list(map(x.of, rows)), list(map(height, rows)), gid=meaning, **own)
        style.pop("transform", None)
        return [legend_entry(meaning, **style)] if rows else []

    def mark_on_edge(meaning: str, rows: Rows, *, top: bool) -> list[Line2D]:
        style = {"marker": "^" if top else "v", "markersize": 5, "clip_on": False}
        return mark(meaning, rows, lambda _: int(top), transform=ax.get_xaxis_transform(), **style)

    entries = [
        *mark("not trusted", list(filter(UNTRUSTED.holds, placed)), y.of),
        *mark("not converged", list(filter(UNCONVERGED.holds, placed)), y.of),
        *mark("wrong: run it again", list(filter(WRONG.holds, placed)), y.of),
    ]
    if y.scale == "rate":
        # A rate of 0 that is not trusted bounds nothing. A null rate has only its upper limit.
        limits = [row for row in beyond if y.of(row) is None or not UNTRUSTED.holds(row)]
        entries += mark("no errors", limits, y.upper_end)
        return entries + mark("wrong: run it again", list(filter(WRONG.holds, limits)), y.upper_end)
    if y.edge:
        easy = [row for row in beyond if row.get("stop_reason") == "any_power"]
        hard = [row for row in beyond if row not in easy]
        entries += mark_on_edge("no answer found", hard, top=y.edge == "top")
        return entries + mark_on_edge("any power is enough", easy, top=False)
    return entries + mark_on_edge("zero", [row for row in beyond if y.of(row) == 0], top=False)


def _draw_line(ax: Axes, rows: Rows, x: Axis, y: Field, style: dict[str, Any]) -> None:
    places, values = list(map(x.of, rows)), list(map(y.of, rows))
    if x.categorical or len(rows) == 1:
        style = style | {"markersize": style["markersize"] or 4}
    if x.categorical:
        style = style | {"linestyle": "none"}
    elif len(rows) > _MOST_MARKERS:
        style = style | {"markevery": len(rows) // 20}
    ax.plot(places, values, gid="measured", **style)
    if y.interval:
        # Axes.vlines finds the limits bar by bar, which is slow for thousands of points.
        bars = [
            [(place, value if end is None else end) for end in y.interval(row)]
            for place, value, row in zip(places, values, rows, strict=True)
        ]
        ends = np.array(bars, float)
        ax.add_collection(LineCollection(list(ends), color=style["color"], lw=0.7), autolim=False)
        ax.update_datalim(ends.reshape(-1, 2))
