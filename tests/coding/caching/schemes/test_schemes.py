import csv
import math
import subprocess
import sys
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plan_twin import check_delivery, figure, rounded_power
from settings import THREE_USER

from cachecast.coding.caching import bounds
from cachecast.coding.caching.demands import all_demands, costly_demands
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.optimize.memory_sharing import MemorySharing
from cachecast.coding.caching.plan.bit_plan import in_whole_bits
from cachecast.coding.caching.plan.plan import build_plan
from cachecast.coding.caching.schemes.hybrid import Aligned, uneven_parts
from cachecast.coding.caching.schemes.piggyback import Coded, Uncached
from cachecast.coding.caching.schemes.registry import SCHEMES, make_plan, worst_plan
from cachecast.coding.caching.schemes.superposition import Grouped, make_groups
from cachecast.phy.input_errors import Impossible


def power(network, scheme, demand="worst", cache_split=None):
    return make_plan(network, scheme, demand, cache_split).asymptotic_power


def schemes_for(network):
    return SCHEMES if bounds.piggyback_power(network) is not None else SCHEMES[1:]


@st.composite
def networks(draw):
    rate = st.sampled_from([0.125, 0.25, 0]) | st.integers(1, 300).map(lambda r: r / 1000)
    rates = draw(st.lists(rate, min_size=1, max_size=5))
    noise = draw(st.lists(st.sampled_from([1, 2]) | st.floats(0.2, 4), min_size=1, max_size=5))
    library = sum(math.comb(len(rates), level) * r for level, r in enumerate(rates, 1))
    share = draw(st.sampled_from([0.5, 0.2, 0, 1]) | st.floats(0.01, 1))
    return Network(rates, noise, share * draw(st.sampled_from([min(rates), library, library / 4])))


@settings(max_examples=25)
@given(networks(), st.sampled_from([100, 1, 7, 64, 256]), st.data())
def test_the_plans_of_random_networks(network, blocklength, data):
    """Both checks share each network's placements, which take most of the time."""
    demand = data.draw(st.tuples(*[st.integers(1, network.files)] * network.users))
    check_every_plan_delivers_within_the_cache(network, blocklength, demand)
    check_worst_demands_and_the_order_of_the_powers(network)


def check_every_plan_delivers_within_the_cache(network, blocklength, demand):
    for scheme in schemes_for(network):
        plans = make_plan(network, scheme, "worst"), make_plan(network, scheme, demand)
        cuts = [check_delivery(plan, network, blocklength) for plan in plans]
        for plan, cut in zip(plans, cuts, strict=True):
            assert rounded_power(cut) >= plan.asymptotic_power * (1 - 1e-9)
        for one, other in zip(cuts[0].caches, cuts[1].caches, strict=True):
            assert np.array_equal(one.ranges, other.ranges), "the placement saw the demand"


def check_worst_demands_and_the_order_of_the_powers(network):
    demands = all_demands(network.files, network.users)
    worst = {scheme: power(network, scheme) for scheme in schemes_for(network)}
    for scheme, found in worst.items():
        assert found == pytest.approx(max(power(network, scheme, d) for d in demands), rel=1e-7)
    assert worst["ignorant"] == pytest.approx(bounds.ignorant_power(network))
    assert worst.get("piggyback") == pytest.approx(bounds.piggyback_power(network))
    slack = 1 + 1e-7
    assert bounds.lower_bound(network) <= worst["hybrid"] * slack
    assert worst["hybrid"] <= min(worst["superposition"], worst.get("piggyback", math.inf)) * slack
    assert worst["superposition"] <= bounds.superposition_bound(network) * slack


@pytest.mark.parametrize(("files", "users"), [(2, 4), (5, 3), (4, 4)])
def test_counting_agrees_with_building(files, users):
    demands = tuple(all_demands(files, users))
    for level in range(1, files + 1):
        shape = files, users, level
        parts = [Uncached(*shape), *list(uneven_parts(*shape))[::5]]
        parts += [kind(*shape, t) for kind in (Aligned, Grouped) for t in range(users + 1)]
        parts += [Coded(*shape)] if files - level < users else []
        for part in parts:
            built = np.zeros((len(demands), 2, users))
            for counts, demand in zip(built, demands, strict=True):
                for user, in_row, _ in part.deliver(demand):
                    counts[1 - in_row, user] += 1
            assert np.array_equal(part.count_sent(demands), built), part
            assert all(part.count_cached(k) == len(list(part.place(k))) for k in range(users))


def test_three_user_layers():
    plan = make_plan(Network(**THREE_USER), "piggyback", "worst")
    assert (plan.demand, plan.owners) == ((1, 2, 3), (0, 1, 2))
    assert (plan.row_rates, plan.column_rates) == ((0.125, 0.125, 0), (0.875, 0.375, 0.125))
    assert plan.asymptotic_power == pytest.approx(7.55560, abs=5e-6)


def test_users_keep_their_order_and_ties_go_to_the_first():
    plan = make_plan(Network((0.25,) * 3, (0.5, 2, 0.5), 0.125), "piggyback", "worst")
    assert (plan.demand, plan.owners, plan.depths) == ((2, 1, 3), (1, 0, 2), (2, 1, 3))


@pytest.mark.parametrize(
    ("rates", "noise", "cache", "demand", "expected"),
    [
        ((0.5, 0.5), (2, 1), 0.25, "worst", 2 + 8**0.5),
        ((0.5, 0.5), (4, 2, 1), 0.5, (1, 1, 2), 10),
        ((0.5, 0.5, 0.5), (4, 2, 1), 0.5, (1, 2, 3), 78),
        ((0, 1), (1,), 0.5, "worst", 1),
    ],
)
def test_piggyback_where_the_paper_is_misprinted(rates, noise, cache, demand, expected):
    assert power(Network(rates, noise, cache), "piggyback", demand) == pytest.approx(expected)


def test_a_row_whose_holder_needs_nothing_becomes_the_next_users_column():
    plan = make_plan(Network((1,), (2, 1), 1), "piggyback", "worst")
    assert (plan.owners, plan.depths) == ((1,), (0, 1))
    assert (plan.row_rates, plan.column_rates) == ((0,), (1,))


@pytest.mark.parametrize("files", range(1, 9))
def test_groups_give_each_file_each_of_its_subfiles_once(files):
    for overlap in range(1, files + 1):
        groups = make_groups(files, overlap)
        for file in range(1, files + 1):
            wanted = [s for s in combinations(range(1, files + 1), overlap) if file in s]
            assert Counter(group[file - 1] for group in groups) == Counter(wanted)
        assert max(len(set(group)) for group in groups) <= -(-files // overlap) + 1


def test_example_2():
    rates = 0.3, 0.2, 0.15
    shares = np.array([0.3, 0.2, 0.05])
    network = Network(rates, (3, 2, 1), shares.sum())
    plan = make_plan(network, "superposition", (1, 2, 3), tuple(shares / shares.sum()))
    assert plan.column_rates == pytest.approx((2 * (0.3 + 0.4 + 0.15) / 3, (0.3 + 0.4) / 3))


def test_a_repeated_demand_can_be_superpositions_worst():
    network = Network((0, 0.25, 0, 0), (1,) * 4)
    assert power(network, "superposition", (1, 2, 3, 4)) == pytest.approx(7)
    assert power(network, "superposition", (1, 1, 2, 3)) == pytest.approx(2**3.5 - 1)
    assert power(network, "superposition") == pytest.approx(2**3.5 - 1)


def test_no_split_on_a_grid_beats_the_best_and_the_best_rebuilds_its_plan():
    network = Network((0.1, 0.15, 0.2), (3, 1.5, 1.4, 1), 0.3)
    best = make_plan(network, "superposition", "worst")
    grid = [(a / 8, b / 8, (8 - a - b) / 8) for a in range(9) for b in range(9 - a)]
    assert best.asymptotic_power <= min(power(network, "superposition", "worst", s) for s in grid)
    again = make_plan(network, "superposition", best.demand, best.cache_split)
    assert in_whole_bits(again, 100).broadcast == in_whole_bits(best, 100).broadcast


def test_figures_3_and_4_against_independent_values():
    text = (Path(__file__).parents[3] / "data" / "hybrid.csv").read_text()
    for row in csv.DictReader(text.splitlines()):
        network = Network(**figure(int(row["figure"]), float(row["cache"])))
        # The table has five decimals. Another valid GROUP moves superposition by about 1%.
        assert power(network, "hybrid") <= float(row["best_known"]) + 5e-6
        assert 0.98 < power(network, "superposition") / float(row["superposition"]) < 1 + 5e-6


def test_aligned_delivery_is_completed_where_it_falls_short():
    network = Network((0, 0, 0.1, 0, 0), (3, 2.5, 2, 1.5, 1.2, 1), 0.5)
    part = Aligned(5, 6, 3, 3)
    placement = MemorySharing(network, {part: 0.1 / 20}, lambda blocklength: {part: 1})
    demands = tuple(demand for demand in all_demands(5, 6) if max(demand) > 3)
    plans = {demand: build_plan(placement, demand) for demand in demands}
    for demand, counts in zip(demands, part.count_sent(demands), strict=True):
        sent = counts.sum() + part.count_missed(demand).sum()
        assert sent == sum(len(message.column) for message in placement.deliver(demand))
    worst = worst_plan(placement, costly_demands(5, 6))
    assert part.count_missed(worst.demand).sum() == 2
    assert worst.asymptotic_power == max(plan.asymptotic_power for plan in plans.values())
    check_delivery(worst, network, 200)


@settings(max_examples=40)
@given(st.lists(st.integers(1, 5), min_size=2, max_size=3), st.integers(2, 4), st.data())
def test_aligned_delivery_for_seven_and_eight_users(repeats, level, data):
    files = data.draw(st.permutations([1, 2, 3, 4, 5, *repeats]))
    demand = tuple(list(dict.fromkeys(files)).index(file) + 1 for file in files)
    part = Aligned(5, len(demand), level, data.draw(st.integers(2, len(demand) - 2)))
    placement = MemorySharing(Network((1,) * 5, (1,) * len(demand), 10), {part: 0.01}, dict)
    build_plan(placement, demand)
    counted = part.count_sent((demand,))[0, 1] + part.count_missed(demand)
    assert [len(message.column) for message in placement.deliver(demand)] == counted.tolist()


def test_a_follower_of_the_fourth_last_leader_can_fall_short():
    demand, part = (1, 2, 3, 4, 5, 4, 3, 2, 6), Aligned(6, 9, 3, 4)
    placement = MemorySharing(Network((1,) * 6, (1,) * 9, 10), {part: 0.001}, dict)
    assert part.count_missed(demand)[6] > 0
    assert len(build_plan(placement, demand).recovery[6]) == 10 * 126


@pytest.mark.parametrize("scheme", ["superposition", "hybrid"])
def test_worst_demand_of_six_users(scheme):
    network = Network((0.2, 0.1, 0.15), (3, 2.5, 2, 1.5, 1.2, 0.4), 0.2)
    powers = [power(network, scheme, demand) for demand in all_demands(3, 6)]
    assert power(network, scheme) == pytest.approx(max(powers), rel=1e-7)


@pytest.mark.parametrize("scheme", ["superposition", "hybrid"])
@pytest.mark.parametrize(("cache", "blocklength"), [(0.25, 256), (1, 256), (1, 1024)])
def test_sixteen_bits_in_ten_pieces_cost_little(scheme, cache, blocklength):
    # Rounding every piece down would cost 0.5 dB at M = 0.25, and 4 to 5 dB at M = 1.
    network = Network(**figure(3, cache))
    plan = make_plan(network, scheme, "worst")
    loss = rounded_power(check_delivery(plan, network, blocklength)) / plan.asymptotic_power
    assert 0 <= 10 * math.log10(loss) < (0.3 if cache < 1 else 0.5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_rounding_vanishes_at_large_blocklengths(scheme):
    plan = make_plan(Network((0.137, 0.211, 0.3), (2, 1, 0.7), 0.1), scheme, "worst")
    assert 1 <= rounded_power(in_whole_bits(plan, 10**7 - 1)) / plan.asymptotic_power < 1 + 1e-4


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_a_cache_that_holds_everything(scheme):
    network = Network((0.25, 0.25), (2, 1), 1.5)
    plan = make_plan(network, scheme, "worst")
    assert (plan.asymptotic_power, plan.layers) == (0, ())
    assert check_delivery(plan, network, 64).broadcast.shapes == ()


@pytest.mark.parametrize(
    ("network", "scheme", "demand", "split", "message"),
    [
        (Network((0.5, 0.25), (2, 1), 0.3), "piggyback", "worst", None, "limit of 0.25"),
        (Network((0.5, 0.25), (2, 1)), "hybrid", (1, 3), None, "file from 1 to 2"),
        (Network((0.5, 0.25), (2, 1)), "ignorant", (1,), None, "each of the 2 users"),
        (Network((0.5, 0.25), (2, 1)), "superposition", "worst", (1.0,), "one per subfile rate"),
        (Network((32,) * 6, (1,) * 6), "piggyback", "worst", None, "above 1e308"),
        *[
            (Network((1e-12,) * 40, (1,) * 40, 1e-13), s, "worst", None, "limit")
            for s in SCHEMES[:2]
        ],
        *[(Network((1e-12,) * 40, (1,) * 40, 10), s, "worst", None, "limit") for s in SCHEMES[2:]],
    ],
)
def test_refusals(network, scheme, demand, split, message):
    with pytest.raises(Impossible, match=message):
        make_plan(network, scheme, demand, split)


def test_piggyback_needs_no_solver_and_no_compiler():
    code = (
        "import sys; from cachecast.coding.caching.schemes.registry import Network, make_plan;"
        "from cachecast.coding.caching.plan.bit_plan import in_whole_bits;"
        "in_whole_bits(make_plan(Network([1, 1], [2, 1], 0.5), 'piggyback', 'worst'), 9);"
        "print([name for name in ('scipy', 'numba') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_imports_run_one_way_from_the_plan_to_the_schemes():
    order = ["plan", "optimize", "schemes"]
    for index, folder in enumerate(order):
        for path in (Path(bounds.__file__).parent / folder).glob("*.py"):
            later = [*order[index + 1 :], "bounds", "cuts"]
            assert not any(f"caching.{name}" in path.read_text("utf-8") for name in later), path
