"""What the tables of gaps and of solutions say."""

import math

import pytest
from pictures import lines
from result_rows import BOUNDS, UNANSWERED, gap, point, report, solution, table, words

from cachecast import plot
from cachecast.experiments.tables import describe
from cachecast.experiments.tables.render import render
from cachecast.experiments.tables.searches import at_target

NO_ANSWER = dict.fromkeys(("gap_db", "gap_high_db", "power", "power_db")) | {"converged": False}


def summary(rows):
    return report(rows).partition("needs the most")[2].partition("\n\n")[0].splitlines()


def test_a_search_that_did_not_converge_says_so():
    assert "*" not in report([gap(3)])
    text = report([gap(3, converged=False, gap_high_db=None)])
    assert ["13.00", "3.00*", "2.95..?", "1.50"] in words(text)
    assert "Not converged" in text
    unanswered = dict.fromkeys(("gap_db", "gap_low_db", "gap_high_db")) | {"converged": False}
    assert ["1024", "-", "-*", "-", "1.50"] in words(
        report([gap(3) | unanswered, gap(3, blocklength=8)])
    )


def test_the_hardest_demand_is_that_of_most_power_not_of_largest_gap():
    rows = [
        gap(5, demand=[1, 1], asymptotic_power=1.0),
        gap(2, demand=[1, 2]),
        gap(1.95, demand=[2, 1]),
    ]
    assert summary(rows)[-1].split() == ["1", "2", "12.00", "1"]


@pytest.mark.parametrize(
    ("row", "interval"),
    [
        (gap(1.2344, precision_db=0.05), "1.18..1.28"),
        (gap(1.2344, precision_db=0.001, gap_low_db=1.2334, gap_high_db=1.2354), "1.233..1.235"),
        (gap(0.0813, precision_db=0.05, gap_low_db=0.0792, gap_high_db=0.0834), "0.079..0.083"),
    ],
)
def test_a_fine_or_small_gap_keeps_its_digits(row, interval):
    assert interval in report([row]).split()


def test_a_power_of_zero_is_explained():
    silent = {"power": 0.0, "power_db": None, "gap_db": None, "margin_db": None}
    assert "nothing needs to be sent" in report([gap(0) | silent])
    assert "nothing needs to be sent" in report([point(0, 0.0) | silent])
    assert "nothing needs to be sent" not in report([gap(1)])


def test_a_demand_on_an_error_floor_is_the_hardest():
    floor = gap(20, demand=[1, 2]) | NO_ANSWER | {"stop_reason": "error_floor"}
    assert summary([gap(3, demand=[1, 1]), floor])[-1].split() == ["1", "2", "-*", "0"]


def test_a_row_of_hardest_is_not_compared_with_its_own_demand():
    assert summary([gap(3), gap(3, demands_compared=2)]) == []


def test_an_axis_names_no_target_where_users_have_their_own():
    assert at_target("gap", [gap(3, user_targets=[0.1, 1e-3])]) == "gap (dB)"


def test_release_1_is_not_trusted_for_the_powers_of_the_worst_user():
    assert "layer_powers" in report([gap(3, error_event="each-user", revision=1)])
    assert "layer_powers" not in report([gap(3, error_event="each-user", revision=3)])


def test_each_bound_stands_beside_its_measurement():
    text = report([gap(3, **BOUNDS), gap(3, **BOUNDS, code="gaussian-ensemble")])
    assert ["polar", "13.00", "10.25", "3.00", "2.95..3.05", "0.50", "1.50"] in words(text)
    # Gaussian codebooks have a dispersion of their own.
    assert ["gaussian-ensemble", "13.00", "10.25", "3.00", "2.95..3.05", "0.50", "1.80"] in words(
        text
    )


@pytest.mark.parametrize(
    ("reason", "advice", "wrong_advice"),
    [
        ("max_frames", "larger max_frames", "cut short"),
        ("time_limit", "cut short", "max_frames"),
        ("error_floor", "No value that was tried meets", "will not help"),
        ("any_power", "met at the least power that was tried", "again"),
    ],
)
def test_the_advice_fits_the_reason(reason, advice, wrong_advice):
    text = " ".join(report([gap(3) | UNANSWERED | {"stop_reason": reason}]).split())
    assert advice in text
    assert wrong_advice not in text


def test_the_hardest_demand_may_change_along_a_curve(ax):
    rows = [
        gap(3, blocklength=64, demand=[1, 1], demands_compared=2),
        gap(2, demand=[1, 2], demands_compared=2),
    ]
    assert ["64", "1", "1", "13.00"] in [line[:4] for line in words(report(rows))]
    plot(table(rows), ax=ax)
    assert lines(ax, "measured") == [[[64, 3], [1024, 2]]]


def test_the_mean_over_demands_is_of_powers():
    rows = [gap(0, demand=[1, 1], demand_weight=0.25), gap(10, demand=[1, 2], demand_weight=0.75)]
    assert summary(rows)[-1].split()[-1] == f"{10 * math.log10(2.5 + 75):.2f}"


def test_a_search_without_an_answer_says_what_it_measured():
    tried = {"tried_low": 11.0, "tried_high": 31.5, "lowest_error_rate": 0.02}
    floor = gap(3) | NO_ANSWER | tried | {"lowest_error_at": 17.0, "stop_reason": "error_floor"}
    assert words(render(describe("gap", [floor])))[-1] == ["11", "31.5", "2.0e-2", "17"]


@pytest.mark.parametrize(
    ("key", "heading", "text"), [("cache", "least", "0.33334"), ("file_rate", "largest", "0.33333")]
)
def test_an_answer_is_rounded_to_its_easier_side(key, heading, text):
    printed = report([solution(12, 1024, solved_for=key, answer=1 / 3)]).split()
    assert {heading, text} <= set(printed)


def test_a_search_without_an_answer_does_not_claim_to_have_measured_one():
    found = solution(12, 1024)
    cut_short = found | dict.fromkeys(("answer", "answer_low", "answer_high", "error_rate"))
    assert "measured to meet" in report([found])
    assert "measured to meet" not in report([cut_short | {"converged": False}])
