"""`predict`: what theory says of a study, as n → ∞ or at its blocklengths, and a gap's causes."""

import math
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from cachecast.coding.caching import bounds
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.placement_bounds import any_placement_bound, uncoded_placement_bound
from cachecast.coding.caching.schemes.registry import make_plan
from cachecast.experiments.progress import with_progress
from cachecast.experiments.storage.schema import GAPS, STUDY_KEYS, TARGET_KEYS
from cachecast.experiments.storage.table import Column, Row, Table
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import DEFAULTS, KEYS, Setting, keys_in
from cachecast.experiments.study.notes import Skips, settings_for
from cachecast.experiments.study.study import Study, as_study
from cachecast.experiments.tables.curves import distinct, setting_of
from cachecast.experiments.tables.description import decibels, is_awgn
from cachecast.phy.input_errors import Impossible, InputError

_NETWORK = {
    name: column for name in keys_in(Scope.NETWORK) if (column := KEYS[name].column) is not None
}
#: The keys of `gap` that only say how to simulate.
_UNUSED = ("seed", "max_frames", "precision_db", "sampling")
#: The columns that are null where the code's predictor finds that no power is enough.
_AT_THE_POWER = ("power", "power_db", "ebn0_db", "layer_powers")
#: With `finite`, the columns have the names and the meanings of the gaps table.
_FINITE = (
    *(name for name in STUDY_KEYS | TARGET_KEYS if name not in _UNUSED),
    *("asymptotic_power", "rounding_db", "lower_bound", "file_bits", "cache_bits"),
    *("owners", "row_bits", "column_bits", *_AT_THE_POWER, "demand_weight"),
    *("demands_compared", "every_demand"),
    *("predicted_gap_db", "gaussian_normal_gap_db", "normal_gap_db"),
    *("converse_power_db", "converse_gap_db", "slot_lengths", "tdma_power", "outage_power_db"),
)
#: With the column `rounding_db`, which every row has, the last four add up to the power in dB.
CAUSES = {
    "theorem1_db": Column(float, "Theorem 1's power for this demand", "dB", nullable=True),
    "unavoidable_db": Column(float, "what any scheme needs as n → ∞", "dB", nullable=True),
    "scheme_db": Column(float, "the scheme's asymptote over that", "dB", nullable=True),
    "blocklength_db": Column(float, "converse_gap_db less rounding_db", "dB", nullable=True),
    "code_db": Column(float, "the gap less converse_gap_db", "dB", nullable=True),
}


def predict(study: Study | str | PathLike[str], *, finite: bool = False) -> Table:
    """A row for each library, channel and cache size of `study`. Nothing is simulated.

    After the library, the users and the cache come the powers: `lower_bound` (Theorem 1),
    `superposition_bound` (Theorem 2), `superposition` (that scheme as constructed), `piggyback`
    (Theorem 3; null above its cache limit), `ignorant`, `hybrid`, and a column for each of the
    study's own schemes. Last come the lower bounds `any_placement_bound` and
    `uncoded_placement_bound`. A plan that cannot be built is null, and standard error says why.

    With `finite` there is a row for each setting that `gap` would search, with the code's predicted
    power at its blocklength, the converses, and the causes of the gap. See docs/bounds.md.
    """
    study = as_study(study)
    return _at_blocklengths(study) if finite else _asymptotic(study)


def _asymptotic(study: Study) -> Table:
    powers = _powers(study)
    rows: list[Row] = []
    left_out: Counter[str] = Counter()
    reasons: dict[str, Impossible] = {}
    for setting in with_progress(settings_for(study, "predict"), "settings"):
        row: Row = {name: getattr(setting, name) for name in _NETWORK}
        for name, power in powers.items():
            try:
                row[name] = _within_range(power(setting.network))
            except Impossible as reason:
                left_out[name] += 1
                reasons.setdefault(name, reason)
        rows.append(row)
    for name, count in left_out.items():
        where = f" in {count} of {len(rows)} rows" if len(rows) > 1 else ""
        print(f"Left out {name}{where}: {reasons[name]}", file=sys.stderr)
    # A key such as user_caches has a column only in the studies that give it.
    unused = {name for name in _NETWORK if KEYS[name].replaces and not distinct(rows, name)}
    given = {name: column for name, column in _NETWORK.items() if name not in unused}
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
    lower: dict[str, Callable[[Network], float | None]] = {
        "any_placement_bound": any_placement_bound,
        "uncoded_placement_bound": uncoded_placement_bound,
    }
    for scheme in study.values("scheme"):
        if not isinstance(scheme, str):
            if scheme.name in (*powers, *lower, *_NETWORK):
                raise InputError(f"scheme: the name {scheme.name!r} is taken; give it another")
            powers[scheme.name] = partial(_planned, scheme, None)
    return powers | lower


def _planned(scheme: Any, cache_split: tuple[float, ...] | None, network: Network) -> float:
    return make_plan(network, scheme, "worst", cache_split).asymptotic_power


def _within_range(power: float | None) -> float | None:
    if power is not None and not math.isfinite(power):
        raise Impossible("its power is above 1e308")
    return power


def _at_blocklengths(study: Study) -> Table:
    """A row for each setting: its predicted power and gaps, its converses, and their causes."""
    swept = settings_for(study, "gap", command="predict --finite", unused=_UNUSED)
    usual = {name: DEFAULTS[name] for name in _UNUSED}
    # A user's own scheme or code need not be hashable.
    settings = list({repr(s): s for s in (replace(s, **usual) for s in swept)}.values())
    skips, rows = Skips(settings), []
    for setting in with_progress(settings, "settings"):
        try:
            rows.append(with_causes(_predicted_gap(setting)))
        except Impossible as reason:
            skips.add(setting, reason)
    skips.say()
    return Table.from_rows(rows, {name: GAPS[name] for name in _FINITE} | CAUSES, "setting")


def _predicted_gap(setting: Setting, *, is_hardest: bool = False) -> Row:
    from cachecast.experiments.design.demand_ranking import ranked_demands, with_best_mix
    from cachecast.experiments.design.designer import Designer
    from cachecast.experiments.design.predicted_margin import predicted_margin_db
    from cachecast.experiments.link.point import design_point
    from cachecast.experiments.searches.predictions import compute_references

    Designer(setting).check()
    setting = with_best_mix(setting)
    if setting.demand == "hardest":
        ranking = ranked_demands(setting)
        return _predicted_gap(ranking.settings[0], is_hardest=True) | ranking.columns()
    gap_db = predicted_margin_db(setting, setting.target_error)
    row = design_point(replace(setting, margin_db=gap_db or 0.0)).columns()
    if gap_db is None and row["power"]:
        row |= dict.fromkeys(_AT_THE_POWER)
    targets = {name: getattr(setting, name) for name in TARGET_KEYS}
    return row | targets | compute_references(setting, is_hardest) | {"predicted_gap_db": gap_db}


def with_causes(row: Row) -> Row:
    """A row of gaps, or of `predict --finite`, with the columns `CAUSES`."""
    from cachecast.experiments.design.any_scheme_bound import asymptotic_bound

    theorem_db = least_db = None
    if is_awgn(row):
        setting = setting_of(row)
        theorem_db = least_db = decibels(asymptotic_bound(setting))
        if row.get("demands_compared") and not setting.network.subfiles:
            least_db = decibels(any_placement_bound(setting.network))
    gap_db = row.get("gap_db", row["predicted_gap_db"])
    return row | {
        "theorem1_db": theorem_db,
        "unavoidable_db": least_db,
        "scheme_db": _less(decibels(row["asymptotic_power"]), least_db),
        "blocklength_db": _less(row["converse_gap_db"], row["rounding_db"]),
        "code_db": _less(gap_db, row["converse_gap_db"]),
    }


def _less(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first - second
