"""Users who search one codebook, against explicit words that all of them see."""

import math
from dataclasses import replace

import numpy as np
import pytest
from ensemble_twins import fresh_codebooks

import cachecast
from cachecast.experiments.link.point import design_point
from cachecast.experiments.revisions import erratum
from cachecast.phy.broadcast import Broadcast
from cachecast.phy.design.power_limit import Orthogonalised
from cachecast.phy.ensemble.draws import new_draws
from cachecast.phy.ensemble.rivals import log_rival
from cachecast.phy.ensemble.shared_codebook import new_codebook, read_codebook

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
        book.log_chances[user] = log_rival(spherical, n, *book.products[user], 0.5)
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


def explicit_failures(point, frames):
    """``[users, frames]``: who fails with explicit codebooks, in the system of a designed point."""
    setting, sent, design = point.setting, point.broadcast, point.design
    options = {"spherical": setting.code == "spherical-ensemble"}
    if setting.fading != "none":
        options["gains"] = np.random.default_rng(9).exponential(size=(len(sent.noise), frames))
    if setting.access == "superposed":
        limit = design.power if setting.power_constraint == "per-frame" else None
        options |= {"orthogonal": design.limit == Orthogonalised(), "limit": limit}
        return fresh_codebooks(sent, design.sent_powers, frames, **options)[0].any(axis=1)
    failed = np.zeros((len(sent.noise), frames), bool)
    for j, shape in enumerate(sent.shapes):
        depths = tuple(int(user in sent.users(j)) for user in range(len(sent.noise)))
        alone = Broadcast(sent.noise, (shape,), (sent.owners[j],), depths)
        limit = design.limit.slot_limits(sent, design.sent_powers)[j]
        power = design.sent_powers[j]
        failed |= fresh_codebooks(alone, [power], frames, limit=limit, seed=j, **options)[0][:, 0]
    return failed


@pytest.mark.parametrize("code", ["gaussian-ensemble", "spherical-ensemble"])
@pytest.mark.parametrize(
    "keys",
    [
        {"layer_powers": [60, 15]},
        {"layer_powers": [60, 15], "power_constraint": "per-frame"},
        {"layer_powers": [300, 60], "fading": "rayleigh"},
        {"access": "tdma", "power": 6},
        {"access": "tdma", "power": 100, "subfile_bits": [1, 1, 1], "cache": 1 / 6},
        {"access": "tdma", "power": 6, "power_constraint": "per-frame"},
        {"access": "tdma", "power": 40, "fading": "rayleigh"},
    ],
    ids=str,
)
def test_some_user_fails_as_often_as_with_explicit_codebooks(code, keys):
    system = {"subfile_bits": [1, 1, 0], "noise": [1.1, 1, 0.9], "blocklength": 6}
    study = cachecast.Study(**system | keys, code=code, demand=[1, 2, 2])
    (setting,) = study.settings("run")
    failed = explicit_failures(design_point(setting), 20_000)
    truths = np.append(failed.mean(axis=1), failed.any(axis=0).mean())
    for sampling in "plain", "rare":
        tally = design_point(replace(setting, sampling=sampling)).simulator().tally(0, 60_000)
        rates = np.append(tally.user_weight_sum, tally.weight_sum) / tally.frames
        squares = np.append(tally.user_weight_square_sum, tally.weight_square_sum) / tally.frames
        deviations = np.sqrt((squares - rates**2) / tally.frames + rates / failed.shape[1])
        assert np.all(np.abs(rates - truths) < DEVIATIONS * deviations)


def test_the_gap_of_five_users_at_a_short_blocklength():
    """Weighting explicit shared words gives 12.23 dB. Words of each user's own give 12.41."""
    study = cachecast.Study(
        subfile_rates=[1, 0, 0, 0, 0],
        noise=[2, 1.8, 1.6, 1.4, 1.2],
        code="gaussian-ensemble",
        blocklength=64,
        precision_db=0.02,
    )
    (gap,) = cachecast.gap(study, workers=1).gaps.rows()
    assert gap["gap_db"] == pytest.approx(12.23, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "was_wrong"),
    [
        ({"blocklength": 64}, True),
        ({"blocklength": 64, "error_event": "each-user"}, False),
        ({"blocklength": 64, "subfile_rates": [1], "noise": [2], "margin_db": 1}, False),
        ({"blocklength": 10**6, "margin_db": 0.05}, False),
    ],
)
def test_only_rows_whose_users_could_be_fooled_together_have_the_erratum(keys, was_wrong):
    system = {"subfile_rates": [1, 0, 0, 0, 0], "noise": [2, 1.8, 1.6, 1.4, 1.2], "margin_db": 9}
    study = cachecast.Study(**system | keys, code="gaussian-ensemble")
    (row,) = cachecast.run(study, workers=1).points.rows()
    assert row["frame_errors"] > 0
    assert ("one codebook" in (erratum(row | {"revision": 6}) or "")) == was_wrong
