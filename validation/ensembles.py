"""The ensembles, their importance sampling and the gap search, against slower ways."""

import math

import numpy as np
from scipy import special

from tests.ensemble_twins import ONE_LINK_ERRORS, ONE_LINK_MARGINS
from validation import settings
from validation.checks import DEVIATIONS, main
from validation.settings import FIGURE_3, FIGURE_4, PER_FRAME, THREE_USER, one_link, point, points

GAUSSIAN, SPHERICAL = {"code": "gaussian-ensemble"}, {"code": "spherical-ensemble"}
SETTINGS = {"three-user": THREE_USER, "figure 4": FIGURE_4, "figure 3": FIGURE_3}
#: Gaps at 1e-2 from an earlier implementation, ±0.03 dB, by setting and blocklength: Gaussian,
#: spherical, and Gaussian with the best layering. Ours may be at most 0.05 dB above them.
EARLIER_GAPS = {
    "three-user": {256: (2.30, 1.87, 2.30), 1024: (1.19, 0.99, 1.19), 4096: (0.61, 0.51, 0.61)},
    "figure 4": {256: (3.55, 2.83, 2.85), 1024: (1.75, 1.44, 1.75), 4096: (0.88, 0.73, 0.88)},
    "figure 3": {256: (4.24, 3.41, 2.22), 1024: (2.07, 1.71, 1.52), 4096: (1.03, 0.86, 0.92)},
}


def explicit(checks):
    """Each user's first wrong layer at n = 8: the ensemble, and the mean of stored codebooks.

    A stored Gaussian codebook is scaled to the power, and so is no sample of its ensemble. The
    tests hold that ensemble to unscaled words.
    """
    keys = THREE_USER | {"blocklength": 8, "layer_powers": [400, 40, 4], "max_errors": 10**9}
    frames, codebooks = checks.size((4_000_000, 2000), (100_000, 200))
    for name, code in checks.cases({"spherical": SPHERICAL}):
        ensemble = point(keys | code, max_frames=frames)
        stored = points(keys, code=name, max_frames=512, seed=list(range(codebooks)))
        events = {
            f"user {k + 1}, layer {j + 1}": lambda row, k=k, j=j: row["layer_errors"][k][j]
            for k, j in zip(*np.tril_indices(3), strict=True)
        }
        events["some user"] = lambda row: row["frame_errors"]
        for event, errors in events.items():
            expected, rates = errors(ensemble) / frames, np.array(list(map(errors, stored))) / 512
            # A few codebooks can show less spread than the counting of frames alone gives.
            variance = max(rates.var(), expected / 512) / codebooks
            checks.require(
                abs(expected - rates.mean()) < DEVIATIONS * math.sqrt(variance + expected / frames),
                f"{name}, {event}: ensemble {expected:.5f}, "
                f"stored {rates.mean():.5f} ± {2 * math.sqrt(variance):.5f}",
            )


def link(checks):
    """One link's gaps are within 0.02 dB of quadrature."""
    cases = {
        f"({n}, {bits}), {code['code']}": (one_link(bits / n, blocklength=n) | code, expected)
        for (n, bits), margins in ONE_LINK_MARGINS.items()
        for code, expected in zip((GAUSSIAN, SPHERICAL), margins, strict=True)
    }
    for name, (keys, expected) in checks.cases(cases):
        rows = settings.gaps(keys, target_error=ONE_LINK_ERRORS, precision_db=0.003)
        found = np.array([row["gap_db"] for row in rows])
        holds = np.abs(found - expected).max() <= 0.02
        checks.require(holds, f"{name}: {found.round(3)}, by quadrature {expected}")


def gaps(checks):
    """Three settings at 1e-2: Gaussian, spherical, and Gaussian with the best layering."""
    choices = GAUSSIAN, SPHERICAL, GAUSSIAN | {"layering": "best"}
    cases = {
        f"{name}, n = {n}": (SETTINGS[name] | {"blocklength": n}, earlier)
        for name, table in EARLIER_GAPS.items()
        for n, earlier in table.items()
    }
    for name, (keys, earlier) in checks.cases(cases):
        precision_db = checks.size(0.005, 0.02)
        rows = [settings.gaps(keys | choice, precision_db=precision_db)[0] for choice in choices]
        found = np.array([row["gap_db"] for row in rows])
        checks.require(
            (found - earlier).max() <= 0.05,
            f"{name}: {found.round(2)}, normal approximation "
            f"{rows[0]['gaussian_normal_gap_db']:.2f}",
        )


def lengths(checks):
    """From n = 1e3 to 1e7 the gap falls as 1/√n, to the power that Theorem 3 predicts."""
    ns = [10**power for power in range(3, 8)]
    for name, keys in checks.cases(SETTINGS):
        found = np.array([row["gap_db"] for row in settings.gaps(keys | GAUSSIAN, blocklength=ns)])
        scaled = found * np.sqrt(ns)
        holds = found[3] < 0.08 and scaled.max() < 1.2 * scaled.min()
        checks.require(holds, f"{name}: {found.round(4)}, times √n {scaled.round(1)}")


def coverage(checks):
    """Over 200 seeds. The truth is a closed form, or else a run some 20 times as precise."""
    seeds = list(range(1, checks.size(200, 10) + 1))
    # Two Gaussian words fail by Student's law.
    one_bit = one_link(1 / 100, blocklength=100, power=2 / 100 * special.stdtrit(100, 1e-12) ** 2)
    rates = {
        "rate, one bit, closed form": (one_bit | GAUSSIAN, 1e-12),
        "rate, three-user": (THREE_USER | GAUSSIAN | {"margin_db": 2.85}, None),
        "rate, figure 3, spherical": (FIGURE_3 | SPHERICAL | {"margin_db": 4.5}, None),
        "rate, three-user, per frame": (THREE_USER | GAUSSIAN | PER_FRAME | {"margin_db": 3}, None),
    }
    for name, (keys, truth) in checks.cases(rates):
        keys = keys | {"sampling": "rare"}
        truth = truth or point(keys, seed=0, max_errors=200_000, max_frames=10**7)["error_rate"]
        rows = points(keys, seed=seeds)
        checks.coverage(name, [(row["error_low"], row["error_high"]) for row in rows], truth)

    short, three = one_link(0.5, blocklength=128) | GAUSSIAN, THREE_USER | {"blocklength": 256}
    each_user = {"error_event": "each-user", "target_error": 1e-6}
    exact = zip(ONE_LINK_ERRORS[::2], ONE_LINK_MARGINS[128, 64][0][::2], strict=True)
    searches = {
        f"gap, one link at {error:g}, quadrature": (short | {"target_error": error}, truth)
        for error, truth in exact
    }
    searches |= {
        "gap, three-user, ensemble": (three | GAUSSIAN, None),
        "gap, three-user, each user at 1e-6": (three | SPHERICAL | each_user, None),
        "gap, three-user, polar": (three, None),
    }
    for name, (keys, truth) in checks.cases(searches):
        precision_db = 0.001 if "code" in keys else 0.005
        truth = truth or settings.gaps(keys, seed=0, precision_db=precision_db)[0]["gap_db"]
        rows = settings.gaps(keys, seed=seeds)
        checks.coverage(name, [(row["gap_low_db"], row["gap_high_db"]) for row in rows], truth)


if __name__ == "__main__":
    main(__doc__, explicit, link, gaps, lengths, coverage)
