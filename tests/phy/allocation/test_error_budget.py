"""The allocation follows the power smoothly, meets every user's target, and checks its searches."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize
from settings import THREE_USER

from cachecast.coding.polar.sc.family import PolarFamily
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.study.keys import Setting
from cachecast.phy.allocation.allocator import Allocator
from cachecast.phy.criterion import Criterion
from cachecast.phy.roots import rising_root
from cachecast.phy.theory.random_coding import SaddlepointApproximation

CODE = SaddlepointApproximation()


@settings(max_examples=20)
@example(noise=[1, 1, 4.81, 0.46], blocklength=16, margin_db=2.7, each_user=True)
@given(
    noise=st.lists(st.floats(0.2, 5), min_size=2, max_size=4),
    blocklength=st.sampled_from([16, 64, 1024]),
    margin_db=st.floats(0, 8),
    each_user=st.booleans(),
)
def test_more_power_lowers_the_errors_and_moves_the_powers_smoothly(
    noise, blocklength, margin_db, each_user
):
    keys = {"subfile_rates": (0.25, 0.25), "cache": 0.125, "blocklength": blocklength}
    designer = Designer(Setting(**keys, noise=tuple(noise)))
    allocator = Allocator(designer.broadcast, CODE, Criterion(each_user))
    found = [allocator.for_power(designer.power_at(margin_db + 0.05 * step)) for step in range(7)]
    assert np.all(np.diff([allocator.log_error(each) for each in found]) < 0)
    powers_db = 10 * np.log10([each.powers for each in found])
    assert np.abs(np.diff(powers_db, 2, axis=0)).max() < 0.05


@pytest.mark.parametrize("targets", [(1e-6, 1e-2, 1e-2), (1e-2, 1e-2, 1e-6), (1e-3, 1e-5, 0.1)])
def test_each_users_target_is_met_and_no_general_optimiser_needs_less(targets):
    broadcast = Designer(Setting(**THREE_USER, blocklength=512)).broadcast
    found = Allocator(broadcast, CODE, Criterion(True, targets)).for_error(min(targets))

    def slack(log_powers):
        trial = replace(found, powers=tuple(np.exp(log_powers)))
        return np.log(targets) - np.logaddexp.reduce(trial.log_errors(CODE), axis=1)

    assert slack(np.log(found.powers)).min() == pytest.approx(0, abs=0.01)
    best = optimize.minimize(
        np.logaddexp.reduce,
        np.log(found.powers) + 0.1,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
    )
    assert 10 * math.log10(found.power / math.exp(best.fun)) == pytest.approx(0, abs=0.01)


def test_sixteen_users_are_layered_with_few_predictions():
    calls = []

    class Counted(PolarFamily):
        def log_errors(self, setting, variant):
            calls.append(len(setting.listeners))
            return super().log_errors(setting, variant)

    noise = tuple(np.linspace(2, 0.218, 16).tolist())
    designer = Designer(Setting(subfile_rates=(0.05,) + (0,) * 15, noise=noise))
    allocator = Allocator(designer.broadcast, Counted(), Criterion(each_user=True), merge=True)
    found = allocator.for_power(designer.power_at(5))
    # Trying every number of layers in full takes 79,000 predictions, and gives 0.0192 as well.
    assert len(calls) < 6000
    assert found.predicted_error(PolarFamily()) < 0.02


SEARCH = {"step": 0.3, "bounds": (-50, 50), "tolerance": 1e-6}


@given(root=st.floats(-40, 40), guess=st.floats(-60, 60))
def test_a_root_is_found_from_any_guess_and_a_jump_on_its_safe_side(root, guess):
    assert rising_root(lambda x: math.sinh(x - root), guess, **SEARCH) == pytest.approx(
        root, abs=2e-6
    )
    assert root <= rising_root(lambda x: 9 if x >= root else -1, guess, **SEARCH) < root + 1e-5


def test_a_search_that_meets_nan_says_so():
    with pytest.raises(ArithmeticError, match="NaN"):
        rising_root(lambda x: -1 if x < 2 else math.nan, 0, **SEARCH)
