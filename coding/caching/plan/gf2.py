"""Which pieces follow from which XORs: Gaussian elimination over GF(2)."""

from collections.abc import Iterable

#: An XOR of pieces of one rate, as their indices among the library's pieces.
Xor = tuple[int, ...]
#: An XOR as (its block, a mask of that block's pieces).
Vector = tuple[int, int]


class Blocks:
    """The pieces, in sets that no XOR crosses. Plans have many, so masks stay a few words long."""

    def __init__(self, pieces: int, xors: Iterable[Xor]) -> None:
        parent = list(range(pieces))

        def root(piece: int) -> int:
            while parent[piece] != piece:
                parent[piece] = parent[parent[piece]]
                piece = parent[piece]
            return piece

        for first, *others in xors:
            for other in others:
                parent[root(other)] = root(first)
        self._block = [root(piece) for piece in range(pieces)]
        self._bit = []
        filled = [0] * pieces
        for block in self._block:
            self._bit.append(filled[block])
            filled[block] += 1

    def vector(self, xor: Xor) -> Vector:
        """`xor` must be a single piece, or one of those that made the blocks."""
        mask = 0
        for piece in xor:
            mask ^= 1 << self._bit[piece]
        return self._block[xor[0]], mask


class Span:
    """The XORs that one user can form from the entries that it has been given so far."""

    def __init__(self) -> None:
        # (block, leading bit) → (mask, which of the block's entries add up to it)
        self._basis: dict[tuple[int, int], tuple[int, int]] = {}
        self._entries: dict[int, list[int]] = {}

    def add(self, vector: Vector, entry: int) -> None:
        """Give the user `vector`, under the number `entry`."""
        block = vector[0]
        rest, used = self._reduce(vector)
        if rest:
            entries = self._entries.setdefault(block, [])
            self._basis[block, rest.bit_length()] = rest, used | 1 << len(entries)
            entries.append(entry)

    def express(self, vector: Vector) -> tuple[int, ...] | None:
        """The entries whose XOR is `vector`, or None if there are none.

        An entry that earlier ones imply is never used, so the last entry is as early as can be.
        """
        rest, used = self._reduce(vector)
        if rest:
            return None
        found = []
        while used:
            top = used.bit_length() - 1
            found.append(self._entries[vector[0]][top])
            used ^= 1 << top
        return tuple(reversed(found))

    def _reduce(self, vector: Vector) -> tuple[int, int]:
        block, rest = vector
        used = 0
        while rest and (pivot := self._basis.get((block, rest.bit_length()))):
            rest ^= pivot[0]
            used ^= pivot[1]
        return rest, used


def independent(masks: Iterable[int]) -> list[int]:
    """The indices of the masks that are no XOR of earlier ones."""
    basis: dict[int, int] = {}
    found = []
    for index, rest in enumerate(masks):
        while pivot := basis.get(rest.bit_length()):
            rest ^= pivot
        if rest:
            basis[rest.bit_length()] = rest
            found.append(index)
    return found
