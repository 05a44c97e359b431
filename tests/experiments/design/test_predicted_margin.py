"""A laxer target, a better channel or the freedom to merge layers never needs more power."""

import math

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import cachecast
from cachecast.experiments.design.demand_ranking import predicted_power_db

#: The allocator's tolerance, which docs/methods.md states.
TOLERANCE_DB = 0.05
CHANNELS = [
    {},
    {"fading": "rayleigh"},
    {"fading": "rician", "k_factor_db": 5},
    {"fading": "rician", "k_factor_db": 15},
]
SLOTS = {
    "subfile_rates": [0.25, 0],
    "noise": [2, 1],
    "blocklength": 128,
    "code": "spherical-ensemble",
    "access": "tdma",
    "fading": "rayleigh",
}
CACHED = SLOTS | {
    "subfile_rates": [0.25, 0.25],
    "cache": 0.125,
    "scheme": "superposition",
    "blocklength": 256,
    "access": "superposed",
}


def power_db(keys):
    (setting,) = cachecast.Study(**keys).settings("gap")
    return predicted_power_db(setting)


@st.composite
def easier_pairs(draw, codes):
    """Some keys, and a change of them that makes the task easier."""
    users = draw(st.integers(2, 3))
    noise = [2.0]
    for _ in range(users - 1):
        noise.append(noise[-1] * draw(st.sampled_from([0.8, 0.5, 0.2])))
    targets = [draw(st.sampled_from([1e-2, 1e-3, 1e-6])) for _ in noise]
    keys = draw(st.sampled_from(CHANNELS)) | {
        "subfile_rates": [0.25] + [draw(st.sampled_from([0, 0.125]))] * (users - 1),
        "noise": noise,
        "demand": list(range(1, users + 1)),
        "blocklength": draw(st.sampled_from([128, 512])),
        "access": draw(st.sampled_from(["superposed", "tdma"])),
        "power_constraint": draw(st.sampled_from(["average", "per-frame"])),
    }
    user, factor = draw(st.integers(0, users - 1)), draw(st.sampled_from([1.2, 5, 20]))
    keys |= draw(st.sampled_from(codes))
    if draw(st.booleans()):
        keys["user_targets"] = targets
        laxer = {"user_targets": [t * factor ** (k == user) for k, t in enumerate(targets)]}
    else:
        keys["target_error"], laxer = targets[user], {"target_error": targets[user] * factor}
    quieter = {"noise": [v * 0.9 ** (k == user) for k, v in enumerate(noise)]}
    return keys, draw(st.sampled_from([laxer, quieter, {"layering": "best"}]))


def check(keys, easier):
    try:
        before = power_db(keys)
        assume(before < math.inf)
        assert power_db(keys | easier) <= before + TOLERANCE_DB
    except cachecast.Impossible:
        assume(False)


@settings(max_examples=12)
@example((SLOTS | {"user_targets": [0.01, 0.01]}, {"user_targets": [0.01, 0.05]}))
@example((CACHED | {"user_targets": [1e-6, 1e-6]}, {"user_targets": [1e-6, 1e-3]}))
@given(easier_pairs([{"code": "spherical-ensemble"}, {"code": "gaussian-ensemble"}]))
def test_with_random_codebooks(pair):
    check(*pair)


@settings(max_examples=6)
@given(easier_pairs([{"code": "polar"}, {"list_size": 8}, {"code": "ldpc-5g"}]))
def test_with_real_codes(pair):
    check(*pair)


@pytest.mark.parametrize(
    ("keys", "strict", "lax", "strict_db"),
    [(SLOTS, [0.01, 0.01], [0.01, 0.05], 21.25), (CACHED, [1e-6, 1e-6], [1e-6, 1e-3], 62.83)],
)
def test_measured_powers_follow_the_targets(keys, strict, lax, strict_db):
    study = cachecast.Study(**keys, user_targets=[strict, lax], precision_db=0.1)
    first, second = cachecast.gap(study, workers=1, progress=False).gaps.rows()
    assert first["stop_reason"] == second["stop_reason"] == "converged"
    # Each power is known to 0.1 dB, and so is the one that it is compared with.
    assert first["power_db"] == pytest.approx(strict_db, abs=0.2)
    assert strict_db - 2 < second["power_db"] < first["power_db"]
