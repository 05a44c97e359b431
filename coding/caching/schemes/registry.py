"""From a scheme's name, or a user's own scheme, to its plan for a demand or for the worst one."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import Any, Literal

import numpy as np

from cachecast.coding.caching.demands import (
    MAX_DEMANDS,
    MAX_UNEVEN_USERS,
    Demand,
    all_demands,
    costly_demands,
    count_demands,
    demands_led_by,
    leaders_of,
    weakest_led_demands,
)
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.optimize.memory_sharing import MemorySharing
from cachecast.coding.caching.optimize.part_sizes import Costs, PowerRecursion
from cachecast.coding.caching.plan.plan import Plan, build_plan
from cachecast.coding.caching.schemes.custom import CustomPlacement
from cachecast.coding.caching.schemes.hybrid import Aligned, hybrid_placement
from cachecast.coding.caching.schemes.piggyback import (
    UnequalPiggyback,
    check_limit,
    piggyback_placement,
)
from cachecast.coding.caching.schemes.superposition import (
    ignorant_placement,
    superposition_placement,
)
from cachecast.phy.input_errors import Impossible, InputError
from cachecast.phy.kernels.arrays import Floats

SCHEMES = ("piggyback", "superposition", "ignorant", "hybrid")
#: The schemes that give every user the same size of cache, and so use the smallest.
EQUAL_CACHE_SCHEMES = ("superposition", "ignorant")
#: Powers this close are a tie, which goes to the demand for the most files.
_TIE = 1e-8
#: A user's own scheme is tried on every demand if there are at most this many. Otherwise a sample
#: of them shows whether it treats all files alike.
_EVERY_DEMAND, _SAMPLED_DEMANDS = 1024, 64


@dataclass(frozen=True)
class _Own:
    """A user's scheme as a key: it need not be hashable, and may be changed between calls."""

    scheme: Any = field(compare=False)
    state: tuple[int, str]


def make_plan(
    network: Network,
    scheme: Any,
    demand: Demand | Literal["worst", "hardest"],
    cache_split: tuple[float, ...] | None = None,
) -> Plan:
    """The checked plan of `scheme` for `demand`, a file per user counted from 1.

    The placement depends on the network, the scheme and `cache_split` (superposition's π) alone.
    A demand given as a word is the worst as n → ∞. Recent plans are remembered.
    """
    if not isinstance(demand, str) and (
        len(demand) != network.users or not all(1 <= file <= network.files for file in demand)
    ):
        raise Impossible(
            f"demand = {list(demand)} does not fit; give a file from 1 to {network.files} for each"
            f" of the {network.users} users"
        )
    if not isinstance(scheme, str):
        scheme = _Own(scheme, (id(scheme), repr((scheme, getattr(scheme, "__dict__", None)))))
    return _plan(network, scheme, demand, cache_split if scheme == "superposition" else None)


@lru_cache(maxsize=32)
def _plan(
    network: Network, scheme: str | _Own, demand: Demand | str, split: tuple[float, ...] | None
) -> Plan:
    placement = _placement(network, scheme, split)
    if not isinstance(demand, str):
        return build_plan(placement, demand)
    if isinstance(placement, CustomPlacement):
        return _worst_custom_plan(placement)
    if scheme == "hybrid" and any(network.user_caches):
        return worst_plan(placement, costly_demands(network.files, network.users))
    candidates = weakest_led_demands(network.files, network.users)
    # Without GROUP, more distinct requests never cost less.
    return worst_plan(placement, candidates if scheme == "superposition" else candidates[:1])


@lru_cache(maxsize=32)
def _placement(
    network: Network, scheme: str | _Own, split: tuple[float, ...] | None
) -> MemorySharing | CustomPlacement:
    if scheme in SCHEMES and scheme != "piggyback":
        network.check_equal_subfiles(f'scheme = "{scheme}"')
    match scheme:
        case _Own():
            return CustomPlacement(network, scheme.scheme)
        case "piggyback" if network.subfiles:
            check_limit(network)
            return CustomPlacement(network, UnequalPiggyback())
        case "piggyback":
            return piggyback_placement(network)
        case "superposition":
            return superposition_placement(network.with_smallest_cache(), split)
        case "ignorant":
            return ignorant_placement(network.with_smallest_cache())
        case "hybrid":
            return hybrid_placement(network)
    raise InputError(f"scheme = {scheme!r} is unknown; choose from {', '.join(SCHEMES)}")


def worst_plan(placement: MemorySharing, candidates: tuple[Demand, ...]) -> Plan:
    """The costliest plan. `candidates` are in the paper's order of users, and hold the worst.

    Counting gives an upper bound, which a plan falls short of only where a user can stop early. So
    plans are built from the highest bound down, and the first is nearly always the last.
    """
    network = placement.network
    bounds = np.zeros(len(candidates))
    if placement.rates and len(candidates) > 1:
        candidates, bounds = _bounds(placement, candidates)
    order = network.weakest_first
    worst = None
    while True:
        index = int(np.argmax(bounds >= bounds.max() * (1 - _TIE)))
        bounds[index] = -1
        demand = tuple(candidates[index][order.index(user)] for user in range(network.users))
        plan = build_plan(placement, demand)
        if worst is None or plan.asymptotic_power > worst.asymptotic_power * (1 + _TIE):
            worst = plan
        if bounds.max() <= worst.asymptotic_power * (1 + 2 * _TIE):
            return worst


def _worst_custom_plan(placement: CustomPlacement) -> Plan:
    """The costliest plan, from building them all, or all up to renaming files if that is enough."""
    files, users = placement.network.files, placement.network.users
    _check_demand_count(files, users)
    demands = sorted(all_demands(files, users), key=max, reverse=True)
    if (
        placement.network.subfiles
        or files**users <= _EVERY_DEMAND
        or not _treats_files_alike(placement)
    ):
        if files**users > MAX_DEMANDS:
            raise Impossible(
                f'demand = "worst": the scheme or the subfiles favour some files, so all {files}^'
                f"{users} demands must be tried, and the limit is {MAX_DEMANDS:,}; give a demand"
            )
        demands += product(range(1, files + 1), repeat=users)
    plans = (build_plan(placement, demand) for demand in dict.fromkeys(demands))
    worst = next(plans)
    for plan in plans:
        if plan.asymptotic_power > worst.asymptotic_power * (1 + _TIE):
            worst = plan
    return worst


def _treats_files_alike(placement: CustomPlacement) -> bool:
    """Whether renaming the files leaves the power of some random demands as it is."""
    network = placement.network
    shape = _SAMPLED_DEMANDS, network.users
    for demand in np.random.default_rng(0).integers(1, network.files + 1, shape).tolist():
        order = list(dict.fromkeys(demand))
        renamed = tuple(order.index(file) + 1 for file in demand)
        one, other = (build_plan(placement, d).asymptotic_power for d in (tuple(demand), renamed))
        if not math.isclose(one, other, rel_tol=_TIE):
            return False
    return True


def _check_demand_count(files: int, users: int) -> None:
    """Refuse a search that would have to try too many demands."""
    if count_demands(files, users) > MAX_DEMANDS:
        raise Impossible(
            f'demand = "worst": this scheme must be tried on every demand, and {files} files and'
            f" {users} users have over the limit of {MAX_DEMANDS:,}; give a demand"
        )


def _bounds(
    placement: MemorySharing, demands: tuple[Demand, ...]
) -> tuple[tuple[Demand, ...], Floats]:
    """The demands to try, and the most power that each can need."""
    network = placement.network
    if _incomplete_parts(placement):
        _check_demand_count(network.files, network.users)
        demands = tuple(dict.fromkeys([*demands, *all_demands(network.files, network.users)]))
    log_powers = PowerRecursion(network).log_power(counted_rates(placement, demands))
    with np.errstate(over="ignore"):
        return demands, max(network.noise) * np.expm1(log_powers)


def counted_rates(placement: MemorySharing, demands: tuple[Demand, ...]) -> Floats:
    """``[demands, 2, K]``: the most that each user's column, and its whole layer, can carry."""
    users, counted = placement.network.users, demands
    if users > MAX_UNEVEN_USERS:
        # Only the leaders then matter.
        counted = tuple(next(demands_led_by(leaders_of(demand), users)) for demand in demands)
    numbers = {demand: number for number, demand in enumerate(dict.fromkeys(counted))}
    sent = Costs.of(list(placement.rates), tuple(numbers)).sent
    rates: Floats = sent @ np.array(list(placement.rates.values()))
    rates = rates[[numbers[demand] for demand in counted]]
    for part in _incomplete_parts(placement):
        rates += placement.rates[part] * np.array([part.count_missed(d) for d in demands])[:, None]
    return rates


def _incomplete_parts(placement: MemorySharing) -> list[Aligned]:
    return [part for part in placement.rates if isinstance(part, Aligned) and part.may_miss]
