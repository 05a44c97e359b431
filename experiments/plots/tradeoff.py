"""Power against cache size, or against whatever else of the network varies."""

import math
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cachecast.experiments.plots.arrangement import (
    ASYMPTOTE,
    BOUND,
    NEUTRAL,
    PREDICTED,
    SCHEME_COLOURS,
    arrange,
    facet,
    legend_entry,
    scheme_colours,
)
from cachecast.experiments.plots.axis import Axis
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.gaps import at_target, draw_answers, searches
from cachecast.experiments.plots.labels import axis_label, for_awgn, literal
from cachecast.experiments.plots.references import ASYMPTOTE_LABEL, theorem_label
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import KEYS, keys_in
from cachecast.experiments.study.study import Study
from cachecast.experiments.study.sweep import file_rate
from cachecast.experiments.tables.cells import decibels
from cachecast.experiments.tables.curves import distinct, frozen, grouped
from cachecast.phy.input_errors import InputError

_NETWORK = ("subfile_rates", "noise", "cache")
_BOUNDS = {"lower_bound": "lower bound", "superposition_bound": "Theorem 2"}
_WORST_ASYMPTOTE = f"{ASYMPTOTE_LABEL}, worst demand"
#: The inset's left, bottom, width and height, as shares of its panel.
_INSET = (0.12, 0.09, 0.34, 0.3)
#: Cache sizes at which the asymptotic curves are computed under the measured points.
_CURVE_POINTS = 17
#: Dashes as well as colours, for print in black and white.
_DASHES: dict[str, Any] = {
    "piggyback": "-",
    "superposition": (0, (5, 1.5)),
    "hybrid": (0, (2.5, 1)),
    "ignorant": (0, (6, 1.5, 1, 1.5)),
}


def draw_predicted(canvas: Canvas, rows: Sequence[Row]) -> None:
    """The bounds and every scheme as n → ∞: the paper's figures."""
    styles = _prediction_styles([name for name in rows[0] if name not in keys_in(Scope.NETWORK)])
    if not canvas.request.show_predicted:
        raise InputError("hide = predicted would leave no scheme in this picture; leave it out")
    if not canvas.request.show_bounds:
        styles = {name: style for name, style in styles.items() if name not in _BOUNDS}
    if not any(row[name] for row in rows for name in styles):
        raise InputError("there is nothing to draw in dB: every power is 0; lower the cache")
    if len(rows) == 1:
        _draw_ranking(canvas, rows[0], styles)
        return
    x = _abscissa(rows)
    others = [key for key in _network_keys(rows) if key != x.name and len(distinct(rows, key)) > 1]
    legend = []
    for ax, members in facet(canvas, rows, others, height=2.7):
        for name in _draw_powers(ax, members, x, styles):
            legend.append(legend_entry(_BOUNDS.get(name, literal(name)), **styles[name]))
        _magnify_piggyback(ax, members, x, styles)
    canvas.label(x.label, "power (dB)", legend)


def draw_measured(canvas: Canvas, rows: Sequence[Row]) -> None:
    """The power that meets the target, over the lower bounds and its schemes' asymptotes."""
    if given := replaced_keys(rows):
        raise InputError(f"kind = cache is for rates and equal caches; use x = {given[0]} instead")
    rows, request = searches(rows), canvas.request
    x = _abscissa(rows)
    others = [key for key in _NETWORK if key != x.name]
    arrangement = arrange(canvas, rows, along=[x.name], apart=others)
    predictions = {
        frozen([group[0][key] for key in others]): _predictions(group, x)
        for group in grouped(rows, others)
    }
    legend: list[Line2D] = list(arrangement.legend)
    for ax, curves in arrangement.panels:
        legend += draw_answers(ax, curves, x, "power_db", request)
        styles = {"lower_bound": BOUND} if request.show_bounds else {}
        for curve in curves if request.show_predicted else []:
            colour = curve.style["color"] if "scheme" in arrangement.coloured else NEUTRAL
            styles[curve.rows[0]["scheme"]] = ASYMPTOTE | {"color": colour}
        predicted = predictions[frozen([curves[0].rows[0][key] for key in others])]
        _draw_powers(ax, predicted, x, styles)
    if request.show_predicted:
        legend.append(legend_entry(for_awgn(_WORST_ASYMPTOTE, rows), **ASYMPTOTE))
    if request.show_bounds:
        legend.append(legend_entry(theorem_label(rows), **BOUND))
    canvas.label(x.label, at_target("power", rows), legend)


def replaced_keys(rows: Sequence[Row]) -> list[str]:
    """The keys, such as `user_caches`, that some row has in place of the rates or the cache."""
    return [name for name in keys_in(Scope.NETWORK) if KEYS[name].replaces and distinct(rows, name)]


def _network_keys(rows: Sequence[Row]) -> tuple[str, ...]:
    return ("subfile_rates", "noise", "user_caches") if distinct(rows, "user_caches") else _NETWORK


def _draw_ranking(canvas: Canvas, row: Row, styles: dict[str, dict[str, Any]]) -> None:
    """One network has no curves: a dot for each power, from the least up."""
    names = sorted((name for name in styles if row[name]), key=row.__getitem__)
    (ax,) = canvas.panels([""], 1, height=1.9)
    for place, name in enumerate(names):
        ax.plot(10 * math.log10(row[name]), place, "o", color=styles[name]["color"], gid=name)
    ax.set_yticks(range(len(names)), [_BOUNDS.get(name, literal(name)) for name in names])
    ax.margins(0.1)
    canvas.label("power (dB)", "")


def _predictions(rows: Sequence[Row], x: Axis) -> list[Row]:
    """Rows of `predict` over the range of `rows`, whose networks differ only along `x`."""
    from cachecast.experiments.reports.predict import predict

    keys = {key: distinct(rows, key) for key in _NETWORK}
    if x.name == "cache":
        least, most = min(keys["cache"]), max(keys["cache"])
        # Piggyback coding ends at one of the subfile rates.
        ends = [rate for rate in rows[0]["subfile_rates"] if least < rate < most]
        keys["cache"] += [*np.linspace(least, most, _CURVE_POINTS), *ends]
    predicted = predict(Study(**keys)).rows()
    # A user's own scheme is not at hand, but its rows state its asymptote.
    own = (row for row in rows if row["scheme"] not in SCHEME_COLOURS)
    return predicted + [row | {row["scheme"]: row["asymptotic_power"]} for row in own]


def _draw_powers(
    ax: Axes, rows: Sequence[Row], x: Axis, styles: dict[str, dict[str, Any]]
) -> list[str]:
    """A line in dB for each column in `styles`. Returns those that had something to draw."""
    drawn = []
    for name, style in styles.items():
        known = sorted((row for row in rows if decibels(row.get(name)) is not None), key=x.of)
        if known:
            lone: dict[str, Any] = {"marker": "_", "markersize": 14} if len(known) == 1 else {}
            powers = np.array([decibels(row[name]) for row in known])
            ax.plot(list(map(x.of, known)), powers, gid=name, **style, **lone)
            drawn.append(name)
    return drawn


def _prediction_styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    schemes = [name for name in names if name not in _BOUNDS]
    styles = {
        "lower_bound": BOUND,
        "superposition_bound": PREDICTED | {"color": SCHEME_COLOURS["superposition"]},
    }
    for name, colour in scheme_colours(schemes).items():
        styles[name] = {"color": colour, "linewidth": 1.2, "linestyle": _DASHES.get(name, "-")}
    return styles


def _magnify_piggyback(
    ax: Axes, rows: Sequence[Row], x: Axis, styles: dict[str, dict[str, Any]]
) -> None:
    """An inset over the small caches that piggyback coding needs, if they are hard to see."""
    small = [row for row in rows if row.get("piggyback")]
    if x.name != "cache" or len(small) < 3 or max(map(x.of, small)) > max(map(x.of, rows)) / 5:
        return
    # Lower the axis until the inset lies under every curve.
    (start, end), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    right, ceiling = start + (_INSET[0] + _INSET[2]) * (end - start), _INSET[1] + _INSET[3] + 0.04
    least = min(
        np.interp(right, *np.transpose(line.get_xydata()))
        for line in ax.lines
        if line.get_gid() in styles
    )
    ax.set_ylim(min(bottom, (least - ceiling * top) / (1 - ceiling)), top)
    inset = ax.inset_axes(_INSET)
    near = {name: styles[name] for name in styles if name in ("lower_bound", "piggyback", "hybrid")}
    _draw_powers(inset, small, x, near)
    inset.tick_params(labelsize="x-small", length=2, pad=1)
    inset.locator_params(nbins=4)


def _abscissa(rows: Sequence[Row]) -> Axis:
    """The first number that tells apart all values of the key that varies most."""
    counts = dict.fromkeys(_NETWORK, 0)
    counts |= {key: len(distinct(rows, key)) for key in _network_keys(rows)}
    suitable = (
        x
        for x in _candidates(rows)
        if len({round(x.of(row), 12) for row in rows}) == counts[x.name]
    )
    cache = Axis("cache", axis_label("cache"), itemgetter("cache"))
    return max([cache, *suitable], key=lambda x: counts[x.name])


def _candidates(rows: Sequence[Row]) -> Iterator[Axis]:
    def rate(row: Row) -> float:
        return file_rate(row["subfile_rates"])

    def fraction(level: int) -> Callable[[Row], float]:
        return lambda row: (
            math.comb(files - 1, level - 1) * float(row["subfile_rates"][level - 1]) / rate(row)
        )

    yield Axis("subfile_rates", "files $N$", lambda row: len(row["subfile_rates"]))
    files = min(len(row["subfile_rates"]) for row in rows)
    if all(len(row["subfile_rates"]) == files and rate(row) for row in rows):
        for level in range(files, 1, -1):
            text = rf"fraction $\alpha_{{{level}}}$ common to {level} files"
            yield Axis("subfile_rates", text, fraction(level))
    yield Axis("subfile_rates", "file rate $R$ (bits per channel use)", rate)
    yield Axis("noise", "users $K$", lambda row: len(row["noise"]))
    yield Axis("noise", "noise of the strongest user", lambda row: min(row["noise"]))
    yield Axis("noise", "noise of the weakest user", lambda row: max(row["noise"]))
    if all(row.get("user_caches") for row in rows):
        unit = "(bits per channel use)"
        yield Axis("user_caches", f"total cache {unit}", lambda row: sum(row["user_caches"]))
        yield Axis("user_caches", f"user 1's cache {unit}", lambda row: row["user_caches"][0])
