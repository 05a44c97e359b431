"""What the validations share: their command line, and bounds that follow from a sample's size.

Each script has parts, and runs those that are named, or else all of them:

    python -m validation.polar [PART]... [--only TEXT] [--quick]

Every line that it prints for a check begins with "ok" or "FAIL". The status is 1 if any fails.
"""

import argparse
import math
import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

#: A measurement may stray by this many standard errors. One right result in 16,000 goes further.
DEVIATIONS = 4
#: Half the width of a 95% interval, in standard errors.
_HALF_WIDTH = 1.96
#: The chance that intervals which cover 95 times in 100 fail the check of their coverage.
_COVERAGE_FALSE_ALARM = 0.002


class Rate(NamedTuple):
    """An error rate, and its relative standard error."""

    value: float
    spread: float

    @classmethod
    def of_errors(cls, value, errors):
        """A rate that rests on so many errors, or effective errors."""
        return cls(value, errors**-0.5 if errors else math.inf)

    @classmethod
    def of_row(cls, row):
        """The rate of a point, with the standard error that its interval implies."""
        if not row["error_low"]:
            return cls(row["error_rate"], math.inf)
        width = math.log(row["error_high"] / row["error_low"])
        return cls(row["error_rate"], width / (2 * _HALF_WIDTH))

    def __str__(self):
        return f"{self.value:.2e} ±{_HALF_WIDTH * self.spread:.0%}"


def gap_slack_db(row):
    """How far a measured gap may stray from the true one."""
    return DEVIATIONS * (row["gap_high_db"] - row["gap_low_db"]) / (2 * _HALF_WIDTH)


@dataclass
class Checks:
    """Prints each check, and counts those that fail. Every part is given one."""

    quick: bool = False
    only: str = ""
    made: int = 0
    failed: int = 0

    def size(self, full, quick):
        """A sample size or a setting, and what stands for it in a quick run."""
        return quick if self.quick else full

    def cases(self, cases):
        """The names and values of the cases to run. A quick run takes only the first."""
        chosen = [(name, case) for name, case in cases.items() if self.only in name]
        return chosen[:1] if self.quick else chosen

    def require(self, holds, text):
        self.made += 1
        self.failed += not holds
        print("ok  " if holds else "FAIL", text, flush=True)

    def same_rate(self, name, ours, reference, factor=1.0):
        """Two independent `Rate`s agree, or differ by no more than `factor`."""
        allowed = math.log(factor) + DEVIATIONS * math.hypot(ours.spread, reference.spread)
        holds = allowed < math.inf and abs(math.log(ours.value / reference.value)) <= allowed
        self.require(holds, f"{name}: {ours}, against {reference}")

    def same_frames(self, name, ours, twins, share):
        """Two decoders' errors on the same frames differ by no more than this `share` of them.

        `ours` and `twins` are counts for each frame, or for each batch. If neither decoder is the
        better, each difference is as likely to have either sign, which gives the standard error.
        """
        differences, errors = np.subtract(ours, twins, dtype=int), int(np.sum(twins))
        allowed = share * errors + DEVIATIONS * math.sqrt(differences @ differences)
        added, saved = differences.clip(min=0).sum(), -differences.clip(max=0).sum()
        holds = errors > 0 and abs(added - saved) <= allowed
        self.require(holds, f"{name}: {errors} errors, {added} added and {saved} saved")

    def gap(self, name, row, predictor_db):
        """A search converged, is not under its converse, and is this near its prediction."""
        name = f"{name}, n = {row['blocklength']}, error {row['target_error']:g}"
        if not row["converged"]:
            self.require(False, f"{name}: the search ended with {row['stop_reason']}")
            return
        gap_db, predicted_db, slack_db = row["gap_db"], row["predicted_gap_db"], gap_slack_db(row)
        is_possible = row["converse_gap_db"] is None or gap_db + slack_db >= row["converse_gap_db"]
        self.require(
            is_possible and abs(gap_db - predicted_db) <= predictor_db + slack_db,
            f"{name}: gap {gap_db:.2f} dB ({row['gap_low_db']:.2f} to {row['gap_high_db']:.2f}), "
            f"predicted {predicted_db:.2f}" + ("" if row["trusted"] else ", not trusted"),
        )

    def coverage(self, name, intervals, truth):
        """As many of these 95% intervals hold the truth as the binomial law asks."""
        covered = sum(low <= truth <= high for low, high in intervals)
        least = binom.ppf(_COVERAGE_FALSE_ALARM, len(intervals), 0.95)
        self.require(covered >= least, f"{name}: {covered} of {len(intervals)} cover {truth:.4g}")


def main(description, *parts):
    """Run the parts that the command line names, and exit."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(named))
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="the cases with this in the name"
    )
    parser.add_argument("--quick", action="store_true", help="one small case of each part")
    arguments = parser.parse_args()
    for unknown in set(arguments.parts) - set(named):
        parser.error(f"{unknown} is not a part; choose from {', '.join(named)}")
    checks = Checks(arguments.quick, arguments.only)
    for name in arguments.parts or named:
        print(f"{name}: {named[name].__doc__.splitlines()[0]}", flush=True)
        named[name](checks)
    if not checks.made:
        parser.error(f"no case has {arguments.only!r} in its name")
    print(f"{checks.failed} of {checks.made} checks failed")
    sys.exit(1 if checks.failed else 0)
