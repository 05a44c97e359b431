"""Nearest-neighbour decoding of frames, when all the users search the same unstored codebooks.

Given the sent word x and user k's disturbance w_k, a competing codeword c fools that user if
|x + w_k − c| < |w_k|, which has the chance p_k. One word can fool several users, so their failures
are not independent. The codebook is therefore read word by word, skipping all that fool nobody:

1. A word is a candidate with the chance Σ p_k, over the users who have not failed yet.
2. A candidate goes to user k in proportion to p_k, and is drawn among the words that fool k.
3. It counts unless it also fools a user before k. So no region is counted twice (Karp and Luby).

That is exact, and takes a few candidates however many words there are. The words of the sent row
come first, so a user who holds the row simply stops early.

Word number i takes up the places from i − 1 to i. Places are kept as logarithms.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachecast.phy.ensemble.competitors import (
    draw_competitor,
    draw_winner,
    log_any_win,
    log_hazard,
    log_win,
    log_win_bound,
)
from cachecast.phy.ensemble.draws import LOG_LEAST_UNIFORM, Draws, chi, normal, start_tile, uniform
from cachecast.phy.ensemble.frames import (
    Ensemble,
    Frame,
    Tilts,
    draw_frame,
    draw_vector,
    tilted_density,
)
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.jit import inline, jit, splice
from cachecast.phy.kernels.logarithms import log_add
from cachecast.phy.kernels.tile import TILE

#: Beside a failure that a tilt forces, one that is this much less likely is left out.
_LOG_NEGLIGIBLE = math.log(1e-9)
#: Beyond this ln of a place, rounding it to whole words would change it by under 2e-11.
_LOG_MANY_WORDS = 25.0


class Codebook(NamedTuple):
    """One layer in one frame. Vectors are in units of its power, and have layers + users axes."""

    blocklength: int
    spherical: bool
    #: x.
    sent: Floats
    #: c − x for the word that was drawn last, and then its length along all the other axes.
    offset: Floats
    #: ``[users, axes]``: w, the noise with the later layers.
    disturbances: Floats
    #: ``[users, 3]``: the inner products xx, xw and ww.
    products: Floats
    #: ``[users]``: ln of the number of competing codewords, and ln p.
    log_counts: Floats
    log_chances: Floats
    #: ``[users]``: who has words left to read and has not been fooled; and who has been.
    reading: NDArray[np.bool_]
    fooled: NDArray[np.bool_]


def new_codebook(blocklength: int, spherical: bool, users: int, layers: int) -> Codebook:
    """Room for one layer of a link of this size."""
    axes = layers + users
    return Codebook(
        blocklength,
        spherical,
        *(np.zeros(axes), np.zeros(axes + 1), np.zeros((users, axes)), np.zeros((users, 3))),
        *(np.zeros(users), np.zeros(users), np.zeros(users, np.bool_), np.zeros(users, np.bool_)),
    )


@jit
def simulate_frames(
    link: Ensemble,
    tilts: Tilts,
    draws: Draws,
    frame: Frame,
    book: Codebook,
    start: int,
    equalisers: Floats,
    first_wrong: NDArray[np.int32],
    weights: Floats,
) -> float:
    """Draw and decode one slot of the frames from `start` on. Return the sum of their mean x².

    `first_wrong`, ``[users, frames]``, is lowered to any layer that is wrong, and `weights` are
    multiplied by the likelihood ratios. `equalisers` are 1/|g|, the factor on the noise of a
    receiver that divides by its fade. Without fading they have no rows. All three arrays begin with
    the tile that holds `start`, and number the users and layers as the whole link does.
    """
    users, layers = link.log_competitors.shape
    plain_share, power_sum, skipped = 1.0, 0.0, start % TILE
    for share in tilts.shares:
        plain_share -= share
    for at in range(len(weights)):
        if at % TILE == 0:
            start_tile(draws, (start + at - skipped) // TILE)
        for user in range(users):
            equaliser = equalisers[link.users[user], at] if len(equalisers) else 1.0
            frame.deviations[user] = link.amplitudes[layers + user] * equaliser
        tilt, power = draw_frame(link, tilts, draws, frame)
        power_sum += power if at >= skipped else 0.0
        if not _decode(link, tilts, tilt, draws, frame, book):
            # A tilt makes its failure certain, so only a plain draw gives a frame without one.
            weights[at] *= 1 / plain_share
            continue
        weights[at] *= 1 / (plain_share + tilted_density(link, tilts, frame))
        for user in range(users):
            for layer in range(layers):
                if frame.log_chances[user, layer] < math.inf:
                    place = link.users[user], at
                    first_wrong[place] = min(first_wrong[place], link.first_layer + layer)
                    break
    return power_sum


@splice
def _decode(
    link: Ensemble, tilts: Tilts, tilt: int, draws: Draws, frame: Frame, book: Codebook
) -> bool:
    """Fill the frame's `log_chances`, and say whether anyone failed.

    Each layer is judged as if the earlier ones were right: only a user's first failure counts.
    """
    users, layers = link.log_competitors.shape
    failed = has_directions = False
    for layer in range(layers):
        is_forced = tilt >= 0 and tilts.failures[tilt, 1] == layer
        # A plain −1 would have Numba compile every callee a second time, for that constant.
        forced = tilts.failures[tilt, 0] if is_forced else int(np.int64(-1))
        # The union bound settles nearly every layer, and most without drawing.
        bound, draw = _bound_failures(link, layer, frame, book), 0.0
        if forced < 0:
            draw = uniform(draws) if bound > 0 else 1.0
            if draw > bound:
                continue
        if _find_chances(book, draws, forced) > 1:
            if not has_directions:
                _draw_directions(link.blocklength - layers, draws, frame.directions)
            has_directions = True
            _fill_codebook(link, layer, frame, book)
            read_codebook(book, draws, forced, draw if forced < 0 else uniform(draws))
        for user in range(users):
            # A user who alone might fail is still `reading`, and needs no word drawn.
            if book.fooled[user] or book.reading[user]:
                log_chance = log_any_win(book.log_counts[user], book.log_chances[user])
                if book.fooled[user] or math.log(draw) <= log_chance:
                    frame.log_chances[user, layer], failed = log_chance, True
    return failed


@splice
def _bound_failures(link: Ensemble, layer: int, frame: Frame, book: Codebook) -> float:
    """A bound on the chance that a layer fails. The codebook gets a bound on each user's p."""
    users, layers = link.log_competitors.shape
    unit, bound = 1 / link.amplitudes[layer], 0.0
    for user in range(users):
        frame.log_chances[user, layer] = math.inf
        log_count = book.log_counts[user] = link.log_competitors[user, layer]
        if log_count == -math.inf:
            continue
        xx = xw = ww = 0.0
        for axis in range(layers + 1):
            noise = frame.deviations[user] * frame.vectors[layers + user, axis]
            x, w = frame.vectors[layer, axis], (frame.interference[layer, axis] + noise) * unit
            xx, xw, ww = xx + x * x, xw + x * w, ww + w * w
        book.products[user, 0], book.products[user, 1], book.products[user, 2] = xx, xw, ww
        log_one = log_win_bound(link.spherical, link.blocklength, xx, xw, ww)
        book.log_chances[user] = log_one
        if log_count + log_one >= LOG_LEAST_UNIFORM:
            bound += math.exp(min(log_count + log_one, 0.0))
    return bound


@splice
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
    log_one = book.log_chances[user] = log_win(book.spherical, book.blocklength, xx, xw, ww, lot)
    return log_one


@splice
def _draw_directions(dimensions: int, draws: Draws, directions: Floats) -> None:
    """Unit vectors: where each user's last axis points, in the dimensions that no word spans."""
    for user in range(len(directions) if dimensions > 0 else 0):
        draw_vector(dimensions, user, draws, directions[user], 1.0)


@splice
def _fill_codebook(link: Ensemble, layer: int, frame: Frame, book: Codebook) -> None:
    """Write the sent word and the disturbances in one basis for all users."""
    users, layers = link.log_competitors.shape
    unit = 1 / link.amplitudes[layer]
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


@jit
def read_codebook(book: Codebook, draws: Draws, forced: int, draw: float) -> None:
    """Let all who are `reading` finish, and set who is `fooled`, given that user `forced` is.

    With −1 for that user, nobody fails if the uniform number `draw` exceeds the union bound.
    """
    # `wait` is the hazard that must pass before the next candidate.
    wait, log_place, log_stop = -math.log1p(-draw), -math.inf, math.inf
    log_first = log_allowed = 0.0
    if forced >= 0:
        # Place the first word that fools this user. The words before it must not.
        book.reading[forced], log_one = False, book.log_chances[forced]
        log_quantile = math.log(uniform(draws)) + log_any_win(book.log_counts[forced], log_one)
        log_first = log_hazard(log_quantile) - log_hazard(log_one)
        log_stop, log_allowed = _log_whole(log_first, 0.0), math.log1p(-math.exp(min(log_one, 0.0)))
    while True:
        log_sum, log_end = _log_summed_chance(book), log_stop
        for user in range(len(book.reading)):
            log_end = min(log_end, book.log_counts[user]) if book.reading[user] else log_end
        # Where the chances add up to 1 or more, no word is skipped, and each is drawn as it comes.
        skips, log_rate = log_sum < log_allowed, log_hazard(log_sum - log_allowed)
        log_next = log_add(log_place, math.log(wait) - log_rate if skips else math.log(0.5))
        is_at_stop = log_sum == -math.inf
        if not is_at_stop and log_next > log_end:
            if skips and log_end > log_place:
                wait += math.exp(log_rate + log_end) * math.expm1(log_place - log_end)
            wait, log_place, is_at_stop = (
                max(wait, 0.0),
                max(log_place, log_end),
                log_end == log_stop,
            )
            if not is_at_stop:
                for user in range(len(book.reading)):
                    book.reading[user] &= book.log_counts[user] > log_end
                continue
        if is_at_stop and forced < 0:
            break
        chosen = forced if is_at_stop else _choose_user(book, draws, log_sum)
        _draw_word(book, draws, chosen, skips or is_at_stop)
        counts = is_at_stop or forced < 0 or not _fools(book, forced)
        if is_at_stop:
            # That was the forced user's word. The words after it may fool anyone.
            for user in range(len(book.reading)):
                book.reading[user] &= log_first <= book.log_counts[user]
            forced, log_next, log_stop, log_allowed, skips = -1, log_first, math.inf, 0.0, True
        elif skips:
            wait = -math.log(uniform(draws))
            for earlier in range(chosen):
                counts = counts and not (book.reading[earlier] and _fools(book, earlier))
        if counts:
            _mark_fooled(book, chosen if skips else int(np.int64(-1)))
        if counts or skips:
            log_place = _log_whole(log_next, 1.0)
    for user in range(len(book.reading)):
        book.reading[user] = False


@inline
def _log_whole(log_place: float, extra: float) -> float:
    """ln(⌊place⌋ + extra)."""
    if log_place > _LOG_MANY_WORDS:
        return log_place
    return math.log(math.floor(math.exp(log_place)) + extra)


@inline
def _log_summed_chance(book: Codebook) -> float:
    """ln Σ p over the users who are reading."""
    log_sum = -math.inf
    for user in range(len(book.reading)):
        if book.reading[user]:
            log_sum = log_add(log_sum, book.log_chances[user])
    return log_sum


@splice
def _choose_user(book: Codebook, draws: Draws, log_sum: float) -> int:
    """One of the users who are reading, in proportion to p."""
    left, chosen = uniform(draws), -1
    for user in range(len(book.reading)):
        if book.reading[user] and left > 0:
            left, chosen = left - math.exp(book.log_chances[user] - log_sum), user
    return chosen


@splice
def _mark_fooled(book: Codebook, certain: int) -> None:
    """Record whom the last word fools. It was drawn so that it fools user `certain`."""
    for user in range(len(book.reading)):
        if user == certain or (book.reading[user] and _fools(book, user)):
            book.reading[user], book.fooled[user] = False, True


@inline
def _fools(book: Codebook, user: int) -> bool:
    """Whether the last word is nearer to the user's residual than the sent one."""
    if book.spherical and book.blocklength == 1:
        return bool(book.offset[0] < book.log_chances[user])
    lead = -(book.offset[-1] ** 2) / 2
    for axis in range(len(book.offset) - 1):
        lead += book.offset[axis] * (book.disturbances[user, axis] - book.offset[axis] / 2)
    return bool(lead > 0)


@splice
def _draw_word(book: Codebook, draws: Draws, user: int, wins: bool) -> None:
    """Fill `offset` for a competing codeword: if `wins`, one that fools `user`, and else any."""
    n, offset = book.blocklength, book.offset
    if book.spherical and n == 1:
        # On ±1, a word that fools one user fools all who have a larger p. So its rank says it all.
        offset[0] = math.log(uniform(draws)) + (book.log_chances[user] if wins else 0.0)
        return
    xx, xw, ww = book.products[user, 0], book.products[user, 1], book.products[user, 2]
    if wins:
        along, across = draw_winner(book.spherical, n, xx, xw, ww, draws)
    else:
        along, across = draw_competitor(book.spherical, n, draws)
    # Across the residual y, its direction is that of a normal vector with y projected out.
    axes = min(n, len(offset) - 1)
    rest = chi(draws, n - axes) if n > axes else 0.0
    yy = gy = gg = 0.0
    for axis in range(axes):
        offset[axis], y = normal(draws), book.sent[axis] + book.disturbances[user, axis]
        yy, gy, gg = yy + y * y, gy + offset[axis] * y, gg + offset[axis] ** 2
    scale = across / math.sqrt(max(gg + rest * rest - gy * gy / yy, 1e-30))
    pull = along / math.sqrt(yy) - scale * gy / yy
    for axis in range(axes):
        y = book.sent[axis] + book.disturbances[user, axis]
        offset[axis] = scale * offset[axis] + pull * y - book.sent[axis]
    offset[-1] = scale * rest
