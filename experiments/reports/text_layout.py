"""Text tables that fit a terminal of 80 columns."""

import textwrap
from collections.abc import Callable, Mapping, Sequence

from cachecast.experiments.reports.rows import as_spelled, value_text
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.keys import KEYS
from cachecast.experiments.tables.curves import grouped

WIDTH = 80

#: Each column's heading, and the text of its cell in a row.
Cells = Mapping[str, Callable[[Row], str]]

#: The keys whose columns have a shorter heading.
SHORT = {name: key.heading for name, key in KEYS.items() if key.heading}
_GLUE = "\0"


def paragraph(text: str) -> str:
    """`text`, wrapped."""
    return textwrap.fill(text, WIDTH, break_on_hyphens=False).replace(_GLUE, " ")


def key_line(row: Row, keys: Sequence[str]) -> str:
    """``key = value, ...``, wrapped between keys where it can be. Nulls are left out."""
    values = {key: as_spelled(key, row) for key in keys}
    pairs = [f"{key} = {value_text(value)}" for key, value in values.items() if value is not None]
    glued = [pair.replace(" ", _GLUE) if len(pair) < WIDTH else pair for pair in pairs]
    return paragraph(", ".join(glued))


def table_text(
    rows: Sequence[Row], keys: Sequence[str], cells: Cells, *, sections: bool = False
) -> str:
    """`rows` under the columns `cells`, with `keys` to tell them apart.

    The innermost keys that fit become columns, and the others head sections. With `sections`,
    all of them do.
    """
    values = {
        heading: (cell, max(len(heading), *(len(cell(row)) for row in rows)))
        for heading, cell in cells.items()
    }
    room = WIDTH + 2 - sum(width + 2 for _, width in values.values())
    outer, inner = list(keys), dict[str, int]()
    while outer and not sections:
        key = outer[-1]
        width = max(len(SHORT.get(key, key)), *(len(_key_text(key, row)) for row in rows))
        room -= width + 2
        if room < 0:
            break
        inner = {outer.pop(): width} | inner

    def line(row: Row | None) -> str:
        left = (
            (_key_text(key, row) if row else SHORT.get(key, key)).ljust(width)
            for key, width in inner.items()
        )
        right = (
            (cell(row) if row else heading).rjust(width)
            for heading, (cell, width) in values.items()
        )
        return "  ".join([*left, *right]).rstrip()

    return "\n\n".join(
        "\n".join(filter(None, [key_line(section[0], outer), line(None), *map(line, section)]))
        for section in grouped(rows, outer)
    )


def _key_text(key: str, row: Row) -> str:
    return value_text(as_spelled(key, row))
