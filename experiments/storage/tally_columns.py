"""From tallies to the columns of a row, and back. The rows of several seeds add up as tallies."""

import functools
import operator
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.column import Row
from cachecast.experiments.link.intervals import (
    Estimate,
    across_seeds,
    bit_estimate,
    frame_estimate,
    user_estimate,
)
from cachecast.experiments.storage.schema import TABLES, TALLY, split_key
from cachecast.experiments.storage.table import Table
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


def bit_error_columns(*rows: Row) -> Row:
    """The share of wrong bits in each user's file, with its interval, over the rows of some seeds.

    Counts of weighted frames give no such rate. Older files lack the interval's squares.
    """
    tallies, first = list(map(tally_of, rows)), rows[0]
    columns: Row = dict.fromkeys(("bit_error_rate", "bit_error_low", "bit_error_high"))
    weighted = any(row["interval_method"] == "korn-graubard" for row in rows)
    if weighted or any(tally.bit_errors is None for tally in tallies) or not first["file_bits"]:
        return columns
    if not code_record(first["code"]).seed_picks_codebook:
        tallies = [functools.reduce(operator.add, tallies)]
    sizes = first.get("user_file_bits") or [first["file_bits"]] * len(first["noise"])
    rates = [np.asarray(t.bit_errors) / (t.frames * np.maximum(sizes, 1.0)) for t in tallies]
    columns["bit_error_rate"] = np.mean(rates, axis=0).tolist()
    if all(tally.bit_error_square_sum is not None for tally in tallies):
        users = [
            across_seeds([bit_estimate(t, *user) for t in tallies]) for user in enumerate(sizes)
        ]
        columns["bit_error_low"] = [user.low for user in users]
        columns["bit_error_high"] = [user.high for user in users]
    return columns


def pool_points(points: Table) -> Table:
    """The points with their seeds added up. Of several runs of one seed, the longest counts."""
    groups: defaultdict[tuple[str, str, float, bool], dict[int, Row]] = defaultdict(dict)
    for row in points.rows():
        # The pool key covers the revision, so counts of two revisions never meet.
        split = split_key(row["cache_split"])
        seeds = groups[row["pool_key"], split, row["zipf"], row["superseded"]]
        if row["frames"] > seeds.setdefault(row["seed"], row)["frames"]:
            seeds[row["seed"]] = row
    rows = (_pooled([seeds[seed] for seed in sorted(seeds)]) for seeds in groups.values())
    return TABLES["points"].table(rows)


def _pooled(rows: list[Row]) -> Row:
    first = rows[0]
    if len(rows) == 1:
        return first
    tallies = [tally_of(row) for row in rows]
    total = functools.reduce(operator.add, tallies)
    if code_record(first["code"]).seed_picks_codebook:
        # Added counts would favour the good codebooks, which run longer.
        of_seeds = (estimates(tally, first["sampling"]) for tally in tallies)
        rates = [across_seeds(rate) for rate in zip(*of_seeds, strict=True)]
    else:
        rates = estimates(total, first["sampling"])
    return {
        **first,
        **tally_columns(total),
        **rate_columns(total, rates),
        **dict.fromkeys(("seed", "point_key", "base_key", "gap_id", "max_errors", "max_frames")),
        **bit_error_columns(*rows),
        "study": first["study"] if len({row["study"] for row in rows}) == 1 else None,
        "earlier_errors": None,
        "seconds": sum(row["seconds"] for row in rows),
        "seeds": len(rows),
        "stop_reason": "pooled",
    }
