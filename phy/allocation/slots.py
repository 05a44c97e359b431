"""TDMA: each layer in a time slot of its own, with its length and power chosen for the code.

The layers do not interfere, so each slot's energy depends on its own length alone. Symbols move
between slots, in ever smaller steps, for as long as that lowers the total energy.
"""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cachecast.phy.allocation.error_budget import BudgetSplit
from cachecast.phy.allocation.layer_power import LayerPower, LayerProblem
from cachecast.phy.broadcast import Broadcast, LayerShape
from cachecast.phy.code_interface import Predictor
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.design import Design
from cachecast.phy.input_errors import Impossible
from cachecast.phy.theory.asymptotic import asymptotic_slots, layer_listeners

#: The first and the last step, as shares of the blocklength. A finer one would gain nothing.
_FIRST_STEP, _LAST_STEP = 1 / 16, 1 / 1024


@dataclass(eq=False)
class SlotSplit(BudgetSplit):
    """A `BudgetSplit` that also shares out the time, unless it is given a `layout`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._first_step = _FIRST_STEP
        kept = self.layout.broadcast.slot_lengths if self.layout else None
        self._set_slots(kept or first_slots(self._broadcast, self.code))

    @property
    def starts_far_off(self) -> bool:
        """Short slots start far from their best lengths."""
        return self.layout is None

    def choose_levels(self, log_budget: float) -> None:
        """A slot's constellation harms no other layer, so each takes the one best for itself."""

    def spend(self, log_budget: float) -> Design:
        found, blocklength = super().spend(log_budget), sum(self._slots)
        powers = (p * slot / blocklength for p, slot in zip(found.powers, self._slots, strict=True))
        return replace(found, powers=tuple(powers))

    def balance(self, log_budget: float) -> None:
        """Move the slots and the shares towards those that need the least total energy."""
        super().balance(log_budget)
        if self.layout is None:
            self._set_slots(_best_slots(self._energies(log_budget), self._slots, self._first_step))
            # Any later call finds the slots nearly right already.
            self._first_step = _FIRST_STEP / 8
            super().balance(log_budget)

    def layerings(self, log_budget: float) -> list[tuple[int, ...]]:
        """A few good layerings, if this one is per-user.

        Two neighbours merge into the sum of their slots and of their shares. The pair that saves
        most is merged, again and again, and the layerings around the cheapest one are returned.
        """
        self.balance(log_budget)
        count = len(self._slots)

        @functools.cache
        def energy(start: int, stop: int) -> float:
            merged = self.per_user.merged([*range(start + 1), *range(stop, count)])
            log_share = log_budget + float(np.logaddexp.reduce(self._log_shares[start:stop]))
            return self._energy(merged, start, sum(self._slots[start:stop]), log_share)[0]

        edges, layerings, totals = list(range(count + 1)), [self.starts], [0.0]
        while len(edges) > 2:
            triples = zip(edges, edges[1:], edges[2:], strict=False)
            extra, middle = min(
                (energy(a, c) - energy(a, b) - energy(b, c), b) for a, b, c in triples
            )
            if extra == math.inf:
                break
            edges.remove(middle)
            layerings.append(tuple(edges[:-1]))
            totals.append(totals[-1] + extra)
        best = totals.index(min(totals))
        return layerings[max(best - 1, 0) : best + 2]

    def _set_slots(self, slots: tuple[int, ...]) -> None:
        self._slots, self._broadcast = slots, self._broadcast.in_slots(slots)

    def _log_prices(self) -> list[float]:
        return [math.log(slot) for slot in self._slots]

    def _energies(self, log_budget: float) -> Callable[[int, int], float]:
        """The energy that a layer needs in a slot of some length, at its present share."""
        latest = {layer: found for layer, (_, found) in self._solved.items()}

        @functools.cache
        def energy(layer: int, length: int) -> float:
            log_share, guess = log_budget + self._log_shares[layer], latest.get(layer)
            needed, found = self._energy(self._broadcast, layer, length, log_share, guess)
            if found is not None:
                latest[layer] = found
            return needed

        return energy

    def _energy(
        self,
        broadcast: Broadcast,
        layer: int,
        length: int,
        log_share: float,
        guess: LayerPower | None = None,
    ) -> tuple[float, LayerPower | None]:
        """The energy is inf if the code cannot fit the layer into so many symbols."""
        if not _fits(self.code, broadcast.shapes[layer], length):
            return math.inf, None
        slotted = broadcast.in_slots([length] * len(broadcast.shapes))
        problem = LayerProblem(self.code, slotted, layer, (), self._log_weights, rough=True)
        found = problem.solve(log_share, guess)
        return length * found.power, found


def first_slots(broadcast: Broadcast, code: Predictor) -> tuple[int, ...]:
    """Whole slots near the asymptotic ones. Raises `Impossible` if the layers do not fit."""
    shapes, blocklength = broadcast.shapes, broadcast.shapes[0].blocklength
    lengths = range(blocklength + 1)
    least = [bisect.bisect(lengths, False, key=functools.partial(_fits, code, s)) for s in shapes]
    if sum(least) > blocklength:
        raise Impossible(
            f'access = "tdma" needs slots of at least {least} symbols for this code, and '
            f"blocklength = {blocklength} is too short for them; raise blocklength or levels, "
            "or lower subfile_rates"
        )
    needs = [broadcast.layers(user) for user in range(len(broadcast.noise))]
    rows = [shape.row_bits / blocklength for shape in shapes]
    columns = [shape.column_bits / blocklength for shape in shapes]
    layers = layer_listeners(broadcast.noise, broadcast.owners, needs, rows, columns)
    spare = np.maximum(np.array(asymptotic_slots(layers)[0]) * blocklength - least, 0) + 1e-9
    edges = np.rint(np.cumsum(spare) / spare.sum() * (blocklength - sum(least)))
    return tuple((least + np.diff(edges, prepend=0).astype(int)).tolist())


def slots_for_shares(
    broadcast: Broadcast, code: Predictor, criterion: Criterion, shares: Sequence[float]
) -> tuple[int, ...]:
    """The slots in which given shares of the power need the least of it, for 1% errors on AWGN."""
    log_weights, layers = criterion.log_strictness(len(broadcast.noise)), len(shares)
    steepness = math.sqrt(broadcast.shapes[0].blocklength)

    @functools.cache
    def log_need(layer: int, length: int) -> float:
        """ln of the frame's energy at which a layer keeps to its part of the errors."""
        if not _fits(code, broadcast.shapes[layer], length):
            return math.inf
        problem = LayerProblem(code, broadcast.in_slots([length] * layers), layer, (), log_weights)
        return math.log(length * problem.solve(math.log(1e-2 / layers)).power / shares[layer])

    def errors(log_energy: float, layer: int, length: int) -> float:
        """Roughly, a layer's errors at this energy: they fall as its power to the √n."""
        return math.exp(min(steepness * (log_need(layer, length) - log_energy), 700))

    slots, before = first_slots(broadcast, code), None
    while slots != before:
        at_most = functools.partial(errors, max(map(log_need, range(layers), slots)))
        slots, before = _best_slots(at_most, slots, _FIRST_STEP), slots
    return slots


def _fits(code: Predictor, shape: LayerShape, length: int) -> bool:
    try:
        return length > 0 and bool(code.variants(replace(shape, blocklength=length), -5.0))
    except Impossible:
        return False


def _best_slots(
    energy: Callable[[int, int], float], start: Sequence[int], first_step: float
) -> tuple[int, ...]:
    """Slots of the same total length whose energies have a sum that no single move lowers."""
    slots, blocklength, layers = list(start), sum(start), range(len(start))

    def cost(layer: int, change: int) -> float:
        return energy(layer, slots[layer] + change) - energy(layer, slots[layer])

    def make_best_move(moves: list[tuple[int, int, int]]) -> bool:
        """A move is the layer that gains symbols, the one that loses them, and their number."""
        priced = [(cost(to, count) + cost(of, -count), to, of, count) for to, of, count in moves]
        extra, to, of, count = min(priced, default=(0.0, 0, 0, 0))
        if extra < 0:
            slots[to], slots[of] = slots[to] + count, slots[of] - count
        return extra < 0

    step = _power_of_two_below(max(int(first_step * blocklength), 1))
    while step >= max(_LAST_STEP * blocklength, 1):
        while make_best_move([(to, of, step) for to in layers for of in layers if to != of]):
            pass
        step //= 2
    # Many codes are at their best at a power of two, which even steps can pass over.
    for to in layers:
        below = _power_of_two_below(slots[to])
        changes = below - slots[to], 2 * below - slots[to]
        make_best_move([(to, of, count) for of in layers if of != to for count in changes])
    return tuple(slots)


def _power_of_two_below(number: int) -> int:
    """The largest power of two that is at most `number`."""
    return 1 << (number.bit_length() - 1)
