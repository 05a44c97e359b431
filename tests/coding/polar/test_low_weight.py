"""The lightest words that pass a polar code's CRC, against a list of all its words."""

import numpy as np
import pytest

from cachecast.coding.polar.low_weight import low_weight_words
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

    (found,) = low_weight_words(codec.code, bits, knows_row=True)
    assert sorted(found.tolist()) == messages[1:][weights == weights.min()].tolist()
