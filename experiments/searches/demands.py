"""The search that a setting calls for: of its own demand, or of the hardest, with the best mix.

The demand that is predicted to be hardest is searched for first. Each other one that could be
harder is then measured at the answer, and gets a search of its own only if that does not show it to
be served. The hybrid's mixes are compared in the same way, each by its own hardest demand.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from cachecast.experiments.design.demand_ranking import (
    Ranking,
    files_asked,
    mixes,
    ranked_demands,
    resolved,
    with_best_mix,
)
from cachecast.experiments.searches.curve import CurvePoint, z_score
from cachecast.experiments.searches.driver import Driver
from cachecast.experiments.searches.gap import GapPolicy
from cachecast.experiments.searches.key_axis import KeyAxis
from cachecast.experiments.searches.requests import (
    Answer,
    Asking,
    Call,
    Measure,
    Measurement,
    Search,
)
from cachecast.experiments.searches.solve import SolvePolicy
from cachecast.experiments.searches.tuning import tune_near_target
from cachecast.experiments.searches.waterfall import run_point, waterfall
from cachecast.experiments.study.keys import MIXES, Setting
from cachecast.phy.input_errors import Impossible

#: A check first takes the frames that give so many errors at the target, which is the fewest in
#: which no error at all shows the target to be met. Each further round takes twice as many.
_FIRST_ERRORS = 8


def search_for(setting: Setting, solved_for: str | None = None) -> Search:
    """The search for the setting's gap, or for the value of a key that meets its target.

    A key that cannot be solved for raises `Impossible` here, before the search starts.
    """
    if solved_for is not None:
        return _Solution().run(KeyAxis.of(setting, solved_for))
    return _Gap().run(setting) if setting.demand == "hardest" else _gap_of_one_demand(setting)


def points_for(setting: Setting) -> Search:
    """What `run` measures: one point, or a waterfall. Its mix and demand are the predicted ones."""
    if setting.demand == "hardest" or setting.chooses_mix:
        setting = yield Call(resolved, (setting,))
    if setting.power_key:
        yield from run_point(setting)
    else:
        yield from waterfall(setting)


def _gap_of_one_demand(setting: Setting) -> Search:
    if setting.chooses_mix:
        setting = yield Call(with_best_mix, (setting,))
    yield from Driver(GapPolicy(setting)).run()


class _Contest:
    """The searches and the checks that go into one answer, and the frames that they have spent."""

    def __init__(self) -> None:
        self._drivers: list[Driver[Any]] = []
        self._checks: list[Measurement] = []

    def _check(self, setting: Setting, hope: int, leader: Driver[Any]) -> Asking[bool]:
        """Whether a point is shown to meet the target, if the `hope` is 1, or to miss it, if −1.

        It gives up once the counts lean the other way, or have cost as much as the `leader` did.
        """
        setting = replace(setting, sampling=leader.policy.setting.sampling)
        target, most, errors = setting.target_error, leader.answer.frames, _FIRST_ERRORS
        while True:
            frames = max(min(math.ceil(errors / target), most), 1)
            try:
                # A poor design may show that a demand is served, but never that a mix is no use.
                # And a search for a solution may go on with this very point.
                if hope < 0 or leader.answer.solved_for:
                    yield from tune_near_target(setting)
                measured = yield Measure(replace(setting, max_errors=errors, max_frames=frames))
            except Impossible:
                return False
            estimate = measured.estimate
            side = estimate.trusted * CurvePoint.of(0.0, estimate).side(z_score(target))
            if side or (estimate.rate - target) * hope > 0 or measured.tally.frames >= most:
                self._checks.append(measured)
                return bool(side == hope)
            errors *= 2

    def _with_costs(self, answer: Answer) -> Answer:
        searched = (each for driver in self._drivers for each in driver.policy.measured.values())
        # A search may go on with the point of a check.
        longest_last = sorted([*self._checks, *searched], key=lambda each: each.tally.frames)
        frames = {each.point.key: each.tally.frames for each in longest_last}
        return replace(answer, frames=sum(frames.values()))


class _Gap(_Contest):
    """The search for the least power that serves every demand."""

    def run(self, setting: Setting) -> Search:
        """The whole search."""
        first = (yield Call(with_best_mix, (setting,))) if setting.chooses_mix else setting
        #: The search whose progress the row shows, until the end.
        self._shown: tuple[Driver[float], Ranking] | None = None
        best, answer = yield from self._hardest(first)
        for mix in (yield Call(mixes, (setting,))) if setting.chooses_mix else ():
            if mix.mix == first.mix:
                continue
            power = _needed(answer)
            worst = replace(mix, demand="worst", power=power)
            if power == 0 or (power < math.inf and (yield from self._check(worst, -1, best))):
                continue
            rival, its_answer = yield from self._hardest(mix)
            if _needed(its_answer) < power:
                best, answer = rival, its_answer
        yield from best.report(self._with_costs(answer))

    def _hardest(self, setting: Setting) -> Asking[tuple[Driver[float], Answer]]:
        """The search of a placement's hardest demand, and the answer for all its demands."""
        ranking: Ranking = yield Call(ranked_demands, (setting,))
        searched: list[Driver[float]] = []
        for each in ranking.settings:
            if searched:
                leader = max(searched, key=lambda driver: _limit(driver.answer))
                if (power := _limit(leader.answer)) == math.inf:
                    break
                if power and (yield from self._check(replace(each, power=power), 1, leader)):
                    continue
            searched.append((yield from self._search(each, ranking)))
        return _hardest_of(searched, ranking)

    def _search(self, setting: Setting, ranking: Ranking) -> Asking[Driver[float]]:
        self._drivers.append(driver := Driver(GapPolicy(setting)))
        shown, ranking = self._shown = self._shown or (driver, ranking)
        yield from driver.start()
        while not driver.has_ended:
            details = shown.answer.details | ranking.columns()
            answer = replace(shown.answer, stop_reason="unfinished", details=details)
            if len(ranking.settings) > 1:
                # Another demand may yet need more.
                answer = replace(answer, high=None)
            yield from shown.report(self._with_costs(answer))
            yield from driver.step()
        return driver


def _power(answer: Answer, gap_db: float | None) -> float:
    """The power at one of an answer's gaps: 0 if any will do, and inf if none is known to."""
    if answer.stop_reason == "any_power" or not answer.point.layer_powers:
        return 0.0
    return math.inf if gap_db is None else answer.point.asymptotic_power * 10 ** (gap_db / 10)


def _needed(answer: Answer) -> float:
    return _power(answer, answer.high if answer.value is None else answer.value)


def _limit(answer: Answer) -> float:
    """The upper end of an answer's interval, as a power."""
    return _power(answer, answer.high)


def _hardest_of(searched: list[Driver[float]], ranking: Ranking) -> tuple[Driver[float], Answer]:
    """Of the demands whose intervals reach the highest power, the one for the most files.

    Its interval is stretched to hold the most that any of them may need.
    """
    highest = max(_needed(each.answer) for each in searched)
    tied = [each for each in searched if _limit(each.answer) >= highest]
    hardest = max(tied, key=lambda each: files_asked(each.policy.setting))
    details = hardest.answer.details | ranking.columns() | {"demands_tied": len(tied) - 1}
    answer = replace(hardest.answer, details=details)
    if any(each.answer.stop_reason == "max_frames" for each in tied):
        answer = replace(answer, stop_reason="max_frames")
    if answer.high is not None and _limit(answer):
        high = answer.high + 10 * math.log10(max(_limit(e.answer) for e in tied) / _limit(answer))
        answer = replace(answer, high=high if math.isfinite(high) else None)
    return hardest, answer


class _Found(NamedTuple):
    """One placement's answer, with the positions of its value and of its interval's lower end."""

    position: int | None
    lower_end: int | None
    answer: Answer


class _Solution(_Contest):
    """The search for the lowest position that serves every demand, or the given one.

    A demand that a lower position serves may yet miss at the answer, since the axis is jagged. So
    one that is not shown to be served searches upwards from the answer so far, until none moves it.
    The demands are compared anew at each answer, as their plans change on the way.
    """

    def run(self, axis: KeyAxis) -> Search:
        """The whole search. Each other mix then looks at the positions up to the answer so far."""
        best = yield from self._climb(axis, axis.setting)
        found = [best]
        for mix in (yield from self._other_mixes(axis, best.position)):
            with suppress(Impossible):
                other = replace(axis, setting=replace(axis.setting, mix=mix))
                other = yield from other.up_to(best.position)
                found.append((yield from self._climb(other, other.at(other.start))))
                best = min(found, key=lambda each: (each.position is None, each.position))
        answer = best.answer
        if best.position is not None and best.lower_end is not None:
            lower_ends = (each.lower_end for each in found if each.position is not None)
            answer = axis.with_interval(answer, min(end for end in lower_ends if end is not None))
        if any(each.answer.stop_reason == "max_frames" for each in found):
            answer = replace(answer, stop_reason="max_frames")
        yield self._with_costs(answer)

    def _other_mixes(self, axis: KeyAxis, position: int | None) -> Asking[Sequence[str]]:
        """For a given demand only the predicted best, since a placement must serve all demands."""
        if not axis.setting.chooses_mix:
            return ()
        if axis.setting.demand == "hardest":
            return MIXES[1:]
        at_answer = axis.setting if position is None else axis.at(position)
        mix = (yield Call(with_best_mix, (at_answer,))).mix
        return [each for each in MIXES[1:] if each == mix]

    def _climb(self, axis: KeyAxis, first: Setting) -> Asking[_Found]:
        """The answer for one placement. Its demands are first ranked in the setting `first`."""
        self._axis, self._latest = axis, dict[Any, Driver[int]]()
        self._ranking: Ranking | None = None
        #: No lower position serves every demand: by measurement, and by the predictor.
        self._lowest = self._predicted = axis.lowest
        checked = None
        if first.demand == "hardest":
            self._ranking = yield Call(ranked_demands, (first,))
            first = self._ranking.settings[0]
        leader = yield from self._search(first.demand, axis.lowest, axis.start)
        while self._ranking and leader.meeting is not None and leader.meeting != checked:
            checked = leader.meeting
            leader = yield from self._check_others(leader, checked)
        return _Found(leader.meeting, self._lower_end(leader), self._answer(leader))

    def _check_others(self, leader: SolvePolicy, position: int) -> Asking[SolvePolicy]:
        """The search of a demand that the leader's answer does not serve, or else the leader."""
        self._ranking = ranking = yield Call(ranked_demands, (self._axis.at(position),))
        driver = next(each for each in self._drivers if each.policy is leader)
        for each in ranking.settings:
            if each.demand == leader.setting.demand or (yield from self._check(each, 1, driver)):
                continue
            # From the interval's lower end first, so that a harder demand can raise that too.
            other = yield from self._search(each.demand, self._lowest, position)
            if other.meeting in range(self._lowest, position):
                other = yield from self._search(each.demand, position, position)
            if other.meeting != position:
                return other
        return leader

    def _search(self, demand: Any, bottom: int, start: int) -> Asking[SolvePolicy]:
        """Solve for one demand, among the positions from `bottom` up."""
        setting = replace(self._axis.setting, demand=demand)
        policy = SolvePolicy(replace(self._axis, setting=setting, lowest=bottom, start=start))
        driver = self._latest[demand] = Driver(policy, self._latest.get(demand))
        self._drivers.append(driver)
        yield from driver.start()
        if policy.predicted is not None and policy.predicted > bottom:
            self._predicted = max(self._predicted, policy.predicted)
        while not driver.has_ended:
            answer = self._answer(policy)
            if self._ranking and len(self._ranking.settings) > 1:
                # Until every demand has been checked at it, one demand's value is no answer.
                answer = replace(answer, value=None, estimate=None)
                answer = self._axis.with_interval(answer, self._lower_end(policy))
            yield self._with_costs(answer)
            yield from driver.step()
        if bottom == self._lowest and policy.lowest is not None:
            self._lowest = policy.lowest
        return policy

    def _lower_end(self, policy: SolvePolicy) -> int | None:
        """The lowest position that may serve every demand, if any is known not to."""
        if policy.axis.lowest == self._lowest and policy.lowest is not None:
            return policy.lowest
        is_known = policy.answer.converged or self._lowest > self._axis.lowest
        return self._lowest if is_known else None

    def _answer(self, policy: SolvePolicy) -> Answer:
        answer = replace(
            policy.answer,
            predicted=None if policy.predicted is None else self._axis.value(self._predicted),
            details=policy.answer.details | (self._ranking.columns() if self._ranking else {}),
        )
        return self._axis.with_interval(answer, self._lower_end(policy))
