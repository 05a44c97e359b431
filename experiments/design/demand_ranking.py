"""What a setting leaves to choose at its blocklength: the hardest demand, and the hybrid's mix.

`demand = "worst"` needs the most power as n → ∞. At a finite n another demand may need more, for
example because it has more layers. In the same way, the mix that is best as n → ∞ may lose to a
scheme with fewer layers. The code's predictor ranks them here; `gap` and `solve` then measure them.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from cachecast.coding.caching.demands import MAX_UNEVEN_USERS, Demand
from cachecast.coding.caching.schemes.contenders import Loads, contenders, covers
from cachecast.experiments.code_registry import code_record
from cachecast.experiments.design.designer import Designer, plan_of
from cachecast.experiments.design.predicted_margin import predicted_margin_db
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import DEFAULTS, MIXES, Setting, keys_in
from cachecast.phy.input_errors import Impossible

#: Predicted powers this close, in dB, are a tie.
_TIE_DB = 0.02


class Ranking(NamedTuple):
    """The demands that may be the hardest for one placement, from the one predicted to be."""

    settings: list[Setting]
    #: Whether every other demand is known to be no harder than one of these.
    is_complete: bool

    def columns(self) -> dict[str, Any]:
        """The result columns that say what was compared."""
        return {"demands_compared": len(self.settings), "every_demand": self.is_complete}


def resolved(setting: Setting) -> Setting:
    """`setting`, with the mix that is predicted to be best and the demand predicted hardest."""
    setting = with_best_mix(setting)
    return ranked_demands(setting).settings[0] if setting.demand == "hardest" else setting


def has_one_contender(setting: Setting) -> bool:
    """Whether the hardest demand is known to be the worst, without a prediction."""
    return len(_contenders(setting)[0]) == 1


def ranked_demands(setting: Setting) -> Ranking:
    """Leaves out the demands that the code cannot carry, or that the keys do not fit."""
    demands, is_complete = _contenders(setting)
    worst, *others = (replace(setting, demand=demand) for demand in demands)
    # Given powers are those of the worst demand's layers.
    settings = [worst] if setting.layer_powers else [worst, *filter(_is_possible, others)]
    if len(settings) > 1:
        powers = {each.demand: predicted_power_db(each) for each in settings}
        tied = [each for each in settings if powers[each.demand] >= max(powers.values()) - _TIE_DB]
        first = max(tied, key=files_asked)
        settings.sort(key=lambda each: (each is not first, -powers[each.demand]))
    return Ranking(settings, is_complete and len(settings) == len(demands))


def files_asked(setting: Setting) -> int:
    """A near tie goes to the demand for the most files."""
    return len(set(setting.demand))


def mixes(setting: Setting) -> list[Setting]:
    """`setting` with each mix that may be the best. The first is the best as n → ∞."""
    if not setting.chooses_mix:
        return [setting]
    first, *others = (replace(setting, mix=mix, demand="worst") for mix in MIXES)
    found, loads = [first], _contenders(first)[0].values()
    for other in filter(_is_possible, others):
        worst = next(iter(_contenders(other)[0].values()))
        if not all(covers(worst, each, same_bits=_is_jagged(setting)) for each in loads):
            found.append(other)
    return [replace(each, demand=setting.demand) for each in found]


def with_best_mix(setting: Setting) -> Setting:
    """A placement comes before the demand, so it is judged by its hardest, whichever is given."""

    def hardest_db(mix: Setting) -> float:
        return predicted_power_db(ranked_demands(mix).settings[0])

    best, *others = mixes(setting)
    for other in others:
        to_beat = hardest_db(best) - _TIE_DB
        worst_db = predicted_power_db(replace(other, demand="worst"))
        if worst_db < to_beat and hardest_db(other) < to_beat:
            best = other
    return best


def predicted_power_db(setting: Setting) -> float:
    """The power at which the code's predictor meets `target_error`, in dB.

    It is −inf if there is nothing to send, and inf if no power is predicted to be enough.
    """
    unread = (*keys_in(Scope.POWER, Scope.SEED, Scope.STOP), "precision_db", "sampling")
    setting = replace(setting, **{name: DEFAULTS[name] for name in unread})
    # A user's own objects need not be hashable, and may change.
    is_ours = all(isinstance(each, str) for each in (setting.scheme, setting.code))
    return (_remembered_power_db if is_ours and not setting.channel else _power_db)(setting)


def _power_db(setting: Setting) -> float:
    designer = Designer(setting)
    if not designer.broadcast.shapes:
        return -math.inf
    if designer.asymptotic_power == 0:
        power = designer.allocator(designer.predictor).for_error(setting.target_error).power
        return round(10 * math.log10(power), 6)
    margin_db = predicted_margin_db(setting, setting.target_error)
    if margin_db is None:
        return math.inf
    # Rounded, so that the last bits of a prediction cannot change the order of two demands.
    return round(margin_db + 10 * math.log10(designer.asymptotic_power), 6)


_remembered_power_db = lru_cache(maxsize=4096)(_power_db)


def _contenders(setting: Setting) -> tuple[dict[Demand, Loads], bool]:
    return contenders(
        plan_of(replace(setting, demand="worst")),
        setting.blocklength,
        slotted=setting.access == "tdma",
        use_row=setting.use_row,
        same_bits=_is_jagged(setting),
    )


def _is_jagged(setting: Setting) -> bool:
    """Whether to try demands that padding would serve, since the link does not pad.

    Fewer bits make an ensemble or a polar code no worse. Any other code is then another code.
    """
    is_nested = setting.code == "polar" or not code_record(setting.code).has_waveform
    return not is_nested and len(setting.noise) <= MAX_UNEVEN_USERS


def _is_possible(setting: Setting) -> bool:
    with suppress(Impossible):
        Designer(setting).check()
        return True
    return False
