"""The bounds of a setting, and that no simulation beats them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from settings import FIGURE_3, THREE_USER, one_link

from cachecast import Impossible
from cachecast.coding.caching.schemes.registry import SCHEMES
from cachecast.experiments.code_registry import CODES
from cachecast.experiments.design.any_scheme_bound import converse_power
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.lower_bounds import bound_columns
from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.theory import converse

FRAMES = 4096


# From a separate program, without a margin: dB over the asymptote for this plan and any scheme.
@pytest.mark.parametrize(
    ("n", "constraint", "this_plan", "any_scheme"),
    [
        (128, "per-frame", 0.87, 0.72),
        (256, "average", 0.38, 0.22),
        (1024, "per-frame", 0.32, 0.16),
        (4096, "average", 0.02, -0.14),
        (10**6, "per-frame", -0.070, -0.226),
    ],
)
def test_the_two_bounds_of_figure_3(n, constraint, this_plan, any_scheme):
    setting = Setting(**FIGURE_3, blocklength=n, power_constraint=constraint)
    columns = bound_columns(setting)
    assert columns["converse_gap_db"] == pytest.approx(this_plan - 0.01, abs=0.015)
    over_asymptote = columns["converse_power_db"] - 10 * math.log10(19.7228)
    assert over_asymptote == pytest.approx(any_scheme - 0.01, abs=0.015)


def test_the_normal_approximation_is_the_fields():
    setting = Setting(**one_link(0.5), blocklength=128, target_error=1e-3)
    assert bound_columns(setting)["normal_gap_db"] == pytest.approx(2.46, abs=0.01)


def test_rows_that_differ_in_their_code_share_the_work(monkeypatch):
    setting = Setting(**THREE_USER, blocklength=100)
    first = bound_columns(setting)
    monkeypatch.setattr(converse, "clearance", None)
    assert bound_columns(replace(setting, code="gaussian-ensemble", seed=7)) == first


def test_there_is_no_converse_for_a_users_channel_or_for_nothing():
    own = bound_columns(Setting(**THREE_USER, channel=object()))
    assert own["converse_power_db"] is own["converse_gap_db"] is None
    assert set(bound_columns(Setting(**one_link(0.5), cache=0.5)).values()) == {None}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_bound_is_for_the_whole_bits_that_are_sent(scheme):
    setting = Setting(
        subfile_rates=(0.3, 0.2), noise=(2, 1), cache=0.1, scheme=scheme, blocklength=16
    )
    whole = replace(setting, subfile_rates=(5 / 16, 4 / 16), cache=1 / 16)
    assert bound_columns(setting)["converse_power_db"] == bound_columns(whole)["converse_power_db"]
    plan = Designer(setting).bit_plan
    assert min(file.size for file in plan.files) >= 9
    assert max(cache.size for cache in plan.caches) <= 1


def upper_limit(errors):
    """The end of an interval that misses the true rate once in 100,000 times."""
    return 1.0 if errors >= FRAMES else stats.beta.isf(1e-5, errors + 1, FRAMES - errors)


def excess_db(setting, gain=1.0):
    """By how much the power exceeds each bound, at the highest error rate that the counts allow.

    The simulation secretly has `gain` times the power.
    """
    tally = design_point(replace(setting, power=gain * setting.power)).simulator().tally(0, FRAMES)
    each_user = setting.error_event == "each-user"
    wrong_files = max(tally.user_errors) if each_user else tally.frame_errors
    by_user = tally.layer_errors.sum(axis=1)
    wrong_layers = max(by_user.max() if each_user else by_user.sum(), wrong_files)
    at_files, at_layers = (
        bound_columns(replace(setting, target_error=min(upper_limit(errors), 0.9)))
        for errors in (wrong_files, wrong_layers)
    )
    power_db = 10 * math.log10(setting.power)
    gap_db = power_db - 10 * math.log10(Designer(setting).asymptotic_power)
    pairs = (power_db, at_files["converse_power_db"]), (gap_db, at_layers["converse_gap_db"])
    return [math.inf if bound is None else used - bound for used, bound in pairs]


def random_setting(rng, code):
    users, files = rng.integers(1, 4), rng.integers(1, 4)
    n = int(rng.choice([16, 32] if code in ("gaussian", "spherical") else [16, 64, 200]))
    most_bits = 2 if code in ("gaussian", "spherical") else max(n // 8, 2)
    bits = rng.integers(1, most_bits + 1, files)
    return Setting(
        subfile_rates=tuple((bits / n).tolist()),
        noise=tuple(np.round(10 ** rng.uniform(-0.5, 0.5, users), 2).tolist()),
        user_caches=tuple(
            (rng.integers(0, bits.min() + 1, rng.choice([1, users])) / n).tolist() * users
        )[:users],
        scheme=str(rng.choice(["piggyback", "superposition", "ignorant", "hybrid"])),
        demand=tuple(rng.integers(1, files + 1, users).tolist()),
        layering=str(rng.choice(["per-user", "best"])),
        code=code,
        list_size=int(rng.choice([1, 4])) if code == "polar" else None,
        iterations=20 if code == "ldpc-5g" else None,
        blocklength=n,
        power_constraint=str(rng.choice(["average", "per-frame"])),
        error_event=str(rng.choice(["any", "each-user"])),
    )


# CommPy's decoder would take most of a minute.
@pytest.mark.parametrize("code", [code for code in CODES if code != "ldpc"])
def test_no_measured_interval_lies_under_the_converse(code):
    rng, bounded = np.random.default_rng(list(code.encode())), 0
    for _ in range(6):
        setting = random_setting(rng, code)
        # At the power that the converse asks for 1e-3, real codes fail often enough to count.
        setting = replace(setting, power=converse_power(replace(setting, target_error=1e-3)))
        try:
            excesses = excess_db(setting) if setting.power else [math.inf]
        except Impossible:
            continue
        assert min(excesses) >= 0, setting
        bounded += math.isfinite(excesses[0])
    assert bounded >= 3


def test_that_check_notices_a_code_with_one_decibel_to_spare():
    # A repeated bit is an antipodal pair of words, so it meets the bound.
    setting = Setting(**one_link(1 / 16), blocklength=16, power=0.2, power_constraint="per-frame")
    assert 0 < min(excess_db(setting)) < 1.2
    assert max(excess_db(setting, gain=10**0.1)) < 0
