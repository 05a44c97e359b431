"""A plan cut to whole bits: linear maps over GF(2), as XORs of bit ranges."""

from dataclasses import dataclass

from cachecast.phy.arrays import Integers
from cachecast.phy.broadcast import Broadcast


@dataclass(frozen=True, eq=False)
class XorMap:
    """A map from a string of bits to one of `size` bits, which starts as zeros.

    Each row (target, source, length) of `ranges`, ``[ranges, 3]``, stands for
    ``output[target:target + length] ^= input[source:source + length]``.
    """

    size: int
    ranges: Integers


@dataclass(frozen=True, eq=False)
class BitPlan:
    """Everything that the link needs to place, deliver and recover one demand.

    The *library* is one string of `library_bits` random bits. A user's *knowledge* is its cache,
    followed by the messages of all layers in order, each a row and then a column. Users count
    from 0, in the study's order.
    """

    broadcast: Broadcast
    library_bits: int
    #: Per user: library → the file that it asks for.
    files: tuple[XorMap, ...]
    #: Per user: library → its cache.
    caches: tuple[XorMap, ...]
    #: Per layer: library → its message.
    messages: tuple[XorMap, ...]
    #: Per layer: the owner's knowledge → the row. Reads the cache and earlier layers only.
    rows: tuple[XorMap, ...]
    #: Per user: knowledge → its file. Reads the cache and the layers that it decodes only.
    recovery: tuple[XorMap, ...]
