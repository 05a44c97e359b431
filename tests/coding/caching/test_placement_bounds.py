"""The bounds for any placement and for uncoded placement, against known values and the schemes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachecast.coding.caching import placement_bounds
from cachecast.coding.caching.bounds import lower_bound
from cachecast.coding.caching.network import Network, choose
from cachecast.coding.caching.optimize.linear_program import LinearProgram
from cachecast.coding.caching.placement_bounds import (
    any_placement_bound,
    finite_placement_bound,
    uncoded_placement_bound,
)
from cachecast.coding.caching.schemes.registry import make_plan

THREE_USER = (0.25,) * 3, (2, 1, 0.5)
FIGURE_3 = (1 / 16,) * 5, (2, 1.8, 1.6, 1.4, 1.2)
FIGURE_4 = (1 / 16,) * 5, (2, 1.6, 1.2, 0.8, 0.4)


def programs(network):
    """The two programs' own values, which are not raised to Theorem 1, nor remembered."""
    kinds = placement_bounds._entropies, placement_bounds._uncoded_shares
    return [placement_bounds._least_power(network, kind) for kind in kinds]


def load(power):
    return math.log(1 + power, 4)


# From a separate program, which lists every chain and keeps every constraint.
@pytest.mark.parametrize(
    ("setting", "cache", "any_placement", "uncoded"),
    [
        (THREE_USER, 1 / 8, 7.556, 8.538),
        (THREE_USER, 1 / 4, 4.973, 6.177),
        (THREE_USER, 1 / 2, 3.043, 3.420),
        (THREE_USER, 1, 0.902, 0.958),
        (THREE_USER, 3 / 2, 0.245, 0.245),
        (FIGURE_3, 1 / 32, 18.75, 20.31),
        (FIGURE_3, 1 / 4, 8.44, 10.09),
        (FIGURE_3, 1 / 2, 4.78, 5.42),
        (FIGURE_3, 1, 1.48, 1.81),
        (FIGURE_4, 1 / 32, 15.69, 16.84),
        (FIGURE_4, 1 / 4, 7.41, 9.03),
        (FIGURE_4, 1 / 2, 4.36, 4.70),
        (FIGURE_4, 1, 1.37, 1.53),
    ],
)
def test_reference_values(setting, cache, any_placement, uncoded):
    network = Network(*setting, cache)
    found = np.array([any_placement_bound(network), uncoded_placement_bound(network)])
    assert 10 * np.log10(found / (any_placement, uncoded)) == pytest.approx([0, 0], abs=0.02)


@pytest.mark.parametrize(
    ("size", "cache", "least"),
    [
        *[(2, m, r) for m, r in ((1 / 4, 1.5), (1 / 2, 1), (3 / 4, 0.75), (1, 0.5))],
        *[(3, m, r) for m, r in ((1 / 3, 2), (1, 1), (2, 1 / 3))],
    ],
)
def test_the_least_loads_of_the_noiseless_problem(size, cache, least):
    network = Network([1] + [0] * (size - 1), [1] * size, cache)
    assert load(any_placement_bound(network)) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize(("files", "users", "t"), [(2, 4, 1), (3, 8, 2), (9, 9, 3), (4, 20, 1)])
def test_the_least_uncoded_load_of_yu_maddah_ali_and_avestimehr(files, users, t):
    network = Network([1] + [0] * (files - 1), [1] * users, t * files / users)
    sent = choose(users, t + 1) - choose(users - min(files, users), t + 1)
    assert load(uncoded_placement_bound(network)) == pytest.approx(sent / choose(users, t))


@st.composite
def networks(draw):
    rates = draw(st.lists(st.sampled_from([0, 0.05, 0.1, 0.3]), min_size=1, max_size=4))
    noise = draw(st.lists(st.sampled_from([0.1, 0.5, 1, 1.2, 4]), min_size=1, max_size=4))
    sizes = st.lists(st.sampled_from([0, 0.02, 0.1, 0.3, 0.7]), min_size=1, max_size=len(noise))
    return Network(rates, noise, user_caches=tuple(np.resize(draw(sizes), len(noise))))


@settings(max_examples=40)
@given(networks())
def test_the_bounds_lie_between_theorem_1_and_the_schemes(network):
    any_placement, uncoded = programs(network)
    power = {
        s: make_plan(network, s, "worst").asymptotic_power for s in ("hybrid", "superposition")
    }
    assert lower_bound(network) <= any_placement * (1 + 1e-4) + 1e-9
    assert any_placement <= uncoded * (1 + 1e-4) + 1e-9
    # The hybrid needs no more than any other scheme of ours.
    assert any_placement <= power["hybrid"]
    assert uncoded <= power["superposition"]


@settings(max_examples=15)
@given(networks().filter(lambda network: network.users > 1), st.sampled_from([(1, 4), (2, 2)]))
def test_a_smaller_program_never_gives_more(network, grouping):
    full = programs(network)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(placement_bounds, "_MAX_USERS", 1)
        patch.setattr(placement_bounds, "_GROUPINGS", [grouping, (2, 1)])
        patch.setattr(placement_bounds, "_MAX_ENTROPIES", 40)
        assert np.all(programs(network) <= np.multiply(full, 1 + 1e-4) + 1e-9)


def test_a_large_network_gets_a_bound_where_theorem_1_has_none():
    network = Network([0.05, 0.002] + [0] * 28, np.linspace(2, 1, 3), cache=0.5)
    assert lower_bound(network) == 0
    hybrid = make_plan(network, "hybrid", "worst").asymptotic_power
    assert hybrid / 2 < any_placement_bound(network) <= hybrid


@pytest.mark.parametrize("steps", [0, 10, 30, 50])
def test_a_solver_that_stops_early_still_gives_a_bound(monkeypatch, steps):
    network, solve = Network(*THREE_USER, 0.5), LinearProgram.bound_minimum
    exact = programs(network)

    def hurried(program, variable):
        program._solver.setOptionValue("simplex_iteration_limit", steps)
        return solve(program, variable)

    monkeypatch.setattr(LinearProgram, "bound_minimum", hurried)
    monkeypatch.setattr(placement_bounds, "_ROUNDS", 1)
    found = programs(network)
    assert np.all(np.less_equal(found, exact))
    assert steps > 10 or found[0] < 0.99 * exact[0]


def test_without_caches_the_finite_bound_is_bergmans_with_fanos_rates():
    def rate(new, error):
        return (
            new * (1 - error) + (error * math.log2(error) + (1 - error) * math.log2(1 - error)) / 16
        )

    # The second user is the weaker one, and so takes a whole file.
    weak, strong = rate(0.75, 0.01), rate(0.5, 0.1)
    expected = (3 - 1) * 4**weak + 4 ** (weak + strong) - 3
    found = finite_placement_bound(Network((0.5, 0.25), (1, 3)), 16, (0.1, 0.01))
    assert expected * (1 - 1e-4) <= found <= expected


def test_the_finite_bound_allows_silence_in_the_frames_that_may_fail():
    # Theorem 1 gives 1, and silence in a tenth of the frames needs 0.9.
    assert finite_placement_bound(Network([0.5], [1]), 10**9, (0.1,)) == pytest.approx(4**0.45 - 1)


def test_the_finite_bound_rises_to_its_limit():
    network = Network(*THREE_USER, 1)
    cases = (1, 0.9), (16, 0.01), (1024, 0.01), (10**6, 1e-9)
    found = [finite_placement_bound(network, n, (error,) * 3) for n, error in cases]
    assert 0 == found[0] < found[1] < found[2] < found[3]
    assert found[3] == pytest.approx(any_placement_bound(network), rel=1e-4)
