"""Same study, same counts: whatever the schedule, the interruptions and the earlier limits."""

import itertools
import random
from contextlib import nullcontext
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_studies import counts, quick_study

from cachecast import gap, load, run
from cachecast.experiments.link.intervals import event_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.runner import batches, dispatcher, entry_points
from cachecast.experiments.runner.workers import Outcome, Workers
from cachecast.experiments.storage.store import Store
from cachecast.experiments.storage.tally_columns import tally_columns


@pytest.fixture(autouse=True, scope="module")
def small_batches():
    """Batches of 32 to 512 frames, so that short runs have many."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "cachecast.experiments.runner.point_progress.largest_batch", lambda point: 512
        )
        yield


@pytest.fixture
def simulated(monkeypatch):
    """The number of frames in each batch that is simulated."""
    frames = []

    def counting(*arguments):
        done = batches.simulate(*arguments)
        frames.extend(batch.tally.frames for batch in done)
        return done

    monkeypatch.setattr(dispatcher, "simulate", counting)
    return frames


@pytest.fixture
def in_memory(monkeypatch):
    """Runs that name an output share one store, and spend no time on its file."""
    store = Store()
    monkeypatch.setattr(
        entry_points, "writing", lambda path: nullcontext(store if path else Store())
    )
    return store


class Erratic(Workers):
    """Workers that end their tasks in any order, often early, until a Ctrl-C after `tasks`."""

    def __init__(self, count, seed, tasks=-1):
        self.count, self._rng, self._left, self._tasks = count, random.Random(seed), tasks, []
        self.task_seconds = self._rng.choice([0, 1e-4, 1e-3, 1e-2])

    def submit(self, task):
        self._tasks.append(task)

    def collect(self, timeout):
        if self._left == 0:
            raise KeyboardInterrupt
        self._left -= 1
        task = self._tasks.pop(self._rng.randrange(len(self._tasks)))
        value = task.function(*task.arguments)
        if task.function is dispatcher.simulate:
            value = value[: self._rng.randint(1, 2 * len(value))]
        return task, Outcome(value)


def on(workers, simulate, study, output=None):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(entry_points, "_start_workers", lambda *_: workers)
        return simulate(study, output=output)


def plain_twin(setting):
    simulator = design_point(setting).simulator()
    ends = itertools.chain([0, 32, 64, 128, 256], itertools.count(512, 512))
    total = None
    for start, stop in itertools.pairwise(ends):
        tally = simulator.tally(start, min(stop, setting.max_frames))
        total = tally if total is None else total + tally
        if event_estimate(total, setting).errors >= setting.max_errors:
            return tally_columns(total) | {"stop_reason": "max_errors"}
        if total.frames == setting.max_frames:
            return tally_columns(total) | {"stop_reason": "max_frames"}
    raise AssertionError


@settings(max_examples=25)
@given(
    workers=st.integers(1, 9),
    seed=st.integers(0, 99),
    max_errors=st.integers(1, 200),
    max_frames=st.integers(1, 4000),
    sampling=st.sampled_from(["plain", "rare"]),
    error_event=st.sampled_from(["any", "each-user"]),
)
def test_any_schedule_gives_the_sum_of_a_plain_loop(workers, seed, **keys):
    study = quick_study(margin_db=[2, 4], tune=False, **keys)
    rows = on(Erratic(workers, seed), run, study).points.rows()
    for row, setting in zip(rows, study.settings("run"), strict=True):
        expected = plain_twin(setting)
        # Only the marks keep these two.
        del expected["layer_weight_sum"], expected["layer_weight_square_sum"]
        assert {name: row[name] for name in expected} == expected


@pytest.mark.parametrize("sampling", ["plain", "rare"])
@pytest.mark.parametrize(
    "limits",
    [
        [(10**6, 1), (10**6, 700), (10**6, 1024), (10**6, 3000)],
        [(5, 10**6), (6, 10**6), (200, 10**6)],
        # The errors are reached in a batch that max_frames cut short; a fresh run completes it.
        [(10**6, 1000), "the errors so far"],
    ],
)
def test_an_extended_point_equals_a_fresh_one(tmp_path, request, sampling, limits):
    # The longest way, with weighted sums, goes through the file.
    through_file = sampling == "rare" and len(limits) == 4
    errors, store = None, None if through_file else request.getfixturevalue("in_memory")
    for limit in limits:
        max_errors, max_frames = limit if isinstance(limit, tuple) else (errors, 10**6)
        keys = {"max_errors": max_errors, "max_frames": max_frames, "sampling": sampling}
        study = quick_study(margin_db=3, **keys)
        extended = run(study, output=tmp_path / "a.h5", workers=1)
        assert counts(extended) == counts(run(study, workers=1))
        errors = int(extended.points["earlier_errors"][0]) + 1
    assert len((store or load(tmp_path / "a.h5")).points) == 1


def test_an_extension_repeats_only_the_batch_that_was_cut_short(tmp_path, simulated):
    study = quick_study(margin_db=3, max_errors=10**6, max_frames=1100)
    run(study, output=tmp_path / "a.h5", workers=1)
    simulated.clear()
    run(study.replace(max_frames=2000), output=tmp_path / "a.h5", workers=1)
    assert simulated == [512, 464]


@pytest.mark.usefixtures("in_memory")
def test_smaller_limits_leave_a_longer_run_as_it_is(tmp_path, simulated):
    study = quick_study(margin_db=3, max_errors=300)
    longer = run(study, output=tmp_path / "a.h5", workers=1)
    simulated.clear()
    for keys in {}, {"max_errors": 10}, {"max_frames": 50}:
        again = run(study.replace(**keys), output=tmp_path / "a.h5", workers=1)
        assert again.points.rows() == longer.points.rows()
    assert not simulated


def test_other_points_change_nothing_and_rows_keep_the_sweeps_order(tmp_path):
    alone = run(quick_study(margin_db=2), output=tmp_path / "a.h5", workers=1)
    sweep = quick_study(margin_db=[3, 2, 1])
    results = on(Erratic(3, 2), run, sweep, tmp_path / "a.h5")
    assert results.points["margin_db"].tolist() == [3, 2, 1]
    assert counts(results) == counts(load(tmp_path / "a.h5")) == counts(run(sweep, workers=1))
    assert results.points.rows()[1] == alone.points.rows()[0]


def test_a_resumed_point_keeps_its_stored_design(tmp_path, monkeypatch):
    study = quick_study(margin_db=3, max_errors=10)
    run(study, output=tmp_path / "a.h5", workers=1)
    fresh = run(study.replace(max_errors=200), workers=1)

    def allocate_otherwise(setting, *stored):
        return design_point(setting if stored else replace(setting, margin_db=9.0), *stored)

    monkeypatch.setattr(dispatcher, "design_point", allocate_otherwise)
    resumed = run(study.replace(max_errors=200), output=tmp_path / "a.h5", workers=1)
    assert counts(resumed) == counts(fresh)


@pytest.mark.parametrize(
    ("simulate", "keys"),
    [
        (run, {"margin_db": [2, 3], "max_frames": 3001}),
        (run, {"max_frames": 2000, "max_errors": 30}),
        (gap, {"target_error": [0.1, 0.03], "precision_db": 0.2}),
        (gap, {"target_error": 0.05, "precision_db": 0.01, "max_frames": 5000}),
    ],
)
def test_interrupted_runs_resume_to_the_unbroken_counts(tmp_path, simulate, keys):
    study, path = quick_study(**keys), tmp_path / "a.h5"
    for attempt in range(3):
        try:
            on(Erratic(3, attempt, tasks=3 + 6 * attempt), simulate, study, path)
        except KeyboardInterrupt:
            continue
        assert attempt > 0
    resumed = simulate(study, output=path, workers=1)
    assert counts(resumed) == counts(load(path)) == counts(simulate(study, workers=1))


@pytest.mark.parametrize("max_frames", [None, 5000])
def test_a_search_is_replayed_from_the_file_without_simulating(tmp_path, simulated, max_frames):
    precision_db = 0.03 if max_frames is None else 0.003
    study = quick_study(target_error=0.05, precision_db=precision_db, max_frames=max_frames)
    first = gap(study, output=tmp_path / "a.h5", workers=1)
    assert first.gaps["converged"].tolist() == [max_frames is None]
    assert set(first.points["gap_id"]) == set(first.gaps["gap_id"])
    assert first.points["frames"].sum() == first.gaps["frames"][0]
    simulated.clear()
    assert counts(gap(study, output=tmp_path / "a.h5", workers=1)) == counts(first)
    assert not simulated


def test_a_search_takes_no_account_of_other_searches_in_its_file(tmp_path):
    study = quick_study(target_error=0.05, precision_db=0.2)
    gap(study.replace(precision_db=0.1), output=tmp_path / "a.h5", workers=1)
    shared = gap(study, output=tmp_path / "a.h5", workers=1)
    assert counts(shared) == counts(gap(study, workers=1))
    assert len(load(tmp_path / "a.h5").gaps) == 2
