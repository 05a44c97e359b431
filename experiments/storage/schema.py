"""Every column of a results file. docs/tables.py makes the manual's tables from these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cachecast.experiments.column import Column, Row
from cachecast.experiments.storage.table import Table
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import DEFAULTS, FIRST_KEYS, KEYS

RowKey = tuple[Any, ...]

_USER = ("user",)
_LAYER = ("layer",)
_REPLICA = ("replica",)


def _key_columns(scopes: set[Scope]) -> dict[str, Column]:
    """The columns that record the study keys of these scopes."""
    return {
        name: key.column if name in FIRST_KEYS else replace(key.column, if_absent=DEFAULTS[name])
        for name, key in KEYS.items()
        if key.column is not None and key.scope in scopes
    }


#: The study keys that shape a result, resolved.
STUDY_KEYS = _key_columns(set(Scope) - {Scope.TARGET})
TARGET_KEYS = _key_columns({Scope.TARGET})

_DESIGN = {
    "version": Column(str, "version of cachecast"),
    "asymptotic_power": Column(float, "power of this scheme and demand as n → ∞"),
    "rounding_db": Column(float, "what whole bits add to asymptotic_power", "dB", nullable=True),
    "lower_bound": Column(float, "least power of any scheme, worst demand, n → ∞"),
    "file_bits": Column(int, "size of a file", "bit"),
    "cache_bits": Column(int, "size of a cache", "bit"),
    "owners": Column(int, "weakest user who decodes the layer, from 1", "1", _LAYER),
    "row_bits": Column(int, "row message, which the owner holds", "bit", _LAYER),
    "column_bits": Column(int, "column message", "bit", _LAYER),
    "layer_powers": Column(float, "power of the layer", "1", _LAYER),
    "layer_levels": Column(int, "bits per symbol of the layer", "bit", _LAYER, nullable=True),
    "crc_bits": Column(int, "CRC length of the layer", "bit", _LAYER, nullable=True),
    "outer_shares": Column(
        float, "share of outer points; 0.5 if unshaped", "1", _LAYER, nullable=True, if_absent=None
    ),
    "power": Column(float, "total power, over a noise of 1"),
    "power_db": Column(float, "total power; null at 0", "dB", nullable=True),
}

_COUNTS = {
    "frames": Column(int, "frames simulated", "frame"),
    "frame_errors": Column(int, "frames in which some user's file is wrong", "frame"),
    "user_errors": Column(int, "frames in which the user's file is wrong", "frame", _USER),
    "bit_errors": Column(int, "wrong bits in the user's file", "bit", _USER, nullable=True),
    "layer_errors": Column(
        int, "frames in which the layer was the user's first wrong one", "frame", _USER + _LAYER
    ),
    "weight_sum": Column(float, "sum of weights over the frames in error"),
    "weight_square_sum": Column(float, "sum of their squares"),
    "user_weight_sum": Column(float, "sum of weights over the user's errors", "1", _USER),
    "user_weight_square_sum": Column(float, "sum of their squares", "1", _USER),
    "power_sum": Column(float, "sum over frames of the mean x²"),
}

#: Only the waveform link keeps these: the first for plain frames, and the rest for weighted ones.
_MORE_COUNTS = {
    "bit_error_square_sum": Column(
        float, "sum over frames of wrong bits²", "1", _USER, nullable=True
    ),
    "replica_weight_sum": Column(
        float, "sum of weights in each independent replica", "1", _REPLICA, nullable=True
    ),
    "user_replica_weight_sum": Column(
        float, "that sum over the user's errors", "1", _USER + _REPLICA, nullable=True
    ),
    "largest_weight": Column(float, "largest weight of a frame in error", nullable=True),
    "user_largest_weight": Column(
        float, "largest weight among the user's errors", "1", _USER, nullable=True
    ),
}

#: Only subtotals keep these, so that a pilot can resume.
_LAYER_WEIGHTS = {
    "layer_weight_sum": Column(
        float, "weights of layer_errors with a wrong file", "1", _USER + _LAYER, nullable=True
    ),
    "layer_weight_square_sum": Column(float, "their squares", "1", _USER + _LAYER, nullable=True),
}

#: A tally's fields, under their own names.
TALLY = _COUNTS | _MORE_COUNTS | _LAYER_WEIGHTS

#: What a point needs besides its tally in order to resume.
_PROGRESS = {
    "earlier_errors": Column(float, "most errors at any earlier end of a batch"),
    "seconds": Column(float, "time spent simulating, summed over workers", "s"),
}

_RATES = {
    "error_rate": Column(float, "rate at which some user's file is wrong"),
    "error_low": Column(float, "lower end of its 95% interval"),
    "error_high": Column(float, "upper end of its 95% interval"),
    "interval_method": Column(str, "clopper-pearson, korn-graubard or across-seeds"),
    "user_error_rate": Column(float, "rate at which the user's file is wrong", "1", _USER),
    "user_error_low": Column(float, "lower end of its 95% interval", "1", _USER),
    "user_error_high": Column(float, "upper end of its 95% interval", "1", _USER),
    "measured_power": Column(float, "mean x²"),
}

_REVISION = {
    "superseded": Column(bool, "a later revision has measured this row again", if_absent=False),
    "revision": Column(int, "revision of the code and link that gave the counts", if_absent=1),
    "erratum": Column(str, "what is wrong with that revision, if anything", nullable=True),
    "base_key": Column(str, "hash of the inputs and the plan, in any revision", nullable=True),
}

#: More of a row's design. They stand apart so that the columns of release 1 keep their places.
_MORE_DESIGN = {
    "backoff_db": Column(
        float, "how far below power the layers are sent, under per-frame", "dB", nullable=True
    ),
    "ebn0_db": Column(float, "energy per message bit, over N0", "dB", nullable=True),
    "demand_weight": Column(float, "probability of this class of demands", nullable=True),
    "slot_lengths": Column(
        int, "time slot of the layer, under tdma", "channel use", _LAYER, nullable=True
    ),
    "tdma_power": Column(float, "least power of tdma as n → ∞", nullable=True),
    "design": Column(str, "powers and code variants, as JSON", nullable=True),
    "tuning_frames": Column(int, "pilot frames that chose the design", "frame", nullable=True),
    "study": Column(str, "name of the study that the row came from", nullable=True),
    "user_file_bits": Column(
        int, "size of the user's file, with subfiles", "bit", _USER, nullable=True
    ),
}

_TRUSTED = Column(bool, "the estimate passed the checks on its weights", if_absent=True)

POINTS = {
    **STUDY_KEYS,
    **_DESIGN,
    "margin_db": Column(float, "power over asymptotic_power", "dB", nullable=True),
    "predicted_error": Column(float, "error rate that the code predicts", nullable=True),
    **_RATES,
    **_COUNTS,
    **_PROGRESS,
    "max_errors": Column(int, "limit on errors", nullable=True),
    "max_frames": Column(int, "limit on frames", "frame", nullable=True),
    "stop_reason": Column(str, "max_errors, max_frames, time_limit, unfinished or pooled"),
    "seeds": Column(int, "seeds pooled in this row"),
    "gap_id": Column(str, "the search that measured this point, if any", nullable=True),
    "point_key": Column(str, "hash of the inputs, the plan and the code", nullable=True),
    "pool_key": Column(str, "that hash without the seed"),
    "power_key": Column(str, "the study key that gave the power"),
    "batch_frames": Column(int, "largest batch", "frame"),
    **_REVISION,
    **_MORE_DESIGN,
    "bit_error_rate": Column(
        float, "share of wrong bits in the user's file", "1", _USER, nullable=True
    ),
    **_MORE_COUNTS,
    "sampler": Column(str, "plain, importance, tilting, annealing or deep-fades", nullable=True),
    "trusted": _TRUSTED,
    "user_trusted": Column(int, "1 if the user's rate is trusted", "1", _USER, nullable=True),
    "bit_error_low": Column(
        float, "lower end of the 95% interval of bit_error_rate", "1", _USER, nullable=True
    ),
    "bit_error_high": Column(
        float, "upper end of the 95% interval of bit_error_rate", "1", _USER, nullable=True
    ),
}

#: Of a search that found no crossing. A place is a power in dB, or a value of the key solved for.
_TRIED = {
    "tried_low": Column(float, "lowest place that the search measured", nullable=True),
    "tried_high": Column(float, "highest place that it measured", nullable=True),
    "lowest_error_rate": Column(float, "error rate of its best point", nullable=True),
    "lowest_error_at": Column(float, "place of that point", nullable=True),
}

GAPS = {
    **STUDY_KEYS,
    **_DESIGN,
    "layer_powers": replace(_DESIGN["layer_powers"], nullable=True),
    "power": replace(_DESIGN["power"], nullable=True),
    **TARGET_KEYS,
    "gap_db": Column(float, "margin that meets the target", "dB", nullable=True),
    "gap_low_db": Column(float, "lower end of its 95% interval", "dB", nullable=True),
    "gap_high_db": Column(float, "upper end of its 95% interval", "dB", nullable=True),
    "gaussian_normal_gap_db": Column(
        float, "gap by the normal approximation with the Gaussian dispersion", "dB", nullable=True
    ),
    "predicted_gap_db": Column(float, "gap by the code's own predictor", "dB", nullable=True),
    "converged": Column(bool, "the precision was reached"),
    "frames": Column(int, "frames spent on the search", "frame"),
    "max_frames": Column(int, "limit on them", "frame", nullable=True),
    "gap_id": Column(str, "hash of the search's inputs"),
    "converse_power_db": Column(
        float, "no scheme, placement or code meets the target with less", "dB", nullable=True
    ),
    "converse_gap_db": Column(
        float, "no code or decoder for this plan's layers has a smaller gap", "dB", nullable=True
    ),
    "normal_gap_db": Column(
        float, "gap by the normal approximation with the spherical dispersion", "dB", nullable=True
    ),
    "stop_reason": Column(
        str,
        "converged, error_floor, any_power, max_frames, time_limit or unfinished",
        nullable=True,
    ),
    **_REVISION,
    **_MORE_DESIGN,
    "trusted": _TRUSTED,
    "setting_key": Column(str, "hash of the keys as given, in this version", nullable=True),
    "demands_compared": Column(
        int, "demands that could be the hardest, and were compared", nullable=True
    ),
    "every_demand": Column(
        int, "1 if no other demand can be harder; 0 if some were left out", nullable=True
    ),
    "demands_tied": Column(
        int, "other demands among them whose intervals overlap this one's", nullable=True
    ),
    "outage_power_db": Column(
        float, "least power as n → ∞, with one fade a frame", "dB", nullable=True
    ),
    **_TRIED,
}

SOLUTIONS = {
    **{name: GAPS[name] for name in (*STUDY_KEYS, *_DESIGN, *TARGET_KEYS)},
    "solved_for": Column(str, "the study key that was solved for"),
    "answer": Column(float, "its value that meets the target", nullable=True),
    "answer_low": Column(float, "lower end of its 95% interval", nullable=True),
    "answer_high": Column(float, "upper end of its 95% interval", nullable=True),
    "predicted_answer": Column(float, "that value by the code's own predictor", nullable=True),
    "error_rate": Column(float, "error rate measured at the answer", nullable=True),
    "error_low": Column(float, "lower end of its 95% interval", nullable=True),
    "error_high": Column(float, "upper end of its 95% interval", nullable=True),
    **{name: GAPS[name] for name in ("converged", "stop_reason", "frames", "max_frames", "gap_id")},
    **_REVISION,
    **_MORE_DESIGN,
    "trusted": _TRUSTED,
    **_TRIED,
    **{name: GAPS[name] for name in ("setting_key", "demands_compared", "every_demand")},
}

#: The columns of the three tables that users see.
COLUMNS = SOLUTIONS | GAPS | POINTS

#: Earlier tallies of points. Their group in the file is called "marks".
SUBTOTALS = {
    "run_key": Column(str, "hash of point_key, design and batch_frames"),
    **_PROGRESS,
    **TALLY,
}


def split_key(cache_split: Sequence[float] | None) -> str:
    """A `cache_split` as part of a row's key, to the digits that an optimiser gives reliably.

    The hashes cover the plan and not the split. Two splits can give the same plan, and so the same
    frames, and a sweep over them still has a row for each.
    """
    return " ".join(f"{share:.5f}" for share in cache_split or ())


@dataclass(frozen=True)
class Group:
    """One of the tables of a results file."""

    row_dimension: str
    columns: dict[str, Column]
    #: The columns that identify a row.
    key: tuple[str, ...]
    #: Of two rows with one key, the one that is greater in these columns is kept. They come from
    #: the same frames, so they are never added.
    rank: tuple[str, ...] = ()

    def key_of(self, row: Row) -> RowKey:
        """The row's values in the columns `key`, a null being ""."""
        return tuple(
            split_key(row[name]) if name == "cache_split" else row[name] or "" for name in self.key
        )

    def table(self, rows: Iterable[Row] = ()) -> Table:
        """A table of these rows."""
        return Table.from_rows(rows, self.columns, self.row_dimension)


TABLES = {
    "points": Group("point", POINTS, ("point_key", "gap_id", "cache_split"), ("frames",)),
    "gaps": Group("gap", GAPS, ("gap_id", "cache_split"), ("converged", "frames")),
    "solutions": Group("solution", SOLUTIONS, ("gap_id",), ("converged", "frames")),
    "marks": Group("mark", SUBTOTALS, ("run_key", "frames")),
}
