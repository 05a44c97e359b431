"""The ensemble link under TDMA. Each slot is a link of one layer, and the slots are independent.

Under importance sampling each slot draws from a mixture of its own, and a frame's weight is the
product of its slots' weights. The tilts' shares add up to less than 1 over all the slots, so most
frames are tilted in only one. Under fading, all of a user's slots share its fade.
"""

import functools
import operator
from typing import NamedTuple

import numpy as np

from cachecast.phy.broadcast import Broadcast
from cachecast.phy.criterion import ANY_USER, Criterion
from cachecast.phy.design.design import Design
from cachecast.phy.ensemble.draws import Draws, new_draws
from cachecast.phy.ensemble.frames import Ensemble, Frame, Outcomes, Tilts, count_frames, new_frame
from cachecast.phy.ensemble.link import (
    TILTED_SHARE_UNDER_FADING,
    QuasiStaticFading,
    at_gains,
    draw_fades,
    ensemble_of,
)
from cachecast.phy.ensemble.tilts import candidate_tilts, no_tilts, tilt_shares
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.tally import Tally

#: Frames whose outcomes are held at a time.
_CHUNK = 8192
#: An odd number, added to the key of the random numbers for each slot.
_SLOT_STRIDE = 0x9E3779B97F4A7C15


class _Slot(NamedTuple):
    link: Ensemble
    tilts: Tilts
    draws: Draws
    frame: Frame


class SlottedEnsembleLink:
    """A `Simulator` like `EnsembleLink`, for a broadcast whose shapes have the slots' lengths."""

    def __init__(
        self,
        broadcast: Broadcast,
        design: Design,
        *,
        spherical: bool,
        stream: int,
        importance: bool = False,
        criterion: Criterion = ANY_USER,
        fading: QuasiStaticFading | None = None,
    ) -> None:
        self._users, self._fading = len(broadcast.noise), fading
        self._listeners = [np.array(broadcast.users(j)) for j in range(len(broadcast.shapes))]
        links = []
        for layer, (shape, users) in enumerate(zip(broadcast.shapes, self._listeners, strict=True)):
            noise = tuple(broadcast.noise[user] for user in users)
            alone = Broadcast(noise, (shape,), (0,), (1,) * len(users), broadcast.use_row)
            # A spherical word alone in its slot has the right energy as it is.
            limits = design.limit.slot_limits(broadcast, design.sent_powers)
            limit = None if spherical else limits[layer]
            power = design.sent_powers[layer]
            links.append(ensemble_of(alone, [power], spherical, limit=limit))
        tilts = self._tilts(links, criterion) if importance else [no_tilts(1)] * len(links)
        self._slots = [
            _Slot(
                link,
                tilts[j],
                new_draws((stream + j * _SLOT_STRIDE) % 2**64),
                new_frame(link),
            )
            for j, link in enumerate(links)
        ]

    def _tilts(self, links: list[Ensemble], criterion: Criterion) -> list[Tilts]:
        if self._fading is not None:
            gains = (self._fading.tilted_gains[users] for users in self._listeners)
            links = list(map(at_gains, links, gains))
        found = [candidate_tilts(link) for link in links]
        pairs = zip(self._listeners, found, strict=True)
        users = np.concatenate([listeners[tilts.failures[:, 0]] for listeners, tilts in pairs])
        shares = tilt_shares(users, np.concatenate([t.shares for t in found]), criterion)
        if shares is None:
            return [no_tilts(1)] * len(links)
        shares *= TILTED_SHARE_UNDER_FADING if self._fading else 1.0
        parts = np.split(shares, np.cumsum([len(tilts.shares) for tilts in found[:-1]], dtype=int))
        return [tilts._replace(shares=part) for tilts, part in zip(found, parts, strict=True)]

    def tally(self, start: int, stop: int) -> Tally:
        """Simulate frames start … stop − 1."""
        firsts = range(start, stop, _CHUNK) or [start]
        tallies = (self._count(first, min(first + _CHUNK, int(stop))) for first in firsts)
        return functools.reduce(operator.add, tallies)

    def _count(self, start: int, stop: int) -> Tally:
        fades, energy = draw_fades(self._fading, start, stop), 0.0
        weights = fades.weights[start % TILE :].copy() if self._fading else np.ones(stop - start)
        failed = np.zeros((self._users, stop - start), np.bool_)
        layer_errors = np.zeros((self._users, len(self._slots)), np.int64)
        for layer, (slot, users) in enumerate(zip(self._slots, self._listeners, strict=True)):
            wrong = np.zeros((len(users), stop - start), np.bool_)
            unused = np.zeros((len(users), 1), np.int64), np.zeros((len(users) + 1, 3))
            own = fades._replace(equalisers=fades.equalisers[users]) if self._fading else fades
            power_sum = count_frames(*slot, start, stop, own, *unused, Outcomes(wrong, weights))
            energy += power_sum * slot.link.blocklength
            layer_errors[users, layer] = np.count_nonzero(wrong & ~failed[users], axis=1)
            failed[users] |= wrong
        frames = np.flatnonzero(failed.any(axis=0))
        failed, weights = failed[:, frames], weights[frames]
        return Tally(
            frames=stop - start,
            frame_errors=len(frames),
            user_errors=layer_errors.sum(axis=1),
            bit_errors=None,
            layer_errors=layer_errors,
            power_sum=energy / sum(slot.link.blocklength for slot in self._slots),
            weight_sum=float(weights.sum()),
            weight_square_sum=float((weights**2).sum()),
            user_weight_sum=(failed * weights).sum(axis=1),
            user_weight_square_sum=(failed * weights**2).sum(axis=1),
        )
