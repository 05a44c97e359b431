"""Fit the list predictor to the table of `list_measure.py`, and the CRC's length to the predictor.

    python -m fitting.list_fit

It prints the constants of scl/error_model.py and crc_policy.py beside those in use, and
how far the predictor misses the cases that were left out of the fit. The CRC's rule follows the
predictor in use, so run it again after changing that. New constants need a new revision.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, least_squares

from cachecast.coding.polar.scl.crc_policy import CRC_RULE, crc_terms
from cachecast.coding.polar.scl.error_model import FITTED, Fit, ListModel
from cachecast.coding.polar.scl.predictor import log_list_errors
from cachecast.phy.code_interface import Variant
from fitting.list_measure import LINKS, MODEL, read_table
from validation.insides import lone_layer

#: The model's own error, in ln(error rate), at a rate of 1e-2. It is twice that at 1e-8, and
#: twice that again at `FEW_BITS`, where a code's few lightest words decide its errors.
SCATTER, FEW_BITS = 0.18, 24
FOLDS = 4
CRC_ALLOWANCE_DB = 0.015
#: Each bit of the list halves the lost paths, and steepens their line by a quarter.
START = Fit((0, 0, 0), (-0.7, 0, 0, 0), (1, 0, 0.25, 0), (-2, 0, 0, 0, 1), 0)
BANDS = ((1e-4, 1.0), (3e-8, 1e-4), (0.0, 3e-8))


class Table:
    """The measured rows, as arrays."""

    def __init__(self):
        rows = read_table()
        self.models = [
            ListModel(*(int(row[name]) for name in MODEL[:-1]), float(row[MODEL[-1]]))
            for row in rows
        ]
        self.cases = np.unique([row["case"] for row in rows], return_inverse=True)[1]
        self.unions, self.rates, errors = (
            np.array([float(row[name]) for row in rows])
            for name in ("log_union", "error_rate", "errors")
        )
        scatter = SCATTER * np.sqrt(np.maximum(np.log10(self.rates) / -2, 1))
        scatter *= [1 + FEW_BITS / model.bits for model in self.models]
        self.deviations = np.sqrt(scatter**2 + 1 / errors)

    def predicted(self, constants):
        pairs = zip(self.models, self.unions.tolist(), strict=True)
        return np.exp([replace(model, fit=constants).log_error(union) for model, union in pairs])


def unpacked(values):
    *groups, last = np.split(values, np.cumsum([len(group) for group in FITTED[:-1]]))
    return Fit(*(tuple(group.tolist()) for group in groups), float(last[0]))


def fit_predictor(table, chosen):
    def residuals(values):
        # The deviance of a gamma law. Fitting logarithms would read low from rows of few runs.
        ratios = table.rates / table.predicted(unpacked(values))
        deviances = np.sqrt(2 * np.maximum(ratios - 1 - np.log(ratios), 0))
        return (np.sign(ratios - 1) * deviances / table.deviations)[chosen]

    found = least_squares(residuals, np.hstack(START), loss="soft_l1", f_scale=2, ftol=1e-7)
    return unpacked(found.x.round(3))


def print_misses(table):
    predicted = np.empty(len(table.rates))
    for fold in range(FOLDS):
        left_out = table.cases % FOLDS == fold
        predicted[left_out] = table.predicted(fit_predictor(table, ~left_out))[left_out]
    predicted, measured = (np.bincount(table.cases, rates) for rates in (predicted, table.rates))
    most_bits = np.zeros(len(measured))
    np.maximum.at(most_bits, table.cases, [model.bits for model in table.models])
    print("Predicted over measured error rates, in cases left out of the fit:")
    for is_short, (low, high) in itertools.product((False, True), BANDS):
        chosen = ((most_bits <= FEW_BITS) == is_short) & (low < measured) & (measured <= high)
        points = np.percentile((predicted / measured)[chosen], [0, 10, 50, 90, 100]).round(2)
        print(
            f"  {'up to' if is_short else 'over'} {FEW_BITS} bits, {low:g} to {high:g}, "
            f"{chosen.sum()} cases: least, 10%, median, 90% and most {points.tolist()}"
        )


def predicted_power_db(blocklength, bits, size, log_error, crc_bits):
    variant = Variant(bits // blocklength + 1, crc_bits)

    def excess(power_db):
        layer = lone_layer(blocklength, bits, power_db)
        return log_list_errors(layer, variant, size)[0] - log_error

    return brentq(excess, -25, 30, xtol=1e-4)


def fit_crc_rule():
    """By least squares, over the single links for which the predictor holds."""
    terms, curves, links = [], [], [link for link in LINKS if link[1] > FEW_BITS]
    for (n, bits), size, error in itertools.product(links, (2, 8, 32, 128), (1e-2, 1e-5, 1e-9)):
        lengths = range(min(32, (n * (bits // n + 1) - bits) // 2) + 1)
        curve = np.array([predicted_power_db(n, bits, size, math.log(error), c) for c in lengths])
        terms.append(crc_terms(bits, size, math.log(error)))
        curves.append(curve - curve.min())
    longest = [np.flatnonzero(curve <= CRC_ALLOWANCE_DB).max() for curve in curves]
    rule = np.linalg.lstsq(terms, longest)[0].round(3)
    print(f"CRC_RULE: {tuple(rule.tolist())}\n  in use: {CRC_RULE}")
    pairs = zip(np.array(terms) @ rule, curves, strict=True)
    losses = [np.interp(length, range(len(curve)), curve) for length, curve in pairs]
    print(f"  over the best length: mean {np.mean(losses):.2f} dB, most {max(losses):.2f} dB")


def main():
    table = Table()
    print(f"{len(table.rates)} rows of {table.cases.max() + 1} cases")
    print(f"FITTED: {fit_predictor(table, slice(None))}\nin use: {FITTED}")
    print_misses(table)
    fit_crc_rule()


if __name__ == "__main__":
    main()
