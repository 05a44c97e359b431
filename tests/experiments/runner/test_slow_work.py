"""The lines that announce slow work before it starts."""

import re
from functools import partial

import pytest
from small_studies import channel_that, small_study

from cachecast import gap, run
from cachecast.experiments.runner import dispatcher, slow_work
from cachecast.experiments.runner.workers import Workers
from cachecast.experiments.searches.requests import Cost


def warnings_of(capsys):
    return [line for line in capsys.readouterr().err.splitlines() if "roughly" in line]


def interrupted(monkeypatch, name, simulate, study):
    """Run until the dispatcher first calls `name`."""

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(dispatcher, name, interrupt)
    with pytest.raises(KeyboardInterrupt):
        simulate(study, workers=1)


def test_a_slow_point_is_announced_before_its_first_frame(monkeypatch, capsys):
    run(small_study(margin_db=1, max_frames=10**12), workers=1)
    assert warnings_of(capsys) == []
    study = small_study(margin_db=30, max_frames=10**12)
    interrupted(monkeypatch, "simulate", run, study)
    (line,) = warnings_of(capsys)
    assert re.match(r"The point at margin_db = 30 .* 1e\+12 frames, roughly \d+ days on 1 w", line)


def test_a_slow_search_is_announced_before_its_first_frame(monkeypatch, capsys):
    # No rare-event sampler can help with a channel of the user's own.
    study = small_study(code="polar", target_error=1e-10)
    interrupted(monkeypatch, "simulate", partial(gap, channel=channel_that(print)), study)
    (line,) = warnings_of(capsys)
    assert line.startswith("The search will need about")
    assert "target_error" in line


def test_slow_designs_are_announced_before_the_first(monkeypatch, capsys):
    study = small_study(
        subfile_rates=[0.02] + [0] * 99,
        noise=[2 - 0.018 * user for user in range(100)],
        cache=0,
        blocklength=1024,
        layering="best",
        error_event="each-user",
        margin_db=[step / 10 for step in range(40)],
    )
    interrupted(monkeypatch, "design_point", run, study)
    (line,) = warnings_of(capsys)
    assert re.match(r"Designing .* roughly \d+ minutes", line)


def test_a_sweep_gets_a_few_warnings_and_one_for_its_slowest_point(capsys):
    settings = small_study(seed=list(range(50))).settings("gap")
    slow = slow_work.SlowWork(settings, Workers())
    for setting in settings:
        slow.simulation("It", setting, Cost(1e9, 1e6 if setting.seed == 40 else 200, ""))
    assert [line.split()[4] for line in warnings_of(capsys)] == ["0", "1", "2", "40"]


def test_a_rare_point_that_falls_back_to_plain_frames_is_announced_alike(monkeypatch, capsys):
    # No rare-event sampler can help with a channel of the user's own.
    simulate = partial(run, channel=channel_that(print))
    for sampling in "plain", "rare":
        study = small_study(code="polar", margin_db=30, max_frames=10**12, sampling=sampling)
        interrupted(monkeypatch, "simulate", simulate, study)
    plain, rare = warnings_of(capsys)
    assert plain == rare
