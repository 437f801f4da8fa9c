"""The perturbed LP has one plan and one set of prices, whatever solves it."""

import numpy as np
import pytest

from rabbi_cli.relaxations.static import StaticLP
from tests.helpers import PACKING, SOLVERS, built, plain_lp, spec

RNG = np.random.default_rng(0)
STOCK = RNG.integers(0, 4, (40, 2)).astype(float)
DEMAND = RNG.integers(0, 4, (40, 3)).astype(float)
ONE_WARM_START = np.zeros(40, int)


@pytest.fixture
def tied_problem():
    """The third type earns and takes exactly as much as the other two together."""
    setting, _ = built(spec(PACKING | {"rewards": [4, 4, 8], "uses": [[1, 0], [0, 1], [1, 1]]}))
    return setting.problem


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", [StaticLP.plan, StaticLP.prices])
def test_an_answer_does_not_depend_on_what_was_solved_before(tied_problem, method, solver):
    forward = method(StaticLP(tied_problem, solver), STOCK, DEMAND, ONE_WARM_START)
    backward = method(StaticLP(tied_problem, solver), STOCK[::-1], DEMAND[::-1], ONE_WARM_START)
    np.testing.assert_allclose(forward, backward[::-1], atol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_plan_is_that_of_the_lp_written_out_plainly(tied_problem, solver):
    plans = StaticLP(tied_problem, solver).plan(STOCK, DEMAND, ONE_WARM_START)
    for stock, demand, plan in zip(STOCK, DEMAND, plans, strict=True):
        wanted = plain_lp(tied_problem, stock, demand)[0]
        np.testing.assert_allclose(plan, wanted, atol=1e-7)
