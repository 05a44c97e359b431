"""The manual's named settings, and short ways to measure one through the public interface."""

import cachecast

THREE_USER = {"subfile_rates": (0.25,) * 3, "noise": (2.0, 1.0, 0.5), "cache": 0.125}
FIGURE_3 = {"subfile_rates": (1 / 16,) * 5, "noise": (2, 1.8, 1.6, 1.4, 1.2), "cache": 1 / 32}
FIGURE_4 = FIGURE_3 | {"noise": (2, 1.6, 1.2, 0.8, 0.4)}
PRIVATE = FIGURE_3 | {"subfile_rates": (1, 0, 0, 0, 0), "cache": 0.5, "scheme": "superposition"}
FOUR_USER = {
    "subfile_rates": (0.125, 0.0625, 0.0625, 0.125),
    "noise": (1, 0.316228, 0.1, 0.0316228),
    "cache": 1 / 16,
}
PER_FRAME, TDMA = {"power_constraint": "per-frame"}, {"access": "tdma"}
#: aff3ct/error_rate_references rests each of its points on at least about this many errors.
AFF3CT_ERRORS = 100


def one_link(rate, **keys):
    """One user and one file. At the rate 1/2, the power is Eb/N0."""
    return {"subfile_rates": (rate,), "noise": (1.0,)} | keys


def points(keys, **more):
    """The rows of `cachecast.run`. Unless `max_frames` is given, only errors end a point."""
    study = cachecast.Study(**{"max_frames": 10**9} | keys | more)
    return cachecast.run(study, workers=1, progress=False).points.rows()


def point(keys, **more):
    (row,) = points(keys, **more)
    return row


def gaps(keys, **more):
    """The rows of `cachecast.gap`."""
    return cachecast.gap(cachecast.Study(**keys | more), workers=1, progress=False).gaps.rows()


def at_predicted(keys, error):
    """`keys` with the margin at which they are predicted to have this error rate.

    The design stays the predictor's, so that every sampler measures the same one.
    """
    (row,) = cachecast.predict(cachecast.Study(**keys, target_error=error), finite=True).rows()
    return keys | {"margin_db": round(row["predicted_gap_db"], 2), "tune": False}
