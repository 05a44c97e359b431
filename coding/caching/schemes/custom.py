"""A user's own scheme, as a placement that the plan can check and round like ours.

The scheme is an object with a `name`, a `revision` and these methods:

- ``split(network, subfile)``, optional: the shares into which to cut a subfile.
- ``place(network, pieces)``: for each user, the pieces and XORs of pieces that it caches.
- ``deliver(network, pieces, demand)``: a `Layer` for each layer, in decoding order.

`pieces` maps each subfile of positive rate, such as (1, 3), to its pieces. ``a ^ b`` is an XOR.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from types import MappingProxyType
from typing import Any

from cachecast.coding.caching.demands import Demand
from cachecast.coding.caching.network import (
    SLACK,
    Network,
    Subfile,
    bits_covering,
    bits_within,
    choose,
    subfiles_at,
)
from cachecast.coding.caching.optimize.memory_sharing import check_size
from cachecast.coding.caching.plan.gf2 import Xor
from cachecast.coding.caching.plan.plan import (
    Message,
    Piece,
    Placement,
    Plan,
    PlannedLayer,
    build_plan,
)
from cachecast.phy.input_errors import InputError


@dataclass(frozen=True, kw_only=True)
class Layer:
    """One layer of a delivery: lists of pieces, or of XORs of pieces of one rate (``a ^ b``).

    The weakest user who needs the layer owns it. It must resolve the `column`. The `row` is for
    stronger users, and costs the owner nothing if it can form it from its cache and earlier layers.
    """

    column: Iterable[Piece | frozenset[Piece]] = ()
    row: Iterable[Piece | frozenset[Piece]] = ()


class CustomPlacement:
    """Runs the scheme's `split` and `place`, which never see a demand."""

    cache_split = None

    def __init__(self, network: Network, scheme: Any) -> None:
        self.network, self._scheme = network, scheme
        for method in ("place", "deliver"):
            if not callable(getattr(scheme, method, None)):
                raise self._error(f"it has no method {method}; see docs/extending.md")
        check_size(network, sum(choose(network.files, level) for level in network.levels))
        subfiles = (s for level in network.levels for s in subfiles_at(level, network.files))
        self._library = MappingProxyType(
            {s: self._split(s) for s in filter(network.rate, subfiles)}
        )
        self.pieces = [p for pieces in self._library.values() for p in pieces if p.rate > 0]
        check_size(network, len(self.pieces))
        self._indices = {piece: index for index, piece in enumerate(self.pieces)}
        caches = self._listed(scheme.place(network, self._library), "place")
        if len(caches) != network.users:
            raise self._error(f"place gave {len(caches)} caches; give {network.users}, one a user")
        self.caches = [self._xors(cache, "place") for cache in caches]

    def deliver(self, demand: Demand) -> Sequence[Message]:
        """The scheme's layers."""
        layers = self._listed(self._scheme.deliver(self.network, self._library, demand), "deliver")
        if not all(isinstance(layer, Layer) for layer in layers):
            raise self._error("deliver must give a list of cachecast.Layer(column=..., row=...)")
        return [
            Message(self._xors(layer.row, "deliver"), self._xors(layer.column, "deliver"))
            for layer in layers
        ]

    def in_bits(self, blocklength: int) -> Placement:
        """Each piece rounded down to whole bits."""
        return _RoundedDown(self, blocklength)

    def _split(self, subfile: Subfile) -> tuple[Piece, ...]:
        given = self._scheme.split(self.network, subfile) if hasattr(self._scheme, "split") else [1]
        try:
            shares = [float(share) for share in given]
        except (TypeError, ValueError):
            shares = []
        if not abs(sum(shares) - 1) <= SLACK or min(shares) < -SLACK:
            raise self._error(
                f"split gave {given!r} for subfile {subfile}; give shares of it that are not"
                " negative and add up to 1"
            )
        rate = self.network.rate(subfile)
        return tuple(
            Piece(subfile, f"[{index}]" if len(shares) > 1 else "", rate * share * (share > 1e-13))
            for index, share in enumerate(shares)
        )

    def _xors(self, entries: Any, method: str) -> list[Xor]:
        xors = []
        for entry in self._listed(entries, method):
            terms = list(entry) if isinstance(entry, frozenset) else [entry]
            if not all(isinstance(t, Piece) and (t in self._indices or not t.rate) for t in terms):
                raise self._error(
                    f"{method} gave a {type(entry).__name__} where one of the pieces belongs, or an"
                    " XOR of them; write pieces[subfile][index], and a ^ b"
                )
            rates = [term.rate for term in terms]
            if terms and not math.isclose(min(rates), max(rates), rel_tol=1e-12):
                names = " ⊕ ".join(sorted(f"{term} (rate {term.rate:.13g})" for term in terms))
                raise self._error(f"{method} gave {names}; XOR only pieces of one rate")
            if any(rates):
                xors.append(tuple(sorted(self._indices[term] for term in terms)))
        return xors

    def _listed(self, items: Any, method: str) -> list[Any]:
        if not isinstance(items, Iterable) or isinstance(items, frozenset | str | Mapping):
            raise self._error(f"{method} gave a {type(items).__name__} where a list belongs")
        return list(items)

    def _error(self, problem: str) -> InputError:
        return InputError(f"scheme {self._scheme.name!r}: {problem}")


class _RoundedDown:
    """What rounding leaves of each subfile is one more piece, sent to the weakest who wants it."""

    cache_split = None

    def __init__(self, exact: CustomPlacement, blocklength: int) -> None:
        self.network, self._exact = exact.network, exact
        self.pieces: list[Piece] = []
        self._indices: dict[int, int] = {}
        self._rests: dict[Subfile, int] = {}
        for subfile, own in groupby(enumerate(exact.pieces), lambda pair: pair[1].subfile):
            rest = bits_covering(self.network.rate(subfile), blocklength)
            for index, piece in own:
                if bits := min(bits_within(piece.rate, blocklength), rest):
                    self._indices[index] = len(self.pieces)
                    self.pieces.append(replace(piece, rate=bits / blocklength))
                    rest -= bits
            if rest:
                self._rests[subfile] = len(self.pieces)
                self.pieces.append(Piece(subfile, "[rest]", rest / blocklength))
        self.caches = [self._xors(cache) for cache in exact.caches]

    def deliver(self, demand: Demand) -> Sequence[Message]:
        plan = build_plan(self._exact, demand)
        rests = dict(self._rests)
        messages: list[Message] = []
        for user in self.network.weakest_first:
            own = [self._message(plan, layer) for layer in plan.layers if layer.owner == user]
            own = own or [Message([], [])]
            wanted = [(rests.pop(subfile),) for subfile in list(rests) if demand[user] in subfile]
            messages += [*own[:-1], Message(own[-1].row, [*own[-1].column, *wanted])]
        return messages

    def in_bits(self, blocklength: int) -> Placement:
        return self._exact.in_bits(blocklength)

    def _message(self, plan: Plan, layer: PlannedLayer) -> Message:
        row = self._xors(plan.entries[entry] for entry in layer.row)
        return Message(row, self._xors(plan.entries[entry] for entry in layer.column))

    def _xors(self, xors: Iterable[Xor]) -> list[Xor]:
        kept = (tuple(self._indices[i] for i in xor if i in self._indices) for xor in xors)
        return [xor for xor in kept if xor]
