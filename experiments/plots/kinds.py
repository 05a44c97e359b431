"""Which picture to draw: the one that is asked for, or the one that suits what varies."""

import sys
from collections.abc import Sequence

from cachecast.experiments.plots import (
    any_column,
    gaps,
    layers,
    signal,
    solutions,
    tradeoff,
    waterfall,
)
from cachecast.experiments.plots.axis import POWER_COLUMNS
from cachecast.experiments.plots.canvas import Canvas
from cachecast.experiments.plots.request import ENTRY_KEYS
from cachecast.experiments.reports.rows import is_point, is_solution
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import keys_in
from cachecast.experiments.tables.curves import distinct, grouped, varying_keys
from cachecast.phy.input_errors import InputError

_AXES = {
    "waterfall": ("power_db", "error_rate"),
    "gap": ("blocklength", "gap_db"),
    "power": ("blocklength", "power_db"),
}
#: These keys move the asymptote, so only powers can be compared across them, and not gaps.
_MOVE_THE_ASYMPTOTE = keys_in(Scope.NETWORK, Scope.PLAN)


def draw(canvas: Canvas, rows: Sequence[Row]) -> None:
    """Draw `rows` as the canvas's request says."""
    request = canvas.request
    kind, x, y = request.kind, request.x, request.y
    if not (is_point(rows[0]) or {"precision_db", "study"} & set(request.names)):
        rows = _most_precise(rows)
    if "superposition_bound" in rows[0]:
        if request.names:
            raise InputError("asymptotic powers have one picture; leave out x, y and by")
        tradeoff.draw_predicted(canvas, rows)
    elif kind == "layers":
        layers.draw(canvas, rows)
    elif kind == "signal":
        signal.draw(canvas, rows)
    elif kind == "cache" or (not (kind or x or y) and _sweeps_the_network(rows, request.by)):
        tradeoff.draw_measured(canvas, rows)
    elif kind:
        _draw_column(canvas, rows, *_AXES[kind])
    else:
        x = x or _what_varies(rows, request.by, y)
        _draw_column(canvas, rows, x, y or _usual_y(rows, x, request.by))


def _draw_column(canvas: Canvas, rows: Sequence[Row], x: str, y: str) -> None:
    if is_point(rows[0]) and y in waterfall.RATES:
        waterfall.draw(canvas, rows, x, y)
    elif "predicted_gap_db" in rows[0] and y in gaps.ANSWERS:
        gaps.draw(canvas, rows, x, y)
    elif y == "answer":
        solutions.draw(canvas, rows, x)
    else:
        any_column.draw(canvas, rows, x, y)


def _most_precise(searches: Sequence[Row]) -> Sequence[Row]:
    """Of the searches that differ only in `precision_db`, the finest one that converged."""
    if len(distinct(searches, "precision_db")) < 2:
        return searches
    keys = [key for key in varying_keys(searches) if key != "precision_db"]
    keys += ["solved_for", "power"] if is_solution(searches[0]) else []
    kept = []
    for group in grouped(searches, keys):
        best = min(group, key=lambda row: (not row["converged"], row["precision_db"]))
        kept += [row for row in group if row["precision_db"] == best["precision_db"]]
    if len(kept) < len(searches):
        print(
            f"Left out {len(searches) - len(kept)} searches that were repeated with another "
            "precision_db. To draw them too, add --by precision_db.",
            file=sys.stderr,
        )
    return kept


def _sweeps_the_network(rows: Sequence[Row], by: str | None) -> bool:
    """Whether these gaps are best drawn against the cache size or the library."""
    if "predicted_gap_db" not in rows[0] or tradeoff.replaced_keys(rows):
        return False
    networks = max(len(distinct(rows, key)) for key in ("cache", "subfile_rates") if key != by)
    return networks > 1 and networks >= min(len(distinct(rows, "blocklength")), 4)


def _what_varies(rows: Sequence[Row], *taken: str | None) -> str:
    """The power if it varies along a curve, or the blocklength, or the key with most values."""
    keys = varying_keys(rows)
    free = [key for key in keys if key not in (*taken, "superseded")]
    power_was_given = is_point(rows[0]) or is_solution(rows[0])
    power_is_free = power_was_given and not set(taken) & set(POWER_COLUMNS)
    # The points of `solve` have a few powers, but hardly any curve has more than one of them.
    along_power = power_is_free and len(rows) > 1.25 * len(grouped(rows, keys))
    if along_power or (power_is_free and not free):
        return "power_db"
    if not free or "blocklength" in free:
        return "blocklength"

    def rank(key: str) -> tuple[bool, int]:
        numeric = all(type(value) in (int, float) for value in distinct(rows, key))
        return numeric and key != "seed", len(grouped(rows, [key]))

    return max(free, key=rank)


def _usual_y(rows: Sequence[Row], x: str, by: str | None) -> str:
    if is_solution(rows[0]):
        return "answer"
    if is_point(rows[0]):
        return "user_error_rate" if ENTRY_KEYS[0] in (x, by) else "error_rate"
    compare_powers = x in _MOVE_THE_ASYMPTOTE or len(distinct(rows, "scheme")) > 1
    return "power_db" if compare_powers else "gap_db"
