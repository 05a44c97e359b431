"""Rare errors of polar SC under the per-frame power limit.

Frames also fail there because their words happen to be correlated, or loud. So each component of
the mixture tilts the words' Gram matrix as well as one LLR; see coding/polar/rare/gram_tilts.py.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy.special import logsumexp

from cachecast.coding.polar.rare.gram_target import GramTarget
from cachecast.coding.polar.rare.gram_tilts import GramGrid
from cachecast.coding.polar.rare.target import Target
from cachecast.coding.polar.sc.codec import PolarCodec
from cachecast.experiments.link.tilted_link import Components, TiltedLink
from cachecast.experiments.link.waveform import WaveformLink
from cachecast.phy.kernels.arrays import Floats, Integers, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.rare.gram import GramModel

#: Gram matrices are searched until they are this much rarer than the user's errors, in nats,
_DEPTH_MARGIN = 6.0
#: or this rare. A user who fails less often than that is left out.
_MOST_DEPTH = 100.0
#: One level's bound may be far looser than another's, and must not take all the frames. So each
#: level's share of its user's frames is raised to this, by at most this factor.
_LEAST_SHARE, _MOST_BOOST = 0.02, 1e3


class PerFrameLink(TiltedLink):
    """The sampler for superposed layers, whether orthogonalised or backed off."""

    def __init__(self, link: WaveformLink, stream: int) -> None:
        design, codecs = link.design, cast(Sequence[PolarCodec], link.codecs)
        limit = design.power if design.limit.backoffs else None
        levels = [codec.code.amplitudes for codec in codecs]
        self._model = GramModel(levels, design.sent_powers, limit)
        #: ``[32, n]``: each symbol's signs, as a pattern of phy/rare/gram.py.
        self._patterns = np.zeros((TILE, codecs[0].code.blocklength), np.int64)
        super().__init__(link, stream)

    def mixture(self, user: int, targets: dict[int, Target]) -> Sequence[tuple[Components, Floats]]:
        undistorted = max(target.log_errors.max() for target in targets.values())
        depth = min(_DEPTH_MARGIN - undistorted, _MOST_DEPTH)
        grids = [GramGrid(self._model, *each, self.blocklength, depth) for each in targets.items()]
        log_total = float(logsumexp([grid.log_errors.max() for grid in grids]))
        # The first user is always kept, so that there is something to draw from.
        if log_total < -_MOST_DEPTH and self._targets:
            return []
        levels, arrays = [], (self._patterns, self.noise[user])
        for (row, target), grid in zip(targets.items(), grids, strict=True):
            log_rate = log_total - _log_boost(grid.log_errors.max(), log_total)
            levels.append(
                [GramTarget(target, row, t, log_rate, *arrays) for t in grid.tilts(log_rate)]
            )
        # The targets' own shares come from density evolution, which is better than the grids'.
        levels = [level for level in levels if level]
        sums = [logsumexp(np.concatenate([each.log_shares for each in level])) for level in levels]
        floor = max(-_MOST_DEPTH - logsumexp(sums), 0.0)
        boosts = [floor + _log_boost(log_sum, logsumexp(sums)) for log_sum in sums]
        return [
            (each, each.log_shares + boost)
            for level, boost in zip(levels, boosts, strict=True)
            for each in level
        ]

    def tilt(self, picks: Integers) -> None:
        super().tilt(picks)
        _write_signs(self._patterns, self.signs)


def _log_boost(log_rate: float, log_total: float) -> float:
    """ln of the factor that raises a level's share of its user's errors to `_LEAST_SHARE`."""
    return min(max(log_total + math.log(_LEAST_SHARE) - log_rate, 0.0), math.log(_MOST_BOOST))


@jit
def _write_signs(patterns: Integers, signs: Words) -> None:
    """Slice `patterns` into `signs`, ``[rows, n]``."""
    for row in range(len(signs)):
        for symbol in range(signs.shape[1]):
            word = 0
            for frame in range(TILE):
                word |= (patterns[frame, symbol] >> row & 1) << frame
            signs[row, symbol] = word
