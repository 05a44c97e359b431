"""Predictions, asymptotes and bounds in a plot."""

import math

import pytest
from matplotlib.lines import Line2D
from pictures import data, drawn, legend, lines, measured
from result_rows import BOUNDS, UNANSWERED, gap, point, report, table

from cachecast import Study, plot, predict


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
    assert legend(ax) == ["predicted (AWGN)", "Theorem 1 (AWGN)", r"$n \to \infty$ (AWGN)"]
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
