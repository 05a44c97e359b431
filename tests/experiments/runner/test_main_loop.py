"""The time limit, in every phase of a run.

Nothing here is timed. The slow phase is one that never ends, so returning at all is the proof.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from small_studies import counts, quick_study

from cachecast import gap, load, run
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.runner import dispatcher, main_loop


def never_ends(*_):
    """Python code that checks nothing, and hides every ordinary exception."""
    give_up = time.perf_counter() + 60
    while time.perf_counter() < give_up:
        with suppress(Exception):
            sum(range(1000))
    pytest.fail("it was not interrupted")


@pytest.fixture(autouse=True)
def short_allowances(monkeypatch):
    monkeypatch.setattr(main_loop, "_GRACE_SECONDS", 0.0)


@pytest.mark.parametrize(
    ("owner", "name", "words"),
    [
        (Designer, "check", "after checking 0 of the settings"),
        (dispatcher, "design_point", "before any new frames"),
        (dispatcher, "simulate", "before any new frames"),
    ],
)
def test_the_limit_ends_any_phase_and_loses_nothing(tmp_path, capsys, owner, name, words):
    path, study = tmp_path / "a.h5", quick_study(margin_db=1)
    before = counts(run(study, output=path, workers=1))
    study = study.replace(margin_db=[1, 2])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, never_ends)
        if owner is not dispatcher:
            patch.setattr(main_loop, "_LEAST_SECONDS_TO_CHECK", 0.0)
        run(study, output=path, workers=1, time_limit=0.3)
    assert words in capsys.readouterr().err
    assert counts(load(path)) == before
    assert counts(run(study, output=path, workers=1)) == counts(run(study, workers=1))


def test_a_gap_says_that_the_limit_stopped_it_and_then_resumes(tmp_path, monkeypatch):
    path, study = tmp_path / "a.h5", quick_study(target_error=0.1, precision_db=0.3)
    unbroken, clock = counts(gap(study, workers=1)), [time.monotonic()]
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: clock[0])
        patch.setattr(dispatcher, "simulate", lambda *_: clock.insert(0, 1e12) or never_ends())
        gap(study, output=path, workers=1, time_limit=100)
    assert load(path).gaps["stop_reason"].tolist() == ["time_limit"]
    assert counts(gap(study, output=path, workers=1)) == unbroken


def test_the_checks_stop_between_settings(tmp_path, monkeypatch, capsys):
    clock, check = [time.monotonic()], Designer.check
    monkeypatch.setattr(main_loop, "_GRACE_SECONDS", 1e6)
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(
        Designer, "check", lambda self: clock.insert(0, clock[0] + 6) or check(self)
    )
    run(quick_study(margin_db=[1, 2, 3]), workers=1, time_limit=10)
    assert "after checking 2 of the settings" in capsys.readouterr().err


def test_the_limit_holds_in_another_thread(capsys):
    study = quick_study(margin_db=30, max_frames=10**12)
    with ThreadPoolExecutor() as thread:
        thread.submit(run, study, workers=1, time_limit=0.1).result()
    assert "Stopped at the time limit" in capsys.readouterr().err


def test_a_finished_search_is_found_without_a_plan(tmp_path, monkeypatch):
    study = quick_study(target_error=0.1, precision_db=0.5, scheme=["superposition", "hybrid"])
    first = gap(study, output=tmp_path / "a.h5", workers=1)
    monkeypatch.setattr("cachecast.experiments.design.designer.make_plan", None)
    assert counts(gap(study, output=tmp_path / "a.h5", workers=1)) == counts(first)
    with pytest.raises(TypeError):
        gap(study.replace(target_error=0.2), output=tmp_path / "a.h5", workers=1)
