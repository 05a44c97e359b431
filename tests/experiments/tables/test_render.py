"""One description as text, LaTeX and HTML."""

import itertools
import re
import shutil
import subprocess
from collections import defaultdict

import pytest
from result_rows import BOUNDS, USERS, gap, point, report, solution, table, words
from settings import THREE_USER

from cachecast import Results, Study, predict
from cachecast.experiments.reports.show import table_output
from cachecast.experiments.study.values import value_text
from cachecast.experiments.tables import describe
from cachecast.experiments.tables.points import describe_users
from cachecast.experiments.tables.render import render

NASTY = r"[a]_b & 50% #1 $x^2$ {\c} ~<|>"


def test_wide_sweeps_fit_80_columns():
    grid = [
        dict(zip(("noise", "scheme", "code", "blocklength", "seed"), values, strict=True))
        for values in itertools.product(
            ([1 / 3] * 40, [2.0, 1.0]),
            ("piggyback", "x" * 120),
            ("polar", "spherical-ensemble"),
            (256, 10**7),
            (1, 2**63 - 1),
        )
    ]
    extreme = {"frames": 10**15, "frame_errors": 10**7, "stop_reason": "time_limit"}
    extreme |= {"predicted_error": 1e-300}
    points = [
        point(db, rate, **keys, **extreme) for keys in grid for db, rate in [(-99, 0.5), (9, 1e-12)]
    ]
    gaps = [
        gap(3, **keys, predicted_gap_db=2.0, demand=d) for keys in grid for d in ([1, 1], [1, 2])
    ]
    tables = describe("point", points), describe("point", points[::2]), describe("gap", gaps)
    for text in map(render, tables):
        assert max(map(len, text.splitlines())) <= 80


def test_a_key_too_wide_for_a_column_leaves_the_room_to_the_others():
    schemes = "piggyback", "x" * 40
    text = report([gap(3, **BOUNDS, cache=m, scheme=s) for m in (0.0, 0.5) for s in schemes])
    sections = [line for line in text.splitlines() if line.startswith(("cache =", "scheme ="))]
    assert sections == [f"scheme = {scheme}" for scheme in schemes]


def test_the_heading_does_not_give_an_ensemble_a_list():
    rows = [point(12, 0.1, list_size=8), point(12, 0.1, code="gaussian-ensemble", list_size=None)]
    everywhere, partly = report(rows).split("\n\n")[0].split("the code uses it:\n")
    assert "blocklength = 1024" in everywhere
    assert "list_size" not in everywhere
    assert partly == "list_size = 8"


def test_latex_escapes_text_and_compiles(tmp_path):
    text = table_output(table([point(12, 0.1), point(13, 1.5e-4, code=NASTY)]), "latex")
    assert r"{[}a{]}\_b \& 50\% \#1 \$x\textasciicircum{}2\$ \{\textbackslash{}c\}" in text
    assert r"& $3.00$ & $13.00$ & $10000$ & $1$ & $1.50 \times 10^{-4}$ &" in " ".join(text.split())
    if shutil.which("pdflatex"):
        preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "t.tex").write_text(f"{preamble}\n{text}\n\\end{{document}}", encoding="utf-8")
        command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "t.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_every_form_has_the_same_headings_and_numbers():
    rows = [gap(3, **BOUNDS), gap(2.5, **BOUNDS, blocklength=4096, erratum="it <lied>")]
    text, latex, page = report(rows), report(rows, "latex"), table(rows)._repr_html_()
    headings = ["n", "power (dB)", "converse power", "gap (dB)", "95% interval", "converse gap"]
    in_latex = [cell.strip() for cell in latex.splitlines()[2].replace("\\%", "%").split("&")]
    in_html = [cell.strip() for cell in re.findall("<th [^>]*>(.*?)</th>", page)]
    assert in_latex[:6] == in_html[1:7] == headings
    assert ["4096", "12.50", "10.25", "2.50!", "2.45..2.55", "0.50", "1.25"] in words(text)
    assert "$2.50$ & $[2.45, 2.55]$ & $0.50$ & $1.25$ & wrong" in " ".join(latex.split())
    assert "2.50!" in page and "it &lt;lied&gt;" in page


def test_a_heading_has_one_meaning():
    study = Study(**THREE_USER, code="gaussian-ensemble", blocklength=64)
    finite = predict(study, finite=True).rows()
    points = [point(12, 0.1, **USERS)]
    tables = [
        *(describe("point", points), describe_users(points), describe("crossing", [])),
        *(describe("gap", [gap(3)]), describe("solution", [solution(12, 64)])),
        *(describe("setting", finite), describe("network", predict(study).rows())),
    ]
    meanings = defaultdict(set)
    for each in (*tables, *(more for whole in tables for more in whole.appendices)):
        for field in each.fields:
            meanings[field.heading].add(field.name.removeprefix("user_"))
    assert {
        heading: names for heading, names in meanings.items() if heading and len(names) > 1
    } == {
        # One quantity each: a user's errors are errors, and `predict` has only predicted values.
        "errors": {"frame_errors", "errors"},
        "predicted\ngap": {"predicted_gap_db", "gap_db"},
        "predicted\npower": {"predicted_power_db", "power_db"},
    }


@pytest.mark.parametrize("name", ["1e3", "007", "[bold]x", "\x01", r"\hline", "a\nb", "\ue000"])
def test_a_name_is_neither_a_number_nor_markup(name):
    rows = [gap(3, code=name), gap(2)]
    assert value_text(name) in report(rows).split()
    assert len(report(rows, "latex").splitlines()) == 8


def test_printing_a_table_shows_its_main_values():
    gaps = table([gap(3, **BOUNDS)])
    assert ["13.00", "10.25", "3.00", "2.95..3.05", "0.50", "1.50"] in words(str(gaps))
    assert str(Results(table([point(12, 0.1)]).take([]), gaps, ())) == str(gaps)
