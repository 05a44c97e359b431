"""The table of crossings, against binomial draws from curves whose crossings are known."""

import numpy as np
import pytest
from result_rows import point, table
from scipy import optimize, special, stats
from search_driver import least_covering
from settings import THREE_USER

import cachecast
from cachecast.experiments.storage.crossings import crossing_db, crossings_table
from cachecast.phy.input_errors import InputError

#: Error rates against the power in dB.
SHAPES = {
    "straight": lambda db: special.ndtr(-1.4 * db),
    "uncoded": lambda db: special.ndtr(-(10 ** (db / 20))),
    "block of uncoded bits": lambda db: 1 - special.ndtr(10 ** (db / 20)) ** 64,
    "Rayleigh": lambda db: -np.expm1(-(10 ** (-db / 10))),
    "two layers": lambda db: 1 - special.ndtr(2 * db) * special.ndtr(1.3 + 0.8 * db),
    "floor": lambda db: 1e-3 + 0.999 * special.ndtr(-1.4 * db),
}


def drawn(shape, step_z, count, random, errors=100):
    """The error of the crossing of 1e-2 and its half-width, in z, on a randomly shifted grid."""
    truth_db = optimize.brentq(lambda db: shape(db) - 0.01, -10, 40)
    slope = (special.ndtri(shape(truth_db - 1e-3)) - special.ndtri(0.01)) / 1e-3
    powers_db = truth_db + (np.arange(count) - count // 2 + random.random()) * step_z / slope
    rates = shape(powers_db)
    frames = np.ceil(errors / np.maximum(rates, 1e-5)).astype(int)
    counts = random.binomial(frames, rates)
    lows = np.nan_to_num(special.betaincinv(counts, frames - counts + 1, 0.025))
    highs = np.nan_to_num(special.betaincinv(counts + 1, frames - counts, 0.975), nan=1)
    names = "power_db", "error_rate", "error_low", "error_high"
    cells = zip(powers_db, counts / frames, lows, highs, strict=True)
    found = crossing_db([dict(zip(names, row, strict=True)) for row in cells], "error_rate", 0.01)
    if found is None or found[1] is None:
        return np.nan, np.nan
    return (found[0] - truth_db) * slope, found[1] * slope


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("step_z", "count", "widest_z"), [(2, 2, 0.5), (0.55, 8, 0.09), (0.07, 12, 0.05)]
)
def test_intervals_cover_on_coarse_and_fine_grids(shape, step_z, count, widest_z):
    random = np.random.default_rng(1)
    draws = np.array([drawn(SHAPES[shape], step_z, count, random) for _ in range(100)])
    errors, half_widths = draws[~np.isnan(draws[:, 0])].T
    # A point in which every frame fails, or none, places no crossing.
    assert len(errors) >= 80
    assert sum(abs(errors) <= half_widths) >= least_covering(len(errors))
    # One point of 100 errors gives ±0.075, so a fine grid must gain from all its points.
    assert np.median(half_widths) < widest_z


def test_two_points_three_db_apart_hold_the_measured_gap():
    study = cachecast.Study(**THREE_USER, margin_db=[2, 5], max_frames=200_000)
    (row,) = cachecast.run(study, workers=1).crossings().rows()
    # A gap search to ±0.01 dB gives 3.96.
    assert abs(row["gap_db"] - 3.96) < row["half_width_db"] < 1.5


def test_the_crossing_of_a_normal_waterfall_is_exact():
    curve = [point(db, stats.norm.sf(2 * (db - 10))) for db in (11.5, 10, 11, 12)]
    power_db, _ = crossing_db(curve, "error_rate", 1e-2)
    assert power_db == pytest.approx(10 + stats.norm.isf(1e-2) / 2)
    assert crossing_db(curve, "error_rate", 1e-9) is None
    assert crossing_db([point(11, 0.1), point(12, 0.0)], "error_rate", 1e-2) is None


def test_a_crossing_on_a_point_has_that_points_interval_and_the_slopes_doubt():
    z = stats.norm.isf(1e-2)
    limits = {"error_low": stats.norm.sf(z + 0.1), "error_high": stats.norm.sf(z - 0.1)}
    curve = [point(10, stats.norm.sf(z - 1)), point(12, 1e-2, **limits)]
    power_db, half_width_db = crossing_db(curve, "error_rate", 1e-2)
    assert power_db == pytest.approx(12) and 0.2 < half_width_db < 0.25


def test_points_that_prove_no_slope_give_no_interval():
    curve = [point(12, 0.0105), point(12.05, 0.0095)]
    power_db, half_width_db = crossing_db(curve, "error_rate", 1e-2)
    assert 12 < power_db < 12.05 and half_width_db is None


def test_errors_that_rise_again_do_not_move_the_crossing():
    curve = [point(db, stats.norm.sf(2 * (db - 10))) for db in (10, 10.5, 11, 11.5, 12)]
    curve += [point(db, rate) for db, rate in ((16, 1e-3), (18, 0.011), (20, 0.3))]
    power_db, half_width_db = crossing_db(curve, "error_rate", 1e-2)
    assert abs(power_db - 10 - stats.norm.isf(1e-2) / 2) < half_width_db < 0.15


def test_the_crossings_are_a_table():
    rows = [
        point(db, stats.norm.sf(slope * (db - 10)), blocklength=n)
        for n, slope in ((64, 1), (256, 2))
        for db in (11, 12, 14)
    ]
    crossings = crossings_table(table(rows), 1e-3)
    assert crossings["blocklength"].tolist() == [64, 256]
    assert crossings["gap_db"] == pytest.approx([3.0902, 1.5451], abs=1e-4)
    with pytest.raises(InputError, match="between 0 and 1"):
        crossings_table(table(rows), 2.0)


def test_a_curve_of_very_many_points_is_fitted_around_its_crossing():
    curve = [point(db, stats.norm.sf(db - 10)) for db in np.linspace(8, 14, 300)]
    power_db, half_width_db = crossing_db(curve, "error_rate", 1e-2)
    assert power_db == pytest.approx(10 + stats.norm.isf(1e-2)) and half_width_db < 0.03
