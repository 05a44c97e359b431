"""Predictors that are wrong on purpose, for the checks of tuning."""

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
