"""Which picture suits the rows, and which requests are refused."""

import math
import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from pictures import data, drawn, legend, lines
from result_rows import gap, point, table

from cachecast import InputError, Study, plot, predict
from cachecast.experiments.reports.show import table_output


def test_the_default_kind_follows_what_varies():
    def axes(rows):
        ax = Figure().subplots()
        plot(table(rows), ax=ax)
        return ax

    gaps = axes([gap(2, blocklength=1024), gap(4, blocklength=256)])
    assert lines(gaps, "measured") == [[[256, 4], [1024, 2]]]
    assert lines(gaps, "predicted") == [[[256, 2], [1024, 1]]]
    powers = axes([gap(2), gap(1, scheme="hybrid", asymptotic_power=100.0, converged=False)])
    assert [y for _, y in lines(powers, "measured")[0]] == pytest.approx([12, 21])
    assert [tick.get_text() for tick in powers.get_xticklabels()] == ["piggyback", "hybrid"]
    assert "not converged" in legend(powers)
    caches = axes([gap(2, cache=0.25), gap(3, cache=0.0, lower_bound=2 * math.sqrt(2))])
    assert lines(caches, "measured") == [[[0, pytest.approx(13)], [0.25, pytest.approx(12)]]]
    # Theorem 1 without a cache: rates 1/2 and 1/4 at noises 2 and 1.
    bound = 2 * (2 - 1) + 2 * (math.sqrt(2) - 1)
    assert lines(caches, "lower_bound")[0][0] == pytest.approx([0, 10 * math.log10(bound)])


def test_a_sweep_of_libraries_is_drawn_against_the_fraction(ax):
    study = Study(fractions=[[1, 0, 0], [0.75, 0.25, 0], [0, 1, 0]], noise=[2, 1], cache=0.25)
    predicted = predict(study)
    plot(predicted, ax=ax)
    x, y = zip(*lines(ax, "measured")[0], strict=True)
    assert x == (0, 0.25, 1)
    assert [10 ** (db / 10) for db in y] == pytest.approx(predicted["superposition"])
    assert r"\alpha_{2}" in ax.get_xlabel()


def test_one_network_has_a_dot_for_each_scheme(ax):
    plot(predict(Study(subfile_rates=[0.5, 0], noise=[1])), ax=ax)
    assert lines(ax, "lower_bound")[0][0][1] == pytest.approx(0)
    assert [db for _, db in data(ax)[0]] == pytest.approx([0] * 4, abs=1e-6)
    assert ax.get_xticklabels()[0].get_text() == "superposition"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "watrfall"}, "did you mean waterfall"),
        ({"kind": "gap"}, "no gaps"),
        ({"kind": "signal"}, "an ensemble has none"),
        ({"output": "results.h5"}, "must end in"),
        ({"output": "no/such/a.png"}, "no folder"),
        ({"ax": "left"}, "Axes"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(InputError, match=message):
        plot(table([point(12, 0.1, code="gaussian-ensemble")]), **options)


@pytest.mark.parametrize("cache", [1, [1, 2]])
def test_predictions_of_no_power_are_not_an_empty_picture(ax, cache):
    with pytest.raises(InputError, match="every power is 0"):
        plot(predict(Study(subfile_rates=[0.5], noise=[1], cache=cache)), ax=ax)


def test_a_gap_with_nothing_to_send_is_not_called_unfinished(ax):
    with pytest.raises(InputError, match="every power is 0"):
        plot(table([gap(0) | {"power": 0.0, "power_db": None, "gap_db": None}]), ax=ax)


def test_the_x_axis_is_whatever_varies():
    ax = drawn([point(12, 0.01, blocklength=512), point(12, 0.1, blocklength=64)])
    assert (data(ax), ax.get_xscale()) == ([[[64, 0.1], [512, 0.01]]], "log")
    ax = drawn([gap(2, target_error=0.1), gap(4, target_error=1e-6)])
    assert data(ax) == [[[1e-6, 4], [0.1, 2]]]
    assert ax.collections[0].get_segments()[0][:, 1] == pytest.approx([3.95, 4.05])
    ax = drawn([gap(2, demand=[1, 2]), gap(4, demand=[1, 1], asymptotic_power=1.0)])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1,1", "1,2"]
    assert data(ax) == [[[0, pytest.approx(4)], [1, pytest.approx(12)]]]


def test_each_power_is_a_curve_when_the_axis_is_another_key():
    rows = [point(db, 1 / (n * db), blocklength=n) for n in (8, 16) for db in (1, 2)]
    assert data(drawn(rows, x="n")) == [[[8, 1 / 8], [16, 1 / 16]], [[8, 1 / 16], [16, 1 / 32]]]


def test_how_a_result_was_measured_makes_no_panel():
    rows = [gap(3, blocklength=8, precision_db=0.1, version="1"), gap(2, precision_db=0.2, seed=2)]
    assert data(drawn(rows)) == [[[8, 3], [1024, 2]]]


def test_a_search_that_was_refined_is_drawn_once(capsys):
    rows = [gap(3, blocklength=8, precision_db=0.2), gap(2.1, precision_db=0.2)]
    rows += [gap(2, precision_db=0.1), gap(1.5, precision_db=0.01, converged=False)]
    assert data(drawn(rows)) == [[[8, 3], [1024, 2]]]
    assert "Left out 2 searches" in capsys.readouterr().err
    assert len(data(drawn(rows, by="precision_db"))) == 3


def test_one_fade_a_frame_is_a_coherence_and_no_fading_is_not(capsys):
    rows = [gap(20, fading="rayleigh"), gap(5, fading="rayleigh", coherence=2), gap(1)]
    ax = drawn(rows, x="coherence")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2", "frame"]
    assert data(ax) == [[[0, 5], [1, 20]]]
    assert "Left out 1 rows" in capsys.readouterr().err
    labels = drawn(rows, x="n").get_legend_handles_labels()[1]
    assert labels[:3] == ["Rayleigh, one fade a frame", "Rayleigh, coherence 2", "no fading"]
    lines = table_output(table(rows), columns="fading,coherence").splitlines()
    assert [line.split()[1] for line in lines[-3:]] == ["frame", "2", "-"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "blocklenght"}, "did you mean blocklength"),
        ({"y": "scheme"}, "not a number"),
        ({"y": "seconds"}, "no value in these rows"),
        ({"x": "layer"}, "a value for each layer"),
        ({"x": "n", "by": "n"}, "on an axis"),
        ({"kind": "waterfall", "x": "n"}, "either kind"),
        ({"kind": "layers", "by": "n"}, "no curves"),
        ({"hide": "bonds"}, "did you mean bounds"),
        ({"xlim": "1,5,2,5"}, "no range"),
        ({"xlim": (1, float("nan"))}, "no range"),
        ({"ylim": "0,1", "hide": "bounds"}, "logarithmic"),
    ],
)
def test_bad_axes(options, message):
    with pytest.raises(InputError, match=message):
        drawn([point(12, 0.1)], **options)


def test_superseded_rows_are_drawn_only_on_request():
    rows = table([point(11, 0.1, superseded=True), point(11, 0.01), point(12, 0.001)])
    for superseded, curves in ((False, 1), (True, 2)):
        ax = Figure().subplots()
        plot(rows, ax=ax, superseded=superseded, hide="bounds")
        assert len(lines(ax, "measured")) == curves


def test_networks_of_several_sizes_are_drawn_against_their_users():
    sizes = [2, 3, 4, 6, 8]
    networks = [{"noise": [1 / (1 + k / 7) for k in range(n)], "demand": [1] * n} for n in sizes]
    gaps = [gap(len(keys["noise"]), **keys) for keys in networks]
    ax = drawn(gaps)
    assert (ax.get_xlabel(), ax.get_ylabel()[:5]) == ("number of users $K$", "power")
    assert data(ax) == [[[users, pytest.approx(10 + users)] for users in sizes]]
    assert (
        drawn([*gaps, *(row | {"blocklength": 64} for row in gaps)]).get_xlabel()
        == "number of users $K$"
    )
    points = drawn([point(12, 0.1, **keys) for keys in networks])
    assert data(points) == [[[users, 0.1] for users in sizes]]


def test_the_small_caches_of_piggyback_coding_are_magnified(ax):
    predicted = predict(Study(subfile_rates=[0.1, 0.9], noise=[2, 1], cache=[0, 0.05, 0.1, 0.9]))
    plot(predicted, ax=ax)
    (inset,) = ax.child_axes
    powers = [10 ** (db / 10) for db in inset.lines[0].get_ydata()]
    assert powers == pytest.approx(predicted["piggyback"][:3])


def test_the_manuals_recipes_are_short_studies(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "recipes.md").read_text("utf-8")
    sizes = []
    for text in re.findall("```toml\n(.*?)```", page, re.DOTALL):
        assert len(text.splitlines()) <= 8
        (tmp_path / "a.toml").write_text(text, "utf-8")
        sizes.append(len(Study.load(tmp_path / "a.toml").settings("run")))
    assert sizes[:3] == [10, 12, 8]
