"""The one way to draw a field of a table: curves, intervals, markers and references.

A reference is a line that measurements are read against: a prediction, an asymptote or a bound.
"""

import functools
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.markers import CARETUP
from matplotlib.patheffects import withTickedStroke

from cachecast.coding.caching.bounds import lower_bound
from cachecast.coding.caching.placement_bounds import any_placement_bound
from cachecast.coding.caching.schemes.registry import SCHEMES, make_plan
from cachecast.experiments.column import Row
from cachecast.experiments.plots.arrangement import COLOURS, NEUTRAL, Curve, arrange, legend_entry
from cachecast.experiments.plots.axis import (
    POWER_DB_COLUMNS,
    QUANTITY,
    Axis,
    axis_for,
    axis_label,
    curve_keys,
    is_logarithmic,
    label,
    literal,
    y_axis,
)
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.overlay import Points, read_overlay
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import Setting, keys_in
from cachecast.experiments.tables.curves import Rows, grouped, setting_of
from cachecast.experiments.tables.description import (
    UNTRUSTED,
    WRONG,
    Caveat,
    Description,
    Field,
    Role,
    decibels,
    is_awgn,
)
from cachecast.phy.input_errors import Impossible, InputError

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
_OVERLAY: dict[str, Any] = {"color": "black", "lw": 0.5, "ms": 4, "mew": 0.7, "zorder": 3.5}

#: The keys that move the converse for any scheme.
_CONVERSE_KEYS = (
    *keys_in(Scope.NETWORK),
    *("demand", "blocklength", "power_constraint", "error_event", "target_error", "user_targets"),
)

#: A converse is hatched on the side that no code can reach.
_HATCH = withTickedStroke(spacing=3.5, angle=-120, length=0.9)
_LINES: dict[Role, dict[str, Any]] = {
    "predicted": {"linestyle": ":", "linewidth": 0.9},
    "asymptote": {"linestyle": (0, (6, 1.5, 1, 1.5)), "linewidth": 0.8},
    "outage": {"linestyle": (0, (6, 1.5, 1, 1.5, 1, 1.5)), "linewidth": 0.8},
    "converse": {"linewidth": 0.6, "path_effects": [_HATCH]},
    "lower_bound": {"color": "0.72", "linestyle": "-", "linewidth": 2.2, "solid_capstyle": "butt"},
    "any_placement": {"color": "0.35", "linestyle": "-", "linewidth": 1.4},
    "uncoded_placement": {"color": "0.35", "linestyle": (0, (3, 1.5)), "linewidth": 0.8},
    "upper_bound": {"color": COLOURS[1], "linestyle": ":", "linewidth": 0.9},
}
#: What stands for such a line at points that no line joins. Otherwise it is a short dash.
_DOTS: dict[Role, dict[str, Any]] = {
    "predicted": {"marker": "+", "markersize": 4},
    "converse": {"marker": CARETUP, "markersize": 5, "fillstyle": "none", "path_effects": []},
}
_ASYMPTOTIC_BOUNDS = ("lower_bound", "any_placement", "uncoded_placement", "upper_bound")
BOUNDS = ("converse", *_ASYMPTOTIC_BOUNDS)
#: These are straight lines across the panel, if they stay the same along every curve.
_STRAIGHT = ("asymptote", *_ASYMPTOTIC_BOUNDS)

#: No column holds these references, so they are computed as the picture is drawn.
_COMPUTED = ("converse_curve", "outage_curve")
#: These asymptotic curves are computed between the measured cache sizes too, at so many points.
_BETWEEN_CACHES = ("lower_bound_db", "any_placement_db", "asymptote_db")
_CACHE_POINTS = 17
#: The outage curve is computed at these error rates, and then at every decade.
_COMMON_RATES = (0.95, 0.8, 0.6, 0.4, 0.2)
_LEAST_RATE = 1e-15
#: A converse is computed at this many error rates, from this one down. Nearer to 1, the bound on an
#: average power falls without limit.
_CONVERSE_POINTS, _HIGHEST_CONVERSE_RATE = 6, 0.1
#: A quarter of the usual walks. The safety margin grows to match, so the line is still a bound.
_CONVERSE_WALKS = 512
#: Each converse takes about a tenth of a second.
_MOST_CONVERSES = 16


def draw(
    canvas: Canvas,
    table: Description,
    along: str,
    names: Sequence[str],
    by: str | None = None,
    *,
    apart: Sequence[str] = (),
    markers: bool = True,
    finish: Callable[[Axes, list[Curve]], None] | None = None,
) -> None:
    """The fields `names` against the column `along`, with a curve for each user or layer.

    The key `by` gets the colours, and the keys in `apart` never share a panel. `finish` adds to
    each panel once its curves are drawn.
    """
    y, rows = y_axis(table, names)
    x, rows = axis_for(rows, along)
    keys = curve_keys(table, rows, x.name, by)
    if canvas.overlays and x.categorical:
        raise InputError(f"an overlay needs numbers on the x axis, and {along} has none; give x")
    overlays = [(path.stem, read_overlay(path, x.name, names)) for path in canvas.overlays]
    references = _references(table, rows, x, y)
    first = _CONVERSE_KEYS if any(field.role == "converse" for field in references) else ()
    panels, styles = arrange(
        canvas, rows, keys, by, axes=[x.name, *names], apart=apart, first=first, markers=markers
    )
    values = [value for value in map(y.of, rows) if value]
    # Over a narrow range, a logarithmic axis would label 161 as 1.61 × 10².
    wide = bool(values) and max(values) >= 2 * min(values)
    logarithmic = y.scale == "rate" or (wide and is_logarithmic(y.name, values, y.scale))
    theirs = [value for _, lines in overlays for line in lines.values() for _, value in line]
    rates = _rate_range(rows, y, theirs, canvas.ylim[0]) if y.scale == "rate" else None
    legend: list[Line2D] = []
    for ax, curves in panels:
        x.prepare(ax)
        if logarithmic:
            ax.set_yscale("log")
        if rates:
            ax.set_ylim(*rates)
        if y.name == "gap_db":
            ax.axhline(0, color="black", linewidth=0.6)
        for curve in curves:
            legend += _draw_curve(ax, curve, x, y, table.caveats)
        for index, (source, lines) in enumerate(overlays):
            legend += _draw_overlay(ax, source, lines, index, names)
        # Predictions and converses are of frame errors.
        curves = [curve for curve in curves if curve.rows[0].get(QUANTITY, y.name) == y.name]
        for reference in references:
            legend += _draw_reference(ax, curves, x, y, reference)
        if finish:
            finish(ax, curves)
    canvas.label(x.label, y.label or axis_label(y.name), styles, legend)


def _rate_range(
    rows: Rows, rate: Field, theirs: Sequence[float], bottom: float | None
) -> tuple[float, float]:
    """The ends of the y axis. Predictions and the wide interval of a single error may leave it."""
    ends = [(rate.of(row) or 0, *rate.ends(row)) for row in rows]
    ends += [(value, value, value) for value in theirs if value > 0]
    lowest = min(max(low or 0, value / 2) or (high or 1) / 2 for value, low, high in ends)
    # A search for a rare error measures nothing near 1.
    return max(bottom or 0, 0) or lowest / 2, min(1.3, 10 * max(high or 1 for _, _, high in ends))


def _draw_curve(
    ax: Axes, curve: Curve, x: Axis, y: Field, caveats: Sequence[Caveat]
) -> list[Line2D]:
    """The curve's values, and a marker on each that must not be quoted. Returns legend entries."""
    placed: list[Row] = []
    beyond: list[Row] = []
    logarithmic = ax.get_yscale() == "log"
    for row in sorted(curve.rows, key=x.of):
        value = y.of(row)
        (beyond if value is None or (logarithmic and not value) else placed).append(row)
    if trusted := [row for row in placed if not UNTRUSTED.holds(row)]:
        _draw_line(ax, trusted, x, y, curve.style)
    else:
        ax.plot([], [], **curve.style)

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

    # A rate of 0 that is not trusted bounds nothing. A null rate has only its upper limit.
    limits = [row for row in beyond if y.of(row) is None or not UNTRUSTED.holds(row)]
    limits = [row for row in limits if y.scale == "rate" and y.ends(row)[1]]
    entries = []
    for caveat in (caveat for caveat in caveats if caveat.words in _MARKERS):
        entries += mark(caveat.words, list(filter(caveat.holds, placed)), y.of)
    entries += mark("no errors", limits, lambda row: y.ends(row)[1])
    entries += mark(WRONG.words, list(filter(WRONG.holds, limits)), lambda row: y.ends(row)[1])
    if y.edge:
        easy = [row for row in beyond if row.get("stop_reason") == "any_power"]
        hard = [row for row in beyond if row not in easy]
        entries += mark_on_edge("no answer found", hard, top=y.edge == "top")
        return entries + mark_on_edge("any power is enough", easy, top=False)
    zeros = [row for row in beyond if y.of(row) == 0 and y.ends(row)[1] is None]
    return entries + mark_on_edge("zero", zeros, top=False)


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


def _draw_overlay(
    ax: Axes, source: str, lines: dict[str, Points], index: int, names: Sequence[str]
) -> list[Line2D]:
    """One file's curves, in black and under the file's name. Returns the lines."""
    drawn = []
    for name, points in lines.items():
        which = f", {label({QUANTITY: name}, [QUANTITY])}" if len(names) > 1 else ""
        drawn += ax.plot(
            *zip(*(p for p in points if p[1] > 0 or ax.get_yscale() != "log"), strict=True),
            label=literal(source.replace("_", " ")) + which,
            marker="x*1P"[index % 4],
            linestyle=("-", "--", "-.")[names.index(name) % 3],
            **_OVERLAY,
        )
    return drawn


def _references(table: Description, rows: Rows, x: Axis, y: Field) -> list[Field]:
    """The references that belong in a picture of `y` along `x`."""
    along_power = y.scale == "rate" and x.name in POWER_DB_COLUMNS
    references = [
        field
        for field in table.fields
        if field.against == y.name or (along_power and field.against == "power_db")
        if along_power or field.name not in _COMPUTED
    ]
    converse = table.field("converse_curve")
    if converse in references and (count := len(grouped(rows, _CONVERSE_KEYS))) > _MOST_CONVERSES:
        advice = f"Choose at most {_MOST_CONVERSES} with --where."
        print(f"Left out {count} converses. {advice}", file=sys.stderr)
        references.remove(converse)
    if QUANTITY in rows[0]:
        return [
            replace(f, label=f"{f.label}, FER") if f.against == y.name else f for f in references
        ]
    return references


def _draw_reference(
    ax: Axes, curves: list[Curve], x: Axis, y: Field, reference: Field
) -> list[Line2D]:
    """Each curve's `reference`. Returns the legend's entry, if there was anything to draw.

    A line has the colour of its curves. One that several colours share is drawn once, in grey.
    """
    role, upright = reference.role, reference.against != y.name
    traces = [_trace(ax, curve.rows, x, reference, upright) for curve in curves]
    # A bound that is known at only some places on the axis must not be drawn across the others.
    places = {0} if upright else {x.of(row) for curve in curves for row in curve.rows}
    straight = role in _STRAIGHT and all(
        set(trace) == {(place, trace[0][1]) for place in places} for trace in traces if trace
    )
    owners: dict[Points, list[Curve]] = {}
    for curve, points in zip(curves, traces, strict=True):
        if points:
            owners.setdefault(((0, points[0][1]),) if straight else points, []).append(curve)

    def look(points: Points) -> dict[str, Any]:
        style = _LINES[role]
        if straight or (len(points) > 1 and not x.categorical):
            return style
        marker = _DOTS.get(role, {"marker": "_", "markersize": 11})
        return style | marker | {"linestyle": "none", "markeredgewidth": style["linewidth"]}

    for points, sharing in owners.items():
        # Two converses of one colour are told apart by their curves' dashes.
        style: dict[str, Any] = {"color": NEUTRAL}
        style |= _shared(sharing, "color") | _shared(sharing, "linestyle")
        style |= look(points) | {"gid": role, "zorder": 1.6 - 0.1 * (role == "lower_bound")}
        if straight:
            (ax.axvline if upright else ax.axhline)(points[0][1], **style)
        else:
            ax.plot(*zip(*points, strict=True), **style)
    return [legend_entry(reference.label, **look(max(owners, key=len)))] if owners else []


def _shared(curves: list[Curve], name: str) -> dict[str, Any]:
    values = {curve.style.get(name) for curve in curves}
    return {name: values.pop()} if len(values) == 1 and None not in values else {}


def _trace(ax: Axes, rows: Rows, x: Axis, reference: Field, upright: bool) -> Points:
    """The reference along one curve. An `upright` one is a power, and has its place on `x`."""
    if upright or reference.name in _COMPUTED:
        # Along one curve, the power and the axis differ by a constant.
        point, shift_db = rows[0], x.of(rows[0]) - rows[0]["power_db"]
        if upright:
            power_db = reference.of(point)
            return () if power_db is None else ((0, round(power_db + shift_db, 6)),)
        # The axis has the worst user's rate, whatever targets the users had.
        setting = setting_of(point | {"user_targets": None})
        powers_db = {
            rate: _limit_db(reference.role, replace(setting, target_error=rate))
            for rate in _computed_rates(reference.role, point, *ax.get_ylim())
        }
        return tuple((round(db + shift_db, 9), r) for r, db in powers_db.items() if db is not None)
    known = [(x.of(row), height) for row in rows if (height := reference.of(row)) is not None]
    points = tuple(sorted(point for point in known if point[1] or ax.get_yscale() != "log"))
    if x.name == "cache" and reference.name in _BETWEEN_CACHES and known[1:]:
        return _between_caches(rows[0], points, reference.role)
    return points


def _between_caches(row: Row, points: Points, role: Role) -> Points:
    """The curve of `predict` through `points`, which are joined as they are if it misses them.

    It misses them for another demand than the worst, for time slots, or for a given cache_split.
    """

    def power_db(cache: float) -> float | None:
        network = replace(setting_of(row).network, cache=cache, user_caches=())
        if role != "asymptote":
            return decibels(
                (lower_bound if role == "lower_bound" else any_placement_bound)(network)
            )
        try:
            return decibels(make_plan(network, row["scheme"], "worst", None).asymptotic_power)
        except Impossible:
            return None

    if role == "asymptote" and row["scheme"] not in SCHEMES:
        return points
    if not all(math.isclose(power_db(cache) or 0, db, abs_tol=1e-3) for cache, db in points):
        return points
    caches = np.linspace(points[0][0], points[-1][0], _CACHE_POINTS).tolist()
    curve = {cache: db for cache in caches if (db := power_db(cache)) is not None} | dict(points)
    return tuple(sorted(curve.items()))


def _computed_rates(role: Role, point: Row, lowest: float, highest: float) -> Sequence[float]:
    """Where between these error rates to compute the converse or the outage power of a point."""
    lowest, highest = max(lowest, _LEAST_RATE), min(highest, _HIGHEST_CONVERSE_RATE)
    if role == "converse" and is_awgn(point) and lowest < highest:
        return list(map(float, np.geomspace(highest, lowest, _CONVERSE_POINTS)))
    # A file holds only the name of a user's scheme, so its plan cannot be built again.
    if role == "outage" and not is_awgn(point | {"channel": None}) and point["scheme"] in SCHEMES:
        return [*_COMMON_RATES, *(0.1 ** np.arange(1, 1 - np.log10(lowest))).tolist()]
    return []


@functools.lru_cache(maxsize=1024)
def _limit_db(role: Role, setting: Setting) -> float | None:
    """The least power in dB: of any scheme on AWGN, or of these layers in fading as n → ∞."""
    if role == "outage":
        from cachecast.experiments.design.lower_bounds import outage_power_db

        return outage_power_db(setting)
    from cachecast.experiments.design.any_scheme_bound import converse_power
    from cachecast.phy.theory.converse import Quadrature

    return decibels(converse_power(setting, Quadrature(walks=_CONVERSE_WALKS)))
