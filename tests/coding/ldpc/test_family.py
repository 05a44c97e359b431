"""The 5G code in whole links: published error rates, its predictor, and the other study keys."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from settings import FIGURE_4, THREE_USER, one_link, simulate, spread

from cachecast.coding.ldpc.channel_quality import bpsk_capacity, equivalent_channel
from cachecast.coding.ldpc.family import NrLdpcFamily
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.link.point import design_point
from cachecast.experiments.revisions import erratum
from cachecast.experiments.storage.schema import POINTS
from cachecast.experiments.study.keys import Setting
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.input_errors import Impossible

CODE = {"code": "ldpc-5g", "iterations": 50}


@pytest.mark.parametrize(
    ("blocklength", "ebn0_db", "frames", "at_0_1_db_less", "at_0_1_db_more"),
    # aff3ct/error_rate_references, layered sum-product with 10 iterations, interpolated in ln.
    [(1024, 1.5, 6400, 0.119, 0.0440), (1024, 2.0, 32_000, 7.24e-3, 1.81e-3)],
)
def test_published_error_rates_are_met_within_a_tenth_of_a_db(
    blocklength, ebn0_db, frames, at_0_1_db_less, at_0_1_db_more
):
    keys = one_link(0.5) | CODE | {"blocklength": blocklength, "iterations": 10}
    errors = simulate(frames, **keys, power=10 ** (ebn0_db / 10)).frame_errors
    assert at_0_1_db_more < errors / frames < at_0_1_db_less


def test_the_largest_payload_of_graph_2_decodes_at_an_ebn0_of_0_db():
    """On graph 1, which stops at the rate 1/3 and then repeats, 63% of these frames are wrong."""
    keys = one_link(3840 / 14400) | CODE | {"blocklength": 14400, "levels": 1}
    errors = simulate(256, **keys, power=2 * 3840 / 14400).frame_errors
    assert errors / 256 < 0.018 + spread(0.018, 256)


@pytest.mark.parametrize(
    ("columns", "is_wrong"),
    [
        ({"column_bits": [3840]}, True),
        ({"column_bits": [3824]}, False),
        ({"column_bits": [3841]}, False),
        ({"row_bits": [25], "column_bits": [3800]}, True),
        ({"column_bits": [3840], "blocklength": 15360}, False),
        ({"column_bits": [3840], "blocklength": 5731}, False),
        ({"column_bits": [3840], "blocklength": 5731, "layer_levels": [2]}, True),
        ({"column_bits": [300]}, False),
        ({"column_bits": [300], "access": "tdma", "slot_lengths": [400]}, True),
        ({"column_bits": [292], "blocklength": 400}, False),
        ({"column_bits": [309], "blocklength": 400}, False),
        ({"row_bits": [0, 0], "column_bits": [8, 3840], "layer_levels": [1, 1]}, True),
        ({"column_bits": [3840], "layer_levels": None}, False),
        ({"column_bits": [3840], "code": "polar"}, False),
    ],
)
def test_only_stored_rows_with_a_layer_on_the_wrong_graph_have_the_erratum(columns, is_wrong):
    setting = Setting(**one_link(0.25) | CODE, blocklength=14400)
    layers = {"row_bits": [0], "layer_levels": [1], "slot_lengths": None}
    row = dict.fromkeys(POINTS) | vars(setting) | layers | {"revision": 6} | columns
    assert ("base graph" in (erratum(row) or "")) == is_wrong


@pytest.mark.parametrize(("keys", "margin_db"), [(THREE_USER, 3.1), (FIGURE_4, 3.5)])
def test_the_predicted_power_is_within_0_3_db(keys, margin_db):
    keys, frames = keys | CODE | {"design_margin_db": margin_db}, 2048
    less, more = (
        design_point(Setting(**keys, margin_db=margin_db + step)).predicted_error
        for step in (-0.3, 0.3)
    )
    assert more < simulate(frames, **keys, margin_db=margin_db).frame_errors / frames < less


def test_a_short_code_under_strong_later_layers_errs_about_as_often_as_predicted():
    noise, powers = (2, 1.8, 1.6, 1.4, 1.2), (71.0, 9.2, 2.3, 0.8, 0.35)
    keys = FIGURE_4 | CODE | {"noise": noise, "blocklength": 256, "layer_powers": powers}
    point, frames = design_point(Setting(**keys)), 4096
    link, designer = point.waveform_link(), Designer(point.setting)
    predicted = np.exp(point.design.log_errors(designer.broadcast, designer.family)[:, 0]).sum()
    assert 1 / 3 < link.tally(0, frames).layer_errors[:, 0].sum() / frames / predicted < 3


def test_the_owners_fail_without_their_rows():
    keys = THREE_USER | CODE | {"margin_db": 3.5}
    with_row, without = (simulate(256, **keys, use_row=use) for use in (True, False))
    assert with_row.frame_errors / 256 < 0.005 + spread(0.005, 256)
    assert without.user_errors[1] > 40


def test_a_long_frame_is_cut_into_blocks_that_share_the_row():
    keys = THREE_USER | CODE | {"blocklength": 20_001, "iterations": 20}
    assert simulate(32, **keys, margin_db=3.5).frame_errors == 0
    assert simulate(32, **keys, margin_db=1.0).frame_errors == 32


def test_the_per_frame_limit_is_met_and_delivers():
    keys = THREE_USER | CODE | {"blocklength": 256, "power_constraint": "per-frame", "power": 40.0}
    tally = simulate(640, **keys)
    assert tally.power_sum / 640 <= 40 * (1 + 1e-5)
    assert tally.frame_errors < 5


@settings(max_examples=60)
@given(
    bits=st.integers(1, 40) | st.integers(1, 30_000),
    row_share=st.floats(0, 0.99),
    code_rate=st.floats(0.03, 0.95),
    levels=st.integers(1, 4),
    iterations=st.integers(1, 100),
)
def test_predictions_fall_from_likely_to_rare(bits, row_share, code_rate, levels, iterations):
    row, family = int(row_share * bits), NrLdpcFamily(iterations, levels)
    shape = LayerShape(math.ceil(bits / code_rate / levels), row, bits - row)
    try:
        family.variants(shape, 0.0)
    except Impossible:
        assume(False)
    layers = [
        LayerSetting(shape, power, (Listener(1.0, True),)) for power in np.logspace(-9, 9, 55)
    ]
    errors = np.array([family.log_errors(layer, Variant(levels))[0] for layer in layers])
    assert (np.diff(errors) <= 1e-12).all()
    assert errors[0] > math.log(0.3)
    assert -math.inf < errors[-1] < -100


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
