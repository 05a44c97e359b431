"""What `show` prints: text, JSON and CSV, and the rows that --where keeps."""

import io
import itertools
import json

import pandas as pd
import pytest
from result_rows import gap, point, table

from cachecast.experiments.reports.gaps_report import gaps_report
from cachecast.experiments.reports.json_and_csv import csv_text, json_text
from cachecast.experiments.reports.points_report import points_report
from cachecast.experiments.reports.where import select
from cachecast.experiments.tables.curves import varying_keys
from cachecast.phy.input_errors import InputError


def words(text):
    return [line.split() for line in text.splitlines()]


def test_only_what_varies_is_named():
    rows = [
        point(12, 0.1, scheme=scheme, demand=demand, code=code, list_size=list_size)
        for scheme, demand in [("piggyback", [1, 2]), ("superposition", [1, 1])]
        for code, list_size in [("polar", 1), ("gaussian-ensemble", None)]
    ]
    assert varying_keys(rows) == ["scheme", "code"]
    assert varying_keys([*rows, point(12, 0.1, demand=[2, 2])]) == ["scheme", "code", "demand"]
    assert varying_keys([point(12, 0.1), point(12, 0.1, levels=1)]) == ["levels"]
    assert varying_keys([point(12, 0.1), point(13, 0.1, sampling="rare")]) == []
    assert varying_keys([point(12, 0.1), point(12, 0.1, sampling="rare")]) == ["sampling"]


def test_measured_stands_beside_predicted():
    rows = [point(13, 0.01, predicted_error=0.001), point(12, 0.1, predicted_error=0.01)]
    lines = words(points_report(rows))
    first = lines.index(["2.00", "12.00", "10000", "1000", "1.00e-1", "8.0e-2..1.2e-1", "1.0e-2"])
    assert lines[first + 1][:2] == ["3.00", "13.00"]
    measured, _, *others = lines[-1]
    assert [measured, *others] == ["13.00", "12.00", "10.00", "3.00"]


def test_each_user_shows_the_worst_user():
    users = {"user_errors": [10, 30], "user_error_rate": [1e-3, 3e-3]}
    users |= {"user_error_low": [5e-4, 2e-3], "user_error_high": [2e-3, 4e-3]}
    text = points_report(
        [point(12, 0.004, error_event="each-user", predicted_error=0.005, **users)]
    )
    assert ["2.00", "12.00", "10000", "30", "3.00e-3", "2.0e-3..4.0e-3", "-"] in words(text)


def test_wide_sweeps_fit_80_columns():
    grid = [
        dict(zip(("noise", "scheme", "code", "blocklength", "seed"), values, strict=True))
        for values in itertools.product(
            ([1 / 3] * 40, [2.0, 1.0]),
            ("piggyback", "x" * 120),
            ("polar", "spherical-ensemble"),
            (256, 10**7),
            (1, 2**63 - 1),
        )
    ]
    extreme = {"frames": 10**15, "frame_errors": 10**7, "stop_reason": "time_limit"}
    extreme |= {"predicted_error": 1e-300}
    points = [
        point(db, rate, **keys, **extreme) for keys in grid for db, rate in [(-99, 0.5), (9, 1e-12)]
    ]
    gaps = [
        gap(3, **keys, predicted_gap_db=2.0, demand=d) for keys in grid for d in ([1, 1], [1, 2])
    ]
    for text in (points_report(points), points_report(points[::2]), gaps_report(gaps)):
        assert max(map(len, text.splitlines())) <= 80


def test_a_search_that_did_not_converge_says_so():
    assert "*" not in gaps_report([gap(3)])
    text = gaps_report([gap(3, converged=False, gap_high_db=None)])
    assert ["13.00", "3.00*", "2.95..?", "1.50"] in words(text)
    assert "Not converged" in text
    unanswered = dict.fromkeys(("gap_db", "gap_low_db", "gap_high_db")) | {"converged": False}
    assert ["-", "-*", "?..?", "1.50"] in words(gaps_report([gap(3) | unanswered]))


def test_the_hardest_demand_is_that_of_most_power_not_of_largest_gap():
    rows = [
        gap(5, demand=[1, 1], asymptotic_power=1.0),
        gap(2, demand=[1, 2]),
        gap(1.95, demand=[2, 1]),
    ]
    assert words(gaps_report(rows))[-1] == ["[1,", "2]", "12.00", "1"]


def test_json_is_strict():
    rows = [{"a": float("nan"), "b": [1.0, float("inf")], "c": 2**63 - 1}]
    assert json.loads(json_text(rows), parse_constant=pytest.fail) == [
        {"a": None, "b": [1.0, None], "c": 2**63 - 1}
    ]
    assert json.loads(json_text([])) == []


def test_csv_loads_in_pandas_and_splits_at_commas():
    points = table([point(12, 1 / 3, design='{"a": [1, 2]}'), point(13, 0.0, list_size=None)])
    text = csv_text(points.rows(), points.columns)
    # pgfplots splits at every comma, and needs a value in every cell.
    cells = [line.split(",") for line in text.splitlines()]
    assert len(set(map(len, cells))) == 1
    assert not set(text) & set('"{}')
    frame = pd.read_csv(io.StringIO(text))
    assert frame["error_rate"].tolist() == pytest.approx([1 / 3, 0], rel=1e-15)
    assert frame["list_size"].isna().tolist() == [False, True]
    assert frame["use_row"].dtype == bool
    assert (frame["noise"][0], frame["layer_errors"][1]) == ("2.0 1.0", "0 0;1 2")


def test_a_users_name_stays_text():
    assert csv_text([{"code": "=1+1", "x": -1.0}], ["code", "x"]) == "code,x\n'=1+1,-1.0"
    assert "\x1b" not in points_report([point(12, 0.1, code="\x1b[2J")])


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        (["code=Gaussian_Ensemble"], [2]),
        (["blocklength=[256, 1e3]"], [0, 2]),
        (["blocklength=256", "blocklength=1024", "code=polar"], [0, 1]),
        (["cache=1/3"], [1]),
        (["cache=0.333333"], [1]),
        (["noise=[2, 1]"], [0, 1]),
        (["list-size=null"], [2]),
        ("use_row=false", [0]),
        ({"noise": (4, 2, 1), "list_size": None}, [2]),
        ({"noise": [[2, 1], [4, 2, 1]], "blocklength": range(1000)}, [0]),
    ],
)
def test_where(where, kept):
    ensemble = {"code": "gaussian-ensemble", "list_size": None, "noise": [4.0, 2.0, 1.0]}
    rows = [
        point(0, 0.1, blocklength=256, use_row=False),
        point(1, 0.1, cache=1 / 3),
        point(2, 0.1, blocklength=1000, **ensemble),
    ]
    assert select(table(rows), where)["power_db"].tolist() == kept


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("blocklength=512", "there are 1024"),
        ("blocklength=long", "blocklength: long is not a finite number"),
        ("blocklenght=1", "did you mean blocklength"),
        ("cache=0,125", "ambiguous"),
        ("cache>=1", "KEY=VALUE"),
    ],
)
def test_a_bad_condition_is_explained(condition, message):
    with pytest.raises(InputError, match=message):
        select(table([point(1, 0.1)]), [condition])


@pytest.mark.parametrize(
    ("row", "interval"),
    [
        (gap(1.2344, precision_db=0.05), "1.18..1.28"),
        (gap(1.2344, precision_db=0.001, gap_low_db=1.2334, gap_high_db=1.2354), "1.233..1.235"),
        (gap(0.0813, precision_db=0.05, gap_low_db=0.0792, gap_high_db=0.0834), "0.079..0.083"),
    ],
)
def test_a_fine_or_small_gap_keeps_its_digits(row, interval):
    assert interval in gaps_report([row]).split()


def test_a_power_of_zero_is_explained():
    silent = {"power": 0.0, "power_db": None, "gap_db": None, "margin_db": None}
    assert "nothing needs to be sent" in gaps_report([gap(0) | silent])
    assert "nothing needs to be sent" in points_report([point(0, 0.0) | silent])
    assert "nothing needs to be sent" not in gaps_report([gap(1)])


def test_where_takes_the_headings_that_show_prints():
    rows = table([gap(1, blocklength=256), gap(2), gap(3, target_error=0.1)])
    assert select(rows, ["n=1024", "target=1e-3", "list=1"])["gap_db"].tolist() == [2]


def test_the_heading_does_not_give_an_ensemble_a_list():
    rows = [point(12, 0.1, list_size=8), point(12, 0.1, code="gaussian-ensemble", list_size=None)]
    everywhere, partly = points_report(rows).split("\n\n")[0].split("the code uses it:\n")
    assert "blocklength = 1024" in everywhere
    assert "list_size" not in everywhere
    assert partly == "list_size = 8"
