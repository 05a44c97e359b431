"""The answers of `solve` as text for people."""

import decimal
from collections.abc import Sequence

from cachecast.experiments.reports.report_parts import (
    marked,
    number,
    rate_text,
    report,
    warning_marks,
    warning_notes,
)
from cachecast.experiments.reports.text_layout import table_text
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.curves import grouped, varying_keys

_TITLES = {
    "blocklength": "The least blocklength",
    "cache": "The least cache",
    "file_rate": "The largest file rate",
}
_MOST_RATES_SHOWN = 5
_CUT_SHORT = "The search was cut short. Run solve again with the same output, and it goes on."
_ADVICE = {
    "out_of_range": "No value that this scheme and code can take meets the target. Raise the power "
    "or target_error, or try another scheme.",
    "error_floor": "The error rate levels off near the target. Raise the power or target_error.",
    "max_frames": "max_frames was spent first. Run solve again with a larger one, or with none.",
    "time_limit": _CUT_SHORT,
    "unfinished": _CUT_SHORT,
}


def solutions_report(rows: Sequence[Row]) -> str:
    """A table for each key that was solved for."""
    if not rows:
        return "No solutions."
    return "\n\n".join(_report(group) for group in grouped(rows, ["solved_for"]))


def _report(rows: Sequence[Row]) -> str:
    key = rows[0]["solved_for"]

    def value(row: Row, column: str, unknown: str = "-") -> str:
        return unknown if row[column] is None else _value_text(row[column], row)

    cells = {
        "power_db": number("power_db"),
        key: marked(lambda row: value(row, "answer"), warning_marks, rows),
        "interval": lambda row: (
            f"{value(row, 'answer_low', '?')}..{value(row, 'answer_high', '?')}"
        ),
        "predicted": lambda row: value(row, "predicted_answer"),
        "error_rate": lambda row: "-" if row["answer"] is None else rate_text(row["error_rate"], 2),
    }
    reasons = dict.fromkeys(row["stop_reason"] for row in rows if not row["converged"])
    if reasons:
        cells["stopped"] = lambda row: "" if row["converged"] else row["stop_reason"]
    notes = [
        f"{_TITLES[key]} that is measured to meet the target, with the error rate there. "
        "Whole bits make the curve jagged, so a neighbouring value may miss the target.",
        *(f"{reason}: {_ADVICE[reason]}" for reason in reasons),
        *warning_notes(rows),
    ]
    keys, rates = varying_keys(rows), ""
    few_rates = all(1 < len(row["subfile_rates"]) <= _MOST_RATES_SHOWN for row in rows)
    if key == "file_rate" and few_rates:
        rates = table_text(
            rows, keys, {"power_db": cells["power_db"], "subfile_rates": _rates_text}
        )
    return report(rows, table_text(rows, keys, cells), notes, rates)


def _rates_text(row: Row) -> str:
    rates = (_value_text(rate, row) for rate in row["subfile_rates"])
    return "-" if row["answer"] is None else f"[{', '.join(rates)}]"


def _value_text(value: float, row: Row) -> str:
    """Rounded towards the easier side, so that typing it in gives the same whole bits."""
    if row["solved_for"] == "blocklength":
        return f"{value:.0f}"
    digits = 2 + len(str(round(value * row["blocklength"])))
    rounding = decimal.ROUND_FLOOR if row["solved_for"] == "file_rate" else decimal.ROUND_CEILING
    exact = decimal.Decimal(f"{value:.13g}")
    return f"{decimal.Context(digits, rounding).plus(exact).normalize():f}"
