"""Tilting towards the 5G code's error sets, against a closed form and against plain frames."""

import math

import numpy as np
import pytest
from scipy.special import ndtr
from settings import THREE_USER

from cachecast.coding.ldpc.nr_code import Encoder, Segmentation
from cachecast.coding.ldpc.tilting import Tilting
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting

CODE = {"code": "ldpc-5g", "iterations": 20, "sampling": "rare"}
SHORT = THREE_USER | CODE | {"blocklength": 48, "demand": (1, 2, 3)}


def test_one_bit_errs_as_its_one_codeword_says():
    code, power = Segmentation(32, 1, 1), 1.1
    weight = Encoder(code.block).generator(np.array([0]))[code.interleaved(0)].sum()
    exact = ndtr(-math.sqrt(weight * power))
    keys = {"subfile_rates": (), "subfile_bits": (1,), "noise": (1.0,), "blocklength": 32}
    point = design_point(Setting(**keys, **CODE, power=power))
    assert exact < 1e-4
    assert point.sampler == "tilting"
    # The 32 runs have tens of thousands of trials, of which over a tenth fail.
    assert point.simulator().tally(0, 32).weight_sum / 32 == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    "keys", [{"margin_db": 7.8}, {"margin_db": 7.0, "access": "tdma", "blocklength": 64}], ids=str
)
def test_each_users_rate_is_that_of_plain_frames(keys):
    point, runs, frames = design_point(Setting(**SHORT | keys)), 192, 2**17
    tilted = point.waveform_link(Tilting).tally(0, runs)
    plain = point.waveform_link().tally(0, frames)
    assert 1e-3 < plain.frame_errors / frames < 2e-2
    rates = tilted.user_weight_sum / runs
    variances = (tilted.user_weight_square_sum / runs - rates**2) / runs + rates / frames
    assert (abs(rates - plain.user_errors / frames) < 4 * np.sqrt(variances)).all()
    # Nearly all of a run's variance comes from the choice of its target.
    assert tilted.weight_sum / runs == pytest.approx(plain.frame_errors / frames, rel=0.2)


def test_a_frame_does_not_depend_on_its_batch():
    point = design_point(Setting(**SHORT, margin_db=10.0))
    whole, first, second = (
        point.waveform_link(Tilting).tally(*span) for span in ((0, 64), (0, 32), (32, 64))
    )
    assert whole.weight_sum > 0
    assert whole.weight_sum == pytest.approx(first.weight_sum + second.weight_sum, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "sampler"),
    [
        ({}, "tilting"),
        ({"power_constraint": "per-frame"}, "annealing"),
        ({"margin_db": 20.0}, "annealing"),
        ({"blocklength": 4096, "margin_db": 3.6}, "annealing"),
    ],
)
def test_annealing_takes_what_tilting_cannot(keys, sampler):
    assert design_point(Setting(**SHORT | {"margin_db": 14.0} | keys)).sampler == sampler
