"""`predict`: the power that each scheme needs for its worst demand as n → ∞, and the bounds."""

import math
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from os import PathLike
from typing import Any

from cachecast.coding.caching import bounds
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.schemes.registry import make_plan
from cachecast.experiments.progress import with_progress
from cachecast.experiments.storage.table import Column, Row, Table
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import KEYS, keys_in
from cachecast.experiments.study.study import Study, as_study
from cachecast.experiments.study.unused_keys import settings_for
from cachecast.experiments.tables.curves import distinct
from cachecast.phy.input_errors import Impossible, InputError

_NETWORK = {
    name: column for name in keys_in(Scope.NETWORK) if (column := KEYS[name].column) is not None
}


def predict(study: Study | str | PathLike[str], *, finite: bool = False) -> Table:
    """A row for each library, channel and cache size of `study`. Nothing is simulated.

    After `subfile_rates`, `noise` and `cache` come the powers: `lower_bound` (Theorem 1),
    `superposition_bound` (Theorem 2), `superposition` (that scheme as constructed), `piggyback`
    (Theorem 3; null above its cache limit), `ignorant`, `hybrid`, and a column for each of the
    study's own schemes. A plan that cannot be built is null, and standard error says why.

    With `finite` there is a row for each setting that `gap` would search, with the code's predicted
    power at its blocklength, the converses, and the causes of the gap. See docs/bounds.md.
    """
    study = as_study(study)
    if finite:
        from cachecast.experiments.reports.predict_finite import predict_finite

        return predict_finite(study)
    powers = _powers(study)
    rows: list[Row] = []
    left_out: Counter[str] = Counter()
    reasons: dict[str, Impossible] = {}
    for setting in with_progress(settings_for(study, "predict"), "settings"):
        row: Row = {name: getattr(setting, name) for name in _NETWORK}
        for name, power in powers.items():
            try:
                row[name] = _finite(power(setting.network))
            except Impossible as reason:
                left_out[name] += 1
                reasons.setdefault(name, reason)
        rows.append(row)
    for name, count in left_out.items():
        where = f" in {count} of {len(rows)} rows" if len(rows) > 1 else ""
        print(f"Left out {name}{where}: {reasons[name]}", file=sys.stderr)
    # A key such as user_caches has a column only in the studies that give it.
    given = {name: column for name, column in _NETWORK.items() if distinct(rows, name)}
    schema = {name: Column(float, f"power: {name}", nullable=True) for name in powers}
    return Table.from_rows(rows, given | schema, "network")


def _powers(study: Study) -> dict[str, Callable[[Network], float | None]]:
    splits = study.values("cache_split")
    if len(splits) > 1:
        print("Used the best cache_split, since the study has several.", file=sys.stderr)
    split = splits[0] if len(splits) == 1 else None
    powers: dict[str, Callable[[Network], float | None]] = {
        "lower_bound": bounds.lower_bound,
        "superposition_bound": bounds.superposition_bound,
        "superposition": partial(_planned, "superposition", split),
        "piggyback": bounds.piggyback_power,
        "ignorant": bounds.ignorant_power,
        "hybrid": partial(_planned, "hybrid", None),
    }
    for scheme in study.values("scheme"):
        if not isinstance(scheme, str):
            if scheme.name in powers or scheme.name in _NETWORK:
                raise InputError(f"scheme: the name {scheme.name!r} is taken; give it another")
            powers[scheme.name] = partial(_planned, scheme, None)
    return powers


def _planned(scheme: Any, cache_split: tuple[float, ...] | None, network: Network) -> float:
    return make_plan(network, scheme, "worst", cache_split).asymptotic_power


def _finite(power: float | None) -> float | None:
    if power is not None and not math.isfinite(power):
        raise Impossible("its power is above 1e308")
    return power
