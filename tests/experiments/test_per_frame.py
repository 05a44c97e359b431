"""The per-frame power limit: it holds in every frame, costs what it should, and has no floor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from settings import FOUR_USER, THREE_USER, simulate

import cachecast
from cachecast.experiments.design.predicted_margin import normal_gap_db
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.design.power_limit import Orthogonalised
from validation.poor_predictors import Repetition

PER_FRAME = {"power_constraint": "per-frame"}


def link_of(**keys):
    return cachecast.Link(cachecast.Study(**THREE_USER | PER_FRAME | keys))


def rare_rate(frames, **keys):
    """An ensemble's error rate under the limit, and its standard error."""
    tally = simulate(frames, **PER_FRAME | keys, sampling="rare")
    rate = tally.weight_sum / frames
    return rate, np.sqrt((tally.weight_square_sum / frames - rate**2) / frames)


@pytest.mark.kernel
@pytest.mark.parametrize(("code", "blocklength"), [("polar", 200), ("ldpc", 96)])
def test_layers_are_the_codewords_after_gram_schmidt(code, blocklength):
    keys = {"code": code, "blocklength": blocklength, "margin_db": 4}
    point = design_point(Setting(**THREE_USER | PER_FRAME | keys))
    link = point.waveform_link()
    space = link.workspace(3)
    link.transmit(link.draw(0, space), space, np.zeros((3, 32)))
    words = np.zeros((3, *space.signal.shape), np.float32)
    for codec, message, word in zip(link.codecs, space.messages, words, strict=True):
        codec.superpose(message, 1.0, word, clear=True)
    # LAPACK's QR of each frame's [n, layers] matrix.
    basis, triangle = np.linalg.qr(words.transpose(1, 3, 2, 0).astype(float))
    gains = np.sign(np.diagonal(triangle, axis1=2, axis2=3)) * np.sqrt(point.layer_powers)
    expected = np.einsum("tfnl,tfl->tnf", basis, gains) * np.sqrt(blocklength)
    np.testing.assert_allclose(space.signal, expected, atol=2e-5)


@settings(max_examples=12)
@given(
    code=st.sampled_from(["polar", "gaussian", "spherical"]),
    blocklength=st.sampled_from([1, 2, 3, 5, 8, 14]),
    power_db=st.floats(-10, 80),
    layering=st.sampled_from(["per-user", "best"]),
)
def test_no_frame_exceeds_the_limit(code, blocklength, power_db, layering):
    link = link_of(code=code, blocklength=blocklength, power_db=power_db, layering=layering)
    powers = np.mean(link.transmit(500).signal.astype(float) ** 2, axis=1)
    assert powers.max() <= 10 ** (power_db / 10) * (1 + 2e-6)
    assert sum(link.design["layer_powers"]) == pytest.approx(link.design["power"])
    assert code != "gaussian" or link.design["backoff_db"] >= 0


def test_orthogonalised_frames_all_have_the_full_power():
    link = link_of(blocklength=256, power=30)
    sent = link.transmit(2000)
    np.testing.assert_allclose(np.mean(sent.signal.astype(float) ** 2, axis=1), 30, rtol=2e-6)
    np.testing.assert_allclose(sent.layers.sum(axis=0), sent.signal, atol=1e-5)
    products = np.einsum("ifn,jfn->fij", sent.layers, sent.layers) / 256
    assert np.abs(products - np.diag(link.design["layer_powers"])).max() < 1e-4
    assert link.design["backoff_db"] is None


def test_a_receiver_subtracts_the_projection_of_what_it_decoded():
    link = link_of(blocklength=128, margin_db=0.5)
    sent = link.transmit(512)
    got = link.receive(link.channel(sent.signal), sent.caches)
    first, second, third = got.residuals[2]
    right = np.logical_and.accumulate(
        [(got.messages[2][j] == sent.messages[j]).all(axis=1) for j in (0, 1)]
    )
    assert 0 < right[1].sum() < right[0].sum() < 512
    for layer, taken in enumerate([first - second, second - third]):
        same = np.abs(taken - sent.layers[layer]).max(axis=1) < 1e-4
        np.testing.assert_array_equal(same, right[layer])
    assert np.abs(np.mean((first - second) * (second - third), axis=1)).max() < 1e-4


@pytest.mark.parametrize(
    ("blocklength", "error", "gap_db"),
    [(256, 1e-2, 1.74), (256, 1e-6, 3.28), (1024, 1e-2, 0.92), (1024, 1e-6, 1.72)],
)
def test_spherical_codebooks_need_the_reference_gaps(blocklength, error, gap_db):
    keys = THREE_USER | {"code": "spherical-ensemble", "blocklength": blocklength}
    (low, low_error), (high, high_error) = (
        rare_rate(30_000, **keys, margin_db=gap_db + side * 0.03) for side in (1, -1)
    )
    assert low + 4 * low_error < error < high - 4 * high_error
    held, free = (Setting(**keys | rule) for rule in (PER_FRAME, {}))
    assert gap_db - 0.03 < normal_gap_db(held, error) < normal_gap_db(free, error)


@pytest.mark.parametrize(("error", "gap_db"), [(1e-3, 3.3), (1e-5, 4.6), (1e-9, 6.7)])
def test_gaussian_codebooks_reach_any_target_by_a_back_off(error, gap_db):
    keys = FOUR_USER | {"code": "gaussian-ensemble", "blocklength": 256, "margin_db": gap_db}
    rate, standard_error = rare_rate(8000, **keys)
    assert rate + 4 * standard_error < error
    assert rate < design_point(Setting(**keys | PER_FRAME)).predicted_error < 2 * rate


@pytest.mark.parametrize(("code", "blocklength"), [("polar", 2), ("polar", 16), ("spherical", 8)])
def test_short_codes_have_no_error_floor(code, blocklength):
    keys = THREE_USER | PER_FRAME | {"code": code, "blocklength": blocklength, "margin_db": 70}
    assert design_point(Setting(**keys)).design.backoff > 1
    assert simulate(50_000, **keys).frame_errors == 0


def test_the_back_off_takes_over_before_the_projection_makes_a_floor():
    """Orthogonalised, this code stays near 3e-5 from 11 dB on."""
    keys = THREE_USER | PER_FRAME | {"blocklength": 64}
    assert design_point(Setting(**keys, margin_db=7)).design.limit == Orthogonalised()
    assert simulate(300_000, **keys, margin_db=13).frame_errors == 0


def test_given_layer_powers_get_the_back_off_that_suits_them():
    keys = FOUR_USER | PER_FRAME | {"code": "gaussian-ensemble", "blocklength": 256}
    designed = design_point(Setting(**keys, margin_db=5))
    again = design_point(Setting(**keys, layer_powers=designed.layer_powers))
    assert again.power == pytest.approx(designed.power)
    assert again.predicted_error == pytest.approx(designed.predicted_error, rel=0.05)
    assert design_point(designed.setting, designed.design.to_json()) == designed


@pytest.mark.parametrize("constant_energy", [True, False])
def test_a_users_code_keeps_the_limit_even_where_its_layers_coincide(constant_energy):
    keys = {"subfile_rates": [1 / 32, 0], "noise": [2, 1], "blocklength": 64, "power": 5}
    code = Repetition(scrambled=False, constant_energy=constant_energy)
    link = cachecast.Link(cachecast.Study(**keys | PER_FRAME, code=code))
    powers = np.mean(link.transmit(500).signal.astype(float) ** 2, axis=1)
    assert np.isfinite(powers).all() and powers.max() <= 5 * (1 + 2e-6)
    assert (link.design["backoff_db"] is None) == constant_energy
