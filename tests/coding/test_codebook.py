import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from settings import THREE_USER, one_link, simulate

from cachecast.coding.codebook import NearestWord, draw_words
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.tile import tile_signal


@pytest.mark.kernel
@given(
    length=st.sampled_from([1, 2, 7, 64, 300, 5000]),
    row_bits=st.integers(0, 4),
    column_bits=st.integers(0, 7),
    noise=st.sampled_from([0, 1e-4, 1, 1e6]),
    spherical=st.booleans(),
)
def test_the_search_finds_the_nearest_word_of_the_row(
    length, row_bits, column_bits, noise, spherical
):
    rng, count = np.random.default_rng(1), 1 << column_bits
    words = draw_words(LayerShape(length, row_bits, column_bits), spherical, 0, 1)
    sent = rng.integers(0, len(words), 32)
    received = (words[sent] + noise * rng.standard_normal((32, length))).astype(np.float32)
    received[0] = 0
    firsts = sent // count * count
    found = NearestWord(words).search(tile_signal(received), 1.0, firsts, count)
    for frame, first, word in zip(received.astype(float), firsts, found, strict=True):
        row = words[first : first + count].astype(float)
        scores = row @ frame - (row**2).sum(axis=1) / 2
        assert 0 <= word - first < count
        assert scores[word - first] == pytest.approx(scores.max(), rel=1e-12, abs=1e-9)


@pytest.mark.parametrize(
    ("code", "expected"),
    [("gaussian", [0.0198, 0.0354, 0.0354]), ("spherical", [0.0072, 0.0135, 0.0132])],
)
def test_codebooks_averaged_over_seeds_meet_the_ensemble_values(code, expected):
    keys = THREE_USER | {"code": code, "blocklength": 8, "layer_powers": (400, 40, 4)}
    rates = []
    for seed in range(150):
        link = design_point(Setting(**keys, seed=seed)).waveform_link()
        # The ensemble is of words as they are drawn, whose power is right only on average.
        for codec in link.codecs:
            codec.scale = 1.0
        rates.append(link.tally(0, 1024).layer_errors.sum(1) / 1024)
    standard_error = np.std(rates, axis=0) / np.sqrt(len(rates))
    assert (abs(np.mean(rates, axis=0) - expected) < 4 * standard_error).all()


def test_a_million_words_are_searched():
    keys = one_link(1.25) | {"code": "spherical", "blocklength": 16}
    assert simulate(64, **keys, margin_db=15).frame_errors == 0
    assert simulate(64, **keys, margin_db=-6).frame_errors > 55


def test_a_codebook_too_large_to_store_points_to_the_ensemble():
    with pytest.raises(Impossible, match=r"2\^40 words.*gaussian-ensemble"):
        Designer(Setting(**one_link(0.5), code="gaussian", blocklength=80)).check()
