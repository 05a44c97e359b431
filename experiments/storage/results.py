"""Results as users hold them: loaded, merged, pooled, or turned back into a study."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, Unpack

from cachecast.experiments.interrupts import stopping_on_signals
from cachecast.experiments.storage.hdf5 import Contents, opened
from cachecast.experiments.storage.output import user_path
from cachecast.experiments.storage.rows import FIRST_VERSION
from cachecast.experiments.storage.schema import STUDY_KEYS, TABLES, TARGET_KEYS
from cachecast.experiments.storage.store import writing
from cachecast.experiments.storage.table import Row, Table
from cachecast.experiments.study.keys import DEFAULTS, FIRST_KEYS, READERS, without_derived
from cachecast.experiments.study.signature import StudyKeys
from cachecast.experiments.study.study import Study
from cachecast.phy.input_errors import InputError

#: The tables that users see.
_TABLES = ("points", "gaps", "solutions")


@dataclass(frozen=True, repr=False)
class Results:
    """The error rates of points, the answers of searches, and the text of their studies."""

    points: Table
    gaps: Table
    studies: tuple[str, ...]
    solutions: Table = field(default_factory=TABLES["solutions"].table)

    def __repr__(self) -> str:
        solutions = f", {len(self.solutions)} solutions" if len(self.solutions) else ""
        return f"<Results: {len(self.points)} points, {len(self.gaps)} gaps{solutions}>"

    def __str__(self) -> str:
        return "\n\n".join(map(str, filter(len, map(self._table, _TABLES)))) or "No results."

    def _repr_html_(self) -> str:
        tables = filter(len, map(self._table, _TABLES))
        return "\n".join(table._repr_html_() for table in tables) or "<p>No results.</p>"

    def save(self, path: str | PathLike[str]) -> None:
        """Write these results to a file. As in `merge`, it keeps any rows that it has."""
        merge([self], path)

    def without_superseded(self) -> "Results":
        """These results without the rows that a later revision has measured again."""
        points, gaps, solutions = (
            table.take(~table["superseded"]) if table["superseded"].any() else table
            for table in (self.points, self.gaps, self.solutions)
        )
        return Results(points, gaps, self.studies, solutions)

    def pool(self, *, superseded: bool = False) -> "Results":
        """These results with the seeds of each point in one row. No frame counts twice.

        Where the seed picks the codebook, rates are averaged and the interval is across the seeds.
        Superseded rows are left out, unless `superseded` is true. Counts of two revisions are never
        added.
        """
        from cachecast.experiments.storage.tally_columns import pool_points

        kept = self if superseded else self.without_superseded()
        return replace(kept, points=pool_points(kept.points))

    def crossings(self, error_rate: float = 0.01) -> Table:
        """A row for each curve of points: its keys, and the power at which it crosses this rate."""
        from cachecast.experiments.storage.crossings import crossings_table

        return crossings_table(self.without_superseded().points, error_rate)

    def study(self, row: int, table: str = "points", **keys: Unpack[StudyKeys]) -> Study:
        """The study that gives this row again, with any `keys` changed.

        A file holds only the name of a scheme or a code of your own: give the object in `keys`.
        A channel of your own must be given to `run` again, which refuses the study without it.
        """
        rows = self._table(table)
        if not -len(rows) <= row < len(rows):
            raise InputError(f"there is no row {row}: the {table} table has {len(rows)} rows")
        values = rows.take([row]).rows()[0]
        if values["seed"] is None:
            raise InputError(f"row {row} pools several seeds; take it from the unpooled results")
        own = _point_keys(values) if table == "points" else _search_keys(values)
        stored = {name: values[name] for name in STUDY_KEYS if name in READERS}
        # A later key's default would draw a note wherever that key does not apply.
        stored = {k: v for k, v in stored.items() if k in FIRST_KEYS or v != DEFAULTS[k]}
        if values["version"] == FIRST_VERSION:
            # Such a row has the hash of a study that does not give this key.
            del stored["tune"]
        given = without_derived(stored | own)
        changed: Row = dict(keys)
        given |= {name: changed.pop(name) for name in ("scheme", "code") if name in keys}
        study = Study(**{name: value for name, value in given.items() if value is not None})
        study.needed_channel = values["channel"]
        return study.replace(**changed)

    def to_pandas(self, table: str = "points") -> Any:
        """The points, the gaps or the solutions as a DataFrame."""
        return self._table(table).to_pandas()

    def to_xarray(self, table: str = "points", *, grid: bool | Sequence[str] = False) -> Any:
        """The points, the gaps or the solutions as a Dataset.

        With `grid`, each key that varies becomes a dimension in place of the rows, or each of the
        columns that `grid` lists. Superseded rows are then left out.
        """
        if not grid:
            return self._table(table).to_xarray()
        from cachecast.experiments.storage.grid import to_grid

        keys = None if grid is True else [grid] if isinstance(grid, str) else grid
        return to_grid(self.without_superseded()._table(table), keys)

    def _table(self, name: str) -> Table:
        if name not in _TABLES:
            raise InputError(f'table = {name!r}: give "points", "gaps" or "solutions"')
        table: Table = getattr(self, name)
        return table


_Source = Results | str | PathLike[str]


def load(path: str | PathLike[str]) -> Results:
    """Everything in a results file. A run may be writing it meanwhile."""
    with opened(user_path(path)) as reader:
        contents = reader.contents()
    tables = contents.tables
    return Results(tables["points"], tables["gaps"], tuple(contents.studies), tables["solutions"])


def merge(paths: _Source | Iterable[_Source], output: str | PathLike[str]) -> Results:
    """Add the rows of results files, or of `Results`, to `output`, which keeps any that it has.

    Of two runs of one point and seed the longer is kept, and they are never added.
    """
    sources = [paths] if isinstance(paths, Results | str | PathLike) else list(paths)
    if not sources:
        raise InputError("there is nothing to merge: give at least one results file")
    with stopping_on_signals(), writing(output) as store:
        for source in sources:
            if isinstance(source, Results):
                store.add(_contents(source))
            elif left_behind := store.absorb(user_path(source)):
                store.say_once(f"In {source}, {left_behind}. Such changes are not merged.")
        store.save()
    points, gaps, solutions = store.points.table(), store.gaps.table(), store.solutions.table()
    return Results(points, gaps, tuple(store.studies), solutions)


def _contents(results: Results) -> Contents:
    if (results.points["seeds"] > 1).any():
        raise InputError(
            "pooled results cannot be saved or merged, since their seeds could then count twice; "
            "give the results as they were before pool()"
        )
    return Contents(results.studies, {name: results._table(name) for name in _TABLES})


def _point_keys(row: Row) -> Row:
    # The limits stop at this row's last frame, even if its run was extended or cut short.
    max_errors = max(row["max_errors"], int(row["earlier_errors"]) + 1)
    power_key = row["power_key"]
    keys = {power_key: row[power_key], "max_errors": max_errors, "max_frames": row["frames"]}
    # A search chooses the designs of its points together, even where it needs no pilot.
    is_chosen = row["tuning_frames"] or (
        row["gap_id"] and row["tune"] and row["tuning_frames"] == 0
    )
    return keys | {"design": row["design"] if is_chosen else None}


def _search_keys(row: Row) -> Row:
    keys = {name: row[name] for name in (*TARGET_KEYS, "max_frames")}
    if "solved_for" in row:
        keys["power"] = row["power"]
    return keys if row["demands_compared"] is None else keys | {"demand": "hardest"}
