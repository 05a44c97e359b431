"""The search for the power that meets a target error rate, for any code."""

import contextlib
import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

from cachecast.experiments.link.point import Point
from cachecast.experiments.searches.crossing import HALF_WIDTH, CurvePoint, errors_needed, z_score
from cachecast.experiments.searches.effort import (
    choose_sampling,
    expected_cost,
    frames_allowed,
    highest_measurable_z,
    stop_limits,
)
from cachecast.experiments.searches.first_guess import first_guess
from cachecast.experiments.searches.gap_policy import GapEstimate, GapPolicy
from cachecast.experiments.searches.measured_curve import Step
from cachecast.experiments.searches.references import reference_columns
from cachecast.experiments.searches.requests import (
    Answer,
    Design,
    Measure,
    Measurement,
    Request,
    Search,
    StopReason,
    tried_columns,
)
from cachecast.experiments.study.keys import Setting
from cachecast.phy.input_errors import Impossible

#: A search usually takes five to eight steps. Only one on an error floor comes near this many.
_MOST_STEPS = 80
_UNKNOWN = GapEstimate(None, None, None, False)


def gap_search(setting: Setting) -> Search:
    """Find the margin at which `error_event` has the rate `target_error`, to `precision_db`."""
    search = GapSearch(setting)
    yield from search.start()
    references = yield from reference_columns(setting)
    yield replace(search.answer(), **references)
    while not search.has_ended:
        yield from search.step()
        yield replace(search.answer(), **references)


class GapSearch:
    """One setting's search, which its caller takes forward a point at a time."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._measured: dict[float, Measurement] = {}
        self._steps = 0
        self._estimate = _UNKNOWN
        self._stop_reason: StopReason = "unfinished"
        self._predicted_db: float | None = None
        #: The margin of a point that carries the answer, and fails the checks on its weights.
        self._untrusted_db: float | None = None

    @property
    def has_ended(self) -> bool:
        """Whether the search has no further step to take."""
        return self._stop_reason != "unfinished"

    def answer(self) -> Answer:
        """The answer so far."""
        tried = {}
        if self._stop_reason in ("error_floor", "any_power"):
            measured = self._measured.values()
            tried = tried_columns({10 * math.log10(m.point.power): m.estimate for m in measured})
        return Answer(
            point=self._point,
            gap_db=self._estimate.gap_db,
            gap_low_db=self._estimate.low_db,
            gap_high_db=self._estimate.high_db,
            predicted_gap_db=self._predicted_db,
            converged=self._estimate.converged,
            stop_reason=self._stop_reason,
            frames=self._frames_spent(),
            trusted=self._untrusted_db is None,
            **tried,
        )

    def start(self) -> Generator[Request, Any, None]:
        """Predict the gap, choose the sampling, and say what the search should cost."""
        setting = self._setting
        guess = yield from first_guess(setting, setting.target_error)
        if guess is None:
            # Nothing is sent, so the target is met without power, and there is no gap to speak of.
            self._point: Point = yield Design(replace(setting, margin_db=0.0))
            self._estimate, self._stop_reason = replace(_UNKNOWN, converged=True), "converged"
            return
        self._predicted_db = guess.margin_db if guess.is_predicted else None
        target_z = z_score(setting.target_error)
        self._policy = GapPolicy(target_z, setting.precision_db, guess.margin_db, guess.slope)
        first_db = _short_margin(self._policy.first_step(math.inf))
        errors = errors_needed(target_z, self._policy.tolerance_db() * guess.slope / HALF_WIDTH)
        try:
            self._point = yield Design(replace(setting, margin_db=first_db))
        except Impossible:
            raise guess.out_of_range() from None
        self._setting = replace(setting, sampling=choose_sampling(setting, self._point, errors))
        if self._setting.sampling != setting.sampling:
            self._point = yield Design(replace(self._setting, margin_db=first_db))
        yield expected_cost(self._setting, self._point, errors)

    def step(self) -> Generator[Request, Any, None]:
        """Measure one more point or extend one, and end the search if that was the last."""
        setting, policy = self._setting, self._policy
        self._steps += 1
        if self._untrusted_db is not None and policy.estimate().converged:
            # Any precision will do: a point that is measured again gains a quarter in errors.
            step: Step | None = Step(self._untrusted_db, 0.0, z_score(setting.target_error), 1.0)
        else:
            step = policy.next_step(highest_measurable_z(setting))
        if step is None or self._steps > _MOST_STEPS:
            self._estimate = policy.give_up()
            self._stop_reason = "any_power" if policy.range.any_power_will_do() else "error_floor"
            return
        nearest_db = self._nearest_margin(step.margin_db)
        near = abs(nearest_db - step.margin_db) <= step.leeway_db
        margin_db = nearest_db if near else _short_margin(step)
        try:
            point = yield Design(replace(setting, margin_db=margin_db))
        except Impossible:
            if not self._measured or min(self._measured) <= margin_db <= max(self._measured):
                raise
            policy.range.exclude(margin_db)
            return
        limits = stop_limits(point, step, self._measured.get(margin_db), self._frames_allowed())
        measurement = yield Measure(replace(setting, margin_db=margin_db, **limits))
        self._measured[margin_db] = measurement
        policy.record(CurvePoint.of(margin_db, measurement.estimate))
        yield from self._update_answer(point)

    def _update_answer(self, newest: Point) -> Generator[Request, Any, None]:
        estimate = self._policy.estimate()
        self._untrusted_db = self._untrusted_margin(estimate)
        estimate = replace(estimate, converged=estimate.converged and self._untrusted_db is None)
        self._point, self._estimate = newest, replace(estimate, gap_db=None)
        if estimate.converged:
            self._stop_reason = "converged"
        elif self._frames_allowed() == 0:
            self._stop_reason = "max_frames"
        if estimate.gap_db is None:
            return
        if self._stop_reason == "max_frames":
            with contextlib.suppress(Impossible):
                self._point = yield Design(replace(self._setting, margin_db=estimate.gap_db))
                self._estimate = estimate
            return
        # Until it converges, the answer is the nearest measured point, if that is in the interval.
        nearest_db = self._nearest_margin(estimate.gap_db)
        low_db, high_db = estimate.low_db, estimate.high_db
        if low_db is not None and high_db is not None and low_db <= nearest_db <= high_db:
            self._point = self._measured[nearest_db].point
            self._estimate = replace(estimate, gap_db=nearest_db)

    def _untrusted_margin(self, estimate: GapEstimate) -> float | None:
        """Of the point nearest the answer and the longest point, one that is not trusted."""
        if estimate.gap_db is None:
            return None
        measured = self._measured
        longest_db = max(measured, key=lambda margin_db: measured[margin_db].tally.frames)
        carrying = self._nearest_margin(estimate.gap_db), longest_db
        return next((each for each in carrying if not measured[each].estimate.trusted), None)

    def _nearest_margin(self, margin_db: float) -> float:
        return min(self._measured, key=lambda each: abs(each - margin_db), default=math.inf)

    def _frames_spent(self) -> int:
        return sum(measurement.tally.frames for measurement in self._measured.values())

    def _frames_allowed(self) -> int | None:
        return frames_allowed(self._setting, self._frames_spent())


def _short_margin(step: Step) -> float:
    """The step's margin as a short decimal, so that rounding errors cannot change a replay."""
    digits = -math.floor(math.log10(max(step.leeway_db, 1e-9)))
    return round(float(step.margin_db), digits) + 0.0
