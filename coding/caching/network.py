"""The library and the users: everything that a scheme may know before the demand."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import combinations

from cachecast.phy.input_errors import Impossible

#: A subfile is named by the files that share it, counted from 1, in increasing order.
Subfile = tuple[int, ...]

#: Float error that is forgiven when a rate is compared with another or rounded to bits.
SLACK = 1e-9
#: How far from 1 shares that a user rounded to a few digits may add up.
SHARE_TOLERANCE = 1e-6


def choose(n: int, k: int) -> int:
    """The binomial coefficient, 0 outside 0 ≤ k ≤ n."""
    return math.comb(n, k) if 0 <= k <= n else 0


def subfiles_at(level: int, files: int) -> list[Subfile]:
    """The sublibrary L_ℓ: the subfiles that exactly `level` files share."""
    return list(combinations(range(1, files + 1), level))


def bits_within(rate: float, blocklength: int) -> int:
    """⌊n·rate⌋: the bits that a cache may hold."""
    return math.floor(blocklength * rate * (1 + 1e-15) + SLACK)


def bits_covering(rate: float, blocklength: int) -> int:
    """⌈n·rate⌉: the bits of a subfile."""
    return math.ceil(blocklength * rate * (1 - 1e-15) - SLACK)


@dataclass(frozen=True)
class Network:
    """N correlated files, and K users who each have a cache. Rates are bits per real channel use.

    `subfile_rates` is R_1…R_N, and `noise` is ν_k = 1/h_k² for each user, in any order. Give either
    `cache`, which is M for all users, or `user_caches`, which is M_k for each. The other is filled
    in: where the caches differ, `cache` is the smallest.

    If the subfiles of a level differ in rate, `subfiles` pairs each one that is not empty with its
    rate, and R_ℓ is the largest of its level. `rate` gives that of any subfile, in either case.
    """

    subfile_rates: tuple[float, ...]
    noise: tuple[float, ...]
    cache: float = 0.0
    user_caches: tuple[float, ...] = ()
    subfiles: tuple[tuple[Subfile, float], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "subfile_rates", tuple(map(float, self.subfile_rates)))
        object.__setattr__(self, "noise", tuple(map(float, self.noise)))
        caches = tuple(map(float, self.user_caches or [self.cache] * self.users))
        if len(caches) != self.users:
            raise Impossible(
                f"user_caches = {list(caches)} does not fit; give a size for each of the"
                f" {self.users} users"
            )
        object.__setattr__(self, "user_caches", caches)
        object.__setattr__(self, "cache", min(caches))

    @property
    def files(self) -> int:
        """N."""
        return len(self.subfile_rates)

    @property
    def users(self) -> int:
        """K."""
        return len(self.noise)

    @property
    def weakest_first(self) -> tuple[int, ...]:
        """The users' indices, from 0, in the paper's order. Ties keep the study's order."""
        return tuple(sorted(range(self.users), key=lambda user: -self.noise[user]))

    @property
    def ordered_caches(self) -> tuple[float, ...]:
        """M_k in the paper's order of users, weakest first."""
        return tuple(self.user_caches[user] for user in self.weakest_first)

    @property
    def has_equal_caches(self) -> bool:
        """Whether all users have the same size of cache."""
        return max(self.user_caches) == self.cache

    def with_smallest_cache(self) -> "Network":
        """The network as a scheme for equal caches sees it."""
        return Network(self.subfile_rates, self.noise, self.cache, subfiles=self.subfiles)

    def resized(
        self, subfile: Callable[[float], float], cache: Callable[[float], float]
    ) -> "Network":
        """The network with the rate of each subfile and of each cache passed through a function."""
        rates, caches = tuple(map(subfile, self.subfile_rates)), tuple(map(cache, self.user_caches))
        subfiles = tuple((name, subfile(rate)) for name, rate in self.subfiles)
        return Network(rates, self.noise, user_caches=caches, subfiles=subfiles)

    def check_equal_subfiles(self, needed_by: str) -> None:
        """Raise `Impossible` unless all the subfiles of each level have one rate."""
        if self.subfiles:
            raise Impossible(
                f"{needed_by} needs one rate for the subfiles of each level, and subfiles gives"
                " several; piggyback coding and schemes of your own take any"
            )

    def rate(self, subfile: Subfile) -> float:
        """The rate of one subfile."""
        if self.subfiles:
            return dict(self.subfiles).get(subfile, 0.0)
        return self.subfile_rates[len(subfile) - 1]

    def new_rate(self, file: int, known: Collection[int] = ()) -> float:
        """The rate of `file`, given the other files that are `known`."""
        if not self.subfiles:
            return self.rate_given(len(known))
        return math.fsum(r for s, r in self.subfiles if file in s and set(s).isdisjoint(known))

    def cache_text(self) -> str:
        """The key and the value that give the caches, for a message."""
        if self.has_equal_caches:
            return f"cache = {self.cache:.12g}"
        return f"user_caches = [{', '.join(f'{size:.12g}' for size in self.user_caches)}]"

    @property
    def levels(self) -> tuple[int, ...]:
        """The commonness levels ℓ with R_ℓ > 0."""
        return tuple(level for level, rate in enumerate(self.subfile_rates, 1) if rate > 0)

    @property
    def file_rate(self) -> float:
        """R = Σ_ℓ C(N−1, ℓ−1)·R_ℓ; or the largest, where the files differ."""
        return max(map(self.new_rate, range(1, self.files + 1 if self.subfiles else 2)))

    def rate_given(self, known_files: int) -> float:
        """The rate of one file given `known_files` others: H_k with k = known_files + 1."""
        self.check_equal_subfiles("this bound")
        rest = self.files - known_files - 1
        return math.fsum(
            choose(rest, level - 1) * self.subfile_rates[level - 1] for level in self.levels
        )
