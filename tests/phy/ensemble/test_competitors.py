import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from cachecast.phy.ensemble.competitors import log_any_win, log_win, log_win_bound

#: The stated relative error of the saddlepoint, in the logarithm.
TOLERANCE = 2e-3

bound = numba.njit(lambda spherical, n, xx, xw, ww: log_win_bound(spherical, n, xx, xw, ww))
any_win = numba.njit(lambda log_competitors, log_chance: log_any_win(log_competitors, log_chance))


def products(n, sinr, seed):
    random = np.random.default_rng(seed)
    x, w = random.standard_normal(n), random.standard_normal(n) / math.sqrt(sinr)
    return x @ x, x @ w, w @ w


def log_ball(n, centre, radius):
    """The Poisson mixture of central χ² CDFs, each a Poisson tail, summed in logarithms."""
    m = np.arange(int(2 * radius + n) + 200)
    gammas = (n / 2 + m) * math.log(radius / 2) - radius / 2 - special.gammaln(n / 2 + m + 1)
    poisson = np.logaddexp.accumulate(stats.poisson.logpmf(m, centre / 2))
    return special.logsumexp(gammas + poisson)


def log_cap(n, cosine):
    """By the midpoint rule over the polar angle, on a grid that crowds towards the rim."""
    angle, grid = math.acos(cosine), (np.arange(40000) + 0.5) / 40000
    log_area = special.logsumexp((n - 2) * np.log(np.sin(angle * (1 - grid**3))), b=3 * grid**2)
    return log_area + math.log(angle / 40000) - special.betaln((n - 1) / 2, 0.5)


@pytest.mark.parametrize("n", [1, 2, 3, 8, 30, 100, 127, 128, 255, 256, 1000, 20000])
def test_one_competitors_chance_is_right_from_a_half_to_far_below_underflow(n):
    for seed, sinr in enumerate([0.02, 0.02, 0.3, 0.3, 1, 3, 100, 1e6]):
        xx, xw, ww = products(n, sinr, seed)
        yy = xx + 2 * xw + ww
        if ww < 1e5:
            ball = log_ball(n, yy, ww)
            assert log_win(False, n, xx, xw, ww, 0.5) == pytest.approx(ball, abs=TOLERANCE)
        if n > 1:
            cap = log_cap(n, (xx + xw) / math.sqrt(xx * yy))
            assert log_win(True, n, xx, xw, ww, 0.5) == pytest.approx(cap, abs=TOLERANCE)


@pytest.mark.parametrize("n", [2, 10, 300, 10**4, 10**7])
@pytest.mark.parametrize("deviate", [-5, -1, -1e-3, -1e-5, 0, 1e-5, 1e-3, 0.5, 1.3])
def test_chances_near_a_half_match_scipy(n, deviate):
    centre = 40.0 * n
    radius = n + centre + deviate * math.sqrt(2 * n + 4 * centre)
    ball = log_win(False, n, float(n), (centre - radius - n) / 2, max(radius, 1e-3), 0.5)
    if radius > 0:
        assert ball == pytest.approx(stats.ncx2.logcdf(radius, n, centre), abs=TOLERANCE)
    # x along one axis, and y at the angle whose t statistic is the deviate.
    along = -deviate / math.sqrt(n - 1)
    cap = log_win(True, n, 1.0, along - 1, (along - 1) ** 2 + 1, 0.5)
    assert cap == pytest.approx(stats.t.logcdf(deviate, n - 1), abs=TOLERANCE)


@given(st.booleans(), st.integers(1, 600), st.floats(-12, 12), st.integers(0, 1000))
def test_the_bound_that_skips_the_exact_chance_is_a_bound(spherical, n, log_sinr, seed):
    inner = products(n, 10**log_sinr, seed)
    assert log_win(spherical, n, *inner, 0.5) <= bound(spherical, n, *inner) + 1e-12


def test_many_wins():
    assert any_win(math.log(7), math.log(0.1)) == pytest.approx(math.log(1 - 0.9**7))
    assert any_win(1e6, -1e6) == pytest.approx(math.log(1 - 1 / math.e))
    assert any_win(1e6, -1e6 - 500) == pytest.approx(-500)
    assert any_win(1e6, -1.0) == any_win(0.0, 0.0) == 0
    assert any_win(1e6, -math.inf) == -math.inf
