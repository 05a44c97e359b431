"""A baseline on CommPy's LDPC encoder and belief propagation: one code for each level of a PAM.

Each level's rate follows its capacity. The row is sent with the column, as systematic bits, and the
owner's decoder gets those bits as certain. The codes are irregular repeat-accumulate codes, which
exist at any length and rate.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
from cachecast.phy.input_errors import Impossible, InputError
from cachecast.phy.kernels.arrays import Bits, Floats, Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import slice_bits, tile_signal, unslice_bits, untile_signal
from cachecast.phy.roots import rising_root

MAX_BLOCKLENGTH = 8192
MAX_LEVELS = 8
#: An LLR that no sum of the checks' messages overturns.
_CERTAIN = 1e4
#: Most information bits meet this many checks. At moderate rates, some meet many more.
_LIGHT_DEGREE = 3
_HEAVY_DEGREE = 10
_HEAVY_SHARE = 0.3
#: Edge growth avoids 4-cycles until about this share of all the pairs of checks is in use.
_PAIR_SHARE = 0.35
_UNREACHED = 2**30
_NONE = -1
#: Where each column's edges start; each edge's check; each check's columns, and their number.
_Graph = tuple[Integers, Integers, NDArray[np.int16], Integers]


@dataclass(frozen=True)
class LdpcFamily:
    """`levels` fixes the bits per symbol; None chooses them for each layer."""

    levels: int | None = None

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
        return MultilevelLdpc(setting, variant.levels, layer)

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
    """A `Scrambled` codec. The levels are decoded from the weakest, and subtracted in turn."""

    def __init__(self, setting: LayerSetting, levels: int, layer: int) -> None:
        self._setting, shape, rng = setting, setting.shape, np.random.default_rng(layer)
        bits, rows = _level_shares(shape, levels)
        self._codes = [commpy_code(shape.blocklength, int(count), rng) for count in bits]
        self.scrambler: Words = np.zeros((1, levels, shape.blocklength), np.uint32)
        #: Those of this layer's levels and then of the later layers', where this layer has power 1.
        self._amplitudes = level_channels(setting, levels)[0] / math.sqrt(setting.power)
        # The level that carries each bit of a message. Each has its share of the row.
        self._level_of = np.repeat(np.tile(np.arange(levels), 2), np.append(rows, bits - rows))

    def superpose(self, message: Words, gain: float, signal: Samples, *, clear: bool) -> None:
        if clear:
            signal.fill(0)
        bits = unslice_bits(message)
        symbols = sum(self._symbols(level, bits) for level in range(len(self._codes)))
        signal += tile_signal(np.asarray(symbols, np.float32) * gain)

    def decode(
        self, listener: int, residual: Samples, message: Words, inverse_noise: Samples | None = None
    ) -> None:
        power, user = self._setting.power, self._setting.listeners[listener]
        bits, given = unslice_bits(message), self._setting.shape.row_bits * user.knows_row
        received = untile_signal(residual).astype(np.float64) / math.sqrt(power)
        noise = user.noise if inverse_noise is None else 1 / untile_signal(inverse_noise)
        variances = np.broadcast_to(noise, received.shape).astype(np.float64) / power
        for level, code in enumerate(self._codes):
            own = self._level_of == level
            amplitude, others = self._amplitudes[level], self._amplitudes[level + 1 :]
            llrs = self._scrambled(level, _llrs(amplitude, others, variances, received))
            llrs, known = np.clip(llrs, -50, 50), bits[:, :given][:, own[:given]]
            llrs[:, code.info_positions[: known.shape[1]]] = _CERTAIN * (1 - 2.0 * known)
            bits[:, own] = [code.decode(frame)[0] for frame in llrs]
            if level + 1 < len(self._codes):
                received -= self._symbols(level, bits)
        message[:, given:] = slice_bits(bits[:, given:])

    def _scrambled(self, level: int, values: Floats) -> Floats:
        """`values`, ``[frames, n]``, negated wherever the level's scrambler has a 1."""
        signs = 1 - 2.0 * unslice_bits(self.scrambler[:, level])
        return np.asarray(values * np.resize(signs, values.shape))

    def _symbols(self, level: int, bits: Bits) -> Floats:
        """``[frames, n]``: one level's share of the codewords of the messages `bits`."""
        words = np.array([self._codes[level].encode(m) for m in bits[:, self._level_of == level]])
        return self._scrambled(level, self._amplitudes[level] * (1 - 2.0 * words))


@functools.cache
def ldpc_class() -> Any:
    """CommPy's `LDPCCode`, which another distribution with the same import name lacks."""
    try:
        from commpy import LDPCCode
    except ImportError:
        raise InputError(
            'code = "ldpc" needs the distribution commpy, which is missing or is shadowed by '
            "scikit-commpy; uninstall that, then run: pip install --force-reinstall commpy"
        ) from None
    return LDPCCode


def parity_checks(length: int, bits: int, rng: np.random.Generator) -> Bits:
    """``[length − bits, length]``: an accumulator's staircase, then the information columns."""
    checks = length - bits
    matrix = np.zeros((checks, length), np.uint8)
    if not checks:
        return matrix
    degrees = np.full(bits, _LIGHT_DEGREE)
    if checks >= max(100, bits / 3):
        # A heavy column uses 45 pairs of checks, and a pair that is used twice is a 4-cycle.
        room = (_PAIR_SHARE * math.comb(checks, 2) - 3 * bits) / math.comb(_HEAVY_DEGREE, 2)
        degrees[: max(int(min(_HEAVY_SHARE * bits, room)), 0)] = _HEAVY_DEGREE
    # At low rates, repeat more: a check that meets no information bit is wasted.
    degrees = np.minimum(np.maximum(degrees, -(-checks // max(bits, 1))), checks)
    staircase = np.arange(1, 2 * checks) // 2
    degrees = np.concatenate([np.full(checks - 1, 2), [1], degrees])
    rows = _grow_edges(degrees, staircase, rng.permutation(checks))
    # The heavy columns grew first. Shuffled, they fall on the row and on the column alike.
    columns = np.append(np.arange(checks), checks + rng.permutation(bits))
    matrix[rows, np.repeat(columns, degrees)] = 1
    return matrix


def commpy_code(length: int, bits: int, rng: np.random.Generator) -> Any:
    """CommPy's code with `bits` information bits in `length`."""
    from scipy.sparse import csr_array

    if bits == length:
        return _Uncoded(np.arange(length))
    matrix = parity_checks(length, bits, rng)
    code = ldpc_class()(matrix)
    # CommPy multiplies by these two for every frame. The same products are far quicker so.
    code.G = np.asfortranarray(code.G)
    if hasattr(code, "_tanner"):
        code._tanner = replace(code._tanner, H=csr_array(matrix))
    return code


@dataclass(frozen=True)
class _Uncoded:
    """A level with no checks, which CommPy's decoder does not take."""

    info_positions: Integers

    def encode(self, message: Bits) -> Bits:
        return message

    def decode(self, llrs: Any) -> tuple[Bits]:
        return ((llrs < 0).astype(np.uint8),)


def _grow_edges(degrees: Integers, given: Integers, order: Integers) -> Integers:
    """The check of each edge, column by column, for columns of these `degrees`.

    This is progressive edge growth. Each new edge joins its column to a check that is as far from
    it as any in the graph so far, so the cycle that it closes is as long as it can be.

    The first edges have the checks `given`. `order` lists all the checks, and breaks ties.
    """
    starts = np.append(0, np.cumsum(degrees))
    check_of = np.full(starts[-1], _NONE)
    # Each check's columns are the first `load` entries of its row.
    columns_of = np.empty((len(order), len(degrees)), np.int16)
    load, distance, paths, queue = np.zeros((4, len(order)), np.int64)
    graph, visits = (starts, check_of, columns_of, load), np.zeros(len(degrees), np.int64)
    for edge, column in enumerate(np.repeat(np.arange(len(degrees)), degrees).tolist()):
        if edge < len(given):
            check = given[edge]
        else:
            own = check_of[starts[column] : edge]
            _search(graph, own, distance, paths, queue, visits)
            if edge + 1 == starts[column + 1]:
                _mark_copies(graph, own, distance, visits)
            # The farthest check, then that with the fewest paths, and then with the least load.
            ties = order[distance[order] == distance.max()]
            ties = ties[paths[ties] == paths[ties].min()]
            check = ties[load[ties].argmin()]
        check_of[edge], columns_of[check, load[check]] = check, column
        load[check] += 1
    return check_of


@jit
def _search(
    graph: _Graph,
    own: Integers,
    distance: Integers,
    paths: Integers,
    queue: Integers,
    seen: Integers,
) -> None:
    """Breadth first, fill each check's `distance` from the checks `own`, and its shortest `paths`.

    Those checks get −1, their neighbours 1, and so on, which leaves 0 for `_mark_copies`.
    """
    starts, check_of, columns_of, load = graph
    distance[:], paths[:], seen[:] = _UNREACHED, 0, 0
    for index, check in enumerate(own):
        distance[check], queue[index] = -1, check
    head, tail = 0, len(own)
    while head < tail:
        check = queue[head]
        head, step = head + 1, max(distance[check], 0) + 1
        if tail == len(queue) and step > distance[queue[-1]]:
            break
        for column in columns_of[check, : load[check]]:
            if not seen[column]:
                seen[column] = 1
                for other in check_of[starts[column] : starts[column + 1]]:
                    if other != _NONE and distance[other] == _UNREACHED:
                        distance[other], queue[tail] = step, other
                        tail += 1
                    if other != _NONE and distance[other] == step:
                        paths[other] += 1


@jit
def _mark_copies(graph: _Graph, own: Integers, distance: Integers, shared: Integers) -> None:
    """Give the distance 0 to each check that, added to `own`, would copy an earlier column."""
    starts, check_of, columns_of, load = graph
    shared[:] = 0
    for check in own:
        for column in columns_of[check, : load[check]]:
            shared[column] += 1
            if shared[column] == len(own) == starts[column + 1] - starts[column] - 1:
                for other in check_of[starts[column] : starts[column + 1]]:
                    if other != _NONE:
                        distance[other] = min(distance[other], 0)
