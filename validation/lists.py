"""List decoding against published error rates and the full list, and its gaps."""

from unittest.mock import patch

from cachecast.coding.polar.scl import construction
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.phy.code_interface import Variant
from validation import settings
from validation.checks import Rate, gap_slack_db, main
from validation.insides import designed, lone_layer, wrong_frames
from validation.polar import SETTINGS, check_gaps
from validation.settings import AFF3CT_ERRORS, FIGURE_4, THREE_USER, at_predicted, one_link, point

#: aff3ct/error_rate_references, (2048, 1024) with CRC-32: list size, Eb/N0 in dB, frame error rate.
PUBLISHED = [(8, 1.5, 3.59e-2), (8, 2.0, 7.49e-4), (32, 1.5, 8.74e-3)]
#: The same source's (128, 64) PAC code with a list of 128: the frame error rate by Eb/N0 in dB.
PAC = {2.0: 8.5e-3, 3.5: 1.0e-5}
#: Our curve falls by 3.4 nats a dB at the first point, and faster later. So 0.05 dB is this factor.
PAC_FACTOR = 1.18
#: The predicted gap is no further than this from the true one, at 1e-2 and at 1e-4.
PREDICTOR_DB, DEEP_PREDICTOR_DB = 0.1, 0.3
#: Trying SC and short lists first may add this share to the errors.
ADAPTIVE_SHARE = 0.02
DYNAMIC, SHAPED = {"frozen_bits": "dynamic"}, {"shaping": True}
BOTH = DYNAMIC | SHAPED
#: With both keys, three users at n = 1024 and 1e-2 need at most this gap in dB, by list size.
BEST_GAPS = {32: 1.87, 128: 1.72}


def published(checks):
    """The (2048, 1024) code against AFF3CT's error rates, on their ranking and then on ours."""
    cases = {f"list {size}, {db} dB": (size, db, rate) for size, db, rate in PUBLISHED}
    for name, (size, ebn0_db, expected) in checks.cases(cases):
        # At rate 1/2, Eb/N0 is the power.
        setting, frames = lone_layer(2048, 1024, ebn0_db), round(checks.size(400, 50) / expected)
        ours = ListPolarFamily(size).build(setting, Variant(1, 32), layer=0, seed=0)
        with patch.object(construction, "distance_share", lambda *_: 0.0):
            theirs = ListPolarFamily(size).build(setting, Variant(1, 32), layer=0, seed=0)
        same, own = (wrong_frames(setting, codec, frames) for codec in (theirs, ours))
        measured = Rate.of_errors(same.mean(), same.sum())
        name += f" (ranked for the list: {own.mean():.2e})"
        checks.same_rate(name, measured, Rate.of_errors(expected, AFF3CT_ERRORS))


def with_lists(*sizes):
    return {f"three-user, list {size}": THREE_USER | {"list_size": size} for size in sizes}


def gaps(checks):
    """Three settings at 1e-2, with a list of 32."""
    cases = SETTINGS | {"three-user": THREE_USER | {"blocklength": [256, 1024, 4096]}}
    check_gaps(checks, cases, PREDICTOR_DB, list_size=32, precision_db=0.03)


def sizes(checks):
    """Other sizes of list."""
    check_gaps(checks, with_lists(2, 8, 128), PREDICTOR_DB, precision_db=0.03)


def lengths(checks):
    """Blocklengths that are not powers of two."""
    check_gaps(checks, with_lists(32), PREDICTOR_DB, blocklength=[512, 600, 1000])


def deep(checks):
    """Three settings at 1e-4."""
    cases = with_lists(8, 32) | {
        f"{name}, list 32": SETTINGS[name] | {"list_size": 32} for name in ("figure 4", "private")
    }
    check_gaps(checks, cases, DEEP_PREDICTOR_DB, target_error=1e-4, precision_db=0.15)


def pac(checks):
    """The (128, 64) code with dynamic frozen bits against the published PAC code."""
    link = one_link(0.5, blocklength=128, levels=1, list_size=128, sampling="plain") | DYNAMIC
    for name, ebn0_db in checks.cases({f"{db} dB": db for db in PAC}):
        errors = checks.size(1000 if ebn0_db < 3 else 100, 50)
        ours = Rate.of_row(point(link, ebn0_db=ebn0_db, max_errors=errors))
        checks.same_rate(name, ours, Rate.of_errors(PAC[ebn0_db], AFF3CT_ERRORS), PAC_FACTOR)


def best(checks):
    """The gaps of three users with dynamic frozen bits and shaping."""
    for name, size in checks.cases({f"list {size}": size for size in BEST_GAPS}):
        keys = THREE_USER | BOTH | {"list_size": size, "precision_db": checks.size(0.02, 0.1)}
        (row,) = settings.gaps(keys)
        checks.gap(name, row, PREDICTOR_DB)
        is_met = row["gap_db"] <= BEST_GAPS[size] + gap_slack_db(row)
        checks.require(is_met, f"{name}: at most {BEST_GAPS[size]} dB")


def keys(checks):
    """Neither dynamic frozen bits nor shaping needs more power than the standard code."""
    short, tiny = {"blocklength": 256}, {"blocklength": 64, "target_error": 1e-4}
    cases = {
        "three-user, n = 256": THREE_USER | short,
        "three-user": THREE_USER,
        "figure 4, n = 256": FIGURE_4 | short,
        "figure 4": FIGURE_4,
        "three-user, n = 64, TDMA, 1e-4": THREE_USER | tiny | settings.TDMA,
        "three-user, n = 256, 1e-6": THREE_USER | short | {"target_error": 1e-6},
    }
    for name, case in checks.cases(cases):
        precision_db = checks.size(0.1 if "target_error" in case else 0.03, 0.1)
        case = case | {"list_size": 32, "precision_db": precision_db}
        (standard,) = settings.gaps(case)
        for label, more in {"dynamic": DYNAMIC, "shaped": SHAPED, "both": BOTH}.items():
            (row,) = settings.gaps(case | more)
            checks.require(
                row["gap_db"] <= standard["gap_db"] + gap_slack_db(row),
                f"{name}, {label}: {row['gap_db']:.2f} dB, against {standard['gap_db']:.2f}",
            )


def adaptive(checks):
    """Each user's errors with the planned attempts, and with the full list on the same frames."""
    short = THREE_USER | {"blocklength": 256, "list_size": 32}
    unequal = {"error_event": "each-user", "user_targets": (0.1, 0.01, 1e-3)}
    cases = {
        "list 8, n = 256": (short | {"list_size": 8, "margin_db": 3.3}, 2**18),
        "list 8, n = 1024": (THREE_USER | {"list_size": 8, "margin_db": 2.6}, 2**16),
        "list 128": (short | {"list_size": 128, "margin_db": 2.8}, 2**16),
        "list 32, both keys": (short | BOTH | {"margin_db": 2.6}, 2**16),
        "list 8, no CRC": (short | {"list_size": 8, "crc_length": 0, "margin_db": 4}, 2**17),
        "list 8, unequal users": (short | unequal | {"list_size": 8, "margin_db": 3}, 2**18),
        "list 8, both keys, fading": (
            short | BOTH | {"list_size": 8, "fading": "rayleigh", "margin_db": 20},
            2**16,
        ),
        "(64, 32), list 8, 1e-4": (
            at_predicted(one_link(0.5, blocklength=64, list_size=8) | DYNAMIC, 1e-4),
            2**22,
        ),
    }
    for name, (case, frames) in checks.cases(cases):
        link, size = designed(case).waveform_link(), checks.size(frames, 2**15) // 64

        def user_errors(link=link, size=size):
            tallies = (link.tally(size * i, size * (i + 1)) for i in range(64))
            return zip(*(tally.user_errors for tally in tallies), strict=True)

        planned = user_errors()
        for codec in link.codecs:
            codec.attempts = [attempts[-1:] for attempts in codec.attempts]
        for user, (ours, twins) in enumerate(zip(planned, user_errors(), strict=True), 1):
            checks.same_frames(f"{name}, user {user}", ours, twins, ADAPTIVE_SHARE)


def rare(checks):
    """Annealing against plain frames, with dynamic frozen bits and shaping."""
    # The sampler of the pilots would otherwise change the design.
    short = THREE_USER | {"blocklength": 64, "list_size": 8, "tune": False}
    cases = {
        "both keys": short | BOTH,
        "shaped, one link": one_link(1, blocklength=64, list_size=8) | SHAPED,
        "both keys, TDMA": short | BOTH | settings.TDMA,
        "both keys, per frame": short | BOTH | settings.PER_FRAME,
        "both keys, fading": short | BOTH | {"fading": "rayleigh", "coherence": 16},
    }
    for name, case in checks.cases(cases):
        case = at_predicted(case, 1e-4) | {"max_errors": checks.size(100, 30)}
        sampled, plain = (Rate.of_row(point(case, sampling=way)) for way in ("rare", "plain"))
        checks.same_rate(name, sampled, plain)


if __name__ == "__main__":
    main(__doc__, published, pac, gaps, sizes, lengths, deep, best, keys, adaptive, rare)
