"""Checks of the link under Rayleigh fading that take too long for the tests. They count errors.

python -m validation.fading predictions [blocklength] [errors]
python -m validation.fading decoders [blocklength] [errors]
python -m validation.fading sampler [blocklength] [errors]
python -m validation.fading floor [blocklength] [errors]
"""

import itertools
import math
import sys
from dataclasses import replace

import numpy as np

import cachecast
from cachecast.coding.polar.precision import float_precision
from cachecast.experiments.intervals import frame_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.link.predicted_margin import predicted_margin_db

ONE_LINK = {"subfile_rates": [0.5], "noise": [1]}
THREE_USER = {"subfile_rates": [0.25] * 3, "noise": [2, 1, 0.5], "cache": 1 / 8}
NETWORKS = {"one link": ONE_LINK, "three-user": THREE_USER}
CODES = {"polar": {}, "list 8": {"list_size": 8}, "ldpc-5g": {"code": "ldpc-5g"}}


def point_for(error, blocklength, fades, **keys):
    """The point that is predicted to have this error rate."""
    keys |= {"fading": "rayleigh", "blocklength": blocklength, "coherence": blocklength // fades}
    (setting,) = cachecast.Study(**keys).settings("gap")
    return design_point(replace(setting, margin_db=predicted_margin_db(setting, error)))


def changed(point, step_db=0.0, **keys):
    """The same codes and ratios of powers, at a higher power or with other keys."""
    setting = replace(point.setting, margin_db=point.margin_db + step_db, **keys)
    allocation = point.allocation.scaled_to(point.power * 10 ** (step_db / 10))
    return design_point(setting, allocation.to_json())


def measure(point, errors, most_frames=10**8):
    """The error rate, from about so many effective errors."""
    link = point.simulator()
    tally = link.tally(0, 4096)
    while (found := frame_estimate(tally, point.setting.sampling)).errors < errors:
        if tally.frames >= most_frames:
            break
        tally += link.tally(tally.frames, tally.frames + max(tally.frames // 4, 4096))
    return found, tally.frames


def predictions(blocklength=256, errors=1000):
    print("predicted power less measured at 1e-2, in dB, with 1, 4 and n/2 fades a frame")
    for network, code in itertools.product(NETWORKS, CODES):
        line = f"{network:12}{code:9}"
        # The flatter the curve, the more errors a tenth of a decibel takes.
        for fades, share in ((1, 2.0), (4, 0.5), (blocklength // 2, 0.1)):
            point = point_for(1e-2, blocklength, fades, **NETWORKS[network], **CODES[code])
            found, _ = measure(point, share * errors)
            # The miss in the rate becomes one in the power by the predicted curve's slope.
            slope = math.log(point.predicted_error / changed(point, 0.1).predicted_error) / 0.1
            miss_db = math.log(point.predicted_error / found.rate) / slope
            line += f"{miss_db:+8.2f} ±{found.errors**-0.5 / slope:.2f}"
        print(line, flush=True)


def decoders(blocklength=256, errors=1000):
    print("three-user errors in the same frames: as shipped; with float32 LLRs and no early stop")
    for code, fades in itertools.product(("polar", "list 8"), (1, 4, blocklength // 2)):
        point, frames = (
            point_for(2e-2, blocklength, fades, **THREE_USER, **CODES[code]),
            50 * errors,
        )
        link = point.waveform_link()
        shipped = link.tally(0, frames).frame_errors
        for codec in link.codecs:
            codec.precisions = [float_precision(codec.code.levels)] * len(codec.precisions)
            if hasattr(codec, "attempts"):
                codec.attempts = [attempts[-1:] for attempts in codec.attempts]
        print(
            f"{code:9}{fades:4} fades{shipped:7}{link.tally(0, frames).frame_errors:7}", flush=True
        )


def sampler(blocklength=128, errors=200):
    print("three-user: deep fades against plain frames, each with the frames it took")
    cases = [("polar", 1, 1e-4), ("polar", 4, 1e-4), ("list 8", 1, 1e-3), ("ldpc-5g", 4, 1e-3)]
    for code, fades, predicted in cases:
        point = point_for(predicted, blocklength, fades, **THREE_USER, **CODES[code])
        line = f"{code:9}{fades:4} fades"
        for sampling in ("rare", "plain"):
            found, frames = measure(changed(point, sampling=sampling), errors)
            line += f"{found.rate:11.2e} ±{196 / found.errors**0.5:3.0f}% {frames:9}"
        print(line, flush=True)


def theoretical_floor(point, draws=10**6):
    """P(some user fails) with no noise, Gaussian codebooks and n → ∞, by Monte Carlo over ĝ and e.

    A nearest-neighbour decoder sees x + (e/ĝ)·x. The part of that along a layer's own word scales
    it by a = 1 + Re(e/ĝ), and the rest is noise. The rate that it can carry is the generalised
    mutual information of a receiver that takes a to be 1.
    """
    rng, variance, sent = np.random.default_rng(0), point.setting.csi_error, point.broadcast
    powers, right = np.array(point.layer_powers), np.ones(draws, bool)
    for user in range(len(sent.noise)):
        estimate, error = rng.normal(size=(2, draws, 2)) @ [1, 1j]
        ratio = error / estimate * math.sqrt(variance / (1 - variance))
        for j in sent.layers(user):
            # The energies of the residual, and of the residual less the word, over the word's.
            shares = powers / powers[j]
            rest = abs(ratio) ** 2 * shares[:j].sum() + abs(1 + ratio) ** 2 * shares[j + 1 :].sum()
            whole, wrong = abs(1 + ratio) ** 2 + rest, abs(ratio) ** 2 + rest
            t = np.maximum((1 + np.sqrt(1 + 4 * whole * wrong)) / (2 * wrong), 1)
            nats = (np.log(t) + (t - 1) * (whole / t - wrong)) / 2
            bits = sent.listener(j, user).unknown_bits(sent.shapes[j])
            right &= nats > math.log(2) * bits / sent.shapes[j].blocklength
    return 1 - right.mean()


def floor(blocklength=1024, errors=1000):
    print("three-user, one fade: the error rate at 60 and 90 dB, predicted, and for ideal codes")
    for code, csi_error in itertools.product(("polar", "ldpc-5g"), (1e-3, 1e-4)):
        keys = {"fading": "rayleigh", "blocklength": blocklength, "csi_error": csi_error}
        study = cachecast.Study(**THREE_USER, **CODES[code], **keys, power_db=[60, 90])
        points = list(map(design_point, study.settings()))
        rates = [measure(point, errors)[0].rate for point in points]
        rates += [points[-1].predicted_error, theoretical_floor(points[-1])]
        print(f"{code:9}{csi_error:8}" + "".join(f"{rate:10.2e}" for rate in rates), flush=True)


if __name__ == "__main__":
    checks = {check.__name__: check for check in (predictions, decoders, sampler, floor)}
    if len(sys.argv) < 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    checks[sys.argv[1]](*map(int, sys.argv[2:]))
