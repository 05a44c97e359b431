"""The decorators that compile kernels, and their cache on disk.

Numba's own cache misses an edit to a callee in another file, and fails where nothing is
writable. This one is keyed on a kernel's module and on every module of ours that it imports,
however indirectly, and falls back to a temporary folder, then to no cache at all.
"""

import functools
import hashlib
import os
import re
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^from cachecast\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def jit(function: Function) -> Function:
    """Compile a kernel that allocates nothing: it fills the arrays that it is given.

    Without reference counts, slicing an array in an inner loop is free.
    """
    return _compile(function, _nrt=False)


def jit_allocating(function: Function) -> Function:
    """Compile a kernel that creates arrays."""
    return _compile(function)


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))


def splice(function: Function) -> Function:
    """Copy a helper's source into the kernel that calls it, before anything is compiled.

    An `inline` helper is compiled once alone and again in each caller. This is quicker for a large
    helper that has one caller.
    """
    return cast(Function, numba.njit(error_model="numpy", inline="always", _nrt=False)(function))


def _compile(function: Function, **options: bool) -> Function:
    kernel = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options)(function)
    if _cache_folder() is not None and not numba.config.DISABLE_JIT:
        kernel._cache = _Cache(function)
    return cast(Function, kernel)


@functools.cache
def _read(path: Path) -> tuple[str, tuple[Path, ...]]:
    """A module's text, and the modules of ours that it imports."""
    text = path.read_text(encoding="utf-8")
    imported = []
    for module, names in _IMPORT.findall(text):
        base = _ROOT.joinpath(*module.split("."))
        imported += [base, *(base / name for name in re.findall(r"\w+", names))]
    files = (base.with_suffix(".py") for base in imported)
    return text, tuple(file for file in files if file.is_file())


@functools.cache
def _source_digest(path: Path) -> str:
    sources = [path]
    for source in sources:
        sources += [file for file in dict.fromkeys(_read(source)[1]) if file not in sources]
    return hashlib.sha256("".join(_read(source)[0] for source in sources).encode()).hexdigest()


def _candidate_folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "cachecast")
    with suppress(RuntimeError):  # There may be no home folder.
        yield platformdirs.user_cache_path("cachecast", appauthor=False).expanduser()
    # Compute nodes often have a read-only home, and every worker of every run would compile.
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else 0
        shared = Path(tempfile.gettempdir(), f"cachecast-kernels-{user}")
        shared.mkdir(mode=0o700, exist_ok=True)
        # Loading a cache runs its code, so a folder that someone else made will not do.
        status = shared.lstat()
        if status.st_uid == user and stat.S_ISDIR(status.st_mode):
            yield shared


@functools.cache
def _cache_folder() -> Path | None:
    for folder in _candidate_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Not `tempfile`, which on Windows tries for hours in a folder that it may not write.
            probe = folder / f"{uuid.uuid4().hex}.probe"
            probe.touch()
            probe.unlink()
            return folder
    return None


@functools.cache
def _announce_compiling() -> None:
    print("Compiling kernels for this machine; later runs reuse them.", file=sys.stderr)


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    """One folder per state of the sources, so that two installs never evict each other."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno
        self._digest = _source_digest(Path(file).resolve())

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return os.path.join(str(_cache_folder()), self._digest[:16])

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        # Cluster nodes of different kinds share a home folder; each kind gets files of its own.
        target = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
        return f"{self._line}-{hashlib.sha256(repr(target).encode()).hexdigest()[:8]}"


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache whose faults (a torn file, a full disk) cost a compile and never a run."""

    _impl_class = _Implementation

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _announce_compiling()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)
