import math
from dataclasses import replace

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

import cachecast
from cachecast.experiments.link.intervals import frame_estimate, user_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.revisions import erratum
from cachecast.phy.broadcast import Broadcast
from cachecast.phy.channel.fading import Rician
from cachecast.phy.code_interface import Variant
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.block_fading import BlockFading
from cachecast.phy.design.design import Design
from cachecast.phy.design.power_limit import Average, BackOff, Orthogonalised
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


def designed(broadcast, powers, limit=None, orthogonal=False):
    """The design whose codewords have these powers, under the limit that `limited` describes."""
    backoff, layers = limit / sum(powers) if limit else 1, len(powers)
    kind = Orthogonalised() if orthogonal else BackOff((backoff,) * layers) if limit else Average()
    shares = tuple(float(backoff * power) for power in powers)
    return Design(broadcast, tuple(range(layers)), shares, (Variant(),) * layers, limit=kind)


def run(broadcast, powers, frames, *, stream=1, spherical=False, per_frame=False, **options):
    options["criterion"] = Criterion(options.pop("each_user", False), options.pop("targets", None))
    design = designed(broadcast, powers, **limited(powers, spherical, per_frame))
    return EnsembleLink(design, spherical=spherical, stream=stream, **options).tally(0, frames)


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
    by_layer = plain.layer_errors / plain.frames, tilted.layer_weight_sum / tilted.frames
    variance = by_layer[1] / plain.frames + tilted.layer_weight_square_sum / tilted.frames**2
    assert np.all(
        np.abs(np.subtract(*by_layer)) <= DEVIATIONS * np.sqrt(variance) + 1 / plain.frames
    )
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
    link = EnsembleLink(designed(broadcast, (0.9, 1.0)), spherical=False, stream=5, importance=True)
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
        design = designed(THREE_USERS, (10, 1.1, 0.16))
        return EnsembleLink(design, spherical=False, stream=stream, importance=importance)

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


@both_kinds
@both_samplings
def test_frames_over_the_limit_are_scaled_down_under_fading_too(spherical, importance):
    broadcast, powers, frames = layered(4, [(1, 2), (0, 2)], (2.0, 1.0)), (3000, 60), 20_000
    options = {
        "spherical": spherical,
        "gains": np.random.default_rng(3).exponential(size=(2, frames)),
    }
    scaled, unscaled = (
        fresh_codebooks(broadcast, powers, frames, limit=limit, **options)[0]
        .any(axis=1)
        .mean(axis=1)
        for limit in (sum(powers), None)
    )
    design = replace(designed(broadcast, powers, sum(powers)), channel=BlockFading(Rician()))
    link = EnsembleLink(design, spherical=spherical, stream=1, importance=importance)
    rate, deviation = (each[:2] for each in rates(link.tally(0, 60_000)))
    allowed = DEVIATIONS * np.sqrt(deviation**2 + rate / frames)
    assert np.all(np.abs(rate - scaled) < allowed)
    assert rate[1] - unscaled[1] > allowed[1]


def explicit_failures(point, frames):
    """``[users, frames]``: who fails with explicit codebooks, in the system of a designed point."""
    setting, sent, design = point.setting, point.broadcast, point.design
    options = {"spherical": setting.code == "spherical-ensemble"}
    if setting.fading != "none":
        options["gains"] = np.random.default_rng(9).exponential(size=(len(sent.noise), frames))
    if setting.access == "superposed":
        limit = design.power if setting.power_constraint == "per-frame" else None
        options |= {"orthogonal": design.limit == Orthogonalised(), "limit": limit}
        return fresh_codebooks(sent, design.sent_powers, frames, **options)[0].any(axis=1)
    failed = np.zeros((len(sent.noise), frames), bool)
    for j, shape in enumerate(sent.shapes):
        depths = tuple(int(user in sent.users(j)) for user in range(len(sent.noise)))
        alone = Broadcast(sent.noise, (shape,), (sent.owners[j],), depths)
        limit = design.limit.slot_limits(sent, design.sent_powers)[j]
        power = design.sent_powers[j]
        failed |= fresh_codebooks(alone, [power], frames, limit=limit, seed=j, **options)[0][:, 0]
    return failed


@pytest.mark.parametrize("code", ["gaussian-ensemble", "spherical-ensemble"])
@pytest.mark.parametrize(
    "keys",
    [
        {"layer_powers": [60, 15]},
        {"layer_powers": [60, 15], "power_constraint": "per-frame"},
        {"layer_powers": [300, 60], "fading": "rayleigh"},
        {"access": "tdma", "power": 6},
        {"access": "tdma", "power": 100, "subfile_bits": [1, 1, 1], "cache": 1 / 6},
        {"access": "tdma", "power": 6, "power_constraint": "per-frame"},
        {"access": "tdma", "power": 40, "fading": "rayleigh"},
        {"layer_powers": [300, 60], "fading": "rayleigh", "power_constraint": "per-frame"},
        {"access": "tdma", "power": 40, "fading": "rayleigh", "power_constraint": "per-frame"},
    ],
    ids=str,
)
def test_some_user_fails_as_often_as_with_explicit_codebooks(code, keys):
    system = {"subfile_bits": [1, 1, 0], "noise": [1.1, 1, 0.9], "blocklength": 6}
    study = cachecast.Study(**system | keys, code=code, demand=[1, 2, 2])
    (setting,) = study.settings("run")
    point = design_point(setting)
    if code == "gaussian-ensemble" and "power_constraint" in keys:
        assert isinstance(point.design.limit, BackOff)
    failed = explicit_failures(point, 20_000)
    truths = np.append(failed.mean(axis=1), failed.any(axis=0).mean())
    for importance in False, True:
        options = {"spherical": code == "spherical-ensemble", "importance": importance}
        rate, deviation = rates(EnsembleLink(point.design, stream=1, **options).tally(0, 60_000))
        deviation = np.sqrt(deviation**2 + rate / failed.shape[1])
        assert np.all(np.abs(rate - truths) < DEVIATIONS * deviation)


def test_the_gap_of_five_users_at_a_short_blocklength():
    """Weighting explicit shared words gives 12.23 dB. Words of each user's own give 12.41."""
    study = cachecast.Study(
        subfile_rates=[1, 0, 0, 0, 0],
        noise=[2, 1.8, 1.6, 1.4, 1.2],
        code="gaussian-ensemble",
        blocklength=64,
        tune=False,
        precision_db=0.02,
    )
    (gap,) = cachecast.gap(study, workers=1).gaps.rows()
    assert gap["gap_db"] == pytest.approx(12.23, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "was_wrong"),
    [
        ({"blocklength": 64}, True),
        ({"blocklength": 64, "error_event": "each-user"}, False),
        ({"blocklength": 64, "subfile_rates": [1], "noise": [2], "margin_db": 1}, False),
        ({"blocklength": 10**6, "margin_db": 0.05}, False),
    ],
)
def test_only_rows_whose_users_could_be_fooled_together_have_the_erratum(keys, was_wrong):
    system = {"subfile_rates": [1, 0, 0, 0, 0], "noise": [2, 1.8, 1.6, 1.4, 1.2], "margin_db": 9}
    study = cachecast.Study(**system | keys, code="gaussian-ensemble")
    (row,) = cachecast.run(study, workers=1).points.rows()
    assert row["frame_errors"] > 0
    assert ("one codebook" in (erratum(row | {"revision": 6}) or "")) == was_wrong
