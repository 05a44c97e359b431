"""The ensemble link: the average over random codebooks, at any blocklength, with none stored.

Every frame has fresh codebooks, decoded by nearest neighbour and successive cancellation. All
users search the same codebooks, so each user's errors and their union are those of explicit ones.

The slots of a frame are drawn independently, except that all of a user's slots share its fade. A
frame's weight is the product of its slots' weights and that of its fades.
"""

import functools
import math
import operator

import numpy as np

from cachecast.phy.broadcast import Broadcast, Slot
from cachecast.phy.channel.fade_sampler import FadeSampler
from cachecast.phy.criterion import ANY_USER, Criterion
from cachecast.phy.design.block_fading import BlockFading
from cachecast.phy.design.design import Design
from cachecast.phy.design.power_limit import Orthogonalised
from cachecast.phy.ensemble.decoding import new_codebook, simulate_frames
from cachecast.phy.ensemble.draws import new_draws
from cachecast.phy.ensemble.frames import Ensemble, new_frame
from cachecast.phy.ensemble.tilts import choose_tilts, no_tilts
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.tally import Tally
from cachecast.phy.theory.random_coding import SaddlepointApproximation, log_competitors

#: A layer without power is given this much of the least noise, so that its words can be told apart
#: by chance alone, and nothing is divided by zero.
_LEAST_POWER = 1e-40
_CALL_SECONDS = 0.05
#: The other frames keep their words and noise, which is best for the errors of deep fades.
_TILTED_SHARE_UNDER_FADING = 0.5
#: An odd number, added to the key of the random numbers for each slot.
_SLOT_STRIDE = 0x9E3779B97F4A7C15


def frame_seconds(broadcast: Broadcast, importance: bool) -> float:
    """Rough time for one frame. A formula, never a clock: it sets the batch sizes."""
    users, layers = len(broadcast.noise), len(broadcast.shapes)
    plain = 2e-8 * (users + layers) + sum(broadcast.depths) * (3e-8 + 2e-9 * layers)
    return 2 * plain + 2e-7 + 2e-9 * layers**3 if importance else plain


class EnsembleLink:
    """A `Simulator` that sends a design with Gaussian or spherical random codebooks.

    `stream` is a 64-bit key. Any fading must be quasi-static. Only spherical layers, no more than
    n of them, can be orthogonalised.

    With `importance`, nearly every frame is made to fail, and the tally's weights give unbiased
    rates; its counts then describe only the frames that were drawn. The `criterion` decides how
    the frames are shared among the users.
    """

    def __init__(
        self,
        design: Design,
        *,
        spherical: bool,
        stream: int,
        importance: bool = False,
        criterion: Criterion = ANY_USER,
    ) -> None:
        self._broadcast = broadcast = design.broadcast
        limits = design.limit.slot_limits(broadcast, design.sent_powers)
        slots = [
            _ensemble(design, slot, limit, spherical)
            for slot, limit in zip(broadcast.slots, limits, strict=True)
        ]
        self._fades: FadeSampler | None = None
        # The tilts of the words and the noise aim at the errors that deep fades do not bring out.
        aimed_at, tilted_share = slots, 1.0
        if isinstance(channel := design.channel, BlockFading):
            code = SaddlepointApproximation(spherical)
            # The fading is quasi-static, so one symbol has as many fades as a frame.
            self._fades = channel.fades(design, code, 1, stream, deep=importance)
            if importance:
                gains = channel.gains_of_hidden_errors(design, code)
                aimed_at = [_at_gains(slot, gains) for slot in slots]
                tilted_share = _TILTED_SHARE_UNDER_FADING
        tilts = list(map(no_tilts, slots))
        if importance and slots:
            tilts = choose_tilts(aimed_at, criterion, tilted_share)
        self._slots = [
            (
                slot,
                tilts[number],
                new_draws((stream + number * _SLOT_STRIDE) % 2**64),
                new_frame(slot),
                new_codebook(slot.blocklength, slot.spherical, *slot.log_competitors.shape),
            )
            for number, slot in enumerate(slots)
        ]
        tile_seconds = TILE * frame_seconds(broadcast, importance)
        self._call_frames = TILE * math.ceil(_CALL_SECONDS / tile_seconds)

    def tally(self, start: int, stop: int) -> Tally:
        """Simulate frames start … stop − 1."""
        firsts = range(start, stop, self._call_frames) or [start]
        parts = (self._count(first, min(first + self._call_frames, stop)) for first in firsts)
        return functools.reduce(operator.add, parts)

    def _count(self, start: int, stop: int) -> Tally:
        users, layers = len(self._broadcast.noise), len(self._broadcast.shapes)
        # A tile's random numbers are read from its start, so its earlier frames are drawn too.
        skipped = start % TILE
        equalisers, weights = np.zeros((0, 0)), np.ones(stop - start + skipped)
        if self._fades is not None:
            gains, weights = self._fades.draw(start - skipped, stop)
            equalisers = 1 / np.sqrt(gains[:, 0])
        first_wrong, power_sum = np.full((users, len(weights)), layers, np.int32), 0.0
        for slot in self._slots:
            share = slot[0].blocklength / self._broadcast.frame_length
            power_sum += share * simulate_frames(*slot, start, equalisers, first_wrong, weights)

        frames = skipped + np.flatnonzero(first_wrong[:, skipped:].min(axis=0) < layers)
        first_wrong, weights = first_wrong.take(frames, axis=1), weights[frames]
        counts, sums, squares = (
            np.array([np.bincount(row, each, layers + 1)[:layers] for row in first_wrong], kind)
            for each, kind in ((None, np.int64), (weights, float), (weights**2, float))
        )
        return Tally(
            frames=stop - start,
            frame_errors=len(frames),
            user_errors=counts.sum(axis=1),
            bit_errors=None,
            layer_errors=counts,
            power_sum=power_sum,
            weight_sum=float(weights.sum()),
            weight_square_sum=float(np.square(weights).sum()),
            user_weight_sum=sums.sum(axis=1),
            user_weight_square_sum=squares.sum(axis=1),
            layer_weight_sum=sums,
            layer_weight_square_sum=squares,
        )


def _ensemble(design: Design, slot: Slot, limit: float | None, spherical: bool) -> Ensemble:
    """One slot of a design, as the kernel takes it."""
    broadcast, first = design.broadcast, slot.layers[0]
    # A time slot is drawn only for its listeners, and its one word has nothing to be orthogonal to.
    is_superposed = broadcast.slot_lengths is None
    users = range(len(broadcast.noise)) if is_superposed else broadcast.users(first)
    orthogonal = is_superposed and design.limit == Orthogonalised()
    log_counts = np.full((len(users), len(slot.layers)), -np.inf)
    for layer in slot.layers:
        for user in broadcast.users(layer):
            if bits := broadcast.listener(layer, user).unknown_bits(broadcast.shapes[layer]):
                log_counts[users.index(user), layer - first] = log_competitors(bits)
    least = _LEAST_POWER * min(broadcast.noise)
    powers = [max(design.sent_powers[layer], least) for layer in slot.layers]
    amplitudes = np.sqrt([*powers, *(broadcast.noise[user] for user in users)])
    most = math.inf if limit is None else limit
    return Ensemble(
        first, np.array(users), slot.length, spherical, orthogonal, most, amplitudes, log_counts
    )


def _at_gains(slot: Ensemble, gains: Floats) -> Ensemble:
    """The Gaussian channel that a slot's users meet when the fades have these |g|²."""
    amplitudes = slot.amplitudes.copy()
    amplitudes[-len(slot.users) :] /= np.sqrt(gains[slot.users])
    return slot._replace(amplitudes=amplitudes)
