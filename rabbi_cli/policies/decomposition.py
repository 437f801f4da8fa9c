"""One dynamic program for each resource, on a forecast from the traces."""

from typing import Literal

import numpy as np

from rabbi_cli.estimation.forecaster import Forecaster, forecast_bytes, too_large
from rabbi_cli.estimation.resource_values import ResourceValues, level_counts
from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.requests import Decision, Step
from rabbi_cli.policies.base import (
    Briefing,
    Cost,
    Outline,
    Policy,
    PolicySpec,
    best_margin,
    unsuited,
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

    def __init__(self, briefing: Briefing, resolves: int, smoothing: float) -> None:
        self.problem, self.exact = briefing.problem, briefing.history.exact
        self.forecaster = Forecaster(briefing, smoothing)
        self.lp = StaticLP(self.problem, briefing.solver)
        self.values = ResourceValues(self.problem, briefing.episodes)
        self.plans_left = np.full(briefing.episodes, resolves)
        self.next_plan = np.zeros(briefing.episodes, np.int64)
        self.drift = np.ones(briefing.episodes)
        if self.exact:
            # All episodes start alike, so one plan serves them until they plan again.
            self._plan(np.arange(briefing.episodes), 0, self.problem.capacity)

    def decide(self, step: Step) -> Decision:
        for row in np.flatnonzero(step.period >= self.next_plan[step.episode]):
            self._plan(step.episode[row : row + 1], int(step.period[row]), step.stock[row])
        cost = self.drift[step.episode, None] * self.values.loss(step)
        return best_margin(step, self.problem, self.problem.reward[step.options] - cost)

    def observe(self, step: Step, choice: Ints) -> None:
        self.forecaster.observe(step)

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

    def start(self, briefing: Briefing) -> Policy:
        return Decomposition(briefing, self._resolves(briefing.history.exact), self.smoothing)

    def obstacle(self, outline: Outline) -> str | None:
        if reason := unsuited(outline.problem, durations=False, whole=True) or too_large(outline):
            return reason
        if (size := _table_size(outline)) > _MAX_TABLE:
            return f"its tables would have {size:.1e} entries (limit {_MAX_TABLE:.0e})"
        return None

    def cost(self, outline: Outline) -> Cost:
        problem, size, resolves = (
            outline.problem,
            _table_size(outline),
            self._resolves(outline.exact),
        )
        if outline.exact and resolves == 1:
            return Cost(0, 24 * problem.horizon)
        claims = (problem.amounts > 0).sum() * min(1, outline.cells / len(problem.types))
        sweeps = (
            (13 if outline.exact else 3 if outline.crowded else 1)
            * 1e-9
            * size
            * claims
            / len(problem.capacity)
        )
        seconds = resolves * (5e-4 + sweeps / 2 + 10 * static_seconds(problem, outline.solver))
        return Cost(seconds, 8 * size + forecast_bytes(outline, self.smoothing))

    def _resolves(self, exact: bool) -> int:
        return self.resolves or (1 if exact else 2)


def _table_size(outline: Outline) -> float:
    steps = outline.problem.horizon + 8 * outline.requests * outline.crowded
    return steps * float(level_counts(outline.problem, outline.problem.capacity, steps).sum())


def _rounds(claims: float, exact: bool) -> int:
    """Without any round the resources' values count a shared request twice. One mends most of that.

    Up to six are made where they are cheap: with few (option, resource) pairs, or one shared plan.
    """
    return 6 if exact else int(np.clip(120 // max(claims, 1), 1, 6))
