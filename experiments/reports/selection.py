"""Choosing the rows of a table by their values, and its columns by their names."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cachecast.experiments.storage.table import Row, Table
from cachecast.experiments.study.toml_text import read_value
from cachecast.experiments.study.values import (
    exact_number,
    is_list,
    plain_name,
    quoted,
    suggestion,
    truth,
    value_text,
)
from cachecast.experiments.tables.curves import Rows, grouped
from cachecast.experiments.tables.description import Field
from cachecast.experiments.tables.render import SHORT
from cachecast.phy.input_errors import InputError

#: Columns with their values, or conditions as the command line has them.
Where = Mapping[str, Any] | Sequence[str] | str | None

_NULLS = ("null", "none", "auto")
_KEY_OF_HEADING = {heading: key for key, heading in SHORT.items()}


def column_named(spelling: str, columns: Sequence[str], flag: str) -> str:
    """The column that `spelling` stands for, in any letter case, or by its heading in a table."""
    name = spelling if spelling in columns else plain_name(spelling, "_")
    for candidate in (name, _KEY_OF_HEADING.get(name)):
        if candidate and candidate in columns:
            return candidate
    near = suggestion(name, columns)
    hint = f"did you mean {near}?" if near else "show --csv names them all"
    raise InputError(f"{flag}: there is no column {quoted(spelling)}; {hint}")


def split_entry(name: str) -> tuple[str, str]:
    """A column, and which of its entries is meant: noise_2 is ("noise", "2"), and noise has ""."""
    entry = re.fullmatch(r"(.+)_([0-9]{1,6}|\*)", name)
    return (entry[1], entry[2]) if entry else (name, "")


def choose_fields(
    fields: Mapping[str, Field], rows: Rows, wanted: str, flag: str = "--columns"
) -> list[Field]:
    """Those of `fields` that are named in `wanted`, which commas separate.

    NAME_2 is the second entry of a vector, and NAME_* stands for all its entries.
    """
    chosen = {}
    for spelling in filter(None, map(str.strip, wanted.split(","))):
        vector, which = split_entry(spelling)
        field = fields[column_named(vector, list(fields), flag)]
        for each in _entries(field, rows, which, flag) if which else [field]:
            chosen[each.name] = each
    if not chosen:
        raise InputError(f"{flag}: name at least one column, such as power_db")
    return list(chosen.values())


def _entries(field: Field, rows: Rows, which: str, flag: str) -> list[Field]:
    """The entry of the vector `field` that has the number `which`, or for * all of them."""
    name, vectors = field.name, [value for value in map(field.of, rows) if value is not None]
    if vectors and not isinstance(vectors[0], list):
        if any(isinstance(row.get(name), list) for row in rows):
            raise InputError(
                f"{flag}: --users gives each user a row, so there is no {name}_{which}; write "
                f"{name}, or leave out --users"
            )
        raise InputError(f"{flag}: {name} is one value, not one for each user or layer")
    longest = max(map(len, vectors), default=0)
    numbers = range(1, longest + 1) if which == "*" else [int(which)]
    if rows and not (numbers and 1 <= numbers[0] <= longest):
        have = f"entries 1 to {longest}" if longest else "no entries in these rows"
        raise InputError(f"{flag}: there is no {name}_{which}; {name} has {have}")
    return [replace(field.entry(number), name=f"{name}_{number}") for number in numbers]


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
    """Each column that `where` names, with the values that it may have."""
    if isinstance(where, Mapping):
        pairs = [(column_named(str(name), table.columns, "where"), where[name]) for name in where]
    else:
        texts = [where] if isinstance(where, str) else where
        pairs = [_read_condition(text, table, rows) for text in texts]
    conditions: dict[str, list[Any]] = {}
    for name, value in pairs:
        values = list(value) if is_list(value) else [value]
        if table[name].ndim > 1 and is_list(value) and not any(map(is_list, values)):
            values = [values]
        conditions.setdefault(name, []).extend(values)
    return conditions


def _read_condition(condition: str, table: Table, rows: list[Row]) -> tuple[str, Any]:
    spelling, equals, text = condition.partition("=")
    if not equals or spelling.rstrip().endswith(("<", ">", "!")):
        raise InputError(f"where: write {quoted(condition)} as KEY=VALUE or KEY=[A, B]")
    name, text = column_named(spelling, table.columns, "where"), text.removeprefix("=")
    # A name may hold commas, quotes or brackets, so the text is first tried as it stands.
    is_name = any(_same_name(row[name], text) for row in rows)
    return name, text if is_name else read_value(name, text)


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
