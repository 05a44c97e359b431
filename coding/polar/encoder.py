"""Polar encoding on sliced bits, and the mapping of codewords to symbols."""

import numpy as np

from cachecast.phy.kernels.arrays import Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.kernels.vector import flip, iota, load, permute, put_row, row, splat, store

#: Symbols that get all their levels while they are in the fastest cache.
_CHUNK = 128


@jit
def transform(words: Words) -> None:
    """u → u·F^⊗m in place, for a power of two of words. It is its own inverse."""
    length = len(words)
    if length < 8:
        for half in (1, 2, 4):
            for i in range(length - half):
                if not i & half:
                    words[i] ^= words[i + half]
        return
    # The three stages within eight words stay in one register.
    lanes = iota(np.uint32, 8)
    for start in range(0, length, 8):
        block = load(words, start, 8)
        for stage in range(3):
            is_first = ((lanes >> stage) & 1) - 1
            block ^= permute(block, lanes ^ (1 << stage)) & is_first
        store(words, start, block)
    # The later stages go two at a time, which halves the passes through memory.
    half = 8
    while 4 * half <= length:
        for group in range(0, length // 4, 8):
            at = group + 3 * (group & -half)
            a, b = load(words, at, 8), load(words, at + half, 8)
            c, d = load(words, at + 2 * half, 8), load(words, at + 3 * half, 8)
            store(words, at, a ^ b ^ c ^ d)
            store(words, at + half, b ^ d)
            store(words, at + 2 * half, c ^ d)
        half *= 4
    for at in range(0, length - half, 8):
        store(words, at, load(words, at, 8) ^ load(words, at + half, 8))


@jit
def encode(message: Words, positions: Integers, count: int, codewords: Words) -> None:
    """Fill `codewords`, ``[levels, N]``, from the first `count` words of one tile's message."""
    # A position counts on through the levels, past the end of the first.
    flat = codewords[0]
    for i in range(codewords.size):
        flat[i] = 0
    for i in range(count):
        flat[np.uint64(positions[i])] = message[i]
    for level in range(len(codewords)):
        transform(codewords[level])


@jit
def sent_bits(
    message: Words,
    positions: Integers,
    count: int,
    first_sent: Integers,
    scrambler: Words,
    codewords: Words,
) -> None:
    """Fill `codewords`, ``[tiles, levels, N]``, as `encode` does, and scramble them."""
    for tile in range(len(message)):
        encode(message[tile], positions, count, codewords[tile])
        for level, first in enumerate(first_sent):
            bits = codewords[tile, level, first:]
            scrambling = scrambler[min(tile, len(scrambler) - 1), level]
            for j in range(len(scrambling)):
                bits[j] ^= scrambling[j]


@jit
def superpose(
    message: Words,
    positions: Integers,
    first_sent: Integers,
    scrambler: Words,
    amplitudes: Samples,
    gain: float,
    clear: bool,
    signal: Samples,
    codewords: Words,
) -> None:
    """Encode each tile of `message`, and add `gain` times its scrambled symbols to `signal`."""
    blocklength = signal.shape[1]
    for tile in range(len(signal)):
        encode(message[tile], positions, len(positions), codewords)
        of_tile = scrambler[min(tile, len(scrambler) - 1)]
        for start in range(0, blocklength, _CHUNK):
            symbols = signal[tile, start:]
            for level in range(len(codewords)):
                amplitude = splat(np.float32(amplitudes[level] * gain), TILE)
                first = first_sent[level] + start
                bits, scrambling = codewords[level, first:], of_tile[level, start:]
                for j in range(min(_CHUNK, blocklength - start)):
                    symbol = flip(amplitude, np.uint32(bits[j] ^ scrambling[j]))
                    if level or not clear:
                        symbol += row(symbols, j)
                    put_row(symbols, j, symbol)
