"""Searches against wrong predictors, against a direct search of the split, and against scans."""

import math

import numpy as np
from scipy.stats import binom

import cachecast
from validation.checks import DEVIATIONS, Rate, main
from validation.poor_predictors import wrong_predictor
from validation.settings import FIGURE_4, PER_FRAME, TDMA, THREE_USER, gaps, point, points

#: No wrong predictor, and no other split of the power, may be worth more than this.
ALLOWED_DB = 0.1
FAULTS = {"3 dB high": {"db": 3}, "3 dB low": {"db": -3}, "half the slope": {"slope": 0.5}}
SHORT = THREE_USER | {"blocklength": 128}
CODES = {
    "ensemble": SHORT | {"code": "gaussian-ensemble"},
    "polar": SHORT,
    "ldpc": SHORT | {"code": "ldpc-5g"},
    "polar at 1e-3": SHORT | {"target_error": 1e-3},
    "tdma": SHORT | TDMA,
    "fading": SHORT | {"fading": "rayleigh", "target_error": 0.03},
}


def wrong(checks):
    """The gap with a predictor that is wrong in one layer, beside that with the right one."""
    for name, keys in checks.cases(CODES):
        keys = keys | {"precision_db": 0.06 if "fading" in keys else 0.03}
        (right,) = gaps(keys)
        for owner in checks.size(range(3), [1]):
            for fault, how in FAULTS.items():
                with wrong_predictor(owner, **how):
                    (row,) = gaps(keys)
                moved_db = row["gap_db"] - right["gap_db"]
                text = f"{name}, layer {owner + 1} {fault}: the gap moves by {moved_db:+.3f} dB"
                checks.require(row["converged"] and abs(moved_db) < ALLOWED_DB, text)


def random_setting(seed):
    rng = np.random.default_rng(seed)
    users = int(rng.integers(2, 5))
    rates = rng.integers(1, 5, users) / 32
    return {
        "subfile_rates": rates.tolist(),
        "noise": np.sort(10 ** rng.uniform(-0.7, 0.3, users))[::-1].round(3).tolist(),
        "cache": float(rng.integers(0, 3) / 64),
        "demand": "worst",
        "blocklength": int(rng.choice([64, 96, 128, 192])),
        "code": str(rng.choice(["polar", "polar", "ldpc-5g", "spherical-ensemble"])),
    }


def direct(checks):
    """In random settings, a compass search over `layer_powers` on measured rates alone."""
    for name, seed in checks.cases({f"setting {seed}": seed for seed in range(30)}):
        keys = random_setting(seed)
        results = cachecast.gap(cachecast.Study(**keys), workers=1, progress=False)
        (gap,) = results.gaps.rows()

        def rate(powers, errors, seed=0, keys=keys):
            keys = keys | {"layer_powers": list(powers), "max_errors": errors, "seed": seed}
            return point(keys)["error_rate"]

        best = np.array(gap["layer_powers"])
        least = rate(best, 300)
        for step in (0.3, 0.1):
            for layer in range(1, len(best)):
                for factor in math.exp(step), math.exp(-step):
                    for _ in range(5):
                        tried = best * np.where(np.arange(len(best)) < layer, 1, factor)
                        tried *= gap["power"] / tried.sum()
                        if (found := rate(tried, 300)) >= least:
                            break
                        best, least = tried, found
        # The least of many noisy rates is too low, so the winner is measured afresh.
        own = keys | {"design": gap["design"], "power": gap["power"], "max_errors": 1500, "seed": 1}
        tuned, other = point(own)["error_rate"], rate(best, 1500, 1)
        nats_per_db = math.log(rate(best / 10**0.05, 1500, 1) / other) / 0.5
        saved_db = math.log(tuned / other) / nats_per_db
        text = f"{name}, {keys['code']}: the direct search saves {saved_db:+.3f} dB"
        checks.require(saved_db <= ALLOWED_DB, text)


def require_coverage(checks, name, intervals, truth):
    covered = sum(low <= truth <= high for low, high in intervals)
    least = binom.ppf(0.002, len(intervals), 0.95) if checks.quick else 0.9 * len(intervals)
    checks.require(covered >= least, f"{name}: {covered} of {len(intervals)} cover {truth:.4g}")


def gap_coverage(checks):
    """The intervals of tuned gaps over 100 seeds, against one far longer search."""
    for name, keys in checks.cases(
        {name: CODES[name] for name in ("ensemble", "polar", "polar at 1e-3")}
    ):
        with wrong_predictor(1, db=3):
            (truth,) = gaps(keys, precision_db=checks.size(0.01, 0.03), seed=1000)
            rows = gaps(keys, precision_db=0.1, seed=list(range(checks.size(100, 4))))
        intervals = [(row["gap_low_db"], row["gap_high_db"]) for row in rows]
        require_coverage(checks, name, intervals, truth["gap_db"])


def solve_coverage(checks):
    """The intervals of `solve` over 100 seeds, against a scan of every blocklength."""
    cases = {"polar": {"power_db": 15.6}, "ldpc": {"power_db": 18, "code": "ldpc-5g"}}
    for name, keys in checks.cases(cases):
        keys = THREE_USER | keys
        seeds = list(range(checks.size(100, 2)))
        study = cachecast.Study(**keys, blocklength=64, precision_db=0.1, seed=seeds)
        rows = cachecast.solve(study, "blocklength", workers=1, progress=False).solutions.rows()
        lengths = list(range(4, int(max(row["answer"] for row in rows)) + 1))
        scan = points(keys, blocklength=lengths, max_errors=checks.size(4000, 400), seed=1000)
        truth = min(row["blocklength"] for row in scan if row["error_rate"] <= 0.01)
        intervals = [(row["answer_low"], row["answer_high"]) for row in rows]
        require_coverage(checks, name, intervals, truth)


def known(checks):
    """Points at which the predictor's design is far from the best that is known."""
    light = FIGURE_4 | {"blocklength": 128, "max_errors": checks.size(100, 20)}
    cases = {"ldpc": (light | {"code": "ldpc-5g", "power_db": 25.7, "max_frames": 300_000}, 2.1e-4)}
    for margin_db in 13.1, 13.13, 13.2:
        keys = light | PER_FRAME | {"margin_db": margin_db, "sampling": "rare"}
        cases[f"per frame, {margin_db} dB"] = keys, 7e-7
    for name, (keys, best) in checks.cases(cases):
        ours = Rate.of_row(point(keys))
        holds = ours.value <= best * math.exp(DEVIATIONS * min(ours.spread, 0.25))
        checks.require(holds, f"{name}: {ours}, where {best:g} is known")


if __name__ == "__main__":
    main(__doc__, wrong, direct, gap_coverage, solve_coverage, known)
