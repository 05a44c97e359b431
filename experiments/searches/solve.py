"""`solve`: the least blocklength or cache, or the largest file rate, that meets the target.

Positions along the key (solve_axis.py) are placed on one curve by their predicted surplus of power,
which smooths out the jumps that whole bits cause. The search estimates the surplus at which the
measured curve crosses the target, and measures a position just above it and one just below. The
answer is the lowest position whose whole 95% interval meets the target.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.link.point import Point
from cachecast.experiments.searches.crossing import (
    HALF_WIDTH,
    CurvePoint,
    errors_needed,
    fit_crossing,
    z_score,
)
from cachecast.experiments.searches.effort import (
    affordable_errors,
    choose_sampling,
    expected_cost,
    frames_allowed,
    stop_limits,
)
from cachecast.experiments.searches.first_guess import first_guess, usual_slope
from cachecast.experiments.searches.measured_curve import COARSE_STD_ERROR, WIDEST_Z, Step
from cachecast.experiments.searches.requests import (
    Design,
    Measure,
    Measurement,
    Request,
    Search,
    Solution,
    tried_columns,
)
from cachecast.experiments.searches.solve_axis import KeyAxis, Predictions
from cachecast.experiments.study.keys import Setting
from cachecast.phy.input_errors import Impossible

_MOST_STEPS = 60
#: The two last points aim at this share of the tolerance from the crossing, and are measured until
#: that distance is so many standard errors.
_AIM, _STD_ERRORS = 0.8, 3.0
#: The tolerance is narrowed until each of those points takes this long, but not beyond the second.
_CHEAP_SECONDS, _FINEST_DB = 0.1, 1e-3


def check_solvable(setting: Setting, key: str) -> None:
    """Raise `Impossible` if `key` cannot be solved for in this setting."""
    if not setting.power:
        raise Impossible(
            "solve needs a total power that stays fixed; give power or power_db"
            + (
                f" in place of {setting.power_key}"
                if setting.power_key not in (None, "power")
                else ""
            )
        )
    if setting.demand == "hardest":
        raise Impossible(
            f'the hardest demand changes with {key}; solve with demand = "all", or give one'
        )
    if key == "cache" and not setting.network.has_equal_caches:
        raise Impossible("solve finds one cache size for all users; remove user_caches")
    if key == "file_rate" and not any(setting.subfile_rates):
        raise Impossible("solve scales the subfile rates, and all are 0; give their proportions")


def solve_search(setting: Setting, key: str) -> Search:
    """Solve for `key` at the setting's power. Its value in `setting` is only the place to start."""
    search = _SolveSearch(KeyAxis.of(setting, key))
    yield from search.start()
    for _ in range(_MOST_STEPS):
        position = yield from search.next_position()
        if position is None or search.frames_allowed() == 0:
            yield search.solution(search.last_reason() if position is None else "max_frames")
            return
        yield search.solution("unfinished")
        yield from search.measure(position)
    yield search.solution("error_floor")


class _SolveSearch:
    def __init__(self, axis: KeyAxis) -> None:
        self._axis, self._predictions = axis, Predictions(axis)
        self._surplus_db = self._predictions.surplus_db
        self._target_z = z_score(axis.setting.target_error)
        self._measured: dict[int, Measurement] = {}
        #: The position of each measured point, with its surplus in the place of a margin.
        self._curve: dict[int, CurvePoint] = {}

    def start(self) -> Generator[Request, Any, None]:
        """Predict the answer, choose the tolerance and the sampling, and give the cost."""
        axis = self._axis
        below, self._predicted = yield from self._predictions.bracket(0.0)
        first = below if self._predicted is None else self._predicted
        if first is None:
            raise Impossible(f"there is no plan near the study's own {axis.key}; give another")
        setting = axis.at(first)
        point = yield Design(setting)
        if not point.layer_powers and below is not None:
            setting = axis.at(below)
            point = yield Design(setting)
        guess = None
        if point.asymptotic_power:
            guess = yield from first_guess(replace(setting, power=None), setting.target_error)
        self._slope = guess.slope if guess else usual_slope(setting)
        self._tolerance_db = min(setting.precision_db, max(WIDEST_Z / self._slope, _FINEST_DB))
        errors = errors_needed(self._target_z, self._final_std_error())
        # An ensemble can afford far more precision than was asked, if its frames are weighted.
        wanted = 2 if code_record(setting.code).has_waveform else 50
        self._sampling = choose_sampling(setting, point, wanted * errors)
        self._newest: Point = yield Design(replace(setting, sampling=self._sampling))
        narrowing = math.sqrt(errors / affordable_errors(self._newest, _CHEAP_SECONDS))
        self._tolerance_db = max(self._tolerance_db * min(narrowing, 1.0), _FINEST_DB)
        yield expected_cost(self._newest.setting, self._newest, 2 * errors)

    def next_position(self) -> Generator[Request, Any, int | None]:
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

    def _under_the_interval(self) -> Generator[Request, Any, int | None]:
        """A position to measure, until one below the interval has missed the target.

        None is needed if the interval reaches down to the lowest position that has a plan.
        """
        missing, meeting = self._ends()
        goal_db = -math.inf if missing is None else self._surplus_db[missing] + 1e-6
        while True:
            below, above = yield from self._predictions.bracket(goal_db)
            self._lowest = min(each for each in (above, meeting) if each is not None)
            if below is None or any(self._side(at) < 0 for at in self._curve if at < self._lowest):
                return None
            if below not in self._curve or not self._is_finished(below):
                return below
            # That position is too near the target to tell, so it belongs in the interval.
            goal_db = self._surplus_db[below]

    def measure(self, position: int) -> Generator[Request, Any, None]:
        """Measure a position, the more finely the better the crossing is known."""
        setting = replace(self._axis.at(position), sampling=self._sampling)
        self._newest = point = yield Design(setting)
        std_error = self._crossing()[1] * self._slope / HALF_WIDTH / 3
        if position in self._curve:
            std_error = min(std_error, self._curve[position].std_error / 2)
        std_error = min(max(std_error, self._final_std_error()), COARSE_STD_ERROR)
        step = Step(0.0, 0.0, self._target_z, std_error)
        limits = stop_limits(point, step, self._measured.get(position), self.frames_allowed())
        if not point.layer_powers:
            limits["max_frames"] = 1
        measurement = yield Measure(replace(setting, **limits))
        if not point.layer_powers:
            # Where nothing is sent, nothing can go wrong.
            measurement = replace(measurement, estimate=replace(measurement.estimate, high=0.0))
        self._measured[position] = measurement
        self._curve[position] = CurvePoint.of(self._surplus_db[position], measurement.estimate)

    def frames_allowed(self) -> int | None:
        return frames_allowed(self._axis.setting, self._frames_spent())

    def last_reason(self) -> str:
        """Why the search ends, when no position is left to measure."""
        return "out_of_range" if self._ends()[1] is None else "converged"

    def solution(self, stop_reason: str) -> Solution:
        """The answer so far. Its interval leaves out what is predicted no better than a miss."""
        axis, (missing, meeting), surplus_db = self._axis, self._ends(), self._surplus_db
        lowest: int | None = self._lowest if stop_reason == "converged" else None
        if missing is not None and stop_reason in ("unfinished", "max_frames"):
            better = (each for each in surplus_db if surplus_db[each] > surplus_db[missing])
            lowest = min(missing + 1, axis.highest, *better)
        tried = {}
        if stop_reason in ("out_of_range", "error_floor"):
            tried = tried_columns({axis.value(at): m.estimate for at, m in self._measured.items()})
        answer, limit, predicted = (
            None if each is None else axis.value(each)
            for each in (meeting, lowest, self._predicted)
        )
        low, high = (answer, limit) if axis.key == "file_rate" else (limit, answer)
        measured = None if meeting is None else self._measured[meeting]
        return Solution(
            point=measured.point if measured else self._newest,
            solved_for=axis.key,
            answer=answer,
            answer_low=low,
            answer_high=high,
            predicted_answer=predicted,
            error_rate=measured.estimate.rate if measured else None,
            error_low=measured.estimate.low if measured else None,
            error_high=measured.estimate.high if measured else None,
            converged=stop_reason == "converged",
            stop_reason=stop_reason,
            frames=self._frames_spent(),
            **tried,
        )

    def _near(self, goal_db: float) -> Generator[Request, Any, tuple[int | None, int | None]]:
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
        if not self._measured[position].estimate.trusted:
            return 0
        if self._is_precise(point):
            return (point.z_low > self._target_z) - (point.z_high < self._target_z)
        return point.side(self._target_z)

    def _is_precise(self, point: CurvePoint) -> bool:
        return point.std_error <= 1.15 * self._final_std_error()

    def _is_finished(self, position: int) -> bool:
        trusted = self._measured[position].estimate.trusted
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

    def _frames_spent(self) -> int:
        return sum(measurement.tally.frames for measurement in self._measured.values())
