"""A measured error curve: where it crosses a target, and where to measure it next.

An error rate p is handled as its z-score, z = Q⁻¹(p), where Q is the Gaussian tail. Fewer errors
mean a higher z, and a waterfall is nearly a straight line of z against dB. `fit_crossing` is the
estimator of both `gap` and `solve`.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cachecast.experiments.link.intervals import HALF_WIDTH, Estimate
from cachecast.phy.kernels.arrays import Floats

#: A real curve is assumed to depart from a straight line by this share of the distance in z from
#: the crossing. Far points therefore count for little, and do not bias the answer.
NONLINEARITY = 0.15
#: A fitted slope is used only when it is this many standard errors above 0.
_SIGNIFICANT_SLOPE = 2.5
#: Until then the predicted slope is used, with this relative standard error.
_PREDICTED_SLOPE_ERROR = 0.35
#: Stands in for the standard error of z at a point where no frame failed, or every frame did.
_ONE_SIDED_STD_ERROR = 0.2
#: The distance in z from the crossing to a check point: a factor of 4 to 6 in the rate near 1e-2.
CHECK_DISTANCE = 0.6
#: The standard error of z at a check point, and in the first round at the crossing.
COARSE_STD_ERROR = 0.09
#: However steep the curve, the interval's half-width is at most this in z: 30% of a rate of 1e-2.
WIDEST_Z = 0.12
#: Among more points than this, one may well lie on the wrong side of the target by chance.
FEW_POINTS = 8
#: The search gives up when it is this far from the first guess, both in dB and in predicted z.
_RANGE_DB, _RANGE_Z = 60.0, 10.0
#: A point this near the end of that range counts as being at the end.
_EDGE_DB = 4.0
#: At most so many points look for a dip under the target, before an error floor is reported.
_MOST_DIP_PROBES = 8
#: A curve that is this many times flatter at the target than elsewhere has an error floor there.
#: Locating its crossing would take the square of this factor in frames.
_FLATTEST = 20.0
#: Before the answer "any power", the lowest point is measured this finely, unless it is clear.
_ANY_POWER_STD_ERROR = 0.004


def z_score(rate: float) -> float:
    """Q⁻¹(rate): 0 at one half, 2.33 at 1e-2, 7.03 at 1e-12."""
    return -float(special.ndtri(rate))


def rate_at(z: float) -> float:
    """The error rate Q(z)."""
    return float(special.ndtr(-z))


def errors_needed(z: float, std_error: float) -> float:
    """How many errors must be counted to measure a z-score to this standard error."""
    rate, density = rate_at(z), math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return (1 - rate) * (rate / density / std_error) ** 2


@dataclass(frozen=True)
class CurvePoint:
    """The 95% interval of the z-score at one margin. If no frame failed, `z_high` is infinite."""

    margin_db: float
    z_low: float
    z_high: float

    @classmethod
    def of(cls, margin_db: float, estimate: Estimate) -> "CurvePoint":
        """The point for a measured error rate."""
        return cls(margin_db, z_score(estimate.high), z_score(estimate.low))

    @property
    def two_sided(self) -> bool:
        """Whether both ends are finite: some frames failed, and some did not."""
        return math.isfinite(self.z_high - self.z_low)

    @property
    def z(self) -> float:
        """The middle of the interval, which is infinite if one end is."""
        return (self.z_low + self.z_high) / 2

    @property
    def std_error(self) -> float:
        """The standard error of `z`."""
        return (self.z_high - self.z_low) / (2 * HALF_WIDTH)

    def side(self, target_z: float) -> int:
        """−1 if this point clearly misses the target, 1 if it clearly meets it, and otherwise 0.

        "Clearly" means by three standard errors, because a search makes this test many times.
        """
        extra = (3 - HALF_WIDTH) * (self.std_error if self.two_sided else _ONE_SIDED_STD_ERROR)
        return (self.z_low - extra > target_z) - (self.z_high + extra < target_z)


@dataclass(frozen=True)
class Crossing:
    """The margin at which a fitted line meets the target, and its 95% interval, in dB."""

    margin_db: float
    low_db: float
    high_db: float
    #: The slope of the line, in z per dB.
    slope: float
    #: The half-width of the slope's own interval, as a share of the slope. Always below 1.
    slope_uncertainty: float
    #: False where the points were too few for a slope, so that the predicted one was used.
    slope_is_measured: bool

    @property
    def half_width_db(self) -> float:
        """Half the width of the interval."""
        return (self.high_db - self.low_db) / 2


def fit_crossing(
    points: Sequence[CurvePoint], target_z: float, predicted_slope: float
) -> Crossing | None:
    """Where a locally weighted least-squares line meets the target, with Fieller's interval.

    The interval is approximate. Returns None if no point is two-sided.
    """
    rows = sorted((each.margin_db, each.z, each.std_error) for each in points if each.two_sided)
    if not rows:
        return None
    margins, z, std_errors = np.array(rows).T
    root, slope = _rough_crossing(margins, (z - target_z) / std_errors), 0.0
    # The weights depend on the crossing, and the crossing on the weights.
    for _ in range(3):
        steepest = np.maximum(_steepest_slope_within(margins, z, std_errors, root), slope)
        distances = np.maximum(np.abs(z - target_z), steepest * np.abs(margins - root))
        weights = 1 / (std_errors**2 + (NONLINEARITY * distances * (1 + distances / 2)) ** 2)
        mean_db, mean_z = (weights @ each / weights.sum() for each in (margins, z))
        offsets = margins - mean_db
        spread = weights @ offsets**2 + 1e-12
        fitted = weights @ (offsets * (z - mean_z)) / spread
        # If the points scatter about the line more than their errors explain, the interval widens.
        chi_square = weights @ (z - mean_z - fitted * offsets) ** 2
        scatter = max(chi_square / (len(rows) - 2), 1.0) if len(rows) > 2 else 1.0
        least_significant = _SIGNIFICANT_SLOPE * math.sqrt(scatter / spread)
        measured = bool(fitted > least_significant)
        slope = fitted if measured else min(predicted_slope, max(fitted, 0.0) + least_significant)
        root = mean_db + (target_z - mean_z) / slope

    # Fieller's interval holds every margin at which the line is within its error of the target.
    shift_error_db = HALF_WIDTH * math.sqrt(scatter / weights.sum()) / slope
    slope_error = least_significant / _SIGNIFICANT_SLOPE / slope
    uncertainty = HALF_WIDTH * (slope_error if measured else _PREDICTED_SLOPE_ERROR)
    extrapolated_db, widening = root - mean_db, 1 / (1 - uncertainty**2)
    middle = mean_db + extrapolated_db * widening
    half = math.sqrt((uncertainty * extrapolated_db * widening) ** 2 + shift_error_db**2 * widening)
    low, high = float(middle - half), float(middle + half)
    return Crossing(float(root), low, high, float(slope), float(uncertainty), measured)


def _rough_crossing(margins: Floats, excess: Floats) -> float:
    """The margin that best separates the points that miss the target from those that meet it.

    `excess` is each point's z-score less the target's, in standard errors.
    """
    meets, misses = np.maximum(excess, 0) ** 2, np.minimum(excess, 0) ** 2
    return float(margins[np.argmin(np.cumsum(meets) + np.cumsum(misses[::-1])[::-1])])


def _steepest_slope_within(margins: Floats, z: Floats, std_errors: Floats, root: float) -> Floats:
    """For each point, the steepest significant slope among the points no farther from `root`.

    A point far out on an error floor may have a z-score near the target's. Its distance in dB
    times this slope is still large, so the fit gives it the small weight that it deserves.
    """
    rises = z[:, None] - z - HALF_WIDTH * np.hypot(std_errors[:, None], std_errors)
    runs = margins[:, None] - margins
    slopes = rises / np.where(runs > 0, runs, np.inf)
    distances = np.abs(margins - root)
    within = np.maximum(distances[:, None], distances) <= distances[:, None, None]
    return np.asarray((slopes * within).max(axis=(1, 2)))


@dataclass(frozen=True)
class Step:
    """Measure z to `std_error` at `margin_db`, or at any margin within `leeway_db` of it."""

    margin_db: float
    leeway_db: float
    expected_z: float
    std_error: float


class MeasuredCurve:
    """A gap search's points around `start_db`, and the steps that follow from them alone.

    These include what it tries before it answers "error floor" or "any power".
    """

    def __init__(self, target_z: float, predicted_slope: float, start_db: float) -> None:
        self.target_z, self.predicted_slope = target_z, predicted_slope
        #: By margin, the newest last.
        self.points: dict[float, CurvePoint] = {}
        #: The lowest margin that clearly meets the target, and the highest miss under it.
        self.low_db, self.high_db = -math.inf, math.inf
        #: The line's estimate of that first crossing.
        self.crossing: Crossing | None = None
        #: How many measurements there have been, repeated ones included.
        self._measurements = 0
        #: The margins that may be tried.
        range_db = max(_RANGE_DB, _RANGE_Z / predicted_slope)
        self.lowest_db, self.highest_db = start_db - range_db, start_db + range_db
        #: How many points have looked for a dip, since the search left the line.
        self.dip_probes = 0

    def record(self, point: CurvePoint) -> None:
        """Add a measured point, in place of any earlier one at its margin."""
        self._measurements += 1
        self.points.pop(point.margin_db, None)
        self.points[point.margin_db] = point
        if self.dip_probes and point.z > self.target_z:
            # It has found a dip, so keep only the part of the curve that leads down into that.
            beyond = (margin_db for margin_db in self.points if margin_db > point.margin_db)
            self.highest_db, self.dip_probes = min(beyond, default=self.highest_db), 0
            self.points = {at: each for at, each in self.points.items() if at <= point.margin_db}
        points, target_z = list(self.points.values()), self.target_z
        meeting = (each.margin_db for each in points if each.side(target_z) > 0)
        self.high_db = min(meeting, default=math.inf)
        missing = (each.margin_db for each in points if each.side(target_z) < 0)
        self.low_db = max((each for each in missing if each < self.high_db), default=-math.inf)
        # Errors can rise again at high powers. The gap is where they first meet the target.
        first = [p for p in points if p.margin_db <= self.high_db or p.side(target_z) >= 0]
        self.crossing = fit_crossing(first, target_z, self.predicted_slope)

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

    def exclude(self, margin_db: float) -> None:
        """Narrow the range, because a point at `margin_db` cannot be simulated."""
        if margin_db > max(self.points):
            self.highest_db = (margin_db + max(self.points)) / 2
        else:
            self.lowest_db = (margin_db + min(self.points)) / 2

    def step_to_edge(self, step: Step) -> Step | None:
        """For a step out of the range, one to its end, if the crossing may lie short of that."""
        if step.margin_db < self.lowest_db and not self._has_reached_bottom():
            return replace(step, margin_db=self.lowest_db + _EDGE_DB / 2, leeway_db=1.0)
        if max(self.points) + _EDGE_DB < self.highest_db and self._is_still_falling():
            return replace(step, margin_db=self.highest_db - _EDGE_DB / 2, leeway_db=1.0)
        return None

    def last_resort(self, highest_z: float) -> Step | None:
        """A closer look at the lowest power, or a probe for a dip. None if neither is left."""
        lowest = self.points[min(self.points)]
        undecided = not lowest.side(self.target_z) and lowest.std_error > _ANY_POWER_STD_ERROR
        if undecided and self.any_power_will_do():
            std_error = min(lowest.std_error / 2, COARSE_STD_ERROR)
            return Step(lowest.margin_db, 0.0, self.target_z, std_error)
        if self.high_db < math.inf or self.dip_probes == _MOST_DIP_PROBES:
            return None
        self.dip_probes += 1
        return self._dip_probe(min(self.target_z, highest_z))

    def any_power_will_do(self) -> bool:
        """Whether a point clearly meets the target, and none down to the lowest margin misses."""
        return self.low_db == -math.inf < self.high_db < math.inf and self._has_reached_bottom()

    def is_too_flat(self, step: Step, precision_db: float) -> bool:
        """Whether the search has come to a precision that only an error floor would call for."""
        slope = min(self._steepest_slope(), self.predicted_slope)
        usual = min(precision_db * slope, WIDEST_Z) / HALF_WIDTH
        finest = step.std_error
        # Cheap frames make early points finer than was asked, so only a long search counts them.
        if self._measurements > 2 * FEW_POINTS:
            finest = min(finest, *(each.std_error for each in self.points.values()))
        return finest < usual / _FLATTEST

    def _dip_probe(self, z: float) -> Step | None:
        """A step to where the search may have passed over the target.

        An error rate can dip under the target and rise again. Its lowest value then lies beside the
        first point at which the rate stops falling, and below that point if it is the lowest one.
        A dip is possible only where a curve as steep as any seen or predicted can reach the target.
        """
        ordered, slope = self._by_margin(), max(self._steepest_slope(), self.predicted_slope)
        best_z = max(each.z_low for each in ordered)
        first = next(index for index, each in enumerate(ordered) if each.z_high >= best_z)
        if first == 0 and any(each.z_high < best_z for each in ordered):
            stride_db = self.dip_probes * CHECK_DISTANCE / self.predicted_slope
            return Step(ordered[0].margin_db - stride_db, stride_db / 8, z, COARSE_STD_ERROR)

        def rise(left: CurvePoint, right: CurvePoint) -> float:
            return slope * (right.margin_db - left.margin_db)

        neighbours = itertools.pairwise(ordered[max(first - 1, 0) : first + 2])
        possible = [(a, b) for a, b in neighbours if a.z_high + rise(a, b) > self.target_z]
        if not possible or best_z == -math.inf:
            return None
        left, right = max(possible, key=lambda pair: pair[0].z_high + pair[1].z_high + rise(*pair))
        return self.bisect(left.margin_db, right.margin_db, z)

    def _has_reached_bottom(self) -> bool:
        return min(self.points) <= self.lowest_db + _EDGE_DB

    def _steepest_slope(self) -> float:
        """The steepest rise, in z per dB, that the intervals of two points prove. At least 0."""
        pairs = itertools.combinations(self._by_margin(), 2)
        return max([0.0, *((b.z_low - a.z_high) / (b.margin_db - a.margin_db) for a, b in pairs)])

    def _is_still_falling(self) -> bool:
        """Whether the highest margin has clearly the fewest errors, or all frames fail."""
        *others, last = self._by_margin()
        all_fail = all(each.z_low == -math.inf for each in self.points.values())
        return all_fail or all(each.z_high < last.z_low for each in others)

    def _by_margin(self) -> list[CurvePoint]:
        return [self.points[margin_db] for margin_db in sorted(self.points)]
