"""The two base graphs of 3GPP TS 38.212, their lifting sizes, and the rule that picks a graph.

Lifting by Z turns each entry of a graph into a Z × Z identity matrix, rotated by the entry's shift.
The columns are the systematic ones, then four of core parity, then one for each row after the
fourth. Those later rows are the extension, and a code of high rate uses few of them.
"""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cachecast.phy.kernels.arrays import Integers

#: The rows, and the parity columns, that every code uses.
CORE = 4
#: The first systematic columns, which are never sent.
PUNCTURED = 2
MAX_LIFTING_SIZE = 384
#: The CRC of a transport block of at most 3824 bits (section 7.2.1).
_SHORT_CRC_BITS = 16
#: Each lifting size, with the number of its set (Table 5.3.2-1).
LIFTING_SETS = {
    least << doublings: number
    for number, least in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if least << doublings <= MAX_LIFTING_SIZE
}


@dataclass(frozen=True)
class BaseGraph:
    """Base graph 1 or 2."""

    number: int
    systematic_columns: int
    rows: int

    @property
    def max_block_bits(self) -> int:
        """K_cb, the most bits that one code block holds."""
        return self.systematic_columns * MAX_LIFTING_SIZE

    def lifting_size(self, block_bits: int) -> int:
        """The least Z that holds a code block (section 5.2.2). Short blocks use fewer columns."""
        columns = self.systematic_columns
        if self.number == 2 and block_bits <= 640:
            columns = 9 if block_bits > 560 else 8 if block_bits > 192 else 6
        return min(size for size in LIFTING_SETS if columns * size >= block_bits)

    def row(self, row: int, lifting_size: int) -> tuple[Integers, Integers]:
        """The columns of a row's entries, in rising order, and their shifts."""
        entries = _read_tables()[self.number, row]
        return entries[:, 0], entries[:, 1 + LIFTING_SETS[lifting_size]] % lifting_size


GRAPH_1, GRAPH_2 = BaseGraph(1, 22, 46), BaseGraph(2, 10, 42)


def choose_graph(bits: int, code_rate: float) -> BaseGraph:
    """Graph 2 for short messages and low rates, and graph 1 otherwise (section 7.2.2).

    `bits` is B, the transport block with its CRC, and `code_rate` counts all of them. The
    standard's limits are on the payload A alone. Any payload within them has a CRC of 16 bits.
    """
    payload = bits - _SHORT_CRC_BITS
    if payload <= 292 or (payload <= 3824 and code_rate <= 0.67) or code_rate <= 0.25:
        return GRAPH_2
    return GRAPH_1


@functools.cache
def _read_tables() -> dict[tuple[int, int], Integers]:
    """For each graph and row, ``[entries, 9]``: an entry's column, and then its eight shifts."""
    tables = {}
    for line in Path(__file__).with_name("base_graphs.txt").read_text("utf-8").splitlines():
        if not line.startswith("#"):
            graph, row, *entries = line.replace(":", ",").split()
            tables[int(graph), int(row)] = np.array([e.split(",") for e in entries], np.int64)
    return tables
