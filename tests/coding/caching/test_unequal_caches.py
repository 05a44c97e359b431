"""A cache size for each user."""

import math
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plan_twin import check_delivery, rounded_power

from cachecast.coding.caching import bounds
from cachecast.coding.caching.demands import all_demands
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.schemes.registry import make_plan
from cachecast.phy.input_errors import Impossible


def three_users(*caches):
    return Network((0.25,) * 3, (2, 1, 0.5), user_caches=caches)


@st.composite
def networks(draw):
    rates = draw(st.lists(st.sampled_from([0.125, 0.25, 0.1, 0]), min_size=1, max_size=4))
    noise = draw(st.lists(st.sampled_from([1, 2, 0.3, 4]), min_size=2, max_size=4))
    size = st.sampled_from([0, 0.05, 0.1]) | st.integers(0, 100).map(lambda m: m / 100)
    return Network(rates, noise, user_caches=draw(st.tuples(*[size] * len(noise))))


@pytest.mark.parametrize(
    ("caches", "power", "bound"),
    [
        ((0.2, 0.15, 0.025), 6.8573, 6.8573),
        ((0.25, 0.125, 0), 7.1204, 6.5704),
        ((0, 0.125, 0.25), 8.7272, None),
    ],
)
def test_piggyback_needs_the_powers_of_an_independent_calculation(caches, power, bound):
    network = three_users(*caches)
    assert make_plan(network, "piggyback", "worst").asymptotic_power == pytest.approx(power, 1e-5)
    assert bounds.piggyback_power(network) == pytest.approx(power, 1e-5)
    assert bound is None or bounds.lower_bound(network) == pytest.approx(bound, 1e-5)


def test_caches_follow_their_users_in_any_order():
    shuffled = Network((0.25,) * 3, (0.5, 2, 1), user_caches=(0, 0.25, 0.125))
    for scheme in "piggyback", "hybrid":
        expected = make_plan(three_users(0.25, 0.125, 0), scheme, "worst").asymptotic_power
        assert make_plan(shuffled, scheme, "worst").asymptotic_power == pytest.approx(expected)


@given(networks())
def test_the_lower_bound_is_the_best_of_all_subsets_of_users(network):
    def power(users):
        total = 0
        for known, user in reversed(list(enumerate(users))):
            rate = max(network.rate_given(known) - network.user_caches[user], 0)
            total += (4**rate - 1) * (network.noise[user] + total)
        return total

    sizes = range(1, min(network.files, network.users) + 1)
    subsets = (users for size in sizes for users in combinations(network.weakest_first, size))
    assert bounds.lower_bound(network) == pytest.approx(max(map(power, subsets)))


@settings(max_examples=25)
@given(networks(), st.sampled_from([100, 7, 256]), st.data())
def test_every_plan_fits_the_caches_delivers_and_is_above_the_bound(network, blocklength, data):
    demand = data.draw(st.tuples(*[st.integers(1, network.files)] * network.users))
    schemes = ["hybrid", "superposition", "ignorant"]
    schemes += ["piggyback"] * (bounds.piggyback_power(network) is not None)
    worst = {}
    for scheme in schemes:
        for plan in make_plan(network, scheme, demand), make_plan(network, scheme, "worst"):
            cut = check_delivery(plan, network, blocklength)
            assert rounded_power(cut) >= plan.asymptotic_power * (1 - 1e-9)
        worst[scheme] = plan.asymptotic_power
    demands = all_demands(network.files, network.users)
    by_trial = max(make_plan(network, "hybrid", each).asymptotic_power for each in demands)
    assert worst["hybrid"] == pytest.approx(by_trial, rel=1e-7)
    assert bounds.lower_bound(network) <= worst["hybrid"] * (1 + 1e-7)
    assert worst["hybrid"] <= min(worst.values()) * (1 + 1e-7)
    assert worst.get("piggyback") == pytest.approx(bounds.piggyback_power(network))
    smallest = make_plan(network.with_smallest_cache(), "superposition", "worst")
    assert worst["superposition"] == smallest.asymptotic_power
    assert math.isfinite(bounds.superposition_bound(network))


def test_caches_that_do_not_fit_are_refused():
    with pytest.raises(Impossible, match="each of the 3 users"):
        three_users(0.1, 0.1)
    with pytest.raises(Impossible, match=r"user_caches = \[0, 0.3, 0\] .* \[0.25, 0.25, 0.25\]"):
        make_plan(three_users(0, 0.3, 0), "piggyback", "worst")
