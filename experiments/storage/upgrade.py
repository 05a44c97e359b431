"""What today's cachecast knows about a stored table that its writer did not."""

import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachecast.experiments import revisions
from cachecast.experiments.storage.schema import COLUMNS, TABLES
from cachecast.experiments.storage.table import Table

Arrays = dict[str, NDArray[Any]]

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
            is_text = table[name].dtype.kind == "U" and not TABLES[group][1][name].nullable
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
    line = re.compile(r'^(sampling = .*)"importance"(.*)$', re.MULTILINE)
    return line.sub(r'\1"rare"\2  # It ran as "importance", which only ensembles took.', text)


def upgrade(table: str, arrays: Arrays, format_version: int) -> Arrays:
    """The columns of one of the file's tables, as this release would have written them."""
    if table == "marks" or format_version >= 3:
        return arrays
    derived: Arrays = {}
    # They have a second word for an ensemble's rare sampling, which is now its sampler's name.
    importance = arrays["sampling"] == "importance"
    derived["sampling"] = np.where(importance, "rare", arrays["sampling"])
    if table == "points":
        derived["sampler"] = np.where(importance, "importance", arrays["sampler"])
    if format_version == 1:
        derived |= _missing_from_format_1(table, arrays)
    arrays = arrays | derived
    if table == "points" and "korn-graubard" in arrays["interval_method"]:
        from cachecast.experiments.storage.tally_columns import weighted_rates_anew

        arrays |= weighted_rates_anew(arrays)
    return arrays


def _missing_from_format_1(table: str, arrays: Arrays) -> Arrays:
    derived: Arrays = {}
    # All its rows are of revision 1, in which a row's hash is its base key.
    own_key = arrays["point_key" if table == "points" else "gap_id"]
    derived["base_key"] = _where_null(arrays["base_key"], own_key)
    derived["ebn0_db"] = _ebn0_db(arrays)
    if table == "points":
        derived["bit_error_rate"] = _bit_error_rates(arrays)
        derived |= _checked_intervals(arrays, "") | _checked_intervals(arrays, "user_")
    else:
        # It says whether a search converged, but not what stopped one that did not.
        converged = np.where(arrays["converged"], "converged", "")
        derived["stop_reason"] = _where_null(arrays["stop_reason"], converged)
    return derived


def _ebn0_db(arrays: Arrays) -> NDArray[np.float64]:
    """n·P / (2·ν·bits), with the weakest user's ν. Null where nothing is sent."""
    bits = (arrays["row_bits"].clip(0) + arrays["column_bits"].clip(0)).sum(axis=1)
    noise = np.nanmax(arrays["noise"], axis=1, initial=0)
    # A damaged file has zeros here, and is refused afterwards.
    with np.errstate(divide="ignore", invalid="ignore"):
        per_bit = arrays["blocklength"] / (2 * noise * np.where(bits > 0, bits, np.nan))
        return np.asarray(arrays["power_db"] + 10 * np.log10(per_bit))


def _bit_error_rates(arrays: Arrays) -> NDArray[np.float64]:
    errors, bits = arrays["bit_errors"], 1.0 * arrays["frames"] * arrays["file_bits"]
    return np.where(errors >= 0, errors, np.nan) / np.where(bits > 0, bits, np.nan)[:, None]


def _checked_intervals(arrays: Arrays, prefix: str) -> Arrays:
    """The intervals of the frames or of the users, with those recomputed that SciPy got wrong."""
    from cachecast.experiments.clopper_pearson import clopper_pearson, is_clopper_pearson
    from cachecast.experiments.intervals import TAIL, equivalent_plain_run

    counts = arrays["user_errors" if prefix else "frame_errors"]
    cells = np.nonzero(counts >= 0)
    errors, frames = counts[cells].astype(float), arrays["frames"][cells[0]].astype(float)
    totals = arrays[f"{prefix}weight_sum"][cells].tolist()
    squares = arrays[f"{prefix}weight_square_sum"][cells].tolist()
    for index in np.flatnonzero(arrays["sampling"][cells[0]] != "plain"):
        weighted = int(errors[index]), int(frames[index]), totals[index], squares[index]
        rate, _, frames[index] = equivalent_plain_run(*weighted)
        errors[index] = rate * frames[index]

    low, high = arrays[f"{prefix}error_low"].copy(), arrays[f"{prefix}error_high"].copy()
    for index in np.flatnonzero(~is_clopper_pearson(low[cells], high[cells], errors, frames, TAIL)):
        cell = tuple(axis[index] for axis in cells)
        low[cell], high[cell] = clopper_pearson(errors[index], frames[index], TAIL)
    return {f"{prefix}error_low": low, f"{prefix}error_high": high}


def add_errata(tables: Mapping[str, Table]) -> None:
    """Give each row what has been found wrong with it. A search rests on its points."""
    of_search: dict[str, str] = {}
    for name in "points", "gaps", "solutions":
        table, errata = tables[name], []
        column = functools.cache(table.values)
        for number, gap_id in enumerate(column("gap_id")):
            text = revisions.erratum(_StoredRow(table, column, number))
            # A later release may have written an erratum that we do not know.
            text = text or column("erratum")[number]
            if name != "points":
                text = text or of_search.get(gap_id)
            elif text and not column("superseded")[number]:
                of_search.setdefault(gap_id, text)
            errata.append(text or "")
        table.set("erratum", np.array(errata, str))


class _StoredRow(Mapping[str, Any]):
    """One row of a table, which unpacks only the columns that are asked for."""

    def __init__(self, table: Table, column: Callable[[str], list[Any]], number: int) -> None:
        self._table, self._column, self._number = table, column, number

    def __getitem__(self, name: str) -> Any:
        if name in COLUMNS and name not in self._table:
            return None
        return self._column(name)[self._number]

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table.columns)


def _where_null(texts: NDArray[np.str_], otherwise: NDArray[np.str_]) -> NDArray[np.str_]:
    return np.where(texts == "", otherwise, texts)
