"""The one driver of `gap` and `solve`: it designs and measures the points that a policy picks.

A policy knows an *axis*, along which the error rate falls, and picks *places* on it. The driver
spends the frames: it chooses the sampling, each point's limits, and when the budget is gone. Times
here come from a formula and never from a clock, so a search always takes the same path.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.column import Row
from cachecast.experiments.link.point import Point
from cachecast.experiments.link.samplers import has_rare_sampler, rare_is_quicker, sampler_at
from cachecast.experiments.searches.curve import COARSE_STD_ERROR, errors_needed, rate_at, z_score
from cachecast.experiments.searches.predictions import compute_references
from cachecast.experiments.searches.requests import (
    LEAST_ERRORS_PER_FRAME,
    Answer,
    Asking,
    Call,
    Cost,
    Design,
    Measure,
    Measurement,
    Search,
)
from cachecast.experiments.study.keys import Setting
from cachecast.phy.input_errors import Impossible

#: Ensembles turn to importance sampling where plain frames would take longer than this.
_PLAIN_SECONDS = 0.2
#: Designing a point takes about this long, so measuring it for less would save nothing.
_LEAST_SECONDS = 0.02
#: What a weighted frame is usually worth, in errors of a plain run.
_USUAL_ERRORS_PER_FRAME = 0.2
#: A whole search takes about this many times the frames that its precision needs at the crossing.
_OVERHEAD = 2.0
#: The frames that give so many errors at the target nearly always show a rate five times lower to
#: be under it.
_ERRORS_TO_CLEAR = 12
_MOST_FRAMES = 2**62

Place = TypeVar("Place", bound=float)


@dataclass(frozen=True)
class Trial(Generic[Place]):
    """Measure the z-score at `place` to `std_error`, or extend the point that is there."""

    place: Place
    expected_z: float
    std_error: float


class Policy(ABC, Generic[Place]):
    """Where to measure along one axis, and what the points so far say."""

    #: A search usually takes five to eight steps. Only one on an error floor comes near this many.
    most_steps = 80
    #: The answer so far, from `start` on. The driver adds the frames.
    answer: Answer

    def __init__(self, setting: Setting) -> None:
        #: Every point derives from it, so the driver puts its choices here, such as the sampling.
        self.setting = setting
        #: The driver adds each point that it has counted.
        self.measured: dict[Place, Measurement] = {}
        self._target_z = z_score(setting.target_error)

    @abstractmethod
    def at(self, place: Place) -> Setting:
        """`setting`, moved to a place."""

    def design(self, place: Place) -> Asking[Point]:
        """The point at a place. Neither a policy nor the driver designs one in any other way."""
        point: Point = yield Design(self.at(place))
        return point

    def prepare(self, place: Place) -> Asking[None]:
        """Choose the design of a point that is about to be measured, if that is still open."""
        yield from ()

    @abstractmethod
    def value(self, place: Place) -> float:
        """A measured place as users see it: the power in dB, or the value of the key."""

    @abstractmethod
    def start(self) -> Asking[tuple[Place, float]]:
        """Predict the answer. Returns a place near it, and the errors worth counting there."""

    @abstractmethod
    def aim(self, point: Point) -> Asking[None]:
        """Settle the precision for frames like this point's, and say what that should cost."""

    @abstractmethod
    def next_trial(self) -> Trial[Place] | None:
        """What to measure next, or None if no further point could locate a crossing."""

    @abstractmethod
    def update(self, place: Place, *, is_last: bool) -> Asking[None]:
        """Bring `answer` up to date with a new point. `is_last` says that no frames are left."""

    @abstractmethod
    def give_up(self) -> Answer:
        """What is known when there is nothing left to try."""

    def avoid(self, place: Place) -> bool:
        """Keep away from a place that cannot be simulated. False if the search cannot go on so."""
        return False


class Driver(Generic[Place]):
    """One setting's search, which a caller can take forward a point at a time."""

    def __init__(self, policy: Policy[Place], earlier: "Driver[Place] | None" = None) -> None:
        """The points of an `earlier` search of this setting are extended, and count as spent."""
        self.policy, self._steps = policy, 0
        self._measured: dict[Place, Measurement] = earlier._measured if earlier else {}
        self._sampling: str | None = earlier._sampling if earlier else None
        self._references: Row | None = None

    @property
    def answer(self) -> Answer:
        """The answer so far."""
        return replace(self.policy.answer, frames=self._frames_spent())

    @property
    def has_ended(self) -> bool:
        """Whether the search has no further step to take."""
        return self.policy.answer.stop_reason != "unfinished"

    def run(self) -> Search:
        """The whole search, with an answer after every step."""
        yield from self.start()
        yield from self.report(self.answer)
        while not self.has_ended:
            yield from self.step()
            yield from self.report(self.answer)

    def report(self, answer: Answer) -> Asking[None]:
        """Give this answer. A gap comes with its references."""
        if self._references is None and not answer.solved_for:
            hardest = "demands_compared" in answer.details
            self._references = yield Call(compute_references, (self.policy.setting, hardest))
        yield replace(answer, details=answer.details | (self._references or {}))

    def start(self) -> Asking[None]:
        """Predict the answer, choose the sampling, and say what the search should cost."""
        policy = self.policy
        place, errors = yield from policy.start()
        if self.has_ended:
            return
        self._sampling = self._sampling or _choose_sampling(policy.answer.point, errors)
        policy.setting = replace(policy.setting, sampling=self._sampling)
        point = yield from policy.design(place)
        policy.answer = replace(policy.answer, point=point)
        yield from policy.aim(point)
        self._conclude()

    def step(self) -> Asking[None]:
        """Measure one more point or extend one, and end the search if that was the last."""
        policy = self.policy
        self._steps += 1
        if self._steps > policy.most_steps or (trial := policy.next_trial()) is None:
            policy.answer = policy.give_up()
        else:
            try:
                yield from policy.prepare(trial.place)
                point = yield from policy.design(trial.place)
            except Impossible:
                if policy.avoid(trial.place):
                    return
                raise
            yield from self._measure(point, trial)
            policy.answer = replace(policy.answer, point=point)
            yield from policy.update(trial.place, is_last=self._frames_allowed() == 0)
        self._conclude()

    def _measure(self, point: Point, trial: Trial[Place]) -> Asking[None]:
        limits = _stop_limits(point, trial, self._measured.get(trial.place), self._frames_allowed())
        if not point.layer_powers:
            limits["max_frames"] = 1
        measurement = yield Measure(replace(self.policy.at(trial.place), **limits))
        if not point.layer_powers:
            # Where nothing is sent, nothing can go wrong.
            measurement = replace(measurement, estimate=replace(measurement.estimate, high=0.0))
        self._measured[trial.place] = self.policy.measured[trial.place] = measurement

    def _conclude(self) -> None:
        """End a search whose frames are spent. One that found no crossing says what it tried."""
        policy, answer = self.policy, self.policy.answer
        if not self.has_ended and self._frames_allowed() == 0:
            policy.answer = replace(answer, stop_reason="max_frames")
        elif answer.final and not answer.converged:
            rates = {policy.value(place): each.estimate for place, each in policy.measured.items()}
            # By its upper limit, so that a short run without errors does not pass for the best.
            best = min(rates, key=lambda value: rates[value].high)
            tried = {"tried_low": min(rates), "tried_high": max(rates)}
            lowest = {"lowest_error_rate": rates[best].rate, "lowest_error_at": best}
            policy.answer = replace(answer, details=answer.details | tried | lowest)

    def _frames_spent(self) -> int:
        return sum(measurement.tally.frames for measurement in self._measured.values())

    def _frames_allowed(self) -> int | None:
        """For the next step: a quarter of `max_frames` at most, as it may be in the wrong place."""
        budget = self.policy.setting.max_frames
        return budget and min(budget - self._frames_spent(), math.ceil(budget / 4))


def _choose_sampling(point: Point, errors: float) -> str:
    """The sampling that counts `errors` at the target soonest, with frames like this point's."""
    setting = point.setting
    if setting.sampling != "plain" or not has_rare_sampler(setting):
        return setting.sampling
    code, frames = code_record(setting.code), errors / setting.target_error
    if code.has_waveform:
        seconds = _OVERHEAD * frames * point.frame_seconds
        quicker = rare_is_quicker(point.offers, _loosest_target(setting), seconds)
        return "rare" if quicker else "plain"
    affordable = min(_PLAIN_SECONDS / point.frame_seconds, (setting.max_frames or math.inf) / 4)
    quicker = frames > affordable and setting.target_error < _USUAL_ERRORS_PER_FRAME / 2
    return "rare" if quicker else "plain"


def expected_cost(point: Point, errors: float) -> Cost:
    """The cost of a search whose precision needs `errors` at the crossing."""
    setting, plain = point.setting, _is_plain_at_target(point)
    frames = _OVERHEAD * errors / (setting.target_error if plain else _USUAL_ERRORS_PER_FRAME)
    frames = min(frames, setting.max_frames or math.inf)
    keys = "target_error or precision_db" if plain else "precision_db"
    return Cost(frames, frames * point.frame_seconds, f"To shorten it, raise {keys}.")


def affordable_errors(point: Point, seconds: float) -> float:
    """How many errors at the target a point like this one would count in `seconds`."""
    setting, plain = point.setting, _is_plain_at_target(point)
    frames = min(seconds / point.frame_seconds, (setting.max_frames or math.inf) / 16)
    return frames * (setting.target_error if plain else _USUAL_ERRORS_PER_FRAME)


def highest_measurable_z(setting: Setting) -> float:
    """The z-score beyond which all of `max_frames` would show fewer than 20 errors."""
    if setting.max_frames is None or (setting.sampling != "plain" and has_rare_sampler(setting)):
        return math.inf
    return z_score(min(20 / setting.max_frames, 0.5))


def _stop_limits(
    point: Point, trial: Trial[Any], earlier: Measurement | None, allowed: int | None
) -> dict[str, Any]:
    """`max_errors` and `max_frames` for a trial of at most `allowed` frames at `point`.

    The limits count from the point's first frame, so they include any `earlier` measurement of it.
    """
    sampler = point.sampler
    plain = sampler == "plain"
    usual = rate_at(trial.expected_z) if plain else _USUAL_ERRORS_PER_FRAME
    errors = max(
        errors_needed(trial.expected_z, trial.std_error),
        usual * _LEAST_SECONDS / point.frame_seconds,
        earlier.estimate.errors / 4 if earlier else 0,
        # The weights of a real code's samplers have heavy tails, which few errors would hide.
        4 if sampler in ("plain", "importance") else 10,
    )
    frames = _round_up(errors / (usual / 1.5 if plain else LEAST_ERRORS_PER_FRAME))
    if plain and trial.std_error > COARSE_STD_ERROR:
        # So rough a point need only show that the target is met, which few or no errors do.
        frames = min(frames, _round_up(_ERRORS_TO_CLEAR / point.setting.target_error))
    max_errors, max_frames = _round_up(errors), min(frames, allowed or _MOST_FRAMES)
    if earlier:
        max_errors += math.ceil(earlier.estimate.errors)
        max_frames = min(max_frames + earlier.tally.frames, _MOST_FRAMES)
    return {"max_errors": max_errors, "max_frames": max_frames}


def _loosest_target(setting: Setting) -> float:
    """About the rate at which some user fails at the answer, which is what picks a sampler."""
    return max(setting.user_targets or (setting.target_error,))


def _is_plain_at_target(point: Point) -> bool:
    return sampler_at(point.setting, point.offers, _loosest_target(point.setting)) == "plain"


def _round_up(count: float) -> int:
    """Up to two significant digits, so that rounding errors cannot change a replay."""
    unit = int(10 ** max(math.floor(math.log10(count)) - 1, 0))
    return math.ceil(count / unit - 1e-6) * unit
