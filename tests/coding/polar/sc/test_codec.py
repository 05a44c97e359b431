"""The encoder, the demapper and the SC decoder, against plain twins and CommPy."""

import dataclasses
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polar_twins import (
    FAMILY,
    box_plus,
    count_errors,
    generator,
    in_float32,
    mixture_llrs,
    one_link,
    pam,
    plain_codewords,
    plain_decode,
    plain_sc,
    plain_symbols,
    sc_codeword,
    scramble,
    scrambler_signs,
    send,
)

from cachecast.coding.demapper import Demapper, level_llr
from cachecast.coding.polar.construction import construct
from cachecast.coding.polar.encoder import transform
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import Interferer, LayerSetting, Variant
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import slice_bits, tile_signal, unslice_bits, untile_signal
from cachecast.phy.kernels.vector import load, store

TWO_USERS = (Listener(1.0, True), Listener(0.6, False))


@st.composite
def layers(draw, longest=70):
    """A shape, and a number of levels that can carry it."""
    blocklength, levels = draw(st.integers(1, longest)), draw(st.integers(1, 6))
    bits = draw(st.integers(1, blocklength * levels))
    row_bits = draw(st.integers(0, bits))
    return LayerShape(blocklength, row_bits, bits - row_bits), levels


@jit
def _demap(residual, tables, level, scale, size, llrs):
    for at in range(0, len(residual), 32):
        store(llrs, at, level_llr(load(residual, at, 32), tables, level, scale, size))


def demap(setting, levels, level, residual):
    """A level's LLRs, and the size that tells which form gave them."""
    demapper = Demapper(setting, levels, 0)
    llrs, size = np.empty(len(residual), np.float32), demapper.sizes[level]
    _demap(residual.astype(np.float32), demapper.tables, level, demapper.scales[level], size, llrs)
    return llrs.astype(float), size


@pytest.mark.kernel
@pytest.mark.parametrize("length", [1, 2, 4, 8, 16, 32, 256])
def test_transform_is_the_kronecker_power(length):
    bits = np.random.default_rng(length).integers(0, 2, (32, length))
    words = slice_bits(bits)
    transform(words[0])
    assert (unslice_bits(words) == bits @ generator(length) % 2).all()


@pytest.mark.kernel
@given(layers())
def test_superpose_adds_the_plain_symbols(layer):
    shape, levels = layer
    codec = FAMILY.build(LayerSetting(shape, 9.0, TWO_USERS), Variant(levels), layer=1, seed=0)
    bits = np.random.default_rng(1).integers(0, 2, (64, shape.bits))
    signal = tile_signal(np.full((64, shape.blocklength), np.nan))
    scramble(codec, 2)
    codec.superpose(slice_bits(bits), 3.0, signal, clear=True)
    codec.superpose(slice_bits(bits), -1.0, signal, clear=False)
    assert np.allclose(
        untile_signal(signal),
        2 * plain_symbols(codec.code, bits, scrambler_signs(codec)),
        atol=1e-5,
    )

    codewords = plain_codewords(codec.code, bits)
    for level, first in enumerate(codec.code.first_sent):
        assert not codewords[:, level, first + shape.blocklength :].any(), "shortened, yet not 0"


@pytest.mark.parametrize(("blocklength", "bits"), [(1, 1), (3, 2), (5, 8), (12, 7), (64, 3)])
@pytest.mark.parametrize("levels", [2, 3, 6])
def test_the_codebook_has_distinct_words(blocklength, bits, levels):
    code = construct(one_link(blocklength, bits, 30.0), levels)
    codebook = plain_symbols(code, np.array(list(itertools.product((0, 1), repeat=bits))))
    assert len(np.unique(codebook, axis=0)) == 2**bits


@pytest.mark.kernel
@given(st.integers(0, 7), st.floats(0, 1), st.integers(0, 2**32))
def test_pruned_decoding_decides_as_plain_sc_for_any_frozen_set(stages, rate, seed):
    random, length = np.random.default_rng(seed), 2**stages
    unfrozen = random.random(length) < rate
    llrs = random.normal(size=(32, length)).astype(np.float32)
    codeword = sc_codeword(unfrozen, tile_signal(np.hstack([llrs, llrs]))[0])
    assert (unslice_bits(codeword) == plain_sc(llrs, unfrozen, np.zeros((32, length), int))).all()


@pytest.mark.kernel
@pytest.mark.parametrize("listener", [0, 1])
@pytest.mark.parametrize(
    ("shape", "power", "levels", "later"),
    [
        (LayerShape(128, 25, 40), 0.9, 1, ()),
        (LayerShape(100, 20, 30), 0.9, 1, ()),
        (LayerShape(100, 15, 40), 4.0, 1, (pam(2.0),)),
        (LayerShape(90, 30, 110), 16.0, 2, (pam(1.0),)),
        (LayerShape(50, 20, 120), 95.0, 4, (pam(1.0, 2),)),
    ],
)
def test_the_codec_errs_as_its_twin_on_the_same_frames(shape, power, levels, later, listener):
    setting = LayerSetting(shape, power, TWO_USERS, later)
    codec = in_float32(FAMILY.build(setting, Variant(levels), layer=0, seed=0))
    trial = send(setting, levels, 32, listener, codec=codec)
    bits, decoded = unslice_bits(trial.message), unslice_bits(trial.decoded)
    received, rows = untile_signal(trial.received), bits[:, : shape.row_bits]
    plain = plain_decode(trial.codec, setting, listener, received, rows)
    wrong, plain_wrong = (decoded != bits).any(axis=1), (plain != bits).any(axis=1)
    assert 20 < plain_wrong.sum() < 900
    if levels == 1 and not later:
        assert (decoded == plain).all()
    # Rounded LLRs tip close calls either way: McNemar's test, at three deviations.
    discordant = (wrong != plain_wrong).sum()
    assert abs(wrong.sum() - plain_wrong.sum()) <= 3 * np.sqrt(discordant)
    assert discordant < plain_wrong.sum() / 2


def test_commpy_agrees_on_the_same_frames():
    """CommPy's check nodes are exact, so it equals the exact twin, and min-sum is close behind."""
    from commpy._channelCoding.polar.decoder import polar_transform, scl_decode

    power, frames = 1.4, 512
    trial = send(one_link(128, 64, power), 1, frames // 32)
    code, bits = trial.codec.code, unslice_bits(trial.message)
    unfrozen = code.unfrozen(False)[0]
    llrs = 2 * power**0.5 * untile_signal(trial.received) * scrambler_signs(trial.codec)[:, 0]
    theirs = np.array([scl_decode(frame, ~unfrozen, 1)[0][1] for frame in llrs])
    exact = np.zeros((frames, 128), int)
    plain_sc(llrs, unfrozen, exact, box_plus)
    assert (theirs == exact).all()

    right = (theirs[:, unfrozen] == bits).all(axis=1)
    encoded = [polar_transform(u) for u in theirs[right]]
    assert (encoded == plain_codewords(code, bits[right])[:, 0]).all()
    ours = (unslice_bits(trial.decoded) == bits).all(axis=1)
    discordant = (ours != right).sum()
    assert (~right).sum() > 80
    assert discordant < 0.1 * frames
    assert abs(ours.sum() - right.sum()) <= 3 * np.sqrt(discordant)


@pytest.mark.parametrize(
    ("ebn0_db", "published", "frames"), [(2.0, 1.69e-2, 10240), (2.5, 5.64e-4, 81920)]
)
def test_published_sc_points(ebn0_db, published, frames):
    """aff3ct/error_rate_references, SC (4096, 2048). Its points rest on about 100 errors."""
    errors = count_errors(one_link(4096, 2048, 10 ** (ebn0_db / 10)), 1, frames)
    expected = published * frames
    assert abs(np.log(errors / expected)) < 3 * np.sqrt(1 / expected + 1 / 100)


def test_uncoded_bpsk_at_power_1_errs_at_q_of_1():
    frames = 32 * 4096
    rate = send(one_link(1, 1, 1.0), 1, frames // 32).errors / frames
    assert rate == pytest.approx(0.1587, abs=4 * np.sqrt(0.1587 * 0.8413 / frames))


@pytest.mark.kernel
@pytest.mark.parametrize("later", [(), (Interferer(0.5),), (pam(1e-4),)])
def test_bpsk_llrs_at_snr_100_have_mean_200_and_variance_400(later):
    noise = 1.0 - sum(layer.power for layer in later)
    setting = LayerSetting(LayerShape(8, 0, 8), 100.0, (Listener(noise, False),), later)
    count = 2**16
    y = 10 + np.random.default_rng(1).normal(size=count)
    for sign in (1, -1):
        llrs = demap(setting, 1, 0, sign * y)[0]
        assert llrs.mean() == pytest.approx(sign * 200, abs=4 * 20 / count**0.5)
        assert llrs.var() == pytest.approx(400, rel=4 * (2 / count) ** 0.5)


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("power", "levels", "level", "later", "form"),
    [
        (2.0, 1, 0, (pam(0.05),), "line"),
        (0.001, 1, 0, (pam(2.0),), "broken line"),
        (4.0, 1, 0, (pam(2.0),), "broken line"),
        (12.0, 2, 0, (pam(1.0),), "broken line"),
        (12.0, 2, 1, (pam(1.0),), "line"),
        (400.0, 4, 0, (), "table"),
        (900.0, 3, 1, (pam(20.0, 2), pam(2.0)), "broken line"),
        (900.0, 3, 0, (pam(20.0, 2), pam(2.0)), "table"),
    ],
)
def test_every_form_of_llr_keeps_the_information(power, levels, level, later, form):
    setting = one_link(8, 8 * levels, power, later)
    amplitudes = [*pam(power, levels).amplitudes, *(a for one in later for a in one.amplitudes)]
    amplitude, others = amplitudes[level], np.array(amplitudes[level + 1 :])
    random, count = np.random.default_rng(2), 2**16
    y = amplitude + random.choice([-1, 1], (count, len(others))) @ others
    y += random.normal(size=count)
    llrs, size = demap(setting, levels, level, y)
    assert ("table" if size >= 64 else "broken line" if size else "line") == form
    assert (demap(setting, levels, level, -y)[0] == -llrs).all()

    exact = mixture_llrs(y, amplitude, others, 1.0)
    belief = 1 / (1 + np.exp(-exact))
    # The mean divergence from the true posterior is the information lost.
    lost = np.logaddexp(0, llrs) - np.logaddexp(0, exact) - belief * (llrs - exact)
    kept = np.log(2) - np.logaddexp(0, exact) + belief * exact
    assert lost.mean() < 0.003 * kept.mean()


@pytest.mark.kernel
@pytest.mark.parametrize(("power", "levels"), [(2.0, 1), (12.0, 2), (400.0, 4)])
def test_wild_residuals_are_decoded_to_something_and_left_alone(power, levels):
    codec = FAMILY.build(one_link(24, 20, power), Variant(levels), layer=0, seed=0)
    wild = np.random.default_rng(3).choice([np.nan, np.inf, -np.inf, 3e38, 0.0], (32, 24))
    bits = np.random.default_rng(4).integers(0, 2, (32, 20))
    wild[5] = power**0.5 * plain_symbols(codec.code, bits)[5]
    residual, decoded = tile_signal(wild), np.zeros((1, 20), np.uint32)
    codec.decode(0, residual, decoded)
    assert (unslice_bits(decoded)[5] == bits[5]).all()
    assert np.array_equal(residual, tile_signal(wild), equal_nan=True)


@settings(max_examples=150)
@given(layers(), st.sampled_from([60, 300]), st.integers(0, 1))
def test_every_bit_arrives_far_above_the_noise(layer, margin_db, listener):
    shape, levels = layer
    power = 4**levels * 10 ** (margin_db / 10)
    setting = LayerSetting(shape, power, TWO_USERS, (pam(power / 4**levels / 20, 2),))
    assert send(setting, levels, 2, listener).errors == 0
    bounds = FAMILY.log_errors(setting, Variant(levels))
    assert bounds[listener] < -1e4
    assert np.isfinite(bounds[1])


@pytest.mark.parametrize("blocklength", [1, 2, 8, 100, 1000])
def test_short_and_odd_codes_run_at_every_rate(blocklength):
    for bits in {1, max(blocklength // 2, 1), blocklength}:
        assert send(one_link(blocklength, bits, 100.0), 1, 2).errors == 0


def test_an_open_eye_finer_than_the_table_is_still_decoded():
    """Eight layers of 4-PAM make one grid of 65536 points."""
    layers = [pam(5 * (100 * 4.0**i) ** 2, 2) for i in reversed(range(8))]
    assert send(one_link(64, 128, layers[0].power, tuple(layers[1:])), 2, 16).errors == 0


def test_the_longest_code():
    setting = one_link(2**20, 2**19, 10**0.12)
    assert FAMILY.log_errors(setting, Variant(1))[0] < np.log(1e-4)
    assert send(setting, 1, 1).errors == 0


def test_the_row_is_what_lets_the_owner_decode():
    knowing = LayerSetting(LayerShape(256, 64, 64), 1.1, TWO_USERS)
    ignorant = dataclasses.replace(knowing, listeners=(Listener(1.0, False), TWO_USERS[1]))
    assert send(knowing, 1, 32).errors < 20
    assert send(ignorant, 1, 32).errors > 400


def test_threads_do_not_share_scratch():
    setting = one_link(512, 256, 1.4)
    alone = [send(setting, 1, 200, seed=seed).decoded for seed in range(2)]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda seed: send(setting, 1, 200, seed=seed).decoded, range(2)))
    assert np.array_equal(alone, together)


def test_arrays_of_another_code_are_refused():
    trial = send(one_link(16, 8, 4.0), 1, 2)
    with pytest.raises(ValueError, match="fit no such code"):
        trial.codec.decode(0, trial.received[:1], trial.decoded)
    with pytest.raises(ValueError, match="fit no such code"):
        trial.codec.superpose(trial.message[:, :7], 1.0, trial.received, clear=True)
