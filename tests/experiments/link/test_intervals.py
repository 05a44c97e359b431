"""Every interval holds its estimate and has its coverage, from 1 to 1e15 frames.

The reference is the binomial distribution summed term by term, which uses no special function.
"""

import bisect
import dataclasses
import math
import shutil
from pathlib import Path
from statistics import NormalDist
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats
from search_driver import counted

from cachecast import load
from cachecast.experiments.link.intervals import (
    TAIL,
    across_seeds,
    bit_estimate,
    clopper_pearson,
    event_estimate,
    frame_estimate,
    user_estimate,
)
from cachecast.experiments.study.keys import Setting

RELEASE1 = Path(__file__).parents[2] / "data" / "release1.h5"
any_frames = st.floats(0, 15).map(lambda exponent: round(10**exponent))


@st.composite
def runs(draw):
    """Errors and frames, with few errors or few right frames as likely as many."""
    frames = draw(any_frames)
    count = round((frames + 1) ** draw(st.floats(0, 1))) - 1
    count = min(draw(st.sampled_from([count, count, 100, 1000, 10_000])), frames)
    return (frames - count if draw(st.booleans()) else count), frames


def at_most(errors, frames, p):
    """P(X ≤ errors) for X Binomial(frames, p)."""
    if p in (0, 1):
        return float(errors >= p * frames)
    deviation = math.sqrt(frames * p * (1 - p))
    if deviation > 1e4:
        # The normal limit with its skewness, whose error is of the order of 1/deviation².
        z = (errors + 0.5 - frames * p) / deviation
        return NormalDist().cdf(z) - (1 - 2 * p) / deviation * (z * z - 1) / 6 * NormalDist().pdf(z)
    mean, reach = round(frames * p), round(9 * deviation) + 30
    counts = np.arange(max(mean - reach, 0), min(mean + reach, frames) + 1, dtype=float)
    log_ratios = np.log((frames - counts[:-1]) / (counts[:-1] + 1) * (p / (1 - p)))
    log_terms = np.concatenate([[0], np.cumsum(log_ratios)])
    terms = np.exp(log_terms - log_terms.max())
    return terms[counts <= errors].sum() / terms.sum()


def test_the_interval_of_exactly_1000_errors():
    estimate = frame_estimate(counted(2 * 10**8, 1000), "plain")
    assert (estimate.low, estimate.high) == pytest.approx((4.69e-6, 5.32e-6), abs=5e-9)


@settings(max_examples=400)
@given(run=runs(), tail=st.sampled_from([TAIL, TAIL / 3, TAIL / 100]))
@example(run=(999, 2 * 10**8), tail=TAIL)
@example(run=(4710, 10**10), tail=TAIL)
@example(run=(10**7, 10**15), tail=TAIL)
@example(run=(5 * 10**14, 10**15), tail=TAIL)
@example(run=(30, 10**200), tail=TAIL)
def test_each_end_leaves_out_its_tail(run, tail):
    errors, frames = run
    low, high = clopper_pearson(errors, frames, tail)
    assert 0 <= low <= errors / frames <= high <= 1
    assert (low == 0) == (errors == 0)
    # Each end may be a few floats further out than the exact one, which shows close to 1.
    if errors > 0:
        assert 1 - at_most(errors - 1, frames, low) <= tail * (1 + 1e-5)
        assert 1 - at_most(errors - 1, frames, min(low + 3 * math.ulp(low), 1)) >= tail * (1 - 1e-5)
    if errors < frames:
        assert at_most(errors, frames, high) <= tail * (1 + 1e-5)
        assert at_most(errors, frames, high - 3 * math.ulp(high)) >= tail * (1 - 1e-5)


@settings(max_examples=60)
@given(frames=any_frames, exponent=st.floats(-16, -0.01), mirrored=st.booleans())
@example(frames=2 * 10**8, exponent=math.log10(5e-6), mirrored=False)
def test_the_coverage_is_95_percent_or_more(frames, exponent, mirrored):
    p = 1 - 10**exponent if mirrored else 10**exponent
    counts = range(frames + 1)
    first = bisect.bisect_left(counts, p, key=lambda k: clopper_pearson(k, frames, TAIL)[1])
    last = bisect.bisect_right(counts, p, key=lambda k: clopper_pearson(k, frames, TAIL)[0]) - 1
    coverage = at_most(last, frames, p) - at_most(first - 1, frames, p)
    assert coverage >= 0.95 - 1e-6
    assert coverage <= 0.951 or frames * p * (1 - p) < 1e6


@pytest.mark.parametrize("wrong", [0.0, 0.3, 7.0, math.nan])
@pytest.mark.parametrize("run", [(0, 50), (3, 50), (50, 50), (0, 10**15), (20, 10**15)])
def test_a_wrong_quantile_from_scipy_changes_nothing(monkeypatch, run, wrong):
    def intervals():
        seeds = [frame_estimate(counted(1000, errors), "plain") for errors in (10, 50, 90)]
        return (*clopper_pearson(*run, TAIL), across_seeds(seeds).high)

    right = intervals()
    for name in "betaincinv", "stdtrit":
        monkeypatch.setattr(special, name, lambda *_: wrong)
    assert intervals() == pytest.approx(right, rel=1e-5, abs=0)


@given(run=runs(), exponent=st.floats(-100, 0), spread=st.floats(0, 1))
def test_a_weighted_interval_holds_its_estimate(run, exponent, spread):
    errors, frames = run
    total = errors * 10**exponent
    # Σw² lies between that of equal weights and that of one weight alone.
    squares = total**2 / max(errors, 1) ** spread
    tally = dataclasses.replace(
        counted(frames, errors), weight_sum=total, weight_square_sum=squares
    )
    estimate = frame_estimate(tally, "importance")
    assert 0 <= estimate.low <= estimate.rate <= estimate.high <= 1
    assert estimate.low < estimate.high


@given(st.lists(runs(), min_size=2, max_size=6))
def test_an_interval_across_seeds_holds_its_estimate(seeds):
    estimate = across_seeds([frame_estimate(counted(n, errors), "plain") for errors, n in seeds])
    assert 0 <= estimate.low <= estimate.rate <= estimate.high <= 1


def test_loading_format_1_recomputes_the_intervals_that_are_wrong(tmp_path):
    path = shutil.copyfile(RELEASE1, tmp_path / "a.h5")
    with h5py.File(path, "a") as file:
        points = file["points"]
        stored = {name: points[name][:] for name in points if name.endswith(("_low", "_high"))}
        assert set(points["sampling"].asstr()) == {"plain", "importance"}
        points["error_low"][:] = 0.9
        points["user_error_high"][:, 0] = 1e-9
    loaded = load(path).points
    for name, intervals in stored.items():
        np.testing.assert_allclose(loaded[name], intervals, rtol=1e-9)
        np.testing.assert_array_equal(load(RELEASE1).points[name], intervals)


def weighted(weights):
    weights = np.asarray(weights, float)
    tally = counted(len(weights), np.count_nonzero(weights))
    return dataclasses.replace(tally, weight_sum=weights.sum(), weight_square_sum=weights @ weights)


@pytest.mark.parametrize(("errors", "frames"), [(0, 100), (1, 1), (5, 100), (99, 100), (7, 10**6)])
def test_plain_counts_get_the_exact_binomial_interval(errors, frames):
    estimate = frame_estimate(counted(frames, errors), "plain")
    exact = stats.binomtest(errors, frames).proportion_ci()
    assert (estimate.low, estimate.high) == pytest.approx(tuple(exact), rel=1e-5)
    assert (estimate.rate, estimate.errors) == (errors / frames, errors)


@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_no_frames_say_nothing(sampling):
    estimate = frame_estimate(counted(0, 0), sampling)
    assert (estimate.low, estimate.high, estimate.errors) == (0, 1, 0)


@pytest.mark.parametrize("errors", [0, 3, 50, 100])
def test_unit_weights_give_the_plain_interval(errors):
    plain, tilted = (frame_estimate(counted(100, errors), s) for s in ("plain", "importance"))
    assert (tilted.low, tilted.high, tilted.errors) == pytest.approx(
        (plain.low, plain.high, errors)
    )


@pytest.mark.parametrize("scale", [1e-4, 1e-12, 1e-90])
def test_many_weights_give_the_normal_interval(scale):
    weights = scale * np.random.default_rng(1).exponential(size=100_000) ** 2
    estimate = frame_estimate(weighted(weights), "importance")
    deviation = weights.std() / np.sqrt(len(weights))
    assert estimate.rate / weights.mean() == pytest.approx(1)
    assert estimate.errors == pytest.approx((weights.mean() / deviation) ** 2)
    assert (estimate.high - estimate.low) / deviation == pytest.approx(3.92, rel=0.01)


@given(st.lists(st.just(0.0) | st.floats(1e-120, 50), min_size=1, max_size=30))
def test_any_weights_give_an_interval_around_the_rate(weights):
    estimate = frame_estimate(weighted(weights), "importance")
    assert 0 <= estimate.low <= estimate.rate <= estimate.high <= 1
    assert 0 <= estimate.errors <= np.count_nonzero(weights)


def test_each_user_follows_the_worst_and_allows_for_ties():
    setting = Setting(subfile_rates=(1.0,), noise=(1.0,) * 8, error_event="each-user")
    tally = counted(1000, [3, 40, 9])
    assert event_estimate(tally, setting).errors == 40
    assert event_estimate(tally, setting).high == user_estimate(tally, "plain", 1).high
    counts = np.random.default_rng(2).binomial(10_000, 0.01, size=(300, 8))
    estimates = [event_estimate(counted(10_000, each), setting) for each in counts]
    assert sum(each.low <= 0.01 <= each.high for each in estimates) >= 0.93 * 300


def test_seeds_count_once_each_however_long_they_ran():
    estimates = [frame_estimate(counted(frames, 100), "plain") for frames in (1000, 100_000)]
    assert across_seeds(estimates).rate == pytest.approx((0.1 + 0.001) / 2)
    clean = across_seeds([frame_estimate(counted(1000, 0), "plain")] * 4)
    assert clean.low == 0 and 3 / 4000 < clean.high < 3.7 / 1000


def test_the_interval_across_seeds_covers_the_mean_of_skewed_rates():
    random = np.random.default_rng(3)
    covered = 0
    for _ in range(200):
        counts = random.binomial(20_000, random.gamma(2, 0.005, size=10))
        pooled = across_seeds([frame_estimate(counted(20_000, each), "plain") for each in counts])
        covered += pooled.low <= 0.01 <= pooled.high
    assert covered >= 180


@pytest.mark.parametrize("frames", [30, 300, 3000])
@pytest.mark.parametrize("law", ["independent bits", "bursts", "fades"])
def test_the_interval_of_a_bit_error_rate_covers_the_truth(law, frames):
    random, bits, runs = np.random.default_rng(1), 256, 400
    shape = runs, frames
    if law == "independent bits":
        chances, truth = np.full(shape, 0.01), 0.01
    elif law == "bursts":
        chances, truth = (random.random(shape) < 0.03) * random.random(shape) / 2, 0.03 / 4
    else:
        # DPSK at a mean SNR of 49 under Rayleigh fading: many frames err a little, and a few a lot.
        chances, truth = np.exp(-49 * random.exponential(size=shape)) / 2, 0.01
    found = []
    for wrong in random.binomial(bits, chances):
        counts = SimpleNamespace(
            frames=frames,
            user_errors=[np.count_nonzero(wrong)],
            bit_errors=[wrong.sum()],
            bit_error_square_sum=[wrong @ wrong],
        )
        found.append(bit_estimate(counts, 0, bits))
    covered = np.mean([each.low <= truth <= each.high for each in found])
    assert covered > 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs)
    if frames == 3000:
        width = np.mean([each.high - each.low for each in found])
        assert width == pytest.approx(2 * 1.96 * np.std([each.rate for each in found]), rel=0.2)


def test_two_wrong_files_bound_the_bit_error_rate_from_below():
    counts = SimpleNamespace(frames=1000, user_errors=[2], bit_errors=[2], bit_error_square_sum=[2])
    least_files = stats.binomtest(2, 1000).proportion_ci().low
    assert bit_estimate(counts, 0, 10).low == pytest.approx(least_files / 10)
