"""The descriptions of what `predict` gives: powers as n → ∞, and gaps at a finite blocklength."""

import math
from dataclasses import replace
from operator import itemgetter

from cachecast.experiments.column import Row
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import keys_in
from cachecast.experiments.study.values import value_text
from cachecast.experiments.tables.curves import Rows, distinct, varying_keys
from cachecast.experiments.tables.description import Description, Field, db_format, design_notes
from cachecast.experiments.tables.searches import (
    GAP_UNITS,
    at_target,
    demand_notes,
    describe_causes,
    gap_fields,
)

#: The columns of `predict` that are not schemes. A plot draws them with the schemes' powers.
_BOUNDS = {
    "lower_bound": Field(
        "lower_bound",
        "Theorem 1\nlower bound",
        meaning="no scheme needs less",
        label="Theorem 1",
        against="power_db",
        role="lower_bound",
    ),
    "any_placement_bound": Field(
        "any_placement_bound",
        label="bound, any placement",
        against="power_db",
        role="any_placement",
    ),
    "uncoded_placement_bound": Field(
        "uncoded_placement_bound",
        label="bound, uncoded placement",
        against="power_db",
        role="uncoded_placement",
    ),
    "superposition_bound": Field(
        "superposition_bound",
        "Theorem 2\nupper bound",
        meaning="superposition needs no more",
        label="Theorem 2",
        against="power_db",
        role="upper_bound",
    ),
}
#: A scheme that is within this of the bound for any placement is called optimal.
_OPTIMAL_DB = 0.001
_POWER_TEXT = "{:.5g}".format


def describe_asymptotes(rows: Rows) -> Description:
    """Asymptotic powers, with a column for each bound and scheme."""
    names = [name for name in (rows[0] if rows else ()) if name not in keys_in(Scope.NETWORK)]
    fields = [
        replace(_BOUNDS.get(name, Field(name, value_text(name))), text=_POWER_TEXT)
        for name in names
    ]
    note = (
        "Powers (not in dB) for the worst demand as n grows without limit. A scheme has no power "
        "where it does not apply, or is too large to build."
    )
    rows, entries = _by_level(rows)
    keys = entries + varying_keys(rows, along=())
    table = Description("asymptotic powers", rows, keys, fields, notes=[note])
    schemes = [name for name in names if name not in _BOUNDS]
    return replace(table, appendices=[_best_schemes(table, schemes)])


def _best_schemes(table: Description, schemes: list[str]) -> Description:
    """The bounds for any placement and for uncoded ones, and how near the best scheme comes."""
    bounded = (row for row in table.rows if row.get("any_placement_bound") is not None)
    rows = [row | _best_scheme(row, schemes) for row in bounded]
    fields = [
        Field(
            "any_placement_bound",
            "any placement\nlower bound",
            _POWER_TEXT,
            "no scheme needs less, whatever its caches hold",
        ),
        Field(
            "uncoded_placement_bound",
            "uncoded placement\nlower bound",
            _POWER_TEXT,
            "no scheme whose caches hold plain bits of the files needs less",
        ),
        Field("best", "best\nscheme"),
        Field("excess", "dB over\nbound", str, "the most that any other scheme could gain"),
    ]
    title = "How near the best scheme is to optimal:"
    return replace(table, rows=rows, fields=fields, notes=[], title=title)


def _best_scheme(row: Row, schemes: list[str]) -> Row:
    """The first of the schemes that need the least power, and its distance from the bound."""
    powers = {name: row[name] for name in schemes if row.get(name) is not None}
    if not powers:
        return {"best": None, "excess": None}
    least, bound = min(powers.values()), row["any_placement_bound"]
    best = next(name for name, power in powers.items() if power <= least * (1 + 1e-7))
    if least <= bound * 10 ** (_OPTIMAL_DB / 10):
        return {"best": best, "excess": "optimal"}
    return {"best": best, "excess": f"{10 * math.log10(least / bound):.3f}" if bound else None}


def describe_finite(rows: Rows) -> Description:
    """The rows of `predict --finite`: predicted powers and gaps, their bounds and their causes."""
    db = db_format(rows, "predicted_gap_db")
    power, gap = (
        Field(
            f"{name}_db",
            f"predicted\n{name}",
            db,
            label=at_target(f"predicted {name}", rows, "at"),
            edge="top",
        )
        for name in ("power", "gap")
    )
    gap = replace(gap, derive=itemgetter("predicted_gap_db"))
    notes = [f"Nothing was simulated. {GAP_UNITS}", *demand_notes(rows), *design_notes(rows)]
    causes = describe_causes(rows, "predicted_gap_db")
    causes = replace(causes, fields=[*causes.fields[:-1], power])
    fields = gap_fields(rows, power, gap)
    return Description("gaps", rows, causes.keys, fields, gap.name, (), (), notes, [causes])


def _by_level(rows: Rows) -> tuple[Rows, list[str]]:
    """Where one or two rates or fractions vary, columns such as R5, which fit beside the powers."""
    keys = varying_keys(rows, along=())
    key, letter = ("fractions", "alpha") if "fractions" in keys else ("subfile_rates", "R")
    libraries = distinct(rows, key)
    if key not in keys or len(set(map(len, libraries))) > 1:
        return rows, []
    levels = list(zip(*libraries, strict=True))
    names = {i: f"{letter}{i + 1}" for i, values in enumerate(levels) if len(set(values)) > 1}
    if len(names) > 2:
        return rows, []
    shared = {key: [names.get(level, values[0]) for level, values in enumerate(levels)]}
    return [
        row | shared | {name: row[key][level] for level, name in names.items()} for row in rows
    ], list(names.values())
