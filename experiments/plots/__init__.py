"""`plot`: pictures of results and predictions. This file reads its options."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cachecast.experiments.plots.axis import ENTRY_KEYS
from cachecast.experiments.plots.canvas import Limits, canvas_for
from cachecast.experiments.plots.draw import BOUNDS
from cachecast.experiments.plots.kinds import KINDS, draw_asymptotes, draw_table
from cachecast.experiments.progress import Progress
from cachecast.experiments.reports.selection import (
    Where,
    choose_fields,
    column_named,
    select,
    split_entry,
)
from cachecast.experiments.storage.output import writable_target
from cachecast.experiments.storage.results import Results, load
from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.storage.table import Table
from cachecast.experiments.study.values import choice, quoted
from cachecast.experiments.tables import describe
from cachecast.experiments.tables.curves import Rows
from cachecast.experiments.tables.description import Field
from cachecast.phy.input_errors import InputError

_Path = str | os.PathLike[str]

#: The command that measures each table of results.
_COMMANDS = {"points": "run", "gaps": "gap", "solutions": "solve"}


def plot(
    results: Results | Table | _Path,
    *,
    kind: str | None = None,
    ax: Any = None,
    output: _Path | None = None,
    where: Where = None,
    x: str | None = None,
    y: Sequence[str] | str | None = None,
    by: str | None = None,
    xlim: Sequence[float | None] | str | None = None,
    ylim: Sequence[float | None] | str | None = None,
    hide: Sequence[str] | str = (),
    superseded: bool = False,
    overlay: Sequence[_Path] | _Path = (),
) -> Figure:
    """Draw results, a results file, one of their tables, or a table that `predict` returns.

    `kind` is one of docs/commands.md, by default the one that suits the rows. In its place, `x` and
    `y` name the key and the column to draw. `y` may list several error rates. `by` is the key
    that gets the colours, `xlim` and `ylim` are pairs of limits, and `hide` lists "predicted",
    "bounds" or both. `overlay` is a CSV file with another source's curve, or a list of them.

    `ax` is a Matplotlib Axes to draw on, or one per panel. `output` is a png, svg or pdf file to
    write. `where` keeps the rows with given values, as in ``{"blocklength": [256, 1024]}``. Rows
    that a later revision has measured again are left out, unless `superseded` is true.
    """
    if output is not None:
        check_picture(output)
    kind = kind and _chosen("kind", kind, list(KINDS))
    hidden = [_chosen("hide", word, ("predicted", "bounds")) for word in _listed(hide or ())]
    limits = _limits("xlim", xlim), _limits("ylim", ylim)
    overlays = list(map(Path, [overlay] if isinstance(overlay, str | os.PathLike) else overlay))
    y = ",".join(map(str, _listed(y))) if y else None
    if kind and (x or y):
        raise InputError(f"kind = {kind} has its own axes; give either kind, or x and y")
    if kind in ("layers", "signal") and (by or hidden or overlays):
        raise InputError(f"kind = {kind} has no curves; leave out by, hide and overlay")

    table = results if isinstance(results, Table) else _table_asked_for(results, kind, x, y, by)
    if "superseded" in table.columns and not superseded and table["superseded"].any():
        table = table.take(~table["superseded"])
    chosen = select(table, where)
    rows = chosen.rows()
    every_row = rows if chosen is table else table.rows()
    described = describe(table.row_dimension, rows)
    asymptotic = table.row_dimension == "network" and kind in (None, "cache")
    needed = KINDS[kind].table if kind and not asymptotic else described.name
    if needed != described.name or not rows:
        how = f"; cachecast {_COMMANDS[needed]} measures them" if needed in _COMMANDS else ""
        raise InputError(f"there are no {needed} to draw{how}")
    if asymptotic and (x or y or by or "predicted" in hidden):
        raise InputError(
            "asymptotic powers have one picture; give no x, y or by, and hide only bounds"
        )
    shown = [
        field
        for field in described.fields
        if not field.against or ("bounds" if field.role in BOUNDS else "predicted") not in hidden
    ]
    described = replace(described, fields=shown)
    x, by = _key("x", x, table, described.rows), _key("by", by, table, described.rows)
    plain = {name: Field(name) for name in table.columns}
    ys = [field.name for field in choose_fields(plain, rows, y, "y")] if y else []

    with canvas_for(ax, every_row, limits, overlays, for_file=output is not None) as canvas:
        if asymptotic:
            draw_asymptotes(canvas, described, rows)
        else:
            draw_table(canvas, described, kind, x, ys, by)
        if output is not None:
            with Progress("pictures written", 1):
                canvas.save(Path(output))
    return canvas.figure


def check_picture(output: _Path) -> None:
    """Refuse, before any work, a picture that cannot be written."""
    if Path(output).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{output}: a picture's name must end in .png, .svg or .pdf")
    writable_target(output)


def _table_asked_for(
    source: Results | _Path, kind: str | None, x: str | None, y: str | None, by: str | None
) -> Table:
    """The gaps, else the solutions, else the points: the first with rows and the columns named."""
    results = load(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(results, Results):
        raise InputError(f"cannot plot a {type(results).__name__}; give results or their file")
    if kind:
        return results.gaps if KINDS[kind].table == "gaps" else results.points
    names = {
        column_named(split_entry(spelling)[0], [*COLUMNS, *ENTRY_KEYS], flag)
        for flag, given in (("x", x), ("y", y), ("by", by))
        for spelling in filter(None, _listed(str(given or "")))
    }
    if "error_rate" in names or (not y and "user" in names):
        return results.points
    tables = results.gaps, results.solutions, results.points
    fitting = [table for table in tables if names <= {*ENTRY_KEYS, *table.columns}]
    return next(filter(len, fitting), fitting[-1] if fitting else results.points)


def _key(flag: str, spelling: str | None, table: Table, rows: Rows) -> str | None:
    """The one column that `x` or `by` names. An entry of a vector is added to `rows` as one."""
    if not spelling:
        return None
    plain = {name: Field(name) for name in (*table.columns, *ENTRY_KEYS)}
    field, *more = choose_fields(plain, rows, str(spelling), flag)
    if more:
        raise InputError(f"{flag} = {spelling} is several columns; name one, such as {field.name}")
    for row in rows if field.derive else ():
        row[field.name] = field.of(row)
    return field.name


def _chosen(name: str, value: Any, choices: Sequence[str]) -> str:
    try:
        return choice(value, choices)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.strip("[]() ").split(",")]
    return list(value) if hasattr(value, "__iter__") else [value]


def _limits(name: str, given: Any) -> Limits:
    if given is None:
        return None, None
    try:
        low, high = (None if end in (None, "") else float(end) for end in _listed(given))
    except (TypeError, ValueError):
        low = high = None
    ends = [end for end in (low, high) if end is not None]
    if not ends or not all(map(math.isfinite, ends)) or low == high:
        raise InputError(
            f"{name} = {quoted(given)} is no range; give two different numbers as in 0,2.5, or "
            "leave one of them out"
        )
    return low, high
