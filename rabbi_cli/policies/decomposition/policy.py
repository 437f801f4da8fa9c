"""One dynamic program for each resource, on a forecast from the traces."""

from typing import Literal

import numpy as np

from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.decomposition.resource_values import ResourceValues, table_entries
from rabbi_cli.policies.limits import (
    CellSize,
    Memory,
    forecast_bytes,
    forecast_skip_reason,
    unsupported,
    unused_in_one_period,
    unused_smoothing,
)
from rabbi_cli.policies.per_request_rewards import BINS, RewardBins
from rabbi_cli.policies.scores import best_margin, planning_rewards
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.fields import Amount, Positive
from rabbi_cli.support.tolerances import ROUNDING

#: The maximum number of entries in one episode's tables. This many take 800 MB.
_MAX_TABLE = 10**8
#: Without refinement, a request that uses several resources is counted in each resource's value.
#: One round corrects most of that. More rounds are run when they are cheap: the maximum if all
#: episodes share one plan, and otherwise as many as fit a budget of (option, resource) pairs.
_MAX_ROUNDS, _PAIRS_BUDGET = 6, 120
#: If customers switch between resources, the values take more rounds to converge.
_MIN_OFFER_ROUNDS = 3


class Decomposition(Policy):
    """Value each resource by its own dynamic program, and serve if the reward covers the loss.

    1. Compute v_i(t, x) for each resource i, charging a price for the other resources that a
       request needs. Do this `resolves` times, after equal shares of the expected demand.
    2. An option's margin is r_o − Σ_i [v_i(t+1, S_i) − v_i(t+1, S_i − a_oi)].
    3. Take the feasible option with the largest margin, or reject if that is below 0. If the
       actions are offers, make the offer with the largest expected margin.

    In step 1, a type with per-request rewards is split into a few types with fixed rewards.
    """

    def __init__(self, context: PolicyContext, resolves: int, smoothing: float) -> None:
        self.context, problem, batch_size = context, context.problem, context.batch_size
        self.forecaster = Forecaster(problem, context.history, batch_size, smoothing)
        self.values = ResourceValues(problem, batch_size)
        self.plans_left = np.full(batch_size, resolves)
        self.next_plan = np.zeros(batch_size, np.int64)
        self.price_level = np.ones(batch_size)
        if context.history.exact:
            # All episodes start in the same state, so they share one plan until they replan.
            self._plan(np.arange(batch_size), 0, problem.capacity)

    def decide(self, requests: Requests) -> Decision:
        problem, index = self.context.problem, requests.batch_index
        for row in np.flatnonzero(requests.period >= self.next_plan[index]):
            self._plan(index[row : row + 1], int(requests.period[row]), requests.stock[row])
        cost = self.price_level[index, None] * self.values.loss(requests)
        return best_margin(problem, requests, planning_rewards(problem, requests) - cost)

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        self.forecaster.observe(requests, outcome)

    def add_types(self, context: PolicyContext) -> bool:
        self.context = context
        self.forecaster.add_types(context.problem, context.history)
        return self.values.add_types(context.problem)

    def _plan(self, index: Ints, period: int, stock: Floats) -> None:
        problem, forecast = self.context.problem, self.forecaster.forecast(index[0], period)
        lp, warm_start = self.context.lp, index[:1]
        if problem.own_values.rewards:
            bins = RewardBins.of(problem, self.context.history.sample(index[0]))
            problem, forecast = bins.problem, bins.split(forecast)
            lp, warm_start = StaticLP(problem, self.context.solver), 0 * warm_start
            self.values.use_bins(bins)
        demand = forecast.remaining(period, len(problem.types))
        prices = lp.prices(stock[None], demand[None], warm_start)[0]
        rounds = _MAX_ROUNDS if self.context.history.exact else _rounds(problem, forecast.types)
        self.values.assign(index, self.values.solve(forecast, period, stock, prices, rounds))
        self.price_level[index] = forecast.price_level

        expected, left = forecast.totals(period).cumsum(), self.plans_left[index[0]]
        share = expected[-1] / left - ROUNDING
        wait = np.searchsorted(expected, share) if left > 1 else len(expected)
        self.next_plan[index], self.plans_left[index] = period + 1 + wait, left - 1


def _rounds(problem: Problem, types: Ints) -> int:
    pairs = int(np.count_nonzero(problem.amounts[problem.options_of(types)[1]]))
    min_rounds = _MIN_OFFER_ROUNDS if problem.dynamics.customers else 1
    return min(max(_PAIRS_BUDGET // max(pairs, 1), min_rounds), _MAX_ROUNDS)


class DecompositionSpec(PolicySpec):
    """A dynamic program for each resource. `resolves` defaults to 2, or to 1 with `traces: inf`."""

    kind: Literal["decomposition"]
    resolves: Positive | None = None
    smoothing: Amount = 0.1

    def start(self, context: PolicyContext) -> Policy:
        return Decomposition(context, self._resolves(context.history.exact), self.smoothing)

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return unused_smoothing(size) | unused_in_one_period(size, "resolves")

    def skip_reason(self, size: CellSize) -> str | None:
        reason = unsupported(
            size.problem, offers=True, durations=False, integral=True, needs_falling_stock=True
        )
        if reason := reason or forecast_skip_reason(size, bins=BINS if size.sample_size else 1):
            return reason
        if (entries := table_entries(size)) > _MAX_TABLE:
            return f"its tables would have {entries:.1e} entries (limit {_MAX_TABLE:.0e})"
        return None

    def memory(self, size: CellSize) -> Memory:
        """Computing a plan needs two extra tables as working space."""
        table = 8 * table_entries(size)
        if size.exact and self._resolves(size.exact) == 1:
            return Memory(24 * size.problem.horizon, per_batch=3 * table)
        return Memory(table + forecast_bytes(size, self.smoothing), per_batch=2 * table)

    def _resolves(self, exact: bool) -> int:
        return self.resolves or (1 if exact else 2)
