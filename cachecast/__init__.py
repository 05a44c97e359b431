"""Cache-aided delivery over the Gaussian broadcast channel, at finite blocklength.

The names in `__all__` are the public interface. Each is imported on first use, so that
``import cachecast`` costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cachecast.experiments.version import VERSION

if TYPE_CHECKING:
    from cachecast.coding.caching.own_scheme import Layer
    from cachecast.coding.plugin import CodeLayer
    from cachecast.experiments.explanation import explain
    from cachecast.experiments.link import Link
    from cachecast.experiments.plots import plot
    from cachecast.experiments.prediction import predict
    from cachecast.experiments.runner.campaign import gap, run
    from cachecast.experiments.storage.results import Results, load, merge
    from cachecast.experiments.study.study import Study
    from cachecast.phy.errors import Impossible, InputError

__version__ = VERSION
__all__ = [
    "CodeLayer",
    "Impossible",
    "InputError",
    "Layer",
    "Link",
    "Results",
    "Study",
    "explain",
    "gap",
    "load",
    "merge",
    "plot",
    "predict",
    "run",
]

_MODULES = {
    "coding.caching.own_scheme": ("Layer",),
    "coding.plugin": ("CodeLayer",),
    "experiments.runner.campaign": ("gap", "run"),
    "experiments.explanation": ("explain",),
    "experiments.link": ("Link",),
    "experiments.plots": ("plot",),
    "experiments.prediction": ("predict",),
    "experiments.storage.results": ("Results", "load", "merge"),
    "experiments.study.study": ("Study",),
    "phy.errors": ("Impossible", "InputError"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"cachecast.{module}"), name)
    raise AttributeError(f"module 'cachecast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
