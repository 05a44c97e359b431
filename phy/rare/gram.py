"""How the per-frame power limit makes a frame's amplitudes depend on its Gram matrix.

A frame's Gram matrix holds the means ⟨c_j, c_k⟩/n of the products of its layers' words. Given it,
what a receiver is left with at each layer is a fixed linear combination of those words.
"""

from collections.abc import Sequence

import numpy as np

from cachecast.phy.kernels.arrays import Floats, Integers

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
