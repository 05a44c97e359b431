"""The speed of polar codes under the per-frame power limit and under TDMA, against the default."""

import sys

import cachecast
from benchmarks.timing import best_seconds
from cachecast.experiments.link.point import design_point

THREE_USER = cachecast.Study(subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache=1 / 8, margin_db=4)
FIGURE_4 = cachecast.Study(
    subfile_rates=[1 / 16] * 5, noise=[2, 1.6, 1.2, 0.8, 0.4], cache=1 / 32, margin_db=5
)
CASES = {
    "three-user, n = 256": (THREE_USER.replace(blocklength=256, margin_db=5.8), 200_000),
    "three-user, n = 1024": (THREE_USER, 50_000),
    "figure 4, n = 1024": (FIGURE_4, 25_000),
    "three-user, list 8": (THREE_USER.replace(list_size=8, margin_db=2.8), 5_000),
}
RIVALS = {"default": {}, "per-frame": {"power_constraint": "per-frame"}, "tdma": {"access": "tdma"}}


def main(scale):
    print(f"{'frames/s':24}" + "".join(f"{rival:>20}" for rival in RIVALS))
    for name, (study, frames) in CASES.items():
        frames, calls = round(frames * scale), {}
        for rival, keys in RIVALS.items():
            link = design_point(study.replace(**keys).settings("run")[0]).simulator()
            link.tally(0, 32)
            calls[rival] = lambda link=link, frames=frames: link.tally(0, frames)
        seconds = best_seconds(calls)
        cells = (f"{frames / t:,.0f} ({seconds['default'] / t:.2f}×)" for t in seconds.values())
        print(f"{name:24}" + "".join(f"{cell:>20}" for cell in cells))


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
