"""The time that the converses take: for one row, for a row that shares them, and in a gap curve.

python -m benchmarks.converse [LENGTHS]
"""

import sys
import time
from dataclasses import replace

import cachecast
from benchmarks.timing import best_seconds
from cachecast.experiments.design.lower_bounds import bound_columns
from cachecast.experiments.study.keys import Setting

#: The paper's third figure, in which the two bounds differ.
FIVE_USERS = {"subfile_rates": (1 / 16,) * 5, "noise": (2, 1.8, 1.6, 1.4, 1.2), "cache": 1 / 32}


def one_row() -> None:
    """Each round has a blocklength of its own, so that nothing is remembered from the last."""
    lengths = iter(range(1024, 10**6, 32))
    for constraint in ("average", "per-frame"):
        setting = Setting(**FIVE_USERS, power_constraint=constraint, target_error=1e-6)
        seconds = best_seconds(
            {
                "new": lambda s=setting: bound_columns(replace(s, blocklength=next(lengths))),
                "shared": lambda s=setting: bound_columns(replace(s, seed=2, blocklength=512)),
            }
        )
        print(
            f"{constraint:10} both bounds and the normal approximation in {seconds['new']:.3f} s "
            f"(target 0.2); for a row that shares them {seconds['shared']:.4f} s"
        )


def gap_curve(lengths: int) -> None:
    """One run, as a user would make it: no bound is known beforehand."""
    keys = {"code": "gaussian-ensemble", "target_error": 1e-3, "precision_db": 0.02}
    study = cachecast.Study(**FIVE_USERS, **keys, blocklength=[128 << k for k in range(lengths)])
    cachecast.gap(study.replace(blocklength=100, precision_db=0.5), workers=1)  # compiles
    start = time.perf_counter()
    gaps = cachecast.gap(study, workers=1).gaps
    seconds = time.perf_counter() - start
    print(f"{sum(gaps['converged'])} of {lengths} five-user gaps in {seconds:.1f} s (target 8)")


if __name__ == "__main__":
    one_row()
    gap_curve(int(sys.argv[1]) if len(sys.argv) > 1 else 12)
