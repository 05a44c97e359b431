"""What theory says of a setting's gap before any code is chosen: converses, and an estimate.

docs/bounds.md states them, and docs/model.md the outage power.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

from cachecast.coding.caching.cuts import plan_cuts
from cachecast.coding.caching.plan.plan import Plan, rounded_plan
from cachecast.experiments.design.any_scheme_bound import (
    converse_power,
    every_demand_power,
    power_for_cuts,
)
from cachecast.experiments.design.designer import criterion_of, plan_of
from cachecast.experiments.design.predicted_margin import normal_gap_db
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import DEFAULTS, Setting, keys_in
from cachecast.phy.theory.asymptotic import LayerRates, outage_power
from cachecast.phy.theory.cone_walk import Cut


def bound_columns(setting: Setting, *, hardest: bool = False) -> dict[str, float | None]:
    """`converse_power_db`, `converse_gap_db` and `normal_gap_db` at the setting's target.

    The converses are for fixed gains, and so are None under fading or on a user's channel. They are
    also None where they are a power of 0. Rows that differ only in their codes share the work.
    If the setting's demand is the `hardest`, its power must serve all the others too.
    """
    any_scheme = this_plan = None
    if setting.channel is None and setting.fading == "none":
        plan = plan_of(setting)
        power = converse_power(replace(setting, demand=plan.demand))
        any_scheme = _decibels(every_demand_power(setting, power) if hardest else power, 1.0)
        # Whoever gets this plan's layers gets its file, so the cone bound holds here too.
        if setting.access != "tdma":
            # The plan's own bound is for users who decode every layer up to their last.
            power = max(power, power_for_cuts(_plan_cuts(plan, setting.blocklength), setting))
        this_plan = _decibels(power, plan.asymptotic_power)
    return {
        "converse_power_db": any_scheme,
        "converse_gap_db": this_plan,
        "normal_gap_db": _normal_gap_db(setting),
    }


def outage_power_db(setting: Setting) -> float | None:
    """What the setting's layers need under quasi-static fading, as n → ∞.

    None unless a frame has one fade, which its receiver knows, and something is sent.
    """
    fading = setting.fading_model
    if fading is None or not fading.is_quasi_static(setting.blocklength):
        return None
    plan = plan_of(setting)
    if plan.asymptotic_power == 0:
        return None
    in_slots = setting.access == "tdma"
    needs = plan.needed_layers if in_slots else [range(depth) for depth in plan.depths]
    layers = LayerRates.of(plan.owners, needs, plan.row_rates, plan.column_rates, in_slots=in_slots)
    power = outage_power(setting.noise, layers, fading, criterion_of(setting), setting.target_error)
    return 10 * math.log10(power)


@lru_cache(maxsize=64)
def _plan_cuts(plan: Plan, blocklength: int) -> list[tuple[Cut, ...]]:
    return plan_cuts(rounded_plan(plan, blocklength), blocklength)


def _normal_gap_db(setting: Setting) -> float | None:
    """`normal_gap_db`, remembered for settings that differ only in keys that it does not read."""
    if not isinstance(setting.scheme, str):
        # A user's own scheme need not be hashable.
        return normal_gap_db(setting, setting.target_error)
    scopes = Scope.CODE, Scope.SEED, Scope.STOP, Scope.POWER
    unread = (*keys_in(*scopes), "channel", "precision_db")
    plain: dict[str, Any] = {name: DEFAULTS[name] for name in unread}
    return _remembered_normal_gap_db(replace(setting, **plain), setting.target_error)


_remembered_normal_gap_db = lru_cache(maxsize=1024)(normal_gap_db)


def _decibels(power: float, reference: float) -> float | None:
    return 10 * math.log10(power / reference) if power > 0 and reference > 0 else None
