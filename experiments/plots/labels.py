"""What a plot calls a curve, a panel or an axis."""

from collections.abc import Sequence
from typing import Any

from cachecast.experiments.plots.fonts import drawable
from cachecast.experiments.reports.rows import applies, as_spelled, is_awgn, value_text
from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.keys import KEYS
from cachecast.experiments.tables.curves import distinct

_FORMS = {name: key.label for name, key in KEYS.items() if key.label} | {
    "user": "user {}",
    "layer": "layer {}",
    "margin_db": "margin {} dB",
    "power_db": "power {} dB",
    "ebn0_db": "$E_b/N_0$ = {} dB",
    "study": "{}",
}
_WORDS = {
    (name, value): text for name, key in KEYS.items() for value, text in key.value_labels.items()
} | {("superseded", True): "superseded", ("superseded", False): "current"}
_AXIS_LABELS = {
    "blocklength": "blocklength $n$",
    "cache": "cache size $M$ (bits per channel use)",
    "target_error": "target error rate",
    "power_db": "power (dB)",
    "margin_db": "power over the asymptote (dB)",
    "ebn0_db": "$E_b/N_0$ (dB)",
    "error_rate": "frame error rate",
    "user_error_rate": "user's frame error rate",
    "bit_error_rate": "user's bit error rate",
}


def literal(value: Any) -> str:
    """`value` as Matplotlib will print it unchanged: a user's $ starts no formula."""
    return drawable(value_text(value)).replace("$", r"\$")


def label(row: Row, keys: Sequence[str]) -> str:
    """The values that `row` has for `keys`, in a few words."""
    # Matplotlib's formulas cannot fall back on another font, so such a label has none.
    formulas = all(value_text(row.get(key)).isascii() for key in keys)
    parts = []
    for key in dict.fromkeys(_deciding_key(key, row) for key in keys):
        value, form = row.get(key), _FORMS.get(key, f"{key} = {{}}")
        if not isinstance(value, list) and (key, value) in _WORDS:
            parts.append(_WORDS[key, value])
        elif value is not None:
            parts.append((form if formulas else form.replace("$", "")).format(literal(value)))
    return ", ".join(parts) or ", ".join(f"default {key}" for key in keys)


def _deciding_key(key: str, row: Row) -> str:
    """`key`, or the one that rules it out in this row, as "no fading" rules out a coherence."""
    condition = None if applies(key, row) else KEYS[key].only_with
    return condition[0] if condition else key


def tick_label(row: Row, key: str) -> str:
    """The value alone, for an axis that already names the key."""
    value = as_spelled(key, row)
    if isinstance(value, list):
        return ",".join(map(literal, value))
    return _WORDS.get((key, value)) or literal(value)


def axis_label(name: str) -> str:
    """The label of an axis along this column, with its unit."""
    column = COLUMNS.get(name)
    unit = column.units if column else "dB" if name.endswith("_db") else "1"
    words = name.removesuffix("_db").replace("_", " ")
    return _AXIS_LABELS.get(name) or (words if unit == "1" else f"{words} ({unit})")


def for_awgn(text: str, rows: Sequence[Row]) -> str:
    """The name of a reference, which must not seem to be for another channel than AWGN."""
    return text if all(map(is_awgn, rows)) else f"{text} (AWGN)"


def as_predicted(text: str, rows: Sequence[Row]) -> str:
    """The name of a prediction. It allows for fading, but not for a user's own channel."""
    return f"{text} (AWGN)" if distinct(rows, "channel") else text
