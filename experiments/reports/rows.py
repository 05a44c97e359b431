"""What one row of results says: its kind, its channel, and its values as people write them."""

from typing import Any

from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.keys import KEYS
from cachecast.experiments.study.values import value_text as value_text


def applies(key: str, row: Row) -> bool:
    """Whether the key that `key` depends on, as `coherence` does on `fading`, lets it apply."""
    return key not in KEYS or KEYS[key].applies_to(row)


def has_value(key: str, row: Row) -> bool:
    """Whether the row has a value for `key`. A null may be one: a null `coherence` is the frame."""
    if row.get(key) is not None:
        return True
    return key in KEYS and None in KEYS[key].value_labels and applies(key, row)


def as_spelled(key: str, row: Row) -> Any:
    """The row's value for `key`, with a study's word for a null that is a value."""
    if row.get(key) is None and has_value(key, row):
        return next(iter(KEYS[key].reader.words or ()), None)
    return row.get(key)


def is_point(row: Row) -> bool:
    """Whether `row` is from a table of points, and not of gaps, solutions or predictions."""
    return "margin_db" in row


def is_solution(row: Row) -> bool:
    """Whether `row` is from a table of solutions."""
    return "solved_for" in row


def is_weighted(point: Row) -> bool:
    """Whether the point's frames were drawn from another law than the channel's, and weighted."""
    return bool((point.get("sampler") or point.get("sampling") or "plain") != "plain")


def is_awgn(row: Row) -> bool:
    """Whether the row's channel is the paper's: no fading, and not a user's own."""
    return row.get("channel") is None and row.get("fading") in (None, "none")


def normal_approximation_db(gap: Row) -> float | None:
    """The normal approximation that suits the row's code. Gaussian codebooks have their own."""
    gaussian = gap["code"] in ("gaussian", "gaussian-ensemble")
    return gap.get("gaussian_normal_gap_db" if gaussian else "normal_gap_db")
