"""Error rates and their 95% intervals, from tallies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

from scipy import special

from cachecast.experiments.clopper_pearson import checked, clopper_pearson
from cachecast.experiments.study.keys import Setting
from cachecast.experiments.trust import UNTRUSTED_SHARE, is_trusted, leaves_users_out
from cachecast.phy.tally import Tally

#: The probability left out on each side of an interval.
TAIL = 0.025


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
    #: Whether a rare-event estimate passed the checks on its weights (trust.py).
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
        errors = min(errors, (NormalDist().inv_cdf(TAIL) * worst.rate / (high - worst.rate)) ** 2)
    return replace(worst, low=low, high=high, errors=errors, trusted=trusted)


def _scaled_user_estimates(tally: Tally, setting: Setting, tail: float) -> list[Estimate]:
    targets = setting.user_targets or (1.0,) * len(tally.user_errors)
    estimates = []
    for user, target in enumerate(targets):
        own, scale = user_estimate(tally, setting.sampling, user, tail=tail), min(targets) / target
        if own.is_limit and leaves_users_out(tally):
            # Its upper limit is that of a few plain frames, and would hide the other users' rates.
            scale = 0.0
        estimates.append(
            replace(own, rate=own.rate * scale, low=own.low * scale, high=own.high * scale)
        )
    return estimates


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
        variance *= (_student_t(seeds - 1) / NormalDist().inv_cdf(TAIL)) ** 2
        frames = rate * (1 - rate) / variance
        across = clopper_pearson(rate * frames, frames, TAIL)
        low, high = min(low, across[0]), max(high, across[1])
    errors = sum(each.errors for each in estimates)
    trusted = all(each.trusted for each in estimates)
    return Estimate(rate, max(low, 0.0), min(high, 1.0), "across-seeds", errors, trusted)


def _student_t(degrees: int) -> float:
    """The value that Student's t exceeds with the probability `TAIL`."""
    guess = -special.stdtrit(degrees, TAIL)
    return checked(guess, lambda t: special.stdtr(degrees, -t), TAIL, inner=0, outer=100)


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
