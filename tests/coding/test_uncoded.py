"""Uncoded PAM against the textbook's closed forms."""

import itertools
import math

import numpy as np
import pytest
from scipy.special import ndtr

import cachecast
from cachecast.phy.channel.fading_channel import interleaver

#: A 95% interval, stretched to 4.5 standard deviations.
STRETCH = 4.5 / 1.96


def tail(distance, fading):
    """Q(distance·|g|), averaged over a Rayleigh fade g if there is one."""
    return (1 - distance / np.sqrt(2 + distance**2)) / 2 if fading != "none" else ndtr(-distance)


def gray_pam_error(levels, snr, fading):
    """The exact bit error rate: the chance of each wrong decision, times the bits that differ."""
    size, step = 2**levels, math.sqrt(3 * snr / (4**levels - 1))
    total = 0.0
    for sent, decided in itertools.permutations(range(size), 2):
        near = (2 * abs(decided - sent) - 1) * step
        beyond = 0 if decided in (0, size - 1) else tail(near + 2 * step, fading)
        total += (tail(near, fading) - beyond) * (
            sent ^ sent >> 1 ^ decided ^ decided >> 1
        ).bit_count()
    return total / (size * levels)


def measure(**keys):
    limits = {"blocklength": 64, "max_frames": 8192, "max_errors": 10**6}
    study = cachecast.Study(**limits | keys, code="uncoded")
    (row,) = cachecast.run(study, workers=1).points.rows()
    return row


def assert_bit_errors(row, expected):
    rate, low, high = (np.array(row[f"bit_error_{name}"]) for name in ("rate", "low", "high"))
    assert np.all(high - low < 0.25 * rate)
    assert np.all(
        (rate - STRETCH * (rate - low) < expected) & (expected < rate + STRETCH * (high - rate))
    )


@pytest.mark.kernel
@pytest.mark.parametrize("fading", ["none", "rayleigh"])
@pytest.mark.parametrize(("levels", "ebn0_db"), [(1, 4), (2, 0), (2, 8), (3, 2), (4, 16)])
def test_pam_meets_its_closed_form(levels, ebn0_db, fading):
    row = measure(subfile_rates=[levels], noise=[2], ebn0_db=ebn0_db, fading=fading)
    assert row["layer_levels"] == [levels]
    assert_bit_errors(row, gray_pam_error(levels, 2 * levels * 10 ** (ebn0_db / 10), fading))


@pytest.mark.parametrize(("fading", "power_db"), [("none", 11), ("rayleigh", 17)])
def test_two_superposed_bpsk_users_meet_their_closed_forms(fading, power_db):
    users = {"subfile_rates": [1, 0], "noise": [1, 0.5], "power_split": [0.8, 0.2]}
    row = measure(**users, power_db=power_db, fading=fading)
    far, near = np.sqrt(np.array([0.8, 0.2]) * 10 ** (power_db / 10))
    first = (tail(far + near, fading) + tail(far - near, fading)) / 2
    # The near user's decision changes at 0 and at ±far, since it subtracts what it decided.
    edges = np.array([near, far - near, far + near, 2 * far - near, 2 * far + near])
    second = tail(edges / math.sqrt(0.5), fading) @ [1, 0.5, -0.5, -0.5, 0.5]
    assert_bit_errors(row, np.array([first, second]))


def test_repeats_cost_nothing_in_energy_and_give_diversity():
    link = {"subfile_rates": [1 / 2], "noise": [1], "ebn0_db": 4}
    assert_bit_errors(measure(**link), tail(math.sqrt(2 * 10**0.4), "none"))
    # Maximal-ratio combining of two fades (a textbook closed form).
    single = tail(math.sqrt(10**0.4), "rayleigh")
    # The interleaver leaves the two copies of a few bits in one fade.
    together = np.mean(np.diff(interleaver([64]).reshape(-1, 2) % 32) == 0)
    expected = together * tail(math.sqrt(2 * 10**0.4), "rayleigh")
    expected += (1 - together) * single**2 * (3 - 2 * single)
    assert_bit_errors(measure(**link, fading="rayleigh", coherence=2), expected)


@pytest.mark.parametrize(
    "keys",
    [
        {"subfile_rates": [1], "noise": [1], "power_db": 10},
        {"subfile_rates": [0.7], "noise": [1], "power_db": 9},
        {"subfile_rates": [2.5], "noise": [1], "power_db": 23},
        {"subfile_rates": [0.5, 0.25], "noise": [1, 0.5], "cache": 0.125, "power_db": 11},
        {"subfile_rates": [0.5, 0.25], "noise": [1, 0.5], "power_db": 10, "access": "tdma"},
        {"subfile_rates": [1, 0], "noise": [1, 0.5], "power_db": 30, "fading": "rayleigh"},
    ],
    ids=str,
)
def test_the_prediction_is_near_the_measured_rate(keys):
    row = measure(**keys, demand=[1, 2][: len(keys["noise"])])
    assert 100 < row["frame_errors"] < 0.5 * row["frames"]
    assert row["predicted_error"] == pytest.approx(row["error_rate"], rel=0.25)


def test_too_many_bits_are_refused_with_the_fix():
    with pytest.raises(cachecast.InputError, match=r"levels = 1 does not fit .* use 2 to 6"):
        measure(subfile_rates=[1.5], noise=[1], power=9, levels=1)
    with pytest.raises(cachecast.InputError, match="lower subfile_rates"):
        measure(subfile_rates=[7], noise=[1], power=9)


def test_seeds_pool_into_one_narrower_interval():
    keys = {"blocklength": 64, "max_frames": 4096, "max_errors": 10**6, "seed": [1, 2, 3, 4]}
    study = cachecast.Study(subfile_rates=[1], noise=[1], ebn0_db=4, code="uncoded", **keys)
    results = cachecast.run(study, workers=1)
    one, (pooled,) = results.points.rows()[0], results.pool().points.rows()
    widths = [row["bit_error_high"][0] - row["bit_error_low"][0] for row in (one, pooled)]
    assert widths[1] == pytest.approx(widths[0] / 2, rel=0.1)
    assert_bit_errors(pooled, tail(math.sqrt(2 * 10**0.4), "none"))
