import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from settings import FIGURE_3, THREE_USER, simulate

from cachecast.coding.polar.sc.family import PolarFamily
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.predicted_margin import (
    gaussian_normal_gap_db,
    predicted_margin_db,
)
from cachecast.experiments.study.keys import Setting
from cachecast.phy.allocation.allocator import Allocator
from cachecast.phy.broadcast import Broadcast, LayerShape
from cachecast.phy.code_interface import Variant
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.design import Design
from cachecast.phy.theory.asymptotic import asymptotic_layer_powers
from cachecast.phy.theory.random_coding import NormalApproximation, SaddlepointApproximation

NORMAL = NormalApproximation()


def broadcast(keys, blocklength):
    return Designer(Setting(**keys, blocklength=blocklength)).broadcast


def test_asymptotic_powers_of_the_three_user_setting():
    rows, columns = (0.125, 0.125, 0), (0.875, 0.375, 0.125)
    powers = asymptotic_layer_powers((2, 1, 0.5), (0, 1, 2), (1, 2, 3), rows, columns)
    assert powers == pytest.approx((6.7147, 0.7463, 0.0946), abs=5e-5)


@pytest.mark.parametrize(("normal", "within"), [(False, 0.02), (True, 0.06)])
@pytest.mark.parametrize(
    ("code", "error", "exact"),
    [
        ("gaussian-ensemble", 1e-2, 0.806),
        ("spherical-ensemble", 1e-2, 0.687),
        ("gaussian-ensemble", 1e-3, 1.077),
        ("spherical-ensemble", 1e-3, 0.920),
    ],
)
def test_predictions_are_near_the_margins_found_by_quadrature(code, error, exact, normal, within):
    setting = Setting(subfile_rates=(0.5,), noise=(1.0,), code=code)
    predict = gaussian_normal_gap_db if normal else predicted_margin_db
    assert predict(setting, error) == pytest.approx(exact, abs=within)


@pytest.mark.parametrize("each_user", [False, True])
def test_no_general_optimiser_finds_less_power(each_user):
    allocator = Allocator(broadcast(THREE_USER, 512), NORMAL, Criterion(each_user))
    found = allocator.for_error(1e-3)
    assert math.exp(allocator.log_error(found)) == pytest.approx(1e-3, rel=0.01)

    def log_error(log_ratios):
        powers = tuple(found.powers * np.exp([0, *log_ratios]))
        trial = replace(found, powers=powers)
        return allocator.log_error(trial.scaled_to(found.power * 10 ** (-0.01 / 10)))

    best = optimize.minimize(log_error, [0.02, 0.02], method="Nelder-Mead")
    assert best.fun > allocator.log_error(found)


@pytest.mark.parametrize("blocklength", [64, 256, 1024, 65536])
def test_best_layering_is_the_best_of_all_layerings(blocklength):
    per_user = broadcast(FIGURE_3, blocklength)
    powers = [
        Allocator(per_user.merged((0, *starts)), NORMAL).for_error(1e-2).power
        for count in range(5)
        for starts in itertools.combinations(range(1, 5), count)
    ]
    best = Allocator(per_user, NORMAL, merge=True).for_error(1e-2)
    assert best.power == pytest.approx(min(powers), rel=1e-3)


def test_a_merged_layer_keeps_only_its_first_row():
    shapes = tuple(LayerShape(8, *bits) for bits in ((1, 7), (1, 3), (0, 1)))
    merged = Broadcast((2, 1, 0.5), shapes, (0, 1, 2), (1, 2, 3)).merged((0, 2))
    assert merged == Broadcast((2, 1, 0.5), (LayerShape(8, 1, 11), shapes[2]), (0, 2), (1, 1, 2))


@settings(max_examples=30)
@given(
    blocklength=st.sampled_from([1, 8, 100, 4096, 10**7]),
    power_db=st.floats(-60, 150),
    code=st.sampled_from([NORMAL, SaddlepointApproximation(), SaddlepointApproximation(True)]),
    each_user=st.booleans(),
    merge=st.booleans(),
)
def test_any_power_is_spent_in_full(blocklength, power_db, code, each_user, merge):
    per_user, power = broadcast(THREE_USER, blocklength), 10 ** (power_db / 10)
    found = Allocator(per_user, code, Criterion(each_user), merge).for_power(power)
    assert found.power == pytest.approx(power, rel=1e-12)
    assert min(found.powers) > 0
    assert 0 <= found.predicted_error(code) <= 1


def test_a_design_survives_its_text_exactly():
    per_user = broadcast(THREE_USER, 512)
    merged = per_user.merged((0, 2))
    design = Design(merged, (0, 2), (math.pi, 1 / 3), (Variant(2, 11), Variant()), 1.1)
    assert Design.from_json(design.to_json(), per_user, design.channel) == design


def test_constellations_are_chosen_for_the_total_power_and_not_each_for_its_own():
    shapes = tuple(LayerShape(1024, 0, 1024 - layer) for layer in range(4))
    chain = Broadcast((2, 1.8, 1.6, 1.4), shapes, (0, 1, 2, 3), (1, 2, 3, 4))

    def power(*levels):
        class Fixed(PolarFamily):
            def variants(self, shape, log_error):
                return [Variant(levels[shapes.index(shape)])]

        return Allocator(chain, Fixed()).for_error(1e-2).power

    least = min(power(*levels) for levels in itertools.product((1, 2), repeat=4))
    allocator = Allocator(chain, PolarFamily())
    assert allocator.for_error(1e-2).power == pytest.approx(least, rel=0.01)
    assert math.exp(allocator.log_error(allocator.for_power(least))) == pytest.approx(1e-2, rel=0.1)


@pytest.mark.parametrize("code", [SaddlepointApproximation(), PolarFamily()])
def test_a_search_that_overshoots_does_not_overflow(code):
    per_user = broadcast(FIGURE_3, 8)
    found = Allocator(per_user, code).for_power(1e19)
    assert found.power == pytest.approx(1e19)
    assert found.predicted_error(code) < 1e-10


def test_short_spherical_words_need_less_power_than_gaussian_ones():
    keys = THREE_USER | {"blocklength": 16, "margin_db": 27, "sampling": "rare"}
    gaussian, spherical = (
        simulate(4096, **keys, code=code).weight_sum
        for code in ("gaussian-ensemble", "spherical-ensemble")
    )
    assert 0 < spherical < gaussian
