"""The power at which each curve of points crosses an error rate, by interpolation."""

import itertools
from collections.abc import Iterable, Sequence
from numbers import Real
from statistics import NormalDist

import numpy as np

from cachecast.experiments.storage.schema import POINTS, STUDY_KEYS
from cachecast.experiments.storage.table import Column, Row, Table
from cachecast.experiments.tables.curves import distinct, grouped, varying_keys
from cachecast.experiments.tables.description import decibels
from cachecast.experiments.tables.points import of_event
from cachecast.phy.input_errors import InputError
from cachecast.phy.kernels.arrays import Floats

#: The half-width of a 95% interval, in standard errors.
_HALF_WIDTH = NormalDist().inv_cdf(0.975)
#: Over a distance u in z, a curve's slope changes by the share κ·u + σ·W(u), where W is a Wiener
#: process. These are the standard deviation of κ, and σ. At a rate of 1e-2, uncoded bits have
#: κ = 0.43 and Rayleigh fading has κ = −0.34. W stands for a layer or a floor that takes over.
_CURVATURE, _DRIFT = 0.45, 0.3
_ROUNDS = 4
#: The fit takes a time cubic in the number of points, and further ones would add little.
_MOST_ON_A_SIDE = 20

_COLUMNS = {
    "error_rate": Column(float, "error rate that is crossed"),
    "power_db": Column(float, "measured power at that rate, interpolated", "dB", nullable=True),
    "half_width_db": Column(float, "half-width of its 95% interval", "dB", nullable=True),
    "predicted_power_db": Column(float, "predicted power at that rate", "dB", nullable=True),
    "asymptotic_power_db": Column(float, "power as n → ∞", "dB", nullable=True),
    "gap_db": Column(float, "power_db less asymptotic_power_db", "dB", nullable=True),
}


def crossings_table(points: Table, error_rate: float) -> Table:
    """A row for each curve of `points`: its keys, and the power at which it crosses this rate."""
    if not (isinstance(error_rate, Real) and 0 < float(error_rate) < 1):
        raise InputError(f"error_rate = {error_rate!r} is no error rate; give one between 0 and 1")
    warnings = {name: POINTS[name] for name in ("erratum", "superseded")}
    rows = crossing_rows(points.rows(), float(error_rate))
    return Table.from_rows(rows, STUDY_KEYS | _COLUMNS | warnings, "crossing")


def crossing_rows(points: Sequence[Row], error_rate: float) -> list[Row]:
    """The rows of `crossings_table`. Estimates that are not trusted place no crossing."""
    rows = []
    for curve in grouped(map(of_event, points), varying_keys(points)):
        trusted = [point for point in curve if point.get("trusted") is not False]
        measured, half_width = crossing_db(trusted, "error_rate", error_rate) or (None, None)
        predicted, _ = crossing_db(curve, "predicted_error", error_rate) or (None, None)
        asymptote = decibels(curve[0]["asymptotic_power"])
        gap = None if measured is None or asymptote is None else measured - asymptote
        values = (error_rate, measured, half_width, predicted, asymptote, gap)
        warnings = {"trusted": True, "erratum": next(iter(distinct(curve, "erratum")), None)}
        rows.append(curve[0] | dict(zip(_COLUMNS, values, strict=True)) | warnings)
    return rows


def crossing_db(
    curve: Iterable[Row], column: str, error: float
) -> tuple[float, float | None] | None:
    """The power in dB at which the rate in `column` last falls through `error`. Approximate.

    The second number is the half-width of a 95% interval, or None if the points prove no slope.
    There is no crossing without a point on each side, and a rate of 0 or 1 places nothing.

    The rate's z-score Q⁻¹(rate) is nearly straight in dB. So the crossing is that of the curve's
    tangent, which is fitted to the points around by generalised least squares. A point's distance
    from the tangent is its sampling error plus the curve's unknown bend. On a fine grid many points
    thus share in the slope, and on a coarse one the interval holds the error of interpolating.
    """
    usable = (row for row in curve if row["power_db"] is not None and 0 < (row[column] or 0) < 1)
    rows = sorted(usable, key=lambda row: row["power_db"])
    pairs = enumerate(itertools.pairwise(row[column] for row in rows), 1)
    right = max((index for index, (a, b) in pairs if a >= error >= b and a > b), default=None)
    if right is None:
        return None
    first = max(right - _MOST_ON_A_SIDE, 0)
    points = [
        (row["power_db"], _z(row[column]) - _z(error), _std_error(row, column))
        for row in rows[first : right + _MOST_ON_A_SIDE]
    ]
    (left_db, left_z, _), (right_db, right_z, _) = points[right - first - 1 : right - first + 1]
    slope = max(right_z - left_z, 1e-12) / max(right_db - left_db, 1e-9)
    root_db = first_db = left_db - left_z / slope
    powers_db, z, std_errors = _same_fall(np.array(points).T, root_db)
    # Two noisy neighbours may be far steeper than the curve, which would leave the others no say.
    slope = min(slope, np.ptp(z) / max(np.ptp(powers_db), 1e-9))
    # The bend is measured from the tangent, and the tangent is fitted with the bend.
    for _ in range(_ROUNDS):
        (height, slope), covariance = _tangent(powers_db - root_db, z, std_errors, slope)
        if slope <= 0:
            return first_db, None
        centre_db, root_db = root_db, float(np.clip(root_db - height / slope, *powers_db[[0, -1]]))
    # Fieller's interval holds each offset t with (height + slope·t)² ≤ 1.96²·its variance.
    excess = np.outer((height, slope), (height, slope)) - _HALF_WIDTH**2 * covariance
    ends_db = np.array([-np.inf, np.inf])
    if excess[1, 1] > 0:
        ends_db = centre_db + np.roots([excess[1, 1], 2 * excess[0, 1], excess[0, 0]]).real
    # It reaches no further than the nearest points that lie clearly on either side.
    low_db = powers_db[(z < -3 * std_errors) & (powers_db <= root_db)].max(initial=-np.inf)
    high_db = powers_db[(z > 3 * std_errors) & (powers_db >= root_db)].min(initial=np.inf)
    half_width_db = float(np.abs(ends_db.clip(low_db, high_db) - root_db).max())
    return root_db, half_width_db if half_width_db < np.inf else None


def _same_fall(points: Floats, root_db: float) -> Floats:
    """Of `[(power, z, standard error), points]`, those with no clear rise in errors to `root_db`.

    Errors can rise with the power, as on a channel that clips.
    """
    powers_db, z, std_errors = points
    rises = np.triu(z[:, None] - z > 4 * np.hypot(std_errors[:, None], std_errors))
    before, after = (powers_db[each] for each in np.nonzero(rises))
    start_db = before[after < root_db].max(initial=-np.inf)
    stop_db = after[before > root_db].min(initial=np.inf)
    return points[:, (start_db < powers_db) & (powers_db < stop_db)]


def _tangent(
    offsets_db: Floats, z: Floats, std_errors: Floats, slope: float
) -> tuple[Floats, Floats]:
    """The curve's height and slope at the offset 0, and their covariance. `slope` is a guess."""
    distances = np.maximum(slope * np.abs(offsets_db), np.abs(z))
    nearer, farther = np.minimum.outer(distances, distances), np.maximum.outer(distances, distances)
    # The covariance of an integrated Wiener process, which runs outwards on each side.
    same_side = np.outer(offsets_db, offsets_db) > 0
    bend = _DRIFT**2 * same_side * nearer**2 * (3 * farther - nearer) / 6
    bend += (_CURVATURE * nearer * farther / 2) ** 2
    precision = np.linalg.inv(bend + np.diag(std_errors**2 + 1e-9))
    basis = np.array([np.ones_like(z), offsets_db])
    weights = np.linalg.pinv(basis @ precision @ basis.T) @ basis @ precision
    line, covariance = weights @ z, weights * std_errors**2 @ weights.T
    # The bend is measured in units of the slope, so it counts against the height alone.
    covariance[0, 0] += weights[0] @ bend @ weights[0]
    # If the points scatter more than all this explains, as at a jump, the interval widens.
    residuals = z - line @ basis
    scatter = residuals @ precision @ residuals / max(len(z) - 2, 1)
    return line, covariance * max(scatter, 1.0)


def _z(rate: float | None) -> float:
    return -NormalDist().inv_cdf(min(max(rate or 0.0, 1e-300), 1 - 1e-12))


def _std_error(point: Row, column: str) -> float:
    if column == "predicted_error":
        return 0.0
    return (_z(point["error_low"]) - _z(point["error_high"])) / (2 * _HALF_WIDTH)
