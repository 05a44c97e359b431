"""Drives a search without the campaign: against a made-up error curve, or against the link."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy import special, stats

from cachecast.experiments.design.demand_ranking import predicted_power_db
from cachecast.experiments.link.intervals import event_estimate
from cachecast.experiments.link.point import design_point
from cachecast.experiments.link.samplers import sampler_at
from cachecast.experiments.searches.predictions import compute_references
from cachecast.experiments.searches.requests import (
    Answer,
    Call,
    Cost,
    Design,
    IsNew,
    Measure,
    Measurement,
    Pilot,
)
from cachecast.experiments.searches.tuning import propose
from cachecast.phy.input_errors import Impossible
from cachecast.phy.rare.sampler import Offer
from cachecast.phy.tally import Tally

_OFFER = Offer("tilting", None, cost=10, plain_above=1e-3)


def counted(frames, errors):
    """The plain tally in which each user has these errors, all in the same frames."""
    users = np.atleast_1d(errors)
    worst = int(users.max())
    return Tally(frames, worst, users, None, users[:, None], 0.0, worst, worst, users, users)


def has_enough_errors(tally, setting):
    """An estimate is never worth more errors than were counted, and takes far longer to make."""
    wanted = setting.max_errors
    return tally.frame_errors >= wanted and event_estimate(tally, setting).errors >= wanted


def counted_to_limits(point, setting, tally=None):
    simulator, limit = point.simulator(), setting.max_frames or 10**6
    tally = tally or simulator.tally(0, min(32, limit))
    while tally.frames < limit and not has_enough_errors(tally, setting):
        stop = min(tally.frames + max(32, tally.frames // 8), limit)
        tally += simulator.tally(tally.frames, stop)
    estimate = event_estimate(tally, setting)
    reason = "max_errors" if estimate.errors >= setting.max_errors else "max_frames"
    return Measurement(point, tally, estimate, reason)


class Driver:
    """Runs searches on the real link, and keeps what they measured and answered."""

    def __init__(self):
        self.tallies, self.answers, self.designs, self.requests = {}, [], {}, []
        self.costs = []

    @property
    def frames(self):
        return sum(tally.frames for tally in self.tallies.values())

    def run(self, search):
        """The last answer, if there was one."""
        resume, value = search.send, None
        while True:
            try:
                request = resume(value)
            except StopIteration:
                return self.answers[-1] if self.answers else None
            try:
                resume, value = search.send, self.serve(request)
            except Impossible as error:
                resume, value = search.throw, error

    def serve(self, request):
        if isinstance(request, Answer):
            return self.answers.append(request)
        if isinstance(request, Cost):
            return self.costs.append(request)
        if isinstance(request, Call):
            return self.call(request)
        setting = request.setting
        if isinstance(request, Pilot):
            return counted_to_limits(request.point, setting)
        key = self.place(setting), setting.sampling
        if isinstance(request, IsNew):
            return self.place(setting) not in self.tallies
        if isinstance(request, Design) and request.design:
            self.designs[key] = design_point(setting, request.design, request.tuning_frames)
        if key not in self.designs:
            self.designs[key] = point = self.design(setting)
            vars(point).setdefault("key", self.place(setting))
        if isinstance(request, Design):
            return self.designs[key]
        assert isinstance(request, Measure)
        self.requests.append(setting)
        return self.measure(self.designs[key], setting)

    def place(self, setting):
        """What tells a search's points apart."""
        return setting.margin_db

    def measure(self, point, setting):
        measured = counted_to_limits(point, setting, self.tallies.get(self.place(setting)))
        self.tallies[self.place(setting)] = measured.tally
        return measured

    def call(self, request):
        return request.function(*request.arguments)

    def design(self, setting):
        return design_point(setting)


class RovingDriver(Driver):
    """For searches that change other keys than the margin."""

    def place(self, setting):
        return replace(setting, max_errors=0, max_frames=None, sampling="plain")


class CurveDriver(Driver):
    """Errors are binomial at `curve(margin_db)`. The predictor believes in a straight waterfall."""

    def __init__(self, curve, *, believed_db, believed_slope, seed, most_db=math.inf):
        super().__init__()
        self.curve, self.believed, self.most_db = curve, (believed_db, believed_slope), most_db
        self.random = np.random.default_rng(seed)

    def call(self, request):
        if request.function is propose:
            return None
        if request.function is compute_references:
            return {}
        setting, error = request.arguments
        z = special.ndtri(setting.target_error) - special.ndtri(error)
        return self.believed[0] + z / self.believed[1]

    def design(self, setting):
        if setting.margin_db > self.most_db:
            raise Impossible("too much power")
        rate = self.curve(setting.margin_db)

        def tally(start, stop):
            return counted(stop - start, self.random.binomial(stop - start, rate))

        return SimpleNamespace(
            setting=setting,
            margin_db=setting.margin_db,
            power=10 ** (setting.margin_db / 10),
            layer_powers=(1.0,),
            predicted_error=np.max(rate),
            frame_seconds=1e-3,
            offers=[_OFFER],
            sampler=sampler_at(setting, [_OFFER], np.max(rate)),
            simulator=lambda: SimpleNamespace(tally=tally),
        )


class JaggedDriver(CurveDriver):
    """Each blocklength needs a power of its own, which the predictor has wrong by `error_db`."""

    def __init__(self, seed, error_db):
        super().__init__(None, believed_db=0, believed_slope=1.4, seed=seed)
        self.whole_bits_db, self.code_db = (self.random.uniform(0, 0.3, size) for size in (8, 11))
        self.error_db = self.random.normal(0, error_db, 7)

    def place(self, setting):
        return setting.blocklength

    def predicted_db(self, n):
        return 30 / math.sqrt(n) + self.whole_bits_db[n % 8] + self.code_db[n % 11]

    def needed_db(self, n):
        return self.predicted_db(n) + self.error_db[n % 7]

    def call(self, request):
        n = request.arguments[0].blocklength
        if request.function is propose:
            return None
        if request.function is predicted_power_db:
            return self.predicted_db(n)
        if len(request.arguments) == 1:  # The asymptote of the whole bits.
            return self.whole_bits_db[n % 8]
        return super().call(request)

    def design(self, setting):
        n = setting.blocklength
        self.curve = straight(self.needed_db(n), 1.4)
        point = super().design(replace(setting, margin_db=10 * math.log10(setting.power)))
        extra = {"setting": setting, "layer_powers": (1,), "asymptotic_power": 1.0}
        return SimpleNamespace(**vars(point) | extra)


def least_covering(trials):
    """Of so many 95% intervals, fewer than this cover the truth less than once in a thousand."""
    return stats.binom.ppf(1e-3, trials, 0.95)


def straight(crossing_db, slope, target=0.01):
    """A waterfall that meets `target` at `crossing_db`, and gains `slope` in Q⁻¹(rate) per dB."""
    return lambda margin_db: special.ndtr(special.ndtri(target) - slope * (margin_db - crossing_db))
