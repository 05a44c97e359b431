"""Colours, dashes, panels and their labels."""

import itertools

import pytest
from matplotlib import pyplot
from pictures import drawn, legend, lines, measured
from result_rows import gap, point, table

from cachecast import InputError, plot


def test_labels_name_only_what_varies_and_stay_text(ax, tmp_path):
    rows = [point(12, 0.1, code=code) for code in ("polar", r"_a $\nosuch{$")]
    plot(table(rows), kind="waterfall", ax=ax, output=tmp_path / "it_renders.svg")
    assert legend(ax)[:3] == ["polar", r" _a \$\nosuch{\$", "converse for any scheme"]


def test_many_curves_become_panels():
    keys = ("scheme", "layering", "code", "blocklength")
    values = [("piggyback", "hybrid"), ("per-user", "best"), ("polar", "ldpc"), (256, 1024)]
    rows = [
        point(12, 0.1, **dict(zip(keys, cell, strict=True))) for cell in itertools.product(*values)
    ]
    figure = plot(table(rows), kind="waterfall", hide="bounds")
    pyplot.close(figure)
    titles = [f"{code}, $n$ = {n}" for code in ("polar", "LDPC") for n in (256, 1024)]
    assert [ax.get_title() for ax in figure.axes] == titles
    assert [len(lines(ax, "measured")) for ax in figure.axes] == [4] * 4
    assert legend(figure)[:4] == [
        "piggyback",
        "hybrid",
        "per-user layering",
        "best layering",
    ]


def test_too_many_curves_ask_for_where(ax):
    rows = table([point(12, 0.1, seed=seed) for seed in range(40)])
    with pytest.raises(InputError, match=r"40 curves.*--where.*seed \(40 values\).*--pool"):
        plot(rows, kind="waterfall", ax=ax)
    plot(rows, kind="waterfall", ax=ax, where={"seed": [3, 4]})
    assert len(lines(ax, "measured")) == 2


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


@pytest.mark.parametrize("by", [None, "iterations"])
def test_a_code_without_a_key_has_no_entry_for_it(by):
    ldpc = {"code": "ldpc-5g", "list_size": None}
    rows = [point(12, 0.1), *(point(12, 0.1, **ldpc, iterations=count) for count in (10, 50))]
    entries = legend(drawn(rows, x="power_db", by=by, hide="bounds,predicted"))
    counts = [f"5G LDPC, iterations: {count}" for count in (10, 50)]
    assert entries[:3] == ["polar", *counts]


def test_a_single_user_leaves_the_colours_to_the_codes():
    link = {"noise": [1.0], "demand": [1], "layer_errors": [[1]], "bit_error_rate": [1e-3]}
    rows = [point(db, 0.1, code=code, **link) for code in ("polar", "ldpc-5g") for db in (1, 2)]
    ax = drawn(rows, y="bit_error_rate")
    assert len({line.get_color() for line in measured(ax)}) == 2
    assert legend(ax)[:2] == ["polar", "5G LDPC"]
