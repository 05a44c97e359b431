"""The policy of `gap`, whose axis is smooth: the margin in dB over the asymptotic power.

The first point is placed where errors are a few times too common, because it is cheap to count
them there. Newton steps then lead to the crossing, which gets nearly all the frames, in rounds of
growing size. A *check point* on either side shows that the curve does cross, and gives its slope.
Last, the answer is confirmed by a point at that very margin, because the code is constructed anew
at each power and the curve may have a jump there.
Error rates are z-scores throughout, as in curve.py.
"""

import contextlib
import math
from dataclasses import replace

from cachecast.experiments.design.designer import Designer
from cachecast.experiments.link.intervals import HALF_WIDTH
from cachecast.experiments.link.point import Point
from cachecast.experiments.searches.curve import (
    CHECK_DISTANCE,
    COARSE_STD_ERROR,
    NONLINEARITY,
    WIDEST_Z,
    Crossing,
    CurvePoint,
    MeasuredCurve,
    Step,
    errors_needed,
)
from cachecast.experiments.searches.driver import Policy, Trial, expected_cost, highest_measurable_z
from cachecast.experiments.searches.predictions import FirstGuess, first_guess
from cachecast.experiments.searches.requests import Answer, Asking, Call, Design
from cachecast.experiments.searches.tuning import Tuner, propose, tune_near_target
from cachecast.experiments.study.keys import Setting
from cachecast.phy.allocation.tuning import Tuning
from cachecast.phy.input_errors import Impossible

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


class GapPolicy(Policy[float]):
    """Finds the margin at which `error_event` has the rate `target_error`, to `precision_db`."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._tuning: Tuning | None = None
        self._tuning_frames, self._points = 0, dict[tuple[float, str], Point]()
        #: The check points that have been asked for below the crossing (−1) and above it (1).
        self._checks = {-1: 0, 1: 0}
        self._confirmations = 0

    def at(self, place: float) -> Setting:
        return replace(self.setting, margin_db=place)

    def value(self, place: float) -> float:
        return 10 * math.log10(self.measured[place].point.power)

    def design(self, place: float) -> Asking[Point]:
        """A tuned search keeps its layers and variants, and splits each power by its curves."""
        if self._tuning is None:
            return (yield from super().design(place))
        setting = self.at(place)
        if (key := (place, setting.sampling)) not in self._points:
            design = yield Call(self._tuning.at, (self._asymptote * 10 ** (place / 10),))
            self._points[key] = yield Design(setting, design.to_json(), self._tuning_frames)
        return self._points[key]

    def prepare(self, place: float) -> Asking[None]:
        """Without the row, each point is tuned as in `run`, for receivers that use it."""
        if not self.setting.use_row:
            yield from tune_near_target(self.at(place))

    def start(self) -> Asking[tuple[float, float]]:
        setting = self.setting
        # Without the row, the powers are those for receivers that use it, at whatever error rate.
        if setting.is_tuned and setting.use_row:
            self._tuning = yield Call(propose, (setting,))
        if self._tuning:
            self._asymptote = Designer(setting).asymptotic_power
            guess: FirstGuess | None = self._guess_of(self._tuning)
        else:
            guess = yield from first_guess(setting, setting.target_error)
        if guess is None:
            # Nothing is sent, so the target is met without power, and there is no gap to speak of.
            self.answer = Answer((yield from self.design(0.0)), stop_reason="converged")
            return 0.0, 0.0
        first_db = self._start_from(guess)
        try:
            point = yield from self.design(first_db)
        except Impossible:
            raise guess.out_of_range() from None
        self.answer = Answer(point, predicted=guess.margin_db if guess.is_predicted else None)
        std_error = self._tolerance_db() * guess.slope / HALF_WIDTH
        self._errors = errors_needed(self._target_z, std_error)
        return first_db, self._errors

    def aim(self, point: Point) -> Asking[None]:
        yield expected_cost(point, self._errors)
        if self._tuning:
            tuner = Tuner(self.setting)
            self._tuning = yield from tuner.for_target(self._tuning)
            self._tuning_frames, self._points = tuner.frames, {}
            self.answer = replace(self.answer, details={"tuning_frames": tuner.frames})
        if self._tuning:
            self._start_from(self._guess_of(self._tuning))

    def _guess_of(self, tuning: Tuning) -> FirstGuess:
        margin_db = 10 * math.log10(tuning.design.power / self._asymptote)
        # A standard error of z is worth that of ln(rate) at which one error is counted.
        z_per_nat = errors_needed(self._target_z, 1.0) ** 0.5
        return FirstGuess(margin_db, tuning.steepness * z_per_nat * math.log(10) / 10)

    def _start_from(self, guess: FirstGuess) -> float:
        """Returns the margin of the first point."""
        self._guess = guess
        self._curve = MeasuredCurve(self._target_z, guess.slope, guess.margin_db)
        return _short_margin(self._first_step(math.inf))

    def next_trial(self) -> Trial[float] | None:
        if not self.answer.trusted and (estimate := self._estimate()).converged:
            untrusted_db = self._untrusted_margin(estimate)
            assert untrusted_db is not None
            # Any precision will do: a point that is measured again gains a quarter in errors.
            return Trial(untrusted_db, self._target_z, 1.0)
        if (step := self._next_step(highest_measurable_z(self.setting))) is None:
            return None
        nearest_db = self._nearest_margin(step.margin_db)
        near = abs(nearest_db - step.margin_db) <= step.leeway_db
        return Trial(nearest_db if near else _short_margin(step), step.expected_z, step.std_error)

    def avoid(self, place: float) -> bool:
        if not self.measured or min(self.measured) <= place <= max(self.measured):
            return False
        self._curve.exclude(place)
        return True

    def update(self, place: float, *, is_last: bool) -> Asking[None]:
        self._curve.record(CurvePoint.of(place, self.measured[place].estimate))
        estimate = self._estimate()
        if self._untrusted_margin(estimate) is not None:
            estimate = replace(estimate, trusted=False, stop_reason="unfinished")
        self.answer = replace(estimate, value=None)
        if estimate.value is None:
            return
        if is_last and not estimate.converged:
            with contextlib.suppress(Impossible):
                self.answer = replace(estimate, point=(yield from self.design(estimate.value)))
            return
        # Until it converges, the answer is the nearest measured point, if that is in the interval.
        nearest_db, low, high = self._nearest_margin(estimate.value), estimate.low, estimate.high
        if low is not None and high is not None and low <= nearest_db <= high:
            self.answer = replace(estimate, point=self.measured[nearest_db].point, value=nearest_db)

    def give_up(self) -> Answer:
        curve, unknown = self._curve, replace(self.answer, value=None, low=None, high=None)
        if curve.any_power_will_do():
            return replace(unknown, stop_reason="any_power")
        # A miss says nothing of lower margins, where a dip may lie, unless the curve then crosses.
        if math.isfinite(curve.high_db):
            unknown = replace(unknown, low=_finite(curve.low_db), high=curve.high_db)
        return replace(unknown, stop_reason="error_floor")

    def _untrusted_margin(self, estimate: Answer) -> float | None:
        """Of the point nearest the answer and the longest point, one that is not trusted."""
        if estimate.value is None:
            return None
        measured = self.measured
        longest_db = max(measured, key=lambda margin_db: measured[margin_db].tally.frames)
        carrying = self._nearest_margin(estimate.value), longest_db
        return next((each for each in carrying if not measured[each].estimate.trusted), None)

    def _nearest_margin(self, margin_db: float) -> float:
        return min(self.measured, key=lambda each: abs(each - margin_db), default=math.inf)

    def _next_step(self, highest_z: float) -> Step | None:
        """`highest_z` is the z-score beyond which the frames that are left would show no errors."""
        curve = self._curve
        if curve.dip_probes:
            return curve.last_resort(highest_z)
        step = (self._towards_crossing if curve.crossing else self._first_step)(highest_z)
        if not curve.lowest_db <= step.margin_db <= curve.highest_db:
            return curve.step_to_edge(step) or curve.last_resort(highest_z)
        if curve.is_too_flat(step, self.setting.precision_db):
            return None
        return curve.clear_of_known_points(step)

    def _tolerance_db(self) -> float:
        """The half-width of the interval at which the search ends."""
        slope = self._curve.crossing.slope if self._curve.crossing else self._curve.predicted_slope
        return min(self.setting.precision_db, max(WIDEST_Z / slope, _FINEST_DB))

    def _estimate(self) -> Answer:
        """The answer, if the search were to end now. A converged gap is a measured margin."""
        curve = self._curve
        low, high, confirmed_db = curve.low_db, curve.high_db, None
        if (crossing := curve.trusted_crossing()) is None:
            margin_db = (low + high) / 2
            # The bracket is all that is known, and only its upper end is sure to meet the target.
            if high - low <= self._tolerance_db():
                confirmed_db = high
        else:
            margin_db, low = crossing.margin_db, max(crossing.low_db, low)
            # No line foresees an error floor, so its upper limit counts only once a point has come
            # down to the target.
            if any(
                each.z_low > self._target_z - 2 * CHECK_DISTANCE and each.z_high > self._target_z
                for each in curve.points.values()
            ):
                high = min(crossing.high_db, high)
            if self._is_located(crossing, self._tolerance_db()):
                confirmed_db = self._confirmed_margin(crossing, low, high)
        answer = replace(self.answer, low=_finite(low), high=_finite(high), trusted=True)
        if confirmed_db is None:
            return replace(answer, value=_finite(margin_db))
        return replace(answer, value=confirmed_db, stop_reason="converged")

    def _first_step(self, highest_z: float) -> Step:
        """The step to take until some point has both frames that fail and frames that do not."""
        z = min(max(self._target_z - CHECK_DISTANCE, min(self._target_z, 0.0)), highest_z)
        if self._curve.points:
            all_failed = [each.margin_db for each in self._curve.points.values() if each.z < 0]
            none_failed = [each.margin_db for each in self._curve.points.values() if each.z > 0]
            low, high = max(all_failed, default=-math.inf), min(none_failed, default=math.inf)
            return self._curve.bisect(low, high, z)
        margin_db = self._guess.margin_db + (z - self._target_z) / self._curve.predicted_slope
        return Step(margin_db, 0.15 / self._curve.predicted_slope, z, COARSE_STD_ERROR)

    def _is_located(self, crossing: Crossing, half_width_db: float) -> bool:
        """Whether the curve has been seen to cross, and the line places that finely enough."""
        seen = self._curve.encloses(crossing.margin_db) and crossing.slope_is_measured
        return seen and crossing.half_width_db <= half_width_db

    def _confirming_std_error(self, crossing: Crossing) -> float:
        aim = self._tolerance_db() * crossing.slope / HALF_WIDTH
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
        curve, target_z = self._curve, self._target_z
        crossing, low, high = curve.crossing, curve.low_db, curve.high_db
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
        has_an_end = math.isfinite(low) or math.isfinite(high)
        if has_an_end and curve.trusted_crossing() is None:
            return self._curve.bisect(low, high, target_z)
        # The confirming point narrows the interval too, so it can start a little early.
        early = 1.0 if self._confirmations else 1.1
        if self._is_located(crossing, early * self._tolerance_db()):
            return self._confirmation(crossing)
        return self._check_point_if_due(crossing) or self._round_at(crossing)

    def _round_at(self, crossing: Crossing) -> Step:
        """More frames at the crossing itself."""
        slope = crossing.slope
        half_width_db = max(crossing.half_width_db / _NARROWING, self._tolerance_db())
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


def _short_margin(step: Step) -> float:
    """The step's margin as a short decimal, so that rounding errors cannot change a replay."""
    digits = -math.floor(math.log10(max(step.leeway_db, 1e-9)))
    return round(float(step.margin_db), digits) + 0.0
