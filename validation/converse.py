"""The converse never reads high: against a much finer quadrature, and against measured gaps."""

import math

import numpy as np

import cachecast
from cachecast.phy.theory.cone_walk import Cut
from cachecast.phy.theory.converse import Quadrature, least_power
from validation.checks import main

FINE = Quadrature(walks=2**15, nodes=14, standard_errors=0.0, deviations=0.0)
BANDS = ((2, 15), (16, 127), (128, 9_999), (10_000, 10**7))


def margin_db(rng: np.random.Generator, lengths: tuple[int, int]) -> float | None:
    """How far the bound of a random case lies under the fine value without a safety margin."""
    n = round(math.exp(rng.uniform(*np.log(lengths))))
    users = int(rng.integers(1, 7))
    noise = np.sort(10 ** (rng.choice([0.1, 1, 3]) * rng.random(users)))[::-1]
    bits = np.ceil(n * 10 ** rng.uniform(rng.choice([-1, -2, -7]), 0.3, users))
    cuts = [Cut(float(nu), float(b)) for nu, b in zip(noise, bits, strict=True)]
    error = 10 ** -rng.uniform(0.5, rng.choice([3, 12]))
    per_frame, each_user = map(bool, rng.integers(2, size=2))
    ours, fine = (
        least_power([cuts], n, error, per_frame=per_frame, each_user=each_user, quadrature=rule)
        for rule in (Quadrature(), FINE)
    )
    return 10 * math.log10(fine / ours) if ours else None


def quadrature(checks):
    """The margin in dB under the fine value: the least, the median and the 99th percentile."""
    rng = np.random.default_rng(1)
    for name, lengths in checks.cases({"n = {} to {}".format(*band): band for band in BANDS}):
        found = (margin_db(rng, lengths) for _ in range(checks.size(150, 3)))
        margins = [margin for margin in found if margin is not None]
        figures = np.quantile(margins, [0, 0.5, 0.99]).round(5)
        checks.require(min(margins) >= 0, f"{name}, {len(margins)} cases: {figures}")


def measured(checks):
    """No power for the hardest demand lies under `converse_power_db`, in random networks."""
    for name, n in checks.cases({f"n = {n}": n for n in (16, 64, 1024, 65536)}):
        rng, excess = np.random.default_rng(n), []
        for _ in range(checks.size(10, 1)):
            files, users = rng.integers(2, 5, size=2)
            study = cachecast.Study(
                subfile_rates=(rng.integers(1, 4, files) / 16).tolist(),
                noise=rng.choice([0.25, 0.5, 1, 2], users).tolist(),
                user_caches=(rng.integers(0, 6, users) / 16).tolist(),
                scheme="hybrid",
                demand="hardest",
                code="spherical-ensemble",
                blocklength=n,
                target_error=float(rng.choice([0.1, 0.01])),
                precision_db=0.1,
            )
            (row,) = cachecast.gap(study, workers=1).gaps.rows()
            if row["converse_power_db"] is not None:
                excess.append(row["power_db"] - row["converse_power_db"])
        figures = np.quantile(excess, [0, 0.5, 1]).round(3)
        checks.require(min(excess) > 0, f"{name}, {len(excess)} gaps: {figures} dB over it")


if __name__ == "__main__":
    main(__doc__, quadrature, measured)
