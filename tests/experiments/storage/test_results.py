"""The results file as others read it, and loading, merging and pooling."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from scipy import stats
from small_studies import channel_that, counts, small_study

from cachecast import InputError, Study, gap, load, merge, run

ROOT = Path(__file__).parents[3]
THREE = small_study(margin_db=[1, 3], max_frames=1000)
ONE = Study(subfile_rates=[0.5], noise=[1], blocklength=32, power_db=4, max_frames=500)
SEARCH = small_study(seed=2, target_error=0.1, precision_db=0.3)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A file with ragged rows, nulls and a search, and the rows that were written to it."""
    path = tmp_path_factory.mktemp("results") / "original.h5"
    calls = (run, THREE), (run, ONE), (gap, SEARCH)
    parts = [simulate(study, output=path, workers=1) for simulate, study in calls]
    return path, [row for part in parts for row in part.points.rows()], parts[2].gaps.rows()


@pytest.fixture
def path(original, tmp_path):
    return shutil.copyfile(original[0], tmp_path / "a.h5")


def test_load_gives_back_every_cell(original):
    path, points, gaps = original
    results = load(path)
    assert (results.points.rows(), results.gaps.rows()) == (points, gaps)
    assert results.studies == (THREE.text, ONE.text, SEARCH.text)
    assert points[0]["bit_errors"] is None
    assert len(points[2]["bit_errors"]) == 1


def test_rates_and_intervals_follow_from_the_counts(original):
    for row in original[1][:3]:
        interval = stats.binomtest(row["frame_errors"], row["frames"]).proportion_ci()
        assert row["error_rate"] == row["frame_errors"] / row["frames"]
        assert (row["error_low"], row["error_high"]) == pytest.approx(interval)
        assert row["user_error_rate"] == [errors / row["frames"] for errors in row["user_errors"]]


def test_plain_h5py_reads_it(path):
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 3
        assert file["studies"].asstr()[1] == ONE.text
        for group in file["points"], file["gaps"]:
            for column in (dataset for dataset in group.values() if not dataset.is_scale):
                assert len(column) == len(group["frames"])
                assert column.attrs["units"] and column.attrs["long_name"]
                assert column.dtype.kind in "bif" or h5py.check_string_dtype(column.dtype)
        points = file["points"]
        assert points["code"].asstr()[2] == "polar"
        assert points["frames"].dtype == points["user_errors"].dtype == np.int64
        assert points["user_errors"].attrs["_FillValue"] == -1
        assert points["user_errors"][2, 1:].tolist() == [-1, -1]
        assert file["gaps/converged"].dtype == bool


@pytest.mark.parametrize("table", ["points", "gaps"])
def test_plain_xarray_reads_what_to_xarray_gives(path, table):
    ours = load(path).to_xarray(table)
    with xarray.open_dataset(path, group=table) as theirs:
        assert theirs["frames"].dtype == np.int64
        assert theirs["layer_powers"].dims == (table[:-1], "layer")
        for name, column in theirs.drop_dims(
            ["share", "portion", "replica"], errors="ignore"
        ).items():
            assert column.dtype.kind == ours[name].dtype.kind
            xarray.testing.assert_equal(column, ours[name])


def test_users_and_layers_count_from_1_in_xarray(original):
    path, points, _ = original
    with xarray.open_dataset(path, group="points") as opened:
        for dataset in load(path).to_xarray(), opened:
            first = dataset.sel(point=0)
            assert first["user_errors"].sel(user=1) == points[0]["user_errors"][0]
            assert first["layer_errors"].sel(user=3, layer=2) == points[0]["layer_errors"][2][1]
            assert first["noise"].sel(user=3) == 0.5
            assert first["subfile_rates"]["level"].values.tolist() == [1, 2, 3]


def test_nothing_in_the_file_trips_the_netcdf_library(path):
    def check(name, node):
        if isinstance(node, h5py.Dataset):
            assert node.dtype.kind != "S", f"ncdump crashes on the fixed-width text in {name}"
            assert (node.dtype == bool) == (node.attrs.get("dtype") == "bool")

    with h5py.File(path) as file:
        file.visititems(check)


def test_a_file_merged_with_itself_is_the_same(path, tmp_path):
    merged = merge([path, path], tmp_path / "b.h5")
    assert counts(merged) == counts(load(tmp_path / "b.h5")) == counts(load(path))
    assert counts(merge([path], path)) == counts(merged)
    assert merged.studies == load(path).studies


@pytest.mark.parametrize("order", [1, -1])
def test_merge_keeps_the_longer_run_and_the_result_resumes(path, tmp_path, order):
    longer = THREE.replace(margin_db=3, max_frames=1500, max_errors=10**6)
    run(longer, output=tmp_path / "b.h5", workers=1)
    merged = merge([path, tmp_path / "b.h5"][::order], tmp_path / "c.h5")
    assert len(merged.points) == len(load(path).points)
    points = merged.points
    assert points["frames"][(points["margin_db"] == 3) & (points["seed"] == 1)].tolist() == [1500]
    longest = longer.replace(max_frames=2500)
    resumed = run(longest, output=tmp_path / "c.h5", workers=1)
    assert counts(resumed) == counts(run(longest, workers=1))


def test_merge_keeps_what_its_output_holds_and_writes_nothing_on_an_error(path, tmp_path):
    run(THREE.replace(margin_db=2), output=tmp_path / "b.h5", workers=1)
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"missing\.h5"):
        merge([tmp_path / "b.h5", tmp_path / "missing.h5"], path)
    assert path.read_bytes() == before
    rows = len(load(path).points)
    assert len(merge([tmp_path / "b.h5"], path).points) == rows + 1


def test_results_that_were_made_without_a_file_are_saved_and_resume(tmp_path):
    results, path = run(THREE, workers=1), tmp_path / "a.h5"
    results.save(path)
    assert (load(path).points.rows(), load(path).studies) == (results.points.rows(), (THREE.text,))
    assert run(THREE, output=path, workers=1).points.rows() == results.points.rows()
    longer = THREE.replace(max_frames=1700, max_errors=10**6)
    assert counts(run(longer, output=path, workers=1)) == counts(run(longer, workers=1))


def test_merge_takes_results_and_saving_loses_no_row_of_the_file(path, tmp_path):
    before, more = load(path), run(THREE.replace(margin_db=2), workers=1)
    merged = merge([before, more], tmp_path / "b.h5")
    more.save(path)
    assert load(path).points.rows() == before.points.rows() + more.points.rows()
    assert counts(load(path)) == counts(merged)


def test_pooled_seeds_are_not_saved(tmp_path):
    with pytest.raises(InputError, match="before pool"):
        run(THREE.replace(seed=[1, 2]), workers=1).pool().save(tmp_path / "a.h5")
    assert not list(tmp_path.iterdir())


def test_pool_adds_up_seeds_and_nothing_else():
    results = run(small_study(margin_db=[1, 2], seed=[1, 2, 3]), workers=1)
    pooled = results.pool()
    assert pooled.pool().points.rows() == pooled.points.rows()
    assert pooled.points["margin_db"].tolist() == [1, 2]
    for row in pooled.points.rows():
        seeds = results.points.take(results.points["margin_db"] == row["margin_db"])
        errors, frames = int(seeds["frame_errors"].sum()), int(seeds["frames"].sum())
        assert len(set(seeds["power_sum"])) == row["seeds"] == 3
        assert (row["seed"], row["frames"], row["error_rate"]) == (None, frames, errors / frames)
        assert row["layer_errors"] == seeds["layer_errors"].sum(axis=0).tolist()
        assert row["error_high"] == pytest.approx(
            stats.binomtest(errors, frames).proportion_ci()[1]
        )


def test_pool_counts_a_point_once_that_a_search_and_a_run_both_measured(path):
    before = load(path)
    row = before.points.rows()[-1]
    study = before.study(-1, max_frames=2 * row["frames"], max_errors=10**9)
    run(study, output=path, workers=1)
    assert len(load(path).points) == len(before.points) + 1
    pooled = load(path).pool().points
    assert pooled["frames"].sum() == before.points["frames"].sum() + row["frames"]


def test_pool_averages_the_rates_of_explicit_codebooks():
    keys = {"subfile_rates": [0.5], "noise": [1], "blocklength": 4, "code": "gaussian"}
    results = run(Study(**keys, margin_db=8, seed=list(range(8)), max_errors=500), workers=1)
    seeds, (row,) = results.points, results.pool().points.rows()
    assert len(set(seeds["frames"])) > 1
    assert row["error_rate"] == pytest.approx(seeds["error_rate"].mean())
    assert row["interval_method"] == "across-seeds"
    assert row["error_high"] - row["error_rate"] > 2 * stats.sem(seeds["error_rate"])


def without_tuning(row):
    """A row's study gives its design, so the new row has no pilots, and a hash of its own."""
    return row | dict.fromkeys(("tuning_frames", "point_key", "base_key"))


@pytest.mark.parametrize(
    "keys",
    [
        {"margin_db": 2.1, "sampling": "rare", "error_event": "each-user"},
        {"power_db": 12.3, "scheme": "superposition", "cache": 0.3, "layering": "best"},
        {"layer_powers": [12, 2, 0.3], "code": "polar", "levels": 2, "use_row": False},
        {"power": 9.9, "design_margin_db": 3, "scheme": "hybrid", "demand": [1, 1, 2]},
        {"margin_db": 1, "scheme": "ignorant", "seed": 2**63 - 1, "power_constraint": "per-frame"},
    ],
)
def test_a_row_holds_enough_to_run_it_again(tmp_path, capsys, keys):
    study = small_study(max_frames=700, **keys)
    run(study, output=tmp_path / "a.h5", workers=1)
    stored = load(tmp_path / "a.h5")
    (again,), (first,) = counts(run(stored.study(0), workers=1))[0], counts(stored)[0]
    assert without_tuning(again) == without_tuning(first) | {"max_frames": first["frames"]}
    assert "Note" not in capsys.readouterr().err


def test_a_row_of_a_users_channel_asks_for_that_channel():
    def silence(signal, gains, rng):
        return np.zeros((len(gains), *signal.shape))

    silence.name, silence.revision = "silence", 1
    results = run(ONE, channel=silence, workers=1)
    for study in results.study(0), results.study(0, seed=2), results.study(0).replace(seed=3):
        with pytest.raises(InputError, match="channel 'silence'"):
            run(study, workers=1)
    (again,), _ = counts(run(results.study(0), channel=silence, workers=1))
    assert without_tuning(again) == without_tuning(counts(results)[0][0])


@pytest.mark.parametrize("name", ["a\0b", "", "\udc80"])
def test_a_name_that_the_file_cannot_hold_is_refused_up_front(name):
    channel = channel_that(lambda: pytest.fail("work began"))
    channel.name = name
    with pytest.raises(InputError, match="cannot be stored"):
        run(ONE, channel=channel, workers=1)


def test_a_gap_row_holds_enough_to_run_it_again(path):
    stored = load(path)
    (again,), (first,) = gap(stored.study(0, "gaps"), workers=1).gaps.rows(), stored.gaps.rows()
    assert again == first | {"setting_key": again["setting_key"]}


def test_a_seed_beyond_64_bits_is_refused_up_front():
    with pytest.raises(InputError, match="seed"):
        run(small_study(margin_db=1, seed=2**100), workers=1)
