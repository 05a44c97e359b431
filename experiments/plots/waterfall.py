"""Error rates against the power, or against any other key."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cachecast.experiments.plots.arrangement import CONVERSE, PREDICTED, Curve, arrange
from cachecast.experiments.plots.axis import (
    POWER_COLUMNS,
    POWER_DB_COLUMNS,
    Axis,
    axis_for,
    power_keys,
)
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.labels import as_predicted, axis_label, for_awgn
from cachecast.experiments.plots.measurements import draw_marks, draw_measurements, mark_wrong_rows
from cachecast.experiments.plots.outage import OUTAGE, OUTAGE_LABEL, outage_curve
from cachecast.experiments.plots.references import (
    Points,
    draw_asymptotes,
    draw_lines,
    draw_reference,
)
from cachecast.experiments.reports.report_parts import is_untrusted
from cachecast.experiments.reports.row_bounds import setting_of
from cachecast.experiments.reports.rows import is_awgn
from cachecast.experiments.reports.users import of_user
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import keys_in
from cachecast.experiments.tables.curves import distinct, grouped
from cachecast.experiments.tables.points import of_event
from cachecast.phy.input_errors import InputError

#: The columns that this module draws, with their intervals.
RATES = ("error_rate", "user_error_rate")

#: An arrow that hangs from the upper end of the interval.
_LIMIT: dict[str, Any] = {
    "marker": [(-0.6, 0), (0.6, 0), (0, 0), (0, -2), (-0.5, -1.2), (0, -2), (0.5, -1.2), (0, -2)],
    "markersize": 13,
    "markeredgewidth": 0.8,
    "fillstyle": "none",
    "linestyle": "none",
}
#: A converse is computed at this many error rates, from this one down. Nearer to 1, the bound on an
#: average power falls without limit.
_CONVERSE_POINTS, _HIGHEST_CONVERSE_RATE = 6, 0.1
#: A quarter of the usual walks. The safety margin grows to match, so the line is still a bound.
_CONVERSE_WALKS = 512
#: Each converse takes about a tenth of a second.
_MOST_CONVERSES = 16
_CONVERSE_KEYS = (
    *keys_in(Scope.NETWORK),
    "demand",
    "blocklength",
    "power_constraint",
    "error_event",
)


def draw(canvas: Canvas, rows: Sequence[Row], along: str, column: str) -> None:
    """Measured rates with their 95% intervals. A point without errors is an upper limit."""
    rows = [row for row in rows if row["power_db"] is not None and row["frames"]]
    if not rows:
        raise InputError("there is nothing to draw: no point has frames and a power above 0")
    by_user = column == "user_error_rate"
    if by_user:
        rows = [of_user(row, user) for row in rows for user in range(len(row["noise"]))]
    x, rows = axis_for(rows if by_user else list(map(of_event, rows)), along)
    more = ["user"] * by_user + ([] if along in POWER_COLUMNS else power_keys(rows))
    arrangement = arrange(canvas, rows, along=[along], more=more)
    request, rates, legend = canvas.request, _rate_range(rows), list(arrangement.legend)
    converses = request.show_bounds and along in POWER_DB_COLUMNS and not by_user
    converses = converses and _few_converses(rows)

    def shift_db(row: Row) -> float:
        return x.of(row) - float(row["power_db"])

    for ax, curves in arrangement.panels:
        x.prepare(ax)
        ax.set_yscale("log")
        ax.set_ylim(*rates)
        for curve in curves:
            legend += _draw_rates(ax, curve, x)
        if request.show_predicted and not by_user:
            text = as_predicted("predicted", rows)
            legend += draw_reference(
                ax, curves, x, _predicted, text=text, gid="predicted", style=PREDICTED
            )
        lowest = min(rates[0], *(end for end in request.ylim or () if end and end > 0), 1)
        if request.show_predicted and along in POWER_DB_COLUMNS and not by_user:
            lines = [(c, outage_curve(c.rows[0], lowest, shift_db(c.rows[0]))) for c in curves]
            legend += draw_lines(ax, lines, text=OUTAGE_LABEL, gid="outage", style=OUTAGE)
        if converses:
            lines = [
                (c, _converse(c.rows[0], lowest, rates[1], shift_db(c.rows[0]))) for c in curves
            ]
            legend += draw_lines(
                ax,
                lines,
                text=for_awgn("converse for any scheme", rows),
                gid="converse",
                style=CONVERSE,
            )
        if along in POWER_DB_COLUMNS:
            legend += draw_asymptotes(ax.axvline, curves, request, shift_db)
    worst_user = distinct(rows, "error_event") == ["each-user"] and not by_user
    canvas.label(x.label, "worst user's error rate" if worst_user else axis_label(column), legend)


def _rate_range(rows: Sequence[Row]) -> tuple[float, float]:
    """The ends of the y axis. Predictions and the wide interval of a single error may leave it."""
    lowest = min(
        max(row["error_low"] or 0, row["error_rate"] / 2) or row["error_high"] / 2 for row in rows
    )
    # A search for a rare error measures nothing near 1.
    return lowest / 2, min(1.3, 10 * max(row["error_high"] for row in rows))


def _draw_rates(ax: Axes, curve: Curve, x: Axis) -> list[Line2D]:
    seen = replace(curve, rows=[row for row in curve.rows if row["error_rate"]])
    clean = [row for row in curve.rows if not row["error_rate"] and not is_untrusted(row)]
    return [
        *draw_measurements(
            ax, seen, x, "error_rate", lambda row: (row["error_low"], row["error_high"])
        ),
        *draw_marks(ax, clean, x, "error_high", "no errors", _LIMIT, curve.style["color"]),
        *mark_wrong_rows(ax, clean, x, "error_high"),
    ]


def _predicted(row: Row) -> float | None:
    return row["predicted_error"] or None


def _few_converses(rows: Sequence[Row]) -> bool:
    count = len(grouped(rows, _CONVERSE_KEYS))
    if count > _MOST_CONVERSES:
        print(
            f"Left out {count} converses. Choose at most {_MOST_CONVERSES} with --where.",
            file=sys.stderr,
        )
    return count <= _MOST_CONVERSES


def _converse(point: Row, lowest: float, highest: float, shift_db: float) -> Points:
    """The least power of any scheme, at error rates between these two. It is for AWGN only."""
    from cachecast.experiments.link.any_scheme_bound import converse_power
    from cachecast.phy.theory.converse import Quadrature

    lowest, highest = max(lowest, 1e-15), min(highest, _HIGHEST_CONVERSE_RATE)
    if not is_awgn(point) or lowest >= highest:
        return ()
    # The axis has the worst user's rate, whatever targets the users had.
    setting = setting_of(point | {"user_targets": None})
    rates = np.geomspace(highest, lowest, _CONVERSE_POINTS).tolist()
    quadrature = Quadrature(walks=_CONVERSE_WALKS)
    powers = (converse_power(replace(setting, target_error=rate), quadrature) for rate in rates)
    return tuple(
        (round(10 * math.log10(power) + shift_db, 9), rate)
        for power, rate in zip(powers, rates, strict=True)
        if power > 0
    )
