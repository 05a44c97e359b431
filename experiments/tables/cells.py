"""Numbers as tables print them."""

import math


def decibels(power: float | None) -> float | None:
    """10·log10 of `power`, or None if there is none."""
    return 10 * math.log10(power) if power and power > 0 else None
