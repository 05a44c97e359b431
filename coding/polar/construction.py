"""Which positions of a layer's polar codes carry its row and its column.

Each level of the constellation has one binary polar code, x = u·F^⊗m in natural order, with
F = [[1, 0], [1, 1]]. A length n short of N = 2^m leaves out the first N − n positions
(puncturing) or fixes the last N − n to zero (shortening).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cachecast.coding.polar.reliability import level_means, polarize
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import UNSHAPED, LayerSetting
from cachecast.phy.constellation import level_channels, pam_amplitudes
from cachecast.phy.kernels.arrays import Floats, Integers, Words

#: Shortening needs less power than puncturing above this rate, by the Gaussian approximation.
_SHORTENING_RATE = 0.47
#: About what each stronger level takes of a layer's rate.
_STRONG_LEVEL_RATE = 0.9
#: The slot of a position that is not a check.
NO_SLOT = -1


@dataclass(frozen=True, eq=False)
class PolarCode:
    """A layer's code.

    Symbol j is Σ_l amplitudes[l]·(−1)^b, where b is bit first_sent[l] + j of x_l, scrambled.
    """

    blocklength: int
    row_bits: int
    #: Where each bit sits, as level·N + index: any checks, the row, the column, and any shaping
    #: bits, each ascending.
    positions: Integers
    #: Per level, 0 if it is shortened and N − n if it is punctured.
    first_sent: Integers
    #: The rest is for lists. `keys` and `slots` go with `positions`; checks.py explains them.
    check_bits: int = 0
    keys: Words = field(default_factory=lambda: np.zeros(0, np.uint32))
    slots: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    shaping_bits: int = 0
    outer_share: float = UNSHAPED

    @property
    def message(self) -> slice:
        """The message's part of `positions`."""
        return slice(self.check_bits, len(self.positions) - self.shaping_bits)

    def given_bits(self, knows_row: bool) -> int:
        """The first `positions`, which a listener does not have to decide."""
        return self.check_bits + (self.row_bits if knows_row else 0)

    @property
    def levels(self) -> int:
        """Bits per symbol."""
        return len(self.first_sent)

    @property
    def length(self) -> int:
        """N, the power of two that the codes are cut from."""
        return mother_length(self.blocklength)

    @property
    def amplitudes(self) -> Floats:
        """Each level's amplitude at unit power, from the weakest, which is decoded first."""
        return np.array(pam_amplitudes(self.levels, self.outer_share))

    def unfrozen(self, knows_row: bool) -> NDArray[np.bool_]:
        """``[levels, N]``: the bits u that a listener must decide."""
        mask = np.zeros((self.levels, self.length), np.bool_)
        mask.ravel()[self.positions[self.given_bits(knows_row) :]] = True
        return mask


def mother_length(blocklength: int) -> int:
    """The least power of two that holds `blocklength`."""
    return 1 << (blocklength - 1).bit_length()


def shortened_levels(shape: LayerShape, levels: int) -> list[bool]:
    """Whether each level is shortened, or else punctured. It does not depend on the power."""
    rate = shape.bits / shape.blocklength
    stronger = reversed(range(levels))
    return [rate - _STRONG_LEVEL_RATE * count > _SHORTENING_RATE for count in stronger]


def design_means(setting: LayerSetting, levels: int, listener: int) -> Floats:
    """The mean LLR of each level's channel, as the construction assumes it for one listener."""
    means, user = np.empty(levels), setting.listeners[listener]
    channels = *level_channels(setting, levels), setting.outer_share
    listener_means(*channels, user, setting.design_scale, means)
    return means


def listener_means(
    amplitudes: Floats,
    gaussian: float,
    outer_share: float,
    listener: Listener,
    scale: float,
    means: Floats,
) -> None:
    """Fill `means` with each level's mean LLR, at powers that are `scale` times as large."""
    if not listener.level_noises:
        level_means(amplitudes, listener.noise / scale + gaussian, outer_share, means)
    # Each call fills its own level and the stronger ones, which the next calls then overwrite.
    for level, noise in enumerate(listener.level_noises):
        level_means(amplitudes[level:], noise / scale + gaussian, outer_share, means[level:])


def position_means(setting: LayerSetting, levels: int, listener: int) -> Floats:
    """``[levels, N]``: the mean LLR of each bit u under SC, or −1 where it can carry nothing."""
    blocklength = setting.shape.blocklength
    length = mother_length(blocklength)
    means = np.empty((levels, length))
    means[:] = design_means(setting, levels, listener)[:, None]
    for level, shortened in zip(means, shortened_levels(setting.shape, levels), strict=True):
        unsent = level[blocklength:] if shortened else level[: length - blocklength]
        unsent[:] = np.inf if shortened else 0.0
        polarize(level)
        unsent[:] = -1.0
    return means


def best_positions(scores: Floats, count: int) -> Integers:
    """The flat indices of the `count` highest scores, ascending. Ties go to later positions."""
    if count == 0:
        return np.zeros(0, np.int64)
    flat = scores.ravel()
    least = np.partition(flat, -count)[-count]
    chosen = flat > least
    chosen[np.flatnonzero(flat == least)[int(chosen.sum()) - count :]] = True
    return np.flatnonzero(chosen)


def construct(
    setting: LayerSetting,
    levels: int,
    *,
    rank: Callable[[LayerSetting, int, int], Floats] = position_means,
) -> PolarCode:
    """The code of one layer.

    The column takes the positions that are best for the owner, who decodes nothing else. The row
    takes those of the rest that are best for the next user, who must decode both. `rank` scores
    the positions for a listener, as `position_means` does.
    """
    shape = setting.shape
    means = rank(setting, levels, 0)
    columns = best_positions(means, shape.column_bits)
    if shape.row_bits and len(setting.listeners) > 1:
        means = rank(setting, levels, 1)
    means.ravel()[columns] = -1.0
    rows = best_positions(means, shape.row_bits)

    length = means.shape[1]
    first_sent = np.where(shortened_levels(shape, levels), 0, length - shape.blocklength)
    return PolarCode(shape.blocklength, shape.row_bits, np.concatenate([rows, columns]), first_sent)
