"""Frame errors with int16 LLRs against those with float32, on the same frames."""

import math

import numpy as np
from scipy.optimize import brentq

from cachecast.coding.polar.precision import Precision, float_precision
from cachecast.coding.polar.sc.family import PolarFamily
from cachecast.coding.polar.scl.codec import Attempt
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.phy.kernels.llrs import MOST_STEPS
from validation.checks import main
from validation.insides import designed, lone_layer, wrong_frames
from validation.settings import FIGURE_3, FIGURE_4, PRIVATE, THREE_USER, at_predicted

#: Each rate, and its bits per symbol.
RATES = {"1/2": (1 / 2, 1), "1/128": (1 / 128, 1), "1/8": (1 / 8, 1), "2": (2, 3), "5": (5, 6)}
#: 16 bits may change the errors by this share.
SHARE = 0.005
_BATCHES = 64


class Link:
    """One link, at the power at which its predicted error rate is `error`."""

    def __init__(self, blocklength, rate, list_size, error=0.2):
        bits, levels = max(1, round(RATES[rate][0] * blocklength)), RATES[rate][1]
        family = PolarFamily(levels) if list_size == 1 else ListPolarFamily(list_size, levels)
        (variant,) = family.variants(lone_layer(blocklength, bits, 0).shape, math.log(error))

        def excess(snr_db):
            layer = lone_layer(blocklength, bits, snr_db)
            return family.log_errors(layer, variant)[0] - math.log(error)

        self.setting = lone_layer(blocklength, bits, brentq(excess, -40, 50))
        self.codec = family.build(self.setting, variant, layer=0, seed=0)
        if list_size > 1:
            self.codec.attempts = [[Attempt(list_size)]]
        (self.chosen,) = self.codec.precisions
        self.twin = float_precision(self.codec.code.levels)

    def wrong_frames(self, precision, frames):
        self.codec.precisions = [precision]
        return wrong_frames(self.setting, self.codec, frames)

    def check(self, checks, name, frames):
        """Compare the type that the rules of coding/polar/precision.py choose with float32."""
        if self.chosen.llr_type is np.float32:
            print(f"     {name}: falls back to float32")
        else:
            ours, twins = (self.wrong_frames(each, frames) for each in (self.chosen, self.twin))
            checks.same_frames(name, ours, twins, SHARE)


def check_links(checks, cases):
    named = {f"n = {n}, rate {rate}, list {size}": (n, rate, size) for n, rate, size in cases}
    for name, case in checks.cases(named):
        Link(*case).check(checks, name, checks.size(cases[case], 4096))


def check_whole_link(checks, name, keys, frames, share, *, full_list=False):
    """Compare a link as shipped with one that has float32 LLRs, and perhaps only the full list."""
    link, size = designed(keys).waveform_link(), frames // _BATCHES

    def errors():
        return [link.tally(size * i, size * (i + 1)).frame_errors for i in range(_BATCHES)]

    ours = errors()
    for codec in link.codecs:
        for decoder in codec, getattr(codec, "sc_codec", codec):
            decoder.precisions = [float_precision(codec.code.levels)] * len(codec.precisions)
        if full_list and hasattr(codec, "attempts"):
            codec.attempts = [attempts[-1:] for attempts in codec.attempts]
    checks.same_frames(name, ours, errors(), share)


def sc(checks):
    """SC on one link, at many lengths and rates."""
    lengths = {16: 2**17, 100: 2**16, 1024: 2**15, 2**14: 2**12, 2**17: 2**10, 2**20: 2**8}
    check_links(checks, {(n, rate, 1): frames for n, frames in lengths.items() for rate in RATES})


def lists(checks):
    """Lists on one link, at many lengths and rates."""
    lengths = {16: 2**16, 100: 2**15, 1024: 2**13, 2**13: 2**11}
    cases = {
        (n, rate, size): frames * 8 // size
        for n, frames in lengths.items()
        for rate in RATES
        for size in (8, 32)
    }
    cases |= {(256, "1/2", 128): 2**12, (2**16, "1/128", 8): 2**11, (2**16, "1/2", 8): 2**11}
    check_links(checks, cases)


def users(checks):
    """The named settings, near an error rate of 0.1."""
    named = {"three-user": THREE_USER, "figure 3": FIGURE_3, "figure 4": FIGURE_4}
    cases = {
        f"{name}, list {size}": (keys | {"list_size": size}, frames)
        for name, keys in (named | {"private": PRIVATE}).items()
        for size, frames in {1: 2**15, 8: 2**13, 32: 2**12}.items()
    }
    for name, (keys, frames) in checks.cases(cases):
        check_whole_link(checks, name, at_predicted(keys, 0.1), checks.size(frames, 2048), SHARE)


def limits(checks):
    """SC's range is forced from too narrow to too coarse, to show where the rules come from."""
    cases = {
        f"n = {n}, rate {rate}": (n, rate, frames)
        for n, frames in {2**10: 2**14, 2**16: 2**11, 2**20: 2**8}.items()
        for rate in ("1/2", "1/128")
    }
    for name, (n, rate, frames) in checks.cases(cases):
        link, frames = Link(n, rate, 1), checks.size(frames, 1024)
        link.check(checks, name, frames)
        for nats in 16, 32, 64, 256, 2048, 8192:
            forced = Precision(np.int16, np.float32([MOST_STEPS / nats]))
            errors = link.wrong_frames(forced, frames).sum()
            print(f"     ±{nats} nats: {errors} errors", flush=True)


if __name__ == "__main__":
    main(__doc__, sc, lists, users, limits)
