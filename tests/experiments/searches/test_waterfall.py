from dataclasses import replace

import pytest
from search_driver import CurveDriver, Driver, straight

from cachecast.experiments.link.intervals import frame_estimate
from cachecast.experiments.searches.waterfall import waterfall
from cachecast.experiments.study.keys import Setting

LINK = Setting(subfile_rates=(0.5,), noise=(1.0,), code="gaussian-ensemble")


def measured(driver, **keys):
    """Error rates by margin, in order."""
    setting = replace(LINK, **keys)
    driver.run(waterfall(setting))
    tallies = sorted(driver.tallies.items())
    return {margin: frame_estimate(tally, setting.sampling).rate for margin, tally in tallies}


def made_up(curve, believed=(3, 1.4), most_db=1e9, **keys):
    options = {"believed_db": believed[0], "believed_slope": believed[1], "most_db": most_db}
    return measured(CurveDriver(curve, seed=1, **options), **keys)


@pytest.mark.parametrize("slope", [0.3, 1.4, 4, 50])
@pytest.mark.parametrize("max_frames", [1000, None])
def test_even_round_steps_span_the_curve(slope, max_frames):
    rates = made_up(straight(3, slope), (3, slope), max_frames=max_frames)
    margins, limit = list(rates), max_frames or 1e6
    assert 6 <= len(rates) <= 13
    assert rates[margins[0]] >= 0.6 and rates[margins[-1]] < 30 / limit
    assert sum(rate == 0 for rate in rates.values()) <= 1
    assert all(margin == round(margin, 3) for margin in margins)


@pytest.mark.parametrize(
    ("slope", "believed"),
    [(1.4, (4, 1.4)), (20, (4, 20)), (20, (2, 20)), (10, (3, 1)), (0.3, (3, 3))],
)
def test_a_wrong_first_guess_still_gives_points_on_the_slope(slope, believed):
    rates = made_up(straight(3, slope), believed).values()
    assert sum(0 < rate < 0.99 for rate in rates) >= 6
    assert max(rates) >= 0.6 and min(rates) < 1e-4 and len(rates) <= 22


def test_more_frames_extend_the_same_points():
    assert set(made_up(straight(3, 1.4), max_frames=10**4)) < set(made_up(straight(3, 1.4)))


@pytest.mark.parametrize("most_db", [10, 1e9])
def test_an_error_floor_ends_it(most_db):
    rates = made_up(lambda m: 0.01 + 0.99 * straight(3, 1.4)(m), most_db=most_db)
    assert len(rates) <= 16 and rates[max(rates)] == pytest.approx(0.01, rel=0.5)


@pytest.mark.parametrize("blocklength", [128, 10**7])
def test_importance_sampling_goes_down_to_a_trillionth(blocklength):
    rates = list(measured(Driver(), blocklength=blocklength, sampling="rare").values())
    assert 6 <= len(rates) <= 13 and rates == sorted(rates, reverse=True)
    assert rates[0] >= 0.6 and 0 < rates[-1] <= 1e-11


def test_nothing_to_send_is_one_point_without_errors():
    assert measured(Driver(), cache=0.5, max_frames=100) == {0.0: 0.0}
