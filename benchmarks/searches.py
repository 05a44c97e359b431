"""Time of `solve` and of `demand = "hardest"` for the ensembles, and the frames of tuning.

python -m benchmarks.searches
"""

from functools import partial

import cachecast
from benchmarks.timing import best_seconds

THREE_USERS = cachecast.Study(
    subfile_rates=[0.25] * 3,
    noise=[2, 1, 0.5],
    cache=0.125,
    code="gaussian-ensemble",
    target_error=1e-3,
)
FIVE_USERS = THREE_USERS.replace(
    subfile_rates=[1 / 16] * 5, noise=[2, 1.6, 1.2, 0.8, 0.4], cache=1 / 32, blocklength=256
)


def report(calls: dict) -> None:
    """Each call's time, and its ratio to the first call's."""
    seconds = best_seconds(calls, rounds=2)
    first = next(iter(seconds.values()))
    for name, taken in seconds.items():
        print(f"{name:36} {taken:6.2f} s, {taken / first:5.1f} times the gap")


def frames(study: cachecast.Study) -> int:
    """The frames of a study's gaps over ten seeds, the pilots' included."""
    gaps = cachecast.gap(study.replace(seed=list(range(10))), workers=1).gaps
    return sum(row["frames"] + (row["tuning_frames"] or 0) for row in gaps.rows())


if __name__ == "__main__":
    usual = THREE_USERS.replace(code="polar", target_error=1e-2)
    ratio = frames(usual) / frames(usual.replace(tune=False, demand="worst"))
    print(f"three users, SC: tuning and the hardest demand take {ratio:.2f} times the frames")
    gap, solve = partial(cachecast.gap, workers=1), partial(cachecast.solve, workers=1)
    calls = {"three users: gap": partial(gap, THREE_USERS)}
    for key in ("blocklength", "cache", "file_rate"):
        calls[f"three users: solve for {key}"] = partial(solve, THREE_USERS.replace(power=11), key)
    report(calls)
    report(
        {
            f"five users: gap, demand {demand}": partial(gap, FIVE_USERS.replace(demand=demand))
            for demand in ("worst", "hardest", "all")
        }
    )
