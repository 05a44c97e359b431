"""The distribution of the mutual information, averaged over a few fades, by convolution.

At a high SNR most blocks carry all the bits of the constellation, and a few carry next to nothing.
The average then has steps, which no saddlepoint approximation follows. Here it is held as masses
on a grid of equivalent gains, and two averages at a time are joined into one.

A quantile is named by its log odds, ln(p/(1 − p)), where p is the probability below it.
"""

import functools
import math

import numpy as np

from cachecast.phy.channel.fading import SCORES
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.jit import inline, jit

_POINTS = 104
#: A grid reaches from the usual quantile to the highest. It goes on towards the lowest for as long
#: as the information is above `_NEGLIGIBLE` of its largest value.
_LOWEST, _USUAL, _HIGHEST, _NEGLIGIBLE = -41.0, -32.0, 10.0, 0.01
_LOG_ODDS = np.log([math.erfc(-z / math.sqrt(2)) / math.erfc(z / math.sqrt(2)) for z in SCORES])
#: The rows of an average: the information at each point of its grid, and the point's probability;
#: then ln(equivalent gain) at the point's upper edge, and the log odds there.
_VALUES, _MASSES, _EDGES, _ODDS = range(4)


def convolved_log_gains(log_gains: Floats, nats: Floats, blocks: float) -> Floats:
    """The quantiles of ln(equivalent gain) at `SCORES`. The last block may be a fraction of one.

    `log_gains` are one block's quantiles, and `nats` its information at each, rising to about 1.
    """
    curve = log_gains, np.log(nats), np.interp(_NEGLIGIBLE, nats, log_gains)
    one = np.empty((4, _POINTS))
    _make_grid(*curve, log_gains, _LOG_ODDS, _USUAL / 2, one)
    one[_ODDS] = np.interp(one[_EDGES], log_gains, _LOG_ODDS)
    below = 1 / (1 + np.exp(-one[_ODDS]))
    one[_MASSES], one[_MASSES, 1:] = below, below[1:] - below[:-1]
    average = one
    for share in _shares(blocks):
        joined = np.zeros((4, _POINTS))
        # Two equal halves are both that low with the square of the probability.
        usual = _USUAL if share else _USUAL / 2
        _make_grid(*curve, average[_EDGES], average[_ODDS], usual, joined)
        _join(average, one if share else average, share or 0.5, not share, joined)
        average = joined
    return np.asarray(np.interp(_LOG_ODDS, average[_ODDS], average[_EDGES]))


@functools.cache
def _shares(blocks: float) -> list[float | None]:
    """The steps from one block to so many: None to double, or else an added block's share."""
    if blocks == 1:
        return []
    if blocks % 2 == 0:
        return [*_shares(blocks / 2), None]
    added = blocks % 1 or 1
    return [*_shares(blocks - added), added / blocks]


@inline
def _interpolate(x: float, xs: Floats, ys: Floats, cell: int) -> tuple[float, int]:
    """The value at `x`, and its cell. The search goes upwards from `cell`."""
    while cell < len(xs) - 2 and xs[cell + 1] < x:
        cell += 1
    share = min(max((x - xs[cell]) / (xs[cell + 1] - xs[cell] + 1e-300), 0.0), 1.0)
    return ys[cell] + share * (ys[cell + 1] - ys[cell]), cell


@jit
def _make_grid(
    log_gains: Floats,
    log_nats: Floats,
    negligible: float,
    quantiles: Floats,
    log_odds: Floats,
    usual: float,
    average: Floats,
) -> None:
    """Fill the values and edges, spaced evenly in a blend of ln(gain) and of the information."""
    low = min(_interpolate(usual, log_odds, quantiles, 0)[0], negligible)
    low = max(_interpolate(_LOWEST, log_odds, quantiles, 0)[0], low)
    high = _interpolate(_HIGHEST, log_odds, quantiles, 0)[0]
    values, edges = average[_VALUES], average[_EDGES]
    least = math.exp(_interpolate(low, log_gains, log_nats, 0)[0])
    span = math.exp(_interpolate(high, log_gains, log_nats, 0)[0]) - least + 1e-300
    # Until the grid is made, its row of log odds holds the blend, and `edges` the even steps.
    blend, cell = average[_ODDS], 0
    for i in range(_POINTS):
        edges[i] = low + (high - low) * i / (_POINTS - 1)
        log_value, cell = _interpolate(edges[i], log_gains, log_nats, cell)
        blend[i] = ((math.exp(log_value) - least) / span + 2 * i / (_POINTS - 1)) / 3
    cell = 0
    for i in range(_POINTS):
        values[i], cell = _interpolate(i / (_POINTS - 1), blend, edges, cell)
    cell = 0
    for i in range(_POINTS):
        edges[i] = (values[i] + values[min(i + 1, _POINTS - 1)]) / 2
        log_value, cell = _interpolate(values[i], log_gains, log_nats, cell)
        values[i] = math.exp(log_value)


@jit
def _join(first: Floats, second: Floats, share: float, doubles: bool, joined: Floats) -> None:
    """Fill the masses and log odds of an average in which `second` has this `share`.

    The mass of each pair goes to its two neighbours on the grid, so that its mean is kept.
    """
    grid, masses, moments = joined[_VALUES], joined[_MASSES], joined[_ODDS]
    for cell in range(_POINTS):
        moments[cell] = 0.0
    for i in range(_POINTS):
        cell, part = 0, first[_VALUES, i] * (1 - share)
        # Where an average is doubled, the pair (i, j) also stands for (j, i).
        for j in range(i + 1 if doubles else _POINTS):
            value, mass = part + second[_VALUES, j] * share, first[_MASSES, i] * second[_MASSES, j]
            mass *= 2 if doubles and j < i else 1
            while cell < _POINTS - 2 and grid[cell + 1] < value:
                cell += 1
            masses[cell] += mass
            moments[cell] += mass * max(value - grid[cell], 0.0)
    below = moved_up = 0.0
    for cell in range(_POINTS):
        width = grid[min(cell + 1, _POINTS - 1)] - grid[cell] + 1e-300
        leaving = min(moments[cell] / width, masses[cell])
        masses[cell] += moved_up - leaving
        below, moved_up = below + masses[cell], leaving
        joined[_ODDS, cell] = math.log(max(below, 1e-300) / max(1 - below, 1e-12))
