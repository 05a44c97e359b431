"""The command line, from arguments to output and exit status."""

import json
import os
import subprocess
import sys
import tomllib

import pytest

from cachecast.__main__ import main
from cachecast.experiments.runner import entry_points
from cachecast.experiments.study.study import Study

QUICK = "three-user --workers 1 --set code=gaussian-ensemble --set max_frames=2000"


@pytest.fixture
def cachecast(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return command


def rows(printed):
    return json.loads(printed.out, parse_constant=pytest.fail)


def test_run_prints_what_show_does(cachecast, tmp_path):
    printed = cachecast(f"run {QUICK} --set margin_db=[1,2]")
    assert "three-user.h5" in printed.err
    assert cachecast("show three-user.h5").out == printed.out
    (row,) = rows(cachecast("show three-user.h5 --json --where margin_db=2"))
    assert row["power"] == pytest.approx(7.55560 * 10**0.2, rel=1e-5)
    assert (row["demand"], row["list_size"], row["bit_errors"]) == ([1, 2, 3], None, None)
    assert len(cachecast("show three-user.h5 --csv").out.splitlines()) == 3
    assert rows(cachecast("show three-user.h5 --gaps --json")) == []
    assert "did you mean three-user.h5?" in cachecast("plot three-user", status=2).err
    cachecast("plot three-user.h5")
    assert (tmp_path / "three-user.png").read_bytes().startswith(b"\x89PNG")


def test_the_version_is_printed_and_stored(cachecast):
    assert cachecast("--version").out == "cachecast 0.3.0\n"
    (row,) = rows(cachecast(f"run {QUICK} --set margin_db=1 --json"))
    assert row["version"] == "0.3.0"


def test_gap(cachecast):
    (row,) = rows(cachecast(f"gap {QUICK} --set max_frames= -o g.h5 --json"))
    assert row["converged"]
    assert f"{row['gap_db']:.2f}" in cachecast("show g.h5 --gaps").out
    assert "--gaps" in cachecast("show g.h5").err


def test_merge_and_pool(cachecast):
    for seed in (1, 2):
        cachecast(f"run {QUICK} --set margin_db=3 --set seed={seed} -o {seed}.h5")
    assert "2 points" in cachecast("merge 1.h5 2.h5 1.h5 -o both.h5").err
    assert [row["frames"] for row in rows(cachecast("show both.h5 --pool --json"))] == [4000]


def test_predict_and_explain(cachecast, tmp_path):
    printed = cachecast("predict three-user --set cache=[0,1/8,1/2] --json --plot p.svg")
    assert [row["piggyback"] for row in rows(printed)] == [
        pytest.approx(11.6569, rel=1e-5),
        pytest.approx(7.55560, rel=1e-5),
        None,
    ]
    assert (tmp_path / "p.svg").exists()
    assert "7.5556" in cachecast("predict three-user").out
    text = cachecast("predict three-user --set subfile_rates=[[1,0,1/8],[1,0,1/4]]").out
    assert "subfile_rates = [1, 0, R3]" in text
    assert [line.split()[0] for line in text.splitlines()[3:6]] == ["R3", "0.125", "0.25"]
    (plan,) = rows(cachecast("explain three-user --json"))
    assert plan["column_rates"] == [0.875, 0.375, 0.125]


def test_the_papers_examples(cachecast):
    first, second, third = 3 / 8, 1 / 4, 1 / 8
    (plan,) = rows(cachecast("explain example2 --json"))
    # The paper prints three times these rates.
    expected = [2 * (first + 2 * second + third) / 3, (first + 2 * second) / 3]
    assert plan["column_rates"] == pytest.approx(expected)
    (plan,) = rows(cachecast("explain example3 --json"))
    assert plan["row_rates"] == pytest.approx([third, third, 0])


def test_examples(cachecast):
    listed = cachecast("examples").out.splitlines()
    assert {"demo", "figure3", "example2"} <= {line.split()[0] for line in listed}
    assert max(map(len, listed)) <= 80
    assert Study(**tomllib.loads(cachecast("examples demo").out)) == Study.load("demo")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate", "simulate"),
        ("run", "STUDY"),
        ("run demo --wrokers 2", "--workers"),
        ("run demo --workers 0", "--workers"),
        ("run demo --time-limit nan", "--time-limit"),
        ("run dmeo", "did you mean demo"),
        ("run demo --set cache", "KEY=VALUE"),
        ("run demo --set noise=[2,-1,1]", "noise: -1"),
        ("run demo --set demand=[1,2,4]", "no file 4"),
        ("run three-user --set cache=0.5", "cache"),
        ("run three-user --set code=gaussian", "ensemble"),
        ("run three-user --set blocklength=2^21", "blocklength"),
        ("run three-user --set seed=2^100", "out of range"),
        ("predict demo --json --csv", "alternatives"),
        ("predict demo --plot a.jpg", ".png"),
        ("show missing.h5", "missing.h5"),
        ("show missing.h5 --gaps --pool", "--pool"),
        ("merge a.h5", "--output"),
        ("examples figure9", "figure1"),
    ],
)
def test_bad_input_is_one_line_with_status_2(cachecast, tmp_path, line, message):
    printed = cachecast(line, status=2)
    assert printed.out == ""
    (error,) = printed.err.splitlines()
    assert message in error
    assert list(tmp_path.iterdir()) == []


def test_ctrl_c(cachecast, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(entry_points, "run", interrupted)
    assert "goes on" in cachecast("run demo", status=130).err


def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "cachecast", "examples"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(("given", "threads"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, "None")])
def test_help_loads_no_numerics_and_respects_the_users_threads(given, threads):
    script = (
        "import os, sys; from cachecast.__main__ import main; main(['--help']); "
        "print('numpy' in sys.modules, os.environ.get('OPENBLAS_NUM_THREADS'))"
    )
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_THREADS")} | given
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert "Commands:" in printed
    assert printed.split()[-2:] == ["False", threads]
