"""Choosing rows of a table by their values: ``--where KEY=VALUE``."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cachecast.experiments.reports.chosen_columns import column_named
from cachecast.experiments.reports.rows import value_text
from cachecast.experiments.storage.table import Row, Table
from cachecast.experiments.study.toml_reader import read_value
from cachecast.experiments.study.values import (
    exact_number,
    is_list,
    plain_name,
    quoted,
    truth,
)
from cachecast.experiments.tables.curves import grouped
from cachecast.phy.input_errors import InputError

#: Columns with their values, or conditions as the command line has them.
Where = Mapping[str, Any] | Sequence[str] | str | None

_NULLS = ("null", "none", "auto")


def select(table: Table, where: Where) -> Table:
    """The rows that meet every condition. A list of values asks for any one of them."""
    if not where or not len(table):
        return table
    rows = table.rows()
    kept = list(range(len(rows)))
    for name, wanted in _conditions(where, table, rows).items():
        left = [rows[index] for index in kept]
        try:
            kept = [i for i in kept if any(_matches(rows[i][name], value) for value in wanted)]
        except InputError as error:
            raise InputError(f"where {name}: {error}") from None
        if not kept:
            raise InputError(f"where {name}: no row has that value; there are {_found(left, name)}")
    return table.take(kept)


def _conditions(
    where: Mapping[str, Any] | Sequence[str], table: Table, rows: list[Row]
) -> dict[str, list[Any]]:
    conditions: dict[str, list[Any]] = {}
    for name, value in _pairs(where, table, rows):
        values = list(value) if is_list(value) else [value]
        if table[name].ndim > 1 and is_list(value) and not any(map(is_list, values)):
            values = [values]
        conditions.setdefault(name, []).extend(values)
    return conditions


def _pairs(
    where: Mapping[str, Any] | Sequence[str], table: Table, rows: list[Row]
) -> Iterable[tuple[str, Any]]:
    if isinstance(where, Mapping):
        for name, value in where.items():
            yield column_named(str(name), table.columns, "where"), value
        return
    for condition in [where] if isinstance(where, str) else where:
        spelling, equals, text = condition.partition("=")
        if not equals or spelling.rstrip().endswith(("<", ">", "!")):
            raise InputError(f"where: write {quoted(condition)} as KEY=VALUE or KEY=[A, B]")
        name = column_named(spelling, table.columns, "where")
        text = text.removeprefix("=")
        # A name may hold commas, quotes or brackets, so the text is first tried as it stands.
        is_name = any(_same_name(row[name], text) for row in rows)
        yield name, text if is_name else read_value(name, text)


def _same_name(cell: Any, text: str) -> bool:
    return isinstance(cell, str) and plain_name(cell, "-") == plain_name(text, "-")


def _matches(cell: Any, wanted: Any) -> bool:
    wanted = getattr(wanted, "name", wanted)
    if isinstance(cell, str):
        return wanted is not None and _same_name(cell, str(wanted))
    if wanted is None or (isinstance(wanted, str) and wanted.lower() in _NULLS):
        return cell is None
    if cell is None:
        return False
    if isinstance(cell, list):
        entries = list(wanted) if is_list(wanted) else [wanted]
        return len(cell) == len(entries) and all(map(_matches, cell, entries))
    if isinstance(cell, bool):
        return cell == truth(wanted)
    number = exact_number(wanted)
    if isinstance(cell, int) or abs(number) > 1e300:
        return bool(cell == number)
    # A value that `show` printed to six digits finds its row. 0 dB comes back as 1e-16 or so.
    return math.isclose(cell, number, rel_tol=5e-6, abs_tol=1e-12 if number == 0 else 0)


def _found(rows: list[Row], name: str) -> str:
    values = [group[0][name] for group in grouped(rows, [name])]
    texts = ["null" if value is None else value_text(value)[:60] for value in values[:8]]
    return ", ".join(texts) + (", ..." if len(values) > 8 else "")
