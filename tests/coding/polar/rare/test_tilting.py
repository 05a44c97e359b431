"""Tilting, held against plain frames, closed forms and reference values."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from cachecast.coding.polar.rare.tilting import Tilting
from cachecast.experiments.link.intervals import frame_estimate
from cachecast.experiments.link.point import Point, design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.rare.annealing_sampler import Annealing
from cachecast.phy.tally import Tally

THREE_USERS = {"subfile_rates": (0.25,) * 3, "noise": (2.0, 1.0, 0.5), "cache": 0.125}


def designed(**keys) -> Point:
    return design_point(Setting(**{"list_size": 1, "sampling": "rare", **keys}))


def one_link(n: int, k: int, ebn0_db: float, **keys) -> Point:
    power = 2 * k / n * 10 ** (ebn0_db / 10)
    return designed(subfile_rates=(k / n,), noise=(1.0,), blocklength=n, power=power, **keys)


def rates_and_variances(tally: Tally):
    """Of any user, then of each, and then of each user's first wrong layer."""
    rates, squares = (
        np.hstack([np.ravel(getattr(tally, of + sums)) for of in ("", "user_", "layer_")])
        / tally.frames
        for sums in ("weight_sum", "weight_square_sum")
    )
    return rates, (squares - rates**2) / tally.frames


def assert_agree(weighted: Tally, plain: Tally, precision: float) -> None:
    """Every rate within 4 standard errors, where that of any user is known to `precision`."""
    (rates, variances), counted = rates_and_variances(weighted), rates_and_variances(plain)[0]
    deviations = np.sqrt(variances + np.maximum(rates, counted) / plain.frames)
    assert deviations[0] < precision * counted[0]
    assert np.all(np.abs(rates - counted) <= 4 * deviations), (rates, counted)


@pytest.mark.parametrize("n", [1, 16, 12])
def test_tilting_finds_the_exact_rate_of_one_bit(n):
    # One bit takes the heaviest row, which is a repetition code on every symbol that is sent.
    point = one_link(n, 1, 13.0, levels=1)
    assert point.sampler == "tilting"
    rates, variances = rates_and_variances(point.simulator().tally(0, 3200))
    exact = ndtr(-math.sqrt(2 * 10**1.3))
    assert abs(rates[0] - exact) < 4 * math.sqrt(variances[0]) < 0.25 * exact


@pytest.mark.parametrize(
    ("n", "k", "ebn0_db", "reference"), [(128, 64, 7.0, 5.66e-9), (1024, 512, 5.0, 4.34e-10)]
)
def test_tilting_meets_the_references_of_an_independent_sampler(n, k, ebn0_db, reference):
    # They come from a separate program, with its own decoder, and are good to 3%.
    tally = one_link(n, k, ebn0_db, levels=1).simulator().tally(0, 4096)
    estimate = frame_estimate(tally, "rare")
    assert estimate.trusted and estimate.errors > 200
    assert abs(estimate.rate / reference - 1) < 4 * math.sqrt(1 / estimate.errors + 0.03**2)


@pytest.mark.parametrize(
    "keys",
    [
        {"blocklength": 64, "margin_db": 7.0},
        {"blocklength": 48, "margin_db": 7.5, "use_row": False, "demand": (1, 1, 2)},
        {"blocklength": 72, "margin_db": 6.5, "levels": 2, "layering": "best"},
        {"blocklength": 96, "margin_db": 5.5, "access": "tdma"},
    ],
)
def test_tilting_agrees_with_plain_frames_for_every_user(keys):
    point = designed(**THREE_USERS, **keys)
    tilted = point.waveform_link(Tilting).tally(0, 6400)
    plain = point.waveform_link().tally(0, 400_000)
    assert_agree(tilted, plain, precision=0.12)
    assert tilted.power_sum / 6400 == pytest.approx(plain.power_sum / plain.frames, rel=0.01)


@pytest.mark.parametrize("sampler", [Tilting, Annealing])
def test_a_tally_depends_on_the_frame_numbers_alone(sampler):
    point = one_link(16, 8, 5.0, list_size=2)
    whole = point.waveform_link(sampler).tally(0, 64)
    other = point.waveform_link(sampler)
    pieces = other.tally(32, 64) + other.tally(13, 32) + other.tally(0, 13)
    assert whole.weight_sum > 0
    for name, value in vars(whole).items():
        if value is not None:
            np.testing.assert_allclose(getattr(pieces, name), value, rtol=1e-12, err_msg=name)
