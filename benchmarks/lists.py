"""Frames a second of three users near 1e-2 with list decoding, in CPU time on one core.

python -m benchmarks.lists [CHECKOUT]

Another checkout takes turns with this one. It need not have dynamic frozen bits or shaping, since
those cases are set against its plain list of 32. Each time includes the design and its pilots.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

THREE_USER = {"subfile_rates": [0.25] * 3, "noise": [2, 1, 0.5], "cache": 0.125}
BOTH = {"frozen_bits": "dynamic", "shaping": True}
LIST_8, LIST_32 = {"list_size": 8, "margin_db": 2.58}, {"list_size": 32, "margin_db": 2.23}
#: This checkout's keys, and the other's.
CASES = {
    "list 8": (LIST_8, LIST_8),
    "list 32": (LIST_32, LIST_32),
    "list 32, both keys": (BOTH | {"list_size": 32, "margin_db": 1.84}, LIST_32),
    "list 128, both keys": (BOTH | {"list_size": 128, "margin_db": 1.68}, LIST_32),
}
FRAMES, ROUNDS = 2**17, 3
#: The first run loads the kernels, and the second is timed.
SCRIPT = """
import json, sys, time, cachecast
for frames in 64, int(sys.argv[2]):
    study = cachecast.Study(**json.loads(sys.argv[1]), max_frames=frames, max_errors=frames)
    start = time.process_time()
    (row,) = cachecast.run(study, workers=1, progress=False).points.rows()
print(row["frames"] / (time.process_time() - start), row["error_rate"])
"""


def measure(checkout: Path, keys: dict) -> tuple[float, ...]:
    """The frames a second, and the error rate."""
    command = [sys.executable, "-c", SCRIPT, json.dumps(THREE_USER | keys), str(FRAMES)]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    return tuple(map(float, printed.split()))


def main(checkouts: list[Path]) -> None:
    for name, keys in CASES.items():
        rounds = [list(map(measure, checkouts, keys)) for _ in range(ROUNDS)]
        (speed, rate), *others = map(max, zip(*rounds, strict=True))
        beside = "".join(f", {speed / s:.2f} times {s:,.0f} at {r:.1e}" for s, r in others)
        print(f"{name:20} {speed:7,.0f} at {rate:.1e}{beside}", flush=True)


if __name__ == "__main__":
    main([Path(__file__).parents[1], *map(Path, sys.argv[1:2])])
