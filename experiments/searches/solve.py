"""The policy of `solve`, whose axis is jagged: the blocklength, the cache or the file rate.

Positions are placed on one curve by their predicted surplus of power, which smooths out the jumps
that whole bits cause. The search estimates the surplus at which the measured curve crosses the
target, and measures a position just above it and one just below. The answer is the lowest position
whose whole 95% interval meets the target. The points also show how far single positions stray from
that curve, and every lower position that could stray far enough to be a better answer is measured.
"""

import math
from dataclasses import replace

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.link.intervals import HALF_WIDTH
from cachecast.experiments.link.point import Point
from cachecast.experiments.searches.curve import (
    COARSE_STD_ERROR,
    NONLINEARITY,
    WIDEST_Z,
    CurvePoint,
    errors_needed,
    fit_crossing,
)
from cachecast.experiments.searches.driver import Policy, Trial, affordable_errors, expected_cost
from cachecast.experiments.searches.key_axis import KeyAxis, Predictions
from cachecast.experiments.searches.predictions import first_guess, usual_slope
from cachecast.experiments.searches.requests import Answer, Asking, StopReason
from cachecast.experiments.searches.tuning import tune_near_target
from cachecast.experiments.study.keys import Setting
from cachecast.phy.input_errors import Impossible

#: The two last points aim at this share of the tolerance from the crossing, and are measured until
#: that distance is so many standard errors.
_AIM, _STD_ERRORS = 0.8, 3.0
#: The tolerance is narrowed until each of those points takes this long, but not beyond the second.
_CHEAP_SECONDS, _FINEST_DB = 0.1, 1e-3
#: Before any is measured, positions are taken to stray from the curve by this over √n in z: for a
#: real code, and for an ensemble. That belief counts for two points.
_USUAL_SCATTER, _ENSEMBLE_SCATTER, _BELIEF = 1.0, 0.3, 2
#: A position is ruled out if it would have to stray by more than this many times the scatter.
_RULED_OUT = 3.0
#: Once so many positions have been measured, any others that are in doubt widen the interval.
_MOST_POSITIONS = 48


class SolvePolicy(Policy[int]):
    """Finds the lowest position of `axis` that meets the target at the setting's power."""

    most_steps = 4 * _MOST_POSITIONS

    def __init__(self, axis: KeyAxis) -> None:
        super().__init__(axis.setting)
        self.axis, self._predictions = axis, Predictions(axis)
        self._surplus_db = self._predictions.surplus_db
        #: The position of each measured point, with its surplus in the place of a margin.
        self._curve: dict[int, CurvePoint] = {}
        #: The lowest position that may meet the target, that does, and that is predicted to.
        self.lowest: int | None = None
        self.meeting: int | None = None
        self.predicted: int | None = None

    def at(self, place: int) -> Setting:
        return replace(self.axis, setting=self.setting).at(place)

    def prepare(self, place: int) -> Asking[None]:
        yield from tune_near_target(self.at(place))

    def value(self, place: int) -> float:
        return self.axis.value(place)

    def start(self) -> Asking[tuple[int, float]]:
        key = self.axis.key
        below, self.predicted = yield from self._predictions.bracket(0.0)
        first = below if self.predicted is None else self.predicted
        if first is None:
            raise Impossible(f"there is no plan near the study's own {key}; give another")
        point = yield from self.design(first)
        if not point.layer_powers and below is not None:
            first, point = below, (yield from self.design(below))
        predicted = None if self.predicted is None else self.value(self.predicted)
        self.answer = Answer(point, key, predicted=predicted)
        setting, guess = self.at(first), None
        if point.asymptotic_power:
            guess = yield from first_guess(replace(setting, power=None), setting.target_error)
        self._slope = guess.slope if guess else usual_slope(setting)
        self._tolerance_db = min(setting.precision_db, max(WIDEST_Z / self._slope, _FINEST_DB))
        self._errors = errors_needed(self._target_z, self._final_std_error())
        # An ensemble can afford far more precision than was asked, if its frames are weighted.
        return first, self._errors * (2 if code_record(setting.code).has_waveform else 50)

    def aim(self, point: Point) -> Asking[None]:
        narrowing = math.sqrt(self._errors / affordable_errors(point, _CHEAP_SECONDS))
        self._tolerance_db = max(self._tolerance_db * min(narrowing, 1.0), _FINEST_DB)
        yield expected_cost(point, 2 * self._errors)
        self._next = yield from self._next_position()

    def next_trial(self) -> Trial[int] | None:
        """The better the crossing is known, the more finely a position is measured."""
        assert self._next is not None
        crossing_db, half_width_db = self._crossing()
        distance_db = abs(self._surplus_db[self._next] - crossing_db)
        std_error = max(half_width_db / HALF_WIDTH / 3, distance_db / 4) * self._slope
        if self._next in self._curve:
            std_error = min(std_error, self._curve[self._next].std_error / 2)
        std_error = min(max(std_error, self._final_std_error()), COARSE_STD_ERROR)
        return Trial(self._next, self._target_z, std_error)

    def update(self, place: int, *, is_last: bool) -> Asking[None]:
        surplus_db = self._surplus_db
        self._curve[place] = CurvePoint.of(surplus_db[place], self.measured[place].estimate)
        missing, self.meeting = self._ends()
        self.lowest = None
        self._next = yield from self._next_position()
        if self._next is not None and missing is not None:
            # The interval leaves out what is predicted no better than a miss.
            better = (each for each in surplus_db if surplus_db[each] > surplus_db[missing])
            self.lowest = min(missing + 1, self.axis.highest, *better)
        answer = replace(self.answer, value=None, estimate=None)
        if self._next is None:
            reason: StopReason = "out_of_range" if self.meeting is None else "converged"
            answer = replace(answer, stop_reason=reason)
        if self.meeting is not None:
            measured, value = self.measured[self.meeting], self.value(self.meeting)
            answer = replace(answer, point=measured.point, value=value, estimate=measured.estimate)
        self.answer = self.axis.with_interval(answer, self.lowest)

    def give_up(self) -> Answer:
        return replace(self.answer, stop_reason="error_floor")

    def _next_position(self) -> Asking[int | None]:
        """The position to measure or extend next, or None if both ends are as near as asked."""
        surplus_db, tolerance_db = self._surplus_db, self._tolerance_db
        crossing_db = self._crossing()[0]
        missing, meeting = self._ends()
        highest = math.inf if meeting is None else meeting
        # A goal passes over the points that were measured in full and did not decide as hoped.
        done = [each for each in self._curve if each <= highest and self._is_finished(each)]
        extra_db = tolerance_db / 4 * 2 ** sum(not self._side(each) for each in done)
        if meeting is None or surplus_db[meeting] > crossing_db + tolerance_db:
            passed = (surplus_db[each] + extra_db for each in done if self._side(each) <= 0)
            below, above = yield from self._near(max([crossing_db + _AIM * tolerance_db, *passed]))
            position = below if above is None else above
            if position is not None and position not in done and position < highest:
                return position
        if meeting is None:
            return None
        if missing is None or surplus_db[missing] < crossing_db - tolerance_db:
            passed = (surplus_db[each] - extra_db for each in done if self._side(each) >= 0)
            below, above = yield from self._near(min([crossing_db - _AIM * tolerance_db, *passed]))
            position = above if below is None else below
            if position is not None and position not in done and position < highest:
                return position
        return (yield from self._under_the_interval(meeting))

    def _under_the_interval(self, meeting: int) -> Asking[int | None]:
        """A position to measure: one in doubt, or one under the interval until that has missed.

        None is needed if the interval reaches down to the lowest position that has a plan.
        """
        missing, surplus_db = self._ends()[0], self._surplus_db
        doubt_db = self._crossing()[0] - _RULED_OUT * self._scatter(meeting) / self._slope
        goal_db = -math.inf if missing is None else min(surplus_db[missing] + 1e-6, doubt_db)
        while True:
            below, above = yield from self._predictions.bracket(goal_db)
            bottom = min(each for each in (above, meeting) if each is not None)
            open_ones = yield from self._predictions.between(bottom, meeting, goal_db)
            open_ones = [at for at in open_ones if at not in self._curve or self._side(at) >= 0]
            better = [
                at
                for at in open_ones
                if surplus_db[at] > doubt_db + self._tolerance_db and not self._is_finished(at)
            ]
            if better and len(self._curve) < _MOST_POSITIONS:
                return max(better, key=surplus_db.__getitem__)
            lowest = min([meeting, *open_ones])
            if below is None or any(self._side(at) < 0 for at in self._curve if at < lowest):
                self.lowest = lowest
                return None
            if not self._is_finished(below):
                return below
            # That position is too near the target to tell, so it belongs in the interval.
            goal_db = surplus_db[below]

    def _scatter(self, position: int) -> float:
        """The standard deviation in z by which positions stray from the curve, beyond chance."""
        is_real = code_record(self.setting.code).has_waveform
        usual = (_USUAL_SCATTER if is_real else _ENSEMBLE_SCATTER) ** 2
        usual /= self.at(position).blocklength
        crossing_db, excess, count = self._crossing()[0], 0.0, 0.0
        for point in self._curve.values():
            if point.two_sided:
                expected = self._slope * (point.margin_db - crossing_db)
                chance = point.std_error**2 + (2 * NONLINEARITY * expected) ** 2
                weight = (usual / (usual + chance)) ** 2
                excess += weight * ((point.z - self._target_z - expected) ** 2 - chance)
                count += weight
        return math.sqrt((_BELIEF * usual + max(excess, 0.0)) / (_BELIEF + count))

    def _near(self, goal_db: float) -> Asking[tuple[int | None, int | None]]:
        """`bracket`, unless an unfinished point is so near the goal that it may as well go on."""
        meeting = self._ends()[1]
        for position in self._curve:
            is_near = abs(self._surplus_db[position] - goal_db) < 0.15 * self._tolerance_db
            is_of_use = meeting is None or position < meeting
            if is_near and is_of_use and not self._is_finished(position):
                return position, position
        return (yield from self._predictions.bracket(goal_db, self._tolerance_db / 8))

    def _side(self, position: int) -> int:
        """1 if the position is measured to meet the target, −1 if to miss it, and otherwise 0."""
        point = self._curve[position]
        if not self.measured[position].estimate.trusted:
            return 0
        if self._is_precise(point):
            return (point.z_low > self._target_z) - (point.z_high < self._target_z)
        return point.side(self._target_z)

    def _is_precise(self, point: CurvePoint) -> bool:
        return point.std_error <= 1.15 * self._final_std_error()

    def _is_finished(self, position: int) -> bool:
        if position not in self._curve:
            return False
        trusted = self.measured[position].estimate.trusted
        return bool(self._side(position)) or (trusted and self._is_precise(self._curve[position]))

    def _ends(self) -> tuple[int | None, int | None]:
        """The lowest position that meets the target and, before it, the best miss under that."""
        meeting = min((each for each in self._curve if self._side(each) > 0), default=None)
        lower = (each for each in self._curve if meeting is None or each < meeting)
        misses = (each for each in lower if self._side(each) < 0)
        return max(misses, key=lambda each: (self._surplus_db[each], each), default=None), meeting

    def _crossing(self) -> tuple[float, float]:
        """The surplus at which the measured curve meets the target, and its half-width, in dB."""
        missing, meeting = self._ends()
        low = -math.inf if missing is None else self._surplus_db[missing]
        high = math.inf if meeting is None else self._surplus_db[meeting]
        crossing = fit_crossing(list(self._curve.values()), self._target_z, self._slope)
        if crossing and low < crossing.margin_db < high:
            return crossing.margin_db, crossing.half_width_db
        if math.isfinite(high - low):
            return (low + high) / 2, abs(high - low) / 2
        if low == -high:
            return (crossing.margin_db if crossing else 0.0), math.inf
        # Only one side has been seen, so go beyond it by a stride that keeps growing.
        stride_db = 2 ** len(self._curve) / 2 / self._slope
        return (low + stride_db if math.isfinite(low) else high - stride_db), math.inf

    def _final_std_error(self) -> float:
        return min(_AIM * self._tolerance_db * self._slope / _STD_ERRORS, COARSE_STD_ERROR)
