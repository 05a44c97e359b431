"""The chance that a competing codeword *wins*: it lies nearer to the residual than the sent word.

The residual is y = x + w: the sent word, and the noise with the later layers. Every function takes
the inner products xx, xw and ww, in units of the layer's power, and works in logarithms, since one
competitor's chance is near 2^−bits. The chances are exact for short words. For longer ones they
come from the saddlepoint, whose relative error is then under 0.2% and falls as 1/n.
"""

import math

from cachecast.phy.ensemble.draws import Draws, chi, normal, uniform
from cachecast.phy.kernels.jit import inline, jit, splice

#: The saddlepoint's relative error is at most 1/(12·size) for a Gaussian word, 1/(4n) for a cap.
_LEAST_SADDLEPOINT_SIZE = 64
_LEAST_SADDLEPOINT_LENGTH = 256
_TOLERANCE = 1e-12
#: A cap whose edge is this near to the equator, on the sphere of radius √n, holds a fifth of it.
_WIDE_CAP = 0.7


@inline
def log_win_bound(spherical: bool, n: int, xx: float, xw: float, ww: float) -> float:
    """An upper bound on `log_win`, for the price of one logarithm."""
    if spherical:
        return (n - 1) / 2 * _log_sine_squared(xx, xw, ww) if n > 1 and xx + xw > 0 else 0.0
    exponent, excess, _ = _saddlepoint(n, xx, xw, ww)
    return -exponent if excess < 0 else 0.0


@jit
def log_win(spherical: bool, n: int, xx: float, xw: float, ww: float, lot: float) -> float:
    """ln P(one competitor wins). `lot`, uniform on (0, 1), is the chance that it wins a tie."""
    if not spherical:
        return _log_ball(n, xx, xw, ww)
    if n == 1:
        # The sphere is ±1, so half of the competitors are the sent word itself.
        return math.log((lot + (xx + xw < 0)) / 2)
    return _log_cap(n, xx, xw, ww)


@inline
def log_any_win(log_competitors: float, log_chance: float) -> float:
    """ln(1 − (1 − chance)^competitors), exact."""
    log_mean = log_competitors + log_hazard(log_chance)
    return log_mean if log_mean < -30 else math.log(-math.expm1(-math.exp(log_mean)))


@inline
def log_hazard(log_chance: float) -> float:
    """ln(−ln(1 − chance)). The hazards of independent events add up."""
    if log_chance <= -30:
        return log_chance
    return math.log(-math.log1p(-math.exp(min(log_chance, 0.0))))


@inline
def draw_competitor(spherical: bool, n: int, draws: Draws) -> tuple[float, float]:
    """Any competitor's part along y, and its length across y."""
    along, across = normal(draws), chi(draws, n - 1) if n > 1 else 0.0
    gain = math.sqrt(n / (along * along + across * across)) if spherical else 1.0
    return gain * along, gain * across


@splice
def draw_winner(
    spherical: bool, n: int, xx: float, xw: float, ww: float, draws: Draws
) -> tuple[float, float]:
    """The same for a competitor that wins. Exact, by rejection, however rare those are."""
    return _draw_in_cap(n, xx, xw, ww, draws) if spherical else _draw_in_ball(n, xx, xw, ww, draws)


@splice
def _draw_in_ball(n: int, xx: float, xw: float, ww: float, draws: Draws) -> tuple[float, float]:
    """The winners' density is that of N((1 − v)·y, v) times e^(−rate·slack), where slack ≥ 0.

    The slack is ww − |y − word|², and rate = (1 − v)/2v. Given the part along y, it is fixed by
    the χ² across y. Whichever of the two has the narrower law is drawn, and the other one rejects.
    """
    _, excess, size = _saddlepoint(n, xx, xw, ww)
    pull, variance = max(-excess, 0.0), min(2 * ww / (n + 2 * size), 1.0)
    length, radius = math.sqrt(max(xx + 2 * xw + ww, 0.0)), math.sqrt(ww)
    # How far that mean lies inside the ball, in a form that keeps its digits at any SNR.
    depth = (n * variance if pull else -xx - 2 * xw) / (radius + variance * length)
    rate, mode = pull / (2 * variance), (n - 3) * variance
    while True:
        step = math.sqrt(variance) * normal(draws)
        room = (depth + step) * (2 * radius - depth - step)
        if pull * pull * math.pi * (n - 3) > 1:
            square = room + math.log(uniform(draws)) / rate
            log_keep = (n - 3) / 2 * (math.log(max(square, 0.0) / mode) + 1 - square / mode)
        else:
            square = variance * chi(draws, n - 1) ** 2 if n > 1 else 0.0
            log_keep = rate * (square - room) if square <= room else -math.inf
        if math.log(uniform(draws)) < log_keep:
            return pull * length + step, math.sqrt(square)


@splice
def _draw_in_cap(n: int, xx: float, xw: float, ww: float, draws: Draws) -> tuple[float, float]:
    """s = sin² of a word's angle to y has the density s^((n − 3)/2)/√(1 − s), for n ≥ 2."""
    log_edge = _log_sine_squared(xx, xw, ww)
    least_along = math.copysign(math.sqrt(-n * math.expm1(log_edge)), xx + xw)
    while True:
        if least_along < _WIDE_CAP:
            along, across = draw_competitor(True, n, draws)
            if along >= least_along:
                return along, across
        else:
            log_sine_squared = log_edge + math.log(uniform(draws)) * 2 / (n - 1)
            along = math.sqrt(-n * math.expm1(log_sine_squared))
            if uniform(draws) * along < least_along:
                return along, math.sqrt(n * math.exp(log_sine_squared))


@inline
def _saddlepoint(n: int, xx: float, xw: float, ww: float) -> tuple[float, float, float]:
    """Chernoff's exponent for |y − competitor|² ≤ ww; v − 1; and the size n/2 + |y|²·v.

    v solves n·v + |y|²·v² = ww. It is the variance of the competitors that win.
    """
    yy = max(xx + 2 * xw + ww, 0.0)
    root = math.sqrt(n * n + 4 * yy * ww)
    # v − 1 has a formula of its own, which keeps its digits where the layer is far below the noise.
    excess = -2 * (xx + 2 * xw + n) / (n + 2 * yy + root)
    log_variance = math.log1p(excess) if abs(excess) < 0.1 else math.log(2 * ww / (n + root))
    return (n * (excess - log_variance) + yy * excess * excess) / 2, excess, root / 2


@splice
def _log_ball(n: int, xx: float, xw: float, ww: float) -> float:
    """A Gaussian competitor: the CDF at ww of a χ² with n degrees and noncentrality |y|²."""
    exponent, excess, size = _saddlepoint(n, xx, xw, ww)
    if ww == 0:
        return -math.inf
    if excess > 0 and exponent > 40:
        return 0.0
    if size >= _LEAST_SADDLEPOINT_SIZE:
        deviate = math.copysign(math.sqrt(2 * max(exponent, 0.0)), excess)
        if abs(deviate) < 1e-3:
            # The correction is 0/0 at the mean, where it tends to a sixth of the skewness.
            return _log_normal(deviate + (3 * size - n / 2) / (6 * size * math.sqrt(size)))
        return _log_tail(deviate, excess * math.sqrt(size))

    # Σ_m e^(−ww/2)·(ww/2)^(n/2 + m)/Γ(n/2 + m + 1) · P(Poisson(|y|²/2) ≤ m), over its first term.
    radius, centre = ww / 2, max(xx + 2 * xw + ww, 0.0) / 2
    newest = term = total = 1.0
    m = 0
    while term > _TOLERANCE * total:
        m += 1
        ratio = radius / (n / 2 + m)
        newest *= ratio * centre / m
        term = term * ratio + newest
        total += term
    return math.log(total) + n / 2 * math.log(radius) - radius - centre - math.lgamma(n / 2 + 1)


@inline
def _log_sine_squared(xx: float, xw: float, ww: float) -> float:
    """Of the angle between x and y."""
    along, across = (xx + xw) * (xx + xw), max(xx * ww - xw * xw, 0.0)
    return -math.log1p(along / across) if along > 0 else 0.0


@splice
def _log_cap(n: int, xx: float, xw: float, ww: float) -> float:
    """A spherical word: the share of the sphere within x's angle of y, ½·I(sin²; (n−1)/2, ½)."""
    log_sine_squared, half = _log_sine_squared(xx, xw, ww), (n - 1) / 2
    cosine_squared = -math.expm1(log_sine_squared)
    if n >= _LEAST_SADDLEPOINT_LENGTH:
        if log_sine_squared == -math.inf:
            return -math.inf if xx + xw > 0 else 0.0
        deviate = -math.copysign(math.sqrt(-2 * half * log_sine_squared), xx + xw)
        if abs(deviate) < 1e-6:
            return _log_normal(deviate)
        return _log_tail(deviate, math.copysign(math.sqrt(2 * half * cosine_squared), deviate))

    log_front = half * log_sine_squared + math.log(cosine_squared / math.pi) / 2
    log_front += math.lgamma(half + 0.5) - math.lgamma(half)
    if cosine_squared * (half + 2.5) > 1.5:
        log_cap = log_front + math.log(_beta_series(half, 0.5, 1 - cosine_squared) / 2)
    else:
        log_cap = math.log(0.5 - math.exp(log_front) * _beta_series(0.5, half, cosine_squared) / 2)
    return log_cap if xx + xw > 0 else math.log1p(-math.exp(log_cap))


@jit
def _beta_series(a: float, b: float, x: float) -> float:
    """I(x; a, b)·B(a, b)/(x^a·(1 − x)^b), by the continued fraction of DLMF 8.17.22."""
    # Lentz's method: `above` and `below` are the ratios of successive numerators and denominators.
    above, below = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    value, change, m = below / a, 0.0, 0
    while abs(change - 1) > _TOLERANCE:
        m += 1
        even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        for coefficient in (even, odd):
            above, below = 1 + coefficient / above, 1 / (1 + coefficient * below)
            change = above * below
            value *= change
    return value


@inline
def _log_tail(deviate: float, slope: float) -> float:
    """Barndorff-Nielsen's ln Φ(r*), from the exponent's signed root and the scaled saddlepoint."""
    return _log_normal(deviate + math.log(slope / deviate) / deviate)


@jit
def _log_normal(deviate: float) -> float:
    """ln Φ, also where Φ underflows."""
    if deviate > -30:
        return math.log(math.erfc(-deviate / math.sqrt(2)) / 2)
    square = deviate * deviate
    return -(square + math.log(2 * math.pi * square)) / 2 - (1 - 2.5 / square) / square
