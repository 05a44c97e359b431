"""Rare errors of polar SC, by importance sampling from a mixture of tilted laws.

A frame is drawn from one component of coding/polar/rare/target.py, picked by the components'
shares. It weighs 1/Σ share·ratio, summed over all the components of all the users.

Under the per-frame limit, frames also fail because their words happen to be correlated, or to
exceed the limit. Each component then tilts the words' Gram matrix too; see gram_tilts.py.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import cast

import numpy as np
from scipy.special import logsumexp

from cachecast.coding.polar.construction import PolarCode
from cachecast.coding.polar.rare.gram_tilts import GramGrid, GramTarget
from cachecast.coding.polar.rare.target import Target, choose_components
from cachecast.coding.polar.sc.codec import PolarCodec
from cachecast.phy.design.design import Design
from cachecast.phy.design.power_limit import Average
from cachecast.phy.ensemble.draws import Draws, new_draws, start_tile, uniform
from cachecast.phy.kernels.arrays import Floats, Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.kernels.vector import flip, less, load, splat
from cachecast.phy.rare.gram import GramModel
from cachecast.phy.rare.sampler import Draw, HeldNoise, LinkParts, Offer
from cachecast.phy.rare.symbol_law import symbol_law
from cachecast.phy.tally import Flags

#: This share of the frames is split evenly among the users, so that each gets an estimate. The
#: rest follows their error rates, which is best for the rate of any user.
_EVEN_SHARE = 0.4
#: Gram matrices are searched until they are this much rarer than the user's errors, in nats,
_DEPTH_MARGIN = 6.0
#: or this rare. A user who fails less often than that is left out.
_MOST_DEPTH = 100.0
#: One level's bound may be far looser than another's, and must not take all the frames. So each
#: level's share of its user's frames is raised to this, by at most this factor.
_LEAST_SHARE, _MOST_BOOST = 0.02, 1e3
#: Gram tilts list every pattern of the signs of all the layers' levels.
_MOST_GRAM_LEVELS = 12

#: Some components of the mixture, with ln of the error rates that they stand for.
_Components = tuple[Target | GramTarget, Floats]


def tilting(design: Design) -> Offer | None:
    """The sampler for SC in this design, if there is one."""
    sampler = Tilting
    if design.limit != Average():
        # Gram tilts take every layer to fill the whole frame.
        if design.broadcast.slot_lengths or design.levels > _MOST_GRAM_LEVELS:
            return None
        # The limit leaves a lone binary word as it is.
        sampler = GramTilting if design.levels > 1 else Tilting
    cost = 8 + 2048 / max(design.broadcast.frame_length, 1)
    return Offer("tilting", sampler, cost, plain_above=1e-3)


class Tilting:
    """A `Sampler` for SC under an average power, with layers that are superposed or in slots."""

    tiles, steers_signal = 1, True

    def __init__(self, parts: LinkParts) -> None:
        self._parts, self._length = parts, parts.design.broadcast.frame_length
        self._codes = _codes(parts)
        self._channel = HeldNoise(parts)
        #: Layer l has the rows from `_first_rows[l]` to `_first_rows[l + 1]` of `_signs`.
        self._first_rows = list(accumulate((code.levels for code in self._codes), initial=0))
        #: ``[levels of all layers, n]``: a frame's bit is set where it sends the negative
        #: amplitude. A row's symbols are counted from the start of its slot.
        self._signs = np.zeros((self._first_rows[-1], self._length), np.uint32)
        self._symbols = aligned_zeros(np.float32, 1, self._length, TILE)
        self._draws, self._uniforms = new_draws(parts.sampler_stream), np.zeros(TILE)

        self._targets: list[Target | GramTarget] = []
        of_users = []
        for user in range(len(self._channel.noise)):
            targets = self._targets_of(user)
            found = self._mixture(user, targets) if targets else []
            if found := [(target, shares) for target, shares in found if len(shares)]:
                self._targets += [target for target, _ in found]
                of_users.append(np.exp(np.concatenate([shares for _, shares in found])))
        # All the targets' components stand in one row. This is where each target's begin.
        self._starts = np.cumsum([0, *(len(target.components) for target in self._targets)])
        total, even = sum(rates.sum() for rates in of_users), _EVEN_SHARE / max(len(of_users), 1)
        shares = [rates * ((1 - _EVEN_SHARE) / total + even / rates.sum()) for rates in of_users]
        self._shares = np.concatenate([np.zeros(0), *shares])
        self._cumulative = np.cumsum(self._shares)

    def _mixture(self, user: int, targets: dict[int, Target]) -> Sequence[_Components]:
        """The components for a user's `targets`."""
        levels = list(targets.values())
        return list(zip(levels, choose_components(levels), strict=True))

    def _targets_of(self, user: int) -> dict[int, Target]:
        """The levels on which `user` has something to decide, by their row of `_signs`."""
        broadcast = self._parts.design.broadcast
        layers = zip(self._parts.design.sent_powers, self._codes, strict=True)
        amplitudes = np.array([math.sqrt(p) * a for p, code in layers for a in code.amplitudes])
        targets = {}
        for layer in broadcast.layers(user):
            code, knows_row = self._codes[layer], broadcast.listener(layer, user).knows_row
            heard = self._first_rows[broadcast.interferers(layer).stop]
            for level in np.flatnonzero(code.unfrozen(knows_row).any(axis=1)).tolist():
                row = self._first_rows[layer] + level
                law = symbol_law(amplitudes[row:heard], broadcast.noise[user])
                arrays = self._signs[row:heard], self._channel.noise[user, broadcast.symbols(layer)]
                targets[row] = Target(code, level, knows_row, law, *arrays)
        return targets

    def steer(self, draw: Draw) -> None:
        """Give each frame a component, and redraw the frame from it."""
        self._channel.take(draw)
        of_layers = np.split(self._signs, self._first_rows[1:-1])
        for layer, (code, signs) in enumerate(zip(self._codes, of_layers, strict=True)):
            symbols = self._symbols[:, : code.blocklength]
            message = self._parts.message(layer, draw.subfiles)
            self._parts.codecs[layer].superpose(message, 1.0, symbols, clear=True)
            _read_signs(symbols, code.amplitudes, signs)
        _start_tile(self._draws, draw.first_tile, self._uniforms)
        before = self._signs.copy()
        self._tilt(np.searchsorted(self._cumulative, self._uniforms * self._cumulative[-1]))
        # The scramblers change wherever the signs do, so the codewords stay those of the files.
        changes = np.split(before ^ self._signs, self._first_rows[1:-1])
        for scrambler, changed in zip(draw.scramblers, changes, strict=True):
            scrambler ^= changed[:, : scrambler.shape[2]]

    def _tilt(self, picks: Integers) -> None:
        """Redraw each frame's signs and noise from the component that is picked for it."""
        of_frames = np.searchsorted(self._starts, picks, side="right") - 1
        for number in np.unique(of_frames):
            frames = np.flatnonzero(of_frames == number)
            self._targets[number].tilt(frames, picks[frames] - self._starts[number], self._draws)

    def weights(self, first_tile: int, failed: Flags) -> Floats:
        """``[32]``: 1/Σ share·ratio for the frames in error, and 0 for the others."""
        frames, weights = np.flatnonzero(failed), np.zeros(TILE)
        log_ratios = np.hstack([target.log_ratios(frames) for target in self._targets])
        weights[frames] = 1 / (self._shares * np.exp(np.clip(log_ratios, -300, 600))).sum(axis=1)
        return weights


class GramTilting(Tilting):
    """A `Sampler` for SC with superposed layers that are orthogonalised or backed off."""

    def __init__(self, parts: LinkParts) -> None:
        design, levels = parts.design, [code.amplitudes for code in _codes(parts)]
        limit = design.power if design.limit.backoffs else None
        self._model = GramModel(levels, design.sent_powers, limit)
        #: ``[32, n]``: each symbol's signs, as a pattern of phy/rare/gram.py.
        self._patterns = np.zeros((TILE, design.broadcast.frame_length), np.int64)
        super().__init__(parts)

    def _mixture(self, user: int, targets: dict[int, Target]) -> Sequence[_Components]:
        undistorted = max(target.log_errors.max() for target in targets.values())
        depth = min(_DEPTH_MARGIN - undistorted, _MOST_DEPTH)
        grids = [GramGrid(self._model, *each, self._length, depth) for each in targets.items()]
        log_total = float(logsumexp([grid.log_errors.max() for grid in grids]))
        # The first user is always kept, so that there is something to draw from.
        if log_total < -_MOST_DEPTH and self._targets:
            return []
        levels, arrays = [], (self._patterns, self._channel.noise[user])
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

    def _tilt(self, picks: Integers) -> None:
        super()._tilt(picks)
        _write_signs(self._patterns, self._signs)


def _codes(parts: LinkParts) -> list[PolarCode]:
    return [cast(PolarCodec, codec).code for codec in parts.codecs]


def _log_boost(log_rate: float, log_total: float) -> float:
    """ln of the factor that raises a level's share of its user's errors to `_LEAST_SHARE`."""
    return min(max(log_total + math.log(_LEAST_SHARE) - log_rate, 0.0), math.log(_MOST_BOOST))


@jit
def _start_tile(draws: Draws, tile: int, uniforms: Floats) -> None:
    start_tile(draws, tile)
    for frame in range(len(uniforms)):
        uniforms[frame] = uniform(draws)


@jit
def _read_signs(symbols: Samples, amplitudes: Floats, signs: Words) -> None:
    """Fill `signs`, ``[levels, n]``, from a tile of one layer's noiseless PAM symbols."""
    for symbol in range(symbols.shape[1]):
        rest = load(symbols, symbol * TILE, TILE)
        for level in range(len(signs) - 1, -1, -1):
            signs[level, symbol] = less(rest, 0)
            rest -= flip(splat(np.float32(amplitudes[level]), TILE), signs[level, symbol])


@jit
def _write_signs(patterns: Integers, signs: Words) -> None:
    """Slice `patterns` into `signs`, ``[rows, n]``."""
    for row in range(len(signs)):
        for symbol in range(signs.shape[1]):
            word = 0
            for frame in range(TILE):
                word |= (patterns[frame, symbol] >> row & 1) << frame
            signs[row, symbol] = word
