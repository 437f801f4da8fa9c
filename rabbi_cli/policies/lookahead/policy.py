"""Value each action on sampled futures (after Besbes, Kanoria and Kumar)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.adp.unit_values import table_skip_reason, unit_table_entries
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import (
    FLOAT_BYTES,
    CellSize,
    Memory,
    forecast_bytes,
    forecast_skip_reason,
    sample_lp_bytes,
    unsupported,
    unused_smoothing,
)
from rabbi_cli.policies.lookahead.futures import (
    Futures,
    SimulatedFutures,
    SolvedFutures,
    WorthlessFutures,
)
from rabbi_cli.policies.lookahead.params import (
    FOR_SIMULATED_FUTURES,
    FOR_SOLVED_FUTURES,
    LookaheadParams,
)
from rabbi_cli.policies.lookahead.sampling import DrawnFutures, sampler_for
from rabbi_cli.policies.scores import best_margin, planning_rewards
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.fields import Amount, Positive

#: The bytes that a future takes for each of its requests, and for each option in its LP.
_REQUEST_BYTES = 32
_OPTION_BYTES = 30


class Lookahead(Policy):
    """Decide by the value of the remaining stock in sampled futures.

    1. Draw `scenarios` futures from the forecast, and redraw them when the forecast is updated.
    2. Value the stock that each action would leave, in each future.
    3. Take the action with the highest reward plus mean value. A tie goes to serving.

    Without durations, a future's value is its hindsight optimum. With durations, it is what `adp`
    earns in that future. Per-request values in a future are resampled from the history.
    """

    def __init__(
        self, context: PolicyContext, forecaster: Forecaster, params: LookaheadParams
    ) -> None:
        self.context = context
        self.forecaster = forecaster
        self.params = params
        self.sampler = sampler_for(context, params.scenarios)
        #: Each episode's futures, and the number of the request at which they are next drawn.
        self.futures: dict[int, Futures] = {}
        self.next_draw = np.zeros(context.batch_size)

    def decide(self, requests: Requests) -> Decision:
        problem = self.context.problem
        losses = np.full(requests.options.shape, np.inf)
        for row in np.flatnonzero(requests.feasible.any(axis=1)).tolist():
            index = int(requests.batch_index[row])
            if requests.number[row] >= self.next_draw[index]:
                self._draw(index, int(requests.period[row]), int(requests.number[row]))
            losses[row, requests.feasible[row]] = self.futures[index].loss(problem, requests, row)
        return best_margin(problem, requests, planning_rewards(problem, requests) - losses)

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        self.forecaster.observe(requests, outcome)

    def add_types(self, context: PolicyContext) -> bool:
        self.context = context
        self.forecaster.add_types(context.problem, context.history)
        return True

    def _draw(self, index: int, period: int, number: int) -> None:
        """Step 1, for one episode at its request with this number."""
        forecast = self.forecaster.forecast(index, period)
        rng = self.context.streams[index : index + 1].child(number).generator(0)
        drawn = self.sampler.draw(self.context, index, forecast, period, rng)
        self.futures[index] = self._valued(drawn, index, rng)
        self.next_draw[index] = number + self._requests_until_update(forecast)

    def _valued(self, drawn: DrawnFutures, index: int, rng: np.random.Generator) -> Futures:
        """Choose how step 2 values the futures."""
        if self.context.problem.reusable:
            return SimulatedFutures(drawn, self.sampler.mean_demand(drawn), self.params, rng)
        if not drawn.problem.has_option[drawn.types].any():
            return WorthlessFutures(drawn)
        return SolvedFutures(drawn, self.sampler.lp(drawn, index))

    def _requests_until_update(self, forecast: Forecast) -> float:
        if not self.forecaster.learns:
            return np.inf
        params = self.params
        updates = params.poisson_updates if forecast.poisson else params.updates
        requests_per_update = forecast.totals(0).sum() / updates
        return max(params.min_wait, int(requests_per_update + 0.5))


class LookaheadSpec(PolicySpec):
    """Value each action on sampled futures.

    `scenarios` and `smoothing` default to 32 and 0.1, or to 200 and 0.05 with durations.
    """

    kind: Literal["lookahead"]
    scenarios: Positive | None = None
    smoothing: Amount | None = None

    def start(self, context: PolicyContext) -> Policy:
        problem = context.problem
        params = self._with_defaults(problem)
        forecaster = Forecaster(problem, context.history, context.batch_size, params.smoothing)
        return Lookahead(context, forecaster, params)

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return unused_smoothing(size)

    def skip_reason(self, size: CellSize) -> str | None:
        return (
            unsupported(size.problem)
            or forecast_skip_reason(size, self._with_defaults(size.problem).scenarios)
            or table_skip_reason(size.problem)
        )

    def memory(self, size: CellSize) -> Memory:
        problem = size.problem
        params = self._with_defaults(problem)
        max_options = problem.has_option.shape[1]
        request_bytes = _REQUEST_BYTES
        if problem.hidden_durations:
            request_bytes += FLOAT_BYTES * max_options
        options: float = len(problem.reward)
        if problem.reusable:
            valuing_bytes: float = FLOAT_BYTES * unit_table_entries(problem)
        else:
            valuing_bytes = sample_lp_bytes(size)
            options += size.sample_size * max_options
        future_bytes = request_bytes * size.requests + _OPTION_BYTES * options
        futures_bytes = params.scenarios * future_bytes
        return Memory(futures_bytes + valuing_bytes + forecast_bytes(size, params.smoothing))

    def _with_defaults(self, problem: Problem) -> LookaheadParams:
        defaults = FOR_SIMULATED_FUTURES if problem.reusable else FOR_SOLVED_FUTURES
        given = {name: value for name, value in self.parameters().items() if value is not None}
        return replace(defaults, **given)
