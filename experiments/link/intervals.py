"""Error rates from tallies, their 95% intervals, and whether they can be trusted."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from cachecast.experiments.study.keys import Setting
from cachecast.phy.tally import Tally

#: The probability left out on each side of an interval.
TAIL = 0.025
#: The half-width of such an interval, in standard errors: 1.96.
HALF_WIDTH = -float(special.ndtri(TAIL))
#: An end of an interval is accepted if the probability beyond it is right to this relative error.
_TOLERANCE = 1e-6
#: From this many errors and right frames on, a skewed normal distribution is as accurate as that.
#: The beta functions of SciPy 1.13 are not.
_NORMAL_COUNT = 1e7
#: With this many frames for each error, the Poisson limit is right to twelve digits.
_POISSON_RATIO = 1e12

#: An untrusted estimate's errors count this much towards `max_errors`, so that its run goes on.
UNTRUSTED_SHARE = 0.25
#: The fewest frames in error, and the fewest effective errors, (Σw)²/Σw².
_LEAST_FRAMES = 100
_LEAST_EFFECTIVE_ERRORS = 30
#: The most that one frame may carry of Σw². Beyond it, the variance rests on that frame alone.
_LARGEST_SHARE_OF_SQUARES = 1 / 3
#: The most that the median replica may lie from the mean, in standard errors of one replica.
_MEDIAN_DEVIATIONS = 0.75


@dataclass(frozen=True)
class Estimate:
    """An error rate and its 95% interval."""

    rate: float
    low: float
    high: float
    #: "clopper-pearson", "korn-graubard" (weighted counts) or "across-seeds".
    method: str
    #: The count of errors. Under importance sampling 1/relative variance, but at most that count.
    errors: float
    #: Whether a rare-event estimate passed the checks on its weights (`is_trusted`).
    trusted: bool = True

    @property
    def is_limit(self) -> bool:
        """Whether only `high` is known: no weighted frame failed, so `rate` estimates nothing."""
        return not (self.trusted or self.errors)


def frame_estimate(tally: Tally, sampling: str) -> Estimate:
    """The rate at which some user's file is wrong."""
    if _is_plain(tally, sampling):
        return _counted(tally.frame_errors, tally.frames, TAIL)
    sums = tally.weight_sum, tally.weight_square_sum
    return _judged(weighted_estimate(tally.frame_errors, tally.frames, *sums), is_trusted(tally))


def user_estimate(tally: Tally, sampling: str, user: int, *, tail: float = TAIL) -> Estimate:
    """The rate at which the file of `user`, counted from 0, is wrong."""
    count = int(tally.user_errors[user])
    if _is_plain(tally, sampling):
        return _counted(count, tally.frames, tail)
    sums = float(tally.user_weight_sum[user]), float(tally.user_weight_square_sum[user])
    return _judged(weighted_estimate(count, tally.frames, *sums, tail), is_trusted(tally, user))


def event_estimates(tally: Tally, setting: Setting) -> list[Estimate]:
    """The rates that must all meet `target_error`: the frame's, or each user's.

    With `user_targets`, `target_error` is the smallest of them, and each user's rate is scaled by
    that over its own target.
    """
    if setting.error_event == "any":
        return [frame_estimate(tally, setting.sampling)]
    return _scaled_user_estimates(tally, setting, TAIL)


def event_estimate(tally: Tally, setting: Setting) -> Estimate:
    """The rate of the setting's `error_event`. For "each-user" that is the worst user's."""
    estimates = event_estimates(tally, setting)
    users = len(estimates)
    if users == 1:
        return estimates[0]
    # The worst of several near-equal users looks worse than it is, so they share the lower tail.
    low = max(each.low for each in _scaled_user_estimates(tally, setting, TAIL / users))
    worst = max(estimates, key=lambda estimate: estimate.rate)
    high = max(estimate.high for estimate in estimates)
    # A user who is clearly better than the worst one cannot change the answer.
    trusted = all(estimate.trusted for estimate in estimates if estimate.high >= worst.low)
    errors = worst.errors
    if high > worst.high and setting.user_targets:
        # A user with a loose target soon has many errors, while one with a strict target is still
        # uncertain. So count only as many errors as the interval's upper end is worth.
        errors = min(errors, (HALF_WIDTH * worst.rate / (high - worst.rate)) ** 2)
    return replace(worst, low=low, high=high, errors=errors, trusted=trusted)


def _scaled_user_estimates(tally: Tally, setting: Setting, tail: float) -> list[Estimate]:
    targets = setting.user_targets or (1.0,) * len(tally.user_errors)
    estimates = []
    for user, target in enumerate(targets):
        own, scale = user_estimate(tally, setting.sampling, user, tail=tail), min(targets) / target
        if own.is_limit and _leaves_users_out(tally):
            # Its upper limit is that of a few plain frames, and would hide the other users' rates.
            scale = 0.0
        estimates.append(
            replace(own, rate=own.rate * scale, low=own.low * scale, high=own.high * scale)
        )
    return estimates


def bit_estimate(tally: Tally, user: int, file_bits: int) -> Estimate:
    """The share of wrong bits in a user's file, from plain frames. The interval is approximate.

    Frames are independent, and the bits of one frame are not. So the interval is that of as many
    independent bits as would give the variance between the frames, widened by Student's t for the
    frames in error (Korn and Graubard, 1998). A wrong file has from one bit wrong to all of them,
    so the interval keeps within what that of the frame error rate allows.
    """
    assert tally.bit_errors is not None and tally.bit_error_square_sum is not None
    count, bits = int(tally.user_errors[user]), tally.frames * max(file_bits, 1)
    errors = float(tally.bit_errors[user])
    fewest_files, most = clopper_pearson(count, tally.frames, TAIL)
    rate, least = errors / bits, fewest_files / max(file_bits, 1)
    if count < 2:
        return Estimate(rate, least, most, "korn-graubard", count)
    variance = float(tally.bit_error_square_sum[user]) - errors**2 / tally.frames
    clustering = max(variance / (errors * (1 - rate)), 1.0) if rate < 1 else file_bits
    independent = bits / clustering * (HALF_WIDTH / _student_t(count - 1)) ** 2
    low, high = clopper_pearson(rate * independent, independent, TAIL)
    return Estimate(rate, max(low, least), min(high, most), "korn-graubard", count)


def across_seeds(estimates: Sequence[Estimate]) -> Estimate:
    """The mean rate of several random codebooks, each of which counts once.

    The interval is approximate: it takes the variance across the seeds, widened by Student's t,
    and is never narrower than the seeds' own sampling errors allow. One seed says nothing about
    the others, and is returned as it is.
    """
    seeds = len(estimates)
    if seeds == 1:
        return estimates[0]
    rate = math.fsum(each.rate for each in estimates) / seeds
    low = rate - math.hypot(*(each.rate - each.low for each in estimates)) / seeds
    high = rate + math.hypot(*(each.high - each.rate for each in estimates)) / seeds
    variance = math.fsum((each.rate - rate) ** 2 for each in estimates) / (seeds * (seeds - 1))
    if variance > 0 and rate < 1:
        variance *= (_student_t(seeds - 1) / HALF_WIDTH) ** 2
        frames = rate * (1 - rate) / variance
        across = clopper_pearson(rate * frames, frames, TAIL)
        low, high = min(low, across[0]), max(high, across[1])
    errors = sum(each.errors for each in estimates)
    trusted = all(each.trusted for each in estimates)
    return Estimate(rate, max(low, 0.0), min(high, 1.0), "across-seeds", errors, trusted)


def _student_t(degrees: int) -> float:
    """The value that Student's t exceeds with the probability `TAIL`."""
    guess = -special.stdtrit(degrees, TAIL)
    return _quantile(guess, lambda t: special.stdtr(degrees, -t), TAIL, inner=0, outer=100)


def _is_plain(tally: Tally, sampling: str) -> bool:
    """Whether every frame had the weight 1. "rare" draws plain frames where errors are common."""
    if sampling == "plain":
        return True
    unit_weights = tally.weight_sum == tally.weight_square_sum == tally.frame_errors
    return unit_weights and tally.replica_weight_sum is None


def _judged(estimate: Estimate, trusted: bool) -> Estimate:
    if trusted:
        return estimate
    return replace(estimate, trusted=False, errors=estimate.errors * UNTRUSTED_SHARE)


def _counted(errors: int, frames: int, tail: float) -> Estimate:
    rate = errors / frames if frames else 0.0
    return Estimate(rate, *clopper_pearson(errors, frames, tail), "clopper-pearson", errors)


def weighted_estimate(
    count: int, frames: int, total: float, squares: float, tail: float = TAIL
) -> Estimate:
    """The mean weight, with the interval of the plain run that has the same mean and variance.

    That is Korn and Graubard's interval. It is approximate, and leans upwards as weights do.
    Weights above 1 can vary more than any plain run does, and their mean can pass 1. They are
    matched by a plain run whose errors each count Σw²/Σw times.
    """
    unit = max(squares / total, 1.0) if total > 0 else 1.0
    rate, errors, plain_frames = _equivalent_plain_run(
        count, frames, total / unit, squares / unit**2
    )
    low, high = clopper_pearson(rate * plain_frames, plain_frames, tail)
    # No weights prove more than a plain run in which every frame failed.
    low = min(unit * low, tail ** (1 / max(frames, 1)))
    return Estimate(min(unit * rate, 1.0), low, min(unit * high, 1.0), "korn-graubard", errors)


def _equivalent_plain_run(
    count: int, frames: int, total: float, squares: float
) -> tuple[float, float, float]:
    """The rate, effective errors and frames of a plain run as precise as a weighted one.

    The weighted run had `count` errors in `frames` frames, with Σw = `total` and Σw² = `squares`.
    """
    if not squares > 0:
        return 0.0, 0.0, frames
    rate = min(total / frames, 1.0)
    relative_variance = squares / total / total - 1 / frames
    errors = count / max(count * relative_variance, 1.0)
    plain_frames = (1 - rate) / (rate * relative_variance) if relative_variance > 0 else 0.0
    # Where nearly every frame fails, the variance seen is too small to be trusted.
    return rate, errors, min(plain_frames, count / rate) or errors / rate


def clopper_pearson(errors: float, frames: float, tail: float) -> tuple[float, float]:
    """The exact interval that leaves out `tail` on each side. The counts need not be whole.

    For k errors in n frames, the lower end p solves P(X ≥ k) = tail and the upper end solves
    P(X ≤ k) = tail, where X is Binomial(n, p) (Clopper and Pearson, 1934). Both are quantiles of
    beta distributions.
    """
    if not frames > 0:
        return 0.0, 1.0
    if min(errors, right := frames - errors) >= _NORMAL_COUNT:
        z = float(special.ndtri(tail))
        return _skewed_normal(errors, right + 1, z), _skewed_normal(errors + 1, right, -z)
    # In the Poisson limit the interval scales as 1/frames, and SciPy fails at a vast number.
    scale = min(_POISSON_RATIO * (errors + 1) / frames, 1.0)
    right, rate = frames * scale - errors, min(errors / (frames * scale), 1.0)
    low, high = 0.0, 1.0
    if errors > 0:
        guess = special.betaincinv(errors, right + 1, tail)
        low = _quantile(guess, lambda p: special.betainc(errors, right + 1, p), tail, rate, 0)
    if right > 0:
        guess = special.betaincinv(errors + 1, right, 1 - tail)
        high = _quantile(guess, lambda p: special.betaincc(errors + 1, right, p), tail, rate, 1)
    return low * scale, high * scale


def _quantile(
    guess: Any, beyond: Callable[[float], Any], tail: float, inner: float, outer: float
) -> float:
    """The x ≥ 0 between `inner` and `outer` at which the probability `beyond(x)` falls to `tail`.

    SciPy's quantiles are fast but now and then wrong: for 1,000 errors in 2e8 frames it puts the
    lower end above the upper one. So one serves only as a `guess`, and if it fails we bisect.
    Where floats are too coarse, the result errs towards `outer`, which can only widen an interval.
    """
    in_range = min(inner, outer) <= guess <= max(inner, outer)
    if in_range and abs(beyond(guess) / tail - 1) <= _TOLERANCE:
        return float(guess)
    while (middle := _middle(inner, outer)) not in (inner, outer):
        inner, outer = (inner, middle) if beyond(middle) <= tail else (middle, outer)
    return float(outer)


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


def _leaves_users_out(tally: Tally) -> bool:
    """Whether a user who has failed in no weighted frame practically never fails.

    Every other user gets a share of the tilted frames, which have small weights. So that holds once
    many of those have failed.
    """
    return tally.frame_errors >= max(_LEAST_FRAMES, 2 * tally.weight_sum)


def is_trusted(tally: Tally, user: int | None = None) -> bool:
    """Whether the weighted rate of `user`, or with None that of any user, passes all the checks.

    A sampler that is short of work misses the few frames with large weights. Its estimate is then
    too low, and so is its variance. No test can see frames that were never drawn, but these see the
    signs: few effective errors, one frame that dominates, or replicas that disagree.

    An ensemble keeps no replicas, and its weights are bounded. It passes once a frame has failed.
    """
    count = tally.frame_errors if user is None else int(tally.user_errors[user])
    if tally.replica_weight_sum is None or tally.largest_weight is None:
        return count > 0
    squares = tally.weight_square_sum
    replicas, largest = tally.replica_weight_sum, tally.largest_weight
    if user is not None:
        assert tally.user_replica_weight_sum is not None and tally.user_largest_weight is not None
        squares = tally.user_weight_square_sum[user]
        replicas, largest = tally.user_replica_weight_sum[user], tally.user_largest_weight[user]
    if count < _LEAST_FRAMES or not squares > 0:
        return False
    replica_deviation = math.sqrt(squares / len(replicas))
    return bool(
        replicas.sum() ** 2 >= _LEAST_EFFECTIVE_ERRORS * squares
        and largest**2 <= _LARGEST_SHARE_OF_SQUARES * squares
        and abs(np.median(replicas) - replicas.mean()) <= _MEDIAN_DEVIATIONS * replica_deviation
    )
