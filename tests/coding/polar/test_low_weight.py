"""The lightest words that pass a polar code's checks, against a list of all its words."""

import numpy as np
import pytest

from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.kernels.tile import TILE, aligned_zeros, slice_bits, untile_signal


@pytest.mark.parametrize(("n", "crc_bits", "row_bits"), [(32, 2, 0), (32, 3, 2), (24, 2, 0)])
def test_the_lightest_words_are_all_found(n, crc_bits, row_bits):
    bits = 13
    setting = LayerSetting(LayerShape(n, row_bits, bits - row_bits), 3.0, (Listener(1.0, True),))
    codec = ListPolarFamily(4).build(setting, Variant(1, crc_bits), layer=0, seed=0)
    messages = np.arange(2 ** (bits - row_bits))[:, None] >> np.arange(bits)[::-1] & 1
    signal = aligned_zeros(np.float32, len(messages) // TILE, n, TILE)
    codec.superpose(slice_bits(messages), 1.0, signal, clear=True)
    words = untile_signal(signal)
    weights = (words[1:] != words[0]).sum(axis=1)

    (found,) = codec.low_weight_words(knows_row=True)
    assert sorted(found.tolist()) == messages[1:][weights == weights.min()].tolist()


@pytest.mark.parametrize(("dynamic", "shaping"), [(True, False), (False, True), (True, True)])
def test_words_pass_the_dynamic_checks_and_carry_their_shaping_bits(dynamic, shaping):
    setting = LayerSetting(LayerShape(32, 4, 28), 3.0, (Listener(1.0, False),))
    family = ListPolarFamily(4, 2, dynamic=dynamic, shaping=shaping)
    codec = family.build(setting, family.variants(setting.shape, -3)[-1], layer=0, seed=0)
    sent = codec.with_shaping_bits(np.random.default_rng(0).integers(0, 2**32, (1, 32), np.uint32))
    before, after = aligned_zeros(np.float32, 2, 1, 32, TILE)
    codec.superpose(sent, 1.0, before, clear=True)
    groups = codec.low_weight_words(knows_row=False)
    assert groups
    for words in groups:
        codec.superpose(sent ^ slice_bits(words[:TILE]), 1.0, after, clear=True)
        # Each changes one level, in the same power of two of symbols.
        changes = np.abs(untile_signal(after - before))[: len(words)]
        (weight,) = set((changes > 0).sum(axis=1).tolist())
        assert weight.bit_count() == 1
        assert np.ptp(changes[changes > 0]) < 1e-5
