from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.revenue import SEED, random_matching
from rabbi_cli import RunError, run
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.solvers.highs import Highs
from rabbi_cli.solvers.protocol import LinearProgram
from rabbi_cli.solvers.registry import ScaledSolver
from rabbi_cli.solvers.simplex import dense as simplex
from tests.helpers import PACKING, SECRETARY, SOLVERS, built, choices, log_arrivals, plain_lp, spec


def random_lps(seed, flavour, count):
    """One objective and matrix, with `count` bounds."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 12), rng.integers(1, 40)
    shape, pattern = (rows, columns), rng.random((rows, columns)) < 0.4
    if flavour == "degenerate":
        matrix, objective = pattern * 1.0, rng.integers(0, 3, columns) * 5e5
        return (
            objective,
            matrix,
            rng.integers(0, 5, (count, rows)),
            rng.integers(0, 3, (count, columns)),
        )
    matrix, objective = pattern * rng.uniform(0.1, 2, shape), 1e6 * rng.random(columns)
    rhs = rng.uniform(0, 20, (count, rows))
    upper = rng.uniform(0, 9, (count, columns)) * (rng.random((count, columns)) < 0.8)
    if flavour == "badly scaled":
        scale = 10.0 ** rng.integers(-6, 7, rows)
        matrix, rhs = matrix * scale[:, None] * 10 ** rng.uniform(-2, 0, shape), rhs * scale
        objective *= 10 ** rng.uniform(-4, 0, columns)
    return objective, matrix, rhs, upper


def check_against_scipy(name, objective, matrix, rhs, upper):
    solver = ScaledSolver(name, objective, sparse.csc_array(matrix))
    x, duals = solver.solve(rhs * 1.0, upper * 1.0, np.arange(len(rhs)) % 2)
    size = np.maximum(matrix.max(axis=1), 1e-30)
    for row in range(len(rhs)):
        bounds = np.column_stack([0 * upper[row], upper[row]])
        best = -linprog(-objective, matrix / size[:, None], rhs[row] / size, bounds=bounds).fun
        assert objective @ x[row] == pytest.approx(best, rel=1e-7, abs=1e-4)
        assert (matrix @ x[row] <= rhs[row] + 1e-8 * size).all()
        surplus = np.maximum(objective - duals[row] @ matrix, 0)
        assert duals[row] @ rhs[row] + surplus @ upper[row] == pytest.approx(best, rel=1e-6, abs=1)


FLAVOURS = pytest.mark.parametrize("flavour", ["random", "degenerate", "badly scaled"])


@FLAVOURS
@given(seed=st.integers(0, 10**9))
@settings(max_examples=30)
def test_the_simplex_agrees_with_highs(flavour, seed):
    check_against_scipy("auto", *random_lps(seed, flavour, 20))


@FLAVOURS
@pytest.mark.parametrize("name", ["cbc", "highs"])
@given(seed=st.integers(0, 10**9))
@settings(max_examples=8)
def test_cached_cbc_and_warm_highs_agree_with_a_cold_solve(name, flavour, seed):
    check_against_scipy(name, *random_lps(seed, flavour, 12))


@FLAVOURS
def test_the_simplex_seldom_needs_highs_even_after_many_pivots(flavour, monkeypatch):
    solved, real = [], simplex.solve_batch

    def counting(*arguments):
        real(*arguments)
        solved.extend(arguments[2].certified)

    monkeypatch.setattr(simplex, "solve_batch", counting)
    for seed in range(10):
        objective, matrix, rhs, upper = random_lps(seed, flavour, 500)
        solver = ScaledSolver("auto", objective, sparse.csc_array(matrix))
        solver.solve(rhs * 1.0, upper * 1.0, np.zeros(500, int))
    assert np.mean(solved) > 0.99


def test_an_answer_that_is_not_certified_goes_to_highs():
    objective, matrix, rhs, upper = random_lps(3, "random", 1)
    solver, ids = (
        simplex.DenseSimplex([LinearProgram(objective, sparse.csc_array(matrix))]),
        np.array([0]),
    )
    wanted = solver.solve(rhs, upper, ids).x
    assert not solver._fallback._models
    solver._bases.inverse[0] *= 1 + 1e-6  # as if errors had piled up in the inverse
    np.testing.assert_allclose(solver.solve(rhs, upper, ids).x, wanted, atol=1e-9)
    assert solver._fallback._models


@pytest.mark.parametrize("solver", SOLVERS)
def test_plans_and_prices_do_not_depend_on_what_was_solved_before(solver):
    problem = built(spec(PACKING | {"rewards": [4, 4, 8], "uses": [[1, 0], [0, 1], [1, 1]]}))[
        0
    ].problem
    rng, warm_start_ids = np.random.default_rng(0), np.zeros(40, int)
    stock, demand = rng.integers(0, 4, (40, 2)) * 1.0, rng.integers(0, 4, (40, 3)) * 1.0
    forward, back = StaticLP(problem, solver), StaticLP(problem, solver)
    for method in ("plan", "prices"):
        reverse = getattr(back, method)(stock[::-1], demand[::-1], warm_start_ids)[::-1]
        np.testing.assert_allclose(
            getattr(forward, method)(stock, demand, warm_start_ids), reverse, atol=1e-9
        )
    wanted = [plain_lp(problem, s, z)[0] for s, z in zip(stock, demand, strict=True)]
    np.testing.assert_allclose(forward.plan(stock, demand, warm_start_ids), wanted, atol=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_of_rewards_changes_no_decision(solver, unit):
    policies = ["rabbi", "dp", "bid_price"]
    plain = run(spec(PACKING, policies)).episodes
    rewards = [unit * reward for reward in PACKING["rewards"]]
    scaled = run(spec(PACKING | {"rewards": rewards}, policies, solver=solver)).episodes
    columns = ["reward", "hindsight", "regret"]
    np.testing.assert_allclose(scaled[columns], unit * plain[columns], rtol=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("problem", "chances", "wanted"),
    [
        ({"rewards": [3, 3, 3]}, [0.3, 0.3, 0.4], 27),
        ({"capacity": 0}, [0.3, 0.3, 0.4], 0),
        ({"capacity": 1e30}, [0, 1, 0], 144),
        ({"rewards": [0, 0, 0]}, [0.3, 0.3, 0.4], 0),
        ({"rewards": [1e9, 1e-6, 1]}, [0, 1, 0], 9e-6),
        ({}, [0, 0, 0], 0),
    ],
)
def test_edge_cases_have_their_known_answer(solver, problem, chances, wanted):
    arrivals = {"kind": "iid", "probabilities": chances}
    given = spec(SECRETARY | problem, ["rabbi", "greedy"], arrivals=arrivals, solver=solver)
    episodes = run(given | {"traces": "inf"}).episodes
    np.testing.assert_allclose(episodes[["reward", "hindsight"]], wanted, rtol=1e-9)
    assert (episodes.regret == 0).all()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("benchmark", ["lp", "integer"])
def test_a_tenth_and_two_tenths_fit_three_tenths(tmp_path, solver, benchmark):
    problem = PACKING | {"capacity": [0.3], "rewards": [0.1, 0.2], "uses": [[0.1], [0.2]]}
    arrivals = log_arrivals(tmp_path, [[(0, 0), (1, 1)]] * 2)
    given = spec(
        problem, ["rabbi", "greedy"], arrivals=arrivals, solver=solver, benchmark=benchmark
    )
    rows = run(given).episodes[["served", "reward", "hindsight", "regret"]].to_numpy().tolist()
    assert rows == [[2, 0.3, 0.3, 0]] * 2


def test_highs_gets_past_an_lp_on_which_its_dual_simplex_stalls():
    policy = {"kind": "rabbi", "count_current": True}
    given = spec(policies=[policy], seed=SEED) | random_matching(6)
    on_highs, on_auto = (choices(*built(given | {"solver": s}), [11]) for s in ("highs", "auto"))
    assert on_highs == on_auto


@pytest.mark.parametrize("failures", [1, 2, 3, 4])
def test_highs_tries_other_ways_and_never_passes_a_failure_off(monkeypatch, failures):
    real, tries = Highs._run, iter(range(99))
    monkeypatch.setattr(Highs, "_run", lambda self: real(self) and next(tries) >= failures)
    with pytest.raises(RunError, match="proved") if failures == 4 else nullcontext():
        check_against_scipy("highs", *random_lps(1, "random", 3))
