"""What makes the mean power of x = Σ √P_j·c_j exactly Σ P_j, whatever the codes.

Most codes have a fresh scrambler in every frame, which all the receivers know. The bits that their
levels send are then independent and uniform, whatever the messages are. Without one, nested codes
would interfere with each other as codewords, and not as the independent symbols designed for.

The other codes have fixed words. Those of a small codebook have neither the mean 0 nor the mean
square 1, so they are scaled.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Protocol, cast, runtime_checkable

import numpy as np

from cachecast.phy.code_interface import Codec
from cachecast.phy.kernels.arrays import Bits, Floats, Words
from cachecast.phy.kernels.jit import jit
from cachecast.phy.kernels.tile import TILE, aligned_zeros, slice_bits, untile_signal
from cachecast.phy.noise import BLOCK, advance_generators, fill_blocks

#: The purpose of layer 0's scramblers in a point's stream, far past those of the users' noise.
_FIRST_PURPOSE = 2**31
#: Scramblers come from the noise's fast generators, which start anew for each run of this many
#: words. Each then makes only 128, the bits of its state, so even its weak last bits are uniform.
_RUN = 128 * TILE
#: The words of two layers are listed in full up to this many samples. Past it, what is left of the
#: cross terms of random words has a standard deviation under 0.005 dB.
_MOST_LISTED_SAMPLES = 2**20


@runtime_checkable
class Scrambled(Protocol):
    """A `Codec` that XORs a scrambler onto the bits of its levels. At first that is all zero."""

    #: ``[tiles, levels, n]``, sliced and contiguous. A single tile serves any number of tiles.
    scrambler: Words


@runtime_checkable
class FixedWords(Protocol):
    """A `Codec` that sends each message as the same word in every frame."""

    #: The factor by which it multiplies its words.
    scale: float


class Scramblers:
    """One layer's scramblers: a single sequence of random words, of which each tile has a part."""

    def __init__(self, codec: Scrambled, layer: int, tiles: int, stream: int) -> None:
        self._source = np.uint64(stream), _FIRST_PURPOSE + layer
        self._shape = tiles, *codec.scrambler.shape[1:]
        self._tile_words = math.prod(self._shape[1:])
        self._states = aligned_zeros(np.uint32, BLOCK)
        self._words = aligned_zeros(np.uint32, (tiles * self._tile_words // _RUN + 2) * _RUN)

    def draw(self, first_tile: int) -> Words:
        """``[tiles, levels, n]``: the scramblers of these tiles, valid until the next call."""
        run, start = divmod(first_tile * self._tile_words, _RUN)
        stop = start + self._shape[0] * self._tile_words
        # Pilot runs number their tiles so high that the run's number can wrap around.
        _fill_runs(*self._source, run % 2**62, stop, self._states, self._words)
        return self._words[start:stop].reshape(self._shape)


@jit
def _fill_runs(
    stream: np.uint64, purpose: int, first_run: int, stop: int, states: Words, words: Words
) -> None:
    """Fill whole runs of `words`, from run number `first_run`, until word `stop` is reached."""
    for start in range(0, stop, _RUN):
        fill_blocks(stream, purpose, first_run + start // _RUN, 0, states)
        advance_generators(states, words[start : start + _RUN])


def probe_frames(blocklength: int) -> int:
    """The random frames from which a code's power is judged."""
    return max(64, min(1024, 2**16 // blocklength))


def scale_to_power(
    codecs: Sequence[Codec], powers: Sequence[float], messages: Sequence[Bits], blocklength: int
) -> None:
    """Scale the fixed words of layers that are added up, so that E[x²] = Σ `powers`.

    E[x²] = Σ_ij √(P_i·P_j)·G_ij, where G_ij = E⟨c_i, c_j⟩/n. Each layer is scaled to G_jj = 1, and
    then one factor for all of them makes up for the cross terms.

    `messages` holds, per layer, ``[frames, bits]`` from the same `probe_frames` frames. They
    show which messages occur together: those of a scheme's layers need not be independent.
    """
    means = np.array(
        [_clear_mean(_words(c, m, blocklength)) for c, m in zip(codecs, messages, strict=True)]
    )
    gram = means @ means.T / blocklength
    np.fill_diagonal(gram, 1.0)
    for i, j in itertools.combinations_with_replacement(range(len(codecs)), 2):
        pairs = _span(np.hstack([messages[i], messages[j]]), _MOST_LISTED_SAMPLES // blocklength)
        if pairs is not None:
            first, second = np.hsplit(pairs, [messages[i].shape[1]])
            products = _words(codecs[i], first, blocklength) * _words(
                codecs[j], second, blocklength
            )
            gram[i, j] = gram[j, i] = products.mean()
    gains = np.sqrt(np.array(powers) / gram.diagonal())
    common = math.sqrt(sum(powers) / (gains @ gram @ gains))
    for codec, mean_square in zip(codecs, gram.diagonal(), strict=True):
        cast(FixedWords, codec).scale *= common / math.sqrt(mean_square)


def _words(codec: Codec, messages: Bits, blocklength: int) -> Floats:
    """``[frames, n]``: the codewords of ``[frames, bits]``."""
    sliced = slice_bits(messages)
    signal = aligned_zeros(np.float32, len(sliced), blocklength, TILE)
    codec.superpose(sliced, 1.0, signal, clear=True)
    return untile_signal(signal)[: len(messages)].astype(np.float64)


def _clear_mean(words: Floats) -> Floats:
    """``[n]``: the mean of random `words`, or 0 where it is within five standard errors of that."""
    means = words.mean(axis=0)
    return np.where(np.abs(means) > 5 * words.std(axis=0) / math.sqrt(len(words)), means, 0.0)


def _span(rows: Bits, most: int) -> Bits | None:
    """All the XORs of some of the `rows`, each once; None if there are more than `most`."""
    rows, basis = rows.copy(), list[Bits]()
    while rows.any():
        basis.append(rows[rows.any(axis=1).argmax()].copy())
        if 2 ** len(basis) > most:
            return None
        rows[rows[:, basis[-1].argmax()] == 1] ^= basis[-1]
    span = rows[:1]
    for row in basis:
        span = np.vstack([span, span ^ row])
    return span
