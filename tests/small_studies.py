"""Small studies for the tests of the runner, and a way to compare their results."""

import psutil
from settings import THREE_USER

from cachecast.experiments.study.study import Study

NETWORK = THREE_USER | {"blocklength": 64}
#: Two users of one file. Its one layer is designed ten times as fast as those of three users.
ONE_LAYER = {"subfile_rates": [0.25], "noise": [2, 1.5], "cache": 0, "blocklength": 64}


def small_study(**keys):
    """The three-user setting on the Gaussian ensemble, unless `keys` say otherwise."""
    return Study(**{**NETWORK, "code": "gaussian-ensemble", **keys})


def quick_study(**keys):
    """`small_study` for a test to which the layers do not matter."""
    return small_study(**ONE_LAYER | keys)


def counts(results):
    """Every cell but the times. Floats are compared to the last bit."""
    return [{**row, "seconds": 0} for row in results.points.rows()], results.gaps.rows()


def channel_that(action):
    """A Gaussian channel that first calls `action`. Its class, being local, travels by value."""

    class Channel:
        name, revision = "gaussian", 1

        def __call__(self, signal, gains, rng):
            action()
            return gains[:, None, None] * signal + rng.normal(size=(len(gains), *signal.shape))

    return Channel()


def dying_once(marker):
    def action():
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return
        psutil.Process().kill()

    return channel_that(action)


POLAR = quick_study(code="polar", margin_db=[4, 6], max_errors=300, max_frames=4001)
