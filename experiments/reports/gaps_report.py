"""Gaps as text for people: measured or predicted, beside their lower bounds, or by cause."""

import math
from collections.abc import Sequence

from cachecast.experiments.reports.demand_summary import demand_notes, demand_summary
from cachecast.experiments.reports.report_parts import (
    Cell,
    common_notes,
    gap_marks,
    marked,
    number,
    report,
    stopped_short,
)
from cachecast.experiments.reports.rows import is_awgn, normal_approximation_db
from cachecast.experiments.reports.text_layout import paragraph, table_text
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.curves import distinct, varying_keys

_CUT_SHORT = "The search was cut short. Run gap again with the same output, and it goes on."
#: What to do about each `stop_reason`. Release 1 recorded none.
_ADVICE = {
    "max_frames": "The frames were spent before the interval was as narrow as precision_db. Run "
    "gap again with a larger max_frames, or with none; it goes on from these frames.",
    "time_limit": _CUT_SHORT,
    "unfinished": _CUT_SHORT,
    "error_floor": "The error rate levels off near or above target_error, so more "
    "power or frames will not help. Raise target_error or blocklength, or try another code. "
    "show without --gaps lists the rates that were reached.",
    "any_power": "Any power meets this target: the messages are so short that guessing is right "
    "often enough. Lower target_error.",
    None: "The search stopped short of precision_db. Run gap again to go on, with a larger "
    "max_frames if you gave one.",
}
_LEGEND = {
    "least_db": "no scheme or code can do with less power",
    "outage_db": "the power that these layers need in this fading, as n grows without limit",
    "bound": "no code that delivers this scheme's layers can have a smaller gap",
    "normal": "the normal approximation",
    "design": "the code's own prediction",
}
_CAUSES = {
    "scheme": "scheme_db",
    "bits": "rounding_db",
    "length": "blocklength_db",
    "code": "code_db",
}


def gaps_report(rows: Sequence[Row]) -> str:
    """The power that meets the target and its gap, each beside its lower bound."""
    if not rows:
        return "No gaps."
    keys, form = varying_keys(rows), _format(rows)
    low, high = number("gap_low_db", form, "?"), number("gap_high_db", form, "?")

    def interval(row: Row) -> str:
        undefined = row["power"] == 0 or row.get("stop_reason") == "any_power"
        return "-" if undefined else f"{low(row)}..{high(row)}"

    cells = {
        **_demand_cell(rows, keys),
        "power_db": _power(form),
        **_if_known(rows, least_db=number("converse_power_db", form)),
        **_if_known(rows, outage_db=number("outage_power_db", form)),
        "gap_db": marked(number("gap_db", form), gap_marks, rows),
        "95% interval": interval,
        **_if_known(rows, bound=number("converse_gap_db", form), normal=_normal(form)),
    }
    design = number("predicted_gap_db", form)
    if any(design(row) not in ("-", _normal(form)(row)) for row in rows):
        cells["design"] = design
    if len(_stop_reasons(rows)) > 1:
        cells["stopped"] = lambda row: row["stop_reason"] or "-" if stopped_short(row) else ""
    notes = [_legend(cells), *demand_notes(rows), *_notes(rows)]
    return report(rows, table_text(rows, keys, cells), notes, demand_summary(rows, keys))


def finite_report(rows: Sequence[Row]) -> str:
    """The rows of `predict --finite`: predicted powers and gaps, their bounds and their causes."""
    keys, form = varying_keys(rows), _format(rows)
    cells = {
        **_demand_cell(rows, keys),
        "power_db": number("power_db", form),
        **_if_known(rows, least_db=number("converse_power_db", form)),
        **_if_known(rows, outage_db=number("outage_power_db", form)),
        "design": number("predicted_gap_db", form),
        **_if_known(rows, bound=number("converse_gap_db", form), normal=_normal(form)),
    }
    notes = [f"Nothing was simulated: power_db is predicted. {_legend(cells)}", *common_notes(rows)]
    causes = "\n".join(map(paragraph, _causes_notes(rows)))
    return report(rows, table_text(rows, keys, cells), notes, _causes_table(rows, keys), causes)


def causes_report(rows: Sequence[Row]) -> str:
    """Each measured power as Theorem 1's, plus what four causes add. `rows` have `CAUSES`."""
    if not rows:
        return "No gaps."
    return report(rows, _causes_table(rows, varying_keys(rows)), _causes_notes(rows) + _notes(rows))


def _causes_table(rows: Sequence[Row], keys: Sequence[str]) -> str:
    form = _format(rows)
    cells = {
        **_demand_cell(rows, keys),
        "Theorem 1": number("theorem1_db", form),
        **{heading: number(name, form) for heading, name in _CAUSES.items()},
        "power_db": marked(_power(form), gap_marks, rows),
    }
    return table_text(rows, keys, cells)


def _causes_notes(rows: Sequence[Row]) -> list[str]:
    notes = [
        "In dB, the columns add up to power_db. Theorem 1: the least power for this demand as n "
        "grows without limit. scheme: how far this scheme's asymptote is above that. bits: "
        "rounding to whole bits. length: what the blocklength is proven to force. code: what is "
        "left to the code and its decoder."
    ]
    if not all(map(is_awgn, rows)):
        notes.append("The causes are known only for AWGN.")
    if "tdma" in distinct(rows, "access"):
        notes.append("Under TDMA, code also holds what time slots lose against superposed layers.")
    if any(row["theorem1_db"] is None and is_awgn(row) for row in rows):
        notes.append("Where Theorem 1 asks for no power at all, it has no value in dB to add up.")
    if any((row["blocklength_db"] or 0) < 0 for row in rows):
        notes.append(
            "Where length is negative, the bound lies under the scheme's asymptote. It allows "
            "better decoders than successive cancellation and, under an average power, silence in "
            "the frames that may fail."
        )
    return notes


def _notes(rows: Sequence[Row]) -> list[str]:
    advice = [
        f"* Not converged{f' ({reason})' if reason else ''}. {_ADVICE.get(reason, _ADVICE[None])}"
        for reason in _stop_reasons(rows)
    ]
    if any(row.get("revision") == 1 and row["error_event"] == "each-user" for row in rows):
        advice.append(
            "Under error_event = each-user, release 1 could store layer_powers that miss the "
            "target at the gap. To check them, run gap with another output."
        )
    return common_notes(rows) + advice


def _legend(cells: dict[str, Cell]) -> str:
    meanings = (f"{heading}: {text}." for heading, text in _LEGEND.items() if heading in cells)
    return " ".join(["Gaps are in dB over each scheme's own asymptote.", *meanings])


def _if_known(rows: Sequence[Row], **cells: Cell) -> dict[str, Cell]:
    return {name: cell for name, cell in cells.items() if any(cell(row) != "-" for row in rows)}


def _demand_cell(rows: Sequence[Row], keys: Sequence[str]) -> dict[str, Cell]:
    """The demand that "hardest" chose, which may change along a curve."""
    if "demand" in keys or not distinct(rows, "demands_compared"):
        return {}
    return {"demand": lambda row: " ".join(map(str, row["demand"]))}


def _power(form: str) -> Cell:
    power = number("power_db", form)
    # Without an answer, the power is only the last one tried.
    return lambda row: "-" if row.get("gap_db", 0) is None else power(row)


def _normal(form: str) -> Cell:
    return lambda row: (
        "-" if (gap_db := normal_approximation_db(row)) is None else format(gap_db, form)
    )


def _stop_reasons(rows: Sequence[Row]) -> list[str | None]:
    return list(dict.fromkeys(row.get("stop_reason") for row in rows if stopped_short(row)))


def _format(rows: Sequence[Row]) -> str:
    """Three decimals where two would hide the precision asked for, or leave a gap one digit."""
    finest = min(row.get("precision_db") or math.inf for row in rows)
    smallest = min(abs(row.get("gap_db", row["predicted_gap_db"]) or math.inf) for row in rows)
    return "z.3f" if finest <= 0.01 or smallest < 0.1 else "z.2f"
