"""The whole chain through `cachecast.run` on one core, against the noise and other libraries.

Each figure is the best of interleaved rounds, and includes design, counting and the results file.
"""

import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cachecast
from benchmarks.peers import peer_chains
from benchmarks.timing import best_seconds
from cachecast.phy.channel.gaussian import GaussianChannel
from cachecast.phy.kernels.tile import TILE, aligned_zeros

# At rate 1/2, Eb/N0 is the power.
LINK = cachecast.Study(subfile_rates=[0.5], noise=[1], levels=1, power_db=2.5)
THREE_USER = cachecast.Study(subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache=1 / 8, margin_db=4)
FIGURE_4 = cachecast.Study(
    subfile_rates=[1 / 16] * 5, noise=[2, 1.6, 1.2, 0.8, 0.4], cache=1 / 32, margin_db=5
)
ONE_LINK = "one link (1024, 512), SC"
CASES = {
    ONE_LINK: (LINK, 1_000_000),
    "one link (65536, 32768), SC": (LINK.replace(blocklength=65536, power_db=1.5), 6_400),
    "three-user, SC": (THREE_USER, 200_000),
    "three-user, list 8": (THREE_USER.replace(list_size=8, margin_db=2.55), 24_000),
    "three-user, list 32": (THREE_USER.replace(list_size=32, margin_db=2.25), 16_000),
    "figure 4, SC": (FIGURE_4, 100_000),
    "one link, list 8, 1.2 dB": (LINK.replace(list_size=8, power_db=1.2), 50_000),
    "one link, list 32, 2.5 dB": (LINK.replace(list_size=32), 300_000),
    "three-user, ensemble": (THREE_USER.replace(code="gaussian-ensemble", margin_db=1.2), 10**6),
}
NOISE_FRAMES = 320_000


def simulate(study, frames):
    """The frame errors of a run that stores its results, as a user's does."""
    with tempfile.TemporaryDirectory() as folder:
        limited = study.replace(max_frames=frames, max_errors=frames)
        results = cachecast.run(limited, output=Path(folder, "run.h5"), workers=1, progress=False)
    return int(results.points["frame_errors"][0])


def draw_our_noise():
    channel, tile = GaussianChannel((1.0,), 1), aligned_zeros(np.float32, 2, 1024, TILE)
    for first in range(0, NOISE_FRAMES // TILE, len(tile)):
        channel.carry(0, first, tile, tile)


def draw_numpys_noise():
    rng, frames = np.random.default_rng(0), np.empty((64, 1024), np.float32)
    for _ in range(NOISE_FRAMES // 10 // len(frames)):
        rng.standard_normal(dtype=np.float32, out=frames)


def main():
    chains = {name: (lambda case=case: simulate(*case), case[1]) for name, case in CASES.items()}
    chains["noise alone, ours"] = draw_our_noise, NOISE_FRAMES
    chains["noise alone, NumPy's"] = draw_numpys_noise, NOISE_FRAMES // 10
    chains |= peer_chains()
    with threadpool_limits(1):
        errors = {name: call() for name, (call, _) in chains.items()}
        seconds = best_seconds({name: call for name, (call, _) in chains.items()}, rounds=3)
    speeds = {name: frames / seconds[name] for name, (_, frames) in chains.items()}
    print(f"{'':30}{'frames/s':>12}{'one link is':>14}{'frame errors':>20}")
    for name, speed in speeds.items():
        rate = "" if errors[name] is None else f"{errors[name]:,} in {chains[name][1]:,}"
        print(f"{name:30}{speed:12,.0f}{speeds[ONE_LINK] / speed:13,.2f}×{rate:>20}")


if __name__ == "__main__":
    main()
