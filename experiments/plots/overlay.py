"""Another source's curve, read from a CSV file as spreadsheets and simulators save one."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.study.toml_text import decode
from cachecast.experiments.study.values import exact_number, plain_name, quoted
from cachecast.experiments.tables.render import SHORT
from cachecast.phy.input_errors import InputError

#: The points (x, y) of a line.
Points = tuple[tuple[float, float], ...]

_NO_VALUE = ("", "-", "nan", "null", "na", "n/a", "#n/a")


def read_overlay(path: Path, x: str, ys: Sequence[str]) -> dict[str, Points]:
    """The points against the column `x` of each of the columns `ys` that the file has."""
    try:
        lines = decode(path.read_bytes()).splitlines()
        start, delimiter, names = _header(lines, x, ys)
        rows = []
        for number, line in enumerate(lines[start + 1 :], start + 2):
            cells = [] if line.lstrip().startswith(("#", "```")) else _cells(line, delimiter)
            if any(cells[len(names) :]):
                raise InputError(
                    f"line {number} has more cells than the header; with decimal commas, put "
                    "semicolons between the cells"
                )
            given = {
                name: cell for name, cell in zip(names, cells, strict=False) if name in (x, *ys)
            }
            rows.append({name: _number(number, name, cell) for name, cell in given.items()})
    except (InputError, OSError, csv.Error) as error:
        raise InputError(f"overlay {path}: {getattr(error, 'strerror', error)}") from None
    curves = {}
    for y in ys:
        pairs = ((row.get(x), row.get(y)) for row in rows)
        if points := sorted((a, b) for a, b in pairs if a is not None and b is not None):
            curves[y] = tuple(points)
    if not curves:
        raise InputError(f"overlay {path}: no line under the header has both of its values")
    return curves


def _header(lines: Sequence[str], x: str, ys: Sequence[str]) -> tuple[int, str, list[str]]:
    """The index of the first line that names the axes, its delimiter, and its names."""
    for index, line in enumerate(lines):
        for delimiter in ";\t,| ":
            spelled = (plain_name(cell, "_") for cell in _cells(line.lstrip("# "), delimiter))
            names = [x if name == SHORT.get(x) else name for name in spelled]
            if x in names and set(ys) & set(names):
                if any(names.count(name) > 1 for name in (x, *ys)):
                    raise InputError("a column is named twice; give each curve its own file")
                return index, delimiter, names
    raise InputError(f"its header must name the columns {x} and {' or '.join(ys)}")


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _number(line: int, name: str, cell: str) -> float | None:
    if cell.lower() in _NO_VALUE:
        return None
    counts = name in COLUMNS and COLUMNS[name].kind is int
    if counts and re.fullmatch(r"\d+[.,]\d{3}", cell):
        raise InputError(f"line {line}: write the {name} {cell} without a point or a comma")
    try:
        return float(exact_number(cell.replace(",", ".")))
    except (InputError, OverflowError):
        raise InputError(f"line {line}: the {name} {quoted(cell)} is not a number") from None
