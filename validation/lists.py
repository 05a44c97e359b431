"""Polar codes against published error rates, and the gaps of list decoding beside its predictor.

python -m validation.lists [published | gaps | sizes | lengths | deep | adaptive]...
"""

import math
import sys

import numpy as np

from cachecast.coding.polar.construction import construct
from cachecast.coding.polar.scl.codec import Attempt, ListPolarCodec
from cachecast.coding.polar.scl.construction import with_crc
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.channel import GaussianChannel
from cachecast.phy.code_interface import Codec, LayerSetting, Variant
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from validation import polar
from validation.polar import SETTINGS

#: aff3ct/error_rate_references, (2048, 1024) with CRC-32: list size, Eb/N0 in dB, frame error rate.
PUBLISHED = [(8, 1.5, 3.59e-2), (8, 2.0, 7.49e-4), (32, 1.5, 8.74e-3)]


def one_link(blocklength: int, bits: int, power_db: float) -> LayerSetting:
    shape = LayerShape(blocklength, 0, bits)
    return LayerSetting(shape, 10 ** (power_db / 10), (Listener(1.0, False),))


def wrong_frames(setting: LayerSetting, codec: Codec, frames: int) -> np.ndarray:
    """Per tile, the mask of the frames decoded wrongly. Codecs of one code meet the same frames."""
    random, channel, masks = np.random.default_rng(1), GaussianChannel((1.0,), 1), []
    signal, received = aligned_zeros(np.float32, 2, 1, setting.shape.blocklength, TILE)
    for tile in range(frames // TILE):
        message = random.integers(0, 2**32, (1, setting.shape.bits), dtype=np.uint32)
        decoded = np.zeros_like(message)
        codec.superpose(message, math.sqrt(setting.power), signal, clear=True)
        channel.carry(0, tile, signal, received)
        codec.decode(0, received, decoded)
        masks.append(np.bitwise_or.reduce(message ^ decoded, axis=None))
    return np.array(masks)


def count(masks: np.ndarray) -> int:
    return int(np.bitwise_count(masks).sum())


def published() -> None:
    """SC; then lists, on their construction and on ours. At rate 1/2, Eb/N0 is the power."""
    polar.published()
    for size, ebn0_db, expected in PUBLISHED:
        setting, frames = one_link(2048, 1024, ebn0_db), TILE * round(400 / expected / TILE)
        ours = ListPolarFamily(size).build(setting, Variant(1, 32), layer=0, seed=0)
        theirs = ListPolarCodec(
            construct(with_crc(setting, 32), 1, layer=0), setting, ours.attempts
        )
        same, own = (count(wrong_frames(setting, codec, frames)) for codec in (theirs, ours))
        print(
            f"(2048, 1024), list {size}, {ebn0_db} dB: {same / frames:.2e} ({same} errors), "
            f"published {expected:.2e}; ranked for the list {own / frames:.2e} ({own} errors)",
            flush=True,
        )


def print_gaps(name: str, list_size: int, **keys: object) -> None:
    polar.print_gaps(f"{name}, list {list_size} ", list_size=list_size, **keys)


def gaps() -> None:
    for name, keys in SETTINGS.items():
        print_gaps(name, 32, **keys, precision_db=0.03)
    print_gaps(
        "three-user", 32, **SETTINGS["three-user"], blocklength=[256, 4096], precision_db=0.03
    )


def sizes() -> None:
    for size in (2, 8, 128):
        print_gaps("three-user", size, **SETTINGS["three-user"], precision_db=0.03)


def lengths() -> None:
    print_gaps("three-user", 32, **SETTINGS["three-user"], blocklength=[512, 600, 1000])


def deep() -> None:
    for size in (8, 32):
        print_gaps(
            "three-user", size, **SETTINGS["three-user"], target_error=1e-4, precision_db=0.1
        )
    for name in ("figure 4", "private"):
        print_gaps(name, 32, **SETTINGS[name], target_error=1e-4, precision_db=0.15)


def adaptive() -> None:
    """The same frames through the planned attempts, and through the full list alone."""
    for blocklength, bits, size, power_db, crc_bits, frames in (
        (1024, 512, 32, 1.6, 11, 100_000),
        (1024, 512, 8, 1.9, 14, 300_000),
        (128, 64, 32, 2.6, 9, 300_000),
    ):
        setting = one_link(blocklength, bits, power_db)
        codec = ListPolarFamily(size).build(setting, Variant(1, crc_bits), layer=0, seed=0)
        full = ListPolarCodec(codec.code, setting, [[Attempt(size, size)]])
        quick, slow = (wrong_frames(setting, each, frames) for each in (codec, full))
        print(
            f"({blocklength}, {bits}), attempts {[tuple(each) for each in codec.attempts[0]]}: "
            f"{count(slow)} errors by the full list; the attempts add {count(quick & ~slow)} "
            f"and save {count(slow & ~quick)}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (published, gaps, sizes, lengths, deep, adaptive)}
    for asked in sys.argv[1:] or parts:
        parts[asked]()
