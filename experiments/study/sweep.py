"""The grid that a study sweeps. It is built key by key, and refused once it passes the limit."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import Any, Literal

from cachecast.experiments.code_registry import CODES, code_record
from cachecast.experiments.study.forms import TO_NORMAL
from cachecast.experiments.study.key import MAX_VALUES, Scope
from cachecast.experiments.study.keys import DEFAULTS, KEYS, Setting, forms_of, keys_in
from cachecast.experiments.study.subfiles import library_of
from cachecast.phy.input_errors import InputError

MAX_POINTS = 100_000
#: Bits per channel use for all users together. Power grows as 4 to this, and must stay a float.
MAX_TOTAL_RATE = 200

Purpose = Literal["run", "gap", "solve", "explain", "predict"]
Keys = Mapping[str, tuple[Any, ...]]
#: Some of `Setting`'s fields.
_Cell = dict[str, Any]

#: The scopes whose keys each command uses.
_SCOPES: dict[Purpose, set[Scope]] = {
    "predict": {Scope.NETWORK},
    "explain": {Scope.NETWORK, Scope.PLAN},
    "run": set(Scope) - {Scope.TARGET},
    "gap": set(Scope) - {Scope.POWER},
    "solve": set(Scope),
}
#: The keys that only some codes take.
CODE_KEYS = {name for code in CODES.values() for name in code.keys}


def normal_values(keys: Keys, name: str) -> list[_Cell]:
    """Each value that is swept of `subfile_rates`, `noise` or `power`, beside its typed form.

    For sizes in bits, the rates are those at the shortest blocklength.
    """
    if name == "subfile_rates" and "subfile_bits" in keys:
        shortest = min(keys.get("blocklength", (DEFAULTS["blocklength"],)))
        return [
            {name: tuple(size / shortest for size in bits), "subfile_bits": bits}
            for bits in keys["subfile_bits"]
        ]
    if name == "subfile_rates" and "subfiles" in keys:
        return [{name: library_of(text)[0], "subfiles": text} for text in keys["subfiles"]]
    forms = {form: keys[form] for form in forms_of(name) if form in keys}
    if not forms:
        return [{name: value} for value in keys.get(name, ())]
    if math.prod(map(len, forms.values())) > MAX_VALUES:
        raise InputError(
            f"{' and '.join(forms)} make over the limit of {MAX_VALUES} combinations; sweep fewer"
        )
    cells = (dict(zip(forms, values, strict=True)) for values in product(*forms.values()))
    return [cell | {name: TO_NORMAL[name](**cell)} for cell in cells]


def scopes_for(purpose: Purpose, given: Collection[str]) -> set[Scope]:
    """The scopes that a command uses in a study with the `given` keys."""
    in_bits = "subfile_bits" in given or "cache_size_bits" in given
    return _SCOPES[purpose] | ({Scope.BLOCKLENGTH} if in_bits else set())


def sweep(keys: Keys, purpose: Purpose) -> list[Setting]:
    """Every distinct setting of the keys that matter for `purpose`. Later keys vary faster."""
    scopes = scopes_for(purpose, keys)
    # The forms of a key, `subfile_bits` and `subfiles` are swept together with their normal form.
    given = {
        name: keys[name]
        for name in keys_in(*scopes)
        if name in keys and not KEYS[name].form_of and KEYS[name].replaces != "subfile_rates"
    }
    if purpose != "run":
        given.pop("design", None)
    if purpose == "run" and "target_error" in keys:
        given["target_error"] = keys["target_error"]
    normal = {
        name: _distinct(keys, name, purpose) for name in TO_NORMAL if KEYS[name].scope in scopes
    }
    cells: list[_Cell] = [{}]
    for name in keys_in(*Scope):
        if name not in {*given, *normal, *CODE_KEYS}:
            continue
        longer: list[_Cell] = []
        for cell in cells:
            if name in normal:
                parts = normal[name]
            else:
                parts = [{name: value} for value in _values(name, cell, given, purpose)]
            longer += [cell | part for part in parts] or [cell]
            _check_size(len(longer), keys)
        cells = longer
    forms = tuple(name for name in keys if KEYS[name].form_of)
    return [Setting(**cell, forms=forms) for cell in cells]


def _distinct(keys: Keys, name: str, purpose: Purpose) -> list[_Cell]:
    """`normal_values`, of which each is simulated once. One user is the same at any span."""
    cells = normal_values(keys, name)
    if purpose == "predict" or (name == "subfile_rates" and "subfiles" in keys):
        return cells
    firsts = {cell[name]: cell for cell in reversed(cells)}
    return [cell for cell in cells if cell is firsts[cell[name]]]


def _values(name: str, cell: _Cell, given: Keys, purpose: Purpose) -> Sequence[Any]:
    """What a key sweeps beside the earlier keys of `cell`; nothing where it does not apply."""
    if KEYS[name].only_with and not KEYS[name].applies_to(DEFAULTS | cell):
        return ()
    if (purpose, name) == ("run", "target_error"):
        # Which demand is hardest depends on the target, which `run` has no other use for.
        if "demand" not in cell:
            return [min(given[name])]
        return given[name] if cell["demand"] == "hardest" else ()
    if name in CODE_KEYS:
        taken = code_record(cell.get("code", DEFAULTS["code"])).keys
        return given.get(name, (taken[name],)) if name in taken else ()
    if name != "demand":
        return given[name]
    demands = given[name]
    if purpose == "explain":
        # With no blocklength, the hardest demand is the worst.
        demands = tuple(dict.fromkeys("worst" if each == "hardest" else each for each in demands))
    if "all" not in demands:
        return demands
    from cachecast.coding.caching.demands import all_demands, count_demands

    shape = len(cell["subfile_rates"]), len(cell["noise"])
    alike = "subfiles" not in cell or not library_of(cell["subfiles"])[1]
    _check_size(count_demands(*shape, alike=alike), {name: given[name]})
    every = all_demands(*shape, alike=alike)
    groups = (every if demand == "all" else [demand] for demand in demands)
    return list(dict.fromkeys(demand for group in groups for demand in group))


def _check_size(size: int, keys: Keys) -> None:
    if size <= MAX_POINTS:
        return
    swept = [f"{name} ({len(values)})" for name, values in keys.items() if len(values) > 1]
    if "all" in keys.get("demand", ()):
        swept.append('demand = "all"')
    raise InputError(
        f"the sweep is over the limit of {MAX_POINTS} points; "
        f"sweep fewer values of {', '.join(swept)}"
    )
