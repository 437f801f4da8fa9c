"""`decomposition` and `lookahead`, and the forecast that they share."""

import numpy as np
import pandas as pd
import pytest

from rabbi_cli import Allocator, run
from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.simulation.episodes import simulate
from tests import helpers
from tests.helpers import DATA, built, dense_history, log_arrivals, plain_lp, requests_of, spec


@pytest.mark.parametrize("uses", [[[1], [2], [1]], [[1, 0], [0, 2], [1, 0]]])
def test_decomposition_is_the_exact_dp_where_resources_are_independent(uses):
    given = spec(
        helpers.PACKING | {"capacity": [7] * len(uses[0]), "uses": uses}, ["dp", "decomposition"]
    )
    exact, split = (Allocator(given, policy, "inf") for policy in given["policies"])
    for period, type in requests_of(built(spec())[0], 0):
        wanted = exact.decide(period, str(type))
        answer = split.decide(period, str(type), option=wanted.option)
        assert answer.scores == pytest.approx(wanted.scores, abs=1e-7)


@pytest.mark.parametrize(
    "problem",
    [
        helpers.PACKING | {"horizon": 100, "capacity": [20, 25]},
        helpers.MATCHING | {"horizon": 100, "capacity": [20, 25]},
    ],
)
def test_from_one_trace_they_come_within_a_percent_of_the_optimal_policy(problem):
    (optimal,) = run(spec(problem, "dp", traces="inf", episodes=40)).regret.reward
    assert (
        run(spec(problem, ["decomposition", "lookahead"], episodes=40)).regret.reward.min()
        > 0.99 * optimal
    )


def test_lookahead_on_one_unsmoothed_trace_takes_differences_of_its_hindsight():
    given = spec(helpers.PACKING, [{"kind": "lookahead", "smoothing": 0, "scenarios": 3}])
    (setting, _), allocator = built(given), Allocator(given)
    problem, h, stock = setting.problem, dense_history(setting, 0, 1), setting.problem.capacity
    for period, type in requests_of(setting, 0):
        answer, after = (
            allocator.decide(period, str(type)),
            stock - helpers.dense_uses(problem)[type],
        )
        if after.min() >= 0:
            future = h[period + 1 :].sum(axis=0)
            kept, taken = (plain_lp(problem, s, future, problem.reward)[0] for s in (stock, after))
            margin = problem.reward[type] - (kept - taken) @ problem.reward
            assert answer.scores["accept"] == pytest.approx(margin, abs=1e-7)
        stock = np.array(list(answer.stock.values()), float)


@pytest.mark.parametrize(("duration", "wanted"), [(3, "accept"), (4, None)])
def test_lookahead_keeps_a_unit_free_for_a_better_request_that_is_sure_to_come(duration, wanted):
    problem = helpers.SECRETARY | {"horizon": 6, "capacity": 1, "durations": [2, 2, duration]}
    rows = [[0, 0, 1], [0] * 3, [0] * 3, [1, 0, 0], [0] * 3, [0] * 3]
    given = spec(problem, "lookahead", arrivals={"kind": "table", "probabilities": rows})
    assert Allocator(given, traces="inf").decide(0, "2").option == wanted


@pytest.mark.parametrize(("fare_classes", "most"), [(True, 0.5), (False, 0.9)])
def test_the_forecast_errs_less_than_the_trace_and_much_less_with_fare_classes(fare_classes, most):
    rng = np.random.default_rng(1)
    rows = np.kron([[0.9, 0.1], [0.2, 0.8]], rng.dirichlet([5] * 10))
    arrivals = {
        "kind": "table",
        "probabilities": rows if fare_classes else rng.dirichlet([0.7] * 20, 1),
    }
    problem = {
        "kind": "packing",
        "horizon": 200,
        "capacity": [9] * 10,
        "rewards": [1] * 10 + [4] * 10,
    }
    setting, _ = built(spec(problem | {"uses": np.tile(np.eye(10), (2, 1))}, arrivals=arrivals))
    forecaster, truth = (
        Forecaster(setting.problem, setting.history(range(30), 1), 30, 0.1),
        dense_history(setting, 0, np.inf),
    )

    def error(rates):
        return ((rates - truth)[::-1].cumsum(axis=0) ** 2).sum()

    forecasts = [forecaster.forecast(episode, 0) for episode in range(30)]
    assert max(forecast.totals(0).max() for forecast in forecasts) <= 1 + 1e-9
    raw = sum(error(dense_history(setting, episode, 1)) for episode in range(30))
    assert sum(error(forecast.rates[forecast.row]) for forecast in forecasts) < most * raw


def test_a_logs_forecast_has_only_types_seen_so_far_and_notices_a_rise_in_prices(tmp_path):
    episodes = [[(period, 2) for period in range(24)], [(period, 1) for period in range(12)]]
    setting, greedy = built(spec(policies="greedy", arrivals=log_arrivals(tmp_path, episodes)))
    context = setting.context([1], 1)
    forecaster = Forecaster(setting.problem, context.history, 1, 0.1)
    assert (forecaster.forecast(0, 0).types.tolist(), forecaster.forecast(0, 0).price_level) == (
        [2],
        1,
    )
    for requests, _, outcome in simulate(setting.environment([1]), greedy.start(context)):
        forecaster.observe(requests, outcome)
    later = forecaster.forecast(0, 12)
    assert later.types.tolist() == [1, 2] and later.price_level == pytest.approx((6 / 2) ** 0.5)


@helpers.needs_data
def test_with_one_trace_decomposition_nears_lagrangian_relaxation():
    problem = {"kind": "airline", "path": DATA / "airline/rm_*.txt"}
    table = run(spec(problem, "decomposition", arrivals=None, episodes=100)).regret
    table = table.join(pd.read_csv(DATA / "airline/published.csv", index_col=0), on="instance")
    assert ((table.bound_hindsight - table.regret) / table.revenue_lr_rerun).mean() > 0.99
