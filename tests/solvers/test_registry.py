"""Every solver that a spec can name gives the same answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from rabbi_cli import run
from rabbi_cli.solvers.protocol import LinearProgram, RequestShape
from rabbi_cli.solvers.registry import ScaledEpisodeSolver
from rabbi_cli.support.arrays import BATCH_OF_ONE
from tests.helpers import PACKING, SECRETARY, SOLVERS, log_arrivals, spec
from tests.solvers.lps import (
    check_against_scipy,
    each_flavour,
    random_lps,
    request_columns,
    scipy_optimum,
)


@each_flavour
@given(seed=st.integers(0, 10**9))
@settings(max_examples=30)
def test_the_simplex_agrees_with_highs(flavour, seed):
    check_against_scipy("auto", random_lps(seed, flavour, 8))


@each_flavour
@pytest.mark.parametrize("name", ["cbc", "highs"])
@given(seed=st.integers(0, 10**9))
@settings(max_examples=8)
def test_cached_cbc_and_warm_highs_agree_with_a_cold_solve(name, flavour, seed):
    check_against_scipy(name, random_lps(seed, flavour, 8))


@pytest.mark.parametrize(("name", "steps"), [("highs", 60), ("auto", 60), ("cbc", 8)])
def test_replaced_columns_give_the_optimum_of_the_new_lp(name, steps):
    rng = np.random.default_rng(0)
    units = np.array([1, 1e-3, 50])
    objective = rng.uniform(-2, 9, 200)
    matrix = rng.uniform(-0.5, 1, (3, 200)) * units[:, None]
    program = LinearProgram(objective, sparse.csc_array(matrix))
    solver = ScaledEpisodeSolver(name, [program], RequestShape(columns=2, entries=3))
    for step in range(steps):
        rewards = rng.uniform(-2, 30, 2)
        uses = rng.uniform(-2, 9, (2, 3)) * units
        uses[rng.random(uses.shape) >= 0.7] = 0
        rhs = rng.uniform(0, 9, 3) * units
        upper = rng.random(202)
        upper[: step + 1] = 0
        request = request_columns(rewards, uses, 1)
        (x,) = solver.solve(rhs[None], upper[None], BATCH_OF_ONE, request)
        whole_matrix = np.hstack([matrix, uses.T])
        wanted, _ = scipy_optimum(np.append(objective, rewards), whole_matrix, rhs, upper)
        np.testing.assert_allclose(x, wanted, atol=1e-6)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_huge_stock_leaves_room_for_the_request_and_does_not_loosen_another_row(name):
    program = LinearProgram(np.array([1.0]), sparse.csc_array([[1.0], [1.0]]))
    solver = ScaledEpisodeSolver(name, [program], RequestShape(columns=1, entries=2))
    request = request_columns(np.array([5.0]), np.array([[40.0, 1.0]]), 1)
    (x,) = solver.solve(np.array([[1e30, 2.5]]), np.array([[3.0, 1.0]]), BATCH_OF_ONE, request)
    np.testing.assert_allclose(x, [1.5, 1])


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
