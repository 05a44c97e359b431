"""The search for a design under fading.

Each user is given a fade that it must survive, and the search for fixed gains proposes layers, time
slots and variants for those gains. The powers are then optimised for the
errors that are predicted over all fades (error_curves.py). That shows at which fades the users
really fail, and so gives a better proposal. The best of them all is kept.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cachecast.phy.allocation.budget_search import LARGEST_BUDGET, BudgetSearch
from cachecast.phy.allocation.power_search import Goal, Optimum, PowerSearch
from cachecast.phy.broadcast import Broadcast, LayerShape
from cachecast.phy.channel.fading import SCORES, Fading
from cachecast.phy.code_interface import LayerSetting, Predictor, Variant, WrappedCode
from cachecast.phy.criterion import Criterion
from cachecast.phy.design.block_fading import (
    BlockFading,
    equivalent_gains,
    equivalent_listeners,
)
from cachecast.phy.design.design import Design
from cachecast.phy.design.error_curves import FadedErrors
from cachecast.phy.design.power_limit import Average, Orthogonalised, PowerLimit
from cachecast.phy.kernels.arrays import Floats
from cachecast.phy.theory.equivalent_gain import log_equivalent_gains

_USUAL_ERROR = 1e-2
#: A proposal is made for a fade at which the code errs at most this often.
_MOST_CODE_ERROR = 0.1
#: The equivalent gains change slowly with the SNRs, so a proposal takes them from a grid of this
#: step in ln SNR.
_GRID_STEP = 0.1

_equivalent_gains = functools.lru_cache(maxsize=4096)(equivalent_gains)


def _on_grid(snr: float) -> float:
    return math.exp(round(math.log(snr) / _GRID_STEP) * _GRID_STEP)


@dataclass(frozen=True)
class _AtFade(WrappedCode):
    """A `Predictor`: `code`, where every listener's fades have this score."""

    fading: Fading
    frame_length: int
    score: float

    def variants(self, shape: LayerShape, log_error: float) -> Sequence[Variant]:
        # A CRC that is chosen for common errors would be too short to let SC go first.
        return self.code.variants(shape, min(log_error, math.log(_USUAL_ERROR)))

    def log_errors(self, setting: LayerSetting, variant: Variant) -> Floats:
        blocks, faded = self.fading.blocks(self.frame_length, setting.shape.blocklength), []
        for listener in setting.listeners:
            power = _on_grid(setting.power / listener.noise)
            later = tuple(
                each.times(_on_grid(each.power / listener.noise) / each.power)
                for each in setting.later
            )
            nearby = LayerSetting(setting.shape, power, (), later, outer_share=setting.outer_share)
            log_gains = _equivalent_gains(self.fading, blocks, nearby, variant, 1.0)
            faded += equivalent_listeners(setting, listener, log_gains, [self.score])
        return self.code.log_errors(replace(setting, listeners=tuple(faded)), variant)


@dataclass(frozen=True)
class FadingSearch:
    """A `Search` under fading. The first five fields are those of `Allocator`."""

    broadcast: Broadcast
    code: Predictor
    criterion: Criterion
    merge: bool
    considered: list[Design]
    fading: Fading
    limit: PowerLimit = Average()

    def for_power(self, power: float) -> Design:
        return self._best(Goal(power), self._first_proposal(power, _USUAL_ERROR).scaled_to(power))

    def for_error(self, error: float) -> Design:
        """The design of least power that is predicted to meet this error rate.

        If an error floor lies above that rate, it is a design on the floor.
        """
        error = min(error, LARGEST_BUDGET)
        return self._best(Goal(None, math.log(error)), self._first_proposal(0.0, error))

    def for_layer_powers(self, powers: tuple[float, ...]) -> Design:
        search = self._at_fades(math.fsum(powers), *self._first_fades(_USUAL_ERROR))[0]
        return self._faded(search.for_layer_powers(powers))

    def orthogonalised(self) -> "FadingSearch":
        return replace(self, limit=Orthogonalised())

    def backed_off(self, plain: Design, power: float, deviate: float, *, keep: bool) -> Design:
        """The fades set the ratios of the powers, which a back-off hardly moves."""
        return plain.backed_off(self.code, deviate)

    def _faded(self, design: Design) -> Design:
        """A proposal, for the true noises and over all fades."""
        return replace(
            design,
            broadcast=replace(design.broadcast, noise=self.broadcast.noise),
            design_scale=1.0,
            limit=self.limit,
            channel=BlockFading(self.fading),
        )

    def _best(self, goal: Goal, first: Design) -> Design:
        found = {self._faded(first).choices: self._optimised(goal, first)}

        def propose(search: BudgetSearch, error: float) -> None:
            proposal = self._faded(search.for_error(error))
            if proposal.choices not in found:
                proposal = proposal.scaled_to(goal.power or proposal.power)
                found[proposal.choices] = self._optimised(goal, proposal)

        def best() -> Optimum:
            return min(found.values(), key=lambda candidate: candidate.cost)

        propose(*self._at_critical_fades(best()))
        if self.merge:
            search, error = self._at_critical_fades(best())
            for starts in search.layerings(math.log(error)):
                if starts != first.starts:
                    propose(replace(search, starts=starts), error)
            search, error = self._at_critical_fades(best())
            if best().design.starts != first.starts:
                propose(replace(search, starts=best().design.starts), error)
            # At one fade each, users who share a layer look more alike than they are. So the owner
            # of the first merged layer is given one of its own, for as long as that gains.
            leader, per_user = None, set(range(len(self.broadcast.shapes)))
            while leader is not best() and (merged := per_user - set(best().design.starts)):
                leader = best()
                starts = tuple(sorted([*leader.design.starts, min(merged)]))
                if all(each.design.starts != starts for each in found.values()):
                    propose(replace(search, starts=starts), error)
        self.considered.extend(each.design for each in found.values())
        return best().design

    def _first_proposal(self, power: float, error: float) -> Design:
        search, code_error = self._at_fades(power, *self._first_fades(error))
        return search.for_error(code_error)

    def _first_fades(self, error: float) -> tuple[Floats, Floats]:
        """A guess of each user's critical score, and of its error rate there.

        A user's errors have a deviate, which the fades and the code share in proportion to how
        much each spreads ln SNR. For a code that is √(6/n), by the normal approximation.
        """
        from scipy.special import ndtr, ndtri

        users, length = len(self.broadcast.noise), self.broadcast.shapes[0].blocklength
        errors = error * np.exp(-self.criterion.log_strictness(users))
        deviates = -ndtri(np.minimum(errors / (1 if self.criterion.each_user else users), 0.4))
        spread = np.ptp(np.interp([-3.0, -2.0], SCORES, self._log_gains))
        angle = math.atan2(math.sqrt(6 / length), spread)
        code_errors = ndtr(-deviates * math.sin(angle))
        return -deviates * math.cos(angle), np.minimum(code_errors, _MOST_CODE_ERROR)

    def _at_critical_fades(self, candidate: Optimum) -> tuple[BudgetSearch, float]:
        """`_at_fades`, for the fades at which most of each user's errors occur."""
        powers, scores = np.array(candidate.design.powers), np.linspace(SCORES[0], 0, 901)
        critical, errors = [], cast(FadedErrors, candidate.errors)
        for user in range(len(self.broadcast.noise)):
            rates = np.maximum(errors.rates(user, powers, scores), 1e-15)
            allowed = rates <= max(_MOST_CODE_ERROR, rates[-1])
            place = np.argmax(np.where(allowed, np.log(rates) - scores**2 / 2, -np.inf))
            # A steep curve passes the largest rate between two scores.
            steep = place > 0 and not allowed[place - 1]
            critical.append((scores[place], _MOST_CODE_ERROR if steep else rates[place]))
        return self._at_fades(candidate.design.power, *np.transpose(critical))

    def _at_fades(self, power: float, scores: Floats, errors: Floats) -> tuple[BudgetSearch, float]:
        """A search for users whose fades have these scores, and the error rate to ask of it."""
        broadcast, each_user = self.broadcast, self.criterion.each_user
        decides = [bool(broadcast.layers(user)) for user in range(len(scores))]
        errors = np.minimum(np.where(decides, errors, 1.0), _MOST_CODE_ERROR)
        score = float(scores[broadcast.owners[0]])
        # The code sees one score, so the other users' scores become factors on their noise.
        log_gains = np.interp([score, *scores], SCORES, self._log_gains)
        noise = [self.fading.effective_noise(each, power) for each in broadcast.noise]
        faded = replace(broadcast, noise=tuple(noise * np.exp(log_gains[0] - log_gains[1:])))
        code = _AtFade(self.code, self.fading, broadcast.shapes[0].blocklength, score)
        search = BudgetSearch(faded, code, Criterion(each_user, tuple(errors)), rough=True)
        return search, float(errors.min() * (1 if each_user else sum(decides)))

    def _optimised(self, goal: Goal, proposal: Design) -> Optimum:
        return PowerSearch(self.code, self.criterion).optimised(goal, self._faded(proposal))

    @functools.cached_property
    def _log_gains(self) -> Floats:
        """ln of the equivalent gain at `SCORES`, for Gaussian symbols at an SNR of 1."""
        blocks = self.fading.blocks(self.broadcast.shapes[0].blocklength)
        return log_equivalent_gains(self.fading, blocks, np.log1p(np.exp(self.fading.log_gains())))
