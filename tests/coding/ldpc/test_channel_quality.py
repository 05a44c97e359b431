"""Equivalent channels against integrals and sums."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from cachecast.coding.ldpc.channel_quality import bpsk_capacity, equivalent_channel


@pytest.mark.parametrize("snr", [1e-4, 0.1, 1.0, 10.0])
def test_the_capacity_of_bpsk_is_its_integral(snr):
    def lost(noise):
        return math.exp(-(noise**2) / 2) * np.logaddexp(0, -2 * snr - 2 * math.sqrt(snr) * noise)

    expected = 1 - quad(lost, -12, 12)[0] / math.sqrt(2 * math.pi) / math.log(2)
    assert bpsk_capacity(np.array(snr)) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("levels", [1, 2, 4])
def test_many_weak_later_layers_count_as_gaussian_noise(levels):
    later = np.full(25, 0.2)
    snr, tail_gain = equivalent_channel(levels, 4.0, later, 1.0)
    assert snr == pytest.approx(2.0, rel=0.02)
    assert abs(tail_gain) < 0.02


def test_the_equivalent_channel_matches_sums_over_all_the_points():
    def losses(power, shift):
        """Of Gray 4-PAM under one BPSK layer: Σ H(bit | y), and Σ Bhattacharyya parameters."""
        y, points = (
            np.arange(-30, 30, 0.05),
            math.sqrt(power / 5) * np.array([[3], [1], [-1], [-3]]),
        )
        density = sum(np.exp(-((y - points - side) ** 2) / 2) for side in (shift, -shift)) + 1e-200
        zero, one = density[[0, 0]] + density[[1, 3]], density[[2, 1]] + density[[3, 2]]
        lost = zero * np.log1p(one / zero) + one * np.log1p(zero / one)
        return np.array([lost.sum(), np.sqrt(zero * one).sum()]) / density.sum()

    snr, tail_gain = equivalent_channel(2, 40.0, np.array([2.5]), 1.0)
    assert tail_gain > 0.1
    assert losses(snr, 0)[0] == pytest.approx(losses(40.0, 2.5)[0], rel=0.01)
    assert losses(snr * math.exp(tail_gain), 0)[1] == pytest.approx(losses(40.0, 2.5)[1], rel=0.01)
