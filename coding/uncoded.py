"""No code at all: the bits go onto Gray-labelled PAM, and are decided symbol by symbol.

The bits fill the levels of the symbols in order, and begin again if symbols are left. A receiver
takes the nearest point of the layer's own constellation, as if the later layers were noise. For a
repeated bit it adds up the signed distances from the nearest threshold, each over its noise.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from cachecast.coding.gray_pam import gray_terms, modulate
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import Codec, Interferer, LayerSetting, Variant
from cachecast.phy.constellation import level_channels, pam_amplitudes
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Floats, Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.kernels.vector import absolute, flip, less, load, splat, store

MAX_BLOCKLENGTH = 2**20
#: 64-PAM, which is one axis of 4096-QAM.
MAX_LEVELS = 6


@dataclass(frozen=True)
class UncodedFamily:
    """A `CodeFamily`. `levels` fixes the bits per symbol; None takes the fewest that will do."""

    levels: int | None = None

    def variants(self, shape: LayerShape, log_error: float) -> list[Variant]:
        least = max(math.ceil(shape.bits / shape.blocklength), 1)
        if shape.blocklength > MAX_BLOCKLENGTH or least > MAX_LEVELS:
            raise Impossible(
                f"a layer has {shape.bits} bits in {shape.blocklength} symbols, and uncoded PAM has"
                f" at most {MAX_BLOCKLENGTH} symbols of {MAX_LEVELS} bits; lower subfile_rates or"
                " blocklength"
            )
        if self.levels is not None and not least <= self.levels <= MAX_LEVELS:
            raise Impossible(
                f"levels = {self.levels} does not fit a layer of {shape.bits} bits in"
                f" {shape.blocklength} symbols; use {least} to {MAX_LEVELS}, or leave levels out"
            )
        return [Variant(self.levels or least)]

    def interferer(self, power: float, variant: Variant) -> Interferer:
        gain = math.sqrt(power)
        return Interferer(power, tuple(gain * a for a in pam_amplitudes(variant.levels)))

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        """Approximate ln P(wrong layer), per listener. It is exact for BPSK with no later layer."""
        return np.array([_log_error(setting, variant.levels, user) for user in setting.listeners])

    def build(self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int) -> Codec:
        return UncodedCodec(setting, variant.levels)

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        return 3e-10 * len(setting.listeners) * variant.levels * setting.shape.blocklength

    def codec_bytes(self, setting: LayerSetting, variant: Variant) -> int:
        return 4 * TILE * setting.shape.bits + 16 * variant.levels * setting.shape.blocklength


def _log_error(setting: LayerSetting, levels: int, listener: Listener) -> float:
    """ln(1 − Π(1 − p)) over the unknown bits. A bit errs with p where its copies lie near an edge.

    With r copies, at the distance d from a threshold, p is the tail beyond r·d of the sum of r
    samples of the noise and the later layers' symbols. It is taken from the saddlepoint.
    """
    shape, unknown = setting.shape, listener.unknown_bits(setting.shape)
    if not unknown:
        return -math.inf
    amplitudes, gaussian = level_channels(setting, levels)
    deviation = math.sqrt(listener.noise + gaussian)
    distance, later = amplitudes[0] / deviation, amplitudes[levels:] / deviation
    tilt = brentq(lambda t: t + later @ np.tanh(t * later) - distance, 0, distance, disp=False)
    log_cosh = np.logaddexp(tilt * later, -tilt * later) - math.log(2)
    spread = tilt**2 * (1 + later**2 @ np.exp(-2 * log_cosh))
    exponent = log_cosh.sum() + (tilt**2 + spread) / 2 - tilt * distance
    # The mean number of thresholds of a bit that lie beside a point.
    beside = 2 * (1 - 0.5**levels) / levels
    copies, spare = divmod(levels * shape.blocklength, shape.bits)
    with_spare = max(spare - (shape.bits - unknown), 0)
    r, counts = np.array([copies, copies + 1]), np.array([unknown - with_spare, with_spare])
    log_p = np.minimum(r * (exponent + math.log(beside)) + log_ndtr(-np.sqrt(r * spread)), -0.69)
    if log_p.max() < -30:
        return float(np.logaddexp.reduce(log_p[counts > 0] + np.log(counts[counts > 0])))
    return math.log(-math.expm1(counts @ np.log1p(-np.exp(log_p))))


class UncodedCodec:
    """A `Scrambled` codec. The owner keeps the row that it knows, and gains nothing else by it."""

    def __init__(self, setting: LayerSetting, levels: int) -> None:
        self._setting, shape = setting, setting.shape
        self.scrambler: Words = np.zeros((1, levels, shape.blocklength), np.uint32)
        self._terms = gray_terms(levels)
        self._positions = np.arange(shape.blocklength * levels).reshape(-1, levels) % shape.bits
        self._thresholds = np.abs(math.sqrt(setting.power) * self._terms).astype(np.float32)
        self._sums = aligned_zeros(np.float32, shape.bits, TILE)
        self._unfaded = aligned_zeros(np.float32, 1, 1, TILE)
        self._unfaded[...] = 1

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        terms = (gain * self._terms).astype(np.float32)
        modulate(message, self._positions, self.scrambler, terms, clear, signal, 0)

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        known = self._setting.shape.row_bits * self._setting.listeners[listener].knows_row
        weights = self._unfaded if inverse_noise is None else inverse_noise
        layout = self._positions, self.scrambler, self._thresholds
        _decide(residual, weights, *layout, self._sums, known, message)


@jit
def _decide(
    residual: Samples,
    weights: Samples,
    positions: Integers,
    scrambler: Words,
    thresholds: Samples,
    sums: Samples,
    known: int,
    message: Words,
) -> None:
    """Fill `message` from bit `known` on. A single tile or symbol of `weights` serves them all."""
    for tile in range(len(residual)):
        scrambling = scrambler[min(tile, len(scrambler) - 1)]
        samples, own = residual[tile], weights[min(tile, len(weights) - 1)]
        for bit in range(len(sums)):
            store(sums, bit * TILE, splat(np.float32(0), TILE))
        for symbol in range(len(positions)):
            distance = load(samples, symbol * TILE, TILE)
            weight = load(own, min(symbol, len(own) - 1) * TILE, TILE)
            for level in range(len(thresholds)):
                at = positions[symbol, level] * TILE
                vote = flip(distance * weight, scrambling[level, symbol])
                store(sums, at, load(sums, at, TILE) + vote)
                # Gray labels are mirrored about each threshold.
                distance = thresholds[level] - absolute(distance)
        for bit in range(known, len(sums)):
            message[tile, bit] = less(load(sums, bit * TILE, TILE), np.float32(0))
