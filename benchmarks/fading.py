"""The speed of the link under fading, against AWGN. Each runs where it is predicted to have 1e-2.

python -m benchmarks.fading [share of the usual frames]
"""

import sys
from dataclasses import replace

import cachecast
from benchmarks.timing import best_seconds
from cachecast.experiments.design.predicted_margin import predicted_margin_db
from cachecast.experiments.link.point import design_point

ONE_LINK = cachecast.Study(subfile_rates=[0.5], noise=[1], levels=1)
THREE_USER = cachecast.Study(subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache=1 / 8)
CASES = {
    "one link, SC": (ONE_LINK, 200_000),
    "three-user, SC": (THREE_USER, 40_000),
    "three-user, list 8": (THREE_USER.replace(list_size=8), 4_000),
    "three-user, 5G LDPC": (THREE_USER.replace(code="ldpc-5g"), 2_000),
}
CHANNELS = {
    "AWGN": {},
    "quasi-static": {"fading": "rayleigh"},
    "fast": {"fading": "rayleigh", "coherence": 2},
}


def main(scale):
    print(f"{'frames/s, n = 1024':24}" + "".join(f"{name:>20}" for name in CHANNELS))
    for name, (study, frames) in CASES.items():
        frames, calls = round(frames * scale), {}
        for channel, keys in CHANNELS.items():
            (setting,) = study.replace(**keys).settings("gap")
            setting = replace(setting, margin_db=predicted_margin_db(setting, 1e-2))
            link = design_point(setting).simulator()
            link.tally(0, min(frames, 1024))
            calls[channel] = lambda link=link, frames=frames: link.tally(0, frames)
        seconds = best_seconds(calls)
        cells = (f"{frames / t:,.0f} ({seconds['AWGN'] / t:.2f}×)" for t in seconds.values())
        print(f"{name:24}" + "".join(f"{cell:>20}" for cell in cells), flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
