"""The rows that --where keeps, and the columns that --columns names."""

import pytest
from result_rows import USERS, gap, point, table

from cachecast import InputError
from cachecast.experiments.reports.selection import select
from cachecast.experiments.reports.show import table_output

NAMES = ["clip, 5", "clip", "5", "it's [1,5] # loud", "0x10"]


ROWS = table([point(index, 0.1, channel=name) for index, name in enumerate([*NAMES, None])])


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


def test_where_takes_the_headings_that_show_prints():
    rows = table([gap(1, blocklength=256), gap(2), gap(3, target_error=0.1)])
    assert select(rows, ["n=1024", "target=1e-3", "list=1"])["gap_db"].tolist() == [2]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_taken_as_it_stands(name):
    assert [row["channel"] for row in select(ROWS, [f"channel={name}"]).rows()] == [name]


def test_a_list_of_names_and_null_still_work():
    found = select(ROWS, ['channel=["clip", 5, null]']).rows()
    assert [row["channel"] for row in found] == ["clip", "5", None]


def test_an_entry_gets_a_column_on_request(capsys):
    points = table([point(12, 0.1, **USERS), point(13, 0.1, layer_powers=[5.0], erratum="bad")])
    text = table_output(points, "csv", columns="n, layer_powers_*,noise_2")
    assert text.splitlines()[:2] == [
        "blocklength,layer_powers_1,layer_powers_2,noise_2",
        "1024,9.0,1.0,1.0",
    ]
    assert "1 of these rows are wrong" in capsys.readouterr().err
    assert table_output(points, columns="power_db").endswith("13  wrong: run it again")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("nosie", "did you mean noise"),
        ("noise_3", "1 to 2"),
        ("cache_1", "one value"),
        (",", "one"),
    ],
)
def test_bad_columns(columns, message):
    with pytest.raises(InputError, match=message):
        table_output(table([point(12, 0.1)]), columns=columns)


@pytest.mark.parametrize("columns", ["user_error_rate_*", "noise_1"])
def test_an_entry_beside_users_is_refused_with_the_cause(columns):
    with pytest.raises(InputError, match="leave out --users"):
        table_output(table([point(12, 0.1, **USERS)]), users=True, columns=columns)
