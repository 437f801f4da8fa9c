"""Value each action on sampled futures (after Besbes, Kanoria and Kumar)."""

from typing import Literal

import numpy as np

from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.adp.unit_values import table_skip_reason, unit_table_entries
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import (
    CellSize,
    Memory,
    forecast_bytes,
    forecast_skip_reason,
    sample_lp_bytes,
    unsupported,
    unused_smoothing,
)
from rabbi_cli.policies.lookahead.futures import (
    DrawnFutures,
    Futures,
    SimulatedFutures,
    SolvedFutures,
    ValueLPs,
)
from rabbi_cli.policies.scores import best_margin, planning_rewards
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.fields import Amount, Positive

#: How many times per episode the forecast is updated with the requests so far, and the minimum
#: number of requests between updates. A Poisson forecast is updated more often: it is meant for
#: real episodes, which differ more from their traces than simulated episodes do.
_FORECASTS, _POISSON_FORECASTS, _MIN_WAIT = 6, 24, 8
#: The default scenarios and smoothing. A simulated future is cheaper and noisier than a solved one.
_DEFAULTS, _DEFAULTS_WITH_DURATIONS = (32, 0.1), (200, 0.05)


class Lookahead(Policy):
    """Decide by the value of the remaining stock in sampled futures.

    1. Draw `scenarios` futures from the forecast, and redraw them when the forecast is updated.
    2. Value the stock that each action would leave, in each future.
    3. Take the action with the highest reward plus mean value. A tie goes to serving.

    Without durations, a future's value is its hindsight optimum. With durations, it is what `adp`
    earns in that future. Per-request values in a future are resampled from the history.
    """

    def __init__(self, context: PolicyContext, scenarios: int, smoothing: float) -> None:
        self.context, self.scenarios = context, scenarios
        self.forecaster = Forecaster(
            context.problem, context.history, context.batch_size, smoothing
        )
        shared = not any(context.problem.own_values)
        self.lps = [
            ValueLPs(context.solver, shared) for _ in range(1 if shared else context.batch_size)
        ]
        self.futures: dict[int, Futures] = {}
        self.next_draw = np.zeros(context.batch_size)

    def decide(self, requests: Requests) -> Decision:
        problem, cost = self.context.problem, np.full(requests.options.shape, np.inf)
        for row in np.flatnonzero(requests.feasible.any(axis=1)).tolist():
            index = int(requests.batch_index[row])
            if requests.number[row] >= self.next_draw[index]:
                self._draw(index, int(requests.period[row]), int(requests.number[row]))
            cost[row, requests.feasible[row]] = self.futures[index].loss(problem, requests, row)
        return best_margin(problem, requests, planning_rewards(problem, requests) - cost)

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        self.forecaster.observe(requests, outcome)

    def add_types(self, context: PolicyContext) -> bool:
        self.context = context
        self.forecaster.add_types(context.problem, context.history)
        return True

    def _draw(self, index: int, period: int, number: int) -> None:
        problem, forecast = self.context.problem, self.forecaster.forecast(index, period)
        rng = self.context.streams[index : index + 1].child(number).generator(0)
        traces, types = forecast.draw(period, self.scenarios, rng), forecast.types
        if per_request := any(problem.own_values):
            sample = self.context.history.sample(index)
            problem, types = sample.problem, np.arange(len(sample))
            traces = sample.resample(traces, rng)
        drawn = DrawnFutures(traces, types, forecast.price_level)
        if self.context.problem.reusable:
            demand = traces.mean_demand() if per_request else forecast.demand(period)
            self.futures[index] = SimulatedFutures(problem, drawn, demand, rng)
        else:
            self.futures[index] = SolvedFutures(problem, drawn, self.lps[index * per_request])
        times = _POISSON_FORECASTS if forecast.poisson else _FORECASTS
        wait = max(_MIN_WAIT, int(forecast.totals(0).sum() / times + 0.5))
        self.next_draw[index] = number + wait if self.forecaster.learns else np.inf


class LookaheadSpec(PolicySpec):
    """Value each action on sampled futures.

    `scenarios` and `smoothing` default to 32 and 0.1, or to 200 and 0.05 with durations.
    """

    kind: Literal["lookahead"]
    scenarios: Positive | None = None
    smoothing: Amount | None = None

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return unused_smoothing(size)

    def start(self, context: PolicyContext) -> Policy:
        return Lookahead(context, *self._with_defaults(context.problem))

    def skip_reason(self, size: CellSize) -> str | None:
        scenarios, _ = self._with_defaults(size.problem)
        return (
            unsupported(size.problem)
            or forecast_skip_reason(size, scenarios)
            or table_skip_reason(size.problem)
        )

    def memory(self, size: CellSize) -> Memory:
        scenarios, smoothing = self._with_defaults(size.problem)
        problem, (_, p) = size.problem, size.problem.has_option.shape
        request = 32 + 8 * p * problem.hidden_durations
        options = len(problem.reward) + size.sample_size * p * (not problem.reusable)
        futures = scenarios * (request * size.requests + 30 * options)
        model = 8 * unit_table_entries(problem) if problem.reusable else sample_lp_bytes(size)
        return Memory(futures + model + forecast_bytes(size, smoothing))

    def _with_defaults(self, problem: Problem) -> tuple[int, float]:
        scenarios, smoothing = _DEFAULTS_WITH_DURATIONS if problem.reusable else _DEFAULTS
        return self.scenarios or scenarios, smoothing if self.smoothing is None else self.smoothing
