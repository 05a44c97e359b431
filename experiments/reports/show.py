"""A table of points, gaps or solutions in the form that the flags of `show` ask for."""

import sys
from collections.abc import Sequence
from typing import Literal

from cachecast.experiments.reports.causes import CAUSES, with_causes
from cachecast.experiments.reports.chosen_columns import choose_columns
from cachecast.experiments.reports.gaps_report import causes_report, gaps_report
from cachecast.experiments.reports.json_and_csv import csv_text, json_text
from cachecast.experiments.reports.latex import latex_text
from cachecast.experiments.reports.points_report import points_report, users_report
from cachecast.experiments.reports.report_parts import is_untrusted, report
from cachecast.experiments.reports.row_bounds import with_bounds
from cachecast.experiments.reports.rows import as_spelled, is_solution, value_text
from cachecast.experiments.reports.solutions import solutions_report
from cachecast.experiments.reports.text_layout import table_text
from cachecast.experiments.reports.users import user_entries
from cachecast.experiments.storage.table import Row, Table
from cachecast.experiments.tables.curves import varying_keys
from cachecast.experiments.tables.points import of_event

Format = Literal["text", "json", "csv", "latex"]


#: The columns that follow the keys in a LaTeX table, unless others are chosen.
_POINTS = ("power_db", "margin_db", "frames", "error_rate", "error_low", "error_high")
_USERS = ("power_db", "user", "user_error_rate", "user_error_low", "user_error_high")
_GAPS = ("power_db", "converse_power_db", "gap_db", "gap_low_db", "gap_high_db", "converse_gap_db")
_SOLUTIONS = ("power_db", "solved_for", "answer", "answer_low", "answer_high", "error_rate")
_CAUSES = ("theorem1_db", "scheme_db", "rounding_db", "blocklength_db", "code_db", "power_db")


def table_output(
    table: Table,
    form: Format = "text",
    *,
    users: bool = False,
    causes: bool = False,
    columns: str | None = None,
) -> str:
    """What a command prints for the points, gaps or solutions in `table`.

    With `users` there is a row for each point and user, and with `causes` a gap is split into its
    causes. `columns` names the columns to print.
    """
    is_gaps = "gap_db" in table.columns
    rows, names = (with_bounds(table) if is_gaps else table).rows(), list(table.columns)
    for_latex: tuple[str, ...]
    text_report, for_latex = (gaps_report, _GAPS) if is_gaps else (points_report, _POINTS)
    if any(row.get("outage_power_db") is not None for row in rows):
        for_latex = (*for_latex, "outage_power_db")
    if "solved_for" in table.columns:
        text_report, for_latex = solutions_report, _SOLUTIONS
    if causes:
        rows, names = list(map(with_causes, rows)), [*names, *CAUSES]
        text_report, for_latex = causes_report, _CAUSES
    if form == "text" and columns is None:
        return (users_report if users else text_report)(rows)

    keys, whole = varying_keys(rows), rows
    if users:
        rows = [user_entries(row, user) for row in rows for user in range(len(row["noise"]))]
        names, for_latex = ["user", *names], (*_USERS, "bit_error_rate")
    if columns is not None:
        rows, names = choose_columns(rows, names, columns)
    elif form == "latex":
        names = [name for name in (*keys, *for_latex) if name in names]
        rows = rows if users else list(map(_as_printed, rows))

    if form in ("json", "csv"):
        if columns is not None and (doubtful := sum(bool(_warning(row)) for row in rows)):
            print(
                f"{doubtful} of these rows are wrong, not trusted or not converged; see the "
                "columns erratum, trusted and converged.",
                file=sys.stderr,
            )
        if form == "csv":
            return csv_text(rows, names)
        return json_text({name: row[name] for name in names} for row in rows)
    if any(map(_warning, rows)):
        rows, names = [row | {"warning": _warning(row)} for row in rows], [*names, "warning"]
    rows = [{name: as_spelled(name, row) for name in names} for row in rows]
    return latex_text(rows, names) if form == "latex" else _columns_report(whole, rows, names)


def _as_printed(row: Row) -> Row:
    """A point with the rates of its error event, or a gap without a power that was only tried."""
    if "gap_db" not in row:
        return row if is_solution(row) else of_event(row)
    return row | {"power_db": None} if row["gap_db"] is None else row


def _warning(row: Row) -> str:
    """Why the row's result must not be quoted as it stands, if there is a reason."""
    reasons = {
        "wrong": row.get("erratum"),
        "not trusted": not row["user_trusted"]
        if isinstance(row.get("user_trusted"), int)
        else is_untrusted(row),
        "not converged": row.get("converged") is False,
    }
    return ", ".join(reason for reason, holds in reasons.items() if holds)


def _columns_report(whole: Sequence[Row], rows: Sequence[Row], names: Sequence[str]) -> str:
    if not rows:
        return "No rows."
    cells = {name: lambda row, name=name: value_text(row[name]) for name in names}
    return report(whole, table_text(rows, [], cells), [])
