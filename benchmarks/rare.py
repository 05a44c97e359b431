"""What rare errors cost on one core, in CPU seconds, in the three-user setting.

python -m benchmarks.rare          SC at n = 1024 and 1e-9: a standard error of 10%, and a whole gap
python -m benchmarks.rare lists    a list of 8 there, to 10% and trusted
python -m benchmarks.rare gaps     whole gaps at n = 256 and 1e-6, for a list of 8 and for ldpc-5g
python -m benchmarks.rare steps    annealing with shorter and longer runs than it chooses itself
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import cachecast
from cachecast.experiments.link.intervals import frame_estimate
from cachecast.phy.rare.annealing_sampler import Annealing
from validation.checks import Rate
from validation.insides import designed
from validation.settings import THREE_USER, at_predicted, point

PLAIN_FRAMES = 8192


def timed(call: Callable, rounds: int = 1) -> tuple:
    """The call's result, and its least CPU time."""
    seconds = []
    for _ in range(rounds):
        start, result = time.process_time(), call()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def point_cost(list_size: int, errors: int, rounds: int) -> None:
    """The time includes the design and building the sampler, with any pilot run."""
    keys = at_predicted(THREE_USER | {"blocklength": 1024, "list_size": list_size}, 1e-9)
    plain_seconds = min(point(keys, max_frames=PLAIN_FRAMES)["seconds"] for _ in range(3))
    row, seconds = timed(partial(point, keys, sampling="rare", max_errors=errors), rounds)
    rate = Rate.of_row(row)
    plain_seconds *= rate.spread**-2 / rate.value / PLAIN_FRAMES
    print(
        f"list {list_size} at {row['margin_db']} dB: {rate} from {row['frames']} frames in "
        f"{seconds:.2f} s, {'' if row['trusted'] else 'not '}trusted; "
        f"plain frames would take {plain_seconds / 86400:.0f} days, "
        f"{plain_seconds / seconds:.1e} times as long"
    )


def gap_cost(rounds: int, **keys) -> None:
    search = partial(cachecast.gap, cachecast.Study(**THREE_USER, **keys), workers=1)
    results, seconds = timed(search, rounds)
    (gap,) = results.gaps.rows()
    print(
        f"{keys}: {gap['gap_db']} dB ({gap['stop_reason']}, "
        f"predicted {gap['predicted_gap_db']:.2f}) "
        f"from {len(results.points)} points and {gap['frames']} frames in {seconds:.1f} s",
        flush=True,
    )


def steps() -> None:
    keys = at_predicted(THREE_USER | {"blocklength": 256, "list_size": 8}, 1e-9)
    rare = designed(keys | {"sampling": "rare"})
    for effort in (0.3, 1, 3):
        sampler = rare.waveform_link(partial(Annealing, effort=effort))
        tally, seconds = timed(partial(sampler.tally, 0, 192))
        found = frame_estimate(tally, "rare")
        rate = Rate.of_errors(found.rate, found.errors)
        print(f"steps × {effort}: {rate}, {seconds / found.errors:.2f} s an effective error")


if __name__ == "__main__":
    if "lists" in sys.argv:
        point_cost(8, errors=100, rounds=1)
    elif "gaps" in sys.argv:
        gap_cost(1, blocklength=256, target_error=1e-6, list_size=8)
        gap_cost(1, blocklength=256, target_error=1e-6, code="ldpc-5g", layering="best")
    elif "steps" in sys.argv:
        steps()
    else:
        point_cost(1, errors=100, rounds=5)
        gap_cost(3, blocklength=1024, target_error=1e-9)
