"""Where a measured error curve crosses a target, with a 95% interval.

A rate p is handled as its *depth* Q⁻¹(p), on which scale waterfalls are nearly straight in dB.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from cachecast.experiments.statistics import TAIL, Estimate

#: Standard deviations in the half-width of an interval.
DEVIATIONS = -float(special.ndtri(TAIL))
#: A straight line is trusted to this share of the depth over which it is carried. So far readings
#: give the slope, near ones give the level, and bends and small steps do not bias the answer.
BEND = 0.12
#: A slope counts as measured when it is this many standard deviations above 0.
_CLEAR_SLOPE = 2.5
#: Until then the predicted slope stands in for it, with this relative deviation.
_SLOPE_DOUBT = 0.35


def depth_of(rate: float) -> float:
    """Q⁻¹(rate): 0 at one half, 2.33 at 1e-2, 7.03 at 1e-12."""
    return -float(special.ndtri(rate))


def rate_at(depth: float) -> float:
    """Q(depth)."""
    return float(special.ndtr(-depth))


def errors_for(depth: float, deviation: float) -> float:
    """The errors to count, to know a depth to this standard deviation."""
    rate, density = rate_at(depth), math.exp(-depth * depth / 2) / math.sqrt(2 * math.pi)
    return (1 - rate) * (rate / density / deviation) ** 2


@dataclass(frozen=True)
class Reading:
    """The 95% interval of the depth at one margin. Without errors it has no upper end."""

    margin_db: float
    least: float
    most: float

    @classmethod
    def of(cls, margin_db: float, estimate: Estimate) -> "Reading":
        """From the interval of the rate."""
        return cls(margin_db, depth_of(estimate.high), depth_of(estimate.low))

    @property
    def bounded(self) -> bool:
        """Whether some frames failed and some did not."""
        return math.isfinite(self.most - self.least)

    @property
    def depth(self) -> float:
        """The middle of the interval; ±inf if it has only one end."""
        return (self.least + self.most) / 2

    @property
    def deviation(self) -> float:
        """Standard deviation of the depth."""
        return (self.most - self.least) / (2 * DEVIATIONS)


@dataclass(frozen=True)
class Crossing:
    """A margin and its interval, in dB. `slope` is in depth per dB."""

    margin_db: float
    low_db: float
    high_db: float
    slope: float
    #: False where the slope is only a prediction.
    measured: bool

    @property
    def half_width_db(self) -> float:
        """Half the width of the interval."""
        return (self.high_db - self.low_db) / 2


def fit_crossing(readings: Sequence[Reading], target: float, slope: float) -> Crossing | None:
    """Where a locally weighted line meets the depth `target`, with Fieller's interval.

    Approximate. `slope` is the predicted one. None if no reading is bounded.
    """
    rows = [(each.margin_db, each.depth, each.deviation) for each in readings if each.bounded]
    if not rows:
        return None
    margins, depths, deviations = np.array(rows).T
    distances = np.abs(depths - target)
    for _ in range(3):
        weights = 1 / (deviations**2 + (BEND * distances * (1 + distances / 2)) ** 2)
        centre, level = (np.average(each, weights=weights) for each in (margins, depths))
        offsets = margins - centre
        moment = weights @ offsets**2
        fitted = weights @ (offsets * (depths - level)) / moment if len(rows) > 1 else 0.0
        # Readings that scatter more than they should widen the interval.
        misfit = weights @ (depths - level - fitted * offsets) ** 2
        scatter = max(misfit / (len(rows) - 2), 1.0) if len(rows) > 2 else 1.0
        measured = fitted > 0 and fitted**2 * moment > _CLEAR_SLOPE**2 * scatter
        rise = fitted if measured else slope
        root = centre + (target - level) / rise
        distances = np.maximum(np.abs(depths - target), rise * np.abs(margins - root))

    # The interval holds every margin at which the line is within its own error of the target.
    level_doubt = DEVIATIONS**2 * scatter / weights.sum() / rise**2
    slope_doubt = DEVIATIONS**2 * (scatter / moment / rise**2 if measured else _SLOPE_DOUBT**2)
    reach = root - centre
    middle = centre + reach / (1 - slope_doubt)
    half = math.sqrt(slope_doubt * reach**2 + level_doubt * (1 - slope_doubt)) / (1 - slope_doubt)
    low, high = float(middle - half), float(middle + half)
    return Crossing(float(root), low, high, float(rise), bool(measured))


def bracket(readings: Sequence[Reading], target: float) -> tuple[float, float]:
    """The margins nearest to each other that surely miss and surely meet `target`; ±inf if none.

    "Surely" is three standard deviations, since a search looks at its readings again and again.
    """
    low, high = -math.inf, math.inf
    for each in sorted(readings, key=lambda each: each.margin_db):
        slack = (3 - DEVIATIONS) * each.deviation if each.bounded else 0.0
        if each.most + slack < target:
            low, high = each.margin_db, math.inf
        elif each.least - slack > target:
            high = min(high, each.margin_db)
    return low, high
