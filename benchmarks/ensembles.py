"""Speed of the ensembles on one core, through `cachecast.run` and `cachecast.gap`.

python -m benchmarks.ensembles
"""

from functools import partial

import cachecast
from benchmarks.timing import best_seconds

THREE_USERS = cachecast.Study(subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache=0.125)
FIVE_USERS = cachecast.Study(
    subfile_rates=[1 / 16] * 5, noise=[2, 1.6, 1.2, 0.8, 0.4], cache=1 / 32
)
CODES = ("gaussian-ensemble", "spherical-ensemble")
FRAMES = 2_000_000


def frame_rates() -> None:
    """At error rates near 1e-2, beside one polar link (1024, 512) as the yardstick."""
    limits = {"max_frames": FRAMES, "max_errors": FRAMES}
    studies = {
        "polar link": cachecast.Study(subfile_rates=[0.5], noise=[1], margin_db=2.5, **limits)
    }
    for code in CODES:
        for n, margin_db in ((256, 2.2), (10**6, 0.04)):
            keys = {"code": code, "blocklength": n, "margin_db": margin_db}
            studies[f"{code}, n={n}"] = THREE_USERS.replace(**keys, **limits)
    calls = {name: partial(cachecast.run, study, workers=1) for name, study in studies.items()}
    seconds = best_seconds(calls, rounds=3)
    for name, taken in seconds.items():
        ratio = seconds["polar link"] / taken
        print(f"{name:30} {FRAMES / taken:12,.0f} frames/s, {ratio:5.1f} times the polar link")


def rare_error() -> None:
    for code, margin_db in zip(CODES, (2.85, 2.35), strict=True):
        study = THREE_USERS.replace(code=code, margin_db=margin_db, sampling="rare", max_errors=400)
        run = partial(cachecast.run, study, workers=1)
        (row,), seconds = run().points.rows(), best_seconds({code: run})[code]
        spread = (row["error_high"] - row["error_low"]) / 2 / row["error_rate"]
        print(f"{code:30} error rate {row['error_rate']:.1e} ±{spread:.0%} in {seconds:.2f} s")


def gap_curve() -> None:
    lengths = [2**power for power in range(7, 19)]
    for code in CODES:
        study = FIVE_USERS.replace(
            code=code, blocklength=lengths, target_error=1e-3, precision_db=0.02
        )
        gap = partial(cachecast.gap, study, workers=1)
        converged, seconds = sum(gap().gaps["converged"]), best_seconds({code: gap}, 2)[code]
        print(f"{code:30} {converged} of 12 five-user gaps at 1e-3 to ±0.02 dB in {seconds:.1f} s")


if __name__ == "__main__":
    frame_rates()
    rare_error()
    gap_curve()
