"""The table behind the constants for dynamic frozen bits and for shaping, and the fit to it.

python -m fitting.list_dynamic measure   writes list_dynamic.csv, in about a minute
python -m fitting.list_dynamic fit       prints the fitted constants beside those in use

Each case is one layer, at the power at which the same layer with a CRC is predicted to have the
case's error rate before any factor is applied. If it has a row, the errors are those of the next
listener, whose noise gives it that rate too. The `rule` counts from 1 through `RULES`,
and 0 stands for the code with a CRC.
"""

import csv
import math
import sys
from pathlib import Path
from statistics import geometric_mean, median
from unittest.mock import patch

from scipy.optimize import brentq

from cachecast.coding.polar.scl import construction, predictor
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.code_interface import LayerSetting
from validation.insides import wrong_frames

TABLE = Path(__file__).with_name("list_dynamic.csv")
CASE = ("blocklength", "row_bits", "column_bits", "levels", "list_size", "shaped", "error_rate")
RULES, ERRORS = [(0.4, 0.0), (5.0, 12.0), (1.0, 12.0)], 200
SHORT = [(17, 8, 24, 3), (32, 0, 26, 1), (42, 8, 56, 2), (64, 0, 16, 1), (64, 8, 40, 1)]
SHORT += [(64, 0, 110, 2), (128, 0, 64, 1), (128, 16, 96, 1)]
LONG = [(256, 0, 32, 1), (256, 32, 96, 1), (600, 0, 300, 1), (1024, 0, 128, 1), (1024, 128, 384, 1)]
PAM = [(64, 0, 64, 2, 32), (256, 0, 160, 2, 8), (256, 32, 192, 2, 32), (256, 0, 512, 3, 8)]
PAM += [(600, 0, 750, 2, 8), (1024, 128, 768, 2, 32)]
CASES = [
    (*layer, *rest) for layer in SHORT for rest in [(2, 0, 1e-3), (8, 0, 2e-4), (128, 0, 1e-2)]
]
CASES += [(*layer, *rest) for layer in LONG for rest in [(8, 0, 2e-3), (32, 0, 1e-2)]]
CASES += [(*case, shaped, 1e-2) for case in PAM for shaped in (0, 1)]


def measured_rows(blocklength, row_bits, column_bits, levels, size, shaped, rate):
    """The power in dB, and then each rule with its errors."""
    family = ListPolarFamily(size, levels, shaping=bool(shaped))
    shape = LayerShape(blocklength, row_bits, column_bits)
    variant = family.variants(shape, math.log(rate))[-1]
    log_rate = math.log(rate * (predictor.SHAPING_FACTOR if shaped else 1))

    def layer(power_db, next_noise=1.0):
        listeners = Listener(1.0, True), Listener(next_noise, False)
        return LayerSetting(shape, 10 ** (power_db / 10), listeners[0 if row_bits else 1 :])

    power_db = brentq(lambda db: family.log_errors(layer(db), variant)[0] - log_rate, -25, 25)
    noise = brentq(lambda x: family.log_errors(layer(power_db, x), variant)[-1] - log_rate, 0.1, 2)
    setting = layer(power_db, noise)
    for number, rule in enumerate([None, *RULES]):
        with patch.object(construction, "LOSS_RULE", rule):
            family = ListPolarFamily(size, levels, dynamic=number > 0)
            codec = family.build(setting, variant, layer=0, seed=0)
        yield round(power_db, 3), number, wrong_frames(setting, codec, round(ERRORS / rate)).sum()


def measure():
    with TABLE.open("w", buffering=1) as file:
        print(*CASE, "power_db", "rule", "errors", sep=",", file=file)
        for case in CASES:
            for row in measured_rows(*case):
                print(*case, *row, sep=",", file=file)


def fit():
    rows = list(csv.DictReader(TABLE.read_text().splitlines()))

    def errors(rule, shaped="0", cases=CASES):
        """Measured over predicted errors, in each of these cases that is `shaped` or not."""
        chosen = (row for row in rows if (int(row["rule"]), row["shaped"]) == (rule, shaped))
        return [
            max(int(row["errors"]), 1) / ERRORS
            for row in chosen
            if tuple(float(row[name]) for name in CASE) in cases
        ]

    for number, rule in enumerate(RULES, 1):
        ratios = [ours / crcs for ours, crcs in zip(errors(number), errors(0), strict=True)]
        print(
            f"rule {rule}: {geometric_mean(ratios):.2f} times the errors with a CRC, "
            f"and at most {max(ratios):.2f} times"
        )
    used, pam = RULES.index(construction.LOSS_RULE) + 1, CASES[-2 * len(PAM) :]
    print(f"  in use {construction.LOSS_RULE}")
    # A few short codes are far better than predicted, and would sway a mean.
    print(f"dynamic: {median(errors(used)):.2f}, in use {predictor.DYNAMIC_FACTOR}")
    shaped, plain = (geometric_mean(errors(0, s, pam) + errors(used, s, pam)) for s in "10")
    print(f"shaping: {shaped / plain:.2f}, in use {predictor.SHAPING_FACTOR}")


if __name__ == "__main__":
    {"measure": measure, "fit": fit}[sys.argv[1]]()
