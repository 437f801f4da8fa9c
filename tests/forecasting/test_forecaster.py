"""Each tuned constant of the forecast does what its description says, on demand that is known."""

from dataclasses import replace

import numpy as np
import pytest

from rabbi_cli.forecasting.forecaster import FORECASTER, Forecaster, bin_count
from rabbi_cli.forecasting.pooling import PoolingParams
from tests.helpers import SECRETARY, built, log_arrivals, spec, steps_of

SMOOTHING = 0.1


def forecast_after(setting, policy, episode, period, **params):
    """The forecast from one trace, and from the episode's requests before a period."""
    history = setting.history([episode], 1)
    forecaster = Forecaster(setting.problem, history, 1, SMOOTHING, replace(FORECASTER, **params))
    for requests, _, outcome in steps_of(setting, policy, episode):
        if requests.period[0] < period:
            forecaster.observe(requests, outcome)
    return forecaster.forecast(0, period)


def log_of(folder, *episodes):
    return built(spec(policies="greedy", arrivals=log_arrivals(folder, episodes)))


def requests_in(periods, type):
    return [(period, type) for period in periods]


@pytest.mark.parametrize(
    ("horizon", "smoothing", "wanted"),
    [(1000, 0.1, 40), (1000, 2, 8), (1000, 1e-4, 400), (5, 1, 5)],
)
def test_the_bins_follow_the_kernels_width_within_their_limits(horizon, smoothing, wanted):
    assert bin_count(horizon, smoothing) == wanted


@pytest.mark.parametrize("time_pooling", [0, 0.3, 1])
def test_time_pooling_moves_an_early_type_towards_the_profile_of_all(tmp_path, time_pooling):
    trace = requests_in(range(12), type=0) + requests_in(range(12, 24), type=1)
    forecast = forecast_after(*log_of(tmp_path, trace, []), 1, 0, time_pooling=time_pooling)
    early_type_at_the_end = forecast.rates[forecast.row[-1], 0]
    assert early_type_at_the_end == pytest.approx(time_pooling / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("params", "wanted"),
    [({}, 3**0.5), ({"price_shift_weight": 1}, 3), ({"min_priced_requests": 13}, 1)],
)
def test_a_share_of_a_rise_in_prices_is_applied_after_enough_requests(tmp_path, params, wanted):
    at_two = requests_in(range(24), type=2)
    at_six = requests_in(range(24), type=1)
    forecast = forecast_after(*log_of(tmp_path, at_two, at_six), 1, 12, **params)
    assert forecast.price_level == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("probabilities", "wrong_strength"), [([0.125] * 8, 0.25), ([0.86] + [0.02] * 7, 256)]
)
def test_pooling_finds_the_shrinkage_that_suits_the_types(probabilities, wrong_strength):
    problem = SECRETARY | {"horizon": 60, "rewards": list(range(8, 0, -1))}
    setting, _ = built(spec(problem, arrivals={"kind": "iid", "probabilities": probabilities}))
    history = setting.history(range(20), 1)

    def error(pooling):
        params = replace(FORECASTER, pooling=pooling)
        forecaster = Forecaster(setting.problem, history, 20, SMOOTHING, params)
        rates = [forecaster.forecast(episode, 0).rates for episode in range(20)]
        return np.square(np.array(rates) - probabilities).mean()

    assert error(PoolingParams()) < error(PoolingParams(strengths=(wrong_strength,))) / 2
