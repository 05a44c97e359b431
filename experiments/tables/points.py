"""The descriptions of measured error rates: overall, by user, and where they cross a rate."""

from dataclasses import replace
from operator import itemgetter

from cachecast.experiments.column import Row
from cachecast.experiments.tables.curves import Rows, distinct, varying_keys
from cachecast.experiments.tables.description import (
    OUTAGE_LABEL,
    UNTRUSTED,
    WRONG,
    Caveat,
    Description,
    Field,
    as_predicted,
    asymptotic_references,
    count_text,
    db_text,
    decibels,
    design_notes,
    for_awgn,
    for_each,
    rate_text,
    rough_rate_text,
)

_CUT_SHORT = Caveat(
    "*",
    "cut short",
    lambda row: row.get("stop_reason") in ("time_limit", "unfinished"),
    lambda _: "Cut short. Run the study again to go on.",
)
POWER = Field("power_db", "power\n(dB)", db_text)
_EBN0 = Field("ebn0_db", "Eb/N0\n(dB)", db_text)
_FRAMES = Field("frames", "frames", count_text)
_RATE = Field(
    "error_rate",
    "error\nrate",
    rate_text,
    label="frame error rate",
    interval=itemgetter("error_low", "error_high"),
    end_text=rough_rate_text,
    scale="rate",
)
_USER_RATE = replace(
    _RATE,
    name="user_error_rate",
    label="user's frame error rate",
    interval=itemgetter("user_error_low", "user_error_high"),
)
_BIT_RATE = Field(
    "bit_error_rate",
    "BER",
    rate_text,
    meaning="the user's bit error rate",
    end_text=rough_rate_text,
    label="bit error rate",
    interval=lambda row: (row.get("bit_error_low"), row.get("bit_error_high")),
    scale="rate",
)


def describe_points(points: Rows) -> Description:
    """The error rate of each point, beside the code's prediction."""
    rows, events = list(map(of_event, points)), distinct(points, "error_event")
    fields = [
        _EBN0 if typed_in_ebn0(rows) else Field("margin_db", "margin\n(dB)", db_text),
        POWER,
        _FRAMES,
        Field("frame_errors", "errors", count_text),
        replace(_RATE, label="worst user's error rate") if events == ["each-user"] else _RATE,
        Field(
            "predicted_error",
            "predicted\nerror rate",
            rough_rate_text,
            label=as_predicted("predicted", rows),
            against="error_rate",
        ),
        *(replace(field, heading="") for field in (_USER_RATE, _BIT_RATE)),
        # No column holds these two curves. A plot computes them.
        Field("outage_curve", label=OUTAGE_LABEL, against="error_rate", role="outage"),
        Field(
            "converse_curve",
            label=for_awgn("converse for any scheme", rows),
            against="error_rate",
            role="converse",
        ),
        *asymptotic_references(rows),
    ]
    notes = _notes(rows, _RATE)
    if "each-user" in events:
        notes.insert(0, "Under error_event = each-user, errors and rates are the worst user's.")
    caveats = _CUT_SHORT, UNTRUSTED, WRONG
    return Description(
        "points", rows, varying_keys(rows), fields, _RATE.name, caveats, ("power",), notes
    )


def describe_users(points: Rows) -> Description:
    """Each user's frame and bit error rates at each point."""
    rows = for_each("user", points, itemgetter("noise"))
    errors, rate, bit_rate = (
        field.entry("user")
        for field in (Field("user_errors", "errors", count_text), _USER_RATE, _BIT_RATE)
    )
    notes = _notes(rows, rate)
    if None in map(bit_rate.of, rows):
        notes.append("Bit errors are counted only where real bits are sent, in plain frames.")
    power = _EBN0 if typed_in_ebn0(rows) else POWER
    fields = [power, Field("user", "user"), _FRAMES, errors, rate, bit_rate]
    return replace(describe_points(points), rows=rows, fields=fields, value=rate.name, notes=notes)


def describe_crossings(rows: Rows) -> Description:
    """The power at which each curve of points crosses an error rate."""
    fields = [
        *[replace(_EBN0, derive=_crossing_ebn0_db)] * typed_in_ebn0(rows),
        POWER,
        Field("half_width_db", "95% half-\nwidth", db_text),
        Field("predicted_power_db", "predicted\npower", db_text),
        Field("asymptotic_power_db", "asymptotic\npower", db_text),
        Field("gap_db", "gap\n(dB)", db_text),
    ]
    rate = min(distinct(rows, "error_rate"), default=0)
    title = f"Power in dB at an error rate of {rate:g}, interpolated between points:"
    keys = varying_keys(rows, along=())
    return Description("crossings", rows, keys, fields, POWER.name, [WRONG], title=title)


def typed_in_ebn0(points: Rows) -> bool:
    """Whether the studies of all these points gave their power as Eb/N0."""
    return distinct(points, "power_key") == ["ebn0_db"]


def _crossing_ebn0_db(crossing: Row) -> float | None:
    """A crossing has the `power` and the `ebn0_db` of its curve's first point."""
    at_db, first_db = crossing["power_db"], decibels(crossing["power"])
    return None if at_db is None or first_db is None else crossing["ebn0_db"] + at_db - first_db


def of_event(point: Row) -> Row:
    """`point` with the counts and rates of its `error_event`.

    For "each-user" they are those of the user who fails most often, whatever the users' targets.
    The prediction is that some user fails, so it is then left out.
    """
    if point["error_event"] != "each-user" or not point["frames"]:
        return point
    rates = [rate or 0 for rate in point["user_error_rate"] or [None] * len(point["noise"])]
    worst = rates.index(max(rates))
    own = {
        name: point[f"user_{name}"] and point[f"user_{name}"][worst]
        for name in ("error_rate", "error_low", "error_high")
    }
    if point.get("user_trusted"):
        own["trusted"] = bool(point["user_trusted"][worst])
    return point | own | {"frame_errors": point["user_errors"][worst], "predicted_error": None}


def is_weighted(point: Row) -> bool:
    """Whether the point's frames were drawn from another law than the channel's, and weighted."""
    return bool((point.get("sampler") or point.get("sampling") or "plain") != "plain")


def _notes(rows: Rows, rate: Field) -> list[str]:
    notes = []
    if "across-seeds" in distinct(rows, "interval_method"):
        notes.append("Where the seed picks the codebook, the rate is the mean over the seeds.")
    if any(map(is_weighted, rows)):
        notes.append("Rare-event sampling weights its errors, so the rate is not errors/frames.")
    if None in map(rate.of, rows):
        notes.append("< marks an upper limit: no weighted frame failed, so there is no estimate.")
    if any(row.get("sampling") == "rare" and not is_weighted(row) for row in rows):
        notes.append(
            "Plain frames were run where errors are common or predicted under 1e-30, and where no "
            "rare-event method is sound (your own channel, or errors not due to deep fades); see "
            "the column sampler and docs/methods.md."
        )
    return notes + design_notes(rows)
