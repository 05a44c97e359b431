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
from cachecast.coding.polar.scl import construction
from cachecast.coding.polar.scl import decoder as list_decoder
from cachecast.coding.polar.scl.codec import Attempt, ListPolarCodec
from cachecast.coding.polar.scl.construction import can_shape, construct_for_list
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.coding.polar.scl.shaping import outer_share
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.kernels.tile import aligned_zeros, unslice_bits, untile_signal


def list_codec(setting, levels, crc_bits, size, *, dynamic=False, shaped=False):
    share = outer_share(setting.shape.blocklength) if shaped else 0.5
    code = construct_for_list(setting, Variant(levels, crc_bits, share), size, dynamic=dynamic)
    return ListPolarCodec(code, setting, [[Attempt(size)]] * len(setting.listeners))


def parities(code):
    """``[levels·N, levels·N]``: row i marks the earlier bits u that are added to bit i."""
    matrix = np.zeros((code.levels * code.length,) * 2, int)
    for position, slot in zip(code.positions, code.slots, strict=True):
        if slot >= 0:
            matrix[position, code.positions] = (code.keys >> slot & 1) * (code.positions < position)
    return matrix


def precoded(code, bits):
    """``[frames, positions]``: the bits u, for messages that are followed by any shaping bits."""
    u, matrix = np.zeros((len(bits), code.levels * code.length), int), parities(code)
    u[:, code.positions[code.check_bits :]] = bits
    for position in np.sort(code.positions):
        u[:, position] ^= u @ matrix[position] % 2
    return u[:, code.positions]


def nested(blocklength, row_bits, column_bits, power, later=()):
    listeners = (Listener(1.0, True), Listener(0.6, False))
    return LayerSetting(LayerShape(blocklength, row_bits, column_bits), power, listeners, later)


def correction(llrs):
    """The decoder's stand-in for ln(1 + e^−|LLR|)."""
    return np.log(2) * np.maximum(1 - np.abs(llrs) / (8 * np.log(2)), 0) ** 4


def corrected(a, b):
    return min_sum(a, b) + correction(a + b) - correction(a - b)


def is_leaf(unknown, checks):
    repetition, parity_or_free = not unknown[:-1].any(), unknown[1:].all()
    if len(unknown) > 16:
        return not unknown.any() and not checks.any()
    return repetition or parity_or_free


def plain_list(llrs, frozen, checks, earlier, metrics, size, check):
    """Bit by bit, a path a row. `frozen` is −1 where a bit is unknown.

    A frozen bit adds the `earlier` bits u of its path that its row of `checks` marks. `check` is
    `box_plus` for the textbook's decoder, and `corrected` for ours. Within a leaf, min-sum finds
    the best codewords. Returns the survivors' origins, all their u, codewords and metrics.
    """
    half = len(frozen) // 2
    if check is corrected and is_leaf(frozen < 0, checks):
        metrics, check = metrics + correction(llrs).sum(axis=1), min_sum
    if check is box_plus and half == 0:
        metrics = metrics + np.logaddexp(0, -np.abs(llrs[:, 0]))
    if half == 0:
        origins, bits = np.array(list(itertools.product(range(len(llrs)), (0, 1)))).T
        if frozen[0] >= 0:
            origins = np.arange(len(llrs))
            bits = (frozen[0] + earlier @ checks[0, : earlier.shape[1]]) % 2
        metrics = metrics[origins] + np.maximum(0, (2 * bits - 1) * llrs[origins, 0])
        kept = np.argsort(metrics, kind="stable")[:size]
        u = np.hstack([earlier[origins[kept]], bits[kept, None]])
        return origins[kept], u, bits[kept, None], metrics[kept]
    a, b, left, right = llrs[:, :half], llrs[:, half:], slice(half), slice(half, None)
    first, u, x, metrics = plain_list(
        check(a, b), frozen[left], checks[left], earlier, metrics, size, check
    )
    second, u, z, metrics = plain_list(
        b[first] + (1 - 2 * x) * a[first], frozen[right], checks[right], u, metrics, size, check
    )
    return first[second], u, np.hstack([x[second] ^ z, z]), metrics


def plain_list_decode(code, setting, listener, received, scrambling, row, size, check):
    """One frame, with exact LLRs and a known row as frozen values."""
    user, matrix = setting.listeners[listener], parities(code)
    later = [a for layer in setting.later for a in layer.amplitudes]
    amplitudes = np.concatenate([np.sqrt(setting.power) * code.amplitudes, later])
    frozen = -code.unfrozen(user.knows_row).astype(int)
    if user.knows_row:
        frozen.ravel()[code.positions[code.message][: code.row_bits]] = row
    y, metrics, u = received[None].astype(float), np.zeros(1), np.zeros((1, 0), int)
    for level, first in enumerate(code.first_sent):
        sent = slice(first, first + code.blocklength)
        signs = scrambling[level]
        llrs = np.full((len(y), code.length), 0.0 if first else 1e30)
        exact = mixture_llrs(y, amplitudes[level], amplitudes[level + 1 :], user.noise)
        llrs[:, sent] = signs * exact
        checks = matrix[level * code.length :][: code.length]
        origins, u, x, metrics = plain_list(llrs, frozen[level], checks, u, metrics, size, check)
        y = y[origins] - amplitudes[level] * signs * (1 - 2 * x[:, sent])
    best = u[np.argmin(metrics)]
    return ((best + matrix @ best) % 2)[code.positions[code.message]]


def disagreements(setting, levels, crc_bits, size, listener, tiles=1, check=corrected, **kinds):
    """The frames in which float32 differs from the twin, and those that the twin gets wrong."""
    codec = in_float32(list_codec(setting, levels, crc_bits, size, **kinds))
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
    ours = unslice_bits(trial.decoded)
    different, wrong = (twin != ours).any(axis=1), (twin != sent).any(axis=1)
    if levels > 1:
        # The twin's LLRs are exact and the demapper's are not. Among wrong paths, that tips ties.
        different = wrong != (ours != sent).any(axis=1)
    return different.sum(), wrong.sum()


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
@pytest.mark.parametrize("dynamic", [False, True])
def test_bpsk_decisions_are_the_twins_also_when_wrong(setting, crc_bits, size, listener, dynamic):
    different, wrong = disagreements(setting, 1, crc_bits, size, listener, dynamic=dynamic)
    assert different == 0
    assert 2 <= wrong < 32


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
    different, wrong = disagreements(setting, levels, 6, size, listener, 2, dynamic=size > 8)
    assert wrong >= 12
    assert different <= wrong / 10


def test_the_correction_is_close_to_the_exact_one():
    llrs = np.linspace(-20, 20, 401)
    assert correction(llrs) == pytest.approx(np.logaddexp(0, -np.abs(llrs)), abs=0.02)


def test_few_decisions_differ_from_the_textbooks_exact_decoder():
    different, wrong = disagreements(one_link(64, 24, 0.6), 1, 6, 8, 0, tiles=8, check=box_plus)
    assert wrong >= 50
    assert different <= wrong / 4


@pytest.mark.kernel
@settings(max_examples=40)
@given(st.integers(1, 70), st.integers(1, 7), st.integers(0, 3), st.booleans())
def test_a_list_that_holds_every_word_finds_the_nearest(blocklength, bits, crc_bits, dynamic):
    bits = min(bits, blocklength)
    crc_bits = min(crc_bits, blocklength - bits)
    setting = one_link(blocklength, bits, 2 / blocklength)
    codec = list_codec(setting, 1, crc_bits, 2**bits, dynamic=dynamic)
    trial = send(setting, 1, 1, codec=codec)
    messages = np.array(list(itertools.product((0, 1), repeat=bits)))
    words = plain_symbols(codec.code, precoded(codec.code, messages))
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
    shaped = data.draw(st.booleans()) and can_shape(setting.shape, Variant(levels, crc_bits), size)
    dynamic = data.draw(st.booleans())
    codec = list_codec(setting, levels, crc_bits, size, dynamic=dynamic, shaped=shaped)
    for attempt in Attempt(1), Attempt(size):
        codec.attempts = [[attempt]] * 2
        assert send(setting, levels, 1, listener, codec=codec).errors == 0


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("blocklength", "bits", "levels", "dynamic"),
    [(8, 6, 2, False), (16, 4, 2, True), (7, 6, 3, True)],
)
def test_a_list_that_holds_every_shaped_word_finds_the_likeliest(
    blocklength, bits, levels, dynamic
):
    setting = one_link(blocklength, bits, 1.0)
    codec = list_codec(setting, levels, 1, 128, dynamic=dynamic, shaped=True)
    code, trial = codec.code, send(setting, levels, 4, codec=codec)
    every = np.array(list(itertools.product((0, 1), repeat=bits + code.shaping_bits)))
    u, decoded = precoded(code, every), unslice_bits(trial.decoded)
    inner = code.amplitudes[-1] - code.amplitudes[-2] + code.amplitudes[:-2].sum()
    with_prior, without = [], []
    for y, signs, message in zip(
        untile_signal(trial.received), scrambler_signs(codec), decoded, strict=True
    ):
        words = plain_symbols(code, u, signs[None])
        is_outer = np.abs(words) > inner + 1e-6
        likelihoods = -((y - words) ** 2).sum(axis=1) / 2
        priors = np.log(np.where(is_outer, code.outer_share, 1 - code.outer_share)).sum(axis=1)
        ours = (every[:, :bits] == message).all(axis=1)
        for losses, scores in (with_prior, likelihoods + priors), (without, likelihoods):
            losses.append(scores.max() - scores[ours].max())
    assert max(with_prior) < 0.25 < 0.75 < max(without)


def test_without_the_keys_the_checks_are_the_crc_on_the_last_positions():
    codec = list_codec(nested(128, 24, 40, 1.0), 1, 9, 8)
    code, checked = codec.code, np.random.default_rng(0).integers(0, 2**32, (1, 73), np.uint32)
    Crc(64, 9).attach(checked)
    signal = aligned_zeros(np.float32, 1, 128, 32)
    codec.superpose(checked[:, :64].copy(), 1.0, signal, clear=True)
    assert (code.positions[:9] == np.sort(code.positions)[-9:]).all()
    words = plain_symbols(code, np.roll(unslice_bits(checked), 9, axis=1))
    assert (untile_signal(signal) == words).all()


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
def test_published_error_rates(size, published, monkeypatch):
    """aff3ct/error_rate_references: (2048, 1024), CRC-32, Gaussian approximation, at 1.5 dB."""
    setting = one_link(2048, 1024, 10**0.15)
    monkeypatch.setattr(construction, "distance_share", lambda *_: 0.0)
    codec = ListPolarFamily(size).build(setting, Variant(1, 32), layer=0, seed=0)
    errors = sum(send(setting, 1, 32, seed=seed, codec=codec).errors for seed in range(16))
    expected = published * 16 * 1024
    # The published figure has a sampling error too, of about 100 errors.
    spread = 3 * np.sqrt(expected + expected**2 / 100)
    # It is for min-sum check nodes, which cost up to 0.06 dB: a factor of 1.5 here.
    assert (expected - spread) / 1.5 < errors < expected + spread
