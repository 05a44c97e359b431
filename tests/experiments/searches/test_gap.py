import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from search_driver import CurveDriver, Driver, counted, least_covering, straight
from settings import FIGURE_3, THREE_USER, spread

from cachecast.experiments.link.intervals import event_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.searches.demands import search_for
from cachecast.experiments.searches.gap import GapPolicy
from cachecast.experiments.searches.requests import Measurement
from cachecast.experiments.study.keys import Setting

LINK = Setting(subfile_rates=(0.5,), noise=(1.0,), demand="worst")
THREE_USERS = Setting(**THREE_USER, code="gaussian-ensemble")
USUAL = straight(3, 1.4)


def search(curve, believed=(3.2, 1.4), seed=0, most_db=math.inf, **keys):
    driver = CurveDriver(
        curve, believed_db=believed[0], believed_slope=believed[1], seed=seed, most_db=most_db
    )
    # On a channel of one's own, a search keeps to plain frames.
    return driver.run(search_for(replace(LINK, channel="made up", **keys))), driver


def covers(answer, truth_db):
    low, high = answer.low, answer.high
    return low is not None and high is not None and low <= truth_db <= high


def test_intervals_cover_the_truth_with_few_points_and_frames_near_it():
    runs = [search(USUAL, seed=seed) for seed in range(200)]
    assert sum(covers(answer, 3) for answer, _ in runs) >= least_covering(200)
    assert np.mean([len(driver.designs) for _, driver in runs]) < 6
    # A search that knew the answer and the slope would need 110 errors, so 11,000 frames.
    # The point that confirms the answer adds 4,000.
    assert np.median([driver.frames for _, driver in runs]) < 25_000
    near = sum(t.frames for _, d in runs for m, t in d.tallies.items() if abs(m - 3) < 0.2)
    assert near > 0.7 * sum(driver.frames for _, driver in runs)
    for answer, driver in runs:
        assert answer.converged and answer.high - answer.low <= 0.1
        assert answer.low < answer.value == answer.point.margin_db < answer.high
        assert answer.frames == driver.frames
        assert not any(earlier.converged for earlier in driver.answers[:-1])


@pytest.mark.parametrize(
    ("curve", "believed", "keys"),
    [
        pytest.param(USUAL, (4, 1.4), {}, id="predicted too high"),
        pytest.param(USUAL, (2, 1.4), {}, id="predicted too low"),
        pytest.param(straight(3, 50), (4, 50), {}, id="steep, predicted too high"),
        pytest.param(straight(3, 50), (2, 50), {}, id="steep, predicted too low"),
        pytest.param(straight(3, 30), (3.5, 2), {}, id="steeper than predicted"),
        pytest.param(straight(3, 0.3), (2, 5), {}, id="shallower than predicted"),
        pytest.param(USUAL, (3.2, 1.2), {"precision_db": 0.005}, id="precise"),
        pytest.param(USUAL, (3.2, 1.2), {"precision_db": 2.0}, id="rough"),
        pytest.param(straight(3, 1.4, 1e-6), (3.4, 1.2), {"target_error": 1e-6}, id="rare"),
        pytest.param(straight(3, 1.4, 0.9), (3.4, 1.2), {"target_error": 0.9}, id="common"),
        pytest.param(lambda m: 0.005 + straight(3, 2, 0.005)(m) * 0.995, (3, 2), {}, id="bent"),
        pytest.param(lambda m: USUAL(m + 0.05 * np.sign(m - 3)), (3.2, 1.4), {}, id="a step"),
        pytest.param(lambda m: USUAL(m + 0.1 * (m > 3.06)), (3.2, 1.4), {}, id="a step nearby"),
        pytest.param(lambda m: float(m < 3), (3.21, 1.4), {}, id="a cliff"),
        pytest.param(lambda m: [USUAL(m)] * 4, (3.2, 1.4), {"error_event": "each-user"}, id="ties"),
    ],
)
def test_awkward_curves_converge_on_the_truth(curve, believed, keys):
    answers = [search(curve, believed, seed, **keys)[0] for seed in range(40)]
    assert all(answer.converged and answer.stop_reason == "converged" for answer in answers)
    assert sum(covers(answer, 3) for answer in answers) >= least_covering(40)
    widest = max(answer.high - answer.low for answer in answers)
    assert widest <= 2 * keys.get("precision_db", 0.05)


@pytest.mark.parametrize("max_frames", [1, 7, 301, 2000, 5003])
def test_a_users_frames_are_spent_exactly_and_leave_a_wider_interval(max_frames):
    for seed in range(10):
        answer, driver = search(USUAL, seed=seed, max_frames=max_frames)
        assert not answer.converged and answer.frames == driver.frames == max_frames
        assert answer.stop_reason == "max_frames" and not answer.final
        if max_frames >= 2000:
            assert 0.1 < answer.high - answer.low < 1.5
    answers = [search(USUAL, seed=seed, max_frames=max_frames)[0] for seed in range(100)]
    # So few frames may give one limit or none. Each that is given must hold on its own.
    lows = [answer.low <= 3 for answer in answers if answer.low is not None]
    highs = [answer.high >= 3 for answer in answers if answer.high is not None]
    assert lows.count(False) + highs.count(False) <= 100 - least_covering(100)
    if max_frames >= 2000:
        assert sum(covers(answer, 3) for answer in answers) >= least_covering(100)


def test_the_stored_design_is_a_measured_one_that_meets_the_target():
    def jagged(margin_db):
        """Just before it would reach the target, a redesign sets the curve back by 0.2 dB."""
        return USUAL(margin_db - 0.2 * (margin_db > 2.96))

    for seed in range(40):
        answer, driver = search(jagged, seed=seed)
        assert answer.converged and answer.point.margin_db == answer.value
        tally = driver.tallies[answer.value]
        assert stats.binomtest(tally.frame_errors, tally.frames).proportion_ci().low <= 0.01
        # Twice precision_db, on this slope, is a factor of 1.45. The jump is one of 2.2.
        assert jagged(answer.value) < 0.0145


def test_a_gap_converges_only_once_the_points_that_carry_it_are_trusted():
    class Sceptic(CurveDriver):
        def measure(self, point, setting):
            result = super().measure(point, setting)
            estimate = replace(result.estimate, trusted=result.tally.frames > 50_000)
            return replace(result, estimate=estimate)

    for max_frames, trusted in ((None, True), (45_000, False)):
        driver = Sceptic(USUAL, believed_db=3.2, believed_slope=1.4, seed=0)
        answer = driver.run(search_for(replace(LINK, max_frames=max_frames)))
        assert answer.converged == answer.trusted == trusted
        assert not trusted or driver.tallies[answer.value].frames > 50_000


def test_the_answer_at_a_cliff_is_on_its_good_side():
    answer, _ = search(lambda m: float(m < 3), (3.21, 1.4))
    assert 3 <= answer.value <= 3.05


def test_the_expected_cost_comes_before_any_frame_and_is_about_right():
    answer, driver = search(straight(3, 1.4, 1e-6), target_error=1e-6)
    (cost,) = driver.costs
    assert 1 / 3 < answer.frames / cost.frames < 3 and cost.seconds == cost.frames * 1e-3
    assert search(USUAL, max_frames=500)[1].costs[0].frames == 500


def test_a_target_far_below_what_was_seen_gets_no_upper_limit():
    answer, _ = search(straight(3, 1.4, 1e-8), target_error=1e-8, max_frames=20_000)
    assert answer.low < 3 and answer.high is None and not answer.converged


@pytest.mark.parametrize("most_db", [12, math.inf])
@pytest.mark.parametrize("floor", [0.013, 0.05, 1.0])
def test_an_error_floor_ends_the_search_without_an_answer(floor, most_db):
    answer, driver = search(lambda m: floor + (1 - floor) * USUAL(m), most_db=most_db)
    assert (answer.value, answer.high, answer.converged) == (None, None, False)
    assert answer.stop_reason == "error_floor" and answer.final
    assert len(driver.designs) < 24


@pytest.mark.parametrize("floor", [0.0099, 0.01, 0.0101])
def test_a_floor_at_the_target_itself_does_not_take_frames_without_end(floor):
    for seed in range(4):
        answer, _ = search(lambda m: floor + (1 - floor) * USUAL(m), seed=seed)
        assert answer.final and answer.frames < 10**8


def test_a_dip_that_a_long_step_passed_over_is_found():
    def dip(margin_db):
        return max(USUAL(margin_db), min(0.05, special.ndtr(0.8 * (margin_db - 3) - 3.6)))

    for seed in range(10):
        answer, _ = search(dip, believed=(0, 0.2), seed=seed)
        assert answer.converged and answer.value == pytest.approx(3, abs=0.1)


def test_a_dip_that_is_missed_leaves_no_claim_but_what_was_measured():
    answer, driver = search(lambda m: 1e-3 if 4.4 < m < 4.45 else 0.05 + 0.95 * USUAL(m))
    assert answer.stop_reason == "error_floor"
    assert (answer.low, answer.value, answer.high) == (None, None, None)
    margins = sorted(driver.tallies)
    assert (answer.details["tried_low"], answer.details["tried_high"]) == pytest.approx(
        (margins[0], margins[-1])
    )
    best = driver.tallies[round(answer.details["lowest_error_at"], 6)]
    assert answer.details["lowest_error_rate"] == best.frame_errors / best.frames
    assert abs(answer.details["lowest_error_rate"] - 0.05) < spread(0.05, best.frames)


@pytest.mark.parametrize(("missed_db", "converged"), [(2.0, True), (9.0, False)])
def test_a_miss_encloses_only_the_margins_above_it(missed_db, converged):
    policy, driver = GapPolicy(LINK), CurveDriver(USUAL, believed_db=3, believed_slope=1.4, seed=0)
    driver.run(policy.start())
    for margin_db, rate in ((3.2, USUAL(3.2)), (3.5, USUAL(3.5)), (missed_db, USUAL(2)), (3, 0.01)):
        tally = counted(10**6, round(rate * 10**6))
        policy.measured[margin_db] = Measurement(None, tally, event_estimate(tally, LINK), "")
        driver.run(policy.update(margin_db, is_last=False))
    assert policy.answer.converged == converged


def test_curves_that_turn_back_end_soon_and_never_with_a_wrong_gap():
    """Errors rise again with the power, as on a channel that clips."""
    random = np.random.default_rng(0)
    for seed in range(40):
        fall, rise, best_db, best_z = random.uniform((0.3, 0.3, 0, -1), (3, 3, 6, 3.2))

        def curve(margin_db, at=(fall, rise, best_db, best_z)):
            return special.ndtr(
                max(at[0] * (at[2] - margin_db), at[1] * (margin_db - at[2])) - at[3]
            )

        answer, _ = search(curve, seed=seed)
        assert answer.final and answer.frames < 10**7
        if answer.converged:
            assert answer.value == pytest.approx(best_db + (2.326 - best_z) / fall, abs=0.15)


def test_a_crossing_just_under_the_highest_power_that_can_be_simulated_is_found():
    answer, _ = search(straight(30, 1.4), most_db=38)
    assert answer.converged and answer.value == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize(("target", "any_power"), [(0.6, True), (0.51, True), (0.49, False)])
def test_any_power_is_said_only_of_a_target_that_guessing_meets(target, any_power):
    answer, _ = search(lambda m: special.ndtr(-(10 ** (m / 20))), (-3, 0.3), target_error=target)
    assert (answer.stop_reason == "any_power") == any_power


def test_a_floor_just_above_the_target_gets_no_upper_limit_when_frames_run_out():
    for seed in range(10):
        answer, _ = search(lambda m: 0.014 + USUAL(m) * 0.986, seed=seed, max_frames=60_000)
        assert answer.high is None and not answer.converged


def test_errors_that_rise_again_do_not_hide_the_first_crossing():
    answer, _ = search(lambda m: max(USUAL(m), 1 - special.ndtr(9 - m)), believed=(1, 1.4))
    assert answer.converged and answer.value == pytest.approx(3, abs=0.1)


def test_the_path_survives_the_last_bits_of_a_prediction():
    def path(wobble):
        _, driver = search(USUAL, (3.2137 * wobble, 1.4321 * wobble))
        return [(each.margin_db, each.max_errors, each.max_frames) for each in driver.requests]

    assert path(1) == path(1 + 1e-9)


def on_the_link(setting, **keys):
    driver = Driver()
    return driver.run(search_for(replace(setting, **keys))), driver


@pytest.mark.parametrize(("error", "sampling"), [(0.1, "plain"), (1e-9, "rare")])
def test_an_ensemble_finds_students_quantile_and_picks_its_sampling(error, sampling):
    n = 400
    keys = {"code": "gaussian-ensemble", "blocklength": n, "subfile_rates": (1 / n,)}
    answer, driver = on_the_link(LINK, target_error=error, **keys)
    truth_db = 10 * math.log10(2 / n * special.stdtrit(n, error) ** 2 / (4 ** (1 / n) - 1))
    assert answer.converged and answer.value == pytest.approx(truth_db, abs=0.1)
    assert driver.requests[-1].sampling == sampling


def test_points_that_are_finer_than_was_asked_are_not_taken_for_an_error_floor():
    keys = {"code": "gaussian-ensemble", "blocklength": 100_000, "precision_db": 0.003}
    answer, _ = on_the_link(LINK, target_error=1e-9, **keys)
    assert answer.converged and answer.value == pytest.approx(0.230, abs=0.003)  # By quadrature.


def test_the_gap_falls_as_one_over_root_n_to_the_asymptote():
    answers = [on_the_link(THREE_USERS, blocklength=n)[0] for n in (10**4, 10**6)]
    assert 0 < answers[1].low < answers[1].high < 0.08
    assert answers[0].value / answers[1].value == pytest.approx(10, rel=0.1)
    assert answers[1].details["gaussian_normal_gap_db"] == pytest.approx(answers[1].value, rel=0.05)


@pytest.mark.parametrize(("layering", "gap_db"), [("per-user", 4.24), ("best", 2.22)])
def test_five_users_at_a_short_blocklength(layering, gap_db):
    answer, _ = on_the_link(
        THREE_USERS, blocklength=256, layering=layering, precision_db=0.01, **FIGURE_3
    )
    assert gap_db - 0.1 < answer.value < gap_db + 0.05


def test_one_bit_in_two_symbols_meets_a_target_of_60_percent_at_any_power():
    answer, _ = on_the_link(LINK, blocklength=2, target_error=0.6, code="gaussian-ensemble")
    assert answer.stop_reason == "any_power" and answer.final
    assert (answer.value, answer.low, answer.high) == (None, None, None)


def test_the_layer_powers_of_a_gap_meet_its_target_when_they_are_run_again():
    keys = {"subfile_rates": (0.25, 0.25), "noise": (1, 1, 4.81, 0.46), "cache": 0.125}
    keys |= {"blocklength": 16, "error_event": "each-user", "seed": 150}
    answer, _ = on_the_link(THREE_USERS, target_error=0.1, precision_db=0.1, **keys)
    again = design_point(replace(THREE_USERS, layer_powers=answer.point.layer_powers, **keys))
    tally = again.simulator().tally(0, 100_000)
    # 0.1 dB is 0.005 here, and three standard errors are 0.003. Release 1's design gave 0.124.
    assert answer.converged and tally.user_errors.max() / tally.frames < 0.108


@pytest.mark.parametrize("targets", [(1e-6, 1e-2, 1e-2), (0.1, 0.1, 1e-3)])
def test_each_user_meets_its_own_target_and_one_of_them_only_just(targets):
    answer, _ = on_the_link(THREE_USERS, blocklength=256, user_targets=targets)
    again = replace(answer.point.setting, sampling="rare", seed=2)
    tally = design_point(again).simulator().tally(0, 60_000)
    assert max(tally.user_weight_sum / tally.frames / targets) == pytest.approx(1, abs=0.25)
    assert (
        answer.details["converse_gap_db"] < answer.value == pytest.approx(answer.predicted, abs=0.3)
    )


def test_a_users_many_errors_do_not_end_a_point_while_a_stricter_user_is_uncertain():
    setting = replace(THREE_USERS, user_targets=(1e-6, 1e-2, 1e-2))
    assert event_estimate(counted(10**4, [0, 100, 100]), setting).errors < 1
    assert event_estimate(counted(10**8, [90, 10**6, 10**6]), setting).errors > 100


def test_a_gap_comes_with_its_converses_and_its_normal_approximation():
    answer, _ = on_the_link(THREE_USERS, blocklength=256)
    assert answer.details["converse_gap_db"] < answer.details["normal_gap_db"] < answer.low
    asymptote_db = 10 * math.log10(answer.point.asymptotic_power)
    assert answer.details["converse_power_db"] - asymptote_db == pytest.approx(0.52, abs=0.04)


def test_nothing_to_send_needs_no_power_and_no_frames():
    answer, _ = on_the_link(LINK, cache=0.5, code="gaussian-ensemble")
    assert (answer.converged, answer.value, answer.point.power, answer.frames) == (
        True,
        None,
        0,
        0,
    )
