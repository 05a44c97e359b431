"""Every change to cachecast that has altered counts, and the settings whose counts it altered.

Counts repeat exactly within one revision. A setting's revision is the number of the last record
that applies to it, or 1 if none does, and it enters the hashes of the setting's points. So a new
record gives new rows and new random numbers to the settings that it applies to, and to no others.

To raise a revision, append a record. Never edit the number or the scope of a released one: files
that users hold depend on both.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cachecast.experiments.code_registry import code_record, name_of

Keys = Mapping[str, Any]


@dataclass(frozen=True)
class Revision:
    """One change of counts.

    Its two tests see a vector as a tuple, and a scheme, code or channel as its name.
    """

    number: int
    #: What changed, as a clause that users read: "the noise has a new generator". For a correction
    #: it says what was wrong before.
    reason: str
    #: Whether it changed the counts of a setting with these keys. It is asked of stored rows too,
    #: so it may read any study key but the power, the stop limits and a search's target and
    #: precision. A search may measure its points with another `sampling` than its own.
    applies_to: Callable[[Keys], bool]
    #: Whether the earlier counts were wrong, and not merely drawn in another way. If only some
    #: were, it is a test of a stored row within `applies_to`, which may read any column. A column
    #: that the row's table lacks is None, as a gap's `sampler` is. A search is also wrong if one of
    #: its points is.
    corrects: bool | Callable[[Keys], bool] = False


def has_waveform(keys: Keys) -> bool:
    """The scope of a change to the waveform link, which every code but the ensembles uses."""
    return code_record(keys["code"]).has_waveform


def _had_wrong_base_graph(row: Keys) -> bool:
    """Whether a layer got base graph 1 only because its CRC was counted as payload."""
    if not row["layer_levels"]:
        return False
    lengths = row["slot_lengths"] or [row["blocklength"]] * len(row["layer_levels"])
    sizes = map(sum, zip(row["row_bits"], row["column_bits"], strict=True))
    for bits, levels, length in zip(sizes, row["layer_levels"], lengths, strict=True):
        code_rate = bits / (levels * length)
        if (292 < bits <= 308 and code_rate > 0.67) or (
            3824 < bits <= 3840 and 0.25 < code_rate <= 0.67
        ):
            return True
    return False


def _counted_shared_words_twice(row: Keys) -> bool:
    """Whether a point's rate can be over 1% too high because users met words of their own.

    A word that just fools one user falls short at another by z standard deviations, where
    z² = n·ν·P/(4·N·(P + N)), ν is the noise and N includes the later layers. Q(√6) is under 1%.
    """
    if not row["layer_errors"] or row["error_event"] != "any":
        return False
    if row["error_rate"] <= 1.01 * max(rate or 0 for rate in row["user_error_rate"]):
        return False
    powers, slots = row["layer_powers"], row["slot_lengths"]
    for j, errors in enumerate(zip(*row["layer_errors"], strict=True)):
        noises = [noise for noise, count in zip(row["noise"], errors, strict=True) if count]
        if len(noises) > 1:
            n, later = (slots[j], 0) if slots else (row["blocklength"], sum(powers[j + 1 :]))
            power, total = powers[j] * row["blocklength"] / n, min(noises) + later
            if n * min(noises) * power < 6 * 4 * total * (power + total):
                return True
    return False


def _has_scrambler(keys: Keys) -> bool:
    return keys["code"] in ("polar", "ldpc-5g", "ldpc")


def _layer_bits(row: Keys) -> list[int]:
    return list(map(sum, zip(row["row_bits"] or (), row["column_bits"] or (), strict=True)))


def _depended_on_its_scrambler(row: Keys) -> bool:
    """Whether a point kept one scrambler for two superposed layers of at most 12 bits each.

    Such layers meet in few patterns, and their error rate was off by up to a factor of three. With
    more bits, the messages themselves scramble the interference: the two systems were then within
    about 12%, or 0.05 dB.
    """
    was_fixed = row["code"] == "ldpc" or row["sampler"] not in ("tilting", "annealing")
    if row["error_rate"] is None or row["access"] == "tdma" or not was_fixed:
        return False
    return sum(bits <= 12 for bits in _layer_bits(row)) > 1


def _sent_another_power(row: Keys) -> bool:
    """Whether a point's mean x² was over 1% off its power, and not merely by chance."""
    if not row["measured_power"] or row["power_constraint"] == "per-frame":
        return False
    excess, length = abs(row["measured_power"] / row["power"] - 1), row["blocklength"]
    # A codebook of few samples is all but sure to be off, however few frames showed it.
    is_small = any(length << bits < 2**17 for bits in _layer_bits(row))
    return bool(excess > 0.01 and (is_small or excess > 5 * math.sqrt(2 / length / row["frames"])))


def _has_user_with_few_errors(row: Keys) -> bool:
    """Whether 3e-4 of the worst user's rate, taken as at most 1e-2, is a tenth of another's."""
    rates = [rate for rate in row["user_error_rate"] or () if rate]
    return bool(rates) and min(rates) < 3e-3 * min(max(rates), 1e-2)


REVISIONS: tuple[Revision, ...] = (
    Revision(
        2,
        "the per-frame limit was met only by scaling loud frames down, which gave an error floor",
        lambda keys: keys["power_constraint"] == "per-frame",
        corrects=True,
    ),
    Revision(
        3,
        "powers for the worst user, and the best layering, are found by a steadier search",
        lambda keys: keys["error_event"] == "each-user" or keys["layering"] == "best",
    ),
    Revision(
        4,
        'the matrices of code = "ldpc" had equal columns and 4-cycles, and its prediction could be '
        "far too low",
        lambda keys: keys["code"] == "ldpc",
        corrects=True,
    ),
    Revision(5, "the noise has a faster generator, and polar decoders use 16 bits", has_waveform),
    Revision(
        6,
        "the list decoder's shortcuts could add 3e-10 to any error rate, and its predictor, CRC "
        "and construction were fitted anew",
        lambda keys: (keys["list_size"] or 1) > 1,
    ),
    Revision(
        7,
        "a 5G layer of 293 to 308 bits, or of 3825 to 3840, had the wrong base graph",
        lambda keys: keys["code"] == "ldpc-5g",
        corrects=_had_wrong_base_graph,
    ),
    Revision(
        8,
        "under fading, unequal user_targets were counted twice when the powers were chosen",
        lambda keys: keys["fading"] != "none" and len(set(keys["user_targets"] or ())) > 1,
        corrects=True,
    ),
    Revision(
        9,
        "the users of an ensemble did not share one codebook, so some user failed too often",
        lambda keys: not has_waveform(keys) and len(keys["noise"]) > 1,
        corrects=_counted_shared_words_twice,
    ),
    Revision(
        10,
        "an ensemble draws no deep fades for a user whose errors are common",
        lambda keys: not has_waveform(keys) and keys["fading"] != "none",
    ),
    Revision(
        11,
        "all frames had one scrambler, on which the errors of two small layers depend",
        _has_scrambler,
        corrects=_depended_on_its_scrambler,
    ),
    Revision(
        12,
        "the codebook sent more or less than the power that is reported",
        lambda keys: has_waveform(keys) and not _has_scrambler(keys),
        corrects=_sent_another_power,
    ),
    Revision(
        13,
        "the list decoder's shortcuts could inflate the rate of a user with very few errors",
        lambda keys: (keys["list_size"] or 1) > 1,
        corrects=_has_user_with_few_errors,
    ),
    Revision(
        14,
        "codes with dynamic frozen bits have better positions",
        lambda keys: keys["frozen_bits"] == "dynamic",
    ),
    Revision(
        15,
        "a pilot run chooses the sampler, and annealing has other moves and takes fading",
        lambda keys: has_waveform(keys) and keys["sampling"] == "rare",
    ),
    Revision(
        16,
        "with a few fades a frame, the prediction that sets the powers follows the diversity order",
        lambda keys: has_waveform(keys) and keys["coherence"] is not None,
    ),
    Revision(
        17,
        "the 5G code places its row against the error floor, and tries every word of a tiny block",
        lambda keys: keys["code"] == "ldpc-5g",
    ),
    Revision(
        18,
        "the list decoder's shortcuts weigh all the paths that they dropped",
        lambda keys: (keys["list_size"] or 1) > 1,
    ),
    Revision(
        19,
        "a long list with dynamic frozen bits has positions of greater distance",
        lambda keys: keys["frozen_bits"] == "dynamic",
    ),
    Revision(
        20,
        "the 5G code keeps more trapping sets, and its rare errors are drawn by tilting",
        lambda keys: keys["code"] == "ldpc-5g",
    ),
    Revision(
        21,
        "under fading, the search for the best layering also tries to split a merged layer",
        lambda keys: keys["fading"] != "none" and keys["layering"] == "best",
    ),
)


def latest() -> int:
    """The number of the last record."""
    return REVISIONS[-1].number if REVISIONS else 1


def revisions_of(keys: Keys) -> list[Revision]:
    """The records that apply to a setting or a row, oldest first."""
    scope = _uniform(keys)
    return [revision for revision in REVISIONS if revision.applies_to(scope)]


def erratum(row: Keys) -> str | None:
    """What has been found wrong with a stored row since its revision; None if nothing has."""
    columns, number = _uniform(row), row["revision"]
    reasons = (
        revision.reason
        for revision in REVISIONS
        if revision.number > number and revision.corrects and revision.applies_to(columns)
        if revision.corrects is True or revision.corrects(columns)
    )
    return "; ".join(reasons) or None


def _uniform(values: Keys) -> Keys:
    """A setting's keys or a row's columns, in the one form that a record's tests see."""
    vectors = {name: tuple(value) for name, value in values.items() if type(value) is list}
    choices = (name for name in ("scheme", "code", "channel") if values.get(name) is not None)
    return {**values, **vectors, **{name: name_of(values[name]) for name in choices}}
