"""Predictors that are wrong on purpose, and a code without one, for the checks of tuning."""

import contextlib
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from scipy import special

from cachecast.experiments.design.designer import Designer
from cachecast.phy.code_interface import WrappedCode


@dataclass(frozen=True)
class Wrong(WrappedCode):
    """In the layer of `owner`, it asks for `db` more power and has `slope` times the slope."""

    owner: int
    db: float = 0.0
    slope: float = 1.0

    def log_errors(self, setting, variant):
        if setting.owner != self.owner:
            return self.code.log_errors(setting, variant)
        weaker = replace(setting, power=setting.power / 10 ** (self.db / 10))
        errors = self.code.log_errors(weaker, variant)
        if self.slope == 1:
            return errors
        return special.log_ndtr(self.slope * special.ndtri_exp(np.minimum(errors, -1e-300)))


@contextlib.contextmanager
def wrong_predictor(owner, **fault):
    """Every design in this process is proposed by a `Wrong` predictor."""
    right = Designer.predictor.func
    with mock.patch.object(
        Designer, "predictor", property(lambda d: Wrong(right(d), owner, **fault))
    ):
        yield


class Repetition:
    """A user's code, in which each bit has an equal share of the symbols."""

    name, revision = "repetition", 1

    def __init__(self, *, scrambled=True, constant_energy=True):
        self.scrambled, self.constant_energy = scrambled, constant_energy

    def build(self, layer):
        codec = Repetition()
        codec.spread = np.arange(layer.blocklength) % layer.bits == np.arange(layer.bits)[:, None]
        if self.scrambled:
            codec.spread = codec.spread * layer.rng.choice([-1.0, 1.0], layer.blocklength)
        return codec

    def encode(self, bits):
        return (1.0 - 2.0 * bits) @ self.spread

    def decode(self, received, noise_variance, row):
        return (received @ self.spread.T < 0).astype(np.uint8)
