"""Error rates from a curve of each listener's errors against its SINR in each layer.

Asking a code about every power and every fade is slow. So its answers are tabulated once, against

    SINR = P_j / ((ν + σ²·P)/g + S_j),

where S_j is the power of the later layers. Under fading, g is the fades' equivalent gain and σ²·P
is what a wrong estimate adds to the noise. The tables then give the errors at other powers too,
with their gradients. That is exact where errors depend on the SINR alone, and close nearby for
other codes. A measurement corrects a curve by moving it along that axis.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from cachecast.phy.channel.fading import SCORES
from cachecast.phy.kernels.arrays import Floats

#: An error rate is kept as its deviate z, where the rate is Q(z), which is nearly straight in
#: ln SINR. Between these deviates, neighbouring entries of a table differ by at most the step.
RESOLVED, _DEVIATE_STEP, _MOST_REFINEMENTS = (-2.5, 9.0), 1.5, 9
#: The code's answers are interpolated at this many points each.
_SUBDIVISIONS = 8
#: `FadedErrors.powers_for` leaves the powers as they are for an error rate of e to minus this.
_USUAL_NATS = 10.0
#: The scores over which errors are averaged, besides those at which a table's entries lie.
_GRID = np.linspace(SCORES[0], SCORES[-1], 281)


class Audience(NamedTuple):
    """The listeners who share a correction: the `owner` of a layer, or else all its others."""

    owner: int
    is_owner: bool


class Correction(NamedTuple):
    """At ln SINR = x, a code errs as it is predicted to at x − shift − tilt·(x − pivot)."""

    shift: float = 0.0
    tilt: float = 0.0
    pivot: float = 0.0


Corrections = Mapping[Audience, Correction]


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """One listener's error rate in one layer, given that the earlier layers were right."""

    layer: int
    audience: Audience
    #: The listener's ν.
    noise: float
    #: The table, in rising order of the SINR.
    log_sinrs: Floats
    deviates: Floats
    #: On fixed gains, the weight of S_j. It is under 1 where a decoder resolves the later layers.
    coupling: float = 1.0
    #: Under fading, ln g at `SCORES`.
    log_gains: Floats = field(default_factory=lambda: np.zeros(0))

    def corrected(self, correction: Correction) -> "ErrorCurve":
        shift, tilt, pivot = correction
        return replace(self, log_sinrs=pivot + (self.log_sinrs + shift - pivot) / (1 - tilt))

    def slope(self, log_sinrs: Floats | float) -> Floats:
        """The rise of the deviate with ln SINR, which is 0 outside the table."""
        return np.asarray(self._slopes[self.log_sinrs.searchsorted(log_sinrs)])

    @functools.cached_property
    def _slopes(self) -> Floats:
        return np.concatenate([[0], np.diff(self.deviates) / np.diff(self.log_sinrs), [0]])


def refined(places: Floats, table: Floats, entries: Callable[[Floats], Floats]) -> Floats:
    """`table`, ``[rows, places]``, with more `entries` where the deviates of its last row jump."""
    for _ in range(_MOST_REFINEMENTS):
        coarse = np.abs(np.diff(np.clip(table[-1], *RESOLVED))) > _DEVIATE_STEP
        if not coarse.any():
            break
        added = (places[:-1, None] + np.diff(places)[:, None] * [1 / 3, 2 / 3])[coarse].ravel()
        order = np.argsort(places := np.append(places, added))
        places, table = places[order], np.hstack([table, entries(added)])[:, order]
    return table


def smoothed(log_sinrs: Floats, deviates: Floats) -> tuple[Floats, Floats]:
    """A finer table, through the same entries."""
    from scipy.interpolate import PchipInterpolator

    log_sinrs, first = np.unique(log_sinrs, return_index=True)
    steps = np.arange((len(first) - 1) * _SUBDIVISIONS + 1) / _SUBDIVISIONS
    fine = np.unique(np.interp(steps, np.arange(len(first)), log_sinrs))
    return fine, PchipInterpolator(log_sinrs, deviates[first])(fine)


def from_union_bound(union: Floats) -> Floats:
    """The error rate for a prediction U that can exceed 1.

    U is the mean number of wrong decisions. One noise drives them all, so they come in clusters.
    Their number is taken as negative binomial, of shape 2, and the result is P(at least one).
    """
    return np.asarray(-np.expm1(-2 * np.log1p(union / 2)))


@dataclass(frozen=True, eq=False)
class Errors:
    """Every user's errors on fixed gains, as functions of the layers' powers ``[layers]``."""

    #: Per user, the curves of the layers in which it has something to decide.
    curves: Sequence[Sequence[ErrorCurve]]
    #: ``[layers, layers]``: what a unit of each power adds to the mean x² in each layer's slot.
    exposure: Floats

    def corrected(self, corrections: Corrections) -> Self:
        """With the curves of some audiences moved."""

        def moved(curve: ErrorCurve) -> ErrorCurve:
            correction = corrections.get(curve.audience)
            return curve.corrected(correction) if correction else curve

        return replace(self, curves=[list(map(moved, curves)) for curves in self.curves])

    def log_sinr(self, curve: ErrorCurve, powers: Floats) -> float:
        """Where on its curve a listener is."""
        signal, interference = self._received(curve, powers)
        return math.log(signal / (curve.noise + interference))

    def layer_errors(self, user: int, powers: Floats) -> Floats:
        """For each of the user's curves, P(wrong layer | earlier ones right)."""
        from scipy.special import ndtr

        return np.asarray(ndtr(-self._deviates(user, powers)[1]))

    def log_error(self, user: int, powers: Floats) -> tuple[float, Floats]:
        """ln of the user's error rate ε, and its gradient in the logarithms of the powers.

        In place of ε it takes −ln(1 − ε), which still has a gradient where every frame fails.
        """
        from scipy.special import log_ndtr

        log_sinrs, deviates = self._deviates(user, powers)
        log_rights = log_ndtr(deviates)
        log_terms = np.where(deviates > 6, log_ndtr(-deviates), np.log(1e-300 - log_rights))
        log_error = float(np.logaddexp.reduce(log_terms))
        gradient = np.zeros(len(powers))
        changes = np.exp(-(deviates**2) / 2 - log_rights - log_error) / -math.sqrt(2 * math.pi)
        for curve, log_sinr, change in zip(self.curves[user], log_sinrs, changes, strict=True):
            j, change = curve.layer, change * curve.slope(log_sinr)
            floor = self.exposure[j, j] * powers[j] / math.exp(log_sinr)
            later = curve.coupling * self.exposure[j, j + 1 :] * powers[j + 1 :]
            gradient[j] += change
            gradient[j + 1 :] -= change * later / floor
        return log_error, gradient

    def powers_for(self, log_errors: Floats, near: Floats) -> Floats:
        """The least powers at which no user errs more in any layer than its entry of `log_errors`.

        A layer that nobody has to decide keeps its power in `near`.
        """
        from scipy.special import ndtri_exp

        powers, deviates = near.copy(), -ndtri_exp(np.minimum(log_errors, -1e-9))
        for j in reversed(range(len(powers))):
            needs = [
                powers[j]
                * math.exp(np.interp(z, c.deviates, c.log_sinrs) - self.log_sinr(c, powers))
                for z, curves in zip(deviates, self.curves, strict=True)
                for c in curves
                if c.layer == j
            ]
            powers[j] = min(max(needs, default=powers[j]), 1e100)
        return powers

    def _deviates(self, user: int, powers: Floats) -> tuple[list[float], Floats]:
        curves = self.curves[user]
        log_sinrs = [self.log_sinr(curve, powers) for curve in curves]
        places = zip(log_sinrs, curves, strict=True)
        return log_sinrs, np.array([np.interp(x, c.log_sinrs, c.deviates) for x, c in places])

    def _received(self, curve: ErrorCurve, powers: Floats) -> tuple[float, float]:
        """P_j, and S_j as the listener feels it."""
        j = curve.layer
        later = self.exposure[j, j + 1 :] @ powers[j + 1 :]
        return float(self.exposure[j, j] * powers[j]), float(curve.coupling * later)


@dataclass(frozen=True, eq=False)
class FadedErrors(Errors):
    """The same under fading, averaged over the fades. A user's layers share its fades."""

    #: σ².
    csi_error: float

    def log_sinr(self, curve: ErrorCurve, powers: Floats) -> float:
        """The fades sweep the whole curve at every power, so no measurement can show a tilt."""
        return 0.0

    def layer_errors(self, user: int, powers: Floats) -> Floats:
        scores, masses = self._quadrature(user, powers)
        rates = self._layer_rates(user, powers, scores)[0]
        first = _right_before(rates) * rates @ masses
        return np.asarray(np.minimum(first / np.maximum(1 - np.cumsum(first) + first, 1e-12), 1))

    def powers_for(self, log_errors: Floats, near: Floats) -> Floats:
        """The fades make the curves flat, so `near` is only scaled, as for Rayleigh fading."""
        return np.asarray(near * math.exp(min(-log_errors.min() - _USUAL_NATS, 100)))

    def rates(self, user: int, powers: Floats, scores: Floats) -> Floats:
        """The user's error rate where its fades have these scores."""
        return np.asarray(1 - np.prod(1 - self._layer_rates(user, powers, scores)[0], axis=0))

    def log_error(self, user: int, powers: Floats) -> tuple[float, Floats]:
        scores, masses = self._quadrature(user, powers)
        rates, slopes, gains, floors = self._layer_rates(user, powers, scores)
        before, after = _right_before(rates), _right_before(rates[::-1])[::-1]
        error = float((before * rates).sum(axis=0) @ masses)
        # ``[curves, scores]``: the change in the user's error for one unit of a layer's ln SINR.
        changes = before * after * slopes * masses
        layers = [curve.layer for curve in self.curves[user]]
        gradient = -powers * (
            (changes / floors).sum(axis=1) @ np.triu(self.exposure, 1)[layers]
            + (changes / floors / gains).sum(axis=1) @ self.exposure[layers] * self.csi_error
        )
        gradient[layers] += changes.sum(axis=1)
        return math.log(error), gradient / error

    def _layer_rates(self, user: int, powers: Floats, scores: Floats) -> Floats:
        """``[4, curves, scores]``: the rates, their slopes in ln SINR, g and P_j/SINR."""
        from scipy.special import ndtr

        found = np.empty((4, len(self.curves[user]), len(scores)))
        for row, curve in enumerate(self.curves[user]):
            signal, noise, interference = self._terms(curve, powers)
            gains = np.exp(np.interp(scores, SCORES, curve.log_gains))
            floors = noise / gains + interference
            log_sinrs = np.log(signal / floors)
            deviates = np.interp(log_sinrs, curve.log_sinrs, curve.deviates)
            slopes = -_density(deviates) * curve.slope(log_sinrs)
            found[:, row] = ndtr(-deviates), slopes, gains, floors
        return found

    def _quadrature(self, user: int, powers: Floats) -> tuple[Floats, Floats]:
        """Scores that resolve each of the user's curves, however steep, and their probabilities."""
        grids = [_GRID]
        for curve in self.curves[user]:
            signal, noise, interference = self._terms(curve, powers)
            rooms = signal * np.exp(-curve.log_sinrs) - interference
            log_gains = np.log(noise / rooms[rooms > 0])
            grids.append(np.interp(log_gains, curve.log_gains, SCORES))
        scores = np.unique(np.concatenate(grids))
        ends = np.concatenate([scores[:1], scores, scores[-1:]])
        return scores, (ends[2:] - ends[:-2]) / 2 * _density(scores)

    def _terms(self, curve: ErrorCurve, powers: Floats) -> tuple[float, float, float]:
        signal, interference = self._received(curve, powers)
        noise = curve.noise + self.csi_error * self.exposure[curve.layer] @ powers
        return signal, noise, interference


def _density(deviates: Floats) -> Floats:
    return np.exp(-(deviates**2) / 2) / math.sqrt(2 * math.pi)


def _right_before(rates: Floats) -> Floats:
    """For each row of error rates, the chance that no earlier row has an error."""
    right = np.ones_like(rates)
    for row in range(1, len(rates)):
        right[row] = right[row - 1] * (1 - rates[row - 1])
    return right
