"""The users' fades, drawn from their true law or so that deep ones are common, with exact weights.

A user fails mostly when the mutual information I, summed over the frame's blocks, is low. A *tilt*
therefore draws all the blocks of one user from the true law times e^(−θ·I)/Z. It takes I to be
ln(1 + |ĝ|²/g₀), where g₀ is the gain at which the user begins to fail. Each user has a series of
tilts, whose θ rises in steps so small that neighbours overlap, until the fades are rarer than that
user's errors. So no depth of fade is left out, and a wrong g₀ costs only time.

A constellation carries no more than its bits, so a frame can also fail with a few deep fades among
ordinary ones. A second series, in which I has a ceiling, draws those.

A frame comes from one tilt or from the true law, and weighs 1/Σ(share × likelihood ratio) over all.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cachecast.phy.channel.fading import SCORES, Fading
from cachecast.phy.kernels.arrays import Floats, Integers

#: The tilts reach no rarer fades than this, since the table of quantiles ends at 1e-19.
LEAST_ERROR = 1e-16
#: A user who fails this often is measured better under the true law.
_COMMON_ERROR = 0.2
#: The share of the frames that come from the true law. No weight exceeds its inverse.
_PLAIN_SHARE = 0.1
#: The last tilt draws fades that are this much rarer than the user's errors, in nats.
_SPARE_NATS = 3.0
#: With several blocks, a tilt whose fades have the probability p gets a share in proportion to
#: p to this power. A code can also fail, though seldom, when only some of its blocks are deep.
_SHALLOW_PREFERENCE = 0.125
#: The ceiling on I in the second series.
_CEILING_NATS = 2.0
#: The values of θ among which the tilts are placed.
_STRENGTHS = np.geomspace(1e-2, 1e12, 600)
#: A tilt is uniform in ln |ĝ|² between the quantiles at these scores.
_EDGES = np.linspace(SCORES[0], SCORES[-1], 2 * len(SCORES) - 1)
#: Fades of one user that are drawn at a time.
_CHUNK = 4096
#: Frames are drawn in multiples of this number, and the last two draws are kept.
CHUNK_FRAMES = 512
#: Sets these random numbers apart from those of a user's own channel.
_PURPOSE = 0xFADE


class UserAtRisk(NamedTuple):
    """What the tilts need to know of a user who can fail. Both numbers are predictions."""

    user: int
    #: g₀, the constant |ĝ|² at which it begins to fail.
    critical_gain: float
    error_rate: float


class _Series(NamedTuple):
    """Tilts of one user that differ only in θ."""

    user: int
    #: ``[cells]``: I in each cell between two `_EDGES`.
    information: Floats
    #: ``[tilts]``: θ, ln Z, and the share of all frames.
    strengths: Floats
    log_totals: Floats
    shares: Floats


class FadeSampler:
    """Draws |ĝ|² for each user and block. With nobody `at_risk` it keeps to the true law."""

    def __init__(
        self,
        fading: Fading,
        users: int,
        blocks: int,
        stream: int,
        at_risk: Sequence[UserAtRisk] = (),
    ) -> None:
        self._fading, self._users, self._blocks, self._stream = fading, users, blocks, stream
        self._chunk_frames = max(_CHUNK >> (blocks - 1).bit_length(), CHUNK_FRAMES)
        self._chunk = functools.lru_cache(2)(self._draw_chunk)
        self._series: list[_Series] = []
        at_risk = [user for user in at_risk if user.error_rate < _COMMON_ERROR]
        if at_risk and np.ptp(fading.log_gains()):
            from scipy.special import ndtr

            self._edges = np.interp(_EDGES, SCORES, fading.log_gains())
            self._log_masses = np.log(np.diff(ndtr(_EDGES)))
            ceilings = (math.inf, _CEILING_NATS) if blocks > 1 else (math.inf,)
            share = (1 - _PLAIN_SHARE) / (len(at_risk) * len(ceilings))
            self._series = [self._tilts(user, most, share) for user in at_risk for most in ceilings]

    def draw(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """For frames start … stop − 1: |ĝ|², ``[users, blocks, frames]``, and their weights."""
        size = self._chunk_frames
        numbers = range(start // size, max(stop - 1, start) // size + 1)
        gains, weights = zip(*map(self._chunk, numbers), strict=True)
        frames = slice(start % size, start % size + stop - start)
        return np.concatenate(gains, axis=2)[..., frames], np.concatenate(weights)[frames]

    def _tilts(self, user: UserAtRisk, ceiling: float, share: float) -> _Series:
        """Tilts that are one standard deviation of ΣI apart."""
        gains = np.exp((self._edges[1:] + self._edges[:-1]) / 2)
        information = np.minimum(np.log1p(gains / user.critical_gain), ceiling)
        laws, log_totals = self._laws(information, _STRENGTHS)
        means = laws @ information
        deviations = np.sqrt(self._blocks * (laws * (information - means[:, None]) ** 2).sum(1))
        distances = np.cumsum(deviations * np.gradient(_STRENGTHS))
        # The Kullback–Leibler divergence, which is about −ln of the probability of such fades.
        rarities = np.maximum.accumulate(-self._blocks * (_STRENGTHS * means + log_totals))
        rarest = _SPARE_NATS - math.log(max(user.error_rate, LEAST_ERROR))
        places = np.arange(1, max(np.interp(rarest, rarities, distances), 1) + 1)
        strengths = np.interp(places, distances, _STRENGTHS)
        preference = _SHALLOW_PREFERENCE * (self._blocks > 1)
        shares = np.exp(-preference * np.interp(places, distances, rarities))
        log_totals = self._laws(information, strengths)[1]
        return _Series(user.user, information, strengths, log_totals, shares * share / sum(shares))

    def _laws(self, information: Floats, strengths: Floats) -> tuple[Floats, Floats]:
        """For each θ, the probabilities of the cells, ``[tilts, cells]``, and ln Z."""
        logs = self._log_masses - strengths[:, None] * information
        peaks = logs.max(axis=1, keepdims=True)
        laws = np.exp(np.maximum(logs - peaks, -700))
        totals = laws.sum(axis=1, keepdims=True)
        return laws / totals, (peaks + np.log(totals))[:, 0]

    def _draw_chunk(self, number: int) -> tuple[Floats, Floats]:
        rng, frames = np.random.default_rng([self._stream, _PURPOSE, number]), self._chunk_frames
        gains = self._fading.draw(rng, (self._users, self._blocks, frames))
        if not self._series:
            return gains, np.ones(frames)
        # Each tilt takes a stretch of the unit interval, and the rest of it is for plain frames.
        places = rng.random(frames)
        for series in self._series:
            ends = np.cumsum(series.shares)
            chosen = np.flatnonzero((places >= 0) & (places < ends[-1]))
            tilts = np.searchsorted(ends, places[chosen], side="right")
            gains[series.user][:, chosen] = self._draw_tilted(series, tilts, rng)
            places -= ends[-1]
        return gains, self._weights(gains)

    def _draw_tilted(self, series: _Series, tilts: Integers, rng: np.random.Generator) -> Floats:
        """``[blocks, frames]``, for frames that have these tilts of the series."""
        # With each tilt's number added to its distribution function, one search serves them all.
        ends = np.cumsum(self._laws(series.information, series.strengths)[0])
        picks, within = rng.random((2, self._blocks, len(tilts)))
        count = len(series.information)
        cells = np.clip(np.searchsorted(ends, tilts + picks) - tilts * count, 0, count - 1)
        return np.asarray(np.exp(self._edges[cells] + within * np.diff(self._edges)[cells]))

    def _weights(self, gains: Floats) -> Floats:
        log_gains, widths = np.log(gains), np.diff(self._edges)
        found = np.searchsorted(self._edges, log_gains) - 1
        cells = np.clip(found, 0, len(widths) - 1)
        # Per user and frame, ln of the likelihood ratio that a tilt with θ = 0 would have.
        untilted = (self._log_masses - np.log(widths))[cells] - self._fading.log_density(gains)
        untilted = np.where(found == cells, untilted, -np.inf).sum(axis=1)
        ratios = np.full(gains.shape[2], _PLAIN_SHARE)
        for user, information, strengths, log_totals, shares in self._series:
            exponents = strengths[:, None] * information[cells[user]].sum(axis=0)
            log_ratios = untilted[user] - exponents - self._blocks * log_totals[:, None]
            ratios += shares @ np.exp(np.clip(log_ratios, -700, 600))
        return np.asarray(1 / ratios)
