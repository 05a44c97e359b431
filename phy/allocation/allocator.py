"""The allocator: choose a design for a total power, an error rate or given layer powers.

The channel model decides how designs are searched for, and the allocator chooses how a per-frame
limit is met. Gaussian codebooks need the back-off, since a rescaled Gaussian word is a spherical
one. Other codes take it where the blocklength is so short that it is predicted to do better. The
back-off grows with the power, so it leaves no error floor.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from cachecast.phy.allocation.budget_search import LARGEST_BUDGET, BudgetSearch
from cachecast.phy.allocation.fixed_split import FixedSplit
from cachecast.phy.broadcast import Broadcast
from cachecast.phy.code_interface import Predictor
from cachecast.phy.criterion import ANY_USER, Criterion
from cachecast.phy.design.design import Awgn, ChannelModel, Design
from cachecast.phy.design.power_limit import Average, Orthogonalised
from cachecast.phy.roots import linearised, rising_root
from cachecast.phy.theory.distortion import MOST_DEVIATIONS

#: A back-off errs more than average power does. So it is not tried where orthogonalising at most
#: doubles those errors, nor where it leaves an error rate that is far too low to matter.
_TOLERATED_LOG_RATIO, _NEGLIGIBLE_LOG_ERROR = math.log(2), -100.0
#: The back-off is found to this many standard deviations of a frame's energy. The optimum is flat.
_BACKOFF_TOLERANCE = 0.15
_MOST_TURNS = 30


class Search(Protocol):
    """Finds designs on one kind of channel. The first three methods are as in `Allocator`."""

    def for_power(self, power: float) -> Design: ...

    def for_error(self, error: float) -> Design: ...

    def for_layer_powers(self, powers: tuple[float, ...]) -> Design: ...

    def orthogonalised(self) -> "Search":
        """The same search, for layers that are to be orthogonalised."""

    def backed_off(self, plain: Design, power: float, deviate: float, *, keep: bool) -> Design:
        """The best design of this power with a back-off of so many deviations of its energy.

        `plain` is the best without a limit. With `keep`, its layering and time slots are kept.
        """


@dataclass(frozen=True)
class Allocator:
    """Designs for a per-user broadcast with at least one layer, by a code's predictions.

    It minimises the rate of the `criterion`. With `merge`, neighbouring layers are merged
    wherever that is predicted to need less power.
    """

    broadcast: Broadcast
    code: Predictor
    criterion: Criterion = ANY_USER
    merge: bool = False
    #: Whether no frame's mean x² may exceed the total power.
    per_frame: bool = False
    channel: ChannelModel = Awgn()
    #: Each per-user layer's share of the power, if those are not to be chosen.
    shares: tuple[float, ...] | None = None
    #: It notes here the other layerings that it has compared, with their rough powers.
    considered: list[Design] = field(default_factory=list, init=False, compare=False)

    def for_power(self, power: float) -> Design:
        """The design of this total power with the fewest predicted errors."""
        return self._better_way(
            lambda search: search.for_power(power),
            lambda rival: self._backed_off(power),
            self.log_error,
        )

    def for_error(self, error: float) -> Design:
        """The design of least power that is predicted to meet this error rate.

        Past `LARGEST_BUDGET`, it is the design for that. If an error floor lies above the rate,
        it is a design on the floor.
        """

        def cost(design: Design) -> tuple[bool, float]:
            return self.log_error(design) > math.log(error) + 0.1, design.power

        def backed_off(rival: Design | None) -> Design:
            # One try at the rival's power shows whether a search could end below it.
            if rival is not None and not cost(rival)[0]:
                at_same_power = self.log_error(self._backed_off(rival.power))
                if at_same_power > math.log(error):
                    return rival
            return self._backed_off_for_error(error)

        return self._better_way(lambda search: search.for_error(error), backed_off, cost)

    def for_layer_powers(self, powers: tuple[float, ...]) -> Design:
        """Per-user layers at these powers, each with the variant that errs least."""

        def backed_off(rival: Design | None) -> Design:
            return self._with_best_backoff(self._search.for_layer_powers(powers))

        return self._better_way(
            lambda search: search.for_layer_powers(powers), backed_off, self.log_error
        )

    def limited_like(self, model: Design, design: Design) -> Design:
        """One of the designs that were `considered`, under the power limit of `model`."""
        design = replace(design, channel=self.channel)
        if backoffs := model.limit.backoffs:
            deviate = model.energies(self.code)[0].deviate(backoffs[0])
            return design.backed_off(self.code, min(deviate, MOST_DEVIATIONS))
        return replace(design, limit=model.limit)

    def other_limit(self, design: Design) -> Design | None:
        """The design under the other way to meet the per-frame limit, if there is one."""
        if not self.per_frame or not self._can_orthogonalise:
            return None
        if design.limit != Orthogonalised():
            return replace(design, limit=Orthogonalised())
        return self._with_best_backoff(design)

    def log_error(self, design: Design) -> float:
        """ln of the predicted rate of the error event (a union bound)."""
        return design.log_error(self.code, self.criterion)

    @functools.cached_property
    def _search(self) -> Search:
        if self.shares is not None:
            return FixedSplit.of(
                self.broadcast, self.code, self.criterion, self.channel, self.shares
            )
        task = self.broadcast, self.code, self.criterion, self.merge, self.considered
        if (fading := self.channel.fading) is None:
            return BudgetSearch(*task, rough=self.per_frame)
        from cachecast.phy.allocation.fading_search import FadingSearch

        return FadingSearch(*task, fading)

    @property
    def _can_orthogonalise(self) -> bool:
        first = self.broadcast.shapes[0]
        layer = self.code.interferer(1.0, self.code.variants(first, math.log(1e-2))[0])
        return not layer.is_gaussian and first.blocklength >= len(self.broadcast.shapes)

    def _better_way(
        self,
        allocate: Callable[[Search], Design],
        backed_off: Callable[[Design | None], Design],
        cost: Callable[[Design], Any],
    ) -> Design:
        """Under a per-frame limit, orthogonalised layers unless they cost much and a back-off less.

        `backed_off` is given the orthogonalised design that it has to beat, if there is one.
        """
        if not self.per_frame:
            return replace(allocate(self._search), channel=self.channel)
        if not self._can_orthogonalise:
            return replace(backed_off(None), channel=self.channel)
        design = replace(allocate(self._search.orthogonalised()), limit=Orthogonalised())
        unlimited = self.log_error(self._search.for_power(design.power))
        if self.log_error(design) >= max(unlimited + _TOLERATED_LOG_RATIO, _NEGLIGIBLE_LOG_ERROR):
            design = min(design, backed_off(design), key=cost)
        return replace(design, channel=self.channel)

    def _best_backoff(
        self, plain: Design, allocate: Callable[[float], Design]
    ) -> tuple[Design, float]:
        """The design that errs least, and its back-off in deviations of a frame's energy.

        `allocate` makes one for any such back-off. `plain` has the same power, without the limit.
        """
        from scipy.optimize import minimize_scalar

        allocate = functools.cache(allocate)
        # There is no use in making frames over the limit rarer than the errors are without it.
        most = min(math.sqrt(2 * max(-self.log_error(plain), 1.0)) + 1, MOST_DEVIATIONS)
        best = minimize_scalar(
            lambda deviate: -linearised(self.log_error(allocate(deviate))),
            bounds=(0, most),
            method="bounded",
            options={"xatol": _BACKOFF_TOLERANCE},
        )
        return allocate(best.x), float(best.x)

    def _with_best_backoff(self, design: Design) -> Design:
        """The same layers and powers, under the back-off that errs least."""
        plain = replace(design, limit=Average())
        return self._best_backoff(plain, functools.partial(plain.backed_off, self.code))[0]

    def _backed_off(self, power: float) -> Design:
        plain = self._search.for_power(power)
        allocate = functools.partial(self._search.backed_off, plain, power, keep=True)
        # The layering and the slots hardly move the best back-off, so they are kept meanwhile.
        if plain.levels:
            # With constellations, neither do the ratios of the powers, which are slow to find.
            deviate = self._best_backoff(plain, functools.partial(plain.backed_off, self.code))[1]
            tune = functools.partial(allocate(deviate).backed_off, self.code)
            best, deviate = self._best_backoff(plain, tune)
        else:
            best, deviate = self._best_backoff(plain, allocate)
        return min(best, allocate(deviate, keep=False), key=self.log_error) if self.merge else best

    def _backed_off_for_error(self, error: float) -> Design:
        """The ratios of the powers hardly move with their total, so the two are found in turn."""
        goal = linearised(math.log(min(error, LARGEST_BUDGET)))
        step = 2 / math.sqrt(self.broadcast.shapes[0].blocklength)

        def meeting(start: Design) -> Design:
            """`start`, scaled towards the error rate, with the best back-off at each power."""

            @functools.cache
            def scaled(log_factor: float) -> Design:
                design = start.scaled_to(start.power * math.exp(log_factor))
                return self._with_best_backoff(replace(design, design_scale=1.0))

            def surplus(log_factor: float) -> float:
                return linearised(self.log_error(scaled(log_factor))) - goal

            bounds = -4 * step, 4 * step
            return scaled(rising_root(surplus, 0, step=step, bounds=bounds, tolerance=2e-3 * step))

        # The limit can only cost power, so the search starts from the power needed without it.
        design = meeting(self._search.for_error(error))
        for _ in range(_MOST_TURNS):
            design, before = meeting(self._backed_off(design.power)), design
            if abs(math.log(design.power / before.power)) < step:
                break
        return design
