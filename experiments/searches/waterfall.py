"""The margins of a run that gives no power: round steps down the whole waterfall."""

import itertools
import math
from dataclasses import replace

from cachecast.experiments.link.samplers import has_rare_sampler
from cachecast.experiments.searches.curve import z_score
from cachecast.experiments.searches.predictions import first_guess
from cachecast.experiments.searches.requests import Asking, Measure, Measurement, Search
from cachecast.experiments.searches.tuning import tune_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.input_errors import Impossible

#: The step in z = Q⁻¹(error rate) between points. It gives about nine points down to 1e-5 with
#: plain sampling, and as many down to 1e-12 otherwise.
_PLAIN_STEP_Z, _RARE_STEP_Z = 0.55, 1.05
#: The waterfall is complete once it has a point above the first rate, and one below the second.
_TOP_RATE, _BOTTOM_RATE = 0.6, 1e-11
#: The steps are halved until this many points lie on the slope.
_LEAST_POINTS = 6
#: On an error floor it ends after so many points, or so far (and ten steps) from its first point.
_MOST_POINTS, _RANGE_DB = 20, 40.0

_Points = dict[float, Measurement]


def run_point(setting: Setting) -> Asking[Measurement]:
    """Tune one point, and measure it."""
    yield from tune_point(setting, setting.point_max_frames)
    measurement: Measurement = yield Measure(setting)
    return measurement


def waterfall(setting: Setting) -> Search:
    """Measure from an error rate near 1 down to where `max_frames` is too few, or to 1e-12.

    The step does not depend on the stop limits, so that larger ones extend the same points.
    """
    guess = yield from first_guess(setting, 0.01)
    if guess is None:
        yield Measure(replace(setting, margin_db=0.0))
        return
    weighted = setting.sampling != "plain" and has_rare_sampler(setting)
    step_z = _RARE_STEP_Z if weighted else _PLAIN_STEP_Z
    step_db = _round_step(step_z / guess.slope)
    first_db = step_db * round((guess.margin_db - z_score(0.01) / guess.slope) / step_db)
    points: _Points = {}
    try:
        yield from _measure(setting, first_db, points)
    except Impossible:
        raise guess.out_of_range() from None

    for side, ended in ((-1, _at_top), (1, _at_bottom)):
        stride_db = step_db
        while len(points) < _MOST_POINTS and not ended(points):
            end_db = max(points) if side > 0 else min(points)
            margin_db = end_db + side * stride_db
            if abs(margin_db - first_db) > max(_RANGE_DB, 10 * step_db):
                break
            try:
                newest = yield from _measure(setting, margin_db, points)
            except Impossible:
                break
            # Take longer steps where the curve is flat: the guess was far off, or there is a floor.
            drop = abs(_finite_z(newest) - _finite_z(points[end_db]))
            if drop < step_z / 3:
                stride_db *= 2
            elif drop > 1.5 * step_z:
                stride_db = step_db

    # Add points where the error rate falls furthest between neighbours.
    for _ in range(_LEAST_POINTS + 4):
        neighbours = [
            (_finite_z(points[high]) - _finite_z(points[low]), low, high)
            for low, high in itertools.pairwise(sorted(points))
        ]
        drop, low, high = max(neighbours, default=(0.0, 0.0, 0.0))
        on_slope = sum(0 < each.estimate.rate < 0.99 for each in points.values())
        if drop < (step_z / 2 if on_slope < _LEAST_POINTS else 2.5 * step_z):
            break
        yield from _measure(setting, _round_middle(low, high, step_db), points)


def _measure(setting: Setting, margin_db: float, points: _Points) -> Asking[Measurement]:
    margin_db = round(margin_db, 9) + 0.0
    points[margin_db] = yield from run_point(replace(setting, margin_db=margin_db))
    return points[margin_db]


def _is_plain(measurement: Measurement) -> bool:
    """Whether the point's frames are unweighted. With `sampling = "rare"` some points' are."""
    return measurement.point.sampler == "plain"


def _finite_z(measurement: Measurement) -> float:
    """The z-score, kept finite where no frame failed and constant where nearly all did."""
    estimate = measurement.estimate
    if estimate.rate == 0 and _is_plain(measurement):
        return z_score(estimate.high / 4)
    return z_score(min(max(estimate.rate, _BOTTOM_RATE / 1e4), 0.95))


def _at_top(points: _Points) -> bool:
    first_db = min(points)
    # A message of one bit is right half of the time without any power at all.
    flat = any(each.estimate.rate > 0.3 for db, each in points.items() if db >= first_db + 10)
    return flat or points[first_db].estimate.rate >= _TOP_RATE


def _at_bottom(points: _Points) -> bool:
    *before, last = (points[margin] for margin in sorted(points))
    rate = last.estimate.rate
    # Beyond the bottom of a floor, errors can rise again.
    if rate <= _BOTTOM_RATE or any(last.estimate.low > 1.5 * each.estimate.high for each in before):
        return True
    if last.stop_reason != "max_frames" or not before or not _is_plain(last):
        return False
    # Stop if, at the same rate of fall, the next point would show fewer than three errors.
    return last.estimate.errors * rate < 3 * before[-1].estimate.rate


def _round_step(step_db: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(step_db))
    steps = (decade * digits for digits in (1, 2, 2.5, 5, 10))
    return min(steps, key=lambda step: abs(math.log(step / step_db)))


def _round_middle(low_db: float, high_db: float, step_db: float) -> float:
    """A margin near the middle of two: on the steps if there is room, and else a short decimal."""
    if high_db - low_db < 1.5 * step_db:
        step_db = _round_step((high_db - low_db) / 2.01)
    return step_db * round((low_db + high_db) / 2 / step_db)
