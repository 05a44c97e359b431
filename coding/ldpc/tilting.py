"""Rare errors of the 5G code, by importance sampling that is aimed at its error sets.

To *aim* at a bit is to draw its symbol, with the later layers' symbols and the noise, from about
the true law times e^(−L/2), where L is the bit's LLR. The bit is then as likely wrong as right. A
trial aims either at most bits of one error set, or at scattered bits, which tilts each by
1 + c·e^(−L/2). The first kind brings out the floor, and the second the waterfall and the sets that
were missed.

A trial weighs 1/Σ share·ratio, summed over all the sets and several c. One c is 0, so the weights
are bounded. Trials go through one decoder alone. Each frame of the link is one failed trial of a
run, picked by its weight, and carries the run's mean weight.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from cachecast.coding.gray_pam import gray_terms
from cachecast.coding.ldpc.error_sets import MOST_SEARCHED_BITS
from cachecast.phy.channel.gaussian import GaussianChannel
from cachecast.phy.code_interface import Predictor
from cachecast.phy.design.design import Design
from cachecast.phy.design.power_limit import Average
from cachecast.phy.kernels.arrays import Bits, Floats, Integers, Samples, Words
from cachecast.phy.kernels.jit import inline, jit_allocating
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from cachecast.phy.rare.annealing_sampler import Runs
from cachecast.phy.rare.layer_decoding import LayerDecoding, Particles, TrialSender, random_words
from cachecast.phy.rare.sampler import Offer
from cachecast.phy.tally import Flags

#: The most levels, of a layer and of those after it, that a `_SymbolLaw` tilts.
_PATTERN_BITS = 8
#: A pattern's chance is a whole number of so many parts, so that one look-up draws it.
_PARTS = 4096
#: Symbols a frame times tiles, in a batch of trials.
_BATCH_SYMBOLS = 8192
#: The values of c, over that at which `_FAILING_SHARE` of the trials fail; and their shares. The
#: rest of the trials aim at sets.
_STRENGTHS, _STRENGTH_SHARES = np.array([0, 0.3, 0.45, 0.7]), np.array([0.02, 0.2, 0.28, 0.05])
_FAILING_SHARE = 0.1
#: The most codewords that are aimed at, and the most trapping sets.
_MOST_SETS = 1024
#: The chance that a symbol of a set is aimed at. Below 1, it brings out the set's neighbours too.
_SHARE_OF_SET = 0.8
#: Below this error rate, runs are so long that annealing is quicker.
_LEAST_RATE = 1e-8

#: A `_SymbolLaw`'s `patterns` and `means`; then the trials' patterns, as sliced bits in
#: ``[tiles, rows, symbols]``, and their noise.
_Symbols = tuple[Bits, Floats, Words, Samples]


def tilting(design: Design, code: Predictor) -> Offer | None:
    """The sampler for this design, if its layers are simply added and their error sets known."""
    sizes = design.broadcast.frame_length, *(shape.bits for shape in design.broadcast.shapes)
    if design.limit != Average() or max(sizes) > MOST_SEARCHED_BITS:
        return None
    rate = design.predicted_error(code)
    return Offer("tilting", Tilting, _run_trials(rate), 1e-4) if rate > _LEAST_RATE else None


def _run_trials(rate: float) -> float:
    """The trials of a run, on a link with this error rate.

    The errors at sets give a steady estimate at once. The others must show up before a measurement
    can stop, after 100 runs. Scattered trials make those about rate^(−1/4) times as common, so
    with these runs some 30 would have been seen if they were all of the rate.
    """
    return float(0.5 * max(rate, _LEAST_RATE) ** -0.75)


class _SymbolLaw:
    """The laws of one symbol, for each *mask*: the set of its levels that are aimed at.

    A *pattern* has a bit for each level of the layer, and then of the later layers, whose Gray
    `terms` are given in units of the noise's deviation. Under a mask, the patterns have other
    chances, and the noise has a mean that depends on the pattern. So the ratio to the true law is
    exact, however roughly those follow e^(−L/2).
    """

    def __init__(self, terms: list[Floats]) -> None:
        self.levels, self.rows = len(terms[0]), min(sum(map(len, terms)), _PATTERN_BITS)
        signs = 1 - 2 * _digits(self.rows)
        layers = np.split(signs, np.cumsum([len(each) for each in terms])[:-1], axis=1)
        points = sum(
            s.cumprod(axis=1) @ t[: s.shape[1]] for s, t in zip(layers, terms, strict=True)
        )
        variance = 1 + float(np.sum(np.concatenate(terms)[self.rows :] ** 2))
        reach = np.max(points) + 6 * math.sqrt(variance)
        offsets = np.linspace(-reach, reach, 201) - np.c_[points]
        log_densities, own = -(offsets**2) / (2 * variance), signs.T[: self.levels]
        llrs = [
            np.subtract(*(logsumexp(log_densities[s == b], axis=0) for b in (1, -1))) for s in own
        ]
        # ``[masks, patterns, values of y]``.
        tilted = log_densities - np.einsum("ml,lp,ly->mpy", _digits(self.levels), own, llrs) / 2
        log_masses = logsumexp(tilted, axis=2) - logsumexp(log_densities, axis=1)
        #: ``[masks]``: ln E[e^(−L/2)].
        self.log_overlaps: Floats = logsumexp(log_masses, axis=1) - math.log(len(signs))
        #: ``[masks, patterns]``: the noise's mean.
        self.means = (softmax(tilted, axis=2) * offsets).sum(axis=2) / variance
        self.means[0] = 0
        edges = np.rint(softmax(log_masses, axis=1).cumsum(axis=1) * _PARTS).astype(np.int64)
        parts = np.diff(edges, prepend=0)
        #: ``[masks, parts]``: each pattern, as often as its chance has parts.
        self.patterns = np.array([np.arange(len(signs)).repeat(each) for each in parts], np.uint8)
        self._log_chances = np.log(np.maximum(parts * len(signs) / _PARTS, 1e-300))

    def mask_chances(self, strengths: Floats) -> Floats:
        """``[strengths, masks]``: the chances that tilt each bit by 1 + strength·e^(−L/2)."""
        odds = np.c_[strengths] ** _digits(self.levels).sum(axis=1) * np.exp(self.log_overlaps)
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def log_ratios(self, patterns: Integers, noise: Samples) -> Floats:
        """``[masks, …]``: ln of each mask's density over the true one, at these symbols."""
        means = self.means.take(patterns, axis=1)
        return np.asarray(self._log_chances.take(patterns, axis=1) + means * (noise - means / 2))


class _Target:
    """The errors of one layer at one user, given that the earlier layers are right."""

    def __init__(
        self,
        decoding: LayerDecoding,
        sender: TrialSender,
        log_rates: Floats,
        random: np.random.Generator,
    ) -> None:
        """`log_rates`, ``[users, layers]``, are those that are predicted."""
        self.decoding, self._sender = decoding, sender
        user, layer, design = decoding.user, decoding.layer, sender.parts.design
        self._trials = LayerDecoding(sender, user, layer)
        self._layers = layer, *sender.broadcast.interferers(layer)
        gains = np.sqrt(design.sent_powers) / decoding.deviation
        self._law = _SymbolLaw(
            [gains[j] * gray_terms(design.variants[j].levels) for j in self._layers]
        )
        self._first_row = sum(variant.levels for variant in design.variants[:layer])

        codec: Any = sender.parts.codecs[layer]
        sets = codec.error_sets(sender.broadcast.listener(layer, user).knows_row)
        bits = sets.bits.astype(np.int16)
        positions = codec.segmentation.interleaved(0).T
        by_symbol: Any = sum(bits[:, each] * 2**level for level, each in enumerate(positions))
        masks = by_symbol.tocoo()
        cells = masks.row, masks.data.astype(np.int64) * decoding.symbols + masks.col
        log_overlaps = self._law.log_overlaps.repeat(decoding.symbols)
        members = csr_array((np.ones(masks.nnz), cells), (masks.shape[0], len(log_overlaps)))
        chosen, shares = _likeliest_sets(members @ log_overlaps, sets.is_codeword)
        #: ``[sets, masks·symbols]``: the mask that each set gives to each of its symbols.
        self._members = members[chosen]
        self._shares = np.append(_STRENGTH_SHARES, shares * (1 - _STRENGTH_SHARES.sum()))
        self._chances = self._law.mask_chances(_STRENGTHS * self._failing_strength(random))

        #: ln(error rate), roughly.
        self.log_rate = float(np.logaddexp(log_rates[user, layer], self._batch(random)[0]))
        # A target with a small part of the link's errors needs only short runs.
        log_total = float(logsumexp(log_rates))
        part = math.exp(min(log_rates[user, layer] - log_total + 1, 0) / 2)
        self._batches = math.ceil(part * _run_trials(math.exp(log_total)) / (sender.tiles * TILE))

    def _failing_strength(self, random: np.random.Generator) -> float:
        """The c at which `_FAILING_SHARE` of the trials fail, from batches over ranges of c."""
        # At this c, about one symbol in 30 is aimed at.
        middle = math.exp(-max(self._law.log_overlaps[1:].max(), -100)) / 30
        for span in 100, 2, 1.5:
            strengths = middle * np.geomspace(1 / span, span, self._sender.tiles * TILE)
            chances = self._law.mask_chances(strengths)
            failed, *_ = self._try(np.arange(len(chances)), chances, random)
            # The count of failures up to some c falls furthest short of that share there.
            middle = strengths[np.argmin(np.cumsum(failed - _FAILING_SHARE))]
        return float(middle)

    def _try(
        self, picks: Integers, chances: Floats, random: np.random.Generator
    ) -> tuple[Flags, Words, Particles]:
        """Draw trials as `_draw` does. Return which fail, their sliced patterns, and the trials."""
        sender, law, parts, symbols = (
            self._sender,
            self._law,
            self._sender.parts,
            self.decoding.symbols,
        )
        patterns = random_words(random, sender.tiles, law.rows, symbols)
        noise = aligned_zeros(np.float32, sender.tiles, symbols, TILE)
        sets: tuple[Any, Any] = self._members.indptr, self._members.indices
        _draw(random, picks, chances, *sets, (law.patterns, law.means, patterns, noise))
        GaussianChannel((1.0,), random.bit_generator.random_raw()).carry(0, 0, noise, noise)

        # All the trials have the same files, and their scramblers give them their patterns.
        bits, library = random_words(random, *sender.bits.shape), slice(parts.library_bits)
        bits[:, library] = _in_every_frame(bits[0, library], 0)
        codecs: Any = parts.codecs
        sent = np.hstack([codecs[j].encode(parts.message(j, bits[:1]))[0] for j in self._layers])
        scramblers = sender.scramblers(bits)[:, self._first_row :, self.decoding.slot]
        scramblers[:, : law.rows] = patterns ^ sent.T[: law.rows]
        trials = Particles(noise, bits)
        return self._trials.fails(trials), patterns, trials

    def run(self, random: np.random.Generator) -> tuple[float, Particles]:
        """ln of an unbiased estimate of the target's rate, and copies of one failed frame."""
        log_rates, found = zip(*(self._batch(random) for _ in range(self._batches)), strict=True)
        # With Gumbel noise, the largest is picked in proportion to its rate.
        chosen = np.argmax(log_rates + random.gumbel(size=len(found)))
        return float(np.logaddexp.reduce(log_rates)) - math.log(len(found)), found[chosen]

    def _batch(self, random: np.random.Generator) -> tuple[float, Particles]:
        """The same as `run`, from one batch of trials."""
        picks = random.choice(len(self._shares), self._sender.tiles * TILE, p=self._shares)
        failed, patterns, (noise, bits, _) = self._try(picks, self._chances, random)
        log_rate, tile, frame = -math.inf, 0, 0
        if failed.any():
            tiles, frames = np.divmod(np.flatnonzero(failed), TILE)
            digits = (patterns[tiles].T >> frames & 1).swapaxes(0, 1)
            numbers = (digits << np.arange(len(digits)).reshape(-1, 1, 1)).sum(axis=0)
            log_weights = self._log_weights(numbers, noise[tiles, :, frames].T)
            log_rate = float(np.logaddexp.reduce(log_weights)) - math.log(len(picks))
            chosen = np.argmax(log_weights + random.gumbel(size=len(tiles)))
            tile, frame = tiles[chosen], frames[chosen]
        copies = noise[tile, :, frame, np.newaxis].repeat(TILE, axis=1)
        return log_rate, Particles(copies, _in_every_frame(bits[tile], frame))

    def _log_weights(self, patterns: Integers, noise: Samples) -> Floats:
        """For trials given as ``[symbols, trials]``, ln of the true density over the mixture's."""
        ratios = np.exp(np.minimum(self._law.log_ratios(patterns, noise), 700))
        mixed = np.tensordot(self._chances, ratios, 1)
        of_sets = self._members @ np.log1p(_SHARE_OF_SET * (np.concatenate(ratios) - 1))
        logs = np.vstack([np.log(mixed).sum(axis=1), of_sets])
        largest = logs.max(axis=0)
        return np.asarray(-largest - np.log(self._shares @ np.exp(logs - largest)))


class Tilting(Runs):
    """A `Sampler` for layers of one code block each, under an average power."""

    def _piloted_targets(self, random: np.random.Generator) -> list[_Target]:
        log_rates = self._parts.design.log_errors(self._parts.code)
        run_tiles = int(_run_trials(math.exp(logsumexp(log_rates)))) // TILE
        tiles = min(_BATCH_SYMBOLS // self._sender.length, run_tiles, 64)
        sender = TrialSender(self._parts, max(tiles, 8))
        return [_Target(decoding, sender, log_rates, random) for decoding in self._decodings]


def _likeliest_sets(log_bounds: Floats, is_codeword: Flags) -> tuple[Integers, Floats]:
    """The sets with the highest Bhattacharyya bounds, and their shares of the trials at sets.

    The bounds say little of belief propagation, so the shares are flattened, and the trapping sets
    get as much as the codewords.
    """
    order = np.argsort(-log_bounds, kind="stable")
    kinds = [order[is_codeword[order] == kind][:_MOST_SETS] for kind in np.unique(is_codeword)]
    shares = [softmax(log_bounds[kind] / 4) / len(kinds) for kind in kinds]
    return np.concatenate(kinds), np.concatenate(shares)


def _digits(count: int) -> Integers:
    """``[2^count, count]``: the binary digits of each number, from the lowest."""
    return np.arange(2**count)[:, np.newaxis] >> np.arange(count) & 1


def _in_every_frame(words: Words, frame: int) -> Words:
    """Sliced bits in which all the frames are copies of one."""
    return (words >> np.uint32(frame) & 1) * np.uint32(2**32 - 1)


@jit_allocating
def _draw(
    random: np.random.Generator,
    picks: Integers,
    chances: Floats,
    starts: Integers,
    members: Integers,
    symbols: _Symbols,
) -> None:
    """Aim each trial at its pick: scattered bits by a row of `chances`, or past those, a set."""
    length = symbols[3].shape[1]
    for trial, pick in enumerate(picks):
        number = pick - len(chances)
        if number >= 0:
            for member in members[starts[number] : starts[number + 1]]:
                uniform = random.random() / _SHARE_OF_SET
                if uniform < 1:
                    _aim(trial, member % length, member // length, uniform, symbols)
        elif chances[pick, 0] < 1:
            # The gaps between the symbols that are aimed at are geometric.
            mean_gap = -1 / math.log(chances[pick, 0])
            place = random.standard_exponential() * mean_gap
            while place < length:
                mask, height = 1, random.random() * (1 - chances[pick, 0])
                for each in range(1, chances.shape[1] - 1):
                    height -= chances[pick, each]
                    mask += height > 0
                _aim(trial, int(place), mask, random.random(), symbols)
                place = int(place) + 1 + random.standard_exponential() * mean_gap


@inline
def _aim(trial: int, symbol: int, mask: int, uniform: float, symbols: _Symbols) -> None:
    """Draw one symbol's pattern under a mask, and give its noise the mean that goes with it."""
    table, means, patterns, noise = symbols
    pattern, tile, frame = table[mask, int(uniform * _PARTS)], trial // TILE, trial % TILE
    noise[tile, symbol, frame] = means[mask, pattern]
    for row in range(patterns.shape[1]):
        word = patterns[tile, row, symbol]
        patterns[tile, row, symbol] = word & ~(1 << frame) | (pattern >> row & 1) << frame
