import numpy as np
import pytest
from numba import njit
from scipy import special, stats

from cachecast.phy.channel.gaussian import GaussianChannel
from cachecast.phy.kernels.vector import load, store
from cachecast.phy.noise import BLOCK, normal_pair, random_words

pytestmark = pytest.mark.kernel


def plain_philox(counter, key):
    c0, c1, c2, c3 = counter
    for step in range(10):
        key0 = (key + step * 0x9E3779B9) % 2**32
        key1 = ((key >> 32) + step * 0xBB67AE85) % 2**32
        high0, low0 = divmod(c0 * 0xD2511F53, 2**32)
        high2, low2 = divmod(c2 * 0xCD9E8D57, 2**32)
        c0, c1, c2, c3 = high2 ^ c1 ^ key0, low2, high0 ^ c3 ^ key1, low0
    return c0, c1, c2, c3


def test_the_twin_gives_the_known_answers_of_random123():
    assert plain_philox((0, 0, 0, 0), 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    digits_of_pi = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344), 0x299F31D0A4093822
    assert plain_philox(*digits_of_pi) == (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)


def test_words_are_philox_of_their_place():
    key, purpose, first_tile = 2**64 - 12345, 3, 2**32 - 1
    words = np.zeros((2, 2 * BLOCK), np.uint32)
    random_words(np.uint64(key), purpose, first_tile, words)
    for tile, drawn in enumerate(words, first_tile):
        counters = [(at, purpose, tile % 2**32, tile >> 32) for at in range(len(drawn) // 4)]
        expected = [word for counter in counters for word in plain_philox(counter, key)]
        assert sorted(drawn) == sorted(expected)


@njit
def _normals(first, second, out):
    for at in range(0, len(first), 32):
        even, odd = normal_pair(load(first, at, 32), load(second, at, 32))
        store(out, at, even)
        store(out, len(first) + at, odd)


def test_box_muller_has_the_exact_radius_out_to_the_far_tail():
    first, second = np.random.default_rng(0).integers(0, 2**32, (2, 4096), np.uint32)
    first[:32], second[0] = 2 ** np.arange(32) - 1, 0
    out = np.zeros((2, 4096), np.float32)
    _normals(first, second, out)
    radius = np.sqrt(-2 * np.log((first + ((second & 255) + 0.5) / 256) / 2**32))
    np.testing.assert_allclose(np.hypot(*out) ** 2, radius**2, rtol=2e-6, atol=3e-7)
    assert np.hypot(*out[:, 0]) > 7.5


def noise(user, first_tile, tiles, length, variance=1.0, stream=7):
    received = np.zeros((tiles, length, 32), np.float32)
    GaussianChannel((variance,) * 2, stream).carry(user, first_tile, received, received)
    return received


def plain_xoshiro(state, count):
    """xoshiro128+, as its authors state it."""

    def rotate(word, bits):
        return (word << bits | word >> 32 - bits) % 2**32

    s, words = [int(word) for word in state], []
    for _ in range(count):
        words.append((s[0] + s[3]) % 2**32)
        shifted = (s[1] << 9) % 2**32
        for target, source in (2, 0), (3, 1), (1, 2), (0, 3):
            s[target] ^= s[source]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 11)
    return words


def test_the_twin_gives_the_known_answers_of_rand_xoshiro():
    """The Rust crate's test vector, which it took from the reference implementation."""
    known = [5, 12295, 25178119, 27286542, 39879690, 1140358681, 3276312097, 4110231701]
    assert plain_xoshiro((1, 2, 3, 4), 8) == known


def test_each_frame_has_box_muller_noise_from_its_own_generator():
    """With the test of the radius, this shows that the channel itself reaches 7.5 deviations."""
    user, tile, length = 1, 2**32 + 5, 131
    states = np.zeros((1, BLOCK), np.uint32)
    random_words(np.uint64(7), 1 + user, tile, states)
    words = np.array([plain_xoshiro(state, length + 1) for state in states.reshape(4, 32).T]).T
    first, second = words[0::2], words[1::2]
    radius = np.sqrt(-2 * np.log((first + ((second & 255) + 0.5) / 256) / 2**32))
    angle = ((((second >> 8) + 2**22) % 2**23 + 0.5) / 2**23 - 0.5) * np.pi
    pairs = radius * np.cos(angle) * (1 - 2 * (second >> 31)), radius * np.sin(angle)
    expected = np.stack(pairs, axis=1).reshape(-1, 32)[:length]
    np.testing.assert_allclose(noise(user, tile, 1, length)[0], expected, atol=1e-5)


def test_noise_has_the_gaussian_law_out_into_both_tails():
    """2²⁶ samples. Each tail count lies within its Poisson limits, and the bulk passes χ²."""
    limits = np.array([3.0, 3.5, 4.0, 4.5, 5.0, 5.5])
    beyond, count = np.zeros((2, len(limits)), int), 0
    for first_tile in range(0, 2048, 64):
        samples = noise(0, first_tile, 64, 1024).ravel()
        far = samples[np.abs(samples) > limits[0]]
        beyond += [(sign * far[:, None] > limits).sum(axis=0) for sign in (1, -1)]
        count += len(samples)
    low, high = stats.poisson.interval(1 - 1e-4, count * stats.norm.sf(limits))
    assert ((low <= beyond) & (beyond <= high)).all()
    cells = np.bincount((special.ndtr(samples.astype(float)) * 1000).astype(int))
    assert stats.chisquare(cells).pvalue > 1e-3
    assert abs(samples.var(dtype=float) - 1) < 4 * np.sqrt(2 / len(samples))


def assert_independent(first, second):
    """χ² on an 8 × 8 table of equally likely cells, and correlations of values and of squares."""
    first, second = first.ravel().astype(float), second.ravel().astype(float)
    cells = 8 * (8 * special.ndtr(first)).astype(int) + (8 * special.ndtr(second)).astype(int)
    assert stats.chisquare(np.bincount(cells, minlength=64)).pvalue > 1e-4
    assert abs(np.mean(first * second)) < 4 / np.sqrt(first.size)
    assert abs(np.mean((first**2 - 1) * (second**2 - 1))) < 8 / np.sqrt(first.size)


@pytest.mark.parametrize(("tiles", "length"), [(8, 1023), (2048, 4)])
def test_noise_is_independent_across_users_streams_tiles_and_time(tiles, length):
    """Short frames hold only the generators' first words, where poor seeding would show."""
    first, second = (noise(user, 0, tiles, length, 4.0) / 2 for user in (0, 1))
    assert_independent(first, second)
    assert_independent(first, noise(0, 0, tiles, length, stream=8))
    assert_independent(first[::2], first[1::2])
    assert_independent(first[1::2], second[::2])
    assert_independent(first, noise(0, 2**32, tiles, length))
    for lag in {1, 2, 3, 64} & set(range(length)):
        assert_independent(
            first[:, : -lag : 2 if lag % 2 else 1], first[:, lag :: 2 if lag % 2 else 1]
        )


@pytest.mark.parametrize(("tiles", "length"), [(8, 1024), (4096, 2)])
def test_no_two_lanes_are_correlated(tiles, length):
    lanes = noise(0, 0, tiles, length).reshape(-1, 32).astype(float)
    for values in lanes, lanes**2:
        scores = np.corrcoef(values.T)[np.triu_indices(32, 1)] * np.sqrt(len(lanes))
        assert np.abs(scores).max() < stats.norm.isf(1e-3 / 2 / len(scores))
        assert stats.chi2.sf((scores**2).sum(), len(scores)) > 1e-3


@pytest.mark.parametrize("length", [1, 3, 64, 67])
def test_a_tile_has_the_same_noise_in_any_batch(length):
    np.testing.assert_array_equal(noise(0, 0, 5, length)[3:], noise(0, 3, 2, length))
