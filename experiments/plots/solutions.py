"""The answers of `solve` against the power, or against any other key."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

from cachecast.experiments.plots.arrangement import PREDICTED, arrange
from cachecast.experiments.plots.axis import POWER_COLUMNS, axis_for, is_logarithmic, power_keys
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.labels import as_predicted
from cachecast.experiments.plots.measurements import draw_measurements, mark_on_edge
from cachecast.experiments.plots.references import draw_reference
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.curves import distinct
from cachecast.phy.input_errors import InputError

_LABELS = {
    "blocklength": "least blocklength $n$",
    "cache": "least cache $M$ (bits per channel use)",
    "file_rate": "largest rate $R$ (bits per channel use)",
}


def draw(canvas: Canvas, rows: Sequence[Row], along: str) -> None:
    """Each answer with its 95% interval, beside the answer of the code's predictor."""
    key, *others = distinct(rows, "solved_for")
    if others:
        raise InputError(
            f"these solutions are for {key} and {' and '.join(others)}, which cannot share an "
            f"axis; choose one, as with --where solved_for={key}"
        )
    if not (answers := distinct(rows, "answer")):
        raise InputError("there is nothing to draw: no search has an answer; see show --solutions")
    x, rows = axis_for(rows, along)
    more = [] if along in POWER_COLUMNS else power_keys(rows)
    arrangement = arrange(canvas, rows, along=[along], more=more)
    legend = list(arrangement.legend)
    for ax, curves in arrangement.panels:
        x.prepare(ax)
        if is_logarithmic(key, answers):
            ax.set_yscale("log")
        for curve in curves:
            found = [row for row in curve.rows if row["answer"] is not None]
            legend += draw_measurements(ax, replace(curve, rows=found), x, "answer", _interval)
            missing = [row for row in curve.rows if row["answer"] is None]
            colour, top = curve.style["color"], key != "file_rate"
            legend += mark_on_edge(ax, missing, x, "no answer found", colour, top=top)
        if canvas.request.show_predicted:
            predicted, text = itemgetter("predicted_answer"), as_predicted("predicted", rows)
            legend += draw_reference(
                ax, curves, x, predicted, text=text, gid="predicted", style=PREDICTED
            )
    canvas.label(x.label, _LABELS[key], legend)


def _interval(row: Row) -> tuple[float, float]:
    ends = row["answer_low"], row["answer_high"]
    low, high = (row["answer"] if end is None else end for end in ends)
    return low, high
