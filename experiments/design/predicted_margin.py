"""The margin at which a setting is predicted to have a given error rate, without simulating."""

import functools
import math

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.study.keys import Setting
from cachecast.phy.allocation.budget_search import LARGEST_BUDGET
from cachecast.phy.code_interface import Predictor
from cachecast.phy.roots import linearised, rising_root
from cachecast.phy.theory.random_coding import NormalApproximation


def predicted_margin_db(
    setting: Setting, error: float, predictor: Predictor | None = None
) -> float | None:
    """The margin at which the setting's error event is predicted to have the rate `error`.

    The prediction is the code's own unless another `predictor` is given.
    None if nothing is sent, the asymptote is 0, or no margin is enough.
    """
    designer = Designer(setting)
    if not designer.broadcast.shapes or designer.asymptotic_power == 0:
        return None
    allocator = designer.allocator(predictor or designer.predictor)
    least = allocator.for_error(error)
    may_have_floor = designer.channel.fading or setting.power_split
    missed_nats = allocator.log_error(least) - math.log(error) if may_have_floor else 0.0
    if missed_nats > 1:
        # The prediction has an error floor above this rate.
        return None
    margin_db = 10 * math.log10(least.power / designer.asymptotic_power)
    # A near miss need not be a floor: over many fades, the allocator can stop a little short.
    is_met = missed_nats < 0.05 and error <= LARGEST_BUDGET
    if is_met and setting.use_row and setting.design_margin_db is None:
        return margin_db

    # The powers are not chosen for this rate at these receivers, so follow them along the curve.
    for_power = functools.cache(allocator.for_power)

    def surplus(margin_db: float) -> float:
        frozen = margin_db if setting.design_margin_db is None else setting.design_margin_db
        design = for_power(designer.power_at(frozen)).scaled_to(designer.power_at(margin_db))
        achieved = allocator.log_error(designer.as_decoded(design))
        return linearised(achieved) - linearised(math.log(error))

    bounds = (margin_db - 30, margin_db + 40)
    found = rising_root(surplus, margin_db, step=0.5, bounds=bounds, tolerance=2e-3)
    return None if found in bounds else found


def gaussian_normal_gap_db(setting: Setting, error: float) -> float | None:
    """The normal approximation for Gaussian codebooks, or for spherical ones if the code's are."""
    spherical = code_record(setting.code).spherical
    return predicted_margin_db(setting, error, NormalApproximation(spherical))


def normal_gap_db(setting: Setting, error: float) -> float | None:
    """The field's normal approximation of the gap, whatever the setting's code.

    It has the dispersion of Polyanskiy, Poor and Verdú, which is that of spherical codebooks, and
    the term ½·log₂n. It is no bound.
    """
    return predicted_margin_db(setting, error, NormalApproximation(spherical=True))
