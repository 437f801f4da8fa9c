"""The sparse simplex, on LPs like those with durations, against SciPy's solver."""

import numpy as np
import pytest
from scipy import sparse

from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, RequestShape
from rabbi_cli.solvers.simplex.sparse import SparseSimplex
from rabbi_cli.support.arrays import BATCH_OF_ONE
from tests.solvers.lps import dual_bound, request_columns, scipy_optimum

ROWS = 120
COLUMNS = 150


def intervals(rng, count, degenerate):
    """Rewards, and columns that each hold a run of rows, as uses with durations do."""
    first_row = rng.integers(0, ROWS, count)
    age = np.arange(ROWS)[:, None] - first_row
    is_held = (age >= 0) & (age < rng.integers(1, 15, count))
    if degenerate:
        return rng.integers(1, 3, count) * 5e5, is_held.astype(float)
    return 1e6 * rng.random(count), np.where(is_held, rng.uniform(0.1, 2, is_held.shape), 0)


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("request_width", [0, 2])
def test_it_follows_episodes_without_help(degenerate, request_width):
    rng = np.random.default_rng(request_width)
    lps = [intervals(rng, COLUMNS, degenerate) for _ in range(3)]
    programs = [LinearProgram(objective, sparse.csc_array(matrix)) for objective, matrix in lps]
    solver = SparseSimplex(programs, RequestShape(request_width, ROWS))
    upper = np.ones(COLUMNS + request_width)
    for step in range(15):
        episodes = np.sort(rng.permutation(3)[:2])
        upper[10 * step : 10 * step + 10] = 0
        stocks = rng.integers(1, 4, (2, ROWS)).astype(float)
        rewards, uses = intervals(rng, request_width, degenerate)
        request = request_columns(rewards, uses.T, 2)
        solution = solver.solve(stocks, np.tile(upper, (2, 1)), episodes, request)
        for episode, stock, x, duals in zip(episodes, stocks, *solution, strict=True):
            fixed_objective, fixed_matrix = lps[episode]
            objective = np.append(fixed_objective, rewards)
            matrix = np.hstack([fixed_matrix, uses])
            _, best = scipy_optimum(objective, matrix, stock, upper)
            assert objective @ x == pytest.approx(best, rel=1e-8, abs=1e-3)
            assert (matrix @ x <= stock + 1e-8).all()
            bound = dual_bound(objective, matrix, stock, upper, duals)
            assert bound == pytest.approx(best, rel=1e-7, abs=1)
    assert not solver._fallback._models


OBJECTIVE, MATRIX = intervals(np.random.default_rng(1), COLUMNS, degenerate=False)


@pytest.fixture
def solver():
    return SparseSimplex([LinearProgram(OBJECTIVE, sparse.csc_array(MATRIX))], RequestShape(0, 0))


def check_optimum(solver):
    rhs = np.full(ROWS, 2.0)
    upper = np.ones(COLUMNS)
    solution = solver.solve(rhs[None], upper[None], BATCH_OF_ONE, RequestColumns.none(1))
    wanted, _ = scipy_optimum(OBJECTIVE, MATRIX, rhs, upper)
    np.testing.assert_allclose(solution.x[0], wanted, atol=1e-8)


def test_damaged_factors_are_computed_anew(solver):
    check_optimum(solver)
    solver._bases.factors.pivots[0] *= 1 + 1e-6  # as if errors had piled up
    check_optimum(solver)
    assert not solver._fallback._models


def test_an_episode_whose_factors_do_not_fit_goes_to_highs(solver):
    factors = solver._bases.factors
    cramped = factors._replace(values=factors.values[:, :130].copy())
    solver._bases = solver._bases._replace(factors=cramped)
    check_optimum(solver)
    assert solver._fallback._models
