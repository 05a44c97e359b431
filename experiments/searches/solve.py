"""The policy of `solve`, whose axis is jagged: the blocklength, the cache or the file rate.

A key's values are a row of whole-number *positions*. A higher position is easier: a longer block,
one more bit of cache, or one bit less in the largest subfile. Positions are placed on one curve by
their predicted surplus of power, which smooths out the jumps that whole bits cause. The search
estimates the surplus at which the measured curve crosses the target, and measures a position just
above it and one just below. The answer is the lowest position whose whole 95% interval meets the
target.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from cachecast.coding.caching.network import bits_covering, bits_within
from cachecast.experiments.code_registry import code_record
from cachecast.experiments.design.demand_ranking import predicted_power_db
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.link.intervals import HALF_WIDTH
from cachecast.experiments.link.point import Point
from cachecast.experiments.searches.curve import (
    COARSE_STD_ERROR,
    WIDEST_Z,
    CurvePoint,
    errors_needed,
    fit_crossing,
)
from cachecast.experiments.searches.driver import Policy, Trial, affordable_errors, expected_cost
from cachecast.experiments.searches.predictions import first_guess, usual_slope
from cachecast.experiments.searches.requests import Answer, Asking, Call, StopReason
from cachecast.experiments.searches.tuning import tune_point
from cachecast.experiments.study.forms import file_rate
from cachecast.experiments.study.keys import KEYS, Setting
from cachecast.experiments.study.subfiles import read_subfiles
from cachecast.experiments.study.sweep import MAX_TOTAL_RATE
from cachecast.phy.input_errors import Impossible

_LONGEST_BLOCK, _HIGHEST_SUBFILE_RATE = 10**7, 32
#: Surpluses are clipped to this, and nothing is predicted where the asymptote is so far off.
_LARGEST_SURPLUS_DB = 30.0
#: The two last points aim at this share of the tolerance from the crossing, and are measured until
#: that distance is so many standard errors.
_AIM, _STD_ERRORS = 0.8, 3.0
#: The tolerance is narrowed until each of those points takes this long, but not beyond the second.
_CHEAP_SECONDS, _FINEST_DB = 0.1, 1e-3


@dataclass(frozen=True)
class KeyAxis:
    """The values of `key` in `setting`, whose own value is the position `start`."""

    setting: Setting
    key: str
    start: int
    lowest: int
    highest: int
    #: How many neighbouring positions are compared for the one that loses least to whole bits.
    window: int

    @classmethod
    def of(cls, setting: Setting, key: str) -> "KeyAxis":
        """Raises `Impossible` if `key` cannot be solved for in this setting."""
        if not setting.power:
            advice = "give power or power_db"
            if setting.power_key not in (None, "power"):
                advice += f" in place of {setting.power_key}"
            raise Impossible(f"solve needs a total power that stays fixed; {advice}")
        n = setting.blocklength
        if key == "blocklength":
            return cls(setting, key, n, 1, _LONGEST_BLOCK, 32)
        if key == "cache":
            if not setting.network.has_equal_caches:
                raise Impossible("solve finds one cache size for all users; remove user_caches")
            library = len(setting.subfile_rates) * file_rate(setting.subfile_rates)
            start = bits_within(setting.cache, n)
            return cls(setting, key, start, 0, max(start, 2 * bits_covering(library, n)), 4)
        if not any(setting.subfile_rates):
            raise Impossible(
                "solve scales the subfile rates, and all are 0; give their proportions"
            )
        start = -bits_covering(max(setting.subfile_rates), n)
        return cls(setting, key, start, -_HIGHEST_SUBFILE_RATE * n, -1, 4)

    def at(self, position: int) -> Setting:
        """The setting at a position."""
        setting, n = self.setting, self.setting.blocklength
        if self.key == "blocklength":
            return replace(setting, blocklength=position)
        if self.key == "cache":
            return _with(setting, "cache", position / n)
        largest = max(setting.subfile_rates)
        scaled = setting.network.resized(lambda rate: -position / n * (rate / largest), float)
        if scaled.subfiles:
            # An empty subfile keeps the number of files.
            rates = {(scaled.files,): 0.0} | dict(scaled.subfiles)
            return replace(setting, subfiles=read_subfiles(rates))
        return _with(setting, "subfile_rates", scaled.subfile_rates)

    def value(self, position: int) -> float:
        """The key's value at a position."""
        setting = self.at(position)
        if self.key == "file_rate":
            return setting.network.file_rate
        return float(getattr(setting, self.key))

    def with_interval(self, answer: Answer, lowest: int | None) -> Answer:
        """`answer`, with an interval from its own value to that of the position `lowest`."""
        limit = None if lowest is None else self.value(lowest)
        if self.key == "file_rate":
            return replace(answer, low=answer.value, high=limit)
        return replace(answer, low=limit, high=answer.value)


class Predictions:
    """The predicted *surplus* along an axis: the study's power over the power needed, in dB."""

    def __init__(self, axis: KeyAxis) -> None:
        assert axis.setting.power
        self._axis, self._power_db = axis, 10 * math.log10(axis.setting.power)
        #: By position, for those that have been predicted.
        self.surplus_db: dict[int, float] = {}
        #: The power of a position's whole bits as n → ∞, in dB; inf where it has no plan.
        self._asymptote_db: dict[int, float] = {}
        #: For the top of a window, the best position in it; None if the top has no plan.
        self._best: dict[int, int | None] = {}

    def bracket(
        self, goal_db: float, resolution_db: float = 0.0
    ) -> Asking[tuple[int | None, int | None]]:
        """The lowest position with this surplus, and before it the best one of those below.

        Either is None if there is none. Positions within `resolution_db` are not told apart.
        """
        while (top := self._next_window(goal_db, resolution_db)) is not None:
            yield from self._try_window(top)
        below, above = self._around(goal_db)
        if above is not None and (below is None or self._rise_db(below, above) > resolution_db):
            # A position in between may do, although another lost less to whole bits.
            slack_db = math.inf if below is None else self._rise_db(below, above)
            for position in (yield from self._window(above)):
                if self._asymptote_db[position] < self._asymptote_db[above] + slack_db:
                    yield from self._predict(position)
        return self._around(goal_db)

    def _around(self, goal_db: float) -> tuple[int | None, int | None]:
        surplus_db = self.surplus_db
        above = min((each for each in surplus_db if surplus_db[each] >= goal_db), default=None)
        lower = sorted(each for each in surplus_db if above is None or each < above)
        return max(lower, key=surplus_db.__getitem__, default=None), above

    def _rise_db(self, below: int, above: int) -> float:
        return self.surplus_db[above] - self.surplus_db[below]

    def _next_window(self, goal_db: float, resolution_db: float) -> int | None:
        """The top of the next window in a bisection for `goal_db`, or None if it is finished."""
        axis = self._axis
        if not self._best:
            return axis.start
        # Positions without a plan lie beyond one end or the other of those that have one.
        reached = {
            top: (math.inf if top > axis.start else -math.inf)
            if best is None
            else self.surplus_db[best]
            for top, best in self._best.items()
        }
        high = min((top for top in reached if reached[top] >= goal_db), default=None)
        low = max((top for top in reached if high is None or top < high), default=None)
        if low is not None and high is not None:
            is_fine = high - low == 1 or reached[high] - reached[low] <= resolution_db
            if not is_fine:
                return (low + high) // 2
            # A polar code of a whole power of two can do better than many longer ones.
            whole = 1 << max((high - 1).bit_length() - 1, 0)
            is_new = axis.key == "blocklength" and whole >= axis.lowest and whole not in reached
            return whole if is_new else None
        end, direction = (max(reached), 1) if high is None else (high, -1)
        stride = max(abs(end) // 2, axis.setting.blocklength // 16, 1) << min(len(reached) // 3, 4)
        top = min(max(end + direction * stride, axis.lowest), axis.highest)
        return None if top == end else top

    def _try_window(self, top: int) -> Asking[None]:
        positions = yield from self._window(top)
        self._best[top] = None
        if self._asymptote_db[top] < math.inf:
            best = self._best[top] = min(reversed(positions), key=self._asymptote_db.__getitem__)
            yield from self._predict(best)

    def _window(self, top: int) -> Asking[range]:
        positions = range(max(top - self._axis.window + 1, self._axis.lowest), top + 1)
        for position in positions:
            if position not in self._asymptote_db:
                self._asymptote_db[position] = yield Call(_asymptote_db, (self._axis.at(position),))
        return positions

    def _predict(self, position: int) -> Asking[None]:
        if position in self.surplus_db:
            return
        needed_db = self._asymptote_db[position]
        if needed_db < self._power_db + _LARGEST_SURPLUS_DB:
            needed_db = yield Call(predicted_power_db, (self._axis.at(position),))
        surplus_db = self._power_db - needed_db
        self.surplus_db[position] = min(max(surplus_db, -_LARGEST_SURPLUS_DB), _LARGEST_SURPLUS_DB)


def _with(setting: Setting, name: str, value: Any) -> Setting:
    """`setting` with this value, and without the keys from which it would be derived."""
    dropped: dict[str, Any] = {other: None for other, key in KEYS.items() if key.replaces == name}
    return replace(setting, **dropped, **{name: value})


def _asymptote_db(setting: Setting) -> float:
    """The power that the setting's whole bits need as n → ∞, in dB; inf if it has no plan."""
    wanted = min(len(setting.subfile_rates), len(setting.noise))
    if file_rate(setting.subfile_rates) * wanted > MAX_TOTAL_RATE:
        return math.inf
    try:
        designer = Designer(setting)
        designer.check()
    except Impossible:
        return math.inf
    if designer.asymptotic_power == 0:
        return -math.inf
    return round(10 * math.log10(designer.asymptotic_power) + (designer.rounding_db() or 0.0), 6)


class SolvePolicy(Policy[int]):
    """Finds the lowest position of `axis` that meets the target at the setting's power."""

    most_steps = 60

    def __init__(self, axis: KeyAxis) -> None:
        super().__init__(axis.setting)
        self._axis, self._predictions = axis, Predictions(axis)
        self._surplus_db = self._predictions.surplus_db
        #: The position of each measured point, with its surplus in the place of a margin.
        self._curve: dict[int, CurvePoint] = {}
        #: The lowest position that may meet the target, that does, and that is predicted to.
        self.lowest: int | None = None
        self.meeting: int | None = None
        self.predicted: int | None = None

    def at(self, place: int) -> Setting:
        return replace(self._axis, setting=self.setting).at(place)

    def prepare(self, place: int) -> Asking[None]:
        # Enough for a pilot to count its errors, if the position is near the target.
        frames = math.ceil(400 / self.setting.target_error)
        yield from tune_point(self.at(place), min(frames, self.setting.max_frames or frames))

    def value(self, place: int) -> float:
        return self._axis.value(place)

    def start(self) -> Asking[tuple[int, float]]:
        key = self._axis.key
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
        std_error = self._crossing()[1] * self._slope / HALF_WIDTH / 3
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
            self.lowest = min(missing + 1, self._axis.highest, *better)
        answer = replace(self.answer, value=None, estimate=None)
        if self._next is None:
            reason: StopReason = "out_of_range" if self.meeting is None else "converged"
            answer = replace(answer, stop_reason=reason)
        if self.meeting is not None:
            measured, value = self.measured[self.meeting], self.value(self.meeting)
            answer = replace(answer, point=measured.point, value=value, estimate=measured.estimate)
        self.answer = self._axis.with_interval(answer, self.lowest)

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
        return (yield from self._under_the_interval())

    def _under_the_interval(self) -> Asking[int | None]:
        """A position to measure, until one below the interval has missed the target.

        None is needed if the interval reaches down to the lowest position that has a plan.
        """
        missing, meeting = self._ends()
        goal_db = -math.inf if missing is None else self._surplus_db[missing] + 1e-6
        while True:
            below, above = yield from self._predictions.bracket(goal_db)
            lowest = min(each for each in (above, meeting) if each is not None)
            if below is None or any(self._side(at) < 0 for at in self._curve if at < lowest):
                self.lowest = lowest
                return None
            if below not in self._curve or not self._is_finished(below):
                return below
            # That position is too near the target to tell, so it belongs in the interval.
            goal_db = self._surplus_db[below]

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
