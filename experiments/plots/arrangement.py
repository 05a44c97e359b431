"""Which curve goes in which panel, and in what colour and marker.

One varying key gets the colours and marker shapes, and a second the dashes and fills, so that the
legend lists each value once rather than every combination. The others get panels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cachecast.experiments.plots.axis import QUANTITY, label
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import KEYS, keys_in
from cachecast.experiments.tables.curves import Rows, distinct, frozen, grouped
from cachecast.phy.input_errors import InputError

MAX_PANELS = 16
MAX_CURVES = 16

#: Okabe and Ito's palette, which readers with any colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
#: Our schemes take the colours in this order, so each has the same one in every picture.
_SCHEMES = ("piggyback", "superposition", "hybrid", "ignorant")
NEUTRAL = "0.25"
_MARKERS = "os^Dv<>"
_MEASURED: dict[str, Any] = {"linewidth": 1.0, "markersize": 3.2, "markeredgewidth": 0.7}
_DASHES: tuple[dict[str, Any], ...] = (
    {"linestyle": "-"},
    {"linestyle": (0, (4, 1.5)), "markerfacecolor": "white"},
    {"linestyle": (0, (8, 2)), "fillstyle": "left", "markerfacecoloralt": "white"},
    {"linestyle": (0, (2, 1)), "fillstyle": "top", "markerfacecoloralt": "white"},
)
#: Without markers, dashes tell the colours apart in black and white.
_LINES = ("-", (0, (5, 1.5)), (0, (2.5, 1)), (0, (6, 1.5, 1, 1.5)))
#: Keys that describe one thing together, under the name of that thing.
_TOGETHER = {
    **dict.fromkeys(keys_in(Scope.CODE), "code"),
    **{name: "fading" for name in keys_in(Scope.CHANNEL) if name != "channel"},
}
_FOR_COLOUR = ("user", "layer", "scheme", "blocklength", "cache", "demand", "target_error", "code")
_FOR_DASH = (
    *(QUANTITY, "superseded", "layering", "access", "use_row", "power_constraint", "error_event"),
    *("channel", "fading", "code"),
)

#: Keys that vary together and count as one.
_Factor = tuple[str, ...]


@dataclass(frozen=True)
class Curve:
    """Rows that differ only along the x axis, and the keywords of their line."""

    rows: list[Row]
    style: dict[str, Any]


def legend_entry(text: str, **style: Any) -> Line2D:
    """A line for the legend alone."""
    style.setdefault("color", NEUTRAL)
    return Line2D([], [], label=_shown(text), **style)


def _shown(text: str) -> str:
    """Matplotlib hides a label that starts with an underscore."""
    return f" {text}" if text.startswith("_") else text


def arrange(
    canvas: Canvas,
    rows: Rows,
    keys: Sequence[str],
    by: str | None,
    *,
    axes: Sequence[str],
    apart: Sequence[str],
    first: Sequence[str],
    markers: bool,
) -> tuple[list[tuple[Axes, list[Curve]]], list[Line2D]]:
    """Each panel's axes and curves, and the legend that explains their styles.

    The curves differ in `keys`, and run along the columns `axes`. Keys in `apart` never share a
    panel. The key `by` gets the colours. Without one, those in `first` get them rather than dashes.
    """
    keys = [key for key in keys if key not in axes and len(grouped(rows, [key])) > 1]
    if by:
        if by in (*axes, *apart):
            raise InputError(f"by = {by} is on an axis or has the panels; choose another key")
        if by not in rows[0]:
            raise InputError(f"by = {by} needs a y with a value for each {by}")
        keys = list(dict.fromkeys([*keys, by]))
    colour, dash, facets = _roles(rows, keys, apart, len(canvas.given) == 1, by)
    # A lone curve goes by its code's name, which tells it from the references and from overlays.
    if colour in ((), (QUANTITY,)) and len(distinct(rows, "code")) == 1:
        colour, keys = ("code", *colour), ["code", *keys]
    colours, dashes = grouped(rows, colour), grouped(rows, dash)
    swappable = not by and len(colours) <= len(_DASHES)
    if swappable and set(dash) & set(first) and not set(colour) & set(first):
        colour, dash, colours, dashes = dash, colour, dashes, colours
    if len(colours) > MAX_CURVES:
        raise _too_many(rows, keys, f"{len(colours) * len(dashes)} curves")

    of_colour, of_dash, legend = {}, {}, []
    places = _places(canvas, rows, colour, len(COLOURS))
    for index, (row, *_) in enumerate(colours):
        place = places[_value(row, colour)]
        style = of_colour[_value(row, colour)] = _MEASURED | {
            "color": _colour(place, len(places)),
            "marker": _MARKERS[place % len(_MARKERS)],
            # The first stays on top: piggyback's short curve would vanish under the hybrid's.
            "zorder": 3 - index / 100,
        }
        if not markers:
            style |= {"markersize": 0, "linewidth": 1.2, "linestyle": _LINES[place % len(_LINES)]}
        if colour:
            legend.append(legend_entry(label(row, colour), **style))
    places = _places(canvas, rows, dash, len(_DASHES))
    for row, *_ in dashes if dash else []:
        style = of_dash[_value(row, dash)] = _DASHES[places[_value(row, dash)]]
        legend.append(legend_entry(label(row, dash), marker="o", **_MEASURED, **style))

    def curve(members: list[Row]) -> Curve:
        row = members[0]
        style = of_colour[_value(row, colour)] | of_dash.get(_value(row, dash), {})
        named = [key for key in keys if key in colour + dash]
        return Curve(members, style | {"label": _shown(label(row, named))})

    panels = facet(canvas, rows, facets)
    return [(ax, list(map(curve, grouped(members, keys)))) for ax, members in panels], legend


def facet(
    canvas: Canvas, rows: Rows, keys: Sequence[str], **options: Any
) -> list[tuple[Axes, list[Row]]]:
    """A panel for each value of `keys`, the last of which runs along a row of panels."""
    groups = grouped(rows, keys)
    if len(groups) > MAX_PANELS:
        raise _too_many(rows, keys, f"{len(groups)} panels")
    columns = len(grouped(rows, keys[-1:]))
    if not 1 < columns <= 4:
        columns = min(len(groups), 3 if len(groups) <= 12 else 4)
    # Panels of one row must agree in the outer keys, whatever order the file has them in.
    ranks = [{_value(g[0], [k]): i for i, g in enumerate(grouped(rows, [k]))} for k in keys]
    groups.sort(
        key=lambda g: [rank[_value(g[0], [k])] for k, rank in zip(keys, ranks, strict=True)]
    )
    axes = canvas.panels([label(group[0], keys) for group in groups], columns, **options)
    return list(zip(axes, groups, strict=True))


def _too_many(rows: Rows, keys: Sequence[str], what: str) -> InputError:
    """The request to draw less, with the keys that would help most."""
    counts = sorted(((len(grouped(rows, [key])), key) for key in keys), reverse=True)
    swept = ", ".join(f"{key} ({count} values)" for count, key in counts[:3])
    pool = ", or --pool the seeds of points" if "seed" in keys else ""
    return InputError(f"{what} are too many to read; choose with --where among {swept}{pool}")


def _value(row: Row, keys: Sequence[str]) -> Any:
    return tuple(frozen(row.get(key)) for key in keys)


def _roles(
    rows: Rows, keys: Sequence[str], apart: Sequence[str], single: bool, by: str | None
) -> tuple[_Factor, _Factor, list[str]]:
    """The keys for colours, for dashes and for panels."""
    names = {key: key if key == by else _TOGETHER.get(key, key) for key in keys if key not in apart}
    factors: list[_Factor] = [(by,)] if by else []
    factors += (
        tuple(key for key in names if names[key] == name and key != by) for name in names.values()
    )
    sizes = {factor: len(grouped(rows, factor)) for factor in factors if factor}

    def rank(factor: _Factor, preferred: Sequence[str]) -> int:
        name = names[factor[0]]
        return preferred.index(name) if name in preferred else len(preferred)

    # A factor with many values is too much for dashes or for panels.
    best = min(sizes, key=lambda f: (sizes[f] <= 8, rank(f, _FOR_COLOUR)), default=())
    colour = (by,) if by else best
    room = min(len(_DASHES), (MAX_CURVES if single else 10) // sizes.get(colour, 1))
    small = [factor for factor in sizes if factor != colour and sizes[factor] <= room]
    dash = min(small, key=lambda factor: rank(factor, _FOR_DASH), default=())
    rest = [key for key in keys if key not in colour + dash]
    if single:
        colour += tuple(key for key in rest if key not in apart)
        rest = [key for key in rest if key in apart]
    return colour, dash, rest


def _places(canvas: Canvas, rows: Rows, keys: _Factor, styles: int) -> dict[Any, int]:
    """Each value's place in the list of styles, the same in every picture if there are enough.

    Our schemes come in a fixed order, and a key's default comes first. Other values are in the
    order of the whole file, so that `where` does not change them.
    """
    present = [_value(group[0], keys) for group in grouped(rows, keys)]
    fixed = []
    if keys == ("scheme",):
        fixed = [(scheme,) for scheme in _SCHEMES]
    elif len(keys) == 1 and keys[0] in KEYS and KEYS[keys[0]].usual is not None:
        fixed = [(KEYS[keys[0]].usual,)]
    in_file = []
    if all(key in canvas.every_row[0] for key in keys):
        in_file = [_value(group[0], keys) for group in grouped(canvas.every_row, keys)]
    orders = (dict.fromkeys([*fixed, *in_file, *present]), dict.fromkeys([*fixed, *present]))
    order = next((order for order in orders if len(order) <= styles), present)
    return {value: place for place, value in enumerate(order)}


def _colour(place: int, count: int) -> Any:
    return COLOURS[place] if count <= len(COLOURS) else colormaps["viridis"](0.9 * place / count)
