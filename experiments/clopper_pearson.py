"""The exact interval of a binomial proportion, with each end checked against its definition.

For k errors in n frames, the lower end p solves P(X ≥ k) = tail and the upper end solves
P(X ≤ k) = tail, where X is Binomial(n, p) (Clopper and Pearson, 1934). Both are quantiles of beta
distributions. SciPy's quantiles are fast but now and then wrong: for 1,000 errors in 2e8 frames it
puts the lower end above the upper one. So they serve only as guesses, which the distribution
function must confirm.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy import special

#: An end is accepted if the probability beyond it is right to this relative error.
_TOLERANCE = 1e-6
#: From this many errors and right frames on, a skewed normal distribution is as accurate as that.
_NORMAL_COUNT = 1e7
#: With this many right frames for each error, the Poisson limit is right to twelve digits.
_POISSON_RATIO = 1e12


def clopper_pearson(errors: float, frames: float, tail: float) -> tuple[float, float]:
    """The interval that leaves out `tail` on each side. The counts need not be whole."""
    if not frames > 0:
        return 0.0, 1.0
    right, rate = frames - errors, min(errors / frames, 1.0)
    if min(errors, right) >= _NORMAL_COUNT:
        z = NormalDist().inv_cdf(tail)
        return _skewed_normal(errors, right + 1, z), _skewed_normal(errors + 1, right, -z)
    if right > _POISSON_RATIO * (errors + 1):
        least, most = _poisson_interval(errors, tail)
        return least / frames, most / frames
    low, high = 0.0, 1.0
    if errors > 0:
        guess = special.betaincinv(errors, right + 1, tail)
        low = checked(guess, lambda p: special.betainc(errors, right + 1, p), tail, rate, 0)
    if right > 0:
        guess = special.betaincinv(errors + 1, right, 1 - tail)
        high = checked(guess, lambda p: special.betaincc(errors + 1, right, p), tail, rate, 1)
    return low, high


def checked(
    guess: Any, beyond: Callable[[float], Any], tail: float, inner: float, outer: float
) -> float:
    """The x ≥ 0 between `inner` and `outer` at which the probability `beyond(x)` falls to `tail`.

    That is `guess` if it passes, and else the result of a bisection. Where floats are too coarse or
    `beyond` fails, the result errs towards `outer`, which can only widen an interval.
    """
    in_range = min(inner, outer) <= guess <= max(inner, outer)
    if in_range and abs(beyond(guess) / tail - 1) <= _TOLERANCE:
        return float(guess)
    while (middle := _middle(inner, outer)) not in (inner, outer):
        inner, outer = (inner, middle) if beyond(middle) <= tail else (middle, outer)
    return float(outer)


def _poisson_interval(errors: float, tail: float) -> tuple[float, float]:
    """The exact interval of the mean number of errors, from quantiles of gamma distributions."""
    least = 0.0
    if errors > 0:
        guess = special.gammaincinv(errors, tail)
        least = checked(guess, lambda mean: special.gammainc(errors, mean), tail, errors, 0)
    guess = special.gammainccinv(errors + 1, tail)
    most = checked(guess, lambda mean: special.gammaincc(errors + 1, mean), tail, errors, 1e12)
    return least, most


def _middle(first: float, second: float) -> float:
    """The float with as many floats on either side, so that a bisection takes at most 63 steps."""
    # Floats that are not negative have the same order as their bit patterns.
    patterns = np.array([first, second], np.float64).view(np.uint64)
    return float((patterns.sum() // np.uint64(2)).view(np.float64))


def _skewed_normal(a: float, b: float, z: float) -> float:
    """The quantile of Beta(a, b) at the normal deviate z, by Cornish and Fisher's first term."""
    mean, rest = a / (a + b), b / (a + b)
    deviation = math.sqrt(mean * rest) / math.sqrt(a + b + 1)
    skewness = 2 * (rest - mean) / math.sqrt(a * rest)
    quantile = mean + deviation * (z + skewness * (z * z - 1) / 6)
    # Close to 1 the floats are coarse, so round outwards.
    return math.nextafter(quantile, z * math.inf)
