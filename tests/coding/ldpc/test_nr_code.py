"""The 5G code against other programs' codewords, CommPy's decoder and published error rates."""

import csv
import hashlib
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from commpy import LDPCCode
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from cachecast.coding.ldpc.decoder import SparseRows, decode
from cachecast.coding.ldpc.family import NrLdpcFamily
from cachecast.coding.ldpc.gray_pam import GrayDemapper, gray_terms
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.coding.ldpc.row_placement import candidate_orders, row_positions
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.tile import (
    TILE,
    aligned_zeros,
    count_tiles,
    slice_bits,
    tile_signal,
    unslice_bits,
    untile_signal,
)

NONE_KNOWN = np.zeros(0, np.int64)
OWNER_AND_OTHER = (Listener(1.0, True), Listener(1.0, False))


def build(shape, levels, power=1.0, iterations=50):
    setting = LayerSetting(shape, power, OWNER_AND_OTHER)
    return NrLdpcFamily(iterations).build(setting, Variant(levels), layer=0, seed=0)


def send(codec, message, gain):
    signal = aligned_zeros(np.float32, len(message), codec.segmentation.blocklength, TILE)
    codec.superpose(message, gain, signal, clear=True)
    return signal


def bpsk_llrs(block, snr_db, frames, seed=0):
    """``[frames, length]``: the LLRs of the all-zero word."""
    snrs = 10 ** (snr_db / 10) * np.bincount(block.rate_matching(), minlength=block.length)
    noise = np.random.default_rng(seed).standard_normal((frames, block.length), np.float32)
    return 2 * snrs + 2 * np.sqrt(snrs) * noise


def decide(checks, llrs, bits, iterations=50):
    decided = np.zeros((count_tiles(len(llrs)), bits), np.uint32)
    decode(checks, iterations, tile_signal(llrs), decided)
    return unslice_bits(decided)[: len(llrs)]


def read_table(name):
    lines = Path(__file__).parents[2].joinpath("data", name).read_text().splitlines()
    return list(csv.DictReader(line for line in lines if line[0] != "#"))


def test_graphs_blocks_lifting_sizes_and_fillers_equal_py3gpps_at_every_limit():
    cases = read_table("ldpc_5g_sizes.csv")
    assert len(cases) == 40
    for case in cases:
        _, bits, sent, *expected = map(int, case.values())
        code = Segmentation(sent, bits, 1)
        graph, size = code.block.graph, code.block.lifting_size
        fillers = graph.systematic_columns * size - code.block.bits
        assert [graph.number, code.blocks, size, fillers] == expected, case


def test_codewords_equal_those_of_sionna_and_py3gpp():
    sizes = {1: set(), 2: set()}
    for case in read_table("ldpc_5g_digests.csv"):
        length, bits, levels, graph, size, blocks = map(int, list(case.values())[:-1])
        octets = np.frombuffer(hashlib.shake_128(b"message").digest(bits), np.uint8)
        codec = build(LayerShape(length, 0, bits), levels)
        message = slice_bits(np.unpackbits(octets)[np.newaxis, :bits])
        symbols = np.rint(send(codec, message, math.sqrt((4**levels - 1) / 3))[0, :, 0])
        assert hashlib.sha256(symbols.astype(np.int8)).hexdigest()[:16] == case["digest"], case
        block = codec.segmentation.block
        assert (block.graph.number, block.lifting_size) == (graph, size)
        assert codec.segmentation.blocks == blocks
        sizes[graph].add(size)
    # The standard has 51 lifting sizes, and never picks graph 1 with the 13 smallest.
    assert (len(sizes[1]), len(sizes[2])) == (38, 51)


@pytest.mark.kernel
@settings(max_examples=40)
@given(
    bits=st.integers(1, 40) | st.integers(1, 20_000),
    row_share=st.floats(0, 1),
    code_rate=st.floats(0.05, 0.95),
    levels=st.integers(1, 4),
)
def test_every_layer_that_is_offered_decodes_its_own_words(bits, row_share, code_rate, levels):
    row = round(row_share * bits)
    shape = LayerShape(math.ceil(bits / code_rate / levels), row, bits - row)
    try:
        NrLdpcFamily(50, levels).variants(shape, 0.0)
    except Impossible:
        assert bits < 200
        return
    codec = build(shape, levels, power=1e4)
    message = np.random.default_rng(bits).integers(0, 2**32, (1, bits), np.uint32)
    codec.scrambler = np.random.default_rng(0).integers(0, 2**32, codec.scrambler.shape, np.uint32)
    for listener, given_bits in enumerate((row, 0)):
        decoded = ~message
        decoded[:, :given_bits] = message[:, :given_bits]
        codec.decode(listener, send(codec, message, 100.0), decoded)
        np.testing.assert_array_equal(decoded, message)


@pytest.mark.kernel
@pytest.mark.parametrize("levels", [1, 2, 3])
@pytest.mark.parametrize("later", [(), (0.5,), (0.2, 0.4)])
def test_the_llrs_lose_no_information_against_a_sum_over_all_points(levels, later):
    rng, terms = np.random.default_rng(0), gray_terms(levels) * 2**levels
    labels = np.array(list(itertools.product((0, 1), repeat=levels + len(later))))
    signs = 1 - 2 * labels
    points = np.cumprod(signs[:, :levels], axis=1) @ terms + signs[:, levels:] @ np.array(later)
    sent = rng.integers(0, len(points), (TILE, 400))
    y = points[sent] + rng.standard_normal(sent.shape)
    positions = np.arange(400 * levels).reshape(400, levels)
    llrs = aligned_zeros(np.float32, 1, positions.size, TILE)
    zeros = np.zeros_like(positions, np.uint32)
    demapper = GrayDemapper(terms, np.array(later), 1.0)
    demapper.demap(tile_signal(y), 0, positions, zeros.T[None].copy(), zeros.reshape(1, -1), llrs)
    metrics = -((y[..., np.newaxis] - points) ** 2) / 2
    for level in range(levels):
        zero, one = (logsumexp(metrics[..., labels[:, level] == bit], axis=2) for bit in (0, 1))
        ours, exact = (
            np.logaddexp(0, -signs[sent, level] * llr).mean()
            for llr in (untile_signal(llrs)[:, level::levels], zero - one)
        )
        assert ours == pytest.approx(exact, abs=0.002)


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
def test_a_frame_decodes_alike_whatever_shares_its_tile():
    block = Segmentation(40, 20, 1).block
    checks, llrs = block.parity_checks(NONE_KNOWN), bpsk_llrs(block, 0.0, 640)
    together = decide(checks, llrs, 20)
    alone = [decide(checks, np.tile(frame, (TILE, 1)), 20)[0] for frame in llrs]
    assert 100 < together.any(axis=1).sum() < 540
    np.testing.assert_array_equal(together, alone)


@pytest.mark.kernel
@pytest.mark.parametrize("size", [1e3, 1e30, np.inf])
def test_huge_llrs_do_not_overflow(size):
    block = Segmentation(12_000, 4000, 1).block
    llrs = np.full((TILE, block.length), size)
    # These bits stay wrong, so every iteration runs and all the other LLRs reach their limits.
    llrs[:, -1] = -size
    assert not decide(block.parity_checks(NONE_KNOWN), llrs, block.bits, 10).any()


def test_the_row_goes_where_it_buys_more_than_in_the_punctured_columns():
    code = Segmentation(1024, 512, 1)
    llrs = bpsk_llrs(code.block, 0.2, 960)

    def errors(known):
        decided = decide(code.block.parity_checks(known), llrs, 512)
        return np.delete(decided, known, axis=1).any(axis=1).sum()

    punctured = np.arange(128)
    assert set(candidate_orders(code)[2][:128]) == set(punctured)
    assert 2 * errors(row_positions(code, 128)) < errors(punctured) < errors(NONE_KNOWN) / 2


@pytest.mark.parametrize(
    ("shape", "levels", "words"),
    [
        (LayerShape(2**20 + 1, 0, 8), None, "above the limit"),
        (LayerShape(100, 0, 8), 5, "use 1 .QPSK. to 4"),
        (LayerShape(1000, 0, 3801), None, "lower subfile_rates"),
        (LayerShape(1000, 0, 951), 1, "use 2"),
        # Too little of the core parity would be sent to find the punctured bits.
        (LayerShape(21, 0, 19), 1, "use 2"),
    ],
)
def test_a_layer_that_the_code_cannot_carry_is_refused(shape, levels, words):
    with pytest.raises(Impossible, match=words):
        NrLdpcFamily(50, levels).variants(shape, 0.0)
