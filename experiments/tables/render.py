"""A described table as text for a terminal of 80 columns, as LaTeX or as HTML."""

import html
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Literal, NamedTuple

from cachecast.experiments.column import Row
from cachecast.experiments.study.keys import KEYS
from cachecast.experiments.study.values import value_text
from cachecast.experiments.tables.curves import Rows, as_spelled, grouped, shared_keys
from cachecast.experiments.tables.description import Description, Field

WIDTH = 80
#: The keys whose columns have a shorter heading.
SHORT = {name: key.heading for name, key in KEYS.items() if key.heading}

#: In a notebook, a longer table shows this many rows at each end.
_END_ROWS = 10
#: It stands for a space that must be neither stripped nor a line's end. It is of private use, so
#: `value_text` lets no name hold it.
_GLUE = "\ue000"
_LATEX_ESCAPES = str.maketrans(
    {char: f"\\{char}" for char in "#$%&_{}"}
    # After \\, a bracket or a star would be read as its argument.
    | {char: f"{{{char}}}" for char in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    #: Its cells hold numbers, and no text of a user's.
    numeric: bool
    meaning: str = ""


def render(table: Description, form: Literal["text", "latex", "html"] = "text") -> str:
    """The table with its keys, its fields and the interval of its value. Users' text stays text."""
    if not table.rows:
        return f"% No {table.name}." if form == "latex" else f"No {table.name}."
    if form == "html":
        return _html(table)
    if table.along:
        curves = grouped(table.rows, table.keys)
        rows = [row for curve in curves for row in sorted(curve, key=lambda row: row["power"])]
        table = replace(table, rows=rows)
    if form == "latex":
        return _latex(table)
    parts, said = [_heading(table)], list[str]()
    for each in (table, *(more for more in table.appendices if more.rows)):
        columns = list(_columns(each, signs=not each.chosen))
        notes = [note for note in _notes(each, columns) if note not in said]
        parts += _text(each, columns), "\n".join(map(_paragraph, notes))
        said += notes
    return "\n\n".join(filter(None, parts))


def _key_columns(table: Description) -> list[_Column]:
    """A column for each key that varies. A long name takes two lines, since the width is scarce."""
    headings = {key: re.sub(r"_(?=\w{6,}$)", "_\n", key, count=1) for key in table.keys} | SHORT
    fields = (Field(key, headings[key], derive=partial(as_spelled, key)) for key in table.keys)
    return [_column(field, table.rows) for field in fields]


def _columns(table: Description, *, signs: bool) -> Iterator[_Column]:
    """The fields that have a value in some row. A caveat is a sign, or words in a last column."""
    rows = table.rows
    caveats = [caveat for caveat in table.caveats if any(map(caveat.holds, rows))]
    held = [[caveat for caveat in caveats if caveat.holds(row)] for row in rows] if caveats else []
    for field in table.fields:
        if field.name == table.value:
            value, *interval = _value_columns(field, rows)
            if held and signs:
                texts = ["".join(caveat.sign for caveat in each) for each in held]
                # The padding keeps the digits of all rows in line.
                width = max(map(len, texts))
                for index, text in enumerate(texts):
                    value.cells[index] += text.ljust(width, _GLUE)
            yield from (value, *interval)
        elif field.heading and (table.chosen or any(v is not None for v in map(field.of, rows))):
            yield from (
                _value_columns(field, rows) if field.scale == "rate" else [_column(field, rows)]
            )
    if held and not signs:
        yield _Column("warning", [", ".join(c.words for c in each) for each in held], False)


def _column(field: Field, rows: Rows) -> _Column:
    values = list(map(field.of, rows))
    cells = ["-" if value is None else field.text(value) for value in values]
    numeric = set(map(type, values)) <= {int, float, type(None)}
    return _Column(field.heading, cells, numeric, field.meaning)


def _value_columns(field: Field, rows: Rows) -> Iterator[_Column]:
    """The value and its interval. A rate that has no estimate is given as its upper limit."""
    column = _column(field, rows)
    text, intervals = field.end_text or field.text, []
    for index, ends in enumerate(map(field.ends, rows)):
        low, high = ("?" if end is None else text(end) for end in ends)
        intervals.append("-" if low == high == "?" else f"{low}..{high}")
        if field.scale == "rate" and column.cells[index] == "-" and ends[1] is not None:
            column.cells[index] = f"<{high}"
    yield column
    if set(intervals) != {"-"}:
        yield _Column("95%\ninterval", intervals, True)


def _tabulated(lines: Sequence[Sequence[str]], **options: object) -> str:
    # Importing it takes a tenth of a second, which commands that print no table need not wait.
    from tabulate import tabulate

    return tabulate(lines, disable_numparse=True, **options)  # type: ignore[arg-type]


def _heading(table: Description) -> str:
    """The keys that all rows share."""
    everywhere, partly = shared_keys(table.rows, table.keys)
    heading = _key_line(everywhere, list(everywhere))
    if partly:
        heading += f"\nWhere the scheme or the code uses it:\n{_key_line(partly, list(partly))}"
    return heading


def _notes(table: Description, columns: Sequence[_Column]) -> list[str]:
    """The table's own notes, and what its headings and its signs mean."""
    meanings = (f"{_one_line(c.heading)}: {c.meaning}." for c in columns if c.meaning)
    marked = ((caveat, row) for caveat in table.caveats for row in table.rows if caveat.holds(row))
    signs = dict.fromkeys(f"{caveat.sign} {caveat.note(row)}" for caveat, row in marked)
    return [] if table.chosen else [*table.notes[:1], *meanings, *table.notes[1:], *signs]


def _text(table: Description, columns: list[_Column]) -> str:
    """The innermost keys that fit are columns, and the others head sections."""
    outer, inner = list(table.keys), list[_Column]()
    room = WIDTH + 2 - sum(map(_width, columns))
    # Curves of several rows each get a section of their own.
    if not table.along or len(grouped(table.rows, outer)) == len(table.rows):
        for key, column in zip(table.keys[::-1], _key_columns(table)[::-1], strict=True):
            if _width(column) <= room:
                room -= _width(column)
                inner.insert(0, column)
                outer.remove(key)
    depth = 1 + max(column.heading.count("\n") for column in inner + columns)
    stacks = ([*["", *c.heading.split("\n")][-depth:], *c.cells] for c in inner + columns)
    # The headings go in as rows, since tabulate would pad them and the width is scarce.
    text = _tabulated(
        list(zip(*stacks, strict=True)),
        tablefmt="plain",
        colalign=["left"] * len(inner) + ["right"] * len(columns),
    )
    lines = (line.replace(_GLUE, " ").rstrip() for line in text.split("\n"))
    head = list(islice(lines, depth))
    line_of = dict(zip(map(id, table.rows), lines, strict=True))
    sections = (
        [_key_line(section[0], outer), *head, *(line_of[id(row)] for row in section)]
        for section in grouped(table.rows, outer)
    )
    body = "\n\n".join("\n".join(filter(None, section)) for section in sections)
    return f"{_paragraph(table.title)}\n{body}" if table.title else body


def _width(column: _Column) -> int:
    return 2 + max(map(len, [*column.heading.split("\n"), *column.cells]))


def _paragraph(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False).replace(_GLUE, " ")


def _one_line(heading: str) -> str:
    return re.sub(r"(?<=[-_])\n", "", heading).replace("\n", " ")


def _key_line(row: Row, keys: Sequence[str]) -> str:
    """``key = value, ...``, wrapped between keys where it can be. Nulls are left out."""
    values = {key: as_spelled(key, row) for key in keys}
    pairs = [f"{key} = {value_text(value)}" for key, value in values.items() if value is not None]
    glued = [pair.replace(" ", _GLUE) if len(pair) < WIDTH else pair for pair in pairs]
    return _paragraph(", ".join(glued))


def _latex(table: Description) -> str:
    """A ``tabular`` for the booktabs package, with numbers on the right and text on the left."""
    columns = [*_key_columns(table), *_columns(table, signs=False)]
    cells = (map(_formula if column.numeric else _escaped, column.cells) for column in columns)
    # tabulate's own booktabs format would escape the dollar signs of the formulas too.
    opening, head, body, closing = _tabulated(
        list(zip(*cells, strict=True)),
        headers=[_escaped(_one_line(column.heading)) for column in columns],
        tablefmt="latex_raw",
        colalign=["right" if column.numeric else "left" for column in columns],
    ).split(r"\hline")
    return rf"{opening}\toprule{head}\midrule{body}\bottomrule{closing}"


def _escaped(text: str) -> str:
    return "--" if text == "-" else text.translate(_LATEX_ESCAPES)


def _formula(cell: str) -> str:
    """A number, a limit or an interval, with its powers of ten written out."""
    formula = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell)
    if ".." in cell:
        formula = f"[{formula.replace('..', ', ')}]"
    return "--" if cell == "-" else f"${formula}$"


def _html(table: Description) -> str:
    """The rows in their order and with their numbers, which `Results.study` takes."""
    count = len(table.rows)
    numbers = [row for row in range(count) if not _END_ROWS <= row < count - _END_ROWS]
    ends = replace(table, rows=[table.rows[number] for number in numbers])
    columns = [*_key_columns(ends), *_columns(ends, signs=True)]
    cells = ([cell.rstrip(_GLUE) for cell in column.cells] for column in columns)
    lines = list(zip(map(str, numbers), *cells, strict=True))
    if len(numbers) < count:
        lines.insert(_END_ROWS, ("…",) * len(lines[0]))
    headings = ["", *(_one_line(column.heading) for column in columns)]
    above, below = (
        "".join(f"<p>{html.escape(text)}</p>" for text in texts if text)
        for texts in (
            [f"{table.name}: {count:,} rows", table.title, _heading(table)],
            _notes(table, columns),
        )
    )
    body = _tabulated(lines, headers=headings, tablefmt="html", stralign="right")
    # The two classes keep MathJax from reading a name between dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{above}{body}{below}</div>'
