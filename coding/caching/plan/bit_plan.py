"""A plan in whole bits: linear maps over GF(2), as XORs of bit ranges."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, chain, pairwise

import numpy as np

from cachecast.coding.caching.network import bits_within
from cachecast.coding.caching.plan.plan import Plan, rounded_plan
from cachecast.phy.broadcast import Broadcast, LayerShape
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Integers


@dataclass(frozen=True, eq=False)
class XorMap:
    """A map from a string of bits to one of `size` bits, which starts as zeros.

    Each row (target, source, length) of `ranges`, ``[ranges, 3]``, stands for
    ``output[target:target + length] ^= input[source:source + length]``.
    """

    size: int
    ranges: Integers


def concatenate(maps: Sequence[XorMap]) -> XorMap:
    """The map whose output is the outputs of `maps`, end to end."""
    *offsets, size = accumulate((part.size for part in maps), initial=0)
    parts = [part.ranges + np.array([at, 0, 0]) for part, at in zip(maps, offsets, strict=True)]
    return XorMap(size, np.concatenate([np.zeros((0, 3), np.int64), *parts]))


@dataclass(frozen=True, eq=False)
class BitPlan:
    """Everything that the link needs to place, deliver and recover one demand.

    The *library* is one string of `library_bits` random bits. A user's *knowledge* is its cache,
    followed by the messages of all layers in order, each a row and then a column. Users count
    from 0, in the study's order.
    """

    broadcast: Broadcast
    library_bits: int
    #: Per user: library → the file that it asks for.
    files: tuple[XorMap, ...]
    #: Per user: library → its cache.
    caches: tuple[XorMap, ...]
    #: Per layer: library → its message.
    messages: tuple[XorMap, ...]
    #: Per layer: the owner's knowledge → the row. Reads the cache and earlier layers only.
    rows: tuple[XorMap, ...]
    #: Per user: knowledge → its file. Reads the cache and the layers that it decodes only.
    recovery: tuple[XorMap, ...]

    def merged(self, starts: Sequence[int]) -> "BitPlan":
        """The plan for `Broadcast.merged`. Every bit keeps its place in a user's knowledge."""
        groups = pairwise([*starts, len(self.messages)])
        return replace(
            self,
            broadcast=self.broadcast.merged(starts),
            messages=tuple(concatenate(self.messages[start:stop]) for start, stop in groups),
            rows=tuple(self.rows[start] for start in starts),
        )

    def digest(self) -> str:
        """A hash of everything that is placed, sent and recovered."""
        state = hashlib.sha256(repr((self.library_bits, self.broadcast.depths)).encode())
        for part in (*self.files, *self.caches, *self.messages, *self.rows, *self.recovery):
            state.update(np.append(part.ranges, part.size).astype("<i8").tobytes())
        return state.hexdigest()


@lru_cache(maxsize=128)
def in_whole_bits(exact: Plan, blocklength: int) -> BitPlan:
    """A plan rounded to whole bits and checked again, with a place for every piece and entry.

    The caches do not depend on the demand.
    """
    plan = rounded_plan(exact, blocklength)
    piece_bits = [round(piece.rate * blocklength) for piece in plan.placement.pieces]
    entry_bits = [piece_bits[xor[0]] for xor in plan.entries]
    library = _positions(range(len(piece_bits)), piece_bits)
    sent = [entry for layer in plan.layers for entry in layer.entries]
    knowledge = [_positions(chain(cache, sent), entry_bits) for cache in plan.caches]

    def from_library(entries: Iterable[int]) -> XorMap:
        return _xor_map((plan.entries[entry] for entry in entries), library, piece_bits)

    def bits(entries: Iterable[int]) -> int:
        return sum(entry_bits[entry] for entry in entries)

    for size, held in zip(plan.network.user_caches, map(bits, plan.caches), strict=True):
        if held > (allowed := bits_within(size, blocklength)):
            raise Impossible(
                f"{plan.network.cache_text()} is too small: at blocklength {blocklength} it holds"
                f" {allowed} bits, and the scheme places {held}"
            )
    shapes = (LayerShape(blocklength, bits(layer.row), bits(layer.column)) for layer in plan.layers)
    return BitPlan(
        broadcast=Broadcast(plan.network.noise, tuple(shapes), plan.owners, plan.depths),
        library_bits=sum(piece_bits),
        files=tuple(_xor_map(zip(wanted), library, piece_bits) for wanted in plan.recovery),
        caches=tuple(from_library(cache) for cache in plan.caches),
        messages=tuple(from_library(layer.entries) for layer in plan.layers),
        rows=tuple(
            _xor_map(layer.row.values(), knowledge[layer.owner], entry_bits)
            for layer in plan.layers
        ),
        recovery=tuple(
            _xor_map(recipes.values(), known, entry_bits)
            for recipes, known in zip(plan.recovery, knowledge, strict=True)
        ),
    )


def _positions(items: Iterable[int], bits: Sequence[int]) -> dict[int, int]:
    """Where each item starts when they are laid end to end."""
    items = list(items)
    return dict(zip(items, accumulate((bits[item] for item in items), initial=0), strict=False))


def _xor_map(
    xors: Iterable[Sequence[int]], position: Mapping[int, int], bits: Sequence[int]
) -> XorMap:
    """The map whose output is `xors` end to end. Ranges that continue each other are joined."""
    ranges: list[list[int]] = []
    size = 0
    for xor in xors:
        length = bits[xor[0]]
        for term in xor:
            source = position[term]
            if ranges and size - ranges[-1][0] == source - ranges[-1][1] == ranges[-1][2]:
                ranges[-1][2] += length
            else:
                ranges.append([size, source, length])
        size += length
    return XorMap(size, np.array(ranges, dtype=np.int64).reshape(-1, 3))
