"""The table behind the constants for dynamic frozen bits and for shaping, and the fit to it.

python -m fitting.list_dynamic measure   writes list_dynamic.csv, in about a minute
python -m fitting.list_dynamic fit       prints the fitted constants beside those in use

Each case is one layer, at the power at which the same layer with a CRC is predicted to have the
case's error rate before any factor is applied. A `share` of 0 stands for the code with a CRC.
"""

import csv
import math
import sys
from pathlib import Path
from statistics import geometric_mean
from unittest.mock import patch

from scipy.optimize import brentq

from cachecast.coding.polar.scl import construction, predictor
from cachecast.coding.polar.scl.family import ListPolarFamily
from validation.insides import lone_layer, wrong_frames

TABLE = Path(__file__).with_name("list_dynamic.csv")
CASE = ("blocklength", "bits", "levels", "list_size", "shaped", "error_rate")
SHARES, ERRORS = (0.01, 0.03, 0.1), 200
BPSK = [(64, 16, 32, 2e-3), (128, 64, 8, 2e-2), (128, 64, 128, 2e-2), (256, 32, 32, 2e-3)]
BPSK += [(256, 96, 32, 2e-3), (1024, 128, 32, 2e-2), (1024, 384, 8, 2e-2), (1024, 384, 32, 2e-2)]
PAM = [(64, 64, 2, 32), (256, 160, 2, 8), (256, 224, 2, 32), (256, 512, 3, 8), (600, 750, 2, 8)]
PAM += [(1024, 896, 2, 32)]
CASES = [(n, bits, 1, size, 0, rate) for n, bits, size, rate in BPSK]
CASES += [(*case, shaped, 2e-2) for case in PAM for shaped in (0, 1)]


def measured_rows(blocklength, bits, levels, size, shaped, rate):
    """The power in dB, and then each share with its errors."""
    family = ListPolarFamily(size, levels, shaping=bool(shaped))
    variant = family.variants(lone_layer(blocklength, bits, 0).shape, math.log(rate))[-1]
    log_rate = math.log(rate * (predictor.SHAPING_FACTOR if shaped else 1))
    power_db = brentq(
        lambda db: family.log_errors(lone_layer(blocklength, bits, db), variant)[0] - log_rate,
        -25,
        25,
    )
    setting = lone_layer(blocklength, bits, power_db)
    for share in (0, *SHARES):
        with patch.object(construction, "COMPETITORS_SHARE", share):
            family = ListPolarFamily(size, levels, dynamic=share > 0)
            codec = family.build(setting, variant, layer=0, seed=0)
        yield round(power_db, 3), share, wrong_frames(setting, codec, round(ERRORS / rate)).sum()


def measure():
    with TABLE.open("w", buffering=1) as file:
        print(*CASE, "power_db", "share", "errors", sep=",", file=file)
        for case in CASES:
            for row in measured_rows(*case):
                print(*case, *row, sep=",", file=file)


def fit():
    rows = list(csv.DictReader(TABLE.read_text().splitlines()))

    def ratio(share, shaped):
        """Measured over predicted errors, in the mean over the cases."""
        chosen = (row for row in rows if (float(row["share"]), row["shaped"]) == (share, shaped))
        return geometric_mean(int(row["errors"]) / ERRORS for row in chosen)

    used = construction.COMPETITORS_SHARE
    print(f"errors by share: { {share: round(ratio(share, '0'), 2) for share in SHARES} }")
    print(f"  in use {used}")
    print(f"dynamic: {ratio(used, '0'):.2f}, in use {predictor.DYNAMIC_FACTOR}")
    shaping = math.sqrt(ratio(0, "1") * ratio(used, "1") / ratio(0, "0") / ratio(used, "0"))
    print(f"shaping: {shaping:.2f}, in use {predictor.SHAPING_FACTOR}")


if __name__ == "__main__":
    {"measure": measure, "fit": fit}[sys.argv[1]]()
