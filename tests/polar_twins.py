"""Slow, obvious twins of the polar kernels, and a link of one layer to drive both."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from cachecast.coding.polar.precision import float_precision
from cachecast.coding.polar.sc.codec import PolarCodec
from cachecast.coding.polar.sc.decoder import decode_codeword, schedule
from cachecast.coding.polar.sc.family import PolarFamily
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.channel.gaussian import GaussianChannel
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.kernels.tile import TILE, aligned_zeros, unslice_bits

FAMILY = PolarFamily()


def one_link(blocklength, bits, power, later=()):
    return LayerSetting(LayerShape(blocklength, 0, bits), power, (Listener(1.0, False),), later)


def pam(power, levels=1):
    return FAMILY.interferer(power, Variant(levels))


def in_float32(codec):
    """`codec`, with every decoder made to use float32 LLRs."""
    for part in codec, getattr(codec, "sc_codec", codec):
        part.precisions = [float_precision(codec.code.levels)] * len(codec.precisions)
    return codec


def sc_codeword(unfrozen, llrs):
    """``[1, N]``: the SC kernel's decisions for one tile's `llrs`, in a code without checks."""
    codeword, none = np.empty((1, len(unfrozen)), np.uint32), np.zeros(0, np.uint32)
    weighing = none, none.astype(np.int64), none, np.zeros((1, TILE), np.float32), np.float32(1)
    decode_codeword(schedule(unfrozen, none.astype(bool)), llrs, codeword[0], weighing)
    return codeword


def generator(length):
    """F^⊗m."""
    kernels = [np.array([[1, 0], [1, 1]])] * (length.bit_length() - 1)
    return functools.reduce(np.kron, kernels, np.ones((1, 1), int))


def plain_codewords(code, bits):
    """``[frames, levels, N]``, before scrambling."""
    u = np.zeros((len(bits), code.levels * code.length))
    u[:, code.positions] = bits
    return (u.reshape(len(bits), code.levels, -1) @ generator(code.length)).astype(int) % 2


def scramble(codec, tiles, seed=0):
    """Give `codec` random scramblers."""
    shape = tiles, *codec.scrambler.shape[1:]
    codec.scrambler = np.random.default_rng([seed, 7]).integers(0, 2**32, shape, np.uint32)


def scrambler_signs(codec):
    """``[frames, levels, n]`` of ±1."""
    words = codec.scrambler
    return 1 - 2 * unslice_bits(words.reshape(len(words), -1)).reshape(-1, *words.shape[1:]).astype(
        int
    )


def plain_symbols(code, bits, scrambling=None):
    """`scrambling` is as `scrambler_signs` gives it."""
    signs = 1 - 2 * plain_codewords(code, bits)
    scrambling = np.ones((1, code.levels, 1)) if scrambling is None else scrambling
    return sum(
        code.amplitudes[level]
        * scrambling[:, level]
        * signs[:, level, first : first + code.blocklength]
        for level, first in enumerate(code.first_sent)
    )


def mixture_log_density(y, amplitudes, variance):
    """Of Σ ±amplitudes + N(0, variance), by listing every point."""
    points = np.array(list(itertools.product((1, -1), repeat=len(amplitudes)))) @ amplitudes
    exponents = -((y[..., None] - points) ** 2) / (2 * variance)
    return logsumexp(exponents, axis=-1) - np.log(len(points) * np.sqrt(2 * np.pi * variance))


def mixture_llrs(y, amplitude, interferers, variance):
    zero = mixture_log_density(y - amplitude, interferers, variance)
    return zero - mixture_log_density(y + amplitude, interferers, variance)


def min_sum(a, b):
    return np.sign(a) * np.sign(b) * np.minimum(np.abs(a), np.abs(b))


def box_plus(a, b):
    return np.logaddexp(0, a + b) - np.logaddexp(a, b)


def plain_sc(llrs, unfrozen, u, check=min_sum):
    """Arıkan's recursion. `u` holds the frozen values and gets the rest; returns the codeword."""
    half = len(unfrozen) // 2
    if half == 0:
        if unfrozen[0]:
            u[:] = llrs < 0
        return u.copy()
    a, b = llrs[:, :half], llrs[:, half:]
    left = plain_sc(check(a, b), unfrozen[:half], u[:, :half], check)
    right = plain_sc(b + np.where(left, -a, a), unfrozen[half:], u[:, half:], check)
    return np.hstack([left ^ right, right])


def plain_decode(codec, setting, listener, received, rows):
    """Multistage decoding with exact LLRs, and a known row as frozen values."""
    code, user = codec.code, setting.listeners[listener]
    later = [a for layer in setting.later for a in layer.amplitudes]
    amplitudes = np.concatenate([np.sqrt(setting.power) * code.amplitudes, later])
    u = np.zeros((len(received), code.levels, code.length), int)
    if user.knows_row:
        u.reshape(len(u), -1)[:, code.positions[: code.row_bits]] = rows
    y = received.astype(float)
    for level, first in enumerate(code.first_sent):
        sent = slice(first, first + code.blocklength)
        signs = scrambler_signs(codec)[:, level]
        llrs = np.full((len(y), code.length), 0.0 if first else 1e30)
        exact = mixture_llrs(y, amplitudes[level], amplitudes[level + 1 :], user.noise)
        llrs[:, sent] = signs * exact
        codeword = plain_sc(llrs, code.unfrozen(user.knows_row)[level], u[:, level])
        y = y - amplitudes[level] * signs * (1 - 2 * codeword[:, sent])
    return u.reshape(len(u), -1)[:, code.positions]


@dataclass
class Trial:
    codec: PolarCodec
    message: np.ndarray
    received: np.ndarray
    decoded: np.ndarray

    @property
    def errors(self):
        wrong = np.bitwise_or.reduce(self.message ^ self.decoded, axis=1)
        return int(np.bitwise_count(wrong).sum())


def send(setting, levels, tiles, listener=0, seed=1, codec=None):
    """Random messages through the layer, its later layers' constellations and the noise."""
    codec = codec or FAMILY.build(setting, Variant(levels), layer=0, seed=0)
    random = np.random.default_rng(seed)
    message = random.integers(0, 2**32, (tiles, setting.shape.bits), dtype=np.uint32)
    signal = aligned_zeros(np.float32, tiles, setting.shape.blocklength, TILE)
    scramble(codec, tiles, seed)
    codec.superpose(message, setting.power**0.5, signal, clear=True)
    for layer in setting.later:
        for amplitude in layer.amplitudes:
            signs = 1 - 2 * random.integers(0, 2, signal.shape, dtype=np.int8)
            signal += np.float32(amplitude) * signs
    user = setting.listeners[listener]
    received = np.empty_like(signal)
    GaussianChannel((user.noise,), seed).carry(0, 0, signal, received)
    decoded = ~message
    if user.knows_row:
        decoded[:, : setting.shape.row_bits] = message[:, : setting.shape.row_bits]
    codec.decode(listener, received, decoded)
    return Trial(codec, message, received, decoded)


def count_errors(setting, levels, frames, listener=0):
    """Frame errors in `frames` frames, a multiple of 1024."""
    codec = FAMILY.build(setting, Variant(levels), layer=0, seed=0)
    batches = range(frames // 1024)
    return sum(send(setting, levels, 32, listener, seed, codec).errors for seed in batches)
