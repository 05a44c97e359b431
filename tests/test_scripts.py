"""The scripts beside the package: all of them import, and the validations' checks can fail."""

import importlib
import math
import sys
from pathlib import Path

import pytest

from validation.checks import Checks, Rate, main

ROOT = Path(__file__).parents[1]
GAP = {"blocklength": 64, "target_error": 0.01, "converged": True, "trusted": True}
GAP |= {"gap_db": 3.0, "gap_low_db": 2.951, "gap_high_db": 3.049, "stop_reason": "converged"}
GAP |= {"predicted_gap_db": 3.0, "converse_gap_db": 1.0}


@pytest.mark.parametrize("folder", ["benchmarks", "fitting", "validation"])
def test_every_script_imports(folder):
    paths = sorted((ROOT / folder).glob("*.py"))
    assert paths
    for path in paths:
        assert importlib.import_module(f"{folder}.{path.stem}").__doc__, path


def test_make_validate_runs_every_validation():
    recipe = (ROOT / "Makefile").read_text().partition("\nvalidate:")[2]
    listed = recipe.partition("; do")[0].split()
    for path in (ROOT / "validation").glob("*.py"):
        assert ("__main__" in path.read_text("utf-8")) == (path.stem in listed), path


@pytest.mark.parametrize(
    ("check", "passing", "failing"),
    [
        ("same_rate", (Rate(1.49, 0.1), Rate(1, 0)), (Rate(1.5, 0.1), Rate(1, 0))),
        ("same_rate", (Rate(0.5, 0), Rate(1, 0), 2.1), (Rate(0.5, 0), Rate(1, 0), 1.9)),
        ("same_rate", (Rate.of_errors(1, 1), Rate(1, 0)), (Rate.of_errors(0, 0), Rate(1, 0))),
        ("same_frames", ([2] * 16, [1] * 16, 0), ([2] * 17, [1] * 17, 0)),
        ("same_frames", ([1], [1], 0), ([0], [0], 0)),
        ("coverage", ([(0, 2)] * 180 + [(2, 3)] * 20, 1), ([(0, 2)] * 179 + [(2, 3)] * 21, 1)),
        ("gap", (GAP | {"predicted_gap_db": 3.29}, 0.2), (GAP | {"predicted_gap_db": 3.31}, 0.2)),
        ("gap", (GAP | {"converse_gap_db": 3.09}, 0), (GAP | {"converse_gap_db": 3.11}, 0)),
        ("gap", (GAP, 0), (GAP | {"converged": False}, math.inf)),
    ],
)
def test_a_check_fails_just_past_its_bound(check, passing, failing):
    checks = Checks()
    getattr(checks, check)("case", *passing)
    assert checks.failed == 0
    getattr(checks, check)("case", *failing)
    assert checks.failed == 1


@pytest.mark.parametrize(
    ("arguments", "status"), [([], 1), (["--quick"], 0), (["--only", "other"], 2), (["none"], 2)]
)
def test_the_status_says_whether_every_check_held(monkeypatch, arguments, status):
    def part(checks):
        """One check that holds, and one that does not."""
        for name, holds in checks.cases({"right": True, "wrong": False}):
            checks.require(holds, name)

    monkeypatch.setattr(sys, "argv", ["script", *arguments])
    with pytest.raises(SystemExit) as ended:
        main("A script.", part)
    assert ended.value.code == status
