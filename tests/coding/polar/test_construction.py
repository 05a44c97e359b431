"""The Gaussian approximation, the construction and the predictor."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polar_twins import FAMILY, count_errors, one_link, pam
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit, log_ndtr, logsumexp

from cachecast.coding.polar.construction import construct, design_means, position_means
from cachecast.coding.polar.reliability import check_mean, polarize
from cachecast.coding.polar.sc.family import PolarFamily
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import Interferer, LayerSetting, Variant
from cachecast.phy.input_errors import Impossible

THREE_USERS = (Listener(2.0, True), Listener(1.5, False), Listener(1.2, False))


def doubt(mean):
    """1 − E tanh(LLR/2), for an LLR of N(mean, 2·mean)."""

    def integrand(z):
        return 2 * expit(-mean - z * np.sqrt(2 * mean)) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return quad(integrand, -30, 10, points=[-np.sqrt(mean / 2)], epsabs=0, limit=200)[0]


def scaled(setting, decibels):
    """The same layer with less noise."""
    users = [Listener(k.noise / 10 ** (decibels / 10), k.knows_row) for k in setting.listeners]
    return dataclasses.replace(setting, listeners=tuple(users))


def decibels_for(error, log_error):
    return brentq(lambda decibels: log_error(decibels) - np.log(error), -8, 12, xtol=1e-3)


def predicted_decibels(setting, levels, error, listener=0):
    def log_error(decibels):
        return FAMILY.log_errors(scaled(setting, decibels), Variant(levels))[listener]

    return decibels_for(error, log_error)


@pytest.mark.parametrize("first", [0.003, 0.4, 3.0, 40.0, 700.0])
@pytest.mark.parametrize("second", [0.02, 3.0, 45.0, 703.0])
def test_check_nodes_multiply_the_expected_tanh(first, second):
    a, b = doubt(first), doubt(second)
    exact = brentq(lambda mean: np.log(doubt(mean) / (a + b - a * b)), 1e-6, 800, xtol=1e-14)
    assert check_mean(first, second) == pytest.approx(exact, rel=2e-3)


@given(st.lists(st.sampled_from([0.0, 1e-9, 0.3, 2.0, 1e5, np.inf]), min_size=16, max_size=16))
def test_polarize_follows_the_recursion(means):
    def plain(values):
        if len(values) == 1:
            return values
        pairs = list(zip(values, values[len(values) // 2 :], strict=False))
        return plain([check_mean(a, b) for a, b in pairs]) + plain([a + b for a, b in pairs])

    found = np.array(means)
    polarize(found)
    assert found.tolist() == plain(means)


def test_textbook_codes():
    """The (8, 4) and (32, 16) codes at high SNR are Reed–Muller codes."""
    assert construct(one_link(8, 4, 2.0), 1).positions.tolist() == [3, 5, 6, 7]
    heavy = [i for i in range(32) if i.bit_count() >= 3]
    assert construct(one_link(32, 16, 20.0), 1).positions.tolist() == heavy


@given(st.integers(1, 200), st.integers(1, 6), st.floats(-100, 100), st.data())
def test_positions_are_distinct_and_usable_at_any_power(blocklength, levels, power_db, data):
    bits = data.draw(st.integers(1, blocklength * levels))
    row_bits = data.draw(st.integers(0, bits))
    shape = LayerShape(blocklength, row_bits, bits - row_bits)
    setting = LayerSetting(shape, 10 ** (power_db / 10), THREE_USERS, (pam(0.5), Interferer(0.1)))
    code = construct(setting, levels)
    assert code.unfrozen(False).sum() == bits
    assert code.unfrozen(True).sum() == shape.column_bits
    level, index = np.divmod(code.positions, code.length)
    assert ((index - code.first_sent[level]) // blocklength == 0).all()

    bounds = FAMILY.log_errors(setting, Variant(levels))
    assert np.isfinite(bounds).tolist() == [shape.column_bits > 0, True, True]
    assert bounds.max() <= np.log(bits / 2) + 1e-3


def test_the_column_gets_the_owners_best_positions():
    nested = LayerSetting(LayerShape(256, 40, 100), 4.0, THREE_USERS)
    alone = dataclasses.replace(nested, shape=LayerShape(256, 0, 100))
    columns = construct(nested, 1).positions[40:]
    assert (columns == construct(alone, 1).positions).all()


def test_design_scale_freezes_the_code():
    def code(scale, design_scale):
        later = (pam(0.7 * scale),)
        setting = LayerSetting(LayerShape(512, 50, 500), 20 * scale, THREE_USERS, later)
        return construct(dataclasses.replace(setting, design_scale=design_scale), 2)

    assert (code(4, 1 / 4).positions == code(1, 1).positions).all()
    assert (code(4, 1).positions != code(1, 1).positions).any()


def test_a_frozen_code_is_predicted_with_the_positions_that_it_has():
    redesigned, frames = one_link(1024, 512, 1.9), 16384
    frozen = dataclasses.replace(redesigned, design_scale=2.5)
    expected = frames * np.exp(FAMILY.log_errors(frozen, Variant(1))[0])
    assert expected > 3 * frames * np.exp(FAMILY.log_errors(redesigned, Variant(1))[0])
    # 0.1 dB is a factor of 1.3 here.
    slack = np.log(1.3) + 3 / np.sqrt(expected)
    assert abs(np.log(count_errors(frozen, 1, frames) / expected)) < slack


def test_discrete_interference_hurts_less_than_gaussian():
    gaussian = design_means(one_link(8, 4, 25.0, (Interferer(9.0),)), 1, 0)[0]
    assert gaussian == pytest.approx(2 * 25 / 10)
    # The eye is 5 − 3 wide, and half of the symbols are that close.
    assert 2 * 2**2 < design_means(one_link(8, 4, 25.0, (pam(9.0),)), 1, 0)[0] < 2 * 2**2 + 4


@pytest.mark.parametrize(
    ("shape", "power", "levels", "later"),
    [
        (LayerShape(1, 0, 1), 10.0, 1, ()),
        (LayerShape(8, 2, 4), 8.0, 1, ()),
        (LayerShape(1024, 0, 8), 0.1, 1, ()),
        (LayerShape(600, 30, 150), 3.0, 1, (pam(1.0),)),
        (LayerShape(1024, 128, 896), 16.0, 2, (pam(1.7), pam(0.2))),
        (LayerShape(3000, 100, 1900), 5.0, 1, ()),
        (LayerShape(5000, 500, 20000), 900.0, 5, ()),
        (LayerShape(70001, 3000, 9000), 0.5, 1, ()),
    ],
)
@pytest.mark.parametrize("error", [1e-2, 1e-9])
def test_the_predictor_sums_over_the_code_that_is_built(shape, power, levels, later, error):
    setting = LayerSetting(shape, power, THREE_USERS, later)
    for listener in range(2):
        decibels = predicted_decibels(setting, levels, error, listener)

        def log_union(offset, decibels=decibels, listener=listener):
            here = scaled(setting, decibels + offset)
            used = construct(here, levels).unfrozen(listener == 0)
            return logsumexp(log_ndtr(-np.sqrt(position_means(here, levels, listener)[used] / 2)))

        assert log_union(0.05) < np.log(error) < log_union(-0.05)


@pytest.mark.parametrize(
    ("setting", "levels"),
    [
        (one_link(1024, 8, 0.05), 1),
        (one_link(600, 300, 2.0), 1),
        (one_link(700, 100, 1.0, (pam(0.5),)), 1),
        (one_link(256, 230, 30.0, (pam(8.0, 2),)), 1),
        (one_link(512, 500, 12.0, (pam(1.0),)), 2),
        (one_link(250, 1000, 600.0), 5),
    ],
)
def test_the_predicted_power_is_within_a_fifth_of_a_decibel(setting, levels):
    decibels, frames = predicted_decibels(setting, levels, 0.02), 16384
    assert count_errors(scaled(setting, decibels + 0.2), levels, frames) < 0.02 * frames
    assert count_errors(scaled(setting, decibels - 0.2), levels, frames) > 0.02 * frames


@pytest.mark.parametrize(
    ("blocklength", "bits", "levels"),
    [(3, 2, 1), (1000, 1300, 2), (2**20, 2**22, 5), (2**20, 1, 1)],
)
def test_predictions_fall_steadily_with_the_noise(blocklength, bits, levels):
    """Steps would trap a root finder, and infinities would end it."""
    setting = one_link(blocklength, bits, 4.0**levels, (pam(0.2),))
    grid = np.concatenate([np.arange(-100, 40, 0.25), np.arange(40, 400, 10)])
    bounds = np.array([FAMILY.log_errors(scaled(setting, db), Variant(levels))[0] for db in grid])
    assert np.isfinite(bounds).all()
    working = bounds[bounds < -1]
    assert (np.diff(working[working > -1000]) < 0).all()
    # Beyond that one position makes the whole sum, and the 0.19 dB bins of the spectra show.
    assert (working[2:] < working[:-2]).all()
    assert working[-1] < -1e30


@pytest.mark.parametrize("rate", [0.1, 0.3, 0.5, 0.7, 1.0, 4.0])
def test_odd_lengths_fall_between_powers_of_two(rate):
    def need(blocklength):
        bits = round(rate * blocklength)
        setting = one_link(blocklength, bits, 4 ** (bits / blocklength) - 1)
        variants = FAMILY.variants(setting.shape, -5.0)
        usable = [variant.levels for variant in variants if variant.levels > rate]
        return min(predicted_decibels(setting, levels, 1e-2) for levels in usable)

    assert abs(need(1000) - need(1024)) < 0.1
    assert need(1024) < need(600) < need(512) + 0.25


@pytest.mark.parametrize(
    ("bits", "levels"),
    [(1, [1]), (50, [1, 2]), (100, [1, 2]), (101, [2]), (400, [4, 5]), (600, [6])],
)
def test_constellations_on_offer(bits, levels):
    assert [v.levels for v in FAMILY.variants(LayerShape(100, 0, bits), -5.0)] == levels


@pytest.mark.parametrize(
    ("levels", "shape", "message"),
    [
        (None, LayerShape(100, 1, 600), "at most 6 a symbol; lower subfile_rates"),
        (1, LayerShape(100, 1, 100), "levels = 1 is too few.*use 2"),
        (7, LayerShape(100, 0, 100), "levels = 7 is out of range"),
        (None, LayerShape(2**20 + 1, 0, 100), "blocklength = 1048577"),
    ],
)
def test_limits_name_the_key(levels, shape, message):
    with pytest.raises(Impossible, match=message):
        PolarFamily(levels).variants(shape, -5.0)
