"""The descriptions of what searches found: gaps, with their bounds and causes, and solutions."""

import decimal
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from cachecast.experiments.column import Row
from cachecast.experiments.study.keys import MIXES
from cachecast.experiments.tables.curves import Rows, distinct, grouped, varying_keys
from cachecast.experiments.tables.description import (
    OUTAGE_LABEL,
    UNTRUSTED,
    WRONG,
    Caveat,
    Description,
    Field,
    Format,
    as_predicted,
    asymptotic_references,
    db_format,
    decibels,
    design_notes,
    for_awgn,
    is_awgn,
    rate_text,
    rough_rate_text,
)
from cachecast.experiments.tables.points import POWER

GAP_UNITS = "Powers are in dB, and gaps in dB over each scheme's own asymptote."
_CUT_SHORT = "The search was cut short. Run it again with the same output, and it goes on."
#: What each `stop_reason` says, and what to do about it.
_ADVICE = {
    "max_frames": "The frames were spent before the interval was as narrow as precision_db. Run "
    "it again with a larger max_frames, or with none; it goes on from these frames.",
    "time_limit": _CUT_SHORT,
    "unfinished": _CUT_SHORT,
    "error_floor": "No value that was tried meets the target clearly, or the curve is too flat "
    "there to locate a crossing. Look at the points, raise target_error, or try another code.",
    "out_of_range": "No value that was tried meets the target, up to the limit of this scheme and "
    "code. Raise the power or target_error, or try another scheme.",
    "any_power": "The target was met at the least power that was tried: the messages are so short "
    "that guessing is right often enough. Lower target_error.",
    "no reason stored": "Run the search again, with a larger max_frames if you gave one.",
}
_UNCONVERGED = Caveat(
    "*",
    "not converged",
    lambda row: row.get("converged") is False or row.get("stop_reason") == "any_power",
    lambda row: f"Not converged ({_stop_reason(row)}). {_ADVICE.get(_stop_reason(row), '')}",
)
_CAVEATS = (_UNCONVERGED, UNTRUSTED, WRONG)
#: The heading of each key's answer, and the label of its axis.
_ANSWERS = {
    "blocklength": ("least\nblocklength", "least blocklength $n$"),
    "cache": ("least\ncache", "least cache $M$ (bits per channel use)"),
    "file_rate": ("largest\nfile rate", "largest rate $R$ (bits per channel use)"),
}
_MOST_RATES_SHOWN = 5
_DEMAND = Field("demand", "hardest\ndemand", lambda demand: " ".join(map(str, demand)))
#: The demand that "hardest" chose, which may change along a curve.
_HARDEST = replace(_DEMAND, derive=lambda row: row["demand"] if _had_rivals(row) else None)
#: The scheme that a hybrid has taken up in place of its own placement.
_MIX = Field("mix", "hybrid\nmix", str, derive=lambda row: _taken_up(row))


def describe_gaps(rows: Rows) -> Description:
    """The power that meets the target and its gap, each beside its converse."""
    db = db_format(rows, "gap_db")
    power = replace(_power(db), label=at_target("power", rows), interval=_power_interval)
    gap = Field(
        "gap_db",
        "gap\n(dB)",
        db,
        label=at_target("gap", rows),
        interval=lambda row: (row["gap_low_db"], row["gap_high_db"]),
        edge="top",
    )
    predicted = Field("predicted_gap_db", "predicted\ngap", db, "the code's own prediction")
    fields = [*gap_fields(rows, power, gap), predicted, *_stop_fields(rows)]
    keys = varying_keys(rows, along=())
    notes = [GAP_UNITS, *_gap_notes(rows)]
    appendices = [_unanswered(rows, keys, "power (dB)"), _hardest_demands(rows, keys)]
    return Description("gaps", rows, keys, fields, gap.name, _CAVEATS, (), notes, appendices)


def gap_fields(rows: Rows, power: Field, gap: Field) -> list[Field]:
    """A `power` and its `gap`, measured or predicted, each followed by its references."""
    of_power = partial(Field, text=power.text, against=power.name)
    of_gap = partial(Field, text=gap.text, against=gap.name)
    return [
        _MIX,
        _HARDEST,
        power,
        of_power(
            "outage_power_db",
            "outage\npower",
            meaning="what these layers need in this fading, as n grows without limit",
            label=OUTAGE_LABEL,
            role="outage",
        ),
        of_power(
            "converse_power_db",
            "converse\npower",
            meaning="no scheme or code can do with less power",
            label=for_awgn("converse for any scheme", rows),
            role="converse",
        ),
        gap,
        of_gap("outage_gap_db", label=OUTAGE_LABEL, derive=_outage_gap_db, role="outage"),
        of_gap(
            "converse_gap_db",
            "converse\ngap",
            meaning="no code that delivers this scheme's layers can have a smaller gap",
            label=for_awgn("converse for this plan", rows),
            role="converse",
        ),
        of_gap(
            "approximate_gap_db",
            "normal\napprox.",
            meaning="the gap by the normal approximation",
            label=as_predicted("normal approximation", rows),
            derive=_normal_approximation_db,
        ),
        *asymptotic_references(rows),
    ]


def at_target(quantity: str, rows: Rows, at: str = "at error rate") -> str:
    """The label of an axis in dB, with the target error rate if there is only one."""
    targets = distinct(rows, "target_error")
    if len(targets) != 1 or distinct(rows, "user_targets"):
        return f"{quantity} (dB)"
    mantissa, exponent = f"{targets[0]:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g} \times "
    return f"{quantity} {at} ${factor}10^{{{int(exponent)}}}$ (dB)"


def describe_causes(rows: Rows, gap: str = "gap_db") -> Description:
    """Each power as a lower bound, plus what four causes add. They split the column `gap`."""
    db = db_format(rows, gap)
    fields = [
        _HARDEST,
        Field(
            "unavoidable_db", "any scheme\nneeds (dB)", db, "what is proven unavoidable as n grows"
        ),
        Field("scheme_db", "cost of\nscheme", db, "the most that a better scheme might gain"),
        Field("rounding_db", "cost of\nrounding", db, "what whole bits add"),
        Field("blocklength_db", "cost of\nfinite n", db, "what the blocklength is proven to force"),
        Field("code_db", "cost of\ncode", db, "the rest, lost by the code and by any time slots"),
        _power(db, gap),
    ]
    notes = ["In dB, the columns add up to the power."]
    awgn = list(filter(is_awgn, rows))
    if len(awgn) < len(rows):
        notes.append("The causes are known only for AWGN.")
    if any(row["unavoidable_db"] is None for row in awgn):
        notes.append("Where the bound asks for no power at all, it has no value in dB to add up.")
    if any(not row.get("demands_compared") or row.get("subfiles") for row in awgn):
        notes.append(
            'The bound for any placement needs demand = "hardest" and one rate for each level. '
            "Other rows have Theorem 1, which is loose unless the cache is small."
        )
    if any((row["scheme_db"] or 0) < -1e-3 for row in awgn):
        notes.append("A negative cost of scheme means that another demand needs more as n grows.")
    if any(row["power"] and row["converse_gap_db"] is None for row in awgn):
        notes.append("Without a converse, the costs of n and of the code cannot be told apart.")
    if any((row["blocklength_db"] or 0) < 0 for row in rows):
        notes.append(
            "Where the cost of n is negative, the converse lies under the scheme's asymptote. It "
            "allows better decoders than successive cancellation and, under an average power, "
            "silence in the frames that may fail."
        )
    keys = varying_keys(rows, along=())
    return Description(
        "gaps", rows, keys, fields, "power_db", _CAVEATS, (), notes + _gap_notes(rows)
    )


def describe_solutions(rows: Rows) -> Description:
    """The blocklength, cache or file rate that meets the target, beside the code's prediction."""
    solved = distinct(rows, "solved_for")
    heading, label = _ANSWERS[solved[0]] if len(solved) == 1 else ("answer", "")
    answer = Field(
        "answer",
        heading,
        "{:.13g}".format,
        label=label,
        interval=_answer_interval,
        derive=partial(_typeable, "answer"),
        scale="log" if solved == ["blocklength"] else None,
        edge="bottom" if solved == ["file_rate"] else "top",
    )
    predicted = Field(
        "predicted_answer",
        "predicted\nanswer",
        answer.text,
        label=as_predicted("predicted", rows),
        derive=partial(_typeable, "predicted_answer"),
        against="answer",
    )
    rate = Field("error_rate", "error\nrate", rate_text, derive=_rate_at_answer)
    notes = [
        "The answer was measured to meet the target, at the error rate beside it. Whole bits make "
        "the curve jagged, so a neighbouring value may miss the target."
    ]
    notes = notes if distinct(rows, "answer") else []
    keys = varying_keys(rows)
    rates = [POWER, Field("subfile_rates", "subfile rates", derive=_subfile_rates)]
    appendices = [
        _unanswered(rows, keys, "value"),
        Description("solutions", list(filter(_subfile_rates, rows)), keys, rates),
    ]
    notes += demand_notes(rows)
    fields = [POWER, _MIX, _HARDEST, answer, predicted, rate, *_stop_fields(rows)]
    return Description(
        "solutions", rows, keys, fields, answer.name, _CAVEATS, ("power",), notes, appendices
    )


def _power(text: Format, gap: str = "gap_db") -> Field:
    """The power at the answer. Without an answer, an old row holds the last power that it tried."""
    return replace(
        POWER,
        text=text,
        derive=lambda row: None if row[gap] is None else row["power_db"],
        edge="top",
    )


def _power_interval(row: Row) -> list[float | None]:
    zero_db, ends = decibels(row["asymptotic_power"]), (row["gap_low_db"], row["gap_high_db"])
    return [None if end is None or zero_db is None else zero_db + end for end in ends]


def _outage_gap_db(row: Row) -> float | None:
    power_db, zero_db = row.get("outage_power_db"), decibels(row["asymptotic_power"])
    return None if power_db is None or zero_db is None else float(power_db - zero_db)


def _normal_approximation_db(row: Row) -> float | None:
    """The normal approximation that suits the row's code. Gaussian codebooks have their own."""
    gaussian = row["code"] in ("gaussian", "gaussian-ensemble")
    return row.get("gaussian_normal_gap_db" if gaussian else "normal_gap_db")


def _had_rivals(row: Row) -> bool:
    return (row.get("demands_compared") or 0) > 1 or row.get("every_demand") == 0


def _taken_up(row: Row) -> str | None:
    return row["mix"] if row.get("mix") in MIXES[1:] else None


def demand_notes(rows: Rows) -> list[str]:
    """What was compared to find the hardest demands, where there was anything to compare."""
    notes = []
    if (compared := max(distinct(rows, "demands_compared"), default=0)) > 1:
        tied = max(distinct(rows, "demands_tied"), default=0)
        others = f" Up to {tied} others may need as much." if tied else ""
        notes.append(f"The hardest of up to {compared} demands is shown.{others}")
    if partial_rows := sum(row.get("every_demand") == 0 for row in rows):
        where = f" in {partial_rows} of {len(rows)} rows" if len(rows) > 1 else ""
        notes.append(
            f"Some demands were left out{where}, and may need more: they are too many to compare, "
            "or the code or the given powers do not fit them."
        )
    return notes


def _gap_notes(rows: Rows) -> list[str]:
    notes = [*demand_notes(rows), *design_notes(rows)]
    if any(row.get("revision") == 1 and row["error_event"] == "each-user" for row in rows):
        notes.append(
            "Under error_event = each-user, release 1 could store layer_powers that miss the "
            "target at the gap. To check them, run gap with another output."
        )
    return notes


def _stop_reason(row: Row) -> str:
    """Why the search ended. Release 1 recorded no reason."""
    return row.get("stop_reason") or ("converged" if row["converged"] else "no reason stored")


def _stop_fields(rows: Rows) -> list[Field]:
    """A column of reasons, if the notes alone would not tell which row has which."""
    several = len(set(map(_stop_reason, filter(_UNCONVERGED.holds, rows)))) > 1
    return [Field("stopped", "stopped\nby", derive=_stop_reason)] if several else []


def _unanswered(rows: Rows, keys: Sequence[str], tried: str) -> Description:
    """What the searches that found no crossing did measure. `tried` names what they varied."""
    short = "{:.5g}".format
    fields = [
        Field("tried_low", f"lowest\n{tried}", short),
        Field("tried_high", f"highest\n{tried}", short),
        Field("lowest_error_rate", "lowest\nerror rate", rough_rate_text),
        Field("lowest_error_at", f"at this\n{tried}", short),
    ]
    rows = [row for row in rows if row.get("tried_low") is not None]
    return Description("searches", rows, keys, fields, title="What was tried without an answer:")


def _hardest_demands(rows: Rows, keys: Sequence[str]) -> Description:
    """For each setting whose demands were swept, the one that needs the most power."""
    others, hardest = [key for key in keys if key != "demand"], []
    # A row of demand = "hardest" is a summary itself, and may repeat one of the others.
    swept = [row for row in rows if "demand" in keys and not row.get("demands_compared")]
    for group in grouped(swept, others):
        most, *rest = sorted(group, key=_needed_db, reverse=True)
        if rest and _needed_db(most) > -math.inf:
            lowest = _power_interval(most)[0]
            highs = (_power_interval(row)[1] for row in rest if row["power"] != 0)
            overlaps = sum(lowest is None or high is None or high >= lowest for high in highs)
            hardest.append(most | {"overlaps": overlaps, "mean_db": _mean_power_db(group)})
    fields = [
        _DEMAND,
        _power(POWER.text),
        Field("overlaps", "demands\ntied", meaning="others whose intervals overlap this one's"),
        Field("mean_db", "mean power\n(dB)", POWER.text, "over all demands, by demand_weight"),
    ]
    title = "The demand that needs the most power:"
    return Description("demands", hardest, others, fields, POWER.name, _CAVEATS, title=title)


def _needed_db(row: Row) -> float:
    """The power that a demand needs. One for which no power was found counts as the hardest."""
    if row["power"] == 0 or row.get("stop_reason") == "any_power":
        return -math.inf
    return math.inf if row["gap_db"] is None else float(row["power_db"])


def _mean_power_db(rows: Rows) -> float | None:
    """The mean power, if `rows` answer for every class of demands exactly once."""
    weights = [row.get("demand_weight") or 0 for row in rows]
    answered = all(row["gap_db"] is not None or row["power"] == 0 for row in rows)
    if not answered or not math.isclose(sum(weights), 1, rel_tol=1e-9):
        return None
    return decibels(sum(weight * row["power"] for weight, row in zip(weights, rows, strict=True)))


def _rate_at_answer(row: Row) -> float | None:
    return None if row["answer"] is None else row["error_rate"]


def _answer_interval(row: Row) -> list[float | None]:
    return [_typeable(end, row) for end in ("answer_low", "answer_high")]


def _subfile_rates(row: Row) -> str | None:
    """The rates behind a file rate that was found, if there are a few."""
    rates, found = row["subfile_rates"], row["solved_for"] == "file_rate" and row["answer"]
    if found and row.get("subfiles"):
        return str(row["subfiles"])
    if not found or not 1 < len(rates) <= _MOST_RATES_SHOWN:
        return None
    return f"[{', '.join(f'{_rounded(rate, row):.13g}' for rate in rates)}]"


def _typeable(name: str, row: Row) -> float | None:
    return None if row[name] is None else _rounded(row[name], row)


def _rounded(value: float, row: Row) -> float:
    """Rounded towards the easier side, so that typing it in gives the same whole bits."""
    if row["solved_for"] == "blocklength":
        return round(value)
    digits = 2 + len(str(round(value * row["blocklength"])))
    rounding = decimal.ROUND_FLOOR if row["solved_for"] == "file_rate" else decimal.ROUND_CEILING
    return float(decimal.Context(digits, rounding).plus(decimal.Decimal(f"{value:.13g}")))
