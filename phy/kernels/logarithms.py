"""Arithmetic on logarithms, for kernels whose probabilities would underflow."""

import math

from cachecast.phy.kernels.jit import inline


@inline
def log_add(first: float, second: float) -> float:
    """ln(e^first + e^second). NumPy's takes far longer to compile."""
    larger = max(first, second)
    return larger + math.log1p(math.exp(-abs(first - second))) if math.isfinite(larger) else larger
