"""A design on its way from the predictor's proposal to what the measurements call for.

This file has the steps, each of which makes a new `Tuning` from an old one and simulates nothing.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from cachecast.phy.allocation.allocator import Allocator
from cachecast.phy.allocation.corrections import Pilot, ShiftedCode, fit
from cachecast.phy.allocation.power_search import Goal, PowerSearch
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.design import Design
from cachecast.phy.design.error_curves import Corrections, Errors
from cachecast.phy.input_errors import Impossible
from cachecast.phy.tally import Tally

#: A fit uses this many of the latest pilots.
_KEPT_PILOTS = 6
#: In ln SINR, 0.7 dB: how far a predictor may misjudge one choice for a layer against another.
_MISJUDGED = 0.16
#: The share of that which stays where the layers are merged otherwise.
_LAYERING_STAKE = 0.4
#: In ln(power): a choice that could gain no more than this is not worth measuring.
_LEAST_GAIN = 0.005
#: Once a curve has moved this far in ln SINR, the allocator is asked for its choices again.
_LARGE_SHIFT = 0.1
_MOST_RIVALS = 3


@dataclass(frozen=True, eq=False)
class Tuning:
    """One set of layers, slots and variants, with its corrected curves."""

    allocator: Allocator
    #: The design to measure next, and its curves without any correction.
    design: Design
    errors: Errors
    corrections: Corrections = field(default_factory=dict)
    #: The corrections that it took over from another design, and its own pilots since then.
    prior: Corrections = field(default_factory=dict)
    pilots: tuple[Pilot, ...] = ()

    @classmethod
    def of(cls, allocator: Allocator, goal: Goal) -> "Tuning":
        """The allocator's proposal, before any measurement."""
        design = _allocate(allocator, goal)
        return cls(allocator, design, design.channel.errors(design, allocator.code))

    @property
    def log_error(self) -> float:
        """ln of the rate that is expected of the design."""
        return self._search.log_error(self.design, self.errors)[0]

    @property
    def steepness(self) -> float:
        """−d ln(error rate)/d ln(power), as it is expected at the design."""
        return max(self._search.log_error(self.design, self.errors)[1], 0.1)

    def at(self, power: float) -> Design:
        """The best split of another total power, by the same curves."""
        if len(self.design.powers) == 1:
            return replace(self.design, powers=(power,), design_scale=1.0)
        return self._search.moved(Goal(power), self.design, self.errors)

    def aimed(self, goal: Goal, criterion: Criterion | None = None) -> "Tuning":
        """With the best powers for `goal`, by the allocator's criterion unless one is given."""
        search = replace(self._search, criterion=criterion or self.allocator.criterion)
        _, design, errors = search.optimised(goal, search.moved(goal, self.design, self.errors))
        return replace(self, design=design, errors=errors)

    def after(self, tally: Tally) -> tuple["Tuning", bool]:
        """With what a pilot of the design showed, and whether that contradicted the curves."""
        pilots = *self.pilots[1 - _KEPT_PILOTS :], Pilot(self.design, self.errors, tally)
        learned = replace(self, pilots=pilots, corrections=fit(pilots, self.prior))
        return learned, pilots[-1].contradicts(self.corrections)

    def misjudges_shares(self, tally: Tally) -> bool:
        """Whether a pilot's errors fell in other layers than expected."""
        return Pilot(self.design, self.errors, tally).contradicts(self.corrections, in_total=False)

    def rivals(self, goal: Goal) -> list["Tuning"]:
        """The other choices that are so close, by the corrected curves, that they may be better."""
        steepness, own, seen, close = self.steepness, self._cost(goal), {self.design.choices}, []
        for design, stake in self._alternatives(goal):
            if design.choices not in seen and stake * _MISJUDGED > _LEAST_GAIN:
                seen.add(design.choices)
                errors = design.channel.errors(design, self.allocator.code)
                rival = Tuning(self.allocator, design, errors, self.corrections, self.corrections)
                rival = replace(rival, design=self._search.moved(goal, design, errors))
                loss = (rival._cost(goal) - own) / (steepness if goal.power else 1)
                if loss < stake * _MISJUDGED - _LEAST_GAIN:
                    close.append((loss / stake, rival))
        return [rival for _, rival in sorted(close, key=lambda each: each[0])[:_MOST_RIVALS]]

    @property
    def _search(self) -> PowerSearch:
        return PowerSearch(self.allocator.code, self.allocator.criterion, self.corrections)

    def _cost(self, goal: Goal) -> float:
        if goal.power:
            return self.log_error
        return math.log(self.design.power) + (self.log_error - goal.log_error) / self.steepness

    def _alternatives(self, goal: Goal) -> Iterator[tuple[Design, float]]:
        """Designs with other choices, each with the share of the power that depends on those."""
        allocator, design, code = self.allocator, self.design, self.allocator.code
        shifts = {each.owner: c.shift for each, c in self.corrections.items() if each.is_owner}
        if any(abs(shift) > _LARGE_SHIFT for shift in shifts.values()):
            with suppress(Impossible):
                yield _allocate(replace(allocator, code=ShiftedCode(code, shifts)), goal), 0.1
        if other := allocator.other_limit(design):
            yield other, 1.0
        for other in allocator.considered:
            if other.starts != design.starts:
                yield allocator.limited_like(design, other), _LAYERING_STAKE
        errors, powers = self.errors.corrected(self.corrections), np.array(design.powers)
        rates = np.full(len(powers), 1e-300)
        for user, curves in enumerate(errors.curves):
            rates[[curve.layer for curve in curves]] += errors.layer_errors(user, powers)
        for j, (setting, own) in enumerate(
            zip(design.settings(code), design.variants, strict=True)
        ):
            boosted = replace(setting, power=setting.power * math.exp(_MISJUDGED))
            offered = code.variants(setting.shape, math.log(min(rates[j], 0.1)))
            log_errors = {
                v: code.log_errors(boosted, v).max() for v in offered if v.levels != own.levels
            }
            best = min(log_errors, key=log_errors.__getitem__, default=None)
            if best and log_errors[best] < code.log_errors(setting, own).max():
                variants = *design.variants[:j], best, *design.variants[j + 1 :]
                yield replace(design, variants=variants), rates[j] / rates.sum()


def _allocate(allocator: Allocator, goal: Goal) -> Design:
    if goal.power:
        return allocator.for_power(goal.power)
    return allocator.for_error(math.exp(goal.log_error))
