"""The figure, its fonts and its file."""

import os
import re
import warnings
from pathlib import Path

import matplotlib
import pytest
from jupyter_client.manager import start_new_kernel
from matplotlib import pyplot
from matplotlib.font_manager import FontProperties, findfont, get_font
from pictures import legend
from result_rows import gap, point, table

from cachecast import InputError, plot


def test_files_are_one_column_wide_and_leave_no_trace(tmp_path):
    before = dict(matplotlib.rcParams.copy().find_all("font|pdf"))
    for suffix, start in [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")]:
        figure = plot(table([gap(2)]), output=tmp_path / f"a.{suffix}")
        assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)
    assert b"/Type3" not in (tmp_path / "a.PDF").read_bytes()
    assert figure.get_figwidth() == 3.5
    assert dict(matplotlib.rcParams.copy().find_all("font|pdf")) == before


def test_a_marker_in_the_legend_takes_no_room_from_the_curves(tmp_path):
    heights = []
    for last in 1e-3, 0.0:
        figure = plot(table([point(12, 0.1), point(13, last)]), output=tmp_path / "a.svg")
        heights.append(figure.axes[0].get_position().height * figure.get_figheight())
    assert "no errors" in legend(figure)
    assert heights[1] == pytest.approx(heights[0], rel=0.05)


def test_a_name_in_any_script_gives_no_warning(tmp_path, capsys, caplog):
    # No font has the last name, which is a character of Tangut.
    rows = [gap(1, channel=name, blocklength=n) for name in ("信道", "\U00017000") for n in (8, 16)]
    with warnings.catch_warnings(action="error"):
        # Matplotlib 3.8 calls pyparsing by deprecated names.
        warnings.filterwarnings("ignore", r"'\w+' (argument is )?deprecated", DeprecationWarning)
        figure = plot(table(rows), output=tmp_path / "a.png")
    assert legend(figure)[:2] == ["信道", "\U00017000"]
    assert re.search("No installed font has .*\U00017000", capsys.readouterr().err)
    assert not caplog.records


def test_a_character_is_taken_from_a_font_that_has_it(tmp_path, capsys):
    # Of the fonts that come with Matplotlib, only STIX has this script g.
    rows = [gap(1, channel=name) for name in ("a", "\u210a")]
    text = plot(table(rows), x="n", output=tmp_path / "a.svg").legends[0].get_texts()[1]
    fonts = [findfont(FontProperties(family=[family])) for family in text.get_fontfamily()]
    assert [0x210A in get_font(font).get_charmap() for font in fonts] == [False, True]
    assert capsys.readouterr().err == ""


def test_a_full_disk_leaves_the_earlier_picture(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    picture = tmp_path / "a.svg"
    picture.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        plot(table([gap(1)]), output=picture)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_in_a_notebook_every_figure_appears_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    manager, client = start_new_kernel(cwd=Path(__file__).parents[2])

    def pictures(cell):
        outputs = []
        reply = client.execute_interactive(cell, output_hook=outputs.append, timeout=120)
        assert reply["content"]["status"] == "ok", reply["content"]
        return sum("image/png" in output["content"].get("data", {}) for output in outputs)

    try:
        assert pictures("from result_rows import *; from cachecast import plot") == 0
        assert pictures("plot(table([gap(1)]))") == 1
        assert pictures("figure = plot(table([gap(2)]))") == 1
        assert pictures("import matplotlib.pyplot as plt; plt.plot([1, 2]);") == 1
        assert pictures("assert plt.isinteractive() and plt.rcParams['font.size'] == 10") == 0
        assert pictures("try: plot(table([gap(1)]), y='scheme')\nexcept Exception: pass") == 0
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("owner", ["axes", "figure"])
def test_a_curve_can_be_added_and_the_legend_drawn_again(owner):
    figure = plot(table([gap(1, code=code) for code in ("polar", "ldpc")]), x="n", y="gap_db")
    pyplot.close(figure)
    (ax,) = figure.axes
    ax.plot([1024], [2], label="mine")
    again = ax if owner == "axes" else figure
    again.legend()
    assert legend(again) == ["polar", "LDPC", "normal approximation", "mine"]
    assert len(figure.legends) == (owner == "figure")
