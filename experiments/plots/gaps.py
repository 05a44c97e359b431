"""The gap, or the power that meets the target, against any key, with its references."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cachecast.experiments.plots.arrangement import (
    ASYMPTOTE,
    BOUND,
    CONVERSE,
    PREDICTED,
    Curve,
    arrange,
)
from cachecast.experiments.plots.axis import Axis, axis_for
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.labels import as_predicted, for_awgn
from cachecast.experiments.plots.measurements import draw_measurements, mark_on_edge
from cachecast.experiments.plots.outage import OUTAGE, OUTAGE_LABEL
from cachecast.experiments.plots.references import (
    ASYMPTOTE_LABEL,
    asymptote_db,
    draw_asymptotes,
    draw_reference,
    theorem_db,
    theorem_label,
)
from cachecast.experiments.plots.request import Request
from cachecast.experiments.reports.rows import normal_approximation_db
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.cells import decibels
from cachecast.experiments.tables.curves import distinct
from cachecast.phy.input_errors import InputError

#: The columns that are a search's answer, and what an axis calls them.
ANSWERS = {"gap_db": "gap", "power_db": "power"}

_CONVERSES = {
    "gap_db": ("converse_gap_db", "converse for this plan"),
    "power_db": ("converse_power_db", "converse for any scheme"),
}


def draw(canvas: Canvas, rows: Sequence[Row], along: str, column: str) -> None:
    """`column`, which is gap_db or power_db, against the key `along`."""
    x, rows = axis_for(searches(rows), along)
    arrangement = arrange(canvas, rows, along=[along])
    legend = list(arrangement.legend)
    for ax, curves in arrangement.panels:
        x.prepare(ax)
        legend += draw_answers(ax, curves, x, column, canvas.request)
        if column == "power_db":
            legend += _draw_asymptotes(ax, curves, x, canvas.request)
            continue
        ax.axhline(0, color="black", linewidth=0.6)
        if canvas.request.show_predicted:
            text = as_predicted("normal approximation", rows)
            legend += draw_reference(
                ax, curves, x, normal_approximation_db, text=text, gid="predicted", style=PREDICTED
            )
    canvas.label(x.label, at_target(ANSWERS[column], rows), legend)


def searches(rows: Sequence[Row]) -> list[Row]:
    """The rows in which something is sent. A prediction's gap stands in for a measured one."""
    sending = [
        row if "gap_db" in row else row | {"gap_db": row["predicted_gap_db"]}
        for row in rows
        if row["power"] != 0
    ]
    if not sending:
        raise InputError("there is nothing to draw in dB: nothing is sent, so every power is 0")
    if not any(map(_has_answer, sending)):
        raise InputError("there is nothing to draw: no search has an answer; show --gaps says why")
    return sending


def draw_answers(
    ax: Axes, curves: Sequence[Curve], x: Axis, column: str, request: Request
) -> list[Line2D]:
    """Each curve's `column` with its 95% intervals, over its converse. Returns legend entries."""

    def interval(row: Row) -> tuple[float, float]:
        ends = (row.get(name) for name in ("gap_low_db", "gap_high_db"))
        low, high = (row[column] + (0 if end is None else end - row["gap_db"]) for end in ends)
        return low, high

    entries = []
    for curve in curves:
        answered = replace(curve, rows=list(filter(_has_answer, curve.rows)))
        entries += draw_measurements(ax, answered, x, column, interval)
        entries += _mark_unanswered(ax, curve, x)
    if request.show_bounds:
        bound, text = _CONVERSES[column]
        text = for_awgn(text, [row for curve in curves for row in curve.rows])
        entries += draw_reference(
            ax, curves, x, itemgetter(bound), text=text, gid="converse", style=CONVERSE
        )
    if request.show_predicted:

        def outage(row: Row) -> float | None:
            power_db, zero_db = row.get("outage_power_db"), decibels(row["asymptotic_power"])
            if power_db is None or zero_db is None:
                return None
            return float(power_db - zero_db * (column == "gap_db"))

        entries += draw_reference(
            ax, curves, x, outage, text=OUTAGE_LABEL, gid="outage", style=OUTAGE
        )
    return entries


def at_target(quantity: str, rows: Sequence[Row]) -> str:
    """The label of an axis in dB, with the target error rate if there is only one."""
    measured = "converged" in rows[0]
    quantity = quantity if measured else f"predicted {quantity}"
    targets = distinct(rows, "target_error")
    if len(targets) != 1 or distinct(rows, "user_targets"):
        return f"{quantity} (dB)"
    mantissa, exponent = f"{targets[0]:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g} \times "
    return f"{quantity} at {'error rate ' * measured}${factor}10^{{{int(exponent)}}}$ (dB)"


def _has_answer(row: Row) -> bool:
    return row["gap_db"] is not None and row["power_db"] is not None


def _mark_unanswered(ax: Axes, curve: Curve, x: Axis) -> list[Line2D]:
    """A search without an answer is a triangle on the top edge, or the bottom for any power."""
    unanswered, colour = [row for row in curve.rows if not _has_answer(row)], curve.style["color"]
    easy = [row for row in unanswered if row.get("stop_reason") == "any_power"]
    hard = [row for row in unanswered if row.get("stop_reason") != "any_power"]
    return [
        *mark_on_edge(ax, hard, x, "no answer found", colour, top=True),
        *mark_on_edge(ax, easy, x, "any power is enough", colour, top=False),
    ]


def _draw_asymptotes(ax: Axes, curves: Sequence[Curve], x: Axis, request: Request) -> list[Line2D]:
    """Straight lines if the asymptotes stay the same along `x`, and curves if they do not."""
    powers = ("lower_bound", "asymptotic_power", "tdma_power")
    if all(len(distinct(curve.rows, name)) <= 1 for curve in curves for name in powers):
        return draw_asymptotes(ax.axhline, curves, request)
    rows, entries = [row for curve in curves for row in curve.rows], []
    if request.show_bounds:
        text = theorem_label(rows)
        entries += draw_reference(ax, curves, x, theorem_db, text=text, gid=powers[0], style=BOUND)
    if request.show_predicted:
        text = for_awgn(ASYMPTOTE_LABEL, rows)
        entries += draw_reference(
            ax, curves, x, asymptote_db, text=text, gid=powers[1], style=ASYMPTOTE
        )
    return entries
