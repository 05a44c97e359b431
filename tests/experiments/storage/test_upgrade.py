"""Files of earlier formats, as today's cachecast reads them."""

import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from small_studies import small_study

from cachecast import Study, gap, load, merge, predict, run, solve
from cachecast.experiments import revisions

DATA = Path(__file__).parents[2] / "data"
FORMAT2 = DATA / "format2.h5"
RENAMED = {"design_gap_db": "predicted_gap_db", "predicted_gap_db": "gaussian_normal_gap_db"}


@pytest.mark.parametrize("name", ["format1.h5", "release1.h5", "format2.h5"])
def test_the_two_predicted_gaps_of_an_old_file_get_their_new_names(tmp_path, name):
    with h5py.File(DATA / name) as file:
        own, normal = file["gaps/design_gap_db"][:], file["gaps/predicted_gap_db"][:]
    merge(DATA / name, tmp_path / "new.h5")
    for gaps in load(DATA / name).gaps, load(tmp_path / "new.h5").gaps:
        np.testing.assert_array_equal(gaps["predicted_gap_db"], own)
        np.testing.assert_array_equal(gaps["gaussian_normal_gap_db"], normal)
        assert "design_gap_db" not in gaps.columns


def test_the_predicted_gap_is_the_prediction_of_the_code():
    study = Study(subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache=0.125, blocklength=256)
    (row,) = predict(study, finite=True).rows()
    assert row["predicted_gap_db"] == pytest.approx(4.96, abs=0.02)
    assert row["gaussian_normal_gap_db"] == pytest.approx(2.54, abs=0.02)


def test_importance_sampling_is_read_as_rare_and_still_answers_its_study(tmp_path):
    path = shutil.copyfile(DATA / "release1.h5", tmp_path / "a.h5")
    results = load(path)
    row = results.points.rows()[-1]
    assert (row["sampling"], row["sampler"]) == ("rare", "importance")
    assert results.study(-1).values("sampling") == ("rare",)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(revisions, "REVISIONS", ())
        study = Study(**tomllib.loads(results.studies[-1]))
        assert run(study, output=path, workers=1).points["point_key"] == row["point_key"]
        run(study.replace(max_frames=2000, max_errors=10**6), output=path, workers=1)
    assert load(path).points["superseded"].tolist()[-2:] == [True, False]


def test_a_file_of_format_1_is_still_read_pooled_and_added_to(tmp_path):
    path = shutil.copyfile(DATA / "format1.h5", tmp_path / "a.h5")
    results = load(path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        for name in "frames", "layer_errors", "error_rate", "layer_powers":
            np.testing.assert_array_equal(results.points[name], file["points"][name])
    first, second, polar, *searched = results.points.rows()
    assert (first["frames"], first["noise"], first["bit_errors"]) == (1000, [2, 1, 0.5], None)
    assert (polar["code"], polar["frames"], polar["column_bits"]) == ("polar", 500, [16])
    (answer,) = results.gaps.rows()
    assert answer["converged"]
    assert {row["gap_id"] for row in searched} == {answer["gap_id"]}
    pooled = results.pool().points["frame_errors"][0]
    assert pooled == first["frame_errors"] + second["frame_errors"]
    assert results.study(2).settings("run")[0].blocklength == 32

    run(small_study(margin_db=[1, 3], max_frames=1000, seed=9), output=path, workers=1)
    assert load(path).points.rows()[:-2] == results.points.rows()


def test_a_file_of_format_2_is_still_read_and_resumed(tmp_path):
    path = shutil.copyfile(FORMAT2, tmp_path / "a.h5")
    before = load(path)
    assert repr(before) == "<Results: 31 points, 3 gaps, 1 solutions>"
    assert np.flatnonzero(before.points["superseded"]).tolist() == [11]
    assert before.solutions["answer"].tolist() == [134]
    assert before.study(0, "solutions").values("target_error") == (0.01,)

    run(small_study(margin_db=3, max_frames=5000, max_errors=10**6), output=path, workers=1)
    after = load(path)
    assert before.points["user_errors"][14].tolist() == [31, 46, 19]
    # That ensemble's counts have changed since, so its point is measured again in a new row.
    assert after.points["superseded"][14] and after.points["frames"][31] == 5000
    assert (len(after.points), after.solutions.rows()) == (32, before.solutions.rows())


def test_a_file_of_format_2_is_read_whole():
    results = load(FORMAT2)
    with h5py.File(FORMAT2) as file:
        for table in "points", "gaps", "solutions":
            for name, dataset in file[table].items():
                # A later release may add an erratum. No row has a split, so that is all padding.
                if not dataset.is_scale and name not in ("erratum", "cache_split"):
                    stored = dataset.asstr()[:] if dataset.dtype.kind == "O" else dataset[:]
                    if name == "sampling":
                        stored[stored == "importance"] = "rare"
                    elif name == "sampler":
                        stored[file["points/sampling"].asstr()[:] == "importance"] = "importance"
                    name = RENAMED.get(name, name)
                    np.testing.assert_array_equal(getattr(results, table)[name], stored, name)
    slotted, rare, faded = results.points.rows()[20:23]
    assert (sum(slotted["slot_lengths"]), slotted["user_targets"]) == (64, [0.01, 0.1])
    assert sum(rare["replica_weight_sum"]) == pytest.approx(rare["weight_sum"], abs=0, rel=1e-9)
    assert (faded["fading"], faded["coherence"], faded["csi_error"]) == ("rician", 8, 0.01)


def test_the_studies_of_a_file_of_format_2_find_their_rows_again(tmp_path, monkeypatch):
    # A row with an erratum would be measured again.
    monkeypatch.setattr("cachecast.experiments.revisions.erratum", lambda row: None)
    path = shutil.copyfile(FORMAT2, tmp_path / "a.h5")
    before = load(path)
    *_, solved, slotted, rare, faded, outage, hardest = (
        Study(**tomllib.loads(text)) for text in before.studies
    )
    solve(solved, "blocklength", output=path, workers=1)
    for command, studies in (run, [slotted, rare, faded]), (gap, [outage, hardest]):
        for study in studies:
            command(study, output=path, workers=1)
    after = load(path)
    for table in "points", "gaps", "solutions":
        assert getattr(after, table).rows() == getattr(before, table).rows()


def test_a_file_of_format_3_is_read_whole_and_loses_nothing_in_a_merge(tmp_path):
    results, merged = load(DATA / "format3.h5"), merge(DATA / "format3.h5", tmp_path / "a.h5")
    with h5py.File(DATA / "format3.h5") as file:
        assert file.attrs["format_version"] == 3
        for name in "points", "gaps", "solutions":
            table = getattr(results, name)
            assert getattr(merged, name).rows() == table.rows() != []
            for column, dataset in file[name].items():
                # A later release may add an erratum. A vector that no row has is all padding.
                if not dataset.is_scale and column != "erratum" and table[column].size:
                    stored = dataset.asstr()[:] if dataset.dtype.kind == "O" else dataset[:]
                    np.testing.assert_array_equal(table[column], stored, column)
    first, second, *_, own = results.points.rows()
    assert (first["zipf"], second["zipf"], first["point_key"]) == (0, 1, second["point_key"])
    assert (first["fractions"], first["gains_db"]) == ([0.5, 0.5], [0, 6])
    assert first["typed_as"] == "files common_fraction file_rate users gain_span_db"
    assert (own["channel"], len(own["fingerprint"])) == ("own-gaussian", 12)
    assert results.study(0, "gaps").settings("gap")[0].gain_span_db == 6


def test_old_rows_have_an_interval_of_the_bit_error_rate_only_where_they_determine_it():
    rows = [
        row
        for name in ("format1", "release1", "format2")
        for row in load(DATA / f"{name}.h5").points.rows()
    ]
    with_bits = [row for row in rows if row["bit_error_rate"]]
    assert with_bits
    for row in with_bits:
        is_determined = max(row["user_errors"]) <= 1
        assert row["bit_error_high"] == (
            pytest.approx(row["user_error_high"]) if is_determined else None
        )
