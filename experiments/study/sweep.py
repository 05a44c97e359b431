"""The grid that a study sweeps. It is counted first, and built only if it is within the limit."""

import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from cachecast.experiments.code_registry import code_record
from cachecast.experiments.study.key import MAX_VALUES, Scope
from cachecast.experiments.study.keys import DEFAULTS, KEYS, Setting, keys_in
from cachecast.phy.input_errors import InputError

MAX_POINTS = 100_000
#: Bits per channel use for all users together. Power grows as 4 to this, and must stay a float.
MAX_TOTAL_RATE = 200

Purpose = Literal["run", "gap", "solve", "explain", "predict"]
Keys = Mapping[str, tuple[Any, ...]]
#: A block of the grid: the full product of some of `Setting`'s fields.
_Block = dict[str, Sequence[Any]]

#: The scopes whose keys each command uses.
_SCOPES: dict[Purpose, set[Scope]] = {
    "predict": {Scope.NETWORK},
    "explain": {Scope.NETWORK, Scope.PLAN},
    "run": set(Scope) - {Scope.TARGET},
    "gap": set(Scope) - {Scope.POWER},
    "solve": set(Scope),
}
#: The keys whose values depend on the numbers of files and users, and so are swept by hand.
_SIZED = ("subfile_rates", "subfile_bits", "noise", "demand")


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
    """Every distinct setting of the keys that matter for `purpose`, the power varying fastest."""
    scopes = scopes_for(purpose, keys)
    used = {name: keys[name] for name in keys_in(*scopes) if name in keys}
    if Scope.POWER in scopes and "power_db" in keys:
        used["power"] = tuple(dict.fromkeys(10 ** (db / 10) for db in keys["power_db"]))
    rates, noises, demands = libraries(keys), channels(keys), used.get("demand", ("worst",))
    if "hardest" in demands and purpose == "explain":
        raise InputError(
            'demand = "hardest" depends on the blocklength, the code and the target, which explain '
            "does not use; give the demand that gap or predict --finite names"
        )
    outer = [_blocks(scope, used) for scope in Scope if scope <= Scope.PLAN]
    inner = [_blocks(scope, used) for scope in Scope if scope > Scope.PLAN]

    size = _count_networks(rates, noises, demands)
    for part in outer + inner:
        size *= sum(math.prod(map(len, block.values())) for block in part)
    _check_size(size, keys)

    plans, links = list(_cells(outer)), list(_cells(inner))
    sizes = zip(rates, keys.get("subfile_bits", [None] * len(rates)), strict=True)
    setting = functools.partial(Setting, forms=tuple(name for name in keys if name not in KEYS))
    settings = [
        setting(
            subfile_rates=library, subfile_bits=bits, noise=noise, demand=demand, **plan, **link
        )
        for (library, bits), noise in itertools.product(sizes, noises)
        for plan, demand in itertools.product(plans, _demands(demands, len(library), len(noise)))
        for link in links
    ]
    if purpose != "run" or "hardest" not in demands or "target_error" not in keys:
        return settings
    # Which demand is hardest depends on the target, which `run` has no other use for.
    _check_size(size * len(keys["target_error"]), keys)
    return [
        replace(each, target_error=target) if each.demand == "hardest" else each
        for each in settings
        for target in keys["target_error"][: None if each.demand == "hardest" else 1]
    ]


def _cells(parts: Sequence[Sequence[_Block]]) -> Iterator[dict[str, Any]]:
    """The product of `parts`, each of which is the union of its blocks."""
    choices = [
        [
            dict(zip(block, values, strict=True))
            for block in part
            for values in itertools.product(*block.values())
        ]
        for part in parts
    ]
    for cell in itertools.product(*choices):
        yield {name: value for fields in cell for name, value in fields.items()}


def _blocks(scope: Scope, used: Keys) -> list[_Block]:
    """The part of the grid that the keys of one scope span."""
    if scope is Scope.CODE:
        blocks = _code_blocks(used)
    else:
        blocks = [
            {name: used[name] for name in keys_in(scope) if name in used and name not in _SIZED}
        ]
    for name in keys_in(scope):
        blocks = [part for block in blocks for part in _where_it_applies(name, block)]
    return blocks


def _code_blocks(used: Keys) -> list[_Block]:
    """A block for each code. Only the keys that a code takes multiply it."""
    blocks: list[_Block] = []
    for code in used.get("code", (DEFAULTS["code"],)):
        own = {name: used.get(name, (default,)) for name, default in code_record(code).keys.items()}
        blocks.append({"code": (code,), **own, "sampling": used.get("sampling", ("plain",))})
    return blocks


def _where_it_applies(name: str, block: _Block) -> Iterator[_Block]:
    """`block` in pieces, of which only those that meet the key's `only_with` sweep it."""
    condition = KEYS[name].only_with
    if condition is None or name not in block:
        yield block
        return
    other, applies = condition
    without = {key: values for key, values in block.items() if key != name}
    for value in block.get(other, (DEFAULTS[other],)):
        yield (block if applies(value) else without) | {other: (value,)}


def _demands(demands: Sequence[Any], files: int, users: int) -> list[Any]:
    if "all" not in demands:
        return list(demands)
    from cachecast.coding.caching.demands import all_demands

    groups = (all_demands(files, users) if demand == "all" else [demand] for demand in demands)
    return list(dict.fromkeys(itertools.chain.from_iterable(groups)))


def _count_networks(
    rates: Sequence[Sequence[float]], noises: Sequence[Sequence[float]], demands: Sequence[Any]
) -> int:
    """Libraries times channels times demands."""
    size = len(rates) * len(noises) * len(demands)
    if "all" not in demands or size > MAX_POINTS:
        return size
    from cachecast.coding.caching.demands import count_demands

    shapes = itertools.product(Counter(map(len, rates)).items(), Counter(map(len, noises)).items())
    for (files, library_count), (users, channel_count) in shapes:
        size += library_count * channel_count * (count_demands(files, users) - 1)
        if size > MAX_POINTS:
            break
    return size


def _check_size(size: int, keys: Keys) -> None:
    if size <= MAX_POINTS:
        return
    swept = [f"{name} ({len(values)})" for name, values in keys.items() if len(values) > 1]
    if "all" in keys.get("demand", ()):
        swept.append('demand = "all"')
    count = str(size) if size < 10**15 else f"about 1e{math.log10(size):.0f}"
    raise InputError(
        f"the sweep has {count} points, over the limit of {MAX_POINTS}; "
        f"sweep fewer values of {', '.join(swept)}"
    )
