"""Which neighbouring users share a layer.

Every layer pays a finite-length penalty, and the penalties multiply. A merged layer pays one, but
must reach its weakest user whole, so merging gains at short blocklengths and loses at long ones.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cachecast.phy.allocation.layer_power import LayerPower, LayerProblem
from cachecast.phy.broadcast import Broadcast
from cachecast.phy.code_interface import Interferer, Predictor
from cachecast.phy.criterion import Criterion
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats

#: For each place at which the last layers may start, this many ways to layer them are kept.
_KEPT_TAILS = 3


class _Tail(NamedTuple):
    """The last few layers: their total power, their starts, and they themselves as interference."""

    power: float
    starts: tuple[int, ...]
    layers: tuple[Interferer, ...]


def candidate_layerings(
    broadcast: Broadcast, code: Predictor, criterion: Criterion, log_budget: float
) -> list[tuple[int, ...]]:
    """A few layerings that need the least power when all layers have equal shares of the budget.

    Earlier layers care only for the power of the later ones, so this is dynamic programming
    from the back. More layers leave each a smaller share than is assumed here, so beside the
    cheapest tail it keeps the cheapest ones of fewer layers.
    """
    count = len(broadcast.shapes)
    # For the worst user it is mostly its own layer that fails, and that may spend the whole budget.
    log_share = log_budget - math.log(1.5 if criterion.each_user else (count + 1) / 2)
    tails = {count: [_Tail(0.0, (), ())]}
    for start in reversed(range(count)):
        log_weights = _sample_of_listeners(broadcast, start, criterion)
        options: list[_Tail] = []
        found: LayerPower | None = None
        for stop in range(start + 1, count + 1):
            merged = broadcast.merged([*range(start + 1), *range(stop, count)])
            for tail in tails[stop]:
                # A merged layer may be more than the code can carry.
                with suppress(Impossible):
                    problem = LayerProblem(code, merged, start, tail.layers, log_weights, True)
                    found = problem.solve(log_share, found)
                    layers = (code.interferer(found.power, found.variant), *tail.layers)
                    options.append(_Tail(tail.power + found.power, (start, *tail.starts), layers))
        tails[start] = []
        for option in sorted(options, key=lambda tail: tail.power):
            if all(len(option.starts) < len(kept.starts) for kept in tails[start]):
                tails[start].append(option)
        del tails[start][_KEPT_TAILS:]
    return [tail.starts for tail in tails[0]]


def _sample_of_listeners(broadcast: Broadcast, layer: int, criterion: Criterion) -> Floats:
    """ln of a weight for each user, such that a few of a layer's listeners stand for them all."""
    users = broadcast.users(layer)
    log_strictness = criterion.log_strictness(len(broadcast.noise))
    log_weights = np.full(len(broadcast.noise), -np.inf)
    if criterion.each_user:
        # After the owner, a stronger user can be the worst only if it has a stricter target.
        strictest = -math.inf
        for place, user in enumerate(users):
            if log_strictness[user] > strictest:
                log_weights[user] = log_strictness[user]
                strictest = log_strictness[user] if place else -math.inf
        return log_weights
    # The stronger the users, the less they matter, so ever larger groups have one stand-in each.
    first = 0
    while first < len(users):
        group = users[first : max(3 * first - 2, first + 1)]
        log_weights[group[(len(group) - 1) // 3]] = math.log(len(group))
        first += len(group)
    return log_weights
