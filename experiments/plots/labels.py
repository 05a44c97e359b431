"""What a plot calls a curve or a panel."""

from collections.abc import Sequence
from typing import Any

from cachecast.experiments.reports.curves import value_text
from cachecast.experiments.storage.table import Row

_FORMS = {
    "subfile_rates": "rates {}",
    "noise": "noise {}",
    "cache": "$M$ = {}",
    "scheme": "{}",
    "code": "{}",
    "blocklength": "$n$ = {}",
    "list_size": "list {}",
    "levels": "{} bit/symbol",
    "crc_length": "CRC {}",
    "layering": "{} layering",
    "power_constraint": "{} power",
    "target_error": "target {}",
    "design_margin_db": "designed at {} dB",
    "demand": "demand {}",
    "sampling": "{} sampling",
    "seed": "seed {}",
    "channel": "{}",
}
_WORDS: dict[tuple[str, Any], str] = {
    ("list_size", 1): "SC",
    ("use_row", True): "row used",
    ("use_row", False): "row not used",
    ("error_event", "any"): "any user",
    ("error_event", "each-user"): "worst user",
    ("channel", None): "AWGN",
    ("design_margin_db", None): "designed at each power",
    ("code", "gaussian-ensemble"): "Gaussian ensemble",
    ("code", "spherical-ensemble"): "spherical ensemble",
    ("code", "gaussian"): "Gaussian codebook",
    ("code", "spherical"): "spherical codebook",
    ("code", "ldpc"): "LDPC",
}


def literal(value: Any) -> str:
    """`value` as Matplotlib will print it unchanged: a user's $ starts no formula."""
    return value_text(value).replace("$", r"\$")


def label(row: Row, keys: Sequence[str]) -> str:
    """The values that `row` has for `keys`, in a few words."""
    parts = []
    for key in keys:
        value = row.get(key)
        if not isinstance(value, list) and (key, value) in _WORDS:
            parts.append(_WORDS[key, value])
        elif value is not None:
            parts.append(_FORMS.get(key, f"{key} = {{}}").format(literal(value)))
    return ", ".join(parts) or ", ".join(f"default {key}" for key in keys)
