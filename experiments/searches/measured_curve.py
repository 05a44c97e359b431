"""The points that a gap search has measured, and the steps that follow from them alone."""

import math
from dataclasses import dataclass, replace

from cachecast.experiments.searches.crossing import Crossing, CurvePoint, bracket, fit_crossing

#: The distance in z from the crossing to a check point: a factor of 4 to 6 in the rate near 1e-2.
CHECK_DISTANCE = 0.6
#: The standard error of z at a check point, and in the first round at the crossing.
COARSE_STD_ERROR = 0.09
#: However steep the curve, the interval's half-width is at most this in z: 30% of a rate of 1e-2.
WIDEST_Z = 0.12
#: Among more points than this, one may well lie on the wrong side of the target by chance.
FEW_POINTS = 8


@dataclass(frozen=True)
class Step:
    """Measure z to `std_error` at `margin_db`, or at any margin within `leeway_db` of it."""

    margin_db: float
    leeway_db: float
    expected_z: float
    std_error: float


class MeasuredCurve:
    """Points of z against the margin, with the bracket and the line that they give."""

    def __init__(self, target_z: float, predicted_slope: float) -> None:
        self.target_z, self.predicted_slope = target_z, predicted_slope
        #: By margin, the newest last.
        self.points: dict[float, CurvePoint] = {}
        #: The margins that bracket the first crossing, and the line's estimate of it.
        self.low_db, self.high_db = -math.inf, math.inf
        self.crossing: Crossing | None = None
        #: How many measurements there have been, repeated ones included.
        self.measurements = 0

    def record(self, point: CurvePoint) -> None:
        """Add a measured point, in place of any earlier one at its margin."""
        self.measurements += 1
        self.points.pop(point.margin_db, None)
        self.points[point.margin_db] = point
        self._fit()

    def forget_above(self, margin_db: float) -> None:
        """Drop the points at higher margins."""
        self.points = {at: point for at, point in self.points.items() if at <= margin_db}
        self._fit()

    def has_point_on(self, side: int, margin_db: float) -> bool:
        """Whether a point below this margin misses the target (side −1), or one above meets it (1).

        The point's whole interval must do so. It may lie at the margin itself.
        """
        beyond = [each for each in self.points.values() if side * (each.margin_db - margin_db) >= 0]
        if len(self.points) > FEW_POINTS:
            return any(each.side(self.target_z) == side for each in beyond)
        if side < 0:
            return any(each.z_high < self.target_z for each in beyond)
        return any(each.z_low > self.target_z for each in beyond)

    def encloses(self, margin_db: float) -> bool:
        """Whether the target was missed below this margin, and met above it."""
        return self.has_point_on(-1, margin_db) and self.has_point_on(1, margin_db)

    def trusted_crossing(self) -> Crossing | None:
        """The fitted crossing, unless the points contradict it."""
        crossing = self.crossing
        if crossing and self.low_db < crossing.margin_db < self.high_db and not self.stalled():
            return crossing
        return None

    def stalled(self) -> bool:
        """Whether the last three points, all on one side, have failed to close in on the target."""
        last = list(self.points.values())[-3:]
        if len(last) < 3 or not all(each.two_sided for each in last):
            return False
        sides = {(each.z_high < self.target_z, each.z_low > self.target_z) for each in last}
        first, newest = (abs(last[index].z - self.target_z) for index in (0, -1))
        return sides in ({(True, False)}, {(False, True)}) and newest > first / 3

    def bisect(self, low: float, high: float, z: float) -> Step:
        """Halve a bracket. If it has only one end, go beyond that by a step that keeps growing."""
        if math.isfinite(high - low):
            return Step((low + high) / 2, abs(high - low) / 8, z, COARSE_STD_ERROR)
        explored_db = max(self.points) - min(self.points)
        stride_db = max(1.5 * explored_db, 2 * CHECK_DISTANCE / self.predicted_slope)
        margin_db = low + stride_db if math.isfinite(low) else high - stride_db
        return Step(margin_db, stride_db / 8, z, COARSE_STD_ERROR)

    def on_waterfall(self, margin_db: float, leeway_db: float, z: float, std_error: float) -> Step:
        """This step, pulled back from margins at which every frame failed, or none did."""
        two_sided = [each.margin_db for each in self.points.values() if each.two_sided]
        for each in sorted(self.points.values(), key=lambda each: abs(each.margin_db - margin_db)):
            if each.two_sided:
                continue
            if each.z_high < self.target_z and margin_db <= each.margin_db < min(two_sided):
                end = min(two_sided)
            elif each.z_low > self.target_z and max(two_sided) < each.margin_db <= margin_db:
                end = max(two_sided)
            else:
                continue
            margin_db, leeway_db = (each.margin_db + end) / 2, abs(each.margin_db - end) / 8
        return Step(margin_db, leeway_db, z, std_error)

    def clear_of_known_points(self, step: Step) -> Step:
        """The step, with a leeway that leaves out points known to be far from the z it expects."""
        distances = (
            abs(each.margin_db - step.margin_db)
            for each in self.points.values()
            if max(each.z_low - step.expected_z, step.expected_z - each.z_high) > CHECK_DISTANCE
        )
        return replace(step, leeway_db=min(step.leeway_db, min(distances, default=math.inf) / 2))

    def _fit(self) -> None:
        points, target_z = list(self.points.values()), self.target_z
        self.low_db, self.high_db = bracket(points, target_z)
        # Errors can rise again at high powers. The gap is where they first meet the target.
        first = [p for p in points if p.margin_db <= self.high_db or p.side(target_z) >= 0]
        self.crossing = fit_crossing(first, target_z, self.predicted_slope)
