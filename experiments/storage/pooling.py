"""One row for the seeds of a point."""

import functools
import operator
from collections import defaultdict

import numpy as np

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.intervals import across_seeds
from cachecast.experiments.storage.rows import split_key
from cachecast.experiments.storage.schema import POINTS
from cachecast.experiments.storage.table import Row, Table
from cachecast.experiments.storage.tally_columns import (
    estimates,
    rate_columns,
    tally_columns,
    tally_of,
)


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
    return Table.from_rows(rows, POINTS, "point")


def _pooled(rows: list[Row]) -> Row:
    first = rows[0]
    if len(rows) == 1:
        return first
    tallies = [tally_of(row) for row in rows]
    total = functools.reduce(operator.add, tallies)
    frames = [row["frames"] for row in rows]
    if codebooks := code_record(first["code"]).seed_picks_codebook:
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
        "bit_error_rate": _mean_bit_error_rates(rows, None if codebooks else frames),
        "study": first["study"] if len({row["study"] for row in rows}) == 1 else None,
        "earlier_errors": None,
        "seconds": sum(row["seconds"] for row in rows),
        "seeds": len(rows),
        "stop_reason": "pooled",
    }


def _mean_bit_error_rates(rows: list[Row], weights: list[int] | None) -> list[float] | None:
    rates = [row["bit_error_rate"] for row in rows]
    return None if None in rates else list(np.average(rates, axis=0, weights=weights))
