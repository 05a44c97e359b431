"""Which picture to draw: the kind that is asked for, or the one that suits what varies."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from cachecast.experiments.plots.arrangement import Curve
from cachecast.experiments.plots.axis import normal_form
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.draw import draw
from cachecast.experiments.plots.frames import draw_layers, draw_signal
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import keys_in
from cachecast.experiments.tables.curves import Rows, distinct, grouped, varying_keys
from cachecast.experiments.tables.description import Description, Field, decibels
from cachecast.experiments.tables.points import typed_in_ebn0
from cachecast.phy.input_errors import InputError


class Preset(NamedTuple):
    """A kind of plot: the table that it draws, and its axes if it has fixed ones."""

    table: str
    x: str = ""
    y: str = ""


KINDS = {
    "waterfall": Preset("points", y="error_rate"),
    "layers": Preset("points"),
    "signal": Preset("points"),
    "gap": Preset("gaps", "blocklength", "gap_db"),
    "power": Preset("gaps", "blocklength", "power_db"),
    "cache": Preset("gaps"),
}
_NETWORK = ("cache", *(key for key in keys_in(Scope.NETWORK) if key != "cache"))
#: These keys move the asymptote, so only powers can be compared across them, and not gaps.
_MOVE_THE_ASYMPTOTE = keys_in(Scope.NETWORK, Scope.PLAN)
#: The inset's left, bottom, width and height, as shares of its panel.
_INSET = (0.12, 0.09, 0.34, 0.3)


def draw_table(
    canvas: Canvas,
    table: Description,
    kind: str | None,
    x: str | None,
    ys: Sequence[str],
    by: str | None,
) -> None:
    """Draw this `kind` of picture, or `ys` against `x`. What is not given is chosen to suit."""
    if len(solved := distinct(table.rows, "solved_for")) > 1:
        raise InputError(
            f"these solutions are for {' and '.join(solved)}, which cannot share an axis; choose "
            f"one, as with --where solved_for={solved[0]}"
        )
    if not {"precision_db", "study"} & {x, *ys, by}:
        table = _most_precise(table)
    if kind == "layers":
        draw_layers(canvas, table.rows)
    elif kind == "signal":
        draw_signal(canvas, table.rows)
    elif kind == "cache" or (not (kind or x) and _sweeps_the_network(table, by)):
        x, *others = _network_keys(table, by)
        draw(canvas, table, x, ys or ["power_db"], by, apart=others)
    elif kind:
        draw(canvas, table, KINDS[kind].x or _power_axis(table.rows), [KINDS[kind].y], by)
    else:
        x = x or _what_varies(table, by, *ys)
        draw(canvas, table, x, ys or [_usual_y(table, x, by)], by)


def draw_asymptotes(canvas: Canvas, table: Description, networks: Rows) -> None:
    """The paper's figures: every scheme's power as n → ∞ for these networks, over the bounds."""
    bounds = [field for field in table.fields if field.against]
    schemes = [f.name for f in table.fields if not f.against and any(map(f.of, networks))]
    if not schemes:
        raise InputError("there is nothing to draw in dB: every power is 0; lower the cache")
    # Each scheme becomes rows of its own, as in a table of gaps.
    rows = [
        {key: row.get(key) for key in _NETWORK}
        | {bound.name: decibels(row[bound.name]) for bound in bounds}
        | {"scheme": scheme, "power_db": decibels(row[scheme])}
        for scheme in schemes
        for row in networks
    ]
    fields = [Field("power_db", label="power (dB)"), *bounds]
    table = replace(table, rows=rows, keys=varying_keys(rows), fields=fields)
    x, *others = _network_keys(table, None) if len(networks) > 1 else ["scheme"]
    finish = _magnify_piggyback if x == "cache" else None
    draw(canvas, table, x, ["power_db"], apart=others, markers=False, finish=finish)


def _most_precise(table: Description) -> Description:
    """Of the searches that differ only in `precision_db`, the finest one that converged."""
    if "precision_db" not in table.keys:
        return table
    keys, kept = [key for key in table.keys if key != "precision_db"], []
    for group in grouped(table.rows, [*keys, *table.along]):
        best = min(group, key=lambda row: (not row["converged"], row["precision_db"]))
        kept += [row for row in group if row["precision_db"] == best["precision_db"]]
    print(
        f"Left out {len(table.rows) - len(kept)} searches that were repeated with another "
        "precision_db. To draw them too, add --by precision_db.",
        file=sys.stderr,
    )
    return replace(table, rows=kept, keys=keys)


def _network_keys(table: Description, by: str | None) -> list[str]:
    """The keys of the network that do not have the colours, the one that varies most first."""

    def variety(key: str) -> tuple[bool, int]:
        return key in table.keys, len(distinct(table.rows, key))

    return sorted((key for key in _NETWORK if key != by), key=variety, reverse=True)


def _sweeps_the_network(table: Description, by: str | None) -> bool:
    """Whether these gaps are best drawn against the cache, the library or the number of users."""
    key = _network_keys(table, by)[0]
    values = distinct(table.rows, key)
    same_users = normal_form(key) == "noise" and len(distinct(table.rows, "users")) < 2
    if table.along or key not in table.keys or same_users:
        return False
    return len(values) >= min(len(distinct(table.rows, "blocklength")), 4)


def _what_varies(table: Description, *taken: str | None) -> str:
    """The power if it varies along a curve, or the blocklength, or the key with most values."""
    rows, free = table.rows, [key for key in table.keys if key not in (*taken, "superseded")]
    power_is_free = table.along and "power" not in map(normal_form, filter(None, taken))
    # The points of `solve` have a few powers, but hardly any curve has more than one of them.
    if power_is_free and (not free or len(rows) > 1.25 * len(grouped(rows, table.keys))):
        return _power_axis(rows)
    if not free or "blocklength" in free:
        return "blocklength"

    def rank(key: str) -> tuple[bool, int]:
        numeric = all(type(value) in (int, float) for value in distinct(rows, key))
        return numeric and key != "seed", len(grouped(rows, [key]))

    return max(free, key=rank)


def _power_axis(rows: Rows) -> str:
    return "ebn0_db" if typed_in_ebn0(rows) else "power_db"


def _usual_y(table: Description, x: str, by: str | None) -> str:
    if table.value == "error_rate" and "user" in (x, by):
        return "user_error_rate"
    compare_powers = normal_form(x) in _MOVE_THE_ASYMPTOTE or "scheme" in table.keys
    return "power_db" if table.value == "gap_db" and compare_powers else table.value


def _magnify_piggyback(ax: Axes, curves: list[Curve]) -> None:
    """An inset over the small caches that piggyback coding needs, if they are hard to see."""
    of_scheme = {curve.rows[0]["scheme"]: curve for curve in curves}
    rows = of_scheme["piggyback"].rows if "piggyback" in of_scheme else []
    small = [row["cache"] for row in rows if row["power_db"] is not None]
    if len(small) < 3 or max(small) > max(row["cache"] for row in rows) / 5:
        return
    # Lower the axis until the inset lies under every curve.
    (start, end), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    right, ceiling = start + (_INSET[0] + _INSET[2]) * (end - start), _INSET[1] + _INSET[3] + 0.04
    least = min(np.interp(right, *np.transpose(line.get_xydata())) for line in ax.lines)
    ax.set_ylim(min(bottom, (least - ceiling * top) / (1 - ceiling)), top)
    inset = ax.inset_axes(_INSET)
    near = [of_scheme[name].style["color"] for name in ("piggyback", "hybrid") if name in of_scheme]
    for line in ax.lines:
        if line.get_gid() in ("lower_bound", "any_placement") or line.get_color() in near:
            caches, powers = np.transpose(line.get_xydata())
            (copy,) = inset.plot(caches[caches <= max(small)], powers[caches <= max(small)])
            copy.update_from(line)
            copy.set(transform=inset.transData, clip_on=False, zorder=line.get_zorder())
    inset.tick_params(labelsize="x-small", length=2, pad=1)
    inset.locator_params(nbins=4)
