"""The hybrid scheme: piggyback on part of the cache and aligned delivery on the rest."""

from functools import lru_cache, partial

import numpy as np

from cachecast.coding.caching.demands import MAX_UNEVEN_USERS, costly_demands
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.optimize.costs import Costs, PowerRecursion
from cachecast.coding.caching.optimize.memory_sharing import MemorySharing, Part, check_search_size
from cachecast.coding.caching.optimize.part_sizes import SizeOptimizer
from cachecast.coding.caching.optimize.rounding import round_to_bits, subfile_bits
from cachecast.coding.caching.schemes.aligned import Aligned, uneven_parts
from cachecast.coding.caching.schemes.piggyback import (
    Coded,
    Uncached,
    piggyback_applies,
    piggyback_placement,
)
from cachecast.coding.caching.schemes.superposition import best_cache_split, share_memory
from cachecast.phy.kernels.arrays import Floats


def hybrid_placement(network: Network) -> MemorySharing:
    """The sharing of memory that needs the least power for its worst demand."""
    if not any(network.user_caches) or not network.levels:
        return piggyback_placement(Network(network.subfile_rates, network.noise))
    check_search_size(network)
    parts, costs = _candidate_parts(network.files, network.users, network.levels)
    # The paper's placements are candidates too, and they win a tie with the solver's.
    found = [SizeOptimizer(network, costs).best().sizes, _even_sizes(network, parts)]
    if piggyback_applies(network):
        piggyback = piggyback_placement(network).rates
        found.append(np.array([piggyback.get(part, 0.0) for part in parts]))
    powers = (
        PowerRecursion(network).log_power(np.tensordot(found, costs.sent, (-1, -1))).max(axis=1)
    )
    sizes = found[np.flatnonzero(powers <= powers.min() * (1 + 1e-10))[-1]]
    rates = dict(zip(parts, sizes.tolist(), strict=True))
    return MemorySharing(network, rates, partial(_whole_bits, network, sizes))


@lru_cache(maxsize=8)
def _candidate_parts(files: int, users: int, levels: tuple[int, ...]) -> tuple[list[Part], Costs]:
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


def _even_sizes(network: Network, parts: list[Part]) -> Floats:
    """Superposition's best placement, which aligned delivery serves at no greater cost."""
    network = network.with_smallest_cache()
    rates = share_memory(network, best_cache_split(network))
    by_shape = {(part.level, part.copies, part.width): rate for part, rate in rates.items()}
    sizes = np.zeros(len(parts))
    for index, part in enumerate(parts):
        if not isinstance(part, Coded):
            copies = part.copies if isinstance(part, Aligned) else 0
            sizes[index] = by_shape.get((part.level, copies, part.width), 0)
    return sizes


def _whole_bits(network: Network, sizes: Floats, blocklength: int) -> dict[Part, int]:
    parts, costs = _candidate_parts(network.files, network.users, network.levels)
    bits = round_to_bits(network, costs, sizes, subfile_bits(network, blocklength), blocklength)
    return dict(zip(parts, bits.tolist(), strict=True))
