"""`power_split`, from a study down to the design."""

import math
from dataclasses import replace

import numpy as np
import pytest

import cachecast
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.link.point import design_point

NOMA = {"subfile_rates": [0.25, 0], "noise": [2, 0.5], "power_split": ["80%", "20%"]}
ENSEMBLE = NOMA | {"code": "gaussian-ensemble", "blocklength": 128, "demand": [1, 2]}


def shares(powers):
    return pytest.approx(np.divide(powers, sum(powers)).tolist())


@pytest.mark.parametrize(
    "keys",
    [
        {"power_db": 9},
        {"margin_db": 3, "design_margin_db": 1},
        {"ebn0_db": 6, "code": "polar"},
        {"power": 8, "power_constraint": "per-frame"},
        {"power": 8, "power_constraint": "per-frame", "code": "spherical-ensemble"},
        {"power": 8, "access": "tdma", "power_constraint": "per-frame"},
        {"power": 80, "fading": "rayleigh", "power_constraint": "per-frame"},
        {"power": 80, "fading": "rayleigh", "access": "tdma", "code": "uncoded"},
        {"power": 8, "user_targets": [0.1, 0.001]},
    ],
    ids=str,
)
def test_the_layers_get_their_shares(keys):
    (setting,) = cachecast.Study(**ENSEMBLE | keys).settings()
    point = design_point(setting)
    assert shares(point.layer_powers) == [0.8, 0.2]
    assert sum(point.layer_powers) == pytest.approx(Designer(setting).requested_power())


def test_a_split_needs_bergmans_power_for_its_hardest_layer():
    study = cachecast.Study(**ENSEMBLE).replace(
        blocklength=10**7, power_split=[[0.8, 0.2], [0.97, 0.03], [0.2, 0.8]]
    )
    snr, rows = 4**0.25 - 1, cachecast.predict(study, finite=True).rows()
    needs = 2 * snr / (0.8 - 0.2 * snr), 0.5 * snr / 0.03
    assert [row["power"] for row in rows[:2]] == pytest.approx(needs, rel=0.01)
    # The later layer alone drowns the first.
    assert rows[2]["predicted_gap_db"] is None


@pytest.mark.parametrize("split", [[0.8, 0.2], [0.3, 0.7]])
def test_no_other_slots_need_much_less_power(split):
    study = cachecast.Study(**ENSEMBLE | {"power_split": split}, access="tdma")
    designer = Designer(*study.settings("gap"))
    allocator = designer.allocator(designer.predictor)
    design = allocator.for_error(0.01)
    assert allocator.log_error(design) == pytest.approx(math.log(0.01), abs=0.01)
    less = design.scaled_to(design.power * 10 ** (-0.03 / 10))
    for first in range(4, 125):
        other = replace(less, broadcast=less.broadcast.in_slots([first, 128 - first]))
        assert allocator.log_error(other) > math.log(0.01)


def test_gap_and_solve_keep_the_split_and_a_row_gives_its_study_back(tmp_path):
    study = cachecast.Study(**ENSEMBLE | {"demand": "hardest"}, precision_db=0.2)
    cachecast.gap(study, output=tmp_path / "gap.h5", workers=1)
    results = cachecast.load(tmp_path / "gap.h5")
    (gap,) = results.gaps.rows()
    assert (gap["demand"], shares(gap["layer_powers"])) == ([1, 2], [0.8, 0.2])
    assert gap["gap_db"] == pytest.approx(gap["predicted_gap_db"], abs=0.3)
    assert results.study(0, "gaps").values("power_split") == ((0.8, 0.2),)
    solved = cachecast.solve(study.replace(power=gap["power"]), "blocklength", workers=1)
    (solution,) = solved.solutions.rows()
    assert shares(solution["layer_powers"]) == [0.8, 0.2]
    assert 100 < solution["blocklength"] < 160


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_split": [0.8, 0.1]}, "add up to 0.9, not 1"),
        ({"power_split": [1, 0]}, "out of range"),
        ({"demand": [1, 1]}, r"does not fit demand \[1, 1\]"),
        ({"demand": "hardest", "power_split": [0.5, 0.3, 0.2]}, "has 2 layers"),
        ({"demand": "hardest", "power_split": [1]}, "has 2 layers"),
        ({"layering": "best"}, "drop it, or layering"),
        ({"power": None, "layer_powers": [8, 2]}, "drop it, or layer_powers"),
    ],
)
def test_a_split_that_cannot_hold_is_refused(keys, message):
    with pytest.raises(cachecast.InputError, match=message):
        cachecast.run(cachecast.Study(**ENSEMBLE | {"power": 8} | keys), workers=1)
