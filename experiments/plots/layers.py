"""Which user fails at which layer."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cachecast.experiments.plots.arrangement import facet
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.reports.rows import is_weighted
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.curves import grouped, varying_keys
from cachecast.phy.input_errors import InputError


def draw(canvas: Canvas, rows: Sequence[Row]) -> None:
    """For one point of each curve, the frames in which a layer was a user's first wrong one."""
    # Under importance sampling the counts are of tilted frames, and say little of the real ones.
    rows = [row for row in rows if row["owners"] and row["frames"] and not is_weighted(row)]
    if not rows:
        raise InputError("kind layers needs points with layers, measured with sampling = plain")
    keys = varying_keys(rows)
    points = [typical_point(curve) for curve in grouped(rows, keys)]
    for ax, (point,) in facet(canvas, points, keys, share=False, height=2.3):
        _draw_point(ax, point)
        counts = f"{point['power_db']:.2f} dB, {point['frames']} frames"
        counts += ", wrong: run it again" if point.get("erratum") else ""
        ax.set_title(f"{ax.get_title()}\n{counts}".strip())
    canvas.label("first layer decoded wrongly", "user", grid=False)


def typical_point(curve: Sequence[Row]) -> Row:
    """The point whose error rate is nearest to 1e-2, or without errors that of least power."""
    return min(
        curve, key=lambda row: (abs(math.log10(row["error_rate"] or 1e-99) + 2), row["power"])
    )


def _draw_point(ax: Axes, point: Row) -> None:
    counts = np.array(point["layer_errors"], dtype=float)
    users, layers = counts.shape
    most = max(counts.max(), 1)
    edges = np.arange(layers + 1) + 0.5, np.arange(users + 1) + 0.5
    ax.pcolormesh(*edges, counts, cmap="Blues", vmin=0, vmax=most, edgecolor="white", linewidth=1)
    for (user, layer), count in np.ndenumerate(counts):
        colour = "white" if count > 0.6 * most else "black" if count else "0.55"
        text = f"{count:.0f}"
        ax.text(layer + 1, user + 1, text, ha="center", va="center", color=colour, size="small")
    ax.set_xticks(range(1, layers + 1))
    ax.set_yticks(range(1, users + 1))
    ax.set_ylim(users + 0.5, 0.5)
    ax.tick_params(length=0)
