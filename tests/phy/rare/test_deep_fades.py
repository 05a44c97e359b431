"""Rare errors under fading, against exact rates."""

import math
from dataclasses import replace
from functools import partial

import pytest
from faded_settings import (
    ENSEMBLE,
    ONE_LINK,
    THREE_USER,
    TWO_USER,
    UNCODED,
    Uncoded,
    setting_of,
    tally_of,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import cachecast
from cachecast.experiments.design.lower_bounds import outage_power_db
from cachecast.experiments.link.intervals import frame_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.searches.driver import expected_cost
from cachecast.phy.channel.fade_sampler import FadeSampler, UserAtRisk
from cachecast.phy.channel.fading import Rician
from cachecast.phy.rare.annealing_sampler import Annealing

ONE_BIT = {"subfile_bits": [1], "noise": [1], "fading": "rayleigh", "sampling": "rare"}


def branches_error(power_db, blocklength, blocks):
    """One bit, repeated over Rayleigh branches that are combined at the maximal ratio."""
    snr = 10 ** (power_db / 10) * blocklength / blocks / 2
    one = 1 / (2 * (1 + snr) * (1 + math.sqrt(snr / (1 + snr))))
    return one**blocks * sum(math.comb(blocks - 1 + k, k) * (1 - one) ** k for k in range(blocks))


@pytest.mark.parametrize(("k_factor", "blocks"), [(0, 1), (0, 4), (10, 3)])
def test_weighted_deep_fades_have_the_true_law(k_factor, blocks):
    fading, rate, frames = Rician(k_factor), 1e-9, 2**16
    variance = fading.gaussian_estimate[1] ** 2
    threshold = stats.ncx2.ppf(rate, 2 * blocks, blocks * 2 * k_factor + 1e-12) * variance / blocks
    sampler = FadeSampler(fading, 2, blocks, 3, [UserAtRisk(k, threshold, rate) for k in (0, 1)])
    gains, weights = sampler.draw(0, frames)
    for values, mean in [(weights, 1), *((weights * (g.mean(0) < threshold), rate) for g in gains)]:
        assert abs(values.mean() - mean) < 4 * values.std() / math.sqrt(frames) < 0.25 * mean
    assert (sampler.draw(5000, 5001)[0] == gains[..., 5000:5001]).all()


@pytest.mark.parametrize("access", ["superposed", "tdma"])
def test_the_sampled_ensemble_meets_an_outage_probability_of_1e_9(access):
    setting = setting_of(TWO_USER, access=access, target_error=1e-9, sampling="rare", **ENSEMBLE)
    link = design_point(replace(setting, power=10 ** (outage_power_db(setting) / 10))).simulator()
    tally = link.tally(0, 5001) + link.tally(5001, 20_000)
    assert tally.weight_sum == pytest.approx(link.tally(0, 20_000).weight_sum, rel=1e-9, abs=0)
    assert abs(tally.weight_sum - 2e-5) < 4 * math.sqrt(tally.weight_square_sum) < 2e-6


def test_sampled_uncoded_frames_meet_their_exact_error_rate():
    keys = {"code": Uncoded(), "blocklength": 16, "power": 1e8, "sampling": "rare"}
    study = cachecast.Study(**UNCODED | keys, max_errors=1000)
    (row,) = cachecast.run(study, workers=1).points.rows()
    # So far out, the density of the SNR is flat at 1e-8.
    exact = 1e-8 * integrate.quad(lambda snr: 1 - stats.norm.cdf(snr**0.5) ** 16, 0, 100)[0]
    assert (row["sampler"], row["trusted"]) == ("deep-fades", True)
    assert abs(row["error_rate"] / exact - 1) < 4 / math.sqrt(1000)


def test_an_error_floor_that_deep_fades_would_miss_is_annealed():
    # With the amplitudes 10, 6 and 4, the later layers erase a quarter of the first one's symbols.
    keys = {"subfile_rates": [1 / 16] * 3, "cache": 1 / 32, "levels": 1, "sampling": "rare"}
    clear, crowded = (
        design_point(setting_of(THREE_USER, layer_powers=[first, 36e6, 16e6], **keys))
        for first in (400e6, 100e6)
    )
    assert (clear.sampler, crowded.sampler) == ("deep-fades", "annealing")


def test_the_sampled_ensemble_has_the_awgn_error_rate_under_a_huge_k_factor():
    keys = {"code": "gaussian-ensemble", "sampling": "rare", "power": 3, "k_factor_db": 80}
    awgn, rician = (
        tally_of(setting_of(ONE_LINK, fading=fading, **keys), 20_000)
        for fading in ("none", "rician")
    )
    deviation = math.sqrt(awgn.weight_square_sum + rician.weight_square_sum)
    assert abs(awgn.weight_sum - rician.weight_sum) < 4 * deviation < 0.2 * awgn.weight_sum < 1e-2


def test_a_search_that_cannot_sample_its_fades_expects_plain_frames():
    setting = setting_of(
        ONE_LINK, coherence=2, csi_error=1e-3, power_db=12, sampling="rare", target_error=1e-5
    )
    point = design_point(setting)
    assert point.sampler == "plain"
    assert expected_cost(point, 100).frames >= 100 / 1e-5


@settings(max_examples=8)
@given(blocks=st.sampled_from([2, 3, 4]), nats=st.floats(8, 23))
def test_the_prediction_for_one_bit_follows_the_diversity_order(blocks, nats):
    power_db = 10 * nats / blocks / math.log(10) - 2
    setting = setting_of(ONE_BIT, blocklength=2 * blocks, coherence=2, power_db=power_db)
    predicted = design_point(setting).predicted_error
    # The rate falls by `blocks` decades in 10 dB, so this is within 0.5 dB.
    assert abs(math.log10(predicted / branches_error(power_db, 2 * blocks, blocks))) < blocks / 20


def test_one_bit_over_four_fades_is_sampled_and_predicted_at_1e_9():
    study = cachecast.Study(**ONE_BIT, blocklength=8, coherence=2)
    assert branches_error(20.3, 8, 4) == pytest.approx(1e-9, rel=0.01)
    (row,) = cachecast.run(study.replace(power_db=20.3, max_frames=32), workers=1).points.rows()
    assert row["sampler"] == "annealing" and row["error_low"] < 1e-9 < row["error_high"] < 2e-9
    (predicted,) = cachecast.predict(study.replace(target_error=1e-9), finite=True).rows()
    assert predicted["power_db"] == pytest.approx(20.3, abs=0.5)


def test_a_steep_curve_over_32_fades_is_not_taken_for_a_floor():
    keys = {"subfile_bits": [32], "blocklength": 128, "coherence": 4, "target_error": 1e-9}
    (row,) = cachecast.predict(cachecast.Study(**ONE_BIT | keys), finite=True).rows()
    point = design_point(setting_of(ONE_BIT | keys, margin_db=row["predicted_gap_db"]))
    assert point.predicted_error == pytest.approx(1e-9, rel=0.2)


def test_32_bits_over_four_fades_are_sampled_and_predicted_at_1e_9():
    keys = {"subfile_bits": [32], "blocklength": 128, "coherence": 32, "power_db": 27.7}
    point = design_point(setting_of(ONE_BIT, **keys))
    found = frame_estimate(point.simulator().tally(0, 2**16), "rare")
    assert point.sampler == "deep-fades" and 3e-10 < found.rate < 3e-9
    assert point.predicted_error == pytest.approx(found.rate, rel=0.6)


@pytest.mark.parametrize(
    ("blocks", "power_db", "keys"),
    [(32, -1.5, {}), (4, 11.0, {"list_size": 2, "crc_length": 0, "levels": 1})],
)
def test_annealed_fades_meet_the_closed_form(blocks, power_db, keys):
    setting = setting_of(ONE_BIT, blocklength=64, coherence=64 // blocks, power_db=power_db, **keys)
    link = design_point(setting).waveform_link(partial(Annealing, effort=0.5))
    tally, exact = link.tally(0, 64), 64 * branches_error(power_db, 64, blocks)
    deviation = math.sqrt(tally.weight_square_sum - tally.weight_sum**2 / 64)
    assert abs(tally.weight_sum - exact) < 4 * deviation < exact < 64 * 3e-9


def test_annealed_fades_agree_with_plain_frames_where_time_slots_share_them():
    keys = {"blocklength": 32, "coherence": 8, "access": "tdma", "power_db": 14}
    point = design_point(setting_of(TWO_USER, **keys))
    annealed = point.waveform_link(Annealing).tally(0, 128)
    counted = point.simulator().tally(0, 100_000).user_errors / 1e5
    rates = annealed.user_weight_sum / 128
    deviations = ((annealed.user_weight_square_sum / 128 - rates**2) / 128 + counted / 1e5) ** 0.5
    assert (abs(rates - counted) < 4 * deviations).all() and (4 * deviations < counted).all()
