"""A converse for the Gaussian broadcast channel at blocklength n: a least power for given cuts.

A code with power P in every frame fails at least as often as the walk of `cone_walk` is lost, if
the receivers' noises are nested. That inequality is exact. The chance of a lost walk is an integral
over three variables for each cut, which is taken here by importance sampling on a fixed set of
points, and lowered by a safety margin. With one cut it is Shannon's bound of 1959.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import count, islice

import numpy as np
from scipy.special import ndtr, ndtri

from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.roots import rising_root
from cachecast.phy.theory.asymptotic import required_snr
from cachecast.phy.theory.cone_walk import Cut, Step, clearance, draw_steps

Cuts = tuple[Cut, ...]

#: At most this many candidates are compared at the blocklength and the error rate.
_SHORTLIST = 16


@dataclass(frozen=True)
class Quadrature:
    """How finely the integrals are taken. validation/converse.py checks the defaults."""

    walks: int = 2048
    #: The nodes of the integral over frames, for an average power.
    nodes: int = 6
    #: The safety margin: the walk may be lost more often than the error rate allows by this many
    #: standard errors of the sampled chance, and then by this many standard deviations of the noise
    #: for the errors of the tables and the nodes.
    standard_errors: float = 4.0
    deviations: float = 0.02


def least_power(
    candidates: Iterable[Sequence[Cut]],
    blocklength: int,
    error: float | Sequence[float],
    *,
    per_frame: bool,
    each_user: bool,
    quadrature: Quadrature = Quadrature(),
) -> float:
    """No code has the error rate `error` with less power than this (a converse). It may be 0.

    Each candidate lists the cuts of some subset of the users, weakest first, and gives a bound of
    its own. The most promising one is evaluated. The power is a limit on every frame if
    `per_frame`, or else on the mean. The error rate is the worst user's if `each_user`, or else
    the chance that any user fails, with independent noises. A sequence gives each user a rate.
    """
    if blocklength == 1:
        # A frame of one symbol, followed by a zero, is a frame of two at half the power.
        return 2 * least_power(
            candidates, 2, error, per_frame=per_frame, each_user=each_user, quadrature=quadrature
        )

    def nested_error(cuts: Cuts) -> float:
        if isinstance(error, Sequence):
            return math.fsum(error[cut.user] for cut in cuts)
        return error * nesting_factor(len(cuts), each_user=each_user)

    def first_order_power(cuts: Cuts) -> float:
        share = 1.0 if per_frame else 1 - _least_share(cuts, nested_error(cuts))
        return share * math.exp(_likeliest_loss(cuts, blocklength, nested_error(cuts)).log_power)

    useful = [
        cuts
        for cuts in _shortlist(candidates, blocklength, nested_error)
        if nested_error(cuts) < _error_of_guessing(cuts)
    ]
    if not useful:
        return 0.0
    best = max(useful, key=first_order_power)
    bound = _frame_power if per_frame else _average_power
    return bound(best, blocklength, nested_error(best), quadrature)


def asymptotic_power(cuts: Sequence[Cut], blocklength: int) -> float:
    """The least power for the rates bits/n as n → ∞ and the error rate goes to 0 (Bergmans)."""
    power = 0.0
    for cut in reversed(cuts):
        power += (power + cut.noise) * required_snr(cut.bits / blocklength)
    return power


def nesting_factor(users: int, *, each_user: bool) -> float:
    """With nested noises, some user fails at most this many times as often as the error rate."""
    return users if each_user else 1 / (1 - (1 - 1 / users) ** users)


def _shortlist(
    candidates: Iterable[Sequence[Cut]], blocklength: int, nested_error: Callable[[Cuts], float]
) -> list[Cuts]:
    """Of the candidates with one size and one decade of error rate, the costliest as n → ∞."""
    kept = [tuple(cut for cut in cuts if cut.bits > 0) for cuts in candidates]
    if any(list(cuts) != sorted(cuts, key=lambda cut: -cut.noise) for cuts in kept):
        raise ValueError("cuts must be listed from the weakest receiver to the strongest")
    kept.sort(key=lambda cuts: asymptotic_power(cuts, blocklength))
    best = {(len(cuts), round(math.log10(nested_error(cuts)))): cuts for cuts in kept if cuts}
    kinds = sorted(best)
    if len(kinds) > _SHORTLIST:
        kinds = [kinds[round(rank) - 1] for rank in np.geomspace(1, len(kinds), _SHORTLIST)]
    return [best[kind] for kind in kinds]


def _error_of_guessing(cuts: Cuts) -> float:
    return -math.expm1(-math.log(2) * sum(cut.bits for cut in cuts))


def _least_share(cuts: Cuts, error: float) -> float:
    """Frames that make up a smaller share than this need no power at all."""
    return max(error, 2.0 ** -cuts[0].bits)


@lru_cache(maxsize=4096)
def _frame_power(cuts: Cuts, blocklength: int, error: float, quadrature: Quadrature) -> float:
    """The bound under a limit on every frame, for nested noises."""
    loss = _likeliest_loss(cuts, blocklength, error)
    return _power_at_loss_rate(cuts, blocklength, error, loss, quadrature)


@lru_cache(maxsize=4096)
def _average_power(cuts: Cuts, blocklength: int, error: float, quadrature: Quadrature) -> float:
    """The bound on the mean power: ∫ P_frame(error/q; b₁ + log₂q, b₂, …) dq.

    The quietest share q of the frames is itself a code with a limit on every frame. The integral
    is taken in ∛q, which smooths the logarithm at q = 0.
    """
    loss = _likeliest_loss(cuts, blocklength, error)
    nodes, weights = np.polynomial.legendre.leggauss(quadrature.nodes)
    start = _least_share(cuts, error) ** (1 / 3)
    total = 0.0
    for root, weight in zip(start + (1 - start) * (nodes + 1) / 2, weights, strict=True):
        share = root**3
        quiet = (cuts[0]._replace(bits=cuts[0].bits + math.log2(share)), *cuts[1:])
        power = _power_at_loss_rate(quiet, blocklength, error / share, loss, quadrature)
        total += power * 3 * root**2 * weight * (1 - start) / 2
    return float(total)


@dataclass(frozen=True)
class _Loss:
    """The likeliest way to lose the walk, and the first-order estimate of the power from it."""

    #: The unit vector ``[3·cuts]`` of standard normals along which the walk is lost soonest.
    direction: Floats
    #: At this ln P, noise that lies `deviations` along that direction just loses the walk.
    log_power: float
    deviations: float
    #: The rise of ln P for each further standard deviation of the noise.
    slope: float


@lru_cache(maxsize=256)
def _likeliest_loss(cuts: Cuts, blocklength: int, error: float) -> _Loss:
    """Alternate between the power that just loses one walk, and the steepest way to lose it."""
    size, deviations = 3 * len(cuts), max(-float(ndtri(error)), 0.0)
    nudge = 0.02
    # The columns are the walk itself, the walk with each normal nudged, and one for more power.
    nudges = nudge * np.eye(size, size + 2, 1)
    more_power = np.eye(1, size + 2, size + 1)[0]
    log_power = math.log(asymptotic_power(cuts, blocklength))
    loss = _Loss(np.zeros(size), log_power, 0.0, 2 / math.sqrt(blocklength))
    for distance in (0.0, deviations, deviations):
        normals = distance * loss.direction[:, None]
        walk = draw_steps(cuts, blocklength, normals)
        log_power = _solve(partial(_lone_clearance, cuts, blocklength, walk), loss, distance)
        powers = np.exp(log_power + nudge * loss.slope * more_power)
        nearby = clearance(
            cuts, blocklength, powers, draw_steps(cuts, blocklength, normals + nudges)
        )
        fall, gain = nearby[0] - nearby[1:-1], nearby[-1] - nearby[0]
        steepest = float(np.linalg.norm(fall))
        slope = min(loss.slope * steepest / gain, 2.0) if gain > 0 else loss.slope
        loss = _Loss(fall / steepest, log_power, distance, slope)
    return loss


def _lone_clearance(cuts: Cuts, blocklength: int, walk: Sequence[Step], power: float) -> float:
    return float(clearance(cuts, blocklength, power, walk)[0])


def _power_at_loss_rate(
    cuts: Cuts, blocklength: int, rate: float, loss: _Loss, quadrature: Quadrature
) -> float:
    """The power at which the walk is lost with probability `rate`, less the safety margin."""
    if rate >= _error_of_guessing(cuts):
        return 0.0
    walks, deviations = quadrature.walks, -float(ndtri(rate))
    shift = max(deviations, 0.0)
    points = _normal_points(3 * len(cuts), walks)
    normals = _turned_to(loss.direction, points) + shift * loss.direction[:, None]
    weights = np.exp(-shift * (points[0] + shift / 2)) / walks
    steps = draw_steps(cuts, blocklength, normals)

    def clearance_quantile(power: float) -> float:
        clearances = clearance(cuts, blocklength, power, steps)
        # The walks are stratified along `direction`, so the variance comes from the differences
        # between neighbours.
        variance = np.square(np.diff(weights * (clearances < 0))).sum() / 2
        allowed = ndtr(quadrature.deviations - deviations)
        allowed += quadrature.standard_errors * math.sqrt(variance)
        order = np.argsort(clearances)
        chance = np.cumsum(weights[order]) - weights[order] / 2
        return float(np.interp(allowed, chance, clearances[order], right=1.0))

    return math.exp(_solve(clearance_quantile, loss, deviations))


def _solve(function: Callable[[float], float], loss: _Loss, deviations: float) -> float:
    """The ln P at which a rising function of P is 0, for noise of about these many deviations."""
    guess = loss.log_power + loss.slope * (deviations - loss.deviations)
    return rising_root(
        lambda log_power: function(math.exp(log_power)),
        guess,
        step=loss.slope / 4,
        bounds=(guess - 60, guess + 60),
        tolerance=loss.slope / 1000,
    )


def _turned_to(direction: Floats, points: Floats) -> Floats:
    """`points`, reflected so that their first coordinate lies along `direction` (Householder)."""
    mirror = np.eye(1, len(direction))[0] - direction
    # einsum keeps this small product off the threads of the BLAS.
    across = np.einsum("i,ij", mirror, points) / max(mirror @ mirror / 2, 1e-300)
    turned: Floats = points - np.outer(mirror, across)
    return turned


@lru_cache(maxsize=16)
def _normal_points(dimensions: int, walks: int) -> Floats:
    """``[dimensions, walks]``: evenly spread standard normals, the first coordinate most evenly.

    They are Richtmyer's points, k·√prime mod 1. Unlike SciPy's scrambled Sobol points they are the
    same in every version of every library, so a bound is too.
    """
    primes = (p for p in count(2) if all(p % divisor for divisor in range(2, math.isqrt(p) + 1)))
    strides = [1 / walks, *map(math.sqrt, islice(primes, dimensions - 1))]
    points: Floats = ndtri(np.outer(strides, np.arange(walks) + 0.5) % 1)
    return points
