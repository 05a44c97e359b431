"""Error rates under fading, from a curve of each listener's errors against its SINR in each layer.

Asking a code about every fade is slow. So its answers are tabulated once, against

    SINR = P_j / ((ν + σ²·P)/g + S_j),

where g is the fades' equivalent gain, σ²·P is what a wrong estimate adds to the noise, and S_j is
the power of the later layers. The tables then give the errors at other powers too, with their
gradients. That is exact where errors depend on the SINR alone, and close nearby for other codes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cachecast.phy.channel.fading import SCORES
from cachecast.phy.kernels.arrays import Floats

#: An error rate is kept as its deviate z, where the rate is Q(z), which is nearly straight in
#: ln SINR. Between these deviates, neighbouring entries of a table differ by at most the step.
_RESOLVED, _DEVIATE_STEP, _MOST_REFINEMENTS = (-2.5, 9.0), 1.5, 9
#: The code's answers are interpolated at this many points each.
_SUBDIVISIONS = 8
#: The scores over which errors are averaged, besides those at which a table's entries lie.
_GRID = np.linspace(SCORES[0], SCORES[-1], 281)
#: A table reaches this far in ln SINR beyond the best fade, and the last of them below the worst.
_BEYOND = (0.2, 0.6, 1.5)


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """One listener's error rate in one layer, given that the earlier layers were right."""

    layer: int
    #: The listener's ν, and ln g at `SCORES`.
    noise: float
    log_gains: Floats
    #: The table, in rising order of the SINR.
    log_sinrs: Floats
    deviates: Floats

    @classmethod
    def tabulate(
        cls,
        layer: int,
        noise: float,
        log_gains: Floats,
        ask: Callable[[Floats, float], tuple[Floats, Floats]],
    ) -> "ErrorCurve":
        """`ask` gives ln SINR and the error rates at some scores, with ln P_j raised by so much."""
        from scipy.interpolate import PchipInterpolator
        from scipy.special import ndtri

        def entries(scores: Floats, boost: float = 0.0) -> Floats:
            log_sinrs, rates = ask(scores, boost)
            return np.array([log_sinrs, -ndtri(np.clip(rates, 1e-40, 1 - 1e-9))])

        scores = np.arange(SCORES[0], SCORES[-1] + 1, 2.0)
        table = entries(scores)
        for _ in range(_MOST_REFINEMENTS):
            coarse = np.abs(np.diff(np.clip(table[1], *_RESOLVED))) > _DEVIATE_STEP
            if not coarse.any():
                break
            added = (scores[:-1, None] + np.diff(scores)[:, None] * [1 / 3, 2 / 3])[coarse].ravel()
            order = np.argsort(scores := np.append(scores, added))
            scores, table = scores[order], np.hstack([table, entries(added)])[:, order]
        for boost in _BEYOND:
            if table[1, -1] < _RESOLVED[1]:
                table = np.hstack([table, entries(scores[-1:], boost)])
            if table[1, 0] > 0:
                table = np.hstack([entries(scores[:1], -boost), table])
        log_sinrs, first = np.unique(table[0], return_index=True)
        steps = np.arange((len(first) - 1) * _SUBDIVISIONS + 1) / _SUBDIVISIONS
        fine = np.unique(np.interp(steps, np.arange(len(first)), log_sinrs))
        deviates = PchipInterpolator(log_sinrs, table[1, first])(fine)
        return cls(layer, noise, log_gains, fine, deviates)


@dataclass(frozen=True, eq=False)
class FadedErrors:
    """Every user's errors, as functions of the layers' powers ``[layers]`` (an approximation)."""

    #: Per user, the curves of the layers in which it has something to decide.
    curves: Sequence[Sequence[ErrorCurve]]
    #: Times the powers, these give each layer's P_j, S_j and σ²·P. The first is elementwise, and
    #: the other two are ``[layers, layers]``.
    signal: Floats
    interference: Floats
    estimation: Floats

    def rates(self, user: int, powers: Floats, scores: Floats) -> Floats:
        """The user's error rate where its fades have these scores."""
        return np.asarray(1 - np.prod(1 - self._layer_rates(user, powers, scores)[0], axis=0))

    def first_errors(self, user: int, powers: Floats) -> Floats:
        """For each of the user's curves, the probability that its layer is the first wrong one."""
        scores, masses = self._quadrature(user, powers)
        rates = self._layer_rates(user, powers, scores)[0]
        return np.asarray(_right_before(rates) * rates @ masses)

    def log_error(self, user: int, powers: Floats) -> tuple[float, Floats]:
        """ln of the user's error rate, and its gradient in the logarithms of the powers."""
        scores, masses = self._quadrature(user, powers)
        rates, slopes, gains, floors = self._layer_rates(user, powers, scores)
        before, after = _right_before(rates), _right_before(rates[::-1])[::-1]
        error = float((before * rates).sum(axis=0) @ masses)
        # ``[curves, scores]``: the change in the user's error for one unit of a layer's ln SINR.
        changes = before * after * slopes * masses
        layers = [curve.layer for curve in self.curves[user]]
        gradient = -powers * (
            (changes / floors).sum(axis=1) @ self.interference[layers]
            + (changes / floors / gains).sum(axis=1) @ self.estimation[layers]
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
            steps = np.concatenate([[0], np.diff(curve.deviates) / np.diff(curve.log_sinrs), [0]])
            slopes = -_density(deviates) * steps[np.searchsorted(curve.log_sinrs, log_sinrs)]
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
        widths = np.diff(scores, prepend=scores[0], append=scores[-1])
        return scores, (widths[1:] + widths[:-1]) / 2 * _density(scores)

    def _terms(self, curve: ErrorCurve, powers: Floats) -> tuple[float, float, float]:
        j = curve.layer
        noise = curve.noise + self.estimation[j] @ powers
        return self.signal[j] * powers[j], noise, self.interference[j] @ powers


def _density(deviates: Floats) -> Floats:
    return np.exp(-(deviates**2) / 2) / math.sqrt(2 * math.pi)


def _right_before(rates: Floats) -> Floats:
    """For each row of error rates, the chance that no earlier row has an error."""
    return np.cumprod(np.vstack([np.ones(rates.shape[1]), 1 - rates]), axis=0)[:-1]
