"""The list decoder against a bit-by-bit twin, brute force and published error rates."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polar_twins import (
    box_plus,
    in_float32,
    min_sum,
    mixture_llrs,
    one_link,
    pam,
    plain_symbols,
    scrambler_signs,
    send,
)

from cachecast.coding.crc import Crc
from cachecast.coding.polar.construction import construct
from cachecast.coding.polar.scl import decoder as list_decoder
from cachecast.coding.polar.scl.codec import Attempt, ListPolarCodec
from cachecast.coding.polar.scl.construction import construct_for_list, with_crc
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.kernels.tile import slice_bits, unslice_bits, untile_signal


def list_codec(setting, levels, crc_bits, size):
    code = construct_for_list(setting, levels, crc_bits, size)
    return ListPolarCodec(code, setting, [[Attempt(size, size)]] * len(setting.listeners))


def nested(blocklength, row_bits, column_bits, power, later=()):
    listeners = (Listener(1.0, True), Listener(0.6, False))
    return LayerSetting(LayerShape(blocklength, row_bits, column_bits), power, listeners, later)


def correction(llrs):
    """The decoder's stand-in for ln(1 + e^−|LLR|)."""
    return np.log(2) * np.maximum(1 - np.abs(llrs) / (8 * np.log(2)), 0) ** 4


def corrected(a, b):
    return min_sum(a, b) + correction(a + b) - correction(a - b)


def is_leaf(unknown):
    repetition, parity_or_free = not unknown[:-1].any(), unknown[1:].all()
    return not unknown.any() or (len(unknown) <= 16 and (repetition or parity_or_free))


def plain_list(llrs, frozen, metrics, size, check):
    """Bit by bit, a path a row. `frozen` is −1 where a bit is unknown.

    `check` is `box_plus` for the textbook's decoder, and `corrected` for ours. Within a leaf,
    min-sum finds the best codewords. Returns the survivors' origins, u, codewords and metrics.
    """
    half = len(frozen) // 2
    if check is corrected and is_leaf(frozen < 0):
        metrics, check = metrics + correction(llrs).sum(axis=1), min_sum
    if check is box_plus and half == 0:
        metrics = metrics + np.logaddexp(0, -np.abs(llrs[:, 0]))
    if half == 0:
        values = (0, 1) if frozen[0] < 0 else (frozen[0],)
        origins, bits = np.array(list(itertools.product(range(len(llrs)), values))).T
        metrics = metrics[origins] + np.maximum(0, (2 * bits - 1) * llrs[origins, 0])
        kept = np.argsort(metrics, kind="stable")[:size]
        return origins[kept], bits[kept, None], bits[kept, None], metrics[kept]
    a, b = llrs[:, :half], llrs[:, half:]
    first, u, x, metrics = plain_list(check(a, b), frozen[:half], metrics, size, check)
    second, v, z, metrics = plain_list(
        b[first] + (1 - 2 * x) * a[first], frozen[half:], metrics, size, check
    )
    return first[second], np.hstack([u[second], v]), np.hstack([x[second] ^ z, z]), metrics


def plain_list_decode(code, setting, listener, received, scrambling, row, size, check):
    """One frame, with exact LLRs and a known row as frozen values."""
    user, bits = setting.listeners[listener], setting.shape.bits
    later = [a for layer in setting.later for a in layer.amplitudes]
    amplitudes = np.concatenate([np.sqrt(setting.power) * code.amplitudes, later])
    frozen = -code.unfrozen(user.knows_row).astype(int)
    if user.knows_row:
        frozen.ravel()[code.positions[: code.row_bits]] = row
    y, metrics, u = received[None].astype(float), np.zeros(1), np.zeros((1, 0), int)
    for level, first in enumerate(code.first_sent):
        sent = slice(first, first + code.blocklength)
        signs = scrambling[level]
        llrs = np.full((len(y), code.length), 0.0 if first else 1e30)
        exact = mixture_llrs(y, amplitudes[level], amplitudes[level + 1 :], user.noise)
        llrs[:, sent] = signs * exact
        origins, more, x, metrics = plain_list(llrs, frozen[level], metrics, size, check)
        u = np.hstack([u[origins], more])
        y = y[origins] - amplitudes[level] * signs * (1 - 2 * x[:, sent])
    words = u[np.argsort(metrics)][:, code.positions]
    syndromes = Crc(bits, len(code.positions) - bits).syndromes
    passed = np.bitwise_xor.reduce(words * syndromes, axis=1) == 0
    return words[np.argmax(passed), :bits]


def disagreements(setting, levels, crc_bits, size, listener, tiles=1, check=corrected):
    """The frames in which float32 differs from the twin, and those that the twin gets wrong."""
    codec = in_float32(list_codec(setting, levels, crc_bits, size))
    trial = send(setting, levels, tiles, listener, codec=codec)
    sent, rows = unslice_bits(trial.message), setting.shape.row_bits
    twin = np.array(
        [
            plain_list_decode(
                codec.code, setting, listener, frame, signs, message[:rows], size, check
            )
            for frame, signs, message in zip(
                untile_signal(trial.received), scrambler_signs(codec), sent, strict=True
            )
        ]
    )
    return (twin != unslice_bits(trial.decoded)).any(axis=1).sum(), (twin != sent).any(axis=1).sum()


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("setting", "crc_bits", "size", "listener"),
    [
        (one_link(128, 64, 0.9), 6, 2, 0),
        (one_link(128, 64, 0.9), 0, 5, 0),
        (one_link(256, 200, 2.2), 8, 8, 0),
        (one_link(100, 20, 0.25), 6, 20, 0),
        (one_link(100, 70, 1.6), 11, 32, 0),
        (one_link(128, 50, 0.6), 8, 128, 0),
        (nested(128, 24, 40, 0.45), 7, 16, 0),
        (nested(128, 24, 40, 0.55), 7, 16, 1),
    ],
)
def test_bpsk_decisions_are_the_twins_also_when_wrong(setting, crc_bits, size, listener):
    different, wrong = disagreements(setting, 1, crc_bits, size, listener)
    assert different == 0
    assert 3 <= wrong < 32


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("setting", "levels", "size", "listener"),
    [
        (one_link(64, 64, 3.2), 2, 8, 0),
        (one_link(50, 100, 18.0), 3, 24, 0),
        (one_link(24, 100, 450.0), 5, 8, 0),
        (nested(60, 10, 50, 5.0, (pam(1.0),)), 2, 32, 0),
        (nested(60, 10, 50, 4.5, (pam(1.0),)), 2, 12, 1),
    ],
)
def test_one_list_runs_through_the_levels(setting, levels, size, listener):
    # The twin's LLRs are exact and the demapper's are not, which can tip a near tie.
    different, wrong = disagreements(setting, levels, 6, size, listener, tiles=2)
    assert wrong >= 12
    assert different <= wrong / 4


def test_the_correction_is_close_to_the_exact_one():
    llrs = np.linspace(-20, 20, 401)
    assert correction(llrs) == pytest.approx(np.logaddexp(0, -np.abs(llrs)), abs=0.02)


def test_few_decisions_differ_from_the_textbooks_exact_decoder():
    different, wrong = disagreements(one_link(64, 24, 0.6), 1, 6, 8, 0, tiles=8, check=box_plus)
    assert wrong >= 50
    assert different <= wrong / 4


@pytest.mark.kernel
@settings(max_examples=40)
@given(st.integers(1, 70), st.integers(1, 4), st.integers(0, 3))
def test_a_list_that_holds_every_word_finds_the_nearest(blocklength, bits, crc_bits):
    bits = min(bits, blocklength)
    crc_bits = min(crc_bits, blocklength - bits)
    setting = one_link(blocklength, bits, 2 / blocklength)
    codec = list_codec(setting, 1, crc_bits, max(2, 2 ** (bits + crc_bits)))
    trial = send(setting, 1, 1, codec=codec)
    messages = np.array(list(itertools.product((0, 1), repeat=bits)))
    checked = slice_bits(np.pad(messages, ((0, 0), (0, crc_bits))))
    Crc(bits, crc_bits).attach(checked)
    words = plain_symbols(codec.code, unslice_bits(checked)[: len(messages)])
    descrambled = untile_signal(trial.received) * scrambler_signs(codec)[:, 0]
    log_likelihoods = np.sqrt(setting.power) * descrambled @ words.T
    chosen = unslice_bits(trial.decoded) @ (1 << np.arange(bits)[::-1])
    # Only a near tie can go the other way, by the error of the check node's correction.
    assert (log_likelihoods.max(axis=1) - log_likelihoods[np.arange(32), chosen] < 0.25).all()


@pytest.mark.kernel
@settings(max_examples=40)
@given(st.data(), st.integers(1, 150), st.integers(1, 4), st.integers(2, 128), st.integers(0, 1))
def test_every_bit_arrives_far_above_the_noise(data, blocklength, levels, size, listener):
    bits = data.draw(st.integers(1, levels * blocklength))
    crc_bits = data.draw(st.integers(0, min(32, levels * blocklength - bits)))
    row_bits = data.draw(st.integers(0, bits))
    setting = nested(
        blocklength, row_bits, bits - row_bits, data.draw(st.sampled_from([1e5, 1e10]))
    )
    codec = list_codec(setting, levels, crc_bits, size)
    assert send(setting, levels, 1, listener, codec=codec).errors == 0


@pytest.mark.parametrize("bad", [np.nan, np.inf, 3e38])
def test_a_broken_frame_spoils_no_other(bad):
    setting = one_link(100, 90, 8.0)
    codec = list_codec(setting, 2, 8, 20)
    trial = send(setting, 2, 1, codec=codec)
    trial.received[0, ::3, 5] = bad
    again = np.zeros_like(trial.decoded)
    codec.decode(0, trial.received, again)
    assert not ((again ^ trial.decoded) & ~np.uint32(1 << 5)).any()


@pytest.mark.parametrize("listener", [0, 1])
def test_decisions_depend_on_nothing_but_the_residual_and_the_row(listener):
    setting = nested(128, 24, 40, 0.45)
    trial = send(setting, 1, 4, listener, codec=list_codec(setting, 1, 7, 16))
    stranger = list_codec(setting, 1, 7, 16)
    send(setting, 1, 4, listener, seed=2, codec=stranger)
    stranger.scrambler = trial.codec.scrambler
    hinted = trial.message.copy()
    stranger.decode(listener, trial.received, hinted)
    assert trial.errors > 10
    assert (hinted == trial.decoded).all()


def test_decisions_do_not_depend_on_how_the_frames_are_split_into_calls(monkeypatch):
    setting = one_link(64, 32, 1.0)
    whole = send(setting, 1, 3, codec=list_codec(setting, 1, 6, 16))
    monkeypatch.setattr(list_decoder, "_CALL_WORK", 1)
    split = send(setting, 1, 3, codec=list_codec(setting, 1, 6, 16))
    assert whole.errors > 0
    assert (whole.decoded == split.decoded).all()


@pytest.mark.parametrize(("size", "published"), [(8, 3.59e-2), (32, 8.74e-3)])
def test_published_error_rates(size, published):
    """aff3ct/error_rate_references: (2048, 1024), CRC-32, Gaussian approximation, at 1.5 dB."""
    setting = one_link(2048, 1024, 10**0.15)
    code = construct(with_crc(setting, 32), 1)
    attempts = [Attempt(paths, paths) for paths in (1, 8, 32) if paths <= size]
    codec = ListPolarCodec(code, setting, [attempts])
    errors = sum(send(setting, 1, 32, seed=seed, codec=codec).errors for seed in range(16))
    expected = published * 16 * 1024
    # The published figure has a sampling error too, of about 100 errors.
    spread = 3 * np.sqrt(expected + expected**2 / 100)
    # It is for min-sum check nodes, which cost up to 0.06 dB: a factor of 1.5 here.
    assert (expected - spread) / 1.5 < errors < expected + spread
