"""The sampled futures of `lookahead`, and what taking stock now costs in them."""

from abc import ABC, abstractmethod

import numpy as np

from rabbi_cli.estimation.forecast import Forecast
from rabbi_cli.estimation.unit_values import unit_values
from rabbi_cli.model.arrays import Floats, Ints, spans
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.traces import Traces
from rabbi_cli.relaxations.objective import unit_of
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.solvers.protocol import SolverName


class Futures(ABC):
    def __init__(self, problem: Problem, forecast: Forecast, drawn: Traces) -> None:
        self._problem, self._drift, self._drawn = problem, forecast.drift, drawn
        self._bases = np.arange(len(drawn)) * problem.horizon
        self._keys = np.repeat(self._bases, drawn.lengths) + drawn.periods

    def loss(self, requests: Requests, row: int, options: Ints) -> Floats:
        """What the futures lose, in the mean, if one request takes each of these options."""
        # In each future, the period's first requests stand for those that have really come.
        now, later = np.searchsorted(self._keys, self._bases + requests.period[row] + [[0], [1]])
        values = self._values(
            requests, row, options, np.minimum(now + requests.seen[row] + 1, later)
        )
        return self._drift * (values[0] - values[1:]).mean(axis=1)

    @abstractmethod
    def _values(self, requests: Requests, row: int, options: Ints, first: Ints) -> Floats:
        """[1 + options, futures] after rejecting and after each option, from `first` on."""


class ValueLPs:
    """The hindsight LP on just the types of a forecast, which in a log are few of all."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._solver = problem, solver
        self._last: tuple[bytes, StaticLP] | None = None

    def on(self, types: Ints) -> StaticLP:
        if self._last is None or self._last[0] != types.tobytes():
            part = self._problem.only_types(types)
            lp = StaticLP(part, self._solver, part.reward / unit_of(part.reward))
            self._last = types.tobytes(), lp
        return self._last[1]


class SolvedFutures(Futures):
    def __init__(self, problem: Problem, forecast: Forecast, drawn: Traces, lps: ValueLPs) -> None:
        super().__init__(problem, forecast, drawn)
        self._lp = lps.on(forecast.types) if problem.has_option[forecast.types].any() else None
        self._columns, self._cursor = (
            np.searchsorted(forecast.types, drawn.types),
            drawn.starts[:-1],
        )
        self._counts = drawn.counts(len(problem.types))[:, forecast.types]

    def _values(self, requests: Requests, row: int, options: Ints, first: Ints) -> Floats:
        actions, futures = len(options) + 1, len(first)
        if self._lp is None:
            return np.zeros((actions, futures))
        future, passed = spans(self._cursor, first)
        np.subtract.at(self._counts, (future, self._columns[passed]), 1)
        self._cursor = first
        stock, problem = np.tile(requests.stock[row], (actions, 1)), self._problem
        stock[np.arange(1, actions)[:, None], problem.resource_index[options]] -= problem.amounts[
            options
        ]
        stock, counts = np.maximum(stock, 0).repeat(futures, 0), np.tile(self._counts, (actions, 1))
        warm_start_ids = np.tile(requests.episode[row] * futures + np.arange(futures), actions)
        return self._lp.value(stock, counts, warm_start_ids).reshape(actions, futures)


class PlayedFutures(Futures):
    """`adp` plays each future over a window of three times the longest duration."""

    def __init__(self, problem: Problem, forecast: Forecast, drawn: Traces, since: int) -> None:
        super().__init__(problem, forecast, drawn)
        self._units = unit_values(problem, forecast.demand(since), theta=1)
        durations = problem.duration[problem.options_of(forecast.types)[1]]
        self._longest = int(durations[durations < problem.horizon].max(initial=1))

    def _values(self, requests: Requests, row: int, options: Ints, first: Ints) -> Floats:
        from rabbi_cli.estimation.kernels.reusable import play_futures

        problem, drawn, period = self._problem, self._drawn, int(requests.period[row])
        held = int(np.minimum(problem.duration[options], 10 * self._longest).max())
        window = min(3 * max(self._longest, held), problem.horizon - period)
        outlook = requests.outlook(int(requests.episode[row]), window)
        scenarios = (first, drawn.starts[1:], drawn.periods, drawn.types)
        options_by_type = (
            problem.first_option,
            problem.reward,
            problem.resource_index,
            problem.amounts,
        )
        actions = np.append(-1, options)
        return play_futures(
            actions, period, outlook, self._units, *scenarios, *options_by_type, problem.duration
        )
