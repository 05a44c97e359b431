"""Counts across releases: what a study does with the rows that an earlier revision wrote."""

import shutil
from pathlib import Path

import pytest
from small_studies import counts, small_study

from cachecast import Study, gap, load, merge, run
from cachecast.experiments import revisions
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.identity import point_identity, pool_key, search_identity
from cachecast.experiments.link.point import Point
from cachecast.experiments.revisions import Revision, has_waveform
from cachecast.experiments.searches import waterfall

DATA = Path(__file__).parents[2] / "data"
LINK = Study(subfile_rates=[0.5], noise=[1], blocklength=32)
#: The studies of release1.h5, and the polar point of format1.h5.
WATERFALL = LINK.replace(max_frames=2000)
SEARCH = LINK.replace(target_error=0.1, precision_db=0.3)
PER_FRAME = small_study(power_constraint="per-frame", margin_db=3, max_frames=1000)
POINT = LINK.replace(power_db=4, max_frames=500)

FASTER = Revision(2, "the noise is faster", has_waveform)
MENDED = Revision(3, "frames were scaled", lambda keys: keys["power_constraint"] != "average", True)
MENDED_POLAR = Revision(4, "bits were lost", lambda keys: keys["code"] == "polar", corrects=True)


@pytest.fixture
def release(monkeypatch):
    """Call it to put these records in the place of the real ones."""
    return lambda *records: monkeypatch.setattr(revisions, "REVISIONS", records)


@pytest.fixture(scope="module")
def all_of_release_1(tmp_path_factory):
    path = tmp_path_factory.mktemp("revisions") / "release1.h5"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(revisions, "REVISIONS", ())
        merge([DATA / "release1.h5", DATA / "format1.h5"], path)
    return path


@pytest.fixture
def old(all_of_release_1, tmp_path, release):
    """All the rows that release 1 has left us, as a later release meets them."""
    release(FASTER, MENDED)
    return shutil.copyfile(all_of_release_1, tmp_path / "old.h5")


def simulated(simulate, study, path, **options):
    return simulate(study, output=path, workers=1, **options)


def returned(simulate, study, path):
    """The study's results, which the file must hold already."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Point, "simulator", lambda point: pytest.fail("it simulated"))
        return simulated(simulate, study, path)


def test_the_records_are_numbered_in_order():
    numbers = [revision.number for revision in revisions.REVISIONS]
    assert numbers == list(range(2, 2 + len(numbers)))


def test_the_hashes_of_release_1_are_pinned(release):
    release()
    results = load(DATA / "format1.h5")
    assert results.points["point_key"][0] == "01aa37005952e35b7fde7212f8f27a02"
    for number, row in enumerate(results.points.rows()):
        designer = Designer(results.study(number).settings("run")[0])
        assert point_identity(designer).key == row["point_key"] == row["base_key"]
        assert pool_key(designer, designer.restore(row["design"])) == row["pool_key"]
    designer = Designer(results.study(0, "gaps").settings("gap")[0])
    assert search_identity(designer, designer.setting).key == "01e0e6fb5d86b851d7c72553bf90253d"


def test_a_point_of_release_1_resumes_where_no_revision_applies(tmp_path, release):
    release()
    path = shutil.copyfile(DATA / "format1.h5", tmp_path / "a.h5")
    before = load(path)
    study = before.study(0, max_frames=5000, max_errors=10**6)
    (row,) = simulated(run, study, path).points.rows()
    assert (row["frames"], row["revision"]) == (5000, 1)
    # Release 1 reaches these counts. Its users met other competing codewords, at the same rates.
    assert row["user_errors"] == pytest.approx([188, 248, 100], abs=3 * (2 * 100) ** 0.5)
    assert len(load(path).points) == len(before.points)


@pytest.mark.parametrize(("simulate", "study"), [(run, POINT), (run, WATERFALL), (gap, SEARCH)])
def test_the_real_revisions_return_what_release_1_finished(tmp_path, capsys, simulate, study):
    name = "format1.h5" if study is POINT else "release1.h5"
    path = shutil.copyfile(DATA / name, tmp_path / name)
    results = returned(simulate, study, path)
    assert set(results.points["revision"]) == {1}
    assert load(path).points["frames"].tolist() == load(DATA / name).points["frames"].tolist()
    assert "revision" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("simulate", "study", "points"),
    [
        (run, POINT, 1),
        (run, POINT.replace(max_frames=100), 1),
        (run, WATERFALL, 8),
        (run, WATERFALL.replace(margin_db=0, max_frames=10**6), 1),  # It has its 100 errors.
        (gap, SEARCH, 3),
        (gap, SEARCH.replace(max_frames=10**9), 3),
    ],
)
def test_what_an_earlier_revision_finished_is_returned(old, capsys, simulate, study, points):
    before = load(old)
    results = returned(simulate, study, old)
    assert len(results.points) == points
    assert all(row in before.points.rows() for row in results.points.rows())
    assert all(row in before.gaps.rows() for row in results.gaps.rows())
    assert len(results.gaps) == (simulate is gap)
    assert counts(load(old)) == counts(before)
    assert capsys.readouterr().err == "Nothing was simulated: this study is already finished.\n"


def test_a_waterfall_with_other_steps_measures_only_those_that_the_file_lacks(old, monkeypatch):
    monkeypatch.setattr(waterfall, "_round_step", lambda step_db: 0.5)
    points = simulated(run, WATERFALL, old).points
    stored = [margin in range(-2, 6) for margin in points["margin_db"].tolist()]
    assert (points["revision"] == 1).tolist() == stored and any(stored) and not all(stored)


def test_a_revision_leaves_other_settings_as_they_were(release):
    release()
    study = small_study(margin_db=2, max_frames=500)
    before = counts(run(study, workers=1))
    release(FASTER, MENDED)
    assert counts(run(study, workers=1)) == before


def test_an_extension_starts_again_in_a_new_row_and_then_supersedes(old, capsys):
    before, longer = load(old), POINT.replace(max_frames=900)
    results = simulated(run, longer, old)
    assert counts(results) == counts(run(longer, workers=1))
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot be extended (the noise is faster)" in line

    after = load(old)
    (replaced,) = after.points.take(after.points["superseded"]).rows()
    assert replaced | {"superseded": False} in before.points.rows()
    assert (replaced["frames"], replaced["base_key"]) == (500, results.points["base_key"][0])
    assert len(after.points) - 1 == len(after.without_superseded().points) == len(before.points)
    assert returned(run, POINT, old).points["frames"].tolist() == [900]


def test_an_unfinished_new_row_supersedes_nothing(old):
    endless = POINT.replace(max_frames=10**12, max_errors=10**12)
    assert simulated(run, endless, old, time_limit=0.5).points["revision"].tolist() in ([], [2])
    assert not load(old).points["superseded"].any()
    assert returned(run, POINT, old).points["revision"].tolist() == [1]


def test_a_longer_waterfall_measures_only_the_points_that_lack_errors(old, capsys):
    points = simulated(run, WATERFALL.replace(max_frames=3000), old).points
    assert (points["revision"] == 1).tolist() == (points["margin_db"] <= 2).tolist()
    assert len(capsys.readouterr().err.splitlines()) == 1
    stored = load(old).points
    assert stored["margin_db"][stored["superseded"]].tolist() == [3, 4, 5]


def test_a_wrong_point_is_marked_until_it_is_measured_again(old, capsys):
    points = load(old).points
    wrong = points["power_constraint"] == "per-frame"
    assert points["erratum"][wrong].tolist() == ["frames were scaled"]
    assert set(points["erratum"][~wrong]) == {""}

    (row,) = simulated(run, PER_FRAME.replace(max_frames=100), old).points.rows()
    assert (row["revision"], row["erratum"], row["frames"]) == (3, None, 100)
    assert "are wrong (frames were scaled)" in capsys.readouterr().err
    assert set(load(old).without_superseded().points["erratum"]) == {""}


def test_a_wrong_gap_is_superseded_with_its_points(old, release):
    release(FASTER, MENDED, MENDED_POLAR)
    new = simulated(gap, SEARCH, old)
    assert counts(new) == counts(gap(SEARCH, workers=1))
    after = load(old)
    (replaced,) = after.gaps.take(after.gaps["superseded"]).rows()
    assert (replaced["code"], replaced["erratum"]) == ("polar", "bits were lost")
    assert (after.points["superseded"] == (after.points["gap_id"] == replaced["gap_id"])).all()
    assert counts(returned(gap, SEARCH, old)) == counts(new)


def test_a_wrong_waterfall_is_replaced_as_a_whole(old, release, monkeypatch):
    release(FASTER, MENDED, MENDED_POLAR)
    monkeypatch.setattr(waterfall, "_round_step", lambda step_db: 1.5)
    new = simulated(run, WATERFALL, old)
    assert counts(new) == counts(run(WATERFALL, workers=1))
    points = load(old).points
    assert points["margin_db"][points["superseded"]].tolist() == list(range(-2, 6))


def test_the_per_frame_rows_of_release_1_are_known_to_be_wrong():
    points = load(DATA / "release1.h5").points
    scaled = ["per-frame limit" in text for text in points["erratum"]]
    assert (scaled == (points["power_constraint"] == "per-frame")).all()


def test_an_erratum_reaches_only_the_rows_that_were_wrong(old, release):
    def one_noisy_user(keys):
        return keys["noise"] == (1,) and keys["fading"] == "none"

    release(Revision(2, "lost", one_noisy_user, corrects=lambda row: (row["margin_db"] or 0) > 4.5))
    points = load(old).points
    wrong = (points["code"] == "polar") & (points["margin_db"] > 4.5)
    assert wrong.any() and ((points["erratum"] == "lost") == wrong).all()
    assert returned(run, WATERFALL.replace(margin_db=4), old).points["revision"].tolist() == [1]
    assert simulated(run, WATERFALL.replace(margin_db=5), old).points["revision"].tolist() == [2]


def test_a_search_is_wrong_if_one_of_its_points_is(old, release):
    release(Revision(2, "lost", has_waveform, corrects=lambda row: row["error_rate"] is not None))
    gaps = load(old).gaps
    assert ((gaps["erratum"] == "lost") == (gaps["code"] == "polar")).all()


def test_a_search_whose_points_alone_have_a_new_revision_is_measured_again(tmp_path, release):
    path, study = tmp_path / "a.h5", small_study(target_error=1e-6, precision_db=0.5)
    release()
    simulated(gap, study, path)
    release(Revision(2, "lost", lambda keys: keys["sampling"] == "rare", corrects=True))
    assert load(path).gaps["erratum"].tolist() == ["lost"]
    simulated(gap, study, path)
    kept = load(path).without_superseded()
    assert (kept.gaps["erratum"].tolist(), set(kept.points["revision"])) == ([""], {2})


def test_a_row_is_found_across_several_revisions(tmp_path, release):
    path = tmp_path / "a.h5"
    release(FASTER)
    second = simulated(run, POINT, path)
    release(FASTER, MENDED, Revision(4, "the decoder is faster", has_waveform))
    assert counts(returned(run, POINT, path)) == counts(second)
    simulated(run, POINT.replace(max_frames=600), path)
    points = load(path).points
    assert (points["revision"].tolist(), points["superseded"].tolist()) == ([2, 4], [True, False])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("frames", "superseded"), [(900, True), (500, True), (100, False)])
def test_merge_keeps_both_revisions_apart(tmp_path, release, order, frames, superseded):
    release(FASTER)
    simulated(run, POINT.replace(max_frames=frames), tmp_path / "new.h5")
    points = merge([DATA / "format1.h5", tmp_path / "new.h5"][::order], tmp_path / "all.h5").points
    rows = points.take(points["code"] == "polar").rows()
    assert {(row["revision"], row["frames"], row["superseded"]) for row in rows} == {
        (1, 500, superseded),
        (2, frames, False),
    }


def test_pool_never_adds_two_revisions(old):
    def pooled(**options):
        points = load(old).pool(**options).points
        rows = points.take(points["power_key"] == "power").rows()
        return [(row["revision"], row["seeds"], row["frames"]) for row in rows]

    simulated(run, POINT.replace(seed=[1, 2, 3]), old)
    assert pooled() == [(1, 1, 500), (2, 2, 1000)]
    simulated(run, POINT.replace(max_frames=600), old)
    assert pooled() == [(2, 3, 1600)]
    assert pooled(superseded=True) == [(1, 1, 500), (2, 3, 1600)]


def test_splits_that_give_one_plan_have_a_row_each(tmp_path):
    splits = [[1, 0, 0], [0, 0, 1]]
    study = small_study(cache=0, scheme="superposition", cache_split=splits)
    path, search = tmp_path / "a.h5", study.replace(target_error=0.1, precision_db=0.5)
    points = simulated(run, study.replace(margin_db=1), path).pool().points
    assert points["cache_split"].tolist() == splits
    assert simulated(gap, search, path).gaps["cache_split"].tolist() == splits
    assert returned(gap, search, path).gaps.rows() == load(path).gaps.rows()
