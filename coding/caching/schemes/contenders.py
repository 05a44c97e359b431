"""The demands that may be the hardest for a placement, from the sizes of their layers alone.

A demand is *covered* by another if its layers map, in order, to layers of the other that have no
fewer bits, and that each of its listeners decodes with no fewer bits unknown. Its messages can then
be padded and sent in the other's codewords, so whatever power serves the other serves it too.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from cachecast.coding.caching.demands import (
    MAX_DEMANDS,
    Demand,
    all_demands,
    count_demands,
    weakest_led_demands,
)
from cachecast.coding.caching.optimize.memory_sharing import MemorySharing
from cachecast.coding.caching.optimize.part_sizes import PowerRecursion
from cachecast.coding.caching.plan.plan import Plan, build_plan, rounded_placement
from cachecast.coding.caching.schemes.piggyback import Uncached
from cachecast.coding.caching.schemes.registry import counted_rates
from cachecast.phy.kernels.arrays import Floats

#: ``[layers, users + 1]``: the bits that each user must resolve, or −1 if it does not decode the
#: layer, and last the layer's bits. Users are in the paper's order, weakest first.
Loads = Floats

#: Limits the comparison to about a second. A plan costs its pieces times its users, and one that
#: goes on to be designed `_DESIGN_WORK` times the cube of its users.
_MOST_WORK, _DESIGN_WORK = 400_000, 20


def covers(hard: Loads, easy: Loads, *, same_bits: bool = False) -> bool:
    """Whether `easy` is covered by `hard`; with `same_bits`, by layers that need no padding."""
    left = iter(hard)
    return all(
        any((layer <= own).all() and (layer[-1] == own[-1] or not same_bits) for own in left)
        for layer in easy
    )


@lru_cache(maxsize=128)
def contenders(
    worst: Plan, blocklength: int, *, slotted: bool, use_row: bool, same_bits: bool
) -> tuple[dict[Demand, Loads], bool]:
    """The demands that no earlier one covers, from that of `worst`, and whether all were tried.

    Counting gives an upper bound on a demand's loads, so most demands need no plan.
    """
    network, placement = worst.network, rounded_placement(worst.placement, blocklength)
    order = network.weakest_first

    def planned(demand: Demand) -> Loads:
        plan = build_plan(placement, demand)
        needs = plan.needed_layers if slotted else [range(depth) for depth in plan.depths]
        rows, columns = np.array([plan.row_rates, plan.column_rates]) * blocklength
        hears = [[layer in needs[user] for user in order] for layer in range(len(rows))]
        owns = np.equal.outer(plan.owners, order)
        return _loads(columns, rows + columns, np.reshape(hears, owns.shape), owns & use_row)

    def is_covered(loads: Loads) -> bool:
        return any(covers(each, loads, same_bits=same_bits) for each in found.values())

    found = {worst.demand: planned(worst.demand)}
    if isinstance(placement, MemorySharing):
        if not slotted and all(isinstance(part, Uncached) for part in placement.rates):
            # Under piggyback coding the i-th file asked for always brings the same bits, and with
            # distinct files every user from the i-th on decodes them.
            return found, True
        is_complete = count_demands(network.files, network.users) <= MAX_DEMANDS
        bounds = _counted(placement, blocklength, every=is_complete, use_row=use_row)
    else:
        # A scheme of the user's own may favour some files.
        alike = count_demands(network.files, network.users, alike=False) > MAX_DEMANDS
        demands = all_demands(network.files, network.users, alike=alike)
        is_complete = True
        bounds = ((None, [each]) for each in sorted(demands, key=lambda d: -len(set(d))))
    work = 0
    for bound, demands in bounds:
        for demand in demands:
            if bound is not None and is_covered(bound):
                break
            if demand in found:
                continue
            work += len(placement.pieces) * network.users
            if work + _DESIGN_WORK * network.users**3 * len(found) > _MOST_WORK:
                return found, False
            if not is_covered(loads := planned(demand)):
                found[demand] = loads
    return found, is_complete


def _counted(
    placement: MemorySharing, blocklength: int, *, every: bool, use_row: bool
) -> Iterator[tuple[Loads | None, list[Demand]]]:
    """Each bound on the loads, with the demands that have it, from the most power as n → ∞."""
    network = placement.network
    files, users, order = network.files, network.users, network.weakest_first
    demands = all_demands(files, users) if every else list(weakest_led_demands(files, users))
    demands.sort(key=max, reverse=True)
    if not placement.rates:
        return
    rates = counted_rates(placement, tuple(demands))
    powers = PowerRecursion(network).log_power(rates).round(9)
    groups: dict[bytes, list[int]] = {}
    for index in np.argsort(-powers, kind="stable"):
        groups.setdefault(rates[index].tobytes(), []).append(index)
    ranks, hears = np.argsort(order), np.tri(users, dtype=bool).T
    for group in groups.values():
        columns, messages = rates[group[0]] * blocklength
        # Nobody but its owner decodes the last user's layer, so its row is not sent.
        messages[-1] = columns[-1]
        loads = _loads(columns, messages, hears, np.eye(users, dtype=bool) & use_row)
        yield loads[loads[:, -1] > 0], [tuple(demands[i][rank] for rank in ranks) for i in group]


def _loads(columns: Floats, messages: Floats, hears: np.ndarray, knows_row: np.ndarray) -> Loads:
    unknown = np.where(knows_row, columns[:, None], messages[:, None])
    return np.column_stack([np.where(hears, unknown, -1), messages]).round()
