"""The table behind the construction of polar codes for lists, and the fit to it.

python -m fitting.list_design measure   writes list_design.csv, in about two minutes
python -m fitting.list_design fit       prints the fitted constants beside those in use

Each case is one layer at the power for a predicted error rate of 2e-2. One choice at a time is
moved from its default, and every variant decodes the same noise with the full list. The values
that are tried follow the constants in use, so a new table will differ a little from the last.
"""

import csv
import itertools
import math
import sys
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import brentq, brute

from cachecast.coding.polar.scl import construction
from cachecast.coding.polar.scl.codec import Attempt, ListPolarCodec
from cachecast.coding.polar.scl.construction import construct_for_list, distance_share, list_scores
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.coding.polar.scl.predictor import log_biorthogonal_error
from validation.insides import lone_layer, wrong_frames

TABLE = Path(__file__).with_name("list_design.csv")
CASE = ("blocklength", "bits", "levels", "list_size")
LOG_ERROR, FRAMES = math.log(2e-2), 12_288
#: A list is near ML if it makes fewer than this many times its errors.
NEAR_ML = 1.15
#: Blocklengths and bits, on BPSK and on 4-PAM.
BPSK = [(32, 16), (256, 16), (64, 32), (256, 32), (128, 64), (512, 64), (256, 128), (1024, 128)]
BPSK += [(256, 192), (512, 256), (1024, 512)]
PAM = [(64, 64), (128, 128), (128, 176), (256, 224), (512, 448)]


class Case:
    """One layer, with the errors of each code that could carry it."""

    def __init__(self, blocklength, bits, levels, size, is_biorthogonal=False):
        self.columns, self.levels, self.size = (blocklength, bits, levels, size), levels, size
        family = ListPolarFamily(size, levels, 0 if is_biorthogonal else None)
        (self.variant,) = family.variants(lone_layer(blocklength, bits, 0).shape, LOG_ERROR)

        def predicted(power_db):
            setting = lone_layer(blocklength, bits, power_db)
            if is_biorthogonal:
                return log_biorthogonal_error(bits, math.sqrt(blocklength * setting.power))
            return family.log_errors(setting, self.variant)[0]

        power_db = brentq(lambda db: predicted(db) - LOG_ERROR, -25, 25)
        self.setting, self._counts = lone_layer(blocklength, bits, power_db), {}

    def errors(self, share=None, discount=construction.LEVEL_DISCOUNT):
        share = distance_share(self.columns[1], self.size) if share is None else share

        def scores(setting, levels, listener, _):
            return list_scores(setting, levels, listener, share, discount)

        with patch.object(construction, "list_scores", scores):
            code = construct_for_list(self.setting, self.variant, self.size)
        # Neighbouring values often make the same code.
        if (key := code.positions.tobytes()) not in self._counts:
            codec = ListPolarCodec(code, self.setting, [[Attempt(self.size)]])
            self._counts[key] = int(wrong_frames(self.setting, codec, FRAMES).sum())
        return self._counts[key]


def measured_rows():
    for (blocklength, bits), size in itertools.product(BPSK, (2, 8, 32)):
        case = Case(blocklength, bits, 1, size)
        for share in np.round(np.array([0, 0.5, 1, 1.5, 2.2]) * distance_share(bits, size), 3):
            if share <= 1:
                yield *case.columns, "share", share, case.errors(share)
    for (blocklength, bits), size in itertools.product(PAM, (4, 16)):
        case = Case(blocklength, bits, 2, size)
        for discount in (0.6, 0.73, 0.86, 1.0, 1.15):
            yield *case.columns, "discount", discount, case.errors(discount=discount)
    for size, bits in itertools.product((2, 4, 8, 16), range(5, 12)):
        case = Case(1024, bits, 1, size, is_biorthogonal=True)
        yield *case.columns, "biorthogonal", 1, case.errors(share=1.0)


def measure():
    with TABLE.open("w", buffering=1) as file:
        for row in itertools.chain([(*CASE, "choice", "value", "errors")], measured_rows()):
            print(*row, sep=",", file=file)


def read_table(choice):
    """For each case, the values that were tried and their ln(errors)."""
    cases = defaultdict(list)
    for row in csv.DictReader(TABLE.read_text().splitlines()):
        if row["choice"] == choice:
            case = tuple(int(row[name]) for name in CASE)
            cases[case].append((float(row["value"]), math.log(int(row["errors"]))))
    return {case: np.array(points).T for case, points in cases.items()}


def fit_rule(choice, rule, ranges, in_use, spread=0.15):
    """Find the constants of `rule(case, constants)` with the fewest errors over all the cases."""
    table = read_table(choice)

    def excess(constants):
        """For each case, ln(errors) over its least. Values within 15% are averaged, for noise."""
        for case, (values, errors) in table.items():
            near = rule(case, constants) * np.linspace(1 - spread, 1 + spread, 7)
            yield np.interp(near, values, errors).mean() - errors.min()

    best = brute(lambda constants: sum(excess(np.atleast_1d(constants))), ranges, Ns=12)
    mean, worst = (math.expm1(f(list(excess(in_use)))) for f in (np.mean, np.max))
    print(f"{choice}: {best.round(2).tolist()}, in use {list(in_use)}")
    print(f"  over the best value in {len(table)} cases: mean {mean:+.0%}, worst {worst:+.0%}")


def fit():
    def share(case, constants):
        return distance_share(case[1], case[3], tuple(constants))

    fit_rule("share", share, [(0.3, 1.5), (0.05, 0.4), (0.2, 1.0)], construction.SHARE_RULE)
    fit_rule("discount", lambda _, values: values[0], [(0.6, 1.15)], [construction.LEVEL_DISCOUNT])

    # For each list size, the most bits at which the list is near ML on the Reed–Muller code.
    most = {}
    for (_, bits, _, size), (_, errors) in read_table("biorthogonal").items():
        if errors[0] < math.log(NEAR_ML * FRAMES) + LOG_ERROR:
            most[size] = bits + 0.5
    line = np.polynomial.polynomial.polyfit(np.log2(list(most)), list(most.values()), 1)
    print(f"biorthogonal: {line.round(1).tolist()}, in use {list(construction.BIORTHOGONAL_RULE)}")


if __name__ == "__main__":
    {"measure": measure, "fit": fit}[sys.argv[1]]()
