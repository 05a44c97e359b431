"""Weighted rates: their intervals hold the truth near 1 too, and no error means no estimate."""

import math

import numpy as np
import pytest

import cachecast
from cachecast.experiments.link.intervals import user_estimate, weighted_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.storage.schema import TABLES
from cachecast.experiments.storage.upgrade import upgraded_tables

RUNS = 200
#: Three standard deviations below 95% of the runs.
LEAST_COVERED = 181
OUTAGE = cachecast.Study(
    subfile_rates=[0.5],
    noise=[1],
    code="gaussian-ensemble",
    blocklength=10**6,
    fading="rayleigh",
    power=0.25,
    sampling="rare",
)


@pytest.mark.parametrize("frames", [1024, 4096])
@pytest.mark.parametrize("rate", [1e-6, 0.3, 0.9, 0.98, 1.0])
def test_any_rate_is_covered_under_a_defensive_mixture(rate, frames):
    """A frame fails if u < rate. A tenth of the u are uniform, and the rest lie below rate/2."""
    random = np.random.default_rng(1)
    draws = random.random((RUNS, frames)) * np.where(
        random.random((RUNS, frames)) < 0.1, 1, rate / 2
    )
    densities = 0.1 + 0.9 * (draws < rate / 2) * 2 / rate
    truth = rate if rate > 0.1 else rate / 2
    weights = (draws < truth) / densities
    estimates = [weighted_estimate(np.count_nonzero(w), frames, w.sum(), w @ w) for w in weights]
    assert sum(each.low <= truth <= each.high for each in estimates) >= LEAST_COVERED


@pytest.mark.parametrize("noise", [[1], [1, 1e-4]], ids=str)
@pytest.mark.parametrize("outage", [0.5, 0.98, 0.9999])
def test_an_outage_near_1_is_covered(outage, noise):
    """The second user's deep fades are sampled, so the first one's errors have weights."""
    power = -1 / math.log1p(-outage)
    (setting,) = OUTAGE.replace(noise=noise, power=power).settings("run")
    link = design_point(setting).simulator()
    tallies = (link.tally(512 * run, 512 * (run + 1)) for run in range(RUNS))
    estimates = [user_estimate(tally, "rare", 0) for tally in tallies]
    assert sum(each.low <= outage <= each.high for each in estimates) >= LEAST_COVERED


def test_a_common_outage_is_measured_as_closely_as_by_plain_frames():
    (row,) = cachecast.run(OUTAGE.replace(seed=2), workers=1).points.rows()
    assert row["error_rate"] == pytest.approx(1 - math.exp(-4), abs=0.01)
    assert row["error_high"] - row["error_low"] < 0.02


@pytest.fixture(scope="module")
def unseen_user():
    """The first user has the whole file in its cache, and the second one seldom fails."""
    keys = {"subfile_rates": [0.5], "noise": [2, 1], "user_caches": [0.5, 0], "scheme": "hybrid"}
    study = cachecast.Study(**keys, code="gaussian-ensemble", blocklength=64, power=4)
    return cachecast.run(
        study.replace(sampling="rare", mix="asymptotic", tune=False), workers=1
    ).points


def test_a_user_who_failed_in_no_weighted_frame_has_only_an_upper_limit(unseen_user):
    (row,) = unseen_user.rows()
    assert row["user_error_rate"] == [None, pytest.approx(row["error_rate"], rel=1e-14, abs=0)]
    assert row["user_trusted"] == [0, 1]
    assert row["user_error_low"][0] == 0 < row["user_error_high"][0] < 4 / row["frames"]


def test_older_formats_are_read_the_same_way(unseen_user):
    (row,) = unseen_user.rows()
    near_1 = {"frame_errors": 399, "frames": 400, "weight_sum": 410.0, "weight_square_sum": 3000.0}
    stored = [
        row | {"user_error_rate": [0.0, row["user_error_rate"][1]], "user_trusted": [1, 1]},
        row | near_1 | {"error_rate": 1.0, "error_low": 0.9973, "error_high": 1.0},
    ]
    tables = {name: group.table() for name, group in TABLES.items()}
    tables["points"] = TABLES["points"].table(stored)
    first, second = upgraded_tables(tables, 2)["points"].rows()
    assert first == row
    assert second["error_low"] == weighted_estimate(*near_1.values()).low < 0.85
