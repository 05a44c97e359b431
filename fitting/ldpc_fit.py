"""Fit the LDPC predictors' error curves to the tables of `ldpc_measure.py`.

    python -m fitting.ldpc_fit [5g] [baseline]

It rewrites the weights in coding/ldpc/, and prints how far the curves miss the SNR of codes that
were left out of the fit. New weights change the power allocation, and so need a new revision.
"""

import functools
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri

from cachecast.coding.ldpc.channel_quality import equivalent_channel, mean_bit_snr
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.coding.ldpc.predictor import (
    BlockPredictor,
    curve_terms,
    summarize_baseline,
    weights_path,
)
from fitting.ldpc_measure import later_layers, measured_row

#: Points with fewer errors, or a higher error rate, are left out.
FEWEST_ERRORS, HIGHEST_RATE = 5, 0.5
#: Pulls the weights towards a straight line of slope 1, where the table says little.
RIDGE = 2.0
FOLDS = 5


@functools.cache
def describe(fit, code):
    """A code's summary, its number of blocks, its levels, and ln of its floor on a channel."""
    if fit == "baseline":
        return summarize_baseline(*code), 1, 1, lambda channel: -np.inf
    blocklength, row_bits, column_bits, levels, iterations = code
    code = Segmentation(blocklength, row_bits + column_bits, levels)
    block = BlockPredictor(code, measured_row(code, row_bits), iterations)
    return block.summary, code.blocks, levels, block.log_floor


def read_points(fit):
    """A row for each point: its code's number, √(SNR/threshold), z, unknown bits and features."""
    table = np.loadtxt(
        Path(__file__).with_name(f"ldpc_curves_{fit}.csv"), delimiter=",", skiprows=1
    )
    points, numbers = [], {}
    for *columns, snr_db, frames, errors in table:
        code = tuple(map(int, columns[:5]))
        summary, blocks, levels, log_floor = describe(fit, code)
        rate = 1 - (1 - errors / frames) ** (1 / blocks)
        if errors >= FEWEST_ERRORS and rate <= HIGHEST_RATE:
            later = later_layers(*columns[5:] or (0, 0))
            snr, tail_gain = channel = equivalent_channel(levels, 10 ** (snr_db / 10), later, 1.0)
            # The curve stands for the errors that the floor leaves unexplained.
            rate = max(rate - np.exp(log_floor(channel)), rate / 4)
            ratio = (mean_bit_snr(levels, snr) / summary.threshold) ** 0.5
            features = summary.features_at(tail_gain)
            number = numbers.setdefault(code, len(numbers))
            points.append([number, ratio, -ndtri(rate), summary.unknown_bits, *features])
    return np.array(points)


def misses_db(weights, points):
    """The SNR at which the curves reach each point's error rate, over the point's own SNR."""
    _, ratio, z, unknown_bits = points.T[:4]
    a, b, c = curve_terms(weights @ points.T[4:], unknown_bits)
    return 20 * np.log10(np.maximum(a + b * z + c * np.maximum(z, 0) ** 2, 0.01) / ratio)


def fit_weights(points):
    start = np.zeros((4, points.shape[1] - 4))
    start[3, 0] = -2.5

    # Short codes differ from each other by more, in ways that no feature shows.
    ordinary_miss_db = 0.02 + 1.5 / np.sqrt(points[:, 3])

    def residuals(flat):
        misses = misses_db(flat.reshape(start.shape), points) / ordinary_miss_db
        return np.append(misses, RIDGE * (flat - start.ravel()))

    def jacobian(flat):
        """A miss depends on the weights only through their four sums. The first feature is 1."""
        weights, nudges = flat.reshape(start.shape), 1e-6 * np.eye(start.size)[:: start.shape[1]]
        misses = misses_db(weights, points)
        nudged = [misses_db(weights + nudge.reshape(start.shape), points) for nudge in nudges]
        slopes = (np.array(nudged) - misses) / 1e-6 / ordinary_miss_db
        by_weight = np.hstack([slope[:, np.newaxis] * points[:, 4:] for slope in slopes])
        return np.vstack([by_weight, RIDGE * np.eye(start.size)])

    # With this loss a large miss counts by its size, so that one odd code cannot bend the fit.
    found = least_squares(residuals, start.ravel(), jacobian, loss="soft_l1", ftol=1e-5)
    return found.x.reshape(start.shape)


def main():
    for fit in sys.argv[1:] or ("5g", "baseline"):
        points = read_points(fit)
        header = "Made by fitting/ldpc_fit.py. A row for each feature: shift, offset, slope, bend."
        np.savetxt(weights_path(fit), fit_weights(points).T, fmt="%8.4f", header=header)
        misses = np.empty(len(points))
        for fold in range(FOLDS):
            left_out = points[:, 0] % FOLDS == fold
            misses[left_out] = np.abs(misses_db(fit_weights(points[~left_out]), points[left_out]))
        print(f"{fit}: {len(set(points[:, 0]))} codes. Misses in dB, on codes left out of the fit:")
        for least, most in ((1, 23), (24, 199), (200, 999), (1000, 8448)):
            chosen = misses[(least <= points[:, 3]) & (points[:, 3] <= most)]
            median, most_points, worst = np.percentile(chosen, [50, 90, 100])
            print(
                f"  {least:4} to {most:4} unknown bits, {len(chosen):3} points: "
                f"median {median:.2f}, nine in ten under {most_points:.2f}, worst {worst:.2f}"
            )


if __name__ == "__main__":
    main()
