"""Write the manual's tables of study keys and result columns from their records.

Run ``python -m docs.tables`` after changing a key or a column. A test fails until you do.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from cachecast.coding.caching.schemes.registry import SCHEMES
from cachecast.experiments.code_registry import CODES
from cachecast.experiments.column import Column
from cachecast.experiments.storage.schema import GAPS, POINTS, SOLUTIONS
from cachecast.experiments.study.key import Reader, Scope
from cachecast.experiments.study.keys import DEFAULTS, KEYS, READERS, keys_in
from cachecast.experiments.study.values import Count, Real, truth, value_text

DOCS = Path(__file__).parent
#: A table stands between two comments, of which the first has its name.
TABLE = re.compile(r"(<!--table:([\w-]+)-->\n).*?(<!--end-->)", re.DOTALL)
KEY_TABLES = {
    "network": [Scope.NETWORK],
    "delivery": [Scope.PLAN, Scope.LINK, Scope.CHANNEL, Scope.WEIGHT],
    "code": [Scope.CODE, Scope.BLOCKLENGTH],
    "power": [Scope.POWER, Scope.DESIGN],
    "measurement": [Scope.STOP, Scope.TARGET, Scope.SEED],
}
#: The choices of the keys that have readers of their own.
CHOICES = {"scheme": SCHEMES, "code": CODES, "sampling": ("plain", "rare")}
#: The columns with which a run resumes and checks itself. The manual only names them.
BOOKKEEPING = """
    base_key point_key pool_key power_key setting_key batch_frames earlier_errors power_sum
    weight_sum weight_square_sum user_weight_sum user_weight_square_sum bit_error_square_sum
    replica_weight_sum user_replica_weight_sum largest_weight user_largest_weight
""".split()  # noqa: SIM905


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")


def _values(name: str, reader: Reader) -> str:
    read = reader.read
    choices = CHOICES.get(name) or getattr(read, "keywords", {}).get("choices", ())
    words = [f"`{word}`" for word in [*choices, *(reader.words or ())]]
    if isinstance(read, Real | Count):
        high = "" if read.high == Count.high else _number(read.high)
        words.insert(0, f"{_number(read.low)}…{high}")
    elif read is truth:
        words = ["`true`", "`false`"]
    elif name == "coherence":
        words.insert(0, "an even number")
    return ", ".join(words)


def _key_row(name: str) -> list[str]:
    key, reader = KEYS[name], READERS[name]
    meaning = key.meaning or key.column.long_name
    if reader.per:
        meaning += f"; per {'level' if reader.per[0] == 'file' else reader.per[0]}"
    words = [word for word, value in (reader.words or {}).items() if value is None]
    defaults = DEFAULTS.get(name), *words, key.usual
    default = next((f"`{value_text(each)}`" for each in defaults if each is not None), "")
    return [f"`{name}`", meaning, _values(name, reader), default]


def _column_row(name: str, column: Column) -> list[str]:
    per = f"; per {' and '.join(column.dimensions)}" if column.dimensions else ""
    return [f"`{name}`", column.long_name + per]


def _table(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["| " + " | ".join(cells) + " |" for cells in (headings, *rows)]
    lines.insert(1, "|---" * len(headings) + "|")
    return "\n".join(lines).replace("|  |", "||").replace("|  |", "||") + "\n"


def tables() -> dict[str, str]:
    """The text of each table, by its name."""
    made = {
        name: _table(
            ["key", "meaning", "values", "default"],
            (_key_row(key) for key in keys_in(*scopes) if key in READERS),
        )
        for name, scopes in KEY_TABLES.items()
    }
    # A column is described once, under the first table that has it.
    shared = {name: each for name, each in POINTS.items() if name in GAPS and name in SOLUTIONS}
    listed = {*READERS, *BOOKKEEPING}
    for title, columns in ("shared", shared), ("points", POINTS), ("searches", GAPS | SOLUTIONS):
        rows = [_column_row(name, each) for name, each in columns.items() if name not in listed]
        made[title] = _table(["column", "meaning"], rows)
        listed |= set(columns)
    made["bookkeeping"] = ", ".join(f"`{name}`" for name in BOOKKEEPING) + ".\n"
    return made


def current(text: str) -> str:
    """A page with its tables made again."""
    made = tables()
    return TABLE.sub(lambda match: f"{match[1]}\n{made[match[2]]}\n{match[3]}", text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(current(page.read_text("utf-8")), "utf-8", newline="\n")
