"""The per-frame power limit: what it costs, and SC's rare-event sampler under it and under TDMA."""

from validation.checks import main
from validation.rare import against_plain, check_coverage
from validation.settings import FIGURE_4, FOUR_USER, PER_FRAME, TDMA, THREE_USER, gaps, one_link

#: The predicted gap is no further than this from the true one.
PREDICTOR_DB = 0.35
COSTS = {
    "three-user, spherical": THREE_USER
    | {"code": "spherical-ensemble", "blocklength": [256, 1024]}
    | {"target_error": [1e-2, 1e-6], "precision_db": 0.01},
    "four-user, Gaussian": FOUR_USER
    | {"code": "gaussian-ensemble", "blocklength": 256}
    | {"target_error": [1e-3, 1e-5, 1e-9], "precision_db": 0.02},
    "three-user, polar": THREE_USER
    | {"blocklength": 256, "target_error": [1e-3, 1e-6, 1e-9, 1e-12], "precision_db": 0.03},
}
#: The keys of each comparison with plain frames, and its predicted error rate by blocklength.
AGAINST_PLAIN = {
    "three-user": (THREE_USER | PER_FRAME, {64: 2e-6, 128: 1e-5, 256: 3e-5, 1024: 1e-4}),
    "figure 4": (FIGURE_4 | PER_FRAME, {64: 2e-5, 256: 1e-4, 1024: 1e-4}),
    "one link, 2-PAM": (one_link(0.5) | PER_FRAME, {1024: 2e-5}),
    "one link, 4-PAM": (one_link(1.25) | PER_FRAME, {64: 2e-6}),
    "three-user, TDMA": (THREE_USER | TDMA, {128: 1e-5}),
    "figure 4, TDMA": (FIGURE_4 | TDMA, {256: 5e-5}),
}


def costs(checks):
    """Gaps under both power limits, between their converses and their predictions."""
    for name, keys in checks.cases(COSTS):
        keys = keys | checks.size({}, {"blocklength": 256, "target_error": 1e-2})
        for row in gaps(keys, power_constraint=["average", "per-frame"]):
            backoff = f", back-off {row['backoff_db']:.1f} dB" if row["backoff_db"] else ""
            checks.gap(f"{name}, {row['power_constraint']}{backoff}", row, PREDICTOR_DB)


def plain(checks):
    """Tilting against plain frames."""
    cases = {
        f"{name}, n = {n}": (keys | {"blocklength": n}, error)
        for name, (keys, errors) in AGAINST_PLAIN.items()
        for n, error in errors.items()
    }
    for name, (keys, error) in checks.cases(cases):
        against_plain(checks, {name: keys}, error, 1000)


def predictions(checks):
    """Measured gaps at rare errors, beside the predicted ones."""
    sweep = {"blocklength": [128, 256, 1024], "target_error": [1e-6, 1e-9]}
    sweep = checks.size(sweep, {"blocklength": 128, "target_error": 1e-6, "precision_db": 0.2})
    for name, keys in checks.cases({"three-user": THREE_USER, "figure 4": FIGURE_4}):
        for row in gaps(keys | PER_FRAME | sweep):
            checks.gap(name, row, PREDICTOR_DB)


def coverage(checks):
    """The intervals of many seeds hold the rate of one long run."""
    for name, keys in checks.cases({"three-user": THREE_USER | PER_FRAME}):
        check_coverage(checks, name, keys | {"blocklength": 64, "margin_db": 15.6}, 100, 5000)


if __name__ == "__main__":
    main(__doc__, costs, plain, predictions, coverage)
