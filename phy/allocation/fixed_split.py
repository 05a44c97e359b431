"""The search for a design whose layers have given shares of the power."""

import functools
import math
from dataclasses import dataclass, replace

from cachecast.phy.allocation.slots import slots_for_shares
from cachecast.phy.broadcast import Broadcast, Slotted
from cachecast.phy.code_interface import Predictor
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.design import ChannelModel, Design
from cachecast.phy.design.power_limit import Orthogonalised
from cachecast.phy.roots import linearised, rising_root

#: In ln(power), how far from the weakest user's noise an error rate is looked for: 130 dB.
_REACH = 30.0
_USUAL_LOG_ERROR = math.log(1e-2)


@dataclass(frozen=True)
class FixedSplit:
    """A `Search` on any channel that chooses only the variants and the total power of `start`."""

    start: Design
    code: Predictor
    criterion: Criterion

    @classmethod
    def of(
        cls,
        broadcast: Broadcast,
        code: Predictor,
        criterion: Criterion,
        channel: ChannelModel,
        shares: tuple[float, ...],
    ) -> "FixedSplit":
        """The search for these shares. Any time slots are chosen once, for all powers."""
        if isinstance(broadcast.access, Slotted):
            broadcast = broadcast.in_slots(slots_for_shares(broadcast, code, criterion, shares))
        variants = tuple(code.variants(shape, _USUAL_LOG_ERROR)[0] for shape in broadcast.shapes)
        start = Design(broadcast, tuple(range(len(shares))), shares, variants, channel=channel)
        return cls(start, code, criterion)

    def for_power(self, power: float) -> Design:
        return self.for_layer_powers(self.start.scaled_to(power).powers)

    def for_error(self, error: float) -> Design:
        """If the shares leave an error floor above this rate, it is a design on the floor."""
        design = functools.cache(lambda log_power: self.for_power(math.exp(log_power)))
        noise = math.log(max(self.start.broadcast.noise))
        log_power = rising_root(
            lambda at: linearised(self._log_error(design(at))) - linearised(math.log(error)),
            noise,
            step=1.0,
            bounds=(noise - _REACH, noise + _REACH),
            tolerance=1e-3 / math.sqrt(self.start.broadcast.frame_length),
        )
        return design(log_power)

    def for_layer_powers(self, powers: tuple[float, ...]) -> Design:
        """From the last layer, each takes the variant with which the whole design errs least."""
        best, log_error = replace(self.start, powers=powers), functools.cache(self._log_error)
        for j, shape in reversed(list(enumerate(best.broadcast.shapes))):
            offered = self.code.variants(shape, max(min(log_error(best), _USUAL_LOG_ERROR), -1e9))
            choices = ((*best.variants[:j], each, *best.variants[j + 1 :]) for each in offered)
            best = min([replace(best, variants=each) for each in choices], key=log_error)
        return best

    def orthogonalised(self) -> "FixedSplit":
        return replace(self, start=replace(self.start, limit=Orthogonalised()))

    def backed_off(self, plain: Design, power: float, deviate: float, *, keep: bool) -> Design:
        return plain.backed_off(self.code, deviate)

    def _log_error(self, design: Design) -> float:
        return design.log_error(self.code, self.criterion)
