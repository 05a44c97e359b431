"""Pictures of results and predictions. Matplotlib is imported only when one is drawn."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cachecast.experiments.plots.request import KINDS, Request, read_request
from cachecast.experiments.progress import Progress
from cachecast.experiments.reports.selection import Where, select
from cachecast.experiments.storage.output import writable_target
from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.storage.table import Table
from cachecast.experiments.tables import describe
from cachecast.phy.input_errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cachecast.experiments.storage.results import Results

_FORMATS = (".png", ".svg", ".pdf")
#: The command that measures each table of results.
_COMMANDS = {"points": "run", "gaps": "gap", "solutions": "solve"}


def plot(
    results: "Results | Table | str | os.PathLike[str]",
    *,
    kind: str | None = None,
    ax: Any = None,
    output: str | os.PathLike[str] | None = None,
    where: Where = None,
    x: str | None = None,
    y: str | None = None,
    by: str | None = None,
    xlim: Sequence[float | None] | str | None = None,
    ylim: Sequence[float | None] | str | None = None,
    hide: Sequence[str] | str = (),
    superseded: bool = False,
) -> "Figure":
    """Draw results, a results file, one of their tables, or a table that `predict` returns.

    `kind` is one of docs/plots.md, by default the one that suits the rows. In its place, `x` and
    `y` name the key and the column to draw. `by` is the key that gets the colours, `xlim` and
    `ylim` are pairs of limits, and `hide` lists "predicted", "bounds" or both.

    `ax` is a Matplotlib Axes to draw on, or one per panel. `output` is a png, svg or pdf file to
    write. `where` keeps the rows with given values, as in ``{"blocklength": [256, 1024]}``. Rows
    that a later revision has measured again are left out, unless `superseded` is true.
    """
    if output is not None:
        check_picture(output)
    request = read_request(kind=kind, x=x, y=y, by=by, xlim=xlim, ylim=ylim, hide=hide)
    table = results if isinstance(results, Table) else _table_asked_for(results, request)
    if "superseded" in table.columns and not superseded and table["superseded"].any():
        table = table.take(~table["superseded"])
    chosen = select(table, where)
    rows = chosen.rows()
    described = describe(table.row_dimension, rows)
    asymptotic = table.row_dimension == "network" and request.kind in (None, "cache")
    needed = KINDS[request.kind].table if request.kind and not asymptotic else described.name
    if needed != described.name or not rows:
        how = f"; cachecast {_COMMANDS[needed]} measures them" if needed in _COMMANDS else ""
        raise InputError(f"there are no {needed} to draw{how}")

    from cachecast.experiments.plots.canvas import canvas_for
    from cachecast.experiments.plots.kinds import draw_asymptotes, draw_table

    request = request.with_names_from(table.columns)
    every_row = rows if chosen is table else table.rows()
    with canvas_for(ax, request, every_row, for_file=output is not None) as canvas:
        if asymptotic:
            draw_asymptotes(canvas, described, rows)
        else:
            draw_table(canvas, described)
        if output is not None:
            with Progress("pictures written", 1):
                canvas.save(Path(output))
    return canvas.figure


def check_picture(output: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a picture that cannot be written."""
    if Path(output).suffix.lower() not in _FORMATS:
        raise InputError(f"{output}: a picture's name must end in .png, .svg or .pdf")
    writable_target(output)


def _table_asked_for(source: "Results | str | os.PathLike[str]", request: Request) -> Table:
    """The gaps, else the solutions, else the points: the first with rows and the columns named."""
    from cachecast.experiments.storage.results import Results, load

    results = load(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(results, Results):
        raise InputError(f"cannot plot a {type(results).__name__}; give results or their file")
    if request.kind:
        return results.gaps if KINDS[request.kind].table == "gaps" else results.points
    request = request.with_names_from(list(COLUMNS))
    if request.y == "error_rate" or (not request.y and "user" in (request.x, request.by)):
        return results.points
    tables = results.gaps, results.solutions, results.points
    fitting = [table for table in tables if set(request.names) <= set(table.columns)]
    return next(filter(len, fitting), fitting[-1] if fitting else results.points)
