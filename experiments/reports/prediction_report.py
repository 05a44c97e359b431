"""The asymptotic powers of `predict` as text for people."""

from collections.abc import Sequence

from cachecast.experiments.reports.report_parts import number, report
from cachecast.experiments.reports.rows import value_text
from cachecast.experiments.reports.text_layout import table_text
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import keys_in
from cachecast.experiments.tables.curves import distinct, varying_keys

_HEADINGS = {"lower_bound": "bound", "superposition_bound": "Theorem 2"}


def prediction_report(rows: Sequence[Row]) -> str:
    """Asymptotic powers, with a column for each bound and scheme."""
    cells = {
        value_text(_HEADINGS.get(name, name)): number(name, ".5g")
        for name in rows[0]
        if name not in keys_in(Scope.NETWORK)
    }
    legend = (
        "Powers (not in dB) for the worst demand as n grows without limit. bound: Theorem 1's "
        "lower bound. Theorem 2 bounds superposition from above. -: does not apply, or too large."
    )
    rows, rates = _rates_by_level(rows)
    return report(rows, table_text(rows, rates + varying_keys(rows), cells), [legend])


def _rates_by_level(rows: Sequence[Row]) -> tuple[Sequence[Row], list[str]]:
    """Where just one or two subfile rates vary, columns such as R5, which fit beside the powers."""
    libraries = distinct(rows, "subfile_rates")
    if len(set(map(len, libraries))) > 1:
        return rows, []
    levels = list(zip(*libraries, strict=True))
    names = {level: f"R{level + 1}" for level, rates in enumerate(levels) if len(set(rates)) > 1}
    if len(names) > 2:
        return rows, []
    shared = {"subfile_rates": [names.get(level, rates[0]) for level, rates in enumerate(levels)]}
    return [
        row | shared | {name: row["subfile_rates"][level] for level, name in names.items()}
        for row in rows
    ], list(names.values())
