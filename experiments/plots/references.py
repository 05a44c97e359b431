"""The lines that measurements are read against: predictions, asymptotes and bounds.

Most are columns of the rows. Those of `_COMPUTED` are worked out as the picture is drawn.
"""

import functools
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import CARETUP
from matplotlib.patheffects import withTickedStroke

from cachecast.experiments.column import Row
from cachecast.experiments.plots.arrangement import COLOURS, NEUTRAL, Curve, legend_entry
from cachecast.experiments.plots.axis import POWER_DB_COLUMNS, Axis
from cachecast.experiments.plots.request import Request
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import Setting, keys_in
from cachecast.experiments.tables.cells import decibels
from cachecast.experiments.tables.curves import Rows, grouped, setting_of
from cachecast.experiments.tables.description import Description, Field, Role, is_awgn
from cachecast.phy.input_errors import Impossible

#: The points (x, y) of a line.
Points = tuple[tuple[float, float], ...]

#: The keys that move the converse for any scheme.
CONVERSE_KEYS = (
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
    "upper_bound": {"color": COLOURS[1], "linestyle": ":", "linewidth": 0.9},
}
#: What stands for such a line at points that no line joins. Otherwise it is a short dash.
_MARKERS: dict[Role, dict[str, Any]] = {
    "predicted": {"marker": "+", "markersize": 4},
    "converse": {"marker": CARETUP, "markersize": 5, "fillstyle": "none", "path_effects": []},
}
_BOUNDS = ("converse", "lower_bound", "upper_bound")
#: These are straight lines across the panel, if they stay the same along every curve.
_STRAIGHT = ("lower_bound", "upper_bound", "asymptote")

#: Cache sizes at which an asymptotic curve is computed between the measured ones.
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


def references_of(
    table: Description, rows: Rows, x: Axis, y: Field, request: Request
) -> list[Field]:
    """The references that belong in a picture of `y` along `x`, and that are not hidden."""
    along_power = y.scale == "rate" and x.name in POWER_DB_COLUMNS
    references = [
        field
        for field in table.fields
        if field.against == y.name or (along_power and field.against == "power_db")
        if along_power or field.name not in _COMPUTED
        if (request.show_bounds if field.role in _BOUNDS else request.show_predicted)
    ]
    converse = table.field("converse_curve")
    if converse in references and (count := len(grouped(rows, CONVERSE_KEYS))) > _MOST_CONVERSES:
        advice = f"Choose at most {_MOST_CONVERSES} with --where."
        print(f"Left out {count} converses. {advice}", file=sys.stderr)
        references.remove(converse)
    return references


def draw_reference(
    ax: Axes, curves: list[Curve], x: Axis, y: Field, reference: Field, request: Request
) -> list[Line2D]:
    """Each curve's `reference`. Returns the legend's entry, if there was anything to draw.

    A line has the colour of its curves. One that several colours share is drawn once, in grey.
    """
    role, upright = reference.role, reference.against != y.name
    traces = [_trace(ax, curve.rows, x, reference, upright, request) for curve in curves]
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
        marker = _MARKERS.get(role, {"marker": "_", "markersize": 11})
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


def _trace(
    ax: Axes, rows: Rows, x: Axis, reference: Field, upright: bool, request: Request
) -> Points:
    """The reference along one curve. An `upright` one is a power, and has its place on `x`."""
    if upright or reference.name in _COMPUTED:
        # Along one curve, the power and the axis differ by a constant.
        point, shift_db = rows[0], x.of(rows[0]) - rows[0]["power_db"]
        if upright:
            power_db = reference.of(point)
            return () if power_db is None else ((0, round(power_db + shift_db, 6)),)
        lowest, highest = ax.get_ylim()
        lowest = min([lowest, *(end for end in request.ylim or () if end and end > 0)])
        # The axis has the worst user's rate, whatever targets the users had.
        powers = _COMPUTED[reference.name](point | {"user_targets": None}, lowest, highest)
        return tuple(
            (round(db + shift_db, 9), rate) for rate, db in powers.items() if db is not None
        )
    known = [(x.of(row), height) for row in rows if (height := reference.of(row)) is not None]
    points = tuple(sorted(point for point in known if point[1] or ax.get_yscale() != "log"))
    if x.name == "cache" and reference.name in ("lower_bound_db", "asymptote_db") and known[1:]:
        return _between_caches(rows[0], points, reference.role)
    return points


def _between_caches(row: Row, points: Points, role: Role) -> Points:
    """The curve of `predict` through `points`, which are joined as they are if it misses them.

    It misses them for another demand than the worst, for time slots, or for a given cache_split.
    """
    from cachecast.coding.caching.bounds import lower_bound
    from cachecast.coding.caching.schemes.registry import SCHEMES, make_plan

    def power_db(cache: float) -> float | None:
        network = replace(setting_of(row).network, cache=cache, user_caches=())
        if role == "lower_bound":
            return decibels(lower_bound(network))
        try:
            return decibels(make_plan(network, row["scheme"], "worst", None).asymptotic_power)
        except Impossible:
            return None

    if role != "lower_bound" and row["scheme"] not in SCHEMES:
        return points
    if not all(math.isclose(power_db(cache) or 0, db, abs_tol=1e-3) for cache, db in points):
        return points
    caches = np.linspace(points[0][0], points[-1][0], _CACHE_POINTS).tolist()
    curve = {cache: db for cache in caches if (db := power_db(cache)) is not None} | dict(points)
    return tuple(sorted(curve.items()))


def _converse(point: Row, lowest: float, highest: float) -> dict[float, float | None]:
    """The least power of any scheme in dB, at error rates between these two. It is for AWGN."""
    from cachecast.experiments.design.any_scheme_bound import converse_power
    from cachecast.phy.theory.converse import Quadrature

    lowest, highest = max(lowest, _LEAST_RATE), min(highest, _HIGHEST_CONVERSE_RATE)
    if not is_awgn(point) or lowest >= highest:
        return {}
    setting, quadrature = setting_of(point), Quadrature(walks=_CONVERSE_WALKS)
    return {
        rate: decibels(converse_power(replace(setting, target_error=rate), quadrature))
        for rate in np.geomspace(highest, lowest, _CONVERSE_POINTS).tolist()
    }


def _outage(point: Row, lowest: float, highest: float) -> dict[float, float | None]:
    """The least power in dB of the point's layers as n → ∞, if a frame has one known fade."""
    if is_awgn(point | {"channel": None}):
        return {}
    from cachecast.coding.caching.schemes.registry import SCHEMES

    decades = (0.1 ** np.arange(1, 1 - np.log10(max(lowest, _LEAST_RATE)))).tolist()
    # A file holds only the name of a user's scheme, so its plan cannot be built again.
    rates = (*_COMMON_RATES, *decades) if point["scheme"] in SCHEMES else ()
    return {rate: _outage_power_db(replace(setting_of(point), target_error=rate)) for rate in rates}


@functools.lru_cache(maxsize=1024)
def _outage_power_db(setting: Setting) -> float | None:
    from cachecast.experiments.design.lower_bounds import outage_power_db

    return outage_power_db(setting)


#: Each gives a point's power in dB at error rates that span a range.
_COMPUTED: dict[str, Callable[[Row, float, float], dict[float, float | None]]] = {
    "converse_curve": _converse,
    "outage_curve": _outage,
}
