"""List decoding against published error rates and the full list, and its gaps."""

from cachecast.coding.polar.construction import construct
from cachecast.coding.polar.scl.codec import Attempt, ListPolarCodec
from cachecast.coding.polar.scl.construction import with_crc
from cachecast.coding.polar.scl.family import ListPolarFamily
from cachecast.phy.code_interface import Variant
from validation.checks import Rate, main
from validation.insides import lone_layer, wrong_frames
from validation.polar import SETTINGS, check_gaps
from validation.settings import AFF3CT_ERRORS, THREE_USER

#: aff3ct/error_rate_references, (2048, 1024) with CRC-32: list size, Eb/N0 in dB, frame error rate.
PUBLISHED = [(8, 1.5, 3.59e-2), (8, 2.0, 7.49e-4), (32, 1.5, 8.74e-3)]
#: The predicted gap is no further than this from the true one, at 1e-2 and at 1e-4.
PREDICTOR_DB, DEEP_PREDICTOR_DB = 0.1, 0.3
#: Trying SC and short lists first may add this share to the errors.
ADAPTIVE_SHARE = 0.02


def published(checks):
    """The (2048, 1024) code against AFF3CT's error rates, on their ranking and then on ours."""
    cases = {f"list {size}, {db} dB": (size, db, rate) for size, db, rate in PUBLISHED}
    for name, (size, ebn0_db, expected) in checks.cases(cases):
        # At rate 1/2, Eb/N0 is the power.
        setting, frames = lone_layer(2048, 1024, ebn0_db), round(checks.size(400, 50) / expected)
        ours = ListPolarFamily(size).build(setting, Variant(1, 32), layer=0, seed=0)
        theirs = ListPolarCodec(construct(with_crc(setting, 32), 1), setting, ours.attempts)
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


def adaptive(checks):
    """The same frames through the planned attempts, and through the full list alone."""
    cases = {
        "(128, 64), list 32": (lone_layer(128, 64, 2.6), 32, 9, 300_000),
        "(1024, 512), list 32": (lone_layer(1024, 512, 1.6), 32, 11, 100_000),
        "(1024, 512), list 8": (lone_layer(1024, 512, 1.9), 8, 14, 300_000),
    }
    for name, (setting, size, crc_bits, frames) in checks.cases(cases):
        codec = ListPolarFamily(size).build(setting, Variant(1, crc_bits), layer=0, seed=0)
        full = ListPolarCodec(codec.code, setting, [[Attempt(size, size)]])
        frames = checks.size(frames, 10_000)
        planned, twins = (wrong_frames(setting, each, frames) for each in (codec, full))
        name += f", attempts {[tuple(each) for each in codec.attempts[0]]}"
        checks.same_frames(name, planned, twins, ADAPTIVE_SHARE)


if __name__ == "__main__":
    main(__doc__, published, gaps, sizes, lengths, deep, adaptive)
