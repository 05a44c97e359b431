"""What the gaps of several demands say together: the hardest demand, and the mean power."""

import math
from collections.abc import Sequence

from cachecast.experiments.reports.report_parts import gap_marks, marked, number
from cachecast.experiments.reports.rows import value_text
from cachecast.experiments.reports.text_layout import paragraph, table_text
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.cells import decibels
from cachecast.experiments.tables.curves import grouped


def demand_summary(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """For each setting whose demands were swept, the one that needs the most power."""
    if "demand" not in keys:
        return ""
    others = [key for key in keys if key != "demand"]
    hardest = []
    # A row of demand = "hardest" is a summary itself, and may repeat one of the others.
    for group in grouped([row for row in rows if not row.get("demands_compared")], others):
        most, *rest = sorted(group, key=_needed_db, reverse=True)
        lowest = _end_db(most, "gap_low_db", -math.inf)
        overlaps = sum(_end_db(row, "gap_high_db", math.inf) >= lowest for row in rest)
        if _needed_db(most) > -math.inf and rest:
            known = {} if most["gap_db"] is not None else {"power_db": None}
            hardest.append(most | known | {"overlaps": overlaps, "mean_db": _mean_power_db(group)})
    if not hardest:
        return ""
    cells = {
        "demand": lambda row: value_text(row["demand"]),
        "power_db": marked(number("power_db"), gap_marks, hardest),
        "overlaps": number("overlaps", "d"),
    }
    title = "The demand that needs the most, and how many others' intervals overlap its own"
    if any(row["mean_db"] is not None for row in hardest):
        cells["mean_db"] = number("mean_db")
        title += ". mean_db is the mean power over all demands, weighted by demand_weight"
    return f"{paragraph(title + ':')}\n{table_text(hardest, others, cells)}"


def demand_notes(rows: Sequence[Row]) -> list[str]:
    """What `demand = "hardest"` compared, if any row has it."""
    chosen = [row for row in rows if row.get("demands_compared")]
    if not chosen:
        return []
    most = max(row["demands_compared"] for row in chosen)
    tied = max(row["demands_tied"] or 0 for row in chosen)
    note = f"Of up to {most} distinct demands, the hardest is the one shown."
    return [f"{note} Up to {tied} others could not be ruled out." if tied else note]


def _needed_db(row: Row) -> float:
    """The power that a demand needs. One for which no power was found counts as the hardest."""
    if row["power"] == 0 or row.get("stop_reason") == "any_power":
        return -math.inf
    return math.inf if row["gap_db"] is None else float(row["power_db"])


def _mean_power_db(rows: Sequence[Row]) -> float | None:
    """The mean power, if `rows` answer for every class of demands exactly once."""
    weights = [row.get("demand_weight") or 0 for row in rows]
    answered = all(row["gap_db"] is not None or row["power"] == 0 for row in rows)
    if not answered or not math.isclose(sum(weights), 1, rel_tol=1e-9):
        return None
    return decibels(sum(weight * row["power"] for weight, row in zip(weights, rows, strict=True)))


def _end_db(row: Row, end: str, unknown: float) -> float:
    """An end of a gap's interval, as a power in dB."""
    asymptote = decibels(row["asymptotic_power"])
    if row["power"] == 0:
        return -math.inf
    return unknown if row[end] is None or asymptote is None else float(row[end] + asymptote)
