"""Turn an error budget into powers, for one layering.

Each layer gets a share of the budget. From the last layer backwards, each then takes the least
power at which its predicted errors, summed over its listeners, meet that share. The shares then
move towards the optimum.
"""

import functools
import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from cachecast.phy.allocation.layer_power import LayerPower, LayerProblem
from cachecast.phy.allocation.layering import candidate_layerings
from cachecast.phy.broadcast import Broadcast
from cachecast.phy.code_interface import Interferer, Predictor
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.design import Design
from cachecast.phy.kernels.arrays import Floats

#: No user's weight falls below this, so that it can come back.
_LEAST_WEIGHT = 1e-6
#: For the worst user: the rounds of balancing, and the share of each round's step that is taken.
#: Full steps overshoot where errors are common, and the powers then jump about with the budget.
_ROUNDS, _DAMPING = 4, 0.7
_WEIGHT_STEPS = 30


@dataclass(eq=False)
class BudgetSplit:
    """The layers' shares of an error budget, improved step by step.

    The budget is a weighted sum of the users' errors. For "any user" every weight is 1. For the
    worst user the weights add up to 1, and end up on those users who are equally worst.
    """

    #: The per-user layers, and those among them at which the layers that are sent begin.
    per_user: Broadcast
    starts: tuple[int, ...]
    code: Predictor
    criterion: Criterion
    #: See `LayerProblem.rough`.
    rough: bool = False
    #: A design whose time slots are to be kept.
    layout: Design | None = None

    def __post_init__(self) -> None:
        self._broadcast = self.per_user.merged(self.starts)
        users, layers = len(self.per_user.noise), len(self.starts)
        self._log_shares = np.full(layers, -math.log(layers))
        self._weights = np.full(users, 1 / users if self.criterion.each_user else 1.0)
        self._log_strictness = self.criterion.log_strictness(users)
        self._solved: dict[int, tuple[LayerProblem, LayerPower]] = {}
        self._levels: tuple[int | None, ...] = (None,) * layers

    @property
    def _log_weights(self) -> Floats:
        return np.asarray(np.log(self._weights) + self._log_strictness)

    @property
    def starts_far_off(self) -> bool:
        """Whether the first `balance` may move the budget that fits a power by much."""
        return False

    def layerings(self, log_budget: float) -> list[tuple[int, ...]]:
        """A few layerings that promise to need the least power, if this one is per-user."""
        return candidate_layerings(self.per_user, self.code, self.criterion, log_budget)

    def choose_levels(self, log_budget: float) -> None:
        """Fix each layer's constellation, changing one at a time while the total power falls.

        The constellation that needs the least power for itself may be far from the best: a denser
        one is harder on the earlier layers, by more than 2 dB in a chain of five.
        """
        offered = [
            sorted({variant.levels for variant in self.code.variants(shape, log_budget + share)})
            for shape, share in zip(self._broadcast.shapes, self._log_shares, strict=True)
        ]
        if all(len(levels) == 1 for levels in offered):
            self._levels = (None,) * len(offered)
            return

        @functools.cache
        def power(levels: tuple[int, ...]) -> float:
            self._levels = levels
            return self.spend(log_budget).power

        self._levels = (None,) * len(offered)
        own_best = tuple(variant.levels for variant in self.spend(log_budget).variants)
        sparsest = tuple(levels[0] for levels in offered)
        best, before = min(own_best, sparsest, key=power), None
        while best != before:
            before = best
            for layer in reversed(range(len(offered))):
                changed = [(*best[:layer], levels, *best[layer + 1 :]) for levels in offered[layer]]
                best = min(best, *changed, key=power)
        self._levels = best

    def spend(self, log_budget: float) -> Design:
        """The design in which each layer just meets its share of e^log_budget."""
        interferers: dict[int, Interferer] = {}
        log_weights = self._log_weights
        for layer in reversed(range(len(self.starts))):
            later = tuple(interferers[j] for j in self._broadcast.interferers(layer))
            problem = LayerProblem(
                self.code, self._broadcast, layer, later, log_weights, self.rough
            )
            guess = self._solved[layer][1] if layer in self._solved else None
            found = problem.solve(log_budget + self._log_shares[layer], guess, self._levels[layer])
            self._solved[layer] = problem, found
            interferers[layer] = self.code.interferer(found.power, found.variant)
        layers = [self._solved[layer][1] for layer in range(len(self.starts))]
        powers, variants = (found.power for found in layers), (found.variant for found in layers)
        return Design(self._broadcast, self.starts, tuple(powers), tuple(variants))

    def balance(self, log_budget: float) -> None:
        """Move the shares towards those that need the least total power at this budget."""
        self.choose_levels(log_budget)
        if not self.criterion.each_user:
            for _ in range(2 if len(self.starts) > 1 else 0):
                self.spend(log_budget)
                self._log_shares = self._best_log_shares()
            return
        for turn in range(_ROUNDS):
            log_errors = self.spend(log_budget).log_errors(self.code)
            step = self._best_log_shares() - self._log_shares
            log_shares = self._log_shares + step * (_DAMPING if turn else 1)
            self._log_shares = log_shares - np.logaddexp.reduce(log_shares)
            self._weigh_users(log_errors + self._log_strictness[:, None])

    def _weigh_users(self, log_errors: Floats) -> None:
        """Find the weights at which no user's errors exceed the budget.

        They are the Lagrange multipliers of those constraints. Within a layer the users' errors
        are taken to keep their ratios, so the code need not be asked again. Each step multiplies
        a weight by that user's errors over the budget, as the Blahut–Arimoto algorithm does.
        """
        decided = np.isfinite(log_errors.max(axis=0))
        ratios = np.exp(log_errors[:, decided] - log_errors[:, decided].max(axis=0))
        shares = np.exp(self._log_shares[decided])
        for _ in range(_WEIGHT_STEPS if decided.any() else 0):
            weights = self._weights * (ratios @ (shares / (self._weights @ ratios)))
            self._weights = np.maximum(weights, _LEAST_WEIGHT * shares.min() + 1e-300)

    def _best_log_shares(self) -> Floats:
        """At the optimum, a layer's share is in proportion to −∂(total power)/∂(ln its error)."""
        log_costs = []
        for layer, log_price in enumerate(self._log_prices()):
            problem, found = self._solved[layer]
            nudge = 0.2 / math.sqrt(self._broadcast.shapes[layer].blocklength)
            below, above = (
                problem.log_error(found.power * math.exp(side * nudge), found.variant)
                for side in (-1, 1)
            )
            steepness = (below - above) / nudge
            if not 0 < steepness < math.inf:
                return self._log_shares
            log_costs.append(log_price + math.log(found.power / steepness))
        shares: Floats = np.array(log_costs) - np.logaddexp.reduce(log_costs)
        return shares

    def _log_prices(self) -> list[float]:
        """ln of the total power that one more unit of each layer's own power costs.

        Power given to a later layer is interference, which every earlier one must overcome.
        """
        sinrs = (self._solved[layer][1].sinr for layer in range(len(self.starts) - 1))
        return list(accumulate(map(math.log1p, sinrs), initial=0.0))
