"""Numbers as tables print them."""

import math
from collections.abc import Callable
from typing import Any

from cachecast.experiments.study.values import value_text
from cachecast.experiments.tables.curves import Rows

#: Turns a value that is not null into the text of its cell.
Format = Callable[[Any], str]


def decibels(power: float | None) -> float | None:
    """10·log10 of `power`, or None if there is none."""
    return 10 * math.log10(power) if power and power > 0 else None


def in_decibels(name: str) -> bool:
    """Whether the column's name says that it is in dB."""
    return "db" in name.split("_")


def db_text(value: float) -> str:
    """A value in dB, to two decimals."""
    return f"{value:z.2f}"


def db_format(rows: Rows, gap: str) -> Format:
    """Three decimals where two would hide the precision asked for, or leave a `gap` one digit."""
    fine = any((row.get("precision_db") or 1) <= 0.01 or abs(row[gap] or 1) < 0.1 for row in rows)
    return "{:z.3f}".format if fine else db_text


def count_text(count: int) -> str:
    """A count in at most eight characters."""
    return str(count) if count < 10**8 else f"{count:.2e}".replace("e+", "e")


def rate_text(rate: float, decimals: int = 2) -> str:
    """An error rate, as 1.23e-3."""
    return f"{rate:.{decimals}e}".replace("e-0", "e-").replace("e+0", "e") if rate else "0"


def rough_rate_text(rate: float) -> str:
    """An error rate that is only predicted, or the end of an interval, as 1.2e-3."""
    return rate_text(rate, 1)


def rounded_text(name: str, value: Any) -> str:
    """A value of any column, with no more digits than a paper would print."""
    if not isinstance(value, float):
        return value_text(value)
    if in_decibels(name):
        return f"{value:z.3f}" if 0.0005 < abs(value) < 0.1 else db_text(value)
    return rate_text(value) if "error" in name and value < 1 else value_text(value)
