"""Memory sharing: our schemes slice each subfile into parts, and serve each part in its own way."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cachecast.coding.caching.demands import Demand, Leaders
from cachecast.coding.caching.network import Network, Subfile, choose, subfiles_at
from cachecast.coding.caching.pieces import Message, Piece, Xor
from cachecast.phy.errors import Impossible

#: The most pieces times users that a plan may have: a few seconds of elimination.
MAX_PLAN_SIZE = 1_000_000

#: An XOR within a part, each term a subfile and the number of one of its pieces.
Terms = Sequence[tuple[Subfile, int]]
#: The user whose layer carries an XOR, whether it is in the row, and the XOR.
Sent = tuple[int, bool, Terms]


@dataclass(frozen=True)
class Part(ABC):
    """One way to cache and deliver an equal slice of every subfile of one level.

    Within a part, users count from 0 in the paper's order, weakest first.
    """

    files: int
    users: int
    level: int

    @property
    def width(self) -> int:
        """The number of equal pieces in each subfile's slice."""
        return 1

    @property
    def subfiles(self) -> list[Subfile]:
        """The sublibrary that it slices."""
        return subfiles_at(self.level, self.files)

    @abstractmethod
    def labels(self, names: Sequence[int]) -> list[str]:
        """What to call each piece, given what each user is called."""

    @abstractmethod
    def place(self, user: int) -> Iterator[Terms]:
        """What `user` caches."""

    @abstractmethod
    def count_cached(self, user: int) -> int:
        """The number of XORs in `place(user)`."""

    @abstractmethod
    def deliver(self, demand: Demand) -> Iterator[Sent]:
        """What is sent."""

    @abstractmethod
    def count_sent(self, leaders: Leaders) -> tuple[list[int], list[int]]:
        """The most XORs in each user's row and column, for any demand with these leaders."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """A placement made of parts. `rates` gives the rate of one piece of each part."""

    network: Network
    rates: Mapping[Part, float]
    #: The bits of one piece of each part at a blocklength.
    whole_bits: Callable[[int], Mapping[Part, int]]
    cache_split: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rates", {p: rate for p, rate in self.rates.items() if rate > 0})
        pieces = sum(choose(part.files, part.level) * part.width for part in self.rates)
        check_size(self.network, pieces)

    @property
    def pieces(self) -> Sequence[Piece]:
        """The library, subfile by subfile."""
        return self._layout[0]

    @cached_property
    def caches(self) -> Sequence[Sequence[Xor]]:
        """What each user holds, in the study's order."""
        order = self.network.weakest_first
        return [
            [
                xor(terms)
                for part, xor in self._indexers()
                for terms in part.place(order.index(user))
            ]
            for user in range(self.network.users)
        ]

    def deliver(self, demand: Demand) -> Sequence[Message]:
        """A layer for each user, weakest first."""
        ranked = tuple(demand[user] for user in self.network.weakest_first)
        rows: list[list[Xor]] = [[] for _ in ranked]
        columns: list[list[Xor]] = [[] for _ in ranked]
        for part, xor in self._indexers():
            for user, in_row, terms in part.deliver(ranked):
                (rows if in_row else columns)[user].append(xor(terms))
        return [Message(row, column) for row, column in zip(rows, columns, strict=True)]

    def in_bits(self, blocklength: int) -> "Mixture":
        """The same scheme with pieces of whole bits."""
        bits = self.whole_bits(blocklength)
        return replace(self, rates={part: size / blocklength for part, size in bits.items()})

    @cached_property
    def _layout(self) -> tuple[list[Piece], dict[Part, dict[Subfile, int]]]:
        """The pieces, and where each part's slice of each subfile starts among them."""
        names = [user + 1 for user in self.network.weakest_first]
        pieces: list[Piece] = []
        starts: dict[Part, dict[Subfile, int]] = {part: {} for part in self.rates}
        for level in sorted({part.level for part in self.rates}):
            labels = {part: part.labels(names) for part in self.rates if part.level == level}
            whole = sum(part.width for part in labels) == 1
            for subfile in subfiles_at(level, self.network.files):
                for part in labels:
                    starts[part][subfile] = len(pieces)
                    rate = self.rates[part]
                    pieces += (Piece(subfile, "" if whole else x, rate) for x in labels[part])
        return pieces, starts

    def _indexers(self) -> Iterator[tuple[Part, Callable[[Terms], Xor]]]:
        for part, starts in self._layout[1].items():

            def xor(terms: Terms, starts: dict[Subfile, int] = starts) -> Xor:
                return tuple([starts[subfile] + number for subfile, number in terms])

            yield part, xor


def check_size(network: Network, pieces: int) -> None:
    """Refuse a plan that would take too long to build, before building any of it."""
    if pieces * network.users > MAX_PLAN_SIZE:
        count = f"{pieces:,}" if pieces < 10**12 else f"about 1e{len(str(pieces)) - 1}"
        raise Impossible(
            f"subfile_rates and noise: a plan for {network.files} files and {network.users} users"
            f" has {count} pieces, and the limit is {MAX_PLAN_SIZE // network.users:,}"
            f" ({MAX_PLAN_SIZE:,} / users); use fewer files or users"
        )
