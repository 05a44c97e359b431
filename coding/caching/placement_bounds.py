"""Converses for serving every demand from one placement: any placement, or an uncoded one.

docs/bounds.md states and proves them. Each is the least power that a linear program allows. Its
variables describe the caches, and give r(U) for each set U of users: the rate that the last of them
must take from the channel, given the others' files and all their caches. Every order of the users
then needs the power of a degraded broadcast channel at those rates.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from cachecast.coding.caching.bounds import lower_bound
from cachecast.coding.caching.network import Network, choose
from cachecast.coding.caching.optimize.linear_program import LinearProgram, Term
from cachecast.coding.caching.optimize.part_sizes import LN4
from cachecast.phy.kernels.arrays import Floats, Integers

#: Up to this many users, every set of them is in the program.
_MAX_USERS = 5
#: With more, the weakest are put into groups in each of these ways: (groups, most users in each).
_GROUPINGS = ((5, 1), (3, 3), (2, 6), (1, 31))
#: About the most entropies h(j, m, U) in one program, which then takes up to a second.
_MAX_ENTROPIES = 1200
#: Tangents are added until the power is within this share of its limit, or for so many rounds.
_TOLERANCE, _ROUNDS = 1e-5, 20

_choose = np.vectorize(choose, otypes=[float])


@lru_cache(maxsize=1024)
def any_placement_bound(network: Network) -> float:
    """No scheme serves every demand with less power as n → ∞. It is at least Theorem 1."""
    network.check_equal_subfiles("the bound for any placement")
    return max(lower_bound(network), _least_power(network, _entropies))


def uncoded_placement_bound(network: Network) -> float:
    """The same for the schemes whose caches hold bits of the library as they are."""
    network.check_equal_subfiles("the bound for uncoded placement")
    return max(any_placement_bound(network), _least_power(network, _uncoded_shares))


@lru_cache(maxsize=1024)
def finite_placement_bound(network: Network, blocklength: int, errors: tuple[float, ...]) -> float:
    """No scheme of this blocklength serves every demand with less mean power. It may be 0.

    User k may fail at the rate `errors[k]`. The rates of `network` must be those of whole bits.
    """
    rates = np.array(errors)[:, None]
    chance = np.minimum(rates, 0.5)
    binary_entropy = -chance * np.log2(chance) - (1 - chance) * np.log2(1 - chance)
    given = np.array([network.rate_given(known) for known in range(network.files)])
    return _least_power(network, _entropies, binary_entropy / blocklength + rates * given)


@dataclass(frozen=True)
class _Groups:
    """Users in groups, where each has the best of its group's noises, caches and error rates.

    Users of one group are then alike, so a set of users is a count for each group.
    """

    network: Network
    members: Sequence[Integers]

    @property
    def sizes(self) -> Integers:
        """``[groups]``."""
        return np.array([len(users) for users in self.members])

    @property
    def longest_chain(self) -> int:
        """The most users who can ask for distinct files."""
        return min(self.network.files, int(self.sizes.sum()))

    @cached_property
    def sets(self) -> Integers:
        """``[sets, groups]``: every set of users, the empty one first."""
        return np.array(list(np.ndindex(*self.sizes + 1)))

    @cached_property
    def chained(self) -> Integers:
        """The indices of the sets whose users can ask for distinct files."""
        return np.flatnonzero(self.sets.sum(axis=1) <= self.longest_chain)

    def largest(self, per_user: Sequence[float] | Floats) -> Floats:
        """``[groups, …]``: the largest value in each group."""
        return np.array([np.asarray(per_user)[users].max(axis=0) for users in self.members])


#: Adds variables and constraints for a kind of placement. Returns r(U) for `chained[1:]`.
_Placements = Callable[[LinearProgram, _Groups], Term]


def _least_power(network: Network, placements: _Placements, fano: Floats | None = None) -> float:
    """The best of the groupings' bounds. `fano[k, j − 1]` is δ for user k in place j of a chain."""
    if not network.levels:
        return 0.0
    if fano is None:
        fano = np.zeros((network.users, network.files))
    order = np.array(network.weakest_first)
    shapes = _GROUPINGS if network.users > _MAX_USERS else [(network.users, 1)]
    log_power = 0.0
    for count, size in shapes:
        groups = _Groups(network, np.array_split(order[: count * size], count))
        # The program for uncoded placement is much quicker, and the other never gives more.
        is_screened = log_power > 0 and placements is not _uncoded_shares
        if not is_screened or _least_log_power(groups, _uncoded_shares, fano) > log_power:
            log_power = max(log_power, _least_log_power(groups, placements, fano))
    with np.errstate(over="ignore"):
        return float(max(network.noise) * np.expm1(log_power))


def _least_log_power(groups: _Groups, placements: _Placements, fano: Floats) -> float:
    """A lower bound on a(∅) = ln(1 + P/ν_1), with all noises in units of the largest, ν_1.

    Let ν(U) be the least noise in U. A *link* adds one user to U, which gives V, and requires
    a(U) ≥ ln(e^a(V)·4^(r(V) − δ) + ν(U) − ν(V)). Every chain is a path of links from ∅.
    """
    network, program = groups.network, LinearProgram()
    rates = placements(program, groups)
    sets = groups.sets[groups.chained]
    gains = groups.largest(max(network.noise) / np.array(network.noise))
    noise = 1 / np.where(sets > 0, gains, 1).max(axis=1)
    without_caches = LN4 * math.fsum(map(network.rate_given, range(groups.longest_chain)))
    totals = program.variables(len(sets), np.log(noise), without_caches)

    added = sets - sets[:, None]
    before, after = np.nonzero(np.abs(added).sum(axis=-1) * added.sum(axis=-1) == 1)
    forgiven = groups.largest(fano)[added[before, after].argmax(axis=1), sets[before].sum(axis=1)]
    # For each link, the exponent a(V) + (r(V) − δ)·ln 4.
    exponents = program.variables(len(after), np.log(noise[after]) - LN4 * forgiven, without_caches)
    variables, weights = (each[after - 1] for each in np.broadcast_arrays(*rates))
    program.require(
        (variables, LN4 * weights),
        (totals[after, None], 1),
        (exponents[:, None], -1),
        at_most=LN4 * forgiven,
    )
    with np.errstate(divide="ignore"):
        steps = np.log(noise[before] - noise[after])

    def add_tangents(links: Integers, points: Floats) -> None:
        program.require_above_curve(
            totals[before[links]], exponents[links], points[links], steps[links]
        )

    # A link that keeps the noise is a straight line, and needs only one tangent.
    add_tangents(np.arange(len(after)), np.log(noise[after]))
    for share in (0.1, 0.25, 0.5, 1):
        add_tangents(np.flatnonzero(steps > -np.inf), np.log(noise[after]) + share * without_caches)
    for _ in range(_ROUNDS):
        solution, bound = program.bound_minimum(totals[0])
        rises = LN4 * ((solution[variables] * weights).sum(axis=1) - forgiven)
        exact = np.log(noise)
        for _ in range(groups.longest_chain):
            np.maximum.at(exact, before, np.logaddexp(exact[after] + rises, steps))
        points = solution[exponents]
        short = np.flatnonzero(np.logaddexp(points, steps) > solution[totals[before]] + 1e-7)
        if not len(short) or exact[0] - bound <= -_TOLERANCE * math.expm1(-exact[0]):
            break
        add_tangents(short, points)
    return bound


def _uncoded_shares(program: LinearProgram, groups: _Groups) -> Term:
    """A variable for each level and set T: the share of a subfile that exactly the users T hold."""
    network, sets, sizes = groups.network, groups.sets, groups.sizes
    levels = np.array(network.levels)
    rates = np.array(network.subfile_rates)[levels - 1]
    shares = program.variables(len(levels) * len(sets), 0, 1)
    program.require((shares.reshape(len(levels), -1), -1), at_most=-1)
    held = np.kron(_choose(network.files, levels) * rates, (sets / sizes).T)
    program.require((shares, held), at_most=groups.largest(network.user_caches))
    chained = sets[groups.chained[1:], None]
    new = _choose(network.files - chained.sum(axis=-1), levels - 1) * rates
    not_held = (_choose(sizes - chained, sets) / _choose(sizes, sets)).prod(axis=-1)
    return shares, np.einsum("ul,ut->ult", new, not_held).reshape(len(chained), -1)


def _entropies(program: LinearProgram, groups: _Groups) -> Term:
    """The variables h(j, m, U): the entropy of j files, the levels from m up, and the caches U."""
    network, sets, files = groups.network, groups.sets, groups.network.files
    # The values of j and of m that are kept, each in the order in which h grows. No chain
    # may reach a jump in j, which would count several files as one.
    known = np.append(np.arange(min(files, max(groups.longest_chain + 1, _MAX_USERS))), files)
    kept = max(_MAX_ENTROPIES // (len(sets) * len(known)), 1)
    lowest = np.array([files + 1, *reversed(network.levels[:kept])])

    levels = np.arange(1, files + 1)
    outside = _choose(files - known[:, None], levels) * network.subfile_rates
    left = outside @ (levels[:, None] < lowest)
    library, least = left[0, 0], np.repeat(left[0, 0] - left, len(sets))
    caches = np.resize(sets @ groups.largest(network.user_caches), len(least))
    h = program.variables(len(least), least, np.minimum(least + caches, library))
    h = h.reshape(*left.shape, len(sets))
    # Beside j files, the levels above N − j add nothing.
    h = np.where((lowest > files - known[:, None])[..., None], h[:, :1], h)

    _require_submodular(program, h.reshape(*left.shape, *groups.sizes + 1), len(known) > files)
    for j in known[:-1]:
        # Shearer's inequality. Each i goes up to the next value of m that is kept.
        raised = np.searchsorted(-lowest, -levels[: files - j], side="right") - 1
        for m in range(len(lowest) - 1):
            terms = h[j, np.maximum(raised, m)].T
            program.require((terms, 1 / (files - j)), (h[j + 1, m, :, None], -1), at_most=0)
    chained = groups.chained[1:]
    j = sets[chained].sum(axis=1)
    return np.transpose([h[j, 0, chained], h[j - 1, 0, chained]]), np.array([1.0, -1.0])


def _require_submodular(program: LinearProgram, h: Integers, has_every_j: bool) -> None:
    """A step along one axis of ``h[j, m, *counts]`` adds no more after a step along another.

    Constraints that raised no bound in trials are left out, which saves three quarters of the time.
    They are those on a level and a user, and most of those on two users beside few files.
    """
    squares = []
    for first, second in combinations_with_replacement(range(h.ndim), 2):
        if first == 1:
            continue
        # Entropy is concave in j only over steps of one file.
        grid = h if has_every_j or second > 0 else h[:-1]
        before, after = np.delete(grid, -1, first), np.delete(grid, 0, first)
        neither, only_second = np.delete(before, -1, second), np.delete(before, 0, second)
        only_first, both = np.delete(after, -1, second), np.delete(after, 0, second)
        corners = np.stack([neither, both, only_first, only_second], axis=-1)
        if first > 1:
            j, m, *counts = np.indices(neither.shape)
            corners = corners[(j > sum(counts)) | (j + m == 0)]
        squares.append(corners.reshape(-1, 4))
    signs = np.array([1.0, 1.0, -1.0, -1.0])
    program.require((np.unique(np.vstack(squares), axis=0), signs), at_most=0)
