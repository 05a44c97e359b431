"""Cache-aided superposition coding (the paper's Section IV), and its correlation-ignorant twin."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from itertools import combinations

import numpy as np

from cachecast.coding.caching.demands import (
    Demand,
    Leaders,
    costly_demands,
    leaders_of,
    weakest_led_demands,
)
from cachecast.coding.caching.network import SHARE_TOLERANCE, SLACK, Network, Subfile, choose
from cachecast.coding.caching.optimize.memory_sharing import (
    MemorySharing,
    Part,
    Sent,
    Uncoded,
    check_search_size,
    overlaps,
    split_by_overlap,
    without,
)
from cachecast.coding.caching.optimize.part_sizes import Costs, SizeOptimizer
from cachecast.coding.caching.optimize.rounding import round_to_bits, subfile_bits
from cachecast.phy.input_errors import Impossible, InputError
from cachecast.phy.kernels.arrays import Floats, Integers

#: Ends the search for a split among countless ties. It seldom takes more than ten branches.
_MAX_BRANCHES = 300
#: A subfile for each of the files 1…D.
Group = tuple[Subfile, ...]


@dataclass(frozen=True)
class Grouped(Uncoded):
    """Algorithm 1: GROUP the wanted subfiles, then serve each group as a demand of its own."""

    def deliver(self, demand: Demand) -> Iterator[Sent]:
        for requested, overlap, rename in split_by_overlap(self.files, self.level, demand):
            for group in make_groups(max(requested), overlap):
                yield from self._single_demand([rename(group[file - 1]) for file in requested])

    def _single_demand(self, wanted: Sequence[Subfile]) -> Iterator[Sent]:
        """An XOR for each set of t + 1 users that holds a leader, in its weakest user's layer."""
        leaders = set(leaders_of(wanted))
        numbers = {users: number for number, users in enumerate(self.holders)}
        for users in combinations(range(self.users), self.copies + 1):
            if leaders.intersection(users):
                yield users[0], False, [(wanted[k], numbers[without(users, k)]) for k in users]

    def count_sent(self, demands: tuple[Demand, ...]) -> Floats:
        sets = np.array([choose(k, self.copies) for k in range(self.users)] + [0], np.float64)
        counts = np.zeros((len(demands), 2, self.users))
        for (_, columns), demand in zip(counts, demands, strict=True):
            followers, repeats = _followers(self.files, self.level, demand)
            columns[:] = repeats @ (sets[-2::-1] - sets[followers])
        return counts


@cache
def make_groups(requested: int, overlap: int) -> tuple[Group, ...]:
    """GROUP: turn "each user wants many subfiles" into rounds in which each wants one.

    It shares out the r-subsets of D files so that each file meets each of its subsets once.
    C(D, r) slots of r cells lie on a tape, which is cut every D cells into C(D−1, r−1) groups.
    Each file takes one cell of every group, and the slots end up as the r-subsets. A group thus
    names at most ⌈D/r⌉ + 1 of them. Baranyai's argument shows that each step has a solution.
    """
    slots: list[tuple[int, ...]] = [()] * choose(requested, overlap)
    free: list[list[int]] = [[] for _ in range(choose(requested - 1, overlap - 1))]
    for cell in range(len(slots) * overlap):
        free[cell // requested].append(cell // overlap)
    taken = []
    for file in range(1, requested + 1):
        quotas = {held: choose(requested - file, overlap - len(held) - 1) for held in slots}
        taken.append(_choose_slots(free, slots, quotas))
        for cells, slot in zip(free, taken[-1], strict=True):
            cells.remove(slot)
            slots[slot] += (file,)
    return tuple(tuple(slots[slot] for slot in group) for group in zip(*taken, strict=True))


def _choose_slots(
    free: list[list[int]], slots: list[tuple[int, ...]], quotas: dict[tuple[int, ...], int]
) -> list[int]:
    """A slot for each group, none twice, and `quotas[A]` of those that hold A: a maximum flow."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    first_slot = len(free)
    kinds = {held: first_slot + len(slots) + number for number, held in enumerate(quotas)}
    source = first_slot + len(slots) + len(kinds)
    edges = [(source, group, 1) for group in range(len(free))]
    for group, cells in enumerate(free):
        edges += ((group, first_slot + slot, 1) for slot in sorted(set(cells)))
    edges += ((first_slot + slot, kinds[held], 1) for slot, held in enumerate(slots))
    edges += ((kinds[held], source + 1, quota) for held, quota in quotas.items())
    tails, heads, capacities = np.array(edges, dtype=np.int32).T
    graph = csr_array((capacities, (tails, heads)), shape=(source + 2, source + 2))
    flow = maximum_flow(graph, source, source + 1).flow[:first_slot].tocoo()
    return [int(node) - first_slot for node in flow.col[flow.data > 0]]


@lru_cache(maxsize=4096)
def _followers(files: int, level: int, demand: Demand) -> tuple[Integers, Floats]:
    """Count the users who are not leaders, for each kind of group.

    Groups are of one kind if they have the same leaders. The first array, ``[kinds, K]``, holds for
    each user the number of stronger users who are not leaders, or −1 if the user is itself a
    leader. No XOR is sent for a set of users without a leader. The second array, ``[kinds]``,
    holds the number of groups of each kind.
    """
    leaders = leaders_of(demand)
    kinds: Counter[Leaders] = Counter()
    for overlap in overlaps(files, level, len(leaders)):
        for group in make_groups(len(leaders), overlap):
            kinds[leaders_of(group)] += choose(files - len(leaders), level - overlap)
    leads = np.zeros((len(kinds), len(demand)), bool)
    for row, kind in zip(leads, kinds, strict=True):
        row[[leaders[file] for file in kind]] = True
    followers = np.cumsum(~leads[:, ::-1], axis=1)[:, ::-1] - 1
    return np.where(leads, -1, followers), np.array(list(kinds.values()), np.float64)


def superposition_placement(
    network: Network, cache_split: tuple[float, ...] | None
) -> MemorySharing:
    """Level ℓ gets the share π_ℓ of the cache: by default, the best for the worst demand."""
    check_search_size(network)
    if cache_split is None:
        cache_split = best_cache_split(network)
    if len(cache_split) != network.files:
        raise Impossible(
            f"cache_split = {list(cache_split)} has {len(cache_split)} shares for"
            f" {network.files} files; give one per subfile rate"
        )
    total = math.fsum(cache_split)
    if min(cache_split) < 0 or not total <= 1 + SHARE_TOLERANCE:
        raise InputError(
            f"cache_split = {list(cache_split)}: give shares that are not negative and add up to"
            " at most 1"
        )
    # Shares that were rounded up, as three times 0.3333334, must not overfill the cache.
    scale = total if total > 1 + SLACK else 1.0
    rates = share_memory(network, [share / scale for share in cache_split])
    whole_bits = partial(_whole_bits, network, network, rates)
    return MemorySharing(network, dict(rates.items()), whole_bits, cache_split, addressed=True)


def ignorant_placement(network: Network) -> MemorySharing:
    """The same scheme on N independent files, each as long as one of the correlated ones."""
    zeros = (0.0,) * (network.files - 1)
    independent = replace(network, subfile_rates=(network.file_rate, *zeros))
    rates = share_memory(independent, (1.0, *zeros))
    whole_bits = partial(_whole_bits, independent, network, rates)
    return MemorySharing(independent, dict(rates.items()), whole_bits)


@lru_cache(maxsize=32)
def best_cache_split(network: Network) -> tuple[float, ...]:
    """The π with which the scheme as constructed needs the least power for its worst demand.

    That power is not convex in t_ℓ, so this is a branch and bound. The relaxed problem lets a level
    share memory between any values of t, and is convex. Where its solution uses values that are
    not neighbours, the range of t at that level is split in two.
    """
    held = np.zeros(network.files)
    if network.levels and network.cache > 0:
        parts = _parts(network)
        costs = Costs.of(parts, weakest_led_demands(network.files, network.users))
        sizes = _branch(
            SizeOptimizer(network, costs), costs, np.array([part.copies for part in parts])
        )
        np.add.at(held, costs.levels - 1, sizes * costs.cached[0])
    if not held.any():
        held[network.levels[0] - 1 if network.levels else 0] = 1
    return tuple(float(f"{share:.15g}") for share in held / held.sum())


def _branch(optimizer: SizeOptimizer, costs: Costs, copies: Integers) -> Floats:
    best, power = np.zeros(len(copies)), math.inf
    pending = [np.ones(len(copies), bool)]
    for _ in range(_MAX_BRANCHES):
        if not pending:
            break
        allowed = pending.pop()
        mix = optimizer.solve(np.flatnonzero(allowed), below=power * (1 - 1e-9) - 1e-13)
        if mix is None:
            continue
        for own in costs.in_level > 0:
            used = copies[own & allowed & (mix.sizes > 0)]
            if len(used) and used[-1] - used[0] > 1:
                mean = np.average(copies[own], weights=(mix.sizes * costs.widths)[own])
                pivot = np.clip(round(mean), used[0] + 1, used[-1] - 1)
                halves = [allowed & ~(own & (copies > pivot)), allowed & ~(own & (copies < pivot))]
                pending += halves if mean > pivot else halves[::-1]
                break
        else:
            best, power = mix.sizes, mix.log_power
    return best if best.any() else optimizer.best().sizes


def _parts(network: Network) -> list[Grouped]:
    return [
        Grouped(network.files, network.users, level, copies)
        for level in network.levels
        for copies in range(network.users + 1)
    ]


def share_memory(network: Network, cache_split: Sequence[float]) -> dict[Grouped, float]:
    """Slices A and B of each subfile, for the whole numbers on either side of t_ℓ."""
    rates = {}
    for part in _parts(network):
        rate = network.subfile_rates[part.level - 1]
        held = cache_split[part.level - 1] * network.cache
        copies = network.users * min(held / (choose(network.files, part.level) * rate), 1)
        if abs(copies - round(copies)) < SLACK * copies / 2:
            copies = round(copies)
        rates[part] = max(1 - abs(copies - part.copies), 0) * rate / part.width
    return rates


def _whole_bits(
    network: Network, source: Network, rates: dict[Grouped, float], blocklength: int
) -> dict[Part, int]:
    """`source` is the library whose bits `network` carries: itself, or the correlated one."""
    if not network.levels:
        return {}
    bits = subfile_bits(source, blocklength)
    if network is not source:
        bits = [sum(choose(source.files - 1, i) * size for i, size in enumerate(bits))]
        bits += [0] * (network.files - 1)
    most: Counter[int] = Counter()
    for part in _parts(network):
        if rates[part] > 0:
            most[part.level] = part.copies
    # A level that the split leaves out stays out.
    parts = [
        part
        for part in _parts(network)
        if (part.copies == 0 or most[part.level])
        and (rates[part] > 0 or part.width <= bits[part.level - 1])
    ]
    costs = Costs.of(parts, costly_demands(network.files, network.users))
    sizes = round_to_bits(
        network, costs, np.array([rates[part] for part in parts]), bits, blocklength
    )
    return dict(zip(parts, sizes.tolist(), strict=True))
