"""Small studies for the tests of the runner, and a way to compare their results."""

from cachecast.experiments.study import Study

NETWORK = {"subfile_rates": [0.25] * 3, "noise": [2, 1, 0.5], "cache": 0.125, "blocklength": 64}


def small_study(**keys):
    """The three-user setting on the Gaussian ensemble, unless `keys` say otherwise."""
    return Study(**{**NETWORK, "code": "gaussian-ensemble", **keys})


def counts(results):
    """Every cell but the times. Floats are compared to the last bit."""
    return [{**row, "seconds": 0} for row in results.points.rows()], results.gaps.rows()
