"""Pilot frames overrule a wrong predictor, and leave counts as repeatable as they were."""

import math
from functools import partial

import pytest
from settings import THREE_USER
from small_studies import counts, small_study

import cachecast
from validation.poor_predictors import Repetition, wrong_predictor

POINT = small_study(margin_db=6, max_errors=200)


def gap(study):
    (row,) = cachecast.gap(study, workers=1).gaps.rows()
    return row


@pytest.fixture(scope="module")
def right_db():
    return gap(small_study(precision_db=0.03))["gap_db"]


@pytest.mark.parametrize(("owner", "fault"), [(0, {"db": -3}), (1, {"slope": 0.5}), (2, {"db": 3})])
def test_a_wrong_predictor_does_not_move_the_gap(owner, fault, right_db):
    with wrong_predictor(owner, **fault):
        tuned = gap(small_study(precision_db=0.03))
        untuned = gap(small_study(precision_db=0.1, tune=False))
    assert tuned["gap_db"] == pytest.approx(right_db, abs=0.1) and tuned["tuning_frames"] > 0
    assert untuned["gap_low_db"] > right_db + 0.1 and not untuned["tuning_frames"]


def test_a_prediction_that_levels_off_under_the_measured_rate_is_still_corrected():
    """The 5G predictor never gives a rate near 1, which the first pilot here measures."""
    study = small_study(code="ldpc-5g", blocklength=128, demand="worst", precision_db=0.15)
    with wrong_predictor(0, db=-3):
        tuned = gap(study)
    assert tuned["gap_low_db"] < gap(study)["gap_high_db"] + 0.1


def test_a_users_code_needs_no_predictor_for_a_good_split():
    """With its exact error rate as the predictor, this code's gap is 12.58 dB."""
    keys = {"subfile_rates": [1 / 16] * 3, "cache": 1 / 32, "blocklength": 256}
    row = gap(cachecast.Study(**THREE_USER | keys, code=Repetition(), precision_db=0.15))
    assert row["gap_low_db"] <= 12.58 + 0.1


def test_a_stored_codebook_is_tuned_to_its_own_words():
    """The predictor's split needs 34.5 dB, and [1203.93, 50, 5] meets the target at 31.0."""
    row = gap(small_study(code="gaussian", blocklength=8, seed=2, precision_db=0.3))
    assert row["power_db"] - (row["gap_db"] - row["gap_low_db"]) <= 31.0


def test_run_corrects_a_point_and_its_row_gives_the_same_design_and_counts_again():
    (right,) = cachecast.run(POINT, workers=1).points.rows()
    with wrong_predictor(2, db=-3):
        results = cachecast.run(POINT, workers=1)
        (untuned,) = cachecast.run(POINT.replace(tune=False), workers=1).points.rows()
    (tuned,) = results.points.rows()
    # Two rates of 200 errors each differ by 10%, and a split from 50 errors may lose as much again.
    assert tuned["error_rate"] < right["error_rate"] * math.exp(0.5) < untuned["error_rate"] / 3
    (again,) = cachecast.run(results.study(0), workers=1).points.rows()
    for column in "layer_powers", "frames", "frame_errors":
        assert again[column] == tuned[column]
    assert tuned["tuning_frames"] > 0 == again["tuning_frames"]


@pytest.mark.parametrize("keys", [{"design_margin_db": 5}, {"power_split": [0.7, 0.2, 0.1]}])
def test_a_key_that_fixes_the_design_turns_tuning_off(keys):
    assert not cachecast.run(POINT.replace(**keys), workers=1).points["tuning_frames"].any()


def test_the_seeds_of_a_point_share_its_design_and_none_counts_the_pilots_frames():
    with wrong_predictor(2, db=-3):
        study = POINT.replace(seed=[1, 2], max_errors=10**6, max_frames=50_000)
        results = cachecast.run(study, workers=1)
    (pooled,) = results.pool().points.rows()
    assert pooled["frames"] == 100_000 and results.points["tuning_frames"].all()


def test_more_errors_extend_a_tuned_point_as_one_run_would_have_counted_them(tmp_path):
    with wrong_predictor(2, db=-3):
        cachecast.run(POINT.replace(max_errors=50), output=tmp_path / "r.h5", workers=1)
        extended = cachecast.run(POINT, output=tmp_path / "r.h5", workers=1)
        assert counts(extended) == counts(cachecast.run(POINT, workers=1))


@pytest.mark.parametrize(
    ("search", "keys", "max_frames"),
    [
        (cachecast.gap, {"code": "polar"}, 20_000),
        (partial(cachecast.solve, key="cache"), {"power_db": 14}, 1000),
    ],
)
def test_a_search_keeps_no_design_of_pilots_that_were_cut_short(search, keys, max_frames, tmp_path):
    study, output = small_study(precision_db=0.1, **keys), tmp_path / "r.h5"
    with wrong_predictor(2, db=-3):
        search(study.replace(max_frames=max_frames), output=output, workers=1)
        extended, fresh = search(study, output=output, workers=1), search(study, workers=1)
    assert (extended.gaps.rows(), extended.solutions.rows()) == (
        fresh.gaps.rows(),
        fresh.solutions.rows(),
    )
    assert all(row in counts(extended)[0] for row in counts(fresh)[0])


def test_a_wrong_layer_that_leaves_the_file_right_draws_no_power():
    """One repeated bit often survives a wrong layer before it. The best split evens the users."""
    keys = {"subfile_rates": [1 / 24, 0, 0], "noise": [2, 0.25, 0.25], "blocklength": 24}
    study = cachecast.Study(**keys, code=Repetition(), fading="rayleigh", error_event="each-user")
    results = cachecast.gap(study.replace(target_error=0.1, precision_db=0.2), workers=1)
    rates = max(results.points.rows(), key=lambda row: row["frames"])["user_error_rate"]
    # The pilot and the point each count about 2,000 errors a user, so a ratio is good to 5%.
    assert min(rates) > 0.85 * max(rates)


def test_ignoring_the_row_costs_nothing_where_there_is_none():
    """The predictor's split needs 1.6 dB more, which must not pass for a gain of the row."""
    keys = {"subfile_rates": [1 / 16] * 3, "cache": 0, "blocklength": 128, "target_error": 0.03}
    study = cachecast.Study(**THREE_USER | keys, code=Repetition(), precision_db=0.15)
    assert gap(study.replace(use_row=False))["gap_low_db"] < gap(study)["gap_high_db"] + 0.1
