"""The rows that are being written: their keys, and which are finished or have been replaced."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from cachecast.coding.caching.demands import demand_weight
from cachecast.experiments.column import Row
from cachecast.experiments.revisions import revisions_of
from cachecast.experiments.storage.schema import STUDY_KEYS, Group, RowKey, split_key
from cachecast.experiments.storage.table import Table
from cachecast.experiments.study.keys import KEYS, Setting

#: The `version` of all rows from formats 1 and 2, some of which have other hashes than today's.
FIRST_VERSION = "0.1.0"


class KeyedRows(dict[RowKey, Row]):
    """The rows of one of `TABLES`, under their keys.

    `zipf` changes no frame, so a row is held once. A table repeats it for each of its `zipfs`.
    """

    def __init__(self, group: Group) -> None:
        self.group = group
        self.zipfs: defaultdict[RowKey, list[float]] = defaultdict(list)

    def table(self, keys: Iterable[RowKey] | None = None, zipfs: Sequence[float] = ()) -> Table:
        """All rows, or those of `keys` that exist, each once for each of `zipfs` or of its own."""
        chosen = self if keys is None else filter(self.__contains__, dict.fromkeys(keys))
        rows = (_weighted(self[key], zipf) for key in chosen for zipf in zipfs or self.zipfs[key])
        return self.group.table(rows)

    def arrange(self, keys: Iterable[RowKey]) -> None:
        """Put the rows of `keys` in that order, within the places that they have among the rest."""
        moved = dict.fromkeys(key for key in keys if key in self)
        in_order = iter(moved)
        for key in [next(in_order) if key in moved else key for key in self]:
            self[key] = self.pop(key)


def _weighted(row: Row, zipf: float) -> Row:
    if row.get("zipf", 0.0) == zipf:
        return row
    files, alike = len(row["subfile_rates"]), row["subfiles"] is None
    weight = demand_weight(tuple(row["demand"]), files, zipf, alike=alike)
    return row | {"zipf": zipf, "demand_weight": weight}


def point_is_finished(row: Row) -> bool:
    """Whether the point reached one of the limits that its row names."""
    return row["stop_reason"] in ("max_errors", "max_frames")


def search_is_answered(row: Row) -> bool:
    """Whether the search ended in a way that more frames would not change."""
    return bool(row["converged"]) or row.get("stop_reason") in ("error_floor", "any_power")


def search_is_finished(row: Row) -> bool:
    """Whether the search was answered, or used up its `max_frames`."""
    if row.get("stop_reason") is None and row["frames"] == row["max_frames"]:
        return True  # Release 1 wrote no stop reason.
    return search_is_answered(row) or row.get("stop_reason") == "max_frames"


def curve_of(point: Row) -> str:
    """What the points of one setting have in common, whatever their powers."""
    keys = [point[name] for name in STUDY_KEYS if KEYS[name].hashed]
    return repr([keys, split_key(point["cache_split"])])


def has_the_limits(table: str, row: Row, setting: Setting) -> bool:
    """Whether a row of this revision is finished, and was run to exactly the setting's limits."""
    if table != "points":
        return search_is_finished(row) and row["max_frames"] == setting.max_frames
    limits = setting.max_errors, setting.point_max_frames
    return point_is_finished(row) and (row["max_errors"], row["max_frames"]) == limits


def is_enough(table: str, row: Row, setting: Setting) -> bool:
    """Whether a row says at least as much as a run to the setting's limits would."""
    from cachecast.experiments.link.intervals import event_estimate
    from cachecast.experiments.storage.tally_columns import tally_of

    if table == "points":
        errors = max(row["earlier_errors"], event_estimate(tally_of(row), setting).errors)
        return bool(errors >= setting.max_errors or row["frames"] >= setting.point_max_frames)
    limits = setting.max_frames, row["max_frames"]
    used_up = search_is_finished(row) and None not in limits and limits[0] <= limits[1]
    return search_is_answered(row) or used_up


def why_measured_again(row: Row) -> str:
    """The line that tells the user why a row of an earlier revision does not answer."""
    if row.get("erratum"):
        problem = f"are wrong ({row['erratum']})"
    else:
        later = (each.reason for each in revisions_of(row) if each.number > row["revision"])
        problem = f"cannot be extended ({'; '.join(later) or 'they had other seeds'})"
    return (
        f"Some results of an earlier revision {problem}, so they are measured again in new rows, "
        "which will supersede them."
    )


def mark_superseded(points: Iterable[Row], searches: Iterable[Row]) -> None:
    """Set `superseded` in each row that a finished row of a later revision replaces.

    The points that a search measured share the fate of its row among the gaps or solutions.
    """
    points, searches = list(points), list(searches)
    _mark([row for row in points if not row["gap_id"]], point_is_finished, _point_went_further)
    _mark(searches, search_is_finished, _search_went_further)
    replaced = {(row["gap_id"], _split_of(row)) for row in searches if row.get("superseded")}
    for row in points if replaced else ():
        if replaced & {(row["gap_id"], _split_of(row)), (row["gap_id"], "")}:
            row["superseded"] = True


def _mark(
    rows: list[Row], is_finished: Callable[[Row], bool], went_further: Callable[[Row, Row], bool]
) -> None:
    finished: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        if is_finished(row):
            finished[row["base_key"], _split_of(row)].append(row)
    newest = min(map(_age, rows), default=None)
    for old in (row for row in rows if _age(row) != newest):
        for new in finished.get((old["base_key"], _split_of(old)), ()):
            # A merge can bring a short trial beside a long and sound run, which it must not hide.
            if _age(new) < _age(old) and (old.get("erratum") or not went_further(old, new)):
                old["superseded"] = True


def _age(row: Row) -> tuple[int, bool]:
    return -row["revision"], row["version"] == FIRST_VERSION


def _point_went_further(old: Row, new: Row) -> bool:
    larger = [old[name] - new[name] for name in ("max_errors", "max_frames")]
    return min(larger) >= 0 and max(larger) > 0 and bool(old["frames"] > new["frames"])


def _search_went_further(old: Row, new: Row) -> bool:
    return search_is_answered(old) and not search_is_answered(new)


def _split_of(row: Row) -> str:
    # A solution's split moves with its answer, and its hash alone identifies it.
    return "" if "solved_for" in row else split_key(row["cache_split"])
