"""The whole chain with the 5G code on one core, beside the polar SC chain, and its growth with n.

    python -m benchmarks.ldpc [--scale 1]

Each speed is the best of interleaved rounds, and includes design, counting and the results file.
"""

import argparse
import tempfile
import tracemalloc
from pathlib import Path

import cachecast
from benchmarks.timing import best_seconds

# At rate 1/2, Eb/N0 is the power.
POLAR = cachecast.Study(subfile_rates=[0.5], noise=[1], levels=1, power_db=2.5)
LINK = POLAR.replace(code="ldpc-5g", power_db=2, iterations=20)
THREE_USER = cachecast.Study(
    subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache=1 / 8, code="ldpc-5g", margin_db=3.5
)
REFERENCE = "polar SC (1024, 512), 2.5 dB"
#: Each study, with its blocklength and its frames.
CASES = {
    REFERENCE: (POLAR, 1024, 400_000),
    "(1024, 512), 2 dB": (LINK, 1024, 200_000),
    "(8192, 4096), 2 dB": (LINK, 8192, 16_000),
    "(32768, 16384), 2 dB": (LINK, 2**15, 4_000),
    "(131072, 65536), 2 dB": (LINK, 2**17, 1_000),
    "(524288, 262144), 2 dB": (LINK, 2**19, 256),
    "three-user, 3.5 dB margin": (THREE_USER, 1024, 16_000),
    "three-user, near 1e-2": (THREE_USER.replace(margin_db=3.2), 1024, 64_000),
    "the same at n = 256": (THREE_USER.replace(margin_db=4.45), 256, 256_000),
}


def simulate(study):
    """The frame errors of a run that stores its results, as a user's does."""
    with tempfile.TemporaryDirectory() as folder:
        results = cachecast.run(study, output=Path(folder, "run.h5"), workers=1, progress=False)
    return int(results.points["frame_errors"][0])


def peak_bytes(study):
    """The most memory that a tile of frames takes in arrays, once the kernels are loaded."""
    tracemalloc.start()
    simulate(study.replace(max_frames=32, seed=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    parser = argparse.ArgumentParser(description="Time the 5G LDPC chain.")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the frames")
    scale, studies, frames = parser.parse_args().scale, {}, {}
    for name, (study, blocklength, count) in CASES.items():
        frames[name] = 32 * max(round(count * scale / 32), 1)
        limits = {"max_frames": frames[name], "max_errors": frames[name]}
        studies[name] = study.replace(blocklength=blocklength, **limits)
    errors = {name: simulate(study) for name, study in studies.items()}
    calls = {name: lambda study=study: simulate(study) for name, study in studies.items()}
    speeds = {name: frames[name] / time for name, time in best_seconds(calls, rounds=3).items()}
    print(f"{'':30}{'frames/s':>10}{'of polar':>10}{'ns/symbol':>11}{'peak MB':>9}{'errors':>8}")
    for name, speed in speeds.items():
        print(
            f"{name:30}{speed:10,.0f}{speed / speeds[REFERENCE]:10.3f}"
            f"{1e9 / speed / CASES[name][1]:11.1f}{peak_bytes(studies[name]) / 1e6:9.1f}"
            f"{errors[name]:8}"
        )


if __name__ == "__main__":
    main()
