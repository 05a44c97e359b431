"""`sampling = "rare"` as a user meets it, and the checks that mark an estimate as not trusted."""

import functools
import operator

import numpy as np
import pytest

import cachecast
from cachecast.experiments.link.intervals import is_trusted
from cachecast.phy.error_counter import ErrorCounter

STUDY = cachecast.Study(
    subfile_rates=[0.25] * 3,
    noise=[2, 1, 0.5],
    cache=0.125,
    blocklength=64,
    margin_db=12,
    sampling="rare",
)


def only_row(study, **options):
    (row,) = cachecast.run(study, **{"workers": 1, **options}).points.rows()
    return row


def tally_of(weights):
    """One user, who is wrong wherever the weight is not 0."""
    tallies = []
    for tile in np.reshape(weights, (-1, 32)):
        counter, wrong = ErrorCounter(1, 0, 0, 32), tile > 0
        mask = np.packbits(wrong, bitorder="little").view(np.uint32)[None, :]
        counter.compare(0, -1, 0, mask, np.zeros_like(mask))
        tallies.append(counter.tally(tile))
    return functools.reduce(operator.add, tallies)


@pytest.mark.parametrize("user", [None, 0])
def test_each_check_refuses_its_own_kind_of_weights(user):
    even = np.random.default_rng(1).uniform(1e-9, 2e-9, 1024)
    frames = np.arange(1024)
    assert is_trusted(tally_of(even), user)
    assert not is_trusted(tally_of(even * (frames < 96)), user)
    assert not is_trusted(tally_of(even * np.where(frames < 16, 1e4, 1)), user)
    assert not is_trusted(tally_of(even * np.where(frames == 5, 40, 1)), user)
    assert not is_trusted(tally_of(even * np.where(frames % 8 < 2, 2, 1)), user)


def test_a_run_is_the_same_when_resumed_and_on_two_workers(tmp_path):
    whole = only_row(STUDY)
    assert whole["sampler"] == "tilting" and whole["trusted"] and whole["frames"] < 10_000
    assert 1e-12 < whole["error_low"] < whole["error_high"] < 1e-7

    short = only_row(STUDY.replace(max_frames=100), output=tmp_path / "rare.h5")
    assert not short["trusted"]
    for row in (only_row(STUDY, output=tmp_path / "rare.h5"), only_row(STUDY, workers=2)):
        for name in ("frames", "error_rate", "user_error_rate", "replica_weight_sum"):
            assert row[name] == whole[name]


def test_common_errors_are_counted_in_plain_frames():
    row = only_row(STUDY.replace(margin_db=3))
    assert (row["sampler"], row["interval_method"]) == ("plain", "clopper-pearson")
    assert row["error_rate"] == row["frame_errors"] / row["frames"]


def test_plain_frames_are_run_on_a_channel_of_your_own():
    def channel(signal, gains, rng):
        return gains[:, None, None] * signal + rng.standard_normal((len(gains), *signal.shape))

    channel.name, channel.revision = "Gaussian", 1
    row = only_row(STUDY.replace(max_frames=64), channel=channel)
    assert row["predicted_error"] < 1e-4 and row["sampler"] == "plain"


def test_a_gap_search_turns_to_rare_events_by_itself():
    study = STUDY.replace(margin_db=None, sampling="plain", target_error=1e-9, precision_db=0.1)
    results = cachecast.gap(study, workers=1)
    (gap,) = results.gaps.rows()
    assert gap["converged"] and gap["trusted"] and gap["frames"] < 100_000
    assert abs(gap["gap_db"] - gap["predicted_gap_db"]) < 0.3


def test_a_user_who_cannot_fail_does_not_hide_the_worst_one():
    keys = {"subfile_rates": [0.5], "blocklength": 64, "target_error": 1e-9, "precision_db": 0.2}
    study = cachecast.Study(**keys, noise=[[1], [1, 0.01]], error_event="each-user", max_frames=1e5)
    alone, with_a_strong_user = cachecast.gap(study.replace(sampling="rare"), workers=1).gaps.rows()
    assert with_a_strong_user["converged"]
    assert with_a_strong_user["gap_db"] == pytest.approx(alone["gap_db"], abs=0.4)


def test_a_strict_target_beside_a_lax_one_is_sampled():
    """Plain frames would take a hundred million, though the lax user fails often."""
    keys = {"subfile_rates": [0.25] * 2, "noise": [2, 1], "cache": 0.125, "blocklength": 128}
    study = cachecast.Study(**keys, user_targets=[1e-6, 1e-3], precision_db=0.1, max_frames=10**6)
    assert cachecast.gap(study, workers=1).gaps["converged"].tolist() == [True]
