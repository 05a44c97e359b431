"""What the reports say of several users or demands together."""

from result_rows import gap, point

from cachecast.experiments.plots.gaps import at_target
from cachecast.experiments.reports.gaps_report import gaps_report
from cachecast.experiments.tables.points import of_event

NO_ANSWER = dict.fromkeys(("gap_db", "gap_high_db", "power", "power_db")) | {"converged": False}


def summary(rows):
    return gaps_report(rows).partition("needs the most")[2].splitlines()


def test_the_worst_user_fails_most_often_whatever_the_targets():
    rates = {f"user_error_{name}": [0.8, 0.005] for name in ("rate", "low", "high")}
    row = point(10, 0.8, error_event="each-user", user_targets=[0.1, 1e-6], user_errors=[8, 5])
    assert of_event(row | rates)["error_rate"] == 0.8


def test_a_demand_on_an_error_floor_is_the_hardest():
    floor = gap(20, demand=[1, 2]) | NO_ANSWER | {"stop_reason": "error_floor"}
    assert summary([gap(3, demand=[1, 1]), floor])[-1].split() == ["[1,", "2]", "-*", "0"]


def test_a_row_of_hardest_is_not_compared_with_its_own_demand():
    assert summary([gap(3), gap(3, demands_compared=2)]) == []


def test_an_axis_names_no_target_where_users_have_their_own():
    assert at_target("gap", [gap(3, user_targets=[0.1, 1e-3])]) == "gap (dB)"


def test_release_1_is_not_trusted_for_the_powers_of_the_worst_user():
    assert "layer_powers" in gaps_report([gap(3, error_event="each-user", revision=1)])
    assert "layer_powers" not in gaps_report([gap(3, error_event="each-user", revision=3)])


def test_a_note_warns_where_a_fixed_scrambler_would_give_another_rate():
    layers = {"row_bits": [2, 0], "column_bits": [14, 2], "layer_levels": [2, 1]}
    assert "scrambler" in gaps_report([gap(3, sampling="rare", **layers)])
    assert "scrambler" not in gaps_report([gap(3, **layers)])
