"""One dynamic program for each resource, on a forecast from the traces."""

from typing import Literal

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.decomposition.params import DecompositionParams
from rabbi_cli.policies.decomposition.programs import ResourceTables
from rabbi_cli.policies.decomposition.resource_values import ResourceValues, table_entries
from rabbi_cli.policies.decomposition.reward_bins import RewardBins
from rabbi_cli.policies.limits import (
    FLOAT_BYTES,
    CellSize,
    Memory,
    forecast_bytes,
    forecast_skip_reason,
    unsupported,
    unused_in_one_period,
    unused_smoothing,
)
from rabbi_cli.policies.scores import best_margin, planning_rewards
from rabbi_cli.policies.spec import PolicySpec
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
       request needs. Do this `resolves` times, after equal shares of the expected demand.
    2. An option's margin is r_o − Σ_i [v_i(t+1, S_i) − v_i(t+1, S_i − a_oi)].
    3. Take the feasible option with the largest margin, or reject if that is below 0. If the
       actions are offers, make the offer with the largest expected margin.

    In step 1, a type with per-request rewards is split into a few types with fixed rewards.
    """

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
        self.values = ResourceValues(context.problem, params, share_plans=context.history.exact)
        self.plans_left = np.full(context.batch_size, resolves)
        #: The period from which each episode's next plan is due.
        self.next_plan = np.zeros(context.batch_size, np.int64)
        #: The `price_level` of the forecast for each episode's latest plan.
        self.price_level = np.ones(context.batch_size)
        if context.history.exact:
            # All episodes start in the same state, so they share one plan until they replan.
            self._plan(np.arange(context.batch_size), 0, context.problem.capacity)

    def decide(self, requests: Requests) -> Decision:
        problem = self.context.problem
        index = requests.batch_index
        for row in np.flatnonzero(requests.period >= self.next_plan[index]):
            self._plan(index[row : row + 1], int(requests.period[row]), requests.stock[row])
        losses = self.price_level[index, None] * self.values.loss(requests)
        return best_margin(problem, requests, planning_rewards(problem, requests) - losses)

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        self.forecaster.observe(requests, outcome)

    def add_types(self, context: PolicyContext) -> bool:
        self.context = context
        self.forecaster.add_types(context.problem, context.history)
        return self.values.add_types(context.problem)

    def _plan(self, index: Ints, period: int, stock: Floats) -> None:
        """Step 1, for some episodes that are all in the same state."""
        first = int(index[0])
        forecast = self.forecaster.forecast(first, period)
        if self.context.problem.own_values.rewards:
            tables = self._solve_for_bins(first, forecast, period, stock)
        else:
            tables = self._solve_for_types(first, forecast, period, stock)
        self.values.assign(index, tables)
        self.price_level[index] = forecast.price_level
        self.next_plan[index] = period + _periods_covered(tables.expected, self.plans_left[first])
        self.plans_left[index] -= 1

    def _solve_for_types(
        self, batch_index: int, forecast: Forecast, period: int, stock: Floats
    ) -> ResourceTables:
        demand = forecast.remaining(period, len(self.context.problem.types))
        prices = self.context.lp.prices(stock[None], demand[None], np.array([batch_index]))[0]
        return self.values.solve(self.values.claims, forecast, period, stock, prices)

    def _solve_for_bins(
        self, batch_index: int, forecast: Forecast, period: int, stock: Floats
    ) -> ResourceTables:
        sample = self.context.history.sample(batch_index)
        bins = RewardBins.of(self.context.problem, sample, self.params.reward_bins)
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


class DecompositionSpec(PolicySpec):
    """A dynamic program for each resource. `resolves` defaults to 2, or to 1 with `traces: inf`."""

    kind: Literal["decomposition"]
    resolves: Positive | None = None
    smoothing: Amount = 0.1

    def start(self, context: PolicyContext) -> Policy:
        history = context.history
        forecaster = Forecaster(context.problem, history, context.batch_size, self.smoothing)
        return Decomposition(context, forecaster, self._resolves(history.exact), _PARAMS)

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return unused_smoothing(size) | unused_in_one_period(size, "resolves")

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
        if size.exact and self._resolves(size.exact) == 1:
            per_episode = _BYTES_PER_PERIOD * size.problem.horizon
            return Memory(per_episode, per_batch=table + working_space)
        return Memory(table + forecast_bytes(size, self.smoothing), per_batch=working_space)

    def _resolves(self, exact: bool) -> int:
        if self.resolves is not None:
            return self.resolves
        return 1 if exact else 2


def _too_large(size: CellSize) -> str | None:
    entries = table_entries(size, _PARAMS)
    if entries > _MAX_TABLE:
        return f"its tables would have {entries:.1e} entries (limit {_MAX_TABLE:.0e})"
    return None
