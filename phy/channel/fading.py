"""The statistics of block fading, which are all that the transmitter knows of it.

A complex symbol is two real ones, and user k receives y = h_k·g·x + noise. The fade g has
E|g|² = 1, and is independent between users and between blocks. The receiver knows an estimate ĝ,
where g = ĝ + e and the error e is complex Gaussian and independent of ĝ.

A quantile is named by its *score* z: a share Φ(z) of the fades lies below it.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats

#: The scores at which quantiles are tabulated. Φ(−9) is 1e-19.
SCORES = np.linspace(-9.0, 5.0, 113)
#: Above this K factor, |ĝ| is as good as Gaussian, and SciPy's exact quantiles become slow.
_NEARLY_GAUSSIAN = 300.0
#: With more fades a frame, errors come from the noise as much as from the fades.
_MOST_DEEP_FADES = 32
#: Above this K factor, a wrong estimate causes errors by being large, and not by a deep fade.
_MOST_ESTIMATED_K_FACTOR = 20.0


@dataclass(frozen=True, kw_only=True)
class Fading(ABC):
    """Block fading of any law. A law gives the quantiles, the density and samples of |ĝ|².

    Their mean must be 1 − `csi_error`, so that E|g|² = 1.
    """

    #: Real channel uses that share one fade, an even number. None for the whole frame.
    coherence: int | None = None
    #: The variance of e.
    csi_error: float = 0.0

    @abstractmethod
    def log_gains(self) -> Floats:
        """The quantiles of ln |ĝ|² at `SCORES`."""

    @abstractmethod
    def log_density(self, gains: Floats) -> Floats:
        """ln of the density of ln |ĝ|², where |ĝ|² has these values."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Independent values of |ĝ|²."""

    @property
    def gaussian_estimate(self) -> tuple[float, float] | None:
        """If ĝ is complex Gaussian, its mean and each part's deviation. Kernels then draw it."""
        return None

    def blocks(self, blocklength: int, slot: int | None = None) -> float:
        """The fades in a frame. A shorter last block counts as a fraction.

        A time slot of `slot` symbols is spread over all of them, if it has that many pairs.
        """
        blocks = blocklength / (self.coherence or blocklength)
        return max(min(blocks, (slot or blocklength) / 2), 1.0)

    def is_quasi_static(self, blocklength: int) -> bool:
        """Whether a frame has one fade, which its receiver knows exactly."""
        return not self.csi_error and self.blocks(blocklength) == 1

    def effective_noise(self, noise: float, power: float) -> float:
        """ν + σ²·P: the noise, and the mean power of the e·x that a wrong estimate leaves."""
        return noise + self.csi_error * power

    def errs_in_deep_fades(self, blocklength: int) -> bool:
        """Whether the fades spread a frame's ln SNR more than the noise, which does by √(6/n)."""
        lower, upper = np.interp([-1.0, 1.0], SCORES, self.log_gains())
        blocks = self.blocks(blocklength)
        spread = float(upper - lower) / 2 / math.sqrt(blocks)
        return blocks <= _MOST_DEEP_FADES and spread > math.sqrt(6 / blocklength)


@dataclass(frozen=True)
class Rician(Fading):
    """The fade is complex Gaussian. A K factor of 0 is Rayleigh fading."""

    #: The power of the line of sight over that of the scattered paths, not in dB.
    k_factor: float = 0.0

    def __post_init__(self) -> None:
        if self.csi_error > (scattered := 1 / (self.k_factor + 1)):
            raise Impossible(
                f"csi_error = {self.csi_error:.12g} exceeds the variance of the fade itself; give "
                f"at most {scattered:.4g}, or lower k_factor_db"
            )

    @property
    def gaussian_estimate(self) -> tuple[float, float]:
        variance = 1 / (self.k_factor + 1) - self.csi_error
        return math.sqrt(self.k_factor / (self.k_factor + 1)), math.sqrt(variance / 2)

    def errs_in_deep_fades(self, blocklength: int) -> bool:
        if self.csi_error and self.k_factor > _MOST_ESTIMATED_K_FACTOR:
            return False
        return super().errs_in_deep_fades(blocklength)

    def log_gains(self) -> Floats:
        return _log_gains(*self.gaussian_estimate)

    def log_density(self, gains: Floats) -> Floats:
        from scipy.special import i0e

        (mean, deviation), roots = self.gaussian_estimate, np.sqrt(gains)
        variance = deviation**2
        bessel = i0e(roots * mean / variance) if mean else 1.0
        exponent = (roots - mean) ** 2 / (2 * variance)
        return np.asarray(np.log(gains * bessel / (2 * variance)) - exponent)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        mean, deviation = self.gaussian_estimate
        real, imaginary = rng.standard_normal((2, *shape)) * deviation
        return np.asarray((real + mean) ** 2 + imaginary**2)


@functools.lru_cache(maxsize=64)
def _log_gains(mean: float, deviation: float) -> Floats:
    from scipy.special import chndtrix, log_ndtr, ndtr

    if mean == 0:
        gains = -2 * deviation**2 * log_ndtr(-SCORES)
    elif mean**2 > _NEARLY_GAUSSIAN * 2 * deviation**2:
        gains = (mean + deviation * SCORES) ** 2 + deviation**2
    else:
        gains = deviation**2 * chndtrix(ndtr(SCORES), 2, (mean / deviation) ** 2)
    return np.asarray(np.log(gains))
