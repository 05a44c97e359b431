import h5py
import numpy as np
from campaign_cases import small_study
from hypothesis import given, settings
from hypothesis import strategies as st

import cachecast
from cachecast.experiments.storage import hdf5
from cachecast.experiments.storage.store import writing

CHANGES = [
    {},
    {"seconds": 2.5},
    {"user_errors": [7, 8, 9], "error_rate": 0.25},
    {"predicted_error": None},
    {"stop_reason": "unfinished"},
    {"layer_powers": [1.0, 2.0, 3.0, 4.0]},
]


def datasets(path):
    found = {}

    def visit(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item[()], "_FillValue" in item.attrs

    with h5py.File(path) as file:
        file.visititems(visit)
    return found


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from(CHANGES)), min_size=1, max_size=3))
def test_a_patched_checkpoint_holds_what_a_whole_one_would(tmp_path_factory, steps):
    (row,) = cachecast.run(small_study(margin_db=1, max_frames=32), workers=1).points.rows()
    folder = tmp_path_factory.mktemp("patching")
    with writing(folder / "patched.h5") as store:
        for number in range(3):
            store.put("points", row | {"point_key": str(number)})
        store.save()
        for step, (number, change) in enumerate(steps, 1):
            store.put("points", row | change | {"point_key": str(number), "frames": 32 + step})
            store.save()
        expected = store.points.table().rows()
    assert cachecast.load(folder / "patched.h5").points.rows() == expected
    (folder / "whole.h5").write_bytes(hdf5.encode(hdf5.read(folder / "patched.h5")))
    np.testing.assert_equal(datasets(folder / "patched.h5"), datasets(folder / "whole.h5"))
