"""What you type is what you get back: the other forms of the library and of the users."""

import shutil
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from result_rows import report

from cachecast import InputError, Study, gap, load, predict, run, solve

DATA = Path(__file__).parents[2] / "data"
BASE = Study(files=2, users=2, code="gaussian-ensemble", blocklength=64, max_frames=64)


def only(study):
    (setting,) = study.settings("gap")
    return setting


@pytest.mark.parametrize(
    ("keys", "rates"),
    [
        ({"files": 3}, (1, 0, 0)),
        ({"files": 3, "common_fraction": 0.25, "file_rate": 2}, (1.5, 0, 0.5)),
        # A file shares a part with each of the three others.
        ({"files": 4, "common_fraction": 0.75, "common_to": 2}, (0.25, 0.25, 0, 0)),
        ({"files": 2, "common_fraction": 1, "common_to": "all"}, (0, 1)),
        ({"files": 1, "common_fraction": 0.5}, (1,)),
    ],
)
def test_files_and_their_common_fraction_give_the_rates(keys, rates):
    assert only(BASE.replace(**keys)).subfile_rates == rates


@pytest.mark.parametrize(
    ("users", "span", "noise"), [(1, 20, [1]), (3, 20, [1, 0.1, 0.01]), (2, None, [1, 1])]
)
def test_users_have_gains_evenly_spaced_from_0_db(users, span, noise):
    assert only(BASE.replace(users=users, gain_span_db=span)).noise == pytest.approx(noise)


@pytest.mark.parametrize(("name", "level"), [("figure1", 5), ("figure2", 2)])
def test_the_figures_have_to_the_last_bit_the_libraries_of_their_fractions(name, level):
    fractions = [[0.0] * 5 for _ in range(21)]
    for step, shares in enumerate(fractions):
        shares[0], shares[level - 1] = (20 - step) / 20, step / 20
    study = Study.load(name)
    assert study.settings("gap") == study.replace(fractions=fractions).settings("gap")


@settings(max_examples=50)
@given(
    parts=st.lists(st.integers(0, 99), min_size=1, max_size=8).filter(any),
    rate=st.decimals("0.0001", "9", places=4),
    gains_db=st.lists(st.decimals(-60, 60, places=3), min_size=1, max_size=4),
)
def test_a_vector_comes_back_as_it_was_typed(parts, rate, gains_db):
    fractions = [Fraction(part, sum(parts)) for part in parts]
    setting = only(Study(fractions=fractions, file_rate=rate, gains_db=gains_db))
    assert setting.fractions == tuple(map(float, fractions))
    assert setting.gains_db == tuple(map(float, gains_db))
    assert setting.file_rate == float(rate)


@settings(max_examples=50)
@given(
    st.fixed_dictionaries(
        {
            "files": st.integers(3, 9),
            "common_to": st.integers(2, 3),
            "common_fraction": st.integers(0, 1000).map(lambda n: n / 1000),
            "users": st.integers(1, 9),
            "gain_span_db": st.integers(-300, 300).map(lambda n: n / 10),
        }
    )
)
def test_a_number_comes_back_as_it_was_typed(keys):
    setting = only(Study(**keys))
    assert {name: getattr(setting, name) for name in keys} == keys


def test_what_the_network_does_not_determine_is_null():
    (row,) = predict(Study(subfile_rates=[0.25] * 3, noise=[1, 0.5, 0.1])).rows()
    assert (row["fractions"], row["file_rate"], row["users"]) == ([0.25, 0.5, 0.25], 1, 3)
    assert row["common_fraction"] is row["common_to"] is row["gain_span_db"] is None
    assert only(Study(subfile_rates=[0, 0], noise=[1])).fractions is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"subfile_rates": [1], "common_fraction": 0.5}, "common_fraction goes with files"),
        ({"noise": [1], "gain_span_db": 3}, "gain_span_db goes with users"),
        ({"noise": [1], "users": 1}, "noise and users are alternatives"),
        ({"files": [2, 5], "common_to": 3}, "common_to: 3 is more than files = 2"),
        ({"common_to": 1}, "common_to: 1 is out of range; give at least 2"),
        ({"files": 100, "users": 100, "file_rate": 3}, "file_rate: 100 files of rate 3"),
        ({"files": range(1, 101), "file_rate": [n / 999 for n in range(1, 999)]}, "limit of 10000"),
    ],
)
def test_keys_that_do_not_go_together_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        BASE.replace(**keys)


def test_a_form_takes_its_parts_with_it():
    study = Study(files=3, common_fraction=0.5, common_to=2, file_rate=2, users=2, gain_span_db=3)
    assert study.replace(files=4, users=1).values("common_to") == (2,)
    assert study.replace(fractions=[1], noise=[1]) == Study(fractions=[1], file_rate=2, noise=[1])


def test_words_for_a_null_are_written_as_they_are_read(tmp_path):
    study = BASE.replace(common_to=[2, "all"], fading="rayleigh", coherence=[2, "frame"])
    (tmp_path / "a.toml").write_text(study.text)
    assert Study.load(tmp_path / "a.toml") == study


def test_one_network_under_two_names_is_simulated_once_and_predicted_for_both():
    study = BASE.replace(users=[1, 2], gain_span_db=[0, 10])
    swept = [(setting.users, setting.gain_span_db) for setting in study.settings("gap")]
    assert swept == [(1, 0), (2, 0), (2, 10)]
    assert predict(study)["gain_span_db"].tolist() == [0, 10, 0, 10]


def test_a_stored_sweep_is_shown_and_laid_out_in_its_own_keys(tmp_path):
    study = BASE.replace(users=[1, 3], gain_span_db=6, common_fraction=[0, 0.3], ebn0_db=9.1)
    run(study, output=tmp_path / "a.h5", workers=1)
    results = load(tmp_path / "a.h5")
    assert results.to_xarray(grid=True)["error_rate"].dims == ("common_fraction", "users")
    assert results.points.values("gains_db") == [[0], [0, 3, 6]] * 2
    assert set(results.points["ebn0_db"]) == {9.1}
    text = report(results.points.rows())
    assert "gain_span_db = 6" in text and "common_fraction" in text and "users" in text
    assert "subfile_rates" not in text and "noise" not in text


def test_searches_have_the_columns_at_their_answers():
    study = BASE.replace(common_fraction=0.3, target_error=0.1, precision_db=1, max_frames=None)
    (found,) = gap(study, workers=1).gaps.rows()
    (solved,) = solve(study.replace(power_db=10), "file_rate", workers=1).solutions.rows()
    assert found["fractions"] == solved["fractions"] == [0.7, 0.3]
    assert solved["file_rate"] == pytest.approx(solved["answer"]) != found["file_rate"] == 1


def test_old_rows_get_the_columns_and_answer_a_study_in_any_form(tmp_path):
    path = shutil.copyfile(DATA / "format1.h5", tmp_path / "a.h5")
    three_users, _, link = load(path).points.rows()[:3]
    assert three_users["gains_db"] == pytest.approx([-3.0103, 0, 3.0103], abs=1e-4)
    assert (three_users["files"], three_users["fractions"]) == (3, [0.25, 0.5, 0.25])
    assert (link["file_rate"], link["users"], link["typed_as"]) == (0.5, 1, None)
    study = Study(files=1, file_rate=0.5, users=1, blocklength=32, power_db=4, max_frames=500)
    (again,) = run(study, output=path, workers=1).points.rows()
    assert again == link | {"typed_as": "files file_rate users"}
    solutions = load(DATA / "format2.h5").solutions
    assert (solutions["users"].tolist(), solutions["file_rate"].tolist()) == ([1], [0.5])
