"""The grid that a study sweeps. It is built key by key, and refused once it passes the limit."""

import functools
import math
import operator
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal

from cachecast.experiments.code_registry import CODES, code_record
from cachecast.experiments.study.key import MAX_VALUES, Scope
from cachecast.experiments.study.keys import DEFAULTS, KEYS, Setting, keys_in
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


def libraries(keys: Keys) -> list[tuple[float, ...]]:
    """The subfile rates swept. From fractions, R_ℓ = α_ℓ·R / C(N−1, ℓ−1).

    For sizes in bits, they are the rates at the shortest blocklength.
    """
    if "subfile_rates" in keys:
        return list(keys["subfile_rates"])
    if "subfile_bits" in keys:
        shortest = min(keys.get("blocklength", (DEFAULTS["blocklength"],)))
        return [tuple(size / shortest for size in bits) for bits in keys["subfile_bits"]]
    file_rates = keys.get("file_rate", (1.0,))
    if len(keys["fractions"]) * len(file_rates) > MAX_VALUES:
        raise InputError(
            f"fractions and file_rate make over the limit of {MAX_VALUES} libraries; sweep fewer"
        )
    per_unit_rate = [
        list(map(operator.truediv, shares, _subfiles_per_level(len(shares))))
        for shares in keys["fractions"]
    ]
    rates = (tuple([rate * r for r in unit]) for unit in per_unit_rate for rate in file_rates)
    return list(dict.fromkeys(rates))


def channels(keys: Keys) -> list[tuple[float, ...]]:
    """The noise vectors swept. From gains, 1/h_k²."""
    if "noise" in keys:
        return list(keys["noise"])
    if "gains_db" in keys:
        return [tuple(10 ** (-db / 10) for db in gains) for gains in keys["gains_db"]]
    return [tuple(1 / gain**2 for gain in gains) for gains in keys["gains"]]


def file_rate(subfile_rates: Sequence[float]) -> float:
    """R = Σ_ℓ C(N−1, ℓ−1)·R_ℓ, in bits per channel use."""
    return math.fsum(map(operator.mul, subfile_rates, _subfiles_per_level(len(subfile_rates))))


@functools.cache
def _subfiles_per_level(files: int) -> tuple[float, ...]:
    """C(N−1, ℓ−1): how many of a file's subfiles ℓ files share."""
    return tuple(float(math.comb(files - 1, others)) for others in range(files))


def scopes_for(purpose: Purpose, given: Collection[str]) -> set[Scope]:
    """The scopes that a command uses in a study with the `given` keys."""
    in_bits = "subfile_bits" in given or "cache_size_bits" in given
    return _SCOPES[purpose] | ({Scope.BLOCKLENGTH} if in_bits else set())


def sweep(keys: Keys, purpose: Purpose) -> list[Setting]:
    """Every distinct setting of the keys that matter for `purpose`. Later keys vary faster."""
    if "hardest" in keys.get("demand", ()) and purpose == "explain":
        raise InputError(
            'demand = "hardest" depends on the blocklength, the code and the target, which explain '
            "does not use; give the demand that gap or predict --finite names"
        )
    scopes = scopes_for(purpose, keys)
    given = {name: keys[name] for name in keys_in(*scopes) if name in keys}
    given["noise"] = tuple(channels(keys))
    if Scope.POWER in scopes and "power_db" in keys:
        given["power"] = tuple(dict.fromkeys(10 ** (db / 10) for db in keys["power_db"]))
    if purpose == "run" and "target_error" in keys:
        given["target_error"] = keys["target_error"]
    rates = libraries(keys)
    sizes = zip(rates, keys.get("subfile_bits", [None] * len(rates)), strict=True)
    cells: list[_Cell] = [{"subfile_rates": each, "subfile_bits": bits} for each, bits in sizes]
    for name in keys_in(*Scope):
        if name in cells[0] or (name not in given and name not in CODE_KEYS):
            continue
        longer: list[_Cell] = []
        for cell in cells:
            values = _values(name, cell, given, purpose)
            longer += [cell | {name: value} for value in values] or [cell]
            _check_size(len(longer), keys)
        cells = longer
    forms = tuple(name for name in keys if name not in KEYS)
    return [Setting(**cell, forms=forms) for cell in cells]


def _values(name: str, cell: _Cell, given: Keys, purpose: Purpose) -> Sequence[Any]:
    """What a key sweeps beside the earlier keys of `cell`; nothing where it does not apply."""
    if KEYS[name].only_with and not KEYS[name].applies_to(DEFAULTS | cell):
        return ()
    if (purpose, name) == ("run", "target_error"):
        # Which demand is hardest depends on the target, which `run` has no other use for.
        return given[name] if cell.get("demand", DEFAULTS["demand"]) == "hardest" else ()
    if name in CODE_KEYS:
        taken = code_record(cell.get("code", DEFAULTS["code"])).keys
        return given.get(name, (taken[name],)) if name in taken else ()
    if name != "demand" or "all" not in given[name]:
        return given[name]
    from cachecast.coding.caching.demands import all_demands, count_demands

    shape = len(cell["subfile_rates"]), len(cell["noise"])
    _check_size(count_demands(*shape), {name: given[name]})
    groups = (all_demands(*shape) if demand == "all" else [demand] for demand in given[name])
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
