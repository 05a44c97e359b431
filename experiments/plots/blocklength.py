"""The gap, or the power itself, against the blocklength."""

from collections.abc import Sequence
from operator import itemgetter

from matplotlib.axes import Axes

from cachecast.experiments.plots.arrangement import arrange, legend_entry, predicted_style
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.gaps import answered, at_target, draw_answers
from cachecast.experiments.plots.references import draw_references
from cachecast.experiments.reports.curves import distinct
from cachecast.experiments.storage.table import Row

_LENGTH = itemgetter("blocklength")
_X_LABEL = "blocklength $n$"


def draw_gap(canvas: Canvas, rows: Sequence[Row]) -> None:
    """The gap over each scheme's own asymptote, beside the normal approximation."""
    rows = answered(rows)
    arrangement = arrange(canvas, rows, along="blocklength")
    legend = list(arrangement.legend)
    for ax, curves in arrangement.panels:
        _length_axis(ax, rows)
        ax.axhline(0, color="black", linewidth=0.6)
        for curve in curves:
            legend += draw_answers(ax, curve, _LENGTH, "gap_db")
            known = sorted(
                (r for r in curve.rows if r["predicted_gap_db"] is not None), key=_LENGTH
            )
            if known:
                style = predicted_style(len(known))
                gaps = [row["predicted_gap_db"] for row in known]
                colour = curve.style["color"]
                ax.plot(list(map(_LENGTH, known)), gaps, color=colour, gid="predicted", **style)
                legend.append(legend_entry("normal approximation", **style))
    canvas.label(_X_LABEL, at_target("gap", rows), legend)


def draw_power(canvas: Canvas, rows: Sequence[Row]) -> None:
    """The power that meets the target, over the asymptotes. This is how schemes compare."""
    rows = answered(rows)
    arrangement = arrange(canvas, rows, along="blocklength")
    legend = list(arrangement.legend)
    for ax, curves in arrangement.panels:
        _length_axis(ax, rows)
        for curve in curves:
            legend += draw_answers(ax, curve, _LENGTH, "power_db")
        legend += draw_references(ax.axhline, curves)
    canvas.label(_X_LABEL, at_target("power", rows), legend)


def _length_axis(ax: Axes, rows: Sequence[Row]) -> None:
    ax.set_xscale("log")
    lengths = sorted(distinct(rows, "blocklength"))
    if lengths[-1] > 300 * lengths[0]:
        return
    # Over few decades, the lengths themselves say more than powers of ten.
    least_ratio = (lengths[-1] / lengths[0]) ** (1 / 6.5)
    ticks = lengths[:1]
    for length in lengths[1:]:
        if length >= least_ratio * ticks[-1]:
            ticks.append(length)
    ax.set_xticks(ticks, map(str, ticks))
    ax.set_xticks([], minor=True)
