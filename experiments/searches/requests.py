"""Adaptive searches: generators that yield requests for work, and are sent the outcomes.

A search must depend on nothing but its setting and the outcomes that it is sent. It then takes the
same path on any number of workers, and a resumed run can replay it from the stored points.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from cachecast.experiments.column import Row
from cachecast.experiments.link.intervals import Estimate
from cachecast.experiments.link.point import Point
from cachecast.experiments.study.keys import Setting
from cachecast.phy.tally import Tally

T = TypeVar("T")
#: A pilot takes at most this share of `max_frames`.
PILOT_SHARE = 1 / 8
#: What a weighted frame is worth at worst, in errors of a plain run.
LEAST_ERRORS_PER_FRAME = 1e-3
#: Why a search ended; see docs/methods.md. The runner turns "unfinished" into
#: "time_limit" when that is what stopped it.
StopReason = Literal[
    "converged", "error_floor", "any_power", "out_of_range", "max_frames", "unfinished"
]


@dataclass(frozen=True)
class Measure:
    """Simulate `setting` to its `max_errors` or `max_frames`, and send a `Measurement`.

    Asking again with larger limits extends the point. The tally is always the one at which a fresh
    run would stop, except that for `run` a stored one that went further stands in for it.
    """

    setting: Setting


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
    """Send the `Point` of `setting`, without simulating it. The search's later requests mean it."""

    setting: Setting
    #: Its design as JSON, if not the predictor's, and the frames that chose it. A stored point
    #: keeps its own design, if as many frames chose that.
    design: str | None = None
    tuning_frames: int = 0


@dataclass(frozen=True)
class IsNew:
    """Send whether the design of the point of `setting` is still to be chosen."""

    setting: Setting


@dataclass(frozen=True)
class Pilot:
    """Simulate `point` to the limits of `setting`, and send a `Measurement`. It gets no row."""

    point: Point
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


@dataclass(frozen=True)
class Answer:
    """Write this search's row of the gaps or the solutions, in place of its earlier one.

    A search answers after every step, so that a run that is cut short keeps the interval that it
    had reached. None stands for an unknown value.
    """

    #: The design at the answer, or the last one tried if there is no answer.
    point: Point
    #: The key that `solve` varies, or None for a gap.
    solved_for: str | None = None
    #: The gap in dB or the key's value, its 95% interval, and the code's own prediction of it.
    value: float | None = None
    low: float | None = None
    high: float | None = None
    predicted: float | None = None
    #: For a solution, the error rate that was measured at the value.
    estimate: Estimate | None = None
    stop_reason: StopReason = "unfinished"
    #: Frames that the search has spent.
    frames: int = 0
    #: Whether the points that carry the answer pass the checks on their weights.
    trusted: bool = True
    #: The row's other columns, such as the converses, by name.
    details: Row = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Whether measurements enclose the answer, as closely as was asked."""
        return self.stop_reason == "converged"

    @property
    def final(self) -> bool:
        """Whether more time or frames would leave this answer as it is."""
        return self.stop_reason not in ("max_frames", "unfinished")

    def columns(self) -> Row:
        """The design and the answer, as result columns."""
        row = self.point.columns() | self.details
        names = "answer", "answer_low", "answer_high", "predicted_answer"
        if self.solved_for:
            row["solved_for"] = self.solved_for
            for part in ("rate", "low", "high"):
                row[f"error_{part}"] = getattr(self.estimate, part, None)
        else:
            names = "gap_db", "gap_low_db", "gap_high_db", "predicted_gap_db"
            if self.value is None and not self.converged:
                # The last power that was tried is not the one needed.
                row |= dict.fromkeys(("power", "power_db", "layer_powers"))
        row |= zip(names, (self.value, self.low, self.high, self.predicted), strict=True)
        state = "converged", "stop_reason", "frames", "trusted"
        return row | {name: getattr(self, name) for name in state}


Request = Measure | Design | IsNew | Pilot | Call | Cost | Answer
#: A part of a search, which returns a `T`. A request that fails with `Impossible` raises it there.
Asking = Generator[Request, Any, T]
#: If it does not catch `Impossible`, the search is skipped.
Search = Asking[None]
