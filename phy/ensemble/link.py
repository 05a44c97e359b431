"""The ensemble link: the average over random codebooks, at any blocklength, with none stored.

Every frame has fresh codebooks, decoded by nearest neighbour and successive cancellation. All
users search the same codebooks, so each user's errors and their union are those of explicit ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cachecast.phy.broadcast import Broadcast
from cachecast.phy.channel.fade_sampler import FadeSampler
from cachecast.phy.criterion import ANY_USER, Criterion
from cachecast.phy.ensemble.draws import new_draws
from cachecast.phy.ensemble.frames import Ensemble, Fades, Outcomes, count_frames, new_frame
from cachecast.phy.ensemble.tilts import choose_tilts, no_tilts
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.tally import Tally

#: A layer without power is given this much of the least noise, so that its words can be told apart
#: by chance alone, and nothing is divided by zero.
_LEAST_POWER = 1e-40
_CALL_SECONDS = 0.05
#: The other frames keep their words and noise, which is best for the errors of deep fades.
TILTED_SHARE_UNDER_FADING = 0.5
_NO_OUTCOMES = Outcomes(np.zeros((0, 0), np.bool_), np.zeros(0))


class QuasiStaticFading(NamedTuple):
    """One fade a frame for each user, which it knows."""

    sampler: FadeSampler
    #: ``[users]``: the |g|² for which the tilts of importance sampling are chosen.
    tilted_gains: Floats


def draw_fades(fading: QuasiStaticFading | None, start: int, stop: int) -> Fades:
    """The fades that `count_frames` needs for these frames."""
    if fading is None:
        return Fades(np.zeros((0, 0)), np.zeros(0))
    gains, weights = fading.sampler.draw(start - start % TILE, stop)
    return Fades(1 / np.sqrt(gains[:, 0]), weights)


def at_gains(link: Ensemble, gains: Floats) -> Ensemble:
    """The Gaussian link that the users meet when their fades have these |g|²."""
    amplitudes = link.amplitudes.copy()
    amplitudes[-len(gains) :] /= np.sqrt(gains)
    return link._replace(amplitudes=amplitudes)


def frame_seconds(broadcast: Broadcast, importance: bool) -> float:
    """Rough time for one frame. A formula, never a clock: it sets the batch sizes."""
    users, layers = len(broadcast.noise), len(broadcast.shapes)
    plain = 2e-8 * (users + layers) + sum(broadcast.depths) * (3e-8 + 2e-9 * layers)
    return 2 * plain + 2e-7 + 2e-9 * layers**3 if importance else plain


def ensemble_of(
    broadcast: Broadcast,
    layer_powers: Sequence[float],
    spherical: bool,
    *,
    orthogonal: bool = False,
    limit: float | None = None,
) -> Ensemble:
    """The link as the kernel takes it."""
    users, layers = len(broadcast.noise), len(broadcast.shapes)
    log_rivals = np.full((users, layers), -np.inf)
    for layer, shape in enumerate(broadcast.shapes):
        for user in broadcast.users(layer):
            if bits := broadcast.listener(layer, user).unknown_bits(shape):
                log_rivals[user, layer] = bits * math.log(2) + math.log1p(-(0.5**bits))
    powers = [max(power, _LEAST_POWER * min(broadcast.noise)) for power in layer_powers]
    amplitudes = np.sqrt(np.array([*powers, *broadcast.noise], float))
    blocklength = int(broadcast.shapes[0].blocklength) if layers else 1
    if orthogonal and not (spherical and blocklength >= layers):
        raise ValueError("only spherical layers, no more than n of them, can be orthogonalised")
    limit = math.inf if limit is None or orthogonal else float(limit)
    return Ensemble(blocklength, bool(spherical), bool(orthogonal), limit, amplitudes, log_rivals)


class EnsembleLink:
    """A `Simulator` of Gaussian or spherical random codebooks.

    `stream` is a 64-bit key. With `orthogonal`, spherical layers are orthogonalised as in
    `phy/waveform/orthogonal.py`. Otherwise a frame whose mean x² exceeds `limit` is scaled down to
    it, and the receivers are not told.

    With `importance`, nearly every frame is made to fail, and the tally's weights give unbiased
    rates; its counts then describe only the frames that were drawn. The `criterion` decides how
    the frames are shared among the users.
    """

    def __init__(
        self,
        broadcast: Broadcast,
        layer_powers: Sequence[float],
        *,
        spherical: bool,
        stream: int,
        importance: bool = False,
        orthogonal: bool = False,
        limit: float | None = None,
        criterion: Criterion = ANY_USER,
        fading: QuasiStaticFading | None = None,
    ) -> None:
        self._link = ensemble_of(
            broadcast, layer_powers, spherical, orthogonal=orthogonal, limit=limit
        )
        self._fading = fading
        self._tilts = no_tilts(len(broadcast.shapes))
        if importance:
            critical = at_gains(self._link, fading.tilted_gains) if fading else self._link
            self._tilts = choose_tilts(critical, criterion)
            self._tilts.shares[...] *= TILTED_SHARE_UNDER_FADING if fading else 1.0
        self._draws = new_draws(stream)
        self._frame = new_frame(self._link)
        self._call_frames = TILE * math.ceil(
            _CALL_SECONDS / (TILE * frame_seconds(broadcast, importance))
        )

    def tally(self, start: int, stop: int) -> Tally:
        """Simulate frames start … stop − 1."""
        users, layers = self._link.log_rivals.shape
        layer_errors, sums = np.zeros((users, layers), np.int64), np.zeros((users + 1, 3))
        state = self._link, self._tilts, self._draws, self._frame
        power_sum = 0.0
        for first in range(start, stop, self._call_frames):
            last = min(first + self._call_frames, int(stop))
            fades = draw_fades(self._fading, first, last)
            power_sum += count_frames(*state, first, last, fades, layer_errors, sums, _NO_OUTCOMES)
        return Tally(
            frames=stop - start,
            frame_errors=int(sums[users, 0]),
            user_errors=layer_errors.sum(axis=1),
            bit_errors=None,
            layer_errors=layer_errors,
            power_sum=power_sum,
            weight_sum=float(sums[users, 1]),
            weight_square_sum=float(sums[users, 2]),
            user_weight_sum=sums[:users, 1].copy(),
            user_weight_square_sum=sums[:users, 2].copy(),
        )
