"""What a set of parts costs in cache and power, and their best sizes, without building a plan.

The best sizes are a convex problem, which is solved as a few linear ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachecast.coding.caching.demands import Demand
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.optimize.linear_program import LinearProgram, Term
from cachecast.coding.caching.optimize.memory_sharing import Part
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats, Integers

LN4 = math.log(4)
#: With more parts than this, the program starts with few and takes in those that would help.
_MANY_PARTS = 100


@dataclass(frozen=True, eq=False)
class Costs:
    """What each of V parts caches and sends, in units of the rate of one of its pieces.

    Users are in the paper's order, weakest first.
    """

    #: ``[V]``: each part's level, and its pieces per subfile.
    levels: Integers
    widths: Floats
    #: ``[K, V]``: what each user caches.
    cached: Floats
    #: ``[demands, 2, K, V]``: each layer's column, and its row and column together.
    sent: Floats

    @classmethod
    def of(cls, parts: Sequence[Part], demands: tuple[Demand, ...]) -> "Costs":
        """The costs of at least one part, for these demands."""
        rows, columns = np.stack([part.count_sent(demands) for part in parts], -1).swapaxes(0, 1)
        cached = [[part.count_cached(user) for part in parts] for user in range(parts[0].users)]
        return cls(
            np.array([part.level for part in parts], np.int64),
            np.array([part.width for part in parts], np.float64),
            np.array(cached, np.float64),
            np.stack([columns, rows + columns], axis=1),
        )

    @cached_property
    def in_level(self) -> Floats:
        """``[levels, V]``: 1 where a part is of that level, for the levels that occur."""
        return np.equal.outer(np.unique(self.levels), self.levels).astype(np.float64)

    @cached_property
    def uncached(self) -> Integers:
        """``[levels]``: the part that nobody caches."""
        return np.asarray(np.argmax(self.in_level * ~self.cached.any(axis=0), axis=1))

    def take(self, parts: Integers) -> "Costs":
        """The costs of some of the parts."""
        return Costs(
            self.levels[parts], self.widths[parts], self.cached[:, parts], self.sent[..., parts]
        )


class PowerRecursion:
    """Theorem 3's recursion in logarithms, for a layer per user that all stronger users decode.

    In units of ν_1, let a_k = ln(ν_k + P_k + … + P_K) and f_k(x) = ln(e^x + ν_k − ν_{k+1}). The
    owner needs a_k ≥ column·ln 4 + f_k(a_{k+1}), and the next user needs
    a_k ≥ f_k(message·ln 4 + a_{k+1}). Both are convex in the rates. A plan needs this power, or
    less if some user can stop early.
    """

    def __init__(self, network: Network) -> None:
        noise = np.sort(network.noise)[::-1]
        with np.errstate(divide="ignore"):
            #: ln(ν_k − ν_{k+1}), with ν_{K+1} = 0.
            self.steps: Floats = np.log(noise - np.append(noise[1:], 0)) - math.log(noise[0])

    def log_totals(self, rates: Floats) -> Floats:
        """a_1…a_K, ``[..., K]``, from the rates of the columns and messages, ``[..., 2, K]``."""
        columns, messages = np.moveaxis(LN4 * rates, -2, 0)
        log_totals = np.empty(columns.shape)
        log_totals[..., -1] = columns[..., -1] + self.steps[-1]
        for k in reversed(range(len(self.steps) - 1)):
            later, total = log_totals[..., k + 1], log_totals[..., k]
            total[...] = columns[..., k] + np.logaddexp(later, self.steps[k])
            # Without a row, the next user never needs more than the owner.
            if (messages[..., k] > columns[..., k]).any():
                np.maximum(total, np.logaddexp(messages[..., k] + later, self.steps[k]), out=total)
        return log_totals

    def log_power(self, rates: Floats) -> Floats:
        """a_1 = ln(1 + P/ν_1). Rounding asks for millions, so it recurses on e^a."""
        columns, messages = np.exp(np.minimum(LN4 * np.moveaxis(rates, (-2, -1), (0, 1)), 300))
        total, steps = np.zeros(rates.shape[:-2]), np.exp(self.steps)
        with np.errstate(over="ignore"):
            for column, message, step in zip(
                columns[::-1], messages[::-1], steps[::-1], strict=True
            ):
                total = np.maximum(column * (total + step), message * total + step)
        return np.asarray(np.log(np.clip(total, 1, 1e300)))


@dataclass(frozen=True)
class PartSizes:
    """Sizes that fit the cache, and what they need."""

    #: ``[V]``: the rate of one piece of each part.
    sizes: Floats
    #: ln(1 + P/ν_1) for the worst demand.
    log_power: float
    #: ``[K]``: how fast `log_power` falls with each user's cache.
    cache_prices: Floats
    #: ``[V]``: how fast it rises with each size, when the other sizes make room for it.
    reduced_costs: Floats


class SizeOptimizer:
    """Finds the sizes that need the least power for the worst demand, within the cache.

    Each f_k of the `PowerRecursion` is replaced by tangents, and more are added around each
    solution. A demand joins the linear program when it turns out to be the worst, and a part joins
    when its reduced cost is negative (column generation).
    """

    def __init__(self, network: Network, costs: Costs) -> None:
        self._network, self._costs, self._recursion = network, costs, PowerRecursion(network)
        # `costs` may have one row of `cached` for all users, if their caches are equal.
        self._caches = np.array(network.ordered_caches[: len(costs.cached)])
        # The variables are shares of a subfile, so that all are near 1 whatever N is.
        self._units = np.array(network.subfile_rates)[costs.levels - 1] / costs.widths
        self._has_rows = bool((costs.sent[:, 0] != costs.sent[:, 1]).any())
        #: Per demand in the program: where each f_k has tangents, ``[points, 2, K − 1]``.
        self._tangents: dict[int, Floats] = {}
        self._add_tangents(0, self._units * (1 / costs.in_level.sum(axis=1) @ costs.in_level), 0.4)

    def best(self) -> PartSizes:
        """The best sizes for all the parts."""
        mix = self.solve(np.arange(len(self._units)), math.inf)
        if mix is None:
            raise Impossible(
                f"{self._network.cache_text()}: no way to share it out was found, as the rates or"
                " the noise levels span too many orders of magnitude; bring them closer together"
            )
        return mix

    def solve(self, allowed: Integers, below: float) -> PartSizes | None:
        """The best sizes for the `allowed` parts; None if their `log_power` exceeds `below`."""
        costs = self._costs
        pricing = len(allowed) > _MANY_PARTS and self._has_rows
        parts = costs.uncached if pricing else allowed
        best = None
        for _ in range(100):
            found = self._solve_linear(parts)
            if found is None:
                break
            mix, bound = found
            reduced_costs = (mix.reduced_costs[allowed] * self._units[allowed]).round(12)
            helpful = np.argsort(reduced_costs, kind="stable")[
                : min(40, np.sum(reduced_costs < -1e-9))
            ]
            helpful = np.setdiff1d(allowed[helpful], parts)
            parts = np.union1d(parts, helpful)
            if mix.log_power <= (best.log_power if best else below):
                best = mix
            gap = mix.log_power - bound
            if not len(helpful) and (bound >= below or gap <= 2e-10 * bound + 1e-13):
                break
            powers = self._recursion.log_power(costs.sent @ mix.sizes)
            # A tangent at a distance h is off by at most h²/8, so the gap tells how near we are.
            spacing = 0.05 if len(helpful) else min(0.1, math.sqrt(gap) / 3)
            added = [
                self._add_tangents(int(demand), mix.sizes, spacing)
                for demand in np.argsort(-powers.round(13), kind="stable")[:3]
                if powers[demand] > bound
            ]
            if not len(helpful) and not any(added):
                break
        return best

    def _add_tangents(self, demand: int, sizes: Floats, spacing: float) -> bool:
        """False if the program already has tangents about as near as these."""
        rates = self._costs.sent[demand] @ sizes
        later = self._recursion.log_totals(rates)[1:]
        centre = np.array([later, later + LN4 * rates[1, :-1]])
        old = self._tangents.get(demand, np.zeros((0, *centre.shape)))
        if len(old) and (np.abs(old - centre).min(axis=0) <= spacing / 2).all():
            return False
        points = centre + spacing * np.array([-4, -2, -1, 0, 1, 2, 4])[:, None, None]
        self._tangents[demand] = np.concatenate([old, points])
        return True

    def _solve_linear(self, parts: Integers) -> tuple[PartSizes, float] | None:
        """The best sizes for these parts under the tangents, and their lower bound on the power."""
        costs, units = self._costs, self._units
        program = LinearProgram()
        shares = program.variables(len(parts), at_least=0)
        worst = int(program.variables(1)[0])
        scales = np.where(self._caches > 0, self._caches, 1.0)
        blocks: list[tuple[slice, Floats]] = []

        def require(per_share: Floats, *others: Term, at_most: float | Floats) -> None:
            rows = program.require((shares, per_share[:, parts]), *others, at_most=at_most)
            blocks.append((rows, per_share))

        require(costs.cached * units / scales[:, None], at_most=self._caches / scales)
        require(-costs.in_level, at_most=-1)
        steps = self._recursion.steps
        for demand, points in self._tangents.items():
            columns, messages = LN4 * costs.sent[demand] * units
            log_totals = np.append(worst, program.variables(len(steps) - 1))[:, None]
            # What the owner faces: f_k(a_{k+1}), and for the last user its noise alone.
            faced = np.append(program.variables(len(steps) - 1), program.variables(1, steps[-1]))
            require(columns, (faced[:, None], 1), (log_totals, -1), at_most=0)
            program.require_above_curve(faced[:-1], log_totals[1:, 0], points[:, 0], steps[:-1])
            if self._has_rows:
                heard = program.variables(len(steps) - 1)
                require(messages[:-1], (log_totals[1:], 1), (heard[:, None], -1), at_most=0)
                program.require_above_curve(log_totals[:-1, 0], heard, points[:, 1], steps[:-1])
        found = program.minimise(worst)
        if found is None:
            return None
        solution, prices = found
        sizes = self._tidy(np.bincount(parts, solution[shares], len(units)).astype(np.float64))
        power = float(self._recursion.log_power(costs.sent @ sizes).max())
        reduced_costs = (
            np.sum([prices[rows] @ per_share for rows, per_share in blocks], axis=0) / units
        )
        cache_prices = prices[blocks[0][0]] / scales
        return PartSizes(sizes, power, cache_prices, reduced_costs), float(solution[worst])

    def _tidy(self, shares: Floats) -> Floats:
        """Remove the solver's rounding errors.

        Tiny shares become 0, each subfile's shares add up to 1, and the caches do not overflow.
        """
        costs, units = self._costs, self._units
        held = costs.cached.max(axis=0) * units * shares
        shares = np.where((shares > 1e-10) | (held > 1e-10 * self._caches.max()), shares, 0)
        shares[costs.cached[self._caches == 0].any(axis=0)] = 0
        shares /= costs.in_level @ shares @ costs.in_level
        used = costs.cached @ (shares * units)
        overfull = used > self._caches * (1 + 1e-12)
        if overfull.any():
            fitting = (self._caches[overfull] / used[overfull]).min()
            shares *= fitting
            shares[costs.uncached] += 1 - fitting
        sizes: Floats = shares * units
        return sizes
