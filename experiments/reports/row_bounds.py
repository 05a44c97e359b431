"""The bounds of stored rows, computed afterwards from the rows' own keys."""

import sys

from cachecast.experiments.progress import with_progress
from cachecast.experiments.storage.schema import GAPS
from cachecast.experiments.storage.table import Row, Table
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import Setting, keys_in
from cachecast.experiments.tables.curves import frozen
from cachecast.phy.input_errors import InputError

_BOUNDS = ("converse_power_db", "converse_gap_db", "normal_gap_db")
_KEYS = keys_in(*set(Scope) - {Scope.POWER, Scope.STOP, Scope.SEED, Scope.CODE})
#: More rows than this would keep `show` waiting for a quarter of a minute.
_MOST_ROWS = 200


def setting_of(row: Row) -> Setting:
    """The keys of `row` that its bounds depend on. A user's own objects are only names in it."""
    return Setting(**{key: frozen(row[key]) for key in _KEYS if row.get(key) is not None})


def has_our_scheme(row: Row) -> bool:
    """Whether the row's plan can be built again. A file holds only the name of a user's scheme."""
    from cachecast.coding.caching.schemes.registry import SCHEMES

    return row["scheme"] in SCHEMES


def with_bounds(gaps: Table) -> Table:
    """`gaps`, with the bounds filled in where a row was written before they existed."""
    rows = gaps.rows()
    lacking = [
        row
        for row in rows
        if all(row[name] is None for name in _BOUNDS)
        if row["asymptotic_power"] and has_our_scheme(row)
    ]
    if len(lacking) > _MOST_ROWS:
        print(
            f"{len(lacking)} gaps were saved without their bounds. Choose at most {_MOST_ROWS} "
            "with --where, and they are computed.",
            file=sys.stderr,
        )
    if not 0 < len(lacking) <= _MOST_ROWS:
        return gaps
    from cachecast.experiments.link.lower_bounds import bound_columns

    for row in with_progress(lacking, "bounds"):
        try:
            row |= bound_columns(setting_of(row))
        except InputError as reason:
            print(f"Left out the bounds of a row: {reason}", file=sys.stderr)
    return Table.from_rows(rows, GAPS)
