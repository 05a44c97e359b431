"""Users who search one codebook, against explicit words that all of them see."""

import math

import numpy as np
import pytest

from cachecast.phy.ensemble.competitors import log_win
from cachecast.phy.ensemble.decoding import new_codebook, read_codebook
from cachecast.phy.ensemble.draws import new_draws

#: Every statistical bound here is this many standard deviations.
DEVIATIONS = 4.5
both_kinds = pytest.mark.parametrize("spherical", [False, True])


def three_users_alike(n, spherical, counts, spread):
    """One layer whose users share most of their disturbance, of the variance `spread`²."""
    book, axes = new_codebook(n, spherical, 3, 2), min(n, 5)
    book.sent[0] = math.sqrt(n)
    shape = np.array([[-0.1, 1, 0.2, 0, 0], [-0.1, 0.9, 0, 0.4, 0], [-0.1, 1, -0.1, 0.1, 0.3]])
    shape[:, 0] /= math.sqrt(n) / 2
    book.disturbances[:, :axes] = (spread * math.sqrt(n) * shape)[:, :axes]
    for user, w in enumerate(book.disturbances):
        book.products[user] = n, book.sent @ w, w @ w
        book.log_chances[user] = log_win(spherical, n, *book.products[user], 0.5)
    book.log_counts[:] = np.log(counts)
    return book


def chances_of_one_word(book, words, random):
    """``[8]``: how often an explicit word fools each set of the three users, as a bit mask."""
    n, axes = book.blocklength, min(book.blocklength, 5)
    word = random.standard_normal((words, axes))
    energy = np.vecdot(word, word) + (random.chisquare(n - axes, words) if n > axes else 0)
    if book.spherical:
        word, energy = word * np.sqrt(n / energy)[:, None], np.full(words, n)
    residuals = (book.sent + book.disturbances)[:, :axes]
    wins = 2 * (word - book.sent[:axes]) @ residuals.T > energy[:, None] - n
    return np.bincount(wins @ [1, 2, 4], minlength=8) / words


def chances_of_the_codebook(one_word, counts):
    """The same for all the words, of which user k reads the first `counts[k]`."""
    sets, law, read = np.arange(8), np.eye(8)[0], 0
    for count in sorted(counts):
        readers = (np.array(counts) >= count) @ [1, 2, 4]
        step = [np.bincount(failed | (sets & readers), one_word, 8) for failed in sets]
        law, read = law @ np.linalg.matrix_power(step, count - read), count
    return law


@both_kinds
@pytest.mark.parametrize(
    ("n", "spread", "counts"),
    [
        (2, 3.0, (1, 1, 1)),
        (3, 1.0, (1, 3, 3)),
        (8, 1.4, (15, 7, 15)),
        (40, 3.0, (15, 31, 31)),
        (10**6, 480.0, (31, 31, 15)),
    ],
)
def test_every_set_of_users_fails_as_often_as_with_explicit_words(n, spread, counts, spherical):
    random, frames, words = np.random.default_rng(1), 4000, 400_000
    book, draws = three_users_alike(n, spherical, counts, spread), new_draws(1)
    law = chances_of_the_codebook(chances_of_one_word(book, words, random), counts)
    assert law[0] > 0.1 and law[7] > 0.05
    for forced in (-1, 0, 1):
        expected = law * (forced < 0 or np.arange(8) >> forced & 1)
        expected /= expected.sum()
        seen = np.zeros(8)
        for draw in random.random(frames):
            book.reading[:], book.fooled[:] = True, False
            read_codebook(book, draws, forced, draw)
            seen[book.fooled @ [1, 2, 4]] += 1
        variance = frames * expected * (1 - expected) * (1 + frames * max(counts) / words)
        assert np.all(np.abs(seen - frames * expected) <= DEVIATIONS * np.sqrt(variance) + 1)


@both_kinds
@pytest.mark.parametrize(("n", "spread"), [(64, 0.1), (10**4, 1.0), (10**7, 1e-3), (10**7, 50.0)])
def test_each_user_keeps_its_chance_among_more_words_than_a_float_holds(n, spread, spherical):
    book, draws, frames = three_users_alike(n, spherical, (1, 1, 1), spread), new_draws(2), 1500
    # The first two users are one and the same, but the first reads half as many words.
    for field in book.disturbances, book.products, book.log_chances:
        field[1] = field[0]
    book.log_counts[:] = np.log([0.5, 1, 1]) - book.log_chances
    seen = np.zeros(3)
    for draw in np.random.default_rng(2).random(frames):
        book.reading[:], book.fooled[:] = True, False
        read_codebook(book, draws, -1, draw)
        seen += book.fooled
        assert book.fooled[1] or not book.fooled[0]
    expected = -np.expm1([-0.5, -1, -1])
    assert seen / frames == pytest.approx(expected, abs=DEVIATIONS * 0.5 / math.sqrt(frames))
