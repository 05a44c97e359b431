"""The rare-event samplers against plain frames, against each other, and over many seeds.

python -m validation.rare [PART]... [NAME]

The parts are sc, lists, ldpc, codebooks, deep, predictions and coverage.
A NAME keeps only the cases whose names contain it.
"""

import math
import sys
from dataclasses import replace

from cachecast.experiments.intervals import equivalent_plain_run, frame_estimate, user_estimate
from cachecast.experiments.link.point import Point, design_point
from cachecast.experiments.link.predicted_margin import predicted_margin_db
from cachecast.experiments.runner.batches import BatchRule, largest_batch
from cachecast.experiments.study.keys import Setting
from cachecast.phy.tally import Tally
from validation.shift_mixture import mixture_estimate

THREE_USERS = {"subfile_rates": (0.25,) * 3, "noise": (2.0, 1.0, 0.5), "cache": 0.125}
FIVE_USERS = {"subfile_rates": (1 / 16,) * 5, "noise": (2, 1.6, 1.2, 0.8, 0.4), "cache": 1 / 32}
_MOST_PLAIN_FRAMES = 100_000_000


def one_link(n: int, k: int, ebn0_db: float, **keys) -> dict:
    power = 2 * k / n * 10 ** (ebn0_db / 10)
    link = {"subfile_rates": (k / n,), "noise": (1.0,), "levels": 1}
    return link | {"blocklength": n, "power": power} | keys


def designed(keys: dict, error: float | None = None) -> Point:
    """The point of `keys`, or of the margin at which they are predicted to have that `error`."""
    setting = Setting(**{"list_size": 1, "sampling": "rare"} | keys)
    if error is not None:
        setting = replace(setting, power=None)
        setting = replace(setting, margin_db=round(predicted_margin_db(setting, error), 2))
    return design_point(setting)


def run_to(point: Point, errors: float, *, simulator=None, user: int | None = None) -> Tally:
    """Simulate the batches of a run, until there are that many effective errors."""
    simulator, rule = simulator or point.simulator(), BatchRule(point.setting, largest_batch(point))
    tally = simulator.tally(0, rule.end(0))
    while tally.frames < rule.max_frames:
        found = (
            frame_estimate(tally, "rare") if user is None else user_estimate(tally, "rare", user)
        )
        if found.errors >= errors:
            break
        tally += simulator.tally(tally.frames, rule.end(tally.frames))
    return tally


def effective_errors(tally: Tally) -> float:
    """1/(relative variance), without the discount that makes an untrusted run go on."""
    sums = tally.weight_sum, tally.weight_square_sum
    return equivalent_plain_run(tally.frame_errors, tally.frames, *sums)[1]


def shown(tally: Tally) -> str:
    found = frame_estimate(tally, "rare")
    precision = 1.96 / math.sqrt(max(effective_errors(tally), 1))
    return f"{found.rate:.2e} ±{precision:.0%}" + ("" if found.trusted else " (not trusted)")


def chosen(cases: dict) -> list:
    names = [word for word in sys.argv[1:] if word not in PARTS]
    return [item for item in cases.items() if not names or any(name in item[0] for name in names)]


def named_links(n: int, **keys) -> dict:
    links = {"one link": one_link(n, n // 2, 0), "three": THREE_USERS, "five": FIVE_USERS}
    return {name: link | {"blocklength": n} | keys for name, link in links.items()}


def against_plain(cases: dict, error: float, errors: int, plain_errors: int = 100) -> None:
    for name, keys in chosen(cases):
        point = designed(keys, error)
        rare = run_to(point, errors)
        frames = round(plain_errors / frame_estimate(rare, "rare").rate)
        plain = point.waveform_link().tally(0, min(frames, _MOST_PLAIN_FRAMES))
        print(f"{name:20} {point.sampler} {shown(rare)}, plain {shown(plain)}", flush=True)


def sc() -> None:
    against_plain(named_links(128), 5e-5, 1000)


def lists() -> None:
    cases = {f"{name}, average": keys for name, keys in named_links(64, list_size=8).items()}
    for name, keys in named_links(64, list_size=8, power_constraint="per-frame").items():
        cases[f"{name}, per frame"] = keys
    # The limit leaves a lone binary word as it is, so this link has 4-PAM.
    cases["one link, per frame"] |= {"subfile_rates": (1.0,), "levels": 2}
    cases["three, TDMA"] = cases["three, average"] | {"access": "tdma"}
    against_plain(cases, 8e-5, 80, 80)
    # A long CRC lets SC go first, which makes plain frames cheap.
    long_crc = cases["one link, average"] | {"crc_length": 16}
    against_plain({"one link, deeper": long_crc}, 2e-6, 80, 80)


def ldpc() -> None:
    three = THREE_USERS | {"blocklength": 64, "code": "ldpc-5g", "list_size": None}
    cases = {"three, average": three, "three, per frame": three | {"power_constraint": "per-frame"}}
    against_plain({name: keys | {"iterations": 20} for name, keys in cases.items()}, 5e-5, 80, 80)


def codebooks() -> None:
    two = {"subfile_rates": (0.125,) * 2, "noise": (2.0, 1.0), "cache": 0.0625, "blocklength": 32}
    cases = {code: two | {"code": code, "list_size": None} for code in ("spherical", "gaussian")}
    against_plain(cases, 1e-5, 60)


def deep() -> None:
    """Lists by annealing, and by a mixture of shifts that shares no code with it."""
    cases = {"(64, 32)": one_link(64, 32, 0), "(128, 64)": one_link(128, 64, 0)}
    for name, keys in chosen(cases):
        point = designed(keys | {"list_size": 8}, 4e-9)
        print(f"{name:10} annealing {shown(run_to(point, 100))}", end="", flush=True)
        rate, errors = mixture_estimate(point, 600_000)
        print(f", mixture {rate:.2e} ±{1.96 / math.sqrt(errors):.0%}", flush=True)


def predictions() -> None:
    """The measured rate at the predicted power, and how far that power is off."""
    cases = {
        f"{name}, n={n}, list {size}, {error:g}": (
            link | {"blocklength": n, "list_size": size},
            error,
        )
        for name, link in (("three", THREE_USERS), ("five", FIVE_USERS))
        for n in (256, 1024)
        for size in (1, 8)
        for error in (1e-6, 1e-9)
    }
    for name, (keys, error) in chosen(cases):
        point = designed(keys, error)
        tally = run_to(point, 300 if keys["list_size"] == 1 else 30)
        off_db = designed(keys, frame_estimate(tally, "rare").rate).margin_db - point.margin_db
        print(f"{name:32} {shown(tally)}, predicted power {off_db:+.2f} dB off", flush=True)


def coverage() -> None:
    """Runs stop at the default 100 errors. The truth is one long run, with another seed."""
    cases = {
        "SC": (THREE_USERS | {"blocklength": 64, "margin_db": 12.5}, 200, 10_000),
        "list 8": (one_link(32, 16, 6.5, list_size=8), 50, 1_000),
    }
    for name, (keys, seeds, errors) in chosen(cases):
        long_run = run_to(designed(keys | {"seed": seeds}), errors)
        truth, covered, trusted = frame_estimate(long_run, "rare").rate, 0, 0
        for seed in range(seeds):
            found = frame_estimate(run_to(designed(keys | {"seed": seed}), 100), "rare")
            covered += found.low <= truth <= found.high
            trusted += found.trusted
            print(f"{name}: {covered} of {seed + 1}, {trusted} trusted", end="\r", file=sys.stderr)
        print(f"{name}: {covered} of {seeds} cover {shown(long_run)}; {trusted} are trusted")


PARTS = {part.__name__: part for part in (sc, lists, ldpc, codebooks, deep, predictions, coverage)}

if __name__ == "__main__":
    for part in [word for word in sys.argv[1:] if word in PARTS] or PARTS:
        PARTS[part]()
