import itertools
import sys
import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from settings import THREE_USER, one_link, simulate, spread

from cachecast.coding.ldpc.baseline import (
    LdpcFamily,
    MultilevelLdpc,
    commpy_code,
    ldpc_class,
    level_bits,
    parity_checks,
)
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.input_errors import InputError
from cachecast.phy.kernels.tile import TILE, aligned_zeros, slice_bits


@given(length=st.integers(1, 200), share=st.floats(0, 1))
def test_codes_of_any_length_and_rate_decode_their_own_words(length, share):
    bits, rng = round(share * length), np.random.default_rng(0)
    code, message = commpy_code(length, bits, rng), rng.integers(0, 2, bits, np.uint8)
    word = code.encode(message)
    np.testing.assert_array_equal(word[code.info_positions], message)
    np.testing.assert_array_equal(code.decode(4 - 8.0 * word)[0], message)


@given(length=st.integers(1, 8192), levels=st.integers(1, 8), share=st.floats(0, 1))
def test_the_levels_hold_every_bit(length, levels, share):
    total = max(1, round(share * length * levels))
    bits = level_bits(LayerShape(length, 0, total), levels)
    assert bits.sum() == total
    assert 0 <= bits.min() <= bits.max() <= length


@pytest.mark.parametrize("keys", [THREE_USER, one_link(1 / 64), one_link(4)])
def test_it_delivers_above_the_asymptote_and_fails_below(keys):
    keys = keys | {"code": "ldpc", "blocklength": 250}
    assert simulate(32, **keys, margin_db=14).frame_errors == 0
    assert simulate(32, **keys, margin_db=-6).frame_errors > 16


@pytest.mark.parametrize(("blocklength", "bits", "levels"), [(16, 1, 2), (16, 1, 4), (100, 7, 4)])
def test_nearly_empty_levels_are_decoded(blocklength, bits, levels):
    setting = LayerSetting(LayerShape(blocklength, 0, bits), 1.0, (Listener(0.01, True),))
    code = MultilevelLdpc(setting, levels, layer=0)
    message = slice_bits(np.array(list(itertools.product((0, 1), repeat=bits)), np.uint8))
    signal, decoded = aligned_zeros(np.float32, len(message), blocklength, TILE), ~message
    code.superpose(message, 1.0, signal, clear=True)
    code.decode(0, signal, decoded)
    np.testing.assert_array_equal(decoded, message)


def test_the_owner_gains_from_its_row():
    keys = {"subfile_rates": (0.25, 0.25), "noise": (4, 1), "cache": 0.25}
    keys |= {"code": "ldpc", "blocklength": 256, "layer_powers": (3.8,), "demand": (1, 1)}
    with_row, without = (simulate(96, **keys, use_row=use).user_errors[0] for use in (True, False))
    # With its row, the owner fails in 14% of 800 frames.
    assert with_row / 96 < 0.14 + spread(0.14, 96)
    assert without / 96 > 0.5


def test_a_shadowed_commpy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "commpy", types.ModuleType("commpy"))
    ldpc_class.cache_clear()
    with pytest.raises(InputError, match="scikit-commpy"):
        Designer(Setting(**one_link(0.5), code="ldpc")).check()


@pytest.mark.parametrize(
    ("length", "bits", "most_cycles"),
    # The columns of the last two hold more pairs of checks than there are, so some must repeat.
    [
        (1024, 512, 0),
        (1024, 850, 0),
        (1024, 128, 0),
        (64, 32, 0),
        (1024, 948, 150),
        (300, 280, 3000),
    ],
)
def test_matrices_have_no_equal_columns_and_few_4_cycles(length, bits, most_cycles):
    matrix = parity_checks(length, bits, np.random.default_rng(0)).astype(np.float32)
    assert np.unique(matrix, axis=1).shape == matrix.shape
    assert (np.triu(matrix.T @ matrix, 1) > 1).sum() <= most_cycles


def test_the_prediction_at_a_high_rate_is_within_half_a_db():
    keys = one_link(948 / 1024) | {"code": "ldpc", "levels": 1, "blocklength": 1024}
    less, more = (
        design_point(Setting(**keys, power=10 ** (db / 10))).predicted_error for db in (6.8, 7.8)
    )
    measured = simulate(128, **keys, power=10**0.73).frame_errors / 128
    assert more < measured < less


@pytest.mark.parametrize("levels", [2, 4, 8])
def test_the_prediction_keeps_falling_far_above_the_noise(levels):
    setting = LayerSetting(LayerShape(64, 0, 64 * levels - 40), 1e9, (Listener(1.0, False),))
    assert LdpcFamily().log_errors(setting, Variant(levels))[0] < -1000
