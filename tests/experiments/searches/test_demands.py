"""demand = "hardest" against demand = "all", and against curves that the predictor gets wrong."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from search_driver import CurveDriver, JaggedDriver, RovingDriver, least_covering, straight
from settings import THREE_USER

import cachecast
from cachecast.experiments.design.demand_ranking import (
    Ranking,
    ranked_demands,
)
from cachecast.experiments.searches.demands import search_for
from cachecast.experiments.study.keys import Setting
from validation.poor_predictors import wrong_predictor

#: Here the demand (1, 1, 2) needs 0.7 dB more than the worst one as n → ∞, which is (1, 2, 3).
HYBRID = THREE_USER | {"scheme": "hybrid", "cache": 0.5, "blocklength": 64}
HYBRID |= {"code": "gaussian-ensemble", "mix": "asymptotic"}


class Race(CurveDriver):
    """Demand (k,) is predicted to need `predicted[k]` dB, and needs `true[k]`."""

    place = RovingDriver.place

    def __init__(self, predicted, true, seed):
        super().__init__(None, believed_db=0, believed_slope=1.4, seed=seed)
        self.predicted, self.true = predicted, true

    def call(self, request):
        setting = request.arguments[0]
        if request.function is ranked_demands:
            return Ranking([replace(setting, demand=(k,)) for k in range(len(self.true))], True)
        self.believed = self.predicted[setting.demand[0]], 1.4
        return super().call(request)

    def design(self, setting):
        self.curve = straight(self.true[setting.demand[0]], 1.4)
        if setting.power:
            setting = replace(setting, margin_db=10 * math.log10(setting.power))
        return SimpleNamespace(**vars(super().design(setting)), asymptotic_power=1.0)

    def frames_of(self, demand):
        return sum(tally.frames for at, tally in self.tallies.items() if at.demand == (demand,))


def race(predicted, true, seed):
    driver = Race(predicted, true, seed)
    return driver.run(
        search_for(Setting(subfile_rates=(0.5,), noise=(1.0,), demand="hardest"))
    ), driver


def test_measurement_overrules_the_predictor_and_spares_the_easy_demands():
    for seed in range(10):
        # The predictor has the second demand 3.4 dB too low.
        answer, driver = race([3.0, 0.0, 0.0, -1.0], [3.0, 3.4, 2.9, 1.0], seed)
        assert answer.converged and answer.point.setting.demand == (1,)
        assert answer.value == pytest.approx(3.4, abs=0.1)
        assert (answer.details["demands_compared"], answer.details["demands_tied"]) == (4, 0)
        assert 0 < driver.frames_of(3) <= driver.frames_of(2) < driver.frames_of(1) / 2
        assert answer.frames == driver.frames
        assert not any(earlier.converged or earlier.final for earlier in driver.answers[:-1])


def test_the_interval_holds_the_power_that_tied_demands_need():
    answers = [race([3.0] * 4, [3.0] * 4, seed)[0] for seed in range(40)]
    assert sum(a.low <= 3 <= a.high for a in answers) >= least_covering(40)
    assert sum(answer.details["demands_tied"] for answer in answers) > 40


def test_the_default_gap_serves_the_demand_that_distinct_files_leave_short():
    study = cachecast.Study(**THREE_USER).replace(scheme="hybrid", cache=0.75)
    (row,) = cachecast.gap(study, workers=1).gaps.rows()
    assert (row["demand"], row["every_demand"]) == ([1, 1, 2], 1)
    # Distinct files need 6.64 dB. Both figures are of untuned designs, and good to 0.05 dB.
    assert row["power_db"] == pytest.approx(6.90, abs=0.1)


def test_the_hybrid_needs_no_more_than_the_piggyback_that_it_contains():
    keys = {"cache": 0.25, "blocklength": 128, "code": "gaussian-ensemble"}
    study = cachecast.Study(**THREE_USER | keys, scheme=["piggyback", "hybrid"])
    results = cachecast.gap(study, workers=1)
    piggyback, hybrid = results.gaps.rows()
    assert hybrid["power_db"] <= piggyback["power_db"] == pytest.approx(9.90, abs=0.1)
    assert (piggyback["mix"], hybrid["mix"]) == (None, "piggyback")
    (again,) = cachecast.gap(results.study(1, "gaps"), workers=1).gaps.rows()
    assert (again["mix"], again["layer_powers"]) == ("piggyback", hybrid["layer_powers"])


def test_a_mix_that_the_predictor_underrates_and_splits_badly_wins_by_measurement(monkeypatch):
    monkeypatch.setattr(
        "cachecast.experiments.design.demand_ranking.predicted_power_db",
        lambda setting: 0.0 if setting.mix == "asymptotic" else 5.0,
    )
    study = cachecast.Study(**HYBRID).replace(mix=None, cache=0.25, blocklength=128)
    with wrong_predictor(0, db=-3):
        assert cachecast.gap(study, workers=1).gaps.rows()[0]["mix"] == "piggyback"


def test_one_placement_serves_all_demands():
    study = cachecast.Study(**HYBRID).replace(mix=None, cache=0.25, blocklength=128, demand="all")
    assert set(cachecast.predict(study, finite=True)["mix"]) == {"piggyback"}


def test_hardest_is_the_highest_row_of_all_and_resumes(tmp_path):
    study, output = cachecast.Study(**HYBRID), tmp_path / "hardest.h5"
    rows = cachecast.gap(study.replace(demand=["worst", "all"]), workers=1).gaps.rows()
    highest = max(rows, key=lambda row: row["power"])
    results = cachecast.gap(study, output=output, workers=1)
    (row,) = results.gaps.rows()
    assert row["demand"] == highest["demand"] != rows[0]["demand"]
    for column in ("gap_db", "layer_powers", "converse_gap_db", "stop_reason"):
        assert row[column] == highest[column]
    assert row["frames"] == sum(results.points["frames"]) < sum(r["frames"] for r in rows) / 2
    assert cachecast.gap(study, output=output, workers=1).gaps.rows() == [row]
    assert results.study(0, "gaps").values("demand") == ("hardest",)


def test_run_takes_the_predicted_hardest_and_explain_the_worst():
    study = cachecast.Study(**HYBRID, demand="hardest", power_db=10, max_frames=100)
    assert cachecast.run(study, workers=1).points.rows()[0]["demand"] == [1, 1, 2]
    assert "demand (1, 2, 3)" in str(cachecast.explain(study)[0])
    given = study.replace(layer_powers=[10, 3])
    assert cachecast.run(given, workers=1).points.rows()[0]["demand"] == [1, 2, 3]


def test_a_table_says_when_demands_were_left_out():
    keys = {"files": 9, "users": 9, "gain_span_db": 6, "common_fraction": 0, "file_rate": 0.1}
    study = cachecast.Study(**keys, code="gaussian-ensemble", cache=0.1, scheme="superposition")
    table = cachecast.predict(study, finite=True)
    assert table["every_demand"].tolist() == [0] and "demands were left out" in str(table)


class JaggedDemands(JaggedDriver):
    """Three demands, each with its own jagged curve. The last is far easier than the others."""

    place = RovingDriver.place

    def __init__(self, seed):
        super().__init__(seed, 0)
        self.demands = [JaggedDriver(3 * seed + k, 0.1) for k in range(3)]
        self.demands[2].code_db -= 2

    def call(self, request):
        setting = request.arguments[0]
        if request.function is ranked_demands:
            return Ranking([replace(setting, demand=(k,)) for k in range(3)], True)
        return self.demands[setting.demand[0]].call(request)

    def design(self, setting):
        return self.demands[setting.demand[0]].design(setting)

    def serves_all(self, n, power_db):
        return all(each.needed_db(n) <= power_db for each in self.demands)


def test_a_solution_serves_every_demand_even_one_that_a_shorter_block_serves():
    setting = Setting(subfile_rates=(0.5,), noise=(1.0,), power=2.0, blocklength=100, channel="own")
    setting, power_db, above_each_own = replace(setting, demand="hardest"), 10 * math.log10(2), 0
    for seed in range(12):
        driver = JaggedDemands(seed)
        solution = driver.run(search_for(setting, "blocklength"))
        # A point is measured to a standard error of 0.013 dB.
        assert solution.converged and driver.serves_all(int(solution.value), power_db + 0.02)
        assert solution.frames == driver.frames
        easy = sum(tally.frames for at, tally in driver.tallies.items() if at.demand == (2,))
        assert 0 < easy < driver.frames / 20
        assert all(earlier.value is None for earlier in driver.answers[:-1])
        own = [
            driver.run(search_for(replace(setting, demand=(k,)), "blocklength")) for k in range(2)
        ]
        above_each_own += solution.value > max(each.value for each in own)
    assert above_each_own


@pytest.mark.parametrize("max_frames", [1, 3000, 30_000])
def test_a_solution_that_runs_out_of_frames_gives_no_value_of_one_demand(max_frames):
    keys = {"power": 2.0, "demand": "hardest", "max_frames": max_frames, "channel": "own"}
    driver, setting = JaggedDemands(0), Setting(subfile_rates=(0.5,), noise=(1.0,), **keys)
    solution = driver.run(search_for(setting, "blocklength"))
    assert (solution.stop_reason, solution.value, solution.high) == ("max_frames", None, None)
    # Each of the three demands has that many for its search.
    assert max_frames <= solution.frames == driver.frames <= 3 * max_frames


@pytest.mark.parametrize(("key", "hardest"), [("file_rate", min), ("cache", max)])
def test_solving_for_the_hardest_demand_agrees_with_solving_for_each(key, hardest, tmp_path):
    keys = {"subfile_rates": [0.25, 0.25], "noise": [2, 1, 0.5], "cache": 0.125, "blocklength": 64}
    study = cachecast.Study(**keys, code="gaussian-ensemble", scheme="superposition", power=5)
    rows = cachecast.solve(study.replace(demand="all"), key, workers=1).solutions.rows()
    study, output = study.replace(demand="hardest"), tmp_path / "hardest.h5"
    results = cachecast.solve(study, key, output=output, workers=1)
    (row,) = results.solutions.rows()
    assert row["converged"] and len({each["answer"] for each in rows}) > 1
    for column in ("answer", "answer_low", "answer_high"):
        assert row[column] == hardest(each[column] for each in rows)
    assert row["frames"] == sum(results.points["frames"]) < sum(each["frames"] for each in rows)
    assert cachecast.solve(study, key, output=output, workers=1).solutions.rows() == [row]
    assert results.study(0, "solutions").values("demand") == ("hardest",)


def test_the_hybrid_needs_no_more_cache_than_a_piggyback_that_ends_below_its_own_answer():
    """The mix that is best as n → ∞ needs 0.34, and piggyback has no plan above 0.25."""
    keys = {"blocklength": 64, "cache": 0.34, "power_db": 10.5, "target_error": 0.03}
    study = cachecast.Study(**THREE_USER | keys, code="gaussian-ensemble", scheme="hybrid")
    (row,) = cachecast.solve(study.replace(precision_db=0.15), "cache", workers=1).solutions.rows()
    assert (row["answer_low"], row["answer"], row["mix"]) == (0.25, 0.25, "piggyback")
    assert row["converged"]
