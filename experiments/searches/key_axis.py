"""The jagged axis of a key that is solved for, and what the predictor says along it.

A key's values are a row of whole-number *positions*. A higher position is easier: a longer block,
one more bit of cache, or one bit less in the largest subfile.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from cachecast.coding.caching.network import bits_covering, bits_within
from cachecast.experiments.design.demand_ranking import predicted_power_db
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.searches.requests import Answer, Asking, Call
from cachecast.experiments.study.forms import file_rate
from cachecast.experiments.study.keys import KEYS, Setting
from cachecast.experiments.study.subfiles import read_subfiles
from cachecast.experiments.study.sweep import MAX_TOTAL_RATE
from cachecast.phy.input_errors import Impossible

_LONGEST_BLOCK, _HIGHEST_SUBFILE_RATE = 10**7, 32
#: Surpluses are clipped to this, and nothing is predicted where the asymptote is so far off.
_LARGEST_SURPLUS_DB = 30.0
_LONGEST_STRETCH = 32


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

    def up_to(self, top: int | None) -> Asking["KeyAxis"]:
        """The axis up to `top`, if given, with its start moved down to a position with a plan."""
        start, stride = self.start if top is None else top, 1
        while (yield Call(_asymptote_db, (self.at(start),))) == math.inf and start > self.lowest:
            start, stride = max(start - stride, self.lowest), 2 * stride
        return replace(self, start=start, highest=self.highest if top is None else top)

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

    def between(self, bottom: int, top: int, goal_db: float) -> Asking[list[int]]:
        """The positions with this surplus from `bottom` to below `top`, as far as they are known.

        Of a long stretch, only the lowest are predicted for this. They gain most if they do.
        """
        for position in range(bottom, min(top, bottom + _LONGEST_STRETCH)):
            yield from self._window(position)
            yield from self._predict(position)
        return [at for at, db in self.surplus_db.items() if bottom <= at < top and db >= goal_db]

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
