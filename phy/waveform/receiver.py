"""The receiver: decode a layer, re-encode what was decoded, subtract it, and repeat."""

from collections.abc import Iterator, Sequence

from cachecast.phy.broadcast import Broadcast
from cachecast.phy.kernels.arrays import Samples, Words
from cachecast.phy.waveform.superposition import Layers


class Receiver:
    """One user's successive cancellation. It never sees what was sent, so its errors propagate."""

    def __init__(self, broadcast: Broadcast, user: int, layers: Layers) -> None:
        self._layers, decoded = layers, broadcast.layers(user)
        #: A layer is cancelled only if the user goes on to one that lies under it.
        self._stages = [
            (j, broadcast.users(j).index(user), any(i in decoded for i in broadcast.interferers(j)))
            for j in decoded
        ]

    def decode(
        self, residual: Samples, messages: Sequence[Words], inverse_noise: Samples | None = None
    ) -> Iterator[int]:
        """Fill `messages` from `residual`, which starts as y/h and loses a layer at each stage.

        Each layer's number is yielded just before it is decoded: the earlier ones are then known
        and cancelled, and the owner's row goes into the front of its message.
        """
        for layer, listener, cancels in self._stages:
            yield layer
            self._layers.codecs[layer].decode(listener, residual, messages[layer], inverse_noise)
            if cancels:
                self._layers.cancel(layer, messages[layer], residual)
