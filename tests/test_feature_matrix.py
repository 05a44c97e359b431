"""Every code, access, power limit, channel and sampling together: it works, or says why not."""

import itertools
import math

import numpy as np
import pytest

from cachecast.experiments.code_registry import CODES
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.input_errors import Impossible

TWO_USERS = {"subfile_bits": (3, 0), "subfile_rates": (), "noise": (2.0, 0.5), "blocklength": 32}
LINKS = list(itertools.product(("superposed", "tdma"), ("average", "per-frame")))


class Gaussian:
    name, revision = "own Gaussian", 1

    def __call__(self, signal, gains, rng):
        outputs = gains[:, None, None] * signal
        return outputs + rng.standard_normal(outputs.shape)


ALL_CODES = {name: {"code": name} for name in CODES} | {"list": {"list_size": 4}}
ALL_CODES["ldpc-5g"]["iterations"] = 20
ALL_CODES["shaped"] = {"list_size": 4, "frozen_bits": "dynamic", "shaping": True}
ALL_CODES["shaped"] |= {"subfile_bits": (20, 0), "levels": 2}
CHANNELS = {
    "awgn": {},
    "rayleigh": {"fading": "rayleigh"},
    "two-fades": {"fading": "rician", "k_factor_db": 3, "coherence": 16},
    "own": {"channel": Gaussian()},
}
#: An ensemble makes no waveform, and so needs one known gain for the whole frame.
REFUSED = {"two-fades": "one fade a frame", "own": "makes no waveform"}


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize("code", ALL_CODES)
def test_every_combination_sends_its_power_and_counts_alike_under_both_samplings(code, channel):
    # CommPy takes a millisecond a word, so its code meets each access and each limit only once.
    frames, links = (64, LINKS[1:3]) if code == "ldpc" else (256, LINKS)
    for access, limit in links:
        keys = TWO_USERS | ALL_CODES[code] | CHANNELS[channel]
        keys |= {"access": access, "power_constraint": limit, "margin_db": 3.0}
        if code.endswith("ensemble") and channel in REFUSED:
            with pytest.raises(Impossible, match=REFUSED[channel]):
                design_point(Setting(**keys))
            continue
        point = design_point(Setting(**keys))
        tally = point.simulator().tally(0, frames)
        # A frame's mean x² has a variance of at most 2/n, and TDMA's shorter slots double that.
        spread = 4 * math.sqrt(4 / 32 / frames)
        sent = tally.power_sum / frames / point.power
        assert 0.5 < sent < 1 + 1e-5 if limit == "per-frame" else abs(sent - 1) < spread
        assert point.predicted_error > 0.05
        assert 0.05 < tally.frame_errors / frames < 0.95

        # Rare sampling restores the same design, and its frames do not depend on their batches.
        rare = design_point(Setting(**keys, sampling="rare"), point.design.to_json())
        assert rare.design == point.design
        link = rare.simulator()
        whole, parts = link.tally(0, 64), link.tally(0, 32) + link.tally(32, 64)
        assert np.allclose(whole.user_weight_sum, parts.user_weight_sum)
        difference = whole.weight_sum / 64 - tally.frame_errors / frames
        assert abs(difference) < 4.5 * math.sqrt(whole.weight_square_sum / 64**2 + 0.25 / frames)
