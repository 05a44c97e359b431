"""The layer codes that a study can name: what each takes, and how its link is built.

A code's own modules are imported only when it is used, since they load Numba.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cachecast.phy.code_interface import CodeFamily


@dataclass(frozen=True)
class Code:
    """One value of the study key `code`."""

    #: Its name in a legend.
    label: str
    #: Makes, from a `Setting`, the family that builds its codecs for the waveform link. None for an
    #: ensemble, whose link averages over all random codebooks without making a waveform.
    family: Callable[[Any], CodeFamily] | None
    #: The study keys that it takes beyond those of every code, each with its default for this code.
    keys: Mapping[str, Any] = field(default_factory=dict)
    #: Whether its codewords are drawn from a sphere.
    spherical: bool = False
    #: Whether `seed` picks the codebook, so that different seeds measure different codes.
    seed_picks_codebook: bool = False

    @property
    def has_waveform(self) -> bool:
        """Whether real bits and samples are sent."""
        return self.family is not None


def _polar(setting: Any) -> CodeFamily:
    if setting.list_size and setting.list_size > 1:
        from cachecast.coding.polar.scl.family import ListPolarFamily

        sizes = setting.list_size, setting.levels, setting.crc_length
        return ListPolarFamily(*sizes, setting.frozen_bits == "dynamic", setting.shaping)
    from cachecast.coding.polar.sc.family import PolarFamily

    return PolarFamily(setting.levels)


def _codebook(setting: Any) -> CodeFamily:
    from cachecast.coding.codebook import CodebookFamily

    return CodebookFamily(CODES[setting.code].spherical)


def _baseline_ldpc(setting: Any) -> CodeFamily:
    from cachecast.coding.ldpc.baseline import LdpcFamily

    return LdpcFamily(setting.levels)


def _nr_ldpc(setting: Any) -> CodeFamily:
    from cachecast.coding.ldpc.family import NrLdpcFamily

    return NrLdpcFamily(setting.iterations, setting.levels)


def _uncoded(setting: Any) -> CodeFamily:
    from cachecast.coding.uncoded import UncodedFamily

    return UncodedFamily(setting.levels)


def _custom(setting: Any) -> CodeFamily:
    from cachecast.coding.custom_code import CustomFamily

    return CustomFamily(setting.code)


_LIST_KEYS = {"crc_length": None, "frozen_bits": "static", "shaping": False}
CODES = {
    "polar": Code("polar", _polar, {"list_size": 1, "levels": None} | _LIST_KEYS),
    "gaussian": Code("Gaussian codebook", _codebook, seed_picks_codebook=True),
    "spherical": Code("spherical codebook", _codebook, spherical=True, seed_picks_codebook=True),
    "gaussian-ensemble": Code("Gaussian ensemble", None),
    "spherical-ensemble": Code("spherical ensemble", None, spherical=True),
    "ldpc": Code("LDPC", _baseline_ldpc, {"levels": None}),
    "ldpc-5g": Code("5G LDPC", _nr_ldpc, {"levels": None, "iterations": 50}),
    "uncoded": Code("uncoded", _uncoded, {"levels": None}),
}
_CUSTOM = Code("your own code", _custom)


def code_record(code: Any) -> Code:
    """The record for one of our names, or for a user's own code or its name."""
    return CODES.get(code, _CUSTOM) if isinstance(code, str) else _CUSTOM


def name_of(choice: Any) -> str:
    """The name of a scheme, code or channel, ours or a user's own."""
    return choice if isinstance(choice, str) else str(choice.name)
