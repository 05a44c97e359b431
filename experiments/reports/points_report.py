"""Points as text for people: measured error rates beside predicted ones, overall or by user."""

from collections.abc import Sequence

from cachecast.experiments.reports.report_parts import (
    Cell,
    common_notes,
    count_text,
    marked,
    number,
    rate_text,
    report,
    warning_marks,
)
from cachecast.experiments.reports.rows import is_weighted
from cachecast.experiments.reports.text_layout import table_text
from cachecast.experiments.reports.users import of_user
from cachecast.experiments.storage.crossings import crossing_rows
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.curves import grouped, varying_keys
from cachecast.experiments.tables.points import of_event

#: The error rate at which a waterfall's power is read off.
CROSSING_ERROR = 1e-2

_CROSSING_HEADINGS = {
    "measured": "power_db",
    "+/-": "half_width_db",
    "predicted": "predicted_power_db",
    "asymptote": "asymptotic_power_db",
    "gap": "gap_db",
}


def points_report(rows: Sequence[Row]) -> str:
    """Error rates, curve by curve, and the power at which each curve crosses 1e-2."""
    if not rows:
        return "No points."
    events = list(map(of_event, rows))
    keys = varying_keys(events)
    curves = _curves(events, keys)
    cells = {
        "margin_db": number("margin_db"),
        "power_db": number("power_db"),
        **_rate_cells(events),
        "predicted": lambda row: rate_text(row["predicted_error"]),
    }
    notes = _notes(events)
    if any(row.get("error_event") == "each-user" for row in rows):
        notes.insert(0, "Under error_event = each-user, errors and rates are the worst user's.")
    ordered = [row for curve in curves for row in curve]
    table = table_text(ordered, keys, cells, sections=len(curves) < len(rows))
    return report(rows, table, notes, _crossings(rows, keys))


def users_report(rows: Sequence[Row]) -> str:
    """Each user's frame and bit error rates at each point."""
    if not rows:
        return "No points."
    keys = varying_keys(rows)
    points = [point for curve in _curves(rows, keys) for point in curve]
    users = [of_user(point, user) for point in points for user in range(len(point["noise"]))]
    cells = {
        "power_db": number("power_db"),
        "user": number("user", "d"),
        **_rate_cells(users),
        "bit_error_rate": lambda row: rate_text(row.get("bit_error_rate"), 2),
    }
    notes = _notes(users)
    if any(row.get("bit_error_rate") is None for row in users):
        notes.append("Bit errors are counted only where real bits are sent, in plain frames.")
    return report(rows, table_text(users, keys, cells, sections=True), notes)


def _curves(rows: Sequence[Row], keys: Sequence[str]) -> list[list[Row]]:
    return [sorted(curve, key=lambda row: row["power"]) for curve in grouped(rows, keys)]


def _rate_cells(rows: Sequence[Row]) -> dict[str, Cell]:
    return {
        "frames": lambda row: count_text(row["frames"]) + "*" * _cut_short(row),
        "errors": lambda row: count_text(row["frame_errors"]),
        "error_rate": marked(lambda row: rate_text(row["error_rate"], 2), warning_marks, rows),
        "95% interval": lambda row: (
            f"{rate_text(row['error_low'])}..{rate_text(row['error_high'])}"
        ),
    }


def _notes(rows: Sequence[Row]) -> list[str]:
    notes = []
    if any(map(_cut_short, rows)):
        notes.append("* Cut short. Run the study again to go on.")
    if any(row.get("interval_method") == "across-seeds" for row in rows):
        notes.append("Where the seed picks the codebook, error_rate is the mean over the seeds.")
    if any(map(is_weighted, rows)):
        notes.append("Importance sampling weights its errors, so error_rate is not errors/frames.")
    if any(row.get("sampling") == "rare" and not is_weighted(row) for row in rows):
        notes.append(
            "Plain frames were run where errors are common or predicted under 1e-30, and where no "
            "rare-event method is sound (your own channel, or errors not due to deep fades); see "
            "the column sampler and docs/rare-events.md."
        )
    return notes + common_notes(rows)


def _crossings(rows: Sequence[Row], keys: Sequence[str]) -> str:
    crossings = crossing_rows(rows, CROSSING_ERROR)
    if all(row["power_db"] is None for row in crossings):
        return ""
    cells = {heading: number(name) for heading, name in _CROSSING_HEADINGS.items()}
    cells["measured"] = marked(
        cells["measured"],
        lambda row: "" if row["power_db"] is None else warning_marks(row),
        crossings,
    )
    title = f"Power in dB at an error rate of {CROSSING_ERROR:g}, interpolated between points:"
    return f"{title}\n{table_text(crossings, keys, cells)}"


def _cut_short(row: Row) -> bool:
    return row.get("stop_reason") in ("time_limit", "unfinished")
