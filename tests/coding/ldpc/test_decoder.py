"""The decoder against exact sum-product and CommPy's."""

import math

import numpy as np
import pytest
from commpy import LDPCCode
from hypothesis import given
from hypothesis import strategies as st

from cachecast.coding.ldpc.decoder import SparseRows, decode, try_every_word
from cachecast.coding.ldpc.nr_code import Encoder, Segmentation
from cachecast.phy.kernels.tile import (
    TILE,
    count_tiles,
    slice_bits,
    tile_signal,
    unslice_bits,
)
from fitting.ldpc_measure import fixed_point, measured_row

NONE_KNOWN = np.zeros(0, np.int64)


def bpsk_llrs(block, snr_db, frames, seed=0):
    """``[frames, length]``: the LLRs of the all-zero word."""
    snrs = 10 ** (snr_db / 10) * np.bincount(block.rate_matching(), minlength=block.length)
    noise = np.random.default_rng(seed).standard_normal((frames, block.length), np.float32)
    return 2 * snrs + 2 * np.sqrt(snrs) * noise


def decide(checks, llrs, bits, iterations=50):
    decided = np.zeros((count_tiles(len(llrs)), bits), np.uint32)
    decode(checks, iterations, fixed_point(tile_signal(llrs)), decided)
    return unslice_bits(decided)[: len(llrs)]


@pytest.mark.kernel
@given(llrs=st.lists(st.floats(-12, 12), min_size=3, max_size=3))
def test_one_check_decides_as_sum_product_does_unless_it_is_close(llrs):
    first, second, third = llrs
    exact = first + 2 * math.atanh(math.tanh(second / 2) * math.tanh(third / 2))
    checks = SparseRows.stack([np.array([[0, 1, 2]])])
    if abs(exact) > 0.25:
        assert decide(checks, np.array([llrs]), 1, iterations=1)[0, 0] == (exact < 0)


def test_the_decoder_is_within_a_tenth_of_a_db_of_commpys_sum_product():
    block = Segmentation(256, 128, 1).block
    checks = block.parity_checks(NONE_KNOWN)
    matrix = np.zeros((len(checks.starts) - 1, block.length), np.uint8)
    matrix[np.repeat(np.arange(len(matrix)), np.diff(checks.starts)), checks.positions] = 1
    code = LDPCCode(matrix)
    # The noise is the same, so the counts differ by far less than independent ones would.
    words = [code.decode(llrs, max_iter=50)[1] for llrs in bpsk_llrs(block, 1.0, 320)]
    theirs = sum(word[:128].any() for word in words)
    with_less, with_more = (
        decide(checks, bpsk_llrs(block, snr_db, 320), 128, 25).any(axis=1).sum()
        for snr_db in (0.9, 1.1)
    )
    assert with_more <= theirs <= with_less


@pytest.mark.kernel
@pytest.mark.parametrize(("snr_db", "least_errors"), [(0.0, 200), (2.5, 60)])
def test_a_frame_decodes_alike_whatever_shares_its_tile(snr_db, least_errors):
    """At the higher SNR, the tiles leave enough stragglers to fill more than one pool."""
    block = Segmentation(40, 20, 1).block
    checks, llrs = block.parity_checks(NONE_KNOWN), bpsk_llrs(block, snr_db, 1280)
    together = decide(checks, llrs, 20)
    alone = [decide(checks, np.tile(frame, (TILE, 1)), 20)[0] for frame in llrs]
    assert least_errors < together.any(axis=1).sum() < 1080
    np.testing.assert_array_equal(together, alone)


@pytest.mark.kernel
@pytest.mark.parametrize("size", [1e3, 1e30, np.inf])
def test_huge_llrs_do_not_overflow(size):
    block = Segmentation(12_000, 4000, 1).block
    llrs = np.full((TILE, block.length), size)
    # These bits stay wrong, so every iteration runs and all the other LLRs reach their limits.
    llrs[:, -1] = -size
    assert not decide(block.parity_checks(NONE_KNOWN), llrs, block.bits, 10).any()


@pytest.mark.kernel
@pytest.mark.parametrize(("bits", "unknown"), [(1, [0]), (12, range(12)), (40, [0, 3, 17, 18, 39])])
def test_trying_every_word_finds_the_likeliest(bits, unknown):
    block, unknown = Segmentation(96, bits, 1).block, np.array(unknown)
    digits = np.arange(2 ** len(unknown))[:, None] >> np.arange(len(unknown)) & 1
    messages = np.zeros((len(digits), block.length), np.uint8)
    messages[:, unknown] = digits
    encoder, words = Encoder(block), slice_bits(messages)
    encoder.add_parity(words)
    signs = 1 - 2.0 * unslice_bits(words)[: len(digits)]
    llrs = bpsk_llrs(block, -20.0, 64)
    decided = np.full((2, bits), 2**32 - 1, np.uint32)
    try_every_word(encoder.generator(unknown), unknown, fixed_point(tile_signal(llrs)), decided)
    likeliest = (fixed_point(llrs) @ signs.T).argmax(axis=1)
    assert likeliest.any()
    np.testing.assert_array_equal(unslice_bits(decided)[:, unknown], digits[likeliest])


def test_the_row_goes_where_it_buys_more_than_in_the_punctured_columns():
    code = Segmentation(1024, 512, 1)
    llrs = bpsk_llrs(code.block, 0.2, 960)

    def errors(known):
        decided = decide(code.block.parity_checks(known), llrs, 512)
        return np.delete(decided, known, axis=1).any(axis=1).sum()

    punctured = np.arange(128)
    assert 2 * errors(measured_row(code, 128)) < errors(punctured) < errors(NONE_KNOWN) / 2
