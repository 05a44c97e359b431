"""How a gap search spends its frames: the sampling, each point's limits, and the expected cost.

Times here come from a formula and never from a clock, so a search always takes the same path.
"""

import math
from typing import Any

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.link.point import Point
from cachecast.experiments.link.samplers import choose_sampler, has_rare_sampler, rare_is_quicker
from cachecast.experiments.searches.crossing import errors_needed, rate_at, z_score
from cachecast.experiments.searches.measured_curve import Step
from cachecast.experiments.searches.requests import Cost, Measurement
from cachecast.experiments.study.keys import Setting

#: Ensembles turn to importance sampling where plain frames would take longer than this.
_PLAIN_SECONDS = 0.2
#: Designing a point takes about this long, so measuring it for less would save nothing.
_LEAST_SECONDS = 0.02
#: What a weighted frame is worth, in errors of a plain run: usually, and at worst.
_USUAL_ERRORS_PER_FRAME, _LEAST_ERRORS_PER_FRAME = 0.2, 1e-3
#: A whole search takes about this many times the frames that its precision needs at the crossing.
_OVERHEAD = 2.0
_MOST_FRAMES = 2**62


def choose_sampling(setting: Setting, point: Point, errors: float) -> str:
    """The sampling that counts `errors` at the target soonest. `point` gives a frame's time."""
    if setting.sampling != "plain" or not has_rare_sampler(setting):
        return setting.sampling
    code, frames = code_record(setting.code), errors / setting.target_error
    if code.has_waveform:
        seconds = _OVERHEAD * frames * point.frame_seconds
        quicker = rare_is_quicker(setting, _loosest_target(setting), seconds)
        return "rare" if quicker else "plain"
    affordable = min(_PLAIN_SECONDS / point.frame_seconds, (setting.max_frames or math.inf) / 4)
    quicker = frames > affordable and setting.target_error < _USUAL_ERRORS_PER_FRAME / 2
    return "rare" if quicker else "plain"


def expected_cost(setting: Setting, point: Point, errors: float) -> Cost:
    """The cost of a search whose precision needs `errors` at the crossing."""
    plain = _is_plain_at_target(setting, point)
    frames = _OVERHEAD * errors / (setting.target_error if plain else _USUAL_ERRORS_PER_FRAME)
    frames = min(frames, setting.max_frames or math.inf)
    keys = "target_error or precision_db" if plain else "precision_db"
    return Cost(frames, frames * point.frame_seconds, f"To shorten it, raise {keys}.")


def affordable_errors(point: Point, seconds: float) -> float:
    """How many errors at the target a point like this one would count in `seconds`."""
    setting = point.setting
    plain = _is_plain_at_target(setting, point)
    frames = min(seconds / point.frame_seconds, (setting.max_frames or math.inf) / 16)
    return frames * (setting.target_error if plain else _USUAL_ERRORS_PER_FRAME)


def frames_allowed(setting: Setting, spent: int) -> int | None:
    """For the next step: a quarter of `max_frames` at most, as it may be in the wrong place."""
    budget = setting.max_frames
    return budget and min(budget - spent, math.ceil(budget / 4))


def highest_measurable_z(setting: Setting) -> float:
    """The z-score beyond which all of `max_frames` would show fewer than 20 errors."""
    if setting.max_frames is None or (setting.sampling != "plain" and has_rare_sampler(setting)):
        return math.inf
    return z_score(min(20 / setting.max_frames, 0.5))


def stop_limits(
    point: Point, step: Step, earlier: Measurement | None, allowed: int | None
) -> dict[str, Any]:
    """`max_errors` and `max_frames` for a step of at most `allowed` frames at `point`.

    The limits count from the point's first frame, so they include any `earlier` measurement of it.
    """
    sampler = point.sampler
    plain = sampler == "plain"
    usual = rate_at(step.expected_z) if plain else _USUAL_ERRORS_PER_FRAME
    errors = max(
        errors_needed(step.expected_z, step.std_error),
        usual * _LEAST_SECONDS / point.frame_seconds,
        earlier.estimate.errors / 4 if earlier else 0,
        # The weights of a real code's samplers have heavy tails, which few errors would hide.
        4 if sampler in ("plain", "importance") else 10,
    )
    frames = _round_up(errors / (usual / 1.5 if plain else _LEAST_ERRORS_PER_FRAME))
    max_errors, max_frames = _round_up(errors), min(frames, allowed or _MOST_FRAMES)
    if earlier:
        max_errors += math.ceil(earlier.estimate.errors)
        max_frames = min(max_frames + earlier.tally.frames, _MOST_FRAMES)
    return {"max_errors": max_errors, "max_frames": max_frames}


def _loosest_target(setting: Setting) -> float:
    """About the rate at which some user fails at the answer, which is what picks a sampler."""
    return max(setting.user_targets or (setting.target_error,))


def _is_plain_at_target(setting: Setting, point: Point) -> bool:
    levels = point.allocation.levels
    # Under fading, a point's design may rule out the sampler that its error rate asks for.
    if point.sampler != choose_sampler(point.setting, point.predicted_error, levels):
        return True
    return choose_sampler(setting, _loosest_target(setting), levels) == "plain"


def _round_up(count: float) -> int:
    """Up to two significant digits, so that rounding errors cannot change a replay."""
    unit = int(10 ** max(math.floor(math.log10(count)) - 1, 0))
    return math.ceil(count / unit - 1e-6) * unit
