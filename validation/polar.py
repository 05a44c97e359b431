"""Polar codes with SC decoding: gaps beside their predictions, and the published points."""

from validation import settings
from validation.checks import Rate, main
from validation.settings import AFF3CT_ERRORS, FIGURE_4, PRIVATE, THREE_USER, one_link, point

SETTINGS = {"three-user": THREE_USER, "figure 4": FIGURE_4, "private": PRIVATE}
#: aff3ct/error_rate_references: the frame error rate of SC (4096, 2048) by Eb/N0 in dB.
PUBLISHED = {2.0: 1.69e-2, 2.5: 5.64e-4}
#: In these settings the predicted gap is no further than this from the true one.
PREDICTOR_DB = 0.1


def check_gaps(checks, cases, predictor_db, **keys):
    """Search each case with these keys. A quick run makes one short search instead."""
    keys |= checks.size({}, {"blocklength": 256, "target_error": 1e-2, "precision_db": 0.15})
    for name, case in checks.cases(cases):
        for row in settings.gaps(case | keys):
            checks.gap(name, row, predictor_db)


def gaps(checks):
    """Three settings at 1e-2."""
    check_gaps(checks, SETTINGS, PREDICTOR_DB, blocklength=[256, 1024, 4096])


def lengths(checks):
    """Blocklengths that are not powers of two."""
    check_gaps(checks, {"three-user": THREE_USER}, PREDICTOR_DB, blocklength=[512, 600, 768, 1000])


def rates(checks):
    """One link, from a very low rate to a very high one."""
    links = {f"rate {rate:.3g}": one_link(rate) for rate in (0.5, 1 / 128, 0.125, 1, 2, 4, 5)}
    check_gaps(checks, links, PREDICTOR_DB)


def deep(checks):
    """Three settings at 1e-4."""
    check_gaps(checks, SETTINGS, PREDICTOR_DB, target_error=1e-4, precision_db=0.1)


def published(checks):
    """The (4096, 2048) code against AFF3CT's error rates."""
    link = one_link(0.5, blocklength=4096, levels=1, max_errors=checks.size(400, 50))
    for name, ebn0_db in checks.cases({f"{db} dB": db for db in PUBLISHED}):
        ours = Rate.of_row(point(link, ebn0_db=ebn0_db))
        checks.same_rate(name, ours, Rate.of_errors(PUBLISHED[ebn0_db], AFF3CT_ERRORS))


if __name__ == "__main__":
    main(__doc__, gaps, lengths, rates, deep, published)
