"""The forms in which a study may give its library, its users and its power.

The normal forms are `subfile_rates`, `noise` and `power`. Only they are hashed and simulated.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

Vector = tuple[float, ...]


def _subfile_rates(
    fractions: Sequence[float] = (),
    files: int = 0,
    common_fraction: float = 0.0,
    common_to: int | None = None,
    file_rate: float = 1.0,
) -> Vector:
    """R_ℓ = α_ℓ·R / C(N−1, ℓ−1), in bits per channel use."""
    if not fractions:
        fractions = [0.0] * files
        fractions[(common_to or files) - 1] = common_fraction
        fractions[0] = _tidy(1 - math.fsum(fractions[1:]))
    shares = map(operator.truediv, fractions, _subfiles_per_level(len(fractions)))
    return tuple(file_rate * share for share in shares)


def _noise(
    gains: Sequence[float] = (),
    gains_db: Sequence[float] = (),
    users: int = 0,
    gain_span_db: float = 0.0,
) -> Vector:
    """1/h_k² for each user."""
    if gains:
        return tuple(1 / gain**2 for gain in gains)
    gains_db = gains_db or [_tidy(gain_span_db * k / max(users - 1, 1)) for k in range(users)]
    return tuple(10 ** (-db / 10) for db in gains_db)


#: Each normal form, from the keys that a study gives in its place.
TO_NORMAL: dict[str, Callable[..., Any]] = {
    "subfile_rates": _subfile_rates,
    "noise": _noise,
    "power": lambda power_db: 10 ** (power_db / 10),
}


@functools.lru_cache(1024)
def network_forms(subfile_rates: Vector, noise: Vector) -> dict[str, Any]:
    """Every other form of a library and its users. One that they do not determine is None."""
    rate, files = file_rate(subfile_rates), len(subfile_rates)
    parts = map(operator.mul, subfile_rates, _subfiles_per_level(files))
    fractions = tuple(_tidy(part / rate) for part in parts) if rate else None
    common = [level for level in range(2, files + 1) if subfile_rates[level - 1]]
    at_most_one_level = files > 1 and len(common) <= 1
    gains_db = tuple(decibels(1 / variance) for variance in noise)
    even = _noise(users=len(noise), gain_span_db=gains_db[-1])
    evenly_spaced = len(noise) > 1 and all(map(math.isclose, noise, even))
    return {
        "fractions": fractions,
        "files": files,
        "common_fraction": _tidy(sum(fractions[1:])) if fractions and at_most_one_level else None,
        "common_to": common[0] if len(common) == 1 else None,
        "file_rate": _tidy(rate),
        "gains": tuple(_tidy(variance**-0.5) for variance in noise),
        "gains_db": gains_db,
        "users": len(noise),
        "gain_span_db": gains_db[-1] if evenly_spaced else None,
    }


def file_rate(subfile_rates: Sequence[float]) -> float:
    """R = Σ_ℓ C(N−1, ℓ−1)·R_ℓ, in bits per channel use."""
    return math.fsum(map(operator.mul, subfile_rates, _subfiles_per_level(len(subfile_rates))))


def decibels(ratio: float) -> float:
    """10·log10 of a ratio. If that was typed in dB, it is the number that was typed."""
    return _tidy(round(10 * math.log10(ratio), 13)) + 0.0


@functools.lru_cache(4096)
def _tidy(number: float) -> float:
    """The number without the rounding error of a conversion, so that 0.3 and 1/3 come back."""
    simple = float(Fraction(number).limit_denominator(10_000))
    return simple if math.isclose(simple, number, rel_tol=1e-12) else float(f"{number:.12g}")


@functools.cache
def _subfiles_per_level(files: int) -> Vector:
    """C(N−1, ℓ−1): how many of a file's subfiles ℓ files share."""
    return tuple(float(math.comb(files - 1, others)) for others in range(files))
