"""A gap search in which one user's target is far stricter than the others'."""

import cachecast


def test_the_search_stays_near_the_answer_and_needs_few_frames():
    study = cachecast.Study(
        subfile_rates=[0.25] * 3,
        noise=[10, 0.1, 0.001],
        code="gaussian-ensemble",
        blocklength=256,
        user_targets=[0.3, 0.3, 1e-9],
    )
    results = cachecast.gap(study, workers=1, progress=False)
    (row,) = results.gaps.rows()
    assert row["converged"] and abs(row["gap_db"] - row["predicted_gap_db"]) < 0.1
    assert abs(results.points["margin_db"]).max() < 3
    assert results.points["frames"].sum() < 10**6
