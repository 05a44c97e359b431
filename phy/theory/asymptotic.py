"""The least power that carries given layers as n → ∞: superposed, in time slots, and under fading.

All of these are exact. Rates are in bits per real channel use of the whole frame.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cachecast.phy.channel.fading import SCORES, Fading
from cachecast.phy.criterion import Criterion
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.roots import rising_root

#: A layer's listeners: for each, its noise ν and the rate that it must resolve. The owner is first.
Listeners = tuple[tuple[float, float], ...]

#: Exponents are cut off here, short of overflow.
_MOST_NATS = 600.0


def required_snr(rate: float) -> float:
    """2^(2·rate) − 1: the SNR whose capacity is `rate` bits per real use; inf past float64."""
    return math.expm1(rate * math.log(4)) if rate < 511 else math.inf


def asymptotic_layer_powers(
    noise: Sequence[float],
    owners: Sequence[int],
    depths: Sequence[int],
    row_rates: Sequence[float],
    column_rates: Sequence[float],
) -> tuple[float, ...]:
    """Least power of each superposed layer, under successive cancellation.

    P_i = max_k (2^(2ρ) − 1)·(ν_k + Σ_{j>i} P_j) over the users k with depths[k] > i, where ρ is
    the column's rate for the owner, who holds the row, and the rate of both for the others.
    """
    powers: list[float] = []
    for layer in reversed(range(len(owners))):
        interference = sum(powers)
        column, whole = column_rates[layer], column_rates[layer] + row_rates[layer]
        needs = [
            required_snr(rate) * (noise[user] + interference)
            for user, depth in enumerate(depths)
            if depth > layer and (rate := column if user == owners[layer] else whole) > 0
        ]
        powers.append(max(needs, default=0.0))
    return tuple(reversed(powers))


def layer_listeners(
    noise: Sequence[float],
    owners: Sequence[int],
    needs: Sequence[Sequence[int]],
    row_rates: Sequence[float],
    column_rates: Sequence[float],
) -> tuple[Listeners, ...]:
    """For each layer, the listeners that can set its power: the owner, and the weakest other."""
    layers = []
    for layer, owner in enumerate(owners):
        others = [noise[k] for k, needed in enumerate(needs) if layer in needed and k != owner]
        whole = row_rates[layer] + column_rates[layer] if others else 0.0
        layers.append(((noise[owner], column_rates[layer]), (max(others or noise), whole)))
    return tuple(layers)


@functools.lru_cache(256)
def asymptotic_slots(layers: tuple[Listeners, ...]) -> tuple[tuple[float, ...], float]:
    """TDMA's best shares of the time, and the total power with them, to about nine digits.

    In a slot that takes the share τ, a layer needs the energy f(τ) = τ·max_k ν_k·(4^(r_k/τ) − 1)
    per channel use, over its listeners k. Each f is convex, so the sum is least where all have the
    same slope.
    """
    if not layers:
        return (), 0.0
    noises, rates = np.moveaxis(np.array(layers), 2, 0)

    def exponents(shares: Floats) -> Floats:
        return np.asarray(np.minimum(rates * math.log(4) / shares[:, None], _MOST_NATS))

    def shares_at(log_slope: float) -> Floats:
        """Where each −f′ is e^log_slope, by bisection on ln τ."""
        low, high = np.full(len(layers), -40.0), np.full(len(layers), 1.0)
        for _ in range(38):
            middle = (low + high) / 2
            x = exponents(np.exp(middle))
            needs = noises * np.expm1(x)
            slopes = np.where(x < 1e-4, noises * x * x / 2, needs * (x - 1) + noises * x)
            steep = slopes[np.arange(len(layers)), needs.argmax(axis=1)] > math.exp(log_slope)
            low, high = np.where(steep, middle, low), np.where(steep, high, middle)
        return np.asarray(np.exp(high))

    log_slope = rising_root(
        lambda log_slope: -math.log(shares_at(log_slope).sum()),
        math.log(noises.max()),
        step=2.0,
        bounds=(-700.0, 700.0),
        tolerance=1e-9,
    )
    shares = shares_at(log_slope)
    shares /= shares.sum()
    power = shares @ (noises * np.expm1(exponents(shares))).max(axis=1)
    return tuple(shares.tolist()), float(power)


@dataclass(frozen=True)
class LayerRates:
    """What the users must resolve."""

    #: Per layer and user, r_jk; 0 if the user has nothing to decide there.
    rates: tuple[tuple[float, ...], ...]
    in_slots: bool

    @classmethod
    def of(
        cls,
        owners: Sequence[int],
        needs: Sequence[Sequence[int]],
        row_rates: Sequence[float],
        column_rates: Sequence[float],
        *,
        in_slots: bool,
    ) -> "LayerRates":
        """`needs` lists for each user the layers that it decodes."""
        layers = enumerate(zip(owners, row_rates, column_rates, strict=True))
        rates = (
            tuple((column + row * (k != owner)) * (j in needed) for k, needed in enumerate(needs))
            for j, (owner, row, column) in layers
        )
        return cls(tuple(filter(any, rates)), in_slots)

    def least_powers(self, noise: Floats) -> tuple[Floats, Floats]:
        """The P_j and the τ_j that serve users with these noises. Superposed layers have τ = 1."""
        rates = np.array(self.rates)
        shares, powers = np.ones(len(rates)), np.zeros(len(rates))
        if self.in_slots:
            listeners = tuple(tuple(zip(noise.tolist(), row, strict=True)) for row in self.rates)
            shares = np.array(asymptotic_slots(listeners)[0])
        for j in reversed(range(len(rates))):
            later = 0.0 if self.in_slots else powers.sum()
            sinrs = np.expm1(math.log(4) * rates[j] / shares[j])
            powers[j] = shares[j] * (sinrs * (noise + later)).max()
        return powers, shares


def outage_power(
    noise: tuple[float, ...], layers: LayerRates, fading: Fading, criterion: Criterion, error: float
) -> float:
    """Under quasi-static fading, the least power whose outage probability is `error`.

    User k must resolve the rate r_jk in layer j: the column's if it owns the layer, or else the
    whole layer's. The decoding order is fixed. It succeeds if its fade has |g|² ≥ t_k, where

        P_j ≥ (4^r_jk − 1)·(ν_k/t_k + Σ_{i>j} P_i)   for superposed layers, or
        P_j ≥ τ_j·(4^(r_jk/τ_j) − 1)·ν_k/t_k         for a slot with the share τ_j of the time.

    The thresholds t_k, and any τ_j, that need the least Σ P_j are found numerically.
    """
    thresholds = _outage_thresholds(noise, layers, fading, criterion, error)
    return float(layers.least_powers(noise / thresholds)[0].sum())


@functools.lru_cache(maxsize=256)
def _outage_thresholds(
    noise: tuple[float, ...], layers: LayerRates, fading: Fading, criterion: Criterion, error: float
) -> Floats:
    """The t_k behind `outage_power`. With `user_targets`, `error` is the smallest of them."""
    from scipy.interpolate import CubicSpline
    from scipy.optimize import minimize
    from scipy.special import log_ndtr, ndtri

    log_gain, users = CubicSpline(SCORES, fading.log_gains()), len(noise)
    if criterion.each_user:
        targets = np.array(criterion.targets or (error,) * users)
        return np.asarray(np.exp(log_gain(ndtri(targets * error / targets.min()))))
    rates = np.array(layers.rates).reshape(-1, users)
    at_risk, needed, count = rates.any(axis=0), rates > 0, len(rates)
    equal = np.full(users, ndtri(-math.expm1(math.log1p(-error) / max(at_risk.sum(), 1))))
    if at_risk.sum() < 2:
        return np.asarray(np.exp(log_gain(equal)))
    first_powers, first_shares = layers.least_powers(noise / np.exp(log_gain(equal)))

    # The unknowns are the users' scores, then ln of each P_j and each τ_j over its first value.
    def powers_of(unknowns: Floats) -> Floats:
        return np.asarray(first_powers * np.exp(unknowns[users : users + count]))

    def slack(unknowns: Floats) -> Floats:
        scores, powers = unknowns[:users], powers_of(unknowns)
        shares, later = first_shares, np.append(np.cumsum(powers[:0:-1])[::-1], 0.0)
        if layers.in_slots:
            shares, later = first_shares * np.exp(unknowns[-count:]), np.zeros(count)
            shares /= shares.sum()
        sinrs = (powers / shares)[:, None] / (noise / np.exp(log_gain(scores)) + later[:, None])
        nats = (math.log(4) * rates / shares[:, None])[needed]
        log_needs = nats + np.log(-np.expm1(-nats))
        outage = -math.expm1(log_ndtr(-scores[at_risk]).sum())
        return np.append(np.log(sinrs[needed]) - log_needs, math.log(error / outage))

    def log_power(unknowns: Floats) -> float:
        return math.log(powers_of(unknowns).sum())

    bounds = [(-30.0, 30.0)] * count + [(-5.0, 5.0)] * (count * layers.in_slots)
    constraint: Any = {"type": "ineq", "fun": slack}
    found = minimize(
        log_power,
        np.append(equal, np.zeros(len(bounds))),
        method="SLSQP",
        bounds=[(SCORES[0], SCORES[-1])] * users + bounds,
        constraints=constraint,
        options={"ftol": 1e-9, "maxiter": 500},
    )
    if slack(found.x).min() < -1e-4:
        raise ArithmeticError(f"the search for the outage power failed: {found.message}")
    return np.asarray(np.exp(log_gain(found.x[:users])))
