"""The hybrid scheme: piggyback on part of the cache and aligned delivery on the rest.

In aligned delivery one XOR serves several of a user's subfiles, so no GROUP is needed. The idea is
from Wan, Tuninetti, Ji and Caire's work on caching correlated files. Placements that favour some
users are what lets it use rows.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import combinations, product

import numpy as np

from cachecast.coding.caching.demands import MAX_UNEVEN_USERS, Demand, costly_demands, leaders_of
from cachecast.coding.caching.network import Network, Subfile, choose, subfiles_at
from cachecast.coding.caching.optimize.memory_sharing import (
    MemorySharing,
    Part,
    Sent,
    Terms,
    Uncoded,
    Users,
    check_search_size,
    overlaps,
    split_by_overlap,
    without,
)
from cachecast.coding.caching.optimize.part_sizes import Costs, PowerRecursion, SizeOptimizer
from cachecast.coding.caching.optimize.rounding import round_to_bits, subfile_bits
from cachecast.coding.caching.plan.gf2 import independent
from cachecast.coding.caching.schemes.piggyback import (
    Coded,
    Uncached,
    piggyback_applies,
    piggyback_placement,
)
from cachecast.coding.caching.schemes.superposition import best_cache_split, share_memory
from cachecast.phy.kernels.arrays import Floats


def hybrid_placement(network: Network) -> MemorySharing:
    """The sharing of memory that needs the least power for its worst demand."""
    if not any(network.user_caches) or not network.levels:
        return piggyback_placement(Network(network.subfile_rates, network.noise))
    check_search_size(network)
    parts, costs = _candidate_parts(network.files, network.users, network.levels)
    # The paper's placements are candidates too, and they win a tie with the solver's.
    found = [SizeOptimizer(network, costs).best().sizes, _even_sizes(network, parts)]
    if piggyback_applies(network):
        piggyback = piggyback_placement(network).rates
        found.append(np.array([piggyback.get(part, 0.0) for part in parts]))
    powers = (
        PowerRecursion(network).log_power(np.tensordot(found, costs.sent, (-1, -1))).max(axis=1)
    )
    sizes = found[np.flatnonzero(powers <= powers.min() * (1 + 1e-10))[-1]]
    rates = dict(zip(parts, sizes.tolist(), strict=True))
    return MemorySharing(network, rates, partial(_whole_bits, network, sizes))


@lru_cache(maxsize=8)
def _candidate_parts(files: int, users: int, levels: tuple[int, ...]) -> tuple[list[Part], Costs]:
    """The parts to choose from, and their costs."""
    parts: list[Part] = []
    for level in levels:
        parts.append(Uncached(files, users, level))
        if files - level < users:
            parts.append(Coded(files, users, level))
        if users <= MAX_UNEVEN_USERS:
            parts += uneven_parts(files, users, level)
        else:
            parts += (Aligned(files, users, level, copies) for copies in range(1, users + 1))
    return parts, Costs.of(parts, costly_demands(files, users))


def _even_sizes(network: Network, parts: list[Part]) -> Floats:
    """Superposition's best placement, which aligned delivery serves at no greater cost."""
    network = network.with_smallest_cache()
    rates = share_memory(network, best_cache_split(network))
    by_shape = {(part.level, part.copies, part.width): rate for part, rate in rates.items()}
    sizes = np.zeros(len(parts))
    for index, part in enumerate(parts):
        if not isinstance(part, Coded):
            copies = part.copies if isinstance(part, Aligned) else 0
            sizes[index] = by_shape.get((part.level, copies, part.width), 0)
    return sizes


def _whole_bits(network: Network, sizes: Floats, blocklength: int) -> dict[Part, int]:
    parts, costs = _candidate_parts(network.files, network.users, network.levels)
    bits = round_to_bits(network, costs, sizes, subfile_bits(network, blocklength), blocklength)
    return dict(zip(parts, bits.tolist(), strict=True))


@dataclass(frozen=True)
class Aligned(Uncoded):
    """A piece for each set of t users, and an XOR for each set J of t + 1 and set B of ℓ − 1 files.

    J must hold a leader. B avoids the files of its first leader and of all earlier ones. The XOR
    has, for each k in J, the piece that J∖{k} holds of each subfile B ∪ {g} that k wants, where
    someone in J asks for g. It goes in the layer of J's weakest user.
    """

    def deliver(self, demand: Demand) -> Iterator[Sent]:
        for requested, overlap, rename in split_by_overlap(self.files, self.level, demand):
            for user, in_row, terms in self.deliver_among(requested, overlap):
                yield user, in_row, [(rename(subfile), number) for subfile, number in terms]

    def deliver_among(self, demand: Demand, level: int) -> Sequence[Sent]:
        """The delivery of one level of a library that has the requested files alone."""
        missed = _missed_pieces(demand, level, self.copies)
        pieces = [(user, False, [piece]) for user, piece in missed]
        return [*_aligned_xors(demand, level, self.copies), *pieces]

    def count_sent(self, demands: tuple[Demand, ...]) -> Floats:
        """The aligned XORs alone: see `count_missed`."""
        counts = np.zeros((len(demands), 2, self.users))
        bases = [choose(self.files - i - 1, self.level - 1) for i in range(self.files)]
        sets = [choose(size, self.copies) for size in range(self.users)] + [0]
        for (_, columns), demand in zip(counts, demands, strict=True):
            leaders = leaders_of(demand)
            for user in range(self.users):
                others, earlier = self.users - user - 1, sum(leader < user for leader in leaders)
                if user in leaders:
                    columns[user] = bases[earlier] * sets[others]
                    continue
                # A follower's sets, by their first leader: those without the ones before it.
                for skipped, first in enumerate(range(earlier, len(leaders))):
                    pool = others - skipped
                    columns[user] += bases[first] * (sets[pool] - sets[pool - 1])
        return counts

    @property
    def may_miss(self) -> bool:
        """Whether the XORs can leave a user short, so that some pieces must be sent as they are."""
        requested = min(self.files, self.users - 1)
        levels = overlaps(self.files, self.level, requested)
        return any(_may_miss(requested, self.users, level, self.copies) for level in levels)

    def count_missed(self, demand: Demand) -> Floats:
        """The number of such pieces in each user's column."""
        # It depends on how many users ask for each file, not on where they stand.
        order = sorted(range(self.users), key=demand.__getitem__)
        counts = np.zeros(self.users)
        for overlap in overlaps(self.files, self.level, max(demand)):
            for user, _ in _missed_pieces(tuple(sorted(demand)), overlap, self.copies):
                counts[order[user]] += choose(self.files - max(demand), self.level - overlap)
        return counts


@dataclass(frozen=True)
class Uneven(Aligned):
    """Only the sets of t users in `sets` hold a piece: `Aligned` with the other pieces empty.

    An XOR that has lost its weakest user's piece lies wholly in that user's cache, so it goes in
    the row. One that earlier XORs imply is not sent.
    """

    sets: tuple[Users, ...]

    @property
    def width(self) -> int:
        return len(self.sets)

    @property
    def holders(self) -> Sequence[Users]:
        return self.sets

    def count_cached(self, user: int) -> int:
        return choose(self.files, self.level) * sum(user in users for users in self.sets)

    def deliver_among(self, demand: Demand, level: int) -> Sequence[Sent]:
        holders = list(combinations(range(self.users), self.copies))
        xors = _aligned_xors(demand, level, self.copies)
        sent: list[Sent] = []
        for index, in_row in _needed_xors(demand, level, self.sets):
            user, _, terms = xors[index]
            left = [(s, self.sets.index(holders[i])) for s, i in terms if holders[i] in self.sets]
            sent.append((user, in_row, left))
        return sent

    def count_sent(self, demands: tuple[Demand, ...]) -> Floats:
        repeats = _repeats(self.files, self.level, demands)
        counts: Floats = np.einsum("dr,drck->dck", repeats, _count_among(demands, self.sets))
        return counts


def uneven_parts(files: int, users: int, level: int) -> Iterator[Uneven]:
    """Some users cache all of the slice, some none, and the rest share it evenly."""
    for roles in product(("share", "all", "none"), repeat=users):
        full, sharing = ([k for k in range(users) if roles[k] == x] for x in ("all", "share"))
        for shared in range(1, len(sharing)) if sharing else [0] if full else []:
            sets = sorted(tuple(sorted([*full, *some])) for some in combinations(sharing, shared))
            yield Uneven(files, users, level, len(sets[0]), tuple(sets))


@lru_cache(maxsize=16)
def _aligned_xors(demand: Demand, level: int, copies: int) -> list[Sent]:
    """The XORs, in layer order, for a library of the requested files, numbered as they appear."""
    leaders = leaders_of(demand)
    numbers = {users: i for i, users in enumerate(combinations(range(len(demand)), copies))}
    sent: list[Sent] = []
    for users in combinations(range(len(demand)), copies + 1):
        first = min((demand[user] for user in users if user in leaders), default=None)
        if first is None:
            continue
        wants = [(demand[user], numbers[without(users, user)]) for user in users]
        asked = sorted({demand[user] for user in users})
        for base in combinations(range(first + 1, len(leaders) + 1), level - 1):
            subfiles = [tuple(sorted((*base, file))) for file in asked if file not in base]
            terms = [(s, number) for file, number in wants for s in subfiles if file in s]
            sent.append((users[0], False, terms))
    return sent


def _as_mask(files: int, level: int, width: int) -> Callable[[Terms], int]:
    """Writes an XOR as a bit mask, `width` bits for each subfile."""
    starts = {subfile: i * width for i, subfile in enumerate(subfiles_at(level, files))}
    return lambda terms: sum(1 << starts[subfile] + number for subfile, number in terms)


def _may_miss(requested: int, users: int, level: int, copies: int) -> bool:
    """Outside these ranges rank tests, tried up to ten users, find nothing missing."""
    return requested < users and 3 <= level <= requested - 2 and 3 <= copies <= users - 3


@cache
def _missed_pieces(
    demand: Demand, level: int, copies: int
) -> list[tuple[int, tuple[Subfile, int]]]:
    """Who still lacks which piece after `_aligned_xors`, by a rank test. Leaders lack nothing."""
    files, leaders = max(demand), leaders_of(demand)
    if not _may_miss(files, len(demand), level, copies):
        return []
    holders = list(combinations(range(len(demand)), copies))
    mask = _as_mask(files, level, len(holders))
    sent = [(layer, mask(terms)) for layer, _, terms in _aligned_xors(demand, level, copies)]
    missed = []
    for user in sorted(set(range(len(demand))) - set(leaders)):
        numbers = [number for number, held in enumerate(holders) if user not in held]
        lacking = list(product(subfiles_at(level, files), numbers))
        unknown = mask(lacking)
        heard = [xor & unknown for layer, xor in sent if layer <= user]
        wanted = [piece for piece in lacking if demand[user] in piece[0]]
        needed = independent(heard + [mask([piece]) for piece in wanted])
        missed += [(user, wanted[index - len(heard)]) for index in needed if index >= len(heard)]
    return missed


def _needed_xors(demand: Demand, level: int, sets: tuple[Users, ...]) -> list[tuple[int, bool]]:
    """Which of `_aligned_xors` to send, and whether in the row."""
    present = _pieces_mask(max(demand), len(demand), level, sets)
    masks = _xor_masks(demand, level, len(sets[0]))
    needed = independent([xor & present for _, xor, _ in masks])
    return [(index, not masks[index][2] & present) for index in needed]


@cache
def _pieces_mask(files: int, users: int, level: int, sets: tuple[Users, ...]) -> int:
    holders = list(combinations(range(users), len(sets[0])))
    pieces = product(subfiles_at(level, files), map(holders.index, sets))
    return _as_mask(files, level, len(holders))(list(pieces))


@cache
def _xor_masks(demand: Demand, level: int, copies: int) -> list[tuple[int, int, int]]:
    """Each XOR's layer, its pieces, and those of them that the layer's user does not hold."""
    holders = list(combinations(range(len(demand)), copies))
    mask = _as_mask(max(demand), level, len(holders))
    return [
        (user, mask(terms), mask([term for term in terms if user not in holders[term[1]]]))
        for user, _, terms in _aligned_xors(demand, level, copies)
    ]


@cache
def _count_among(demands: tuple[Demand, ...], sets: tuple[Users, ...]) -> Floats:
    """``[demands, r − 1, 2, K]``: the XORs for level r of a library of the requested files."""
    users = len(demands[0])
    cells = [
        ((number * users + level - 1) * 2 + (not in_row)) * users + masks[index][0]
        for number, demand in enumerate(demands)
        for level in range(1, max(demand) + 1)
        if (masks := _xor_masks(demand, level, len(sets[0])))
        for index, in_row in _needed_xors(demand, level, sets)
    ]
    counts = np.bincount(np.array(cells, np.int64), minlength=len(demands) * 2 * users**2)
    return counts.reshape(-1, users, 2, users).astype(np.float64)


@cache
def _repeats(files: int, level: int, demands: tuple[Demand, ...]) -> Floats:
    """``[demands, r − 1]``: the number of such libraries in one level."""
    overlaps = range(1, len(demands[0]) + 1)
    return np.array([[choose(files - max(d), level - r) for r in overlaps] for d in demands], float)
