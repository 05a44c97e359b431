"""The kernel of the ensemble link: frames drawn, tilted, decoded and counted.

Nearest-neighbour decoding sees only the inner products of the L sent words and one user's noise.
So each of these vectors is drawn in a basis that the earlier ones span, with one more axis for
all that is left of it (Bartlett's decomposition). That takes L + 1 numbers, whatever n is.

The vectors are the rows of one array: the layers, then the users' noises. Each has unit power.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.ensemble.draws import LOG_LEAST_UNIFORM, Draws, chi, normal, start_tile, uniform
from cachecast.phy.ensemble.rivals import log_any_rival, log_rival, log_rival_bound
from cachecast.phy.ensemble.shared_codebook import Codebook, new_codebook, read_codebook
from cachecast.phy.kernels.arrays import Floats, Integers
from cachecast.phy.kernels.jit import inline, jit
from cachecast.phy.kernels.tile import TILE

#: Beside a failure that a tilt forces, one that is this much less likely is left out.
_LOG_NEGLIGIBLE = math.log(1e-9)


class Ensemble(NamedTuple):
    """A link of random codebooks."""

    blocklength: int
    spherical: bool
    #: Whether the layers are orthogonalised. That takes spherical words, and n ≥ layers.
    orthogonal: bool
    #: A frame whose mean x² exceeds this is scaled down to it; inf if there is no such limit.
    limit: float
    #: ``[layers + users]``: √power of each layer, then √ν of each user.
    amplitudes: Floats
    #: ``[users, layers]``: ln of the number of rivals; −inf if none, or if it is not decoded.
    log_rivals: Floats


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
    codebook: Codebook


class Outcomes(NamedTuple):
    """Each frame's outcome, for a caller that joins several links. Arrays of no frames skip it."""

    #: ``[users, frames]``: set where a user fails.
    failed: NDArray[np.bool_]
    #: ``[frames]``: multiplied by each frame's likelihood ratio.
    weights: Floats


class Fades(NamedTuple):
    """Each frame's fades, from the start of the first tile. On AWGN the arrays have no frames."""

    #: ``[users, frames]``: 1/|g|, the factor on the noise of a receiver that divides by g.
    equalisers: Floats
    #: ``[frames]``: their likelihood ratio, which multiplies the frame's weight.
    weights: Floats


@jit
def count_frames(
    link: Ensemble,
    tilts: Tilts,
    draws: Draws,
    frame: Frame,
    start: int,
    stop: int,
    fades: Fades,
    layer_errors: Integers,
    sums: Floats,
    outcomes: Outcomes,
) -> float:
    """Add frames start … stop − 1 to the counts, and return the sum of their mean x².

    `sums` is ``[users + 1, 3]``: the count, Σ weight and Σ weight², for each user and then for any.
    """
    users, layers = link.log_rivals.shape
    plain_share, power_sum = 1.0, 0.0
    for share in tilts.shares:
        plain_share -= share
    first, is_faded = start - start % TILE, len(fades.weights) > 0
    for number in range(first, stop):
        if number % TILE == 0:
            start_tile(draws, number // TILE)
        _draw_vectors(link, draws, frame.vectors)
        for user in range(users):
            equaliser = fades.equalisers[user, number - first] if is_faded else 1.0
            frame.deviations[user] = link.amplitudes[layers + user] * equaliser
        tilt = _choose_tilt(tilts, draws)
        # The power is that of the plain frame, so that it needs no weight.
        power = 0.0
        for tilted in range(1 + (tilt >= 0)):
            if tilted:
                _apply_tilt(link, tilts, tilt, frame)
            sent_power = _superpose(link, frame)
            power = power if tilted else sent_power
        failed = _decode(link, tilts, tilt, draws, frame)
        if number < start:
            continue
        power_sum += power
        # A tilt makes its failure certain, so only a plain draw gives a frame without one.
        weight = 1 / (plain_share + (_tilted_density(link, tilts, frame) if failed else 0.0))
        if len(outcomes.weights):
            outcomes.weights[number - start] *= weight
        if not failed:
            continue
        weight *= fades.weights[number - first] if is_faded else 1.0
        _count(sums, users, weight)
        for user in range(users):
            for layer in range(layers):
                if frame.log_chances[user, layer] < math.inf:
                    layer_errors[user, layer] += 1
                    _count(sums, user, weight)
                    if len(outcomes.weights):
                        outcomes.failed[user, number - start] = True
                    break
    return power_sum


@inline
def _count(sums: Floats, row: int, weight: float) -> None:
    sums[row, 0] += 1
    sums[row, 1] += weight
    sums[row, 2] += weight * weight


@inline
def _draw_vectors(link: Ensemble, draws: Draws, vectors: Floats) -> None:
    """The users' last axes differ. `_draw_directions` relates them, in the frames that need it."""
    n, layers = link.blocklength, link.log_rivals.shape[1]
    for row in range(len(vectors)):
        energy = float(n) if link.spherical and row < layers else 0.0
        _draw_vector(n, min(row, layers), draws, vectors[row], energy)


@inline
def _draw_vector(n: int, earlier: int, draws: Draws, vector: Floats, energy: float) -> None:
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


@inline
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


@inline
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


@inline
def _decode(link: Ensemble, tilts: Tilts, tilt: int, draws: Draws, frame: Frame) -> bool:
    """Fill the frame's `log_chances`, and say whether anyone failed.

    Each layer is judged as if the earlier ones were right: only a user's first failure counts.
    """
    users, layers = link.log_rivals.shape
    book, failed, has_directions = frame.codebook, False, False
    for layer in range(layers):
        forced = tilts.failures[tilt, 0] if tilt >= 0 and tilts.failures[tilt, 1] == layer else -1
        # The union bound settles nearly every layer, and most without drawing.
        bound, draw = _bound_failures(link, layer, frame), 0.0
        if forced < 0:
            draw = uniform(draws) if bound > 0 else 1.0
            if draw > bound:
                continue
        if _find_chances(book, draws, forced) > 1:
            if not has_directions:
                _draw_directions(link.blocklength - layers, draws, frame.directions)
            has_directions = True
            _fill_codebook(link, layer, frame)
            read_codebook(book, draws, forced, draw if forced < 0 else uniform(draws))
        for user in range(users):
            # A user who alone might fail is still `reading`, and needs no word drawn.
            if book.fooled[user] or book.reading[user]:
                log_chance = log_any_rival(book.log_counts[user], book.log_chances[user])
                if book.fooled[user] or math.log(draw) <= log_chance:
                    frame.log_chances[user, layer], failed = log_chance, True
    return failed


@inline
def _bound_failures(link: Ensemble, layer: int, frame: Frame) -> float:
    """A bound on the chance that a layer fails. The codebook gets a bound on each user's p."""
    users, layers = link.log_rivals.shape
    book, unit, bound = frame.codebook, 1 / link.amplitudes[layer], 0.0
    for user in range(users):
        frame.log_chances[user, layer] = math.inf
        log_count = book.log_counts[user] = link.log_rivals[user, layer]
        if log_count == -math.inf:
            continue
        xx = xw = ww = 0.0
        for axis in range(layers + 1):
            noise = frame.deviations[user] * frame.vectors[layers + user, axis]
            x, w = frame.vectors[layer, axis], (frame.interference[layer, axis] + noise) * unit
            xx, xw, ww = xx + x * x, xw + x * w, ww + w * w
        book.products[user, 0], book.products[user, 1], book.products[user, 2] = xx, xw, ww
        log_one = log_rival_bound(link.spherical, link.blocklength, xx, xw, ww)
        book.log_chances[user] = log_one
        if log_count + log_one >= LOG_LEAST_UNIFORM:
            bound += math.exp(min(log_count + log_one, 0.0))
    return bound


@inline
def _find_chances(book: Codebook, draws: Draws, forced: int) -> int:
    """Give the users who might fail their exact p, set them `reading`, and count them."""
    lot, log_least, count = uniform(draws), LOG_LEAST_UNIFORM, 0
    if forced >= 0:
        log_one = _find_chance(book, forced, lot)
        log_least = _LOG_NEGLIGIBLE + min(book.log_counts[forced] + log_one, 0.0)
        log_least = log_least if log_one > -math.inf else math.inf
    for user in range(len(book.reading)):
        log_count = book.log_counts[user]
        book.fooled[user] = False
        book.reading[user] = user == forced or (
            log_count + book.log_chances[user] >= log_least
            and log_count + _find_chance(book, user, lot) >= log_least
        )
        count += book.reading[user]
    return count


@inline
def _find_chance(book: Codebook, user: int, lot: float) -> float:
    xx, xw, ww = book.products[user, 0], book.products[user, 1], book.products[user, 2]
    log_one = book.log_chances[user] = log_rival(book.spherical, book.blocklength, xx, xw, ww, lot)
    return log_one


@inline
def _draw_directions(dimensions: int, draws: Draws, directions: Floats) -> None:
    """Unit vectors: where each user's last axis points, in the dimensions that no word spans."""
    for user in range(len(directions) if dimensions > 0 else 0):
        _draw_vector(dimensions, user, draws, directions[user], 1.0)


@inline
def _fill_codebook(link: Ensemble, layer: int, frame: Frame) -> None:
    """Write the sent word and the disturbances in one basis for all users."""
    users, layers = link.log_rivals.shape
    book, unit = frame.codebook, 1 / link.amplitudes[layer]
    for axis in range(layers):
        book.sent[axis] = frame.vectors[layer, axis]
    for user in range(users):
        if not book.reading[user]:
            continue
        noise, deviation = frame.vectors[layers + user], frame.deviations[user]
        for axis in range(layers):
            disturbance = frame.interference[layer, axis] + deviation * noise[axis]
            book.disturbances[user, axis] = disturbance * unit
        length = deviation * noise[layers] * unit
        for axis in range(users):
            book.disturbances[user, layers + axis] = length * frame.directions[user, axis]


@inline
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


@inline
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


@inline
def _tilted_density(link: Ensemble, tilts: Tilts, frame: Frame) -> float:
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


def new_frame(link: Ensemble) -> Frame:
    """Room for one frame of this link."""
    users, layers = link.log_rivals.shape
    shapes = (layers + users, layers + 1), (layers, layers + 1), (layers + 1,), (users, layers)
    book = new_codebook(link.blocklength, link.spherical, users, layers)
    return Frame(*map(np.zeros, (*shapes, (users,), (users, users))), book)
