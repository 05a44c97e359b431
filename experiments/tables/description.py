"""The one description of a table, from which its text, its LaTeX, its HTML and its plots follow."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any, Literal, NamedTuple

from cachecast.experiments.column import Row
from cachecast.experiments.study.values import value_text
from cachecast.experiments.tables.curves import Rows, distinct, setting_of

#: Turns a value that is not null into the text of its cell.
Format = Callable[[Any], str]
#: What a reference is. This sets its line in a plot, and which word of `hide` hides it.
Role = Literal[
    "predicted",
    "asymptote",
    "outage",
    "converse",
    "lower_bound",
    "any_placement",
    "uncoded_placement",
    "upper_bound",
]

ASYMPTOTE_LABEL = r"$n \to \infty$"
OUTAGE_LABEL = f"outage, {ASYMPTOTE_LABEL}"


@dataclass(frozen=True)
class Field:
    """A quantity that a table prints or a plot draws. It does not show if it is always null."""

    name: str
    #: Its heading in a table, on one or two lines. Without one it is only drawn.
    heading: str = ""
    text: Format = value_text
    #: What the heading stands for, if a note under the table should say so.
    meaning: str = ""
    #: Its name on an axis or in a legend.
    label: str = ""
    #: Its value in a row, if that is not simply the column `name`.
    derive: Callable[[Row], Any] | None = None
    #: The ends of its 95% interval in a row. An end that is not known is None.
    interval: Callable[[Row], Sequence[Any]] | None = None
    #: The format of those ends, if it is not `text`.
    end_text: Format | None = None
    #: On the scale "rate", the upper end of the interval stands for a rate that is 0 or null.
    scale: Literal["log", "rate"] | None = None
    #: For a search's answer: the edge of a plot that marks the searches which found none.
    edge: Literal["top", "bottom"] | None = None
    #: For a reference: the field that it is drawn with, and what it is to that field.
    against: str = ""
    role: Role = "predicted"

    @property
    def of(self) -> Callable[[Row], Any]:
        """The function that gives its value in a row."""
        return self.derive or methodcaller("get", self.name)

    def ends(self, row: Row) -> Sequence[Any]:
        """The ends of its interval in a row, which are None if it has none."""
        return self.interval(row) if self.interval else (None, None)

    def entry(self, which: int | str) -> "Field":
        """One entry of a vector: the one of this number, or of the number in this column."""
        of, interval = self.of, self.interval

        def pick(row: Row, vector: Sequence[Any] | None) -> Any:
            number = row[which] if isinstance(which, str) else which
            return vector[number - 1] if vector and number <= len(vector) else None

        return replace(
            self,
            derive=lambda row: pick(row, of(row)),
            interval=interval and (lambda row: [pick(row, ends) for ends in interval(row)]),
        )


class Caveat(NamedTuple):
    """A reason not to quote a row's value as it stands, and the sign that follows the value."""

    sign: str
    words: str
    holds: Callable[[Row], Any]
    #: What the sign means for such a row, and what to do about it.
    note: Callable[[Row], str]


WRONG = Caveat(
    "!",
    "wrong: run it again",
    lambda row: row.get("erratum"),
    lambda row: (
        f"marks a wrong result: {value_text(row['erratum']).rstrip('.')}. Run its study again to "
        "replace it."
    ),
)
UNTRUSTED = Caveat(
    "?",
    "not trusted",
    lambda row: row.get("trusted") is False,
    lambda _: (
        "marks an estimate that rests on too few frames or too uneven weights. It may be far too "
        "low, and its interval does not hold. Raise max_errors and max_frames, or use "
        "sampling = plain at a higher error rate."
    ),
)


@dataclass(frozen=True)
class Description:
    """Rows of one table, with all that a reader needs to know of them."""

    #: What the rows are called, such as "points".
    name: str
    rows: Rows
    #: The columns that tell its curves apart.
    keys: Sequence[str]
    fields: Sequence[Field]
    #: The field that is the result. It is printed with its interval and the signs of `caveats`.
    value: str = ""
    caveats: Sequence[Caveat] = ()
    #: The columns that run along each curve: the power, where the study gave it.
    along: Sequence[str] = ()
    notes: Sequence[str] = ()
    #: Further tables that follow it in the text, each under its `title`.
    appendices: Sequence["Description"] = ()
    title: str = ""
    #: A user chose the fields, so each is printed even if it is null, and without notes.
    chosen: bool = False

    def field(self, name: str) -> Field:
        """The field of this name, or else a plain one for that column."""
        return next((field for field in self.fields if field.name == name), Field(name))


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


def for_each(dimension: str, rows: Rows, of: Callable[[Row], Any]) -> list[Row]:
    """A row for each user or layer that the vector `of` has, numbered in the column `dimension`."""
    entries = []
    for row in rows:
        for index in range(len(of(row) or ())):
            entries.append({dimension: index + 1} | row)
            if dimension == "user" and row.get("user_trusted"):
                entries[-1]["trusted"] = bool(row["user_trusted"][index])
    return entries


def is_awgn(row: Row) -> bool:
    """Whether the row's channel is the paper's: no fading, and not a user's own."""
    return row.get("channel") is None and row.get("fading") in (None, "none")


def for_awgn(label: str, rows: Rows) -> str:
    """The name of a reference, which must not seem to be for another channel than AWGN."""
    return label if all(map(is_awgn, rows)) else f"{label} (AWGN)"


def as_predicted(label: str, rows: Rows) -> str:
    """The name of a prediction. It allows for fading, but not for a user's own channel."""
    return f"{label} (AWGN)" if distinct(rows, "channel") else label


def asymptotic_references(rows: Rows) -> list[Field]:
    """The references of every power in dB: lower bounds, and the scheme's power, as n → ∞."""
    # An easy demand is free to beat Theorem 1.
    easy = any(row["asymptotic_power"] < 0.999 * (row["lower_bound"] or 0) for row in rows)
    return [
        Field(
            "lower_bound_db",
            label=for_awgn("Theorem 1, worst demand" if easy else "Theorem 1", rows),
            derive=lambda row: decibels(row["lower_bound"]),
            against="power_db",
            role="lower_bound",
        ),
        Field(
            "any_placement_db",
            label=for_awgn(f"any placement, {ASYMPTOTE_LABEL}", rows),
            derive=_any_placement_db,
            against="power_db",
            role="any_placement",
        ),
        Field(
            "asymptote_db",
            label=for_awgn(ASYMPTOTE_LABEL, rows),
            derive=lambda row: decibels(row.get("tdma_power") or row["asymptotic_power"]),
            against="power_db",
            role="asymptote",
        ),
    ]


def _any_placement_db(row: Row) -> float | None:
    """That bound is on serving every demand, so it goes with the hardest one alone."""
    from cachecast.coding.caching.placement_bounds import any_placement_bound

    if not row.get("demands_compared") or (network := setting_of(row).network).subfiles:
        return None
    return decibels(any_placement_bound(network))


def design_notes(rows: Rows) -> list[str]:
    """What a reader of margins or gaps must know of the rows' designs and channels."""
    notes = []
    if any(row["power"] == 0 for row in rows):
        notes.append("Where nothing needs to be sent, the power is 0 and has no value in dB.")
    if (most := max(distinct(rows, "rounding_db"), default=0)) >= 0.005:
        notes.append(
            f"Rounding to whole bits accounts for up to {most:.2f} dB (the column rounding_db)."
        )
    if distinct(rows, "channel"):
        notes.append("On a channel of your own, the asymptote and the predictions are for AWGN.")
    if set(distinct(rows, "fading")) - {"none"}:
        notes.append("Under fading, margins and gaps are still over the asymptote for AWGN.")
    return notes
