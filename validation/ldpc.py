"""The LDPC codes against published error rates, against CommPy and against their predictors.

python -m validation.ldpc [PART]...

The parts are published, deep, sum_product, gaps, rare_gaps, row, long_gap and baseline.
"""

import functools
import sys

import numpy as np
from scipy.optimize import brentq

import cachecast
from cachecast.coding.ldpc.channel_quality import bpsk_snr, mean_bit_snr
from cachecast.coding.ldpc.decoder import decode
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.coding.ldpc.row_placement import row_positions
from cachecast.coding.ldpc.threshold import threshold_snr
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.constellation import pam_amplitudes
from cachecast.phy.kernels.tile import TILE, aligned_zeros
from fitting.ldpc_measure import power_under

THREE_USER = {"subfile_rates": [0.25] * 3, "noise": [2, 1, 0.5], "cache": 0.125}
#: The power that it needs as n grows without bound.
THREE_USER_POWER = 7.5556
FIGURE_4 = {"subfile_rates": [1 / 16] * 5, "noise": [2, 1.6, 1.2, 0.8, 0.4], "cache": 1 / 32}
SETTINGS = {
    "one link": {"subfile_rates": [0.5], "noise": [1]},
    "three-user": THREE_USER,
    "figure 4": FIGURE_4,
    "figure 3": FIGURE_4 | {"noise": [2, 1.8, 1.6, 1.4, 1.2]},
}
#: Frame error rates of rate 1/2 by Eb/N0 in dB. aff3ct/error_rate_references gives these two, for
#: layered sum-product with 10 iterations, each point from about 100 errors.
AFF3CT_1024 = {1.25: 2.46e-1, 1.5: 7.38e-2, 1.75: 2.02e-2, 2.0: 3.65e-3, 2.25: 6.28e-4}
AFF3CT_1024 |= {2.5: 7.50e-5, 2.75: 1.03e-5, 3.0: 2.21e-6}
AFF3CT_40 = {3.0: 7.54e-2, 4.0: 1.97e-2, 5.0: 2.87e-3, 6.0: 4.96e-4}
#: It has a second run of the short code, with the same decoder across frames.
AFF3CT_40_AGAIN = {3.0: 9.76e-2, 4.0: 1.47e-2, 5.0: 3.36e-3, 6.0: 4.96e-4}
#: Sionna's tutorials give this one, for 40 iterations of flooding.
SIONNA_1024 = {1.6: 1.06e-2, 2.0: 4.55e-4}


def compare(curve, ebn0_dbs, errors, **keys):
    """Print our error rates, and how much more power we need than the published curve."""
    link = cachecast.Study(**SETTINGS["one link"], code="ldpc-5g", levels=1, **keys)
    slopes = np.gradient(np.log(list(curve.values())), list(curve))
    for ebn0_db in ebn0_dbs:
        # At rate 1/2, Eb/N0 is the power.
        study = link.replace(power_db=ebn0_db, max_errors=errors, max_frames=10**8)
        (row,) = cachecast.run(study, workers=1).points.rows()
        loss_db = np.log(curve[ebn0_db] / row["error_rate"]) / slopes[list(curve).index(ebn0_db)]
        print(
            f"{keys}, {ebn0_db} dB: {row['error_rate']:.2e} from {row['frame_errors']} errors, "
            f"published {curve[ebn0_db]:.2e}, {loss_db:+.2f} dB",
            flush=True,
        )


def published():
    compare(AFF3CT_1024, [1.5, 2.0], 1000, blocklength=1024, iterations=10)
    compare(AFF3CT_1024, [2.5], 100, blocklength=1024, iterations=10)
    for curve in (AFF3CT_40, AFF3CT_40_AGAIN):
        compare(curve, [4.0, 5.0], 2000, blocklength=40, iterations=10)
    # A layered iteration does about the work of two flooding ones.
    for iterations in (40, 20):
        compare(SIONNA_1024, [1.6, 2.0], 200, blocklength=1024, iterations=iterations)


def deep():
    compare(AFF3CT_1024, [3.0], 40, blocklength=1024, iterations=10)


def exact_decisions(checks, llrs, iterations):
    """Layered sum-product in float64 on ``[length, frames]``, without stopping early."""
    beliefs, rows = llrs.copy(), np.split(checks.positions, checks.starts[1:-1])
    messages = [np.zeros((len(row), llrs.shape[1])) for row in rows]
    for row, message in list(zip(rows, messages, strict=True)) * iterations:
        received = beliefs[row] - message
        factors = np.tanh(received / 2)
        factors[factors == 0] = 1e-30
        message[:] = 2 * np.arctanh(np.clip(factors.prod(axis=0) / factors, -1 + 1e-11, 1 - 1e-11))
        beliefs[row] = received + message
    return beliefs < 0


def sum_product():
    """The (40, 20) code at 5 dB: our decoder and exact sum-product, on the same frames."""
    block, snr, frames = Segmentation(40, 20, 1).block, 10**0.5, 2**17
    checks, llrs = block.parity_checks(np.zeros(0, int)), np.zeros((block.length, frames))
    llrs[block.rate_matching()] = np.random.default_rng(0).normal(
        2 * snr, 2 * snr**0.5, (40, frames)
    )
    tiles = aligned_zeros(np.float32, frames // TILE, block.length, TILE)
    tiles[:] = llrs.reshape(block.length, -1, TILE).transpose(1, 0, 2)
    decided = np.zeros((len(tiles), block.bits), np.uint32)
    decode(checks, 10, tiles, decided)
    ours = np.bitwise_count(np.bitwise_or.reduce(decided, axis=1)).sum()
    exact = exact_decisions(checks, llrs, 10)[: block.bits].any(axis=0).sum()
    print(f"errors in {frames} frames: ours {ours}, exact sum-product {exact}")


def print_gaps(name, code="ldpc-5g", **keys):
    for row in cachecast.gap(cachecast.Study(code=code, **keys), workers=1).gaps.rows():
        print(
            f"{name:24} n={row['blocklength']:<5} error {row['target_error']:<7g}"
            f"gap {row['gap_db']:.2f} dB ({row['gap_low_db']:.2f} to {row['gap_high_db']:.2f}), "
            f"predicted {row['predicted_gap_db']:.2f}, levels {row['layer_levels']}",
            flush=True,
        )


def gaps():
    for name, keys in SETTINGS.items():
        print_gaps(name, **keys, blocklength=[256, 1024])
    print_gaps("three-user", **THREE_USER, blocklength=8192)


def rare_gaps():
    for name, keys in SETTINGS.items():
        print_gaps(name, **keys, target_error=1e-4, precision_db=0.15)


def row():
    print_gaps("three-user, row unused", **THREE_USER, use_row=False)


def long_gap():
    """What the three-user gap at n = 8192 is made of, and what other keys do to it."""
    keys = THREE_USER | {"blocklength": 8192}
    shapes = [LayerShape(8192, 1024, 7168), LayerShape(8192, 1024, 3072), LayerShape(8192, 0, 1024)]

    def capacity_snr(shape, levels):
        rate = np.array(shape.column_bits / shape.blocklength / levels)
        return brentq(lambda snr: mean_bit_snr(levels, snr) - bpsk_snr(rate), 1e-3, 1e3)

    def threshold(shape, levels, iterations):
        code = Segmentation(shape.blocklength, shape.bits, levels)
        return threshold_snr(code, row_positions(code, shape.row_bits), iterations)

    for name, needed_snr in {
        "capacity of the Gray bits": capacity_snr,
        "threshold, 1000 iterations": functools.partial(threshold, iterations=1000),
        "threshold, 50 iterations": functools.partial(threshold, iterations=50),
    }.items():
        later = np.zeros(0)
        # Each layer's owner needs the most power. Only the first layer has two levels.
        for shape, levels, noise in list(zip(shapes, (2, 1, 1), keys["noise"], strict=True))[::-1]:
            power = power_under(later / noise**0.5, levels, needed_snr(shape, levels)) * noise
            later = np.append(power**0.5 * np.array(pam_amplitudes(levels)), later)
        print(f"{name}: gap {10 * np.log10(later @ later / THREE_USER_POWER):.2f} dB", flush=True)
    print_gaps("200 iterations", **keys, iterations=200)
    print_gaps("best layering", **keys, layering="best")


def baseline():
    for rate in (1 / 8, 1 / 2, 948 / 1024):
        link = {"subfile_rates": [rate], "noise": [1], "levels": 1}
        print_gaps(f"baseline, rate {rate:.3g}", "ldpc", **link, precision_db=0.2)
    print_gaps("baseline, three-user", "ldpc", **THREE_USER, precision_db=0.25)


if __name__ == "__main__":
    every = published, deep, sum_product, gaps, rare_gaps, row, long_gap, baseline
    parts = {part.__name__: part for part in every}
    for asked in sys.argv[1:] or parts:
        parts[asked]()
