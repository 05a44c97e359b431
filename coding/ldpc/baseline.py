"""A baseline on CommPy's LDPC encoder and belief propagation: one code for each level of a PAM.

Each level's rate follows its capacity. The row is sent with the column, as systematic bits, and the
owner's decoder gets those bits as certain.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cachecast.coding.custom_code import TiledCodec
from cachecast.coding.ldpc.baseline_matrix import commpy_code, ldpc_class
from cachecast.coding.ldpc.predictor import level_log_error, level_snr
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.code_interface import Codec, Interferer, LayerSetting, Variant
from cachecast.phy.constellation import (
    equivocation,
    level_channels,
    log_likelihoods,
    pam_amplitudes,
    resolved_variance,
)
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.arrays import Bits, Floats, Integers, Words
from cachecast.phy.kernels.tile import unslice_bits
from cachecast.phy.roots import rising_root

MAX_BLOCKLENGTH = 8192
MAX_LEVELS = 8
#: An LLR that no sum of the checks' messages overturns.
_CERTAIN = 1e4


@dataclass(frozen=True)
class LdpcFamily:
    """`levels` fixes the bits per symbol; None chooses them for each layer."""

    levels: int | None = None
    name: str = "ldpc"

    def variants(self, shape: LayerShape, log_error: float) -> Sequence[Variant]:
        ldpc_class()
        if shape.blocklength > MAX_BLOCKLENGTH:
            raise Impossible(
                f'blocklength = {shape.blocklength} is past the limit of code = "ldpc", '
                f"{MAX_BLOCKLENGTH}; lower it, or use polar"
            )
        rate = shape.bits / shape.blocklength
        if not rate <= (self.levels or MAX_LEVELS) <= MAX_LEVELS:
            raise Impossible(
                f'code = "ldpc" with levels = {self.levels or MAX_LEVELS} cannot carry a layer of '
                f"rate {rate:.4g}; levels must lie between that rate and {MAX_LEVELS}"
            )
        # Codes of a rate near 1 are weak, so leave the levels some room.
        return (Variant(self.levels or min(math.ceil(rate + 0.25), MAX_LEVELS)),)

    def interferer(self, power: float, variant: Variant) -> Interferer:
        amplitudes = pam_amplitudes(variant.levels)
        return Interferer(power, tuple(math.sqrt(power) * amplitude for amplitude in amplitudes))

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        """Approximate ln P(wrong layer), per listener: the sum of its levels' error rates.

        Each level's channel is taken as BPSK of the same capacity. The owner learns nothing from
        the symbols that carry its row, so its code is shorter by those.
        """
        shape, errors = setting.shape, []
        bits, rows = _level_shares(shape, variant.levels)
        amplitudes, gaussian = level_channels(setting, variant.levels)
        for user in setting.listeners:
            terms = []
            for level, known in enumerate(rows * user.knows_row):
                snr = level_snr(amplitudes, level, variant.levels, user.noise + gaussian)
                terms.append(level_log_error(shape.blocklength - known, bits[level] - known, snr))
            errors.append(np.logaddexp.reduce(terms))
        return np.array(errors)

    def build(self, setting: LayerSetting, variant: Variant, *, layer: int, seed: int) -> Codec:
        return _TiledLdpc(MultilevelLdpc(setting, variant.levels, layer), setting)

    def decode_seconds(self, setting: LayerSetting, variant: Variant) -> float:
        return (3e-4 + 4e-6 * setting.shape.blocklength) * variant.levels * len(setting.listeners)

    def codec_bytes(self, setting: LayerSetting, variant: Variant) -> int:
        # CommPy keeps dense generator and parity-check matrices, and copies them as it builds.
        return (variant.levels + 3) * setting.shape.blocklength**2


def _share_out(total: int, weights: Floats) -> Integers:
    """Whole numbers that sum to `total`, each within one of its share."""
    edges = np.rint(np.cumsum(weights) * (total / weights.sum()))
    return np.asarray(np.diff(edges, prepend=0), np.int64)


def level_bits(shape: LayerShape, levels: int) -> Integers:
    """The bits of each level: its capacity, at the SINR where the capacities just hold them all."""
    amplitudes = np.array(pam_amplitudes(levels))

    def capacities(variance: float) -> Floats:
        channels = [(amplitudes[level], amplitudes[level + 1 :]) for level in range(levels)]
        nats = [equivocation(*own, resolved_variance(*own, variance)) for own in channels]
        return np.array([max(1 - entropy / math.log(2), 1e-9) for entropy in nats])

    rate = shape.bits / shape.blocklength
    log_variance = rising_root(
        lambda log_variance: rate - float(capacities(math.exp(log_variance)).sum()),
        0.0,
        step=1.0,
        bounds=(-20.0, 20.0),
        tolerance=1e-3,
    )
    rates = capacities(math.exp(log_variance))
    bits = np.minimum(_share_out(shape.bits, rates), shape.blocklength)
    for level in reversed(range(levels)):
        bits[level] += min(shape.bits - bits.sum(), shape.blocklength - bits[level])
    return bits


@functools.lru_cache(maxsize=1024)
def _level_shares(shape: LayerShape, levels: int) -> tuple[Integers, Integers]:
    """The bits of each level, and how many of those belong to the row."""
    bits = level_bits(shape, levels)
    return bits, _share_out(shape.row_bits, bits.astype(float))


def _llrs(amplitude: float, interferers: Floats, variances: Floats, received: Floats) -> Floats:
    """One level's LLRs. Variances that differ, as under fading, are rounded to half a decibel."""
    if np.ptp(variances):
        variances = 10 ** (np.round(20 * np.log10(np.maximum(variances, 1e-30))) / 20)
    llrs = np.empty_like(received)
    for variance in np.unique(variances).tolist():
        chosen = variances == variance
        resolved = resolved_variance(amplitude, interferers, variance)
        # Far outside the constellation the LLR is clipped anyway, and the grid stays small.
        reach = amplitude + interferers.sum() + 40 * math.sqrt(resolved)
        samples = np.clip(received[chosen], -reach, reach)
        llrs[chosen] = np.subtract(*log_likelihoods(amplitude, interferers, resolved, samples))
    return llrs


class MultilevelLdpc:
    """A `PlainCodec`. The levels are decoded from the weakest, and subtracted in turn."""

    per_sample_noise = True

    def __init__(self, setting: LayerSetting, levels: int, layer: int) -> None:
        shape, rng = setting.shape, np.random.default_rng(layer)
        bits, rows = _level_shares(shape, levels)
        self._codes = [commpy_code(shape.blocklength, int(count), rng) for count in bits]
        #: ``[frames, levels, n]``. A single frame serves any number of frames.
        self.scramblers: Bits = np.zeros((1, levels, shape.blocklength), np.uint8)
        self._amplitudes = np.array(pam_amplitudes(levels))
        # The level that carries each bit of a message. Each has its share of the row.
        self._level_of = np.repeat(np.tile(np.arange(levels), 2), np.append(rows, bits - rows))
        later = [amplitude for other in setting.later for amplitude in other.amplitudes]
        self._later = np.array(later) / math.sqrt(setting.power)

    def encode(self, bits: Bits) -> Floats:
        levels = range(len(self._codes))
        parts = [self._symbols(level, bits[:, self._level_of == level]) for level in levels]
        return np.asarray(np.sum(parts, axis=0))

    def decode(self, received: Floats, noise_variance: Floats, row: Bits | None) -> Bits:
        bits = np.zeros((len(received), len(self._level_of)), np.uint8)
        # The later layers are modelled by their constellations, and not as part of the noise.
        variances = np.maximum(noise_variance - float(np.sum(self._later**2)), 0.0)
        for level, code in enumerate(self._codes):
            own = self._level_of == level
            others = np.append(self._amplitudes[level + 1 :], self._later)
            llrs = _llrs(self._amplitudes[level], others, variances, received)
            llrs = np.clip(llrs * (1 - 2.0 * self.scramblers[:, level]), -50, 50)
            if row is not None:
                known = row[:, own[: row.shape[1]]]
                llrs[:, code.info_positions[: known.shape[1]]] = _CERTAIN * (1 - 2.0 * known)
            bits[:, own] = [code.decode(frame)[0] for frame in llrs]
            if level + 1 < len(self._codes):
                received = received - self._symbols(level, bits[:, own])
        return bits

    def _symbols(self, level: int, bits: Bits) -> Floats:
        words = np.array([self._codes[level].encode(frame) for frame in bits])
        symbols: Floats = self._amplitudes[level] * (1 - 2.0 * (words ^ self.scramblers[:, level]))
        return symbols


class _TiledLdpc(TiledCodec):
    """A `MultilevelLdpc` as a `Scrambled` codec."""

    def __init__(self, plain: MultilevelLdpc, setting: LayerSetting) -> None:
        super().__init__(plain, setting, "ldpc")
        self._ldpc, self._scrambler = plain, plain.scramblers.astype(np.uint32)

    @property
    def scrambler(self) -> Words:
        return self._scrambler

    @scrambler.setter
    def scrambler(self, words: Words) -> None:
        self._scrambler = words
        bits = unslice_bits(words.reshape(len(words), -1))
        self._ldpc.scramblers = bits.reshape(-1, *words.shape[1:])
