"""The power at which each curve of points crosses an error rate, by interpolation."""

import itertools
import math
from collections.abc import Iterable, Sequence
from numbers import Real
from statistics import NormalDist

from cachecast.experiments.storage.schema import POINTS, STUDY_KEYS
from cachecast.experiments.storage.table import Column, Row, Table
from cachecast.experiments.tables.cells import decibels
from cachecast.experiments.tables.curves import distinct, grouped, varying_keys
from cachecast.experiments.tables.points import of_event
from cachecast.phy.input_errors import InputError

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
    return Table.from_rows(
        crossing_rows(points.rows(), float(error_rate)), STUDY_KEYS | _COLUMNS | warnings
    )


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


def crossing_db(curve: Iterable[Row], column: str, error: float) -> tuple[float, float] | None:
    """The power in dB at which the rate in `column` last falls through `error`. Approximate.

    It interpolates the rate's normal quantile, which is nearly straight in dB, between the points
    on either side. It never extrapolates, and a rate of 0 or 1 places nothing. The second number
    is the half-width that those two points' measured intervals give it, by the delta method.
    """
    usable = (row for row in curve if row["power_db"] is not None and 0 < (row[column] or 0) < 1)
    points = sorted(usable, key=lambda row: row["power_db"])
    for left, right in reversed(list(itertools.pairwise(points))):
        fall = _quantile(left[column]) - _quantile(right[column])
        if left[column] >= error >= right[column] and fall > 0:
            share = (_quantile(left[column]) - _quantile(error)) / fall
            step_db = right["power_db"] - left["power_db"]
            spread = math.hypot((1 - share) * _half_width(left), share * _half_width(right))
            return left["power_db"] + share * step_db, spread * step_db / fall
    return None


def _quantile(rate: float | None) -> float:
    return NormalDist().inv_cdf(min(max(rate or 0.0, 1e-300), 1 - 1e-12))


def _half_width(point: Row) -> float:
    return (_quantile(point["error_high"]) - _quantile(point["error_low"])) / 2
