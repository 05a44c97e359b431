"""What the text reports share: their heading, their number formats, and their warnings."""

from collections.abc import Callable, Sequence

from cachecast.experiments.reports.rows import is_awgn, is_weighted, value_text
from cachecast.experiments.reports.text_layout import key_line, paragraph
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.curves import distinct, shared_keys

Cell = Callable[[Row], str]

#: A later layer of at most this many bits has too few words to look like random interference.
_FEW_BITS = 4
_UNTRUSTED = (
    "? marks an estimate that rests on too few frames or too uneven weights. It may be far too "
    "low, and its interval does not hold. Raise max_errors and max_frames, or use sampling = plain "
    "at a higher error rate."
)


def report(rows: Sequence[Row], table: str, notes: Sequence[str], *more: str) -> str:
    """The keys that all `rows` share, their `table`, the notes on it, and any further tables."""
    parts = (_heading(rows), table, "\n".join(map(paragraph, notes)), *more)
    return "\n\n".join(filter(None, parts))


def number(name: str, form: str = "z.2f", null: str = "-") -> Cell:
    """The cell that prints the column `name` in this format."""
    return lambda row: null if row.get(name) is None else format(row[name], form)


def count_text(count: int) -> str:
    """A count in at most eight characters."""
    return str(count) if count < 10**8 else f"{count:.2e}".replace("e+", "e")


def rate_text(rate: float | None, decimals: int = 1) -> str:
    """An error rate, as 1.2e-3."""
    if not rate:
        return "-" if rate is None else "0"
    return f"{rate:.{decimals}e}".replace("e-0", "e-").replace("e+0", "e")


def is_untrusted(row: Row) -> bool:
    """Whether the row's rare-event estimate failed its checks."""
    return row.get("trusted") is False


def warning_marks(row: Row) -> str:
    """What follows a number that must not be quoted: ? if it is not trusted, ! if it is wrong."""
    return "?" * is_untrusted(row) + "!" * bool(row.get("erratum"))


def marked(cell: Cell, marks: Cell, rows: Sequence[Row]) -> Cell:
    """`cell` followed by its `marks`, padded so that the digits of all `rows` stay in line."""
    width = max(len(marks(row)) for row in rows)
    return lambda row: cell(row) + marks(row).ljust(width)


def common_notes(rows: Sequence[Row]) -> list[str]:
    """The notes that points and gaps both need."""
    notes = []
    if any(row["power"] == 0 for row in rows):
        notes.append("Where nothing needs to be sent, the power is 0 and has no value in dB.")
    if (most := max(row.get("rounding_db") or 0 for row in rows)) >= 0.005:
        notes.append(
            f"Rounding to whole bits accounts for up to {most:.2f} dB (the column rounding_db)."
        )
    if distinct(rows, "channel"):
        notes.append("On a channel of your own, the asymptote and the predictions are for AWGN.")
    if set(distinct(rows, "fading")) - {"none"}:
        notes.append("Under fading, margins and gaps are still over the asymptote for AWGN.")
    return notes + _scrambler_notes(rows) + warning_notes(rows)


def warning_notes(rows: Sequence[Row]) -> list[str]:
    """What the `warning_marks` of these rows mean."""
    notes = [_UNTRUSTED] if any(map(is_untrusted, rows)) else []
    return notes + [
        f"! marks a wrong result: {value_text(erratum).rstrip('.')}. Run its study again to "
        "replace it."
        for erratum in distinct(rows, "erratum")
    ]


def _heading(rows: Sequence[Row]) -> str:
    shared = shared_keys(rows)
    partly = [key for key in shared if any(row.get(key) is None for row in rows)]
    heading = key_line(shared, [key for key in shared if key not in partly])
    if partly:
        heading += f"\nWhere the scheme or the code uses it:\n{key_line(shared, partly)}"
    return heading


def _scrambler_notes(rows: Sequence[Row]) -> list[str]:
    def has_tiny_later_layer(row: Row) -> bool:
        layers = zip(row.get("row_bits") or (), row.get("column_bits") or (), strict=True)
        return any(sum(bits) <= _FEW_BITS for bits in list(layers)[1:])

    # Only codes with a constellation have a scrambler, and the sampler of deep fades keeps it.
    sampled = (row for row in rows if is_weighted(row) and is_awgn(row) and row.get("layer_levels"))
    if not any(map(has_tiny_later_layer, sampled)):
        return []
    return [
        "Rare-event sampling draws a new scrambler for each frame, and plain frames keep one. "
        "Under a later layer of so few bits, their error rates can differ by a third."
    ]


def stopped_short(gap: Row) -> bool:
    """Whether the search ended without locating the gap to its precision."""
    return gap.get("converged") is False or gap.get("stop_reason") == "any_power"


def gap_marks(gap: Row) -> str:
    """The marks that follow a gap or its power."""
    return "*" * stopped_short(gap) + warning_marks(gap)
