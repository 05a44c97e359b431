"""Rows as JSON and CSV, for other programs to read."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from cachecast.experiments.column import Row
from cachecast.experiments.study.values import value_text

#: The stored design is JSON text, whose commas and braces pgfplots cannot read.
_NOT_IN_CSV = ("design",)


def json_text(rows: Iterable[Row]) -> str:
    """One list with an object per row, in strict JSON: null, never NaN or Infinity."""
    lines = [
        json.dumps({name: _finite(value) for name, value in row.items()}, allow_nan=False)
        for row in rows
    ]
    return "[\n" + ",\n".join(lines) + "\n]" if lines else "[]"


def csv_text(rows: Iterable[Row], columns: Sequence[str]) -> str:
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
