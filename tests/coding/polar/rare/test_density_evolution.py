"""The min-sum density evolution behind the SC sampler, against enumeration of all inputs."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cachecast.coding.polar.rare.density_evolution import (
    PUNCTURED,
    SENT,
    SHORTENED,
    DensityTree,
    LlrLaw,
)


def decision_llrs(inputs):
    """``[words, N]``: the LLR of each position under min-sum SC, for the zero word."""
    if inputs.shape[1] == 1:
        return inputs
    first, second = np.split(inputs, 2, axis=1)
    checked = np.sign(first) * np.sign(second) * np.minimum(abs(first), abs(second))
    return np.hstack([decision_llrs(checked), decision_llrs(first + second)])


@settings(max_examples=15)
@given(st.lists(st.integers(1, 20), min_size=4, max_size=4), st.integers(0, 3), st.booleans())
def test_normalisers_are_the_means_over_all_inputs(odds, unsent, punctured):
    masses, tilts = np.array(odds) / sum(odds), np.array([0.3, 0.8])
    words = np.array(list(itertools.product(range(4), repeat=8 - unsent)))
    leaves, inputs = np.full(8, SENT), np.empty((len(words), 8))
    left_out = np.arange(8) < unsent if punctured else np.arange(8) >= 8 - unsent
    leaves[left_out], inputs[:, left_out] = (PUNCTURED, 0) if punctured else (SHORTENED, np.inf)
    inputs[:, ~left_out] = words - 1
    llrs, chances = decision_llrs(inputs), masses[words].prod(axis=1)

    tree = DensityTree(leaves, LlrLaw(-1, masses), tilts)
    for root in tree.roots:
        tree.evolve(root)
    exact = [chances @ np.exp(-tilt * llrs) for tilt in tilts]
    np.testing.assert_allclose(np.exp(tree.log_normalisers[:, tree.roots]), exact, rtol=1e-9)
