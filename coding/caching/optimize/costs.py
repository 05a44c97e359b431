"""The cache and the power that a set of parts needs, counted without building a plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachecast.coding.caching.demands import Demand
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.optimize.memory_sharing import Part
from cachecast.phy.kernels.arrays import Floats, Integers

LN4 = math.log(4)


@dataclass(frozen=True, eq=False)
class Costs:
    """What each of V parts caches and sends, in units of the rate of one of its pieces.

    Users are in the paper's order, weakest first.
    """

    #: ``[V]``: each part's level, and its pieces per subfile.
    levels: Integers
    widths: Floats
    #: ``[K, V]``: what each user caches.
    cached: Floats
    #: ``[demands, 2, K, V]``: each layer's column, and its row and column together.
    sent: Floats

    @classmethod
    def of(cls, parts: Sequence[Part], demands: tuple[Demand, ...]) -> "Costs":
        """The costs of at least one part, for these demands."""
        rows, columns = np.stack([part.count_sent(demands) for part in parts], -1).swapaxes(0, 1)
        cached = [[part.count_cached(user) for part in parts] for user in range(parts[0].users)]
        return cls(
            np.array([part.level for part in parts], np.int64),
            np.array([part.width for part in parts], np.float64),
            np.array(cached, np.float64),
            np.stack([columns, rows + columns], axis=1),
        )

    @cached_property
    def in_level(self) -> Floats:
        """``[levels, V]``: 1 where a part is of that level, for the levels that occur."""
        return np.equal.outer(np.unique(self.levels), self.levels).astype(np.float64)

    @cached_property
    def uncached(self) -> Integers:
        """``[levels]``: the part that nobody caches."""
        return np.asarray(np.argmax(self.in_level * ~self.cached.any(axis=0), axis=1))

    def take(self, parts: Integers) -> "Costs":
        """The costs of some of the parts."""
        return Costs(
            self.levels[parts], self.widths[parts], self.cached[:, parts], self.sent[..., parts]
        )


class PowerRecursion:
    """Theorem 3's recursion in logarithms, for a layer per user that all stronger users decode.

    In units of ν_1, let a_k = ln(ν_k + P_k + … + P_K) and f_k(x) = ln(e^x + ν_k − ν_{k+1}). The
    owner needs a_k ≥ column·ln 4 + f_k(a_{k+1}), and the next user needs
    a_k ≥ f_k(message·ln 4 + a_{k+1}). Both are convex in the rates. A plan needs this power, or
    less if some user can stop early.
    """

    def __init__(self, network: Network) -> None:
        noise = np.sort(network.noise)[::-1]
        with np.errstate(divide="ignore"):
            #: ln(ν_k − ν_{k+1}), with ν_{K+1} = 0.
            self.steps: Floats = np.log(noise - np.append(noise[1:], 0)) - math.log(noise[0])

    def log_totals(self, rates: Floats) -> Floats:
        """a_1…a_K, ``[..., K]``, from the rates of the columns and messages, ``[..., 2, K]``."""
        columns, messages = np.moveaxis(LN4 * rates, -2, 0)
        log_totals = np.empty(columns.shape)
        log_totals[..., -1] = columns[..., -1] + self.steps[-1]
        for k in reversed(range(len(self.steps) - 1)):
            log_totals[..., k] = np.maximum(
                columns[..., k] + np.logaddexp(log_totals[..., k + 1], self.steps[k]),
                np.logaddexp(messages[..., k] + log_totals[..., k + 1], self.steps[k]),
            )
        return log_totals

    def log_power(self, rates: Floats) -> Floats:
        """a_1 = ln(1 + P/ν_1)."""
        return np.maximum(self.log_totals(rates)[..., 0], 0)
