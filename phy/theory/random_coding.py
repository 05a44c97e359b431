"""Two approximations of the errors of random codebooks at a finite blocklength. Neither is a bound.

Both are for nearest-neighbour decoding, with the later layers taken as noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import Interferer, LayerSetting, Variant
from cachecast.phy.kernels.arrays import Floats


@dataclass(frozen=True)
class NormalApproximation:
    """A `Predictor` from the capacity and the dispersion.

    At SINR s = P/(ν + S), the dispersion is s/(1 + s) for Gaussian words, and
    (2s²·(1 − ΣP_j²/(ν + S)²) + 4s)/(4·(1 + s)²) for words on a sphere, S = ΣP_j being the power
    of the later layers. If the layers are orthogonalised, the later ones no longer interfere along
    the word, and for words on a sphere it is (s/(1 + s))²·(ν/P + (1 − S²/(ν + S)²)/2).
    """

    spherical: bool = False

    def variants(self, shape: LayerShape, log_error: float) -> Sequence[Variant]:
        return (Variant(),)

    def interferer(self, power: float, variant: Variant) -> Interferer:
        return Interferer(power, spherical=self.spherical)

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        shape, interference = setting.shape, setting.interference
        errors = []
        for listener in setting.listeners:
            floor = listener.noise + interference
            sinr = setting.power / floor
            dispersion = signal_share = sinr / (1 + sinr)
            if self.spherical and setting.orthogonal:
                # 1 − S²/(ν + S)², in a form that keeps its digits when ν is tiny.
                unsteady = listener.noise / floor * (1 + interference / floor)
                dispersion = signal_share**2 * (listener.noise / setting.power + unsteady / 2)
            elif self.spherical:
                steady = sum((layer.power / floor) ** 2 for layer in setting.later)
                dispersion = signal_share**2 * (1 - steady) / 2 + signal_share / (1 + sinr)
            bits = listener.unknown_bits(shape)
            errors.append(
                self._log_error(shape.blocklength, bits, sinr, dispersion) if bits else -math.inf
            )
        return np.array(errors)

    def _log_error(self, blocklength: int, bits: int, sinr: float, dispersion: float) -> float:
        """ln Q((n·C + ½·ln n − b·ln 2)/√(n·V)), with C in nats and V in nats².

        The ½·ln n is capped at half the message, or a few bits would seem to need no power at all.
        """
        from scipy.special import log_ndtr

        nats, capacity = bits * math.log(2), math.log1p(sinr) / 2
        surplus = blocklength * capacity + min(math.log(blocklength), nats) / 2 - nats
        return float(log_ndtr(-surplus / math.sqrt(blocklength * dispersion)))


@dataclass(frozen=True)
class SaddlepointApproximation(NormalApproximation):
    """A closer `Predictor`: the saddlepoint approximation of the random-coding union bound.

    The normal approximation charges each layer a few nats too many, which misleads the choice of a
    layering. The bound is E[min(1, e^X)], where e^X is the expected number of competing codewords
    that beat the sent one. Gallager's function for Gaussian words at SINR s,
    E₀(ρ) = ρ/2·ln(1 + s/(1 + ρ)), gives the moments E[e^(ρX)] ≈ e^(−n·E₀)·competitors^ρ.
    For spherical words, that result is stretched by the ratio of the dispersions.
    """

    def _log_error(self, blocklength: int, bits: int, sinr: float, dispersion: float) -> float:
        from scipy.special import log_ndtr, ndtri_exp

        log_error = _log_gaussian_error(blocklength, bits, sinr)
        if not self.spherical or log_error > -1e-12:
            return log_error
        stretched = log_ndtr(ndtri_exp(log_error) * math.sqrt(sinr / (1 + sinr) / dispersion))
        # Under a later layer of constant energy the dispersion nears 0, yet others still win.
        return max(float(stretched), min(_log_typical_winners(blocklength, bits, sinr), log_error))


def log_competitors(bits: int) -> float:
    """ln(2^bits − 1): the codewords that compete with the sent one."""
    return bits * math.log(2) + math.log1p(-(0.5**bits))


def _log_typical_winners(blocklength: int, bits: int, sinr: float) -> float:
    """ln of the mean number of competitors in the cap of the typical angle, sin²θ = 1/(1 + s)."""
    spread = 4 + 2 * math.pi * blocklength * sinr / (1 + sinr)
    return log_competitors(bits) - ((blocklength - 1) * math.log1p(sinr) + math.log(spread)) / 2


def _derivatives(rho: float, sinr: float) -> tuple[float, float]:
    """E₀′(ρ) and −E₀″(ρ)."""
    drop = sinr / (1 + rho + sinr) / (1 + rho)
    slope = (math.log1p(sinr / (1 + rho)) - rho * drop) / 2
    return slope, drop * (2 - rho / (1 + rho) - rho / (1 + rho + sinr)) / 2


def _log_gaussian_error(blocklength: int, bits: int, sinr: float) -> float:
    from scipy.special import log_ndtr

    share, rho = sinr / (1 + sinr), 0.0
    # Newton's method for the ρ in [0, 1] at which the tilted X has mean 0.
    for step in range(6):
        # A competitor wins more rarely than Chernoff's bound says, by this square root.
        spread = 1 + 2 * math.pi * blocklength * share * (1 - share / 2) / (1 + rho)
        nats = log_competitors(bits) - math.log(spread) / 2
        slope, bend = _derivatives(rho, sinr)
        mean, deviation = nats - blocklength * slope, math.sqrt(blocklength * bend)
        better = min(max(rho - mean / deviation**2, 0.0), 1.0)
        if step == 5 or abs(better - rho) * deviation < 1e-3:
            break
        rho = better
    exponent = rho * (blocklength * math.log1p(sinr / (1 + rho)) / 2 - nats)
    # The tilted X is taken as normal. One term is for X > 0, and the other for X < 0.
    above, below = (
        tilt * (mean + tilt * deviation**2 / 2)
        + log_ndtr(side * (mean / deviation + tilt * deviation))
        for tilt, side in ((-rho, 1), (1 - rho, -1))
    )
    # Γ(2 − ρ) turns the bound's min(1, e^X) into the true 1 − exp(−e^X).
    return min(float(np.logaddexp(above, below)) - exponent + math.lgamma(2 - rho), 0.0)
