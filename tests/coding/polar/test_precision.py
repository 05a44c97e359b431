"""int16 decoders against their float32 twins on the same frames, and the rules that choose."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polar_twins import FAMILY, in_float32, one_link, pam, plain_sc, sc_codeword, send

from cachecast.coding.polar.scl.codec import Attempt, ListPolarCodec
from cachecast.coding.polar.scl.construction import construct_for_list
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.llrs import STEPS_PER_NAT, correction, quantize
from cachecast.phy.kernels.tile import slice_bits, unslice_bits
from cachecast.phy.kernels.vector import load, store


def build(setting, levels, list_size, crc_bits=6):
    if list_size == 1:
        return FAMILY.build(setting, Variant(levels), layer=0, seed=0)
    code = construct_for_list(setting, Variant(levels, crc_bits), list_size)
    return ListPolarCodec(code, setting, [[Attempt(list_size)]])


def link(blocklength, bits, snr_db, later=()):
    return one_link(blocklength, bits, 10 ** (snr_db / 10), later)


def assert_errs_as_float32(codec, received, message):
    """The counts agree to 2%, and close calls go either way (McNemar's test)."""
    assert codec.precisions[0].llr_type is np.int16
    wrong = []
    for _ in range(2):
        decoded = np.zeros_like(message)
        codec.decode(0, received, decoded)
        wrong.append(unslice_bits(decoded ^ message).any(axis=1))
        in_float32(codec)
    ours, twins = wrong
    assert 300 < twins.sum() < 0.8 * len(twins)
    assert abs(ours.sum() - twins.sum()) <= 0.02 * twins.sum()
    assert abs(ours.sum() - twins.sum()) <= 3 * np.sqrt((ours != twins).sum())


@jit
def _quantize_and_correct(values, gain, steps, corrections):
    for at in range(0, len(values), 32):
        store(steps, at, quantize(load(values, at, 32), gain, steps))
        store(corrections, at, correction(load(steps, at, 32)))


@pytest.mark.kernel
def test_llrs_are_rounded_and_clamped_and_their_correction_is_the_floats():
    values = np.linspace(-8, 8, 1024, dtype=np.float32)
    values[:6] = np.inf, -np.inf, 3e38, -3e38, 136, -136
    steps, corrections = np.zeros((2, 1024), np.int16)
    _quantize_and_correct(values, np.float32(STEPS_PER_NAT), steps, corrections)
    exact = np.clip(values.astype(float) * STEPS_PER_NAT, -32767, 32767)
    assert np.abs(steps - exact).max() < 0.501
    expected = np.log(2) * np.maximum(1 - np.abs(steps) / STEPS_PER_NAT / np.log(256), 0) ** 4
    assert np.abs(corrections + 0.5 - expected * STEPS_PER_NAT).max() < 0.8


@pytest.mark.kernel
@given(st.integers(0, 5), st.floats(0, 1), st.integers(0, 2**32))
def test_int16_sc_decides_as_plain_sc_where_nothing_ties(stages, rate, seed):
    random, length = np.random.default_rng(seed), 2**stages
    unfrozen = random.random(length) < rate
    llrs = random.integers(-1000, 1001, (32, length))
    codeword = sc_codeword(unfrozen, np.vstack([llrs.T] * 2).astype(np.int16, "C"))
    # A tie shows as a decision that a tiny change of the LLRs can turn.
    nudges = random.normal(0, 1e-6, (8, 32, length))
    plain = np.array(
        [plain_sc(llrs + d, unfrozen, np.zeros_like(llrs)) for d in (*nudges, *-nudges)]
    )
    clear = (plain == plain[0]).all(axis=(0, 2))
    assert clear.sum() > 16
    assert (unslice_bits(codeword)[clear] == plain[0][clear]).all()


@pytest.mark.kernel
def test_sums_saturate_and_do_not_wrap_round():
    llrs = np.tile(np.int16([32767, -32767]), (128, 16))
    for first_unfrozen in 63, 62, 56:
        codeword = sc_codeword(np.arange(64) >= first_unfrozen, llrs.copy())
        assert (codeword == 0xAAAAAAAA).all()


@pytest.mark.parametrize(
    ("setting", "levels", "list_size", "tiles"),
    [
        pytest.param(link(16, 8, 0), 1, 1, 256, marks=pytest.mark.kernel),
        pytest.param(link(100, 110, 9, (pam(0.5),)), 2, 1, 128, marks=pytest.mark.kernel),
        (link(1024, 8, -20), 1, 1, 128),
        (link(700, 400, 2), 1, 1, 128),
        (link(256, 1280, 32.5), 6, 1, 128),
        (link(64, 40, 20, (pam(50), pam(9))), 1, 1, 128),
        (link(2**14, 2**11, -6), 1, 1, 32),
        pytest.param(link(16, 6, 0), 1, 4, 128, marks=pytest.mark.kernel),
        pytest.param(link(100, 110, 7.5, (pam(0.5),)), 2, 20, 64, marks=pytest.mark.kernel),
        (link(1024, 8, -20), 1, 8, 64),
        (link(700, 400, 1.5), 1, 8, 64),
        (link(128, 640, 32), 6, 8, 64),
        (link(128, 64, 0), 1, 128, 48),
    ],
)
def test_int16_errs_as_float32_on_the_same_frames(setting, levels, list_size, tiles):
    codec = build(setting, levels, list_size)
    trial = send(setting, levels, tiles, codec=codec)
    assert_errs_as_float32(codec, trial.received, trial.message)


@pytest.mark.parametrize(("snr_db", "list_size"), [(12, 1), (20, 1), (8.5, 8)])
def test_int16_keeps_soft_decisions_when_the_channel_is_worse_than_designed(snr_db, list_size):
    """A user's own channel can do that. LLRs in fixed steps would all saturate."""
    setting = link(128, 64, snr_db)
    codec = build(setting, 1, list_size)
    noisy = LayerSetting(
        LayerShape(128, 0, 64), setting.power, (Listener(setting.power / 1.4, False),)
    )
    trial = send(noisy, 1, 128, codec=codec)
    assert_errs_as_float32(codec, trial.received, trial.message)


def test_a_list_keeps_the_few_doubtful_llrs_under_strong_later_layers():
    """The LLRs' root mean square is 220 nats here. Scaled down to fit, most frames fail."""
    layers = tuple(pam(power / 1.6) for power in (88.7, 22.8, 6.3, 1.9))
    setting = one_link(1024, 922, 368 / 1.6, layers)
    assert send(setting, 1, 4, codec=build(setting, 1, 8, crc_bits=14)).errors < 3


@pytest.mark.parametrize(
    ("setting", "levels", "list_size", "llr_type"),
    [
        (link(1024, 8, -20), 1, 1, np.int16),
        (link(1024, 1, -30), 1, 1, np.float32),
        (link(1024, 1, -30), 1, 8, np.float32),
        (link(64, 32, 60), 1, 1, np.float32),
        (link(64, 32, 12), 1, 8, np.float32),
        # The LLRs are small here only because the demapper cannot resolve the noise.
        (link(64, 64, 70, (pam(2e6, 6),)), 1, 1, np.float32),
        # The weak levels are all frozen, so their tiny LLRs do not matter.
        (link(64, 8, 0), 4, 1, np.int16),
        (link(2**16, 2**15, 1), 1, 2, np.int16),
        (link(2**16 + 1, 2**15, 1), 1, 2, np.float32),
    ],
)
def test_the_rules_fall_back_only_where_16_bits_are_too_few(setting, levels, list_size, llr_type):
    assert build(setting, levels, list_size).precisions[0].llr_type is llr_type


@pytest.mark.kernel
@pytest.mark.parametrize("list_size", [5, 32])
def test_a_frame_is_decoded_alike_whichever_frames_share_its_vector(list_size):
    setting = link(100, 110, 6.5)
    trial = send(setting, 2, 2, codec=build(setting, 2, list_size))
    trial.received[0, ::3, 7] *= 1e4
    decoded, moved = np.zeros((2, *trial.message.shape), np.uint32)
    order = np.random.default_rng(0).permutation(32)
    trial.codec.decode(0, trial.received, decoded)
    scramblers = unslice_bits(trial.codec.scrambler.reshape(2, -1)).reshape(2, 32, -1)[:, order]
    trial.codec.scrambler = slice_bits(scramblers.reshape(64, -1)).reshape(2, 2, 100)
    trial.codec.decode(0, trial.received[:, :, order].copy(), moved)
    assert trial.errors > 10
    frames = unslice_bits(decoded).reshape(2, 32, -1)
    assert (unslice_bits(moved).reshape(2, 32, -1) == frames[:, order]).all()
