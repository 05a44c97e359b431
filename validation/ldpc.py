"""The LDPC codes against published error rates, exact sum-product and their predictors."""

import functools
import math

import numpy as np
from scipy.optimize import brentq

import cachecast
from cachecast.coding.ldpc.channel_quality import bpsk_snr, mean_bit_snr
from cachecast.coding.ldpc.decoder import decode
from cachecast.coding.ldpc.nr_code import Segmentation
from cachecast.coding.ldpc.threshold import threshold_snr
from cachecast.phy.broadcast import LayerShape
from cachecast.phy.constellation import pam_amplitudes
from cachecast.phy.kernels.tile import count_tiles, tile_signal, unslice_bits
from fitting.ldpc_measure import fixed_point, measured_row, power_under
from validation import settings
from validation.checks import Rate, gap_slack_db, main
from validation.polar import check_gaps
from validation.settings import AFF3CT_ERRORS, FIGURE_3, FIGURE_4, THREE_USER, one_link, point

CODE = {"code": "ldpc-5g"}
SETTINGS = {
    "one link": one_link(0.5),
    "three-user": THREE_USER,
    "figure 4": FIGURE_4,
    "figure 3": FIGURE_3,
}
#: The predicted gap is no further than this from the true one, for the 5G code and the baseline.
PREDICTOR_DB, BASELINE_PREDICTOR_DB = 0.35, 0.5
#: Our decoder may need this much more power, or less, than a published one.
DECODER_DB = 0.1
#: Frame error rates of rate 1/2 by Eb/N0 in dB. aff3ct/error_rate_references gives these two, for
#: layered sum-product with 10 iterations, each point from about 100 errors.
AFF3CT_1024 = {1.25: 2.46e-1, 1.5: 7.38e-2, 1.75: 2.02e-2, 2.0: 3.65e-3, 2.25: 6.28e-4}
AFF3CT_1024 |= {2.5: 7.50e-5, 2.75: 1.03e-5, 3.0: 2.21e-6}
AFF3CT_40 = {3.0: 7.54e-2, 4.0: 1.97e-2, 5.0: 2.87e-3, 6.0: 4.96e-4}
#: It has a second run of the short code, with the same decoder across frames.
AFF3CT_40_AGAIN = {3.0: 9.76e-2, 4.0: 1.47e-2, 5.0: 3.36e-3, 6.0: 4.96e-4}
#: Sionna's tutorials give this one, for 40 iterations of flooding.
SIONNA_1024 = {1.6: 1.06e-2, 2.0: 4.55e-4}


def compare(checks, cases):
    """Each case is a published curve, an Eb/N0 on it, our errors, a blocklength and iterations."""
    for name, (curve, ebn0_db, errors, n, iterations) in checks.cases(cases):
        link = one_link(0.5, **CODE, levels=1, blocklength=n, iterations=iterations)
        ours = Rate.of_row(point(link, ebn0_db=ebn0_db, max_errors=checks.size(errors, 40)))
        slope = -np.gradient(np.log(list(curve.values())), list(curve))[list(curve).index(ebn0_db)]
        name += f", loss {math.log(ours.value / curve[ebn0_db]) / slope:+.2f} dB"
        published = Rate.of_errors(curve[ebn0_db], AFF3CT_ERRORS)
        checks.same_rate(name, ours, published, factor=math.exp(slope * DECODER_DB))


def published(checks):
    """One link at rate 1/2, against AFF3CT's and Sionna's error rates."""
    cases = {
        f"AFF3CT, n = 1024, {db} dB": (AFF3CT_1024, db, errors, 1024, 10)
        for db, errors in {1.5: 1000, 2.0: 1000, 2.5: 100}.items()
    }
    for run, curve in enumerate((AFF3CT_40, AFF3CT_40_AGAIN), 1):
        cases |= {f"AFF3CT, n = 40, run {run}, {db} dB": (curve, db, 2000, 40, 10) for db in (4, 5)}
    # A layered iteration does about the work of two flooding ones.
    for iterations in (20, 40):
        cases |= {
            f"Sionna, {iterations} iterations, {db} dB": (SIONNA_1024, db, 200, 1024, iterations)
            for db in SIONNA_1024
        }
    compare(checks, cases)


def deep(checks):
    """AFF3CT's lowest point."""
    ebn0_db = checks.size(3.0, 2.0)
    compare(checks, {f"AFF3CT, n = 1024, {ebn0_db} dB": (AFF3CT_1024, ebn0_db, 40, 1024, 10)})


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


def sum_product(checks):
    """The (40, 20) code at 5 dB: our decoder and exact sum-product, on the same frames."""
    for name, block in checks.cases({"(40, 20)": Segmentation(40, 20, 1).block}):
        snr, frames = 10**0.5, checks.size(2**17, 2**13)
        matrix, llrs = block.parity_checks(np.zeros(0, int)), np.zeros((block.length, frames))
        random = np.random.default_rng(0)
        llrs[block.rate_matching()] = random.normal(2 * snr, 2 * snr**0.5, (40, frames))
        decided = np.zeros((count_tiles(frames), block.bits), np.uint32)
        decode(matrix, 10, fixed_point(tile_signal(llrs.T)), decided)
        exact = exact_decisions(matrix, llrs, 10)[: block.bits].any(axis=0)
        # On this curve, 5% more errors are 0.03 dB.
        checks.same_frames(name, unslice_bits(decided).any(axis=1), exact, 0.05)


def gaps(checks):
    """Four settings at 1e-2."""
    cases = {name: keys | {"blocklength": [256, 1024]} for name, keys in SETTINGS.items()}
    cases["three-user"]["blocklength"].append(8192)
    check_gaps(checks, cases, PREDICTOR_DB, **CODE)


def rare_gaps(checks):
    """Four settings at 1e-4."""
    check_gaps(checks, SETTINGS, PREDICTOR_DB, **CODE, target_error=1e-4, precision_db=0.15)


def row(checks):
    """The cached row is worth over 1 dB."""
    search = checks.size({}, {"blocklength": 256, "precision_db": 0.15})
    for name, keys in checks.cases({"three-user": THREE_USER | CODE | search}):
        used, unused = settings.gaps(keys, use_row=[True, False])
        saved_db = unused["gap_db"] - used["gap_db"]
        slack_db = math.hypot(gap_slack_db(used), gap_slack_db(unused))
        checks.require(saved_db + slack_db > 1, f"{name}: the row saves {saved_db:.2f} dB")


def ideal_gap_db(needed_snr):
    """The three-user gap at n = 8192, if `needed_snr(shape, levels)` sufficed for each layer."""
    shapes = [LayerShape(8192, 1024, 7168), LayerShape(8192, 1024, 3072), LayerShape(8192, 0, 1024)]
    later = np.zeros(0)
    # Each layer's owner needs the most power. Only the first layer has two levels.
    layers = list(zip(shapes, (2, 1, 1), THREE_USER["noise"], strict=True))
    for shape, levels, noise in reversed(layers):
        power = power_under(later / noise**0.5, levels, needed_snr(shape, levels)) * noise
        later = np.append(power**0.5 * np.array(pam_amplitudes(levels)), later)
    (asymptotic_power,) = cachecast.predict(cachecast.Study(**THREE_USER))["piggyback"]
    return 10 * math.log10(later @ later / asymptotic_power)


def long_gap(checks):
    """What the three-user gap at n = 8192 is made of: each step adds to the one before."""

    def capacity_snr(shape, levels):
        rate = np.array(shape.column_bits / shape.blocklength / levels)
        return brentq(lambda snr: mean_bit_snr(levels, snr) - bpsk_snr(rate), 1e-3, 1e3)

    def threshold(shape, levels, iterations):
        code = Segmentation(shape.blocklength, shape.bits, levels)
        return threshold_snr(code, measured_row(code, shape.row_bits), iterations)

    before_db = 0.0
    for name, needed_snr in {
        "capacity of the Gray bits": capacity_snr,
        "threshold, 1000 iterations": functools.partial(threshold, iterations=1000),
        "threshold, 50 iterations": functools.partial(threshold, iterations=50),
    }.items():
        gap_db = ideal_gap_db(needed_snr)
        checks.require(gap_db > before_db, f"{name}: gap {gap_db:.2f} dB")
        before_db = gap_db
    cases = {"200 iterations": {"iterations": 200}, "best layering": {"layering": "best"}}
    check_gaps(checks, cases, PREDICTOR_DB, **THREE_USER, **CODE, blocklength=8192)


def baseline(checks):
    """The gaps of the baseline on CommPy."""
    cases = {f"rate {rate:.3g}": one_link(rate, levels=1) for rate in (1 / 2, 1 / 8, 948 / 1024)}
    search = checks.size(
        {"precision_db": 0.2}, {"blocklength": 128, "target_error": 0.1, "precision_db": 0.5}
    )
    for name, keys in checks.cases(cases | {"three-user": THREE_USER}):
        (found,) = settings.gaps(keys | search, code="ldpc")
        checks.gap(name, found, BASELINE_PREDICTOR_DB)


if __name__ == "__main__":
    main(__doc__, published, deep, sum_product, gaps, rare_gaps, row, long_gap, baseline)
