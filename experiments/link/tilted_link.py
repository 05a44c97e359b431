"""Rare errors of polar SC, by importance sampling from a mixture of tilted laws.

A frame is drawn from one component of coding/polar/rare/target.py, picked by the components'
shares. It weighs 1/Σ share·ratio, summed over all the components of all the users.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.polar.rare.shares import choose_components
from cachecast.coding.polar.rare.target import Target
from cachecast.experiments.link.steered_link import SteeredLink
from cachecast.experiments.link.waveform import WaveformLink
from cachecast.phy.ensemble.draws import Draws, new_draws, start_tile, uniform
from cachecast.phy.kernels.arrays import Floats, Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.kernels.vector import flip, less, load, splat
from cachecast.phy.rare.symbol_law import symbol_law

#: This share of the frames is split evenly among the users, so that each gets an estimate. The
#: rest follows their error rates, which is best for the rate of any user.
_EVEN_SHARE = 0.4


class Components(Protocol):
    """Some components of the mixture, as a `Target` offers them."""

    components: Integers

    def tilt(self, frames: Integers, numbers: Integers, draws: Draws) -> None: ...

    def log_ratios(self, frames: Integers) -> Floats: ...


class TiltedLink(SteeredLink):
    """The sampler for SC, with layers that are superposed or in time slots."""

    def __init__(self, link: WaveformLink, stream: int) -> None:
        super().__init__(link, stream)
        #: Shaped like `scramblers`: a frame's bit is set where it sends the negative amplitude.
        #: Under TDMA, a row's symbols are counted from the start of its slot.
        self.signs = np.zeros_like(self.scramblers)
        self._symbols = aligned_zeros(np.float32, 1, self.blocklength, TILE)
        self._draws, self._uniforms = new_draws(self.sampler_stream), np.zeros(TILE)

        self._targets: list[Components] = []
        of_users = []
        for user in range(len(self.noise)):
            targets = self._targets_of(user)
            found = self.mixture(user, targets) if targets else []
            if found := [(target, shares) for target, shares in found if len(shares)]:
                self._targets += [target for target, _ in found]
                of_users.append(np.exp(np.concatenate([shares for _, shares in found])))
        # All the targets' components stand in one row. This is where each target's begin.
        self._starts = np.cumsum([0, *(len(target.components) for target in self._targets)])
        total, even = sum(rates.sum() for rates in of_users), _EVEN_SHARE / max(len(of_users), 1)
        shares = [rates * ((1 - _EVEN_SHARE) / total + even / rates.sum()) for rates in of_users]
        self._shares = np.concatenate([np.zeros(0), *shares])
        self._cumulative = np.cumsum(self._shares)

    def mixture(self, user: int, targets: dict[int, Target]) -> Sequence[tuple[Components, Floats]]:
        """The components for a user's `targets`, with ln of the error rates that they stand for."""
        levels = list(targets.values())
        return list(zip(levels, choose_components(levels), strict=True))

    def _targets_of(self, user: int) -> dict[int, Target]:
        """The levels on which `user` has something to decide, by their row of `signs`."""
        codes: list[Any] = [codec.code for codec in self.codecs]
        layers = zip(self.link.powers, codes, strict=True)
        amplitudes = np.array([math.sqrt(p) * a for p, code in layers for a in code.amplitudes])
        targets = {}
        for layer in self.broadcast.layers(user):
            code, knows_row = codes[layer], self.broadcast.listener(layer, user).knows_row
            heard = self.first_rows[self.broadcast.interferers(layer).stop]
            for level in np.flatnonzero(code.unfrozen(knows_row).any(axis=1)).tolist():
                row = self.first_rows[layer] + level
                law = symbol_law(amplitudes[row:heard], self.broadcast.noise[user])
                arrays = self.signs[row:heard], self.noise[user, self.slots[layer]]
                targets[row] = Target(code, level, knows_row, law, *arrays)
        return targets

    def steer(self, tile: int) -> None:
        """Give each frame a component, and redraw the frame from it."""
        for layer, codec in enumerate(self.codecs):
            symbols = self._symbols[:, : codec.code.blocklength]
            codec.superpose(self.space.messages[layer], 1.0, symbols, clear=True)
            rows = self.signs[self.first_rows[layer] : self.first_rows[layer + 1]]
            _read_signs(symbols, codec.code.amplitudes, rows)
        _start_tile(self._draws, tile, self._uniforms)
        picks = np.searchsorted(self._cumulative, self._uniforms * self._cumulative[-1])
        # The scramblers change wherever the signs do, so the codewords stay those of the files.
        self._add_signs_to_scramblers()
        self.tilt(picks)
        self._add_signs_to_scramblers()
        self.rescramble()

    def _add_signs_to_scramblers(self) -> None:
        for slot, (first, last) in zip(self.slots, pairwise(self.first_rows), strict=True):
            self.scramblers[first:last, slot] ^= self.signs[first:last, : slot.stop - slot.start]

    def tilt(self, picks: Integers) -> None:
        """Redraw each frame's `signs` and `noise` from the component that is picked for it."""
        of_frames = np.searchsorted(self._starts, picks, side="right") - 1
        for number in np.unique(of_frames):
            frames = np.flatnonzero(of_frames == number)
            self._targets[number].tilt(frames, picks[frames] - self._starts[number], self._draws)

    def weights(self, wrong: NDArray[np.bool_]) -> Floats:
        """``[32]``: 1/Σ share·ratio for the frames in error, and 0 for the others."""
        frames, weights = np.flatnonzero(wrong.any(axis=0)), np.zeros(TILE)
        log_ratios = np.hstack([target.log_ratios(frames) for target in self._targets])
        weights[frames] = 1 / (self._shares * np.exp(np.clip(log_ratios, -300, 600))).sum(axis=1)
        return weights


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
