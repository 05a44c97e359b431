"""Demands: a file per user, counted from 1."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, product

Demand = tuple[int, ...]
#: The positions of the users who are first to ask for their file, from 0, weakest user first.
Leaders = tuple[int, ...]

#: Up to this many users, a placement may favour some of them, and is tried on every demand.
MAX_UNEVEN_USERS = 5
#: The most demands, up to renaming files, that are ever tried one by one.
MAX_DEMANDS = 5000


def leaders_of(requests: Sequence[object]) -> Leaders:
    """The position of the first appearance of each request."""
    first: dict[object, int] = {}
    for position, request in enumerate(requests):
        first.setdefault(request, position)
    return tuple(first.values())


def all_leaders(files: int, users: int) -> Iterator[Leaders]:
    """Every set of leaders that a demand can have, the largest and weakest sets first."""
    for distinct in range(min(files, users), 0, -1):
        for others in combinations(range(1, users), distinct - 1):
            yield (0, *others)


def demands_led_by(leaders: Leaders, users: int) -> Iterator[Demand]:
    """The demands with these leaders, up to renaming files.

    In the first one, every other user asks for the same file as the last leader before it.
    """
    choices: list[Sequence[int]] = []
    for user in range(users):
        asked = sum(leader <= user for leader in leaders)
        choices.append([asked] if user in leaders else range(asked, 0, -1))
    return product(*choices)


def all_demands(files: int, users: int, *, alike: bool = True) -> list[Demand]:
    """Every demand in increasing order, up to renaming files if those are `alike`."""
    if not alike:
        return list(product(range(1, files + 1), repeat=users))
    return sorted(
        demand for leaders in all_leaders(files, users) for demand in demands_led_by(leaders, users)
    )


def count_demands(files: int, users: int, *, alike: bool = True) -> int:
    """The length of `all_demands`: for files alike, the partitions into at most `files` sets."""
    if not alike:
        return int(files**users)
    stirling = [1] + [0] * min(files, users)
    for _ in range(users):
        stirling = [0] + [j * stirling[j] + stirling[j - 1] for j in range(1, len(stirling))]
    return sum(stirling)


def demand_weight(demand: Demand, files: int, zipf: float = 0.0, *, alike: bool = True) -> float:
    """The probability that the users ask for `demand`, up to renaming files that are `alike`.

    Each user asks on its own, for file f with a probability in proportion to f^−zipf. It is exact.
    """
    if alike and zipf == 0:
        return math.perm(files, len(set(demand))) / int(files ** len(demand))
    popularity = [file**-zipf for file in range(1, files + 1)]
    total = math.fsum(popularity)
    if not alike:
        return float(math.prod(popularity[file - 1] / total for file in demand))
    # Users who ask for one file form a group. Each file in turn goes to one of the groups that are
    # left, or to none. Groups of one size are alike, so a state counts those left of each size.
    groups = Counter(Counter(demand).values())
    weights = {tuple(groups.values()): 1.0}
    for share in popularity:
        for left, weight in list(weights.items()):
            for index, size in enumerate(groups):
                if left[index]:
                    fewer = (*left[:index], left[index] - 1, *left[index + 1 :])
                    added = weight * left[index] * (share / total) ** size
                    weights[fewer] = weights.get(fewer, 0.0) + added
    return weights[(0,) * len(groups)]


def weakest_led_demands(files: int, users: int) -> tuple[Demand, ...]:
    """For each number of files, from the most, the demand whose leaders are the weakest users.

    Without rows, no demand for as many files costs more: a weaker leader only moves XORs to layers
    that more users must decode.
    """
    counts = range(min(files, users), 0, -1)
    return tuple(next(demands_led_by(tuple(range(count)), users)) for count in counts)


@cache
def costly_demands(files: int, users: int) -> tuple[Demand, ...]:
    """The demands among which each of our placements has its worst, the most distinct first.

    Up to `MAX_UNEVEN_USERS` that is all of them. With more users, a demand's power depends only on
    who its leaders are. Piggybacking ends at the weakest user who is not a leader, so it is enough
    to try the sets of leaders that pass over one user at most.
    """
    if users <= MAX_UNEVEN_USERS:
        led = all_leaders(files, users)
        return tuple(demand for leaders in led for demand in demands_led_by(leaders, users))
    return tuple(
        next(demands_led_by(tuple(user + (user >= gap) for user in range(count)), users))
        for count in range(min(files, users), 0, -1)
        for gap in (range(count, 0, -1) if count < users else [count])
    )
