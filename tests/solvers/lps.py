"""Random LPs for the solvers' tests, and SciPy as their oracle."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from rabbi_cli.solvers.protocol import RequestColumns
from rabbi_cli.solvers.registry import ScaledSolver

each_flavour = pytest.mark.parametrize("flavour", ["random", "degenerate", "badly scaled"])


class Lps(NamedTuple):
    """One objective and matrix, with a row of bounds for each LP."""

    objective: np.ndarray
    matrix: np.ndarray
    rhs: np.ndarray
    upper: np.ndarray


def random_lps(seed, flavour, count):
    rng = np.random.default_rng(seed)
    rows = rng.integers(1, 12)
    columns = rng.integers(1, 40)
    shape = rows, columns
    is_used = rng.random(shape) < 0.4
    if flavour == "degenerate":
        return Lps(
            objective=rng.integers(0, 3, columns) * 5e5,
            matrix=is_used.astype(float),
            rhs=rng.integers(0, 5, (count, rows)).astype(float),
            upper=rng.integers(0, 3, (count, columns)).astype(float),
        )

    matrix = np.where(is_used, rng.uniform(0.1, 2, shape), 0)
    objective = 1e6 * rng.random(columns)
    rhs = rng.uniform(0, 20, (count, rows))
    upper = rng.uniform(0, 9, (count, columns))
    upper[rng.random(upper.shape) >= 0.8] = 0
    if flavour == "badly scaled":
        row_scale = 10.0 ** rng.integers(-6, 7, rows)
        matrix = matrix * row_scale[:, None] * 10 ** rng.uniform(-2, 0, shape)
        rhs *= row_scale
        objective *= 10 ** rng.uniform(-4, 0, columns)
    return Lps(objective, matrix, rhs, upper)


def scipy_optimum(objective, matrix, rhs, upper):
    """Return the optimal x and its value."""
    bounds = np.column_stack([np.zeros_like(upper), upper])
    answer = linprog(-objective, matrix, rhs, bounds=bounds)
    return answer.x, -answer.fun


def dual_bound(objective, matrix, rhs, upper, duals):
    """The upper bound on the LP's value that these duals prove."""
    surplus = np.maximum(objective - duals @ matrix, 0)
    return duals @ rhs + surplus @ upper


def check_against_scipy(name, lps):
    """Check that the named solver's plans are feasible and optimal, and that its duals prove it."""
    objective = lps.objective
    matrix = lps.matrix
    solver = ScaledSolver(name, objective, sparse.csc_array(matrix))
    solution = solver.solve(lps.rhs, lps.upper, np.arange(len(lps.rhs)) % 2)
    row_size = np.maximum(matrix.max(axis=1), 1e-30)
    for rhs, upper, x, duals in zip(lps.rhs, lps.upper, *solution, strict=True):
        _, best = scipy_optimum(objective, matrix / row_size[:, None], rhs / row_size, upper)
        assert objective @ x == pytest.approx(best, rel=1e-7, abs=1e-4)
        assert (matrix @ x <= rhs + 1e-8 * row_size).all()
        bound = dual_bound(objective, matrix, rhs, upper, duals)
        assert bound == pytest.approx(best, rel=1e-6, abs=1)


def request_columns(rewards, uses, count):
    """The same columns for each of so many LPs, with their rows in reverse order."""
    # A read-only array would make Numba compile the solver a second time.
    rows = np.tile(np.arange(uses.shape[1]), (len(uses), 1))
    return RequestColumns(
        objective=np.tile(rewards, (count, 1)),
        rows=np.tile(rows[:, ::-1], (count, 1, 1)),
        entries=np.tile(uses[:, ::-1], (count, 1, 1)),
    )
