"""A study as text: flat TOML, in which a value needs no quotes and a list no brackets.

One pass puts quotes around bare words, such as 1/16, 3 dB and polar, and `tomllib` does the rest.
So values come out as text, and each key's reader gives them their meaning. Nothing is evaluated.
"""

import json
import re
import sys
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from cachecast.experiments.study.keys import READERS, key_name, read_key
from cachecast.experiments.study.values import Count, plain_text, quoted
from cachecast.phy.input_errors import InputError

MAX_BYTES = 128 * 1024

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_TOKEN = re.compile(
    r"""(?P<comment>(?:\#|```)[^\n]*|[\ufeff\u200b\x1a])
      | (?P<blank>[^\S\n]+)
      | (?P<string>"{3}(?:[^"\\]|\\[\s\S]|"(?!""))*+"{3,5}|'{3}(?:[^']|'(?!''))*+'{3,5}
                  |"(?:[^"\\\n]|\\.)*"|'[^'\n]*')
      | (?P<curly>[“„”«][^“”»"\n]*[“”»"]|[‘‚’][^‘’'\n]*[‘’'])
      | (?P<word>[^\n\[\]{},;=\#"']+)
      | (?P<mark>[\s\S])""",
    re.VERBOSE,
)
#: TOML's spellings of a number that values.py does not read in the same way: other bases, a signed
#: integer, a long exponent, and more digits than a float holds.
_TOML_ONLY_NUMBER = re.compile(
    r"0[xob]\w+|[+-][\d_]+|[-+\d._]+[eE][+-]?(\d_|\d{4})[\d_]*|[-+\d._eE]{18,}"
)
_RATES = ("subfile_rates", "cache", "user_caches")
_THOUSANDS = r"[1-9]\d{0,2}(,\d{3})+"
_DECIMAL_COMMA = r"[+-]?\d+,\d+(e[+-]?\d+)?"

_Tokens = list[re.Match[str]]


def decode(data: bytes) -> str:
    """The text of a study file, in whichever encoding an editor saved it."""
    from charset_normalizer import from_bytes

    if len(data) > MAX_BYTES:
        raise InputError(f"the study is larger than the limit of {MAX_BYTES // 1024} KiB")
    text = str(from_bytes(data, cp_isolation=_ENCODINGS, threshold=100).best() or "\0")
    if "\0" in text:
        raise InputError("this is not a text file; a study is TOML, with lines like cache = 0.5")
    return text


def read_study(text: str) -> dict[str, tuple[Any, ...]]:
    """Each key of a study's text, with the values that it sweeps. Errors name the line."""
    text = re.sub(r"\r+\n|\r", "\n", text)
    given: dict[str, Any] = {}
    lines: dict[str, int] = {}
    keys, line = {}, 1
    try:
        for line, tokens in _statements(text):
            name, part, value = _key_and_value(tokens)
            # A range may be written as three dotted keys, such as margin_db.from = 1.
            ends = given.get(name, {})
            if name in given and not (part and isinstance(ends, dict) and part not in ends):
                raise InputError(f"{name} is given twice; keep one, or sweep with {name} = [a, b]")
            given[name], lines[name] = ends | {part: value} if part else value, line
        for name, value in given.items():
            line = lines[name]
            keys[name] = read_key(name, value)
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
    return keys


def read_assignment(text: str) -> tuple[str, Any]:
    """The key and the value, still unread, of ``KEY=VALUE``. No value gives None."""
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{quoted(text)} has no value; write KEY=VALUE, such as cache=0.25")
    name = key_name(name)
    return name, read_value(name, value) if value.strip() else None


def read_value(name: str, text: str) -> Any:
    """The words and lists that `text` holds, as the value of key or column `name`."""
    return _value(name, [token for _, tokens in _statements(text) for token in tokens])


def write_study(keys: Mapping[str, tuple[Any, ...]]) -> str:
    """Strict TOML that reads back as `keys`. A user's own scheme or code appears by name."""
    # JSON spells these values as TOML does, and keeps each list on one line.
    values = {
        name: _swept(keys[name], READERS[name].words or {}) for name in READERS if name in keys
    }
    return "".join(
        f"{name} = {json.dumps(value, ensure_ascii=False)}\n" for name, value in values.items()
    )


def _swept(values: tuple[Any, ...], words: Mapping[str, Any]) -> Any:
    # None is what a key's one word, such as auto or frame, stands for.
    null = next(iter(words), None)
    plain = [null if value is None else getattr(value, "name", value) for value in values]
    return plain if len(plain) > 1 else plain[0]


def _statements(text: str) -> Iterator[tuple[int, _Tokens]]:
    """The first line and the tokens of each statement, which goes on while a bracket is open."""
    tokens: _Tokens = []
    depth, line, first_line = 0, 1, 1
    for token in _TOKEN.finditer(text):
        line += token[0].count("\n")
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0] == "\n" and depth <= 0:
            if tokens:
                yield first_line, tokens
            tokens, depth, first_line = [], 0, line
        elif token.lastgroup != "comment" and (tokens or token.lastgroup != "blank"):
            tokens.append(token)
    if tokens:
        yield first_line, tokens


def _key_and_value(tokens: _Tokens) -> tuple[str, str, Any]:
    """A statement's key, whatever follows a dot in that key, and its value."""
    texts = [token[0] for token in tokens]
    if texts[0] == "[":
        raise InputError("a study is flat; remove this [section] line and keep its keys")
    if "=" not in texts[1:]:
        found = quoted("".join(texts).partition("\n")[0])
        raise InputError(f"expected KEY = VALUE, or # before a comment, not {found}")
    equals = texts.index("=", 1)
    words = (t[0] if t.lastgroup != "string" else _loaded("key", t[0]) for t in tokens[:equals])
    spelling, _, part = "".join(words).partition(".")
    name = key_name(spelling.strip().strip("“„”«»‘‚’"))
    return name, part.strip(), _value(name, tokens[equals + 1 :])


def _value(name: str, tokens: _Tokens) -> Any:
    typed = "".join(token[0] for token in tokens).strip()
    strict = "".join(map(_strict, tokens)).removesuffix(";")
    marks = [token[0] for token in tokens if token.lastgroup == "mark"]
    if not strict:
        raise InputError(f"{name} has no value; give one, or remove the line")
    if '"' in marks or "'" in marks:
        raise InputError(f"{name}: a quotation mark is never closed")
    if "[[[" in strict:
        raise InputError(f"{name}: lists go at most two deep")
    for opening, closing in "[]", "{}":
        if marks.count(opening) > marks.count(closing):
            raise InputError(f"{name}: this {opening} is never closed")
    if ";" in typed[:-1] and ";" in marks:
        raise InputError(f"{name}: separate values with commas, and write decimal points")
    if not any(token.lastgroup in ("string", "curly") for token in tokens):
        _check_commas(name, typed)
    items = _loaded(name, f"[{strict.replace(',}', '}')}]")
    return items if len(items) > 1 else items[0]


def _strict(token: re.Match[str]) -> str:
    """A token as strict TOML."""
    text = token[0].strip()
    if token.lastgroup not in ("word", "curly"):
        return text
    if _TOML_ONLY_NUMBER.fullmatch(text):
        with suppress(ValueError):
            text = str(tomllib.loads(f"value = {text}")["value"])
    return json.dumps(text[1:-1] if token.lastgroup == "curly" else text, ensure_ascii=False)


def _loaded(name: str, strict: str) -> Any:
    try:
        return tomllib.loads(f"value = {strict}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        raise InputError(
            f"{name}: write one value, a list as [1, 2], or a range as "
            "{from = 0, to = 1, step = 0.25}"
        ) from None


def _check_commas(name: str, typed: str) -> None:
    """Refuse a comma that may stand in one number, as in 0,125 or 1,500, unless TOML decides it."""
    whole = name in READERS and isinstance(READERS[name].read, Count)
    text = plain_text(typed)
    runs = re.findall(r"[-+\w.]+(?:,[-+\w.]+)+", text)
    number = _THOUSANDS if whole else f"{_THOUSANDS}|{_DECIMAL_COMMA}(db)?"
    may_be_numbers = "." not in text and all(re.fullmatch(number, run) for run in runs)
    for run in runs:
        # TOML has no number such as the 0625 of 0,0625.
        if re.search(r"\d,0\d", run) or (may_be_numbers and not text.startswith("[")):
            raise InputError(
                f"{name}: the comma in {quoted(run)} is ambiguous; write {_readings(run, whole)} "
                "for one number, or a list in brackets with a space after every comma"
            )
    # Other commas have spaces, or it would be a rate of 125 bits.
    suspect = re.search(r"\d, +[-+\d]", text) or (name in _RATES and re.search(r"\b0,\d", text))
    if runs and may_be_numbers and suspect and not whole:
        print(f"Note: in {name}, {runs[0][:40]} is read as separate values.", file=sys.stderr)


def _readings(run: str, whole: bool) -> str:
    """The single numbers that digits with commas may stand for."""
    readings = [run.replace(",", "")] if whole or re.fullmatch(_THOUSANDS, run) else []
    if not whole and (run.count(",") == 1 or not readings):
        readings.append(".".join(run.split(",")[:2]))
    return " or ".join(reading[:40] for reading in readings)
