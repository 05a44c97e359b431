"""The LDPC code of 3GPP TS 38.212: base graphs, code blocks, their place in symbols, and encoding.

A layer's message plays the standard's transport block with its CRC: nothing is added to it unless
it needs several code blocks, which then get 24 check bits each. Two neighbouring real symbols are
one complex symbol, so `levels` bits in each make the modulation order Q_m = 2·levels.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from cachecast.coding.ldpc.decoder import ABSENT, Indices, SparseRows
from cachecast.phy.kernels.arrays import Integers, Words
from cachecast.phy.kernels.jit import jit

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
BLOCK_CRC_BITS = 24
#: g_CRC24B of section 5.1.
BLOCK_CRC_GENERATOR = 0x1800063


@dataclass(frozen=True)
class BaseGraph:
    """Base graph 1 or 2.

    Lifting by Z turns each entry into a Z × Z identity matrix, rotated by the entry's shift. The
    columns are the systematic ones, then four of core parity, then one for each row after the
    fourth. Those later rows are the extension, and a code of high rate uses few of them.
    """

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


@cache
def _read_tables() -> dict[tuple[int, int], Integers]:
    """For each graph and row, ``[entries, 9]``: an entry's column, and then its eight shifts."""
    tables = {}
    for line in Path(__file__).with_name("base_graphs.txt").read_text("utf-8").splitlines():
        if not line.startswith("#"):
            graph, row, *entries = line.replace(":", ",").split()
            tables[int(graph), int(row)] = np.array([e.split(",") for e in entries], np.int64)
    return tables


@dataclass(frozen=True)
class CodeBlock:
    """A block of `bits` bits (K′ in the standard), of whose codeword `sent` bits (E) are sent.

    Filler bits are always zero and are never sent, so they are left out altogether. A codeword here
    is the block's own bits, the core parity, and as much of the extension's parity as is sent.
    """

    graph: BaseGraph
    bits: int
    sent: int

    @cached_property
    def lifting_size(self) -> int:
        """Z."""
        return self.graph.lifting_size(self.bits)

    @property
    def punctured(self) -> int:
        """The number of leading bits that are never sent."""
        return min(PUNCTURED * self.lifting_size, self.bits)

    @cached_property
    def length(self) -> int:
        """The number of bits in a codeword, the punctured ones included."""
        least, most = (self.bits + rows * self.lifting_size for rows in (CORE, self.graph.rows))
        return min(max(self.punctured + self.sent, least), most)

    @property
    def rows(self) -> int:
        """The rows of the base graph that are in use. The last may be used only in part."""
        return -(-(self.length - self.bits) // self.lifting_size)

    def rate_matching(self) -> Integers:
        """The position of each bit that is sent (section 5.4.2.1, for a first transmission).

        The codeword is read from after the punctured bits, round and round if it is too short.
        """
        return self.punctured + np.arange(self.sent) % (self.length - self.punctured)

    def lifted_rows(self) -> list[Integers]:
        """For each row of the base graph, ``[checks, entries]``: the positions in its checks."""
        size, lifted = self.lifting_size, []
        first_parity = self.graph.systematic_columns * size
        for row in range(self.rows):
            columns, shifts = self.graph.row(row, size)
            # An extension check says nothing unless its own parity bit is sent.
            checks = np.arange(min(size, self.length - self.bits - row * size))
            with_filler = columns * size + (checks[:, np.newaxis] + shifts) % size
            systematic = np.where(with_filler < self.bits, with_filler, ABSENT)
            parity = with_filler - first_parity + self.bits
            lifted.append(np.where(with_filler < first_parity, systematic, parity))
        return lifted

    def parity_checks(self, zeros: Integers) -> SparseRows:
        """The checks on the other bits, given that those at the positions `zeros` are zero.

        Each check that is left has at least two bits.
        """
        lifted = self.lifted_rows()
        while True:
            for part in lifted:
                part[np.isin(part, zeros)] = ABSENT
            checks = SparseRows.stack(lifted)
            # A check on a single bit says that it is zero too.
            zeros = checks.positions[checks.starts[:-1][np.diff(checks.starts) == 1]].astype(int)
            if not len(zeros):
                return checks

    def decodes_without_noise(self) -> bool:
        """Whether the checks give every bit of the block, one after another, from those sent.

        They may not at a rate so high that some of the core parity is not sent.
        """
        checks = self.parity_checks(self.rate_matching())
        return bool(checks.positions.min(initial=self.bits) >= self.bits)


@dataclass(frozen=True)
class Segmentation:
    """`bits` bits, sent in `blocklength` real symbols of `levels` bits each."""

    blocklength: int
    bits: int
    levels: int

    @cached_property
    def blocks(self) -> int:
        """C, the number of code blocks (section 5.2.2)."""
        most = choose_graph(self.bits, self.code_rate).max_block_bits
        return 1 if self.bits <= most else -(-self.bits // (most - BLOCK_CRC_BITS))

    @property
    def code_rate(self) -> float:
        """Bits of the message for each bit that is sent."""
        return self.bits / (self.blocklength * self.levels)

    @property
    def payload_bits(self) -> int:
        """The message's bits in each block. Zeros make up what the last block lacks."""
        return -(-self.bits // self.blocks)

    @property
    def crc_bits(self) -> int:
        """The check bits that follow the payload of each block."""
        return BLOCK_CRC_BITS if self.blocks > 1 else 0

    @cached_property
    def symbol_edges(self) -> Integers:
        """Block r has the real symbols from entry r up to entry r + 1 (section 5.4.2.1)."""
        pairs, longer = divmod(-(-self.blocklength // 2), self.blocks)
        sizes = 2 * (pairs + (np.arange(self.blocks) >= self.blocks - longer))
        return np.append(0, np.cumsum(sizes)).clip(max=self.blocklength)

    @cached_property
    def block(self) -> CodeBlock:
        """The code of every block. One with fewer symbols leaves a few more bits unsent."""
        return CodeBlock(
            choose_graph(self.bits, self.code_rate),
            self.payload_bits + self.crc_bits,
            self.levels * int(np.diff(self.symbol_edges).max()),
        )

    @cached_property
    def times_sent(self) -> Integers:
        """``[length, levels]``: how often the first block sends each of its bits on each level."""
        counts = np.zeros((self.block.length, self.levels), np.int64)
        np.add.at(counts, (self.interleaved(0), np.arange(self.levels)), 1)
        return counts

    def interleaved(self, block: int) -> Integers:
        """``[symbols, levels]``: the codeword positions in a block's symbols (section 5.4.2.2).

        The bits that are read first go to the symbols' signs, which are the most reliable level.
        """
        symbols = int(self.symbol_edges[block + 1] - self.symbol_edges[block])
        by_level = self.block.rate_matching()[: self.levels * symbols].reshape(self.levels, symbols)
        # The first half of a level's bits is in phase, and the second half in quadrature.
        pair, quadrature = np.divmod(np.arange(symbols), 2)
        return np.ascontiguousarray(by_level[:, pair + quadrature * -(-symbols // 2)].T)


class Encoder:
    """Systematic encoding on sliced bits. Each parity bit in turn is an XOR of earlier bits."""

    def __init__(self, block: CodeBlock) -> None:
        lifted, self._length = block.lifted_rows(), block.length
        # In the sum of the core's rows, every parity entry but one meets its equal and cancels.
        # That sum gives the first parity column, and then each row gives its own last column.
        summed = np.hstack(lifted[:CORE])
        is_parity = summed[0] >= block.bits
        occurrences = (summed[0] == summed[0, :, np.newaxis]).sum(axis=1)
        survivor = summed[:, is_parity & (occurrences % 2 == 1)][:, :1]
        first = np.hstack([summed[:, ~is_parity], survivor])
        self._equations = SparseRows.stack([first, *lifted[: CORE - 1], *lifted[CORE:]])

    def add_parity(self, codewords: Words) -> None:
        """Complete `codewords`, ``[tiles, length]``, whose systematic bits are filled in."""
        _solve(self._equations.starts, self._equations.positions, codewords)

    def generator(self, positions: Integers) -> Words:
        """``[length]``: bit j of the entries is the codeword of a single 1 at `positions[j]`."""
        codewords = np.zeros((1, self._length), np.uint32)
        codewords[0, positions] = 1 << np.arange(len(positions))
        self.add_parity(codewords)
        return np.asarray(codewords[0])


@jit
def _solve(starts: Indices, positions: Indices, codewords: Words) -> None:
    """Set the last bit of each equation to the XOR of its others."""
    for tile in range(len(codewords)):
        words = codewords[tile]
        for equation in range(len(starts) - 1):
            last = starts[equation + 1] - np.uint32(1)
            total = np.uint32(0)
            for entry in range(starts[equation], last):
                total ^= words[positions[entry]]
            words[positions[last]] = total
