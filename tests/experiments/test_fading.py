"""Fading against closed forms: uncoded QPSK, outage probabilities, and exact LLRs."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from faded_settings import (
    ENSEMBLE,
    FIGURE_3,
    FIGURE_4,
    ONE_LINK,
    THREE_USER,
    TWO_USER,
    UNCODED,
    Uncoded,
    is_binomial,
    setting_of,
    tally_of,
)
from scipy import stats
from scipy.special import logsumexp

import cachecast
from cachecast.coding.codebook import weighted_nearest
from cachecast.coding.gray_pam import GrayDemapper
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.lower_bounds import outage_power_db
from cachecast.experiments.design.predicted_margin import predicted_margin_db
from cachecast.experiments.link.point import design_point
from cachecast.phy.channel.fading import SCORES, Rician
from cachecast.phy.channel.fading_channel import FadingChannel
from cachecast.phy.input_errors import Impossible, InputError
from cachecast.phy.theory.equivalent_gain import log_equivalent_gains


@pytest.mark.parametrize(("csi_error", "blocklength"), [(0, 64), (0.1, 64), (0, 63)])
def test_uncoded_qpsk_meets_the_closed_form(csi_error, blocklength):
    code, frames = Uncoded(), 4096
    keys = {"code": code, "coherence": 2, "csi_error": csi_error, "blocklength": blocklength}
    wrong = tally_of(setting_of(UNCODED, **keys), frames).bit_errors[0]
    mu = math.sqrt((1 - csi_error) * 10 / 11)
    # The two bits of a symbol share a fade, so only the symbols count as independent.
    assert is_binomial(wrong / 2, frames * blocklength / 2, (1 - mu / math.sqrt(2 - mu**2)) / 2)
    assert isinstance(code.noise_variance, float)


def test_the_channel_has_rician_blocks_and_reports_its_true_noise():
    fading, signal = Rician(3.0, coherence=16, csi_error=0.05), np.ones((64, 64, 32), np.float32)
    received, channel = np.empty_like(signal), FadingChannel((0.5, 0.5), 7, fading, [64], [1.0])
    other = channel.carry(1, 0, signal, received).copy()
    inverse_noise = channel.carry(0, 0, signal, received)
    _, sizes = np.unique(inverse_noise[0, :, 0], return_counts=True)
    assert sizes.tolist() == [16] * 4
    assert len(np.unique(inverse_noise[0, :16, 0])) > 1, "the blocks are interleaved"
    gains = inverse_noise[:, 0].ravel() * (0.5 + 0.05)
    law = stats.rice(math.sqrt(0.75 / 0.1), scale=math.sqrt(0.1))
    assert stats.kstest(np.sqrt(gains), law.cdf).pvalue > 1e-3
    assert np.exp(fading.log_gains()[40:]) == pytest.approx(
        law.ppf(stats.norm.cdf(SCORES[40:])) ** 2, rel=1e-4
    )
    assert abs(np.corrcoef(gains, other[:, 0].ravel())[0, 1]) < 4 / math.sqrt(len(gains))
    assert np.mean((received - signal) ** 2 * inverse_noise) == pytest.approx(1, abs=0.02)
    later = channel.carry(0, 63, signal[:1], again := np.empty_like(signal[:1]))
    assert later.shape == again.shape and (again[0] == received[63]).all()


def test_faded_llrs_are_near_the_exact_ones():
    rng, later, length = np.random.default_rng(1), np.array([0.4, 0.2]), 256
    inverse_noise = (10 ** rng.uniform(-2, 2, (1, length, 32))).astype(np.float32)
    points = np.array([later @ signs for signs in itertools.product((1, -1), repeat=2)])
    y = 1 + rng.choice(points, inverse_noise.shape) + rng.normal(0, inverse_noise**-0.5)
    llrs, zeros = np.empty_like(inverse_noise), np.zeros((length, 1), np.uint32)
    GrayDemapper(np.ones(1), later, 1.0).demap(
        y.astype(np.float32),
        0,
        np.arange(length)[:, None],
        zeros.T[None].copy(),
        zeros.T.copy(),
        llrs,
        inverse_noise,
    )
    zero, one = (
        logsumexp(-((y[..., None] - sign - points) ** 2) * inverse_noise[..., None] / 2, axis=-1)
        for sign in (1, -1)
    )
    # A row's middle is within 25% of w. Half a cell is 1/32, and the LLR's slope is about 2·w.
    allowed = 0.25 * np.abs(zero - one) + 1.25 * inverse_noise / 16
    assert (np.abs(llrs - (zero - one)) < allowed).all()
    nats_lost = np.logaddexp(0, -llrs).mean() - np.logaddexp(0, one - zero).mean()
    assert abs(nats_lost) < 1e-3


@pytest.mark.parametrize("blocks", [4, 7, 32])
def test_the_equivalent_gain_of_a_linear_metric_is_a_gamma_variable(blocks):
    fading = Rician()
    found = log_equivalent_gains(fading, blocks, np.exp(fading.log_gains()))
    exact = np.log(stats.gamma.ppf(stats.norm.cdf(SCORES), blocks) / blocks)
    within = (SCORES > -6) & (SCORES < 0)
    assert found[within] == pytest.approx(exact[within], abs=0.05)


def test_a_saturated_constellation_loses_whole_blocks():
    # At 50 dB, four blocks lose an eighth of their information only if one of them loses half.
    fading, snr = Rician(), 1e5
    nats = -np.expm1(-snr * np.exp(fading.log_gains()))
    found = log_equivalent_gains(fading, 4, nats)
    rate = stats.norm.cdf(np.interp(math.log(-math.log(1 / 8) / snr), found, SCORES))
    assert rate == pytest.approx(4 * math.log(2) / snr, rel=0.15)


def test_a_stored_codebook_weighs_each_sample():
    rng = np.random.default_rng(2)
    words, frames, weights = rng.normal(size=(8192, 6)), *rng.exponential(size=(2, 20, 6))
    firsts = 4096 * rng.integers(0, 2, 20)
    distances = (weights[:, None] * (frames[:, None] - words) ** 2).sum(axis=2)
    distances[np.arange(8192) // 4096 != firsts[:, None] // 4096] = np.inf
    assert (weighted_nearest(words, frames, weights, firsts, 4096) == distances.argmin(1)).all()


@pytest.mark.parametrize(
    ("network", "power_db"), [(THREE_USER, 33.06), (FIGURE_4, 38.28), (FIGURE_3, 39.84)]
)
def test_outage_powers_and_the_allocation_that_meets_them(network, power_db):
    setting = setting_of(network, fading="rayleigh", **ENSEMBLE)
    assert outage_power_db(setting) == pytest.approx(power_db, abs=0.006)
    if network is THREE_USER:
        predicted = Designer(setting).power_at(predicted_margin_db(setting, 1e-2))
        assert 0 < 10 * math.log10(predicted) - power_db < 0.06


def test_the_outage_power_of_one_link_is_a_closed_form():
    expected = 10 * math.log10(1 / -math.log1p(-1e-6))
    assert outage_power_db(setting_of(ONE_LINK, target_error=1e-6)) == pytest.approx(expected, 1e-4)
    assert outage_power_db(setting_of(ONE_LINK, coherence=64)) is None


def test_the_ensemble_meets_the_outage_probability():
    powers, frames = [60.0, 12.0], 100_000
    point = design_point(setting_of(TWO_USER, layer_powers=powers, **ENSEMBLE))
    tally, sent = point.simulator().tally(0, frames), point.broadcast
    for user, noise in enumerate(sent.noise):
        threshold = 0.0
        for j in range(sent.depths[user]):
            sinr = 4 ** (sent.listener(j, user).unknown_bits(sent.shapes[j]) / 10**6) - 1
            threshold = max(threshold, noise * sinr / (powers[j] - sinr * sum(powers[j + 1 :])))
        assert is_binomial(tally.user_errors[user], frames, -math.expm1(-threshold))
    assert is_binomial(tally.frame_errors, frames, point.predicted_error)


def test_time_slots_share_a_users_fade_and_meet_their_outage_probability():
    setting, frames = setting_of(TWO_USER, access="tdma", target_error=0.1, **ENSEMBLE), 100_000
    point = design_point(replace(setting, power=10 ** (outage_power_db(setting) / 10)))
    tally, sent = point.simulator().tally(0, frames), point.broadcast
    powers = point.design.sent_powers
    assert sent.layers(1) == (0, 1)
    for user, noise in enumerate(sent.noise):
        threshold = max(
            (4 ** (sent.listener(j, user).unknown_bits(shape) / shape.blocklength) - 1) / power
            for j, (shape, power) in enumerate(zip(sent.shapes, powers, strict=True))
            if j in sent.layers(user)
        )
        assert is_binomial(tally.user_errors[user], frames, -math.expm1(-noise * threshold))
    # The allocation finds its slots and powers by another search than the outage power does.
    assert is_binomial(tally.frame_errors, frames, 0.1)
    assert outage_power_db(setting) > outage_power_db(replace(setting, access="superposed"))


def test_each_time_slot_meets_every_fade_and_has_its_own_estimation_noise():
    slots, powers = [48, 16], [1.0, 9.0]
    signal = np.tile(np.repeat(np.sqrt(powers), slots)[:, None], (256, 1, 32)).astype(np.float32)
    channel = FadingChannel((0.1,), 7, Rician(coherence=16, csi_error=0.1), slots, powers)
    inverse_noise = channel.carry(0, 0, signal, received := np.empty_like(signal))
    for slot, size in ((slice(48), 12), (slice(48, 64), 4)):
        assert np.unique(inverse_noise[0, slot, 0], return_counts=True)[1].tolist() == [size] * 4
        squares = ((received - signal) ** 2 * inverse_noise)[:, slot]
        assert squares.mean() == pytest.approx(1, abs=4 * math.sqrt(2 / (256 * 32 * 4)))


@pytest.mark.parametrize("keys", [{"power_constraint": "per-frame"}, {"access": "tdma"}], ids=str)
def test_a_link_by_hand_repeats_the_faded_frames_of_a_run(keys):
    keys |= {"power_db": 13, "csi_error": 0.01, "levels": 1, "blocklength": 64}
    link = cachecast.Link(cachecast.Study(**TWO_USER | keys))
    sent = link.transmit(512)
    outputs, estimates = link.channel(sent.signal)
    wrong = (link.receive((outputs, estimates), sent.caches).files != sent.files).any(axis=2)
    assert wrong.sum(axis=1) == pytest.approx(
        tally_of(setting_of(TWO_USER, **keys), 512).user_errors, abs=2
    )
    noise = (outputs - estimates * sent.signal).var(axis=(1, 2))
    assert noise == pytest.approx(1 + 0.01 * 10**1.3 * link.gains**2, rel=0.06)
    if "power_constraint" in keys:
        assert np.mean(sent.signal**2, axis=1) == pytest.approx(10**1.3, rel=1e-4)
    with pytest.raises(InputError, match="estimates"):
        link.receive(outputs, sent.caches)


def test_a_waterfall_shows_the_outage_curve_and_no_converse():
    study = cachecast.Study(**UNCODED | {"power": [10, 1000]}, code=Uncoded(), max_frames=1024)
    lines = cachecast.plot(cachecast.run(study, workers=1)).axes[0].lines
    (outage,) = [line for line in lines if line.get_gid() == "outage"]
    power_db, rates = map(np.array, outage.get_data())
    assert rates == pytest.approx(-np.expm1(-3 / 10 ** (power_db / 10)), rel=1e-3)
    assert "converse" not in [line.get_gid() for line in lines]


def test_a_huge_k_factor_gives_the_awgn_error_rate():
    keys = {"layer_powers": [3.6, 0.45], "levels": 1, "coherence": 2, "k_factor_db": 80}
    awgn, rician = (
        tally_of(setting_of(TWO_USER, fading=fading, **keys), 40_000).frame_errors
        for fading in ("none", "rician")
    )
    assert awgn > 400 and abs(awgn - rician) < 4 * math.sqrt(awgn + rician)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"coherence": 2},
        {"coherence": 32, "list_size": 4},
        {"coherence": 32, "code": "ldpc-5g"},
    ],
    ids=str,
)
def test_the_predicted_power_is_near_the_measured_one(keys):
    setting, frames = setting_of(TWO_USER, **keys), 8192
    point = design_point(replace(setting, margin_db=predicted_margin_db(setting, 0.1)))
    errors = []
    for factor in (10**-0.07, 10**0.07):
        scaled = point.design.scaled_to(point.power * factor).to_json()
        changed = replace(setting, power=point.power * factor)
        errors.append(design_point(changed, scaled).simulator().tally(0, frames).frame_errors)
    assert errors[0] > 0.1 * frames > errors[1]


class RowForEachSample:
    """A channel's noise for each frame, repeated for each sample."""

    def __init__(self, channel):
        self.channel = channel

    def carry(self, user, first_tile, signal, received):
        return np.repeat(self.channel.carry(user, first_tile, signal, received), len(signal[0]), 1)


@pytest.mark.parametrize("keys", [{}, {"list_size": 4}, {"code": "ldpc-5g"}], ids=str)
def test_one_noise_a_frame_decodes_like_the_same_noise_for_each_sample(keys):
    link = design_point(setting_of(TWO_USER, layer_powers=[20, 4], **keys)).waveform_link()
    once = link.tally(0, 2048).frame_errors
    link.channel = RowForEachSample(link.channel)
    # SC takes lines for the first and a table for the second, so a few close frames may differ.
    assert once > 200 and abs(once - link.tally(0, 2048).frame_errors) < math.sqrt(once) / 2


def test_a_wrong_estimate_leaves_an_error_floor_under_the_later_layer():
    # With no noise, layer 2 fails if |ĝ|²·P₂ < s·|e|²·P, and |ĝ|²/|e|² is a ratio of exponentials.
    keys = {"layer_powers": [2e7, 1e6], "csi_error": 0.002, "blocklength": 512}
    point, frames = design_point(setting_of(TWO_USER, **keys)), 4096
    wrong = point.simulator().tally(0, frames).layer_errors[1].sum()

    def floor(code_loss_db):
        sinr = (4 ** (point.broadcast.shapes[1].column_bits / 512) - 1) * 10 ** (code_loss_db / 10)
        odds = sinr * 21 * 0.002 / 0.998
        return odds / (1 + odds)

    assert floor(-1) < wrong / frames < floor(3)
    assert is_binomial(wrong, frames, point.predicted_error)


def test_gap_reports_that_floor():
    study = cachecast.Study(**ONE_LINK | {"csi_error": 0.1, "blocklength": 32})
    (row,) = cachecast.gap(study, workers=1).gaps.rows()
    assert (row["stop_reason"], row["gap_db"], row["predicted_gap_db"]) == (
        "error_floor",
        None,
        None,
    )
    assert row["converse_power_db"] is row["converse_gap_db"] is row["outage_power_db"] is None


class Flipping:
    """A gain of ±2h on each sample, which it may tell the receivers."""

    revision = 1

    def __init__(self, name):
        self.name = name

    def __call__(self, signal, gains, rng):
        true = gains[:, None, None] * rng.choice([-2.0, 2.0], (len(gains), *signal.shape))
        outputs = true * signal + rng.normal(size=true.shape)
        return (outputs, true) if self.name == "told" else outputs


def test_channels_are_swept_and_may_return_estimates():
    code, keys = Uncoded(), {"fading": "none", "power": 1, "noise": [4], "max_errors": 10**6}
    code.per_sample_noise = True
    study = cachecast.Study(**UNCODED | keys, code=code, max_frames=256)
    blind, told = cachecast.run(
        study, channel=[Flipping("blind"), Flipping("told")], workers=1
    ).points.rows()
    assert is_binomial(blind["bit_errors"][0], 256 * 128, 0.5)
    assert is_binomial(told["bit_errors"][0], 256 * 128, stats.norm.sf(1))
    tally_of(replace(study.settings()[0], channel=Flipping("told")), 32)
    assert code.noise_variance == pytest.approx(np.ones((32, 128)))
    for channels in ([], [Flipping("same"), Flipping("same")]):
        with pytest.raises(InputError, match="channel"):
            cachecast.run(study, channel=channels, workers=1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"code": "gaussian-ensemble", "coherence": 2}, "one fade a frame"),
        ({"code": "gaussian-ensemble", "csi_error": 0.1}, "known exactly"),
        ({"fading": "rician", "k_factor_db": 10, "csi_error": 0.1}, "at most 0.0909"),
        ({"fading": "rician"}, "k_factor_db"),
        ({"coherence": 3}, "even"),
    ],
)
def test_what_fading_does_not_take_is_refused(keys, words):
    with pytest.raises((Impossible, InputError), match=words):
        Designer(setting_of(ONE_LINK, **keys)).check()


def test_the_best_layering_gives_a_weak_user_a_layer_of_its_own():
    """By the same predictor, that needs 1 dB less than one layer and 2.4 dB less than four."""
    keys = {"subfile_rates": [1 / 16, 0, 0, 1 / 4], "noise": [1, 1, 4, 0.25, 1], "blocklength": 16}
    keys |= {"code": "spherical", "fading": "rayleigh", "coherence": 4, "error_event": "each-user"}
    designer = Designer(cachecast.Study(**keys, layering="best").settings("gap")[0])
    assert designer.allocator(designer.predictor).for_error(0.1).starts == (0, 1)
