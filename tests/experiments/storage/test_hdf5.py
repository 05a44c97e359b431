"""A results file is read right or refused, and what a user has added is never written over."""

import re
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_studies import counts, small_study

from cachecast import InputError, load, merge, run
from cachecast.experiments.storage import hdf5
from cachecast.experiments.storage.store import writing

DATA = Path(__file__).parents[2] / "data"
FORMAT1 = DATA / "format1.h5"
STUDY = small_study(margin_db=2, max_frames=100)


@pytest.fixture(scope="module")
def newest(tmp_path_factory):
    """The rows of format1.h5 in today's format."""
    path = tmp_path_factory.mktemp("edits") / "newest.h5"
    merge([FORMAT1], path)
    return path


@pytest.fixture(params=["format1", "newest"])
def path(request, newest, tmp_path):
    return shutil.copyfile(newest if request.param == "newest" else FORMAT1, tmp_path / "a.h5")


def edit(path, name, index, value):
    with h5py.File(path, "a") as file:
        if index is None:
            file[name] = value
        elif isinstance(index, str):
            file[name].attrs[index] = value
        else:
            file[name][index] = value


def refusal(path):
    before = path.read_bytes()
    with pytest.raises(InputError) as error:
        run(STUDY, output=path, workers=1)
    assert path.read_bytes() == before
    return str(error.value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("text/notes", None, [1]), "/text/notes was added"),
        (("points/mine", None, [1]), "/points/mine was added"),
        (("gaps/more/mine", None, [1]), "/gaps/more was added"),
        (("loop", None, h5py.SoftLink("/")), "/loop was added"),
        (("/", "author", "me"), "the attribute author was added to /"),
        (("points/frames", "note", "x"), "the attribute note was added to /points/frames"),
        (("points/scheme", 1, "mine"), "/points/scheme was edited"),
        (("gaps/channel", 0, "无线"), "/gaps/channel was edited"),
    ],
)
def test_an_addition_or_an_edited_label_is_named(path, change, words):
    edit(path, *change)
    assert words in refusal(path)


def test_merge_says_that_it_leaves_an_edited_label_behind(path, capsys):
    edit(path, "points/scheme", 1, "mine")
    assert counts(merge([path], path.with_name("b.h5"))) == counts(load(FORMAT1))
    assert "/points/scheme was edited" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "index", "value"),
    [("frame_errors", 0, 7), ("frames", 2, 501), ("user_errors", (1, 2), 0), ("frames", 0, 1)],
)
def test_an_edited_count_is_named(path, name, index, value):
    edit(path, f"points/{name}", index, value)
    assert re.search(rf"\b{name}\b", refusal(path))


def test_a_dataset_that_is_added_during_a_run_is_not_written_over(path, capsys):
    with writing(path) as store:
        edit(path, "mine", None, [1])
        before = path.read_bytes()
        store.checkpoint()
        store.save()
    (spare,) = path.parent.glob("a-*.h5")
    assert path.read_bytes() == before
    assert counts(load(spare)) == counts(load(FORMAT1))
    assert capsys.readouterr().err.count(f"these results go to {spare}") == 1


def test_an_edit_that_keeps_a_labels_length_is_noticed(newest, tmp_path):
    path = shutil.copyfile(newest, tmp_path / "a.h5")
    edit(path, "points/scheme", 1, "PIGGYBACK")
    assert "another program has written to it" in refusal(path)


def test_a_dataset_that_was_added_to_format_2_is_not_written_over(tmp_path):
    path = shutil.copyfile(DATA / "format2.h5", tmp_path / "a.h5")
    edit(path, "mine", None, [1])
    assert "/mine was added" in refusal(path)
    assert len(load(path).points) == 31


def test_any_edited_number_is_refused_until_the_edit_is_undone(newest, tmp_path, capsys):
    path = shutil.copyfile(newest, tmp_path / "a.h5")
    edit(path, "gaps/gap_db", 0, 0.5)
    assert "/gaps/gap_db no longer holds" in refusal(path)
    for use in load, lambda path: merge([path], path.with_name("b.h5")):
        with pytest.raises(InputError, match="damaged, or has been edited: /gaps/gap_db"):
            use(path)
    edit(path, "gaps/gap_db", 0, load(newest).gaps["gap_db"][0])
    run(STUDY, output=path, workers=1)
    assert capsys.readouterr().err == ""


def sectors_that_pass_hdf5s_sums(path):
    """Those that hold whole chunks of numbers and no header. validation/damage.py tries all."""
    data, whole, split = path.read_bytes(), set(), set()

    def visit(name, node):
        if isinstance(node, h5py.Dataset) and node.chunks:
            chunk = node.id.get_chunk_info(0)
            start, stop = chunk.byte_offset, chunk.byte_offset + chunk.size
            sectors = range(start // 512, (stop - 1) // 512 + 1)
            (whole if len(sectors) == 1 else split).update(sectors if any(data[start:stop]) else ())

    with h5py.File(path) as file:
        file.visititems(visit)
    return [each for each in whole - split if b"OHDR" not in data[512 * each : 512 * each + 512]]


@pytest.mark.parametrize("name", ["format1.h5", "format2.h5", "newest"])
def test_a_sector_of_zeros_that_passes_hdf5s_own_sums_is_refused(newest, tmp_path, name):
    source = newest if name == "newest" else DATA / name
    sectors, data = sectors_that_pass_hdf5s_sums(source), source.read_bytes()
    assert len(sectors) > 4
    for start in (512 * sector for sector in sectors):
        (tmp_path / "a.h5").write_bytes(data[:start] + bytes(512) + data[start + 512 :])
        with pytest.raises(InputError, match="damaged"):
            load(tmp_path / "a.h5")


@pytest.mark.parametrize("name", ["crc_bits", "crc_length", "bit_errors", "user_errors", "levels"])
def test_zeros_in_place_of_nulls_which_hdf5s_sum_passes_are_refused(path, name):
    with h5py.File(path, "a") as file:
        file["points"][name][:] = file["points"][name][:].clip(0)
    with pytest.raises(InputError, match="damaged"):
        load(path)


@pytest.mark.parametrize("converted", [False, True])
@pytest.mark.parametrize("step", ["_member", "upgraded_tables", "_write"])
def test_ctrl_c_is_not_taken_for_damage(monkeypatch, tmp_path, step, converted):
    def interrupted(*arguments):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if not converted:
                raise
        raise OSError("unable to read")

    output = shutil.copyfile(FORMAT1, tmp_path / "a.h5")
    monkeypatch.setattr(hdf5, step, interrupted)
    with pytest.raises(KeyboardInterrupt):
        merge(FORMAT1, output)
    assert list(tmp_path.iterdir()) == [output] and output.read_bytes() == FORMAT1.read_bytes()
    if step != "_write":
        with pytest.raises(KeyboardInterrupt):
            load(FORMAT1)


def test_a_damaged_heap_of_texts_is_refused_and_can_be_merged(newest, tmp_path):
    path = shutil.copyfile(newest, tmp_path / "a.h5")
    data = bytearray(path.read_bytes())
    for heap in re.finditer(b"GCOL", bytes(data)):
        data[heap.start() + 16 : heap.start() + 400] = bytes(384)
    path.write_bytes(data)
    assert "merge it into a new file" in refusal(path)
    assert counts(merge([path], path.with_name("b.h5"))) == counts(load(FORMAT1))


def test_a_newer_format_is_refused_by_name(path):
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 4
    for use in lambda: load(path), lambda: run(STUDY, output=path, workers=1):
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


@settings(max_examples=15)
@given(
    edits=st.lists(st.tuples(st.randoms(use_true_random=True), st.binary(max_size=8)), max_size=3),
    kept=st.just(1.0) | st.floats(0, 1),
)
def test_damaged_bytes_give_the_same_results_or_a_clear_error(newest, edits, kept):
    path = newest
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
        assert counts(results) == counts(load(FORMAT1))


def test_damage_to_text_that_has_no_checksum_does_not_reach_us(path):
    data = bytearray(path.read_bytes())
    before = counts(load(path))
    for heap in re.finditer(b"GCOL", bytes(data)):
        data[heap.start() + 40 : heap.start() + 400] = b"x" * 360
    assert data != path.read_bytes()
    path.write_bytes(data)
    assert counts(load(path)) == before
