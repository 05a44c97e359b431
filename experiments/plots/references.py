"""The lines that measurements are read against: predictions, asymptotes and lower bounds."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import CARETUP

from cachecast.experiments.plots.arrangement import (
    ASYMPTOTE,
    BOUND,
    CONVERSE,
    NEUTRAL,
    PREDICTED,
    Curve,
    legend_entry,
)
from cachecast.experiments.plots.axis import Axis
from cachecast.experiments.plots.labels import for_awgn
from cachecast.experiments.plots.request import Request
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.cells import decibels

#: The points (x, y) of a line.
Points = tuple[tuple[float, float], ...]

ASYMPTOTE_LABEL = r"$n \to \infty$"


def theorem_label(rows: Sequence[Row]) -> str:
    """What to call Theorem 1's bound, which an easy demand is free to beat."""
    easy = any(row["asymptotic_power"] < 0.999 * (row["lower_bound"] or 0) for row in rows)
    return for_awgn("Theorem 1, worst demand" if easy else "Theorem 1", rows)


def theorem_db(row: Row) -> float | None:
    """Theorem 1's bound for the row's network."""
    return decibels(row["lower_bound"])


def asymptote_db(row: Row) -> float | None:
    """The power that the row's scheme needs as n → ∞, in time slots if it uses them."""
    return decibels(row.get("tdma_power") or row["asymptotic_power"])


def draw_reference(
    ax: Axes,
    curves: Sequence[Curve],
    x: Axis,
    value: Callable[[Row], float | None],
    *,
    text: str,
    gid: str,
    style: dict[str, Any],
) -> list[Line2D]:
    """Each curve's `value` along `x`. Returns the legend's entry, if there was anything to draw."""

    def points(curve: Curve) -> Points:
        known = ((x.of(row), value(row)) for row in curve.rows)
        return tuple(sorted((place, height) for place, height in known if height is not None))

    lines = [(curve, points(curve)) for curve in curves]
    return draw_lines(ax, lines, text=text, gid=gid, style=style, joined=not x.categorical)


def draw_lines(
    ax: Axes,
    lines: Sequence[tuple[Curve, Points]],
    *,
    text: str,
    gid: str,
    style: dict[str, Any],
    joined: bool = True,
) -> list[Line2D]:
    """Each curve's line. One that curves of several colours share is drawn once, in grey."""
    colours: dict[Points, set[Any]] = {}
    for curve, points in lines:
        if points:
            colours.setdefault(points, set()).add(curve.style["color"])
    as_marks = style | _as_marks(style)
    for points, shared in colours.items():
        own: dict[str, Any] = {"color": shared.pop() if len(shared) == 1 else NEUTRAL}
        own |= style if joined and len(points) > 1 else as_marks
        ax.plot(*zip(*points, strict=True), gid=gid, zorder=1.6, **own)
    any_line = joined and any(len(points) > 1 for points in colours)
    return [legend_entry(text, **(style if any_line else as_marks))] if colours else []


def draw_asymptotes(
    line: Callable[..., Any],
    curves: Sequence[Curve],
    request: Request,
    shift_db: Callable[[Row], float] = lambda row: 0.0,
) -> list[Line2D]:
    """Theorem 1 and the schemes' asymptotes in dB, with `line`: an Axes' axvline or axhline.

    `shift_db` turns a power in dB into a place on the axis. An asymptote takes the colour of its
    curves, if they all have one colour and there are other asymptotes.
    """
    rows, entries = [curve.rows[0] for curve in curves], []
    for power, text, style, shown in (
        (theorem_db, theorem_label(rows), BOUND, request.show_bounds),
        (asymptote_db, for_awgn(ASYMPTOTE_LABEL, rows), ASYMPTOTE, request.show_predicted),
    ):
        colours: dict[float, set[Any]] = {}
        for curve, row in zip(curves, rows, strict=True):
            if shown and (power_db := power(row)) is not None:
                place = round(power_db + shift_db(row), 6)
                colours.setdefault(place, set()).add(curve.style["color"])
        for place, shared in colours.items():
            own = len(shared) == 1 and len(colours) > 1 and "color" not in style
            colour = shared.pop() if own else style.get("color", NEUTRAL)
            line(place, zorder=1.5, **(style | {"color": colour}))
        if colours:
            entries.append(legend_entry(text, **style))
    return entries


def _as_marks(style: dict[str, Any]) -> dict[str, Any]:
    """What stands for a line of this style at points that no line joins."""
    marks = {"linestyle": "none", "markeredgewidth": style["linewidth"]}
    if style is PREDICTED:
        return marks | {"marker": "+", "markersize": 4}
    if style is CONVERSE:
        return marks | {"marker": CARETUP, "markersize": 5, "fillstyle": "none", "path_effects": []}
    return marks | {"marker": "_", "markersize": 11}
