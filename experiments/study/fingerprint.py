"""The fingerprint of a user's own scheme, code or channel: a hash of all that decides what it does.

It covers the object's attributes, the bytecode of its class, and whatever that code reaches in the
user's own modules: functions, constants, closures and defaults. Installed libraries count by name
alone. Comments, line numbers, file names and addresses do not count, so another process that runs
the same program on the same version of Python finds the same fingerprint.
"""

import dis
import hashlib
import importlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from dataclasses import replace
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from cachecast.experiments.study.keys import Setting

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
#: The fingerprints that objects had after a run, and the one that each had before it. A counter or
#: a memo that the run itself fills does not make it another object.
_BEFORE_USE: dict[str, str] = {}


@contextmanager
def fingerprinted(settings: Sequence[Setting]) -> Iterator[list[Setting]]:
    """For the length of a run, the settings with the `fingerprint` of any plug-ins filled in."""
    plugins = {id(plugin): plugin for setting in settings for plugin in _plugins(setting)}
    found = {number: fingerprint(plugin) for number, plugin in plugins.items()}
    joined = ("-".join(found[id(plugin)] for plugin in _plugins(each)) for each in settings)
    try:
        yield [
            replace(setting, fingerprint=text) if text else setting
            for setting, text in zip(settings, joined, strict=True)
        ]
    finally:
        for number, plugin in plugins.items():
            _BEFORE_USE.setdefault(_Walk(plugin).digest(plugin), found[number])


def fingerprint(plugin: Any) -> str:
    """Twelve hexadecimal digits that change whenever the object does."""
    digest = _Walk(plugin).digest(plugin)
    return _BEFORE_USE.setdefault(digest, digest[:12])


def _plugins(setting: Setting) -> list[Any]:
    choices = setting.scheme, setting.code, setting.channel
    return [choice for choice in choices if not isinstance(choice, str | None)]


class _Walk:
    """Hashes a plug-in and all that it refers to, each object once."""

    def __init__(self, plugin: Any) -> None:
        # A plug-in's own package is followed even if it has been installed.
        owners = (plugin,) if isinstance(plugin, FunctionType) else type(plugin).__mro__
        self._packages = {str(owner.__module__).partition(".")[0] for owner in owners}
        self._packages -= sys.stdlib_module_names
        #: Each object is kept beside its hash, so that no other can take its address.
        self._seen: dict[int, tuple[Any, str]] = {}

    def digest(self, value: Any) -> str:
        if isinstance(value, int | float | complex | str | None):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            parts = self._parts(value)
            data = parts if isinstance(parts, bytes) else repr([*map(self.digest, parts)]).encode()
            self._seen[id(value)] = value, hashlib.sha256(data).hexdigest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> bytes | Sequence[Any]:
        """What an object consists of: its bytes, or other objects."""
        if type(value) in (bytes, list, tuple):
            return value  # type: ignore[no-any-return]
        if isinstance(value, Set):
            return sorted(map(self.digest, value))
        if isinstance(value, Mapping):
            return [*value.items(), getattr(value, "__dict__", None)]
        if type(value) is np.ndarray:
            entries = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, entries]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, ModuleType):
            return _members(value) if self._is_own(value.__name__) else [value.__name__]
        if isinstance(value, type):
            own = self._is_own(value.__module__)
            return [value.__name__, *((value.__bases__, _members(value)) if own else ())]
        if isinstance(value, property):
            return [value.fget]
        # Such as a static method, or a function that Numba compiles or functools caches.
        if not self._is_own(type(value).__module__) and hasattr(value, "__wrapped__"):
            return [type(value), value.__wrapped__]
        try:
            pickled = value.__reduce_ex__(4)
        except Exception:  # A lock or an open file holds nothing that could be compared.
            return [type(value), getattr(value, "__dict__", None)]
        return [type(value), *(list(x) if isinstance(x, Iterator) else x for x in pickled)]

    def _function(self, function: FunctionType) -> list[Any]:
        given = [function.__defaults__, function.__kwdefaults__, vars(function)]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                given.append(cell.cell_contents)
        if not self._is_own(function.__globals__.get("__name__")):
            return [function.__qualname__, *given]
        steps = list(_instructions(function.__code__))
        names = sorted({step.argval for step in steps if isinstance(step.argval, str)})
        used = []
        for step in steps:
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                used.append(function.__globals__.get(step.argval))
            elif step.opname == "IMPORT_NAME":
                with suppress(ImportError, ValueError):
                    used.append(importlib.import_module(step.argval))
        return [function.__code__, *given, *(self._named_in(each, names) for each in used)]

    def _named_in(self, value: Any, names: list[str]) -> Any:
        """Of a module of the user's, only the members that a function names."""
        if not (isinstance(value, ModuleType) and self._is_own(value.__name__)):
            return value
        return [(name, vars(value)[name]) for name in names if name in vars(value)]

    def _is_own(self, module: str | None) -> bool:
        package = str(module).partition(".")[0]
        if package == "__main__" or package in self._packages:
            return True
        path = getattr(sys.modules.get(str(module)), "__file__", None) or ""
        ours = package == "cachecast" or package in sys.stdlib_module_names
        return not (ours or path.startswith(_LIBRARIES))


def _members(owner: type | ModuleType) -> list[tuple[str, Any]]:
    """The attributes of a class or a module, without those that Python keeps for itself."""
    return [
        (name, member)
        for name, member in sorted(vars(owner).items())
        if not name.startswith("__") or (callable(member) and name != "__annotate_func__")
    ]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
