"""The rare-event samplers against plain frames, against each other, and over many seeds."""

from cachecast.coding.polar.rare.tilting import Tilting
from cachecast.experiments.link.intervals import UNTRUSTED_SHARE, frame_estimate
from validation import settings
from validation.checks import Rate, main
from validation.insides import designed
from validation.settings import (
    FIGURE_4,
    PER_FRAME,
    TDMA,
    THREE_USER,
    at_predicted,
    one_link,
    point,
    points,
)
from validation.shift_mixture import mixture_estimate

LINKS = {"one link": one_link(0.5, levels=1), "three-user": THREE_USER, "figure 4": FIGURE_4}


def against_plain(checks, cases, error, errors, plain_errors=100):
    """Measure each case both ways, where it is predicted to have this error rate."""
    error, errors, plain_errors = checks.size((error, errors, plain_errors), (5e-5, 10, 10))
    for name, keys in checks.cases(cases):
        keys = at_predicted(keys, error)
        rare = point(keys, sampling="rare", max_errors=errors)
        plain = point(keys, sampling="plain", max_errors=plain_errors, max_frames=10**8)
        if rare["sampler"] == "plain":
            checks.require(False, f"{name}: no sampler ran")
        else:
            checks.same_rate(f"{name}, {rare['sampler']}", Rate.of_row(rare), Rate.of_row(plain))


def check_coverage(checks, name, keys, seeds, errors):
    """Runs stop at the default 100 errors. The truth is one long run, with another seed."""
    seeds, errors = checks.size((seeds, errors), (5, 1000))
    truth = point(keys, sampling="rare", seed=seeds, max_errors=errors)["error_rate"]
    rows = points(keys, sampling="rare", seed=list(range(seeds)))
    intervals = [(row["error_low"], row["error_high"]) for row in rows]
    checks.coverage(f"{name}, {sum(row['trusted'] for row in rows)} trusted", intervals, truth)


def sc(checks):
    """SC against plain frames."""
    cases = {name: link | {"blocklength": 128} for name, link in LINKS.items()}
    against_plain(checks, cases, 5e-5, 1000)


def lists(checks):
    """Lists of 8 against plain frames."""
    average = {name: link | {"blocklength": 64, "list_size": 8} for name, link in LINKS.items()}
    cases = {f"{name}, average": keys for name, keys in average.items()}
    cases |= {f"{name}, per frame": keys | PER_FRAME for name, keys in average.items()}
    # The limit leaves a lone binary word as it is, so this link has 4-PAM.
    cases["one link, per frame"] |= {"subfile_rates": (1.0,), "levels": 2}
    cases["three-user, TDMA"] = average["three-user"] | TDMA
    against_plain(checks, cases, 8e-5, 80, 80)
    if not checks.quick:
        # A long CRC lets SC go first, which makes plain frames cheap.
        long_crc = average["one link"] | {"crc_length": 16}
        against_plain(checks, {"one link, deeper": long_crc}, 2e-6, 80, 80)


def ldpc(checks):
    """The 5G code against plain frames."""
    keys = THREE_USER | {"blocklength": 64, "code": "ldpc-5g", "iterations": 20}
    against_plain(checks, {"per frame": keys | PER_FRAME}, 5e-5, 80, 80)
    merged = keys | {"blocklength": 256, "iterations": 50, "layering": "best"}
    against_plain(checks, {"average": keys, "merged, n = 256": merged}, 2e-5, 400, 200)


def codebooks(checks):
    """Stored codebooks against plain frames."""
    two = {"subfile_rates": (0.125,) * 2, "noise": (2.0, 1.0), "cache": 0.0625, "blocklength": 32}
    cases = {code: two | {"code": code} for code in ("gaussian", "spherical")}
    against_plain(checks, cases, 1e-5, 60)


def deep(checks):
    """Lists by annealing, and by a mixture of shifts that shares no code with it."""
    errors, frames = checks.size((100, 600_000), (10, 50_000))
    for name, n in checks.cases({"(64, 32)": 64, "(128, 64)": 128}):
        keys = at_predicted(one_link(0.5, blocklength=n, levels=1, list_size=8), 4e-9)
        annealed = Rate.of_row(point(keys, sampling="rare", max_errors=errors))
        checks.same_rate(name, annealed, Rate.of_errors(*mixture_estimate(keys, frames)))


def long_list(checks):
    """A list of 8 at n = 1024 by annealing, and by SC's tilting, which draws in quite another way.

    Tilting is unbiased for any decoder, but few of its frames fail the list. Near 1e-9, half a
    million of them are worth only ten errors, so the check stops short of that.
    """
    errors, frames = checks.size((100, 800_000), (5, 50_000))
    keys = THREE_USER | {"blocklength": 1024, "list_size": 8}
    keys = at_predicted(keys, checks.size(1e-6, 1e-5))
    annealed = Rate.of_row(point(keys, sampling="rare", max_errors=errors))
    tilted = frame_estimate(designed(keys).waveform_link(Tilting).tally(0, frames), "rare")
    errors = tilted.errors / (1 if tilted.trusted else UNTRUSTED_SHARE)
    checks.same_rate("three-user", annealed, Rate.of_errors(tilted.rate, errors))


def fades(checks):
    """Many fades a frame against plain frames, and a gap at 1e-9 against its closed form."""
    faded = THREE_USER | {"blocklength": 64, "fading": "rayleigh", "tune": False}
    cases = {f"{64 // symbols} fades": faded | {"coherence": symbols} for symbols in (8, 2)}
    against_plain(checks, cases, 3e-5, 60, 60)
    one_bit = one_link(1 / 8, blocklength=8, fading="rayleigh", coherence=2)
    (row,) = settings.gaps(one_bit, target_error=1e-9, precision_db=0.2)
    # Four Rayleigh branches, combined at the maximal ratio, need 20.3 dB.
    holds = row["converged"] and abs(row["power_db"] - 20.3) < 0.4
    checks.require(holds, f"one bit over 4 fades needs {row['power_db']:.2f} dB, and should 20.3")


def predictions(checks):
    """Measured gaps at rare errors, beside the predicted ones."""
    cases = {
        f"{name}, list {size}, n = {n}": LINKS[name] | {"blocklength": n, "list_size": size}
        for size in (1, 8)
        for name in ("three-user", "figure 4")
        for n in (256, 1024)
    }
    for name, keys in checks.cases(cases):
        # The list predictor can miss by a factor of 3 in the rate, which is up to 0.5 dB.
        predictor_db = 0.2 if keys["list_size"] == 1 else 0.5
        targets = checks.size([1e-6, 1e-9], 1e-6)
        for row in settings.gaps(keys, target_error=targets, precision_db=0.1):
            checks.gap(name.partition(", n =")[0], row, predictor_db)


def coverage(checks):
    """The intervals of many seeds hold the rate of one long run."""
    cases = {
        "SC": (THREE_USER | {"blocklength": 64, "margin_db": 12.5}, 200, 10_000),
        "list 8": (one_link(0.5, blocklength=32, levels=1, list_size=8, ebn0_db=6.5), 50, 1_000),
    }
    for name, case in checks.cases(cases):
        check_coverage(checks, name, *case)


if __name__ == "__main__":
    main(__doc__, sc, lists, ldpc, codebooks, deep, long_list, fades, predictions, coverage)
