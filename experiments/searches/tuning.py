"""Tuning: pilot frames correct the design that a predictor has proposed.

The first pilots are at a power where errors are common, so that they are cheap. They place each
layer's curve, however wrong its prediction. The last ones are at or near the goal. Choices that the
corrected curves cannot tell apart are then measured against each other. Pilots have random numbers
of their own, which no seed changes: they are never counted in an error rate, and all the seeds of
a setting get the same design.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.identity import pilot_stream
from cachecast.experiments.link.intervals import UNTRUSTED_SHARE
from cachecast.experiments.link.point import Point, design_point
from cachecast.experiments.searches.requests import (
    LEAST_ERRORS_PER_FRAME,
    PILOT_SHARE,
    Asking,
    Call,
    Design,
    IsNew,
    Measurement,
    Pilot,
)
from cachecast.experiments.searches.sampling import choose_sampler
from cachecast.experiments.study.keys import POWER_KEYS, Setting
from cachecast.phy.allocation.power_search import Goal
from cachecast.phy.allocation.tuning import Tuning
from cachecast.phy.criterion import ANY_USER
from cachecast.phy.input_errors import Impossible

#: The first pilots' error rates, each with the errors that it counts. The second gives the tilts.
_STAGES = ((0.2, 200), (0.01, 50))
#: Plain frames are dear at a rare target, so a search's last pilots have this many times its rate.
_NEARBY = 4.0
#: Above this error rate, too many frames fail in their first layer to show the later ones.
_HIGHEST_RATE = 0.3
#: A stage is repeated at most this often while its pilots contradict the curves.
_MOST_FIRST_PILOTS, _MOST_PILOTS = 30, 6
#: Fewer errors than this show nothing of a prediction.
_LEAST_ERRORS = 10
#: With E errors in L layers, chance costs a split about (L − 1)/(2·E·steepness) in ln(power). This
#: is the loss that is allowed, 0.02 dB.
_LOSS = 0.0046
#: The errors that a pilot at the goal counts: at least so many a layer, and at most so many.
_ERRORS_PER_LAYER, _MOST_ERRORS, _MOST_ERRORS_AT_A_POWER = 6, 2000, 50


class _Measured(NamedTuple):
    """A design with what its last pilot showed."""

    tuning: Tuning
    log_power: float
    rate: float
    errors: float

    def cost(self, steepness: float) -> float:
        """ln of the power that it needs, but for a constant."""
        return self.log_power + math.log(self.rate) / steepness


def propose(setting: Setting) -> Tuning | None:
    """The predictor's design for the setting's power, or else for its target.

    None if nothing is sent, or if errors are predicted to be too common to learn from.
    """
    designer = Designer(replace(setting, use_row=True))
    designer.check()
    power = designer.requested_power()
    if not designer.broadcast.shapes or (power is None and setting.target_error > _HIGHEST_RATE):
        return None
    goal = Goal(power) if power else Goal(None, math.log(setting.target_error))
    tuning = Tuning.of(designer.allocator(designer.predictor), goal)
    on_a_floor = power is None and tuning.log_error > goal.log_error + 1
    return None if on_a_floor else tuning


def tune_point(setting: Setting, most_frames: int) -> Asking[None]:
    """Choose the design of a point at a given power, unless it has one already."""
    if not setting.is_tuned or not (yield IsNew(setting)):
        return
    if (tuning := (yield Call(propose, (setting,)))) is not None:
        tuner = Tuner(replace(setting, max_frames=most_frames))
        tuning = yield from tuner.at_its_power(tuning)
        yield Design(setting, tuning.design.to_json(), tuner.frames)


def tune_near_target(setting: Setting) -> Asking[None]:
    """`tune_point` for a search, with enough frames to count errors at about the target."""
    frames = math.ceil(400 / setting.target_error)
    yield from tune_point(setting, min(frames, setting.max_frames or frames))


class Tuner:
    """Runs the pilots of one setting, and counts their frames."""

    def __init__(self, setting: Setting) -> None:
        no_power: dict[str, Any] = dict.fromkeys(POWER_KEYS)
        self._setting = replace(setting, use_row=True, **no_power)
        self.frames = self._pilots = 0

    def for_target(self, tuning: Tuning) -> Asking[Tuning | None]:
        """The best design for the setting's target. None if the pilots could not find one."""
        goal, layers = Goal(None, math.log(self._setting.target_error)), len(tuning.design.powers)
        if layers == 1 and not (yield Call(tuning.rivals, (goal,))):
            return tuning
        errors = _errors_for_a_split(tuning)
        rate = self._setting.target_error
        if self._setting.sampling == "plain" and rate * _NEARBY < _STAGES[1][0]:
            rate *= _NEARBY
        staged, near = (yield from self._stages(tuning, rate)), Goal(None, math.log(rate))
        if staged is None or (leader := (yield from self._settle(staged, near, errors))) is None:
            return None
        precision = self._setting.precision_db * math.log(10) / 10
        errors = max(errors, min((leader.tuning.steepness * precision) ** -2, _MOST_ERRORS))
        best = yield from self._contest(leader, near, errors)
        return best if near == goal else (yield Call(best.aimed, (goal,)))

    def at_its_power(self, tuning: Tuning) -> Asking[Tuning]:
        """The best design of the same total power. That is the proposal, unless it proves wrong."""
        goal = Goal(tuning.design.power)
        if len(tuning.design.powers) == 1 and not (yield Call(tuning.rivals, (goal,))):
            return tuning
        errors = min(max(_errors_for_a_split(tuning), 3 * _LEAST_ERRORS), _MOST_ERRORS_AT_A_POWER)
        pilot = yield from self._pilot(tuning, errors, goal.log_error)
        leader = _measured(tuning, pilot)
        is_hopeless = min(leader.rate, math.exp(tuning.log_error)) > _HIGHEST_RATE
        if leader.errors < _LEAST_ERRORS or is_hopeless:
            return tuning
        is_wrong = yield Call(tuning.misjudges_shares, (pilot.tally,))
        if is_wrong and (staged := (yield from self._stages(tuning, leader.rate))):
            # The first pilot is the one nearest to the goal, so it has the last word.
            staged = replace(staged, design=tuning.design, errors=tuning.errors)
            staged, _ = yield Call(staged.after, (pilot.tally,))
            tuned = yield from self._settle(staged, goal, errors)
            leader = tuned if tuned and tuned.rate < 1.5 * leader.rate else leader
        return (yield from self._contest(leader, goal, _MOST_ERRORS_AT_A_POWER))

    def _stages(self, tuning: Tuning, last_rate: float) -> Asking[Tuning | None]:
        """Place the curves where errors are common. None if no design has such rates."""
        for rate, errors in _STAGES[: 1 if last_rate > _STAGES[1][0] / 10 else 2]:
            found = yield from self._settle(
                tuning, Goal(None, math.log(rate)), errors, is_last=False
            )
            if found is None:
                return None
            tuning = found.tuning
        return tuning

    def _settle(
        self, tuning: Tuning, goal: Goal, errors: float, *, is_last: bool = True
    ) -> Asking[_Measured | None]:
        """Measure and correct, until a pilot agrees with the curves. None if none comes near."""
        tried = []
        for _ in range(_MOST_PILOTS if is_last else _MOST_FIRST_PILOTS):
            # On the way, a strict target for one user would only make the errors dear.
            tuning = yield Call(tuning.aimed, (goal, None if is_last else ANY_USER))
            try:
                pilot = yield from self._pilot(tuning, errors, goal.log_error, any_user=not is_last)
            except Impossible:
                break
            tried.append(_measured(tuning, pilot))
            tuning, is_wrong = yield Call(tuning.after, (pilot.tally,))
            if not is_wrong:
                if is_last:
                    tuning = yield Call(tuning.aimed, (goal,))
                return tried[-1]._replace(tuning=tuning)
        near = [
            each for each in tried if goal.power or abs(math.log(each.rate) - goal.log_error) < 2
        ]
        return min(near, key=lambda each: each.cost(near[0].tuning.steepness), default=None)

    def _contest(self, leader: _Measured, goal: Goal, errors: float) -> Asking[Tuning]:
        """The leader, unless a close rival is measured to be better by more than chance."""
        rivals, steepness = (yield Call(leader.tuning.rivals, (goal,))), leader.tuning.steepness
        if rivals and leader.errors < errors / 2:
            pilot = yield from self._pilot(leader.tuning, errors, goal.log_error)
            leader = _measured(leader.tuning, pilot)
        # Where pilots are cut short, a standard error is a large loss, so chance must not decide.
        deviations = 1.0 if leader.errors >= errors / 2 else 2.5
        for tuning in rivals:
            if rival := (yield from self._settle(tuning, goal, errors)):
                std_error = math.sqrt(1 / rival.errors + 1 / leader.errors) / steepness
                if rival.cost(steepness) < leader.cost(steepness) - deviations * std_error:
                    leader = rival
        return leader.tuning

    def _pilot(
        self, tuning: Tuning, errors: float, log_error: float, *, any_user: bool = False
    ) -> Asking[Measurement]:
        """Count `errors`, or stop after twice the frames that they take at the rate e^log_error.

        At a given power there is no such rate, and only `max_frames` limits the frames.
        """
        setting = replace(self._setting, power=tuning.design.power, max_errors=math.ceil(errors))
        if any_user:
            setting = replace(setting, error_event="any", user_targets=None)
        self._pilots += 1
        point = yield Call(_pilot_point, (setting, tuning.design.to_json(), self._pilots))
        # The first pilots seek common errors, and seeing none tells them enough.
        is_plain = any_user and point.offers
        point = point.drawn_by("plain") if is_plain else (yield from choose_sampler(point))
        rate = math.exp(log_error) / 2 if point.sampler == "plain" else LEAST_ERRORS_PER_FRAME
        frames = errors / rate if log_error > -math.inf else math.inf
        frames = min(frames, PILOT_SHARE * (setting.max_frames or math.inf))
        if point.offers and point.sampler != "plain" and errors <= _MOST_ERRORS_AT_A_POWER:
            # Trust takes over a hundred frames, which can be minutes. A short pilot does without.
            setting = replace(setting, max_errors=math.ceil(errors * UNTRUSTED_SHARE))
        pilot: Measurement = yield Pilot(point, replace(setting, max_frames=math.ceil(frames)))
        self.frames += pilot.tally.frames
        return pilot


def _pilot_point(setting: Setting, design: str, number: int) -> Point:
    return replace(design_point(setting, design), stream=pilot_stream(Designer(setting), number))


def _errors_for_a_split(tuning: Tuning) -> float:
    layers = len(tuning.design.powers)
    errors = (layers - 1) / (2 * _LOSS * tuning.steepness)
    if tuning.allocator.criterion.each_user and layers > 1:
        # The worst user's rate has a corner at the optimum, so chance costs in the first order.
        errors = max(errors, (0.3 / (_LOSS * tuning.steepness)) ** 2)
    return min(max(errors, _ERRORS_PER_LAYER * layers, _LEAST_ERRORS), _MOST_ERRORS)


def _measured(tuning: Tuning, pilot: Measurement) -> _Measured:
    found = pilot.estimate
    errors = found.errors if found.trusted else found.errors / UNTRUSTED_SHARE
    # Half an error stands in for none.
    rate, errors = found.rate or found.high / 7, max(errors, 0.5)
    return _Measured(tuning, math.log(tuning.design.power), rate, errors)
