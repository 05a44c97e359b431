"""The converse never reads high: random cases against a much finer quadrature."""

import math

import numpy as np

from cachecast.phy.theory.cone_walk import Cut
from cachecast.phy.theory.converse import Quadrature, least_power
from validation.checks import main

FINE = Quadrature(walks=2**15, nodes=14).without_margin()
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


if __name__ == "__main__":
    main(__doc__, quadrature)
