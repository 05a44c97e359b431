"""The demands of a setting that differ on the channel, and the power predicted for each.

`demand = "worst"` needs the most power as n → ∞. At a finite n another demand may need more, for
example because it has more layers. `demand = "hardest"` asks for that one.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace

from cachecast.coding.caching.demands import MAX_DEMANDS, all_demands, count_demands
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.predicted_margin import predicted_margin_db
from cachecast.experiments.study.keys import Setting
from cachecast.phy.input_errors import Impossible


def with_predicted_hardest(setting: Setting) -> Setting:
    """`setting`, with the demand that its code predicts to be hardest in place of "hardest"."""
    if setting.demand != "hardest":
        return setting
    return max(distinct_demands(setting), key=predicted_power_db)


def distinct_demands(setting: Setting) -> list[Setting]:
    """`setting` with each demand that is a different task for the code, the worst demand first.

    A `power_split` must fit the worst demand, and leaves out those with other numbers of layers.
    """
    files, users = len(setting.subfile_rates), len(setting.noise)
    alike = setting.subfiles is None
    if count_demands(files, users, alike=alike) > MAX_DEMANDS:
        raise Impossible(
            f'demand = "hardest" compares every demand, and {files} files and {users} users have '
            f'over the limit of {MAX_DEMANDS:,}; give a demand, or "worst"'
        )
    worst = Designer(replace(setting, demand="worst")).setting.demand
    distinct: dict[Hashable, Setting] = {}
    for demand in (worst, *all_demands(files, users, alike=alike)):
        candidate = replace(setting, demand=demand)
        designer = Designer(candidate)
        if demand != worst and not designer.fits_power_split:
            continue
        if distinct.setdefault(_task(designer), candidate) is candidate:
            try:
                designer.check()
            except Impossible as reason:
                raise Impossible(f'demand = "hardest" includes {list(demand)}: {reason}') from None
    return list(distinct.values())


def predicted_power_db(setting: Setting) -> float:
    """The power at which the code's predictor meets `target_error`, in dB.

    It is −inf if there is nothing to send, and inf if no power is predicted to be enough.
    """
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


def _task(designer: Designer) -> Hashable:
    """All that the error rate depends on: the layers, their users, and the bits that each needs."""
    task = designer.broadcast, f"{designer.asymptotic_power:.6g}"
    if not designer.code.has_waveform:
        return task
    # A real decoder that fails leaves some bits right, and a user may need only those.
    plan, needed = designer.bit_plan, []
    for recovery, cache in zip(plan.recovery, plan.caches, strict=True):
        spans = {(source, length) for _, source, length in recovery.ranges.tolist()}
        needed.append(_union((start - cache.size, start - cache.size + n) for start, n in spans))
    return task, tuple(needed)


def _union(spans: Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """The positions from 0 up that the spans (start, stop) cover, as the fewest spans."""
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        elif stop > 0:
            merged.append((max(start, 0), stop))
    return tuple(merged)
