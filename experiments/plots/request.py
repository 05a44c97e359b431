"""What a user asks of a picture, checked before any work is done."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cachecast.experiments.reports.selection import column_named
from cachecast.experiments.study.values import choice, quoted
from cachecast.phy.input_errors import InputError


class Preset(NamedTuple):
    """A kind of plot: the table that it draws, and its axes if it has fixed ones."""

    table: str
    x: str = ""
    y: str = ""


KINDS = {
    "waterfall": Preset("points", "power_db", "error_rate"),
    "layers": Preset("points"),
    "signal": Preset("points"),
    "gap": Preset("gaps", "blocklength", "gap_db"),
    "power": Preset("gaps", "blocklength", "power_db"),
    "cache": Preset("gaps"),
}
#: A column with an entry for each user or layer is drawn with one of these as a further key.
ENTRY_KEYS = ("user", "layer")

#: The lower and the upper end of an axis. None leaves an end to Matplotlib.
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class Request:
    """The options of `plot` that shape the picture."""

    kind: str | None
    x: str | None
    y: str | None
    by: str | None
    xlim: Limits | None
    ylim: Limits | None
    show_predicted: bool
    show_bounds: bool

    @property
    def names(self) -> list[str]:
        """The columns that it names."""
        return [name for name in (self.x, self.y, self.by) if name and name not in ENTRY_KEYS]

    def with_names_from(self, columns: Sequence[str]) -> "Request":
        """The request with `x`, `y` and `by` spelled as in `columns`."""

        def named(flag: str, spelling: str | None, *more: str) -> str | None:
            return (
                None if spelling is None else column_named(str(spelling), [*columns, *more], flag)
            )

        x, by = named("x", self.x, *ENTRY_KEYS), named("by", self.by, *ENTRY_KEYS)
        return replace(self, x=x, y=named("y", self.y), by=by)


def read_request(
    *, kind: str | None, x: str | None, y: str | None, by: str | None, **more: Any
) -> Request:
    """The checked request. `more` has `xlim`, `ylim` and `hide`, as values or as text."""
    kind = None if kind is None else _chosen("kind", kind, list(KINDS))
    hidden = [
        _chosen("hide", word, ("predicted", "bounds")) for word in _listed(more["hide"] or ())
    ]
    if kind and (x or y):
        raise InputError(f"kind = {kind} has its own axes; give either kind, or x and y")
    if kind in ("layers", "signal") and (by or hidden):
        raise InputError(f"kind = {kind} has no curves; leave out by and hide")
    xlim, ylim = (_limits(name, more[name]) for name in ("xlim", "ylim"))
    return Request(kind, x, y, by, xlim, ylim, "predicted" not in hidden, "bounds" not in hidden)


def _chosen(name: str, value: Any, choices: Sequence[str]) -> str:
    try:
        return choice(value, choices)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.strip("[]() ").split(",")]
    return list(value) if hasattr(value, "__iter__") else [value]


def _limits(name: str, given: Any) -> Limits | None:
    if given is None:
        return None
    try:
        low, high = (None if end in (None, "") else float(end) for end in _listed(given))
    except (TypeError, ValueError):
        low = high = None
    ends = [end for end in (low, high) if end is not None]
    if not ends or not all(map(math.isfinite, ends)) or low == high:
        raise InputError(
            f"{name} = {quoted(given)} is no range; give two different numbers as in 0,2.5, or "
            "leave one of them out"
        )
    return low, high
