"""Whole bits for the pieces of a placement, chosen so that rounding costs little power.

Rounding each piece down would leave 6 bits of a 16-bit subfile in 10 pieces uncached, and their
share of the cache idle. A beam search moves such bits to other parts, and spends the cache.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.caching.network import SLACK, Network, bits_covering, bits_within, choose
from cachecast.coding.caching.optimize.part_sizes import Costs, PowerRecursion, SizeOptimizer
from cachecast.phy.kernels.arrays import Floats, Integers

#: The beam's width times the square of the number of parts, which sets a search's time.
_EFFORT = 2_500_000
_SPARE_PARTS = 8
#: The sizes that are tried, from the ideal one rounded down.
_STEPS = np.array([-24, -16, -12, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 12, 16])
#: The searches that are tried in turn. Each runs only if rounding still adds more than the first
#: number's share to the power (0.002 dB, then 0.5 dB). It counts free cache as worth the second
#: number times its price, since whole pieces seldom fill it.
_SEARCHES = ((5e-4, 0.7), (0.12, 0.4), (0.12, 0.9))


def subfile_bits(network: Network, blocklength: int) -> list[int]:
    """⌈n·R_ℓ⌉ for each level."""
    return [bits_covering(rate, blocklength) for rate in network.subfile_rates]


def round_to_bits(
    network: Network, costs: Costs, sizes: Floats, bits: Sequence[int], blocklength: int
) -> Integers:
    """The bits of one piece of each part, near `sizes`, for subfiles of `bits` bits by level.

    The caches hold at most ⌊n·M_k⌋ bits. No demand needs less power than it does with `sizes`.
    """
    whole = replace(
        network,
        subfile_rates=tuple(size / blocklength for size in bits),
        user_caches=tuple(bits_within(m, blocklength) / blocklength for m in network.user_caches),
    )
    room = np.array([bits_within(size, blocklength) for size in network.ordered_caches])
    recursion = PowerRecursion(network)
    targets = recursion.log_power(costs.sent @ sizes)
    problem = _Rounding(
        recursion, costs, np.array(bits)[np.unique(costs.levels) - 1], room, blocklength
    )
    ideal = sizes * blocklength
    ideal[costs.uncached] = 0
    best = np.floor(ideal * (1 + 1e-12) + SLACK)
    if not problem.fits(best):
        best = np.floor(ideal * (1 - 2 * SLACK))
    for tolerated, cache_value in _SEARCHES:
        loss = problem.log_powers(best).max() - targets.max()
        if room.any() and loss > -tolerated * np.expm1(-targets.max()):
            found = _search(problem, whole, ideal, targets, cache_value)
            best = _best_without_undercutting(problem, found, best, targets)
    return problem.filled(best).astype(np.int64)


def _best_without_undercutting(
    problem: "_Rounding", found: Floats, best: Floats, targets: Floats
) -> Floats:
    """The best candidate with which no demand needs less than its target, or else `best`.

    The targets are the powers before rounding. Gaps are measured from those, so rounding must not
    lower them. A candidate that does is tried again with one bit less in each of its parts in turn.
    """
    least = problem.log_powers(best).max()
    for _ in range(30):
        powers = problem.log_powers(found)
        # Of two that need the same power, the one with fewer parts makes the plainer plan.
        scores = powers.max(axis=1).round(12) + 1e-12 * np.count_nonzero(found, axis=1)
        undercuts = np.maximum(targets * (1 - 1e-12) - powers, 0).max(axis=1)
        allowed = np.where(undercuts > 0, np.inf, scores)
        if allowed.min(initial=np.inf) < least:
            best, least = found[np.argmin(allowed)], allowed.min()
        order = np.argsort((scores + 3 * undercuts).round(12), kind="stable")
        found = found[order[scores[order] < least][:30]]
        candidates, parts = np.nonzero(found)
        if not len(parts):
            break
        found = found[candidates]
        found[np.arange(len(parts)), parts] -= 1
        found = _without_repeats(found, found[:, found.any(axis=0)])
    return best


@dataclass(frozen=True)
class _Rounding:
    """Judges candidates, ``[..., V]``: the bits of each cached piece, and 0 for uncached ones."""

    recursion: PowerRecursion
    costs: Costs
    #: ``[levels]``: the bits of a subfile.
    bits: Integers
    #: ``[K]``: the bits that each cache may hold.
    room: Integers
    blocklength: int

    def left_over(self, candidates: Floats) -> Floats:
        """``[..., levels]``: the bits of a subfile that are in no cached piece."""
        return self.bits - candidates @ (self.costs.in_level * self.costs.widths).T

    def free(self, candidates: Floats) -> Floats:
        """``[..., K]``: the bits that each cache could still take."""
        return self.room - candidates @ self.costs.cached.T

    def fits(self, candidates: Floats) -> NDArray[np.bool_]:
        """Whether neither a subfile nor a cache overflows."""
        spare = np.concatenate([self.left_over(candidates), self.free(candidates)], axis=-1)
        return np.asarray(spare.min(axis=-1) >= 0)

    def filled(self, candidates: Floats) -> Floats:
        """With the left-over bits as the uncached pieces."""
        sizes = candidates.copy()
        sizes[..., self.costs.uncached] = self.left_over(candidates)
        return sizes

    def log_powers(self, candidates: Floats) -> Floats:
        """``[..., demands]``."""
        rates = np.tensordot(self.filled(candidates) / self.blocklength, self.costs.sent, (-1, -1))
        return self.recursion.log_power(rates)


def _search(
    problem: _Rounding, whole: Network, ideal: Floats, targets: Floats, cache_value: float
) -> Floats:
    """The candidates that a beam search finds, all of which fit.

    The sizes are fixed one at a time, level by level, starting with the parts of most pieces.
    A candidate is judged with its unsettled sizes at their ideal values. It is charged for the
    cache and the subfile bits that it uses, at the prices of the best mix without whole bits.
    """
    mix = SizeOptimizer(whole, problem.costs).best()
    reduced_costs = (mix.reduced_costs / problem.costs.widths / problem.blocklength).round(12)
    parts = _shortlist(problem, reduced_costs, ideal)
    costs, reduced_costs, unsettled = problem.costs.take(parts), reduced_costs[parts], ideal[parts]
    _, judged = np.unique(costs.sent, axis=0, return_index=True)
    judged = judged[targets[judged] >= targets.max() + 0.05 * np.expm1(-targets.max())]
    problem = replace(problem, costs=replace(costs, sent=costs.sent[judged]))
    cache_prices = mix.cache_prices / problem.blocklength
    subfiles = np.array([choose(whole.files, level) for level in costs.levels.tolist()], float)
    order = np.lexsort((-costs.cached.sum(axis=0), -costs.widths, costs.levels, -subfiles))
    open_parts = costs.in_level > 0
    beam, width = np.zeros((1, len(parts))), min(max(_EFFORT // len(parts) ** 2, 20), 2000)
    for part in order[~np.isin(order, costs.uncached)]:
        nearest, unsettled[part], open_parts[:, part] = np.floor(unsettled[part]), 0, False
        choices = np.unique(np.maximum(nearest + _STEPS, 0))
        beam = np.repeat(beam, len(choices), axis=0)
        beam[:, part] = np.resize(choices, len(beam))
        beam = beam[problem.fits(beam)]
        needed = np.maximum(costs.cached @ unsettled, SLACK)
        shares = np.minimum(problem.free(beam) / needed, 1).mean(axis=1)
        projected = beam + shares[:, None] * unsettled
        free, left_over = problem.free(projected), problem.left_over(projected)
        cheapest = np.where(open_parts, reduced_costs, np.inf).min(axis=1)
        scores = problem.log_powers(projected).max(axis=1) - targets.max()
        scores -= cache_value * free @ cache_prices
        scores += np.maximum(-free, 0).sum(axis=1) * cache_prices.mean()
        scores -= left_over @ reduced_costs[costs.uncached] - np.maximum(left_over, 0) @ cheapest
        # Rounded, so that a tie falls the same way in every process, whatever its BLAS does.
        beam = beam[np.argsort(np.abs(scores).round(12), kind="stable")]
        if len(beam) > width:
            # Of those that leave the same room, only the best can win.
            left_over = problem.left_over(beam)[:, open_parts.sum(axis=1) > 1]
            beam = _without_repeats(beam, np.hstack([problem.free(beam), left_over]))[:width]
    found = np.zeros((len(beam), len(ideal)))
    found[:, parts] = beam
    return found


def _shortlist(problem: _Rounding, reduced_costs: Floats, ideal: Floats) -> Integers:
    """The parts in use, those that treat all users alike, and each level's cheapest others."""
    costs = problem.costs
    possible = problem.fits(np.eye(len(ideal)))
    chosen = (ideal > 0) | possible & (costs.cached == costs.cached[0]).all(axis=0)
    for own in costs.in_level > 0:
        for narrow in (costs.widths == 1, costs.widths > 1):
            others = np.flatnonzero(own & narrow & possible & ~chosen)
            chosen[others[np.argsort(reduced_costs[others], kind="stable")[:_SPARE_PARTS]]] = True
    return np.flatnonzero(chosen)


def _without_repeats(candidates: Floats, keys: Floats) -> Floats:
    """The first candidate for each row of `keys`."""
    # The keys are whole numbers, and sorting a 64-bit hash of each row is quicker than the rows.
    factors = np.random.default_rng(0).integers(2**63, size=keys.shape[1])
    _, first = np.unique(keys.astype(np.int64) @ factors, return_index=True)
    return candidates[np.sort(first)]
