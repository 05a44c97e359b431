import math
from collections import Counter
from itertools import product

import pytest

from cachecast.coding.caching.demands import all_demands, count_demands, demand_weight


@pytest.mark.parametrize(("files", "users"), [(1, 1), (1, 4), (4, 1), (2, 5), (5, 3), (5, 5)])
def test_every_demand_up_to_renaming(files, users):
    renamed = {
        tuple(list(dict.fromkeys(demand)).index(file) + 1 for file in demand)
        for demand in product(range(files), repeat=users)
    }
    assert all_demands(files, users) == sorted(renamed)
    assert count_demands(files, users) == len(renamed)


@pytest.mark.parametrize("zipf", [0, 0.8, 3])
@pytest.mark.parametrize(("files", "users"), [(1, 3), (4, 1), (2, 5), (5, 3), (4, 5)])
def test_the_weights_of_demands_match_a_count_over_all_of_them(files, users, zipf):
    popularity = [(file + 1) ** -zipf for file in range(files)]
    counted = Counter()
    for demand in product(range(files), repeat=users):
        renamed = tuple(list(dict.fromkeys(demand)).index(file) + 1 for file in demand)
        counted[renamed] += math.prod(popularity[file] / sum(popularity) for file in demand)
    weights = {demand: demand_weight(demand, files, zipf) for demand in all_demands(files, users)}
    assert weights == pytest.approx(dict(counted))
    assert sum(weights.values()) == pytest.approx(1)
