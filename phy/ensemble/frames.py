"""Frames of random codewords and noise, drawn plain or tilted, with their exact likelihood ratios.

Nearest-neighbour decoding sees only the inner products of the L sent words and one user's noise.
So each of these vectors is drawn in a basis that the earlier ones span, with one more axis for
all that is left of it (Bartlett's decomposition). That takes L + 1 numbers, whatever n is.

The vectors are the rows of one array: the layers, then the users' noises. Each has unit power.
"""

import math
from typing import NamedTuple

import numpy as np

from cachecast.phy.ensemble.draws import Draws, chi, normal, uniform
from cachecast.phy.kernels.arrays import Floats, Integers
from cachecast.phy.kernels.jit import inline, splice


class Ensemble(NamedTuple):
    """One slot of superposed random codebooks. Its layers and users are numbered from 0."""

    #: The number in the whole link of the slot's first layer, and ``[users]`` of its users.
    first_layer: int
    users: Integers
    blocklength: int
    spherical: bool
    #: Whether the layers are orthogonalised. That takes spherical words, and n ≥ layers.
    orthogonal: bool
    #: A frame whose mean x² exceeds this is scaled down to it; inf if there is no such limit.
    limit: float
    #: ``[layers + users]``: √power of each layer, then √ν of each user.
    amplitudes: Floats
    #: ``[users, layers]``: ln of the number of competing codewords; −inf if nothing is decided.
    log_competitors: Floats


class Tilts(NamedTuple):
    """A mixture to draw frames from. Under each tilt, one user fails at one layer.

    A tilt has a row for each layer, and a last one for that user's noise. The row's vector is
    shrunk or stretched by its scale, and pulled along the earlier vectors.

    Where the layers are orthogonalised, a word's scale stretches only its part along the earlier
    words, and no word is pulled. The noise is pulled along the orthogonalised words, and along
    the codeword of the layer that is to fail.
    """

    #: ``[tilts]``: the share of the frames. The rest are plain.
    shares: Floats
    #: ``[tilts, 2]``: the user and the layer.
    failures: Integers
    #: ``[tilts, layers + 1]``.
    scales: Floats
    #: ``[tilts, layers + 1, layers]``, zero from the diagonal on.
    pulls: Floats
    #: ``[tilts]``: for orthogonalised layers, the pull of the noise along that codeword.
    codeword_pulls: Floats


class Frame(NamedTuple):
    """Room for one frame."""

    #: ``[layers + users, layers + 1]``.
    vectors: Floats
    #: ``[layers, layers + 1]``: what a receiver has left to cancel, besides that layer's word.
    interference: Floats
    #: ``[layers + 1]``.
    scratch: Floats
    #: ``[users, layers]``: ln of the chance that a failure had; +inf where there was none.
    log_chances: Floats
    #: ``[users]``: the standard deviation of each user's noise, after any fade is divided out.
    deviations: Floats
    #: ``[users, users]``: each user's last axis, in a basis that they share.
    directions: Floats


def new_frame(link: Ensemble) -> Frame:
    """Room for one frame of this link."""
    users, layers = link.log_competitors.shape
    shapes = (layers + users, layers + 1), (layers, layers + 1), (layers + 1,), (users, layers)
    return Frame(*(np.zeros(shape) for shape in (*shapes, (users,), (users, users))))


@splice
def draw_frame(link: Ensemble, tilts: Tilts, draws: Draws, frame: Frame) -> tuple[int, float]:
    """Fill the vectors and the interference. Return the tilt's number or −1, and the mean x².

    The mean x² is that of the frame before its tilt, so that it needs no weight. The users' last
    axes differ. The decoder relates them, in the frames that need it.
    """
    n, layers = link.blocklength, len(frame.interference)
    for row in range(len(frame.vectors)):
        energy = float(n) if link.spherical and row < layers else 0.0
        draw_vector(n, min(row, layers), draws, frame.vectors[row], energy)
    tilt, power = _choose_tilt(tilts, draws), 0.0
    # A loop, so that `_superpose` is compiled in once.
    for tilted in range(1 + (tilt >= 0)):
        if tilted:
            _apply_tilt(link, tilts, tilt, frame)
        sent_power = _superpose(link, frame)
        power = power if tilted else sent_power
    return tilt, power


@inline
def draw_vector(n: int, earlier: int, draws: Draws, vector: Floats, energy: float) -> None:
    """n normal samples, in the basis of so many earlier vectors; scaled to `energy` unless it is 0.

    Axes that the vector does not reach are never written, and stay 0.
    """
    axes, drawn = min(earlier + 1, n), 0.0
    for axis in range(axes):
        value = normal(draws) if axis < earlier else chi(draws, n - earlier)
        vector[axis] = value
        drawn += value * value
    if energy:
        gain = math.sqrt(energy / drawn)
        for axis in range(axes):
            vector[axis] *= gain


@splice
def _superpose(link: Ensemble, frame: Frame) -> float:
    """Fill the frame's interference, and return the mean x² that is sent."""
    layers, axes = frame.interference.shape
    if link.orthogonal:
        return _superpose_orthogonally(link, frame)
    signal, energy = frame.scratch, 0.0
    for axis in range(axes):
        later = 0.0
        for layer in range(layers - 1, -1, -1):
            frame.interference[layer, axis] = later
            later += link.amplitudes[layer] * frame.vectors[layer, axis]
        signal[axis] = later
        energy += later * later
    power = energy / link.blocklength
    if power <= link.limit:
        return power
    # Receivers are not told of the scaling, so what it takes away is interference to every layer.
    loss = math.sqrt(link.limit / power) - 1
    for layer in range(layers):
        for axis in range(axes):
            frame.interference[layer, axis] += loss * signal[axis]
    return link.limit


@splice
def _superpose_orthogonally(link: Ensemble, frame: Frame) -> float:
    """The same for orthogonalised layers. In Bartlett's basis, layer j is sent along axis j."""
    layers, axes = frame.interference.shape
    root, power = math.sqrt(link.blocklength), 0.0
    for layer in range(layers):
        power += link.amplitudes[layer] ** 2
        for axis in range(axes):
            sent = root * link.amplitudes[axis] if layer <= axis < layers else 0.0
            codeword = link.amplitudes[layer] * frame.vectors[layer, axis]
            frame.interference[layer, axis] = sent - codeword
    return power


@splice
def _choose_tilt(tilts: Tilts, draws: Draws) -> int:
    """A tilt's number, or −1 for a plain frame."""
    left = uniform(draws) if len(tilts.shares) else 0.0
    for tilt in range(len(tilts.shares)):
        left -= tilts.shares[tilt]
        if left < 0:
            return tilt
    return -1


@inline
def _pull(
    link: Ensemble, tilts: Tilts, tilt: int, row: int, frame: Frame
) -> tuple[Floats, float, float]:
    """Put a row's pull over its scale in the scratch. Return its vector, pull·vector, |pull|²."""
    layers = len(frame.interference)
    vector = frame.vectors[row + (tilts.failures[tilt, 0] if row == layers else 0)]
    unit, along, square = 1 / tilts.scales[tilt, row], 0.0, 0.0
    for axis in range(layers + 1):
        pull = 0.0
        if not link.orthogonal:
            for earlier in range(axis, row):
                pull += tilts.pulls[tilt, row, earlier] * frame.vectors[earlier, axis] * unit
        elif axis < row:
            pull = tilts.codeword_pulls[tilt] * frame.vectors[tilts.failures[tilt, 1], axis] * unit
            pull += tilts.pulls[tilt, row, axis] * math.sqrt(link.blocklength) * unit
        frame.scratch[axis] = pull
        along, square = along + pull * vector[axis], square + pull * pull
    return vector, along, square


@splice
def _apply_tilt(link: Ensemble, tilts: Tilts, tilt: int, frame: Frame) -> None:
    """Turn a plain frame into a tilted one.

    A Gaussian vector is scaled and shifted. A word on the sphere must stay there, so it is crowded
    towards its pull by a Möbius map (the aberration of light), whose density is as simple.
    """
    n, layers = link.blocklength, len(frame.interference)
    for row in range(layers + 1):
        if link.orthogonal and row < layers:
            _stretch(n, frame.vectors[row], row, tilts.scales[tilt, row])
            continue
        vector, along, square = _pull(link, tilts, tilt, row, frame)
        scale, shift = tilts.scales[tilt, row], 1.0
        if link.spherical and row < layers:
            boost = math.sqrt(1 + square / n)
            scale, shift = 1 / (boost + along / n), 1 + along / n / (boost + 1)
        for axis in range(layers + 1):
            vector[axis] = scale * (vector[axis] + shift * frame.scratch[axis])


@inline
def _projected_share(n: int, word: Floats, row: int) -> float:
    """The share of a spherical word's energy that lies along the earlier words."""
    energy = 0.0
    for axis in range(row):
        energy += word[axis] * word[axis]
    return energy / n


@inline
def _stretch(n: int, word: Floats, row: int, scale: float) -> None:
    """Stretch a word's part along the earlier words, and put it back on the sphere.

    The result has the angular central Gaussian distribution.
    """
    shrink = 1 / math.sqrt(1 + (scale * scale - 1) * _projected_share(n, word, row))
    for axis in range(row + 1):
        word[axis] *= shrink * (scale if axis < row else 1.0)


@inline
def _log_stretched_density(n: int, word: Floats, row: int, scale: float) -> float:
    """ln of the density after `_stretch`, over the uniform one."""
    if scale == 1:
        return 0.0
    share = _projected_share(n, word, row)
    return -row * math.log(scale) - n / 2 * math.log1p(share / scale**2 - share)


@splice
def tilted_density(link: Ensemble, tilts: Tilts, frame: Frame) -> float:
    """Σ share × the frame's density under that tilt, over its plain density. Exact."""
    n, layers = link.blocklength, len(frame.interference)
    density = 0.0
    for tilt in range(len(tilts.shares)):
        log_ratio = -frame.log_chances[tilts.failures[tilt, 0], tilts.failures[tilt, 1]]
        if log_ratio == -math.inf:
            continue
        for row in range(layers + 1):
            if link.orthogonal and row < layers:
                log_ratio += _log_stretched_density(
                    n, frame.vectors[row], row, tilts.scales[tilt, row]
                )
                continue
            vector, along, square = _pull(link, tilts, tilt, row, frame)
            if link.spherical and row < layers:
                log_ratio -= (n - 1) * math.log(math.sqrt(1 + square / n) - along / n)
                continue
            scale, energy = tilts.scales[tilt, row], 0.0
            for value in vector:
                energy += value * value
            log_ratio += energy * (1 - 1 / scale**2) / 2 + along / scale - square / 2
            log_ratio -= n * math.log(scale)
        density += tilts.shares[tilt] * math.exp(log_ratio)
    return density
