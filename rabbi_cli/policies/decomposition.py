"""One dynamic program for each resource, on a forecast from the traces."""

from typing import Literal

import numpy as np

from rabbi_cli.estimation.forecaster import Forecaster, forecast_bytes, too_large
from rabbi_cli.estimation.resource_values import ResourceValues, level_counts
from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import (
    Cost,
    Policy,
    PolicyContext,
    PolicySpec,
    best_margin,
    common_skip_reason,
)
from rabbi_cli.relaxations.cost import static_seconds
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.support.fields import Amount, Positive

_MAX_TABLE = 10**8


class Decomposition(Policy):
    """Serve if r_o ≥ Σ_i [v_i(t+1, S_i) − v_i(t+1, S_i − a_oi)], with the largest such margin.

    v_i values resource i on its own, with the other resources that a request needs at a price.
    The plan is made `resolves` times, at even shares of the expected demand.
    """

    def __init__(self, context: PolicyContext, resolves: int, smoothing: float) -> None:
        self.problem, self.exact = context.problem, context.history.exact
        self.forecaster = Forecaster(context.problem, context.history, context.episodes, smoothing)
        self.lp = StaticLP(self.problem, context.solver)
        self.values = ResourceValues(self.problem, context.episodes)
        self.plans_left = np.full(context.episodes, resolves)
        self.next_plan = np.zeros(context.episodes, np.int64)
        self.drift = np.ones(context.episodes)
        if self.exact:
            # All episodes start alike, so one plan serves them until they plan again.
            self._plan(np.arange(context.episodes), 0, self.problem.capacity)

    def decide(self, requests: Requests) -> Decision:
        for row in np.flatnonzero(requests.period >= self.next_plan[requests.episode]):
            self._plan(
                requests.episode[row : row + 1], int(requests.period[row]), requests.stock[row]
            )
        cost = self.drift[requests.episode, None] * self.values.loss(requests)
        return best_margin(requests, self.problem, self.problem.reward[requests.options] - cost)

    def observe(self, requests: Requests, choice: Ints) -> None:
        self.forecaster.observe(requests)

    def _plan(self, episodes: Ints, period: int, stock: Floats) -> None:
        forecast = self.forecaster.forecast(episodes[0], period)
        demand = forecast.remaining(period, len(self.problem.types))
        prices = self.lp.prices(stock[None], demand[None], episodes[:1])[0]
        claims = np.count_nonzero(self.problem.amounts[self.problem.options_of(forecast.types)[1]])
        self.values.plan(
            episodes, forecast, period, stock, prices, _rounds(int(claims), self.exact)
        )
        self.drift[episodes] = forecast.drift

        expected, left = forecast.totals(period).cumsum(), self.plans_left[episodes[0]]
        wait = np.searchsorted(expected, expected[-1] / left - 1e-9) if left > 1 else len(expected)
        self.next_plan[episodes], self.plans_left[episodes] = period + 1 + wait, left - 1


class DecompositionSpec(PolicySpec):
    """A dynamic program for each resource. `resolves` is 2 by default, or 1 with the full model."""

    kind: Literal["decomposition"]
    resolves: Positive | None = None
    smoothing: Amount = 0.1

    def start(self, context: PolicyContext) -> Policy:
        return Decomposition(context, self._resolves(context.history.exact), self.smoothing)

    def skip_reason(self, size: CellSize) -> str | None:
        if reason := common_skip_reason(size.problem, durations=False, integral=True) or too_large(
            size
        ):
            return reason
        if (entries := _table_size(size)) > _MAX_TABLE:
            return f"its tables would have {entries:.1e} entries (limit {_MAX_TABLE:.0e})"
        return None

    def cost(self, size: CellSize) -> Cost:
        problem, entries, resolves = (
            size.problem,
            _table_size(size),
            self._resolves(size.exact),
        )
        if size.exact and resolves == 1:
            return Cost(0, 24 * problem.horizon)
        claims = (problem.amounts > 0).sum() * min(1, size.cells / len(problem.types))
        sweeps = (
            (13 if size.exact else 3 if size.crowded else 1)
            * 1e-9
            * entries
            * claims
            / len(problem.capacity)
        )
        seconds = resolves * (5e-4 + sweeps / 2 + 10 * static_seconds(problem, size.solver))
        return Cost(seconds, 8 * entries + forecast_bytes(size, self.smoothing))

    def _resolves(self, exact: bool) -> int:
        return self.resolves or (1 if exact else 2)


def _table_size(size: CellSize) -> float:
    steps = size.problem.horizon + 8 * size.requests * size.crowded
    return steps * float(level_counts(size.problem, size.problem.capacity, steps).sum())


def _rounds(claims: float, exact: bool) -> int:
    """Without any round the resources' values count a shared request twice. One mends most of that.

    Up to six are made where they are cheap: with few (option, resource) pairs, or one shared plan.
    """
    return 6 if exact else int(np.clip(120 // max(claims, 1), 1, 6))
