"""What a plot calls a curve, a panel or an axis."""

from collections.abc import Sequence
from typing import Any

from cachecast.experiments.storage.schema import COLUMNS
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.key import Scope
from cachecast.experiments.study.keys import KEYS
from cachecast.experiments.study.values import value_text
from cachecast.experiments.tables.curves import as_spelled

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
}


def literal(value: Any) -> str:
    """`value` as Matplotlib will print it unchanged: a user's $ starts no formula."""
    return value_text(value).replace("$", r"\$")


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
    # A null stands for a word such as "auto", or for the lack of what the key sets.
    nulls = (f"{key} = {_null_word(key)}" if _null_word(key) else f"no {key}" for key in keys)
    return ", ".join(parts or nulls)


def _null_word(key: str) -> str | None:
    words = (KEYS[key].reader.words if key in KEYS else None) or {}
    return next((word for word, value in words.items() if value is None), None)


def _deciding_key(name: str, row: Row) -> str:
    """The key `name`, or the one that rules it out in this row, as no fading does a coherence."""
    key = KEYS.get(name)
    if key and key.only_with and not key.applies_to(row):
        return _deciding_key(key.only_with[0], row)
    if key and row.get(name) is None and not _null_word(name):
        return "code" if key.scope is Scope.CODE else key.replaces or name
    return name


def tick_label(row: Row, key: str) -> str:
    """The value alone, for an axis that already names the key."""
    value = as_spelled(key, row)
    if isinstance(value, list):
        return ",".join(
            f"{entry:.3g}" if isinstance(entry, float) else str(entry) for entry in value
        )
    return _WORDS.get((key, value)) or literal(value)


def axis_label(name: str) -> str:
    """The label of an axis along this column, with its unit."""
    column = COLUMNS.get(name)
    unit = column.units if column else "dB" if name.endswith("_db") else "1"
    words = name.removesuffix("_db").replace("_", " ")
    return _AXIS_LABELS.get(name) or (words if unit == "1" else f"{words} ({unit})")
