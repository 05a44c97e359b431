"""SC tilting under the per-frame limit, held against plain frames and an exact sum."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import comb, ndtr

from cachecast.experiments.link.intervals import frame_estimate
from cachecast.experiments.link.point import Point, design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.design.power_limit import BackOff, Orthogonalised

THREE_USERS = {"subfile_rates": (0.25,) * 3, "noise": (2.0, 1.0, 0.5), "cache": 0.125}


def designed(**keys) -> Point:
    usual = {"list_size": 1, "sampling": "rare", "power_constraint": "per-frame"}
    return design_point(Setting(**usual | keys))


def test_tilting_finds_the_errors_of_correlated_words():
    # Tilting the decoder's LLRs alone reads half of the true rate here.
    point = designed(**THREE_USERS, blocklength=64, margin_db=8.8)
    assert point.sampler == "tilting" and point.design.limit == Orthogonalised()
    rare = frame_estimate(point.simulator().tally(0, 6400), "rare")
    plain = frame_estimate(point.waveform_link().tally(0, 600_000), "plain")
    deviation = math.sqrt(1 / rare.errors + 1 / plain.errors)
    assert rare.trusted and abs(math.log(rare.rate / plain.rate)) < 4 * deviation < 0.3


@pytest.mark.parametrize(("n", "backoff"), [(32, None), (48, None), (32, 1.05), (48, 1.01)])
def test_tilting_finds_the_exact_rate_of_one_bit_under_another(n, backoff):
    # Each layer is a scrambled repetition code, and the first is too strong to fail. The second's
    # error rate is then a normal tail, given the words' correlation, which is binomial.
    strong, weak = 100 * 64 / n, 64 / n
    point = designed(
        subfile_rates=(1 / n, 0), noise=(2.0, 1.0), blocklength=n, layer_powers=(strong, weak)
    )
    limited = replace(point.design, limit=Orthogonalised())
    correlations = np.linspace(-1, 1, n + 1)
    along = np.sqrt(weak * (1 - correlations**2))
    if backoff:
        powers = strong * backoff, weak * backoff
        limited = replace(limited, powers=powers, limit=BackOff((backoff,) * 2))
        energies = strong + weak + 2 * math.sqrt(strong * weak) * correlations
        gains = np.sqrt(np.minimum(sum(powers) / energies, 1))
        along = gains * math.sqrt(weak) + (gains - 1) * math.sqrt(strong) * correlations
    exact = comb(n, np.arange(n + 1)) / 2.0**n @ ndtr(-math.sqrt(n) * along)
    assert 10 * ndtr(-8) < exact < 1e-9

    point = replace(point, design=limited, predicted_error=exact)
    rare = frame_estimate(point.simulator().tally(0, 3200), "rare")
    assert rare.trusted and abs(rare.rate / exact - 1) < 4 / math.sqrt(rare.errors) < 0.3


def test_tilting_finds_the_floor_of_a_code_far_above_its_design():
    # Noise hardly matters here, and plain frames counted 27 errors in 6.8e7. One level with too
    # large a share of the frames would hide that floor. The weights have a heavy tail so far above
    # the design: one frame dominates about one such run in eight. So the median run is judged.
    link = designed(**THREE_USERS, blocklength=64, margin_db=22, design_margin_db=7).simulator()
    runs = [frame_estimate(link.tally(at, at + 1600), "rare") for at in range(0, 8000, 1600)]
    assert any(run.trusted for run in runs)
    assert abs(math.log(np.median([run.rate for run in runs]) * 6.8e7 / 27)) < 3 / math.sqrt(27)
