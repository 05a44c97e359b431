"""The rows of a results file in memory, while a run or a merge adds to them."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from cachecast.experiments.code_registry import name_of
from cachecast.experiments.column import Row
from cachecast.experiments.storage.hdf5 import Contents, encode, opened
from cachecast.experiments.storage.output import FileInUse, Output
from cachecast.experiments.storage.rows import (
    FIRST_VERSION,
    KeyedRows,
    curve_of,
    has_the_limits,
    is_enough,
    mark_superseded,
    point_is_finished,
    why_measured_again,
)
from cachecast.experiments.storage.schema import TABLES, RowKey
from cachecast.experiments.storage.table import Table
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import READERS, Setting, keys_in, typed_as
from cachecast.experiments.study.study import Study
from cachecast.phy.input_errors import InputError

if TYPE_CHECKING:
    from cachecast.experiments.design.identity import Identity

#: How long to wait for another program to close the file, on Windows.
_CHECKPOINT_PATIENCE_SECONDS = 0.2
_LAST_PATIENCE_SECONDS = 5.0


class Store:
    """The tables of one results file.

    A point has a row for each search that measured it. `subtotals` holds earlier tallies of points:
    those that a search acted on, and those before a batch that `max_frames` cut short.
    """

    def __init__(self, output: Output | None = None) -> None:
        self.studies: list[str] = []
        self._tables = {name: KeyedRows(group) for name, group in TABLES.items()}
        self.points, self.gaps, self.solutions, self.subtotals = self._tables.values()
        #: Whether any row has changed since the last `save`.
        self.changed = False
        self.output = output
        #: The study that is being run, and its values of `zipf`.
        self._study: Study | None = None
        self._zipfs: Sequence[float] = ()
        #: The values of `zipf` that rows of formats 1 and 2 have in their hashes.
        self._hashed_zipfs: set[float] = set()
        #: The fingerprints that the rows have for each trio of scheme, code and channel.
        self._fingerprints: defaultdict[RowKey, set[str | None]] = defaultdict(set)
        self._subtotal_frames: defaultdict[str, set[int]] = defaultdict(set)
        self._searches: dict[str, RowKey] = {}
        self._said: set[str] = set()

    def add_study(self, study: Study) -> None:
        """Record the study that is about to run. Rows that are new from now on get its name."""
        self._study, self._zipfs = study, study.values("zipf") or (0.0,)
        if study.text not in self.studies:
            self.studies.append(study.text)

    def finished_search(self, table: str, setting_key: str, setting: Setting) -> RowKey | None:
        """The key of the row that this very setting has finished. No plan is needed to find it."""
        key = self._searches.get(setting_key)
        row = self._tables[table].get(key) if key else None
        is_sound = row and not row.get("erratum") and not row.get("superseded")
        return key if row and is_sound and has_the_limits(table, row, setting) else None

    def answer(
        self, table: str, identity: "Identity", setting: Setting, formers: Iterable["Identity"] = ()
    ) -> RowKey | None:
        """The key of the finished row that answers `setting`, whose cache split is resolved.

        A row of an earlier revision cannot be extended, since today's cachecast would draw other
        frames. It answers as it is, if it is sound and has reached the setting's limits. Otherwise
        the user is told why it is measured again. A row of formats 1 and 2 may also have one of the
        identities `formers`.
        """
        rows = self._tables[table]
        like = {"gap_id": None, "cache_split": setting.cache_split}
        hash_column = rows.group.key[0]

        def stored(hashes: Iterable[str]) -> list[RowKey]:
            keys = (rows.group.key_of(like | {hash_column: each}) for each in hashes)
            return [key for key in keys if key in rows and not rows[key].get("superseded")]

        earlier = stored(identity.earlier_keys(self._hashed_zipfs)) if rows else []
        for former in formers if self._hashed_zipfs else ():
            if former != identity:
                keys = stored([former.key, *former.earlier_keys(self._hashed_zipfs)])
                earlier += [key for key in keys if rows[key]["version"] == FIRST_VERSION]
        for key in sorted(earlier, key=lambda key: rows[key]["zipf"] != setting.zipf):
            if not rows[key]["erratum"] and is_enough(table, rows[key], setting):
                return key
        for key in earlier:
            # So that the new row supersedes it, even if it was hashed in a former way.
            rows[key]["base_key"] = identity.base_key
            self.say_once(why_measured_again(rows[key]))
        key = rows.group.key_of(like | {hash_column: identity.key})
        if key not in rows:
            self._say_if_plugins_changed(setting)
        elif rows[key].get("erratum"):
            # A search of this revision, some of whose points are of an earlier one.
            self.say_once(why_measured_again(rows[key]))
            for point in self.points.values():
                if point["gap_id"] == identity.key and point.get("erratum"):
                    point["superseded"] = True
        elif has_the_limits(table, rows[key], setting):
            return key
        return None

    def claim(self, points: Sequence[RowKey], searches: Sequence[RowKey]) -> None:
        """Give these rows the study's weights and forms, and its order in place of the workers'."""
        assert self._study is not None
        given = set(filter(self._study.values, READERS))
        typed = typed_as(given)
        if given.isdisjoint(keys_in(Scope.POWER)):
            self._replace_wrong_curves(points)
        for rows, keys in (self.points, points), (self.gaps, searches), (self.solutions, searches):
            rows.arrange(keys)
            for key in filter(rows.__contains__, keys):
                # No reason by itself to write an old file anew.
                rows[key]["typed_as"] = typed
                # An older file has another row for any zipf that it hashed.
                taken = self._hashed_zipfs if rows[key]["version"] == FIRST_VERSION else ()
                for zipf in self._zipfs:
                    if zipf not in rows.zipfs[key] and zipf not in taken:
                        rows.zipfs[key].append(zipf)
                        self.changed = True

    def study_tables(self, points: Sequence[RowKey], searches: Sequence[RowKey]) -> list[Table]:
        """`claim` these rows, and return them as the study's points, gaps and solutions."""
        self.claim(points, searches)
        parts = (self.points, points), (self.gaps, searches), (self.solutions, searches)
        return [rows.table(keys, self._zipfs) for rows, keys in parts]

    def put(self, table: str, row: Row, *, final: bool = False) -> None:
        """Add `row`, unless a row with its key went further. A `final` row is always added."""
        rows, ranks = self._tables[table], TABLES[table].rank
        key = rows.group.key_of(row)
        old = rows.get(key)
        if "study" not in row and self._study is not None:
            # A file's name may have bytes that are not text.
            row["study"] = (
                old["study"] if old else self._study.name.encode(errors="replace").decode()
            )
        if (zipf := row.get("zipf", 0.0)) not in rows.zipfs[key]:
            rows.zipfs[key].append(zipf)
        if old is None or final or [row[name] for name in ranks] >= [old[name] for name in ranks]:
            rows[key] = row
            self.changed = True
            self._index(table, row)
        if old is not None and (old.get("superseded") or row.get("superseded")):
            rows[key]["superseded"] = True

    def absorb(self, path: Path) -> str | None:
        """`add` the contents of a file.

        Returns what another program has added to that file or changed, which is left behind.
        """
        with opened(path) as reader:
            contents = reader.contents()
            left_behind = reader.change()
        self.add(contents)
        return left_behind

    def add(self, contents: Contents) -> None:
        """Add studies and rows, by the rule of `put`."""
        self.studies += [text for text in contents.studies if text not in self.studies]
        for name, table in contents.tables.items():
            for row in table.rows():
                self.put(name, row)

    def subtotal_frames(self, run_key: str) -> Iterable[int]:
        """The numbers of frames at which a run has subtotals."""
        return self._subtotal_frames.get(run_key, ())

    def say_once(self, line: str) -> None:
        """Tell the user something about the file, unless it has been said."""
        if line not in self._said:
            self._said.add(line)
            print(line, file=sys.stderr)

    def checkpoint(self) -> None:
        """Save in the middle of a run. If Windows has the file in use, that can wait."""
        try:
            self._write(_CHECKPOINT_PATIENCE_SECONDS)
        except FileInUse as error:
            self.say_once(f"Checkpoints are held back until the file is closed ({error}).")

    def save(self) -> None:
        """Save for the last time. If the file stays in use, the rows go to a new one beside it."""
        try:
            self._write(_LAST_PATIENCE_SECONDS)
        except FileInUse as error:
            assert self.output is not None
            path, spare = self.output.path, self.output.step_aside()
            self._write(0.0)
            raise InputError(
                f"{error}. The results are in {spare}; close that program, and then run "
                f"cachecast merge {spare} -o {path}"
            ) from error

    def _write(self, patience_seconds: float) -> None:
        mark_superseded(self.points.values(), [*self.gaps.values(), *self.solutions.values()])
        if self.output is not None:
            tables = {name: rows.table() for name, rows in self._tables.items()}
            data = encode(Contents(self.studies, tables))
            self.output.replace(data, patience_seconds=patience_seconds)
        self.changed = False

    def _index(self, table: str, row: Row) -> None:
        if table == "marks":
            self._subtotal_frames[row["run_key"]].add(row["frames"])
        if row.get("setting_key"):
            self._searches[row["setting_key"]] = TABLES[table].key_of(row)
        if table != "marks":
            self._fingerprints[row["scheme"], row["code"], row["channel"]].add(row["fingerprint"])
            if row["version"] == FIRST_VERSION:
                self._hashed_zipfs.add(row["zipf"])

    def _say_if_plugins_changed(self, setting: Setting) -> None:
        choices = setting.scheme, setting.code, setting.channel
        names = tuple(choice and name_of(choice) for choice in choices)
        if setting.fingerprint and self._fingerprints[names] - {setting.fingerprint}:
            own = [repr(each.name) for each in choices if not isinstance(each, str | None)]
            self.say_once(
                f"The file's rows for {' and '.join(own)} came from another version of it, so it "
                "is measured in new rows. The column fingerprint tells them apart."
            )

    def _replace_wrong_curves(self, keys: Sequence[RowKey]) -> None:
        """A waterfall has steps of its own, so it replaces all the wrong points of its curve."""
        wrong = [row for row in self.points.values() if row.get("erratum") and not row["gap_id"]]
        rows = (self.points[key] for key in keys if wrong and key in self.points and not key[1])
        curves = {curve_of(row) for row in rows if point_is_finished(row)}
        for row in wrong:
            if (
                not row["superseded"]
                and row["power_key"] == "margin_db"
                and curve_of(row) in curves
            ):
                row["superseded"] = self.changed = True


@contextmanager
def writing(path: str | PathLike[str] | None) -> Iterator[Store]:
    """A store that holds what `path` does, and is its only writer. None keeps it in memory."""
    if path is None:
        yield Store()
        return
    with closing(Output(path)) as output:
        store = Store(output)
        if output.path.exists() and output.path.stat().st_size:
            try:
                left_behind = store.absorb(output.path)
            except InputError as error:
                raise InputError(f"{error}. It is left as it is; choose another output") from error
            if left_behind:
                raise InputError(
                    f"{output.path} has been changed: {left_behind}, which writing to it would "
                    "lose; merge it into a new file, and go on with that"
                )
            store.changed = False
        yield store
        if store.changed:
            store.save()
