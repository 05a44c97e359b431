"""Bounds, causes and warnings in tables and pictures, and `predict --finite`."""

import json
import math
import warnings
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from result_rows import gap, point, table
from settings import THREE_USER

import cachecast
from cachecast import InputError, Study, plot, predict
from cachecast.__main__ import main
from cachecast.experiments.plots import fonts
from cachecast.experiments.reports.gaps_report import gaps_report
from cachecast.experiments.reports.points_report import points_report
from cachecast.experiments.storage import atomic_file

RELEASE_1 = str(Path(__file__).parents[1] / "data" / "release1.h5")
BOUNDS = {"converse_power_db": 10.25, "converse_gap_db": 0.5}
UNANSWERED = dict.fromkeys(("gap_db", "gap_low_db", "gap_high_db")) | {"converged": False}


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax, gid):
    return [line.get_xydata().tolist() for line in ax.lines if line.get_gid() == gid]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def words(text):
    return [line.split() for line in text.splitlines()]


def printed(capsys, *arguments):
    assert main(arguments) == 0
    return capsys.readouterr().out


def test_each_bound_stands_beside_its_measurement():
    text = gaps_report([gap(3, **BOUNDS), gap(3, **BOUNDS, code="gaussian-ensemble")])
    assert ["polar", "13.00", "10.25", "3.00", "2.95..3.05", "0.50", "1.50"] in words(text)
    # Gaussian codebooks have a dispersion of their own.
    assert ["gaussian-ensemble", "13.00", "10.25", "3.00", "2.95..3.05", "0.50", "1.80"] in words(
        text
    )


def test_predict_finite_gives_what_gap_stores():
    study = Study(**THREE_USER, code="spherical-ensemble", blocklength=256, precision_db=0.3)
    (predicted,) = predict(study.replace(seed=[1, 2]), finite=True).rows()
    (measured,) = cachecast.gap(study, workers=1).gaps.rows()
    for name in (*BOUNDS, "normal_gap_db", "gaussian_normal_gap_db", "predicted_gap_db", "demand"):
        assert predicted[name] == measured[name]
    assert predicted["converse_gap_db"] == pytest.approx(0.51, abs=0.015)
    assert predicted["power_db"] == pytest.approx(measured["power_db"], abs=0.15)


def test_the_causes_add_up_to_the_power():
    keys = {"scheme": ["piggyback", "superposition"], "demand": [[1, 2, 3], [1, 1, 1]]}
    study = Study(**THREE_USER, **keys, code="gaussian-ensemble", blocklength=100)
    rows = predict(study, finite=True).rows()
    for row in rows:
        parts = ("theorem1_db", "scheme_db", "rounding_db", "blocklength_db", "code_db")
        assert sum(row[name] for name in parts) == pytest.approx(row["power_db"])
    # One file at the weakest user is one link of rate 1 − 1/8.
    expected = [10 * math.log10(power) for power in (7.5556, 2 * (4**0.875 - 1))]
    assert [row["theorem1_db"] for row in rows[:2]] == pytest.approx(expected, abs=1e-4)
    assert [row["scheme_db"] > 1 for row in rows[::2]] == [False, True]


def test_predict_finite_prints_and_draws(capsys, tmp_path):
    command = ("predict", "three-user", "--finite", "--set", "code=gaussian-ensemble")
    command += ("--set", "blocklength=[128, 256]", "--set", "demand=hardest")
    assert "Nothing was simulated" in printed(capsys, *command, "--plot", str(tmp_path / "a.svg"))
    assert (tmp_path / "a.svg").exists()
    rows = json.loads(printed(capsys, *command, "--json"))
    assert [row["demand"] for row in rows] == [[1, 2, 3]] * 2
    assert "converse_gap_db" in printed(capsys, *command, "--csv").splitlines()[0].split(",")


def test_an_old_gap_gets_its_bounds_and_causes(capsys):
    (row,) = json.loads(printed(capsys, "show", RELEASE_1, "--causes", "--json"))
    study = Study(subfile_rates=[0.5], noise=[1], blocklength=32, target_error=0.1)
    assert row["converse_gap_db"] == predict(study, finite=True)["converse_gap_db"][0]
    assert row["code_db"] == pytest.approx(row["gap_db"] - row["converse_gap_db"])
    assert f"{row['code_db']:.2f}" in printed(capsys, "show", RELEASE_1, "--causes").split()


@pytest.mark.parametrize(
    ("reason", "advice", "wrong_advice"),
    [
        ("max_frames", "larger max_frames", "cut short"),
        ("time_limit", "cut short", "max_frames"),
        ("error_floor", "will not help", "again"),
        ("any_power", "Any power meets this target", "again"),
    ],
)
def test_the_advice_fits_the_reason(reason, advice, wrong_advice):
    text = " ".join(gaps_report([gap(3) | UNANSWERED | {"stop_reason": reason}]).split())
    assert advice in text
    assert wrong_advice not in text


def test_the_hardest_demand_may_change_along_a_curve(ax):
    rows = [
        gap(3, blocklength=64, demand=[1, 1], demands_compared=2),
        gap(2, demand=[1, 2], demands_compared=2),
    ]
    assert ["64", "1", "1", "13.00"] in [line[:4] for line in words(gaps_report(rows))]
    plot(table(rows), ax=ax)
    assert lines(ax, "measured") == [[[64, 3], [1024, 2]]]


def test_the_mean_over_demands_is_of_powers():
    rows = [gap(0, demand=[1, 1], demand_weight=0.25), gap(10, demand=[1, 2], demand_weight=0.75)]
    assert words(gaps_report(rows))[-1][-1] == f"{10 * math.log10(2.5 + 75):.2f}"


def test_wrong_and_untrusted_rows_are_marked(ax):
    rows = [point(11, 0.1, erratum="it lied"), point(12, 0.01), point(13, 1e-3, trusted=False)]
    text = points_report(rows)
    assert {"1.00e-1!", "1.00e-2", "1.00e-3?"} <= set(text.split())
    assert "wrong result: it lied" in text
    plot(
        table([{"trusted": True} | {k: v for k, v in r.items() if v is not None} for r in rows]),
        ax=ax,
    )
    assert lines(ax, "measured") == [[[11, 0.1], [12, 0.01]]]
    assert lines(ax, "not trusted") == [[[13, 1e-3]]]
    assert lines(ax, "wrong: run it again") == [[[11, 0.1]]]


def test_superseded_rows_are_drawn_only_on_request():
    rows = table([point(11, 0.1, superseded=True), point(11, 0.01), point(12, 0.001)])
    for superseded, curves in ((False, 1), (True, 2)):
        ax = Figure().subplots()
        plot(rows, ax=ax, superseded=superseded, hide="bounds")
        assert len(lines(ax, "measured")) == curves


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
    assert "are for AWGN" in points_report(rows)


def test_a_name_in_any_script_gives_no_warning(tmp_path, capsys, caplog):
    # No font has the last name, which is a character of Tangut.
    rows = [gap(1, channel=name, blocklength=n) for name in ("信道", "\U00017000") for n in (8, 16)]
    with warnings.catch_warnings(action="error"):
        # Matplotlib 3.8 calls pyparsing by deprecated names.
        warnings.filterwarnings("ignore", r"'\w+' (argument is )?deprecated", DeprecationWarning)
        figure = plot(table(rows), output=tmp_path / "a.png")
    first, second, *_ = (text.get_text() for text in figure.legends[0].get_texts())
    assert first in ("信道", "<4FE1><9053>")
    assert ("No installed font" in capsys.readouterr().err) == ("<" in first + second)
    assert not caplog.records
    assert fonts.drawable("aℓ\U00017000") == "aℓ<17000>"


def test_a_full_disk_leaves_the_earlier_picture(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    picture = tmp_path / "a.svg"
    picture.write_text("earlier")
    monkeypatch.setattr(atomic_file.os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        plot(table([gap(1)]), output=picture)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
