"""How the time of SC decoding, and of its predictor, grows with the blocklength."""

from functools import partial

import numpy as np

from benchmarks.timing import best_seconds
from cachecast.coding.polar.sc.family import PolarFamily
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting, Variant
from cachecast.phy.kernels.tile import TILE, aligned_zeros


def costs() -> None:
    """Decoding per coded bit, and one prediction, at rate 1/2. Neither depends on the noise."""
    family, calls = PolarFamily(), {}
    stages = (10, 13, 16, 20)
    for stage in stages:
        length, tiles = 2**stage, 2 ** (20 - stage)
        setting = LayerSetting(LayerShape(length, 0, length // 2), 1.6, (Listener(1.0, False),))
        codec = family.build(setting, Variant(1), layer=0, seed=0)
        residual = aligned_zeros(np.float32, 1, length, TILE)
        residual[:] = 1.0
        decode = partial(codec.decode, 0, residual, np.zeros((1, length // 2), np.uint32))
        calls[f"decode {stage}"] = lambda call=decode, count=tiles: [call() for _ in range(count)]
        calls[f"predict {stage}"] = partial(family.log_errors, setting, Variant(1))
    seconds = best_seconds(calls)
    for stage in stages:
        decode, predict = (
            seconds[f"{job} {stage}"] / seconds[f"{job} 10"] for job in ("decode", "predict")
        )
        print(f"n=2^{stage}, against n=2^10: decoding a bit {decode:.2f}, predicting {predict:.2f}")


if __name__ == "__main__":
    costs()
