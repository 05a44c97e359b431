"""No code beats Shannon's sphere-packing bound (1959), which is computed here from SciPy alone."""

import math

import pytest
from scipy import optimize, special, stats
from settings import one_link, simulate, spread

from cachecast.experiments.code_registry import CODES

#: Errors this common keep every code within 2 dB of the bound.
ERROR, FRAMES = 0.2, 2048
STORED = ("gaussian", "spherical")


def least_power(blocklength, bits, error):
    """The power at which noise takes a word out of a cone of 2^−bits of the sphere so often."""
    sine_squared = special.betaincinv((blocklength - 1) / 2, 0.5, 2.0 ** (1 - bits))
    edge = math.sqrt((blocklength - 1) * (1 / sine_squared - 1))

    def excess(power):
        return stats.nct.cdf(edge, blocklength - 1, math.sqrt(blocklength * power)) - error

    return optimize.brentq(excess, 0.3, 3)


def test_the_bound_has_its_known_value():
    assert 10 * math.log10(least_power(128, 64, 1e-3)) == pytest.approx(2.17, abs=0.02)


@pytest.mark.parametrize("power_constraint", ["average", "per-frame"])
@pytest.mark.parametrize(
    "keys",
    [*({"code": name} for name in CODES if name != "uncoded"), {"code": "polar", "list_size": 8}],
    ids=str,
)
def test_no_code_beats_the_bound_and_each_would_with_2_db_more(keys, power_constraint):
    keys = {**CODES[keys["code"]].keys, **keys}
    blocklength = 24 if keys["code"] in STORED else 128
    power = least_power(blocklength, blocklength // 2, ERROR)
    keys = keys | one_link(0.5) | {"blocklength": blocklength, "power_constraint": power_constraint}
    frames = FRAMES // 4 if keys["code"] == "ldpc" else FRAMES
    honest, louder = (
        simulate(frames, **keys, power=power * 10 ** (extra_db / 10)).frame_errors / frames
        for extra_db in (0, 2)
    )
    assert honest > ERROR - spread(ERROR, frames) > louder
