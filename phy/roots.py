"""The root of an increasing function, found from a guess, and checked."""

import functools
import math
from collections.abc import Callable

#: A value this far below zero, where the sign changes, shows a jump and not a root.
_JUMP = 0.01


def linearised(log_error: float) -> float:
    """asinh(−ln error), which rises with the power and is nearly straight in its logarithm."""
    return math.asinh(-max(log_error, -1e300))


def rising_root(
    function: Callable[[float], float],
    guess: float,
    *,
    step: float,
    bounds: tuple[float, float],
    tolerance: float,
) -> float:
    """Where `function` crosses zero near `guess`; the bound itself if the crossing lies past one.

    It walks from the guess in growing steps until the sign changes, then uses Brent's method. If
    the function jumps over zero, the answer is on the side of the jump where it is positive. It
    raises `ArithmeticError` if the function gives NaN or the search does not converge.
    """
    from scipy.optimize import brentq

    seen: dict[float, float] = {}

    @functools.cache
    def value(place: float) -> float:
        seen[place] = function(place)
        if math.isnan(seen[place]):
            raise ArithmeticError(f"a root search met NaN at {place:g}")
        return seen[place]

    near = min(max(guess, bounds[0]), bounds[1])
    below = value(near) < 0
    while True:
        far = min(near + step, bounds[1]) if below else max(near - step, bounds[0])
        if (value(far) < 0) != below:
            break
        if far in bounds:
            return far
        near, step = far, 3 * step
    root, report = brentq(
        value, near, far, xtol=tolerance, maxiter=200, full_output=True, disp=False
    )
    if not report.converged:
        raise ArithmeticError(f"a root search did not converge between {near:g} and {far:g}")
    if value(root) < -_JUMP:
        return min((x for x, y in seen.items() if y >= 0), key=lambda x: abs(x - root))
    return float(root)
