"""Orthogonalised layers, which give every frame exactly the energy n·P.

Each layer's codeword c_j is projected off the earlier layers' codewords, and rescaled to the
energy n·P_j. This is the Gram–Schmidt process, done for each frame:

    e_j = u_j·√n/|u_j|,  where  u_j = c_j − Σ_{i<j} ⟨c_j, e_i⟩·e_i/n,  and  x = Σ √P_j·e_j.

A receiver decodes c_j as usual, builds e_j from the codewords that it decoded, and subtracts it.

The e_j are never stored. Each is kept as its coefficients over c_0 … c_j, so that a codeword is
written once and afterwards only read.
"""

from collections.abc import Sequence

import numpy as np

from cachecast.phy.code_interface import Codec
from cachecast.phy.kernels.arrays import Floats, Samples, Words
from cachecast.phy.kernels.jit import inline, jit
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.kernels.vector import (
    Vector,
    convert,
    less,
    load,
    select,
    splat,
    square_root,
    store,
)

#: Symbols whose products are summed in float32 before the sum moves to float64.
_RUN = 64
#: A codeword with less than this share of its energy outside the earlier ones' span has no
#: direction that float32 could resolve. Its layer is then silent in that frame.
_LEAST_SHARE = 1e-4


class OrthogonalLayers:
    """`Layers` that are orthogonalised.

    Nothing passes from the transmitter to a receiver through this object: cancelling a layer
    first overwrites its codewords with those of the decoded message.
    """

    def __init__(self, codecs: Sequence[Codec], powers: Sequence[float]) -> None:
        self.codecs, self._gains = codecs, np.sqrt(np.array(powers, float))
        self._negated = [-self._gains[layer : layer + 1] for layer in range(len(powers))]
        self._tiles = 0

    def superpose(self, messages: Sequence[Words], signal: Samples) -> None:
        for layer, message in enumerate(messages):
            self._encode(layer, message, signal)
        _add(self._codewords, self._coefficients, 0, self._gains, True, signal, self._weights)

    def cancel(self, layer: int, message: Words, residual: Samples) -> None:
        self._encode(layer, message, residual)
        gains = self._negated[layer]
        _add(self._codewords, self._coefficients, layer, gains, False, residual, self._weights)

    def _encode(self, layer: int, message: Words, like: Samples) -> None:
        if len(like) != self._tiles:
            self._allocate(*like.shape[:2])
        self.codecs[layer].superpose(message, 1.0, self._each_layer[layer], clear=True)
        _orthogonalise(self._codewords, layer, self._coefficients, self._products)

    def _allocate(self, tiles: int, blocklength: int) -> None:
        layers = len(self.codecs)
        self._codewords = aligned_zeros(np.float32, layers, tiles, blocklength, TILE)
        self._each_layer = list(self._codewords)
        #: ``[tiles, j, i, 32]``: e_j is the sum over i ≤ j of these times c_i.
        self._coefficients = aligned_zeros(np.float64, tiles, layers, layers, TILE)
        self._products = aligned_zeros(np.float64, layers, TILE)
        self._weights = aligned_zeros(np.float32, layers, TILE)
        self._tiles = tiles


@inline
def _mean_product(first: Samples, second: Samples) -> Vector:
    """⟨first, second⟩/n for each frame of two tiles ``[n, 32]``."""
    length = len(first)
    total = splat(np.float64(0), TILE)
    for start in range(0, length, _RUN):
        run = splat(np.float32(0), TILE)
        for at in range(start * TILE, min(start + _RUN, length) * TILE, TILE):
            run = run + load(first, at, TILE) * load(second, at, TILE)
        total = total + convert(run, np.float64)
    return total / length


@jit
def _orthogonalise(codewords: Samples, layer: int, coefficients: Floats, products: Floats) -> None:
    """Fill row `layer` of each tile's coefficients, from the rows before it."""
    for tile in range(len(coefficients)):
        row = coefficients[tile, layer]
        for word in range(layer + 1):
            product = _mean_product(codewords[word, tile], codewords[layer, tile])
            store(products, word * TILE, product)
            store(row, word * TILE, splat(np.float64(word == layer), TILE))
        energy = left = load(products, layer * TILE, TILE)
        for earlier in range(layer):
            basis = coefficients[tile, earlier]
            along = splat(np.float64(0), TILE)
            for at in range(0, (earlier + 1) * TILE, TILE):
                along = along + load(basis, at, TILE) * load(products, at, TILE)
            for at in range(0, (earlier + 1) * TILE, TILE):
                store(row, at, load(row, at, TILE) - along * load(basis, at, TILE))
            left = left - along * along
        scale = select(less(energy * _LEAST_SHARE, left), 1.0 / square_root(left), 0.0)
        for at in range(0, (layer + 1) * TILE, TILE):
            store(row, at, load(row, at, TILE) * scale)


@jit
def _add(
    codewords: Samples,
    coefficients: Floats,
    first: int,
    gains: Floats,
    clear: bool,
    signal: Samples,
    weights: Samples,
) -> None:
    """Add Σ gains[i]·e_(first + i) to `signal`, which `clear` zeroes first."""
    words, length = first + len(gains), signal.shape[1]
    for tile in range(len(signal)):
        for word in range(words):
            weight = splat(np.float64(0), TILE)
            for layer in range(max(first, word), words):
                coefficient = load(coefficients[tile, layer], word * TILE, TILE)
                weight = weight + coefficient * gains[layer - first]
            store(weights, word * TILE, convert(weight, np.float32))
        output = signal[tile]
        # A run of the output stays in the first cache while every codeword is added to it.
        for start in range(0, length, _RUN):
            for word in range(words):
                factor, codeword = load(weights, word * TILE, TILE), codewords[word, tile]
                for at in range(start * TILE, min(start + _RUN, length) * TILE, TILE):
                    symbols = factor * load(codeword, at, TILE)
                    if word or not clear:
                        symbols = symbols + load(output, at, TILE)
                    store(output, at, symbols)
