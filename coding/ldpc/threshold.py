"""The SNR from which a code block would decode if it were infinitely long (an approximation).

This is density evolution on the base graph, in the decoder's own order and for its number of
iterations. Each message is taken as the output of a BPSK channel, and only its SNR is tracked. At a
bit, SNRs add. At a check, reciprocal SNRs add, where a channel's reciprocal has the capacity that
the channel itself lacks (Chung's reciprocal channel approximation).
"""

import functools
import math

import numpy as np

from cachecast.coding.ldpc.channel_quality import LOG_SNRS, bpsk_capacity, bpsk_snr, level_snrs
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.phy.kernels.arrays import Floats, Integers
from cachecast.phy.kernels.jit import inline, jit_allocating
from cachecast.phy.roots import rising_root

#: Decoding succeeds when the share of the unknown bits that is still wrong is under this.
_BIT_ERROR_RATE = 1e-3
_LEAST_LOG_SNR, _LOG_STEP = LOG_SNRS[0], LOG_SNRS[1] - LOG_SNRS[0]


def threshold_snr(segmentation: Segmentation, known: Integers, iterations: int) -> float:
    """P/ν at the threshold, without later layers, if each block's bits at `known` are known."""
    block, levels = segmentation.block, segmentation.levels
    size, systematic = block.lifting_size, block.graph.systematic_columns
    columns = systematic + block.rows
    position = np.delete(np.arange(block.length), known)
    column = np.where(position < block.bits, position, position - block.bits + systematic * size)
    column //= size
    # The part of the last column that is never sent is unknown too.
    unknown = np.bincount(column, minlength=columns)
    unknown[systematic:] = size

    # Bits merge if they agree in their column, and in how often they are sent on each level.
    sent = segmentation.times_sent
    kinds, counts = np.unique(np.column_stack([column, sent[position]]), axis=0, return_counts=True)

    rows = [block.graph.row(row, size)[0] for row in range(block.rows)]
    rows = [row[unknown[row] > 0] for row in rows]
    starts, edges = np.cumsum([0, *map(len, rows)]), np.concatenate(rows)
    # A known bit tells its checks everything, so a column's shortfall shrinks with their share.
    shortfall = 1 - bpsk_capacity(np.exp(LOG_SNRS))
    to_check = np.array([bpsk_snr(shortfall * count / size) for count in unknown])
    weights = unknown[:systematic] / unknown[:systematic].sum()

    def surplus(log_snr: float) -> float:
        capacities = bpsk_capacity(kinds[:, 1:] @ level_snrs(levels, math.exp(log_snr)))
        mean = np.bincount(kinds[:, 0], counts * capacities, columns) / np.maximum(unknown, 1)
        snrs = _evolve(starts, edges, to_check, _reciprocals(), bpsk_snr(mean), iterations)
        wrong = weights @ [math.erfc(math.sqrt(snr / 2)) / 2 for snr in snrs[:systematic]]
        return math.log(_BIT_ERROR_RATE / max(wrong, _BIT_ERROR_RATE / 100))

    guess = math.log(4 ** (levels * (block.bits - len(known)) / block.sent) - 1)
    return math.exp(rising_root(surplus, guess, step=0.3, bounds=(-30.0, 10.0), tolerance=1e-3))


@functools.cache
def _reciprocals() -> Floats:
    return bpsk_snr(1 - bpsk_capacity(np.exp(LOG_SNRS)))


@inline
def _look_up(table: Floats, snr: float) -> float:
    """Interpolate in a table over `LOG_SNRS`."""
    place = (math.log(max(snr, 1e-300)) - _LEAST_LOG_SNR) / _LOG_STEP
    place = min(max(place, 0.0), len(table) - 1.001)
    low = int(place)
    return float(table[low] + (place - low) * (table[low + 1] - table[low]))


@jit_allocating
def _evolve(
    starts: Integers,
    columns: Integers,
    to_check: Floats,
    reciprocals: Floats,
    channel: Floats,
    iterations: int,
) -> Floats:
    """Each column's SNR after decoding, from those of the `channel`."""
    snrs, messages, received = channel.copy(), np.zeros(len(columns)), np.zeros(len(columns))
    for _ in range(iterations):
        for row in range(len(starts) - 1):
            total = 0.0
            for edge in range(starts[row], starts[row + 1]):
                column = columns[edge]
                snrs[column] -= messages[edge]
                received[edge] = _look_up(to_check[column], snrs[column])
                total += received[edge]
            for edge in range(starts[row], starts[row + 1]):
                messages[edge] = _look_up(reciprocals, total - received[edge])
                snrs[columns[edge]] += messages[edge]
    return snrs
