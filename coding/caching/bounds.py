"""The paper's closed forms for the worst demand as n → ∞. Each is `inf` if it overflows."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from cachecast.coding.caching.network import Network, choose
from cachecast.coding.caching.optimize.memory_sharing import overlaps
from cachecast.coding.caching.optimize.part_sizes import Costs, SizeOptimizer
from cachecast.coding.caching.schemes.piggyback import piggyback_applies
from cachecast.coding.caching.schemes.registry import make_plan
from cachecast.phy.theory.asymptotic import asymptotic_layer_powers, required_snr


def layered_power(network: Network, columns: Sequence[float], rows: Sequence[float] = ()) -> float:
    """The power of a layer for each of the weakest users, which all stronger users decode too."""
    layers = len(columns)
    depths = [min(user + 1, layers) for user in range(network.users)]
    noise = sorted(network.noise, reverse=True)
    try:
        power = math.fsum(
            asymptotic_layer_powers(noise, range(layers), depths, rows or [0.0] * layers, columns)
        )
    except OverflowError:
        return math.inf
    return power if math.isfinite(power) else math.inf


@functools.lru_cache(64)
def lower_bound(network: Network) -> float:
    """Theorem 1, in which layer k carries max(H_k − M, 0).

    It is a converse for every placement, coded ones too: docs/bounds.md has the proof. With unequal
    caches it is the largest value over the subsets of the users, where a subset's j-th weakest
    member u has the rate max(H_j − M_u, 0). Files that differ are also tried in every order.
    """
    if network.has_equal_caches and not network.subfiles:
        return layered_power(network, _uncached_rates(network))

    @functools.cache
    def power(users: tuple[int, ...], known: frozenset[int]) -> float:
        """The most that these users need, if weaker ones have asked for the `known` files."""
        if not users:
            return 0.0
        user, most = users[0], power(users[1:], known)
        files = [file for file in range(1, network.files + 1) if file not in known]
        for file in files if network.subfiles else files[:1]:
            if (rate := network.new_rate(file, known) - network.user_caches[user]) > 0:
                later = power(users[1:], known | {file})
                most = max(most, later + required_snr(rate) * (network.noise[user] + later))
        return most

    return power(network.weakest_first, frozenset())


def piggyback_power(network: Network) -> float | None:
    """Theorem 3, which the piggyback scheme meets exactly. None above its cache limit."""
    if not piggyback_applies(network):
        return None
    if network.subfiles:
        return make_plan(network, "piggyback", "worst").asymptotic_power
    columns = _uncached_rates(network)
    return layered_power(network, columns, network.ordered_caches[: len(columns)])


def superposition_bound(network: Network) -> float:
    """Theorem 2 at its best cache split: achievable, and often far above what its scheme needs.

    It charges every group for ⌈Ne/r⌉ + 1 leaders, who are the weakest users.
    """
    network.check_equal_subfiles("Theorem 2")
    if not network.levels:
        return 0.0
    files, users = network.files, network.users
    copies = np.arange(users + 1)
    binomials = np.array([[choose(n, t) for t in range(users + 1)] for n in copies.tolist()], float)
    requested = min(files, users)
    groups = np.zeros((len(network.levels), users))
    for led, level in zip(groups, network.levels, strict=True):
        for overlap in overlaps(files, level, requested):
            count = choose(files - requested, level - overlap) * choose(requested - 1, overlap - 1)
            led[: math.ceil(requested / overlap) + 1] += float(count)
    # A part for each level and t. The bound is convex in t, so any mix of them is as good as t_ℓ.
    columns = np.einsum("lk,kt->klt", groups, binomials[-2::-1]).reshape(users, -1)
    subfiles = [float(choose(files, level)) for level in network.levels]
    costs = Costs(
        levels=np.repeat(network.levels, users + 1),
        widths=np.tile(binomials[-1], len(subfiles)),
        cached=np.outer(subfiles, binomials[-1] * copies / users).reshape(1, -1),
        sent=np.array([[columns, columns]]),
    )
    mix = SizeOptimizer(network.with_smallest_cache(), costs).best()
    return layered_power(network, (columns @ mix.sizes).tolist())


def ignorant_power(network: Network) -> float:
    """Exactly what superposition needs on N independent files of rate R, with min(N, K) leaders."""
    network.check_equal_subfiles('scheme = "ignorant"')
    users, rate = network.users, network.file_rate
    if network.cache >= network.files * rate:
        return 0.0
    copies = users * network.cache / (network.files * rate)
    whole = math.floor(copies)
    shares = {whole: whole + 1 - copies, whole + 1: copies - whole}
    # None of the k weakest users holds the share C(K − k, t)/C(K, t) of the pieces.
    pieces = {t: share / max(choose(users, t), 1) for t, share in shares.items()}
    columns = [
        rate * sum(piece * choose(users - k, t) for t, piece in pieces.items())
        for k in range(1, min(network.files, users) + 1)
    ]
    return layered_power(network, columns)


def _uncached_rates(network: Network) -> list[float]:
    caches = network.ordered_caches[: network.files]
    return [max(network.rate_given(known) - size, 0.0) for known, size in enumerate(caches)]
