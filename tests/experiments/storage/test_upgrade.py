"""Files of earlier formats, as today's cachecast reads them."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from cachecast import Study, load, merge, predict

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
