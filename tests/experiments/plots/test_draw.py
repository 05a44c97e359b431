"""A plot draws the numbers that it was given, where they belong."""

import math

import pytest
from pictures import data, drawn, lines
from result_rows import USERS, point, solution, table

from cachecast import InputError, plot


def test_a_waterfall_has_intervals_the_prediction_and_both_limits(ax):
    rows = [point(13, 0.01, predicted_error=0.02), point(12, 0.1, predicted_error=0.2)]
    assert plot(table(rows), ax=ax) is ax.figure
    assert lines(ax, "measured") == [[[12, 0.1], [13, 0.01]]]
    assert lines(ax, "predicted") == [[[12, 0.2], [13, 0.02]]]
    assert ax.collections[0].get_segments()[0][:, 1] == pytest.approx([0.08, 0.12])
    upright = [lines(ax, gid)[0][0][0] for gid in ("lower_bound", "asymptote")]
    assert upright == pytest.approx([10 * math.log10(8), 10])


def test_a_point_without_errors_is_an_upper_limit(ax):
    plot(table([point(12, 0.0, frames=100, error_high=0.0362)]), ax=ax)
    assert (lines(ax, "measured"), lines(ax, "no errors")) == ([], [[[12, 0.0362]]])
    assert ax.get_ylim()[0] < 0.0362 < ax.get_ylim()[1]


def test_rare_errors_fill_the_waterfall(ax):
    plot(table([point(12, 1e-8), point(13, 1e-10)]), ax=ax)
    bottom, top = ax.get_ylim()
    assert 1e-11 < bottom < 0.8e-10
    assert 1.2e-8 < top < 1e-6


def test_users_and_layers_get_a_curve_each():
    rows = [point(12, 0.004, **USERS)]
    ax = drawn(rows, by="user")
    assert data(ax) == [[[12, 1e-3]], [[12, 3e-3]]]
    assert ax.collections[1].get_segments()[0][:, 1] == pytest.approx([2e-3, 4e-3])
    assert data(drawn(rows, x="layer", y="layer_powers")) == [[[1, 9], [2, 1]]]
    ax = drawn(rows, y="bit_error_rate")
    assert data(ax) == [[[12, 2e-4]]]
    assert "zero" in [line.get_gid() for line in ax.lines]


def test_a_single_error_does_not_stretch_the_axis():
    ax = drawn([point(12, 0.1), point(13, 1e-4, error_low=2.5e-6)], hide="bounds")
    assert 1e-5 < ax.get_ylim()[0] < 1e-4


def test_solutions_are_drawn_against_the_power():
    rows = [solution(14, 100), solution(12, 300), solution(12, 400, access="tdma")]
    rows.append(solution(10, 500, access="tdma", answer=None))
    ax = drawn(rows)
    assert data(ax) == [[[12, 300], [14, 100]], [[12, 400]]]
    assert ax.collections[1].get_segments()[0][:, 1].tolist() == [390, 400]
    assert "no answer found" in [line.get_gid() for line in ax.lines]
    with pytest.raises(InputError, match="--where solved_for="):
        drawn([*rows, solution(12, 64, solved_for="cache")])


@pytest.mark.parametrize("trusted", [0, 1])
def test_a_users_rate_without_an_estimate_is_an_upper_limit(trusted):
    users = {"user_error_rate": [1e-3, None], "user_trusted": [1, trusted]}
    ax = drawn([point(12, 1e-3, **USERS | users)], by="user")
    assert (data(ax), lines(ax, "no errors")) == ([[[12, 1e-3]]], [[[12, 4e-3]]])
