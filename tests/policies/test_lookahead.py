"""`lookahead` in episodes, with futures that are solved, matched or simulated."""

import numpy as np
import pytest

from rabbi_cli import Allocator, run
from rabbi_cli.forecasting.forecaster import LearningForecaster
from rabbi_cli.policies.lookahead.augmenting_paths import Graph, mean_unit_losses
from rabbi_cli.policies.lookahead.futures import CountedFutures, Futures
from rabbi_cli.policies.lookahead.matched import is_large_matching
from rabbi_cli.policies.lookahead.params import LookaheadParams
from rabbi_cli.policies.lookahead.policy import Lookahead
from rabbi_cli.policies.lookahead.sampling import sampler_for
from rabbi_cli.simulation.environment import simulate
from rabbi_cli.solvers.registry import ScaledSolver
from tests import helpers
from tests.helpers import built, dense_history, dense_uses, plain_lp, requests_of, spec
from tests.policies.optima import NETWORKS, share_of_optimum

EVEN = {"kind": "iid", "probabilities": 1 / 9}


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


def test_kept_prices_change_few_decisions_and_save_most_solves(monkeypatch):
    fares = {"rewards": np.linspace(1, 9, 9), "uses": helpers.PACKING["uses"] * 3}
    problem = helpers.PACKING | fares | {"horizon": 200, "capacity": [60, 100]}
    setting, _ = built(spec(problem, arrivals=EVEN))
    solved = []
    solve = ScaledSolver.solve
    monkeypatch.setattr(
        ScaledSolver, "solve", lambda *given: solved.append(len(given[1])) or solve(*given)
    )

    def reward_and_solves(params):
        context = setting.context(range(10), 1)
        policy = Lookahead(
            context, LearningForecaster(setting.problem, context.history, 10), params
        )
        solved.clear()
        steps = simulate(setting.environment(range(10)), policy)
        return sum(outcome.reward.sum() for _, _, outcome in steps), sum(solved)

    reward, solves = reward_and_solves(LookaheadParams())
    exact_reward, all_solves = reward_and_solves(LookaheadParams(short_episode=10**9))
    assert reward == pytest.approx(exact_reward, rel=1e-3)
    assert solves < all_solves / 2


@pytest.mark.parametrize("arrivals", [helpers.IID, helpers.POISSON])
def test_the_counted_demand_is_that_of_the_requests_still_to_come(arrivals):
    setting, greedy = built(spec(policies="greedy", arrivals=arrivals))
    context = setting.context([0], np.inf)
    forecast = context.history.forecast(0)
    drawn = sampler_for(context, 5).draw(setting.problem, forecast, 0, np.random.default_rng(0))
    counted = CountedFutures(drawn)
    for requests, _, _ in helpers.steps_of(setting, greedy, 0):
        mean_left = counted.advance(requests.period[0], requests.number_in_period[0] + 1)
        firsts = Futures(drawn).first_to_come(requests, 0)
        spans = zip(firsts, drawn.traces.starts[1:], strict=True)
        wanted = [np.bincount(drawn.traces.types[a:b], minlength=3).tolist() for a, b in spans]
        assert counted.demand.tolist() == wanted
        assert mean_left == pytest.approx(np.sum(wanted) / 5)


@pytest.mark.parametrize("seed", range(12))
def test_a_matchings_prices_are_differences_of_its_lps_value(seed):
    rng = np.random.default_rng(seed)
    rewards = [np.ones((9, 7)), rng.integers(1, 4, (9, 7)), rng.uniform(0.1, 1, (9, 7))][seed % 3]
    rewards = rewards * (rng.random((9, 7)) < 0.35)
    units = rng.integers(1, [2, 4][seed % 2], 7)
    setting, _ = built(
        spec(helpers.MATCHING | {"capacity": units, "rewards": rewards}, arrivals=EVEN)
    )
    problem = setting.problem
    types = rng.integers(9, size=2 * units.sum() + 3)
    firsts = np.array([0, units.sum()])
    stops = np.array([units.sum(), len(types)])

    wanted = np.zeros(7)
    for first, stop in zip(firsts, stops, strict=True):
        demand = np.bincount(types[first:stop], minlength=9)
        without = [hindsight(problem, stock, demand) for stock in units - np.eye(7)]
        wanted += (hindsight(problem, units, demand) - np.array(without)) / 2
    graph = Graph(problem.first_option, problem.resource_index[:, 0].copy(), problem.reward)
    assert mean_unit_losses(graph, units, types, firsts, stops) == pytest.approx(wanted, abs=1e-9)


def test_on_a_large_matching_it_beats_ranking_and_decides_the_same_alone():
    rng = np.random.default_rng(0)
    popularity = rng.pareto(2, 120) + 0.3
    allowed = rng.random((120, 120)) < 0.04 * np.outer(popularity, popularity)
    problem = {"kind": "matching", "horizon": 120, "capacity": 1, "rewards": allowed.astype(int)}
    given = spec(problem, ["lookahead", "ranking"], arrivals=EVEN | {"probabilities": 1 / 120})
    ratios = run(given).regret.set_index("policy").ratio
    assert ratios["lookahead"] > ratios["ranking"] + 0.03
    setting, block = built(given | {"policies": "lookahead"})
    assert is_large_matching(setting.problem)
    assert helpers.choices(setting, block, [0, 1])[1] == helpers.choices(setting, block, [1])[0]


@helpers.needs_data
def test_from_one_trace_it_beats_the_published_results_on_a_real_graph():
    path = helpers.DATA / "matching/beause.csv"
    problem = {"kind": "matching", "path": path, "horizon": 507, "capacity": 1}
    given = spec(problem, "lookahead", arrivals=EVEN | {"probabilities": 1 / 507}, episodes=3)
    assert run(given).regret.ratio[0] > 0.98
