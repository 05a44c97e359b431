"""The closed forms, against the independent values in tests/data."""

import csv
import json
import math
from pathlib import Path

import pytest
from plan_twin import figure

from cachecast.coding.caching import bounds
from cachecast.coding.caching.network import Network

DATA = Path(__file__).parents[2] / "data"
FORMS = {
    "lower_bound": bounds.lower_bound,
    "superposition_bound": bounds.superposition_bound,
    "piggyback": bounds.piggyback_power,
    "ignorant": bounds.ignorant_power,
}


def check(network, expected):
    for name, form in FORMS.items():
        if expected[name] in (None, ""):
            assert form(network) is None
        else:
            assert form(network) == pytest.approx(float(expected[name]), rel=1e-8), (name, network)


def test_reference_settings():
    for row in json.loads((DATA / "predictions.json").read_text()):
        check(Network(row["subfile_rates"], row["noise"], row["cache"]), row)


def test_the_papers_figures():
    for row in csv.DictReader((DATA / "figures.csv").read_text().splitlines()):
        number, x = int(row["figure"]), float(row["x"])
        if number > 2:
            keys = figure(number, x)
        else:
            rates = (1 - x, 0, 0, 0, x) if number == 1 else (1 - x, x / 4, 0, 0, 0)
            keys = figure(3, 0.5) | {"subfile_rates": rates}
        check(Network(**keys), row)


@pytest.mark.parametrize(("number", "cache"), [(3, 0.0156733), (4, 0.0520938)])
def test_where_piggyback_leaves_the_lower_bound(number, cache):
    before, after = (Network(**figure(number, cache + step)) for step in (-1e-6, 1e-6))
    assert bounds.piggyback_power(before) == pytest.approx(bounds.lower_bound(before), rel=1e-13)
    assert bounds.piggyback_power(after) > bounds.lower_bound(after) * (1 + 1e-9)


def test_forty_private_files_make_theorem_2_the_ignorant_power():
    network = Network((0.1,) + (0,) * 39, [2 - user / 40 for user in range(40)], 0.33)
    assert bounds.superposition_bound(network) == pytest.approx(bounds.ignorant_power(network))


def test_overflow_is_infinite_and_never_nan():
    network = Network((32,) * 10, (1,) * 10, 0)
    assert [form(network) for form in FORMS.values()] == [math.inf] * 4
