"""The cuts of the finite-length converse: how many new bits each user must take from the channel.

Every subset of the users gives a list of cuts, and every such list a bound. docs/bounds.md proves
both kinds.
"""

import functools
from collections.abc import Iterator
from itertools import combinations

from cachecast.coding.caching.demands import Demand
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.plan.gf2 import Blocks, Vector
from cachecast.coding.caching.plan.plan import Plan
from cachecast.phy.theory.cone_walk import Cut

#: Up to this many users, every subset of them is tried. A plan's subsets each cost an elimination.
_ALL_SUBSETS_FOR_ANY_SCHEME = 8
_ALL_SUBSETS_FOR_A_PLAN = 6

#: A basis over GF(2): (block, leading bit) → mask.
_Basis = dict[tuple[int, int], int]


def any_scheme_cuts(network: Network, demand: Demand) -> list[tuple[Cut, ...]]:
    """Lists of cuts that hold for any scheme and placement, in the unit of the network's sizes.

    Take users who ask for distinct files, from the weakest. The j-th of them, u, must learn
    H_j − M_u, where H_j is the rate of its file given theirs. As n → ∞ that gives Theorem 1.
    """
    new_rate = functools.cache(network.new_rate)
    found = []
    every = network.users <= _ALL_SUBSETS_FOR_ANY_SCHEME
    for subset in _subsets(network.weakest_first, every=every):
        by_file: dict[int, Cut] = {}
        for user in subset:
            size = new_rate(demand[user], frozenset(by_file)) - network.user_caches[user]
            if demand[user] not in by_file and size > 0:
                by_file[demand[user]] = Cut(network.noise[user], size, user)
        found.append(tuple(by_file.values()))
    return [cuts for cuts in dict.fromkeys(found) if cuts]


def plan_cuts(plan: Plan, blocklength: int) -> list[tuple[Cut, ...]]:
    """Lists of cuts that hold for any code that delivers the layers of `plan`, in whole bits.

    Take users from the weakest, and let T be all that the earlier ones hold and decode. A user with
    the cache Z and the layers D must learn rank(T + Z + D) − rank(T + Z) bits.
    """
    pieces = plan.placement.pieces
    blocks = Blocks(len(pieces), plan.entries)
    vectors = [blocks.vector(xor) for xor in plan.entries]
    bits = [round(pieces[xor[0]].rate * blocklength) for xor in plan.entries]

    # For each subset: its cuts, a basis of T, and the number of layers that T holds.
    found: dict[tuple[int, ...], tuple[tuple[Cut, ...], _Basis, int]] = {(): ((), {}, 0)}
    every = plan.network.users <= _ALL_SUBSETS_FOR_A_PLAN
    for subset in _subsets(plan.network.weakest_first, every=every):
        user, (cuts, known, depth) = subset[-1], found[subset[:-1]]
        basis = dict(known)
        for entry in plan.caches[user]:
            _add(basis, vectors[entry])
        layers = plan.layers[depth : plan.depths[user]]
        sent = (entry for layer in layers for entry in layer.entries)
        if new := sum(bits[entry] for entry in sent if _add(basis, vectors[entry])):
            found[subset] = (
                (*cuts, Cut(plan.network.noise[user], new, user)),
                basis,
                plan.depths[user],
            )
        else:
            # This user is left out, since its cache would only help the stronger ones.
            found[subset] = cuts, known, depth
    return list(dict.fromkeys(cuts for cuts, _, _ in found.values() if cuts))


def _subsets(users: tuple[int, ...], *, every: bool) -> Iterator[tuple[int, ...]]:
    """From the smallest: `every` subset, or else each user alone, and the weakest 2, 3, …"""
    for size in range(1, len(users) + 1):
        if size == 1 or every:
            yield from combinations(users, size)
        else:
            yield users[:size]


def _add(basis: _Basis, vector: Vector) -> bool:
    """Extend `basis` by `vector`, and say whether that raised its rank."""
    block, rest = vector
    while pivot := basis.get((block, rest.bit_length())):
        rest ^= pivot
    if rest:
        basis[block, rest.bit_length()] = rest
    return bool(rest)
