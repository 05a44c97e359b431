"""The 5G code in whole links: published error rates, and the other study keys."""

import pytest
from settings import THREE_USER, one_link, simulate, spread

from cachecast.coding.ldpc.family import NrLdpcFamily
from cachecast.experiments.revisions import erratum
from cachecast.experiments.storage.schema import POINTS
from cachecast.experiments.study.keys import Setting
from cachecast.phy.broadcast import LayerShape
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


@pytest.mark.parametrize(
    ("shape", "levels", "words"),
    [
        (LayerShape(2**20 + 1, 0, 8), None, "above the limit"),
        (LayerShape(100, 0, 8), 5, "use 1 .QPSK. to 4"),
        (LayerShape(1000, 0, 3801), None, "lower subfile_rates"),
        (LayerShape(1000, 0, 951), 1, "use 2"),
        # Too little of the core parity would be sent to find the punctured bits.
        (LayerShape(21, 0, 19), 1, "use 2"),
    ],
)
def test_a_layer_that_the_code_cannot_carry_is_refused(shape, levels, words):
    with pytest.raises(Impossible, match=words):
        NrLdpcFamily(50, levels).variants(shape, 0.0)
