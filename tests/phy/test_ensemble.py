import math

import numpy as np
import pytest
from ensemble_twins import (
    ONE_LINK_ERRORS,
    ONE_LINK_MARGINS,
    fresh_codebooks,
    layered,
    one_bit_error,
    one_link,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from cachecast.experiments.intervals import frame_estimate, user_estimate
from cachecast.phy.broadcast import Broadcast
from cachecast.phy.criterion import Criterion
from cachecast.phy.ensemble.link import EnsembleLink

#: Every statistical bound here is this many standard deviations.
DEVIATIONS = 4.5
NOISE = (2.0, 1.0, 0.5)
THREE_USERS = layered(256, [(32, 224), (32, 96), (0, 32)], NOISE)
both_kinds = pytest.mark.parametrize("spherical", [False, True])
both_samplings = pytest.mark.parametrize("importance", [False, True])


def limited(powers, spherical, per_frame):
    """Options for the limit: a back-off by the factor `per_frame`, or else orthogonalising."""
    if per_frame == "orthogonal" and spherical:
        return {"orthogonal": True}
    return {"limit": sum(powers) * (1.3 if per_frame == "orthogonal" else per_frame) or None}


def run(broadcast, powers, frames, *, stream=1, spherical=False, per_frame=False, **options):
    options["criterion"] = Criterion(options.pop("each_user", False), options.pop("targets", None))
    options |= limited(powers, spherical, per_frame)
    link = EnsembleLink(broadcast, powers, spherical=spherical, stream=stream, **options)
    return link.tally(0, frames)


def rates(tally):
    """Each user's rate and then the frame's, and their standard deviations."""
    sums = np.append(tally.user_weight_sum, tally.weight_sum)
    squares = np.append(tally.user_weight_square_sum, tally.weight_square_sum)
    return sums / tally.frames, np.sqrt(
        np.maximum(squares - sums**2 / tally.frames, 0)
    ) / tally.frames


@both_kinds
@pytest.mark.parametrize(
    ("broadcast", "powers", "per_frame"),
    [
        (layered(1, [(1, 1), (0, 1), (0, 1)], NOISE), (900, 60, 4), False),
        (layered(2, [(1, 2), (2, 0), (0, 1)], NOISE), (200, 20, 3), False),
        (layered(3, [(1, 2), (1, 1), (0, 2)], NOISE), (100, 20, 3), True),
        (layered(8, [(2, 3), (1, 2), (0, 1)], NOISE), (20, 4, 0.5), False),
        (layered(8, [(2, 3), (1, 2), (0, 1)], NOISE, use_row=False), (20, 4, 0.5), True),
        (layered(3, [(1, 2), (1, 1), (0, 2)], NOISE), (100, 20, 3), "orthogonal"),
        (layered(8, [(2, 3), (1, 2), (0, 1)], NOISE), (12, 3, 0.5), "orthogonal"),
        (layered(6, [(1, 3), (0, 2)], (0.5, 2.0, 1.0), depths=(1, 2, 0)), (9, 3), False),
        (layered(300, [(0, 1), (1, 1)], (2.0, 1.0)), (0.03, 0.02), False),
    ],
)
def test_users_and_frames_fail_as_with_real_codebooks(broadcast, powers, per_frame, spherical):
    frames, more = (4000 if broadcast.shapes[0].blocklength > 100 else 20000), 10
    options = {"spherical": spherical, "per_frame": per_frame}
    limit = limited(powers, **options)
    wrong, power = fresh_codebooks(broadcast, powers, frames, spherical=spherical, **limit)
    real = np.append(wrong.sum(axis=2), wrong.any(axis=(0, 1)).sum())
    tally = run(broadcast, powers, more * frames, **options)
    rate = np.append(tally.layer_errors, tally.frame_errors) / tally.frames
    deviation = np.sqrt(frames * rate * (1 - rate) * (1 + 1 / more))
    assert wrong.sum() > 300
    assert np.all(np.abs(real - frames * rate) <= DEVIATIONS * deviation + (real > 0))
    assert np.array_equal(tally.user_errors, tally.layer_errors.sum(axis=1))
    assert tally.user_errors.max() <= tally.frame_errors <= tally.user_errors.sum()
    uncertainty = DEVIATIONS * power.std() * math.sqrt(1.1 / frames)
    assert tally.power_sum / tally.frames == pytest.approx(power.mean(), abs=uncertainty, rel=1e-12)


@pytest.mark.kernel
@pytest.mark.parametrize("n", [1, 2, 5, 64, 10**7])
def test_two_words_fail_by_students_law(n):
    power = 2 / n * special.stdtrit(n, 0.05) ** 2
    tally = run(one_link(n, 1), [power], 200_000)
    assert tally.frame_errors == pytest.approx(10_000, abs=DEVIATIONS * 100)
    assert tally.weight_sum == tally.weight_square_sum == tally.frame_errors
    assert tally.bit_errors is None


@pytest.mark.parametrize("n", [1, 2, 5, 64, 10**7])
@pytest.mark.parametrize("error", [1e-2, 1e-6, 1e-12])
def test_importance_sampling_meets_students_law_under_interference(n, error):
    sinr = 2 / n * special.stdtrit(n, error) ** 2
    broadcast = layered(n, [(3, 1), (4, 0)], (2.0, 1.0, 0.5), depths=(1, 0, 0))
    rate, deviation = rates(run(broadcast, [5 * sinr, 3.0], 20_000, importance=True))
    assert deviation[0] < 0.02 * error
    assert rate[0] == pytest.approx(error, abs=DEVIATIONS * deviation[0] + 2e-3 * error)


@both_kinds
@pytest.mark.parametrize(("n", "bits"), ONE_LINK_MARGINS)
def test_one_link_meets_quadrature_within_a_hundredth_of_a_decibel(n, bits, spherical):
    for error, margin_db in zip(ONE_LINK_ERRORS, ONE_LINK_MARGINS[n, bits][spherical], strict=True):
        for side in (-1, 1):
            power = (4 ** (bits / n) - 1) * 10 ** ((margin_db + side * 0.01) / 10)
            tally = run(one_link(n, bits), [power], 60_000, spherical=spherical, importance=True)
            assert side * (error - tally.weight_sum / tally.frames) > 0


@both_kinds
@pytest.mark.parametrize(
    ("broadcast", "powers", "options"),
    [
        (layered(2, [(1, 1), (1, 1), (0, 1)], NOISE), (4e6, 1e4, 30), {}),
        (layered(8, [(1, 7), (1, 3), (0, 1)], NOISE), (400, 40, 4), {"each_user": True}),
        (layered(16, [(1, 7), (1, 3), (0, 1)], NOISE), (60, 9, 1.5), {"per_frame": True}),
        (THREE_USERS, (11.5, 1.25, 0.19), {}),
        (THREE_USERS, (11.5, 1.25, 0.19), {"per_frame": 1.05}),
        (THREE_USERS, (11.0, 1.2, 0.19), {"per_frame": "orthogonal"}),
        (layered(16, [(1, 7), (1, 3), (0, 1)], NOISE), (20, 4, 1), {"per_frame": "orthogonal"}),
    ],
)
def test_importance_sampling_agrees_with_plain_for_each_user(broadcast, powers, options, spherical):
    plain = run(broadcast, powers, 400_000, spherical=spherical, **options)
    tilted = run(broadcast, powers, 40_000, spherical=spherical, importance=True, **options)
    (first, first_error), (second, second_error) = rates(plain), rates(tilted)
    assert plain.user_errors.min() > 20
    assert tilted.frame_errors > 0.5 * tilted.frames
    assert np.all(np.abs(first - second) < DEVIATIONS * np.hypot(first_error, second_error))
    assert tilted.power_sum / tilted.frames == pytest.approx(plain.power_sum / plain.frames, 0.02)


def test_a_strict_target_is_sampled_beside_users_who_fail_often():
    broadcast = layered(64, [(0, 1)], (100.0, 90.0, 0.4), depths=(1, 1, 1))
    truths = np.array([one_bit_error(64, 0.6 / noise) for noise in broadcast.noise])
    options = {"importance": True, "each_user": True, "targets": (0.35, 0.35, 1e-9)}
    rate, deviation = (each[:3] for each in rates(run(broadcast, [0.6], 20_000, **options)))
    assert truths[:2].sum() > 0.6 and truths[2] < 1e-8
    assert np.all(deviation < 0.03 * truths)
    assert np.all(np.abs(rate - truths) < DEVIATIONS * deviation)


def test_intervals_of_importance_sampling_cover_the_truth():
    broadcast = layered(200, [(0, 1), (9, 0)], (1.0, 0.9, 1.1), depths=(1, 1, 1))
    truths = [one_bit_error(200, 0.9 / (noise + 1)) for noise in broadcast.noise]
    link = EnsembleLink(broadcast, (0.9, 1.0), spherical=False, stream=5, importance=True)
    tallies = [link.tally(320 * run, 320 * (run + 1)) for run in range(200)]
    assert max(truths) < 1e-9
    for user, truth in enumerate(truths):
        estimates = [user_estimate(tally, "importance", user) for tally in tallies]
        assert sum(each.low <= truth <= each.high for each in estimates) >= 180


@both_kinds
@pytest.mark.parametrize("per_frame", [False, True, 1.03, "orthogonal"])
def test_a_few_thousand_frames_give_a_rare_error_to_ten_percent(spherical, per_frame):
    options = {"spherical": spherical, "per_frame": per_frame, "importance": True}
    broadcast = layered(4096, [(512, 3584), (512, 1536), (0, 512)], NOISE)
    estimate = frame_estimate(run(broadcast, (11.0, 1.12, 0.145), 8000, **options), "importance")
    assert 1e-16 < estimate.rate < 1e-7
    assert 0.9 * estimate.rate < estimate.low < estimate.high < 1.1 * estimate.rate


@both_kinds
def test_importance_sampling_agrees_with_plain_for_twenty_users(spherical):
    broadcast = layered(2000, [(0, 40)] * 20, np.linspace(1.2, 1, 20))
    powers = [0.078 * 1.055 ** (19 - layer) for layer in range(20)]
    plain = run(broadcast, powers, 30_000, spherical=spherical)
    tilted = run(broadcast, powers, 3000, spherical=spherical, importance=True)
    (first, first_error), (second, second_error) = rates(plain), rates(tilted)
    assert plain.frame_errors > 100 and tilted.frame_errors > 0.5 * tilted.frames
    assert abs(first[-1] - second[-1]) < DEVIATIONS * math.hypot(first_error[-1], second_error[-1])


@pytest.mark.kernel
@both_samplings
@given(cuts=st.lists(st.integers(0, 300), min_size=3, max_size=3).map(sorted))
@settings(max_examples=15)
def test_a_frame_depends_on_its_stream_and_number_alone(importance, cuts):
    def link(stream):
        powers = (10, 1.1, 0.16)
        return EnsembleLink(
            THREE_USERS, powers, spherical=False, stream=stream, importance=importance
        )

    start, cut, stop = (2**40 + each for each in cuts)
    used = link(2**64 - 1)
    whole, parts = (
        link(2**64 - 1).tally(start, stop),
        used.tally(cut, stop) + used.tally(start, cut),
    )
    assert np.array_equal(whole.layer_errors, parts.layer_errors)
    assert (whole.weight_sum, whole.power_sum) == pytest.approx((parts.weight_sum, parts.power_sum))
    assert start == stop or link(3).tally(start, stop).power_sum != whole.power_sum


@both_samplings
def test_nothing_to_decode_never_fails(importance):
    silent = run(Broadcast(NOISE, (), (), (0, 0, 0)), (), 100, importance=importance)
    assert (silent.frame_errors, silent.power_sum, silent.layer_errors.shape) == (0, 0, (3, 0))
    cached = run(layered(64, [(500, 0)], (1.0,)), (1e-3,), 100, importance=importance)
    assert cached.frame_errors == 0


@both_kinds
@both_samplings
def test_a_layer_without_power_is_guessed(spherical, importance):
    rate, uncertainty = rates(
        run(one_link(50, 2), [0.0], 20_000, spherical=spherical, importance=importance)
    )
    assert rate[0] == pytest.approx(0.75, abs=DEVIATIONS * uncertainty[0])


@both_kinds
@both_samplings
def test_millions_of_bits_switch_from_failing_to_working_at_capacity(spherical, importance):
    for margin_db, rate in ((-20, 1), (-0.05, 1), (0.1, 0), (60, 0), (300, 0)):
        power = 3 * 10 ** (margin_db / 10)
        tally = run(
            one_link(10**7, 10**7), [power], 500, spherical=spherical, importance=importance
        )
        assert tally.weight_sum / tally.frames == pytest.approx(rate, abs=1e-30)


@pytest.mark.filterwarnings("error")
@given(
    n=st.sampled_from([1, 2, 3, 7, 100, 10**4, 10**7]),
    layers=st.lists(
        st.tuples(
            st.sampled_from([0, 1, 40]), st.sampled_from([0, 1, 9, 10**6]), st.floats(-8, 12)
        ),
        min_size=1,
        max_size=4,
    ),
    flags=st.fixed_dictionaries(
        dict.fromkeys(["spherical", "importance", "per_frame", "each_user"], st.booleans())
    ),
)
@settings(max_examples=200)
def test_any_link_gives_finite_sums(n, layers, flags):
    broadcast = layered(n, [layer[:2] for layer in layers], (3.0, 1.0, 1.0, 1e-3))
    tally = run(broadcast, [10 ** layer[2] for layer in layers], 100, **flags)
    assert np.all(np.isfinite(rates(tally))) and 0 < tally.power_sum < math.inf
    assert np.all(tally.user_weight_sum <= tally.weight_sum)
