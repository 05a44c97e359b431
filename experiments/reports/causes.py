"""A gap split into its causes. The four parts, in dB, add up to the power over Theorem 1."""

from cachecast.experiments.storage.table import Column, Row
from cachecast.experiments.tables.cells import decibels
from cachecast.experiments.tables.curves import setting_of
from cachecast.experiments.tables.description import is_awgn

#: The fourth part is the column `rounding_db`, which every row has.
CAUSES = {
    "theorem1_db": Column(float, "Theorem 1's power for this demand", "dB", nullable=True),
    "scheme_db": Column(float, "the scheme's asymptote over Theorem 1", "dB", nullable=True),
    "blocklength_db": Column(float, "converse_gap_db less rounding_db", "dB", nullable=True),
    "code_db": Column(float, "the gap less converse_gap_db", "dB", nullable=True),
}


def with_causes(row: Row) -> Row:
    """A row of gaps, or of `predict --finite`, with the columns `CAUSES`."""
    from cachecast.experiments.design.any_scheme_bound import asymptotic_bound

    theorem_db = decibels(asymptotic_bound(setting_of(row))) if is_awgn(row) else None
    gap_db = row.get("gap_db", row["predicted_gap_db"])
    return row | {
        "theorem1_db": theorem_db,
        "scheme_db": _less(decibels(row["asymptotic_power"]), theorem_db),
        "blocklength_db": _less(row["converse_gap_db"], row["rounding_db"]),
        "code_db": _less(gap_db, row["converse_gap_db"]),
    }


def _less(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first - second
