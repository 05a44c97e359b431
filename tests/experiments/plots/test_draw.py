"""A plot draws the numbers that it was given, where they belong."""

import math

import pytest
from matplotlib.lines import Line2D
from pictures import data, drawn, legend, lines, measured
from result_rows import BOUNDS, UNANSWERED, USERS, gap, point, report, solution, table

from cachecast import InputError, Study, plot, predict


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


@pytest.mark.parametrize(("longer", "scale"), [(170, "linear"), (1600, "log")])
def test_blocklengths_that_are_close_get_a_linear_axis(ax, longer, scale):
    plot(table([solution(12, longer), solution(13, 160)]), ax=ax)
    assert ax.get_yscale() == scale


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


def test_the_references_move_with_the_axis():
    ax = drawn([point(12, 0.1), point(13, 0.01)], x="margin_db")
    assert data(ax) == [[[2, 0.1], [3, 0.01]]]
    upright = [lines(ax, gid)[0][0][0] for gid in ("lower_bound", "asymptote")]
    assert upright == pytest.approx([-0.969, 0], abs=1e-3)


def test_limits_and_hiding():
    rows = [point(12, 0.1, predicted_error=0.2), point(13, 0.01, predicted_error=0.02)]
    ax = drawn(rows, xlim="11,14", ylim=(1e-5, None), hide="predicted,bounds")
    assert (ax.get_xlim(), ax.get_ylim()[0]) == ((11, 14), 1e-5)
    assert ax.lines[:] == measured(ax)


def test_tdma_is_drawn_over_its_own_asymptote():
    ax = drawn([gap(12, access="tdma", tdma_power=100.0)], y="power_db", hide="bounds")
    assert lines(ax, "asymptote") == [[[0, 20], [1, 20]]]


@pytest.mark.parametrize(
    ("kind", "key", "values", "bound"),
    [
        ("gap", "blocklength", [64, 128], 0.5),
        ("power", "blocklength", [64, 128], 10.25),
        ("cache", "cache", [0.0, 0.25], 10.25),
    ],
)
def test_the_converse_is_a_curve_and_a_search_without_an_answer_is_marked(
    ax, kind, key, values, bound
):
    first, second = (gap(3, **BOUNDS, **{key: value}) for value in values)
    plot(table([first, second | UNANSWERED]), kind=kind, ax=ax)
    assert lines(ax, "converse") == [[[value, bound] for value in values]]
    assert lines(ax, "no answer found") == [[[values[1], 1]]]
    assert ax.get_xlim()[1] > values[1]


def test_the_waterfalls_converse_is_the_antipodal_curve_for_one_bit(ax):
    link = {"subfile_rates": [1 / 16], "noise": [1.0], "cache": 0.0, "demand": [1]}
    link |= {"blocklength": 16, "power_constraint": "per-frame", "layer_errors": [[1]]}
    plot(table([point(-5, 0.05, **link), point(0, 1e-4, **link)]), ax=ax)
    (converse,) = lines(ax, "converse")
    for power_db, rate in converse:
        antipodal = math.erfc(math.sqrt(8 * 10 ** (power_db / 10))) / 2
        assert rate < antipodal < 1.2 * rate


def test_references_on_a_users_channel_are_called_awgn(ax):
    rows = [point(db, 0.1, channel="clip", predicted_error=0.2) for db in (11, 12)]
    plot(table(rows), ax=ax)
    assert legend(ax)[1:] == ["predicted (AWGN)", "Theorem 1 (AWGN)", r"$n \to \infty$ (AWGN)"]
    assert "are for AWGN" in report(rows)


@pytest.mark.parametrize("by", [None, "scheme"])
def test_each_converse_looks_like_its_own_curves(by):
    rows = [
        gap(3, subfile_rates=rates, scheme=scheme, blocklength=n, converse_power_db=10 + 64 / n)
        for rates in ([0.5, 0.0], [0.25, 0.25])
        for scheme in ("hybrid", "superposition")
        for n in (64, 128)
    ]
    ax = drawn(rows, by=by)
    converses = [line for line in ax.lines if line.get_gid() == "converse"]
    look = Line2D.get_linestyle if by else Line2D.get_color
    assert [line.get_ydata()[0] for line in converses] == [11, 10.5]
    assert list(map(look, converses)) == list(map(look, measured(ax)[:2]))
    assert look(converses[0]) != look(converses[1])


def test_the_asymptote_between_caches_is_that_of_the_rows(ax):
    study = Study(subfile_rates=[0.25, 0.25], noise=[2, 1], cache=[0, 0.125, 0.25])
    first, middle, last = predict(study).rows()
    rows = [
        gap(
            1, cache=row["cache"], asymptotic_power=row["piggyback"], lower_bound=row["lower_bound"]
        )
        for row in (first, last)
    ]
    ax = drawn(rows)
    for gid, name in (("asymptote", "piggyback"), ("lower_bound", "lower_bound")):
        assert dict(lines(ax, gid)[0])[0.125] == pytest.approx(10 * math.log10(middle[name]))
    slotted = drawn([row | {"tdma_power": 100.0 - 360 * row["cache"]} for row in rows])
    assert lines(slotted, "asymptote") == [[[0, 20], [0.25, 10]]]


def test_a_bound_that_falls_to_no_power_is_not_drawn_across_the_panel():
    ax = drawn([gap(1, cache=0.0), gap(1, cache=0.5, lower_bound=0.0)])
    assert lines(ax, "lower_bound") == [[[0, pytest.approx(10 * math.log10(8))]]]
