import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polar_twins import mixture_log_density

from cachecast.phy.constellation import equivocation, log_likelihoods, pam_amplitudes

amplitudes = st.floats(0.05, 6)
interferers = st.lists(amplitudes, max_size=6).map(np.array)


@pytest.mark.parametrize("levels", range(1, 7))
def test_pam_is_evenly_spaced_at_unit_power(levels):
    points = np.array(list(itertools.product((1, -1), repeat=levels))) @ pam_amplitudes(levels)
    assert np.mean(points**2) == pytest.approx(1)
    assert np.diff(np.sort(points)) == pytest.approx(2 * pam_amplitudes(levels)[0])


def test_bpsk_carries_half_a_bit_at_its_known_limit():
    """Eb/N0 = 0.187 dB, which at rate 1/2 is also the SNR."""
    entropy = equivocation(10 ** (0.187 / 20), np.zeros(0), 1.0)
    assert entropy / np.log(2) == pytest.approx(0.5, abs=1e-4)


@given(amplitudes, interferers)
def test_equivocation_matches_the_full_mixture(amplitude, others):
    y = np.arange(-55, 55, 0.04)
    zero = mixture_log_density(y - amplitude, others, 1.0)
    one = mixture_log_density(y + amplitude, others, 1.0)
    exact = (np.exp(zero) * np.logaddexp(0, one - zero)).sum() * 0.04
    found = equivocation(amplitude, others, 1.0)
    # The mean LLR goes as the capacity when that is small, and as ln H when H is.
    assert np.log(2) - found == pytest.approx(np.log(2) - exact, rel=0.01)
    assert np.log(found) == pytest.approx(np.log(exact), rel=0.01)


@given(amplitudes, interferers, st.floats(0.05, 4))
def test_likelihoods_match_the_full_mixture(amplitude, others, variance):
    y = np.linspace(-30, 30, 201)
    found = log_likelihoods(amplitude, others, variance, y)
    for sign, values in zip((1, -1), found, strict=True):
        exact = mixture_log_density(y - sign * amplitude, others, variance)
        likely = exact > -8
        # Between two distant points the log density has a kink, which the grid rounds off.
        assert values[likely] == pytest.approx(exact[likely], abs=0.1)
        assert values == pytest.approx(exact, rel=0.02, abs=0.1)
