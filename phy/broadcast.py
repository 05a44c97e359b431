"""The layers of one frame, how they share it, and the users who decode them."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple


@dataclass(frozen=True)
class LayerShape:
    """A codebook of 2^row_bits × 2^column_bits words, each of `blocklength` real symbols."""

    blocklength: int
    row_bits: int
    column_bits: int

    @property
    def bits(self) -> int:
        """Length of the layer's message: the row, then the column."""
        return self.row_bits + self.column_bits


@dataclass(frozen=True)
class Listener:
    """A user who decodes a layer: its noise variance ν = 1/h², and whether it holds the row."""

    noise: float
    knows_row: bool
    #: Over several fades, each level of a constellation has an equivalent noise of its own.
    level_noises: tuple[float, ...] = ()

    def unknown_bits(self, shape: LayerShape) -> int:
        """The bits that this user must resolve."""
        return shape.column_bits if self.knows_row else shape.bits


class Slot(NamedTuple):
    """Some symbols of the frame, and the layers that are superposed on them."""

    layers: range
    symbols: slice

    @property
    def length(self) -> int:
        return int(self.symbols.stop - self.symbols.start)


@dataclass(frozen=True)
class Superposed:
    """The paper's access. All layers share the frame, and a user cancels them one by one."""

    def decoded_layers(self, user: int, depth: int) -> Sequence[int]:
        """The layers that `user` decodes, if it needs none from the number `depth` on."""
        return range(depth)

    def sharing(self, layer: int, layers: int) -> range:
        """Of so many layers, those that are sent in the same symbols as `layer`."""
        return range(layers)

    def merged(self, starts: Sequence[int]) -> "Superposed":
        """The same access after `Broadcast.merged`."""
        return self


@dataclass(frozen=True)
class Slotted:
    """TDMA. Each layer has a time slot of its own, and a user decodes only those that it needs."""

    #: Per user, the layers that its file needs.
    needs: tuple[tuple[int, ...], ...]

    def decoded_layers(self, user: int, depth: int) -> Sequence[int]:
        return self.needs[user]

    def sharing(self, layer: int, layers: int) -> range:
        return range(layer, layer + 1)

    def merged(self, starts: Sequence[int]) -> "Slotted":
        merged = ({bisect_right(starts, layer) - 1 for layer in layers} for layers in self.needs)
        return Slotted(tuple(tuple(sorted(layers)) for layers in merged))


Access = Superposed | Slotted


@dataclass(frozen=True)
class Broadcast:
    """Who decodes what. Users count from 0 in the study's order, layers in decoding order.

    User k needs no layer from the number `depths[k]` on. `owners[i]` is the weakest user who
    decodes layer i; it alone holds the row, and uses it if `use_row`. Until `in_slots` has shared
    out the frame, every layer has the frame's blocklength.
    """

    noise: tuple[float, ...]
    shapes: tuple[LayerShape, ...]
    owners: tuple[int, ...]
    depths: tuple[int, ...]
    use_row: bool = True
    access: Access = Superposed()

    @property
    def slots(self) -> list[Slot]:
        """The frame's slots, in the order of time. Superposed layers have one."""
        groups = list(dict.fromkeys(map(self._sharing, range(len(self.shapes)))))
        edges = accumulate((self.shapes[group[0]].blocklength for group in groups), initial=0)
        return list(map(Slot, groups, (slice(*ends) for ends in pairwise(edges))))

    @property
    def slot_lengths(self) -> tuple[int, ...] | None:
        """The lengths that `in_slots` gave; None for superposed layers."""
        is_slotted = self.shapes and isinstance(self.access, Slotted)
        return tuple(shape.blocklength for shape in self.shapes) if is_slotted else None

    @property
    def frame_length(self) -> int:
        """The real symbols of all the slots."""
        return sum(slot.length for slot in self.slots)

    def symbols(self, layer: int) -> slice:
        """The symbols of the frame that `layer` is sent in."""
        return next(slot.symbols for slot in self.slots if layer in slot.layers)

    def earlier_layers(self, layer: int) -> range:
        """The layers that share this one's symbols, and are cancelled before it is decoded."""
        return range(self._sharing(layer).start, layer)

    def interferers(self, layer: int) -> range:
        """The layers that share this one's symbols, and are still there when it is decoded."""
        return range(layer + 1, self._sharing(layer).stop)

    def _sharing(self, layer: int) -> range:
        return self.access.sharing(layer, len(self.shapes))

    def layers(self, user: int) -> Sequence[int]:
        """The layers that `user` decodes, in order."""
        return self.access.decoded_layers(user, self.depths[user])

    def users(self, layer: int) -> tuple[int, ...]:
        """The users who decode `layer`: its owner, then the others from the weakest."""
        users = (user for user in range(len(self.noise)) if layer in self.layers(user))
        return tuple(sorted(users, key=lambda k: (k != self.owners[layer], -self.noise[k])))

    def listener(self, layer: int, user: int) -> Listener:
        """What `user` brings to `layer`."""
        return Listener(self.noise[user], self.use_row and user == self.owners[layer])

    def listeners(self, layer: int) -> tuple[Listener, ...]:
        """What each of `users(layer)` brings to it, in that order."""
        return tuple(self.listener(layer, user) for user in self.users(layer))

    def in_slots(self, lengths: Sequence[int] | None) -> "Broadcast":
        """The same layers, each with the blocklength of its time slot, if it has one."""
        if not lengths:
            return self
        shapes = zip(self.shapes, lengths, strict=True)
        return replace(
            self, shapes=tuple(LayerShape(n, s.row_bits, s.column_bits) for s, n in shapes)
        )

    def merged(self, starts: Sequence[int]) -> "Broadcast":
        """The same messages in fewer layers, each from one of `starts` (0, …) up to the next.

        A merged layer keeps its first owner and that owner's row. All else in it is column.
        """
        shapes = []
        for start, stop in pairwise([*starts, len(self.shapes)]):
            first = self.shapes[start]
            bits = sum(shape.bits for shape in self.shapes[start:stop])
            shapes.append(replace(first, column_bits=bits - first.row_bits))
        return replace(
            self,
            access=self.access.merged(starts),
            shapes=tuple(shapes),
            owners=tuple(self.owners[start] for start in starts),
            depths=tuple(bisect_left(starts, depth) for depth in self.depths),
        )
