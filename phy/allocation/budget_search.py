"""The search for a design on fixed gains: find the error budget that fits, and spend it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from cachecast.phy.allocation.error_budget import BudgetSplit
from cachecast.phy.allocation.layer_power import LayerProblem
from cachecast.phy.allocation.slots import SlotSplit
from cachecast.phy.broadcast import Broadcast, Slotted
from cachecast.phy.code_interface import Interferer, Predictor, Variant
from cachecast.phy.criterion import ANY_USER, Criterion
from cachecast.phy.design.design import Design
from cachecast.phy.roots import linearised, rising_root
from cachecast.phy.theory.distortion import BackedOffCode, BackedOffSlot, OrthogonalisedCode

#: Budgets run from this error rate down to e^(−10^9).
LARGEST_BUDGET = 0.5
_LINEARISED_BOUNDS = (linearised(math.log(LARGEST_BUDGET)), linearised(-1e9))
_USUAL_LOG_ERROR = math.log(1e-2)
#: Error rates whose `linearised` differs by less than this have the same best layering.
_SAME_LINEARISED = 0.02


@dataclass(frozen=True)
class BudgetSearch:
    """A `Search` for fixed gains. The first five fields are those of `Allocator`."""

    broadcast: Broadcast
    code: Predictor
    criterion: Criterion = ANY_USER
    merge: bool = False
    considered: list[Design] = field(default_factory=list)
    #: A design whose layering and time slots are to be kept.
    layout: Design | None = None
    #: The layering to keep, with time slots still to be chosen.
    starts: tuple[int, ...] | None = None
    #: Whether each layer's power may be off by about a hundredth of a decibel, to save time.
    rough: bool = False

    def for_power(self, power: float) -> Design:
        """The design of this total power with the fewest predicted errors."""

        def excess(design: Design) -> float:
            return math.log(design.power / power)

        design = self._search(excess, _USUAL_LOG_ERROR)
        # Where no budget fits the power, the nearest one that does lends its codes and ratios.
        return design.scaled_to(power)

    def for_error(self, error: float) -> Design:
        """The design of least power that is predicted to meet this error rate.

        Past `LARGEST_BUDGET`, it is the design for that.
        """
        return self._search(self._surplus_over(math.log(error)), math.log(error))

    def for_layer_powers(self, powers: tuple[float, ...]) -> Design:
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
        return Design(self.broadcast, tuple(range(len(powers))), powers, variants)

    def orthogonalised(self) -> "BudgetSearch":
        frame_length = self.broadcast.shapes[0].blocklength
        return replace(self, code=OrthogonalisedCode(self.code, frame_length))

    def backed_off(self, plain: Design, power: float, deviate: float, *, keep: bool) -> Design:
        search = replace(self, layout=plain if keep else None)
        if self._is_slotted:
            found = replace(search, code=BackedOffSlot(self.code, deviate)).for_power(power)
            return found.backed_off(self.code, deviate)
        energy = plain.energies(self.code)[0]
        backoff = energy.backoff(deviate)
        code = BackedOffCode(self.code, power / backoff, backoff, energy)
        found = replace(search, code=code).for_power(power / backoff)
        # The new powers spread the frames' energy a little differently from the plain ones.
        limited = replace(found.scaled_to(power), design_scale=found.design_scale)
        return limited.backed_off(self.code, deviate)

    def log_error(self, design: Design) -> float:
        """ln of the predicted rate of the error event (a union bound)."""
        return design.log_error(self.code, self.criterion)

    def _surplus_over(self, log_error: float) -> Callable[[Design], float]:
        return lambda design: linearised(self.log_error(design)) - linearised(log_error)

    def _search(self, excess: Callable[[Design], float], log_budget: float) -> Design:
        """The best design at which `excess`, which rises with the power, is zero."""
        if self.layout is not None:
            return self._fit(self.layout.starts, excess, log_budget)[0]
        per_user = tuple(range(len(self.broadcast.shapes)))
        if not self.merge:
            return self._fit(self.starts or per_user, excess, log_budget)[0]
        # The best layering depends on the error rate, which a better layering lowers in turn.
        fits: dict[tuple[int, ...], tuple[Design, float]] = {}
        while (starts := self._best_layering(log_budget)) not in fits:
            fits[starts] = self._fit(starts, excess, log_budget)
            log_budget, before = fits[starts][1], log_budget
            if abs(linearised(log_budget) - linearised(before)) < _SAME_LINEARISED:
                break
        # The fits share either their power or their error rate, so this compares the other one.
        return min(fits.values(), key=lambda fit: math.log(fit[0].power) - linearised(fit[1]))[0]

    def _best_layering(self, log_budget: float) -> tuple[int, ...]:
        def power(starts: tuple[int, ...]) -> float:
            split = self._split(starts, rough=True)
            split.balance(log_budget)
            self.considered.append(split.spend(log_budget))
            return self.considered[-1].power

        return min(self.layerings(log_budget), key=power)

    def layerings(self, log_budget: float) -> list[tuple[int, ...]]:
        """A few layerings that promise to need the least power at this ln(error rate)."""
        per_user = tuple(range(len(self.broadcast.shapes)))
        return self._split(per_user, rough=True).layerings(log_budget)

    @property
    def _is_slotted(self) -> bool:
        return isinstance(self.broadcast.access, Slotted)

    def _split(self, starts: tuple[int, ...], *, rough: bool) -> BudgetSplit:
        kind = SlotSplit if self._is_slotted else BudgetSplit
        return kind(self.broadcast, starts, self.code, self.criterion, rough, self.layout)

    def _fit(
        self, starts: tuple[int, ...], excess: Callable[[Design], float], log_budget: float
    ) -> tuple[Design, float]:
        """One layering's design at which `excess` is zero, and its ln(error rate)."""
        split = self._split(starts, rough=self.rough)

        def fitting_budget(guess: float, step: float, tolerance: float) -> float:
            found = rising_root(
                lambda trial: excess(split.spend(-math.sinh(trial))),
                linearised(guess),
                step=step,
                bounds=_LINEARISED_BOUNDS,
                tolerance=tolerance,
            )
            return -math.sinh(found)

        split.choose_levels(log_budget)
        log_budget = fitting_budget(log_budget, 0.4, 0.05)
        if split.starts_far_off:
            split.balance(log_budget)
            log_budget = fitting_budget(log_budget, 0.4, 0.05)
        split.balance(log_budget)
        log_budget = fitting_budget(log_budget, 0.08, 5e-4)
        design = split.spend(log_budget)
        return design, min(self.log_error(design), log_budget)
