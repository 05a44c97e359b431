"""What today's cachecast knows about a stored table that its writer did not."""

import math
import re
from collections.abc import Mapping

import numpy as np

from cachecast.experiments import revisions
from cachecast.experiments.column import Row
from cachecast.experiments.storage.schema import COLUMNS, TABLES
from cachecast.experiments.storage.table import Table
from cachecast.experiments.study.forms import network_forms

#: The columns that formats 1 and 2 call by another name, and that name.
_NAMES_BEFORE_FORMAT_3 = {
    "predicted_gap_db": "design_gap_db",
    "gaussian_normal_gap_db": "predicted_gap_db",
}
#: The columns of format 1 in which no run writes a 0.
_NEVER_ZERO = (
    "noise", "demand", "blocklength", "list_size", "levels", "owners", "error_high", "max_errors",
    "max_frames", "seeds", "batch_frames", "target_error", "precision_db",
)  # fmt: skip


def format_1_damage(tables: Mapping[str, Table]) -> str | None:
    """What no run can have written. Format 1 has no checksums that notice an edit, or zeros."""
    for group, table in tables.items():
        for name in table:
            is_text = table[name].dtype.kind == "U" and not TABLES[group].columns[name].nullable
            if (is_text or name in _NEVER_ZERO) and not table[name].astype(bool).all():
                return f"/{group}/{name} has been wiped"
    for group in "points", "marks":
        frames, errors = tables[group]["frames"], tables[group]["frame_errors"]
        if not np.all((frames > 0) & (errors >= 0) & (errors <= frames)):
            return f"/{group}/frames or frame_errors holds an impossible count"
    for group in "points", "gaps":
        if _has_lost_nulls(tables[group]):
            return f"/{group} has zeros in place of nulls"
    points = tables["points"]
    if np.any((np.bitwise_count(points["batch_frames"]) != 1) | (points["batch_frames"] < 32)):
        return "/points/batch_frames holds an impossible size"
    plain = points.take(points["sampling"] == "plain")
    frames = plain["frames"]
    if np.any(plain["frame_errors"] / frames != plain["error_rate"]):
        return "/points/frames and frame_errors do not give error_rate"
    if np.any(abs(plain["user_errors"] / frames[:, None] - plain["user_error_rate"]) > 0):
        return "/points/user_errors does not give user_error_rate"
    if not np.allclose(points["power_sum"] / points["frames"], points["measured_power"], atol=0):
        return "/points/power_sum does not give measured_power"
    return None


def _has_lost_nulls(table: Table) -> bool:
    """HDF5's sum cannot tell the −1 of a null or of padding from 0."""
    integers = (table[name] for name in table if table[name].dtype.kind == "i")
    is_ensemble = np.isin(table["code"], ["gaussian-ensemble", "spherical-ensemble"])
    return bool(
        any((array < -1).any() for array in integers)
        or any(None in vector for name in ("noise", "owners") for vector in table.values(name))
        or (table["crc_length"][table["list_size"] <= 1] >= 0).any()
        or ("bit_errors" in table and (table["bit_errors"][is_ensemble] >= 0).any())
    )


def stored_name(column: str, format_version: int) -> str:
    """What a file of that format calls the column."""
    return _NAMES_BEFORE_FORMAT_3.get(column, column) if format_version < 3 else column


def upgraded_study(text: str, format_version: int) -> str:
    """The text of a stored study, in the keys and values that this release reads."""
    if format_version >= 3:
        return text
    if not re.search("^demand = ", text, re.MULTILINE):
        text += 'demand = "worst"  # It ran with this default.\n'
    if re.search('^scheme = .*"hybrid"', text, re.MULTILINE):
        text += 'mix = "asymptotic"  # The hybrid had no other.\n'
    line = re.compile(r'^(sampling = .*)"importance"(.*)$', re.MULTILINE)
    return line.sub(r'\1"rare"\2  # It ran as "importance", which only ensembles took.', text)


def upgraded_tables(tables: Mapping[str, Table], format_version: int) -> dict[str, Table]:
    """A file's tables, as this release would have written them, and with the errata known today."""
    new = dict(tables)
    #: The erratum of each search that rests on a wrong point.
    of_search: dict[str, str] = {}
    for name in "points", "gaps", "solutions":
        rows: list[Row] = [dict.fromkeys(COLUMNS) | row for row in tables[name].rows()]
        for row in rows:
            if format_version < 2:
                _upgrade_format_1(row, is_point=name == "points")
            if format_version < 3:
                _upgrade_format_2(row, is_point=name == "points")
            # A later release may have written an erratum that we do not know.
            row["erratum"] = revisions.erratum(row) or row["erratum"]
            if name != "points":
                row["erratum"] = row["erratum"] or of_search.get(row["gap_id"])
            elif row["erratum"] and not row["superseded"]:
                of_search.setdefault(row["gap_id"], row["erratum"])
        new[name] = TABLES[name].table(rows)
    return new


def _upgrade_format_1(row: Row, *, is_point: bool) -> None:
    """Derive what format 1 lacks."""
    # All its rows are of revision 1, in which a row's hash is its base key.
    row["base_key"] = row["point_key" if is_point else "gap_id"]
    bits = sum(row["row_bits"]) + sum(row["column_bits"])
    if bits and row["power_db"] is not None:
        # Eb/N0 is n·P / (2·ν·bits), with the weakest user's ν.
        per_power = row["blocklength"] / (2 * max(row["noise"]) * bits)
        row["ebn0_db"] = row["power_db"] + 10 * math.log10(per_power)
    if is_point:
        # It took SciPy's quantiles unchecked.
        _mend_intervals(row)
    elif row["converged"]:
        # It does not say what stopped a search that did not converge.
        row["stop_reason"] = "converged"


def _upgrade_format_2(row: Row, *, is_point: bool) -> None:
    """Derive what formats 1 and 2 both lack, and mend what they wrote in another way."""
    row |= network_forms(tuple(row["subfile_rates"]), tuple(row["noise"]))
    row["tune"] = False
    row["mix"] = "asymptotic" if row["scheme"] == "hybrid" else None
    if row["sampling"] == "importance":
        # That second word for an ensemble's rare sampling is now the name of its sampler.
        row["sampling"], row["sampler"] = "rare", "importance" if is_point else None
    if row["bit_errors"] is not None:
        from cachecast.experiments.storage.tally_columns import bit_error_columns

        if max(row["user_errors"]) <= 1:
            row["bit_error_square_sum"] = [float(bits) ** 2 for bits in row["bit_errors"]]
        row |= bit_error_columns(row)
    if row["interval_method"] == "korn-graubard":
        # Intervals were too narrow where weights exceed 1, and a user without errors had a rate.
        _mend_intervals(row)
        for user in np.flatnonzero(np.equal(row["user_errors"], 0)):
            row["user_error_rate"][user] = None
            if row["user_trusted"]:
                row["user_trusted"][user] = 0


def _mend_intervals(point: Row) -> None:
    """Replace the ends of intervals that do not follow from the point's tally."""
    from cachecast.experiments.storage.tally_columns import estimates, rate_columns, tally_of

    tally = tally_of(point)
    right = rate_columns(tally, estimates(tally, point["sampling"]))
    for end in "error_low", "error_high", "user_error_low", "user_error_high":
        stored = np.array(point[end], float)
        if not np.all(abs(stored - right[end]) <= 1e-6 * stored):
            point[end] = right[end]
