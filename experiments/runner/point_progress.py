"""One point on its way to its limits: ranges of frames go out, and batches come back."""

import hashlib
import heapq

from cachecast.experiments.column import Row
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.identity import point_identity
from cachecast.experiments.link.intervals import event_estimate
from cachecast.experiments.link.point import Point
from cachecast.experiments.runner.batches import Batch, BatchRule, Subtotal, largest_batch
from cachecast.experiments.searches.requests import PILOT_SHARE, Cost, Measurement
from cachecast.experiments.storage.rows import point_is_finished
from cachecast.experiments.storage.schema import split_key
from cachecast.experiments.storage.store import Store
from cachecast.experiments.storage.tally_columns import (
    bit_error_columns,
    estimates,
    rate_columns,
    tally_columns,
    tally_of,
)
from cachecast.experiments.study.keys import Setting

#: Batches that may wait for an earlier one, so that a stalled worker cannot fill the memory.
_MOST_WAITING = 100_000


class PointRow:
    """The row of the points table that a setting's point has, or is to get."""

    def __init__(self, setting: Setting, gap_id: str, store: Store) -> None:
        designer = Designer(setting)
        self.identity, self._setting = point_identity(designer), setting
        # A search acts on the exact tally that it asked for, which no other revision can give.
        answer = None if gap_id else store.answer("points", self.identity, designer.setting)
        #: Whether a stored row has reached the setting's limits.
        self.answers = answer is not None
        self.key = answer or (self.identity.key, gap_id, split_key(designer.setting.cache_split))
        self.stored = store.points.get(self.key)
        #: Whether a stored run that went further may stand in for the one that is asked for.
        self.accepts_longer = not gap_id

    def keeps_design(self, tuning_frames: int = 0) -> bool:
        """Whether the stored design stands, in place of one that so many pilot frames have chosen.

        A search always replays its pilots, which a larger `max_frames` may have made longer.
        """
        if (row := self.stored) is None:
            return False
        if not self.accepts_longer:
            return bool((row["tuning_frames"] or 0) == tuning_frames)
        # A pilot that used up its share of max_frames may see more with a larger share.
        was_cut_short = (row["tuning_frames"] or 0) >= PILOT_SHARE * row["max_frames"]
        is_extended = not self.answers and self._setting.point_max_frames > row["max_frames"]
        return not (was_cut_short and is_extended)


class PointProgress:
    """The work of one `Measure`, or of one `Pilot`, which has no `row`.

    It resumes from the last saved batch that an uninterrupted run would also have reached. Batches
    may arrive in any order. They are added in the order of their frames, and those that lie beyond
    the point's limits are dropped.
    """

    def __init__(
        self, point: Point, setting: Setting, store: Store, row: PointRow | None = None
    ) -> None:
        self.point, self._store, self._row = point, store, row
        stored = row.stored if row else None
        #: Whether it takes the place of a row that had another design.
        self._replaces = bool(
            stored
            and (stored["tuning_frames"] or point.tuning_frames)
            and stored["design"] != point.design.to_json()
        )
        stored = None if self._replaces else stored
        largest = stored["batch_frames"] if stored else largest_batch(point)
        self.rule = BatchRule(setting, largest)
        run = repr(
            (point.key if row else (point.key, point.stream), point.design.to_json(), largest)
        )
        self.run_key = hashlib.sha256(run.encode()).hexdigest()[:32]
        self.subtotal = self._stored_subtotal(stored)
        self._unclaimed = self.subtotal.frames
        self._returned: list[tuple[int, int]] = []
        self._waiting: dict[int, Batch] = {}

    @property
    def stop_reason(self) -> str | None:
        """The limit that has been reached, if any."""
        return self.rule.stop_reason(self.subtotal)

    def wants_help(self) -> bool:
        """Whether frames that no worker has are likely to be needed."""
        if self._returned:
            return True
        done = self.subtotal
        rate = done.errors / done.frames if done.frames else self.point.predicted_error or 0.0
        return (
            self._unclaimed < self.rule.max_frames
            and self._unclaimed * rate < 1.2 * self.rule.setting.max_errors
            and len(self._waiting) < _MOST_WAITING
        )

    def remaining_cost(self, limits: Setting) -> Cost | None:
        """What the point still needs to reach these limits, or None if no formula predicts that."""
        point, most, done = self.point, limits.point_max_frames, self.subtotal
        if point.sampler != "plain":
            return None
        rate = done.errors / done.frames if done.errors else point.predicted_error
        total = min(most, limits.max_errors / rate) if rate else most
        frames = max(total - done.frames, 0)
        advice = "Lower max_frames or max_errors to save time."
        return Cost(frames, frames * point.frame_seconds, advice)

    def claim(self, seconds: float) -> range:
        """The next frames for a worker: whole batches that take about `seconds`."""
        if self._returned:
            return range(*heapq.heappop(self._returned))
        done, start = self.subtotal, self._unclaimed
        frame_seconds = done.seconds / done.frames if done.frames else self.point.frame_seconds
        self._unclaimed = self.rule.end(start + int(seconds / max(frame_seconds, 1e-9)))
        return range(start, self._unclaimed)

    def receive(self, frames: range, batches: list[Batch]) -> None:
        """Take the batches of a claim. Any frames that its worker had no time for go out again."""
        start = frames.start
        for batch in batches:
            self._waiting[start] = batch
            start += batch.tally.frames
        if start < frames.stop:
            heapq.heappush(self._returned, (start, frames.stop))
        while not self.stop_reason and self.subtotal.frames in self._waiting:
            after = self.rule.after(self.subtotal, self._waiting.pop(self.subtotal.frames))
            if not self.rule.is_whole(after):
                # A larger max_frames will simulate this batch again, in one piece.
                self._save_subtotal()
            self.subtotal = after

    def record(self, unfinished: str = "unfinished") -> None:
        """Write the point's row, unless the stored one says more."""
        tally, setting = self.subtotal.tally, self.rule.setting
        if self._row is None:
            self._save_subtotal()
            return
        if tally is None or self._row.answers:
            return
        stored = None if self._replaces else self._store.points.get(self._row.key)
        if (
            stored is not None
            and stored["frames"] == tally.frames
            and point_is_finished(stored)
            and (not self.stop_reason or self.rule.overshoots(self.subtotal))
        ):
            return
        row = {
            **self.point.columns(),
            **_subtotal_columns(self.subtotal),
            **rate_columns(tally, estimates(tally, setting.sampling)),
            **self._row.identity.columns(),
            "max_errors": setting.max_errors,
            "max_frames": self.rule.max_frames,
            "stop_reason": self.stop_reason or unfinished,
            "seeds": 1,
            "gap_id": self._row.key[1] or None,
            "point_key": self.point.key,
            "pool_key": self.point.pool_key,
            "power_key": setting.power_key,
            "batch_frames": self.rule.largest,
        }
        self._store.put("points", row | bit_error_columns(row), final=self._replaces)

    def finish(self) -> Measurement:
        """Record the point, which has stopped, and return what its search is sent."""
        tally, stop_reason = self.subtotal.tally, self.stop_reason
        assert tally is not None and stop_reason is not None
        if self._row and not self._row.accepts_longer:
            self._save_subtotal()
        self.record()
        return Measurement(self.point, tally, event_estimate(tally, self.rule.setting), stop_reason)

    def _save_subtotal(self) -> None:
        frames = self.subtotal.frames
        if frames and (self.run_key, frames) not in self._store.subtotals:
            self._store.put("marks", {"run_key": self.run_key, **_subtotal_columns(self.subtotal)})

    def _stored_subtotal(self, stored: Row | None) -> Subtotal:
        store, best = self._store, Subtotal()
        if stored and self._row:
            last = self._subtotal_of(stored)
            if self._row.answers:
                return last
            if self.rule.visits(last) or (self._row.accepts_longer and self.rule.overshoots(last)):
                best = last
        for frames in sorted(store.subtotal_frames(self.run_key), reverse=True):
            if best.frames < frames <= self.rule.max_frames:
                subtotal = self._subtotal_of(store.subtotals[self.run_key, frames])
                best = subtotal if self.rule.visits(subtotal) else best
        return best

    def _subtotal_of(self, row: Row) -> Subtotal:
        tally = tally_of(row)
        errors = event_estimate(tally, self.rule.setting).errors
        return Subtotal(tally, errors, row["earlier_errors"], row["seconds"])


def _subtotal_columns(subtotal: Subtotal) -> Row:
    assert subtotal.tally is not None
    progress = {"earlier_errors": subtotal.earlier_errors, "seconds": subtotal.seconds}
    return tally_columns(subtotal.tally) | progress
