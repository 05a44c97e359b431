"""What the table of points says."""

import json

from pictures import lines
from result_rows import USERS, point, report, table, words

from cachecast import plot
from cachecast.experiments.reports.show import table_output
from cachecast.experiments.tables.points import of_event


def test_measured_stands_beside_predicted():
    rows = [point(13, 0.01, predicted_error=0.001), point(12, 0.1, predicted_error=0.01)]
    lines = words(report(rows))
    first = lines.index(["2.00", "12.00", "10000", "1000", "1.00e-1", "8.0e-2..1.2e-1", "1.0e-2"])
    assert lines[first + 1][:2] == ["3.00", "13.00"]
    measured, _, *others = lines[-1]
    assert [measured, *others] == ["13.00", "12.00", "10.00", "3.00"]


def test_each_user_shows_the_worst_user():
    users = {"user_errors": [10, 30], "user_error_rate": [1e-3, 3e-3]}
    users |= {"user_error_low": [5e-4, 2e-3], "user_error_high": [2e-3, 4e-3]}
    text = report([point(12, 0.004, error_event="each-user", predicted_error=0.005, **users)])
    assert ["2.00", "12.00", "10000", "30", "3.00e-3", "2.0e-3..4.0e-3"] in words(text)


def test_the_worst_user_fails_most_often_whatever_the_targets():
    rates = {f"user_error_{name}": [0.8, 0.005] for name in ("rate", "low", "high")}
    row = point(10, 0.8, error_event="each-user", user_targets=[0.1, 1e-6], user_errors=[8, 5])
    assert of_event(row | rates)["error_rate"] == 0.8


def test_each_user_has_a_row():
    points = table([point(12, 0.004, **USERS)])
    lines = [line.split() for line in table_output(points, users=True).splitlines()]
    assert ["12.00", "1", "10000", "10", "1.00e-3", "5.0e-4..2.0e-3", "2.00e-4"] in lines
    rows = json.loads(table_output(points, "json", users=True, columns="user,noise,user_errors"))
    assert rows[1] == {"user": 2, "noise": 1.0, "user_errors": 30}


def test_wrong_and_untrusted_rows_are_marked(ax):
    rows = [point(11, 0.1, erratum="it lied"), point(12, 0.01), point(13, 1e-3, trusted=False)]
    text = report(rows)
    assert {"1.00e-1!", "1.00e-2", "1.00e-3?"} <= set(text.split())
    assert "wrong result: it lied" in text
    plot(
        table([{"trusted": True} | {k: v for k, v in r.items() if v is not None} for r in rows]),
        ax=ax,
    )
    assert lines(ax, "measured") == [[[11, 0.1], [12, 0.01]]]
    assert lines(ax, "not trusted") == [[[13, 1e-3]]]
    assert lines(ax, "wrong: run it again") == [[[11, 0.1]]]


def test_a_user_who_failed_in_no_weighted_frame_has_only_a_limit():
    users = USERS | {"user_errors": [10, 0], "user_error_rate": [1e-3, None], "sampler": "tilting"}
    rows = [point(12, 1e-3, **users | {"user_error_low": [5e-4, 0.0]})]
    text = report(rows, users=True)
    assert ["12.00", "2", "10000", "0", "<4.0e-3", "0..4.0e-3", "0"] in words(text)
    assert "< marks an upper limit" in text
    assert r"$<4.0 \times 10^{-3}$" in report(rows, "latex", users=True)
    assert "1.00e-3" in report([rows[0] | {"error_event": "each-user"}]).split()
