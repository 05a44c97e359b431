"""Another source's curve, as people save one."""

import pytest
from pictures import drawn, legend
from result_rows import USERS, gap, point

from cachecast import InputError
from cachecast.experiments.plots.overlay import read_overlay

CLEAN = "power_db,error_rate\n11.5,0.25\n13,1.5e-6\n"
POINTS = ((11.5, 0.25), (13, 1.5e-6))


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        f"```text\n{CLEAN}```\n".encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        b"power_db;error_rate\r\n11,5;0,25\r\n\r\n;\r\n13;1,5E-06\r\n",
        b'"Power dB","Error rate"\n"11,5","0,25"\n13,"1,5e-6"\n12,\n14,nan\n',
        b"sep=;\nM\xfcller, 2020\n\nnote;error_rate;power_db\nb;1.5e-6;13\na;25%;11.5\n",
        b"# power_db   error_rate\n  11.5  0.25  \n# more frames\n  13    1.5e-6\n",
    ],
)
def test_every_way_to_save_a_curve_gives_the_same_points(saved, tmp_path):
    (tmp_path / "a.csv").write_bytes(saved)
    assert read_overlay(tmp_path / "a.csv", "power_db", ["error_rate"]) == {"error_rate": POINTS}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SNR,FER\n1,0.1\n", "must name the columns blocklength and gap_db"),
        ("n,gap_db\n64,2,5\n", "line 2 has more cells than the header"),
        ("n;gap_db\n1.000;2,5\n", "line 2: write the blocklength 1.000 without"),
        ("n,gap_db\n\n64,high\n", "line 3: the gap_db high is not a number"),
        ("n,gap_db,gap_db\n64,1,2\n", "named twice"),
        ("n,gap_db\n", "no line under the header"),
        (None, "No such file"),
    ],
)
def test_a_file_that_cannot_be_drawn_is_refused_with_the_cause(text, message, tmp_path):
    if text:
        (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"overlay .*a.csv: .*{message}"):
        drawn([gap(1), gap(2, blocklength=64)], overlay=tmp_path / "a.csv")


def test_each_file_is_drawn_whole_and_under_its_name(tmp_path):
    files = [tmp_path / "_Li_$2020$.csv", tmp_path / "b.csv"]
    files[0].write_text(CLEAN + "14,0\n")
    files[1].write_text("power_db,bit_error_rate,error_rate\n12,0.01,0.2\n")
    rows = [point(12, 0.1, **USERS)]
    ax = drawn(rows, y=["error_rate", "bit_error_rate"], overlay=files, hide="bounds,predicted")
    lines = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert lines[r" Li \$2020\$, FER"] == list(map(list, POINTS))
    assert (lines["b, FER"], lines["b, BER"]) == ([[12, 0.2]], [[12, 0.01]])
    assert legend(ax).count("b, BER") == 1
    assert ax.get_ylim()[0] < 1.5e-6


@pytest.mark.parametrize("options", [{"kind": "layers"}, {"x": "scheme"}])
def test_a_picture_without_a_place_for_it_refuses_an_overlay(options):
    with pytest.raises(InputError, match="overlay"):
        drawn([point(12, 0.1), point(12, 0.1, scheme="hybrid")], overlay="a.csv", **options)
