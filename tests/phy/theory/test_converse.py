"""The chained-cones converse, against closed forms, published values and a literal walk."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from cachecast.phy.theory.cone_walk import Caps, Cut
from cachecast.phy.theory.converse import Quadrature, asymptotic_power, least_power

EXACT = Quadrature(standard_errors=0.0, deviations=0.0)
THREE_USER = ((2, 7 / 8), (1, 3 / 8), (0.5, 1 / 8))
FIGURE_4 = ((2, 31 / 32), (1.6, 15 / 32), (1.2, 7 / 32), (0.8, 3 / 32), (0.4, 1 / 32))


def bound(cuts, n, error, per_frame=True, each_user=False, **options):
    prefixes = [cuts[:size] for size in range(1, len(cuts) + 1)]
    return least_power(prefixes, n, error, per_frame=per_frame, each_user=each_user, **options)


def decibels(ratio):
    return 10 * math.log10(ratio)


def cuts_at(rates, n):
    return [Cut(noise, rate * n, user) for user, (noise, rate) in enumerate(rates)]


@pytest.mark.parametrize("n", [2, 3, 50, 4000])
def test_cap_areas_are_incomplete_beta_functions(n):
    slopes = np.array([-3, -0.5, -1e-3, 1e-3, 0.3, 2, 20]) / math.sqrt(n)
    small = special.betainc(n / 2, 0.5, 1 / (1 + slopes**2)) / 2
    log_areas = np.log(np.where(slopes > 0, small, 1 - small))
    assert Caps(n).log_area(slopes) == pytest.approx(log_areas, rel=2e-5)
    assert Caps(n).slope(log_areas) == pytest.approx(slopes, rel=1e-4)


# From a separate program with Sobol points and other tables: dB per frame, then on average.
@pytest.mark.parametrize(
    ("rates", "error", "expected"),
    [
        (THREE_USER, 1e-2, [1.05, 0.66, 0.80, 0.52, 0.44, 0.28, 0.23, 0.12, 0.016, -0.049]),
        (THREE_USER, 1e-6, [2.38, 2.19, 1.79, 1.67, 0.97, 0.91, 0.51, 0.48, 0.034, 0.032]),
        (FIGURE_4, 1e-2, [0.96, 0.60, 0.73, 0.47, 0.41, 0.25, 0.21, 0.10, 0.015, -0.053]),
    ],
)
def test_reference_gaps(rates, error, expected):
    cases = [(n, frame) for n in (128, 256, 1024, 4096, 10**6) for frame in (True, False)]
    for (n, per_frame), gap_db in zip(cases, expected, strict=True):
        cuts = cuts_at(rates, n)
        exact = bound(cuts, n, error, per_frame, quadrature=EXACT)
        gap = decibels(exact / asymptotic_power(cuts, n))
        assert gap == pytest.approx(gap_db, abs=0.002 if n == 10**6 else 0.02)
        assert 0 < decibels(exact / bound(cuts, n, error, per_frame)) < 0.3 / math.sqrt(n)


@pytest.mark.parametrize("n", [1, 2, 100, 10**7])
@pytest.mark.parametrize("error", [1e-2, 1e-12])
def test_antipodal_words_meet_the_bound_for_one_bit(n, error):
    antipodal = 3 * stats.norm.isf(error) ** 2 / n
    assert abs(decibels(bound([Cut(3, 1)], n, error, quadrature=EXACT) / antipodal)) < 0.001
    assert -0.1 < decibels(bound([Cut(3, 1)], n, error) / antipodal) < 0


# The SPECTRE toolbox's meta-converse for a power of at most 10, at an error rate of 1e-3. Ours is
# Shannon's sphere-packing bound in n + 1 dimensions, which is tighter by a little over one bit.
@pytest.mark.parametrize(
    ("n", "shannon", "published"),
    [(100, 1.4865, 1.4990), (200, 1.5461, 1.5524), (500, 1.6061, 1.6087)],
)
def test_one_link_agrees_with_the_published_converse(n, shannon, published):
    def surplus(rate):
        return bound([Cut(1, rate * n)], n, 1e-3, quadrature=EXACT) - 10

    rate = optimize.brentq(surplus, 1.4, 1.7, xtol=1e-5)
    assert rate == pytest.approx(shannon, abs=5e-4)
    assert published - 1.5 / n < rate < published


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 60), st.floats(0.1, 2), st.floats(1, 7))
def test_one_cut_never_exceeds_shannons_closed_form(n, rate, decades):
    bits, error = math.ceil(n * rate), 10**-decades
    sine_squared = special.betaincinv(n / 2, 0.5, 2.0 ** (1 - bits))
    edge = math.sqrt(n * (1 - sine_squared) / sine_squared)
    power = bound([Cut(1, bits)], n, error)
    lost, lost_later = (stats.nct.cdf(edge, n, math.sqrt(n * p)) for p in (power, 1.08 * power))
    assert lost_later < error < lost


def test_a_literal_walk_is_lost_as_often_as_the_bound_says():
    n, walks, rng = 4, 200_000, np.random.default_rng(1)
    cuts = [Cut(2, 3), Cut(1, 2), Cut(0.6, 1)]
    power = least_power([cuts], n, 0.01, per_frame=True, each_user=True, quadrature=EXACT)
    point, lost, before = np.zeros((walks, n + 1)), np.zeros(walks, bool), 0
    point[:, 0] = math.sqrt(n * power)
    for cut in reversed(cuts):
        point += math.sqrt(cut.noise - before) * rng.standard_normal(point.shape)
        radius, before = np.linalg.norm(point, axis=1), cut.noise
        area = 2**cut.bits * special.betainc(n / 2, n / 2, (1 - point[:, 0] / radius) / 2)
        lost |= area >= 1
        cosine = 1 - 2 * special.betaincinv(n / 2, n / 2, np.minimum(area, 1))
        point[:] = 0
        point[:, 0], point[:, 1] = radius * cosine, radius * np.sqrt(1 - cosine**2)
    # Each of three users may fail at 0.01. Four deviations here are 0.0015, and ours add 0.001.
    assert lost.mean() == pytest.approx(0.03, abs=0.0025)


@pytest.mark.parametrize("n", [2, 7, 10**7])
def test_less_error_and_a_limit_on_every_frame_both_cost_power(n):
    cuts = [Cut(noise, math.ceil(rate * n)) for noise, rate in THREE_USER]
    errors = (0.3, 1e-3, 1e-12)
    frame, average = ([bound(cuts, n, e, per_frame) for e in errors] for per_frame in (True, False))
    assert frame == sorted(frame)
    assert average == sorted(average)
    assert all(0 < low < high < math.inf for low, high in zip(average, frame, strict=True))


def test_a_target_that_guessing_meets_needs_no_power():
    assert bound([Cut(1, 1)], 8, 0.5) == bound([Cut(1, 0)], 8, 1e-3) == 0


def test_users_own_error_rates_add_up():
    cuts = cuts_at(THREE_USER, 256)
    uneven = bound(cuts, 256, (0.02, 0.007, 0.003), each_user=True)
    assert uneven == pytest.approx(bound(cuts, 256, 0.01, each_user=True))
    # A user with a very strict target is better taken alone.
    alone = least_power([cuts, cuts[:1]], 256, (1e-12, 0.3, 0.3), per_frame=True, each_user=True)
    assert alone == bound(cuts[:1], 256, 1e-12)


def test_cuts_in_the_wrong_order_are_refused():
    with pytest.raises(ValueError, match="weakest"):
        bound([Cut(1, 8), Cut(2, 8)], 16, 0.01)
