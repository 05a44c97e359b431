"""The columns of a gap's row that need no simulation: normal approximations and converses."""

from collections.abc import Generator
from typing import Any

from cachecast.experiments.link.lower_bounds import bound_columns
from cachecast.experiments.link.outage import outage_power_db
from cachecast.experiments.link.predicted_margin import predicted_margin_db
from cachecast.experiments.searches.requests import Call
from cachecast.experiments.study.keys import Setting


def reference_columns(setting: Setting) -> Generator[Call, Any, dict[str, Any]]:
    """These fields of the setting's `Answer`, computed on a worker."""
    columns: dict[str, Any] = yield Call(compute_references, (setting,))
    return columns


def compute_references(setting: Setting) -> dict[str, float | None]:
    """The columns by name, in dB. None where one is not defined."""
    return {
        "gaussian_normal_gap_db": predicted_margin_db(setting, setting.target_error, normal=True),
        **bound_columns(setting),
        "outage_power_db": outage_power_db(setting),
    }
