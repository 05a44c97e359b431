"""What a range of frames yields: counts that add up. Rates are derived from them."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.kernels.arrays import Floats, Integers

#: One truth value for each frame.
Flags = NDArray[np.bool_]
#: The rare-event samplers deal their frames out to this many independent replicas.
REPLICAS = 8


@dataclass(frozen=True, eq=False)
class Tally:
    """Counts over some frames.

    The weights are likelihood ratios, summed over the frames in error. Under plain sampling they
    are 1, so that the sums equal the counts.
    """

    frames: int
    #: Frames in which some user's file is wrong.
    frame_errors: int
    #: ``[users]``: frames in which that user's file is wrong.
    user_errors: Integers
    #: ``[users]``: wrong bits in that user's file; None for a link without bits.
    bit_errors: Integers | None
    #: ``[users, layers]``: frames in which that layer was the user's first wrong one.
    layer_errors: Integers
    #: Σ over frames of the mean x².
    power_sum: float
    weight_sum: float
    weight_square_sum: float
    user_weight_sum: Floats
    user_weight_square_sum: Floats
    #: ``[users]``: Σ over frames of the square of the wrong bits in that user's file.
    bit_error_square_sum: Floats | None = None
    #: ``[users, layers]``: the weights of the frames in `layer_errors` in which the user's file is
    #: wrong too. A short word may survive a wrong layer before it, which tuning must not count.
    layer_weight_sum: Floats | None = None
    layer_weight_square_sum: Floats | None = None
    #: ``[REPLICAS]`` and ``[users, REPLICAS]``: the sums of weights within each replica. These and
    #: the largest weights show whether an estimate can be trusted. Only the rare-event samplers of
    #: the waveform link keep them.
    replica_weight_sum: Floats | None = None
    user_replica_weight_sum: Floats | None = None
    largest_weight: float | None = None
    user_largest_weight: Floats | None = None

    def __add__(self, other: "Tally") -> "Tally":
        fields: dict[str, Any] = {}
        for name, ours in vars(self).items():
            theirs = getattr(other, name)
            if ours is None or theirs is None:
                fields[name] = None
            elif name.endswith("largest_weight"):
                fields[name] = np.maximum(ours, theirs)
            else:
                fields[name] = ours + theirs
        return Tally(**fields)


class Simulator(Protocol):
    """A link, as the runner sees it."""

    def tally(self, start: int, stop: int) -> Tally:
        """Simulate frames start … stop − 1. Each frame's outcome depends on its number alone."""
