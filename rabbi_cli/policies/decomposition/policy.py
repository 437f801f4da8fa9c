"""One dynamic program for each resource, on a forecast from the traces."""

from typing import Literal

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.decomposition.params import DecompositionParams
from rabbi_cli.policies.decomposition.programs import ResourceTables
from rabbi_cli.policies.decomposition.resource_values import ResourceValues, table_entries
from rabbi_cli.policies.decomposition.reward_bins import RewardBins
from rabbi_cli.policies.forecast_spec import ForecastSpec
from rabbi_cli.policies.limits import (
    FLOAT_BYTES,
    CellSize,
    Memory,
    forecast_bytes,
    forecast_skip_reason,
    unsupported,
    unused_in_one_period,
)
from rabbi_cli.policies.scores import planning_rewards
from rabbi_cli.policies.ties import tie_rule_on
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints
from rabbi_cli.support.fields import Amount, Positive
from rabbi_cli.support.tolerances import ROUNDING

_PARAMS = DecompositionParams()
#: The maximum number of entries in one episode's tables. This many take 800 MB.
_MAX_TABLE = 10**8
#: The bytes for each period of an episode that has no tables of its own.
_BYTES_PER_PERIOD = 24


class Decomposition(Policy):
    """Value each resource by its own dynamic program, and serve if the reward covers the loss.

    1. Compute v_i(t, x) for each resource i, charging a price for the other resources that a
       request needs. Do this `resolves` times, after equal shares of the expected demand, and
       again whenever the forecast has changed much.
    2. An option's margin is r_o − Σ_i [v_i(t+1, S_i) − v_i(t+1, S_i − a_oi)].
    3. Take the feasible option with the largest margin, or reject if that is below 0. If the
       actions are offers, make the offer with the largest expected margin.

    In step 1, a type with per-request rewards is split into a few types with fixed rewards.
    """

    ignores_padding = True

    def __init__(
        self,
        context: PolicyContext,
        forecaster: Forecaster,
        resolves: int,
        params: DecompositionParams,
    ) -> None:
        self.context = context
        self.forecaster = forecaster
        self.params = params
        self.tie_rule = tie_rule_on(forecaster, context)
        self.values = ResourceValues(context.problem, params, exact=context.history.exact)
        self.plans_left = np.full(context.batch_size, resolves)
        #: The period from which each episode's next plan is due.
        self.next_plan = np.zeros(context.batch_size, np.int64)
        #: The forecast for each episode's latest plan.
        self.forecasts: dict[int, Forecast] = {}
        if context.history.exact:
            # All episodes start in the same state, so they share one plan until they replan.
            self._plan(np.arange(context.batch_size), 0, context.problem.capacity)

    def decide(self, requests: Requests) -> Decision:
        problem = self.context.problem
        index = requests.batch_index
        is_updated = self.forecaster.learn(requests)
        is_due = requests.period >= self.next_plan[index]
        for row in np.flatnonzero(is_due | is_updated):
            period = int(requests.period[row])
            if is_due[row] or self._has_changed(int(index[row]), period):
                self._plan(index[row : row + 1], period, requests.stock[row])
        margins = planning_rewards(problem, requests) - self.values.loss(requests)
        return self.tie_rule.best_action(requests, margins)

    def add_types(self, context: PolicyContext) -> bool:
        if not self.forecaster.add_types(context.problem, context.history):
            return False
        self.context = context
        self.tie_rule = tie_rule_on(self.forecaster, context)
        return self.values.add_types(context.problem)

    def _has_changed(self, batch_index: int, period: int) -> bool:
        """Whether an episode's forecast has moved far from that of its plan."""
        distance = self.forecaster.distance_from(self.forecasts[batch_index], batch_index, period)
        return distance > self.params.max_distance

    def _plan(self, index: Ints, period: int, stock: Floats) -> None:
        """Step 1, for some episodes that are all in the same state."""
        first = int(index[0])
        forecast = self.forecaster.forecast(first)
        if self.context.problem.own_values.rewards:
            tables = self._solve_for_bins(forecast, period, stock)
        else:
            tables = self._solve_for_types(first, forecast, period, stock)
        self.values.assign(index, tables)
        self.forecasts |= dict.fromkeys(index.tolist(), forecast)
        if period >= self.next_plan[first]:
            covered = _periods_covered(tables.expected, self.plans_left[first])
            self.next_plan[index] = period + covered
            self.plans_left[index] -= 1

    def _solve_for_types(
        self, batch_index: int, forecast: Forecast, period: int, stock: Floats
    ) -> ResourceTables:
        demand = forecast.remaining(period, len(self.context.problem.types))
        prices = self.context.lp.prices(stock[None], demand[None], np.array([batch_index]))[0]
        return self.values.solve(self.values.claims, forecast, period, stock, prices)

    def _solve_for_bins(self, forecast: Forecast, period: int, stock: Floats) -> ResourceTables:
        assert forecast.sample is not None
        bins = RewardBins.of(self.context.problem, forecast.sample, self.params.reward_bins)
        bin_forecast = bins.split(forecast)
        demand = bin_forecast.remaining(period, len(bins.problem.types))
        lp = StaticLP(bins.problem, self.context.solver)
        prices = lp.prices(stock[None], demand[None], BATCH_OF_ONE)[0]
        return self.values.solve(self.values.claims_of(bins), bin_forecast, period, stock, prices)


def _periods_covered(expected: Floats, plans_left: int) -> int:
    """Return how long a plan lasts: until its equal share of the expected requests has come."""
    if plans_left <= 1:
        return len(expected) + 1
    expected_so_far = expected.cumsum()
    share = expected_so_far[-1] / plans_left
    return int(expected_so_far.searchsorted(share - ROUNDING)) + 1


class DecompositionSpec(ForecastSpec):
    """A dynamic program for each resource. `resolves` defaults to 4, or to 1 with one resource."""

    kind: Literal["decomposition"]
    resolves: Positive | None = None
    smoothing: Amount | None = None

    def start(self, context: PolicyContext) -> Policy:
        forecaster = self.forecaster(context)
        return Decomposition(context, forecaster, self._resolves(context.problem), _PARAMS)

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return super().unused_parameters(size) | unused_in_one_period(size, "resolves")

    def skip_reason(self, size: CellSize) -> str | None:
        reason = unsupported(
            size.problem, offers=True, durations=False, integral=True, needs_falling_stock=True
        )
        bins = _PARAMS.reward_bins if size.sample_size else 1
        return reason or forecast_skip_reason(size, bins=bins) or _too_large(size)

    def memory(self, size: CellSize) -> Memory:
        table = FLOAT_BYTES * table_entries(size, _PARAMS)
        # Computing a plan needs two extra tables.
        working_space = 2 * table
        shares_one_plan = size.exact and not self.learns and self._resolves(size.problem) == 1
        if shares_one_plan:
            per_episode = _BYTES_PER_PERIOD * size.problem.horizon
            return Memory(per_episode, per_batch=table + working_space)
        return Memory(table + forecast_bytes(size), per_batch=working_space)

    def _resolves(self, problem: Problem) -> int:
        if self.resolves is not None:
            return self.resolves
        if len(problem.resources) == 1:
            return _PARAMS.resolves_with_one_resource
        return _PARAMS.resolves_with_several


def _too_large(size: CellSize) -> str | None:
    entries = table_entries(size, _PARAMS)
    if entries > _MAX_TABLE:
        return f"its tables would have {entries:.1e} entries (limit {_MAX_TABLE:.0e})"
    return None
