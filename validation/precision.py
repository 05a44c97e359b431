"""Frame errors with int16 LLRs against those with float32, on the same frames.

    python -m validation.precision sc lists users limits

`sc` and `lists` cover one link at many lengths and rates, and `users` the named settings. There
the rules of coding/polar/precision.py choose the type. `limits` forces SC's range, from too narrow
to too coarse, and so shows where the rules' constants come from. These are counts, not timings.
"""

import itertools
import math
import sys

import numpy as np
from scipy.optimize import brentq

import cachecast
from cachecast.coding.polar.precision import Precision, float_precision
from cachecast.coding.polar.sc.family import PolarFamily
from cachecast.coding.polar.scl.codec import Attempt
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.experiments.link.point import design_point
from cachecast.experiments.link.predicted_margin import predicted_margin_db
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.channel import GaussianChannel
from cachecast.phy.code_interface import LayerSetting
from cachecast.phy.kernels.llrs import MOST_STEPS
from cachecast.phy.kernels.tile import TILE, aligned_zeros

RATES = {"1/128": (1 / 128, 1), "1/8": (1 / 8, 1), "1/2": (1 / 2, 1), "2": (2, 3), "5": (5, 6)}


class Link:
    """One link, at the power at which its predicted error rate is `error`."""

    def __init__(self, blocklength, rate, list_size, error=0.2):
        bits, levels = max(1, round(RATES[rate][0] * blocklength)), RATES[rate][1]
        family = PolarFamily(levels) if list_size == 1 else ListPolarFamily(list_size, levels)
        shape = LayerShape(blocklength, 0, bits)
        (variant,) = family.variants(shape, math.log(error))

        def setting(snr_db):
            return LayerSetting(shape, 10 ** (snr_db / 10), (Listener(1.0, False),))

        snr_db = brentq(
            lambda x: family.log_errors(setting(x), variant)[0] - math.log(error), -40, 50
        )
        self.setting = setting(snr_db)
        self.codec = family.build(self.setting, variant, layer=0, seed=0)
        if list_size > 1:
            self.codec.attempts = [[Attempt(list_size, list_size)]]
        self.title = f"n = {blocklength:<8} rate {rate:6} list {list_size:<4}{snr_db:6.1f} dB"

    def compare(self, precisions, frames):
        """Print float32's errors, and the errors that each of `precisions` adds and removes."""
        shape, random = self.setting.shape, np.random.default_rng(0)
        channel = GaussianChannel((1.0,), 1)
        tiles = min(max(1, 2**15 // shape.blocklength), frames // TILE)
        signal = aligned_zeros(np.float32, tiles, shape.blocklength, TILE)
        wrong = {name: [] for name in ("twin", *precisions)}
        twin = float_precision(self.codec.code.levels)
        for first in range(0, frames // TILE, tiles):
            message = random.integers(0, 2**32, (tiles, shape.bits), np.uint32)
            self.codec.superpose(message, self.setting.power**0.5, signal, clear=True)
            channel.carry(0, first, signal, signal)
            for name, precision in {"twin": twin, **precisions}.items():
                self.codec.precisions, decoded = [precision], np.zeros_like(message)
                self.codec.decode(0, signal, decoded)
                wrong[name].extend(np.bitwise_or.reduce(message ^ decoded, axis=1))
        base = np.array(wrong.pop("twin"))
        line = f"{self.title}  float32 {count(base):5} in {frames:<7}"
        for name, masks in wrong.items():
            added, removed = count(masks & ~base), count(base & ~np.array(masks))
            line += (
                f" | {name}: +{added} −{removed} ({(added - removed) / max(count(base), 1):+.1%})"
            )
        print(line, flush=True)

    def compare_chosen(self, frames):
        (chosen,) = self.codec.precisions
        if chosen.llr_type is np.float32:
            print(f"{self.title}  falls back to float32")
        else:
            self.compare({"int16": chosen}, frames)


def count(masks):
    return int(np.bitwise_count(masks).sum())


def sc():
    lengths = {16: 2**17, 100: 2**16, 1024: 2**15, 2**14: 2**12, 2**17: 2**10, 2**20: 2**8}
    for (blocklength, frames), rate in itertools.product(lengths.items(), RATES):
        Link(blocklength, rate, 1).compare_chosen(frames)


def lists():
    lengths = {16: 2**16, 100: 2**15, 1024: 2**13, 2**13: 2**11}
    for (blocklength, frames), rate, size in itertools.product(lengths.items(), RATES, (8, 32)):
        Link(blocklength, rate, size).compare_chosen(frames * 8 // size)
    Link(256, "1/2", 128).compare_chosen(2**12)
    for rate in "1/128", "1/2":
        Link(2**16, rate, 8).compare_chosen(2**11)


def users():
    caches = {"three-user": 1 / 8, "figure3": 1 / 32, "figure4": 1 / 32, "private": 0.5}
    decoders = {1: 2**15, 8: 2**13, 32: 2**12}
    for (name, cache), (size, frames) in itertools.product(caches.items(), decoders.items()):
        study = cachecast.Study.load(name).replace(cache=cache, list_size=size, target_error=0.1)
        (setting,) = study.settings("gap")
        (setting,) = study.replace(margin_db=predicted_margin_db(setting, 0.1)).settings("run")
        link = design_point(setting).waveform_link()
        chosen = link.tally(0, frames)
        for codec in link.codecs:
            for decoder in codec, getattr(codec, "sc_codec", codec):
                decoder.precisions = [float_precision(codec.code.levels)] * len(codec.precisions)
        twin = link.tally(0, frames)
        print(
            f"{name}, list {size:<3} in {frames} frames: int16 {chosen.frame_errors} "
            f"{chosen.user_errors}, float32 {twin.frame_errors} {twin.user_errors}",
            flush=True,
        )


def limits():
    ranges = {
        f"±{nats}": Precision(np.int16, np.float32([MOST_STEPS / nats]))
        for nats in (16, 32, 64, 256, 2048, 8192)
    }
    for blocklength, frames in (2**10, 2**14), (2**16, 2**11), (2**20, 2**8):
        for rate in "1/128", "1/2":
            Link(blocklength, rate, 1).compare(ranges, frames)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("sc", "lists", "users", "limits"):
        {"sc": sc, "lists": lists, "users": users, "limits": limits}[part]()
