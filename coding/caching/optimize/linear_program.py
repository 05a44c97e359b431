"""A sparse linear program, written a block of constraints at a time and solved by HiGHS."""

from functools import cached_property
from typing import Any

import numpy as np

from cachecast.phy.kernels.arrays import Floats, Integers

#: Variables and their coefficients, which broadcast together to ``[constraints, terms]``.
Term = tuple[Integers, Floats | float]


class LinearProgram:
    """Minimise one variable subject to A·x ≤ b, with each variable in a range."""

    def __init__(self) -> None:
        self._ranges: Floats = np.zeros((0, 2))
        self._entries: list[tuple[Integers, Integers, Floats]] = []
        self._limits: list[float] = []

    def variables(
        self, count: int, at_least: Floats | float = -np.inf, at_most: Floats | float = np.inf
    ) -> Integers:
        """The indices of `count` new variables."""
        ranges = np.transpose([np.full(count, at_least), np.full(count, at_most)])
        self._ranges = np.vstack([self._ranges, ranges])
        return np.arange(len(self._ranges) - count, len(self._ranges))

    def require(self, *terms: Term, at_most: Floats | float) -> slice:
        """Add the constraints Σ terms ≤ `at_most`, and return their place among the prices."""
        first, count = len(self._limits), np.broadcast(*terms[0]).shape[0]
        for term in terms:
            rows, columns, values = np.broadcast_arrays(first + np.arange(count)[:, None], *term)
            used = values != 0
            self._entries.append((rows[used], columns[used], values[used]))
        self._limits += np.broadcast_to(at_most, count).tolist()
        return slice(first, first + count)

    def require_above_curve(
        self, values: Integers, arguments: Integers, points: Floats, steps: Floats
    ) -> None:
        """Require values[i] ≥ ln(e^arguments[i] + e^steps[i]), by tangents at ``points[…, i]``."""
        heights = np.logaddexp(points, steps)
        slopes = np.exp(points - heights)
        self.require(
            (np.resize(arguments, (points.size, 1)), slopes.reshape(-1, 1)),
            (np.resize(values, (points.size, 1)), -1),
            at_most=(slopes * points - heights).ravel(),
        )

    def minimise(self, variable: int) -> tuple[Floats, Floats] | None:
        """The solution and each constraint's price (its dual, ≥ 0), or None if there is none."""
        from scipy.optimize import linprog

        matrix = self._matrix()
        # The second try is for badly scaled problems. Only they gain from presolving.
        for tolerance in (1e-10, 1e-7):
            result = linprog(
                np.eye(1, len(self._ranges), variable)[0],
                matrix,
                self._limits,
                bounds=self._ranges.tolist(),
                options={
                    "maxiter": 20 * sum(matrix.shape),
                    "presolve": tolerance > 1e-10,
                    "primal_feasibility_tolerance": tolerance,
                    "dual_feasibility_tolerance": tolerance,
                },
            )
            if result.success:
                return np.asarray(result.x), -np.asarray(result.ineqlin.marginals)
        return None

    def bound_minimum(self, variable: int) -> tuple[Floats, float]:
        """The solver's solution, and a lower bound on the minimum that holds whatever it found.

        Every range must be finite. Constraints may be added between calls, and the solver then
        goes on from its last solution, which SciPy's `linprog` cannot do.
        """
        solver, matrix, limits = self._solver, self._matrix().tocsr(), np.array(self._limits)
        costs = np.eye(1, len(self._ranges), variable)[0]
        new, upper = matrix[solver.getNumRow() :], limits[solver.getNumRow() :]
        solver.addRows(
            len(upper), upper - np.inf, upper, new.nnz, new.indptr, new.indices, new.data
        )
        solver.changeColCost(variable, 1.0)
        solver.run()
        solution = solver.getSolution()
        # For any prices y ≥ 0 and feasible x, c·x ≥ (c + y·A)·x − y·b. The right side is least
        # with each variable at one end of its range.
        prices = np.maximum(np.negative(solution.row_dual), 0)
        ends = (costs + prices @ matrix)[:, None] * self._ranges
        sizes = abs(matrix) @ np.abs(self._ranges).max(axis=1) + np.abs(limits)
        rounding = 1e-12 * prices @ sizes
        bound = ends.min(axis=1).sum() - prices @ limits - rounding
        return np.array(solution.col_value), float(bound)

    @cached_property
    def _solver(self) -> Any:
        from highspy import Highs

        solver = Highs()  # type: ignore[no-untyped-call]
        solver.silent()
        # Devex pricing takes more steps than the default, but about half the time.
        solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        solver.setOptionValue("simplex_iteration_limit", 20_000)
        solver.addVars(len(self._ranges), *self._ranges.T.copy())
        return solver

    def _matrix(self) -> Any:
        from scipy.sparse import coo_array

        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        return coo_array((values, (rows, columns)), shape=(len(self._limits), len(self._ranges)))
