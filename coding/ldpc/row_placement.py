"""Which bits of a code block carry the row, which the owner's decoder knows.

The standard leaves the order of a message's bits to us. A row in the punctured columns costs the
owner no symbols, but those columns are in most of the checks and hold the code together, so the
decoder does best if one of them stays unknown. At low rates it does best if both do. We therefore
try a few orders, and take the one that gives the owner the lowest threshold.
"""

import functools

import numpy as np

from cachecast.coding.ldpc.nr_code import PUNCTURED, Segmentation
from cachecast.coding.ldpc.threshold import threshold_snr
from cachecast.phy.kernels.arrays import Integers

#: The orders are compared at this many iterations, so that `iterations` does not change the code.
_ITERATIONS = 30


@functools.lru_cache(maxsize=1024)
def row_positions(segmentation: Segmentation, row_bits: int) -> Integers:
    """The positions, the same in every block, that hold an equal share of the row.

    The few bits of the row that are left over travel with the column, and are not used.
    """
    orders = candidate_orders(segmentation)
    # One bit stays unknown, so that there is a threshold even for a layer without a column.
    count = min(row_bits // segmentation.blocks, len(orders[0]), segmentation.block.bits - 1)
    if count == 0:
        return np.zeros(0, np.int64)
    candidates = [np.sort(order[:count]) for order in orders]
    return min(candidates, key=lambda known: threshold_snr(segmentation, known, _ITERATIONS))


def candidate_orders(segmentation: Segmentation) -> list[Integers]:
    """Orders in which the row could fill a block.

    Three begin with none, one or both of the punctured columns, and go on with the bits that are
    in the fewest checks. The fourth runs backwards from the end, like the standard's filler bits.
    """
    block = segmentation.block
    positions = np.arange(segmentation.bits - (segmentation.blocks - 1) * segmentation.payload_bits)
    entries = [block.graph.row(row, block.lifting_size)[0] for row in range(block.rows)]
    column = positions // block.lifting_size
    degree = np.bincount(np.concatenate(entries))[column]
    orders = [
        np.lexsort((-positions, degree, np.minimum(column, first)))
        for first in range(PUNCTURED + 1)
    ]
    return [*orders, positions[::-1]]
