"""The key `subfiles`. Its normal form is text, so that one column holds it for any library."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any

from cachecast.coding.caching.network import Subfile
from cachecast.experiments.study.values import Count, Real, is_list, plain_text, quoted
from cachecast.phy.input_errors import InputError

#: Theorem 1 is then taken over all the sets of files.
MAX_FILES = 12


def read_subfiles(value: Any) -> str:
    """From a table of rates or its text, the exact text "{1 = 0.3, 2 = 1.1, 1+2 = 0.2}"."""
    entries = (
        f"{'+'.join(map(str, subfile))} = {rate!r}" for subfile, rate in _rates(value).items()
    )
    return "{" + ", ".join(entry.removesuffix(".0") for entry in entries) + "}"


@functools.lru_cache(256)
def library_of(text: str) -> tuple[tuple[float, ...], tuple[tuple[Subfile, float], ...]]:
    """A `Network`'s `subfile_rates` and `subfiles`. The second is empty if the first will do."""
    rates = _rates(text)
    files = max(map(max, rates))
    levels = [[r for s, r in rates.items() if len(s) == level] for level in range(1, files + 1)]
    largest = tuple(max(own, default=0.0) for own in levels)
    is_equal = all(
        most == 0 or own.count(most) == math.comb(files, level)
        for level, (most, own) in enumerate(zip(largest, levels, strict=True), 1)
    )
    return largest, () if is_equal else tuple(entry for entry in rates.items() if entry[1])


def _rates(value: Any) -> dict[Subfile, float]:
    entries: Any = value.items() if isinstance(value, Mapping) else []
    if isinstance(value, str):
        entries = [entry.split("=") for entry in value.strip("{} ").replace('"', "").split(",")]
    if not entries or any(len(entry) != 2 for entry in entries):
        raise InputError('give a rate for each subfile, as in {"1" = 0.3, "2" = 1.1, "1+2" = 0.2}')
    rates: dict[Subfile, float] = {}
    for name, rate in entries:
        files = list(name) if is_list(name) else re.split("[+,]", plain_text(str(name)))
        try:
            subfile = tuple(sorted(map(Count(1, MAX_FILES), files)))
        except InputError as error:
            raise InputError(f"{error}; name a subfile by its files, as in 1+2") from None
        if subfile in rates or not 0 < len(files) == len(set(subfile)):
            raise InputError(f"{quoted(name)} repeats a file or a subfile; give each once")
        rates[subfile] = Real(0, 32)(rate)
    return dict(sorted(rates.items(), key=lambda entry: (len(entry[0]), entry[0])))
