"""Files of earlier formats, as today's cachecast reads them."""

import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

from cachecast import Study, load, merge, predict, run
from cachecast.experiments import revisions

DATA = Path(__file__).parents[2] / "data"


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
