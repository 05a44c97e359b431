"""Every code sends the power that is reported, and every frame has its own scramblers."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from settings import THREE_USER, spread

import cachecast
from cachecast.experiments.link.intervals import frame_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.revisions import erratum
from cachecast.experiments.storage.schema import POINTS
from cachecast.experiments.study.keys import Setting
from cachecast.phy.kernels.tile import slice_bits

TWO_BITS = {"subfile_rates": (1 / 24, 0), "noise": (2.0, 1.0), "blocklength": 24}
SCRAMBLED = [{}, {"list_size": 4}, {"code": "ldpc-5g"}, {"code": "ldpc"}]
FIXED = [{"code": "gaussian", "seed": 6}, {"code": "spherical", "seed": 2}]


class OnOff:
    """Each bit switches a share of the symbols on, so that the words' mean is far from 0."""

    name, revision, constant_energy = "on-off", 1, False

    def __repr__(self):
        return self.name

    def build(self, layer):
        codec = OnOff()
        codec.places = np.arange(layer.blocklength) % layer.bits
        return codec

    def encode(self, bits):
        return math.sqrt(2) * bits[:, self.places]

    def decode(self, received, noise_variance, row):
        return (received - math.sqrt(0.5)) @ np.eye(self.places.max() + 1)[self.places] > 0


class Pilots(OnOff):
    """BPSK with a symbol for each bit. All the other symbols are +1."""

    name, constant_energy = "pilots", True

    def build(self, layer):
        codec = Pilots()
        codec.spare = layer.blocklength - layer.bits
        return codec

    def encode(self, bits):
        return 1.0 - 2.0 * np.pad(bits, ((0, 0), (0, self.spare)))


def assert_sends_its_power(keys, frames):
    link = cachecast.Link(cachecast.Study(**keys, power=40))
    powers = np.mean(link.transmit(frames).signal.astype(float) ** 2, axis=1)
    assert powers.mean() == pytest.approx(40, abs=4 * powers.std() / math.sqrt(frames) + 1e-4)


@pytest.mark.parametrize("code", [*SCRAMBLED, *FIXED, {"code": OnOff()}], ids=str)
@pytest.mark.parametrize(
    "network",
    [
        TWO_BITS,
        TWO_BITS | {"access": "tdma"},
        THREE_USER | {"blocklength": 8},
        # One of these layers' twelve bits is the XOR of others.
        THREE_USER | {"blocklength": 8, "scheme": "superposition", "cache": 0.5},
    ],
    ids=["two bits", "tdma", "three users", "dependent messages"],
)
def test_the_mean_power_sent_is_the_power_reported(code, network):
    assert_sends_its_power(network | code, 2000 if code == {"code": "ldpc"} else 40_000)


@pytest.mark.parametrize(
    "code", [{}, {"code": "ldpc-5g"}, {"code": "ldpc"}], ids=["polar", "ldpc-5g", "ldpc"]
)
def test_nearly_empty_levels_send_the_power_reported(code):
    one_bit = {"subfile_rates": (1 / 16,), "noise": (1,), "blocklength": 16, "levels": 4}
    assert_sends_its_power(one_bit | code, 2000)


def test_a_code_too_large_to_list_has_its_cross_terms_made_up_for():
    keys = {"subfile_rates": (0.25, 0), "noise": (2, 1), "blocklength": 256, "code": Pilots()}
    assert_sends_its_power(keys, 2000)


def test_one_stored_bit_does_not_beat_antipodal_words():
    keys = {"subfile_bits": [1], "noise": [1], "code": "gaussian", "blocklength": 4, "seed": 6}
    (gap,) = cachecast.gap(cachecast.Study(**keys), workers=1).gaps.rows()
    antipodal_db = 10 * math.log10(ndtri(0.01) ** 2 / 4 / (2**0.5 - 1))
    assert gap["gap_db"] > antipodal_db > 1.31

    study = cachecast.Study(**keys, power=2)
    first, second = np.unique(cachecast.Link(study).transmit(64).signal, axis=0)
    assert np.mean([first**2, second**2]) == pytest.approx(2)
    exact = ndtr(-np.linalg.norm(first - second) / 2)
    errors = design_point(study.settings()[0]).simulator().tally(0, 40_000).frame_errors
    assert errors / 40_000 == pytest.approx(exact, abs=spread(exact, 40_000))


def test_plain_frames_and_tilted_ones_measure_one_system():
    """With one scrambler for all frames, these layers err about half as often."""
    keys = TWO_BITS | {"margin_db": 10.3}
    plain = design_point(Setting(**keys)).simulator().tally(0, 1_500_000)
    point = design_point(Setting(**keys, sampling="rare"))
    tilted = frame_estimate(point.simulator().tally(0, 6400), "rare")
    assert point.sampler == "tilting"
    deviation = math.sqrt(1 / plain.frame_errors + 1 / tilted.errors)
    assert abs(math.log(plain.frame_errors / plain.frames / tilted.rate)) < 4 * deviation < 0.3


@pytest.mark.parametrize("code", SCRAMBLED, ids=str)
def test_scramblers_follow_the_seed_and_the_frames_number_alone(code):
    def scramblers(*calls, seed=1):
        link = cachecast.Link(cachecast.Study(**TWO_BITS | code, margin_db=9, seed=seed))
        return np.vstack([np.hstack(link.transmit(frames).scramblers) for frames in calls])

    whole = scramblers(256)
    np.testing.assert_array_equal(whole, scramblers(32, 160, 64))
    # No two frames, layers or seeds share a sequence, and no two positions share their bits.
    rows = np.vstack([whole, scramblers(256, seed=2)]).reshape(-1, 24)
    assert len(np.unique(rows, axis=0)) >= len(rows) - 2
    words = slice_bits(whole.reshape(256, -1))
    assert len(np.unique(words)) == words.size
    assert whole.mean() == pytest.approx(0.5, abs=spread(0.5, whole.size))


@pytest.mark.parametrize("code", SCRAMBLED, ids=str)
def test_a_link_receives_earlier_frames_and_chosen_ones(code):
    link = cachecast.Link(cachecast.Study(**THREE_USER | code, blocklength=32, margin_db=25))
    earlier, sent = link.transmit(5), link.transmit(5)
    got = link.receive(link.channel(earlier.signal), earlier.caches)
    np.testing.assert_array_equal(got.files, earlier.files)
    received = link.channel(sent.signal)
    np.testing.assert_array_equal(link.receive(received, list(sent.caches)).files, sent.files)

    caches, scramblers = ([part[2:4] for part in parts] for parts in (sent.caches, sent.scramblers))
    got = link.receive(received[:, 2:4], caches, scramblers=scramblers)
    np.testing.assert_array_equal(got.files, sent.files[:, 2:4])
    with pytest.raises(cachecast.InputError, match="give scramblers="):
        link.receive(received[:, 2:4], caches)


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({}, "one scrambler"),
        ({"sampler": None}, "one scrambler"),
        ({"sampler": "annealing", "code": "ldpc"}, "one scrambler"),
        ({"sampler": "tilting"}, None),
        ({"access": "tdma"}, None),
        ({"column_bits": [64, 8]}, None),
        ({"code": "gaussian", "measured_power": 1.05}, "more or less"),
        ({"code": "spherical"}, None),
        ({"code": "gaussian", "measured_power": 1.05, "column_bits": [16, 16]}, None),
        ({"code": "mine", "measured_power": 1.5, "column_bits": [16, 16]}, "more or less"),
        ({"code": "gaussian", "measured_power": 0.5, "power_constraint": "per-frame"}, None),
    ],
)
def test_only_the_stored_points_that_were_wrong_get_an_erratum(columns, reason):
    point = {"revision": 6, "sampler": "plain", "frames": 100, "error_rate": 0.1, "power": 1.0}
    layers = {"row_bits": [0, 0], "column_bits": [1, 1], "measured_power": 1.0}
    found = erratum(dict.fromkeys(POINTS) | vars(Setting(**TWO_BITS)) | point | layers | columns)
    assert found is None if reason is None else reason in found
