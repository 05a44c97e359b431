"""The gap search's decisions: from the points so far, the gap and what to measure next.

The first point is placed where errors are a few times too common, because it is cheap to count
them there. Newton steps then lead to the crossing, which gets nearly all the frames, in rounds of
growing size. A *check point* on either side shows that the curve does cross, and gives its slope.
Last, the answer is confirmed by a point at that very margin, because the code is designed anew at
each power and the curve may have a jump there.
Error rates are z-scores throughout, as in crossing.py.
"""

import math
from dataclasses import dataclass

from cachecast.experiments.searches.crossing import (
    HALF_WIDTH,
    NONLINEARITY,
    Crossing,
    CurvePoint,
)
from cachecast.experiments.searches.error_floor import SearchRange, is_too_flat
from cachecast.experiments.searches.measured_curve import (
    CHECK_DISTANCE,
    COARSE_STD_ERROR,
    WIDEST_Z,
    MeasuredCurve,
    Step,
)

#: A jump in the curve is not located more finely than this, unless `precision_db` asks for it.
_FINEST_DB = 2e-4
#: Each round at the crossing narrows the interval by at most this factor.
_NARROWING = 3.0
#: A slope that is more uncertain than this widens the interval by over 15%. Another check point is
#: then cheaper than more frames at the crossing.
_MOST_SLOPE_UNCERTAINTY = 0.5
#: Each further check point on one side has this share of the standard error of the one before,
#: until there have been so many.
_CHECK_REFINEMENT, _MOST_REFINEMENTS = 0.65, 6
#: The point that confirms the answer has this many times the standard error that the whole search
#: aims at, and so adds about a third to its frames.
_CONFIRMING_STD_ERROR = 1.7


@dataclass(frozen=True)
class GapEstimate:
    """The gap and its 95% interval. None stands for a value that is not known yet."""

    gap_db: float | None
    low_db: float | None
    high_db: float | None
    converged: bool


class GapPolicy:
    """Looks for `target_z` on a curve that is predicted to cross it at `start_db` with `slope`."""

    def __init__(self, target_z: float, precision_db: float, start_db: float, slope: float) -> None:
        self._target_z, self._precision_db, self._start_db = target_z, precision_db, start_db
        self._curve = MeasuredCurve(target_z, slope)
        self.range = SearchRange(self._curve, start_db)
        #: The check points that have been asked for below the crossing (−1) and above it (1).
        self._checks = {-1: 0, 1: 0}
        self._confirmations = 0

    def record(self, point: CurvePoint) -> None:
        """Add a measured point, in place of any earlier one at its margin."""
        self._curve.record(point)
        self.range.note(point)

    def next_step(self, highest_z: float) -> Step | None:
        """What to measure next, or None if no further point could locate a crossing.

        `highest_z` is the z-score beyond which the frames that are left would show no errors.
        """
        if self.range.is_probing:
            return self.range.last_resort(highest_z)
        step = (self._towards_crossing if self._curve.crossing else self.first_step)(highest_z)
        if not self.range.holds(step):
            return self.range.step_to_edge(step) or self.range.last_resort(highest_z)
        if is_too_flat(self._curve, step, self._precision_db):
            return None
        return self._curve.clear_of_known_points(step)

    def tolerance_db(self) -> float:
        """The half-width of the interval at which the search ends."""
        slope = self._curve.crossing.slope if self._curve.crossing else self._curve.predicted_slope
        return min(self._precision_db, max(WIDEST_Z / slope, _FINEST_DB))

    def estimate(self) -> GapEstimate:
        """The answer, if the search were to end now. A converged gap is a measured margin."""
        low, high, crossing = (
            self._curve.low_db,
            self._curve.high_db,
            self._curve.trusted_crossing(),
        )
        if crossing is None:
            # The bracket is all that is known, and only its upper end is sure to meet the target.
            if high - low <= self.tolerance_db():
                return GapEstimate(high, low, high, True)
            return GapEstimate(_finite((low + high) / 2), _finite(low), _finite(high), False)
        # No line foresees an error floor, so its upper limit counts only once a point has come
        # down to the target.
        reached = any(
            each.z_low > self._target_z - 2 * CHECK_DISTANCE and each.z_high > self._target_z
            for each in self._curve.points.values()
        )
        low, high = max(crossing.low_db, low), min(crossing.high_db, high) if reached else high
        if self._is_located(crossing, self.tolerance_db()):
            confirmed_db = self._confirmed_margin(crossing, low, high)
            if confirmed_db is not None:
                return GapEstimate(confirmed_db, low, high, True)
        return GapEstimate(crossing.margin_db, low, _finite(high), False)

    def give_up(self) -> GapEstimate:
        """What is known when there is nothing left to try, and no crossing has been located."""
        curve = self._curve
        # A miss says nothing of lower margins, where a dip may lie, unless the curve then crosses.
        if math.isinf(curve.high_db) or self.range.any_power_will_do():
            return GapEstimate(None, None, None, False)
        return GapEstimate(None, _finite(curve.low_db), curve.high_db, False)

    def first_step(self, highest_z: float) -> Step:
        """The step to take until some point has both frames that fail and frames that do not."""
        z = min(max(self._target_z - CHECK_DISTANCE, min(self._target_z, 0.0)), highest_z)
        if self._curve.points:
            all_failed = [each.margin_db for each in self._curve.points.values() if each.z < 0]
            none_failed = [each.margin_db for each in self._curve.points.values() if each.z > 0]
            low, high = max(all_failed, default=-math.inf), min(none_failed, default=math.inf)
            return self._curve.bisect(low, high, z)
        margin_db = self._start_db + (z - self._target_z) / self._curve.predicted_slope
        return Step(margin_db, 0.15 / self._curve.predicted_slope, z, COARSE_STD_ERROR)

    def _is_located(self, crossing: Crossing, half_width_db: float) -> bool:
        """Whether the curve has been seen to cross, and the line places that finely enough."""
        seen = self._curve.encloses(crossing.margin_db) and crossing.slope_is_measured
        return seen and crossing.half_width_db <= half_width_db

    def _confirming_std_error(self, crossing: Crossing) -> float:
        aim = self.tolerance_db() * crossing.slope / HALF_WIDTH
        return min(_CONFIRMING_STD_ERROR * aim, COARSE_STD_ERROR)

    def _confirmed_margin(self, crossing: Crossing, low: float, high: float) -> float | None:
        """The margin from `low` to `high` nearest the crossing whose own point meets the target.

        A point meets it here if its interval does, or if that is narrow and includes the target.
        """
        if not self._confirmations:
            # An earlier point will do only if it happens to lie very near the crossing.
            low = max(low, crossing.margin_db - crossing.half_width_db / 3)
            high = min(high, crossing.margin_db + crossing.half_width_db / 3)
        target_z, std_error = self._target_z, 1.3 * self._confirming_std_error(crossing)
        margins = (
            each.margin_db
            for each in self._curve.points.values()
            if low <= each.margin_db <= high
            and self._curve.encloses(each.margin_db)
            and (each.z_low > target_z or (each.z_high > target_z and each.std_error < std_error))
        )
        return min(margins, key=lambda margin: abs(margin - crossing.margin_db), default=None)

    def _confirmation(self, crossing: Crossing) -> Step:
        """A point at the answer itself, or higher in its interval if one there has missed."""
        margin_db, high = crossing.margin_db, min(crossing.high_db, self._curve.high_db)
        missed = [
            each.margin_db
            for each in self._curve.points.values()
            if crossing.low_db < each.margin_db < high and each.z_high < self._target_z
        ]
        if missed and self._confirmations:
            margin_db = max(margin_db, (max(missed) + high) / 2)
        self._confirmations += 1
        leeway_db = min(crossing.half_width_db, high - margin_db) / 8
        return Step(margin_db, leeway_db, self._target_z, self._confirming_std_error(crossing))

    def _towards_crossing(self, highest_z: float) -> Step:
        crossing, target_z, low, high = (
            self._curve.crossing,
            self._target_z,
            self._curve.low_db,
            self._curve.high_db,
        )
        assert crossing is not None
        slope, root = crossing.slope, crossing.margin_db
        if highest_z < target_z:
            margin_db = root + (highest_z - target_z) / slope
            return self._curve.on_waterfall(margin_db, 0.2 / slope, highest_z, COARSE_STD_ERROR)
        if not low < root < high:
            # One point contradicts the line. If it is near the target, that may be chance.
            outlier = self._curve.points[low if root <= low else high]
            if abs(outlier.z - target_z) < 5 * outlier.std_error:
                std_error = min(outlier.std_error, COARSE_STD_ERROR)
                return Step(outlier.margin_db, 0.0, target_z, std_error)
        if (self._curve.stalled() or not low < root < high) and (low, high) != (
            -math.inf,
            math.inf,
        ):
            return self._curve.bisect(low, high, target_z)
        # The confirming point narrows the interval too, so it can start a little early.
        early = 1.0 if self._confirmations else 1.1
        if self._is_located(crossing, early * self.tolerance_db()):
            return self._confirmation(crossing)
        return self._check_point_if_due(crossing) or self._round_at(crossing)

    def _round_at(self, crossing: Crossing) -> Step:
        """More frames at the crossing itself."""
        slope = crossing.slope
        half_width_db = max(crossing.half_width_db / _NARROWING, self.tolerance_db())
        wanted = min(half_width_db * slope / HALF_WIDTH, COARSE_STD_ERROR)
        # The points that are near the crossing already supply part of the wanted precision.
        reached = crossing.half_width_db * slope / HALF_WIDTH
        std_error = wanted / math.sqrt(max(1 - (wanted / reached) ** 2, 0.2))
        leeway_db = min(0.35 * wanted / NONLINEARITY, CHECK_DISTANCE / 4) / slope
        leeway_db = min(leeway_db, (self._curve.high_db - self._curve.low_db) / 8)
        return self._curve.on_waterfall(crossing.margin_db, leeway_db, self._target_z, std_error)

    def _check_point_if_due(self, crossing: Crossing) -> Step | None:
        """Once the crossing is near: a check point, if one is missing or the slope is uncertain."""
        points = self._curve.points.values()
        if min(abs(each.z - self._target_z) for each in points) >= CHECK_DISTANCE / 2:
            return None
        for side in (-1, 1):
            if not self._curve.has_point_on(side, crossing.margin_db):
                return self._check_point(side, crossing, outwards=True)
        side = min((-1, 1), key=self._checks.__getitem__)
        nearest = min(points, key=lambda each: abs(each.margin_db - crossing.margin_db))
        # A check point is never measured much more precisely than the crossing has been.
        limit = 1.5 * COARSE_STD_ERROR * _CHECK_REFINEMENT ** self._checks[side]
        if crossing.slope_uncertainty > _MOST_SLOPE_UNCERTAINTY and nearest.std_error < limit:
            return self._check_point(side, crossing, outwards=False)
        return None

    def _check_point(self, side: int, crossing: Crossing, *, outwards: bool) -> Step:
        """A point below the crossing (side −1) or above it (1).

        Repeated ones move `outwards`, until the curve is seen to leave the target, or else
        inwards, to measure the slope near the crossing.
        """
        earlier = min(self._checks[side], _MOST_REFINEMENTS)
        self._checks[side] += 1
        distance_z = CHECK_DISTANCE if outwards else CHECK_DISTANCE * 0.8**earlier
        distance_db = distance_z / crossing.slope
        if outwards and earlier:
            farthest_db = max(
                side * (margin_db - crossing.margin_db) for margin_db in self._curve.points
            )
            distance_db = max(distance_db, 2 * farthest_db)
        # Errors are rarer above the crossing, so fewer are counted there.
        std_error = COARSE_STD_ERROR * (1 if side < 0 else 1.4) * _CHECK_REFINEMENT**earlier
        margin_db, z = crossing.margin_db + side * distance_db, self._target_z + side * distance_z
        return self._curve.on_waterfall(margin_db, distance_db / 4, z, std_error)


def _finite(margin_db: float) -> float | None:
    return margin_db if math.isfinite(margin_db) else None
