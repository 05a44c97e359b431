"""From a scheme's name, or a user's own scheme, to a plan."""

from functools import lru_cache
from typing import Any, Literal

from cachecast.coding.caching.demands import Demand
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.piggyback import piggyback_placement
from cachecast.coding.caching.plan import Plan, check_plan
from cachecast.phy.errors import Impossible

SCHEMES = ("piggyback", "superposition", "ignorant", "hybrid")


@lru_cache(maxsize=64)
def make_plan(
    network: Network,
    scheme: Any,
    demand: Demand | Literal["worst"],
    cache_split: tuple[float, ...] | None = None,
) -> Plan:
    """The checked plan of `scheme` for `demand`, a file per user counted from 1."""
    if scheme != "piggyback":
        raise Impossible(f"scheme = {scheme!r} is not available; use piggyback")
    if isinstance(demand, str):
        order = network.weakest_first
        demand = tuple(min(order.index(user) + 1, network.files) for user in range(network.users))
    return check_plan(piggyback_placement(network), demand)
