"""demand = "hardest" against demand = "all", and against curves that the predictor gets wrong."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from search_driver import CurveDriver, RovingDriver, least_covering, straight
from settings import THREE_USER

import cachecast
from cachecast.experiments.link.demand_ranking import (
    distinct_demands,
    predicted_power_db,
    with_predicted_hardest,
)
from cachecast.experiments.searches.hardest import hardest_gap_search
from cachecast.experiments.study.keys import Setting

#: Here the demand (1, 1, 2) needs 0.7 dB more than the worst one as n → ∞, which is (1, 2, 3).
HYBRID = THREE_USER | {"scheme": "hybrid", "cache": 0.5, "blocklength": 64}
HYBRID |= {"code": "gaussian-ensemble"}


class Race(CurveDriver):
    """Demand (k,) is predicted to need `predicted[k]` dB, and needs `true[k]`."""

    place = RovingDriver.place

    def __init__(self, predicted, true, seed):
        super().__init__(None, believed_db=0, believed_slope=1.4, seed=seed)
        self.predicted, self.true = predicted, true

    def call(self, request):
        setting = request.arguments[0]
        if request.function is distinct_demands:
            return [replace(setting, demand=(k,)) for k in range(len(self.true))]
        self.believed = self.predicted[setting.demand[0]], 1.4
        return self.believed[0] if request.function is predicted_power_db else super().call(request)

    def design(self, setting):
        self.curve = straight(self.true[setting.demand[0]], 1.4)
        return SimpleNamespace(**vars(super().design(setting)), asymptotic_power=1.0)

    def frames_of(self, demand):
        return sum(tally.frames for at, tally in self.tallies.items() if at.demand == (demand,))


def race(predicted, true, seed):
    driver = Race(predicted, true, seed)
    return driver.run(hardest_gap_search(Setting(subfile_rates=(0.5,), noise=(1.0,)))), driver


def test_measurement_overrules_the_predictor_and_spares_the_easy_demands():
    for seed in range(10):
        answer, driver = race([3.0, 2.6, 2.5, 1.0], [3.0, 3.4, 2.5, 1.0], seed)
        assert answer.converged and answer.point.setting.demand == (1,)
        assert (answer.demands_compared, answer.demands_tied) == (4, 0)
        assert driver.frames_of(3) == 0 < driver.frames_of(2) < driver.frames_of(1) / 2
        assert answer.frames == driver.frames
        assert not any(earlier.converged or earlier.final for earlier in driver.answers[:-1])


def test_the_interval_holds_the_power_that_tied_demands_need():
    answers = [race([3.0] * 4, [3.0] * 4, seed)[0] for seed in range(40)]
    assert sum(a.gap_low_db <= 3 <= a.gap_high_db for a in answers) >= least_covering(40)
    assert sum(answer.demands_tied for answer in answers) > 80


def test_demands_with_the_same_layers_count_once():
    setting = Setting(**HYBRID, demand="hardest")
    assert len(distinct_demands(setting)) == 4
    assert with_predicted_hardest(setting).demand == (1, 1, 2)


def test_hardest_is_the_highest_row_of_all_and_resumes(tmp_path):
    study, output = cachecast.Study(**HYBRID, demand="hardest"), tmp_path / "hardest.h5"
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


def test_run_takes_the_predicted_hardest_and_explain_refuses():
    study = cachecast.Study(**HYBRID, demand="hardest", power_db=10, max_frames=100)
    assert cachecast.run(study, workers=1).points.rows()[0]["demand"] == [1, 1, 2]
    with pytest.raises(cachecast.InputError, match="hardest"):
        cachecast.explain(study)
