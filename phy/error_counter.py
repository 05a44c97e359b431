"""Compare sliced bits, and count the frames and bits that differ."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.kernels.arrays import Floats, Integers, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, aligned_zeros, count_tiles
from cachecast.phy.kernels.vector import select_by_word, splat, store
from cachecast.phy.tally import REPLICAS, Flags, Tally

#: Tiles whose outcomes are kept before they are added up.
SPAN = 4096


class ErrorCounter:
    """The outcomes of up to `SPAN` consecutive tiles, of which frames start … stop − 1 count."""

    def __init__(self, users: int, layers: int, start: int, stop: int) -> None:
        self.first_tile, self.tiles = start // TILE, count_tiles(stop) - start // TILE
        self._frames = slice(start - self.first_tile * TILE, stop - self.first_tile * TILE)
        counted = np.zeros(self.tiles * TILE, np.bool_)
        counted[self._frames] = True
        self._counted = np.packbits(counted, bitorder="little").view(np.uint32)
        #: ``[tiles, 32]``, for the transmitter to fill.
        self.frame_powers = np.zeros((self.tiles, TILE))
        # Masks of wrong frames, per user: one for each layer, and a last one for the file.
        self._wrong = np.zeros((users, layers + 1, self.tiles), np.uint32)
        # Per user, Σ and Σ² over the frames of the wrong bits in its file.
        self._wrong_bits = np.zeros((users, 2))
        self._counts = aligned_zeros(np.int32, TILE)

    def compare(self, user: int, stage: int, tile: int, truth: Words, estimate: Words) -> None:
        """Record a user's layer, or as stage −1 its file, for the tiles from number `tile`."""
        at = tile - self.first_tile
        records = self._wrong, self._wrong_bits, self._counts
        _compare(truth, estimate, self._counted, user, stage, at, *records)

    def failed(self) -> Flags:
        """``[32·tiles]``: the frames that count, and in which a layer or a file is wrong."""
        return _flags(np.bitwise_or.reduce(self._wrong, axis=(0, 1)))

    def tally(self, weights: Floats | None = None) -> Tally:
        """The counts, with the frames' `weights`, ``[32·tiles]``, if a sampler drew them.

        Frame number f belongs to replica f mod `REPLICAS`. Weighted frames have no count of wrong
        bits, which would read as the bit error rate of the link.
        """
        files, layers = self._wrong[:, -1], self._wrong[:, :-1].copy()
        frames = np.bitwise_or.reduce(files)
        layers[:, 1:] &= ~np.bitwise_or.accumulate(layers, axis=1)[:, :-1]
        harmful = layers & files[:, None]
        sums: dict[str, Any] = {}
        for prefix, masks in ("", frames), ("user_", files), ("layer_", harmful):
            total = squares = _count(masks).astype(float)
            if weights is not None:
                each = weights * _flags(masks)
                total, squares = each.sum(axis=-1), (each**2).sum(axis=-1)
                if masks is not harmful:
                    rounds = each.reshape(*each.shape[:-1], -1, REPLICAS)
                    sums[f"{prefix}replica_weight_sum"] = rounds.sum(axis=-2)
                    sums[f"{prefix}largest_weight"] = each.max(axis=-1)
            sums |= {f"{prefix}weight_sum": total, f"{prefix}weight_square_sum": squares}
        weighted: dict[str, Any] = {
            k: each if each.ndim else float(each) for k, each in sums.items()
        }
        return Tally(
            frames=self._frames.stop - self._frames.start,
            frame_errors=int(_count(frames)),
            user_errors=_count(files),
            bit_errors=self._wrong_bits[:, 0].astype(np.int64) if weights is None else None,
            bit_error_square_sum=self._wrong_bits[:, 1].copy() if weights is None else None,
            layer_errors=_count(layers),
            power_sum=float(self.frame_powers.ravel()[self._frames].sum()),
            **weighted,
        )


def _flags(masks: Words) -> Flags:
    """``[..., tiles]`` → ``[..., 32·tiles]``."""
    octets = np.ascontiguousarray(masks).view(np.uint8)
    return np.unpackbits(octets, axis=-1, bitorder="little").view(np.bool_)


def _count(masks: Words) -> Integers:
    counts: Integers = np.bitwise_count(masks).sum(axis=-1, dtype=np.int64)
    return counts


@jit
def _compare(
    truth: Words,
    estimate: Words,
    counted: Words,
    user: int,
    stage: int,
    at: int,
    wrong: Words,
    wrong_bits: Floats,
    counts: NDArray[np.int32],
) -> None:
    for tile in range(len(truth)):
        left, right, frames = truth[tile], estimate[tile], np.uint32(0)
        for position in range(len(left)):
            frames = np.uint32(frames | (left[position] ^ right[position]))
        frames = np.uint32(frames & counted[at + tile])
        wrong[user, stage, at + tile] = frames
        if frames and stage == -1:
            bits = splat(np.int32(0), TILE)
            for position in range(len(left)):
                differing = np.uint32((left[position] ^ right[position]) & frames)
                bits = select_by_word(differing, bits + 1, bits)
            store(counts, 0, bits)
            for count in counts:
                wrong_bits[user, 0] += count
                wrong_bits[user, 1] += float(count) * float(count)
