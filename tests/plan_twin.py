"""Runs a plan in whole bits the slow, obvious way, on random files."""

import math

import numpy as np

from cachecast.coding.caching.plan.bit_plan import in_whole_bits
from cachecast.phy.theory.asymptotic import asymptotic_layer_powers


def apply(xor_map, bits):
    """Bits are words, so that each call tries 64 libraries."""
    out = np.zeros(xor_map.size, np.uint64)
    for target, source, length in xor_map.ranges.tolist():
        assert source + length <= len(bits), "reads what the user does not have"
        out[target : target + length] ^= bits[source : source + length]
    return out


def check_delivery(plan, network, blocklength):
    """Sizes are as promised, and every user gets its file from the layers that it decodes."""
    cut = in_whole_bits(plan, blocklength)
    broadcast = cut.broadcast
    library = np.random.default_rng(1).integers(0, 2**64, cut.library_bits, np.uint64)
    caches = [apply(cache, library) for cache in cut.caches]
    messages = [apply(message, library) for message in cut.messages]
    file_bits = sum(
        math.comb(network.files - 1, others) * math.ceil(blocklength * rate - 1e-9)
        for others, rate in enumerate(network.subfile_rates)
    )
    files = [apply(file, library) for file in cut.files]
    for user, depth in enumerate(broadcast.depths):
        assert len(caches[user]) <= blocklength * network.user_caches[user] + 1e-8
        assert len(np.unique(files[user])) == len(files[user]) == file_bits
        assert np.array_equal(files[user], files[plan.demand.index(plan.demand[user])])
        known = np.concatenate([caches[user], *messages[:depth]])
        assert np.array_equal(apply(cut.recovery[user], known), files[user])
        if depth:
            last = len(known) - len(messages[depth - 1])
            assert (cut.recovery[user].ranges[:, 1:].sum(axis=1) > last).any(), "decodes too far"
    for layer, (owner, shape) in enumerate(zip(broadcast.owners, broadcast.shapes, strict=True)):
        assert len(messages[layer]) == shape.bits > 0
        listeners = [user for user, depth in enumerate(broadcast.depths) if depth > layer]
        assert owner == max(listeners, key=network.noise.__getitem__)
        known = np.concatenate([caches[owner], *messages[:layer]])
        assert np.array_equal(apply(cut.rows[layer], known), messages[layer][: shape.row_bits])
    return cut


def rounded_power(cut):
    """The asymptotic power of a plan's layers in whole bits."""
    broadcast = cut.broadcast
    rows = [shape.row_bits / shape.blocklength for shape in broadcast.shapes]
    columns = [shape.column_bits / shape.blocklength for shape in broadcast.shapes]
    return sum(
        asymptotic_layer_powers(broadcast.noise, broadcast.owners, broadcast.depths, rows, columns)
    )


def figure(number, cache):
    """The keys of the paper's third or fourth figure."""
    noise = {3: (2, 1.8, 1.6, 1.4, 1.2), 4: (2, 1.6, 1.2, 0.8, 0.4)}[number]
    return {"subfile_rates": (1 / 16,) * 5, "noise": noise, "cache": cache}
