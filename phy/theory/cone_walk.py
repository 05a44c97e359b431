"""The random walk of the chained-cones converse. docs/bounds.md states the bound and proves it.

The walk starts at a pole, at radius √(n·P) in n + 1 dimensions. For each cut, from the strongest
receiver to the weakest, it takes the noise that this receiver has beyond the last one, and then
moves away from the pole, at the same radius, until its cap is 2^bits times as large. It is *lost*
if the cap outgrows the sphere.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv, log_ndtr, ndtr, ndtri_exp

from cachecast.phy.kernels.arrays import Floats

#: From this many degrees of freedom, Wilson and Hilferty's cube is within 2e-3 standard
#: deviations of the χ² quantile out to 8 of them, and SciPy's own quantiles grow unreliable.
_CUBE_FROM = 10_000
#: The tables of caps reach sin²θ = e^−600, which is an SNR of 2600 dB.
_MOST_NATS = 600.0
_TABLE_SIZE = 3000


class Cut(NamedTuple):
    """Bits that a receiver with this noise variance must learn, given the weaker cuts' bits."""

    noise: float
    bits: float
    #: Which user the receiver is, from 0. It matters only where users have their own error rates.
    user: int = 0


@dataclass(frozen=True)
class Step:
    """One cut's noise in a batch of walks, split by direction. Each array is ``[walks]``."""

    #: Towards the pole.
    along: Floats
    #: Away from the pole's axis, in the plane of the axis and the walk.
    across: Floats
    #: The energy in all other directions.
    sideways: Floats


def draw_steps(cuts: Sequence[Cut], blocklength: int, normals: Floats) -> list[Step]:
    """The steps, strongest cut first, that standard `normals` ``[3·cuts, walks]`` stand for."""
    steps: list[Step] = []
    variances = np.diff([0.0, *(cut.noise for cut in reversed(cuts))])
    by_cut = normals.reshape(len(cuts), 3, -1)
    for variance, (along, across, sideways) in zip(variances, by_cut, strict=True):
        deviation = math.sqrt(variance)
        if steps:
            energy = variance * _chi_square(sideways, blocklength - 1)
            steps.append(Step(deviation * along, deviation * across, energy))
        else:
            # On the axis there is no plane yet, so all n other directions count as sideways.
            energy = variance * _chi_square(sideways, blocklength)
            steps.append(Step(deviation * along, np.zeros_like(across), energy))
    return steps


def clearance(
    cuts: Sequence[Cut], blocklength: int, power: Floats | float, steps: Sequence[Step]
) -> Floats:
    """How far inside the weakest cut's cone each walk ends: negative if the walk is lost.

    The distance is a difference of asinh(cot θ), which is close to linear in the noise both at a
    low SNR and at a high one. `cuts` are listed from the weakest receiver.
    """
    caps = _caps_at(blocklength)
    along, across = np.sqrt(blocklength * power), np.zeros(1)
    lost = np.zeros(1, dtype=bool)
    for cut, step in zip(reversed(cuts), steps, strict=True):
        along = along + step.along
        across = np.sqrt((across + step.across) ** 2 + step.sideways)
        if step is steps[-1]:
            break
        log_area = caps.log_area(along / across) + cut.bits * math.log(2)
        lost = lost | (log_area >= 0)
        slope = caps.slope(np.minimum(log_area, -1e-12))
        across = np.sqrt((along * along + across * across) / (1 + slope * slope))
        along = across * slope
    inside = np.arcsinh(along / across) - np.arcsinh(caps.slope(-cuts[0].bits * math.log(2)))
    # Later noise may carry a lost walk back, but it stays lost.
    return np.where(lost, -np.abs(inside), inside)


def _chi_square(normals: Floats, degrees: int) -> Floats:
    """The χ² values that have the same quantiles as these standard normal ones."""
    if degrees >= _CUBE_FROM:
        variance = 2 / (9 * degrees)
        root = 1 - variance + math.sqrt(variance) * normals
    else:
        root = np.interp(normals, *_cube_root_table(degrees))
    values: Floats = degrees * root * root * root
    return values


@lru_cache(maxsize=64)
def _cube_root_table(degrees: int) -> tuple[Floats, Floats]:
    """Normal quantiles, and the cube roots of χ²/degrees there, which are nearly linear in them."""
    normals = np.linspace(-8, 14, 441)
    lower = gammaincinv(degrees / 2, ndtr(normals[normals < 0]))
    upper = gammainccinv(degrees / 2, ndtr(-normals[normals >= 0]))
    return normals, np.cbrt(2 * np.concatenate([lower, upper]) / degrees)


class Caps:
    """Converts between a cap's slope and its share of the sphere in n + 1 ≥ 3 dimensions.

    A cap of half-angle θ has the *slope* cot θ, which is positive for less than half the sphere.
    Areas are kept as logarithms, because 2^−bits underflows, and so does SciPy's `betainc`.

    With t = ±√(−n·ln sin²θ), the area is Q(z) for a z that is close to t and very smooth in it.
    So one table of z against t can be interpolated linearly in both directions.
    """

    def __init__(self, blocklength: int) -> None:
        self._n = blocklength
        t = np.sinh(np.linspace(0, np.arcsinh(np.sqrt(_MOST_NATS * blocklength)), _TABLE_SIZE))
        log_areas = _log_tail_integral(t, blocklength)
        z = -ndtri_exp(log_areas - log_areas[0] - np.log(2))
        self._t = np.concatenate([-t[:0:-1], t])
        self._z = np.concatenate([-z[:0:-1], z])

    def log_area(self, slope: Floats) -> Floats:
        """ln of the area of the cap with this slope."""
        t = np.copysign(np.sqrt(self._n * np.log1p(slope * slope)), slope)
        log_area: Floats = log_ndtr(-np.interp(t, self._t, self._z))
        return log_area

    def slope(self, log_area: Floats | float) -> Floats:
        """The slope of the cap with this area, which must be less than the whole sphere's."""
        t = np.interp(-ndtri_exp(log_area), self._z, self._t)
        slope: Floats = np.copysign(np.sqrt(np.expm1(t * t / self._n)), t)
        return slope


_caps_at = lru_cache(maxsize=32)(Caps)


def _log_tail_integral(t: Floats, blocklength: int) -> Floats:
    """ln ∫_t^∞ e^(−s²/2)·s/√(1 − e^(−s²/n)) ds, to which the cap's area is proportional."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    # Over this length the integrand falls by e^−32.
    length = 64 / (np.sqrt(t * t + 64) + t)
    step = np.outer(length, (nodes + 1) / 2)
    s = t[:, None] + step
    density = np.exp(-step * (s - step / 2)) * s / np.sqrt(-np.expm1(-s * s / blocklength))
    log_integral: Floats = np.log(density @ weights * length) - t * t / 2
    return log_integral
