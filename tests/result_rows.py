"""Made-up rows of results, with every column, for the tests of reports and plots."""

import math

from cachecast.experiments.reports.show import table_output
from cachecast.experiments.storage.schema import GAPS, POINTS, SOLUTIONS
from cachecast.experiments.storage.table import Table
from cachecast.experiments.study.forms import network_forms

_SETTING = {
    "subfile_rates": [0.25, 0.25],
    "noise": [2.0, 1.0],
    "cache": 0.125,
    "scheme": "piggyback",
    "demand": [1, 2],
    "layering": "per-user",
    "use_row": True,
    "code": "polar",
    "blocklength": 1024,
    "list_size": 1,
    "power_constraint": "average",
    "error_event": "any",
    "sampling": "plain",
    "seed": 1,
    "asymptotic_power": 10.0,
    "lower_bound": 8.0,
    "owners": [1, 2],
}
BOUNDS = {"converse_power_db": 10.25, "converse_gap_db": 0.5}
UNANSWERED = dict.fromkeys(("gap_db", "gap_low_db", "gap_high_db")) | {"converged": False}
USERS = {
    "user_errors": [10, 30],
    "user_error_rate": [1e-3, 3e-3],
    "user_error_low": [5e-4, 2e-3],
    "user_error_high": [2e-3, 4e-3],
    "bit_error_rate": [2e-4, 0.0],
    "layer_powers": [9.0, 1.0],
}


def point(power_db, error_rate, **columns):
    """A point of 10,000 frames. Its asymptote is 10 dB."""
    errors = round(error_rate * 10_000)
    row = dict.fromkeys(POINTS) | _SETTING
    row |= {"power_db": power_db, "power": 10 ** (power_db / 10), "margin_db": power_db - 10}
    row |= {"frames": 10_000, "frame_errors": errors, "layer_errors": [[errors, 0], [1, 2]]}
    row |= {"error_rate": error_rate, "error_low": 0.8 * error_rate}
    return row | {"error_high": 1.2 * error_rate or 3.7e-4} | columns


def gap(gap_db, **columns):
    """A search that converged to 0.05 dB."""
    row = dict.fromkeys(GAPS) | _SETTING | {"target_error": 1e-3, "converged": True}
    row |= {"gap_db": gap_db, "gap_low_db": gap_db - 0.05, "gap_high_db": gap_db + 0.05}
    row |= {"gaussian_normal_gap_db": 0.6 * gap_db, "normal_gap_db": gap_db / 2} | columns
    power = row["asymptotic_power"] * 10 ** (gap_db / 10)
    return row | {"power": power, "power_db": 10 * math.log10(power)}


def solution(power_db, blocklength, **columns):
    """The least blocklength at this power, known to within 10."""
    row = dict.fromkeys(SOLUTIONS) | _SETTING | {"target_error": 1e-3, "converged": True}
    row |= {"power_db": power_db, "power": 10 ** (power_db / 10), "error_rate": 9e-4}
    row |= {"solved_for": "blocklength", "blocklength": blocklength, "answer": blocklength}
    return row | {"answer_low": blocklength - 10, "answer_high": blocklength} | columns


def table(rows):
    rows = [row | network_forms(tuple(row["subfile_rates"]), tuple(row["noise"])) for row in rows]
    if "gap_db" in rows[0]:
        return Table.from_rows(rows, GAPS, "gap")
    if "answer" in rows[0]:
        return Table.from_rows(rows, SOLUTIONS, "solution")
    return Table.from_rows(rows, POINTS, "point")


def report(rows, form="text", **flags):
    """What `show` prints."""
    return table_output(table(rows), form, **flags)


def words(text):
    return [line.split() for line in text.splitlines()]
