"""Which bits of a code block can carry the row, which the owner's decoder knows.

The standard leaves the order of a message's bits to us. A row in the punctured columns costs the
owner no symbols, but those columns are in most of the checks and hold the code together, so the
decoder does best if one of them stays unknown. At low rates it does best if both do. That lowers
the threshold. A row that the lightest error sets run through rules them out, and lowers the floor.
The predictor chooses among these places at the operating point.
"""

import numpy as np

from cachecast.coding.ldpc.error_sets import error_sets
from cachecast.coding.ldpc.nr_code import PUNCTURED, Segmentation
from cachecast.phy.kernels.arrays import Integers


def row_placements(
    code: Segmentation, row_bits: int, *, against_floor: bool = True
) -> list[Integers]:
    """Sets of positions, the same in every block, that could hold an equal share of the row.

    The few bits of the row that are left over travel with the column, and are not used.
    """
    block, size = code.block, code.block.lifting_size
    positions = np.arange(code.bits - (code.blocks - 1) * code.payload_bits)
    # One bit stays unknown, so that there is a threshold even for a layer without a column.
    count = min(row_bits // code.blocks, len(positions), block.bits - 1)
    entries = [block.graph.row(row, size)[0] for row in range(block.rows)]
    column, degrees = positions // size, np.bincount(np.concatenate(entries))
    # None, one or both of the punctured columns, and then the bits that are in the fewest checks.
    orders = [
        np.lexsort((-positions, degrees[column], np.minimum(column, first)))
        for first in range(PUNCTURED + 1)
    ]
    # Backwards from the end, like the standard's filler bits.
    orders.append(positions[::-1])
    if against_floor and count:
        # None, half or all of the first column's share, and then the columns of the error sets.
        ranks, first = _ranks_by_error_sets(code, degrees)[column], min(count, size)
        orders += [np.lexsort((ranks, positions >= part)) for part in (0, first // 2, first)]
    distinct = dict.fromkeys(tuple(np.sort(order[:count])) for order in orders)
    return [np.array(known, np.int64) for known in distinct]


def _ranks_by_error_sets(code: Segmentation, degrees: Integers) -> Integers:
    """Each column's turn, if the next is always that in the most of the sets that are left."""
    block, sets = code.block, error_sets(code.block, ())
    firsts = np.arange(0, block.bits, block.lifting_size)
    meets = np.maximum.reduceat(sets.bits[:, : block.bits].toarray(), firsts, axis=1)
    # Near a floor, each further bit makes a codeword about e times as rare, and a trapping set e².
    weights = sets.weights(code).sum(axis=1) * np.where(sets.is_codeword, 1, 2)
    chances, ranks = np.exp(weights.min(initial=block.sent) - weights), np.full(len(firsts), -1)
    for rank in range(len(ranks)):
        column = np.lexsort((degrees[: len(ranks)], -chances @ meets, ranks >= 0))[0]
        ranks[column] = rank
        chances[meets[:, column] == 1] = 0
    return ranks
