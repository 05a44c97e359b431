"""The least power with which any scheme serves a setting. docs/bounds.md states the bounds.

It needs no plan and no code, so a plot can draw it without loading either.
"""

from collections.abc import Sequence
from dataclasses import replace

from cachecast.coding.caching.bounds import piggyback_power
from cachecast.coding.caching.cuts import any_scheme_cuts
from cachecast.coding.caching.network import Network, bits_covering, bits_within
from cachecast.coding.caching.placement_bounds import finite_placement_bound
from cachecast.experiments.study.keys import Setting
from cachecast.phy.theory.cone_walk import Cut
from cachecast.phy.theory.converse import Quadrature, asymptotic_power, least_power


def converse_power(setting: Setting, quadrature: Quadrature = Quadrature()) -> float:
    """The cone bound, for a resolved demand."""
    assert not isinstance(setting.demand, str)
    in_bits = _in_whole_bits(setting.network, setting.blocklength)
    return power_for_cuts(any_scheme_cuts(in_bits, setting.demand), setting, quadrature)


def every_demand_power(setting: Setting, at_least: float) -> float:
    """The least power that serves every demand at the setting's blocklength and target.

    It is the largest of `at_least`, the cone bound for distinct files, and the bound for any
    placement.
    """
    # One scheme's hardest demand may repeat a file, and so have a much lower cone bound.
    ranks = map(setting.network.weakest_first.index, range(setting.network.users))
    distinct = tuple(min(rank + 1, setting.network.files) for rank in ranks)
    at_least = max(at_least, converse_power(replace(setting, demand=distinct)))
    if setting.network.subfiles:
        # Its average over the names of the files needs one rate for each level.
        return at_least
    length = setting.blocklength
    network = _in_whole_bits(setting.network, length, unit=length)
    # The bound is under every scheme's power as n → ∞, so at small caches it need not be solved.
    if (achieved := piggyback_power(network)) is not None and achieved <= at_least:
        return at_least
    errors = setting.user_targets or (setting.target_error,) * network.users
    return max(at_least, finite_placement_bound(network, length, errors))


def asymptotic_bound(setting: Setting) -> float:
    """Theorem 1 for the setting's resolved demand, which need not be the worst one."""
    assert not isinstance(setting.demand, str)
    candidates = any_scheme_cuts(setting.network, setting.demand)
    return max((asymptotic_power(cuts, 1) for cuts in candidates), default=0.0)


def power_for_cuts(
    candidates: Sequence[Sequence[Cut]], setting: Setting, quadrature: Quadrature = Quadrature()
) -> float:
    """The converse for these lists of cuts, at the setting's blocklength and target."""
    return least_power(
        candidates,
        setting.blocklength,
        setting.user_targets or setting.target_error,
        per_frame=setting.power_constraint == "per-frame",
        each_user=setting.error_event == "each-user",
        quadrature=quadrature,
    )


def _in_whole_bits(network: Network, blocklength: int, unit: int = 1) -> Network:
    """Subfiles of ⌈n·R_ℓ⌉ bits and caches of ⌊n·M⌋, with sizes in units of `unit` bits."""
    return network.resized(
        lambda rate: bits_covering(rate, blocklength) / unit,
        lambda size: bits_within(size, blocklength) / unit,
    )
