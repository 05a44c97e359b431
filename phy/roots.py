"""The root of an increasing function, found from a guess."""

import functools
from collections.abc import Callable


def rising_root(
    function: Callable[[float], float],
    guess: float,
    *,
    step: float,
    bounds: tuple[float, float],
    tolerance: float,
) -> float:
    """Where `function` crosses zero near `guess`; the bound itself if the crossing lies past one.

    It walks from the guess in growing steps until the sign changes, then uses Brent's method.
    """
    from scipy.optimize import brentq

    value = functools.cache(function)
    near = min(max(guess, bounds[0]), bounds[1])
    below = value(near) < 0
    while True:
        far = min(near + step, bounds[1]) if below else max(near - step, bounds[0])
        if (value(far) < 0) != below:
            return float(brentq(value, near, far, xtol=tolerance, disp=False))
        if far in bounds:
            return far
        near, step = far, 3 * step
