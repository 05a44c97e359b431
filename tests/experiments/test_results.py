"""The results file as others read it, and loading, merging and pooling."""

import re
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from small_studies import channel_that, counts, small_study

from cachecast import InputError, Study, gap, load, merge, run, solve
from cachecast.experiments.storage.schema import GAPS, POINTS, SOLUTIONS

ROOT = Path(__file__).parents[2]
FORMAT2 = ROOT / "tests" / "data" / "format2.h5"
RENAMED = {"design_gap_db": "predicted_gap_db", "predicted_gap_db": "gaussian_normal_gap_db"}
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
        for name, column in theirs.drop_dims(["share", "replica"], errors="ignore").items():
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


def test_a_newer_format_is_refused_by_name(path):
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 4
    for use in lambda: load(path), lambda: run(THREE, output=path, workers=1):
        with pytest.raises(InputError, match="format_version 4"):
            use()


def replace_column(name, make):
    def edit(points):
        old = points[name][:]
        del points[name]
        if (new := make(old)) is not None:
            points[name] = new

    return edit


def hollow(points):
    del points["frames"]
    points.create_dataset("frames", (10**12,), np.int64, chunks=True)


@pytest.mark.parametrize(
    "edit",
    [
        replace_column("frames", lambda old: None),
        replace_column("frames", lambda old: old * 0),
        replace_column("frames", lambda old: old + 0.5),
        replace_column("power", lambda old: old[1:]),
        replace_column("noise", lambda old: old[:, 0]),
        replace_column("batch_frames", lambda old: old + 1),
        replace_column("frames", lambda old: h5py.SoftLink("/points/blocklength")),
        hollow,
    ],
)
def test_a_file_that_was_edited_out_of_shape_is_refused(path, edit):
    with h5py.File(path, "a") as file:
        edit(file["points"])
    with pytest.raises(InputError, match="damaged"):
        load(path)


def test_a_missing_file_or_a_folder_is_one_line(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load(tmp_path / "a.h5")
    with pytest.raises(InputError, match="not a file"):
        load(tmp_path)


@settings(max_examples=40)
@given(
    edits=st.lists(st.tuples(st.randoms(use_true_random=True), st.binary(max_size=8)), max_size=3),
    kept=st.just(1.0) | st.floats(0, 1),
)
def test_damaged_bytes_give_the_same_results_or_a_clear_error(original, edits, kept):
    path, points, gaps = original
    data = bytearray(path.read_bytes())
    for rng, junk in edits:
        start = rng.randrange(len(data) - len(junk))
        data[start : start + len(junk)] = junk
    damaged = path.with_name("damaged.h5")
    damaged.write_bytes(data[: round(kept * len(data))])
    try:
        results = load(damaged)
    except InputError as error:
        assert "damaged.h5" in str(error)
    else:
        assert (results.points.rows(), results.gaps.rows()) == (points, gaps)


def test_damage_to_text_that_has_no_checksum_does_not_reach_us(path):
    data = bytearray(path.read_bytes())
    before = counts(load(path))
    for heap in re.finditer(b"GCOL", bytes(data)):
        data[heap.start() + 40 : heap.start() + 400] = b"x" * 360
    assert data != path.read_bytes()
    path.write_bytes(data)
    assert counts(load(path)) == before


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
def test_a_row_holds_enough_to_run_it_again(tmp_path, keys):
    study = small_study(max_frames=700, **keys)
    run(study, output=tmp_path / "a.h5", workers=1)
    stored = load(tmp_path / "a.h5")
    (again,), (first,) = counts(run(stored.study(0), workers=1))[0], counts(stored)[0]
    assert again == first | {"max_frames": first["frames"]}


def test_a_row_of_a_users_channel_asks_for_that_channel():
    def silence(signal, gains, rng):
        return np.zeros((len(gains), *signal.shape))

    silence.name, silence.revision = "silence", 1
    results = run(ONE, channel=silence, workers=1)
    for study in results.study(0), results.study(0, seed=2), results.study(0).replace(seed=3):
        with pytest.raises(InputError, match="channel 'silence'"):
            run(study, workers=1)
    assert counts(run(results.study(0), channel=silence, workers=1)) == counts(results)


@pytest.mark.parametrize("name", ["a\0b", "", "\udc80"])
def test_a_name_that_the_file_cannot_hold_is_refused_up_front(name):
    channel = channel_that(lambda: pytest.fail("work began"))
    channel.name = name
    with pytest.raises(InputError, match="cannot be stored"):
        run(ONE, channel=channel, workers=1)


def test_a_gap_row_holds_enough_to_run_it_again(path):
    stored = load(path)
    assert gap(stored.study(0, "gaps"), workers=1).gaps.rows() == stored.gaps.rows()


def test_a_seed_beyond_64_bits_is_refused_up_front():
    with pytest.raises(InputError, match="seed"):
        run(small_study(margin_db=1, seed=2**100), workers=1)


def test_a_file_of_format_1_is_still_read_pooled_and_added_to(tmp_path):
    path = shutil.copyfile(ROOT / "tests" / "data" / "format1.h5", tmp_path / "a.h5")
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

    run(THREE.replace(seed=9), output=path, workers=1)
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
    assert after.points["user_errors"][14].tolist() == [188, 248, 100]
    assert (len(after.points), after.solutions.rows()) == (31, before.solutions.rows())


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


def test_the_studies_of_a_file_of_format_2_find_their_rows_again(tmp_path):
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


def test_the_manual_lists_every_column():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "results.md").read_text(encoding="utf-8")))
    assert {*POINTS, *GAPS, *SOLUTIONS} <= named
