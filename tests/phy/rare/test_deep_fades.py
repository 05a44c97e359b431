"""Rare errors under fading, against exact rates."""

import math
from dataclasses import replace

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
from scipy import integrate, stats

import cachecast
from cachecast.experiments.design.lower_bounds import outage_power_db
from cachecast.experiments.link.point import design_point
from cachecast.experiments.searches.driver import expected_cost
from cachecast.phy.channel.fade_sampler import FadeSampler, UserAtRisk
from cachecast.phy.channel.fading import Rician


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


def test_an_error_floor_that_deep_fades_would_miss_gets_plain_frames():
    # With the amplitudes 10, 6 and 4, the later layers erase a quarter of the first one's symbols.
    keys = {"subfile_rates": [1 / 16] * 3, "cache": 1 / 32, "levels": 1, "sampling": "rare"}
    clear, crowded = (
        design_point(setting_of(THREE_USER, layer_powers=[first, 36e6, 16e6], **keys))
        for first in (400e6, 100e6)
    )
    assert (clear.sampler, crowded.sampler) == ("deep-fades", "plain")
    assert crowded.predicted_error < 2e-3, "it would be sampled, but for the floor"


def test_the_sampled_ensemble_has_the_awgn_error_rate_under_a_huge_k_factor():
    keys = {"code": "gaussian-ensemble", "sampling": "rare", "power": 3, "k_factor_db": 80}
    awgn, rician = (
        tally_of(setting_of(ONE_LINK, fading=fading, **keys), 20_000)
        for fading in ("none", "rician")
    )
    deviation = math.sqrt(awgn.weight_square_sum + rician.weight_square_sum)
    assert abs(awgn.weight_sum - rician.weight_sum) < 4 * deviation < 0.2 * awgn.weight_sum < 1e-2


def test_a_search_that_cannot_sample_its_fades_expects_plain_frames():
    setting = setting_of(ONE_LINK, coherence=8, power_db=12, sampling="rare", target_error=1e-5)
    point = design_point(setting)
    assert point.sampler == "plain"
    assert expected_cost(point, 100).frames >= 100 / 1e-5
