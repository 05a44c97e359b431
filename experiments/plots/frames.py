"""Pictures of one point's frames: which user fails at which layer, and one frame's samples."""

import math
import sys
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from cachecast.coding.caching.schemes.registry import SCHEMES
from cachecast.experiments.code_registry import CODES
from cachecast.experiments.plots.arrangement import COLOURS, NEUTRAL, facet
from cachecast.experiments.plots.axis import label
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.storage.results import Results
from cachecast.experiments.storage.schema import POINTS
from cachecast.experiments.storage.table import Row, Table
from cachecast.experiments.tables.curves import grouped, varying_keys
from cachecast.experiments.tables.points import is_weighted
from cachecast.phy.input_errors import InputError
from cachecast.phy.kernels.arrays import Samples

#: More samples than this only blacken the picture.
_SAMPLES = 400
_USERS = 8


def draw_layers(canvas: Canvas, rows: Sequence[Row]) -> None:
    """For one point of each curve, the frames in which a layer was a user's first wrong one."""
    # Under importance sampling the counts are of tilted frames, and say little of the real ones.
    rows = [row for row in rows if row["owners"] and row["frames"] and not is_weighted(row)]
    if not rows:
        raise InputError("kind layers needs points with layers, measured with sampling = plain")
    keys = varying_keys(rows)
    points = [_typical_point(curve) for curve in grouped(rows, keys)]
    for ax, (point,) in facet(canvas, points, keys, share=False, height=2.3):
        _draw_point(ax, point)
        counts = f"{point['power_db']:.2f} dB, {point['frames']} frames"
        counts += ", wrong: run it again" if point.get("erratum") else ""
        ax.set_title(f"{ax.get_title()}\n{counts}".strip())
    canvas.label("first layer decoded wrongly", "user", grid=False)


def _typical_point(curve: Sequence[Row]) -> Row:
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


def draw_signal(canvas: Canvas, rows: Sequence[Row]) -> None:
    """Simulate one frame of the first curve's typical point, and draw a panel for each user.

    The caller's single Axes gets the user who decodes the most layers, as do crowded networks.
    """
    from cachecast.experiments.link.public_link import Link

    keys = varying_keys(rows)
    curve, *others = grouped(_repeatable(rows), keys)
    if others:
        print(
            f"Drew the first of {1 + len(others)} settings. Choose another with --where, "
            f"by {', '.join(keys)}.",
            file=sys.stderr,
        )
    point = _typical_point(curve)
    table = Table.from_rows([point], POINTS)
    link = Link(Results(table, table.take([]), ()).study(0))
    sent = link.transmit(frames=1)
    residuals = link.receive(link.channel(sent.signal), sent.caches).residuals

    users = sorted(range(len(residuals)), key=lambda user: len(residuals[user]))
    users = sorted(users[-1 if len(canvas.given) == 1 else -_USERS :])
    titles = [f"user {user + 1}, noise {point['noise'][user]:g}" for user in users]
    which = [label(point, keys), f"{point['power_db']:.2f} dB", titles[0]]
    titles[0] = ", ".join(filter(None, which))
    height = 1.2 if len(users) > 1 else 2.2
    for ax, user in zip(canvas.panels(titles, 1, height=height), users, strict=True):
        # Under TDMA a user may skip layers.
        stages = {1 + j: y for j, y in zip(link.decoded_layers[user], residuals[user], strict=True)}
        _draw_stages(ax, {0: sent.signal} | stages, 1 + len(point["owners"]))
    canvas.label("samples sent, and at each layer's decoder", "amplitude", grid=False)


def _repeatable(rows: Sequence[Row]) -> list[Row]:
    """The points whose waveform the file is enough to make again."""
    rows = [
        row
        for row in rows
        if row["code"] in CODES and CODES[row["code"]].has_waveform and row["scheme"] in SCHEMES
        if row.get("channel") is None and row["seed"] is not None and row["power"] and row["frames"]
    ]
    if not rows:
        raise InputError(
            "kind signal needs an unpooled point that sends a waveform (an ensemble has none), "
            "with a scheme, code and channel of ours; for your own, use cachecast.Link"
        )
    return rows


def _draw_stages(ax: Axes, stages: Mapping[int, Samples], most: int) -> None:
    for stage, frames in stages.items():
        samples = frames[0, :_SAMPLES]
        x = stage + 0.84 * ((np.arange(len(samples)) + 0.5) / len(samples) - 0.5)
        colour = COLOURS[(stage - 1) % len(COLOURS)] if stage else NEUTRAL
        size = 1.6 if len(samples) > 100 else 3.5
        ax.plot(x, samples, ".", color=colour, markersize=size, markeredgewidth=0)
    word = "layer " if most <= 6 else ""
    ax.set_xticks(range(most), ["sent", *(f"{word}{layer}" for layer in range(1, most))])
    ax.set_xlim(-0.5, most - 0.5)
