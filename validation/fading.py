"""The link under Rayleigh fading: its predictions, decoders, sampler and error floor."""

import math

import numpy as np

from validation.checks import DEVIATIONS, Rate, main
from validation.lists import ADAPTIVE_SHARE
from validation.precision import check_whole_link
from validation.rare import against_plain
from validation.settings import THREE_USER, at_predicted, gaps, one_link, points

NETWORKS = {"one link": one_link(0.5), "three-user": THREE_USER}
CODES = {"polar": {}, "list 8": {"list_size": 8}, "ldpc-5g": {"code": "ldpc-5g"}}
#: At 1e-2, the predicted gap is no further than this from the true one.
PREDICTOR_DB = 0.5
#: The predicted floor of a wrong estimate is within this factor of the true one.
FLOOR_FACTOR = 1.35


def faded(blocklength, fades):
    return {"fading": "rayleigh", "blocklength": blocklength, "coherence": blocklength // fades}


def predictions(checks):
    """Gaps at 1e-2 beside their predictions, with 1, 4 and n/2 fades a frame."""
    cases = {
        f"{network}, {code}, {fades} fades of {n}": keys | CODES[code] | faded(n, fades)
        for n in (256, 1024)
        for network, keys in NETWORKS.items()
        for code in CODES
        for fades in (1, 4, n // 2)
    }
    for name, keys in checks.cases(cases):
        (row,) = gaps(keys, precision_db=checks.size(0.2, 0.5))
        checks.gap(name, row, PREDICTOR_DB)


def decoders(checks):
    """Three users' errors as shipped, and with float32 LLRs and the full list on every frame."""
    cases = {
        f"{code}, {fades} fades": THREE_USER | CODES[code] | faded(256, fades)
        for code in ("polar", "list 8")
        for fades in (1, 4, 128)
    }
    for name, keys in checks.cases(cases):
        keys, frames = at_predicted(keys, 2e-2), checks.size(20_480, 4096)
        check_whole_link(checks, name, keys, frames, ADAPTIVE_SHARE, full_list=True)


def sampler(checks):
    """Deep fades against plain frames, for three users."""
    errors = {("polar", 1): 1e-4, ("polar", 4): 1e-4, ("list 8", 1): 1e-3, ("ldpc-5g", 4): 1e-3}
    cases = {
        f"{code}, {fades} fades": (THREE_USER | CODES[code] | faded(128, fades), error)
        for (code, fades), error in errors.items()
    }
    for name, (keys, error) in checks.cases(cases):
        against_plain(checks, {name: keys}, error, 100)


def theoretical_floor(row, draws):
    """P(some user fails) with no noise, Gaussian codebooks and n → ∞, by Monte Carlo over ĝ and e.

    A nearest-neighbour decoder sees x + (e/ĝ)·x. The part of that along a layer's own word scales
    it by a = 1 + Re(e/ĝ), and the rest is noise. The rate that it can carry is the generalised
    mutual information of a receiver that takes a to be 1. User k owns layer k.
    """
    rng, variance = np.random.default_rng(0), row["csi_error"]
    powers, right = np.array(row["layer_powers"]), np.ones(draws, bool)
    for user in range(len(row["noise"])):
        estimate, error = rng.normal(size=(2, draws, 2)) @ [1, 1j]
        ratio = error / estimate * math.sqrt(variance / (1 - variance))
        for j in range(user + 1):
            # The energies of the residual, and of the residual less the word, over the word's.
            shares = powers / powers[j]
            rest = abs(ratio) ** 2 * shares[:j].sum() + abs(1 + ratio) ** 2 * shares[j + 1 :].sum()
            whole, wrong = abs(1 + ratio) ** 2 + rest, abs(ratio) ** 2 + rest
            t = np.maximum((1 + np.sqrt(1 + 4 * whole * wrong)) / (2 * wrong), 1)
            nats = (np.log(t) + (t - 1) * (whole / t - wrong)) / 2
            bits = row["column_bits"][j] + (row["row_bits"][j] if j < user else 0)
            right &= nats > math.log(2) * bits / row["blocklength"]
    return 1 - right.mean()


def floor(checks):
    """With a wrong estimate the rate is flat from 60 to 90 dB, as predicted, and above theory."""
    cases = {
        f"{code}, csi_error {csi_error:g}": THREE_USER | CODES[code] | {"csi_error": csi_error}
        for code in ("polar", "ldpc-5g")
        for csi_error in (1e-3, 1e-4)
    }
    for name, keys in checks.cases(cases):
        rows = points(keys | faded(1024, 1), power_db=[60, 90], max_errors=checks.size(200, 50))
        at_60, at_90 = map(Rate.of_row, rows)
        checks.same_rate(f"{name}, 60 dB against 90", at_60, at_90)
        predicted = Rate(rows[1]["predicted_error"], 0)
        checks.same_rate(f"{name}, against the prediction", at_90, predicted, FLOOR_FACTOR)
        theory = theoretical_floor(rows[1], checks.size(10**6, 10**5))
        highest = at_90.value * math.exp(DEVIATIONS * at_90.spread)
        checks.require(highest >= theory, f"{name}: ideal codes have {theory:.2e}")


if __name__ == "__main__":
    main(__doc__, predictions, decoders, sampler, floor)
