"""The hybrid scheme: piggyback on part of the cache and aligned delivery on the rest."""

from functools import lru_cache, partial

import numpy as np

from cachecast.coding.caching.aligned import Aligned
from cachecast.coding.caching.costs import Costs, Ladder
from cachecast.coding.caching.demands import MAX_UNEVEN_USERS, costly_demands
from cachecast.coding.caching.mixing import Mixer
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.parts import Mixture, Part, check_search_size
from cachecast.coding.caching.piggyback import (
    Coded,
    Uncached,
    piggyback_applies,
    piggyback_placement,
)
from cachecast.coding.caching.rounding import round_to_bits, subfile_bits
from cachecast.coding.caching.uneven import uneven_parts
from cachecast.phy.arrays import Floats


def hybrid_placement(network: Network) -> Mixture:
    """The mix that needs the least power for its worst demand, or piggyback if that is as good."""
    if network.cache == 0 or not network.levels:
        return piggyback_placement(Network(network.subfile_rates, network.noise))
    check_search_size(network)
    parts, costs = _menu(network.files, network.users, network.levels)
    mix = Mixer(network, costs).best()
    sizes = mix.sizes
    if piggyback_applies(network):
        piggyback = piggyback_placement(network).rates
        simpler = np.array([piggyback.get(part, 0.0) for part in parts])
        if Ladder(network).log_power(costs.sent @ simpler).max() <= mix.log_power * (1 + 1e-10):
            sizes = simpler
    rates = dict(zip(parts, sizes.tolist(), strict=True))
    return Mixture(network, rates, partial(_whole_bits, network, sizes))


@lru_cache(maxsize=8)
def _menu(files: int, users: int, levels: tuple[int, ...]) -> tuple[list[Part], Costs]:
    """The parts to choose from, and their costs."""
    parts: list[Part] = []
    for level in levels:
        parts.append(Uncached(files, users, level))
        if files - level < users:
            parts.append(Coded(files, users, level))
        if users <= MAX_UNEVEN_USERS:
            parts += uneven_parts(files, users, level)
        else:
            parts += (Aligned(files, users, level, copies) for copies in range(1, users + 1))
    return parts, Costs.of(parts, costly_demands(files, users))


def _whole_bits(network: Network, sizes: Floats, blocklength: int) -> dict[Part, int]:
    parts, costs = _menu(network.files, network.users, network.levels)
    bits = round_to_bits(network, costs, sizes, subfile_bits(network, blocklength), blocklength)
    return dict(zip(parts, bits.tolist(), strict=True))
