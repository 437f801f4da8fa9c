"""Value each action on sampled futures (after Besbes, Kanoria and Kumar)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.adp.unit_values import table_skip_reason, unit_table_entries
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.forecast_spec import ForecastSpec
from rabbi_cli.policies.limits import (
    FLOAT_BYTES,
    CellSize,
    Memory,
    forecast_bytes,
    forecast_skip_reason,
    sample_lp_bytes,
    scenarios_skip_reason,
    unsupported,
)
from rabbi_cli.policies.lookahead.futures import Valuation
from rabbi_cli.policies.lookahead.matched import Matched, is_large_matching
from rabbi_cli.policies.lookahead.params import (
    FOR_SIMULATED_FUTURES,
    FOR_SOLVED_FUTURES,
    LookaheadParams,
)
from rabbi_cli.policies.lookahead.sampling import Sampler, sampler_for
from rabbi_cli.policies.lookahead.simulated import Simulated
from rabbi_cli.policies.lookahead.solved import Solved
from rabbi_cli.policies.scores import planning_rewards
from rabbi_cli.policies.ties import tie_rule_on
from rabbi_cli.support.arrays import Bools
from rabbi_cli.support.fields import Amount, Positive

#: The bytes that a future takes for each of its requests, and for each option in its LP.
_REQUEST_BYTES = 32
_OPTION_BYTES = 30


class Lookahead(Policy):
    """Decide by the value of the remaining stock in sampled futures.

    1. Draw `scenarios` futures from the forecast, and redraw them as the forecast changes.
    2. Value the stock that each action would leave, in each future.
    3. Take the action with the highest reward plus mean value.

    Without durations, a future's value is its hindsight optimum, for which recent prices stand in
    where they can (`Solved`, `Matched`). With durations, it is what `adp` earns in that future
    (`Simulated`). Per-request values in a future are resampled from the forecast's sample.
    """

    ignores_padding = True

    def __init__(
        self, context: PolicyContext, forecaster: Forecaster, params: LookaheadParams
    ) -> None:
        self.context = context
        self.forecaster = forecaster
        self.params = params
        self.sampler = sampler_for(context, params.scenarios)
        self.valuation = _valuation_for(context, self.sampler, params)
        self.tie_rule = tie_rule_on(self.forecaster, context)
        #: The forecast that each episode's futures are from, and the number of the request at which
        #: they are next drawn.
        self.forecasts: dict[int, Forecast] = {}
        self.next_draw = np.zeros(context.batch_size)

    def decide(self, requests: Requests) -> Decision:
        problem = self.context.problem
        is_updated = self.forecaster.learn(requests)
        self._redraw_if_changed(requests, is_updated)
        has_choice = np.asarray(requests.feasible.any(axis=1))
        is_due = requests.number >= self.next_draw[requests.batch_index]
        for row in np.flatnonzero(has_choice & is_due).tolist():
            self._draw(requests, row)

        losses = np.zeros(requests.feasible.shape)
        if has_choice.any():
            losses[has_choice] = self.valuation.losses(problem, requests.subset(has_choice))
        margins = planning_rewards(problem, requests) - losses
        return self.tie_rule.best_action(requests, np.where(requests.feasible, margins, -np.inf))

    def add_types(self, context: PolicyContext) -> bool:
        if not self.forecaster.add_types(context.problem, context.history):
            return False
        self.context = context
        self.tie_rule = tie_rule_on(self.forecaster, context)
        return True

    def _redraw_if_changed(self, requests: Requests, is_updated: Bools) -> None:
        """Make new futures due in the episodes whose forecast has moved far from theirs."""
        for row in np.flatnonzero(is_updated).tolist():
            index = int(requests.batch_index[row])
            if requests.number[row] < self.next_draw[index]:
                period = int(requests.period[row])
                distance = self.forecaster.distance_from(self.forecasts[index], index, period)
                if distance > self.params.max_distance:
                    self.next_draw[index] = 0

    def _draw(self, requests: Requests, row: int) -> None:
        """Step 1, for the episode of one request."""
        index = int(requests.batch_index[row])
        period = int(requests.period[row])
        number = int(requests.number[row])
        forecast = self.forecaster.forecast(index)
        rng = self.context.streams[index : index + 1].child(number).generator(0)
        drawn = self.sampler.draw(self.context.problem, forecast, period, rng)
        self.valuation.replace(index, drawn, rng)
        self.forecasts[index] = forecast
        requests_in_all = number + forecast.totals(period).sum()
        wait = max(self.params.min_wait, round(requests_in_all / self.params.draws))
        self.next_draw[index] = number + wait


def _valuation_for(context: PolicyContext, sampler: Sampler, params: LookaheadParams) -> Valuation:
    """Choose how step 2 values the futures."""
    if context.problem.reusable:
        return Simulated(sampler, params)
    if is_large_matching(context.problem):
        return Matched(context, params)
    return Solved(context, sampler, params)


class LookaheadSpec(ForecastSpec):
    """Value each action on sampled futures.

    `scenarios` defaults to 32, or to 200 with durations. `smoothing` is chosen from the traces.
    """

    kind: Literal["lookahead"]
    scenarios: Positive | None = None
    smoothing: Amount | None = None

    def start(self, context: PolicyContext) -> Policy:
        return Lookahead(context, self.forecaster(context), self._with_defaults(context.problem))

    def skip_reason(self, size: CellSize) -> str | None:
        problem = size.problem
        scenarios = self._with_defaults(problem).scenarios
        # Otherwise the forecast has a row only for each bin of time.
        needs_every_period = problem.reusable or not self.learns
        return (
            unsupported(problem)
            or (forecast_skip_reason(size) if needs_every_period else None)
            or scenarios_skip_reason(size, scenarios)
            or table_skip_reason(problem)
        )

    def memory(self, size: CellSize) -> Memory:
        problem = size.problem
        params = self._with_defaults(problem)
        max_options = problem.max_options
        request_bytes = _REQUEST_BYTES
        if problem.hidden_durations:
            request_bytes += FLOAT_BYTES * max_options
        # A large matching has no LP.
        options: float = 0 if is_large_matching(problem) else len(problem.reward)
        if problem.reusable:
            valuing_bytes: float = FLOAT_BYTES * unit_table_entries(problem)
        else:
            valuing_bytes = sample_lp_bytes(size)
            options += size.sample_size * max_options
        future_bytes = request_bytes * size.requests + _OPTION_BYTES * options
        futures_bytes = params.scenarios * future_bytes
        return Memory(futures_bytes + valuing_bytes + forecast_bytes(size))

    def _with_defaults(self, problem: Problem) -> LookaheadParams:
        defaults = FOR_SIMULATED_FUTURES if problem.reusable else FOR_SOLVED_FUTURES
        return replace(defaults, scenarios=self.scenarios or defaults.scenarios)
