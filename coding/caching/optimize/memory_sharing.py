"""Memory sharing, by which all our schemes are built.

Each subfile is cut into slices. A *part* is one way to cache and deliver a slice, and it cuts its
slice into equal *pieces*. A scheme is a choice of parts and of their sizes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, combinations, count
from typing import ClassVar

from cachecast.coding.caching.demands import Demand
from cachecast.coding.caching.network import Network, Subfile, choose, subfiles_at
from cachecast.coding.caching.plan.gf2 import Xor
from cachecast.coding.caching.plan.plan import Message, Piece, braces
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats

#: The most pieces times users that a plan may have: a few seconds of elimination.
MAX_PLAN_SIZE = 1_000_000
#: The most subfiles times users² for the schemes that optimise their placement.
MAX_SEARCH_SIZE = 200_000

#: A set of users, in increasing order.
Users = tuple[int, ...]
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

    #: The paper's superscript for this slice, if it has a fixed one.
    letter: ClassVar[str | None] = None

    @property
    def width(self) -> int:
        """The number of equal pieces in each subfile's slice."""
        return 1

    @property
    def subfiles(self) -> list[Subfile]:
        """The sublibrary that it slices."""
        return subfiles_at(self.level, self.files)

    def labels(self, names: Sequence[int]) -> list[str]:
        """What tells its pieces apart, given what each user is called."""
        return [""]

    @abstractmethod
    def place(self, user: int) -> Iterator[Terms]:
        """What `user` caches."""

    def count_cached(self, user: int) -> int:
        """The number of XORs in `place(user)`."""
        return sum(1 for _ in self.place(user))

    @abstractmethod
    def deliver(self, demand: Demand) -> Iterator[Sent]:
        """What is sent."""

    @abstractmethod
    def count_sent(self, demands: tuple[Demand, ...]) -> Floats:
        """The number of XORs in each user's row and column, ``[demands, 2, K]``.

        Each demand numbers its files in order of first appearance.
        """


@dataclass(frozen=True)
class Uncoded(Part):
    """Uncoded placement (Yu, Maddah-Ali and Avestimehr): a piece for each set of t users."""

    #: t, the number of users who hold each piece.
    copies: int

    @property
    def width(self) -> int:
        return choose(self.users, self.copies)

    @property
    def holders(self) -> Sequence[Users]:
        """Who holds each piece."""
        return list(combinations(range(self.users), self.copies))

    def labels(self, names: Sequence[int]) -> list[str]:
        return [braces(names[user] for user in users) if users else "" for users in self.holders]

    def place(self, user: int) -> Iterator[Terms]:
        held = [number for number, users in enumerate(self.holders) if user in users]
        return ([(subfile, number)] for subfile in self.subfiles for number in held)

    def count_cached(self, user: int) -> int:
        return choose(self.files, self.level) * choose(self.users - 1, self.copies - 1)


@dataclass(frozen=True, eq=False)
class MemorySharing:
    """A placement made of parts. `rates` gives the rate of one piece of each part."""

    network: Network
    rates: Mapping[Part, float]
    #: The bits of one piece of each part at a blocklength.
    whole_bits: Callable[[int], Mapping[Part, int]]
    cache_split: tuple[float, ...] | None = None
    #: Whether each user decodes its own layer even where that only repeats earlier ones.
    addressed: bool = False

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
        return [
            Message(row, column, user if self.addressed else None)
            for row, column, user in zip(rows, columns, self.network.weakest_first, strict=True)
        ]

    def in_bits(self, blocklength: int) -> "MemorySharing":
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
            labels = _labels([part for part in self.rates if part.level == level], names)
            for subfile in subfiles_at(level, self.network.files):
                for part in labels:
                    starts[part][subfile] = len(pieces)
                    pieces += (Piece(subfile, label, self.rates[part]) for label in labels[part])
        return pieces, starts

    def _indexers(self) -> Iterator[tuple[Part, Callable[[Terms], Xor]]]:
        for part, starts in self._layout[1].items():

            def xor(terms: Terms, starts: dict[Subfile, int] = starts) -> Xor:
                return tuple([starts[subfile] + number for subfile, number in terms])

            yield part, xor


def overlaps(files: int, level: int, requested: int) -> range:
    """The values of r: how many of a subfile's files can be among the requested ones."""
    return range(max(level - files + requested, 1), min(level, requested) + 1)


def split_by_overlap(
    files: int, level: int, demand: Demand
) -> Iterator[tuple[Demand, int, Callable[[Subfile], Subfile]]]:
    """Wanted subfiles with the same unrequested files are level r of a library of requested ones.

    Yields the demand in that library, r, and the real name of each of its subfiles.
    """
    requested = list(dict.fromkeys(demand))
    renamed = tuple(requested.index(file) + 1 for file in demand)
    others = [file for file in range(1, files + 1) if file not in requested]
    for overlap in overlaps(files, level, len(requested)):
        for rest in combinations(others, level - overlap):
            names = {
                subfile: tuple(sorted([*(requested[file - 1] for file in subfile), *rest]))
                for subfile in subfiles_at(overlap, len(requested))
            }
            yield renamed, overlap, names.__getitem__


def without(users: Users, user: int) -> Users:
    """J∖{k}."""
    return tuple(other for other in users if other != user)


def _labels(parts: Sequence[Part], names: Sequence[int]) -> dict[Part, list[str]]:
    """The labels of one subfile's pieces. Slices get a superscript only if there are several."""
    letters = chain("ABDEFGHJKLMNPQRST", (f"A{number}" for number in count(2)))
    labels = {}
    for part in parts:
        slice_name = f"^{part.letter or next(letters)}" if len(parts) > 1 else ""
        labels[part] = [slice_name + label for label in part.labels(names)]
    return labels


def check_size(network: Network, pieces: int) -> None:
    """Refuse a plan that would take too long to build, before building any of it."""
    if pieces * network.users > MAX_PLAN_SIZE:
        count = f"{pieces:,}" if pieces < 10**12 else f"about 1e{len(str(pieces)) - 1}"
        raise Impossible(
            f"subfile_rates and noise: a plan for {network.files} files and {network.users} users"
            f" has {count} pieces, and the limit is {MAX_PLAN_SIZE // network.users:,}"
            f" ({MAX_PLAN_SIZE:,} / users); use fewer files or users"
        )


def check_search_size(network: Network) -> None:
    """Refuse to look for the best placement where even the search would take too long."""
    subfiles = sum(choose(network.files, level) for level in network.levels)
    check_size(network, subfiles)
    if subfiles * network.users**2 > MAX_SEARCH_SIZE:
        raise Impossible(
            f"subfile_rates and noise: {subfiles:,} subfiles are too many to share among"
            f" {network.users} caches; the limit is {MAX_SEARCH_SIZE // network.users**2:,}"
            f" ({MAX_SEARCH_SIZE:,} / users²); use fewer files or users"
        )
