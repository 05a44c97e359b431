"""Gray LLRs against sums over all the points."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from cachecast.coding.gray_pam import GrayDemapper, gray_terms
from cachecast.phy.kernels.tile import (
    TILE,
    aligned_zeros,
    tile_signal,
    untile_signal,
)


@pytest.mark.kernel
@pytest.mark.parametrize("levels", [1, 2, 3])
@pytest.mark.parametrize("later", [(), (0.5,), (0.2, 0.4)])
def test_the_llrs_lose_no_information_against_a_sum_over_all_points(levels, later):
    rng, terms = np.random.default_rng(0), gray_terms(levels) * 2**levels
    labels = np.array(list(itertools.product((0, 1), repeat=levels + len(later))))
    signs = 1 - 2 * labels
    points = np.cumprod(signs[:, :levels], axis=1) @ terms + signs[:, levels:] @ np.array(later)
    sent = rng.integers(0, len(points), (TILE, 400))
    y = points[sent] + rng.standard_normal(sent.shape)
    positions = np.arange(400 * levels).reshape(400, levels)
    llrs = aligned_zeros(np.float32, 1, positions.size, TILE)
    zeros = np.zeros_like(positions, np.uint32)
    demapper = GrayDemapper(terms, np.array(later), 1.0)
    demapper.demap(tile_signal(y), 0, positions, zeros.T[None].copy(), zeros.reshape(1, -1), llrs)
    metrics = -((y[..., np.newaxis] - points) ** 2) / 2
    for level in range(levels):
        zero, one = (logsumexp(metrics[..., labels[:, level] == bit], axis=2) for bit in (0, 1))
        ours, exact = (
            np.logaddexp(0, -signs[sent, level] * llr).mean()
            for llr in (untile_signal(llrs)[:, level::levels], zero - one)
        )
        assert ours == pytest.approx(exact, abs=0.002)
