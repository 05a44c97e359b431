"""A table in the form that the flags of a command ask for: for people, or as JSON or CSV."""

import csv
import io
import json
import math
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from cachecast.experiments.reports.predict import CAUSES, with_causes
from cachecast.experiments.reports.selection import choose_fields
from cachecast.experiments.storage.crossings import crossing_rows
from cachecast.experiments.storage.schema import POINTS
from cachecast.experiments.storage.table import Table
from cachecast.experiments.study.values import value_text
from cachecast.experiments.tables import describe
from cachecast.experiments.tables.curves import Rows, as_spelled
from cachecast.experiments.tables.description import Description, Field, for_each, rounded_text
from cachecast.experiments.tables.points import describe_crossings, describe_users
from cachecast.experiments.tables.render import render
from cachecast.experiments.tables.searches import describe_causes

Format = Literal["text", "json", "csv", "latex"]

#: The error rate at which a waterfall's power is read off.
_CROSSING_ERROR = 1e-2
#: The stored design is JSON text, whose commas and braces pgfplots cannot read.
_NOT_IN_CSV = ("design",)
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
        whole = described()
        return render(
            Description(whole.name, rows, (), fields, "", whole.caveats, chosen=True), form
        )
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


def json_text(rows: Rows) -> str:
    """One list with an object per row, in strict JSON: null, never NaN or Infinity."""
    lines = [
        json.dumps({name: _finite(value) for name, value in row.items()}, allow_nan=False)
        for row in rows
    ]
    return "[\n" + ",\n".join(lines) + "\n]" if lines else "[]"


def csv_text(rows: Rows, columns: Sequence[str]) -> str:
    """A header and a line per row, which pandas and pgfplots read as they are.

    pgfplots knows no quoting, so no cell holds a comma or a line break. The entries of a vector are
    separated by spaces, and the rows of a matrix by semicolons. A null is nan.
    """
    columns = [name for name in columns if name not in _NOT_IN_CSV]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row[name]) for name in columns] for row in rows)
    return text.getvalue().removesuffix("\n")


def _finite(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> str:
    if value is None:
        return "nan"
    if isinstance(value, float):
        return str(value) if math.isfinite(value) else "nan"
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, (list, tuple)):
        separator = ";" if value and isinstance(value[0], (list, tuple)) else " "
        return separator.join(map(_cell, value)) or "nan"
    return str(value).lower()


def _text(text: str) -> str:
    if "," in text or not text.isprintable():
        text = re.sub(", ?", "; ", value_text(text))
    # A spreadsheet would run a name that starts like a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
