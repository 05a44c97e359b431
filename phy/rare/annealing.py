"""The rate at which a decoder fails, by annealing the noise, with the decoder as a black box.

This is a sequential Monte Carlo sampler (Del Moral, Doucet and Jasra, 2006). A run keeps 32 frames,
its *particles*, which all fail. They are first found among plain frames under noise that is s times
too strong. Then s falls to 1 in small steps, and at each step:

1. a particle's weight takes the ratio of its noise's new density to its old one;
2. if the weights have become uneven, the particles are resampled;
3. each particle makes a random move that keeps the law of a frame, and undoes it unless it fails.

Where the error that is aimed at is known, the first noise is instead shifted towards it, and the
shift falls to 0. Fades are held as standard normal scores, which start shifted towards deep ones.

The decoder stays the one for the true noise. The mean weight at the end is the error rate, without
bias, for any number of steps. Too few steps show as runs whose estimates are very uneven.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachecast.phy.channel.gaussian import GaussianChannel
from cachecast.phy.kernels.arrays import Bits, Floats, Integers, Samples, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, slice_bits, unslice_bits
from cachecast.phy.kernels.vector import load, select, store
from cachecast.phy.rare.layer_decoding import LayerDecoding, Particles, random_words
from cachecast.phy.tally import Flags

#: The moves: redraw some symbols' noise and scrambler bits; stir all the noise a little; redraw the
#: noise's length; change the files. The first two have a size, which is the share that is new.
_SYMBOLS, _STIR, _LENGTH, _FILES = range(4)
_CYCLE = (_SYMBOLS, _STIR, _SYMBOLS, _LENGTH)
_CYCLE_WITH_FILES = (_SYMBOLS, _FILES, _STIR, _FILES, _LENGTH)
#: From this many symbols on, the particles lag behind the noise's falling length, unless it is
#: redrawn more often.
_LONG_SYMBOLS, _LONG_CYCLE = 512, (_STIR, _LENGTH, _STIR, _LENGTH, _SYMBOLS)
#: Trading interference for noise takes about as long as a step, and halves the variance.
_STEPS_A_TRADE = 4
#: A pilot run sizes the moves so that this share of them is kept.
_KEPT_SHARE = 0.25
#: A run starts from this many tiles of plain frames, under noise at which one frame a tile fails.
#: Under shifted noise, a third of them do.
_FIRST_TILES, _FIRST_SHIFTED_TILES = 32, 4
#: The particles are resampled when (Σw)²/Σw² falls below this share of their number.
_RESAMPLE_BELOW = 0.7
#: The strongest noise that a run may start from, over the true one, in deviations.
_LARGEST_SCALE = 1e6


class NoiseLaw(NamedTuple):
    """Independent Gaussian samples, in units of the true deviation."""

    #: ``[symbols, 1]``.
    means: Samples
    scale: float

    @classmethod
    def first(cls, decoding: LayerDecoding, scale: float) -> "NoiseLaw":
        """The law from which a run starts."""
        return cls(decoding.first_means + decoding.fade_shifts * math.log(scale), scale)

    def draw(self, random: np.random.Generator, symbols: Integers | slice = slice(None)) -> Samples:
        """``[symbols, 32]``: noise for these symbols."""
        noise = self.means[None, symbols].repeat(TILE, axis=2)
        # The channel's generator is several times as fast as NumPy's.
        channel = GaussianChannel((self.scale**2,), random.bit_generator.random_raw())
        channel.carry(0, 0, noise, noise)
        return np.asarray(noise[0])

    def log_ratios(self, other: "NoiseLaw", noise: Samples) -> Floats:
        """``[32]``: ln of this law's density over the `other`'s."""
        ours = theirs = _energies(noise)
        if other.means.any() or self.means.any():
            ours, theirs = _energies(noise - self.means), _energies(noise - other.means)
        exponents = (theirs / other.scale**2 - ours / self.scale**2) / 2
        return exponents + len(noise) * math.log(other.scale / self.scale)


@dataclass(frozen=True)
class Schedule:
    """What a run needs to know beforehand."""

    #: The first deviation of the noise, over the true one.
    first_scale: float
    #: ``[steps, 2]``: ln of the sizes of the first two moves.
    log_sizes: Floats

    @classmethod
    def untuned(cls, first_scale: float, steps: int) -> "Schedule":
        """A schedule for a pilot run to tune."""
        return cls(first_scale, np.full((steps, 2), -1.0))

    def stretched(self, steps: int) -> "Schedule":
        """The same course in another number of steps."""
        return Schedule(
            self.first_scale, self.log_sizes[np.arange(steps) * len(self.log_sizes) // steps]
        )


def first_scale(decoding: LayerDecoding, random: np.random.Generator) -> float:
    """The deviation of the noise, over the true one, at which about one frame a tile fails."""
    tiles = [_plain_frames(decoding, NoiseLaw(decoding.first_means, 1.0), random) for _ in range(8)]

    def fails_often(log_scale: float) -> bool:
        failures = 0
        for frames in tiles:
            noise = frames.noise * math.exp(log_scale) + decoding.fade_shifts * log_scale
            failures += decoding.fails(frames._replace(noise=noise)).sum()
            if failures >= len(tiles):
                return True
        return False

    if fails_often(0.0):
        return 1.0
    # The search goes upwards, so that a decoder never meets much more noise than it has to.
    low, high = 0.0, 0.5
    while high < math.log(_LARGEST_SCALE) and not fails_often(high):
        low, high = high, high + 0.5
    # The error rate rises over about one unit of the path's length.
    while (high - low) * path_length(decoding, math.e) > 0.3:
        middle = (low + high) / 2
        low, high = (low, middle) if fails_often(middle) else (middle, high)
    return math.exp(high)


def path_length(decoding: LayerDecoding, scale: float) -> float:
    """The sum over all the steps of the standard deviation that each adds to ln(weight)."""
    means = NoiseLaw.first(decoding, scale).means
    return math.sqrt(2 * len(means)) * math.log(scale) + float(np.linalg.norm(means))


def anneal(
    decoding: LayerDecoding, schedule: Schedule, random: np.random.Generator, *, tune: bool = False
) -> tuple[float, Particles]:
    """Make one run. Return ln of its estimate, and copies of one particle, drawn by its weight.

    With `tune`, the schedule's sizes are adapted as the run goes. That biases the estimate, so only
    a pilot run may do it.
    """
    log_sizes, symbols = schedule.log_sizes, len(decoding.first_means)
    law = first = NoiseLaw.first(decoding, schedule.first_scale)
    share, particles = _first_failures(decoding, law, random)
    if not share:
        return -math.inf, particles
    particles = particles._replace(noiseless=decoding.noiseless(particles.bits))
    log_weights = np.full(TILE, math.log(share))
    is_noise_only = symbols == decoding.symbols and not first.means.any()
    cycle = _LONG_CYCLE if is_noise_only and symbols >= _LONG_SYMBOLS else _CYCLE
    cycle = _CYCLE_WITH_FILES if decoding.needs_new_files else cycle
    order = _Turns(symbols, random)
    for step in range(len(log_sizes)):
        left = 1 - (step + 1) / len(log_sizes)
        before, law = law, NoiseLaw(first.means * left, first.scale**left)
        log_weights += law.log_ratios(before, particles.noise)
        weights = np.exp(log_weights - log_weights.max())
        if weights.sum() ** 2 < _RESAMPLE_BELOW * TILE * (weights @ weights):
            particles = _copies(particles, systematic_sample(weights, random))
            log_weights[:] = _log_mean(log_weights)

        if is_noise_only and step % _STEPS_A_TRADE == 1:
            decoding.trade_interference(particles, law.scale, random)
        move = cycle[step % len(cycle)]
        size = math.exp(log_sizes[step, move]) if move in (_SYMBOLS, _STIR) else 1.0
        moved = _moved(decoding, particles, move, size, law, order, random)
        if moved.noiseless is None:
            moved = moved._replace(noiseless=decoding.noiseless(moved.bits))
        kept = decoding.fails(moved)
        _adopt(kept, moved, particles)

        if tune and step + 1 < len(log_sizes):
            following = log_sizes[step + 1]
            following[:] = log_sizes[step]
            if move in (_SYMBOLS, _STIR):
                change = 0.6 * (kept.mean() - _KEPT_SHARE)
                following[move] = min(max(following[move] + change, -math.log(64 * symbols)), 0)
    weights = np.exp(log_weights - log_weights.max())
    chosen = random.choice(TILE, p=weights / weights.sum())
    return _log_mean(log_weights), _copies(particles, np.full(TILE, chosen))


def systematic_sample(weights: Floats, random: np.random.Generator) -> Integers:
    """32 indices in rising order, each about as often as its share of `weights` says."""
    edges = np.cumsum(weights)
    heights = (np.arange(TILE) + random.random()) / TILE * edges[-1]
    return np.asarray(np.searchsorted(edges, heights), np.int64)


def _moved(
    decoding: LayerDecoding,
    particles: Particles,
    move: int,
    size: float,
    law: NoiseLaw,
    order: "_Turns",
    random: np.random.Generator,
) -> Particles:
    """A move that is reversible under the law of all frames, with noise of the given `law`."""
    noise, bits, noiseless = particles
    if move == _FILES:
        return decoding.with_new_files(particles, random)
    if move == _LENGTH:
        centred = noise - law.means
        ratios = law.scale * np.sqrt(random.chisquare(len(noise), TILE) / _energies(centred))
        return Particles(centred * ratios.astype(np.float32) + law.means, bits, noiseless)
    if move == _STIR:
        stays = math.sqrt(1 - size)
        fresh = NoiseLaw(law.means * (1 - stays), law.scale * math.sqrt(size)).draw(random)
        return Particles(noise * stays + fresh, bits, noiseless)
    symbols, noise = order.take(math.ceil(size * len(noise))), noise.copy()
    noise[symbols] = law.draw(random, symbols)
    return Particles(noise, decoding.with_new_scramblers(bits, symbols, random))


def _first_failures(
    decoding: LayerDecoding, law: NoiseLaw, random: np.random.Generator
) -> tuple[float, Particles]:
    """The share of some plain frames that fail, and 32 fair picks from those."""
    tiles = _FIRST_SHIFTED_TILES if decoding.first_means.any() else _FIRST_TILES
    noises: list[Samples] = []
    bits: list[Bits] = []
    for _ in range(tiles):
        frames = _plain_frames(decoding, law, random)
        failed = np.flatnonzero(decoding.fails(frames)).astype(np.uint32)
        noises += list(frames.noise.T[failed])
        bits += list((frames.bits >> failed[:, None] & 1).astype(np.uint8))
    if not noises:
        return 0.0, frames
    picks = systematic_sample(np.ones(len(noises)), random)
    noise = np.ascontiguousarray(np.array(noises)[picks].T)
    words = slice_bits(np.stack([bits[pick] for pick in picks]))[0]
    return len(noises) / (tiles * TILE), Particles(noise, words)


def _plain_frames(decoding: LayerDecoding, law: NoiseLaw, random: np.random.Generator) -> Particles:
    return Particles(law.draw(random), random_words(random, decoding.bit_count))


class _Turns:
    """Symbols that take turns are all renewed sooner than symbols that are picked at random."""

    def __init__(self, count: int, random: np.random.Generator) -> None:
        self._order = random.permutation(count)

    def take(self, count: int) -> Integers:
        self._order = np.roll(self._order, count)
        return self._order[:count]


def _energies(noise: Samples) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", noise, noise), np.float64)


def _log_mean(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs)) - math.log(len(logs))


def _copies(particles: Particles, lanes: Integers) -> Particles:
    """The particles with these 32 numbers."""
    bits = slice_bits(unslice_bits(particles.bits[None])[lanes])[0]
    noise, _, noiseless = particles
    return Particles(
        noise.take(lanes, axis=1),
        bits,
        None if noiseless is None else noiseless.take(lanes, axis=2),
    )


def _adopt(lanes: Flags, moved: Particles, particles: Particles) -> None:
    """Put `moved` in place of `particles`, in these lanes."""
    mask = np.packbits(lanes, bitorder="little").view(np.uint32)[0]
    _copy_lanes(mask, moved.noise.ravel(), particles.noise.ravel())
    if moved.bits is not particles.bits:
        assert moved.noiseless is not None and particles.noiseless is not None
        particles.bits[:] = mixed_bits(lanes, moved.bits, particles.bits)
        _copy_lanes(mask, moved.noiseless.ravel(), particles.noiseless.ravel())


@jit
def _copy_lanes(mask: int, source: Samples, target: Samples) -> None:
    for at in range(0, len(target), TILE):
        store(target, at, select(mask, load(source, at, TILE), load(target, at, TILE)))


def mixed_bits(lanes: Flags, chosen: Words, others: Words) -> Words:
    """The sliced bits of `chosen` in these lanes, and those of `others` in the rest."""
    mask = np.packbits(lanes, bitorder="little").view(np.uint32)
    return np.asarray(others ^ ((others ^ chosen) & mask))
