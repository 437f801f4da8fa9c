"""An LP for each episode, whose last columns change from solve to solve, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, RequestShape
from rabbi_cli.solvers.registry import ScaledEpisodeSolver
from rabbi_cli.solvers.simplex.ratio_test import flips_before_entering
from rabbi_cli.solvers.simplex.sparse import SparseSimplex


@pytest.mark.parametrize(("solver", "steps"), [("highs", 60), ("auto", 60), ("cbc", 8)])
def test_replaced_columns_give_the_optimum_of_the_new_lp(solver, steps):
    rng, units = np.random.default_rng(0), np.array([1, 1e-3, 50])
    objective, matrix = rng.uniform(-2, 9, 200), rng.uniform(-0.5, 1, (3, 200)) * units[:, None]
    scaled = ScaledEpisodeSolver(
        solver, [LinearProgram(objective, sparse.csc_array(matrix))], RequestShape(2, 3)
    )
    for step in range(steps):
        rewards, uses = rng.uniform(-2, 30, 2), rng.uniform(-2, 9, (2, 3)) * units
        uses *= rng.random((2, 3)) < 0.7
        rhs, upper = rng.uniform(0, 9, 3) * units, rng.random(202) * (np.arange(202) > step)
        own = own_columns(rewards, uses, 1)
        (x,) = scaled.solve(rhs[None], upper[None], np.zeros(1, int), own)
        wanted = optimum(np.append(objective, rewards), np.hstack([matrix, uses.T]), rhs, upper)
        np.testing.assert_allclose(x, wanted.x, atol=1e-6)


def own_columns(rewards, uses, count):
    """The same for each of so many LPs, with the rows in reverse order."""
    rows = np.broadcast_to(np.arange(uses.shape[1]), uses.shape)
    parts = rewards, rows[:, ::-1], uses[:, ::-1]
    return RequestColumns(*(np.repeat(part[None], count, axis=0) for part in parts))


def optimum(objective, matrix, rhs, upper):
    return linprog(-objective, matrix, rhs, bounds=np.column_stack([0 * upper, upper]))


def intervals(rng, count, degenerate, rows=120):
    """Rewards, and columns that each hold a run of rows, as uses with durations do."""
    first = rng.integers(0, rows, count)
    waits = np.arange(rows)[:, None] - first
    held = (waits >= 0) & (waits < rng.integers(1, 15, count))
    if degenerate:
        return rng.integers(1, 3, count) * 5e5, held * 1.0
    return 1e6 * rng.random(count), held * rng.uniform(0.1, 2, held.shape)


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("own_count", [0, 2])
def test_the_sparse_simplex_follows_episodes_without_help(degenerate, own_count):
    rng = np.random.default_rng(own_count)
    lps = [intervals(rng, 150, degenerate) for _ in range(3)]
    programs = [LinearProgram(objective, sparse.csc_array(matrix)) for objective, matrix in lps]
    solver, upper = SparseSimplex(programs, (own_count, 120)), np.ones((3, 150 + own_count))
    for step in range(15):
        index = np.sort(rng.permutation(3)[:2])
        upper[:, 10 * step : 10 * step + 10] = 0
        rhs = rng.integers(1, 4, (2, 120)) * 1.0
        rewards, uses = intervals(rng, own_count, degenerate)
        own = own_columns(rewards, uses.T, 2)
        solution = solver.solve(rhs, upper[index], index, own)
        for episode, stock, x, duals in zip(index, rhs, *solution, strict=True):
            objective, matrix = map(np.hstack, zip(lps[episode], (rewards, uses), strict=True))
            best = -optimum(objective, matrix, stock, upper[episode]).fun
            assert objective @ x == pytest.approx(best, rel=1e-8, abs=1e-3)
            assert (matrix @ x <= stock + 1e-8).all()
            surplus = np.maximum(objective - duals @ matrix, 0) @ upper[episode]
            assert duals @ stock + surplus == pytest.approx(best, rel=1e-7, abs=1)
    assert not solver._fallback._models


def test_damaged_factors_give_no_wrong_answer_and_a_failed_episode_goes_to_highs():
    objective, matrix = intervals(np.random.default_rng(1), 150, degenerate=False)
    solver = SparseSimplex([LinearProgram(objective, sparse.csc_array(matrix))], (0, 0))
    arguments = np.full((1, 120), 2.0), np.ones((1, 150)), np.zeros(1, int), RequestColumns.none(1)
    wanted = optimum(objective, matrix, arguments[0][0], arguments[1][0]).x
    solver.solve(*arguments)
    solver._bases.factors.pivots[0] *= 1 + 1e-6  # as if errors had piled up
    np.testing.assert_allclose(solver.solve(*arguments).x[0], wanted, atol=1e-8)
    assert not solver._fallback._models

    cramped = SparseSimplex([LinearProgram(objective, sparse.csc_array(matrix))], (0, 0))
    factors = cramped._bases.factors
    factors = factors._replace(values=factors.values[:, :130].copy())
    cramped._bases = cramped._bases._replace(factors=factors)
    np.testing.assert_allclose(cramped.solve(*arguments).x[0], wanted, atol=1e-8)
    assert cramped._fallback._models


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(1, 4)), min_size=1, max_size=40),
    st.integers(0, 100),
)
def test_the_ratio_test_enters_at_the_ratio_that_sorting_gives(columns, excess):
    ratios, sizes = np.array(columns, float).T.copy()
    order, candidates = ratios.argsort(), np.arange(len(columns))
    wanted = min(np.searchsorted(sizes[order].cumsum(), excess + 0.5), len(columns) - 1)
    flips = flips_before_entering(
        candidates, ratios.copy(), -sizes, np.ones(len(sizes)), excess + 0.5
    )
    entering = ratios[candidates[flips]]
    assert entering == ratios[order[wanted]] and sorted(candidates) == list(range(len(columns)))
    assert (ratios[candidates[:flips]] <= entering).all()
    assert (ratios[candidates[flips:]] >= entering).all()
