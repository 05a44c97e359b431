"""A sweep as an xarray Dataset that has a dimension for each key swept."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cachecast.experiments.storage.schema import STUDY_KEYS, TARGET_KEYS
from cachecast.experiments.storage.table import Table
from cachecast.experiments.study.keys import KEYS, untyped
from cachecast.experiments.tables.curves import solved_columns
from cachecast.phy.input_errors import InputError

_MOST_CELLS = 200_000


def to_grid(table: Table, keys: Sequence[str] | None) -> Any:
    """The rows laid out over `keys`, or over the keys that vary. A cell without a row is NaN."""
    if not len(table):
        raise InputError("there are no rows to lay out as a grid")
    for name in keys or ():
        if name not in table.columns:
            raise InputError(f"grid: there is no column {name!r}; give study keys such as scheme")
    labels = {name: _labels(table, name) for name in keys} if keys else _varying(table)
    named = ", ".join(labels) or "no key"
    if _distinct(labels) < len(table):
        raise InputError(
            f"several rows fall into one cell of a grid over {named}; name more columns in grid, "
            "such as gap_id for the points of searches"
        )
    if math.prod(len(set(values)) for values in labels.values()) > _MOST_CELLS:
        raise InputError(f"a grid over {named} has over {_MOST_CELLS:,} cells; leave out grid")

    dataset = table.to_xarray().drop_vars(list(labels))
    rows = table.row_dimension
    if not labels:
        return dataset.squeeze(rows)
    # xarray misplaces the rows whose label is NaN, so it gets each label's place instead.
    coordinates, places = {}, {}
    for name, values in labels.items():
        coordinates[name], place = np.unique(values, return_inverse=True)
        places[name] = (rows, place)
    dataset = dataset.assign_coords(places)
    if len(labels) == 1:
        grid = dataset.swap_dims({rows: next(iter(labels))}).sortby(list(labels))
    else:
        grid = dataset.set_index({rows: list(labels)}).unstack(rows).sortby(list(labels))
    return grid.assign_coords(coordinates).transpose(*labels, ...)


def _varying(table: Table) -> dict[str, list[Any]]:
    """The keys that each tell apart some rows which the keys before them do not."""
    shown = set(table.columns) - untyped(table.values("typed_as"))
    names = [name for name in (*STUDY_KEYS, *TARGET_KEYS) if name in shown]
    if "power_key" in table.columns:
        given = set(table["power_key"].tolist())
        names.append(given.pop() if given in ({"margin_db"}, {"ebn0_db"}) else "power_db")
    answers = set()
    if "solved_for" in table.columns:
        names = ["solved_for", *names, "power_db"]
        answers = {name for row in table.rows() for name in solved_columns(row)}
    # Keys that may follow from the others come last: the worst demand, say, or a solved key.
    names.sort(key=lambda name: (name in answers, name in KEYS and KEYS[name].curves == "resolved"))
    chosen: dict[str, list[Any]] = {}
    for name in names:
        more = chosen | {name: _labels(table, name)}
        if _distinct(more) > _distinct(chosen):
            chosen = more
    return chosen


def _distinct(labels: dict[str, list[Any]]) -> int:
    return len(set(zip(*labels.values(), strict=True))) or 1


def _labels(table: Table, name: str) -> list[Any]:
    """A column as coordinates. A vector is its entries as text, and a null is NaN or ""."""
    array = table[name]
    if array.ndim > 1:
        vectors = table.values(name)
        return [" ".join(f"{entry:.10g}" for entry in np.ravel(each or ())) for each in vectors]
    if array.dtype.kind not in "fi":
        return list(array.tolist())
    # A power in dB has been through a linear one, which leaves noise in its last digits.
    digits = 9 if name.endswith("_db") else 300
    return [math.nan if value is None else round(value, digits) for value in table.values(name)]
