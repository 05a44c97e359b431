"""The long checks of the ensembles, of importance sampling and of the gap search.

python -m validation.ensembles [explicit | link | gaps | lengths | coverage]...

The status is 1 if a check fails.
"""

import math
import sys
from pathlib import Path

import numpy as np
from scipy import special

import cachecast

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from ensemble_twins import ONE_LINK_ERRORS, ONE_LINK_MARGINS

CODES = ("gaussian-ensemble", "spherical-ensemble")
FIVE_FILES = {"subfile_rates": [1 / 16] * 5, "cache": 1 / 32}
SETTINGS = {
    "three-user": {"subfile_rates": [0.25] * 3, "noise": [2, 1, 0.5], "cache": 0.125},
    "figure 4": FIVE_FILES | {"noise": [2, 1.6, 1.2, 0.8, 0.4]},
    "figure 3": FIVE_FILES | {"noise": [2, 1.8, 1.6, 1.4, 1.2]},
}
#: Gaps at 1e-2 from an earlier implementation, ±0.03 dB, by setting and blocklength: Gaussian,
#: spherical, and Gaussian with the best layering. Ours may be at most 0.05 dB above them.
EARLIER_GAPS = {
    "three-user": {256: (2.30, 1.87, 2.30), 1024: (1.19, 0.99, 1.19), 4096: (0.61, 0.51, 0.61)},
    "figure 4": {256: (3.55, 2.83, 2.85), 1024: (1.75, 1.44, 1.75), 4096: (0.88, 0.73, 0.88)},
    "figure 3": {256: (4.24, 3.41, 2.22), 1024: (2.07, 1.71, 1.52), 4096: (1.03, 0.86, 0.92)},
}
SEEDS = list(range(1, 201))


def run(**keys: object) -> list[dict]:
    return cachecast.run(cachecast.Study(**keys), workers=1).points.rows()


def gap(**keys: object) -> list[dict]:
    return cachecast.gap(cachecast.Study(**keys), workers=1).gaps.rows()


def one_link(n: int, bits: int) -> dict:
    return {"subfile_rates": [bits / n], "noise": [1], "blocklength": n}


def explicit() -> bool:
    """Each user's first wrong layer at n=8: the ensemble, and the mean of stored codebooks."""
    keys = SETTINGS["three-user"] | {"blocklength": 8, "layer_powers": [400, 40, 4]}
    keys["max_errors"] = 10**9
    passed = True
    for code in ("gaussian", "spherical"):
        (ensemble,) = run(**keys, code=f"{code}-ensemble", max_frames=4_000_000)
        stored = run(**keys, code=code, max_frames=512, seed=list(range(2000)))
        rates = np.array([row["layer_errors"] for row in stored]) / 512
        mean, doubt = rates.mean(axis=0), rates.std(axis=0) / math.sqrt(len(rates))
        expected = np.array(ensemble["layer_errors"]) / ensemble["frames"]
        for user, layer in zip(*np.tril_indices(3), strict=True):
            at = user, layer
            passed &= abs(expected[at] - mean[at]) < 4 * doubt[at]
            print(
                f"{code:9} user {user + 1} layer {layer + 1}: ensemble {expected[at]:.5f}, "
                f"stored {mean[at]:.5f} ± {2 * doubt[at]:.5f}"
            )
        some = np.mean([row["error_rate"] for row in stored])
        print(f"{code:9} some user: ensemble {ensemble['error_rate']:.4f}, stored {some:.4f}")
    return passed


def link() -> bool:
    """One link's gaps, against quadrature."""
    worst = 0.0
    for (n, bits), margins in ONE_LINK_MARGINS.items():
        for code, expected in zip(CODES, margins, strict=True):
            rows = gap(
                **one_link(n, bits), code=code, target_error=ONE_LINK_ERRORS, precision_db=0.003
            )
            found = [row["gap_db"] for row in rows]
            worst = max(worst, *np.abs(np.subtract(found, expected)))
            print(f"({n}, {bits}) {code:18}", np.round(found, 3), "by quadrature", expected)
    print(f"largest difference {worst:.4f} dB")
    return worst <= 0.02


def gaps() -> bool:
    """Three settings at 1e-2."""
    choices = ((CODES[0], "per-user"), (CODES[1], "per-user"), (CODES[0], "best"))
    worst = -math.inf
    for name, table in EARLIER_GAPS.items():
        for n, earlier in table.items():
            keys = SETTINGS[name] | {"blocklength": n, "precision_db": 0.005}
            rows = [gap(**keys, code=code, layering=layering)[0] for code, layering in choices]
            found = [row["gap_db"] for row in rows]
            worst = max(worst, *np.subtract(found, earlier))
            normal = rows[0]["gaussian_normal_gap_db"]
            print(f"{name:10} n={n:<5}", np.round(found, 2), f"normal approximation {normal:.2f}")
    print(f"at most {worst:.3f} dB above the earlier figures")
    return worst <= 0.05


def lengths() -> bool:
    """The gap falls as 1/√n, to the power that Theorem 3 predicts."""
    passed = True
    for name, keys in SETTINGS.items():
        ns = [10**power for power in range(3, 8)]
        rows = gap(**keys, code=CODES[0], blocklength=ns)
        found = np.array([row["gap_db"] for row in rows])
        scaled = found * np.sqrt(ns)
        passed &= found[3] < 0.08 and scaled.max() < 1.2 * scaled.min()
        print(f"{name:10} n=1e3…1e7", np.round(found, 4), "times √n", np.round(scaled, 1))
    return passed


def covered(name: str, rows: list[dict], low: str, high: str, truth: float) -> bool:
    count = sum(row[low] <= truth <= row[high] for row in rows)
    print(f"{name:52} {count} of {len(rows)} intervals cover {truth:.4g}", flush=True)
    return count >= 0.9 * len(rows)


def coverage() -> bool:
    """Over 200 seeds. The truth is a closed form, or else a run some 20 times as precise."""
    rate, margin = ("error_low", "error_high"), ("gap_low_db", "gap_high_db")
    tilted = {"sampling": "rare"}
    # Two Gaussian words fail by Student's law.
    power = 2 / 100 * special.stdtrit(100, 1e-12) ** 2
    rows = run(**one_link(100, 1), code=CODES[0], power=power, seed=SEEDS, **tilted)
    passed = covered("importance, one bit, closed form", rows, *rate, 1e-12)
    for name, keys in (
        ("three-user", {"code": CODES[0], "margin_db": 2.85}),
        ("figure 3", {"code": CODES[1], "margin_db": 4.5}),
        ("three-user", {"code": CODES[0], "margin_db": 3, "power_constraint": "per-frame"}),
    ):
        label = f"importance, {name}, {keys.get('power_constraint', keys['code'])}"
        keys = SETTINGS[name] | keys | tilted
        truth = run(**keys, seed=0, max_errors=200_000, max_frames=10**7)[0]["error_rate"]
        passed &= covered(label, run(**keys, seed=SEEDS), *rate, truth)

    for error, truth in zip(ONE_LINK_ERRORS[::2], ONE_LINK_MARGINS[128, 64][0][::2], strict=True):
        rows = gap(**one_link(128, 64), code=CODES[0], target_error=error, seed=SEEDS)
        passed &= covered(f"gap, one link at {error:g}, quadrature", rows, *margin, truth)
    for label, keys in (
        ("ensemble", {"code": CODES[0]}),
        (
            "ensemble, each user at 1e-6",
            {"code": CODES[1], "error_event": "each-user", "target_error": 1e-6},
        ),
        ("polar", {"code": "polar"}),
    ):
        keys = SETTINGS["three-user"] | keys | {"blocklength": 256}
        precision_db = 0.005 if label == "polar" else 0.001
        truth = gap(**keys, seed=0, precision_db=precision_db)[0]["gap_db"]
        passed &= covered(f"gap, three-user, {label}", gap(**keys, seed=SEEDS), *margin, truth)
    return passed


if __name__ == "__main__":
    checks = {check.__name__: check for check in (explicit, link, gaps, lengths, coverage)}
    failed = [name for name in sys.argv[1:] or checks if not checks[name]()]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
