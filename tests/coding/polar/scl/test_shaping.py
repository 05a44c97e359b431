"""Shaped layers: their power, their gain, and what the other layers know of them."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from polar_twins import one_link, scramble, send
from scipy.special import logsumexp

import cachecast
from cachecast.coding.demapper import Demapper
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.phy.constellation import equivocation
from cachecast.phy.kernels.tile import aligned_zeros

FAMILY = ListPolarFamily(8, shaping=True)


def built(setting, levels=2, *, shaped=True):
    variants = replace(FAMILY, levels=levels).variants(setting.shape, math.log(1e-2))
    return FAMILY.build(setting, variants[shaped], layer=0, seed=0)


def words(codec, message):
    signal = aligned_zeros(np.float32, len(message), codec.code.blocklength, 32)
    codec.superpose(message, 1.0, signal, clear=True)
    return signal


@pytest.mark.parametrize(("blocklength", "levels"), [(16, 2), (100, 2), (256, 3), (1024, 2)])
def test_the_power_is_1_whatever_the_message(blocklength, levels):
    codec, tiles = built(one_link(blocklength, blocklength, 4.0), levels), 8192 // blocklength
    scramble(codec, tiles)
    energies = (words(codec, np.zeros((tiles, blocklength), np.uint32)) ** 2).mean(1, float)
    assert codec.code.outer_share < 0.33
    assert energies.mean() == pytest.approx(1, abs=4 * energies.std() / math.sqrt(energies.size))


def test_a_word_does_not_depend_on_what_was_encoded_before():
    setting = one_link(64, 64, 4.0)
    used, fresh = built(setting), built(setting)
    message = np.random.default_rng(0).integers(0, 2**32, (2, 64), np.uint32)
    first = words(used, message)
    message[1, 5] ^= 1 << 7
    second = words(used, message)
    assert (second == words(fresh, message)).all()
    assert np.argwhere((first != second).any(axis=1)).tolist() == [[1, 7]]


def test_shaping_lowers_the_error_rate():
    setting = one_link(256, 224, 3.3)
    fewer, more = (
        send(setting, 2, 128, codec=built(setting, shaped=shaped)).errors for shaped in (1, 0)
    )
    assert more - fewer > 4 * math.sqrt(more + fewer)


def shaped_points(power, levels, share):
    """The signs of each point's levels, the levels' amplitudes, and each point's probability."""
    signs = np.array(list(itertools.product((1, -1), repeat=levels)))
    masses = np.where(signs[:, -1] == signs[:, -2], share, 1 - share) / 2 ** (levels - 1)
    raw = 2.0 ** np.arange(levels)
    return signs, raw * math.sqrt(power / (masses @ (signs @ raw) ** 2)), masses


@pytest.mark.parametrize("level", [0, 1, 2])
def test_demappers_know_their_own_prior_and_the_later_layers(level):
    later = FAMILY.variants(one_link(64, 64, 1.0).shape, -5)[-1]
    setting = replace(one_link(64, 128, 60.0, (FAMILY.interferer(5.0, later),)), outer_share=0.2)
    demapper, y = Demapper(setting, 3, 0), np.linspace(-12, 12, 49)
    signs, amplitudes, masses = shaped_points(60.0, 3, 0.2)
    their_signs, theirs, their_masses = shaped_points(5.0, 2, later.outer_share)
    points = (signs[:, level:] @ amplitudes[level:])[:, None] + their_signs @ theirs
    joint = np.log(np.outer(masses, their_masses)) - (y[:, None, None] - points) ** 2 / 2
    # The weaker levels are +, and have been subtracted.
    given = (signs[:, :level] == 1).all(axis=1)
    zero, one = (logsumexp(joint[:, given & (signs[:, level] == s)], axis=(1, 2)) for s in (1, -1))
    amplitude, interferers, likelihoods = demapper.channels[level]
    found = np.subtract(*likelihoods(amplitude, interferers, 1.0, y)) - demapper.priors[level]
    assert found == pytest.approx(zero - one, abs=0.02)


def test_the_levels_equivocations_add_up_to_that_of_the_symbol():
    signs, (weak, strong), masses = shaped_points(3.0, 2, 0.24)
    y = np.linspace(-12, 12, 2001)
    joint = masses * np.exp(-((y[:, None] - signs @ [weak, strong]) ** 2) / 2)
    whole = -(joint * np.log(joint / joint.sum(axis=1, keepdims=True))).sum() / joint.sum()
    first = equivocation(weak, np.array([strong]), 1.0, 0.24, 0.5)
    second = equivocation(strong, np.zeros(0), 1.0, 0.5, 0.24)
    assert first + second == pytest.approx(whole, rel=0.005)


STUDY = cachecast.Study(
    subfile_rates=[0.25] * 3,
    noise=[2, 1, 0.5],
    cache=0.125,
    blocklength=128,
    list_size=8,
    shaping=True,
    frozen_bits="dynamic",
)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"access": "tdma"},
        {"power_constraint": "per-frame"},
        {"use_row": False},
        {"fading": "rayleigh", "coherence": 32},
    ],
)
def test_a_study_with_both_keys_sends_its_power_and_errs_as_predicted(keys):
    study = STUDY.replace(**keys)
    (predicted,) = cachecast.predict(study.replace(target_error=0.05), finite=True).rows()
    study = study.replace(margin_db=predicted["predicted_gap_db"], max_frames=2048, max_errors=2048)
    (point,) = cachecast.run(study, workers=1, progress=False).points.rows()
    assert point["outer_shares"][0] < 0.3
    assert not any(point["crc_bits"])
    assert point["measured_power"] == pytest.approx(point["power"], rel=0.01)
    assert 0.05 / 3 < point["error_rate"] < 0.05 * 3


def test_solve_finds_the_cache_at_which_a_gap_with_both_keys_was_measured():
    study = STUDY.replace(blocklength=64, target_error=0.05, demand=[1, 2, 3])
    (gap,) = cachecast.gap(study.replace(precision_db=0.1), workers=1, progress=False).gaps.rows()
    study = study.replace(power=gap["power"])
    (found,) = cachecast.solve(study, "cache", workers=1, progress=False).solutions.rows()
    assert found["outer_shares"][0] < 0.3
    # The cache moves in steps of one bit of each of three files.
    assert found["cache"] == pytest.approx(0.125, abs=1.5 / 64)
