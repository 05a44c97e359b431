"""The demands that are left out, against the plans of all demands and against their predictions."""

from itertools import combinations, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from settings import FIGURE_4, THREE_USER

from cachecast.coding.caching.demands import all_demands
from cachecast.coding.caching.network import Network
from cachecast.coding.caching.plan.bit_plan import in_whole_bits
from cachecast.coding.caching.schemes.contenders import contenders
from cachecast.coding.caching.schemes.registry import make_plan
from cachecast.experiments.design.demand_ranking import predicted_power_db, ranked_demands
from cachecast.experiments.study.keys import Setting


def kept(network, scheme, n):
    plan = make_plan(network, scheme, "worst")
    return contenders(plan, n, slotted=False, use_row=True, same_bits=False)


def fits(easy, hard):
    """By trying every map of the layers that keeps their order."""

    def unknown(broadcast, j, user):
        return broadcast.listener(j, user).unknown_bits(broadcast.shapes[j])

    return any(
        all(
            user in hard.users(k) and unknown(easy, j, user) <= unknown(hard, k, user)
            for j, k in enumerate(image)
            for user in easy.users(j)
        )
        for image in combinations(range(len(hard.shapes)), len(easy.shapes))
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    rates=st.lists(st.sampled_from([0, 0.125, 0.25]), min_size=2, max_size=3).filter(any),
    noise=st.lists(st.sampled_from([0.5, 1, 2]), min_size=2, max_size=4),
    share=st.sampled_from([0, 0.5, 1]),
    scheme=st.sampled_from(["piggyback", "superposition", "ignorant", "hybrid"]),
)
def test_every_demand_fits_into_the_layers_of_one_that_is_kept(rates, noise, share, scheme):
    network = Network(rates, noise, share * (min(rates) if scheme == "piggyback" else 0.5))
    found, is_complete = kept(network, scheme, 48)
    layers = {
        demand: in_whole_bits(make_plan(network, scheme, demand), 48).broadcast
        for demand in product(range(1, len(rates) + 1), repeat=len(noise))
    }
    assert is_complete
    assert all(any(fits(each, layers[demand]) for demand in found) for each in layers.values())


@pytest.mark.parametrize("keys", [{"scheme": "superposition"}, {"access": "tdma"}])
def test_no_demand_that_is_left_out_is_predicted_to_need_more(keys):
    keys = THREE_USER | keys | {"code": "gaussian-ensemble", "blocklength": 64}
    powers = [predicted_power_db(Setting(**keys, demand=each)) for each in all_demands(3, 3)]
    assert max(map(predicted_power_db, ranked_demands(Setting(**keys)).settings)) == max(powers)


def test_piggyback_coding_leaves_one_demand_however_many_users_it_has():
    found, is_complete = kept(Network(**FIGURE_4), "piggyback", 256)
    assert (list(found), is_complete) == ([(1, 2, 3, 4, 5)], True)
    crowd = Network((0.01, *[0] * 99), [1 + k / 100 for k in range(100)])
    assert len(kept(crowd, "piggyback", 1000)[0]) == 1
