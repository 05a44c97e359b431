"""Every study key, declared once as a field of `Setting`. docs/studies.md explains each.

The reader, the sweep, the result columns, the hashes, the tables and the legends all follow from
these records.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import partial
from typing import Any, Literal

from cachecast.coding.caching.network import SHARE_TOLERANCE, Network
from cachecast.experiments.code_registry import CODES
from cachecast.experiments.column import Column
from cachecast.experiments.study.forms import decibels, network_forms
from cachecast.experiments.study.key import AUTO, Key, Reader, Scope
from cachecast.experiments.study.subfiles import library_of, read_subfiles
from cachecast.experiments.study.values import (
    Count,
    Real,
    check_name,
    choice,
    plain_name,
    quoted,
    suggestion,
    truth,
    value_text,
)
from cachecast.phy.channel.fading import Fading, Rician
from cachecast.phy.input_errors import InputError

MAX_FILES = 100
MAX_USERS = 100
#: The hybrid's placements: the one that is best as n → ∞, and the schemes that it contains.
MIXES = ("asymptotic", "piggyback", "superposition")

_PER_FILE = ("file", MAX_FILES)
_PER_USER = ("user", MAX_USERS)
_MAX_BLOCKLENGTH = 10**7
_ERROR_RATE = Real(1e-15, 0.9)
_CACHE = Real(0, 1e4)
_DECIBELS = Real(-200, 200, "db")
_GAIN_DB = Real(-120, 120, "db")
_RATE = "bit/channel use"
#: The laws of fading: for each name, its label and the law for a setting.
_FADING: dict[str, tuple[str, "Callable[[Setting], Fading | None]"]] = {
    "none": ("no fading", lambda setting: None),
    "rayleigh": ("Rayleigh", lambda s: Rician(coherence=s.coherence, csi_error=s.csi_error)),
    "rician": (
        "Rician",
        lambda s: Rician(
            10 ** ((s.k_factor_db or 0) / 10), coherence=s.coherence, csi_error=s.csi_error
        ),
    ),
}
_WITH_A_LIST = ("list_size", lambda size: size > 1)
_WITH_FADING = ("fading", lambda fading: fading != "none")


def _own_or_named(value: Any, names: Iterable[str]) -> Any:
    if isinstance(value, str | int | float):
        return choice(value, names)
    if isinstance(value, type):
        raise InputError(f"{value.__name__} is a class; give an instance, {value.__name__}()")
    if not isinstance(getattr(value, "name", None), str) or not hasattr(value, "revision"):
        raise InputError(f"{quoted(value)} needs the attributes name (a string) and revision")
    check_name(value.name)
    if value.name in names:
        raise InputError(f"the name {value.name} is one of ours; give yours another")
    return value


def _scheme(value: Any) -> Any:
    from cachecast.coding.caching.schemes.registry import SCHEMES

    return _own_or_named(value, SCHEMES)


def _check_shares(shares: Sequence[float], *, whole: bool) -> None:
    total = math.fsum(shares)
    if total > 1 + SHARE_TOLERANCE or (whole and total < 1 - SHARE_TOLERANCE):
        must = "1" if whole else "at most 1"
        raise InputError(f"the shares add up to {total:.7g}, not {must}; write a third as 1/3")


def _coherence(value: Any) -> int:
    uses = Count(2, _MAX_BLOCKLENGTH)(value)
    if uses % 2:
        raise InputError(f"{uses} is odd, and a complex symbol is two uses; give an even number")
    return uses


def _sampling(value: Any) -> str:
    if isinstance(value, str) and plain_name(value, "-").startswith("importance"):
        raise InputError(f"{quoted(value)} is not known; rare gives importance sampling")
    return choice(value, ("plain", "rare"))


def _one_of(*choices: str) -> Reader:
    return Reader(partial(choice, choices=choices))


def _key(
    default: Any,
    scope: Scope,
    reader: Reader,
    column: Column | None = None,
    *,
    compare: bool = True,
    **more: Any,
) -> Any:
    """A field of `Setting` with its `Key`."""
    key = Key(scope, reader, column, **more)
    return field(default=default, compare=compare and not key.form_of, metadata={"key": key})


def _form(of: str, reader: Reader, column: Column, **more: Any) -> Any:
    """A field of `Setting` that gives the library or the users in another form."""
    column = replace(column, nullable=True)
    return _key(None, Scope.NETWORK, reader, column, form_of=of, hashed=False, **more)


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One combination of a study's keys, checked and in normal form.

    A key that the scheme or the code does not use keeps its default. At most one of the keys that
    give the power is set, and a study's `power_db` arrives here as `power`. The other forms of a
    key, such as `fractions` and `users`, are derived from its normal form, so replace that one.
    """

    # fmt: off
    subfile_rates: tuple[float, ...] = _key(
        MISSING,
        Scope.NETWORK,
        Reader(Real(0, 32), _PER_FILE),
        Column(float, "rate of a subfile shared by ℓ files", _RATE, ("level",)),
        label="rates {}", synonyms=("rate", "rates"),
    )
    fractions: tuple[float, ...] | None = _form(
        "subfile_rates", Reader(Real(0, 1), _PER_FILE, check=partial(_check_shares, whole=True)),
        Column(float, "share of a file that is common to ℓ files", "1", ("level",)),
        label="fractions {}",
    )
    files: int | None = _form(
        "subfile_rates", Reader(Count(1, MAX_FILES)), Column(int, "number of files N"),
        label="$N$ = {}",
    )
    common_fraction: float | None = _form(
        "subfile_rates", Reader(Real(0, 1)), Column(float, "share of a file that is not private"),
        goes_with=("files",), synonyms=("correlation",), label="common fraction {}",
    )
    common_to: int | None = _form(
        "subfile_rates", Reader(Count(2, MAX_FILES), words={"all": None}),
        Column(int, "files that share each common part"), goes_with=("files",),
        label="common to {}",
    )
    file_rate: float | None = _form(
        "subfile_rates", Reader(Real(1e-9, 32)), Column(float, "rate R of a file", _RATE),
        goes_with=("fractions", "files"), usual=1.0, label="$R$ = {}",
    )
    noise: tuple[float, ...] = _key(
        MISSING, Scope.NETWORK, Reader(Real(1e-12, 1e12), _PER_USER),
        Column(float, "noise variance 1/h²", "1", ("user",)), label="noise {}",
    )
    gains: tuple[float, ...] | None = _form(
        "noise", Reader(Real(1e-6, 1e6), _PER_USER), Column(float, "gain h", "1", ("user",)),
        label="gains {}",
    )
    gains_db: tuple[float, ...] | None = _form(
        "noise", Reader(_GAIN_DB, _PER_USER), Column(float, "gain 10·log10 h²", "dB", ("user",)),
        label="gains {} dB",
    )
    users: int | None = _form(
        "noise", Reader(Count(1, MAX_USERS)), Column(int, "number of users K"), label="$K$ = {}",
    )
    gain_span_db: float | None = _form(
        "noise", Reader(_GAIN_DB), Column(float, "last of gains_db, evenly spaced from 0", "dB"),
        goes_with=("users",), label="gains over {} dB",
    )
    cache: float = _key(
        0.0, Scope.NETWORK, Reader(_CACHE), Column(float, "cache size M", _RATE),
        label="$M$ = {}", synonyms=("m", "cache_size", "memory"),
    )
    #: The name of one of our schemes, or a user's own scheme.
    scheme: Any = _key(
        "piggyback", Scope.PLAN, Reader(_scheme), Column(str, "caching scheme"), label="{}",
    )
    # An optimiser gives the best split to a few digits only, so the plan is hashed in its place.
    cache_split: tuple[float, ...] | None = _key(
        None, Scope.PLAN, Reader(Real(0, 1), _PER_FILE, AUTO, partial(_check_shares, whole=False)),
        Column(float, "share of the cache", "1", ("share",), nullable=True),
        only_with=("scheme", lambda scheme: scheme == "superposition"), hashed=False,
        curves="resolved",
    )
    mix: str | None = _key(
        None, Scope.PLAN, Reader(partial(choice, choices=MIXES), words=AUTO),
        Column(str, "which placement the hybrid takes", nullable=True),
        only_with=("scheme", lambda scheme: scheme == "hybrid"), hashed=False, curves="resolved",
        usual=MIXES[0], label="{} mix",
    )
    #: A file for each user, counted from 1. The sweep has already expanded "all".
    demand: tuple[int, ...] | Literal["worst", "hardest"] = _key(
        "hardest", Scope.PLAN,
        Reader(Count(1, MAX_FILES), _PER_USER, {w: w for w in ("worst", "hardest", "all")}),
        Column(int, "file asked for, from 1", "1", ("user",)), curves="resolved", label="demand {}",
    )
    layering: str = _key(
        "per-user", Scope.LINK, _one_of("per-user", "best"),
        Column(str, "whether layers may merge"), usual="per-user", label="{} layering",
    )
    use_row: bool = _key(
        True, Scope.LINK, Reader(truth), Column(bool, "owners search their cached row alone"),
        usual=True, value_labels={True: "row used", False: "row not used"},
    )
    #: The name of one of our codes, or a user's own code.
    code: Any = _key(
        "polar", Scope.CODE, Reader(partial(_own_or_named, names=CODES)), Column(str, "layer code"),
        label="{}", value_labels={name: code.label for name, code in CODES.items()},
    )
    blocklength: int = _key(
        1024, Scope.BLOCKLENGTH, Reader(Count(1, _MAX_BLOCKLENGTH)),
        Column(int, "blocklength n", "channel use"), heading="n", label="$n$ = {}", synonyms=("n",),
    )
    # Each code has its own limits on the next three keys.
    list_size: int | None = _key(
        None, Scope.CODE, Reader(Count(1)), Column(int, "list size", nullable=True), usual=1,
        heading="list", label="list {}", value_labels={1: "SC"},
    )
    levels: int | None = _key(
        None, Scope.CODE, Reader(Count(1), words=AUTO),
        Column(int, "bits per symbol, if fixed by the study", "bit", nullable=True),
        label="{} bit/symbol",
    )
    crc_length: int | None = _key(
        None, Scope.CODE, Reader(Count(0), words=AUTO),
        Column(int, "CRC length, if fixed by the study", "bit", nullable=True),
        only_with=_WITH_A_LIST, heading="crc", label="CRC {}",
    )
    margin_db: float | None = _key(
        None, Scope.POWER, Reader(_DECIBELS), meaning="power over the asymptote [dB]", curves=None,
    )
    power: float | None = _key(
        None, Scope.POWER, Reader(Real(0, 1e20)), meaning="total power", curves=None,
    )
    power_db: float | None = _key(
        None, Scope.POWER, Reader(_DECIBELS), meaning="total power [dB]", form_of="power",
        hashed=False, synonyms=("snr", "snr_db"), curves=None,
    )
    layer_powers: tuple[float, ...] | None = _key(
        None, Scope.POWER, Reader(Real(0, 1e20), ("layer", MAX_USERS)),
        meaning="power of the layer", curves="along",
    )
    design_margin_db: float | None = _key(
        None, Scope.DESIGN, Reader(_DECIBELS, words=AUTO),
        Column(float, "margin at which the design is frozen", "dB", nullable=True),
        label="designed at {} dB", value_labels={None: "designed at each power"},
    )
    tune: bool = _key(
        True, Scope.DESIGN, Reader(truth),
        Column(bool, "pilot frames may correct the design"), hashed=False, usual=True,
        value_labels={True: "tuned", False: "as predicted"},
    )
    design: str | None = _key(
        None, Scope.DESIGN, Reader(str), hashed=False, curves=None,
        meaning="one point's design, as `Results.study` gives it",
    )
    power_constraint: str = _key(
        "average", Scope.LINK, _one_of("average", "per-frame"),
        Column(str, "which mean of x² is limited"), usual="average", label="{} power",
    )
    error_event: str = _key(
        "any", Scope.LINK, _one_of("any", "each-user"), Column(str, "whose errors count"),
        usual="any", value_labels={"any": "any user", "each-user": "worst user"},
    )
    target_error: float = _key(
        0.01, Scope.TARGET, Reader(_ERROR_RATE), Column(float, "error rate to be met"),
        heading="target", label="target {}",
    )
    precision_db: float = _key(
        0.05, Scope.TARGET, Reader(Real(1e-3, 10, "db")),
        Column(float, "half-width of the interval asked for", "dB"),
    )
    max_errors: int = _key(
        100, Scope.STOP, Reader(Count(1, 10**15)), meaning="errors at which a point stops",
        synonyms=("errors",), hashed=False, curves=None,
    )
    #: None where the user gave none: `run` then stops at a million, and `gap` at its precision.
    max_frames: int | None = _key(
        None, Scope.STOP, Reader(Count(1, 10**15)), meaning="most frames of a point or search",
        synonyms=("frames",), hashed=False, curves=None,
    )
    sampling: str = _key(
        "plain", Scope.CODE, Reader(_sampling), Column(str, "how frames are drawn"),
        curves="along", usual="plain", label="{} sampling", synonyms=("sampler",),
    )
    seed: int = _key(
        1, Scope.SEED, Reader(Count(0)),
        Column(int, "seed; null in a row that pools several", nullable=True), usual=1,
        meaning="picks the random numbers", label="seed {}",
    )
    #: A user's own channel, in place of the Gaussian one. It is an argument of `run` and `gap`.
    channel: Any = _key(
        None, Scope.CHANNEL, Reader(None),
        Column(str, "name of a channel of your own; null for AWGN", nullable=True), label="{}",
        value_labels={None: "AWGN"},
    )
    subfile_bits: tuple[int, ...] | None = _key(
        None, Scope.NETWORK, Reader(Count(0, 32 * _MAX_BLOCKLENGTH), _PER_FILE),
        Column(int, "size of a subfile, if given in bits", "bit", ("level",), nullable=True),
        replaces="subfile_rates", label="subfiles of {} bits",
    )
    cache_size_bits: int | None = _key(
        None, Scope.NETWORK, Reader(Count(0, 10**4 * _MAX_BLOCKLENGTH)),
        Column(int, "cache size, if given in bits", "bit", nullable=True),
        replaces="cache", synonyms=("cache_bits",), label="cache of {} bits",
    )
    user_caches: tuple[float, ...] | None = _key(
        None, Scope.NETWORK, Reader(_CACHE, _PER_USER),
        Column(float, "each user's cache size, if given", _RATE, ("user",), nullable=True),
        replaces="cache", synonyms=("caches",), label="$M_k$ = {}",
    )
    # `run` uses it too, since the allocation gives each user a share of the errors to match.
    user_targets: tuple[float, ...] | None = _key(
        None, Scope.LINK, Reader(_ERROR_RATE, _PER_USER),
        Column(float, "each user's target, if they differ", "1", ("user",), nullable=True),
        replaces="target_error", synonyms=("targets",), heading="targets", label="targets {}",
    )
    zipf: float = _key(
        0.0, Scope.WEIGHT, Reader(Real(0, 20)), Column(float, "exponent of the files' popularity"),
        hashed=False, usual=0.0, label="Zipf {}",
    )
    ebn0_db: float | None = _key(
        None, Scope.POWER, Reader(_DECIBELS), meaning="Eb/N0 of the weakest user [dB]",
        synonyms=("ebn0", "eb_n0"), curves=None,
    )
    iterations: int | None = _key(
        None, Scope.CODE, Reader(Count(1, 1000)),
        Column(int, "most iterations of the decoder", nullable=True),
        synonyms=("max_iterations",), usual=50, label="iterations: {}",
    )
    access: str = _key(
        "superposed", Scope.LINK, _one_of("superposed", "tdma"),
        Column(str, "how the layers share a frame"), usual="superposed",
        value_labels={"superposed": "superposed", "tdma": "TDMA"},
    )
    fading: str = _key(
        "none", Scope.CHANNEL, _one_of(*_FADING), Column(str, "law of the fading"),
        usual="none", value_labels={name: label for name, (label, _) in _FADING.items()},
    )
    k_factor_db: float | None = _key(
        None, Scope.CHANNEL, Reader(Real(-100, 100, "db")),
        Column(float, "power of the line of sight over that of the rest", "dB", nullable=True),
        only_with=("fading", lambda fading: fading == "rician"), synonyms=("k", "k_factor"),
        heading="K_db", label="$K$ = {} dB",
    )
    #: None for the whole frame.
    coherence: int | None = _key(
        None, Scope.CHANNEL, Reader(_coherence, words={"frame": None}),
        Column(int, "uses that share a fade; null for the frame", "channel use", nullable=True),
        only_with=_WITH_FADING, synonyms=("coherence_time",), label="coherence {}",
        meaning="uses that share a fade", value_labels={None: "one fade a frame"},
    )
    csi_error: float = _key(
        0.0, Scope.CHANNEL, Reader(Real(0, 0.999)),
        Column(float, "variance of the error in a receiver's estimate of its fade"),
        only_with=_WITH_FADING, usual=0.0, label="CSI error {}", value_labels={0.0: "perfect CSI"},
    )
    power_split: tuple[float, ...] | None = _key(
        None, Scope.LINK,
        Reader(Real(1e-12, 1), ("layer", MAX_USERS), AUTO, partial(_check_shares, whole=True)),
        Column(float, "share of the power, if given", "1", ("portion",), nullable=True),
        synonyms=("power_allocation",), label="power split {}", value_labels={None: "best split"},
    )
    #: None also where a study's subfiles have one rate for each level. See subfiles.py.
    subfiles: str | None = _key(
        None, Scope.NETWORK, Reader(read_subfiles, takes_table=True),
        Column(str, "rate of each subfile, if those of a level differ", _RATE, nullable=True),
        replaces="subfile_rates", label="subfiles {}",
    )
    frozen_bits: str = _key(
        "static", Scope.CODE, _one_of("static", "dynamic"),
        Column(str, "kind of frozen bits"),
        only_with=_WITH_A_LIST, usual="static", heading="frozen", label="{} frozen bits",
    )
    shaping: bool = _key(
        False, Scope.CODE, Reader(truth), Column(bool, "layers that gain by shaping are shaped"),
        only_with=_WITH_A_LIST, usual=False, value_labels={True: "shaped", False: "unshaped"},
    )
    #: What the user's own scheme, code and channel consisted of as a run began (fingerprint.py).
    fingerprint: str | None = _key(
        None, Scope.CHANNEL, Reader(None),
        Column(str, "hash of your own scheme, code and channel", nullable=True), hashed=False,
        curves="resolved", label="fingerprint {}",
    )
    #: Those of `forms` that give the library and the users, for the tables. See `untyped`.
    typed_as: str | None = _key(
        None, Scope.NETWORK, Reader(None),
        Column(str, "keys typed in place of subfile_rates and noise", nullable=True), hashed=False,
        curves=None, compare=False,
    )
    #: The other forms in which the study gave its keys, such as `power_db`. See `typed`.
    forms: tuple[str, ...] = _key(
        (), Scope.NETWORK, Reader(None), hashed=False, curves=None, compare=False,
    )
    # fmt: on

    def __post_init__(self) -> None:
        # Derived here, so that sizes in bits stay fixed when a search replaces the blocklength.
        if self.subfile_bits is not None:
            rates = tuple(bits / self.blocklength for bits in self.subfile_bits)
            object.__setattr__(self, "subfile_rates", rates)
        if self.subfiles is not None:
            largest, unequal = library_of(self.subfiles)
            object.__setattr__(self, "subfile_rates", largest)
            object.__setattr__(self, "subfiles", self.subfiles if unequal else None)
        if self.cache_size_bits is not None:
            object.__setattr__(self, "cache", self.cache_size_bits / self.blocklength)
        if self.user_caches is not None:
            object.__setattr__(self, "cache", min(self.user_caches))
        if self.user_targets is not None:
            object.__setattr__(self, "error_event", "each-user")
            object.__setattr__(self, "target_error", min(self.user_targets))
            if self.user_targets == (self.target_error,) * len(self.noise):
                object.__setattr__(self, "user_targets", None)
        for name, value in network_forms(tuple(self.subfile_rates), tuple(self.noise)).items():
            # What the network leaves open, such as the `gain_span_db` of one user, stays as typed.
            if value is not None or name not in self.forms:
                object.__setattr__(self, name, value)
        if self.subfiles is not None:
            for name in "fractions", "common_fraction", "common_to":
                object.__setattr__(self, name, None)
            library = Network(self.subfile_rates, self.noise, subfiles=unequal)
            object.__setattr__(self, "file_rate", library.file_rate)
        object.__setattr__(self, "power_db", decibels(self.power) if self.power else None)
        object.__setattr__(self, "typed_as", typed_as(self.forms))

    @property
    def network(self) -> Network:
        """The library, the users and their caches."""
        subfiles = library_of(self.subfiles)[1] if self.subfiles else ()
        return Network(self.subfile_rates, self.noise, self.cache, self.user_caches or (), subfiles)

    @property
    def fading_model(self) -> Fading | None:
        """The statistics of the fading, if there is any."""
        return _FADING[self.fading][1](self)

    @property
    def is_tuned(self) -> bool:
        """Whether pilot frames may correct the design: no key has fixed it."""
        fixed = self.layer_powers, self.power_split, self.design_margin_db, self.design
        return self.tune and all(each is None for each in fixed)

    @property
    def chooses_mix(self) -> bool:
        """Whether it is a hybrid whose mix is open. Powers for given layers leave no choice."""
        return self.scheme == "hybrid" and not (self.mix or self.layer_powers or self.power_split)

    @property
    def placed_as(self) -> Any:
        """The scheme that makes its plan: its own, or the one that a hybrid has taken up."""
        return self.mix if self.mix in MIXES[1:] else self.scheme

    @property
    def power_key(self) -> str | None:
        """The key by which the power is given, if it is."""
        return next((key for key in POWER_KEYS if getattr(self, key) is not None), None)

    @property
    def point_max_frames(self) -> int:
        """The frames after which a point stops."""
        return 1_000_000 if self.max_frames is None else self.max_frames

    def typed(self, key: str) -> list[str]:
        """The keys in which the study gave `key`, such as ["power_db"] for "power"."""
        names = [name for name in forms_of(key) if name in self.forms]
        names += [name for name in KEYS if KEYS[name].replaces == key]
        return [name for name in names if getattr(self, name) is not None] or [key]

    def assignment(self, key: str) -> str:
        """`key` and its value for a message, as the study gave them: "power_db = 20"."""
        values = {name: value_text(getattr(self, name), digits=12) for name in self.typed(key)}
        return ", ".join(f"{name} = {value}" for name, value in values.items())


KEYS: dict[str, Key] = {each.name: each.metadata["key"] for each in fields(Setting)}
DEFAULTS = {each.name: each.default for each in fields(Setting) if each.default is not MISSING}
#: Every key that a study may give.
READERS = {name: key.reader for name, key in KEYS.items() if key.reader.read is not None}
#: The keys of release 1. This set never grows. A later key is left out of a point's hash while it
#: has its default, and has its default in a results file that lacks its column.
FIRST_KEYS = frozenset({
    "subfile_rates", "noise", "cache", "scheme", "cache_split", "demand", "layering", "use_row",
    "code", "blocklength", "list_size", "levels", "crc_length", "margin_db", "power",
    "layer_powers", "design_margin_db", "power_constraint", "error_event", "target_error",
    "precision_db", "max_errors", "max_frames", "sampling", "seed", "channel",
})  # fmt: skip


def keys_in(*scopes: Scope) -> tuple[str, ...]:
    """The keys of these scopes, from the outermost of a sweep to the innermost."""
    return tuple(name for scope in sorted(scopes) for name in KEYS if KEYS[name].scope is scope)


def forms_of(name: str) -> list[str]:
    """The other forms of a key, and their parts."""
    return [form for form, key in KEYS.items() if key.form_of == name]


def without_derived(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` in normal form, without the keys that follow from others among them."""
    derived = {key.replaces for name, key in KEYS.items() if values.get(name) is not None}
    derived |= {name for name, key in KEYS.items() if key.form_of}
    return {name: value for name, value in values.items() if name not in derived}


def typed_as(given: Collection[str]) -> str | None:
    """The column `typed_as` of a study with these keys, such as "files file_rate gains_db"."""
    # The rate belongs to a library's form even by default, since `solve` can vary it.
    implied = ["file_rate"] if "fractions" in given or "files" in given else []
    return " ".join(name for name in _NETWORK_FORMS if name in given or name in implied) or None


def untyped(column: Iterable[str | None]) -> set[str]:
    """The keys that only repeat others in rows with this column `typed_as`, and so are not shown.

    Rows that were typed in different ways are shown in the normal forms.
    """
    ways = set(column)
    typed = (ways.pop() or "").split() if len(ways) == 1 else []
    return {key.form_of if name in typed else name for name, key in KEYS.items() if key.form_of}


def swept_keys(settings: Sequence[Setting]) -> list[str]:
    """The keys in which some of `settings` differ."""
    repeated = untyped(setting.typed_as for setting in settings)
    names = (name for name in KEYS if name not in repeated)
    return [key for key in names if any(vars(s)[key] != vars(settings[0])[key] for s in settings)]


_NETWORK_FORMS = (*forms_of("subfile_rates"), *forms_of("noise"))
POWER_KEYS = tuple(name for name in keys_in(Scope.POWER) if not KEYS[name].form_of)
LIBRARY_KEYS = ("subfile_rates", "fractions", "files", "subfile_bits", "subfiles")
USER_KEYS = ("noise", "gains", "gains_db", "users")
#: A study gives at most one key of each group.
ALTERNATIVES = (
    LIBRARY_KEYS,
    USER_KEYS,
    keys_in(Scope.POWER),
    ("cache", "cache_size_bits", "user_caches"),
    ("target_error", "user_targets"),
)

_SYNONYMS = {word: name for name, key in KEYS.items() for word in key.synonyms}


def key_name(text: str) -> str:
    """The key that `text` spells, in any letter case and with hyphens or underscores."""
    name = plain_name(text, "_")
    if name in READERS:
        return name
    near = _SYNONYMS.get(name) or suggestion(name, READERS)
    hint = f"did you mean {near}?" if near else "the manual's page on studies lists the keys"
    raise InputError(f"unknown key {quoted(text)}; {hint}")


def read_key(name: str, given: object) -> tuple[Any, ...]:
    """The distinct values that key `name` sweeps, in normal form and in the order given."""
    try:
        values = READERS[name].values(given)
        if len(values) > 1 and name in keys_in(Scope.STOP):
            raise InputError("a stop limit cannot be swept; give one value")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return values
