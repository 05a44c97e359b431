"""Any column in a table or a picture: show --users, --columns and --latex, and plot --x and --y."""

import json
import shutil
import subprocess

import pytest
from matplotlib.figure import Figure
from result_rows import gap, point, solution, table

from cachecast import InputError, plot
from cachecast.experiments.reports.show import table_output

USERS = {
    "user_errors": [10, 30],
    "user_error_rate": [1e-3, 3e-3],
    "user_error_low": [5e-4, 2e-3],
    "user_error_high": [2e-3, 4e-3],
    "bit_error_rate": [2e-4, 0.0],
    "layer_powers": [9.0, 1.0],
}
NASTY = r"[a]_b & 50% #1 $x^2$ {\c} ~<|>"


def drawn(rows, **options):
    ax = Figure().subplots()
    plot(table(rows), ax=ax, **options)
    return ax


def measured(ax):
    return [line for line in ax.lines if line.get_gid() == "measured"]


def data(ax):
    return [line.get_xydata().tolist() for line in measured(ax)]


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


def test_the_references_move_with_the_axis():
    ax = drawn([point(12, 0.1), point(13, 0.01)], x="margin_db")
    assert data(ax) == [[[2, 0.1], [3, 0.01]]]
    upright = [
        line.get_xdata()[0] for line in ax.lines if not line.get_gid() and len(line.get_xdata())
    ]
    assert upright == pytest.approx([-0.969, 0], abs=1e-3)


def test_users_and_layers_get_a_curve_each():
    rows = [point(12, 0.004, **USERS)]
    ax = drawn(rows, by="user")
    assert data(ax) == [[[12, 1e-3]], [[12, 3e-3]]]
    assert ax.collections[1].get_segments()[0][:, 1] == pytest.approx([2e-3, 4e-3])
    assert data(drawn(rows, x="layer", y="layer_powers")) == [[[1, 9], [2, 1]]]
    ax = drawn(rows, y="bit_error_rate")
    assert data(ax) == [[[12, 2e-4]]]
    assert "zero" in [line.get_gid() for line in ax.lines]


def test_limits_and_hiding():
    rows = [point(12, 0.1, predicted_error=0.2), point(13, 0.01, predicted_error=0.02)]
    ax = drawn(rows, xlim="11,14", ylim=(1e-5, None), hide="predicted,bounds")
    assert (ax.get_xlim(), ax.get_ylim()[0]) == ((11, 14), 1e-5)
    assert ax.lines[:] == measured(ax)


def test_a_single_error_does_not_stretch_the_axis():
    ax = drawn([point(12, 0.1), point(13, 1e-4, error_low=2.5e-6)], hide="bounds")
    assert 1e-5 < ax.get_ylim()[0] < 1e-4


def test_a_curve_keeps_its_style_between_pictures():
    def style(line):
        return line.get_color(), line.get_marker(), line.get_linestyle(), line.get_markerfacecolor()

    rows = [
        gap(1, blocklength=n, scheme=scheme, layering=layering)
        for scheme in ("hybrid", "superposition", "piggyback")
        for layering in ("best", "per-user")
        for n in (8, 16)
    ]
    everything = list(map(style, measured(drawn(rows))))
    assert list(map(style, measured(drawn(rows[:3:-1])))) == everything[:1:-1]
    lengths = [point(db, 0.1, blocklength=n) for n in (8, 16, 32) for db in (1, 2)]
    every, some = (drawn(lengths, where=w, hide="bounds") for w in (None, {"n": [16, 32]}))
    assert list(map(style, measured(some))) == list(map(style, measured(every)))[1:]


def test_how_a_result_was_measured_makes_no_panel():
    rows = [gap(3, blocklength=8, precision_db=0.1, version="1"), gap(2, precision_db=0.2, seed=2)]
    assert data(drawn(rows)) == [[[8, 3], [1024, 2]]]


def test_a_search_that_was_refined_is_drawn_once(capsys):
    rows = [gap(3, blocklength=8, precision_db=0.2), gap(2.1, precision_db=0.2)]
    rows += [gap(2, precision_db=0.1), gap(1.5, precision_db=0.01, converged=False)]
    assert data(drawn(rows)) == [[[8, 3], [1024, 2]]]
    assert "Left out 2 searches" in capsys.readouterr().err
    assert len(data(drawn(rows, by="precision_db"))) == 3


def test_solutions_are_drawn_against_the_power():
    rows = [solution(14, 100), solution(12, 300), solution(12, 400, access="tdma")]
    rows.append(solution(10, 500, access="tdma", answer=None))
    ax = drawn(rows)
    assert data(ax) == [[[12, 300], [14, 100]], [[12, 400]]]
    assert ax.collections[1].get_segments()[0][:, 1].tolist() == [390, 400]
    assert "no answer found" in [line.get_gid() for line in ax.lines]
    with pytest.raises(InputError, match="--where solved_for="):
        drawn([*rows, solution(12, 64, solved_for="cache")])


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


def test_tdma_is_drawn_over_its_own_asymptote():
    ax = drawn([gap(12, access="tdma", tdma_power=100.0)], y="power_db", hide="bounds")
    assert [
        line.get_ydata()[0] for line in ax.lines if not line.get_gid() and line.get_ydata()
    ] == [20]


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
def test_bad_requests(options, message):
    with pytest.raises(InputError, match=message):
        drawn([point(12, 0.1)], **options)


def test_each_user_has_a_row():
    points = table([point(12, 0.004, **USERS)])
    lines = [line.split() for line in table_output(points, users=True).splitlines()]
    assert ["12.00", "1", "10000", "10", "1.00e-3", "5.0e-4..2.0e-3", "2.00e-4"] in lines
    rows = json.loads(table_output(points, "json", users=True, columns="user,noise,user_errors"))
    assert rows[1] == {"user": 2, "noise": 1.0, "user_errors": 30}


def test_an_entry_gets_a_column_on_request(capsys):
    points = table([point(12, 0.1, **USERS), point(13, 0.1, layer_powers=[5.0], erratum="bad")])
    text = table_output(points, "csv", columns="n, layer_powers_*,noise_2")
    assert text.splitlines()[:2] == [
        "blocklength,layer_powers_1,layer_powers_2,noise_2",
        "1024,9.0,1.0,1.0",
    ]
    assert "1 of these rows are wrong" in capsys.readouterr().err
    assert table_output(points, columns="power_db").split()[-2:] == ["13", "wrong"]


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


def test_latex_escapes_text_and_compiles(tmp_path):
    text = table_output(table([point(12, 0.1), point(13, 1.5e-4, code=NASTY)]), "latex")
    assert r"{[}a{]}\_b \& 50\% \#1 \$x\textasciicircum{}2\$ \{\textbackslash{}c\}" in text
    assert r"& $13.00$ & $3.00$ & $10000$ & $1.50 \times 10^{-4}$ &" in text
    if shutil.which("pdflatex"):
        preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "t.tex").write_text(f"{preamble}\n{text}\n\\end{{document}}", encoding="utf-8")
        command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "t.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
