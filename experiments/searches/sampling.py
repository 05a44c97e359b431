"""The choice of a real code's sampler: the prediction proposes one, and pilot frames decide.

Plain frames go first, and are kept if they soon show errors. The pilots' random numbers depend on
neither the seed nor the stop limits, and their frames are never counted in an error rate.
"""

from dataclasses import replace

from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.identity import pilot_stream
from cachecast.experiments.link.point import Point
from cachecast.experiments.link.samplers import least_sampled_error
from cachecast.experiments.searches.requests import Asking, Measurement, Pilot
from cachecast.phy.kernels.tile import TILE
from cachecast.phy.rare.annealing_sampler import annealing

#: Plain frames are kept if they show this many errors in the frames that should, at the rate where
#: a sampler is as quick.
_PLAIN_ERRORS = 4
#: A sampler on trial must count so many errors, in the time of so many frames of annealing. Fewer
#: would not be trusted, and can hide a heavy tail of the weights that makes it read low.
_TRIAL_ERRORS, _TRIAL_RUNS = 30, 6 * TILE


def choose_sampler(point: Point) -> Asking[Point]:
    """The point with the quickest of its samplers that pilots show to work."""
    if point.setting.sampling == "plain" or not point.offers:
        return point
    plain, least = point.drawn_by("plain"), least_sampled_error(point.setting)
    for offer in point.offers:
        pilot = yield from _pilot(plain, _PLAIN_ERRORS, _PLAIN_ERRORS / offer.plain_above)
        if pilot.stop_reason == "max_errors":
            break
        sampled, frames = point.drawn_by(offer.name), float(TILE)
        if offer.needs_trial:
            frames = _TRIAL_RUNS * annealing(point.setting.blocklength).cost / offer.cost
        elif point.predicted_error > least:
            return sampled
        trial = yield from _pilot(sampled, _TRIAL_ERRORS, frames)
        if 0 < trial.estimate.rate < least:
            break
        # With nothing to fall back on but plain frames, it is enough to draw some errors.
        is_last = offer is point.offers[-1] or not offer.needs_trial
        if trial.stop_reason == "max_errors" or (is_last and trial.estimate.rate):
            return sampled
    return plain


def _pilot(point: Point, errors: int, frames: float) -> Asking[Measurement]:
    """Count the frames in which any user fails, up to one of these limits."""
    setting = replace(point.setting, error_event="any", user_targets=None)
    stream = pilot_stream(Designer(setting), point.sampler)
    limited = replace(setting, max_errors=errors, max_frames=round(frames))
    pilot: Measurement = yield Pilot(replace(point, stream=stream), limited)
    return pilot
