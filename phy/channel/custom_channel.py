"""A user's own channel, on plain arrays, in place of the Gaussian one."""

from typing import Any

import numpy as np

from cachecast.phy.input_errors import InputError
from cachecast.phy.kernels.arrays import Samples
from cachecast.phy.kernels.tile import TILE, untile_signal

#: An estimate under this share of the user's gain counts as 0.
_LEAST_ESTIMATE = 1e-6


def checked_samples(samples: Any, shape: tuple[int, ...], origin: str) -> Samples:
    """`samples` as float32, if they are finite real numbers of this shape."""
    array = np.asarray(samples)
    if array.shape != shape or array.dtype.kind not in "fiu":
        raise InputError(
            f"{origin} is {array.dtype} of shape {array.shape}; give real numbers of shape {shape}"
        )
    # Beyond this, the decoders' squares would overflow float32.
    if not (np.abs(array) < 1e15).all():
        raise InputError(f"{origin} holds NaN, infinity or values past 1e15; give finite numbers")
    return array.astype(np.float32)


def split_estimates(outputs: Any) -> tuple[Any, Any]:
    """A channel's y, and its estimates of the gains or None."""
    # A pair of two-dimensional arrays is the outputs of two users.
    if isinstance(outputs, tuple) and len(outputs) == 2 and np.ndim(outputs[0]) == 3:
        return outputs
    return outputs, None


def equalise(outputs: Samples, estimates: Samples, gain: float) -> tuple[Samples, Samples]:
    """y over the estimates, and their squares. An estimate of 0 makes its sample an erasure."""
    least = np.float32(_LEAST_ESTIMATE * gain)
    known = np.abs(estimates) > least
    divisors = np.where(known, estimates, least)
    return np.where(known, outputs / divisors, np.float32(0)), divisors**2


class CustomChannel:
    """Calls ``channel(signal[frames, n], gains[users], rng)`` for y, ``[users, frames, n]``.

    It may return the pair (y, estimates of the gains), both of that shape. Receivers then divide y
    by the estimates in place of `gains`, and take the noise in y to have the variance 1.

    Each tile has a call and a generator of its own, so that counts do not depend on the batches.
    """

    def __init__(self, channel: Any, noise: tuple[float, ...], stream: int) -> None:
        self._channel, self._stream = channel, stream
        self._gains = np.array(noise) ** -0.5
        self._outputs: list[tuple[Samples, Samples | None]] = []

    def carry(
        self, user: int, first_tile: int, signal: Samples, received: Samples
    ) -> Samples | None:
        if user == 0:
            frames = np.split(untile_signal(signal), len(signal))
            self._outputs = [self._call(tile, x) for tile, x in enumerate(frames, first_tile)]
        estimated = [estimates is not None for _, estimates in self._outputs]
        if any(estimated) != all(estimated):
            raise InputError(
                f"channel {self._channel.name!r} returned estimates of its gains in only some "
                "calls; return them always, or never"
            )
        inverse_noise = np.empty_like(received) if any(estimated) else None
        for tile, (outputs, estimates) in enumerate(self._outputs):
            if estimates is None or inverse_noise is None:
                received[tile] = outputs[user].T / self._gains[user]
                continue
            equalised, squares = equalise(outputs[user], estimates[user], self._gains[user])
            received[tile], inverse_noise[tile] = equalised.T, squares.T
        return inverse_noise

    def _call(self, tile: int, signal: Samples) -> tuple[Samples, Samples | None]:
        shape, name = (len(self._gains), TILE, signal.shape[1]), self._channel.name
        rng = np.random.default_rng([self._stream, tile])
        outputs, estimates = split_estimates(self._channel(signal, self._gains.copy(), rng))
        if estimates is not None:
            origin = f"the estimate of the gains by channel {name!r}"
            estimates = checked_samples(estimates, shape, origin)
        return checked_samples(outputs, shape, f"the output of channel {name!r}"), estimates
