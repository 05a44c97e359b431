"""Annealing, held against closed forms, union bounds and plain frames."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from cachecast.experiments.link.intervals import frame_estimate
from cachecast.experiments.link.point import Point, design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.kernels.tile import TILE, aligned_zeros, slice_bits, untile_signal
from cachecast.phy.rare.annealing_sampler import Annealing
from cachecast.phy.rare.layer_decoding import LayerDecoding, Particles, TrialSender, random_words
from cachecast.phy.tally import Tally

TWO_USERS = {"subfile_rates": (0.25, 0.25), "noise": (2.0, 1.0), "cache": 0.125}


class OneWeakMessage:
    """Six bits, each on a symbol of its own. With all the bits 1, the symbols are weaker."""

    name, revision = "one weak message", 1

    def build(self, layer):
        return self

    def log_error(self, blocklength, bits, sinr):
        return -sinr / 2

    def encode(self, bits):
        gains = np.where(bits.all(axis=1, keepdims=True), 0.7, math.sqrt((64 - 0.49) / 63))
        return gains * (1 - 2.0 * bits)

    def decode(self, received, noise_variance, row):
        return received < 0


def one_link(n: int, bits: int, power: float, **keys) -> Point:
    link = {"subfile_rates": (bits / n,), "noise": (1.0,), "blocklength": n, "power": power}
    return design_point(Setting(**link, sampling="rare", **keys))


def annealed(point: Point, frames: int) -> Tally:
    """Short runs are as unbiased as long ones."""
    return point.waveform_link(partial(Annealing, effort=0.5)).tally(0, frames)


def assert_near(tally: Tally, exact: float) -> None:
    """Within 4 standard errors, which are too small to hide a factor of 2."""
    estimate = frame_estimate(tally, "rare")
    deviation = math.sqrt(
        (tally.weight_square_sum / tally.frames - estimate.rate**2) / tally.frames
    )
    assert abs(estimate.rate - exact) < 4 * deviation < 0.6 * exact


def test_it_finds_the_exact_rate_of_one_bit():
    assert_near(annealed(one_link(8, 1, 2.5, list_size=1, levels=1), 128), ndtr(-math.sqrt(20)))


def test_it_finds_the_errors_of_one_message_in_a_code_of_your_own():
    point = one_link(6, 6, 36.0, code=OneWeakMessage())
    assert point.sampler == "annealing"
    assert_near(annealed(point, 160), 6 * ndtr(-0.7 * 6) / 64 + 6 * ndtr(-6.02))


def test_it_counts_the_low_weight_words_of_a_list_once():
    # The list holds every word, so this is ML decoding, whose union bound is tight at this power.
    point = one_link(16, 2, 5.0, list_size=8, crc_length=1, levels=1)
    signal = aligned_zeros(np.float32, 1, 16, TILE)
    messages = slice_bits(np.arange(4)[:, None] >> np.arange(2) & 1)
    point.waveform_link().codecs[0].superpose(messages, math.sqrt(5), signal, clear=True)
    words = untile_signal(signal)[:4].astype(float)
    distances = np.linalg.norm(words[1:] - words[0], axis=1)
    assert_near(annealed(point, 256), ndtr(-distances / 2).sum())


@pytest.mark.parametrize(
    "keys", [{}, {"power_constraint": "per-frame"}, {"access": "tdma", "margin_db": 6.0}]
)
def test_it_agrees_with_plain_frames_for_every_user(keys):
    usual = {"blocklength": 16, "margin_db": 7.0, "list_size": 2, "sampling": "rare"}
    point = design_point(Setting(**TWO_USERS, **usual | keys))
    weighted, plain = annealed(point, 128), point.waveform_link().tally(0, 100_000)
    rates = np.append(weighted.weight_sum, weighted.user_weight_sum) / weighted.frames
    squares = np.append(weighted.weight_square_sum, weighted.user_weight_square_sum)
    counted = np.append(plain.frame_errors, plain.user_errors) / plain.frames
    variances = (squares / weighted.frames - rates**2) / weighted.frames + counted / plain.frames
    assert 4 * math.sqrt(variances[0]) < 0.6 * counted[0] < 0.01
    assert np.all(np.abs(rates - counted) <= 4 * np.sqrt(variances)), (rates, counted)


@pytest.mark.parametrize("keys", [{"list_size": 2}, {"code": "ldpc-5g", "iterations": 5}])
def test_trading_interference_keeps_what_is_received_and_the_law_of_a_frame(keys):
    setting = Setting(**TWO_USERS, **keys, blocklength=60, margin_db=1.0)
    parts, random, scale = [], np.random.default_rng(1), 1.3
    design_point(setting).waveform_link(parts.append)
    decoding = LayerDecoding(TrialSender(parts[0]), user=0, layer=0)
    before, after = [], []
    for _ in range(50):
        noise = random.standard_normal((60, TILE), np.float32) * np.float32(scale)
        bits = random_words(random, decoding.bit_count)
        frames = Particles(noise, bits, decoding.noiseless(bits))
        received = frames.noiseless[0] + decoding.channel_noise(frames)
        before.append(noise.copy())
        for _ in range(3):
            decoding.trade_interference(frames, scale, random)
        signal = decoding.noiseless(bits)
        assert np.allclose(frames.noiseless, signal, atol=1e-4)
        assert np.allclose(signal[0] + decoding.channel_noise(frames), received, atol=1e-4)
        after.append(noise)
    assert np.mean(np.array(before) != after) > 0.3
    assert stats.kstest(np.ravel(after) / scale, "norm").pvalue > 1e-3
