"""The per-frame power limit: what it costs, and SC's rare-event sampler under it and under TDMA.

python -m validation.per_frame [costs | plain | predictions | coverage]...

Each part takes a few minutes on one core.
"""

import sys
import time

import cachecast
from cachecast.experiments.intervals import frame_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting
from validation.rare import FIVE_USERS, THREE_USERS, designed, run_to, shown

LIMITED, TDMA = {"power_constraint": "per-frame"}, {"access": "tdma"}
THREE_USER = cachecast.Study(**THREE_USERS, blocklength=256)
FOUR_USER = cachecast.Study(
    subfile_rates=[0.125, 0.0625, 0.0625, 0.125],
    noise=[1, 0.316228, 0.1, 0.0316228],
    cache=1 / 16,
    blocklength=256,
)
BOTH = {"power_constraint": ["average", "per-frame"]}
SPHERICAL = {"code": "spherical-ensemble", "blocklength": [256, 1024], "precision_db": 0.01}
GAPS = {
    "three-user, spherical": THREE_USER.replace(**SPHERICAL, target_error=[1e-2, 1e-6]),
    "four-user, Gaussian": FOUR_USER.replace(
        code="gaussian-ensemble", target_error=[1e-3, 1e-5, 1e-9], precision_db=0.02
    ),
    "three-user, polar": THREE_USER.replace(
        target_error=[1e-3, 1e-6, 1e-9, 1e-12], precision_db=0.03
    ),
}
#: The keys of each comparison with plain frames, its predicted error rate, and the plain frames.
AGAINST_PLAIN = {
    "one link, 2-PAM": ({"subfile_rates": (0.5,), "noise": (1.0,)} | LIMITED, [(1024, 2e-5, 5e6)]),
    "one link, 4-PAM": ({"subfile_rates": (1.25,), "noise": (1.0,)} | LIMITED, [(64, 2e-6, 5e7)]),
    "three-user": (
        THREE_USERS | LIMITED,
        [(64, 2e-6, 5e7), (128, 1e-5, 1e7), (256, 3e-5, 4e6), (1024, 1e-4, 1e6)],
    ),
    "figure 4": (FIVE_USERS | LIMITED, [(64, 2e-5, 1e7), (256, 1e-4, 2e6), (1024, 1e-4, 1e6)]),
    "three-user, TDMA": (THREE_USERS | TDMA, [(128, 1e-5, 1e7)]),
    "figure 4, TDMA": (FIVE_USERS | TDMA, [(256, 5e-5, 2e6)]),
}


def costs():
    for name, study in GAPS.items():
        for row in cachecast.gap(study.replace(**BOTH), workers=1, progress=False).gaps.rows():
            print(
                f"{name}, n = {row['blocklength']}, {row['target_error']:g}, "
                f"{row['power_constraint']}: {row['gap_db']:.3f} dB "
                f"({row['gap_low_db']:.3f} to {row['gap_high_db']:.3f}), "
                f"back-off {row['backoff_db']}",
                flush=True,
            )


def plain():
    for name, (keys, cases) in AGAINST_PLAIN.items():
        for n, error, frames in cases:
            point = designed(keys | {"blocklength": n}, error)
            rare, counted = run_to(point, 1000), point.waveform_link().tally(0, int(frames))
            way = ", back-off" if point.allocation.backoffs else ""
            print(f"{name}, n = {n}{way}: {shown(rare)}, plain {shown(counted)}", flush=True)


def predictions():
    """Measured gaps, how far the predicted ones lie above them, and the time of each search."""
    for name, keys in (("three-user", THREE_USERS), ("figure 4", FIVE_USERS)):
        for n in (128, 256, 1024):
            for error in (1e-6, 1e-9):
                study = cachecast.Study(**keys | LIMITED, blocklength=n, target_error=error)
                start = time.process_time()
                (row,) = cachecast.gap(study, workers=1, progress=False).gaps.rows()
                print(
                    f"{name}, n = {n}, {error:g}: {row['gap_db']:.2f} dB, "
                    f"predicted {row['predicted_gap_db'] - row['gap_db']:+.2f} dB off, "
                    f"trusted {row['trusted']}, {time.process_time() - start:.0f} s",
                    flush=True,
                )


def coverage():
    """Runs stop at the default 100 errors. The truth is one long run, with another seed."""
    keys, seeds = THREE_USERS | LIMITED | {"blocklength": 64, "margin_db": 15.6}, 100
    long_run = run_to(designed(keys | {"seed": seeds}), 5000)
    truth, covered, trusted = frame_estimate(long_run, "rare").rate, 0, 0
    stored = designed(keys).allocation.to_json()
    for seed in range(seeds):
        setting = Setting(**keys, list_size=1, sampling="rare", seed=seed)
        found = frame_estimate(run_to(design_point(setting, stored), 100), "rare")
        covered += found.low <= truth <= found.high
        trusted += found.trusted
    print(f"{covered} of {seeds} cover {shown(long_run)}; {trusted} are trusted")


PARTS = {part.__name__: part for part in (costs, plain, predictions, coverage)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
