import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from settings import FIGURE_3, THREE_USER, one_link, simulate, spread

import cachecast
from cachecast.coding.caching.library import apply_xors
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.identity import point_key
from cachecast.experiments.design.predicted_margin import (
    gaussian_normal_gap_db,
    predicted_margin_db,
)
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.input_errors import Impossible, InputError
from cachecast.phy.kernels.tile import slice_bits, unslice_bits

SMALL = {
    "more users than files": {"subfile_rates": (0.25, 0.25), "noise": (4, 2, 1), "cache": 0.125},
    "more files than users": {"subfile_rates": (0.125,) * 3, "noise": (2, 1), "cache": 0.0625},
    "equal gains": {"subfile_rates": (0.25,) * 3, "noise": (1, 1, 1), "cache": 0.125},
    "unsorted users": {"subfile_rates": (0.25,) * 3, "noise": (1, 0.5, 2), "cache": 0.25},
    "rates that round": {"subfile_rates": (0.21, 0.17, 0.13), "noise": (3, 2, 1), "cache": 0.11},
}


@pytest.mark.kernel
@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 50), st.integers(0, 50)), max_size=6))
def test_xors_of_sliced_bits_are_those_of_plain_bits(ranges):
    bits = np.random.default_rng(0).integers(0, 2, (64, 100), np.uint8)
    expected, words = np.zeros_like(bits), np.ones((2, 100), np.uint32)
    for target, source, length in ranges:
        expected[:, target : target + length] ^= bits[:, source : source + length]
    apply_xors(np.array(ranges, np.int64).reshape(-1, 3), slice_bits(bits), words)
    np.testing.assert_array_equal(unslice_bits(words), expected)


@pytest.mark.parametrize("keys", SMALL.values(), ids=SMALL)
def test_every_demand_arrives_far_above_the_asymptote_and_fails_below(keys):
    files = range(1, len(keys["subfile_rates"]) + 1)
    for demand in itertools.product(files, repeat=len(keys["noise"])):
        point = keys | {"demand": demand, "blocklength": 250}
        assert simulate(64, **point, margin_db=15).frame_errors == 0, demand
        assert simulate(64, **point, margin_db=-3).frame_errors > 56, demand


def test_three_users_reach_one_percent_within_4_2_db():
    rate = simulate(20_000, **THREE_USER, margin_db=4.2).frame_errors / 20_000
    assert rate < 0.01 - spread(0.01, 20_000)


def test_the_cache_is_what_buys_that():
    keys = THREE_USER | {"margin_db": 4.0}
    points = [design_point(Setting(**keys, use_row=use)) for use in (True, False)]
    assert points[0].layer_powers == points[1].layer_powers
    with_row, without = (point.simulator().tally(0, 4000).user_errors for point in points)
    assert without[0] > 20 * (with_row[0] + 1)


@pytest.mark.parametrize("code", ["polar", "gaussian", "ldpc", "spherical-ensemble"])
def test_a_margin_of_60_db_has_no_errors(code):
    tally = simulate(64, **THREE_USER, code=code, blocklength=16, margin_db=60)
    assert tally.frame_errors == 0
    assert np.isfinite(tally.power_sum)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"margin_db": 300}, "margin_db = 300"),
        ({"power": 1e-40}, "power = 1e-40"),
        ({"noise": (1e20, 1e20, 1e20), "margin_db": 1}, "noise = "),
        ({"layer_powers": (1, 2)}, "3 layers"),
        ({"layer_powers": (9, 0, 1), "code": "gaussian-ensemble"}, "no power"),
        ({"layer_powers": (9, 3, 1e-320), "code": "ldpc"}, "at least 5e-21"),
        ({"layer_powers": (9, 3, 1), "layering": "best"}, "layering"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(keys, message):
    with pytest.raises(Impossible, match=message):
        Designer(Setting(**THREE_USER | keys)).check()


@pytest.mark.parametrize("code", ["polar", "gaussian-ensemble"])
def test_a_cache_that_holds_everything_needs_no_power(code):
    point = design_point(Setting(**one_link(0.5), cache=0.5, code=code, margin_db=3))
    tally = point.simulator().tally(0, 100)
    assert (point.power, point.predicted_error) == (0, 0)
    assert (tally.frames, tally.frame_errors, tally.power_sum) == (100, 0, 0)


@pytest.mark.parametrize("search", [cachecast.run, cachecast.gap])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (one_link(0.25) | {"cache": 0.25, "blocklength": 7}, "raise cache"),
        ({"subfile_rates": [0.1] + [0] * 11, "noise": [1] * 12, "blocklength": 1}, "blocklength"),
    ],
)
def test_a_search_that_cannot_start_blames_no_margin_of_the_user(search, keys, message):
    with pytest.raises(Impossible, match=message) as refusal:
        search(cachecast.Study(**keys, code="gaussian"), workers=1)
    assert "margin_db" not in str(refusal.value)


@pytest.mark.parametrize("error", [0.01, 0.5, 0.7, 0.9])
def test_the_predicted_gap_is_the_normal_approximation_at_any_target(error):
    setting = Setting(**one_link(0.5), code="gaussian-ensemble", blocklength=256)
    snr = 10 ** (gaussian_normal_gap_db(setting, error) / 10)
    surplus = 128 * np.log1p(snr) + np.log(256) / 2 - 128 * np.log(2)
    assert ndtr(-surplus / np.sqrt(256 * snr / (1 + snr))) == pytest.approx(error, rel=0.005)


def test_caches_of_signs_are_not_taken_for_bits():
    link = cachecast.Link(cachecast.Study(**THREE_USER, blocklength=16, margin_db=20))
    sent = link.transmit(frames=3)
    with pytest.raises(InputError, match="only 0 and 1"):
        link.receive(link.channel(sent.signal), [1 - 2.0 * cache for cache in sent.caches])


@given(edges=st.lists(st.integers(0, 9000), min_size=3, max_size=3))
def test_counts_do_not_depend_on_the_batches(edges):
    start, middle, stop = sorted(edges)
    link = design_point(Setting(**THREE_USER, blocklength=16, margin_db=6)).simulator()
    whole, parts = link.tally(start, stop), link.tally(start, middle) + link.tally(middle, stop)
    assert whole.frames == stop - start
    for name, value in vars(whole).items():
        if value is not None:
            np.testing.assert_allclose(getattr(parts, name), value, rtol=1e-12, err_msg=name)


@pytest.mark.kernel
@pytest.mark.parametrize(("layering", "margin_db"), [("per-user", 5), ("best", 3)])
def test_the_counts_of_a_run_are_those_of_the_frames_seen_by_hand(layering, margin_db):
    study = cachecast.Study(**FIGURE_3, blocklength=128, margin_db=margin_db, layering=layering)
    link = cachecast.Link(study)
    sent = link.transmit(frames=200)
    got = link.receive(link.channel(sent.signal), sent.caches)
    tally = design_point(study.settings("run")[0]).simulator().tally(0, 200)
    wrong = got.files != sent.files
    assert 0 < tally.frame_errors == wrong.any(axis=(0, 2)).sum() < 200
    assert list(tally.user_errors) == list(wrong.any(axis=2).sum(axis=1))
    assert list(tally.bit_errors) == list(wrong.sum(axis=(1, 2)))
    assert tally.power_sum / 200 == pytest.approx(np.mean(sent.signal.astype(float) ** 2))
    for user, messages in enumerate(got.messages):
        right_so_far = np.ones(200, bool)
        for layer, message in enumerate(messages):
            right = (message == sent.messages[layer]).all(axis=1)
            assert tally.layer_errors[user, layer] == (right_so_far & ~right).sum()
            right_so_far &= right


def test_cancellation_subtracts_what_was_decoded_and_not_what_was_sent():
    link = cachecast.Link(cachecast.Study(**THREE_USER, blocklength=64, margin_db=1))
    sent = link.transmit(frames=256)
    np.testing.assert_allclose(sent.layers.sum(axis=0), sent.signal, atol=1e-5)
    received = link.channel(sent.signal)
    got = link.receive(received, sent.caches)
    before, after = got.residuals[1]
    np.testing.assert_allclose(before, received[1] / link.gains[1], atol=1e-5)
    right = (got.messages[1][0] == sent.messages[0]).all(axis=1)
    assert 0 < right.sum() < 256
    np.testing.assert_array_equal(np.abs(before - after - sent.layers[0]).max(1) < 1e-4, right)


def test_a_wrong_cache_gives_a_wrong_file():
    link = cachecast.Link(cachecast.Study(**THREE_USER, blocklength=64), margin_db=30)
    sent = link.transmit(frames=3)
    received = link.channel(sent.signal)
    np.testing.assert_array_equal(link.receive(received, sent.caches).files, sent.files)
    got = link.receive(received, [1 - cache for cache in sent.caches])
    assert (got.files != sent.files).any(axis=2).all()


def test_a_link_names_what_is_swept():
    with pytest.raises(cachecast.InputError, match="one value for margin_db"):
        cachecast.Link(cachecast.Study(**THREE_USER, margin_db=[1, 2]))


def test_the_average_constraint_holds_on_average_only():
    link = cachecast.Link(cachecast.Study(**THREE_USER, blocklength=64, power=20))
    powers = np.mean(link.transmit(4000).signal ** 2, axis=1)
    assert powers.mean() == pytest.approx(20, abs=4 * float(powers.std()) / 4000**0.5)
    assert powers.max() > 21


def test_a_design_margin_freezes_the_codes_and_the_ratios():
    keys = THREE_USER | {"blocklength": 128, "design_margin_db": 5}
    links = [cachecast.Link(cachecast.Study(**keys), margin_db=margin) for margin in (2, 12)]
    low, high = (np.array(link.design["layer_powers"]) for link in links)
    np.testing.assert_allclose(high, 10 * low)
    sent = links[0].transmit(frames=4)
    got = links[1].receive(links[1].gains[:, None, None] * 10**0.5 * sent.signal, sent.caches)
    np.testing.assert_array_equal(got.files, sent.files)


def test_the_prediction_follows_powers_that_were_not_chosen_for_it():
    keys = THREE_USER | {"code": "gaussian-ensemble"}
    for frozen in ({"design_margin_db": 2.0}, {"use_row": False}):
        margin_db = predicted_margin_db(Setting(**keys, **frozen), 0.01)
        point = design_point(Setting(**keys, **frozen, margin_db=margin_db))
        assert point.predicted_error == pytest.approx(0.01, rel=0.05)
        assert margin_db > predicted_margin_db(Setting(**keys), 0.01)


def test_a_users_channel_replaces_the_noise():
    def channel(signal, gains, rng):
        outputs = gains[:, None, None] * signal
        return outputs + rng.normal(0, 2, outputs.shape)

    channel.name, channel.revision = "four times the noise", 1
    # One uncoded bit at an SNR of 12/3/4 is wrong with probability Q(1).
    keys = {"subfile_rates": (1,), "noise": (3,), "blocklength": 1, "levels": 1, "power": 12}
    errors = simulate(20_000, **keys, channel=channel).frame_errors
    assert errors / 20_000 == pytest.approx(0.158655, abs=spread(0.1587, 20_000))


def test_a_key_follows_what_shapes_the_counts_and_nothing_else():
    def key(**changes):
        return point_key(Designer(Setting(**THREE_USER | {"margin_db": 3.0} | changes)))

    same = [key(max_errors=5), key(max_frames=7), key(demand=(1, 2, 3)), key(margin_db=3)]
    assert set(same) == {key()}
    changes = {"seed": 2, "list_size": 8, "use_row": False, "margin_db": 3.001, "cache": 0.1251}
    assert len({key(**{name: value}) for name, value in changes.items()} | {key()}) == 6


@pytest.mark.parametrize(
    ("blocklength", "achievable", "converse"),
    [(100, 1.3448, 1.4835), (200, 1.4727, 1.5443), (500, 1.5758, 1.6055)],
)
def test_spherical_words_lie_between_the_published_bounds(blocklength, achievable, converse):
    """Polyanskiy, Poor and Verdú's bounds on the rate, as the SPECTRE toolbox plots them.

    This converse is the one for words of equal power, as spherical words are.
    """
    keys = {"noise": [1], "power": 10, "blocklength": blocklength, "sampling": "rare"}
    study = cachecast.Study(
        subfile_rates=[[achievable], [converse]], code="spherical-ensemble", max_errors=2500, **keys
    )
    below, above = cachecast.run(study, workers=1).points.rows()
    assert below["error_high"] < 1e-3 < above["error_low"]
