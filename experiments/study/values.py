"""Single values of a study, as people type them or Python holds them.

Each reader returns the value in normal form, or raises an `InputError` that the caller prefixes
with the key.
"""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np

from cachecast.phy.input_errors import InputError

_DASHES = dict.fromkeys(map(ord, "−‐‑‒–—"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))
# Exponents have three digits at most, so that exact arithmetic on them stays instant.
_DECIMAL = r"(?:\d+(?:_\d+)*\.?(?:\d+(?:_\d+)*)?|\.\d+)(?:e[+-]?\d{1,3})?"
_QUOTIENT = rf"(?P<value>{_DECIMAL})(?: ?/ ?(?P<divisor>{_DECIMAL}))?"
_POWER = r"(?P<base>\d{1,3}) ?(?:\^|\*\*) ?(?P<exponent>[+-]?\d{1,3})"
_NUMBER = re.compile(rf"(?P<sign>[+-]?) ?(?:{_QUOTIENT}|{_POWER}) ?(?P<percent>%)?", re.ASCII)
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def plain_text(text: str) -> str:
    """`text` in lower case, without the odd dashes, spaces and widths that pasting brings."""
    if text.isascii():
        return " ".join(text.lower().split())
    # Unicode's own folding would read 10⁶ as 106, and 1½ as 11/2.
    text = re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", lambda power: "^" + power[0], text)
    text = re.sub("[¼-¾⅐-⅞]", lambda fraction: " " + fraction[0], text)
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).translate(_INVISIBLE)
    return " ".join(text.replace("⁄", "/").lower().split())


def plain_name(text: str, joint: str) -> str:
    """A key or a choice, with `joint` between its words, however they were joined."""
    return re.sub(r"[-_ ]+", joint, plain_text(text))


def quoted(value: object) -> str:
    """A user's value for a message: short, and on one line."""
    if (
        isinstance(value, numbers.Rational)
        and abs(int(value.numerator)) + int(value.denominator) > 1e40
    ):
        return "a number of more than 40 digits"
    if isinstance(value, str):
        text = value if re.fullmatch(r"[\w.+/^-]+", value) else repr(str(value))
    elif isinstance(value, numbers.Number | np.generic) or value is None:
        text = str(value)
    else:
        text = f"a {type(value).__name__}"
    return text if len(text) <= 40 else text[:37] + "..."


def suggestion(word: str, choices: Iterable[str]) -> str | None:
    """The choice nearest to a misspelt `word`, if any is near."""
    choices = list(choices)
    near = difflib.get_close_matches(word[:100], choices, n=1)
    near = near or [choice for choice in choices if len(word) > 2 and choice.startswith(word)]
    return near[0] if near else None


def is_list(value: object) -> bool:
    """Whether `value` holds several values: a list, a range, an array, a generator."""
    if isinstance(value, str | bytes | Mapping) or hasattr(value, "revision"):
        return False
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def exact_number(value: object) -> Fraction:
    """The number that `value` spells: 0.5, "1/16", "1e6", "2^10", "1%", a Fraction."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, bool | np.bool_):
        raise InputError(f"{value} is not a number")
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not isinstance(value, str | numbers.Real | Decimal):
        raise InputError(f"{quoted(value)} is not a number")
    # A float goes by its shortest spelling, so float32's 0.1 is 0.1 as well.
    text = plain_text(str(value))
    match = _NUMBER.fullmatch(text) if len(text) <= 100 else None
    if match is None:
        if re.search(r"\d,\d", text):
            raise InputError(
                f"the comma in {quoted(value)} is ambiguous; write a decimal point, "
                "no thousands separator, and a list as [1, 2]"
            )
        raise InputError(f"{quoted(value)} is not a finite number such as 0.5, 1/16 or 1e6")
    number = Fraction(Decimal(match["sign"] + (match["value"] or match["base"])))
    try:
        if match["divisor"]:
            number /= Fraction(Decimal(match["divisor"]))
        if match["exponent"]:
            number = abs(number) ** int(match["exponent"]) * (-1 if number < 0 else 1)
    except ZeroDivisionError:
        raise InputError(f"{quoted(value)} divides by zero") from None
    return number / 100 if match["percent"] else number


@dataclass(frozen=True)
class Real:
    """Reads a number from `low` to `high`, which may be followed by its `unit`."""

    low: float
    high: float
    unit: str = ""

    def __call__(self, value: object) -> float:
        with_unit = isinstance(value, str) and self.unit
        number = exact_number(
            plain_text(str(value)).removesuffix(self.unit) if with_unit else value
        )
        try:
            rounded = float(number)
        except OverflowError:
            rounded = math.inf
        if not self.low <= rounded <= self.high:
            raise InputError(f"{quoted(value)} is out of range; give {self.low:g} to {self.high:g}")
        return rounded + 0.0


@dataclass(frozen=True)
class Count:
    """Reads a whole number from `low` to `high`."""

    low: int
    #: By default, what a results file can hold.
    high: int = 2**63 - 1

    def __call__(self, value: object) -> int:
        number = exact_number(value)
        if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value.strip()):
            raise InputError(
                f"the point in {quoted(value)} is ambiguous; "
                "write a whole number without a thousands separator"
            )
        if number.denominator != 1:
            raise InputError(f"{quoted(value)} is not a whole number")
        if not self.low <= number <= self.high:
            bound = f"at least {self.low}" if number < self.low else f"at most {self.high}"
            raise InputError(f"{quoted(value)} is out of range; give {bound}")
        return int(number)


def truth(value: object) -> bool:
    """Reads true or false."""
    if isinstance(value, str | bool | np.bool_ | np.integer) or value in (0, 1):
        word = plain_text(str(value))
        if word in _TRUTH:
            return _TRUTH[word]
    raise InputError(f"{quoted(value)} is neither true nor false")


def choice(value: object, choices: Iterable[str]) -> str:
    """Reads one of `choices`, in any letter case."""
    choices = list(choices)
    word = plain_name(value, "-") if isinstance(value, str) else ""
    if word in choices:
        return word
    near = suggestion(word, choices)
    hint = f"did you mean {near}? The" if near else "the"
    raise InputError(f"{quoted(value)} is not known; {hint} choices are {', '.join(choices)}")


def value_text(value: object, digits: int = 6) -> str:
    """A value as a study would spell it. Control characters in a user's name are made visible."""
    value = getattr(value, "name", value)
    if value is None:
        return "-"
    if isinstance(value, list | tuple):
        return f"[{', '.join(value_text(each, digits) for each in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(value))


def check_name(name: str) -> None:
    """Refuse a name for a user's scheme, code or channel that a text column cannot hold."""
    # The empty string stands for a null, HDF5 ends text at a NUL, and UTF-8 has no surrogates.
    if not name or any(each == "\0" or "\ud800" <= each <= "\udfff" for each in name):
        raise InputError(f"the name {name!r} cannot be stored; give plain text that is not empty")
