"""Compile the kernels on one worker, before the others start and each would compile its own."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from cachecast.experiments.link.point import design_point
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import Setting, keys_in
from cachecast.phy.input_errors import Impossible
from cachecast.phy.kernels.tile import TILE

_TINY = Setting(subfile_rates=(0.25, 0.25), noise=(2.0, 1.0), cache=0.125, blocklength=16)
#: A rare-event sampler takes over only where errors are rare, which one of these margins makes so.
_MARGINS_DB = (0.0, 12.0, 18.0, 40.0)


def tiny_cases(settings: Iterable[Setting]) -> list[Setting]:
    """A few tiny settings that together need the kernels of `settings`.

    Keys that are words or switches choose among kernels, so they are kept. Sizes are not.
    """
    ignored, cases = {*keys_in(Scope.PLAN), "fingerprint"}, {}
    for setting in settings:
        choices = {
            key: value
            for key, value in vars(setting).items()
            if isinstance(value, str | bool) and key not in ignored
        }
        # A user's code may not take the tiny size, and has no kernels of ours.
        choices.setdefault("code", "gaussian")
        # Longer list codes try plain SC first, which the tiny one is too short for.
        for list_size in setting.list_size, setting.list_size and 1:
            keys = choices | {
                "list_size": list_size,
                "iterations": setting.iterations and 1,
                "coherence": setting.coherence and 2,
            }
            cases[tuple(keys.items())] = keys
    return [replace(_TINY, **keys) for keys in cases.values()]


def warm_up(cases: Iterable[Setting]) -> None:
    """Design each of the `tiny_cases` and simulate a tile of its frames."""
    for case in cases:
        with suppress(Impossible):
            for margin_db in _MARGINS_DB:
                point = design_point(replace(case, margin_db=margin_db))
                point.simulator().tally(0, TILE)
                if case.sampling == "plain" or point.sampler != "plain":
                    break
