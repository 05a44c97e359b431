"""What each table of results means, and how it is printed: as text, LaTeX, HTML, JSON or CSV.

This folder works on plain rows. A table's kind is the name of its rows, such as "point".
"""

from collections.abc import Callable

from cachecast.experiments.tables import points, predictions, searches
from cachecast.experiments.tables.curves import Rows
from cachecast.experiments.tables.description import Description

_DESCRIBERS: dict[str, Callable[[Rows], Description]] = {
    "point": points.describe_points,
    "crossing": points.describe_crossings,
    "gap": searches.describe_gaps,
    "solution": searches.describe_solutions,
    "network": predictions.describe_asymptotes,
    "setting": predictions.describe_finite,
}


def describe(kind: str, rows: Rows) -> Description:
    """The description of these rows of a table, whose `Table.row_dimension` is `kind`."""
    return _DESCRIBERS[kind](rows)
