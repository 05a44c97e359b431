"""Coded placement and piggyback delivery (the paper's Section V)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from cachecast.coding.caching.demands import Demand, leaders_of
from cachecast.coding.caching.network import (
    SLACK,
    Network,
    Subfile,
    bits_covering,
    bits_within,
    choose,
    subfiles_at,
)
from cachecast.coding.caching.optimize.memory_sharing import MemorySharing, Part, Sent, Terms
from cachecast.coding.caching.plan.plan import Piece
from cachecast.coding.caching.schemes.custom import Layer
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats

_Pieces = Mapping[Subfile, Sequence[Piece]]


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


class UnequalPiggyback:
    """The same scheme for subfiles that differ in rate, in the form of a user's own (custom.py)."""

    name = "piggyback"

    def split(self, network: Network, subfile: Subfile) -> tuple[float, float]:
        coded = min(slice_rate(network, len(subfile)) / network.rate(subfile), 1.0)
        return coded, 1 - coded

    def place(self, network: Network, pieces: _Pieces) -> list[list[frozenset[Piece]]]:
        levels = (network.files - network.weakest_first.index(k) for k in range(network.users))
        return [[frozenset(pieces[s][0] for s in pieces if len(s) == level)] for level in levels]

    def deliver(self, network: Network, pieces: _Pieces, demand: Demand) -> Iterator[Layer]:
        caches, left, asked = self.place(network, pieces), dict(pieces), set[int]()
        for rank, user in enumerate(network.weakest_first, 1):
            asked.add(demand[user])
            new = [piece for s in list(left) if demand[user] in s for piece in left.pop(s)]
            row = caches[user][0] if len(asked) == rank else frozenset()
            yield Layer(row=[row], column=[piece for piece in new if piece not in row])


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


def check_limit(network: Network) -> None:
    """Raise `Impossible` unless `piggyback_applies`."""
    if not piggyback_applies(network):
        raise Impossible(
            f"{network.cache_text()} is above piggyback's limit of {_limit_text(network)};"
            " use a smaller cache, or "
            + ("a scheme of your own" if network.subfiles else 'scheme = "hybrid"')
        )


def piggyback_placement(network: Network) -> MemorySharing:
    """A slice of rate M_k of each subfile of level N − k + 1 is coded; the rest is not cached."""
    check_limit(network)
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
