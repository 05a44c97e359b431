"""Settings and helpers that the tests of fading share."""

import math

import cachecast
from cachecast.experiments.link.point import design_point

ONE_LINK = {"subfile_rates": [0.5], "noise": [1], "fading": "rayleigh", "blocklength": 128}
TWO_USER = ONE_LINK | {"subfile_rates": [0.25, 0.25], "noise": [2, 0.5], "cache": 0.125}
THREE_USER = ONE_LINK | {"subfile_rates": [0.25] * 3, "noise": [2, 1, 0.5], "cache": 0.125}
FIGURE_4 = {"subfile_rates": [1 / 16] * 5, "noise": [2, 1.6, 1.2, 0.8, 0.4], "cache": 1 / 32}
FIGURE_3 = FIGURE_4 | {"noise": [2, 1.8, 1.6, 1.4, 1.2]}
ENSEMBLE = {"code": "gaussian-ensemble", "blocklength": 10**6}


def setting_of(base, **keys):
    (setting,) = cachecast.Study(**base | keys).settings("solve")
    return setting


def tally_of(setting, frames):
    return design_point(setting).simulator().tally(0, frames)


def is_binomial(count, trials, rate):
    return abs(count - trials * rate) < 4 * math.sqrt(trials * rate * (1 - rate))


class Uncoded:
    """Neighbouring bits make QPSK. It keeps the last noise variance that it was given."""

    name, revision = "qpsk", 1

    def build(self, layer):
        return self

    def encode(self, bits):
        return 1 - 2.0 * bits

    def decode(self, received, noise_variance, row):
        self.noise_variance = noise_variance
        return received < 0


UNCODED = ONE_LINK | {"subfile_rates": [1], "power": 10}
