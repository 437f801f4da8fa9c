"""The benchmarks stay exact when one reward dwarfs the others."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import sparse

from rabbi_cli import run
from rabbi_cli.relaxations.objective import unperturbed
from rabbi_cli.relaxations.registry import benchmark_lp
from rabbi_cli.solvers.registry import solve_integral, solve_once
from tests.calendars import Booking, calendar
from tests.helpers import PACKING, PROBING, SOLVERS, built, spec


def weekly_hindsight(bookings, solver, benchmark, capacity=1, **problem):
    given = calendar(bookings, capacity, "greedy", **problem)
    return run(given | {"solver": solver, "benchmark": benchmark}).episodes.hindsight.tolist()


@pytest.mark.parametrize("benchmark", ["lp", "integer"])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("huge", "low", "high"), [(1e15, 50, 60), (1e100, 50, 60), (1e8, 1000, 1000.01)]
)
def test_a_huge_booking_hides_nothing_in_another_week(solver, benchmark, huge, low, high):
    for first, second in ((low, high), (high, low)):
        bookings = [Booking(0, 1, 2, huge), Booking(1, 8, 9, first), Booking(2, 8, 9, second)]
        assert weekly_hindsight(bookings, solver, benchmark) == [huge, high]


@pytest.mark.parametrize("benchmark", ["lp", "integer"])
def test_of_two_equal_huge_bookings_the_one_that_leaves_room_is_taken(benchmark):
    for first_end, second_end in ((9, 7), (7, 9)):
        huge = [Booking(0, 6, first_end, 1e15), Booking(1, 6, second_end, 1e15)]
        assert weekly_hindsight([*huge, Booking(2, 8, 9, 60)], "cbc", benchmark) == [1e15, 60]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_huge_request_that_does_not_fit_leaves_the_integer_optimum_to_the_others(solver):
    problem = PACKING | {"capacity": [1], "rewards": [1e15, 50, 60], "uses": [[2], [1], [1]]}
    given = spec(problem, "greedy", solver=solver, benchmark="integer", episodes=2)
    assert run(given).episodes.hindsight.tolist() == [60, 60]


@pytest.mark.parametrize("solver", SOLVERS)
def test_many_small_rewards_add_up_next_to_a_huge_one(solver):
    problem = {"kind": "secretary", "horizon": 401, "capacity": 201, "rewards": [1e15, 50, 60]}
    setting, _ = built(spec(problem))
    (value,) = benchmark_lp(setting.problem, solver).values(np.array([[1.0, 200, 200]]))
    assert value == 1e15 + 200 * 60


def test_a_huge_type_that_never_comes_changes_no_probing_benchmark():
    arrivals = {"kind": "iid", "probabilities": [0.5, 0.5, 0]}
    huge = PROBING | {"rewards": [*PROBING["rewards"][:2], [1, 1e15]]}
    usual = run(spec(PROBING, "greedy", arrivals=arrivals, solver="highs")).episodes.hindsight
    wide = run(spec(huge, "greedy", arrivals=arrivals, solver="highs")).episodes.hindsight
    np.testing.assert_allclose(wide, usual, rtol=1e-9)


def best_by_enumeration(objective, matrix, rhs, upper):
    """The best whole solution, with its value summed in exact fractions."""

    def value(x):
        return sum(Fraction(reward) * count for reward, count in zip(objective, x, strict=True))

    choices = [range(int(bound) + 1) for bound in upper]
    feasible = [x for x in product(*choices) if (matrix @ x <= rhs).all()]
    return max(feasible, key=value)


@pytest.mark.parametrize("seed", range(20))
def test_rewards_of_every_size_give_the_optimum_that_enumeration_finds(seed):
    """Each column covers consecutive rows, so that with amounts of 1 the LP's optimum is whole."""
    rng = np.random.default_rng(seed)
    objective = unperturbed(10 ** rng.uniform(0, 30, 6))
    first_row = rng.integers(4, size=6)
    last_row = first_row + rng.integers(3, size=6)
    rows = np.arange(4)[:, None]
    ones = ((first_row <= rows) & (rows <= last_row)).astype(float)
    rhs = rng.integers(1, 4, 4).astype(float)
    upper = rng.integers(1, 3, 6).astype(float)
    amounts = ones * rng.integers(1, 4, 6)
    for solve, matrix in ((solve_once, ones), (solve_integral, amounts)):
        x = solve("cbc", objective, sparse.csc_array(matrix), rhs, upper)
        wanted = best_by_enumeration(objective, matrix, rhs, upper)
        np.testing.assert_allclose(x, wanted, atol=1e-9)
