"""The choices made for list decoding: construction, CRC, attempts, predictor and limits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polar_twins import generator, one_link, pam, send
from scipy.optimize import brentq
from scipy.stats import norm

from cachecast.coding.polar.scl import construction
from cachecast.coding.polar.scl.codec import Attempt, ListPolarCodec
from cachecast.coding.polar.scl.construction import list_scores
from cachecast.coding.polar.scl.decoder import ListDecoder
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.coding.polar.scl.predictor import log_biorthogonal_error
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


def test_ranking_for_the_list_beats_ranking_for_sc(monkeypatch):
    setting = one_link(1024, 32, 0.09)
    ours = build(ListPolarFamily(32), setting, Variant(1, 7))
    monkeypatch.setattr(construction, "distance_share", lambda *_: 0.0)
    plain = build(ListPolarFamily(32), setting, Variant(1, 7))
    fewer, more = (count(wrong_frames(setting, codec, 48 * 1024)) for codec in (ours, plain))
    assert more - fewer > 3 * math.sqrt(more + fewer)


@pytest.mark.parametrize(("crc_bits", "dynamic"), [(0, False), (5, False), (5, True)])
def test_cheap_attempts_settle_many_frames_and_leave_the_errors_as_they_are(crc_bits, dynamic):
    setting = one_link(128, 64, 1.6)
    codec = build(ListPolarFamily(32, dynamic=dynamic), setting, Variant(1, crc_bits))
    (attempts,) = codec.attempts
    assert [attempt.list_size for attempt in attempts] == [1, 8, 32]
    full, hasty = (ListPolarCodec(codec.code, setting, [[Attempt(size)]]) for size in (32, 1))
    quick, slow, by_sc = (wrong_frames(setting, each, 16 * 1024) for each in (codec, full, hasty))
    allowed = 0.02 * count(slow)
    assert count(by_sc) > 1.5 * count(slow) > 200
    assert count(quick & ~slow) <= allowed + 3 * math.sqrt(allowed)

    trial = send(setting, 1, 8, codec=codec)
    words = np.zeros((8, len(codec.code.positions)), np.uint32)
    margins = codec.sc_codec.weigh(0, trial.received, words, None)
    assert (margins > attempts[0].least_margin).mean() > 0.2


def test_a_crc_that_passes_by_chance_adds_under_2_percent_to_a_long_lists_errors():
    setting, errors, added = one_link(1024, 512, 1.365), 0, 0
    codec = build(ListPolarFamily(128), setting, Variant(1, 9))
    (demapper,), (precision,) = codec.sc_codec.demappers, codec.precisions
    full = ListDecoder(codec.code, False, 128, precision.llr_type)
    for seed in range(16):
        trial, bits = send(setting, 1, 64, seed=seed, codec=codec), np.zeros((64, 521), np.uint32)
        wrong = np.bitwise_or.reduce(trial.message ^ trial.decoded, axis=1)
        full.decode(demapper, precision.gains, trial.received, codec.scrambler, bits, wrong)
        still_wrong = wrong & np.bitwise_or.reduce(trial.message ^ bits[:, 9:], axis=1)
        errors, added = errors + count(still_wrong), added + count(wrong & ~still_wrong)
    assert errors > 200
    assert added < 0.02 * errors


def test_a_user_with_few_errors_gains_none_from_another_who_has_many():
    listeners = Listener(1.0, False), Listener(0.5, False)
    setting = LayerSetting(LayerShape(64, 0, 32), 1.4, listeners)
    weak, strong = build(ListPolarFamily(8), setting, Variant(1, 6)).attempts
    error = ListPolarFamily(8).log_errors(setting, Variant(1, 6))[1]
    assert strong[0].least_margin > -error > weak[0].least_margin


def test_dynamic_frozen_bits_meet_the_published_pac_code():
    """aff3ct/error_rate_references: the (128, 64) PAC code with a list of 32 at 2 dB, 1.92e-2."""
    setting, family = one_link(128, 64, 10**0.2), ListPolarFamily(32, 1, dynamic=True)
    (variant,) = family.variants(setting.shape, math.log(1e-2))
    errors = count(wrong_frames(setting, build(family, setting, variant), 16 * 1024))
    expected = 1.92e-2 * 16 * 1024
    assert expected / 3 < errors < expected + 3 * math.sqrt(expected + expected**2 / 100)


@pytest.mark.parametrize(
    ("shape", "levels", "size", "power", "next_noise"),
    [
        (LayerShape(17, 8, 24), 3, 8, 20.0, 0.7),
        (LayerShape(128, 16, 96), 1, 8, 3.2, 0.7),
        (LayerShape(64, 0, 110), 2, 2, 24.0, 1.0),
    ],
)
def test_dynamic_frozen_bits_do_not_lose_to_a_crc_where_few_positions_are_spare(
    shape, levels, size, power, next_noise
):
    setting = LayerSetting(shape, power, (Listener(1.0, True), Listener(next_noise, False)))
    (variant,) = ListPolarFamily(size, levels).variants(shape, math.log(1e-3))
    codecs = (build(ListPolarFamily(size, dynamic=key), setting, variant) for key in (False, True))
    crcs, ours = (send(setting, levels, 1024, 1, codec=codec).errors for codec in codecs)
    assert crcs > 20
    assert ours - crcs < 3 * math.sqrt(ours + crcs)


@given(st.data(), st.integers(1, 5000), st.integers(2, 128), st.floats(-1e6, 0))
def test_every_layer_has_variants_that_fit_and_predict(data, blocklength, size, log_error):
    bits = data.draw(st.integers(1, 4 * blocklength))
    row_bits = data.draw(st.integers(0, bits))
    shape, family = LayerShape(blocklength, row_bits, bits - row_bits), ListPolarFamily(size)
    family = replace(family, dynamic=data.draw(st.booleans()), shaping=data.draw(st.booleans()))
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
    shape = LayerShape(1024, 0, 60)
    lengths = [ListPolarFamily(8, 1).variants(shape, -x)[0].crc_bits for x in (2, 7, 12, 25)]
    assert lengths == sorted(set(lengths))
    assert ListPolarFamily(8, 1, 32).variants(shape, -2) == [Variant(1, 32)]


def test_an_owner_whose_row_is_the_whole_message_keeps_it():
    listeners = (Listener(1e6, True), Listener(0.01, False))
    setting = LayerSetting(LayerShape(64, 20, 0), 1.0, listeners)
    codec = build(ListPolarFamily(8), setting, Variant(1, 6))
    assert [send(setting, 1, 2, k, codec=codec).errors for k in (0, 1)] == [0, 0]


@pytest.mark.parametrize("dynamic", [False, True])
def test_the_code_depends_on_the_design_power_and_not_on_the_use_of_the_row(dynamic):
    def positions(use_row, scale=1.0):
        listeners = (Listener(2.0, use_row), Listener(1.0, False))
        setting = LayerSetting(LayerShape(256, 32, 200), 8.0 / scale, listeners, (), scale)
        return build(ListPolarFamily(8, dynamic=dynamic), setting, Variant(2, 8)).code.positions

    assert positions(True).tolist() == positions(False).tolist() == positions(True, 0.5).tolist()


@pytest.mark.parametrize(
    ("family", "blocklength", "message"),
    [
        (ListPolarFamily(129), 64, "list_size = 129"),
        (ListPolarFamily(8, None, 33), 64, "crc_length = 33"),
        (ListPolarFamily(8, None, 4, dynamic=True), 64, "has no CRC"),
        (ListPolarFamily(8, 1, 32), 32, "levels = 1"),
        (ListPolarFamily(32), 2**20, "limit of 16 at blocklength = 1048576"),
        (ListPolarFamily(2), 2**20 + 1, "blocklength = 1048577"),
    ],
)
def test_limits_are_named(family, blocklength, message):
    with pytest.raises(Impossible, match=message):
        family.variants(LayerShape(blocklength, 0, 16), -5.0)
