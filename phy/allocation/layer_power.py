"""The least power at which one layer meets its share of the error budget.

Errors are kept as logarithms throughout: far above the asymptote they underflow.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cachecast.phy.broadcast import Broadcast, Listener
from cachecast.phy.code_interface import Interferer, LayerSetting, Predictor, Variant
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.roots import linearised, rising_root
from cachecast.phy.theory.asymptotic import required_snr

#: A layer's ln SINR is at least this. Its power stops growing far past any that can be simulated,
#: and far short of overflow, which a search that overshoots would otherwise reach.
_LEAST_LOG_SINR = -40.0
_MOST_POWER = 1e100
#: In units of 1/√n in ln SINR: the precision of a search, and the last step of a rough one.
_TOLERANCE, _ROUGH_STEP = 1e-4, 0.1


@dataclass(frozen=True)
class LayerPower:
    """The least power at which a layer meets its share, and the variant that allows it."""

    power: float
    variant: Variant
    #: Power over the owner's noise and the later layers' power.
    sinr: float
    #: The slope of `linearised` in ln SINR, if a rough search has measured it.
    slope: float | None = None


@dataclass(frozen=True)
class LayerProblem:
    """One layer of a broadcast, under the later ones.

    `log_weights` weighs each user's errors. The code is not asked about users of weight 0, except
    the first two, for whom it is constructed.
    """

    code: Predictor
    broadcast: Broadcast
    layer: int
    later: tuple[Interferer, ...]
    log_weights: Floats
    #: Whether about a hundredth of a decibel is precise enough. That is several times faster.
    rough: bool = False

    @functools.cached_property
    def _weighted_listeners(self) -> tuple[tuple[Listener, ...], Floats]:
        users = self.broadcast.users(self.layer)
        asked = [*users[:2], *(user for user in users[2:] if self.log_weights[user] > -math.inf)]
        return tuple(self.broadcast.listener(self.layer, k) for k in asked), self.log_weights[asked]

    def log_error(self, power: float, variant: Variant) -> float:
        """ln Σ weight·error over the layer's listeners."""
        shape, (listeners, weights) = self.broadcast.shapes[self.layer], self._weighted_listeners
        earlier = len(self.broadcast.earlier_layers(self.layer))
        owner = self.broadcast.owners[self.layer]
        setting = LayerSetting(
            shape, power, listeners, self.later, earlier_layers=earlier, owner=owner
        )
        return float(np.logaddexp.reduce(self.code.log_errors(setting, variant) + weights))

    def solve(
        self, log_share: float, guess: LayerPower | None = None, levels: int | None = None
    ) -> LayerPower:
        """The variant that meets the share with the least power; one of `levels`, if there is."""
        shape = self.broadcast.shapes[self.layer]
        noise = self.broadcast.noise[self.broadcast.owners[self.layer]]
        floor = noise + sum(layer.power for layer in self.later)
        offered = self.code.variants(shape, log_share)
        variants = [variant for variant in offered if variant.levels == levels] or list(offered)
        if guess is not None:
            variants.sort(key=lambda variant: variant != guess.variant)
        sinr = guess.sinr if guess else required_snr(shape.bits / shape.blocklength)
        log_sinr, best, slope = math.log(sinr), variants[0], guess.slope if guess else None
        bounds = _LEAST_LOG_SINR, max(math.log(_MOST_POWER / floor), 0.0)
        log_sinr = min(log_sinr, bounds[1])
        for variant in variants:

            @functools.cache
            def surplus(log_sinr: float, variant: Variant = variant) -> float:
                achieved = self.log_error(floor * math.exp(log_sinr), variant)
                return linearised(achieved) - linearised(log_share)

            # A later variant earns a search only by beating the best so far at that one's power.
            if variant is variants[0] or surplus(log_sinr) > 1e-3:
                best = variant
                log_sinr, slope = self._root(surplus, log_sinr, slope, bounds)
        return LayerPower(floor * math.exp(log_sinr), best, math.exp(log_sinr), slope)

    def _root(
        self,
        surplus: Callable[[float], float],
        guess: float,
        slope: float | None,
        bounds: tuple[float, float],
    ) -> tuple[float, float | None]:
        """The ln SINR at which `surplus` is zero, and its slope there if that was measured."""
        unit = 1 / math.sqrt(self.broadcast.shapes[self.layer].blocklength)
        # The secant method, while it behaves. From a good guess it takes one or two values.
        place = guess
        for _ in range(4 if self.rough else 0):
            step = -surplus(place) / slope if slope else -math.copysign(unit, surplus(place))
            if abs(step) < _ROUGH_STEP * unit:
                return place + step, slope
            before, place = place, place + max(min(step, 8 * unit), -8 * unit)
            if not bounds[0] < place < bounds[1]:
                break
            slope = (surplus(place) - surplus(before)) / (place - before)
            if not slope > 0:
                break
            guess = place
        tolerance = unit * (_ROUGH_STEP / 10 if self.rough else _TOLERANCE)
        return rising_root(surplus, guess, step=unit, bounds=bounds, tolerance=tolerance), None
