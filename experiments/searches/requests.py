"""Adaptive searches: generators that yield requests for work, and are sent the outcomes.

A search must depend on nothing but its setting and the outcomes that it is sent. It then takes the
same path on any number of workers, and a resumed run can replay it from the stored points.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Literal

from cachecast.experiments.intervals import Estimate
from cachecast.experiments.link.point import Point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.tally import Tally

#: Why a gap search ended; see docs/gaps.md. The runner turns "unfinished" into "time_limit" when
#: that is what stopped it.
StopReason = Literal["converged", "error_floor", "any_power", "max_frames", "unfinished"]


@dataclass(frozen=True)
class Measure:
    """Simulate `setting` to its `max_errors` or `max_frames`, and send a `Measurement`.

    Asking again with larger limits extends the point. The tally is always the one at which a fresh
    run would stop, unless `accept_longer` lets a stored run that went further stand in for it.
    """

    setting: Setting
    accept_longer: bool = False


@dataclass(frozen=True)
class Measurement:
    """A point's counts from frame 0, and the rate of its setting's `error_event`."""

    point: Point
    tally: Tally
    estimate: Estimate
    #: "max_errors" or "max_frames".
    stop_reason: str


@dataclass(frozen=True)
class Design:
    """Send the `Point` of `setting`, without simulating it."""

    setting: Setting


@dataclass(frozen=True)
class Call:
    """Send ``function(*arguments)``, computed on a worker."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Cost:
    """What the search expects to spend, so that the user can be warned. Nothing is sent back."""

    frames: float
    #: On one worker, by a formula for the speed of a frame.
    seconds: float
    #: A sentence that says how to shorten the search.
    advice: str


@dataclass(frozen=True, kw_only=True)
class Tried:
    """What a search measured, if it has ended without an answer.

    The places are powers in dB for a gap, and values of the key for a solution.
    """

    tried_low: float | None = None
    tried_high: float | None = None
    lowest_error_rate: float | None = None
    lowest_error_at: float | None = None


def tried_columns(estimates: dict[float, Estimate]) -> dict[str, Any]:
    """The fields of `Tried`, from the estimate at each place."""
    # By its upper limit, so that a short run without errors does not pass for the best.
    best = min(estimates, key=lambda place: estimates[place].high)
    return {
        "tried_low": min(estimates),
        "tried_high": max(estimates),
        "lowest_error_rate": estimates[best].rate,
        "lowest_error_at": best,
    }


@dataclass(frozen=True, kw_only=True)
class Answer(Tried):
    """Write this search's row of the gaps table, in place of its earlier one.

    `point` is the design at the answer. A search answers after every step, so that a run that is
    cut short keeps the interval that it had reached. None stands for an unknown value.
    """

    point: Point
    gap_db: float | None
    gap_low_db: float | None
    gap_high_db: float | None
    #: By the code's own predictor.
    predicted_gap_db: float | None
    converged: bool
    stop_reason: StopReason
    #: Frames that the search has spent.
    frames: int
    #: Whether the points that carry the answer pass the checks on their weights (trust.py).
    trusted: bool = True
    #: The fields from here on are those of references.py and hardest.py.
    gaussian_normal_gap_db: float | None = None
    normal_gap_db: float | None = None
    converse_gap_db: float | None = None
    converse_power_db: float | None = None
    outage_power_db: float | None = None
    demands_compared: int | None = None
    demands_tied: int | None = None

    @property
    def final(self) -> bool:
        """Whether more time or frames would leave this answer as it is."""
        return self.stop_reason not in ("max_frames", "unfinished")


@dataclass(frozen=True, kw_only=True)
class Solution(Tried):
    """Write this search's row of the solutions table, in place of its earlier one.

    `point` is the design at the answer, or the last one tried if there is no answer yet. The other
    fields are the table's columns (docs/solve.md).
    """

    point: Point
    solved_for: str
    answer: float | None
    answer_low: float | None
    answer_high: float | None
    predicted_answer: float | None
    error_rate: float | None
    error_low: float | None
    error_high: float | None
    converged: bool
    #: "converged", "out_of_range", "error_floor", "max_frames" or "unfinished".
    stop_reason: str
    frames: int

    @property
    def final(self) -> bool:
        """Whether more time or frames would leave this answer as it is."""
        return self.stop_reason not in ("max_frames", "unfinished")


Request = Measure | Design | Call | Cost | Answer | Solution
#: A request that fails with `Impossible` raises it in the search. Uncaught, it skips the search.
Search = Generator[Request, Any, None]
