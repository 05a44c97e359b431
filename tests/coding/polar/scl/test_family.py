"""The choices made for list decoding: construction, CRC, attempts, predictor and limits."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polar_twins import generator, one_link, pam, send
from scipy.optimize import brentq
from scipy.stats import norm

from cachecast.coding.polar.construction import construct
from cachecast.coding.polar.scl.codec import Attempt, ListPolarCodec
from cachecast.coding.polar.scl.construction import list_scores, with_crc
from cachecast.coding.polar.scl.crc_policy import EXTRA_SHARE, plan_attempts
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.coding.polar.scl.predictor import ListModel, log_biorthogonal_error
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.input_errors import Impossible


def build(family, setting, variant):
    return family.build(setting, variant, layer=0, seed=0)


def wrong_frames(setting, codec, frames):
    trials = (send(setting, 0, 32, seed=seed, codec=codec) for seed in range(frames // 1024))
    return np.array([np.bitwise_or.reduce(t.message ^ t.decoded, axis=1) for t in trials])


def count(masks):
    return int(np.bitwise_count(masks).sum())


@pytest.mark.parametrize(
    ("blocklength", "bits", "levels", "size", "error", "later"),
    [
        (1024, 512, 1, 8, 1e-2, ()),
        (600, 100, 1, 32, 1e-2, ()),
        (256, 224, 2, 16, 1e-2, ()),
        (256, 64, 1, 8, 1e-2, (pam(1.0),)),
        (256, 8, 1, 32, 1e-2, ()),
        (1000, 3, 1, 2, 1e-2, ()),
        (128, 40, 1, 4, 1e-3, ()),
    ],
)
def test_the_predicted_power_is_within_0_3_db(blocklength, bits, levels, size, error, later):
    family = ListPolarFamily(size, levels)
    (variant,) = family.variants(LayerShape(blocklength, 0, bits), math.log(error))

    def predicted(power_db):
        setting = one_link(blocklength, bits, 10 ** (power_db / 10), later)
        return family.log_errors(setting, variant)[0]

    power_db = brentq(lambda x: predicted(x) - math.log(error), -30, 20)
    setting, frames = (
        one_link(blocklength, bits, 10 ** (power_db / 10), later),
        1024 * int(0.15 / error),
    )
    measured = count(wrong_frames(setting, build(family, setting, variant), frames)) / frames
    assert predicted(power_db + 0.3) < math.log(measured) < predicted(power_db - 0.3)


@pytest.mark.parametrize("distance", [0.5, 3.0, 6.0, 13.9, 14.1, 30.0])
def test_biorthogonal_errors_meet_closed_forms(distance):
    assert log_biorthogonal_error(1, distance) == pytest.approx(norm.logsf(distance))
    # Four biorthogonal words are QPSK.
    bit = norm.sf(distance / math.sqrt(2))
    qpsk = math.log(2 * bit - bit**2)
    assert log_biorthogonal_error(2, distance) == pytest.approx(qpsk, abs=0.005)


@pytest.mark.parametrize("bits", [1, 4, 8])
def test_a_few_bits_take_a_reed_muller_code_and_no_crc(bits):
    setting, family = one_link(128, bits, 0.2), ListPolarFamily(8)
    (variant,) = family.variants(setting.shape, math.log(1e-3))
    assert variant == Variant(1, 0)
    assert generator(128)[build(family, setting, variant).code.positions].sum(axis=1).min() >= 64


@pytest.mark.parametrize(("bits", "sent"), [(10, slice(28, 128)), (80, slice(0, 100))])
def test_a_rows_distance_counts_only_the_positions_sent(bits, sent):
    scores = list_scores(one_link(100, bits, 1.0), 1, 0, share=1.0)[0]
    assert scores[sent] == pytest.approx(2.0 * generator(128)[sent, sent].sum(axis=1))
    assert (np.delete(scores, sent) == -1).all()


def test_ranking_for_the_list_beats_ranking_for_sc():
    setting = one_link(1024, 32, 0.09)
    ours = build(ListPolarFamily(32), setting, Variant(1, 7))
    plain = ListPolarCodec(construct(with_crc(setting, 7), 1), setting, ours.attempts)
    fewer, more = (count(wrong_frames(setting, codec, 48 * 1024)) for codec in (ours, plain))
    assert more - fewer > 3 * math.sqrt(more + fewer)


def test_cheap_attempts_leave_the_errors_as_they_are():
    setting = one_link(128, 64, 1.6)
    codec = build(ListPolarFamily(32), setting, Variant(1, 11))
    assert [attempt.list_size for attempt in codec.attempts[0]] == [1, 8, 32]
    full = ListPolarCodec(codec.code, setting, [[Attempt(32, 32)]])
    quick, slow = (wrong_frames(setting, each, 24 * 1024) for each in (codec, full))
    allowed = EXTRA_SHARE * count(slow)
    assert count(slow) > 200
    assert count(quick & ~slow) <= allowed + 3 * math.sqrt(allowed)


def test_a_short_crc_is_not_trusted_with_sc():
    setting = one_link(128, 64, 2.0)
    codec = build(ListPolarFamily(32), setting, Variant(1, 4))
    assert codec.attempts == [[Attempt(32, 32)]]


@given(st.integers(2, 128), st.integers(0, 32), st.floats(-50, 5), st.floats(1e-10, 1e-2))
def test_attempts_grow_to_the_full_list_within_the_allowance(size, crc_bits, log_union, allowed):
    model = ListModel(size, 200, crc_bits, 512, 1)
    *cheap, last = plan_attempts(model, log_union, log_union, allowed)
    assert last == (size, size)
    assert all(1 <= attempt.candidates <= attempt.list_size < size for attempt in cheap)
    if Attempt(1, 1) in cheap:
        saved = math.exp(log_union) - math.exp(model.log_error(log_union))
        assert saved * 2.0**-crc_bits <= allowed * (1 + 1e-9)


@given(st.data(), st.integers(1, 5000), st.integers(2, 128), st.floats(-1e6, 0))
def test_every_layer_has_variants_that_fit_and_predict(data, blocklength, size, log_error):
    bits = data.draw(st.integers(1, 4 * blocklength))
    row_bits = data.draw(st.integers(0, bits))
    shape, family = LayerShape(blocklength, row_bits, bits - row_bits), ListPolarFamily(size)
    power = data.draw(st.sampled_from([1e-6, 1.0, 1e9]))
    setting = LayerSetting(shape, power, (Listener(1.0, True), Listener(0.5, False)))
    variants = family.variants(shape, log_error)
    assert variants
    for variant in variants:
        assert 0 <= variant.crc_bits <= min(32, variant.levels * blocklength - bits)
        owner, other = family.log_errors(setting, variant)
        assert math.isfinite(other)
        assert math.isfinite(owner) if shape.column_bits else owner == -math.inf
        assert family.decode_seconds(setting, variant) > 0


def test_the_crc_grows_as_the_error_rate_falls_unless_it_is_given():
    # Under 64 bits, none are added to let SC go first.
    shape = LayerShape(1024, 0, 60)
    lengths = [ListPolarFamily(8, 1).variants(shape, -x)[0].crc_bits for x in (2, 7, 12, 25)]
    assert lengths == sorted(set(lengths))
    assert ListPolarFamily(8, 1, 32).variants(shape, -2) == [Variant(1, 32)]


def test_an_owner_whose_row_is_the_whole_message_keeps_it():
    listeners = (Listener(1e6, True), Listener(0.01, False))
    setting = LayerSetting(LayerShape(64, 20, 0), 1.0, listeners)
    codec = build(ListPolarFamily(8), setting, Variant(1, 6))
    assert [send(setting, 1, 2, k, codec=codec).errors for k in (0, 1)] == [0, 0]


def test_the_code_is_the_same_whether_or_not_the_row_is_used():
    def positions(use_row):
        listeners = (Listener(2.0, use_row), Listener(1.0, False))
        setting = LayerSetting(LayerShape(256, 32, 200), 8.0, listeners)
        return build(ListPolarFamily(8), setting, Variant(2, 8)).code.positions

    assert (positions(True) == positions(False)).all()


@pytest.mark.parametrize(
    ("family", "blocklength", "message"),
    [
        (ListPolarFamily(129), 64, "list_size = 129"),
        (ListPolarFamily(8, None, 33), 64, "crc_length = 33"),
        (ListPolarFamily(8, 1, 32), 32, "levels = 1"),
        (ListPolarFamily(32), 2**20, "limit of 16 at blocklength = 1048576"),
        (ListPolarFamily(2), 2**20 + 1, "blocklength = 1048577"),
    ],
)
def test_limits_are_named(family, blocklength, message):
    with pytest.raises(Impossible, match=message):
        family.variants(LayerShape(blocklength, 0, 16), -5.0)
