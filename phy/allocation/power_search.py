"""The best powers for a design whose layers, slots and variants are given, found on its curves."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cachecast.phy.code_interface import Predictor
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.design import Design
from cachecast.phy.design.error_curves import Corrections, Errors
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.roots import rising_root

#: The curves are tabulated at most this often for one proposal. Each time, the ratios of the powers
#: move by at most the step in their logarithms, and the work ends once it would gain under 0.01 dB.
_MOST_TABLES, _LARGEST_STEP, _TOLERANCE = 12, 1.0, 2e-3
#: ln(total power) moves by at most the first from one table to the next. Over several fades, a
#: table holds only near its own power, so a move by more than the second needs a new one.
_LARGEST_SCALING, _SETTLED_SCALING = 3.0, 0.03
#: What a miss of the error rate costs, in ln(power) for each nat. A flatter curve is a floor.
_PRICE_OF_A_MISS = 50.0


class Goal(NamedTuple):
    """The total power at which to err least or, if that is None, the error rate to meet."""

    power: float | None
    log_error: float = -math.inf

    def cost(self, log_power: float, log_error: float) -> float:
        if self.power is not None:
            return log_error
        return log_power + _PRICE_OF_A_MISS * max(log_error - self.log_error, 0.0)


class Optimum(NamedTuple):
    """A design, its cost for some goal, and its curves without any correction."""

    cost: float
    design: Design
    errors: Errors


@dataclass(frozen=True)
class PowerSearch:
    """Minimises a goal's cost by the code's predictions, as measurements have corrected them."""

    code: Predictor
    criterion: Criterion
    corrections: Corrections = field(default_factory=dict)

    def optimised(self, goal: Goal, proposal: Design) -> Optimum:
        """The proposal with its best powers. A step is kept only if the code confirms its gain."""
        best, step = self._settled(goal, proposal), _LARGEST_STEP
        for _ in range(_MOST_TABLES):
            design, cost = self._best_powers(goal, best.design, best.errors, step)
            if not cost < best.cost - _TOLERANCE * max(abs(best.cost) * bool(goal.power) / 5, 1):
                break
            trial = self._settled(goal, design)
            if trial.cost < best.cost:
                best = trial
            else:
                step = float(np.ptp(np.log(np.divide(design.powers, best.design.powers)))) / 5
        return best

    def moved(self, goal: Goal, design: Design, errors: Errors) -> Design:
        """The best powers by these curves alone, however far away. The code is not asked."""
        corrected, powers = errors.corrected(self.corrections), np.array(design.powers)
        log_strictness = self.criterion.log_strictness(len(errors.curves))

        def evenly(level: float) -> Floats:
            return corrected.powers_for(-math.sinh(level) - log_strictness, powers)

        def surplus(level: float) -> float:
            if goal.power:
                return math.log(evenly(level).sum() / goal.power)
            return goal.log_error - float(self._log_errors(corrected, evenly(level))[0].max())

        def cost(start: Floats) -> float:
            start = start * (goal.power or start.sum()) / start.sum()
            return goal.cost(math.log(start.sum()), self._log_errors(corrected, start)[0].max())

        # Steep curves leave a narrow valley, which a search finds only if it starts there.
        even = evenly(rising_root(surplus, 2.0, step=0.5, bounds=(1e-3, 25.0), tolerance=1e-4))
        start = replace(design, powers=tuple(min(even, powers, key=cost).tolist()))
        return self._best_powers(goal, start, errors, _LARGEST_SCALING)[0]

    def log_error(self, design: Design, errors: Errors) -> tuple[float, float]:
        """ln of the criterion's rate, and how steeply it falls with ln(total power)."""
        values, gradients = self._log_errors(errors.corrected(self.corrections), design.powers)
        # With a target for each user, all those near the worst one share the power.
        shares = np.exp(10 * (values - values.max()))
        return float(values.max()), float(-shares @ gradients.sum(axis=1) / shares.sum())

    def _settled(self, goal: Goal, design: Design) -> Optimum:
        """The design with new curves, and with all powers scaled alike to meet the goal."""
        for _ in range(_MOST_TABLES):
            design = replace(design, design_scale=1.0)
            errors, powers = design.channel.errors(design, self.code), np.array(design.powers)
            corrected = errors.corrected(self.corrections)

            def log_error(scaling: float, errors: Errors = corrected, at: Any = powers) -> float:
                return float(self._log_errors(errors, at * math.exp(scaling))[0].max())

            if goal.power is not None:
                return Optimum(log_error(0.0), design, errors)
            bounds = -_LARGEST_SCALING, _LARGEST_SCALING
            scaling = rising_root(
                lambda x: goal.log_error - log_error(x), 0, step=0.1, bounds=bounds, tolerance=1e-6
            )
            on_floor = scaling == bounds[1] and log_error(0.0) - log_error(scaling) < 0.1
            scaling *= not on_floor
            design = replace(design, powers=tuple((powers * math.exp(scaling)).tolist()))
            if abs(scaling) < _SETTLED_SCALING:
                break
        return Optimum(goal.cost(math.log(design.power), log_error(scaling)), design, errors)

    def _best_powers(
        self, goal: Goal, start: Design, errors: Errors, step: float
    ) -> tuple[Design, float]:
        """The best powers within `step` of the start by these curves, and their cost."""
        from scipy.optimize import minimize

        # The unknowns are ln of each power over its start, and an upper limit on ln(error rate).
        # The first are multiplied by the curves' steepness, so that all have a like effect.
        first, errors = np.array(start.powers), errors.corrected(self.corrections)
        first *= (goal.power or first.sum()) / first.sum()
        scale = max(float(np.abs(self._log_errors(errors, first)[1]).max()), 1.0)

        @functools.lru_cache(1)
        def evaluate(*changes: float) -> tuple[Floats, Floats, Floats, Floats]:
            """The powers, the errors and their gradients, and the gradient of ln(total power)."""
            powers = first * np.exp(np.divide(changes, scale))
            powers *= (goal.power or powers.sum()) / powers.sum()
            log_errors, gradients = self._log_errors(errors, powers)
            shares = powers / powers.sum()
            if goal.power:
                gradients = gradients - gradients.sum(axis=1, keepdims=True) * shares
            return powers, log_errors, gradients / scale, shares

        def objective(x: Floats) -> tuple[float, Floats]:
            powers, _, _, shares = evaluate(*x[:-1])
            if goal.power:
                return x[-1], np.append(0 * shares, 1.0)
            cost = goal.cost(math.log(powers.sum()), x[-1])
            return scale * cost, np.append(shares, scale * _PRICE_OF_A_MISS)

        limit: Any = {
            "type": "ineq",
            "fun": lambda x: x[-1] - evaluate(*x[:-1])[1],
            "jac": lambda x: np.insert(-evaluate(*x[:-1])[2], len(first), 1.0, axis=1),
        }
        unchanged = np.zeros(len(first))
        at_start = evaluate(*unchanged)[1].max()
        found = minimize(
            objective,
            np.append(unchanged, max(at_start, goal.log_error)),
            jac=True,
            method="SLSQP",
            bounds=[(-step * scale, step * scale)] * len(first) + [(goal.log_error, math.inf)],
            constraints=limit,
            options={"ftol": 5e-4, "maxiter": 60},
        )
        powers, log_errors, _, _ = evaluate(*found.x[:-1])
        # What the search leaves of a miss is taken up by `_settled`, at far less than its price.
        reached = float(log_errors.max())
        reached = min(reached, goal.log_error) if reached < goal.log_error + 0.05 else reached
        cost, before = (
            goal.cost(math.log(powers.sum()), reached),
            goal.cost(math.log(first.sum()), at_start),
        )
        best = tuple((powers if cost < before else first).tolist())
        return replace(start, powers=best, design_scale=1.0), min(cost, before)

    def _log_errors(self, errors: Errors, powers: ArrayLike) -> tuple[Floats, Floats]:
        """ln of the rates whose largest is the criterion's, and their gradients in ln(powers)."""
        users = [user for user, curves in enumerate(errors.curves) if curves]
        found = (errors.log_error(user, np.asarray(powers)) for user in users)
        values, gradients = zip(*found, strict=True)
        log_errors = values + self.criterion.log_strictness(len(errors.curves))[users]
        if self.criterion.each_user:
            return log_errors, np.array(gradients)
        total = np.logaddexp.reduce(log_errors, keepdims=True)
        return total, np.exp(log_errors - total)[None] @ gradients
