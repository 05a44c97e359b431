"""Least-squares fits of a broken line, whose knots are free."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cachecast.phy.kernels.arrays import Floats

#: Knots are chosen from at most this many of the points.
_CANDIDATES = 100
#: Keeps the equations solvable where the weights leave a part of the line undetermined.
_RIDGE = 1e-9


class BrokenLine(NamedTuple):
    """f(x) = intercept + slope·x + Σ_k bends[k]·min(x, knots[k])."""

    intercept: float
    slope: float
    knots: Floats
    bends: Floats

    def at(self, x: Floats) -> Floats:
        values: Floats = self.intercept + self.slope * x
        return values + np.minimum(x[:, None], self.knots) @ self.bends


def broken_lines(x: Floats, y: Floats, weights: Floats) -> Iterator[BrokenLine]:
    """Fits to the points (x, y), for ascending x > 0: with one knot, then with two, and so on.

    Each new knot goes where it helps most, and then each knot in turn moves to its best place.
    """
    candidates = x[1 : -1 : -(-len(x) // _CANDIDATES)]
    terms = np.vstack([np.ones_like(x), x, np.minimum(x, candidates[:, None])])
    gram, products = (terms * weights) @ terms.T, (terms * weights) @ y
    squares = np.diag(gram).copy()
    gram += _RIDGE * np.diag(squares)

    def with_best_knot(knots: list[int]) -> list[int]:
        kept = [0, 1, *knots]
        rows = gram[kept]
        projection = np.linalg.solve(rows[:, kept], rows)
        left_over = np.maximum(gram.diagonal() - (rows * projection).sum(axis=0), 0)
        gains = (products - products[kept] @ projection) ** 2 / (left_over + _RIDGE * squares)
        gains[kept] = -1
        # The first of those that tie, so that rounding does not choose.
        return [*knots, int(np.argmax(gains >= gains.max() * (1 - 1e-4)))]

    knots: list[int] = []
    while True:
        knots = with_best_knot(knots)
        unmoved = 1
        for _ in range(3 * (len(knots) - 1)):
            before, knots = knots[0], with_best_knot(knots[1:])
            unmoved = unmoved + 1 if knots[-1] == before else 1
            if unmoved == len(knots):
                break
        kept = [0, 1, *knots]
        intercept, slope, *bends = np.linalg.solve(gram[kept][:, kept], products[kept])
        yield BrokenLine(intercept, slope, candidates[np.array(knots) - 2], np.array(bends))
