"""Measure the error rates of many random LDPC codes, to which `ldpc_fit.py` fits the predictors.

    python -m fitting.ldpc_measure 5g > fitting/ldpc_curves_5g.csv
    python -m fitting.ldpc_measure baseline > fitting/ldpc_curves_baseline.csv

Each code is one layer with one listener, who knows the row. Blocks that are decoded by trying every
word need no curve, and are left out. The two take some 15 minutes in all.
A rerun will not repeat the counts of the baseline or of the first 330 5G codes: they come from
another noise generator, and from a box-plus that needs up to 0.03 dB more power than the decoder's.
"""

import argparse
import functools
import itertools
import math
from dataclasses import astuple

import numpy as np
from scipy.optimize import brentq

from cachecast.coding.ldpc.baseline import parity_checks
from cachecast.coding.ldpc.channel_quality import equivalent_channel
from cachecast.coding.ldpc.decoder import EXHAUSTIVE_BITS, LLR_UNIT, SparseRows, decode
from cachecast.coding.ldpc.family import NrLdpcCodec, NrLdpcFamily
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.coding.ldpc.predictor import summarize_baseline
from cachecast.coding.ldpc.row_placement import row_placements
from cachecast.coding.ldpc.threshold import threshold_snr
from cachecast.phy.broadcast import LayerShape, Listener
from cachecast.phy.channel.gaussian import GaussianChannel
from cachecast.phy.code_interface import Interferer, LayerSetting
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.tile import TILE, aligned_zeros

CODES = {"5g": 700, "baseline": 120}
#: The numbers from which the 5G codes are short and of low rate, as the last layers of a plan are;
#: lie under later layers, as the first do; take the small lifting sizes in turn; and hold a few
#: whole bytes at a low rate.
FIRST_SHORT, FIRST_UNDER_LAYERS, FIRST_SMALL_LIFTING, FIRST_OF_BYTES = 250, 330, 450, 640
BASELINE_ITERATIONS = 25
ENOUGH_ERRORS = 60
#: A point stops after this many codeword bits, and a curve at a point with fewer errors than this.
MAX_BITS, FEW_ERRORS = 10**8, 20


def random_code(rng):
    """The shape, levels and iterations of a code that the family can build."""
    while True:
        bits = round(2 ** rng.uniform(*((0, 5) if rng.random() < 0.15 else (5, 13.04))))
        levels = int(rng.choice([1, 2, 3, 4], p=[0.6, 0.25, 0.1, 0.05]))
        is_repeated = levels == 1 and rng.random() < 0.25
        code_rate = rng.uniform(
            *((0.05, 0.25) if is_repeated else (0.2 + 0.1 * (levels > 1), 0.95))
        )
        row = int(bits * rng.uniform(0, 0.85) ** 1.5) if rng.random() < 0.5 else 0
        shape = LayerShape(math.ceil(bits / code_rate / levels), row, bits - row)
        iterations = int(rng.choice([4, 7, 10, 20, 30, 50, 50, 50, 100]))
        try:
            NrLdpcFamily(iterations, levels).variants(shape, 0.0)
        except Impossible:
            continue
        return shape, levels, iterations


def random_short_code(rng):
    """The shape, levels and iterations of a code of up to 64 bits, at a low rate."""
    bits = round(2 ** rng.uniform(0, 6))
    row = int(bits * rng.uniform(0, 0.5)) if rng.random() < 0.3 else 0
    blocklength = math.ceil(max(bits, 6) / rng.uniform(0.03, 0.3))
    return LayerShape(blocklength, row, bits - row), 1, int(rng.choice([10, 20, 50, 50, 50]))


def random_first_layer(rng):
    """The shape, levels and iterations of a code of middling length and rate."""
    bits, levels = round(2 ** rng.uniform(5, 11.5)), int(rng.choice([1, 2, 3], p=[0.45, 0.45, 0.1]))
    row = int(bits * rng.uniform(0, 0.25)) if rng.random() < 0.5 else 0
    blocklength = math.ceil(bits / rng.uniform(0.12 + 0.1 * levels, 0.75) / levels)
    return LayerShape(blocklength, row, bits - row), levels, int(rng.choice([20, 50, 50]))


def random_small_lifting(rng, turn):
    """The same of a code of each size up to 24 bits in turn, or else of a lifting size up to 24."""
    bits = turn // 2 % 24 + 1 if turn % 2 else 6 * (turn // 2 % 20 + 4) + int(rng.integers(1, 7))
    row = int(bits * rng.uniform(0, 0.35)) if rng.random() < 0.3 else 0
    blocklength = math.ceil(max(bits, 6) / 2 ** rng.uniform(-4, -0.7))
    return LayerShape(blocklength, row, bits - row), 1, int(rng.choice([20, 50, 50, 50]))


def numbered_code(number):
    """The shape, levels and iterations; then the two arguments of `later_layers`."""
    rng = np.random.default_rng(number)
    if number >= FIRST_OF_BYTES:
        bits = 8 * (number % 6 + 1)
        row = int(bits * rng.uniform(0.1, 0.3)) if rng.random() < 0.3 else 0
        return LayerShape(math.ceil(bits * rng.uniform(5, 12)), row, bits - row), 1, 50, 0, 0
    if number >= FIRST_SMALL_LIFTING:
        return *random_small_lifting(rng, number - FIRST_SMALL_LIFTING), 0, 0
    if number >= FIRST_UNDER_LAYERS:
        code = random_first_layer(rng)
        return *code, round(10 ** rng.uniform(-0.2, 1.3), 2), round(rng.uniform(0.05, 0.4), 2)
    return *(random_code if number < FIRST_SHORT else random_short_code)(rng), 0, 0


def later_layers(power, ratio):
    """The amplitudes of three BPSK layers, each with `ratio` times the power of the one before."""
    return np.sqrt(power * ratio ** np.arange(3 if power else 0))


@functools.cache
def measured_row(code, row_bits):
    """The place of the row in the table's codes: that of the lowest threshold at 30 iterations."""
    places = row_placements(code, row_bits, against_floor=False)
    return min(places, key=lambda known: threshold_snr(code, known, 30))


def fixed_point(llrs):
    """LLRs as the decoder takes them."""
    return np.rint(np.clip(llrs, -1000, 1000) * LLR_UNIT).astype(np.int16)


def count_errors(wrong_frames, tiles, most_frames):
    """The frames sent and those in error. `wrong_frames(first_tile)` gives a mask for each tile."""
    frames = errors = 0
    while errors < ENOUGH_ERRORS and frames < most_frames:
        errors += int(np.bitwise_count(wrong_frames(frames // TILE)).sum())
        frames += tiles * TILE
    return frames, errors


def measure(shape, levels, iterations, later, snr, seed):
    """The counts of a 5G code at P/ν = `snr`, under BPSK layers of the amplitudes `later`."""
    layers = tuple(Interferer(amplitude**2, (amplitude,)) for amplitude in later)
    setting = LayerSetting(shape, snr, (Listener(1.0, True),), layers)
    known = measured_row(Segmentation(shape.blocklength, shape.bits, levels), shape.row_bits)
    codec = NrLdpcCodec(setting, levels, iterations, known)
    length = max(codec.segmentation.block.length * codec.segmentation.blocks, shape.blocklength)
    tiles, channel = max(1, 4096 // length), GaussianChannel((1.0,), seed)
    rng = np.random.default_rng(seed)
    message = rng.integers(0, 2**32, (tiles, shape.bits), np.uint32)
    signal, received = (aligned_zeros(np.float32, tiles, shape.blocklength, TILE) for _ in range(2))
    codec.superpose(message, math.sqrt(snr), signal, clear=True)
    decoded = message.copy()
    # Every sum of the later layers' symbols. Their number divides 256.
    sums = np.array(
        [np.sum(signs) for signs in itertools.product(*zip(later, -later, strict=True))]
    )
    sums = np.resize(sums, 256).astype(np.float32)

    def wrong_frames(first_tile):
        channel.carry(0, first_tile, signal, received)
        if len(later):
            received[:] += sums.take(rng.integers(0, 256, received.shape, np.uint8))
        codec.decode(0, received, decoded)
        return np.bitwise_or.reduce(decoded ^ message, axis=1)

    return count_errors(wrong_frames, tiles, MAX_BITS / length / (4 if len(later) else 1))


def measure_baseline(matrix, snr, seed):
    """The counts of the baseline's all-zero word as BPSK.

    CommPy would take hours, so our decoder stands in, with half as many iterations, since a layered
    iteration does the work of two flooding ones. `validation/ldpc.py` checks the result on CommPy.
    """
    checks = SparseRows.stack([np.flatnonzero(row)[np.newaxis] for row in matrix])
    length = matrix.shape[1]
    tiles, channel = max(1, 4096 // length), GaussianChannel((4 * snr,), seed)
    means, llrs = (aligned_zeros(np.float32, tiles, length, TILE) for _ in range(2))
    means += 2 * snr
    decided = np.zeros((tiles, length), np.uint32)

    def wrong_frames(first_tile):
        channel.carry(0, first_tile, means, llrs)
        decode(checks, BASELINE_ITERATIONS, fixed_point(llrs), decided)
        return np.bitwise_or.reduce(decided[:, len(matrix) :], axis=1)

    return count_errors(wrong_frames, tiles, MAX_BITS / 4 / length)


def print_curve(number, code, counts_at, threshold, bits, widening_db):
    """Print the counts at rising SNRs, from the threshold until the errors run out."""
    step_db = min(0.05 + 7 / math.sqrt(bits), 1.5) + widening_db
    first_db = 10 * math.log10(threshold) - 4 * (bits < 16)
    for step in range(12):
        snr_db = round(first_db + step * step_db, 2)
        frames, errors = counts_at(10 ** (snr_db / 10), 100 * number + step)
        print(*code, snr_db, frames, errors, sep=",", flush=True)
        if errors < FEW_ERRORS:
            break


def power_under(later, levels, snr):
    """The power that under the later layers is worth the SNR `snr` without them."""
    if not len(later):
        return snr
    return brentq(lambda p: equivalent_channel(levels, p, later, 1.0).snr - snr, snr / 2, 100 * snr)


def curves_of_5g(numbers):
    columns = "blocklength,row_bits,column_bits,levels,iterations,later_power,later_ratio"
    print(f"{columns},snr_db,frames,errors")
    for number in numbers:
        shape, levels, iterations, *layers = numbered_code(number)
        if shape.column_bits <= EXHAUSTIVE_BITS:
            continue
        code, later = Segmentation(shape.blocklength, shape.bits, levels), later_layers(*layers)
        threshold = threshold_snr(code, measured_row(code, shape.row_bits), iterations)
        counts_at = functools.partial(measure, shape, levels, iterations, later)
        columns = *astuple(shape), levels, iterations, *layers
        first = power_under(later, levels, threshold)
        # Later layers make a curve steeper.
        widening_db = -2 / math.sqrt(shape.column_bits) if len(later) else 1.2 / iterations
        print_curve(number, columns, counts_at, first, shape.column_bits, widening_db)


def curves_of_baseline(numbers):
    print("length,bits,snr_db,frames,errors")
    for number in numbers:
        rng = np.random.default_rng(number)
        length = round(2 ** rng.uniform(5, 13))
        bits = min(max(round(length * (0.035 + 0.95 * rng.beta(0.7, 0.7))), 2), length - 2)
        counts_at = functools.partial(measure_baseline, parity_checks(length, bits, rng))
        threshold = summarize_baseline(length, bits).threshold
        print_curve(number, (length, bits), counts_at, 1.1 * threshold, bits, 0.15)


def main():
    parser = argparse.ArgumentParser(description="Print measured curves as CSV.")
    parser.add_argument("code", choices=CODES)
    parser.add_argument("--codes", type=int, help="how many codes to measure")
    parser.add_argument("--first", type=int, default=0, help="how many of them to skip")
    arguments = parser.parse_args()
    curves = curves_of_5g if arguments.code == "5g" else curves_of_baseline
    curves(range(arguments.first, arguments.codes or CODES[arguments.code]))


if __name__ == "__main__":
    main()
