"""A placement and one demand's delivery, as data, checked over GF(2).

A plan is made of pieces of subfiles, XORs of pieces, and layers of XORs.
"""

import math
from bisect import bisect_right
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate, chain
from typing import Protocol

from cachecast.coding.caching.demands import Demand
from cachecast.coding.caching.network import SLACK, Network, Subfile
from cachecast.coding.caching.plan.gf2 import Blocks, Span, Vector, Xor
from cachecast.phy.input_errors import Impossible, InputError
from cachecast.phy.theory.asymptotic import (
    asymptotic_layer_powers,
    asymptotic_slots,
    layer_listeners,
)

#: The entries whose XOR gives something that a user wants.
Recipe = tuple[int, ...]


def braces(numbers: Iterable[int]) -> str:
    """A set of files or users as the paper writes it."""
    return "{" + ",".join(map(str, sorted(numbers))) + "}"


@dataclass(frozen=True)
class Piece:
    """A run of bits of one subfile. `label` tells it from the others; a whole subfile has none."""

    subfile: Subfile
    label: str
    rate: float

    def __xor__(self, other: "Piece | frozenset[Piece]") -> "frozenset[Piece]":
        return frozenset([self]) ^ (frozenset([other]) if isinstance(other, Piece) else other)

    __rxor__ = __xor__

    def __str__(self) -> str:
        return f"W{braces(self.subfile)}{self.label}"


@dataclass(frozen=True)
class Message:
    """What one layer carries. The owner is meant to be able to form the row by itself."""

    row: Sequence[Xor]
    column: Sequence[Xor]
    #: A user who decodes this layer even if earlier ones already give it all that it wants.
    addressee: int | None = None


class Placement(Hashable, Protocol):
    """A library cut into pieces and the caches filled from it, before any demand is known."""

    @property
    def network(self) -> Network: ...

    @property
    def pieces(self) -> Sequence[Piece]:
        """The whole library, subfile by subfile. No piece has rate 0."""

    @property
    def caches(self) -> Sequence[Sequence[Xor]]:
        """What each user holds, in the study's order."""

    @property
    def cache_split(self) -> tuple[float, ...] | None:
        """The paper's π, for the scheme that has one."""

    def deliver(self, demand: Demand) -> Sequence[Message]:
        """The layers for this demand, in decoding order. Some may be empty."""

    def in_bits(self, blocklength: int) -> "Placement":
        """The same scheme with every rate a multiple of 1/n, subfiles up and caches down."""


@dataclass(frozen=True)
class PlannedLayer:
    """A layer's entries. `row` maps each of its own to the way in which the owner forms it."""

    owner: int
    row: Mapping[int, Recipe]
    column: tuple[int, ...]

    @property
    def entries(self) -> tuple[int, ...]:
        """The message in order: the row, then the column."""
        return (*self.row, *self.column)


@dataclass(frozen=True, eq=False)
class Plan:
    """Who holds what, what is sent, and how each user recovers its file.

    Every XOR that is cached or sent is an *entry*, known by its index in `entries`. Users count
    from 0 in the study's order, and user k decodes the first `depths[k]` layers.
    """

    placement: Placement
    demand: Demand
    entries: Sequence[Xor] = field(repr=False)
    caches: tuple[range, ...] = field(repr=False)
    layers: tuple[PlannedLayer, ...] = field(repr=False)
    depths: tuple[int, ...]
    #: Per user: each piece of its file, in order, and how to get it.
    recovery: tuple[Mapping[int, Recipe], ...] = field(repr=False)

    @property
    def network(self) -> Network:
        """The library and the users."""
        return self.placement.network

    @property
    def cache_split(self) -> tuple[float, ...] | None:
        """The paper's π, for the scheme that has one."""
        return self.placement.cache_split

    @property
    def owners(self) -> tuple[int, ...]:
        """Per layer, the weakest user who decodes it."""
        return tuple(layer.owner for layer in self.layers)

    @cached_property
    def row_rates(self) -> tuple[float, ...]:
        """Per layer, the rate that its owner knows beforehand."""
        return tuple(self.rate(layer.row) for layer in self.layers)

    @cached_property
    def column_rates(self) -> tuple[float, ...]:
        """Per layer, the rate that its owner must resolve."""
        return tuple(self.rate(layer.column) for layer in self.layers)

    @cached_property
    def needed_layers(self) -> tuple[tuple[int, ...], ...]:
        """Per user, in order: its own layers, and those that its file or its rows come from.

        It decodes the others within its depth only to cancel them.
        """
        layer_of = {entry: j for j, layer in enumerate(self.layers) for entry in layer.entries}
        needed = []
        for user, recovery in enumerate(self.recovery):
            own = [j for j, layer in enumerate(self.layers) if layer.owner == user]
            rows = (how for j in own for how in self.layers[j].row.values())
            read = chain(*recovery.values(), *rows)
            needed.append(tuple(sorted({*own, *(layer_of[e] for e in read if e in layer_of)})))
        return tuple(needed)

    @cached_property
    def asymptotic_power(self) -> float:
        """The least total power that carries these layers as n → ∞."""
        try:
            power = math.fsum(
                asymptotic_layer_powers(
                    self.network.noise, self.owners, self.depths, self.row_rates, self.column_rates
                )
            )
        except OverflowError:
            power = math.inf
        if not math.isfinite(power):
            rate = sum(self.row_rates + self.column_rates)
            raise Impossible(
                f"subfile_rates: sending {rate:.6g} bits per channel use needs a power above"
                " 1e308; use lower rates"
            )
        return power

    @property
    def tdma_power(self) -> float:
        """The least total power that carries these layers in time slots, as n → ∞."""
        rates = self.row_rates, self.column_rates
        layers = layer_listeners(self.network.noise, self.owners, self.needed_layers, *rates)
        return asymptotic_slots(layers)[1]

    def rate(self, entries: Iterable[int]) -> float:
        """The total rate of some entries."""
        pieces = self.placement.pieces
        return math.fsum(pieces[self.entries[entry][0]].rate for entry in entries)


def build_plan(placement: Placement, demand: Demand) -> Plan:
    """Deliver `demand`, and work out by elimination what each user decodes and how it recovers.

    A user stops after the last layer that its file needs. Layers that are empty, or that nobody
    reaches, are left out. So is a row that only its owner would decode, and a row entry that the
    owner cannot form joins the column.
    """
    network, pieces = placement.network, placement.pieces
    messages = [message for message in placement.deliver(demand) if message.row or message.column]
    groups = [*placement.caches, *(part for m in messages for part in (m.row, m.column))]
    entries = list(chain.from_iterable(groups))
    ends = list(accumulate(map(len, groups)))
    numbers = [range(end - len(group), end) for group, end in zip(groups, ends, strict=True)]
    caches = tuple(numbers[: network.users])
    rows, columns = numbers[network.users :: 2], numbers[network.users + 1 :: 2]
    starts = [row.start for row in rows]
    blocks = Blocks(len(pieces), entries)
    vectors = [blocks.vector(xor) for xor in entries]

    depths = [0] * network.users
    recovery: list[dict[int, Recipe]] = [{} for _ in depths]
    layers: list[PlannedLayer] = []
    for user in network.weakest_first:
        _check_cache(placement, user)
        span = _span(vectors, caches[user], range(caches[-1].stop, len(entries)))
        recovery[user] = _recover(placement, demand, user, span, blocks)
        last = max((recipe[-1] for recipe in recovery[user].values()), default=-1)
        depths[user] = bisect_right(starts, last)
        own = max((i + 1 for i, m in enumerate(messages) if m.addressee == user), default=0)
        if own > depths[user]:
            # Use the layer in preference to those that it repeats, so that its errors count.
            depths[user] = own
            backwards = range(columns[own - 1].stop - 1, caches[-1].stop - 1, -1)
            latest = _span(vectors, caches[user], backwards)
            recovery[user] = _recover(placement, demand, user, latest, blocks)
        # No weaker user gets this far, so these layers are this user's own.
        for layer in range(len(layers), depths[user]):
            recipes = ((entry, span.express(vectors[entry])) for entry in rows[layer])
            row = {entry: how for entry, how in recipes if how and how[-1] < starts[layer]}
            unformed = (entry for entry in rows[layer] if entry not in row)
            layers.append(PlannedLayer(user, row, (*unformed, *columns[layer])))

    for layer, planned in enumerate(layers):
        if sum(depth > layer for depth in depths) == 1:
            layers[layer] = PlannedLayer(planned.owner, {}, planned.column)
    kept = [layer for layer, planned in enumerate(layers) if planned.entries]
    return Plan(
        placement,
        demand,
        entries,
        caches,
        tuple(layers[layer] for layer in kept),
        tuple(sum(layer < depth for layer in kept) for depth in depths),
        tuple(recovery),
    )


def rounded_plan(plan: Plan, blocklength: int) -> Plan:
    """`plan` built and checked again, from pieces whose rates are multiples of 1/n."""
    return build_plan(rounded_placement(plan.placement, blocklength), plan.demand)


@lru_cache(maxsize=32)
def rounded_placement(placement: Placement, blocklength: int) -> Placement:
    """`placement` in whole bits. That may take a search, whose result serves every demand."""
    return placement.in_bits(blocklength)


def _span(vectors: Sequence[Vector], *known: range) -> Span:
    span = Span()
    for entry in chain(*known):
        span.add(vectors[entry], entry)
    return span


def _recover(
    placement: Placement, demand: Demand, user: int, span: Span, blocks: Blocks
) -> dict[int, Recipe]:
    recipes = {}
    for index, piece in enumerate(placement.pieces):
        if demand[user] in piece.subfile:
            recipe = span.express(blocks.vector((index,)))
            if recipe is None:
                raise InputError(
                    f"scheme: user {user + 1} cannot recover {piece} of file {demand[user]}"
                    f" for demand {list(demand)}; cache it or deliver it"
                )
            recipes[index] = recipe
    return recipes


def _check_cache(placement: Placement, user: int) -> None:
    held = math.fsum(placement.pieces[xor[0]].rate for xor in placement.caches[user])
    if held > placement.network.user_caches[user] * (1 + SLACK) + SLACK:
        raise Impossible(
            f"{placement.network.cache_text()} is too small: the scheme places {held:.12g}"
            f" at user {user + 1}"
        )
