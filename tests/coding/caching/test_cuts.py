"""The cuts of the converse, against Theorem 1 and against ranks of the bits that are sent."""

from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachecast.coding.caching.bounds import lower_bound
from cachecast.coding.caching.cuts import any_scheme_cuts, plan_cuts
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.plan.bit_plan import in_whole_bits
from cachecast.coding.caching.plan.gf2 import independent
from cachecast.coding.caching.plan.plan import build_plan
from cachecast.coding.caching.schemes.registry import SCHEMES, make_plan
from cachecast.phy.theory.converse import asymptotic_power


def limit(candidates, n=1):
    return max((asymptotic_power(cuts, n) for cuts in candidates), default=0)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0.1, 4), st.floats(0, 1)), min_size=1, max_size=4))
def test_distinct_requests_give_theorem_1(users):
    noise, caches = zip(*users, strict=True)
    network = Network((0.25, 0.125, 0, 0.125), noise, user_caches=caches)
    demand = tuple(range(1, len(users) + 1))
    assert limit(any_scheme_cuts(network, demand)) == pytest.approx(lower_bound(network))


def test_a_file_is_charged_once_at_the_weakest_user_who_asks_for_it():
    network = Network((0.25, 0.25, 0.25), (0.5, 2, 1), 0.125)
    longest = max(any_scheme_cuts(network, (1, 3, 3)), key=lambda cuts: asymptotic_power(cuts, 1))
    assert longest == ((2, 0.875, 1), (0.5, 0.375, 0))


def test_many_users_are_taken_from_the_weakest():
    network = Network((0.01,) + (0,) * 39, [2 - user / 40 for user in range(40)])
    assert limit(any_scheme_cuts(network, range(1, 41))) == pytest.approx(lower_bound(network))


def test_the_plans_limit_can_lie_under_theorem_3():
    plan = make_plan(Network((0.5, 0.5, 0.5), (4, 2, 1), 0.5), "piggyback", "worst")
    assert (limit(plan_cuts(plan, 8), 8), plan.asymptotic_power) == pytest.approx((63, 78))


def masks(xor_map):
    """Each output bit as a set of the library's bits."""
    bits = [0] * xor_map.size
    for target, source, length in xor_map.ranges.tolist():
        for offset in range(length):
            bits[target + offset] ^= 1 << (source + offset)
    return bits


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("demand", [(1, 2, 3, 1), (2, 2, 1, 3)])
def test_cuts_are_the_ranks_of_single_bits(scheme, demand):
    network, n = Network((0.25, 0.25, 0.25), (1, 2, 0.5, 1.5), 0.2), 30
    plan = make_plan(network, scheme, demand)
    sent = in_whole_bits(plan, n)
    expected = set()
    for size in range(1, 5):
        for subset in combinations(network.weakest_first, size):
            known, cuts = [], []
            for user in subset:
                before = known + masks(sent.caches[user])
                layers = sent.messages[: sent.broadcast.depths[user]]
                after = before + [bit for layer in layers for bit in masks(layer)]
                if new := len(independent(after)) - len(independent(before)):
                    known, cuts = after, [*cuts, (network.noise[user], new, user)]
            expected.add(tuple(cuts))
    found = plan_cuts(build_plan(plan.placement.in_bits(n), demand), n)
    assert set(found) == expected - {()}
