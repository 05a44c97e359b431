"""`explain`: each cache, each layer and each user's recovery, in the paper's notation."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike

from cachecast.coding.caching.plan.plan import Plan, Recipe
from cachecast.coding.caching.schemes.registry import make_plan
from cachecast.experiments.code_registry import name_of
from cachecast.experiments.progress import with_progress
from cachecast.experiments.storage.table import Row
from cachecast.experiments.study.keys import Setting
from cachecast.experiments.study.notes import Skips, settings_for
from cachecast.experiments.study.study import Study, as_study
from cachecast.experiments.tables.render import WIDTH
from cachecast.phy.input_errors import Impossible

_NOTATION = (
    "W{1,2} is the subfile that files 1 and 2 share. W{1,2}{3} is the piece of it that user 3"
    " caches, and ^A, ^B, ^C (coded) and ^U (uncached) name slices of it. Z1.2 is entry 2 of user"
    " 1's cache; R1.2 and C1.2 are entry 2 of layer 1's row and column."
)


@dataclass(frozen=True)
class Explanation:
    """One plan, as n → ∞. `str` gives it as text, and `row` as data."""

    _setting: Setting
    _plan: Plan

    def row(self) -> Row:
        """The study's keys, resolved; each layer's owner (from 1) and rates; and the power."""
        plan, setting, network = self._plan, self._setting, self._setting.network
        return {
            "subfile_rates": list(setting.subfile_rates),
            "noise": list(setting.noise),
            "cache": setting.cache,
            "scheme": name_of(setting.scheme),
            "cache_split": plan.cache_split and list(plan.cache_split),
            "demand": list(plan.demand),
            "owners": [owner + 1 for owner in plan.owners],
            "row_rates": list(plan.row_rates),
            "column_rates": list(plan.column_rates),
            "asymptotic_power": plan.asymptotic_power,
            "user_caches": None if network.has_equal_caches else list(network.user_caches),
            "tdma_power": self._tdma_power(),
            "subfiles": setting.subfiles,
        }

    def __repr__(self) -> str:
        plan = self._plan
        names = _entry_names(plan)
        sections = [self._summary(), _caches(plan, names), _layers(plan, names)]
        sections += (
            _recovery(plan, user, layers, names)
            for user, layers in enumerate(self._decoded_layers())
        )
        return "\n\n".join("\n".join(map(_wrap, lines)) for lines in sections)

    def _tdma_power(self) -> float | None:
        return self._plan.tdma_power if self._setting.access == "tdma" else None

    def _decoded_layers(self) -> Sequence[Sequence[int]]:
        if self._setting.access == "tdma":
            return self._plan.needed_layers
        return [range(depth) for depth in self._plan.depths]

    def _summary(self) -> Iterator[str]:
        plan, setting = self._plan, self._setting
        title = f"{name_of(setting.scheme)}, demand {_numbers(plan.demand)}"
        yield f"Scheme {title}: power {plan.asymptotic_power:.6g} as n → ∞"
        if (slotted := self._tdma_power()) is not None:
            yield f"  each layer in a time slot of its own: power {slotted:.6g}"
        yield f"  subfile rates {setting.subfiles or _numbers(setting.subfile_rates)}"
        yield f"  noise {_numbers(setting.noise)}"
        split = f", split as {_numbers(plan.cache_split)}" if plan.cache_split else ""
        if setting.network.has_equal_caches:
            yield f"  cache {setting.cache:.6g}{split}"
        else:
            yield f"  caches {_numbers(setting.network.user_caches)}{split}"
        if setting.scheme == "ignorant":
            yield f"  files taken as independent, each of rate {plan.network.file_rate:.6g}"
        yield from textwrap.wrap(_NOTATION, WIDTH)


class _Explanations(list[Explanation]):
    """A list that a notebook and `print` show as the command does."""

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self))


def explain(study: Study | str | PathLike[str]) -> list[Explanation]:
    """An explanation for each plan of `study`: each library, channel, cache, scheme and demand."""
    study = as_study(study)
    settings = [
        replace(setting, access=access)
        for setting in settings_for(study, "explain")
        for access in study.values("access") or [setting.access]
    ]
    skips = Skips(settings)
    explanations = _Explanations()
    for setting in with_progress(settings, "plans"):
        try:
            plan = make_plan(
                setting.network, setting.placed_as, setting.demand, setting.cache_split
            )
        except Impossible as reason:
            skips.add(setting, reason)
        else:
            explanations.append(Explanation(setting, plan))
    skips.say()
    return explanations


def _entry_names(plan: Plan) -> dict[int, str]:
    lists: dict[str, Iterable[int]] = {f"Z{k}": cache for k, cache in enumerate(plan.caches, 1)}
    for number, layer in enumerate(plan.layers, 1):
        lists |= {f"R{number}": layer.row, f"C{number}": layer.column}
    return {
        entry: f"{name}.{number}"
        for name, entries in lists.items()
        for number, entry in enumerate(entries, 1)
    }


def _caches(plan: Plan, names: Mapping[int, str]) -> Iterator[str]:
    for user, cache in enumerate(plan.caches, 1):
        yield f"User {user} caches " + (f"rate {plan.rate(cache):.6g}" if cache else "nothing")
        yield from (_entry(plan, entry, names) for entry in cache)


def _layers(plan: Plan, names: Mapping[int, str]) -> Iterator[str]:
    if not plan.layers:
        yield "Nothing needs to be sent."
    for index, layer in enumerate(plan.layers):
        row = f"row rate {plan.row_rates[index]:.6g}" if layer.row else "no row"
        column = f"column rate {plan.column_rates[index]:.6g}" if layer.column else "no column"
        yield f"Layer {index + 1}, owned by user {layer.owner + 1}: {row}, {column}"
        for entry, recipe in layer.row.items():
            yield f"{_entry(plan, entry, names)}, known to the owner as {_sum(recipe, names)}"
        yield from (_entry(plan, entry, names) for entry in layer.column)


def _recovery(
    plan: Plan, user: int, decoded: Sequence[int], names: Mapping[int, str]
) -> Iterator[str]:
    numbers = ", ".join(str(layer + 1) for layer in decoded)
    if len(decoded) > 1 and decoded[-1] == len(decoded) - 1:
        numbers = f"1 to {len(decoded)}"
    layers = {0: "no layer", 1: f"layer {numbers}"}.get(len(decoded), f"layers {numbers}")
    yield f"User {user + 1} decodes {layers} and recovers file {plan.demand[user]}"
    for piece, recipe in plan.recovery[user].items():
        yield f"  {plan.placement.pieces[piece]} = {_sum(recipe, names)}"


def _entry(plan: Plan, entry: int, names: Mapping[int, str]) -> str:
    terms = " ⊕ ".join(str(plan.placement.pieces[piece]) for piece in plan.entries[entry])
    return f"  {names[entry]} = {terms}  (rate {plan.rate([entry]):.4g})"


def _sum(recipe: Recipe, names: Mapping[int, str]) -> str:
    return " ⊕ ".join(names[entry] for entry in sorted(recipe))


def _numbers(values: Iterable[float]) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in values) + ")"


def _wrap(line: str) -> str:
    if len(line) <= WIDTH:
        return line
    return textwrap.fill(line, WIDTH, subsequent_indent=" " * 8, break_long_words=False)
