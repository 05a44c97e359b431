"""Print the tables of docs/findings.md and draw its pictures, from the files of `measure.py`."""

import math

import matplotlib.pyplot as plt
from measure import FIGURES, RESULTS

import cachecast

LENGTHS = (256, 1024, 4096)
COLUMNS = [{"noise": noise, "blocklength": n} for noise in FIGURES.values() for n in LENGTHS]
HEADINGS = [
    f"{figure}: n = {n}" if n == LENGTHS[0] else str(n) for figure in FIGURES for n in LENGTHS
]
LAYOUTS = {
    "one layer per user": {"layering": "per-user", "access": "superposed"},
    "merged layers": {"layering": "best", "access": "superposed"},
    "TDMA": {"layering": "per-user", "access": "tdma"},
}
CODES = {
    "polar, SC": {"code": "polar", "list_size": 1},
    "polar, list of 8": {"code": "polar", "list_size": 8},
    "5G LDPC": {"code": "ldpc-5g"},
}
MERGED = LAYOUTS["merged layers"]


class Gaps:
    """The rows of one question."""

    def __init__(self, question):
        self.results = cachecast.load(RESULTS / f"{question}.h5").without_superseded()
        self.rows = self.results.gaps.rows()

    def row(self, scheme="piggyback", **keys):
        """The row with these keys."""
        keys["scheme"] = scheme
        (row,) = [row for row in self.rows if all(row[key] == keys[key] for key in keys)]
        if not (row["converged"] and row["trusted"]):
            print(f"Not converged or not trusted: {keys}")
        return row

    def power(self, **keys):
        return self.row(**keys)["power_db"] or math.nan

    def saving(self, **keys):
        """Superposition's power less piggyback's, in dB."""
        return self.power(scheme="superposition", **keys) - self.power(**keys)


def print_table(title, headings, lines):
    """`lines` maps each row's label to its numbers."""
    print(f"\n## {title}\n\n| | {' | '.join(headings)} |\n{'|---' * (len(headings) + 1)}|")
    for label, values in lines.items():
        cells = [f"{value:.2f}".replace("-", "−") for value in values]
        print(f"| {label} | {' | '.join(cells + [''] * (len(headings) - len(cells)))} |")


def asymptote_db(row):
    return 10 * math.log10(row["asymptotic_power"])


def unavoidable(random):
    rows = [random.row(**LAYOUTS["one layer per user"], **column) for column in COLUMNS]
    lines = {
        "power as n → ∞": [asymptote_db(row) for row in rows],
        "gap, measured": [row["gap_db"] for row in rows],
        "forced on these layers": [row["converse_gap_db"] for row in rows],
        "forced on any scheme": [row["converse_power_db"] - asymptote_db(row) for row in rows],
        "gap by the normal approximation": [row["gaussian_normal_gap_db"] for row in rows],
    }
    print_table("What is unavoidable", HEADINGS, lines)


def layouts(random, codes):
    for title, measure in (("Piggyback's power", Gaps.power), ("Its saving", Gaps.saving)):
        lines = {
            f"{name}, {layout}": [measure(gaps, **code, **keys, **column) for column in COLUMNS]
            for name, gaps, code in (("random", random, {}), ("SC", codes, CODES["polar, SC"]))
            for layout, keys in LAYOUTS.items()
        }
        print_table(title, HEADINGS, lines)


def real_codes(codes):
    for title, measure in (("Real codes: power", Gaps.power), ("Real codes: saving", Gaps.saving)):
        lines = {
            name: [measure(codes, **code, **MERGED, **column) for column in COLUMNS]
            for name, code in CODES.items()
        }
        print_table(title, HEADINGS, lines)


def demands(*questions):
    """The searches whose hardest demand repeats a file."""
    rows = [row for gaps in questions for row in gaps.rows]
    repeats = [row for row in rows if len(set(row["demand"])) < min(row["files"], row["users"])]
    print(f"\nThe hardest demand repeats a file in {len(repeats)} of {len(rows)} searches:")
    for row in repeats:
        print("-", *(row[key] for key in ("scheme", "code", "cache", "blocklength", "demand")))


def deep_targets(deep):
    targets, lines = (1e-3, 1e-6, 1e-9), {}
    rows = [deep.row(code="spherical-ensemble", target_error=target) for target in targets]
    lines["converse"] = [row["converse_power_db"] for row in rows]
    for name, code in {"random": {"code": "spherical-ensemble"}, **CODES}.items():
        keys = [code | {"target_error": target} for target in targets]
        depth = {"polar, list of 8": 2, "5G LDPC": 2}.get(name, 3)
        lines[name] = [deep.power(**each) for each in keys[:depth]]
        if depth == 3:
            lines[f"{name}: saving"] = [deep.saving(**each) for each in keys]
    print_table("Rare errors", ["1e-3", "1e-6", "1e-9"], lines)
    print(f"\nThe power as n → ∞ is {asymptote_db(rows[0]):.2f} dB.")


def fading(faded):
    channels = {
        "no fading": {"fading": "none"},
        "128 fades a frame": {"fading": "rayleigh", "coherence": 2},
        "4 fades a frame": {"fading": "rayleigh", "coherence": 64},
        "1 fade a frame": {"fading": "rayleigh", "coherence": None},
    }

    def line(column, keys):
        power = faded.row(cache=1 / 16, **keys)[column]
        others = faded.row("superposition", **keys), faded.row(cache=0, **keys)
        return [power, *(row[column] - power for row in others)]

    lines = {name: line("power_db", keys) for name, keys in channels.items()}
    lines["1 fade a frame, n → ∞"] = line("outage_power_db", channels["1 fade a frame"])
    print_table("Fading", ["piggyback's power", "its saving", "what its cache buys"], lines)


def caches(swept):
    sizes, lines = (0, 1 / 16, 1 / 4, 1 / 2), {}
    for figure, noise in FIGURES.items():
        for scheme in ("piggyback", "hybrid", "superposition"):
            keys = [{"scheme": scheme, "noise": noise, "cache": size} for size in sizes]
            rows = [swept.row(**each) for each in keys[: 2 if scheme == "piggyback" else None]]
            lines[f"{figure}, {scheme}"] = [row["power_db"] for row in rows]
    print_table("Caches", ["M = 0", "1/16", "1/4", "1/2"], lines)


def bracket():
    """What is proven as n → ∞, from below and from above."""
    sizes = [1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1]
    figure, panels = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained", sharey=True)
    lines = {}
    for panel, (name, noise) in zip(panels, FIGURES.items(), strict=True):
        study = cachecast.Study(subfile_rates=["1/16"] * 5, noise=noise)
        table = cachecast.predict(study.replace(cache=[step / 64 for step in range(65)]))
        rows = [row for row in table.rows() if row["cache"] in sizes]
        for bound in "any_placement_bound", "uncoded_placement_bound":
            ratios = (row["hybrid"] / row[bound] for row in rows)
            lines[f"{name}, hybrid over {bound}"] = [10 * math.log10(each) for each in ratios]
        cachecast.plot(table, ax=panel)
        panel.set(title=name, ylim=(-8, 18))
    print_table("The bracket", [f"{size:g}" for size in sizes], lines)
    save(figure, "bracket")


def shaping(shaped):
    lists = {"code": "polar", "list_size": 32}
    both = {"shaping": True, "frozen_bits": "dynamic"}
    codes = {
        "Gaussian codebooks": {"code": "gaussian-ensemble"},
        "spherical codebooks": {"code": "spherical-ensemble"},
        **CODES,
        "list of 32": lists | {"shaping": False, "frozen_bits": "static"},
        "list of 32, dynamic": lists | both | {"shaping": False},
        "list of 32, shaped": lists | both | {"frozen_bits": "static"},
        "list of 32, both": lists | both,
        "list of 128, both": lists | both | {"list_size": 128},
    }
    print_table(
        "Shaping", ["gap"], {n: [shaped.row(**keys)["gap_db"]] for n, keys in codes.items()}
    )


def many_users(crowded):
    lines = {}
    for cache in 1 / 16, 1 / 4:
        theirs, ours = (
            asymptote_db(crowded.row(scheme, cache=cache, code="polar", layering="best"))
            for scheme in ("superposition", "piggyback")
        )
        lines[f"M = {cache}"] = [theirs - ours] + [
            crowded.saving(cache=cache, code=code, layering=layering)
            for code in ("spherical-ensemble", "polar")
            for layering in ("per-user", "best")
        ]
    headings = ["n → ∞", "random", "random, merged", "SC", "SC, merged"]
    print_table("Two files and eight users: saving", headings, lines)


def draw(gaps, name, keep, **options):
    """A panel for each of the paper's figures, with the rows for which `keep` is true."""
    figure, panels = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained", sharey=True)
    table = gaps.results.gaps.take([at for at, row in enumerate(gaps.rows) if keep(row)])
    for panel, (title, noise) in zip(panels, FIGURES.items(), strict=True):
        cachecast.plot(table, ax=panel, where={"noise": noise}, **options)
        panel.set_title(title)
    save(figure, name)


def save(figure, name):
    """With one legend for both panels."""
    for panel in figure.axes:
        panel.label_outer()
        legend = panel.get_legend()
        legend.remove()
    labels = [text.get_text() for text in legend.get_texts()]
    figure.legend(
        legend.legend_handles, labels, loc="outside lower center", ncols=4, handlelength=3
    )
    figure.savefig(RESULTS / f"{name}.png", dpi=130)


if __name__ == "__main__":
    random, codes, swept = Gaps("random"), Gaps("codes"), Gaps("caches")
    unavoidable(random)
    layouts(random, codes)
    real_codes(codes)
    deep_targets(Gaps("deep"))
    fading(Gaps("fading"))
    caches(swept)
    shaping(Gaps("shaping"))
    many_users(Gaps("users"))
    bracket()
    demands(random, codes, swept)
    draw(random, "random", lambda row: row["scheme"] == "piggyback", by="access")
    draw(codes, "codes", lambda row: row["layering"] == "best", by="scheme")
    draw(swept, "caches", lambda row: True)
