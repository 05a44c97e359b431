"""Choose the layers, powers and variants for a total power, an error rate or given powers."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cachecast.phy.allocation.allocation import Allocation
from cachecast.phy.allocation.criterion import ANY_USER, Criterion
from cachecast.phy.allocation.error_budget import BudgetSplit
from cachecast.phy.allocation.layer_power import LayerProblem, reliability
from cachecast.phy.allocation.layering import candidate_layerings
from cachecast.phy.allocation.slots import SlotSplit
from cachecast.phy.broadcast import Broadcast
from cachecast.phy.code_interface import Interferer, Predictor, Variant
from cachecast.phy.roots import rising_root

#: Budgets run from this error rate down to e^(−10^9).
LARGEST_BUDGET = 0.5
_RELIABILITY_BOUNDS = (reliability(math.log(LARGEST_BUDGET)), reliability(-1e9))
_USUAL_LOG_ERROR = math.log(1e-2)
#: Error rates whose `reliability` differs by less than this have the same best layering.
_SAME_RELIABILITY = 0.02


@dataclass(frozen=True)
class Allocator:
    """Allocates for a per-user broadcast with at least one layer, by a code's predictions.

    It minimises the rate of the `criterion`. With `merge`, neighbouring layers are merged
    wherever that is predicted to need less power.
    """

    broadcast: Broadcast
    code: Predictor
    criterion: Criterion = ANY_USER
    merge: bool = False
    #: An allocation whose layering and time slots are to be kept.
    layout: Allocation | None = None
    #: The layering to keep, with time slots still to be chosen.
    starts: tuple[int, ...] | None = None
    #: Whether each layer's power may be off by about a hundredth of a decibel, to save time.
    rough: bool = False

    def for_power(self, power: float) -> Allocation:
        """The allocation of this total power with the fewest predicted errors."""

        def excess(allocation: Allocation) -> float:
            return math.log(allocation.power / power)

        allocation = self._search(excess, _USUAL_LOG_ERROR)
        # Where no budget fits the power, the nearest one that does lends its codes and ratios.
        return allocation.scaled_to(power)

    def for_error(self, error: float) -> Allocation:
        """The allocation of least power that is predicted to meet this error rate.

        Past `LARGEST_BUDGET`, it is the allocation for that.
        """
        return self._search(self._surplus_over(math.log(error)), math.log(error))

    def for_layer_powers(self, powers: tuple[float, ...]) -> Allocation:
        """Per-user layers at these powers, each with the variant that errs least."""
        log_weights = self.criterion.log_strictness(len(self.broadcast.noise))
        later: tuple[Interferer, ...] = ()
        variants: tuple[Variant, ...] = ()
        for layer, power in reversed(list(enumerate(powers))):
            problem = LayerProblem(self.code, self.broadcast, layer, later, log_weights)
            log_error = _USUAL_LOG_ERROR
            # The variants on offer depend on the error rate, and that on the variant.
            for _ in range(2):
                offered = self.code.variants(self.broadcast.shapes[layer], min(log_error, -1.0))
                errors = {variant: problem.log_error(power, variant) for variant in offered}
                variant, log_error = min(errors.items(), key=lambda item: item[1])
            later, variants = (self.code.interferer(power, variant), *later), (variant, *variants)
        return Allocation(tuple(range(len(powers))), powers, variants)

    def log_error(self, allocation: Allocation) -> float:
        """ln of the predicted rate of the error event (a union bound)."""
        return allocation.log_error(self.broadcast, self.code, self.criterion)

    def _surplus_over(self, log_error: float) -> Callable[[Allocation], float]:
        return lambda allocation: reliability(self.log_error(allocation)) - reliability(log_error)

    def _search(self, excess: Callable[[Allocation], float], log_budget: float) -> Allocation:
        """The best allocation at which `excess`, which rises with the power, is zero."""
        if self.layout is not None:
            return self._fit(self.layout.starts, excess, log_budget)[0]
        per_user = tuple(range(len(self.broadcast.shapes)))
        if not self.merge:
            return self._fit(self.starts or per_user, excess, log_budget)[0]
        # The best layering depends on the error rate, which a better layering lowers in turn.
        fits: dict[tuple[int, ...], tuple[Allocation, float]] = {}
        while (starts := self._best_layering(log_budget)) not in fits:
            fits[starts] = self._fit(starts, excess, log_budget)
            log_budget, before = fits[starts][1], log_budget
            if abs(reliability(log_budget) - reliability(before)) < _SAME_RELIABILITY:
                break
        # The fits share either their power or their error rate, so this compares the other one.
        return min(fits.values(), key=lambda fit: math.log(fit[0].power) - reliability(fit[1]))[0]

    def _best_layering(self, log_budget: float) -> tuple[int, ...]:
        def power(starts: tuple[int, ...]) -> float:
            split = self._split(starts, rough=True)
            split.balance(log_budget)
            return split.spend(log_budget).power

        return min(self.layerings(log_budget), key=power)

    def layerings(self, log_budget: float) -> list[tuple[int, ...]]:
        """A few layerings that promise to need the least power at this ln(error rate)."""
        if self.broadcast.is_tdma:
            per_user = tuple(range(len(self.broadcast.shapes)))
            slots = SlotSplit(self.broadcast, per_user, self.code, self.criterion, rough=True)
            return slots.merges(log_budget)
        return candidate_layerings(self.broadcast, self.code, self.criterion, log_budget)

    def _split(self, starts: tuple[int, ...], *, rough: bool) -> BudgetSplit:
        problem = self.broadcast, starts, self.code, self.criterion
        if self.broadcast.is_tdma:
            return SlotSplit(
                *problem, rough=rough, slots=self.layout.slots if self.layout else None
            )
        return BudgetSplit(*problem, rough=rough)

    def _fit(
        self, starts: tuple[int, ...], excess: Callable[[Allocation], float], log_budget: float
    ) -> tuple[Allocation, float]:
        """One layering's allocation at which `excess` is zero, and its ln(error rate)."""
        split = self._split(starts, rough=self.rough)

        def fitting_budget(guess: float, step: float, tolerance: float) -> float:
            found = rising_root(
                lambda trial: excess(split.spend(-math.sinh(trial))),
                reliability(guess),
                step=step,
                bounds=_RELIABILITY_BOUNDS,
                tolerance=tolerance,
            )
            return -math.sinh(found)

        split.choose_levels(log_budget)
        log_budget = fitting_budget(log_budget, 0.4, 0.05)
        if self.broadcast.is_tdma and self.layout is None:
            # Short slots start far from their best lengths, and so does the budget that fits them.
            split.balance(log_budget)
            log_budget = fitting_budget(log_budget, 0.4, 0.05)
        split.balance(log_budget)
        log_budget = fitting_budget(log_budget, 0.08, 5e-4)
        allocation = split.spend(log_budget)
        return allocation, min(self.log_error(allocation), log_budget)
