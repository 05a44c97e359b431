"""Checks: bits u that are parities of earlier ones. A CRC and dynamic frozen bits are both checks.

The encoder and each decoding path keep a *syndrome* of 32 bits, and go through the positions in
order. A position may have a *slot*, and then that bit of the syndrome is added to its u. Each u
that is 1 adds its position's *key* to the syndrome.

For a CRC, the keys are powers of x modulo the generator, and only the last positions have slots.
For dynamic frozen bits the keys are random. A position of the row may have a slot too: it is then a
check for the owner, and a message bit for the others.
"""

from typing import NamedTuple

import numpy as np

from cachecast.coding.polar.construction import NO_SLOT, PolarCode
from cachecast.coding.polar.encoder import transform
from cachecast.phy.kernels.arrays import Integers, Words
from cachecast.phy.kernels.jit import inline, jit
from cachecast.phy.kernels.vector import load, select, splat, store

SYNDROME_BITS = 32


class Checks(NamedTuple):
    """The keys and slots as one listener's decoder meets them, each ``[levels, N]``.

    They are empty for a code that is not made for a list.
    """

    keys: Words
    slots: Integers

    @classmethod
    def of(cls, code: PolarCode, knows_row: bool) -> "Checks":
        """With the known bits taken out of the word, which leaves a word whose row is 0."""
        if not len(code.keys):
            return cls(np.zeros((code.levels, 0), np.uint32), np.zeros((code.levels, 0), np.int64))
        unknown = code.unfrozen(knows_row)
        keys, slots = np.zeros(unknown.shape, np.uint32), np.full(unknown.shape, NO_SLOT)
        keys.ravel()[code.positions], slots.ravel()[code.positions] = code.keys, code.slots
        # Up to the first unknown bit, the syndrome is 0.
        slots[unknown | (unknown.cumsum().reshape(unknown.shape) == 0)] = NO_SLOT
        keys[~unknown & (slots == NO_SLOT)] = 0
        return cls(keys, slots)

    def for_leaves(self, leaves: Integers) -> "Checks":
        """For a decoder that decides each of `leaves`, rows of (flat start, size), at once.

        The keys of a leaf's unknown positions become those of its codeword's bits. Its frozen
        positions all come first, so theirs can stay.
        """
        is_check = self.slots != NO_SLOT
        keys = np.where(is_check, 0, self.keys)
        # u = x·G, so keys on x are those on u times Gᵀ, which is G with both indices reversed.
        backwards = keys.ravel()[::-1].copy()
        for start, size in leaves.tolist():
            transform(backwards[keys.size - start - size :][:size])
        keys = backwards[::-1].reshape(keys.shape)
        return Checks(np.where(is_check, self.keys, keys), self.slots)


@inline
def add_key(syndrome: Words, key: np.uint32, frames: np.uint32) -> None:
    """Add `key` to a tile's sliced syndrome, in the frames that are set in `frames`."""
    if key:
        added = select(key, splat(frames, SYNDROME_BITS), 0)
        store(syndrome, 0, load(syndrome, 0, SYNDROME_BITS) ^ added)


@jit
def precode(
    order: Integers, keys: Words, slots: Integers, undo: bool, words: Words, syndrome: Words
) -> None:
    """Turn `words`, ``[tiles, positions]`` with 0 for the checks, into the bits u; or `undo` that.

    `keys` and `slots` are a code's, and `order` sorts its positions. `syndrome` is scratch.
    """
    for tile in range(len(words)):
        store(syndrome, 0, splat(np.uint32(0), SYNDROME_BITS))
        for i in order:
            word = given = words[tile, i]
            if slots[i] != NO_SLOT:
                words[tile, i] = word = np.uint32(given ^ syndrome[slots[i]])
            add_key(syndrome, keys[i], given if undo else word)
