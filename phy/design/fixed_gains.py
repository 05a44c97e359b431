"""A layer's error curves on fixed gains, from about a dozen questions to the code."""

import functools
import math
from dataclasses import replace

import numpy as np

from cachecast.phy.code_interface import LayerSetting, Predictor, Variant
from cachecast.phy.design.error_curves import (
    RESOLVED,
    Audience,
    ErrorCurve,
    from_union_bound,
    refined,
    smoothed,
)
from cachecast.phy.kernels.arrays import Floats

#: A table reaches at most this far in ln(power) from the design. It goes on straight from there.
_REACH, _TAIL = 12.0, 60.0
#: The slope of the deviate at the top is at least this, so that more power always promises a gain.
_LEAST_SLOPE = 0.05
#: The later layers count for at least this share of their power, and for less than the noise too.
_LEAST_COUPLING, _MOST_SHARE = 0.05, 1 - 1e-9


def layer_curves(
    code: Predictor, layer: int, setting: LayerSetting, variant: Variant
) -> list[ErrorCurve | None]:
    """A curve for each of the layer's listeners; None for one who has nothing to decide."""
    from scipy.special import ndtri_exp

    @functools.cache
    def log_errors(boost: float, later_boost: float = 0.0) -> Floats:
        later = tuple(each.times(math.exp(later_boost)) for each in setting.later)
        boosted = replace(setting, power=setting.power * math.exp(boost), later=later)
        return code.log_errors(boosted, variant)

    decides, unit = log_errors(0.0) > -np.inf, 2 / math.sqrt(setting.shape.blocklength)
    if not decides.any():
        return [None] * len(decides)
    is_union = log_errors(-_REACH).max() > math.log(1.5)

    def deviates(boost: float, later_boost: float = 0.0) -> Floats:
        found = np.clip(log_errors(boost, later_boost), -1e12, 50)
        if is_union:
            found = np.where(found < -20, found, np.log(from_union_bound(np.exp(found)) + 1e-300))
        return np.asarray(-ndtri_exp(np.minimum(found, -1e-9)))

    def entries(boosts: Floats) -> Floats:
        """Rows: the boost, each listener's deviate, and the lowest of those."""
        table = np.transpose([deviates(boost) for boost in boosts.tolist()])
        return np.vstack([boosts, table, table.min(axis=0)])

    boosts, top = [0.0], max(deviates(0.0).min() + 2, RESOLVED[1] - 2)
    for side, end in (-1, RESOLVED[0] + 0.5), (1, top):
        boost = 0.0
        while not boost or (side * (deviates(boost).min() - end) < 0 and abs(boost) < _REACH):
            boosts.append(boost := 2 * boost + side * unit)
    places = np.sort(boosts)
    places, *rows, _ = refined(places, entries(places), entries)

    # What the later layers' power costs a listener, against what its own layer's gains it.
    nudge = min(unit, 0.2)
    losses = deviates(0.0) - deviates(0.0, nudge) if setting.later else np.zeros(len(decides))
    gains = deviates(0.0) - deviates(-nudge)
    curves: list[ErrorCurve | None] = []
    for k, listener in enumerate(setting.listeners):
        floor, coupling = listener.noise + setting.interference, 1.0
        if losses[k] and gains[k] > 0.05 and deviates(0.0)[k] > RESOLVED[0]:
            share = min(math.expm1(nudge * losses[k] / gains[k]) / math.expm1(nudge), _MOST_SHARE)
            coupling = max(share * floor / setting.interference, _LEAST_COUPLING)
        table = _with_tails(places + math.log(setting.power / floor), rows[k])
        noise = floor - coupling * setting.interference if coupling != 1 else listener.noise
        curve = ErrorCurve(layer, Audience(setting.owner, k == 0), noise, *table, coupling)
        curves.append(curve if decides[k] else None)
    return curves


def _with_tails(log_sinrs: Floats, deviates: Floats) -> tuple[Floats, Floats]:
    """A fine table that never falls, and rises at both ends, so that it always points the way."""
    deviates = np.minimum.accumulate(deviates[::-1])[::-1]
    first = min(max(int(np.searchsorted(deviates, RESOLVED[0])) - 1, 0), len(deviates) - 2)
    log_sinrs, deviates = log_sinrs[first:], deviates[first:]
    slopes = np.maximum(np.diff(deviates) / np.diff(log_sinrs), _LEAST_SLOPE)[[0, -1]]
    log_sinrs, deviates = smoothed(log_sinrs, deviates)
    ends = np.array([-_TAIL, _TAIL])
    places = [0, len(deviates)]
    return (
        np.insert(log_sinrs, places, log_sinrs[[0, -1]] + ends),
        np.insert(deviates, places, deviates[[0, -1]] + ends * slopes),
    )
