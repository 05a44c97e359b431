"""`solve` against published rates, against trying every value, and through the results file."""

import math
from dataclasses import replace

import pytest
from search_driver import JaggedDriver, RovingDriver, least_covering
from settings import THREE_USER, one_link
from typer.testing import CliRunner

import cachecast
from cachecast.commands import app
from cachecast.experiments.link.intervals import event_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.searches.demands import search_for
from cachecast.experiments.searches.key_axis import KeyAxis, Predictions
from cachecast.experiments.study.keys import Setting

ENSEMBLE = THREE_USER | {"code": "gaussian-ensemble", "target_error": 1e-3}


def solve(key, **keys):
    return RovingDriver().run(search_for(Setting(**ENSEMBLE | keys), key))


def error_rate(setting, **keys):
    """From a run of its own, to about ±3%."""
    setting = replace(setting, sampling="rare", seed=99, **keys)
    return event_estimate(design_point(setting).simulator().tally(0, 8192), setting)


@pytest.mark.parametrize(("n", "rate"), [(100, 1.461), (200, 1.534), (500, 1.602)])
def test_one_link_reaches_the_rate_of_spherical_codebooks_within_a_bit(n, rate):
    keys = {"subfile_rates": (1.0,), "noise": (1.0,), "cache": 0.0, "code": "spherical-ensemble"}
    solution = solve("file_rate", blocklength=n, power=10.0, **keys)
    assert solution.converged and abs(solution.value - rate) * n <= 1 + 1e-9


def test_no_shorter_block_than_the_interval_allows_meets_the_target():
    solution = solve("blocklength", power=30.0)
    setting, n = solution.point.setting, int(solution.value)
    assert solution.estimate.high <= 1e-3 and error_rate(setting).low <= 1e-3
    assert n - 8 <= solution.low <= n == setting.blocklength
    for shorter in range(n - 18, int(solution.low)):
        assert error_rate(setting, blocklength=shorter).high > 1e-3
    # The curve is jagged: one more symbol makes every subfile a bit longer.
    assert error_rate(setting, blocklength=n + 1).low > 1e-3


def test_one_bit_less_of_cache_misses_the_target():
    solution = solve("cache", power=14.0, blocklength=200)
    setting = solution.point.setting
    assert solution.converged and error_rate(setting).low <= 1e-3
    assert error_rate(setting, cache=solution.low - 1 / 200).high > 1e-3


@pytest.mark.parametrize(
    ("key", "power", "answer", "reason"),
    [
        ("blocklength", 7.0, None, "out_of_range"),  # Under the asymptote of 7.56.
        ("cache", 2.0, None, "out_of_range"),
        ("cache", 100.0, 0, "converged"),
    ],
)
def test_the_ends_of_a_range(key, power, answer, reason):
    solution = solve(key, power=power)
    assert (solution.value, solution.stop_reason, solution.final) == (answer, reason, True)
    assert (solution.details.get("lowest_error_rate") or 1) > 1e-3
    assert (solution.details.get("tried_low") is None) == solution.converged


MADE_UP = Setting(**one_link(0.5), demand="worst", power=1.3, blocklength=100, channel="made up")


@pytest.mark.parametrize("error_db", [0, 0.1, 0.5])
def test_a_converged_interval_has_a_measured_miss_under_it(error_db):
    for seed in range(8):
        driver = JaggedDriver(seed, error_db)
        solution = driver.run(search_for(MADE_UP, "blocklength"))
        rates = {n: event_estimate(tally, MADE_UP) for n, tally in driver.tallies.items()}
        assert solution.converged and rates[solution.value].high < 0.01
        assert any(n < solution.low and rate.low > 0.01 for n, rate in rates.items())


@pytest.mark.parametrize("error_db", [0.1, 0.5])
def test_the_interval_holds_the_shortest_block_even_if_its_prediction_is_poor(error_db):
    covered, seeds = 0, 40
    for seed in range(seeds):
        driver = JaggedDriver(seed, error_db)
        solution = driver.run(search_for(replace(MADE_UP, power=4.0), "blocklength"))
        truth = min(n for n in range(1, 200) if driver.needed_db(n) <= 10 * math.log10(4.0))
        covered += solution.low <= truth <= solution.high
    assert covered >= least_covering(seeds)


def test_a_search_that_is_cut_short_keeps_shorter_blocks_that_may_do_in_its_interval():
    for seed in range(8):
        driver = JaggedDriver(seed, 0)
        solution = driver.run(search_for(replace(MADE_UP, max_frames=20_000), "blocklength"))
        assert solution.stop_reason == "max_frames"
        assert (solution.low or 0) <= solution.predicted


def test_too_few_frames_say_so():
    solution = solve("blocklength", power=14.0, max_frames=20)
    assert (solution.stop_reason, solution.frames, solution.final) == ("max_frames", 20, False)


def test_a_solution_is_stored_resumed_printed_and_run_again(tmp_path):
    keys = {"subfile_bits": [16, 16, 16], "cache_size_bits": 8, "noise": [2, 1, 0.5]}
    study = cachecast.Study(**keys, code="gaussian-ensemble", power=10, target_error=1e-3)
    output = tmp_path / "solve.h5"
    cachecast.solve(study.replace(max_frames=20), "blocklength", output=output, workers=1)
    results = cachecast.solve(study, "blocklength", output=output, workers=1)
    (row,) = results.solutions.rows()
    assert row["converged"] and (row["file_bits"], row["cache_bits"]) == (64, 8)
    assert cachecast.load(output).solutions.rows() == [row]
    assert set(results.points["gap_id"]) == {row["gap_id"]}
    (tmp_path / "study.toml").write_text(study.text)
    command = ["solve", str(tmp_path / "study.toml"), "--for", "blocklength", "-o", str(output)]
    for words in ([*command, "--workers", "1"], ["show", str(output), "--solutions"]):
        assert f" {row['blocklength']}  " in CliRunner().invoke(app, words).stdout
    again = results.study(0, "solutions", sampling="rare", max_errors=1000, seed=2)
    assert cachecast.run(again, workers=1).points["error_low"][0] <= 1e-3


@pytest.mark.parametrize(
    ("key", "keys", "message"),
    [
        ("noise", {"power": 10}, "give blocklength, cache or file_rate"),
        ("cache", {"margin_db": 3}, "power or power_db in place of margin_db"),
        ("cache", {"power": 10, "user_caches": [0.2, 0.1, 0]}, "remove user_caches"),
        (
            "file_rate",
            {"power": 10, "subfile_rates": [0, 0, 0], "cache": 0},
            "give their proportions",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused(key, keys, message):
    with pytest.raises(cachecast.InputError, match=message):
        cachecast.solve(cachecast.Study(**ENSEMBLE).replace(**keys), key, workers=1)


@pytest.mark.parametrize("start", [256, 320])
def test_the_least_polar_blocklength_does_not_depend_on_the_start(start):
    # At 3.15 dB, n = 256 is predicted to meet 1e-2, and n = 288 to 352 are not.
    setting = Setting(subfile_rates=(0.5,), noise=(1.0,), blocklength=start, power=10**0.315)
    search = Predictions(KeyAxis.of(setting, "blocklength")).bracket(0.0)
    with pytest.raises(StopIteration) as end:
        call = next(search)
        while True:
            call = search.send(call.function(*call.arguments))
    assert 224 < end.value.value[1] <= 256
