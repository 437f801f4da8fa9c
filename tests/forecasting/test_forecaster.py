"""How close the forecast comes to a demand that is known, before and after it learns."""

from dataclasses import replace

import numpy as np
import pytest

from rabbi_cli.forecasting.forecaster import FORECASTER, LearningForecaster
from rabbi_cli.forecasting.mix import MixParams
from rabbi_cli.forecasting.volume import VolumeParams
from rabbi_cli.forecasting.weights import WeightsParams
from rabbi_cli.simulation.environment import simulate
from tests.helpers import DRAWN_SECRETARY, PROBING, SECRETARY, built, log_arrivals, spec

EPISODES = range(30)
LONG = SECRETARY | {"horizon": 800}
HIGH = [0.6, 0.3, 0.1]
LOW = [0.1, 0.3, 0.6]
#: Ten legs, each with a low and a high fare.
LEGS = {
    "kind": "packing",
    "horizon": 200,
    "capacity": [9] * 10,
    "rewards": [1] * 10 + [4] * 10,
    "uses": np.tile(np.eye(10), (2, 1)),
}


def iid(probabilities):
    return {"kind": "iid", "probabilities": probabilities}


def waves(frequency, weights=(1, 1, 1)):
    sizes = {"offset": 1.1 * np.array(weights), "amplitude": list(weights)}
    return {"kind": "sinusoidal", "frequency": frequency, "phase": [0, 2, 4]} | sizes


def forecaster_at(period, given, traces=1, episodes=EPISODES, **params):
    """The forecaster of some episodes, until each has seen its requests before a period."""
    setting, greedy = built(given | {"policies": "greedy"})
    context = setting.context(episodes, traces)
    params = replace(FORECASTER, **params)
    forecaster = LearningForecaster(setting.problem, context.history, len(episodes), params=params)
    for requests, _, _ in simulate(setting.environment(episodes), greedy.start(context)):
        if requests.period.min() >= period:
            break
        forecaster.learn(requests.subset(requests.period < period))
    return forecaster, setting


def errors_at(period, given, traces=1, **params):
    """The root mean squared error in the remaining demand: the forecast's, and the history's."""
    forecaster, setting = forecaster_at(period, given, traces, **params)
    horizon = setting.problem.horizon
    truth = setting.arrivals.rates(horizon, range(period, horizon)).sum(axis=0)
    index = np.arange(len(EPISODES))
    forecast = forecaster.remaining(index, np.full(len(index), period))
    history = setting.history(EPISODES, traces).remaining(index, period)
    return [np.sqrt(np.square(demand - truth).mean()) for demand in (forecast, history)]


@pytest.mark.parametrize(
    ("arrivals", "history"),
    [
        (iid(HIGH), iid(LOW)),
        (waves(2), waves(2, weights=[3, 1, 1])),
        (iid(HIGH), iid([0.3, 0.15, 0.05])),
        ({"kind": "poisson", "rates": HIGH}, {"kind": "poisson", "rates": [1.2, 0.6, 0.2]}),
        ({"kind": "poisson", "rates": [1.8, 0.9, 0.3]}, iid(HIGH)),
    ],
    ids=["mix", "shares in waves", "too few", "too many", "several in a period"],
)
@pytest.mark.parametrize("traces", [1, np.inf])
def test_it_corrects_a_history_that_is_wrong(arrivals, history, traces):
    forecast, unchanged = errors_at(400, spec(LONG, arrivals=arrivals, history=history), traces)
    assert forecast < unchanged / 3


@pytest.mark.parametrize("arrivals", [iid(HIGH), {"kind": "poisson", "rates": [3, 0, 1]}])
def test_without_a_trace_it_errs_about_as_much_as_the_mean_so_far(arrivals):
    forecast, _ = errors_at(400, spec(LONG, arrivals=arrivals), traces=0)
    rates = np.array(arrivals.get("rates", HIGH))
    assert forecast < 1.3 * np.sqrt(400 * rates.mean())


@pytest.mark.parametrize(("frequency", "most"), [(1, 0.9), (9, 1.0)])
def test_it_smooths_a_right_trace_only_as_far_as_its_waves_allow(frequency, most):
    forecast, trace = errors_at(510, spec(LONG, arrivals=waves(frequency)))
    assert forecast < most * trace


def test_a_steady_start_does_not_discredit_what_a_right_trace_shows_later():
    given = spec(LONG | {"horizon": 2400}, arrivals={"kind": "table", "probabilities": [HIGH, LOW]})
    forecast, trace = errors_at(1100, given)
    unexcused, _ = errors_at(1100, given, mix=MixParams(weights=WeightsParams(excuse=0)))
    assert forecast < 1.5 * trace
    assert forecast < unexcused / 2


def test_a_run_of_similar_requests_is_not_taken_for_a_new_mix():
    chain = {"transition": [[0.98, 0.02], [0.02, 0.98]], "probabilities": [HIGH, LOW]}
    given = spec(LONG, arrivals={"kind": "markov"} | chain)
    forecast, _ = errors_at(150, given, np.inf)
    priors = FORECASTER.mix.priors._replace(runs=0)
    without_runs, _ = errors_at(150, given, np.inf, mix=MixParams(priors))
    assert forecast < 0.9 * without_runs


def test_a_model_that_is_right_is_nearly_always_used_unchanged():
    forecaster, _ = forecaster_at(790, spec(LONG, arrivals=waves(2)), np.inf)
    assert forecaster.uses_history.mean() > 0.9


@pytest.mark.parametrize(("fare_classes", "most"), [(True, 0.65), (False, 0.9)])
def test_it_errs_less_than_the_trace_and_much_less_with_fare_classes(fare_classes, most):
    rng = np.random.default_rng(1)
    by_fare_class = np.kron([[0.9, 0.1], [0.2, 0.8]], rng.dirichlet([5] * 10))
    unrelated = rng.dirichlet([0.7] * 20, 1)
    arrivals = {"kind": "table", "probabilities": by_fare_class if fare_classes else unrelated}
    forecast, trace = errors_at(70, spec(LEGS, arrivals=arrivals))
    assert forecast < most * trace


def test_it_follows_a_booking_curve_to_the_end_of_the_horizon():
    high_fares = np.linspace(-0.8, 1, 20).clip(0)
    curve = np.kron(np.column_stack([1 - high_fares, high_fares]), np.full(10, 0.1))
    given = spec(LEGS, arrivals={"kind": "table", "probabilities": curve})
    forecaster, _ = forecaster_at(170, given)
    remaining = forecaster.remaining(np.arange(30), np.full(30, 170))
    assert remaining[:, 10:].sum(axis=1).mean() == pytest.approx(
        10 * high_fares[17:].sum(), rel=0.1
    )


def test_it_finds_that_many_types_are_equally_likely_from_a_request_of_each():
    problem = SECRETARY | {"horizon": 300, "rewards": list(range(1, 301))}
    forecast, trace = errors_at(100, spec(problem, arrivals=iid(1 / 300)))
    assert forecast < trace / 4


def test_a_period_never_expects_more_than_one_request_if_none_has_more():
    forecaster, _ = forecaster_at(60, spec(LONG, arrivals=iid(HIGH), history=iid([0.1] * 3)))
    assert max(forecaster.forecast(episode).totals(0).max() for episode in EPISODES) < 1 + 1e-9


def test_a_probed_request_counts_once():
    setting, rabbi = built(spec(PROBING, [{"kind": "rabbi", "learn": True}]))
    policy = rabbi.start(setting.context([0], 1))
    steps = list(simulate(setting.environment([0]), policy))
    at_once, _ = forecaster_at(24, spec(PROBING), episodes=[0])
    assert len(steps) > len(setting.online([0]).types)
    assert np.array_equal(policy.forecaster.forecast(0).rates, at_once.forecast(0).rates)


@pytest.mark.parametrize("traces", [0, 1])
def test_an_episodes_own_values_join_its_sample(traces):
    forecaster, setting = forecaster_at(24, spec(DRAWN_SECRETARY), traces, episodes=[0])
    own = setting.online([0]).values.rewards[:, 0]
    sampled = forecaster.forecast(0).sample.rewards[:, 0]
    assert np.isin(own[:16], sampled).all()
    assert np.isin(setting.history([0], 1).sample(0).rewards[:, 0], sampled).all() == bool(traces)


def test_a_thinned_forecast_keeps_each_types_remaining_demand():
    forecaster, _ = forecaster_at(100, spec(LONG, arrivals=waves(3)), episodes=[0])
    forecast = forecaster.forecast(0)
    thinned = forecast.thinned(100, per_request=0.5)
    assert len(thinned.rates) == pytest.approx(350, abs=1)
    for period in (100, 333, 790):
        later = thinned.since(period)
        demand = np.bincount(later.types, later.rates, 3)
        assert demand == pytest.approx(forecast.remaining(period, 3), abs=4)


def test_stratified_scenarios_have_the_expected_demand_and_the_usual_spread():
    setting, _ = built(spec(LONG, arrivals=iid([0.5, 0.2, 0.1])))
    forecast = setting.history([0], np.inf).forecast(0)
    counts = forecast.draw_stratified(300, 64, np.random.default_rng(0)).counts(3)
    assert counts.mean(axis=0) == pytest.approx([250, 100, 50], abs=0.1)
    assert counts[:, 0].std() == pytest.approx(np.sqrt(500 * 0.5 * 0.5), rel=0.25)


def on_a_log(folder, period):
    """A log's forecast, where the episode's requests pay 6 and those of the trace paid 2."""
    trace = [(period, 2) for period in range(24)]
    episode = [(period, 1) for period in range(24)]
    given = spec(arrivals=log_arrivals(folder, [trace, episode]))
    forecaster, _ = forecaster_at(period, given, episodes=[1])
    return forecaster.forecast(0)


def test_a_logs_forecast_has_only_the_types_seen_so_far(tmp_path):
    assert on_a_log(tmp_path, 0).types.tolist() == [2]
    assert on_a_log(tmp_path, 12).types.tolist() == [1, 2]


def test_a_logs_forecast_moves_on_to_the_prices_that_the_episode_pays(tmp_path):
    at_six, at_two = on_a_log(tmp_path, 16).remaining(16, 3)[1:]
    assert at_six > 4 * at_two


def in_groups(rng, horizon):
    """Requests that come in groups of ten."""
    periods = np.sort(rng.integers(horizon, size=rng.poisson(40))).repeat(10)
    return {"period": periods, "type": np.zeros_like(periods)}


def test_requests_that_come_in_bursts_say_less_about_the_volume():
    given = spec(LONG, arrivals={"kind": "python", "function": in_groups})
    forecast, _ = errors_at(200, given)
    as_if_poisson, _ = errors_at(200, given, volume=VolumeParams(dispersion_power=0))
    assert forecast < 0.9 * as_if_poisson
