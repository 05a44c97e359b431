"""`predict --finite`: what theory says of each setting that `gap` would search."""

from dataclasses import replace

from cachecast.experiments.design.demand_ranking import distinct_demands, predicted_power_db
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.predicted_margin import predicted_margin_db
from cachecast.experiments.link.point import design_point
from cachecast.experiments.progress import with_progress
from cachecast.experiments.reports.causes import CAUSES, with_causes
from cachecast.experiments.searches.predictions import compute_references
from cachecast.experiments.storage.schema import GAPS, STUDY_KEYS, TARGET_KEYS
from cachecast.experiments.storage.table import Row, Table
from cachecast.experiments.study.keys import DEFAULTS, Setting
from cachecast.experiments.study.skipped import Skips
from cachecast.experiments.study.study import Study
from cachecast.experiments.study.unused_keys import settings_for
from cachecast.phy.input_errors import Impossible

#: The keys of `gap` that only say how to simulate.
_UNUSED = ("seed", "max_frames", "precision_db", "sampling")
#: The columns that are null where the code's predictor finds that no power is enough.
_AT_THE_POWER = ("power", "power_db", "ebn0_db", "layer_powers")
_NAMES = (
    *(name for name in STUDY_KEYS | TARGET_KEYS if name not in _UNUSED),
    *("asymptotic_power", "rounding_db", "lower_bound", "file_bits", "cache_bits"),
    *("owners", "row_bits", "column_bits", *_AT_THE_POWER, "demand_weight", "demands_compared"),
    *(
        "predicted_gap_db",
        "gaussian_normal_gap_db",
        "normal_gap_db",
        "converse_power_db",
        "converse_gap_db",
    ),
    *("slot_lengths", "tdma_power", "outage_power_db"),
)
#: The columns have the names and the meanings of the gaps table, but the power is predicted.
FINITE = {name: GAPS[name] for name in _NAMES} | CAUSES


def predict_finite(study: Study) -> Table:
    """A row for each setting: its predicted power and gaps, its converses, and their causes."""
    swept = settings_for(study, "gap", command="predict --finite", unused=_UNUSED)
    usual = {name: DEFAULTS[name] for name in _UNUSED}
    # A user's own scheme or code need not be hashable.
    settings = list({repr(s): s for s in (replace(s, **usual) for s in swept)}.values())
    skips, rows = Skips(settings), []
    for setting in with_progress(settings, "settings"):
        try:
            rows.append(with_causes(_row(setting)))
        except Impossible as reason:
            skips.add(setting, reason)
    skips.say()
    return Table.from_rows(rows, FINITE, "setting")


def _row(setting: Setting) -> Row:
    if setting.demand == "hardest":
        candidates = distinct_demands(setting)
        hardest = max(candidates, key=predicted_power_db)
        return _row(hardest) | {"demands_compared": len(candidates)}
    Designer(setting).check()
    gap_db = predicted_margin_db(setting, setting.target_error)
    row = design_point(replace(setting, margin_db=gap_db or 0.0)).columns()
    if gap_db is None and row["power"]:
        row |= dict.fromkeys(_AT_THE_POWER)
    targets = {name: getattr(setting, name) for name in TARGET_KEYS}
    return row | targets | compute_references(setting) | {"predicted_gap_db": gap_db}
