"""How close the forecast comes to the true demand, and what it learns within an episode."""

import numpy as np
import pytest

from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.simulation.environment import simulate
from tests.helpers import built, dense_history, log_arrivals, spec

#: Ten legs, each with a low and a high fare.
LEGS = {
    "kind": "packing",
    "horizon": 200,
    "capacity": [9] * 10,
    "rewards": [1] * 10 + [4] * 10,
    "uses": np.tile(np.eye(10), (2, 1)),
}


def error_of_remaining_demand(rates, truth):
    return ((rates - truth)[::-1].cumsum(axis=0) ** 2).sum()


@pytest.mark.parametrize(("fare_classes", "most"), [(True, 0.5), (False, 0.9)])
def test_the_forecast_errs_less_than_the_trace_and_much_less_with_fare_classes(fare_classes, most):
    rng = np.random.default_rng(1)
    by_fare_class = np.kron([[0.9, 0.1], [0.2, 0.8]], rng.dirichlet([5] * 10))
    unrelated = rng.dirichlet([0.7] * 20, 1)
    arrivals = {"kind": "table", "probabilities": by_fare_class if fare_classes else unrelated}
    setting, _ = built(spec(LEGS, arrivals=arrivals))
    forecaster = Forecaster(setting.problem, setting.history(range(30), 1), 30, 0.1)
    truth = dense_history(setting, 0, np.inf)

    trace_error = 0
    forecast_error = 0
    for episode in range(30):
        forecast = forecaster.forecast(episode, 0)
        assert forecast.totals(0).max() <= 1 + 1e-9
        forecast_error += error_of_remaining_demand(forecast.rates[forecast.row], truth)
        trace_error += error_of_remaining_demand(dense_history(setting, episode, 1), truth)
    assert forecast_error < most * trace_error


@pytest.fixture
def first_and_later(tmp_path):
    """A log's forecast at the start, and after 12 requests that pay 6 where the trace's paid 2."""
    trace = [(period, 2) for period in range(24)]
    episode = [(period, 1) for period in range(12)]
    arrivals = log_arrivals(tmp_path, [trace, episode])
    setting, greedy = built(spec(policies="greedy", arrivals=arrivals))
    context = setting.context([1], 1)
    forecaster = Forecaster(setting.problem, context.history, 1, 0.1)
    first = forecaster.forecast(0, 0)
    for requests, _, outcome in simulate(setting.environment([1]), greedy.start(context)):
        forecaster.observe(requests, outcome)
    return first, forecaster.forecast(0, 12)


def test_a_logs_forecast_has_only_the_types_seen_so_far(first_and_later):
    first, later = first_and_later
    assert first.types.tolist() == [2]
    assert later.types.tolist() == [1, 2]


def test_a_logs_forecast_notices_a_rise_in_prices(first_and_later):
    first, later = first_and_later
    assert first.price_level == 1
    assert later.price_level == pytest.approx((6 / 2) ** 0.5)
