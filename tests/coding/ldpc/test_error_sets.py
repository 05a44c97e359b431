"""The search for low-weight codewords and trapping sets, against the checks and a full list."""

from collections import Counter

import numpy as np
import pytest

from cachecast.coding.ldpc.error_sets import codeword_weights, error_sets
from cachecast.coding.ldpc.nr_code import CORE, Encoder, Segmentation

NONE_KNOWN = np.zeros(0, np.int64)


def all_weights(code, known):
    """``[words, levels]``: the ones that each nonzero codeword sends, by encoding them all."""
    unknown = np.setdiff1d(np.arange(code.block.bits), known)
    sent = Encoder(code.block).generator(unknown)[code.interleaved(0)]
    messages = np.arange(1, 2 ** len(unknown), dtype=np.uint32)
    return (np.bitwise_count(messages[:, None, None] & sent) & 1).sum(axis=1)


@pytest.mark.parametrize(
    ("sizes", "known"),
    [((256, 256, 2), range(32)), ((256, 160, 1), range(56, 88)), ((500, 420, 1), ())],
)
def test_a_codeword_meets_every_check_and_a_trapping_set_all_but_one(sizes, known):
    block = Segmentation(*sizes).block
    sets, checks = error_sets(block, tuple(known)), block.parity_checks(NONE_KNOWN)
    bits = sets.bits.toarray()
    unmet = np.add.reduceat(bits[:, checks.positions], checks.starts[:-1], axis=1) % 2
    assert 10 < sets.is_codeword.sum() < len(bits) - 10
    np.testing.assert_array_equal(unmet.sum(axis=1), ~sets.is_codeword)
    assert not unmet[:, CORE * block.lifting_size :].any()
    assert not bits[:, list(known)].any()
    assert len({row.tobytes() for row in bits}) == len(bits)


@pytest.mark.parametrize(("sizes", "known"), [((40, 16, 1), []), ((64, 24, 1), range(4, 12))])
def test_the_search_finds_all_the_codewords_of_the_two_least_weights(sizes, known):
    code, known = Segmentation(*sizes), np.array(known, np.int64)
    found, listed = (
        sorted(Counter(weights(code, known).sum(axis=1).tolist()).items())[:2]
        for weights in (codeword_weights, all_weights)
    )
    assert found == listed


@pytest.mark.parametrize(("sizes", "known"), [((256, 8, 1), []), ((30, 40, 2), range(3, 34))])
def test_a_tiny_block_has_the_weights_of_all_its_words(sizes, known):
    code, known = Segmentation(*sizes), np.array(known, np.int64)
    np.testing.assert_array_equal(codeword_weights(code, known), all_weights(code, known))
    sets = error_sets(code.block, tuple(known))
    np.testing.assert_array_equal(sets.weights(code), all_weights(code, known))
