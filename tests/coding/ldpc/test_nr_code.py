"""The 5G code against other programs' sizes and codewords."""

import csv
import hashlib
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachecast.coding.ldpc.family import NrLdpcFamily
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.tile import (
    TILE,
    aligned_zeros,
    slice_bits,
)

OWNER_AND_OTHER = (Listener(1.0, True), Listener(1.0, False))


def build(shape, levels, power=1.0, iterations=50):
    setting = LayerSetting(shape, power, OWNER_AND_OTHER)
    return NrLdpcFamily(iterations).build(setting, Variant(levels), layer=0, seed=0)


def send(codec, message, gain):
    signal = aligned_zeros(np.float32, len(message), codec.segmentation.blocklength, TILE)
    codec.superpose(message, gain, signal, clear=True)
    return signal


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
