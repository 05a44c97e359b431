"""A study's keys as editors, type checkers and `help` see them."""

import inspect
from collections.abc import Callable
from typing import Any, TypedDict, TypeVar

from cachecast.experiments.study.keys import DEFAULTS, KEYS, READERS

_Method = TypeVar("_Method", bound=Callable[..., Any])


class StudyKeys(TypedDict, total=False):
    """The keys of `Study`. Each takes a value, its text, or a list or range to sweep."""

    # Type checkers cannot follow `READERS`, so a test holds this list to it.
    subfile_rates: Any
    fractions: Any
    files: Any
    common_fraction: Any
    common_to: Any
    file_rate: Any
    subfile_bits: Any
    subfiles: Any
    noise: Any
    gains: Any
    gains_db: Any
    users: Any
    gain_span_db: Any
    cache: Any
    cache_size_bits: Any
    user_caches: Any
    scheme: Any
    cache_split: Any
    mix: Any
    demand: Any
    zipf: Any
    layering: Any
    access: Any
    use_row: Any
    code: Any
    blocklength: Any
    list_size: Any
    crc_length: Any
    frozen_bits: Any
    shaping: Any
    iterations: Any
    levels: Any
    fading: Any
    k_factor_db: Any
    coherence: Any
    csi_error: Any
    margin_db: Any
    power: Any
    power_db: Any
    ebn0_db: Any
    layer_powers: Any
    power_split: Any
    design_margin_db: Any
    tune: Any
    design: Any
    power_constraint: Any
    error_event: Any
    target_error: Any
    user_targets: Any
    precision_db: Any
    max_errors: Any
    max_frames: Any
    sampling: Any
    seed: Any


def shows_keys(method: _Method) -> _Method:
    """Spell out a method's ``**keys`` in the signature that `help` and notebooks read."""
    signature, kind = inspect.signature(method), inspect.Parameter.KEYWORD_ONLY
    keys = [inspect.Parameter(name, kind, default=None) for name in READERS]
    vars(method)["__signature__"] = signature.replace(
        parameters=[signature.parameters["self"], *keys]
    )
    return method


def keys_help() -> str:
    """A line for each key, with its meaning and its default."""
    lines = ["Keys:"]
    for name, reader in READERS.items():
        key = KEYS[name]
        line = f"    {name}: {key.meaning or (key.column and key.column.long_name)}"
        if key.column and key.column.units != "1":
            line += f" [{key.column.units}]"
        if reader.per:
            line += f", a list with an entry per {reader.per[0]}"
        if reader.words:
            line += f", or {' or '.join(map(repr, reader.words))}"
        if key.goes_with:
            line += f"; with {' or '.join(key.goes_with)}"
        elif other := key.form_of or key.replaces:
            line += f"; in place of {other}"
        default = DEFAULTS.get(name)
        lines.append(line if default is None else f"{line} (default: {default})")
    return "\n".join(lines)
