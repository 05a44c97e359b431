"""The search that each setting of a study calls for, and the rows that belong to it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.identity import (
    Identity,
    point_identity,
    search_identity,
    solution_identity,
)
from cachecast.experiments.searches.requests import Measure, Search
from cachecast.experiments.storage.rows import RowKey, split_key
from cachecast.experiments.storage.store import Store
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.keys import Setting


@dataclass(eq=False)
class Job:
    """The work for one setting: a single point, a waterfall or a search."""

    setting: Setting
    search: Callable[[Setting], Search]
    #: Whether the store shows at a glance that it is done. Any other job is replayed from the
    #: stored counts, and simulates only what they lack.
    finished: bool = False
    #: The keys of its rows in the points table, as far as they are known, and their powers.
    rows: dict[RowKey, float] = field(default_factory=dict)
    #: The key of its row among the gaps or solutions, if it has one, and that row's hashes.
    search_key: RowKey = ("", "")
    search_columns: Row = field(default_factory=dict)
    #: The table that gets that row.
    table: str = "gaps"

    @property
    def gap_id(self) -> str:
        """The hash of its search, or "" if it is not one."""
        return str(self.search_key[0])


def run_job(setting: Setting, designer: Designer, store: Store) -> Job:
    """One point at the setting's power, or the steps down its waterfall if it has none."""
    from cachecast.experiments.searches.waterfall import waterfall

    if setting.demand == "hardest":
        from cachecast.experiments.searches.hardest import at_predicted_hardest

        search = _one_point if setting.power_key else waterfall
        return Job(setting, partial(at_predicted_hardest, search))
    if setting.power_key is None:
        return Job(setting, waterfall)
    identity = point_identity(designer)
    answer = store.answer("points", identity, designer.setting)
    key = answer or (identity.key, "", split_key(designer.setting.cache_split))
    return Job(setting, _one_point, finished=answer is not None, rows={key: 0.0})


def search_job(setting: Setting, designer: Designer, store: Store, solved_for: str | None) -> Job:
    """The search for the power, or for the value of a key, that meets the setting's target."""
    from cachecast.experiments.searches.hardest import search_for
    from cachecast.experiments.searches.solve_axis import KeyAxis

    job = Job(setting, partial(search_for, solved_for=solved_for))
    if solved_for is None:
        identity = search_identity(designer, hardest=setting.demand == "hardest")
        return _with_row(job, identity, store, designer, split_key(designer.setting.cache_split))
    # A key that cannot be solved for is refused here, before anything is simulated.
    KeyAxis.of(setting, solved_for)
    identity = solution_identity(designer, setting, solved_for)
    return _with_row(replace(job, table="solutions"), identity, store, designer)


def row_keys(jobs: Sequence[Job], store: Store) -> tuple[list[RowKey], list[RowKey]]:
    """The keys of the jobs' points, and those of their gaps or solutions, in the jobs' order."""
    of_search: defaultdict[RowKey, list[RowKey]] = defaultdict(list)
    for key in store.points:
        _, gap_id, split = key
        of_search[gap_id, split].append(key)
        of_search[gap_id,].append(key)
    points = []
    for job in jobs:
        points += (
            of_search[job.search_key] if job.gap_id else sorted(job.rows, key=job.rows.__getitem__)
        )
    return points, [job.search_key for job in jobs]


def _with_row(job: Job, identity: Identity, store: Store, designer: Designer, *rest: str) -> Job:
    """A search's job, tied to its row. The `rest` of the row's key follows the hash."""
    if answer := store.answer(job.table, identity, designer.setting):
        return replace(job, finished=True, search_key=answer)
    columns = {"gap_id": identity.key, **identity.columns()}
    return replace(job, search_key=(identity.key, *rest), search_columns=columns)


def _one_point(setting: Setting) -> Search:
    yield Measure(setting, accept_longer=True)
