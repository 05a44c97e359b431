"""A study: the keys that describe an experiment, checked, and the settings that they sweep."""

import inspect
import os
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, Unpack

from cachecast.experiments.study import sweep
from cachecast.experiments.study.forms import file_rate
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import (
    ALTERNATIVES,
    KEYS,
    LIBRARY_KEYS,
    USER_KEYS,
    Setting,
    key_name,
    keys_in,
    read_key,
)
from cachecast.experiments.study.signature import StudyKeys, keys_help, shows_keys
from cachecast.experiments.study.toml_text import (
    MAX_BYTES,
    decode,
    read_assignment,
    read_study,
    write_study,
)
from cachecast.experiments.study.values import plain_name, suggestion
from cachecast.phy.input_errors import InputError

_Keys = dict[str, tuple[Any, ...]]


class Study:
    """An experiment, as the keys of docs/studies.md. A list in place of a value is swept.

    >>> study = Study(subfile_rates=[0.25] * 3, noise=[2, 1, 0.5], cache="1/8", margin_db=[2, 3])
    >>> [setting.margin_db for setting in study.settings("run")]
    [2.0, 3.0]

    Bad keys raise `InputError` at once. A study never changes; `replace` makes another.
    """

    #: The name of a user's channel that it cannot run without. `Results.study` sets it.
    needed_channel: str | None = None

    @shows_keys
    def __init__(self, /, **keys: Unpack[StudyKeys]) -> None:
        self._name = "study"
        self._keys = _replaced({}, keys)
        _check_consistent(self._keys)

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Study":
        """Read a TOML file or, if there is no such file, the bundled study of that name."""
        return load_overridden(source, ())

    @classmethod
    def _of(cls, name: str, keys: _Keys) -> "Study":
        _check_consistent(keys)
        study = cls.__new__(cls)
        study._name, study._keys = name, keys
        return study

    @property
    def name(self) -> str:
        """The name of its file without the suffix, or "study" if it was made in Python."""
        return self._name

    @property
    def text(self) -> str:
        """The keys that were given, as strict TOML."""
        return write_study(self._keys)

    def values(self, key: str) -> tuple[Any, ...]:
        """The values that `key` sweeps, or none if it was left to its default."""
        return self._keys.get(key_name(key), ())

    @shows_keys
    def replace(self, /, **keys: Unpack[StudyKeys]) -> "Study":
        """A copy with other values for `keys`. None restores a key's default.

        A key also replaces its alternatives: `power_db` replaces `margin_db`, `gains` `noise`.
        """
        study = self._of(self._name, _replaced(self._keys, keys))
        study.needed_channel = self.needed_channel
        return study

    def settings(self, purpose: sweep.Purpose = "run") -> list[Setting]:
        """The distinct cells of the grid, over the keys that matter to the command `purpose`."""
        return sweep.sweep(self._keys, purpose)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self._keys == other._keys

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        keys = (
            f"{name}={list(values) if len(values) > 1 else values[0]!r}"
            for name, values in self._keys.items()
        )
        return f"Study({', '.join(keys)})"


Study.__doc__ = f"{inspect.getdoc(Study)}\n\n{keys_help()}"


def as_study(study: Study | str | os.PathLike[str]) -> Study:
    """`study` itself, or the study in that file or of that bundled name."""
    if isinstance(study, Study):
        return study
    if isinstance(study, str | os.PathLike):
        return Study.load(study)
    raise InputError(
        f"a {type(study).__name__} is not a study; give Study(**keys), a path or a bundled name"
    )


def load_overridden(source: str | os.PathLike[str], assignments: Iterable[str]) -> Study:
    """The study at `source` after each ``KEY=VALUE``, which may supply what the file lacks."""
    try:
        name, keys = _read(source)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    try:
        keys = _replaced(keys, dict(map(read_assignment, assignments)))
    except InputError as error:
        raise InputError(f"--set {error}") from None
    try:
        return Study._of(name, keys)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def bundled_studies() -> dict[str, str]:
    """The text of each study that comes with the package, by name."""
    folder = resources.files("cachecast.experiments") / "examples"
    return {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted(folder.iterdir(), key=lambda file: file.name)
        if file.name.endswith(".toml")
    }


def _read(source: str | os.PathLike[str]) -> tuple[str, _Keys]:
    path = Path(os.path.expanduser(source))
    bundled, name = bundled_studies(), plain_name(os.fspath(source), "-")
    if name in bundled and not os.path.isfile(path):
        return name, read_study(bundled[name])
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        near = f"{path}.toml" if os.path.isfile(f"{path}.toml") else suggestion(name, bundled)
        hint = f"did you mean {near}?" if near else "cachecast examples lists the bundled ones"
        raise InputError(f"no such file or bundled study; {hint}") from None
    except OSError as error:
        raise InputError(f"cannot read the study: {error.strerror}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError("this is a results file, not a study; see it with cachecast show")
    return path.stem, read_study(decode(data))


def _replaced(old: _Keys, given: Mapping[str, Any]) -> _Keys:
    new: _Keys = {}
    dropped = set()
    for spelling, value in given.items():
        name = key_name(spelling)
        if name in new:
            raise InputError(f"{name} is given twice; keep one")
        dropped.add(name)
        if value is not None:
            new[name] = read_key(name, value)
            dropped.update(*(group for group in ALTERNATIVES if name in group))
    # A design belongs to one point.
    if dropped - {*keys_in(Scope.STOP, Scope.SEED, Scope.WEIGHT), "sampling"}:
        dropped.add("design")
    # A part, such as `file_rate`, leaves with its form when another form is given.
    left = (old.keys() - dropped) | new.keys()
    for name in old:
        if (forms := KEYS[name].goes_with) and dropped.issuperset(forms) and left.isdisjoint(forms):
            dropped.add(name)
    return {name: values for name, values in old.items() if name not in dropped} | new


def _check_consistent(keys: sweep.Keys) -> None:
    """Raise `InputError` unless the keys are complete, and agree with one another."""
    for group in ALTERNATIVES:
        given = [name for name in group if name in keys]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} are alternatives; keep one of them")
    for name in keys:
        if (forms := KEYS[name].goes_with) and keys.keys().isdisjoint(forms):
            raise InputError(
                f"{name} goes with {' or '.join(forms)}; give that in place of any other form of "
                f"{KEYS[name].form_of}, or remove {name}"
            )
    if keys.keys().isdisjoint(LIBRARY_KEYS):
        raise InputError("subfile_rates is missing; give a rate per file, such as [0.25, 0.25]")
    if keys.keys().isdisjoint(USER_KEYS):
        raise InputError("noise is missing; give a variance per user, such as [2, 1, 0.5]")
    for count in filter(None, keys.get("common_to", ())):
        if count > (fewest := min(keys["files"])):
            raise InputError(
                f"common_to: {count} is more than files = {fewest}; give more files, or all"
            )

    libraries = [cell["subfile_rates"] for cell in sweep.normal_values(keys, "subfile_rates")]
    files = {len(rates) for rates in libraries}
    users = {len(cell["noise"]) for cell in sweep.normal_values(keys, "noise")}
    (library,) = keys.keys() & set(LIBRARY_KEYS)
    for rates in libraries:
        _check_rate("file_rate" if KEYS[library].form_of else library, rates, max(users))
    # In a sweep over sizes, a vector need fit only one of them: the other cells are skipped.
    for demand in keys.get("demand", ()):
        if not isinstance(demand, str):
            _check_length("demand", demand, users, "user")
            if max(demand) > max(files):
                raise InputError(
                    f"demand: there is no file {max(demand)}; give files 1 to {max(files)}"
                )
    for name in ("user_caches", "user_targets"):
        for vector in keys.get(name, ()):
            _check_length(name, vector, users, "user")
    if "user_targets" in keys and "any" in keys.get("error_event", ()):
        raise InputError("error_event: any does not go with user_targets; remove one of them")
    if "rician" in keys.get("fading", ()) and "k_factor_db" not in keys:
        raise InputError("fading: rician needs its K factor; add one, such as k_factor_db = 10")
    for split in filter(None, keys.get("cache_split", ())):
        _check_length("cache_split", split, files, "file")


def _check_rate(name: str, subfile_rates: tuple[float, ...], users: int) -> None:
    rate = file_rate(subfile_rates)
    if 0 < rate < 1e-10:
        raise InputError(f"{name}: a file of rate {rate:.3g} is below the limit of 1e-10")
    wanted = min(len(subfile_rates), users)
    if rate * wanted > sweep.MAX_TOTAL_RATE:
        raise InputError(
            f"{name}: {wanted} files of rate {rate:.4g} are over the limit of "
            f"{sweep.MAX_TOTAL_RATE} bits per channel use in all; lower the rates"
        )


def _check_length(name: str, vector: tuple[Any, ...], lengths: set[int], noun: str) -> None:
    if len(vector) not in lengths:
        wanted = " or ".join(map(str, sorted(lengths)))
        raise InputError(f"{name}: its length is {len(vector)}; give {wanted}, an entry per {noun}")
