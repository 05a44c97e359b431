"""The 5G code's predictions against measurements."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from settings import FIGURE_4, THREE_USER, simulate, spread

from cachecast.coding.ldpc.error_sets import codeword_weights
from cachecast.coding.ldpc.family import NrLdpcFamily
from cachecast.coding.ldpc.predictor import owners_block
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.input_errors import Impossible

CODE = {"code": "ldpc-5g", "iterations": 50}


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
    predicted = np.exp(point.design.log_errors(designer.family)[:, 0]).sum()
    assert 1 / 3 < link.tally(0, frames).layer_errors[:, 0].sum() / frames / predicted < 3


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


@pytest.mark.parametrize(
    ("keys", "margin_db"),
    [
        # Belief propagation needs 5.9 dB for the first, and 12.4 dB for the second.
        ({"subfile_rates": (), "subfile_bits": (8,), "noise": (1.0,), "blocklength": 256}, 4.56),
        ({"subfile_rates": (0.1,), "noise": (0.5, 4.0), "cache": 0.1, "blocklength": 48}, 10.49),
    ],
)
def test_a_tiny_block_meets_1e_2_where_it_is_predicted_to(keys, margin_db):
    point, frames = design_point(Setting(**keys | CODE, margin_db=margin_db)), 2**17
    measured = point.simulator().tally(0, frames).frame_errors / frames
    assert abs(measured - 0.01) < spread(0.01, frames)
    assert point.predicted_error == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize(("snr", "column", "least_weight"), [(4.5, 0, 14), (9.0, 2, 22)])
def test_the_row_moves_against_the_floor_only_where_errors_are_rare(snr, column, least_weight):
    """This is the first of three users' layers. In the waterfall, column 2 is far worse."""
    setting = LayerSetting(LayerShape(256, 32, 224), snr, (Listener(1.0, True),))
    block, _ = owners_block(setting, 2, 50)
    assert set(block.known // 32) == {column}
    assert codeword_weights(block.code, block.known).sum(axis=1).min() == least_weight
