"""The search that a setting calls for: of its own demand, or of the hardest one.

Under `demand = "hardest"`, the answer serves every demand at this code and target. Each distinct
demand has a driver of its own, and one that is predicted to need far less than a measured one has
none. The smooth axis and the jagged one each have a rule for whose turn it is.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from scipy import special

from cachecast.experiments.design.demand_ranking import distinct_demands, predicted_power_db
from cachecast.experiments.link.intervals import HALF_WIDTH, TAIL
from cachecast.experiments.searches.driver import Driver
from cachecast.experiments.searches.gap import GapPolicy
from cachecast.experiments.searches.requests import Answer, Asking, Call, Search
from cachecast.experiments.searches.solve import KeyAxis, SolvePolicy
from cachecast.experiments.searches.waterfall import run_point, waterfall
from cachecast.experiments.study.keys import Setting

#: A demand that has not been measured is taken to need at most this much more than predicted, in
#: addition to the most by which a measured demand has exceeded its own prediction.
_PREDICTION_ALLOWANCE_DB = 1.0


@dataclass
class _Candidate:
    setting: Setting
    predicted_db: float
    #: None until the demand is first measured.
    search: Driver[float] | None = None

    def power_db(self, field: str, unknown: float) -> float:
        """A field of the search's answer as a power in dB, or else `unknown`."""
        if self.search is None:
            return unknown
        answer = self.search.answer
        if self.predicted_db == -math.inf or answer.stop_reason == "any_power":
            return -math.inf
        gap_db: float | None = getattr(answer, field)
        return (
            unknown if gap_db is None else gap_db + 10 * math.log10(answer.point.asymptotic_power)
        )


def search_for(setting: Setting, solved_for: str | None = None) -> Search:
    """The search for the setting's gap, or for the value of a key that meets its target.

    A key that cannot be solved for raises `Impossible` here, before the search starts.
    """
    hardest = setting.demand == "hardest"
    if solved_for is None:
        return _race(setting) if hardest else Driver(GapPolicy(setting)).run()
    axis = KeyAxis.of(setting, solved_for)
    return _Climb(axis).run() if hardest else Driver(SolvePolicy(axis)).run()


def points_for(setting: Setting) -> Search:
    """What `run` measures: one point, or a waterfall. Its hardest demand is the predicted one."""
    if setting.demand == "hardest":
        setting = (yield from _ranked(setting))[0].setting
    if setting.power_key:
        yield from run_point(setting)
    else:
        yield from waterfall(setting)


def _race(setting: Setting) -> Search:
    """The gap of the demand that needs the most power, which then serves the others too.

    The next point always goes to the demand with the highest upper confidence limit on its power,
    until its search has ended. So any other is measured only until it clearly needs less.
    """
    candidates = yield from _ranked(setting)
    while True:
        allowance_db = _allowance_db(candidates)
        highest = max(candidates, key=lambda each: _upper_limit_db(each, allowance_db))
        has_ended = highest.search is not None and highest.search.has_ended
        if highest.search is None:
            highest.search = Driver(GapPolicy(highest.setting))
            yield from highest.search.start()
        elif not has_ended:
            yield from highest.search.step()
        hardest = _hardest_so_far(candidates)
        assert hardest.search is not None
        answer = _answer(hardest, hardest.search.answer, candidates)
        if has_ended:
            return (yield from hardest.search.report(answer))
        yield from hardest.search.report(replace(answer, stop_reason="unfinished"))


class _Climb:
    """The search for the lowest position that serves every demand.

    A demand that a lower position serves may yet miss at the answer, since the axis is jagged. So
    each one searches upwards from the answer so far, which takes one point if that serves it, until
    none moves it. The demands are compared anew at each answer, as their plans change on the way.
    """

    def __init__(self, axis: KeyAxis) -> None:
        self._axis, self._drivers = axis, dict[Any, Driver[int]]()
        #: No lower position serves every demand: by measurement, and by the predictor.
        self._lowest, self._predicted = axis.lowest, axis.lowest

    def run(self) -> Search:
        """The whole search."""
        axis, checked = self._axis, None
        self._candidates = yield from _ranked(axis.setting)
        leader = yield from self._search(self._candidates[0], axis.lowest, axis.start)
        while leader.answer.converged and leader.meeting != checked:
            checked = leader.meeting
            leader = yield from self._check_others(leader)
        yield self._answer(leader)

    def _check_others(self, leader: SolvePolicy) -> Asking[SolvePolicy]:
        """The search of a demand that the leader's answer does not serve, or else the leader."""
        position, power = leader.meeting, self._axis.setting.power
        assert position is not None and power
        self._candidates = yield from _ranked(self._axis.at(position))
        served_db = yield Call(predicted_power_db, (leader.at(position),))
        easy_db = min(served_db, 10 * math.log10(power)) - _PREDICTION_ALLOWANCE_DB
        for each in self._candidates:
            if each.predicted_db > easy_db and each.setting.demand != leader.setting.demand:
                # From the interval's lower end first, so that a harder demand can raise that too.
                other = yield from self._search(each, self._lowest, position)
                if other.answer.converged and other.meeting in range(self._lowest, position):
                    other = yield from self._search(each, position, position)
                if not other.answer.converged or other.meeting != position:
                    return other
        return leader

    def _search(self, candidate: _Candidate, bottom: int, start: int) -> Asking[SolvePolicy]:
        """Solve for one demand, among the positions from `bottom` up."""
        demand = candidate.setting.demand
        setting = replace(self._axis.setting, demand=demand)
        policy = SolvePolicy(replace(self._axis, setting=setting, lowest=bottom, start=start))
        driver = self._drivers[demand] = Driver(policy, self._drivers.get(demand))
        yield from driver.start()
        if policy.predicted is not None and policy.predicted > bottom:
            self._predicted = max(self._predicted, policy.predicted)
        while not driver.has_ended:
            yield self._answer(policy)
            yield from driver.step()
        if bottom == self._lowest and policy.lowest is not None:
            self._lowest = policy.lowest
        return policy

    def _answer(self, policy: SolvePolicy) -> Answer:
        answer = replace(
            policy.answer,
            predicted=None if policy.predicted is None else self._axis.value(self._predicted),
            frames=sum(driver.answer.frames for driver in self._drivers.values()),
            details=policy.answer.details | {"demands_compared": len(self._candidates)},
        )
        if answer.converged:
            return self._axis.with_interval(answer, self._lowest)
        # Until every demand has been checked at it, one demand's value is no answer.
        lowest = self._lowest if self._lowest > self._axis.lowest else None
        return self._axis.with_interval(replace(answer, value=None, estimate=None), lowest)


def _ranked(setting: Setting) -> Asking[list[_Candidate]]:
    """The distinct demands, from the one that is predicted to need the most."""
    candidates = []
    for each in (yield Call(distinct_demands, (setting,))):
        predicted_db = yield Call(predicted_power_db, (each,))
        candidates.append(_Candidate(each, predicted_db))
    return sorted(candidates, key=lambda each: -each.predicted_db)


def _allowance_db(candidates: list[_Candidate]) -> float:
    excesses = (each.power_db("value", -math.inf) - each.predicted_db for each in candidates)
    return _PREDICTION_ALLOWANCE_DB + max([0.0, *filter(math.isfinite, excesses)])


def _upper_limit_db(candidate: _Candidate, allowance_db: float) -> float:
    if candidate.search is None:
        return candidate.predicted_db + allowance_db
    return candidate.power_db("high", math.inf)


def _hardest_so_far(candidates: list[_Candidate]) -> _Candidate:
    """The ended search with the highest power, or else the demand predicted to be hardest."""

    def power_db(candidate: _Candidate) -> float:
        return candidate.power_db("value", candidate.power_db("high", math.inf))

    ended = [each for each in candidates if each.search and each.search.has_ended]
    return max(ended, key=power_db, default=candidates[0])


def _answer(hardest: _Candidate, answer: Answer, candidates: list[_Candidate]) -> Answer:
    """The hardest demand's `answer`, with an interval for the most power that any demand needs."""
    allowance_db = _allowance_db(candidates)
    low_db = hardest.power_db("low", -math.inf)
    tied = [
        each
        for each in candidates
        if each is not hardest and _upper_limit_db(each, allowance_db) > low_db
    ]
    frames = sum(each.search.answer.frames for each in candidates if each.search)
    counts = {"demands_compared": len(candidates), "demands_tied": len(tied)}
    answer = replace(answer, frames=frames, details=answer.details | counts)
    if any(each.search and each.search.answer.stop_reason == "max_frames" for each in tied):
        answer = replace(answer, stop_reason="max_frames")
    if answer.value is None or answer.low is None or answer.high is None:
        return answer
    # The highest of several equal estimates is too high, so they share the lower tail. Only a
    # search that has ended could have been picked.
    ended_ties = sum(each.search.has_ended for each in tied if each.search)
    widening = -special.ndtri(TAIL / (1 + ended_ties)) / HALF_WIDTH
    high_db = max(_upper_limit_db(each, allowance_db) for each in (hardest, *tied))
    high_db += answer.high - hardest.power_db("high", math.inf)
    return replace(
        answer,
        low=answer.low - float(widening - 1) * (answer.value - answer.low),
        high=high_db if math.isfinite(high_db) else None,
    )
