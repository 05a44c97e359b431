"""From the errors that pilot frames showed in each layer, to corrections of the predicted curves.

Each pilot gives each audience an interval for the shift of its curve: the shifts at which the
predicted rate is within a standard error of the measured one. Intervals at several SINRs give a
tilt. Where no frame failed, or every frame did, there is only a bound, and the shift is searched
for in doubling steps.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cachecast.phy.code_interface import LayerSetting, Variant, WrappedCode
from cachecast.phy.design.design import Design
from cachecast.phy.design.error_curves import Audience, Correction, Corrections, Errors
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.roots import rising_root
from cachecast.phy.tally import Tally

#: In ln SINR: the largest shift, and how far one is expected to be from its prior value.
_LARGEST_SHIFT, _USUAL_SHIFT = 12.0, 0.3
#: The same for a tilt. The true slope is 1 − tilt times the predicted one.
_TILTS, _USUAL_TILT = (-2.0, 0.8), 0.5
#: How much the tilt may differ between two pilots, since no true curve is a straight line.
_BEND = 0.15
#: Counts contradict a model if they are this many standard errors, and this ratio, away from it.
_DEVIATIONS, _RATIO = 3.0, 2.0
#: Predictions level off in many ways above this error rate, so a higher one gives only a bound.
_HIGHEST_RATE = 0.5


@dataclass(frozen=True)
class ShiftedCode(WrappedCode):
    """A `Predictor`: `code`, where each owner's layer needs e^shift times the predicted power."""

    shifts: dict[int, float]

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        shift = self.shifts.get(setting.owner, float(np.median([*self.shifts.values()])))
        return self.code.log_errors(
            replace(setting, power=setting.power / math.exp(shift)), variant
        )


class _Count(NamedTuple):
    """An audience's errors and trials, as plain frames of the same precision would have them."""

    errors: float
    trials: float
    #: Its users, each with the place of the layer among its curves, and its share of the trials.
    members: list[tuple[int, int, float]]


class _Interval(NamedTuple):
    """The shifts that one pilot allows at this ln SINR. An end may be infinite."""

    low: float
    high: float
    log_sinr: float
    #: The factor by which the pilot counts as less precise, for being far from the latest one.
    remoteness: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    def std_error(self, pivot: float) -> float:
        """Of the middle, as a point on the tangent at ln SINR = `pivot`."""
        own = (self.high - self.low) / 2 * self.remoteness
        return math.hypot(own, _BEND * (self.log_sinr - pivot), 1e-6)


@dataclass(frozen=True, eq=False)
class Pilot:
    """What some frames of a design showed, beside the design's curves without any correction."""

    design: Design
    errors: Errors
    tally: Tally

    @property
    def rate(self) -> float:
        """The measured P(some user fails). Half an error stands in for none."""
        return min((self.tally.weight_sum or 0.5) / self.tally.frames, 1.0)

    @functools.cached_property
    def counts(self) -> dict[Audience, _Count]:
        """By audience, in the order of decoding."""
        tally = self.tally
        sums, squares = tally.layer_weight_sum, tally.layer_weight_square_sum
        assert sums is not None and squares is not None
        at_risk = np.maximum(tally.frames - np.cumsum(sums, axis=1) + sums, 0)
        cells: dict[Audience, list[tuple[int, int, int]]] = {}
        for user, curves in enumerate(self.errors.curves):
            for place, curve in enumerate(curves):
                cells.setdefault(curve.audience, []).append((curve.layer, user, place))
        counts = {}
        for audience in sorted(cells, key=lambda each: (cells[each][0][0], not each.is_owner)):
            layers, users, places = map(list, zip(*cells[audience], strict=True))
            total, trials = sums[users, layers].sum(), at_risk[users, layers]
            usual_weight = squares.sum() / sums.sum() if sums.any() else 1.0
            weight = squares[users, layers].sum() / total if total else usual_weight
            if trials.sum() > 0 and weight > 0:
                members = list(zip(users, places, trials / trials.sum(), strict=True))
                counts[audience] = _Count(total / weight, trials.sum() / weight, members)
        return counts

    def expected(self, count: _Count, corrections: Corrections) -> float:
        """The audience's error rate by the corrected curves."""
        errors, powers = self.errors.corrected(corrections), np.array(self.design.powers)
        rates = (errors.layer_errors(k, powers)[place] * share for k, place, share in count.members)
        return float(sum(rates))

    def contradicts(self, corrections: Corrections, *, in_total: bool = True) -> bool:
        """Whether some audience's errors are clearly not those of the corrected curves.

        Without `in_total`, only each audience's share of all the errors is judged.
        """
        counts = self.counts.values()
        rates = np.array([self.expected(count, corrections) for count in counts])
        seen, trials = np.array([count[:2] for count in counts]).T
        expected = rates * trials
        if not in_total:
            expected *= seen.sum() / max(expected.sum(), 1e-300)
        # The square root of a count has a standard error of ½.
        far = np.abs(np.sqrt(seen) - np.sqrt(expected)) > _DEVIATIONS / 2
        return bool((far & ((seen > _RATIO * expected) | (expected > _RATIO * seen))).any())

    def interval(self, audience: Audience, others: Corrections, latest: "Pilot") -> _Interval:
        """The audience's shifts, given the `others` of the earlier layers."""
        from scipy.special import ndtri

        count, unit = self.counts[audience], self.design.broadcast.frame_length**-0.5

        @functools.cache
        def deviate(shift: float) -> float:
            rate = self.expected(count, {**others, audience: Correction(shift)})
            return float(ndtri(min(max(rate, 1e-300), 1 - 1e-12)))

        def shift_for(rate: float) -> float:
            if rate < 1e-300:
                return -math.inf
            guess, bounds = others[audience].shift, (-_LARGEST_SHIFT, _LARGEST_SHIFT)
            excess = lambda shift: deviate(shift) - ndtri(rate)  # noqa: E731
            found = rising_root(excess, guess, step=2 * unit, bounds=bounds, tolerance=unit / 50)
            return found * math.inf if found in bounds else found

        # Wilson's interval of one standard error.
        errors, trials = min(count.errors, count.trials), count.trials
        width = math.sqrt(errors * (1 - errors / trials) + 0.25)
        least, most = ((errors + 0.5 + side * width) / (trials + 1) for side in (-1, 1))
        low = shift_for(min(least, _HIGHEST_RATE))
        high = shift_for(most) if most < _HIGHEST_RATE else math.inf
        if low == math.inf:
            # The curve levels off under that rate, so it says only which way to go.
            low = others[audience].shift + _USUAL_SHIFT
        user, place, _ = count.members[0]
        log_sinr = self.errors.log_sinr(
            self.errors.curves[user][place], np.array(self.design.powers)
        )
        remoteness = 1 + abs(math.log(self.rate / latest.rate)) / 3
        return _Interval(low, high, log_sinr, remoteness)


def fit(pilots: Sequence[Pilot], prior: Corrections) -> Corrections:
    """The corrections that `pilots` call for, from the first layer to the last."""
    latest, found = pilots[-1], dict(prior)
    for audience in dict.fromkeys(each for pilot in pilots[::-1] for each in pilot.counts):
        # Until they have shown errors of their own, the others are taken to be like the owner.
        owners = found.get(audience._replace(is_owner=True), Correction())
        found[audience] = start = prior.get(audience, owners)
        seen = [
            each.interval(audience, found, latest) for each in pilots if audience in each.counts
        ]
        found[audience] = _line(seen, start)
        if audience.is_owner and (others := audience._replace(is_owner=False)) not in prior:
            found[others] = found[audience]
    return found


def _line(intervals: list[_Interval], prior: Correction) -> Correction:
    """The most probable shift and tilt, or the next step of the search if there are only bounds."""
    closed = [each for each in intervals if math.isfinite(each.high - each.low)]
    pivot = intervals[-1].log_sinr
    shift = prior.shift + prior.tilt * (pivot - prior.pivot)
    if not closed:
        low, high = -math.inf, math.inf
        for each in reversed(intervals):
            # Where two pilots disagree, the later one is nearer to the goal.
            if each.low < high and each.high > low:
                low, high = max(low, each.low), min(high, each.high)
        if not low <= shift <= high:
            doubled = 2 * (high if shift > high else low) - shift
            middle = (low + high) / 2 if math.isfinite(high - low) else doubled
            shift = min(doubled, middle, key=lambda each: abs(each - shift))
        return Correction(float(np.clip(shift, -_LARGEST_SHIFT, _LARGEST_SHIFT)), prior.tilt, pivot)
    # A row (a, b, c, σ) says that a·shift + b·tilt is c, with the standard error σ.
    rows = [(1.0, each.log_sinr - pivot, each.middle, each.std_error(pivot)) for each in closed]
    rows.append((1, 0, shift, max(_USUAL_SHIFT, abs(closed[-1].middle - shift))))
    rows.append((0, 1, prior.tilt, _USUAL_TILT))
    shift, tilt = _least_squares(rows)
    bounded = min(max(shift, intervals[-1].low), intervals[-1].high)
    if intervals[-1] not in closed and bounded != shift and math.isfinite(bounded):
        shift, tilt = _least_squares([*rows, (1, 0, bounded, min(row[3] for row in rows))])
    return Correction(shift, float(np.clip(tilt, *_TILTS)), pivot)


def _least_squares(rows: Sequence[tuple[float, float, float, float]]) -> list[float]:
    table = np.array(rows)
    weighted = table[:, :3] / table[:, 3:]
    return list(map(float, np.linalg.lstsq(weighted[:, :2], weighted[:, 2])[0]))
