"""From tallies to the columns of a row, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachecast.experiments.intervals import (
    Estimate,
    frame_estimate,
    user_estimate,
    weighted_estimate,
)
from cachecast.experiments.storage.schema import TALLY
from cachecast.experiments.storage.table import Row
from cachecast.phy.tally import Tally


def tally_columns(tally: Tally) -> Row:
    """The tally's fields, as plain Python values."""
    return {name: np.asarray(getattr(tally, name)).tolist() for name in TALLY}


def tally_of(row: Row) -> Tally:
    """The tally that `tally_columns` wrote."""
    fields: Row = {name: row.get(name) for name in TALLY}
    for name, column in TALLY.items():
        if column.dimensions and fields[name] is not None:
            fields[name] = np.array(fields[name], column.kind)
    return Tally(**fields)


def estimates(tally: Tally, sampling: str) -> list[Estimate]:
    """The frame error rate, then each user's."""
    users = (user_estimate(tally, sampling, user) for user in range(len(tally.user_errors)))
    return [frame_estimate(tally, sampling), *users]


def rate_columns(tally: Tally, rates: Sequence[Estimate]) -> Row:
    """The columns that are derived from a tally and its `estimates`."""
    frame, *users = rates
    return {
        "error_rate": frame.rate,
        "error_low": frame.low,
        "error_high": frame.high,
        "interval_method": frame.method,
        "user_error_rate": [None if user.is_limit else user.rate for user in users],
        "user_error_low": [user.low for user in users],
        "user_error_high": [user.high for user in users],
        "trusted": frame.trusted,
        "user_trusted": [int(user.trusted) for user in users],
        "measured_power": tally.power_sum / tally.frames,
    }


def weighted_rates_anew(points: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The columns of weighted rates that formats 1 and 2 derived wrongly from their tallies.

    Their intervals were too narrow where weights exceed 1, and a user without errors had a rate.
    """
    is_weighted = points["interval_method"] == "korn-graubard"
    unseen = is_weighted[:, None] & (points["user_errors"] == 0)
    columns = {"user_error_rate": np.where(unseen, np.nan, points["user_error_rate"])}
    if points["user_trusted"].shape == unseen.shape:
        columns["user_trusted"] = points["user_trusted"] * ~unseen
    for prefix, counts in ("", points["frame_errors"]), ("user_", points["user_errors"]):
        totals, squares = points[f"{prefix}weight_sum"], points[f"{prefix}weight_square_sum"]
        low, high = points[f"{prefix}error_low"].copy(), points[f"{prefix}error_high"].copy()
        for cell in map(tuple, np.argwhere(squares > totals)):
            if is_weighted[cell[0]]:
                frames = points["frames"][cell[0]]
                estimate = weighted_estimate(counts[cell], frames, totals[cell], squares[cell])
                low[cell], high[cell] = estimate.low, estimate.high
        columns |= {f"{prefix}error_low": low, f"{prefix}error_high": high}
    return columns


def bit_error_rates(row: Row) -> list[float] | None:
    """The share of wrong bits in each user's file. Counts of weighted frames give no such rate."""
    weighted = row["interval_method"] == "korn-graubard"
    if row["bit_errors"] is None or weighted or not row["file_bits"]:
        return None
    return [errors / (row["frames"] * row["file_bits"]) for errors in row["bit_errors"]]
