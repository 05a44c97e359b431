"""Demands: a file per user, counted from 1."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

Demand = tuple[int, ...]
#: The positions of the users who are first to ask for their file, from 0, weakest user first.
Leaders = tuple[int, ...]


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
    """The demands with these leaders, up to renaming. In the first, all follow the last leader."""
    choices: list[Sequence[int]] = []
    for user in range(users):
        asked = sum(leader <= user for leader in leaders)
        choices.append([asked] if user in leaders else range(asked, 0, -1))
    return product(*choices)


def all_demands(files: int, users: int) -> list[Demand]:
    """Every demand up to renaming files, in increasing order. `count_demands` says how many."""
    return sorted(
        demand for leaders in all_leaders(files, users) for demand in demands_led_by(leaders, users)
    )


def count_demands(files: int, users: int) -> int:
    """The number of partitions of the users into at most `files` sets."""
    stirling = [1] + [0] * min(files, users)
    for _ in range(users):
        stirling = [0] + [j * stirling[j] + stirling[j - 1] for j in range(1, len(stirling))]
    return sum(stirling)
