"""Coded placement and piggyback delivery (the paper's Section V)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from cachecast.coding.caching.demands import Demand, leaders_of
from cachecast.coding.caching.network import (
    SLACK,
    Network,
    bits_covering,
    bits_within,
    choose,
    subfiles_at,
)
from cachecast.coding.caching.optimize.memory_sharing import MemorySharing, Part, Sent, Terms
from cachecast.coding.caching.plan.gf2 import Xor
from cachecast.coding.caching.plan.plan import Message, Piece
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats


@dataclass(frozen=True)
class Uncached(Part):
    """Nobody caches it. Each subfile goes to the weakest user who wants it."""

    letter: ClassVar[str | None] = "U"

    def place(self, user: int) -> Iterator[Terms]:
        return iter(())

    def deliver(self, demand: Demand) -> Iterator[Sent]:
        leader = {demand[user]: user for user in leaders_of(demand)}
        for subfile in self.subfiles:
            if wanting := [leader[file] for file in subfile if file in leader]:
                yield min(wanting), False, [(subfile, 0)]

    def count_sent(self, demands: tuple[Demand, ...]) -> Floats:
        counts = np.zeros((len(demands), 2, self.users))
        for (_, columns), demand in zip(counts, demands, strict=True):
            for earlier, user in enumerate(leaders_of(demand)):
                columns[user] = choose(self.files - earlier - 1, self.level - 1)
        return counts


@dataclass(frozen=True)
class Coded(Uncached):
    """The k-th weakest user caches Z_k, the XOR of all of level N − k + 1.

    If the k weakest users ask for distinct files, the earlier layers carry every subfile of this
    level but one. User k gets that one from Z_k, and the stronger users from Z_k as the row.
    """

    letter = "C"

    @property
    def holder(self) -> int:
        """k − 1."""
        return self.files - self.level

    def place(self, user: int) -> Iterator[Terms]:
        if user == self.holder:
            yield [(subfile, 0) for subfile in self.subfiles]

    def deliver(self, demand: Demand) -> Iterator[Sent]:
        helps = self._helps(demand)
        for user, in_row, terms in super().deliver(demand):
            if helps and user == self.holder:
                yield user, True, next(self.place(user))
            else:
                yield user, in_row, terms

    def count_sent(self, demands: tuple[Demand, ...]) -> Floats:
        counts = super().count_sent(demands)
        counts[[self._helps(demand) for demand in demands], :, self.holder] = 1, 0
        return counts

    def _helps(self, demand: Demand) -> bool:
        return len(set(demand[: self.holder + 1])) == self.holder + 1


@dataclass(frozen=True)
class UnequalPiggyback:
    """The same scheme, subfile by subfile, for a library whose subfiles differ in rate."""

    network: Network
    cache_split = None

    def __post_init__(self) -> None:
        _check_limit(self.network)

    @cached_property
    def pieces(self) -> Sequence[Piece]:
        pieces = []
        for subfile, rate in self.network.subfiles:
            coded = slice_rate(self.network, len(subfile))
            rates = {"^C": coded, "^U": rate - coded if coded < rate * (1 - SLACK) else 0.0}
            labels = [label for label in rates if rates[label]]
            pieces += (Piece(subfile, each * (len(labels) > 1), rates[each]) for each in labels)
        return pieces

    @cached_property
    def caches(self) -> Sequence[Sequence[Xor]]:
        network, firsts = self.network, {p.subfile: i for i, p in [*enumerate(self.pieces)][::-1]}
        caches: list[list[Xor]] = [[] for _ in network.noise]
        for user, level in zip(network.weakest_first, range(network.files, 0, -1), strict=False):
            if network.user_caches[user]:
                caches[user].append(tuple(firsts[s] for s in subfiles_at(level, network.files)))
        return caches

    def deliver(self, demand: Demand) -> Sequence[Message]:
        """Each piece goes to the weakest user who wants it, or else that user's Z is the row."""
        left, asked, messages = dict(enumerate(self.pieces)), set[int](), []
        for rank, user in enumerate(self.network.weakest_first):
            asked.add(demand[user])
            new = [index for index, piece in left.items() if demand[user] in piece.subfile]
            row = self.caches[user] if len(asked) == rank + 1 else []
            messages.append(Message(row, [(i,) for i in new if not any(i in xor for xor in row)]))
            left = {index: piece for index, piece in left.items() if index not in new}
        return messages

    def in_bits(self, blocklength: int) -> "UnequalPiggyback":
        n = blocklength
        return UnequalPiggyback(
            self.network.resized(lambda r: bits_covering(r, n) / n, lambda m: bits_within(m, n) / n)
        )


def coded_levels(network: Network) -> range:
    """The levels ζ…N that some user caches, with ζ = max(N − K + 1, 1)."""
    return range(max(network.files - network.users + 1, 1), network.files + 1)


def slice_rate(network: Network, level: int) -> float:
    """The rate of the coded slice of a level: the cache of the user who holds its XOR, or 0."""
    return network.ordered_caches[network.files - level] if level in coded_levels(network) else 0.0


def piggyback_applies(network: Network) -> bool:
    """Whether each cache is within the scheme's limit, M_k ≤ R_(N−k+1)."""
    return all(
        slice_rate(network, level) <= _least_rate(network, level) * (1 + SLACK)
        for level in coded_levels(network)
    )


def _least_rate(network: Network, level: int) -> float:
    if network.subfiles:
        return min(map(network.rate, subfiles_at(level, network.files)))
    return network.subfile_rates[level - 1]


def _check_limit(network: Network) -> None:
    if not piggyback_applies(network):
        raise Impossible(
            f"{network.cache_text()} is above piggyback's limit of {_limit_text(network)};"
            " use a smaller cache, or "
            + ("a scheme of your own" if network.subfiles else 'scheme = "hybrid"')
        )


def piggyback_placement(network: Network) -> MemorySharing:
    """A slice of rate M_k of each subfile of level N − k + 1 is coded; the rest is not cached."""
    _check_limit(network)
    rates: dict[Part, float] = {}
    for coded, uncached in _parts(network):
        rate, cached = network.subfile_rates[coded.level - 1], slice_rate(network, coded.level)
        rates[coded] = rate if cached >= rate * (1 - SLACK) else cached
        rates[uncached] = rate - rates[coded]
    return MemorySharing(network, rates, partial(_whole_bits, network))


def _limit_text(network: Network) -> str:
    levels = coded_levels(network)
    limits = [_least_rate(network, level) for level in reversed(levels)]
    if network.has_equal_caches:
        return f"{min(limits):.12g}, the least subfile rate of levels {levels[0]} to {levels[-1]}"
    return f"[{', '.join(f'{limit:.12g}' for limit in limits)}], from the weakest user on"


def _whole_bits(network: Network, blocklength: int) -> dict[Part, int]:
    bits: dict[Part, int] = {}
    for coded, uncached in _parts(network):
        size = bits_covering(network.subfile_rates[coded.level - 1], blocklength)
        bits[coded] = min(size, bits_within(slice_rate(network, coded.level), blocklength))
        bits[uncached] = size - bits[coded]
    return bits


def _parts(network: Network) -> Iterator[tuple[Part, Part]]:
    for level in network.levels:
        shape = network.files, network.users, level
        yield Coded(*shape), Uncached(*shape)
