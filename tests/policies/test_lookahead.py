"""`lookahead` in episodes, with futures that are solved and futures that are simulated."""

import numpy as np
import pytest

from rabbi_cli import Allocator
from tests import helpers
from tests.helpers import built, dense_history, dense_uses, plain_lp, requests_of, spec
from tests.policies.optima import NETWORKS, share_of_optimum


def hindsight(problem, stock, demand):
    plan, _ = plain_lp(problem, stock, demand, problem.reward)
    return plan @ problem.reward


def test_on_one_unsmoothed_trace_it_takes_differences_of_that_traces_hindsight():
    given = spec(helpers.PACKING, [{"kind": "lookahead", "smoothing": 0, "scenarios": 3}])
    allocator = Allocator(given)
    setting, _ = built(given)
    problem = setting.problem
    trace = dense_history(setting, 0, 1)
    stock = problem.capacity
    for period, type in requests_of(setting, 0):
        answer = allocator.decide(period, str(type))
        after = stock - dense_uses(problem)[type]
        if after.min() >= 0:
            future = trace[period + 1 :].sum(axis=0)
            loss = hindsight(problem, stock, future) - hindsight(problem, after, future)
            assert answer.scores["accept"] == pytest.approx(problem.reward[type] - loss, abs=1e-7)
        stock = np.array(list(answer.stock.values()), float)


@pytest.mark.parametrize(("duration", "wanted"), [(3, "accept"), (4, None)])
def test_it_keeps_a_unit_free_for_a_better_request_that_is_sure_to_come(duration, wanted):
    problem = helpers.SECRETARY | {"horizon": 6, "capacity": 1, "durations": [2, 2, duration]}
    probabilities = np.zeros((6, 3))
    probabilities[0, 2] = 1
    probabilities[3, 0] = 1
    given = spec(problem, "lookahead", arrivals={"kind": "table", "probabilities": probabilities})
    assert Allocator(given, traces="inf").decide(0, "2").option == wanted


@pytest.mark.parametrize("problem", NETWORKS)
def test_from_one_trace_it_comes_within_a_percent_of_the_optimal_policy(problem):
    assert share_of_optimum(problem, "lookahead") > 0.99
