"""What other programs read."""

import csv
import io
import json

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from result_rows import point, report, table

from cachecast.experiments.reports.show import csv_text, json_text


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
    assert "\x1b" not in report([point(12, 0.1, code="\x1b[2J")])


@given(st.lists(st.sampled_from("a,; \"'=\r\n\u2028信"), min_size=1).map("".join))
@example("a, b")
@example('it "lied",\r\nand=1,=2')
@settings(max_examples=40)
def test_no_text_adds_a_comma_or_a_line(name):
    text = csv_text([{"study": name, name + "_": 1.0}], ["study", name + "_"])
    assert [line.count(",") for line in text.splitlines()] == [1, 1]
    assert [len(cells) for cells in csv.reader(text.splitlines())] == [2, 2]


def test_a_comma_in_a_name_or_an_erratum_becomes_a_semicolon():
    text = report([point(12, 0.1, study="a, b", erratum="wrong, by 2 dB")], "csv")
    assert {"a; b", "wrong; by 2 dB"} <= set(text.splitlines()[1].split(","))
