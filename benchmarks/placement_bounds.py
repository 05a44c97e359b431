"""What the bounds for any placement and for uncoded placement add to the time of `predict`.

python -m benchmarks.placement_bounds
"""

from functools import partial

import numpy as np

import cachecast
from benchmarks.timing import best_seconds
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.placement_bounds import any_placement_bound, uncoded_placement_bound

#: (files, users), from the smallest of interest to the largest that a study may have.
SIZES = ((3, 3), (5, 5), (6, 6), (10, 5), (10, 10), (3, 100), (100, 3), (20, 20), (100, 100))


def both_bounds(network: Network) -> None:
    """The uncoded bound needs the other one too."""
    any_placement_bound.cache_clear()
    uncoded_placement_bound(network)


def figure_3() -> None:
    """All of `predict figure3`, against its two new columns alone."""
    table = cachecast.predict("figure3")
    networks = [Network(row["subfile_rates"], row["noise"], row["cache"]) for row in table.rows()]

    def predict() -> None:
        any_placement_bound.cache_clear()
        cachecast.predict("figure3")

    calls = {"all": predict, "bounds": lambda: list(map(both_bounds, networks))}
    seconds = best_seconds(calls, rounds=2)
    ratio = seconds["all"] / (seconds["all"] - seconds["bounds"])
    print(f"figure3: {seconds['all']:.1f} s, {ratio:.1f} times as long as without them (target 3)")


def one_row() -> None:
    """Libraries with every level, which make the largest programs, at their slowest cache size."""
    for files, users in SIZES:
        rates, noise = (2.0 ** (1 - files),) * files, tuple(np.linspace(2, 1, users))
        calls = {str(m): partial(both_bounds, Network(rates, noise, m)) for m in (0.25, 1)}
        seconds, target = (
            max(best_seconds(calls, rounds=2).values()),
            0.2 if files == 3 == users else 5,
        )
        print(f"{files:3} files, {users:3} users: {seconds:.2f} s a row (target {target})")


if __name__ == "__main__":
    figure_3()
    one_row()
