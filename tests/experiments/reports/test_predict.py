"""`predict`, as n → ∞ and at a finite blocklength, and the causes of a gap."""

import csv
import json
import math
from pathlib import Path

import pytest
from result_rows import BOUNDS, gap, report, words
from settings import THREE_USER

import cachecast
from cachecast import Study, predict
from cachecast.__main__ import main

RELEASE_1 = str(Path(__file__).parents[2] / "data" / "release1.h5")


def printed(capsys, *arguments):
    assert main(arguments) == 0
    return capsys.readouterr().out


def test_predict_finite_gives_what_gap_stores():
    study = Study(**THREE_USER, code="spherical-ensemble", blocklength=256, precision_db=0.3)
    (predicted,) = predict(study.replace(seed=[1, 2]), finite=True).rows()
    (measured,) = cachecast.gap(study, workers=1).gaps.rows()
    for name in (*BOUNDS, "normal_gap_db", "gaussian_normal_gap_db", "predicted_gap_db", "demand"):
        assert predicted[name] == measured[name]
    assert predicted["converse_gap_db"] == pytest.approx(0.51, abs=0.015)
    assert predicted["power_db"] == pytest.approx(measured["power_db"], abs=0.15)


def test_the_causes_add_up_to_the_power():
    keys = {"scheme": ["piggyback", "superposition"], "demand": [[1, 2, 3], [1, 1, 1]]}
    study = Study(**THREE_USER, **keys, code="gaussian-ensemble", blocklength=100)
    rows = predict(study, finite=True).rows()
    for row in rows:
        parts = ("theorem1_db", "scheme_db", "rounding_db", "blocklength_db", "code_db")
        assert sum(row[name] for name in parts) == pytest.approx(row["power_db"])
    # One file at the weakest user is one link of rate 1 − 1/8.
    expected = [10 * math.log10(power) for power in (7.5556, 2 * (4**0.875 - 1))]
    assert [row["theorem1_db"] for row in rows[:2]] == pytest.approx(expected, abs=1e-4)
    assert [row["scheme_db"] > 1 for row in rows[::2]] == [False, True]


def test_predict_finite_prints_and_draws(capsys, tmp_path):
    command = ("predict", "three-user", "--finite", "--set", "code=gaussian-ensemble")
    command += ("--set", "blocklength=[128, 256]", "--set", "demand=hardest")
    assert "Nothing was simulated" in printed(capsys, *command, "--plot", str(tmp_path / "a.svg"))
    assert (tmp_path / "a.svg").exists()
    rows = list(csv.DictReader(printed(capsys, *command, "--csv").splitlines()))
    assert [row["demand"] for row in rows] == ["1 2 3"] * 2
    assert float(rows[0]["converse_gap_db"]) > float(rows[1]["converse_gap_db"]) > 0


def test_an_old_gap_has_the_causes_that_need_no_converse(capsys):
    (row,) = json.loads(printed(capsys, "show", RELEASE_1, "--causes", "--json"))
    assert (row["theorem1_db"], row["scheme_db"]) == pytest.approx((0, 0), abs=1e-9)
    assert row["converse_gap_db"] is row["code_db"] is None
    assert "Without a converse" in printed(capsys, "show", RELEASE_1, "--causes")


def test_the_code_is_what_the_converse_leaves():
    rows = [gap(3, **BOUNDS, rounding_db=0.125)]
    (row,) = json.loads(report(rows, "json", causes=True))
    assert (row["blocklength_db"], row["code_db"]) == (0.375, 2.5)
    assert ["0.12", "0.38", "2.50", "13.00"] in [w[-4:] for w in words(report(rows, causes=True))]


def test_predict_says_where_a_scheme_is_optimal(capsys):
    text = printed(capsys, "predict", "three-user", "--set", "cache=[0.125, 1, 2]")
    assert ["0.125", "7.5556", "8.5384", "piggyback", "optimal"] in words(text)
    assert ["1", "0.9016", "0.95828", "hybrid", "1.069"] in words(text)
    assert ["2", "0", "0", "superposition", "optimal"] in words(text)


def test_only_the_hardest_demand_gets_the_bound_for_any_placement():
    keys = {"cache": 1, "scheme": "hybrid", "code": "gaussian-ensemble", "blocklength": 1024}
    study = Study(**THREE_USER | keys, demand=["worst", "hardest"], target_error=1e-4)
    worst, hardest = predict(study, finite=True).rows()
    assert worst["converse_power_db"] is worst["unavoidable_db"] is None
    assert hardest["unavoidable_db"] == pytest.approx(10 * math.log10(0.9016), abs=1e-3)
    assert 0 < hardest["unavoidable_db"] - hardest["converse_power_db"] < 0.01
    parts = ("unavoidable_db", "scheme_db", "rounding_db", "blocklength_db", "code_db")
    assert sum(hardest[name] for name in parts) == pytest.approx(hardest["power_db"])


def test_the_converse_for_every_demand_is_the_same_for_every_scheme():
    keys = {"noise": [1, 0.5, 2], "cache": 0.3, "code": "spherical-ensemble", "blocklength": 512}
    study = Study(**THREE_USER | keys | {"scheme": ["superposition", "hybrid"]}, demand="hardest")
    plain, hybrid = predict(study, finite=True).rows()
    assert len(set(hybrid["demand"])) < len(set(plain["demand"])) == 3
    assert hybrid["converse_power_db"] == plain["converse_power_db"]


def test_the_causes_say_when_they_have_only_theorem_1():
    for compared in (None, 5):
        text = report([gap(3, demands_compared=compared, **BOUNDS)], causes=True)
        assert ("The bound for any placement needs" in text) == (compared is None)


def test_no_gap_for_the_hardest_demand_lies_under_its_converse():
    keys = {"cache": [0.5, 1.5], "scheme": "hybrid", "blocklength": [16, 4096], "demand": "hardest"}
    study = Study(**THREE_USER | keys, code="spherical-ensemble", precision_db=0.3)
    for row in cachecast.gap(study, workers=1).gaps.rows():
        excess_db = row["power_db"] - row["converse_power_db"]
        # At these caches the cone bound alone is 3 dB or more under the power, or is 0.
        assert 0 < excess_db < (20 if row["blocklength"] == 16 else 1.5)


def test_unequal_subfiles_keep_the_bounds_of_their_demand():
    keys = {"subfiles": {"1": 0.3, "2": 1.1, "1+2": 0.2}, "noise": [2, 1], "cache": [0.1, 0.2]}
    table = predict(Study(**keys, code="gaussian-ensemble", demand="hardest"), finite=True)
    for row in table.rows():
        assert row["unavoidable_db"] == row["theorem1_db"] < row["power_db"]
        assert row["converse_power_db"] < row["power_db"]
    assert cachecast.plot(table).axes[0].lines
