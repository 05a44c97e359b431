"""The low-weight codewords of a polar code that pass its checks.

A list decoder that is offered such a word takes it, so these few words make an error floor. Strong
noise hardly ever leads to them, which is why a sampler must be told of them.

The words of least weight whose first 1 is at i have the weight 2^(ones in i), and are the affine
subspaces of GF(2)^m that have their pivots at those ones. Whether a word breaks a frozen bit or a
check is a linear function of it, which is summed over all those subspaces at once.
"""

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.polar.checks import SYNDROME_BITS, Checks
from cachecast.coding.polar.construction import NO_SLOT, PolarCode
from cachecast.coding.polar.encoder import transform
from cachecast.phy.kernels.arrays import Bits, Integers

#: The subspaces that are tried for one weight of one level, and the words that are kept.
_MOST_SUBSPACES, _MOST_WORDS = 2**23, 1024

Hashes = NDArray[np.uint64]


def low_weight_words(code: PolarCode, knows_row: bool) -> list[Bits]:
    """For each level, the words of its least weight or, if none passes the checks, of twice that.

    Each level that has some gives their bits u, ``[words, positions]``.
    """
    found, unfrozen = [], code.unfrozen(knows_row)
    for level, checks in enumerate(_hashes(code, knows_row)):
        firsts = np.flatnonzero(unfrozen[level])
        ones = np.bitwise_count(firsts)
        for count in np.unique(ones)[:2]:
            if supports := _passing(checks, firsts[ones == count]):
                found.append(np.array([_bits(code, level, support) for support in supports]))
                break
    return found


def _hashes(code: PolarCode, knows_row: bool) -> Hashes:
    """``[levels, N]``: a word is in the code if the XOR of these over its support is 0.

    The frozen bits are hashed, so a word that breaks some passes with the probability 2^−64.
    """
    unfrozen, (keys, slots) = code.unfrozen(knows_row), Checks.of(code, knows_row)
    checks = np.random.default_rng(0).integers(2**64, size=unfrozen.shape, dtype=np.uint64)
    checks[unfrozen] = 0
    # A 1 also changes each later check whose slot is in its key.
    flat, later = checks.ravel(), np.zeros(SYNDROME_BITS, np.uint64)
    for at in np.sort(code.positions)[::-1].tolist():
        own, in_key = flat[at], keys.flat[at] >> np.arange(SYNDROME_BITS) & 1
        flat[at] ^= np.bitwise_xor.reduce(later[in_key == 1])
        if slots.flat[at] != NO_SLOT:
            later[slots.flat[at]] ^= own
    # A 1 at position x of a codeword adds to every u whose index has its ones within those of x.
    for stage in range(code.length.bit_length() - 1):
        pairs = checks.reshape(len(checks), -1, 2, 1 << stage)
        pairs[:, :, 1] ^= pairs[:, :, 0]
    return checks


def _passing(checks: Hashes, firsts: Integers) -> list[Integers]:
    """The supports of the least-weight words that pass, whose first 1 is at one of `firsts`."""
    supports: list[Integers] = []
    everywhere, left = np.arange(len(checks)), _MOST_SUBSPACES
    # Later positions have fewer subspaces, so the limit cuts off as few positions as it can.
    for first in firsts[::-1].tolist():
        pivots = [1 << bit for bit in range(first.bit_length()) if first >> bit & 1]
        # The basis vector with a pivot is free in the higher bits that are not pivots.
        bases = [pivot | everywhere[everywhere & (first | (pivot - 1)) == 0] for pivot in pivots]
        shape = [len(vectors) for vectors in bases] + [len(checks) >> len(pivots)]
        if (size := float(np.prod(shape, dtype=float))) > left:
            continue
        left -= int(size)
        sums, offsets = checks[None], everywhere
        for pivot, vectors in zip(pivots, bases, strict=True):
            kept = np.flatnonzero(offsets & pivot == 0)
            partners = np.searchsorted(offsets, offsets[kept] ^ vectors[:, None])
            sums = (sums[:, None, kept] ^ sums[:, partners]).reshape(-1, len(kept))
            offsets = offsets[kept]
        for *choices, offset in np.argwhere(sums.reshape(shape) == 0)[:_MOST_WORDS]:
            support = offsets[[offset]]
            for vectors, choice in zip(bases, choices, strict=True):
                support = np.append(support, support ^ vectors[choice])
            supports.append(support)
        if len(supports) >= _MOST_WORDS:
            break
    return supports[:_MOST_WORDS]


def _bits(code: PolarCode, level: int, support: Integers) -> Bits:
    words = np.zeros((code.levels, code.length), np.uint32)
    words[level, support] = 1
    transform(words[level])
    return words.ravel()[code.positions].astype(np.uint8)
