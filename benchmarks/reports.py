"""The time of `show` and `plot` on a large results file, from the command line.

python -m benchmarks.reports [POINTS]
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import cachecast
from benchmarks.timing import best_seconds
from cachecast.experiments.storage.store import writing

CURVES = 8


def write_file(path: Path, points: int) -> None:
    """Eight curves of one measured point each, copied to many powers with made-up error rates."""
    study = cachecast.Study.load("three-user").replace(
        code="gaussian-ensemble",
        blocklength=[64 << k for k in range(CURVES)],
        margin_db=0,
        max_frames=64,
    )
    measured = cachecast.run(study, workers=1).points.rows()
    rows = []
    for number in range(points):
        row, margin_db = measured[number % CURVES], 5 * number / points
        power = {"margin_db": margin_db, "power_db": row["power_db"] + margin_db}
        power["power"] = 10 ** (power["power_db"] / 10)
        rate = 0.5 * 10 ** (-margin_db * (1 + number % CURVES) / CURVES)
        rates = {"error_rate": rate, "error_low": 0.8 * rate, "error_high": 1.2 * rate}
        row = row | rates | {"predicted_error": 1.1 * rate}
        rows.append(row | power | dict.fromkeys(("point_key", "base_key"), f"{number:064x}"))
    with writing(path) as store:
        for row in rows:
            store.put("points", row)
        store.save()


def main(points: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_file(Path(folder, "large.h5"), points)
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        commands = ("show large.h5", "show large.h5 --csv", "plot large.h5", "--version")
        calls = {
            command: partial(run, [sys.executable, "-m", "cachecast", *command.split()])
            for command in commands
        }
        for command, seconds in best_seconds(calls, 3).items():
            print(f"{command:22} {seconds:.2f} s with {points:,} points (target 3)")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
