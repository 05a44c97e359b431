"""How the per-frame power limit makes a frame's amplitudes depend on its Gram matrix.

A frame's Gram matrix holds the means ⟨c_j, c_k⟩/n of the products of its layers' words. Given it,
what a receiver is left with at each layer is a fixed linear combination of those words.

A `PatternLaw` is symbol_law.py for any law of a symbol's pattern of signs, and any amplitudes. A
symbol's cell is the noiseless residual of its pattern plus its noise, each in whole steps and with
the level's own sign taken out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cachecast.phy.ensemble.draws import Draws, uniform
from cachecast.phy.kernels.arrays import Floats, Integers, Samples
from cachecast.phy.kernels.jit import inline
from cachecast.phy.rare.symbol_law import SymbolLaw, noise_in_step, noise_masses

#: Stands in for the energy of a word that lies within the earlier ones' span.
_LEAST_ENERGY = 1e-4


class GramModel:
    """The words of a frame, symbol by symbol, and the limit that acts on them.

    `levels[j]` are the amplitudes of layer j's levels at unit power. The levels of all layers make
    the *rows*, and a symbol's *pattern* has bit r set if row r sends its negative amplitude.
    `limit` is the mean x² to which a frame over it is scaled; None if layers are orthogonalised.

    A Gram matrix is given by its *coordinates*: its entries that can vary, centred and scaled so
    that one symbol adds a term of mean 0 and variance 1 to each.
    """

    def __init__(
        self, levels: Sequence[Floats], powers: Sequence[float], limit: float | None
    ) -> None:
        self._gains, self.limit = np.sqrt(powers), limit
        self._levels = np.concatenate(levels)
        #: ``[rows]``: the layer of each row, and its amplitude without the limit.
        self.layers: Integers = np.repeat(np.arange(len(levels)), list(map(len, levels)))
        self.nominal: Floats = self._levels * self._gains[self.layers]
        rows = len(self.layers)
        #: ``[patterns, rows]``: ±1. Only the first half of the patterns is listed, since a
        #: pattern and its complement have the same products.
        self.signs: Floats = 1.0 - 2 * (np.arange(2 ** (rows - 1))[:, None] >> np.arange(rows) & 1)
        words = (self.signs * self._levels) @ np.eye(len(levels))[self.layers]
        self._mean_gram = np.diag((words**2).mean(axis=0))
        pairs = [(j, k) for j, own in enumerate(levels) for k in range(j + (len(own) > 1))]
        #: Each coordinate's entry (j, k) of the matrix, with k ≤ j.
        self.entries = self._first, self._second = np.array(pairs, np.int64).reshape(-1, 2).T
        products = words[:, self._first] * words[:, self._second]
        self._deviations = products.std(axis=0)
        #: ``[patterns, coordinates]``: a frame's coordinates are the means over its symbols.
        self.terms: Floats = (products - products.mean(axis=0)) / self._deviations

    def amplitudes(self, row: int, coordinates: Floats) -> Floats:
        """``[..., rows]``: each row's amplitude in the residual from which `row` is decoded.

        The earlier layers and the weaker levels are taken to be decoded rightly, and subtracted.
        """
        layer, gram = self.layers[row], self._gram(coordinates)
        if self.limit is None:
            gains = self._gains[layer:] @ _orthonormal_basis(gram)[..., layer:, :]
            subtracted = (self.layers == layer) & (np.arange(len(self.layers)) < row)
        else:
            energy = np.maximum(gram @ self._gains @ self._gains, self.limit)
            gains = np.sqrt(self.limit / energy)[..., None] * self._gains
            subtracted = np.arange(len(self.layers)) < row
        return np.asarray(gains[..., self.layers] * self._levels - subtracted * self.nominal)

    def energy_axis(self) -> tuple[Floats, float, float]:
        """The unit vector along which the energy grows, and how far it is to the limit and peak."""
        assert self.limit is not None
        slopes = self._gains[self._first] * self._gains[self._second] * self._deviations
        slopes *= np.where(self._first == self._second, 1, 2)
        norm, mean = np.linalg.norm(slopes), self._gains @ self._mean_gram @ self._gains
        peak = self.nominal.sum() ** 2
        return slopes / norm, float((self.limit - mean) / norm), float((peak - mean) / norm)

    def _gram(self, coordinates: Floats) -> Floats:
        gram = np.zeros(coordinates.shape[:-1] + self._mean_gram.shape)
        gram[..., self._first, self._second] = coordinates * self._deviations
        gram[..., self._second, self._first] = coordinates * self._deviations
        return np.asarray(gram + self._mean_gram)


def _orthonormal_basis(gram: Floats) -> Floats:
    """``[..., j, k]``: the coefficient of c_k in the e_j of phy/waveform/orthogonal.py."""
    basis = np.zeros_like(gram)
    for j in range(gram.shape[-1]):
        along = np.einsum("...ik,...k->...i", basis[..., :j, :], gram[..., j, :])
        left = np.maximum(gram[..., j, j] - (along**2).sum(axis=-1), _LEAST_ENERGY)
        basis[..., j, :] = -np.einsum("...i,...ik->...k", along, basis[..., :j, :])
        basis[..., j, j] = 1
        basis[..., j, :] /= np.sqrt(left)[..., None]
    return basis


class PatternLaw(NamedTuple):
    """The table for one level at one user. Cell number `middle` starts at r = 0."""

    step: float
    deviation: float
    middle: int
    #: The level's own bit of a pattern.
    row: int
    #: For each pattern: its residual in steps, its probability, the running sum of those, and ln
    #: of its probability over the true one.
    shifts: Integers
    chances: Floats
    cumulative: Floats
    log_ratios: Floats
    #: The law of the noise's step, which is symmetric, and that of the cell.
    noise_masses: Floats
    masses: Floats


def pattern_law(grid: SymbolLaw, row: int, residuals: Floats, log_ratios: Floats) -> PatternLaw:
    """The law in the steps of `grid`. The two arrays cover the first half of the patterns."""
    residuals, log_ratios = (np.concatenate([half, half[::-1]]) for half in (residuals, log_ratios))
    chances = np.exp(log_ratios) / len(log_ratios)
    of_noise = noise_masses(grid.step, grid.deviation)
    # The bound keeps the table short. Like the rounding, it shapes only the tilt.
    shifts = np.rint(np.clip(residuals / grid.step, -2 * grid.middle, 2 * grid.middle)).astype(int)
    middle = max(int(np.abs(shifts).max()) + len(of_noise) // 2, grid.middle)
    masses = np.zeros(2 * middle)
    starts = np.bincount(middle + shifts - len(of_noise) // 2, chances)
    for start in np.flatnonzero(starts):
        masses[start : start + len(of_noise)] += starts[start] * of_noise
    tables = shifts, chances, np.cumsum(chances), log_ratios, of_noise, masses
    return PatternLaw(grid.step, grid.deviation, middle, row, *tables)


@inline
def noise_step(law: PatternLaw, pattern: int, noise: float) -> int:
    """The step in which a symbol's `noise` lies."""
    return math.floor((1 - 2 * (pattern >> law.row & 1)) * noise / law.step)


@inline
def cell_of(law: PatternLaw, pattern: int, step: int) -> int:
    """The cell of a symbol with that `noise_step`."""
    return int(min(max(law.middle + law.shifts[pattern] + step, 0), 2 * law.middle - 1))


@inline
def _joint_mass(law: PatternLaw, pattern: int, cell: int) -> float:
    at = cell - law.middle - law.shifts[pattern] + len(law.noise_masses) // 2
    inside = 0 <= at < len(law.noise_masses)
    return float(law.chances[pattern] * law.noise_masses[at]) if inside else 0.0


@inline
def move_to_cell(
    law: PatternLaw,
    cell: int,
    draws: Draws,
    patterns: Integers,
    noise: Samples,
    symbol: int,
    frame: int,
) -> None:
    """Draw one symbol's pattern and noise given its `cell`, in ``[32, n]`` and ``[n, 32]``."""
    height, pattern = uniform(draws) * law.masses[cell], 0
    for candidate in range(len(law.shifts)):
        mass = _joint_mass(law, candidate, cell)
        if mass > 0 and height > 0:
            height, pattern = height - mass, candidate
    low = (cell - law.middle - law.shifts[pattern]) * law.step
    patterns[frame, symbol] = pattern
    sign = 1 - 2 * (pattern >> law.row & 1)
    noise[symbol, frame] = sign * noise_in_step(low, law.step, law.deviation, draws)
