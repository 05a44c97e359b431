"""Libraries whose subfiles differ in rate, from the key to the results."""

import itertools
import math
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cachecast
from cachecast.coding.caching.bounds import lower_bound
from cachecast.coding.caching.cuts import any_scheme_cuts
from cachecast.coding.caching.network import Network, subfiles_at
from cachecast.coding.caching.plan.bit_plan import in_whole_bits
from cachecast.coding.caching.schemes.registry import make_plan
from cachecast.experiments.design.designer import Designer
from cachecast.experiments.design.identity import point_key
from cachecast.experiments.study.toml_text import read_study
from cachecast.phy.theory.converse import asymptotic_power

UNEQUAL = {"subfiles": {"1": 0.25, "2": 0.5, "1+2": 0.125}, "noise": [2, 1], "blocklength": 64}
EVERY_SUBFILE = [subfile for level in (1, 2, 3) for subfile in subfiles_at(level, 3)]


@pytest.mark.parametrize(
    "text",
    [
        'subfiles = {"1" = 0.25, "2" = 0.5, "1+2" = 0.125}',
        "subfiles = {2 + 1 = 1/8, 1 = 1/4,\n 2 = 1/2}",
        'subfiles = {"1,2" = 0.125, 1 = 0.25, 2 = 0.5}',
        cachecast.Study(subfiles={1: 0.25, 2: "1/2", (1, 2): 0.125}, noise=1).text,
    ],
)
def test_the_ways_to_type_a_library_agree(text):
    assert read_study(text)["subfiles"] == ("{1 = 0.25, 2 = 0.5, 1+2 = 0.125}",)


@pytest.mark.parametrize(
    ("subfiles", "message"),
    [
        ([0.3, 0.2], "give a rate for each subfile"),
        ({}, "give a rate for each subfile"),
        ({"a": 1}, "name a subfile by its files"),
        ({"13": 1}, "at most 12"),
        ({"1+2": 1, "2+1": 1}, "give each once"),
        ({"1+1": 1}, "give each once"),
        ({"1": -1}, "out of range"),
    ],
)
def test_a_bad_library_is_refused(subfiles, message):
    with pytest.raises(cachecast.InputError, match=f"subfiles: .*{message}"):
        cachecast.Study(subfiles=subfiles, noise=1)


def test_equal_subfiles_are_the_point_of_subfile_rates():
    keys = {"noise": [2, 1], "cache": 0.0625, "power": 9, "scheme": "superposition"}
    (by_name,) = cachecast.Study(subfiles={1: 0.25, 2: 0.25, "1+2": 0.125}, **keys).settings()
    (by_level,) = cachecast.Study(subfile_rates=[0.25, 0.125], **keys).settings()
    assert point_key(Designer(by_name)) == point_key(Designer(by_level))


def test_the_scheme_for_unequal_subfiles_is_the_papers_on_equal_ones():
    rates, noise, caches = (0.5, 0.25, 0.125), (1, 2, 0.5, 0.3), (0.25, 0.0625, 0.125, 0.1)
    each = tuple((subfile, rates[len(subfile) - 1]) for subfile in EVERY_SUBFILE)
    by_name = Network(rates, noise, user_caches=caches, subfiles=each)
    paper = Network(rates, noise, user_caches=caches)
    assert lower_bound(by_name) == pytest.approx(lower_bound(paper))
    for demand in itertools.product((1, 2, 3), repeat=4):
        ours, theirs = (make_plan(network, "piggyback", demand) for network in (by_name, paper))
        assert in_whole_bits(ours, 100).broadcast == in_whole_bits(theirs, 100).broadcast


class SendsWhatIsWanted:
    name, revision = "plain", 1

    def place(self, network, pieces):
        return [[] for _ in network.noise]

    def deliver(self, network, pieces, demand):
        left = dict(pieces)
        for user in network.weakest_first:
            yield cachecast.Layer(column=[left.pop(s)[0] for s in list(left) if demand[user] in s])


@given(
    rates=st.lists(st.sampled_from([0, 0.1, 0.25, 1 / 3, 0.7]), min_size=7, max_size=7),
    users=st.lists(
        st.tuples(st.sampled_from([0.3, 1, 2]), st.sampled_from([0, 0.4, 1]), st.integers(1, 3)),
        min_size=1,
        max_size=4,
    ),
    scheme=st.sampled_from(["piggyback", "piggyback", SendsWhatIsWanted()]),
    n=st.sampled_from([7, 100]),
)
@settings(max_examples=150)
def test_every_plan_is_decodable_and_above_its_bound(rates, users, scheme, n):
    library, (noise, fill, demand) = (
        dict(zip(EVERY_SUBFILE, rates, strict=True)),
        zip(*users, strict=True),
    )
    ranks = sorted(range(len(noise)), key=lambda user: -noise[user])
    limits = [min(library[s] for s in subfiles_at(level, 3)) for level in (3, 2, 1)] + [0.1]
    caches = [share * limits[ranks.index(user)] for user, share in enumerate(fill)]
    (setting,) = cachecast.Study(subfiles=library, noise=noise, user_caches=caches).settings()
    plan = make_plan(setting.network, scheme, demand)
    bounds = [asymptotic_power(cuts, 1) for cuts in any_scheme_cuts(setting.network, demand)]
    assert plan.asymptotic_power >= max(bounds, default=0) * (1 - 1e-9)
    assert lower_bound(setting.network) >= max(bounds, default=0) * (1 - 1e-9)

    # Each bit of the library is an unknown of its own, so this checks every library at once.
    bits = in_whole_bits(plan, n)

    def apply(xors, source):
        output = [0] * xors.size
        for into, start, length in xors.ranges.tolist():
            for at in range(length):
                output[into + at] ^= source[start + at]
        return output

    unknowns = [1 << bit for bit in range(bits.library_bits)]
    for user, file in enumerate(demand):
        heard = (bits.caches[user], *bits.messages[: bits.broadcast.depths[user]])
        knowledge = [bit for part in heard for bit in apply(part, unknowns)]
        recovered = apply(bits.recovery[user], knowledge)
        assert recovered == apply(bits.files[user], unknowns)
        sizes = (math.ceil(n * rate - 1e-9) for s, rate in library.items() if file in s)
        assert len(set(recovered)) == sum(sizes)


@pytest.mark.parametrize(
    ("demand", "far", "near"), [([1, 2], 0.3, 1.1), ([2, 1], 1.1, 0.3), ("hardest", 1.1, 0.3)]
)
def test_two_users_with_private_files_need_bergmans_power(demand, far, near):
    study = cachecast.Study(
        subfiles={1: 0.3, 2: 1.1},
        noise=[2, 0.5],
        demand=demand,
        code="gaussian-ensemble",
        blocklength=10**6,
        precision_db=0.01,
    )
    (row,) = cachecast.gap(study, workers=1).gaps.rows()
    later = 0.5 * (4**near - 1)
    bergmans_db = 10 * math.log10(later + (4**far - 1) * (2 + later))
    assert bergmans_db - 0.1 < row["converse_power_db"] < row["power_db"]
    assert bergmans_db < row["power_db"] < bergmans_db + 0.1


def test_a_file_keeps_every_demand_with_its_own_weight_and_file_sizes(tmp_path):
    keys = {"cache": 0.125, "code": "uncoded", "power": 9, "max_frames": 256, "zipf": [0, 1]}
    study = cachecast.Study(**UNEQUAL, **keys, demand="all")
    cachecast.run(study, output=tmp_path / "all.h5", workers=1)
    results, weights = cachecast.load(tmp_path / "all.h5"), Counter()
    for row in results.points.rows():
        weights[row["zipf"], *row["demand"]] += row["demand_weight"]
        sizes = [{1: 24, 2: 40}[file] for file in row["demand"]]
        rates = [
            errors / row["frames"] / size
            for errors, size in zip(row["bit_errors"], sizes, strict=True)
        ]
        assert (row["user_file_bits"], row["file_rate"]) == (sizes, 0.625)
        assert row["bit_error_rate"] == pytest.approx(rates)
    assert len(weights) == 8
    assert (weights[0, 2, 1], weights[1, 1, 1], weights[1, 2, 2]) == pytest.approx(
        (1 / 4, 4 / 9, 1 / 9)
    )
    (again,) = cachecast.run(results.study(2), workers=1).points.rows()
    assert again["pool_key"] == results.points["pool_key"][2]


def test_what_needs_equal_subfiles_is_left_out_with_the_reason(capsys):
    (row,) = cachecast.predict(cachecast.Study(**UNEQUAL, cache=0.125)).rows()
    assert row["lower_bound"] <= row["piggyback"]
    left_out = {name for name in row if "bound" in name} - {"lower_bound"}
    notes = capsys.readouterr().err
    for name in *left_out, "superposition", "ignorant", "hybrid":
        assert row[name] is None and f"Left out {name}: " in notes
    assert notes.count("needs one rate for the subfiles of each level") == len(left_out) + 3


def test_solve_scales_all_the_subfiles_alike():
    keys = {"code": "gaussian-ensemble", "demand": [1, 2], "power": 100, "precision_db": 0.3}
    results = cachecast.solve(cachecast.Study(**UNEQUAL, **keys), "file_rate", workers=1)
    (row,) = results.solutions.rows()
    (setting,) = cachecast.Study(subfiles=row["subfiles"], noise=1).settings()
    rates = [rate / row["answer"] for _, rate in setting.network.subfiles]
    assert row["answer"] > 1 and rates == pytest.approx([0.4, 0.8, 0.2])
