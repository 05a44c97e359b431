"""Polar codes with SC decoding: gaps, the predictor against them, and the published points.

python -m validation.polar [gaps | lengths | rates | deep | published]...
"""

import math
import sys

import cachecast

SETTINGS = {
    "three-user": {"subfile_rates": [0.25] * 3, "noise": [2, 1, 0.5], "cache": 0.125},
    "figure 4": {"subfile_rates": [1 / 16] * 5, "noise": [2, 1.6, 1.2, 0.8, 0.4], "cache": 1 / 32},
    "private": {
        "subfile_rates": [1, 0, 0, 0, 0],
        "noise": [2, 1.8, 1.6, 1.4, 1.2],
        "cache": 0.5,
        "scheme": "superposition",
    },
}
#: aff3ct/error_rate_references: the frame error rate of SC (4096, 2048) by Eb/N0 in dB.
PUBLISHED = {2.0: 1.69e-2, 2.5: 5.64e-4}


def print_gaps(name: str, **keys: object) -> None:
    for row in cachecast.gap(cachecast.Study(**keys), workers=1).gaps.rows():
        print(
            f"{name:11} n={row['blocklength']:<5} error {row['target_error']:<7g}"
            f"gap {row['gap_db']:.2f} dB ({row['gap_low_db']:.2f} to {row['gap_high_db']:.2f}), "
            f"predicted {row['predicted_gap_db']:.2f}, levels {row['layer_levels']}",
            flush=True,
        )


def gaps() -> None:
    for name, keys in SETTINGS.items():
        print_gaps(name, **keys, blocklength=[256, 1024, 4096])


def lengths() -> None:
    print_gaps("three-user", **SETTINGS["three-user"], blocklength=[512, 600, 768, 1000])


def rates() -> None:
    for rate in (1 / 128, 0.125, 0.5, 1, 2, 4, 5):
        print_gaps(f"rate {rate:.3g}", subfile_rates=[rate], noise=[1])


def deep() -> None:
    for name, keys in SETTINGS.items():
        print_gaps(name, **keys, target_error=1e-4, precision_db=0.1)


def published() -> None:
    # At rate 1/2, Eb/N0 is the power.
    study = cachecast.Study(
        subfile_rates=[0.5],
        noise=[1],
        blocklength=4096,
        levels=1,
        power_db=list(PUBLISHED),
        max_errors=400,
    )
    for row in cachecast.run(study, workers=1).points.rows():
        ebn0_db = round(10 * math.log10(row["power"]), 1)
        print(
            f"(4096, 2048) at {ebn0_db} dB: {row['error_rate']:.2e} ({row['error_low']:.2e} to "
            f"{row['error_high']:.2e}), published {PUBLISHED[ebn0_db]:.2e}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gaps, lengths, rates, deep, published)}
    for asked in sys.argv[1:] or parts:
        parts[asked]()
