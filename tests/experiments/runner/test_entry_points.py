"""`run` and `gap` in one process: their arguments, their skips and their output file."""

import errno
import os
import signal
import sys
import weakref
from contextlib import contextmanager
from functools import partial

import h5py
import pytest
from small_studies import channel_that, counts, quick_study, small_study

from cachecast import Impossible, InputError, gap, load, merge, run, solve
from cachecast.experiments.link.point import Point
from cachecast.experiments.runner import dispatcher, main_loop

ENDLESS = {"margin_db": 3, "max_errors": 10**12, "max_frames": 10**12}


@contextmanager
def after_task(number, action):
    """Call `action` once that many simulation tasks have ended, with a checkpoint after each."""
    simulate, ended = dispatcher.simulate, []

    def watched(*arguments):
        if len(ended) == number:
            action()
        ended.append(None)
        return simulate(*arguments[:-1], 0.0)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dispatcher, "simulate", watched)
        patch.setattr(main_loop, "_CHECKPOINT_SECONDS", 0.0)
        patch.setattr(main_loop, "_CHECKPOINT_SHARE", 1.0)
        yield
    assert len(ended) >= number


def test_max_frames_is_exact_and_defaults_to_a_million():
    points = run(quick_study(margin_db=20, max_frames=1001), workers=1).points
    assert (points["frames"][0], points["stop_reason"][0]) == (1001, "max_frames")
    one_link = quick_study(subfile_rates=[0.5], noise=[1], cache=0, margin_db=20)
    assert run(one_link, workers=1).points["frames"].tolist() == [10**6]


@pytest.mark.parametrize(
    ("simulate", "keys"),
    [
        (run, {"margin_db": [1, 2]}),
        (run, {"max_frames": 500}),
        (gap, {"target_error": 0.1, "precision_db": 0.3}),
        (gap, {"target_error": 0.1, "precision_db": 0.001, "max_frames": 500}),
        (partial(solve, key="cache"), {"target_error": 0.1, "precision_db": 0.5, "power_db": 12}),
    ],
)
def test_a_finished_study_says_that_nothing_was_simulated(tmp_path, capsys, simulate, keys):
    simulate(quick_study(**keys), output=tmp_path / "a.h5", workers=1)
    assert "Nothing was simulated" not in capsys.readouterr().err
    simulate(quick_study(**keys), output=tmp_path / "a.h5", workers=1)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Nothing was simulated")


def test_without_an_output_no_file_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(run(quick_study(margin_db=1), workers=1).points) == 1
    assert not os.listdir()


def test_a_waterfall_comes_back_by_rising_power():
    margins = run(quick_study(max_frames=3000), workers=1).points["margin_db"].tolist()
    assert len(margins) > 3
    assert margins == sorted(margins)


def test_gap_gives_a_row_for_each_demand():
    study = small_study(demand="all", target_error=0.1, max_frames=1)
    demands = gap(study, workers=1).gaps["demand"].tolist()
    assert sorted(demands) == [[1, 1, 1], [1, 1, 2], [1, 2, 1], [1, 2, 2], [1, 2, 3]]


def test_a_search_without_an_answer_names_no_power(tmp_path):
    # A channel of one's own keeps to plain frames, four of which show no error at all.
    study = quick_study(code="polar", target_error=1e-6, max_frames=4)
    gap(study, output=tmp_path / "a.h5", workers=1, channel=channel_that(lambda: None))
    (row,) = load(tmp_path / "a.h5").gaps.rows()
    assert not row["converged"]
    assert row["gap_db"] is row["power"] is row["power_db"] is row["layer_powers"] is None


def test_a_cache_that_holds_everything_runs_and_is_stored(tmp_path):
    study = small_study(scheme="superposition", cache=9, margin_db=1, max_frames=40)
    run(study, output=tmp_path / "a.h5", workers=1)
    extended = run(study.replace(max_frames=99), output=tmp_path / "a.h5", workers=1)
    (row,) = load(tmp_path / "a.h5").points.rows()
    assert (row["power"], row["frames"], row["frame_errors"], row["owners"]) == (0, 99, 0, [])
    assert counts(extended) == counts(run(study.replace(max_frames=99), workers=1))


def test_a_changed_setting_is_a_new_point_and_the_old_counts_stay(tmp_path):
    study = quick_study(code="polar", margin_db=4, max_frames=200)
    (old,) = run(study, output=tmp_path / "a.h5", workers=1).points.rows()
    (new,) = run(study.replace(list_size=2), output=tmp_path / "a.h5", workers=1).points.rows()
    assert (old["list_size"], new["list_size"]) == (1, 2)
    results = load(tmp_path / "a.h5")
    assert results.points.rows() == [old, new]
    assert results.studies == (study.text, study.replace(list_size=2).text)


def test_an_impossible_combination_is_skipped_with_one_line(capsys):
    results = run(small_study(cache=[0.125, 3], margin_db=1), workers=1)
    assert results.points["cache"].tolist() == [0.125]
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "Compiling" not in line]
    assert line.startswith("Skipped cache = 3: ")


def test_settings_that_are_skipped_for_one_reason_share_a_line(capsys):
    run(small_study(cache=[0.125, 3], margin_db=[0, 1]), workers=1)
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "Compiling" not in line]
    assert line.startswith("Skipped 2 settings with cache = 3: ")


def test_if_nothing_is_left_the_reason_is_the_error(tmp_path, capsys):
    with pytest.raises(Impossible, match="cache = 3"):
        run(small_study(cache=[3, 4], margin_db=1), output=tmp_path / "a.h5", workers=1)
    assert (capsys.readouterr().err, os.listdir(tmp_path)) == ("", [])


def test_a_design_that_proves_impossible_is_skipped_too(monkeypatch, capsys):
    design = dispatcher.design_point

    def fussy(setting, *stored):
        if setting.margin_db == 1:
            raise Impossible("no such design")
        return design(setting, *stored)

    monkeypatch.setattr(dispatcher, "design_point", fussy)
    study = quick_study(margin_db=[1, 2], tune=False)
    assert run(study, workers=1).points["margin_db"].tolist() == [2]
    assert "Skipped margin_db = 1: no such design\n" in capsys.readouterr().err
    with pytest.raises(Impossible, match="no such design"):
        run(study.replace(margin_db=1), workers=1)


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"workers": 1.5},
        {"workers": 10**6},
        {"time_limit": 0},
        {"time_limit": float("nan")},
        {"time_limit": "1h"},
        {"channel": lambda signal, gains, rng: signal},
        {"workers": 2, "scheduler": object()},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        run(quick_study(margin_db=1), **options)


def test_the_bar_is_drawn_on_request_and_not_into_a_log(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("cachecast.experiments.progress._BAR_AFTER_SECONDS", 0.0)
    monkeypatch.setattr("cachecast.experiments.progress._FIRST_LINE_SECONDS", 3600.0)
    run(quick_study(margin_db=[1, 2]), workers=1)
    assert "/2" not in capsys.readouterr().err
    run(quick_study(margin_db=[1, 2]), workers=1, progress=True)
    printed = capsys.readouterr()
    assert "2/2" in printed.err
    assert printed.out == ""


def test_simulators_do_not_pile_up(monkeypatch):
    build, living, most = Point.simulator, weakref.WeakSet(), []

    def watched(point):
        living.add(simulator := build(point))
        most.append(len(living))
        return simulator

    monkeypatch.setattr(Point, "simulator", watched)
    run(quick_study(margin_db=1, seed=list(range(12)), max_frames=32), workers=1)
    assert len(most) == 12
    assert max(most) <= 4
    assert not living


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("no/a.h5", "no folder"),
        ("", "not a file"),
        ("study.toml", "not a cachecast results file"),
        ("theirs.h5", "not a cachecast results file"),
        ("annotated.h5", "/notes was added"),
    ],
)
def test_an_output_that_is_not_ours_is_refused_and_untouched(tmp_path, monkeypatch, name, words):
    (tmp_path / "study.toml").write_text("cache = 0")
    run(quick_study(margin_db=1), output=tmp_path / "annotated.h5", workers=1)
    for other in "theirs.h5", "annotated.h5":
        with h5py.File(tmp_path / other, "a") as file:
            file["notes"] = [1, 2]
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(main_loop, "Designer", lambda setting: pytest.fail("work began"))
    with pytest.raises(InputError, match=words):
        run(quick_study(margin_db=2), output=tmp_path / name, workers=1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_readers_go_on_during_a_run_and_a_second_writer_is_refused(tmp_path):
    path = tmp_path / "a.h5"
    run(quick_study(margin_db=1), output=path, workers=1)

    def meanwhile():
        assert load(path).points["stop_reason"].tolist() == ["max_errors", "unfinished"]
        for second in lambda: run(study, output=path, workers=1), lambda: merge([path], path):
            with pytest.raises(InputError, match="another run is writing"):
                second()

    study = quick_study(margin_db=5, max_errors=10**6, max_frames=50_000)
    with h5py.File(path) as reader, after_task(1, meanwhile):
        if sys.platform == "win32":
            reader.close()  # Windows cannot replace a file that is open.
        run(study, output=path, workers=1)
        assert sys.platform == "win32" or reader["points/margin_db"][:].tolist() == [1]
    assert load(path).points["frames"][1] == 50_000


def test_a_full_disk_leaves_the_last_checkpoint_to_resume_from(tmp_path):
    resource = pytest.importorskip("resource")
    path, limits = tmp_path / "a.h5", resource.getrlimit(resource.RLIMIT_FSIZE)
    study = quick_study(margin_db=5, max_errors=10**6, max_frames=50_001)

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size // 2, limits[1]))

    try:
        with after_task(1, fill_the_disk), pytest.raises(InputError, match="checkpoint is intact"):
            run(study, output=path, workers=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.listdir(tmp_path) == ["a.h5"]
    assert 0 < load(path).points["frames"][0] < 50_001
    assert counts(run(study, output=path, workers=1)) == counts(run(study, workers=1))


@pytest.fixture
def default_signals():
    """A test runner that was started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("default_signals")
@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_saves_and_then_raises(tmp_path, monkeypatch, number, raised):
    handler, step, sync = signal.getsignal(number), dispatcher.Dispatcher.step, os.fsync

    def step_and_signal(self):
        step(self)
        if any(progress.subtotal.frames for progress in self.under_way):
            signal.raise_signal(number)

    monkeypatch.setattr(dispatcher.Dispatcher, "step", step_and_signal)
    # An impatient second signal comes in the middle of the save.
    monkeypatch.setattr(os, "fsync", lambda file: signal.raise_signal(number) or sync(file))
    with pytest.raises(raised):
        run(quick_study(**ENDLESS), output=tmp_path / "a.h5", workers=1)
    assert load(tmp_path / "a.h5").points["stop_reason"].tolist() == ["unfinished"]
    assert os.listdir(tmp_path) == ["a.h5"]
    assert signal.getsignal(number) == handler


@pytest.mark.usefixtures("default_signals")
def test_a_failure_to_save_after_ctrl_c_is_not_hidden(tmp_path, monkeypatch):
    def full_disk(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    def interrupt():
        monkeypatch.setattr(os, "fsync", full_disk)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(
        dispatcher.Dispatcher, "activity", lambda self: self.has_simulated and interrupt()
    )
    with pytest.raises(InputError, match="No space left"):
        run(quick_study(**ENDLESS), output=tmp_path / "a.h5", workers=1)


def test_the_time_limit_saves_and_returns(tmp_path, monkeypatch, capsys):
    clock = [main_loop.time.monotonic()]
    monkeypatch.setattr(main_loop.time, "monotonic", lambda: clock[0])
    with after_task(1, lambda: clock.insert(0, clock[0] + 61)):
        stopped = run(quick_study(**ENDLESS), output=tmp_path / "a.h5", workers=1, time_limit=60)
    assert "time limit" in capsys.readouterr().err
    assert load(tmp_path / "a.h5").points["stop_reason"].tolist() == ["time_limit"]
    study = quick_study(**ENDLESS).replace(max_frames=int(stopped.points["frames"][0]) + 7)
    resumed = run(study, output=tmp_path / "a.h5", workers=1)
    assert counts(resumed) == counts(run(study, workers=1))
