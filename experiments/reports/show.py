"""A table in the form that the flags of a command ask for."""

import sys
from dataclasses import replace
from functools import partial
from typing import Literal

from cachecast.experiments.reports.causes import CAUSES, with_causes
from cachecast.experiments.reports.selection import choose_fields
from cachecast.experiments.storage.crossings import crossing_rows
from cachecast.experiments.storage.schema import POINTS
from cachecast.experiments.storage.table import Table
from cachecast.experiments.tables import describe
from cachecast.experiments.tables.cells import rounded_text
from cachecast.experiments.tables.curves import Rows, as_spelled
from cachecast.experiments.tables.description import Description, Field, for_each
from cachecast.experiments.tables.json_and_csv import csv_text, json_text
from cachecast.experiments.tables.points import describe_crossings, describe_users
from cachecast.experiments.tables.render import render
from cachecast.experiments.tables.searches import describe_causes

Format = Literal["text", "json", "csv", "latex"]

#: The error rate at which a waterfall's power is read off.
_CROSSING_ERROR = 1e-2
_PER_USER = {name for name, column in POINTS.items() if column.dimensions[:1] == ("user",)}


def table_output(
    table: Table,
    form: Format = "text",
    *,
    users: bool = False,
    causes: bool = False,
    columns: str | None = None,
) -> str:
    """What a command prints for `table`.

    With `users` there is a row for each point and user, and with `causes` a gap is split into its
    causes. `columns` names the columns to print.
    """
    stored, names = table.rows(), [*["user"] * users, *table.columns, *(CAUSES if causes else ())]
    if causes:
        stored = list(map(with_causes, stored))
    describer = describe_users if users else describe_causes if causes else None
    described = partial(describer or partial(describe, table.row_dimension), stored)
    if columns is None and form in ("text", "latex"):
        whole = described()
        if table.row_dimension == "point" and not users:
            whole = replace(whole, appendices=_crossings(stored))
        return render(whole, form)

    rows = for_each("user", stored, lambda row: row["noise"]) if users else stored
    every = {n: Field(n).entry("user") if users and n in _PER_USER else Field(n) for n in names}
    fields = list(every.values()) if columns is None else choose_fields(every, rows, columns)
    if form in ("text", "latex"):
        fields = [_printed(field, form) for field in fields]
        whole = replace(described(), rows=rows, fields=fields, value="", chosen=True)
        return render(replace(whole, notes=(), appendices=()), form)
    if columns is not None:
        _warn_of_caveats(described())
    if columns is not None or users:
        names, getters = [field.name for field in fields], [field.of for field in fields]
        rows = [dict(zip(names, [of(row) for of in getters], strict=True)) for row in rows]
    return csv_text(rows, names) if form == "csv" else json_text(rows)


def _crossings(points: Rows) -> list[Description]:
    rows = crossing_rows(points, _CROSSING_ERROR)
    return [describe_crossings(rows)] if any(row["power_db"] is not None for row in rows) else []


def _printed(field: Field, form: Format) -> Field:
    """A chosen column under its own name. The text has six digits, so that `where` finds them."""
    text = partial(rounded_text, field.name) if form == "latex" else field.text
    derive = field.derive or partial(as_spelled, field.name)
    return replace(field, heading=field.name, text=text, derive=derive)


def _warn_of_caveats(table: Description) -> None:
    """Chosen columns need not include those that say which rows must not be quoted."""
    if count := sum(any(caveat.holds(row) for caveat in table.caveats) for row in table.rows):
        print(
            f"{count} of these rows are wrong, not trusted or unfinished; see the columns erratum, "
            "trusted and stop_reason.",
            file=sys.stderr,
        )
